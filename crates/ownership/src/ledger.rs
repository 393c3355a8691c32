//! Who owns, wants and offers the attributes of one object, and what follows from that.
//!
//! An ask only changes these facts. [`Ledger::settle`] then works out the grants, refusals and
//! questions, so every path to the same facts has the same outcome.

use bytes::Bytes;
use handles::FederateHandle;
use interest::IdSet;
use serde::{Deserialize, Serialize};

use crate::PRIVILEGE;
use crate::terms::{
    Ask, Loose, Mode, Offer, Party, Posting, PostingKind, Release, Request, Tell, shed, union,
};

pub(crate) type Tells = Vec<(Party, Tell)>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// Rises with each grant and each offer.
    pub epoch: u64,
    pub shared: IdSet,
    pub owners: Vec<(Party, IdSet)>,
    /// In the order in which they are served.
    requests: Vec<Pending>,
    /// With the serial of each one's posting.
    offers: Vec<(u64, Offer)>,
    loose: Vec<(u64, Loose)>,
    /// The attributes whose owners believe that they are wanted.
    wanted: IdSet,
    /// The offered attributes whose owners have been asked to confirm.
    confirming: IdSet,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Pending {
    request: Request,
    /// The attributes whose present owners have been asked for this request.
    asked: IdSet,
}

impl Ledger {
    pub fn new(epoch: u64, shared: IdSet, owners: Vec<(Party, IdSet)>) -> Self {
        Self { epoch, shared, owners, ..Self::default() }
    }

    pub fn owned(&self) -> IdSet {
        union(self.owners.iter().map(|(_, owned)| owned))
    }

    /// The attributes that are neither owned nor recorded as let go.
    pub fn unaccounted(&self, all: &IdSet) -> IdSet {
        all.difference(&self.owned())
            .difference(&union(self.loose.iter().map(|it| &it.1.attributes)))
    }

    pub fn keeper(&self) -> Option<Party> {
        self.owners.iter().find(|(_, owned)| owned.contains(PRIVILEGE)).map(|(party, _)| *party)
    }

    pub fn loose(&self) -> impl Iterator<Item = &Loose> {
        self.loose.iter().map(|(_, loose)| loose)
    }

    pub fn handed(&self) -> impl Iterator<Item = &Loose> {
        self.loose().filter(|loose| loose.how == Release::Handed)
    }

    pub fn take(&mut self, from: Party, ask: Ask, tells: &mut Tells) {
        match ask {
            Ask::Acquire(request) => self.enqueue(request),
            Ask::Cancel { attributes, is_confirmed, .. } => {
                let attributes = self.dequeue(from, &attributes);
                if is_confirmed && !attributes.is_empty() {
                    tells.push((from, Tell::Cancelled { attributes }));
                }
            }
            Ask::Offer(mut offer) => {
                offer.attributes = offer.attributes.intersection(&self.owned_by(from));
                self.epoch += 1;
                self.offers.push((self.epoch, offer));
            }
            Ask::Withdraw { attributes, .. } => self.withdraw(from, &attributes),
            Ask::Release(mut loose) => {
                loose.attributes = self.disown(from, &loose.attributes);
                if loose.how != Release::Handed {
                    self.withdraw(from, &loose.attributes);
                }
                self.loosen(loose);
            }
            Ask::Bounce { attributes, sources, .. } => {
                let attributes = self.disown(from, &attributes);
                for mut loose in sources {
                    loose.attributes = loose.attributes.intersection(&attributes);
                    self.loosen(loose);
                }
            }
            Ask::Deny { attributes, tag, .. } => {
                let denied = attributes.intersection(&self.owned_by(from));
                self.wanted = self.wanted.difference(&denied);
                self.refuse(tells, &tag, |_, request| match request.mode {
                    Mode::Seize => IdSet::new(),
                    _ => request.attributes.intersection(&denied),
                });
            }
            Ask::Query { attributes, .. } => {
                let owners = self
                    .owners
                    .iter()
                    .map(|(it, owned)| (attributes.intersection(owned), Some(it.federate)));
                let all = owners.chain([(attributes.difference(&self.owned()), None)]);
                tells.push((from, Tell::Owners(all.filter(|(set, _)| !set.is_empty()).collect())));
            }
        }
    }

