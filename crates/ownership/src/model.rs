//! Model checking: real desks on three nodes, in every order of calls, messages, timeouts and a
//! verdict of death.
//!
//! Messages between two shards keep their order, as in the fabric, but any channel may stall for
//! any time, which is a partition. A node that is declared dead may only have been cut off: its
//! messages still arrive, here, although the fabric would refuse them.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use handles::{FederateHandle, NodeId, ObjectInstanceHandle, ShardId};
use interest::IdSet;
use stateright::{Checker, Model, Property};

use crate::{
    Act, Desk, Marker, Message, Mode, Notice, Posting, Release, Status, Terms, Venue, Wait, World,
};

thread_local! {
    pub static SKIPS_EPOCH_TEST: Cell<bool> = const { Cell::new(false) };
}

const OBJECT: ObjectInstanceHandle = ObjectInstanceHandle(1);
const ALL: [u32; 2] = [crate::PRIVILEGE, 2];
const WHOLE: Mode = Mode::Whole { from: None, if_available: false };

fn shard(node: usize) -> ShardId {
    ShardId::new(NodeId(node as u32), 0)
}

fn federate(node: usize) -> FederateHandle {
    FederateHandle(node as u32 + 1)
}

fn set(attributes: &[u32]) -> IdSet {
    attributes.iter().copied().collect()
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Wire {
    Message(Message),
    Marker(Marker),
}

/// A shard with one federate, which is all that its desk can see.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Host {
    node: usize,
    dead: Option<usize>,
    /// It has yet to hear of the object.
    is_stranger: bool,
    venue: Venue,
    is_arbiter: bool,
    owned: IdSet,
    last_wait: u64,
    waits: BTreeMap<u64, Wait>,
    /// The whole acquisition that the federate has asked for and not heard the end of.
    unanswered: Option<IdSet>,
    has_split_grant: bool,
    sent: [VecDeque<Wire>; 3],
}

impl Host {
    fn new(node: usize, registrar: usize) -> Self {
        Self {
            node,
            dead: None,
            is_stranger: false,
            venue: Venue::first(shard(registrar), federate(registrar)),
            is_arbiter: node == registrar,
            owned: if node == registrar { set(&ALL) } else { IdSet::new() },
            last_wait: 0,
            waits: BTreeMap::new(),
            unanswered: None,
            has_split_grant: false,
            sent: Default::default(),
        }
    }
}

