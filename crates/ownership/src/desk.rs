//! One shard's side of the protocol, for all objects of one federation.
//!
//! An object that has never been traded costs nothing here.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};

use bytes::Bytes;
use handles::{FederateHandle, ObjectInstanceHandle, ShardId};
use interest::IdSet;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::PRIVILEGE;
use crate::dossier::Dossier;
use crate::message::{Body, Message};
use crate::record::Record;
use crate::succession::Succession;
use crate::terms::{
    Asked, Loose, Marker, Mode, Offer, Party, Posting, Release, Report, Step, Terms, Venue,
};
use crate::world::{Scene, World};

/// What a federate does with some attributes. The caller checks first, by its [`Standing`] and
/// what it owns, that the standard allows it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Act {
    /// Asks for them, with a tag.
    Acquire(Mode, Bytes),
    /// Takes that back.
    Cancel,
    /// Takes back every request, of any attributes, and hears no more of them.
    Abandon,
    /// Offers them, with a tag.
    Offer(Terms, Bytes),
    /// Takes that back.
    Withdraw,
    /// Lets go of them, with a tag for the next owner.
    Release(Release, Bytes),
    /// Refuses all who want them, with a tag.
    Deny(Bytes),
    /// Asks who owns them.
    Query,
}

/// What a federate has under way with an object.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    /// What it asks for, and how.
    pub wishes: Vec<(Mode, IdSet)>,
    /// What it offers.
    pub offered: IdSet,
    /// What some federate waits for, of all that this shard's federates own.
    pub wanted: IdSet,
    /// The offered attributes that their owner has been asked to confirm.
    pub confirmable: IdSet,
    /// How many queries about the object this shard waits for.
    pub open_queries: usize,
}

/// One shard's side of the protocol for one federation. Give it what federates do ([`act`](Self::act)),
/// what other desks send, verdicts and timeouts; each call does all that follows in the [`World`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Desk {
    /// The era of the channels that are opened now.
    era: u32,
    dossiers: FxHashMap<ObjectInstanceHandle, Box<Dossier>>,
    succession: Option<Succession>,
}

impl Hash for Desk {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.era, BTreeMap::from_iter(&self.dossiers), &self.succession).hash(hasher);
    }
}

impl Default for Desk {
    fn default() -> Self {
        Self::new(0)
    }
}

impl Desk {
    /// A desk that starts when the directory has taken `era` steps.
    pub fn new(era: u32) -> Self {
        Self { era, dossiers: FxHashMap::default(), succession: None }
    }

    /// Whether the object has been traded here, and so must be kept until it is removed.
    pub fn has(&self, object: ObjectInstanceHandle) -> bool {
        self.dossiers.contains_key(&object)
    }

    /// The objects that have been traded here.
    pub fn objects(&self) -> impl Iterator<Item = ObjectInstanceHandle> {
        self.dossiers.keys().copied()
    }

    /// What `federate` has under way with `object`.
    pub fn standing(&self, object: ObjectInstanceHandle, federate: FederateHandle) -> Standing {
        let Some(Dossier { stake, .. }) = self.dossiers.get(&object).map(Box::as_ref) else {
            return Standing::default();
        };
        let own = stake.requests(federate);
        Standing {
            wishes: own.map(|request| (request.mode, request.attributes.clone())).collect(),
            offered: stake.offered(federate),
            wanted: stake.wanted.clone(),
            confirmable: stake.confirmable.clone(),
            open_queries: stake.open_queries(),
        }
    }

    /// The acts that would bring about the requests and offers of `federate` again.
    pub fn open_acts(
        &self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
    ) -> Vec<(IdSet, Act)> {
        let Some(Dossier { stake, .. }) = self.dossiers.get(&object).map(Box::as_ref) else {
            return Vec::new();
        };
        let offers = stake.offers.iter().filter(|it| it.party.federate == federate);
        let offers = offers.map(|it| (it.attributes.clone(), Act::Offer(it.terms, it.tag.clone())));
        let requests = stake.requests(federate);
        let requests =
            requests.map(|it| (it.attributes.clone(), Act::Acquire(it.mode, it.tag.clone())));
        offers.chain(requests).collect()
    }

    /// If this shard is the arbiter of a traded object: who owns what.
    pub fn owners(&self, object: ObjectInstanceHandle) -> Option<&[(Party, IdSet)]> {
        Some(&self.record(object)?.ledger.owners)
    }

    /// If this shard is the arbiter: what is on offer.
    pub fn postings(&self, object: ObjectInstanceHandle) -> Vec<Posting> {
        self.record(object).map(|record| record.ledger.postings()).unwrap_or_default()
    }