    /// Records attributes that no one owns as let go.
    pub fn loosen(&mut self, mut loose: Loose) {
        if loose.how == Release::Left {
            let vacant = match self.shared.is_empty() {
                true => IdSet::new(),
                false => loose
                    .attributes
                    .intersection(&self.shared.union(&IdSet::from_iter([PRIVILEGE]))),
            };
            let rest = loose.attributes.difference(&vacant);
            self.loosen(Loose { attributes: rest, how: Release::Unconditional, ..loose.clone() });
            loose.attributes = vacant;
        }
        if !loose.attributes.is_empty() {
            self.epoch += 1;
            self.loose.push((self.epoch, loose));
        }
    }

    pub fn settle(&mut self, tells: &mut Tells) {
        loop {
            self.offers.retain(|(_, offer)| !offer.attributes.is_empty());
            self.loose.retain(|(_, loose)| !loose.attributes.is_empty());
            self.requests.retain(|pending| !pending.request.attributes.is_empty());
            let held = match self.next_grant() {
                Ok((at, attributes)) => {
                    let Request { party, id, .. } = self.requests[at].request;
                    self.grant(party, Some(id), attributes, tells);
                    continue;
                }
                Err(held) => held,
            };
            if self.refuse(tells, &Bytes::new(), |ledger, request| ledger.hopeless(request, &held))
            {
                continue;
            }
            let kept = union(held.iter().map(|(_, attributes)| attributes));
            let Some(spare) = self.handed().find(|loose| !loose.attributes.is_subset(&kept)) else {
                shed(&mut self.requests);
                shed(&mut self.offers);
                shed(&mut self.loose);
                return self.ask_owners(tells);
            };
            self.grant(spare.previous, None, spare.attributes.difference(&kept), tells);
        }
    }

    pub fn may_post(&self) -> bool {
        !self.offers.is_empty() || !self.loose.is_empty()
    }

    /// What is on offer now.
    pub fn postings(&self) -> Vec<Posting> {
        let offers = self.offers.iter().map(|(serial, offer)| Posting {
            serial: *serial,
            attributes: offer.attributes.difference(&self.confirming).intersection(&self.owned()),
            from: offer.party.federate,
            to: offer.terms.to,
            kind: if offer.terms.is_whole { PostingKind::Whole } else { PostingKind::Each },
            tag: offer.tag.clone(),
        });
        let unowned = self.loose.iter().filter(|(_, loose)| loose.how == Release::Unconditional);
        let unowned = unowned.map(|(serial, loose)| Posting {
            serial: *serial,
            attributes: loose.attributes.clone(),
            from: loose.previous.federate,
            to: None,
            kind: PostingKind::Each,
            tag: loose.tag.clone(),
        });
        let last_left = self.loose.iter().rfind(|(_, loose)| loose.how == Release::Left);
        let vacancy = last_left.map(|(serial, _)| Posting {
            serial: *serial,
            attributes: self.vacant(),
            from: FederateHandle(0),
            to: self.heir(),
            kind: PostingKind::Vacancy,
            tag: Bytes::new(),
        });
        offers.chain(unowned).chain(vacancy).filter(|it| !it.attributes.is_empty()).collect()
    }

    fn owned_by(&self, party: Party) -> IdSet {
        union(self.owners.iter().filter(|(owner, _)| *owner == party).map(|(_, owned)| owned))
    }

    fn vacant(&self) -> IdSet {
        union(self.loose.iter().filter(|it| it.1.how == Release::Left).map(|it| &it.1.attributes))
    }

    /// Shared attributes and the privilege go to whoever still has the other.
    fn heir(&self) -> Option<FederateHandle> {
        let sharer = self.owners.iter().find(|(_, owned)| owned.intersects(&self.shared));
        sharer.map(|(party, _)| *party).or(self.keeper()).map(|party| party.federate)
    }

    fn enqueue(&mut self, request: Request) {
        self.dequeue(request.party, &request.attributes);
        let attributes = request.attributes.difference(&self.owned_by(request.party));
        let is_same =
            |it: &&mut Pending| (it.request.party, it.request.id) == (request.party, request.id);
        if let Some(same) = self.requests.iter_mut().find(is_same) {
            same.request =
                Request { attributes: same.request.attributes.union(&attributes), ..request };
            return;
        }
        let seizures = self.requests.iter().take_while(|it| it.request.mode == Mode::Seize).count();
        let at = if request.mode == Mode::Seize { seizures } else { self.requests.len() };
        self.requests.insert(
            at,
            Pending { request: Request { attributes, ..request }, asked: IdSet::new() },
        );
    }