impl World for Host {
    fn me(&self) -> ShardId {
        shard(self.node)
    }
    fn is_alive(&self, other: ShardId) -> bool {
        self.dead.map(shard) != Some(other)
    }
    fn send(&mut self, to: ShardId, _: ObjectInstanceHandle, message: Message) {
        self.sent[to.node().0 as usize].push_back(Wire::Message(message));
    }
    fn send_marker(&mut self, to: ShardId, marker: Marker) {
        self.sent[to.node().0 as usize].push_back(Wire::Marker(marker));
    }
    fn venue(&self, _: ObjectInstanceHandle) -> Option<Venue> {
        (!self.is_stranger).then_some(self.venue)
    }
    fn set_venue(&mut self, _: ObjectInstanceHandle, venue: Venue) {
        self.venue = self.venue.max(venue);
    }
    fn set_status(&mut self, _: ObjectInstanceHandle, status: &Status, _: u64) {
        self.is_arbiter = status.is_arbiter;
    }
    fn attributes(&self, _: ObjectInstanceHandle) -> (IdSet, IdSet) {
        (set(&ALL), IdSet::new())
    }
    fn holdings(&self, _: ObjectInstanceHandle) -> Vec<(FederateHandle, IdSet)> {
        Vec::from_iter((!self.owned.is_empty()).then(|| (federate(self.node), self.owned.clone())))
    }
    fn can_own(&self, _: ObjectInstanceHandle, _: FederateHandle, _: &IdSet) -> bool {
        true
    }
    fn gain(
        &mut self,
        _: ObjectInstanceHandle,
        _: FederateHandle,
        attributes: &IdSet,
        _: u64,
        _: &[(ShardId, u64)],
    ) {
        self.owned = self.owned.union(attributes);
    }
    fn lose(&mut self, _: ObjectInstanceHandle, _: FederateHandle, attributes: &IdSet) -> u64 {
        self.owned = self.owned.difference(attributes);
        0
    }
    fn notify(
        &mut self,
        _: ObjectInstanceHandle,
        _: FederateHandle,
        attributes: &IdSet,
        notice: Notice,
    ) {
        if matches!(notice, Notice::Acquired(_) | Notice::Unavailable(_))
            && let Some(asked) = self.unanswered.take_if(|asked| asked.intersects(attributes))
        {
            self.has_split_grant |= asked != *attributes;
        }
    }
    fn post(&mut self, _: ObjectInstanceHandle, _: Posting) {}
    fn begin_wait(&mut self, _: ObjectInstanceHandle, wait: Wait) -> u64 {
        self.last_wait += 1;
        self.waits.insert(self.last_wait, wait);
        self.last_wait
    }
    fn end_wait(&mut self, id: u64) {
        self.waits.remove(&id);
    }
    fn strays(&self) -> Vec<ObjectInstanceHandle> {
        let is_stray = !self.venue.is_first() && !self.is_alive(self.venue.shard);
        Vec::from_iter(is_stray.then_some(OBJECT))
    }
    fn review_bereaved(
        &mut self,
        is_claimed: &dyn Fn(ObjectInstanceHandle) -> bool,
        _: &dyn Fn(ObjectInstanceHandle) -> bool,
    ) -> Vec<ObjectInstanceHandle> {
        let is_bereaved = self.venue(OBJECT).is_some_and(|it| !self.is_alive(it.shard));
        Vec::from_iter((is_bereaved && !is_claimed(OBJECT)).then_some(OBJECT))
    }
    fn dies_with(&self, _: ObjectInstanceHandle, _: FederateHandle) -> bool {
        false
    }
    fn bury(&mut self, _: ObjectInstanceHandle, _: FederateHandle) {}
}

/// A call that a federate makes once, whenever the standard allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Move {
    AcquireWhole,
    AcquireOne,
    Cancel,
    DivestWhole(Option<usize>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    hosts: [Host; 3],
    desks: [Desk; 3],
    scripts: [VecDeque<Move>; 3],
    dead: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    Call(usize),
    /// The owner gives what is wanted, or refuses it.
    Answer(usize, bool),
    Deliver {
        from: usize,
        to: usize,
    },
    Expire(usize, u64),
    Verdict(usize),
    Learn(usize),
}

struct Trade {
    scripts: [Vec<Move>; 3],
    /// The nodes of which one may be declared dead.
    mortal: Vec<usize>,
    may_deny: bool,
    may_expire: bool,
    skips_epoch_test: bool,
}

impl State {
    fn living(&self) -> impl Iterator<Item = &Host> {
        self.hosts.iter().filter(|host| Some(host.node) != self.dead)
    }

    fn wanted(&self, node: usize) -> IdSet {
        self.desks[node].standing(OBJECT, federate(node)).wanted
    }

    fn call(&self, node: usize) -> Option<(IdSet, Act)> {
        let (owned, tag) = (&self.hosts[node].owned, Bytes::new());
        let standing = self.desks[node].standing(OBJECT, federate(node));
        let lacking = |named: &[u32]| {
            Some(set(named).difference(owned))
                .filter(|it| !it.is_empty() && standing.wishes.is_empty())
        };
        match *self.scripts[node].front()? {
            Move::AcquireWhole => Some((lacking(&ALL)?, Act::Acquire(WHOLE, tag))),
            Move::AcquireOne => Some((lacking(&[2])?, Act::Acquire(Mode::Standard, tag))),
            Move::Cancel => Some((standing.wishes.first()?.1.clone(), Act::Cancel)),
            Move::DivestWhole(to) => {
                let terms = Terms { to: to.map(federate), is_whole: true };
                (!owned.is_empty()).then(|| (owned.clone(), Act::Offer(terms, tag)))
            }
        }
    }

