//! What the federates of one shard have under way with one object.
//!
//! A request lives here from its call to its end, so it can end in time without the arbiter, and be
//! put to a new one. A grant that finds its request ended goes back where it came from.

use bytes::Bytes;
use handles::FederateHandle;
use interest::IdSet;

use crate::PRIVILEGE;
use crate::terms::{
    Ask, Loose, Mode, Offer, Party, Release, Report, Request, Tell, Venue, shed, union,
};
use crate::world::{Notice, Scene, Wait};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Stake {
    wishes: Vec<Wish>,
    pub offers: Vec<Offer>,
    /// Attributes owned here that some federate waits for.
    pub wanted: IdSet,
    /// Offered attributes that their owner has been asked to confirm.
    pub confirmable: IdSet,
    queries: Vec<(FederateHandle, IdSet)>,
    released: Vec<(u64, Loose)>,
    /// For the arbiter, in order.
    pub asks: Vec<Ask>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Wish {
    request: Request,
    cancelling: IdSet,
}

impl Stake {
    pub fn acquire(
        &mut self,
        scene: &mut Scene,
        federate: FederateHandle,
        attributes: &IdSet,
        mode: Mode,
        tag: Bytes,
    ) {
        let party = Party { federate, shard: scene.world.me() };
        let is_same =
            |it: &Wish| it.request.party == party && it.request.mode == mode && !mode.is_whole();
        let at = self.wishes.iter().position(is_same).unwrap_or_else(|| {
            let id = scene.world.begin_wait(
                scene.object,
                match mode {
                    Mode::Whole { .. } => Wait::Transfer,
                    Mode::Seize | Mode::Adopt => Wait::Seizure,
                    Mode::Standard | Mode::IfAvailable => Wait::Acquisition,
                },
            );
            let request = Request { id, party, attributes: IdSet::new(), mode, tag: Bytes::new() };
            self.wishes.push(Wish { request, cancelling: IdSet::new() });
            self.wishes.len() - 1
        });
        let Wish { request, cancelling } = &self.wishes[at];
        let news = attributes.difference(&request.attributes.difference(cancelling));
        self.strike(federate, &news);
        let request = &mut self.wishes[at].request;
        (request.attributes, request.tag) = (request.attributes.union(&news), tag);
        if !news.is_empty() {
            self.asks.push(Ask::Acquire(Request { attributes: news, ..request.clone() }));
        }
        self.tidy(scene);
    }

    pub fn cancel(&mut self, federate: FederateHandle, attributes: &IdSet) {
        for Wish { request, cancelling } in
            self.wishes.iter_mut().filter(|it| it.request.party.federate == federate)
        {
            let named = affected(&request.attributes, attributes, request.mode.is_whole())
                .difference(cancelling);
            if !named.is_empty() {
                *cancelling = cancelling.union(&named);
                self.asks.push(Ask::Cancel { federate, attributes: named, is_confirmed: true });
            }
        }
    }

    /// Ends all requests of a federate that is leaving, with no word to it.
    pub fn abandon(&mut self, scene: &mut Scene, federate: FederateHandle) {
        let attributes = union(self.requests(federate).map(|it| &it.attributes));
        self.give_up(federate, attributes);
        self.tidy(scene);
    }

    pub fn offer(&mut self, scene: &mut Scene, mut offer: Offer) {
        if offer.terms.is_whole {
            offer.id = scene.world.begin_wait(scene.object, Wait::Transfer);
        }
        self.confirmable = self.confirmable.difference(&offer.attributes);
        self.asks.push(Ask::Offer(offer.clone()));
        self.offers.push(offer);
    }

    pub fn withdraw(&mut self, scene: &mut Scene, federate: FederateHandle, attributes: &IdSet) {
        for offer in self.offers.iter_mut().filter(|it| it.party.federate == federate) {
            let gone = affected(&offer.attributes, attributes, offer.terms.is_whole);
            if !gone.is_empty() {
                offer.attributes = offer.attributes.difference(&gone);
                self.confirmable = self.confirmable.difference(&gone);
                self.asks.push(Ask::Withdraw { federate, attributes: gone });
            }
        }
        self.tidy(scene);
    }

    /// Stops the owner, and only then tells the arbiter. `is_remote` is whether that is elsewhere.
    pub fn release(&mut self, scene: &mut Scene, mut loose: Loose, is_remote: bool) {
        let (federate, attributes) = (loose.previous.federate, loose.attributes.clone());
        if loose.how != Release::Handed {
            self.withdraw(scene, federate, &attributes);
        }
        loose.mark = scene.world.lose(scene.object, federate, &attributes);
        self.offers.iter_mut().for_each(|it| it.attributes = it.attributes.difference(&attributes));
        (self.wanted, self.confirmable) =
            (self.wanted.difference(&attributes), self.confirmable.difference(&attributes));
        if is_remote {
            self.remember(scene, loose.clone());
        }
        self.asks.push(Ask::Release(loose));
        self.tidy(scene);
    }

    /// Keeps a release, so that its tag survives if the arbiter does not.
    pub fn remember(&mut self, scene: &mut Scene, loose: Loose) {
        if loose.how == Release::Handed {
            let id = scene.world.begin_wait(scene.object, Wait::Memory);
            self.released.push((id, loose));
        }
    }

    pub fn deny(&mut self, federate: FederateHandle, attributes: IdSet, tag: Bytes) {
        (self.wanted, self.confirmable) =
            (self.wanted.difference(&attributes), self.confirmable.difference(&attributes));
        self.asks.push(Ask::Deny { federate, attributes, tag });
    }

    pub fn query(&mut self, federate: FederateHandle, attributes: IdSet) {
        self.queries.push((federate, attributes.clone()));
        self.asks.push(Ask::Query { federate, attributes });
    }

    pub fn open_queries(&self) -> usize {
        self.queries.len()
    }

    pub fn expire(&mut self, scene: &mut Scene, id: u64) {
        self.released
            .iter_mut()
            .filter(|it| it.0 == id)
            .for_each(|it| it.1.attributes = IdSet::new());
        if let Some(Wish { request, .. }) =
            self.wishes.iter().find(|it| it.request.id == id).cloned()
        {
            scene.notify(
                request.party.federate,
                &request.attributes,
                Notice::Unavailable(Bytes::new()),
            );
            self.give_up(request.party.federate, request.attributes);
        }
        if let Some(Offer { party, attributes, .. }) =
            self.offers.iter().find(|it| it.id == id).cloned()
        {
            self.withdraw(scene, party.federate, &attributes);
            scene.notify(party.federate, &attributes, Notice::Lapsed);
        }
        self.tidy(scene);
    }

    /// The object is going: whole requests end, as promised, and all waits with them.
    pub fn close(&mut self, scene: &mut Scene) {
        for Wish { request, .. } in &mut self.wishes {
            let attributes = std::mem::take(&mut request.attributes);
            if matches!(request.mode, Mode::Whole { .. }) {
                scene.notify(
                    request.party.federate,
                    &attributes,
                    Notice::Unavailable(Bytes::new()),
                );
            }
        }
        self.offers.iter_mut().for_each(|offer| offer.attributes = IdSet::new());
        self.released.iter_mut().for_each(|(_, loose)| loose.attributes = IdSet::new());
        self.tidy(scene);
    }

    /// Starts afresh with a new arbiter, which knows only what this says.
    pub fn report(&mut self, scene: &mut Scene, former: Venue) -> Report {
        for (federate, cancelling) in Vec::from_iter(
            self.wishes.iter().map(|it| (it.request.party.federate, it.cancelling.clone())),
        ) {
            self.strike(federate, &cancelling);
            scene.notify(federate, &cancelling, Notice::Cancelled);
        }
        self.tidy(scene);
        (self.wanted, self.confirmable) = (IdSet::new(), IdSet::new());
        let queries = self.queries.iter().cloned();
        self.asks =
            queries.map(|(federate, attributes)| Ask::Query { federate, attributes }).collect();
        Report {
            from: scene.world.me(),
            former,
            holdings: scene.world.holdings(scene.object),
            requests: self.wishes.iter().map(|wish| wish.request.clone()).collect(),
            offers: self.offers.clone(),
            released: self.released.iter().map(|(_, loose)| loose.clone()).collect(),
        }
    }

    pub fn hear(
        &mut self,
        scene: &mut Scene,
        federate: FederateHandle,
        tell: Tell,
        is_remote: bool,
    ) {
        match tell {
            Tell::Grant { request, attributes, epoch, mut sources } => {
                if !self.is_awaited(scene, federate, request, &attributes) {
                    // What cannot even go back to its previous owner has none.
                    sources
                        .iter_mut()
                        .filter(|_| request.is_none())
                        .for_each(|it| it.how = Release::Left);
                    self.asks.push(Ask::Bounce {
                        federate,
                        attributes: attributes.clone(),
                        sources,
                    });
                    return self.ask_again(scene, federate, &attributes);
                }
                // What comes back must not count as a part of a whole request that was made since.
                let is_split = |it: &&Request| {
                    let is_whole = matches!(it.mode, Mode::Whole { .. });
                    request.is_none() && is_whole && it.attributes.intersects(&attributes)
                };
                for id in Vec::from_iter(self.requests(federate).filter(is_split).map(|it| it.id)) {
                    self.expire(scene, id);
                }
                self.strike(federate, &attributes);
                self.released
                    .iter_mut()
                    .for_each(|it| it.1.attributes = it.1.attributes.difference(&attributes));
                let after: Vec<_> = sources.iter().map(|it| (it.previous.shard, it.mark)).collect();
                // With several previous owners, the inner state is the keeper's, or the largest.
                let source = sources.iter().max_by_key(|it| {
                    (!it.tag.is_empty() && it.attributes.contains(PRIVILEGE), it.tag.len())
                });
                scene.notify(
                    federate,
                    &attributes,
                    Notice::Acquired(source.map(|it| it.tag.clone()).unwrap_or_default()),
                );
                scene.world.gain(scene.object, federate, &attributes, epoch, &after);
            }
            Tell::Unavailable { request, attributes, tag } => {
                let Some(wish) = self.wishes.iter().find(|it| it.request.id == request) else {
                    return;
                };
                let (attributes, mode) =
                    (attributes.intersection(&wish.request.attributes), wish.request.mode);
                self.strike(federate, &attributes);
                if mode != Mode::Adopt {
                    scene.notify(federate, &attributes, Notice::Unavailable(tag));
                }
            }
            Tell::Cancelled { attributes } => {
                let own = self.wishes.iter().filter(|it| it.request.party.federate == federate);
                let still = union(own.map(|it| &it.cancelling)).intersection(&attributes);
                self.strike(federate, &still);
                scene.notify(federate, &attributes, Notice::Cancelled);
            }
            Tell::AskRelease { attributes, tag } => {
                let attributes = attributes.intersection(&scene.owned(federate));
                self.wanted = self.wanted.union(&attributes);
                // An offer that crossed this brings a request for confirmation instead.
                scene.notify(
                    federate,
                    &attributes.difference(&self.offered(federate)),
                    Notice::ReleaseRequested(tag),
                );
            }
            Tell::AskConfirmation { attributes, tag } => {
                self.wanted = self.wanted.union(&attributes.intersection(&scene.owned(federate)));
                let attributes = attributes.intersection(&self.offered(federate));
                self.confirmable = self.confirmable.union(&attributes);
                scene.notify(federate, &attributes, Notice::ConfirmationRequested(tag));
            }
            Tell::Yield { attributes, to } => {
                let attributes = attributes.intersection(&scene.owned(federate));
                if !attributes.is_empty() {
                    scene.notify(federate, &attributes, Notice::Owner(Some(to)));
                    self.withdraw(scene, federate, &attributes);
                    let previous = Party { federate, shard: scene.world.me() };
                    let loose = Loose {
                        attributes,
                        previous,
                        how: Release::Handed,
                        tag: Bytes::new(),
                        mark: 0,
                    };
                    self.release(scene, loose, is_remote);
                }
            }
            Tell::Unwanted { attributes } => self.wanted = self.wanted.difference(&attributes),
            Tell::Owners(owners) => {
                if let Some(at) = self.queries.iter().position(|(asker, _)| *asker == federate) {
                    self.queries.remove(at);
                }
                owners
                    .iter()
                    .for_each(|(set, owner)| scene.notify(federate, set, Notice::Owner(*owner)));
            }
        }
        self.tidy(scene);
    }

    pub fn requests(&self, federate: FederateHandle) -> impl Iterator<Item = &Request> {
        self.wishes.iter().map(|wish| &wish.request).filter(move |it| it.party.federate == federate)
    }

    pub fn offered(&self, federate: FederateHandle) -> IdSet {
        union(
            self.offers.iter().filter(|it| it.party.federate == federate).map(|it| &it.attributes),
        )
    }

    fn is_awaited(
        &self,
        scene: &Scene,
        federate: FederateHandle,
        request: Option<u64>,
        attributes: &IdSet,
    ) -> bool {
        let Some(id) = request else {
            return scene.world.can_own(scene.object, federate, attributes);
        };
        let own = self.requests(federate).filter(|it| it.id == id || !it.mode.is_whole());
        attributes.is_subset(&union(own.map(|it| &it.attributes)))
    }

    /// The arbiter has passed over what the federate asked about `bounced` since it was granted.
    fn ask_again(&mut self, scene: &mut Scene, federate: FederateHandle, bounced: &IdSet) {
        let own = self.wishes.iter().filter(|it| it.request.party.federate == federate);
        let mut cancelled = IdSet::new();
        for Wish { request, cancelling } in own {
            let passed = affected(&request.attributes, bounced, request.mode.is_whole());
            cancelled = cancelled.union(&passed.intersection(cancelling));
            let attributes = passed.difference(cancelling);
            if !attributes.is_empty() {
                self.asks.push(Ask::Acquire(Request { attributes, ..request.clone() }));
            }
        }
        self.strike(federate, &cancelled);
        scene.notify(federate, &cancelled, Notice::Cancelled);
        self.tidy(scene);
    }

    fn give_up(&mut self, federate: FederateHandle, attributes: IdSet) {
        if !attributes.is_empty() {
            self.strike(federate, &attributes);
            self.asks.push(Ask::Cancel { federate, attributes, is_confirmed: false });
        }
    }

    fn strike(&mut self, federate: FederateHandle, attributes: &IdSet) {
        for Wish { request, cancelling } in
            self.wishes.iter_mut().filter(|it| it.request.party.federate == federate)
        {
            request.attributes = request.attributes.difference(attributes);
            *cancelling = cancelling.difference(attributes);
        }
    }

    /// Drops what has no attributes left, and ends its wait.
    fn tidy(&mut self, scene: &mut Scene) {
        let mut is_open = |id: u64, attributes: &IdSet| {
            if attributes.is_empty() && id != 0 {
                scene.world.end_wait(id);
            }
            !attributes.is_empty()
        };
        self.wishes.retain(|wish| is_open(wish.request.id, &wish.request.attributes));
        self.offers.retain(|offer| is_open(offer.id, &offer.attributes));
        self.released.retain(|(id, loose)| is_open(*id, &loose.attributes));
        shed(&mut self.wishes);
        shed(&mut self.offers);
        shed(&mut self.released);
    }
}

/// Those of `own` that `named` touches: all of them, if they go together.
fn affected(own: &IdSet, named: &IdSet, is_whole: bool) -> IdSet {
    if is_whole && own.intersects(named) { own.clone() } else { own.intersection(named) }
}