    /// Takes attributes out of a party's requests, and returns those that were in one.
    fn dequeue(&mut self, party: Party, attributes: &IdSet) -> IdSet {
        let mut found = IdSet::new();
        for Pending { request, asked } in
            self.requests.iter_mut().filter(|it| it.request.party == party)
        {
            found = found.union(&request.attributes.intersection(attributes));
            request.attributes = request.attributes.difference(attributes);
            *asked = asked.difference(attributes);
        }
        found
    }

    fn withdraw(&mut self, party: Party, attributes: &IdSet) {
        for (_, offer) in self.offers.iter_mut().filter(|(_, offer)| offer.party == party) {
            let gone = match offer.terms.is_whole && offer.attributes.intersects(attributes) {
                true => offer.attributes.clone(),
                false => offer.attributes.intersection(attributes),
            };
            offer.attributes = offer.attributes.difference(&gone);
            self.confirming = self.confirming.difference(&gone);
        }
    }

    /// Takes from a party what it owns of `attributes`, and returns that.
    fn disown(&mut self, party: Party, attributes: &IdSet) -> IdSet {
        let taken = attributes.intersection(&self.owned_by(party));
        self.owners.iter_mut().for_each(|(_, owned)| *owned = owned.difference(&taken));
        self.owners.retain(|(_, owned)| !owned.is_empty());
        self.requests.iter_mut().for_each(|it| it.asked = it.asked.difference(&taken));
        (self.wanted, self.confirming) =
            (self.wanted.difference(&taken), self.confirming.difference(&taken));
        taken
    }

    /// The attributes of a request that offers keep from it, and those that it must take together.
    fn constraints(&self, request: &Request) -> (IdSet, IdSet) {
        let mut barred = IdSet::new();
        let mut bundle =
            if request.mode.is_whole() { request.attributes.clone() } else { IdSet::new() };
        for (_, Offer { attributes, terms, .. }) in
            self.offers.iter().filter(|_| request.mode != Mode::Seize)
        {
            let is_for_it = terms.to.is_none_or(|to| to == request.party.federate);
            if !is_for_it || (terms.is_whole && !attributes.is_subset(&request.attributes)) {
                barred = barred.union(attributes);
            } else if terms.is_whole {
                bundle = bundle.union(attributes);
            }
        }
        (barred, bundle)
    }

    /// The first request that can be granted something, and what. If there is none: the handed
    /// attributes that are held for each request until the rest of its bundle is free.
    fn next_grant(&self) -> Result<(usize, IdSet), Vec<(Party, IdSet)>> {
        let (mut taken, mut held) = (self.owned(), Vec::new());
        let handed = union(self.handed().map(|loose| &loose.attributes));
        for (at, Pending { request, .. }) in self.requests.iter().enumerate() {
            let (barred, bundle) = self.constraints(request);
            if !self.suits(request) {
                continue;
            }
            let free = request.attributes.difference(&taken).difference(&barred);
            let granted =
                if bundle.is_subset(&free) { free.clone() } else { free.difference(&bundle) };
            if !granted.is_empty() {
                return Ok((at, granted));
            }
            let own = free.intersection(&handed);
            if !own.is_empty() && !bundle.intersects(&barred) {
                taken = taken.union(&own);
                held.push((request.party, own));
            }
        }
        Err(held)
    }

    /// Whether the attributes are where the request says that it takes them from.
    fn suits(&self, request: &Request) -> bool {
        match request.mode {
            Mode::Adopt => request.attributes.is_subset(&self.vacant()),
            Mode::Whole { from: Some(from), .. } => {
                let owners = self.owners.iter().map(|(party, owned)| (party.federate, owned));
                let handed = self.handed().map(|it| (it.previous.federate, &it.attributes));
                let dropped =
                    self.loose.iter().map(|(_, it)| (it.previous.federate, &it.attributes));
                let touches =
                    |(_, set): &(FederateHandle, &IdSet)| set.intersects(&request.attributes);
                let mut holders = owners.chain(handed).filter(touches).peekable();
                match holders.peek() {
                    Some(_) => holders.all(|(holder, _)| holder == from),
                    None => dropped.filter(touches).any(|(previous, _)| previous == from),
                }
            }
            _ => true,
        }
    }