    /// Acts for a federate of this shard.
    pub fn act(
        &mut self,
        world: &mut dyn World,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: IdSet,
        act: Act,
    ) {
        let party = Party { federate, shard: world.me() };
        self.with(world, object, |Dossier { stake, record, .. }, scene| match act {
            Act::Abandon => stake.abandon(scene, federate),
            _ if attributes.is_empty() => {}
            Act::Acquire(mode, tag) => stake.acquire(scene, federate, &attributes, mode, tag),
            Act::Cancel => stake.cancel(federate, &attributes),
            Act::Offer(terms, tag) => {
                stake.offer(scene, Offer { id: 0, party, attributes, terms, tag })
            }
            Act::Withdraw => stake.withdraw(scene, federate, &attributes),
            Act::Release(how, tag) => {
                stake.release(
                    scene,
                    Loose { attributes, previous: party, how, tag, mark: 0 },
                    record.is_none(),
                );
            }
            Act::Deny(tag) => stake.deny(federate, attributes, tag),
            Act::Query => stake.query(federate, attributes),
        });
    }

    /// Ends a wait that has lasted too long.
    pub fn expire(&mut self, world: &mut dyn World, object: ObjectInstanceHandle, id: u64) {
        self.with(world, object, |dossier, scene| dossier.stake.expire(scene, id));
    }

    /// Sends what waited for a better venue of the object, which the world has learnt.
    pub fn handle_venue(&mut self, world: &mut dyn World, object: ObjectInstanceHandle) {
        if self.has(object) {
            self.with(world, object, |_, _| {});
        }
    }

    /// Forgets an object that is about to be removed. Returns the shards that were in its
    /// record when that was last here, which must be told.
    pub fn close(&mut self, world: &mut dyn World, object: ObjectInstanceHandle) -> Vec<ShardId> {
        let Some(mut dossier) = self.dossiers.remove(&object) else { return Vec::new() };
        dossier.stake.close(&mut Scene { world, object });
        dossier.shards()
    }

    /// Takes a message from another desk.
    pub fn handle(
        &mut self,
        world: &mut dyn World,
        object: ObjectInstanceHandle,
        Message(body): Message,
    ) {
        match body {
            Body::Ask(asked) => self.take_ask(world, object, asked),
            Body::Tell(venue, told) => {
                self.with(world, object, |it, scene| it.take_told(scene, venue, told))
            }
            Body::Handover(record) => {
                self.with(world, object, |it, scene| it.take_record(scene, record))
            }
            Body::Claim { era, venue } => {
                self.succession
                    .iter_mut()
                    .filter(|it| it.era == era)
                    .for_each(|it| it.take_claim(object, venue));
            }
            Body::Report { era, report } => self.take_report(world, object, era, *report),
        }
    }

    /// Takes a marker from another desk.
    pub fn handle_marker(&mut self, world: &mut dyn World, from: ShardId, marker: Marker) {
        let Some(succession) = self.succession.as_mut().filter(|it| it.era == marker.era) else {
            return;
        };
        match succession.take_marker(from, marker) {
            Some(Step::Claims) => self.report_all(world),
            Some(Step::Reports) => self.rebuild_all(world),
            Some(Step::Rebuilding) => {
                self.succession = None;
                self.dossiers.values_mut().for_each(|dossier| dossier.is_suspect = false);
            }
            None => {}
        }
    }

    /// A node that hosted the federation has gone, at the directory's step `era`. `hosts` are the
    /// shards that are left.
    pub fn handle_node_gone(&mut self, world: &mut dyn World, era: u32, hosts: &BTreeSet<ShardId>) {
        let me = world.me();
        if !hosts.contains(&me) {
            return self.era = era;
        }
        // Others may know an older keeper, and must not judge by that whether the object lives.
        for object in world.strays() {
            if let Some(venue) = world.venue(object) {
                let open = || Dossier::open(&Scene { world, object }, venue, self.era).into();
                self.dossiers.entry(object).or_insert_with(open);
            }
        }
        let mut succession = Succession::new(era, hosts);
        succession.early = self.succession.take().map(|it| it.early).unwrap_or_default();
        for (&object, dossier) in &mut self.dossiers {
            let mut scene = Scene { world, object };
            if let Some(venue) = scene
                .world
                .venue(object)
                .filter(|_| dossier.is_suspect || dossier.involves_dead(&scene))
            {
                dossier.suspend(&mut scene);
                succession.take_claim(object, venue);
                let others = hosts.iter().filter(|&&host| host != me);
                others.for_each(|&host| {
                    world.send(host, object, Message(Body::Claim { era, venue }))
                });
            }
        }
        self.succession = Some(succession);
        self.end_step(world, Marker { era, step: Step::Claims });
    }

    fn record(&self, object: ObjectInstanceHandle) -> Option<&Record> {
        self.dossiers.get(&object)?.record.as_deref()
    }