    /// Whether nothing is on its way, and every owner has answered.
    fn is_quiet(&self) -> bool {
        let is_idle = |from: &Host| self.living().all(|to| from.sent[to.node].is_empty());
        self.living().all(|host| {
            is_idle(host) && host.dead == self.dead && self.wanted(host.node).is_empty()
        })
    }
}

fn deliver(hosts: &mut [Host; 3], desks: &mut [Desk; 3], from: usize, to: usize) -> Option<()> {
    match hosts[from].sent[to].pop_front()? {
        Wire::Message(message) => {
            if hosts[to].is_stranger && message.is_report() {
                (hosts[to].is_stranger, hosts[to].venue) = (false, hosts[from].venue);
            }
            desks[to].handle(&mut hosts[to], OBJECT, message);
        }
        Wire::Marker(marker) => desks[to].handle_marker(&mut hosts[to], shard(from), marker),
    }
    Some(())
}

impl Model for Trade {
    type State = State;
    type Action = Step;

    fn init_states(&self) -> Vec<State> {
        vec![State {
            hosts: [0, 1, 2].map(|node| Host::new(node, 0)),
            desks: Default::default(),
            scripts: self.scripts.clone().map(VecDeque::from),
            dead: None,
        }]
    }

    fn actions(&self, state: &State, steps: &mut Vec<Step>) {
        steps.extend(
            self.mortal.iter().filter(|_| state.dead.is_none()).map(|&node| Step::Verdict(node)),
        );
        for host in state.living() {
            let node = host.node;
            steps.extend(state.call(node).map(|_| Step::Call(node)));
            steps.extend((host.dead != state.dead).then_some(Step::Learn(node)));
            if !state.wanted(node).is_empty() {
                steps.push(Step::Answer(node, true));
                steps.extend(self.may_deny.then_some(Step::Answer(node, false)));
            }
            let transfers =
                host.waits.iter().filter(|(_, wait)| self.may_expire && **wait == Wait::Transfer);
            steps.extend(transfers.map(|(&id, _)| Step::Expire(node, id)));
            // What a shard sends after a verdict waits until its receiver has heard that too.
            let senders = state.hosts.iter().filter(|from| match from.sent[node].front() {
                Some(Wire::Marker(_)) => host.dead.is_some(),
                Some(Wire::Message(message)) => host.dead.is_some() || !message.follows_verdict(),
                None => false,
            });
            steps.extend(senders.map(|from| Step::Deliver { from: from.node, to: node }));
        }
    }