    /// The attributes that a request can no longer get.
    fn hopeless(&self, request: &Request, held: &[(Party, IdSet)]) -> IdSet {
        let for_others =
            union(held.iter().filter(|(party, _)| *party != request.party).map(|it| &it.1));
        match request.mode {
            _ if !self.suits(request) => request.attributes.clone(),
            mode if mode.is_if_available() => {
                let offered = union(self.offers.iter().map(|(_, offer)| &offer.attributes));
                let out_of_reach =
                    self.owned().difference(&offered).union(&self.constraints(request).0);
                request.attributes.intersection(&out_of_reach.union(&for_others))
            }
            Mode::Whole { .. } => request.attributes.intersection(&for_others),
            _ => IdSet::new(),
        }
    }

    /// Refuses each request the attributes that `lost` names, or all of a whole one. Returns
    /// whether it refused any.
    fn refuse(
        &mut self,
        tells: &mut Tells,
        tag: &Bytes,
        lost: impl Fn(&Self, &Request) -> IdSet,
    ) -> bool {
        let count = tells.len();
        for at in 0..self.requests.len() {
            let request = &self.requests[at].request;
            let attributes = match lost(self, request) {
                none if none.is_empty() => continue,
                _ if request.mode.is_whole() => request.attributes.clone(),
                some => some,
            };
            let (party, request) = (request.party, request.id);
            self.dequeue(party, &attributes);
            tells.push((party, Tell::Unavailable { request, attributes, tag: tag.clone() }));
        }
        tells.len() > count
    }

    fn grant(&mut self, party: Party, request: Option<u64>, attributes: IdSet, tells: &mut Tells) {
        let mut sources = Vec::new();
        for (_, loose) in
            self.loose.iter_mut().filter(|(_, it)| it.attributes.intersects(&attributes))
        {
            sources.push(Loose {
                attributes: loose.attributes.intersection(&attributes),
                ..loose.clone()
            });
            loose.attributes = loose.attributes.difference(&attributes);
        }
        for (_, offer) in &mut self.offers {
            offer.attributes = offer.attributes.difference(&attributes);
        }
        match self.owners.iter_mut().find(|(owner, _)| *owner == party) {
            Some((_, owned)) => *owned = owned.union(&attributes),
            None => self.owners.push((party, attributes.clone())),
        }
        self.dequeue(party, &attributes);
        self.epoch += 1;
        tells.push((
            party,
            Tell::Grant { request, attributes: attributes.clone(), epoch: self.epoch, sources },
        ));
        self.refuse(tells, &Bytes::new(), |_, other| match other.mode {
            Mode::Whole { .. } if request.is_some() => other.attributes.intersection(&attributes),
            _ => IdSet::new(),
        });
    }

    /// Tells each owner what has come to be wanted, and what no longer is.
    fn ask_owners(&mut self, tells: &mut Tells) {
        let offered = union(self.offers.iter().map(|(_, offer)| &offer.attributes));
        let (mut wanted, mut confirming) = (IdSet::new(), IdSet::new());
        for at in 0..self.requests.len() {
            let (barred, bundle) = self.constraints(&self.requests[at].request);
            let Pending { request, asked } = &mut self.requests[at];
            let open = request.attributes.difference(&barred);
            let open = if bundle.intersects(&barred) { open.difference(&bundle) } else { open };
            for (owner, owned) in &self.owners {
                let (own, tag) = (open.intersection(owned), || request.tag.clone());
                let on_offer = if request.mode == Mode::Seize {
                    IdSet::new()
                } else {
                    own.intersection(&offered)
                };
                let to_confirm = on_offer.difference(&self.confirming).difference(&confirming);
                if !to_confirm.is_empty() {
                    tells.push((
                        *owner,
                        Tell::AskConfirmation { attributes: to_confirm, tag: tag() },
                    ));
                }
                let attributes = own.difference(&on_offer).difference(asked);
                match request.mode {
                    _ if attributes.is_empty() => {}
                    Mode::Seize => {
                        tells.push((*owner, Tell::Yield { attributes, to: request.party.federate }))
                    }
                    _ => tells.push((*owner, Tell::AskRelease { attributes, tag: tag() })),
                }
                *asked = asked.difference(owned).union(&own.difference(&on_offer));
                (wanted, confirming) = (wanted.union(&own), confirming.union(&on_offer));
            }
        }
        let unwanted = self.wanted.difference(&wanted);
        for (owner, owned) in self.owners.iter().filter(|(_, owned)| owned.intersects(&unwanted)) {
            tells.push((*owner, Tell::Unwanted { attributes: owned.intersection(&unwanted) }));
        }
        (self.wanted, self.confirming) = (wanted, confirming);
    }
}