    /// Changes the dossier of an object that the world has, and does all that follows.
    fn with(
        &mut self,
        world: &mut dyn World,
        object: ObjectInstanceHandle,
        change: impl FnOnce(&mut Dossier, &mut Scene),
    ) {
        let Some(venue) = world.venue(object) else { return };
        let mut scene = Scene { world, object };
        let dossier = self
            .dossiers
            .entry(object)
            .or_insert_with(|| Dossier::open(&scene, venue, self.era).into());
        change(dossier, &mut scene);
        // Whoever asks in the new era has reported, or had nothing to, so the old record must not serve it.
        let held_era =
            self.succession.as_ref().filter(|it| it.step == Step::Claims).map(|it| it.era);
        dossier.advance(&mut scene, held_era);
    }

    fn end_step(&mut self, world: &mut dyn World, marker: Marker) {
        let me = world.me();
        let hosts = self.succession.iter().flat_map(|succession| &succession.hosts);
        hosts.filter(|&&host| host != me).for_each(|&host| world.send_marker(host, marker));
        self.handle_marker(world, me, marker);
    }

    fn take_ask(&mut self, world: &mut dyn World, object: ObjectInstanceHandle, asked: Asked) {
        let open = self.succession.as_mut().filter(|it| it.step < Step::Rebuilding);
        match open.filter(|_| world.venue(object).is_none()) {
            Some(succession) => succession.early.push((object, asked)),
            None => self.with(world, object, |dossier, _| dossier.in_transit.push(asked)),
        }
    }

    fn take_report(
        &mut self,
        world: &mut dyn World,
        object: ObjectInstanceHandle,
        era: u32,
        report: Report,
    ) {
        let Some(succession) = self.succession.as_mut().filter(|it| it.era == era) else { return };
        let venue = Venue { era, term: 0, shard: world.me(), keeper: report.former.keeper };
        succession.reports.entry(object).or_default().push(report);
        self.with(world, object, |dossier, scene| {
            dossier.suspend(scene);
            scene.world.set_venue(object, venue);
        });
    }

    fn report_all(&mut self, world: &mut dyn World) {
        let Some(mut succession) = self.succession.take() else { return };
        (succession.step, self.era) = (Step::Reports, succession.era);
        let (era, claims) = (succession.era, &succession.claims);
        let is_claimed = |it| claims.contains_key(&it);
        let mut objects =
            BTreeSet::from_iter(world.review_bereaved(&is_claimed, &|it| self.has(it)));
        let is_bereaved = |it: &ObjectInstanceHandle| {
            world.venue(*it).is_some_and(|it| !world.is_alive(it.shard))
        };
        objects.extend(self.objects().filter(|it| claims.contains_key(it) || is_bereaved(it)));
        let mut moves = Vec::new();
        for &object in objects.union(&claims.keys().copied().collect()) {
            if let Some(known) = world.venue(object) {
                let former = claims.get(&object).copied().unwrap_or(known);
                moves.push((object, former, succession.successor(object, former)));
            }
        }
        self.succession = Some(succession);
        for (object, former, venue) in moves {
            let mut report = None;
            if objects.contains(&object) {
                let mut scene = Scene { world, object };
                let dossier = self
                    .dossiers
                    .entry(object)
                    .or_insert_with(|| Dossier::open(&scene, former, era).into());
                report = Some(dossier.report(&mut scene, former, era));
            }
            world.set_venue(object, venue);
            match report {
                Some(report) if venue.shard == world.me() => {
                    self.take_report(world, object, era, report)
                }
                Some(report) => world.send(
                    venue.shard,
                    object,
                    Message(Body::Report { era, report: Box::new(report) }),
                ),
                None => {}
            }
        }
        let waiting = self
            .dossiers
            .iter()
            .filter(|(_, it)| !it.in_transit.is_empty() || !it.stake.asks.is_empty());
        for object in Vec::from_iter(waiting.map(|(&object, _)| object)) {
            self.handle_venue(world, object);
        }
        self.end_step(world, Marker { era, step: Step::Reports });
    }

    fn rebuild_all(&mut self, world: &mut dyn World) {
        let Some(Succession { era, step, reports, early, .. }) = &mut self.succession else {
            return;
        };
        *step = Step::Rebuilding;
        let (era, reports, early) = (*era, std::mem::take(reports), std::mem::take(early));
        for (object, reports) in reports {
            let Some(former) = reports.iter().map(|it| it.former).max() else { continue };
            let Some(venue) = world.venue(object) else {
                world.bury(object, former.keeper);
                continue;
            };
            let is_kept = reports
                .iter()
                .flat_map(|it| &it.holdings)
                .any(|(_, owned)| owned.contains(PRIVILEGE));
            if !is_kept && world.dies_with(object, former.keeper) {
                self.close(world, object);
                world.bury(object, former.keeper);
            } else {
                let record =
                    Record::rebuilt(Venue { era, ..venue }, world.attributes(object), reports);
                self.with(world, object, |dossier, scene| dossier.succeed(scene, record));
            }
        }
        early.into_iter().for_each(|(object, asked)| self.take_ask(world, object, asked));
        self.end_step(world, Marker { era, step: Step::Rebuilding });
    }
}