    fn next_state(&self, before: &State, step: Step) -> Option<State> {
        SKIPS_EPOCH_TEST.set(self.skips_epoch_test);
        let mut state = before.clone();
        let State { hosts, desks, scripts, dead } = &mut state;
        match step {
            Step::Call(node) => {
                let (attributes, act) = before.call(node)?;
                if scripts[node].pop_front() == Some(Move::AcquireWhole) {
                    hosts[node].unanswered = Some(attributes.clone());
                }
                desks[node].act(&mut hosts[node], OBJECT, federate(node), attributes, act);
            }
            Step::Answer(node, gives) => {
                let act = if gives {
                    Act::Release(Release::Handed, Bytes::new())
                } else {
                    Act::Deny(Bytes::new())
                };
                desks[node].act(&mut hosts[node], OBJECT, federate(node), before.wanted(node), act);
            }
            Step::Deliver { from, to } => deliver(hosts, desks, from, to)?,
            Step::Expire(node, id) => desks[node].expire(&mut hosts[node], OBJECT, id),
            Step::Verdict(node) => *dead = Some(node),
            Step::Learn(node) => {
                hosts[node].dead = *dead;
                let left: BTreeSet<_> = before.living().map(|host| shard(host.node)).collect();
                desks[node].handle_node_gone(&mut hosts[node], 1, &left);
            }
        }
        // The dead node's inner state can no longer matter.
        if let Some(node) = *dead {
            (desks[node], scripts[node]) = Default::default();
            hosts[node].waits.clear();
            hosts.iter_mut().for_each(|host| host.sent[node].clear());
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties = vec![
            Property::always("at most one owner", |_, state: &State| {
                ALL.iter()
                    .all(|&it| state.living().filter(|host| host.owned.contains(it)).count() <= 1)
            }),
            Property::always("a whole acquisition gets all or nothing", |_, state: &State| {
                state.living().all(|host| !host.has_split_grant)
            }),
            Property::always(
                "at rest there is one arbiter, with the keeper",
                |_, state: &State| {
                    let arbiters = state.living().filter(|host| host.is_arbiter).count();
                    let is_apart =
                        |host: &Host| host.owned.contains(crate::PRIVILEGE) && !host.is_arbiter;
                    !state.is_quiet() || (arbiters == 1 && !state.living().any(is_apart))
                },
            ),
            Property::always("with no death, nothing is left unowned", |_, state: &State| {
                let owned = state.living().fold(IdSet::new(), |all, host| all.union(&host.owned));
                !state.is_quiet() || state.dead.is_some() || owned == set(&ALL)
            }),
            Property::always(
                "at rest no acquisition waits, unless for an offer to end",
                |_, state: &State| {
                    let standing =
                        |host: &Host| state.desks[host.node].standing(OBJECT, federate(host.node));
                    let has_offer = state.living().any(|host| !standing(host).offered.is_empty());
                    let is_done =
                        |host: &Host| standing(host).wishes.is_empty() && host.unanswered.is_none();
                    !state.is_quiet() || has_offer || state.living().all(is_done)
                },
            ),
            Property::always(
                "every whole transfer can end by its timeout alone",
                |_, state: &State| {
                    state.living().all(|host| {
                        let (mut host, mut desk) = (host.clone(), state.desks[host.node].clone());
                        for (id, _) in
                            host.waits.clone().into_iter().filter(|it| it.1 == Wait::Transfer)
                        {
                            desk.expire(&mut host, OBJECT, id);
                        }
                        let standing = desk.standing(OBJECT, federate(host.node));
                        host.unanswered.is_none()
                            && standing.offered.is_empty()
                            && standing.wishes.iter().all(|it| it.0 != WHOLE)
                    })
                },
            ),
            Property::sometimes("the object changes hands", |_, state: &State| {
                state.hosts[1..].iter().any(|host| host.owned == set(&ALL))
            }),
        ];
        if self.skips_epoch_test {
            properties.truncate(1);
        }
        properties
    }
}

impl Message {
    /// Whether its sender had heard the verdict, as far as the message itself shows.
    fn follows_verdict(&self) -> bool {
        use crate::message::Body;
        match &self.0 {
            Body::Claim { .. } | Body::Report { .. } => true,
            Body::Ask(asked) => asked.era > 0,
            Body::Tell(_, told) => told.era > 0,
            Body::Handover(record) => record.venue.era > 0,
        }
    }
}

fn trade(scripts: [&[Move]; 3], mortal: &[usize]) -> Trade {
    Trade {
        scripts: scripts.map(Vec::from),
        mortal: mortal.into(),
        may_deny: true,
        may_expire: true,
        skips_epoch_test: false,
    }
}

fn check(trade: Trade) {
    let checker = trade.checker().spawn_bfs().join();
    println!("{} states", checker.unique_state_count());
    checker.assert_properties();
}

#[test]
fn rivals_for_a_whole_object_survive_any_death() {
    check(trade([&[], &[Move::AcquireWhole], &[Move::AcquireWhole]], &[0, 1]));
}

#[test]
fn a_directed_divestiture_survives_a_rival_and_any_death() {
    let scripts: [&[Move]; 3] =
        [&[Move::DivestWhole(Some(1))], &[Move::AcquireWhole], &[Move::AcquireOne]];
    check(Trade { may_deny: false, ..trade(scripts, &[0, 1, 2]) });
}

#[test]
fn an_object_split_between_owners_is_gathered_whole_or_not_at_all() {
    check(trade(
        [&[Move::AcquireWhole], &[Move::AcquireOne, Move::Cancel], &[Move::AcquireWhole]],
        &[],
    ));
}

#[test]
fn an_open_divestiture_goes_to_one_taker() {
    let scripts: [&[Move]; 3] = [
        &[Move::DivestWhole(None)],
        &[Move::AcquireWhole, Move::DivestWhole(None)],
        &[Move::AcquireWhole],
    ];
    check(trade(scripts, &[]));
}

#[test]
fn without_the_epoch_test_an_attribute_gets_two_owners() {
    let scripts: [&[Move]; 3] = [&[], &[Move::AcquireWhole], &[Move::AcquireWhole]];
    let checker =
        Trade { skips_epoch_test: true, ..trade(scripts, &[0]) }.checker().spawn_bfs().join();
    checker.assert_any_discovery("at most one owner");
}

#[test]
fn a_request_that_reaches_a_successor_before_the_object_is_served() {
    let [witness, successor, newcomer, dead] = [0, 1, 2, 3];
    let mut hosts = [0, 1, 2].map(|node| Host { dead: Some(dead), ..Host::new(node, dead) });
    let mut desks = [Desk::new(0), Desk::new(0), Desk::new(2)];
    hosts[successor].is_stranger = true;
    for node in [witness, successor] {
        desks[node].handle_node_gone(&mut hosts[node], 1, &[witness, successor].map(shard).into());
    }
    deliver(&mut hosts, &mut desks, successor, witness).unwrap();

    hosts[newcomer].venue = hosts[witness].venue;
    let acquire = Act::Acquire(Mode::Standard, Bytes::new());
    desks[newcomer].act(&mut hosts[newcomer], OBJECT, federate(newcomer), set(&[2]), acquire);
    for (from, to) in
        [(newcomer, successor), (witness, successor), (successor, witness), (successor, newcomer)]
    {
        while deliver(&mut hosts, &mut desks, from, to).is_some() {}
    }

    assert_eq!(hosts[newcomer].owned, set(&[2]));
}

#[test]
fn a_report_that_a_second_death_makes_stale_is_made_again() {
    let [witness, successor, third, dead] = [0, 1, 2, 3];
    let mut hosts = [0, 1, 2].map(|node| Host { dead: Some(dead), ..Host::new(node, dead) });
    let mut desks = <[Desk; 3]>::default();
    (hosts[successor].is_stranger, hosts[third].is_stranger) = (true, true);
    let pairs = || (0..3).flat_map(|from| (0..3).map(move |to| (from, to)));
    for node in 0..3 {
        desks[node].handle_node_gone(&mut hosts[node], 1, &[0, 1, 2].map(shard).into());
    }
    // Each host gets the others' claims, and then all but the successor get the rest.
    pairs().for_each(|(from, to)| _ = deliver(&mut hosts, &mut desks, from, to));
    for (from, to) in pairs().filter(|&(_, to)| to != successor) {
        while deliver(&mut hosts, &mut desks, from, to).is_some() {}
    }

    for node in [witness, successor] {
        desks[node].handle_node_gone(&mut hosts[node], 2, &[witness, successor].map(shard).into());
    }
    let acquire = Act::Acquire(Mode::Standard, Bytes::new());
    desks[witness].act(&mut hosts[witness], OBJECT, federate(witness), set(&[2]), acquire);
    while deliver(&mut hosts, &mut desks, witness, successor).is_some()
        || deliver(&mut hosts, &mut desks, successor, witness).is_some()
    {}

    assert_eq!(hosts[witness].owned, set(&[2]));
}
