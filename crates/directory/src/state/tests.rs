//! What commands mean, and how the machine numbers and remembers them.

use bytes::Bytes;
use fom::{Limits, Module, ResignAction};
use handles::{FederateHandle, FederationId, NodeId, ShardId};

use super::{Batch, Cursor, Feed, Input, Machine, Operation, Standing, World};
use crate::vocabulary::{Command, Event, Outcome, Refusal, Registration};

const CITY: FederationId = FederationId(1);
const EAST: NodeId = NodeId(1);
const WEST: NodeId = NodeId(2);
const DONE: Result<Outcome, Refusal> = Ok(Outcome::Done);

/// Two nodes and one federation. `events` holds what the latest operation caused.
struct Story {
    machine: Machine,
    events: Vec<Event>,
}

impl Story {
    fn new() -> Self {
        let mut story = Self { machine: Machine::default(), events: Vec::new() };
        story.machine.apply(register(11, "east", 1));
        story.machine.apply(register(12, "west", 1));
        assert_eq!(story.run(EAST, create("city")), DONE);
        story
    }

    fn perform(&mut self, node: NodeId, operation: Operation) -> Result<Outcome, Refusal> {
        let first = self.machine.next_number(node).unwrap();
        let before = Cursor { index: self.machine.index, answered: first };
        let batch = Batch { first, operations: vec![operation], seen: Cursor::default() };
        self.machine.apply(Input::Batch(node, batch));
        // Every story also runs through a snapshot at each step.
        self.machine = postcard::from_bytes(&postcard::to_stdvec(&self.machine).unwrap()).unwrap();
        let Feed::Steps(mut steps) = self.machine.feed(node, before) else { panic!("no feed") };
        assert_eq!(steps.len(), 1, "an answer comes with its events");
        self.events = std::mem::take(&mut steps[0].events);
        steps[0].results.remove(0)
    }

    fn run(&mut self, node: NodeId, command: Command) -> Result<Outcome, Refusal> {
        self.perform(node, encode(&command))
    }

    fn undo_last(&mut self, node: NodeId) {
        let last = self.machine.next_number(node).unwrap() - 1;
        assert_eq!(self.perform(node, Operation::Undo(last)), DONE);
    }

    fn join(&mut self, node: NodeId, name: &str) -> FederateHandle {
        match self.run(node, join(node, name, Vec::new())) {
            Ok(Outcome::Joined { federate, .. }) => federate,
            other => panic!("{other:?}"),
        }
    }

    /// What `EAST` is told when `WEST` is declared gone.
    fn lose_west(&mut self) -> Vec<Event> {
        let answered = self.machine.next_number(EAST).unwrap();
        let before = Cursor { index: self.machine.index, answered };
        self.machine.apply(Input::Gone(WEST));
        let Feed::Steps(mut steps) = self.machine.feed(EAST, before) else { panic!("no feed") };
        steps.remove(0).events
    }
}

fn encode(command: &Command) -> Operation {
    Operation::Command(postcard::to_stdvec(command).unwrap().into())
}

fn register(token: u64, site: &str, port: u16) -> Input {
    let link = ([10, 0, 0, 1], port).into();
    let registration = Registration { name: "node".into(), link, http: link, shards: 2 };
    Input::Register { token, registration, site: site.into() }
}

fn create(name: &str) -> Command {
    Command::CreateFederation {
        name: name.into(),
        modules: vec![],
        time_implementation: "t".into(),
    }
}

fn destroy() -> Command {
    Command::DestroyFederation { name: "city".into() }
}

fn join(node: NodeId, name: &str, modules: Vec<Module>) -> Command {
    let (name, shard) = (Some(name.into()), ShardId::new(node, 0));
    Command::Join { federation: "city".into(), name, federate_type: "t".into(), modules, shard }
}

fn tanks(transportation: &str) -> Vec<Module> {
    let text = format!("(FED (objects (class Tank (attribute Fuel {transportation} receive))))");
    vec![Module::parse("tanks.fed", text.as_bytes(), &Limits::default()).unwrap()]
}

fn strings(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

fn resign(federate: FederateHandle, keep: &[&str]) -> Command {
    Command::Resign { federation: CITY, federate, keep_names: strings(keep) }
}

fn reserve(federate: FederateHandle, names: &[&str]) -> Command {
    Command::ReserveNames { federation: CITY, federate, names: strings(names) }
}

fn point(federate: FederateHandle, members: Option<Vec<FederateHandle>>) -> Command {
    let tag = Bytes::from_static(b"tag");
    Command::RegisterPoint { federation: CITY, federate, label: "go".into(), tag, members }
}

fn achieve(federate: FederateHandle, success: bool, mark: u64) -> Command {
    Command::AchievePoint { federation: CITY, federate, label: "go".into(), success, mark }
}

fn announced(to: &[FederateHandle]) -> Event {
    let tag = Bytes::from_static(b"tag");
    Event::PointAnnounced { federation: CITY, label: "go".into(), tag, to: to.into() }
}

fn synchronized(
    members: &[FederateHandle],
    failed: &[FederateHandle],
    marks: &[(NodeId, u64)],
) -> Event {
    Event::PointSynchronized {
        federation: CITY,
        label: "go".into(),
        members: members.into(),
        failed: failed.into(),
        marks: marks.iter().map(|&(node, mark)| (ShardId::new(node, 0), mark)).collect(),
    }
}

#[test]
fn a_federation_lives_until_it_is_empty_and_its_id_is_not_reused() {
    let mut story = Story::new();
    assert_eq!(story.run(WEST, create("city")), Err(Refusal::FederationExists));
    let tower = story.join(WEST, "tower");
    assert_eq!(story.run(EAST, join(EAST, "tower", vec![])), Err(Refusal::FederateNameInUse));
    assert_eq!(story.run(EAST, destroy()), Err(Refusal::FederatesJoined));

    assert_eq!(story.run(WEST, resign(tower, &[])), DONE);
    assert_eq!(story.run(WEST, resign(tower, &[])), Err(Refusal::NotJoined));
    assert_eq!(story.run(EAST, destroy()), DONE);
    assert_eq!(story.run(EAST, destroy()), Err(Refusal::NoSuchFederation));

    assert_eq!(story.run(EAST, create("city")), DONE);
    assert!(matches!(story.events[..], [Event::FederationCreated { id: FederationId(2), .. }]));
}

#[test]
fn a_joiner_extends_the_model_once_and_a_conflict_changes_nothing() {
    let mut story = Story::new();
    story.run(EAST, join(EAST, "a", tanks("reliable"))).unwrap();
    let [Event::FomExtended { fom, .. }, Event::ShardHosts { .. }, Event::Joined { .. }] =
        &story.events[..]
    else {
        panic!("{:?}", story.events)
    };
    assert!(fom.find_object_class("Tank").is_some());

    let refused = story.run(EAST, join(EAST, "b", tanks("best_effort")));
    assert!(matches!(refused, Err(Refusal::Fom(_))) && story.events.is_empty());

    story.run(EAST, join(EAST, "b", tanks("reliable"))).unwrap();
    assert!(matches!(story.events[..], [Event::Joined { .. }]));
}

#[test]
fn names_are_reserved_all_or_nothing_and_freed_on_resign_unless_kept() {
    let mut story = Story::new();
    let (a, b) = (story.join(WEST, "a"), story.join(EAST, "b"));
    assert_eq!(story.run(WEST, reserve(a, &["x", "y", "z"])), DONE);
    assert_eq!(story.run(EAST, reserve(b, &["w", "x"])), Err(Refusal::NameTaken));
    assert_eq!(story.run(EAST, reserve(b, &["w"])), DONE);

    story.run(WEST, resign(a, &["y", "z"])).unwrap();
    assert_eq!(story.run(EAST, reserve(b, &["x"])), DONE);
    assert_eq!(story.run(EAST, reserve(b, &["y"])), Err(Refusal::NameTaken));

    story.run(EAST, Command::ReleaseNames { federation: CITY, names: strings(&["y"]) }).unwrap();
    assert_eq!(story.run(EAST, reserve(b, &["y"])), DONE);
    story.lose_west();
    assert_eq!(story.run(EAST, reserve(b, &["z"])), DONE);
}

#[test]
fn a_point_for_everyone_waits_for_a_later_joiner() {
    let mut story = Story::new();
    let (a, b) = (story.join(EAST, "a"), story.join(EAST, "b"));
    assert_eq!(story.run(EAST, achieve(a, true, 0)), Err(Refusal::NotAnnounced));
    story.run(EAST, point(a, None)).unwrap();
    assert_eq!(story.events, [announced(&[a, b])]);
    assert_eq!(story.run(EAST, point(b, None)), Err(Refusal::LabelNotUnique));
    let c = story.join(WEST, "c");
    assert_eq!(story.events.last(), Some(&announced(&[c])));

    story.run(EAST, achieve(a, true, 9)).unwrap();
    story.run(EAST, achieve(b, false, 7)).unwrap();
    assert_eq!(story.events, []);
    story.run(WEST, achieve(c, true, 3)).unwrap();

    assert_eq!(story.events, [synchronized(&[a, b, c], &[b], &[(EAST, 9), (WEST, 3)])]);
}

#[test]
fn a_point_for_some_is_completed_by_a_resignation() {
    let mut story = Story::new();
    let (a, b) = (story.join(EAST, "a"), story.join(WEST, "b"));
    let stranger = Some(vec![FederateHandle(99)]);
    assert_eq!(story.run(EAST, point(a, stranger)), Err(Refusal::MemberNotJoined));
    story.run(EAST, point(a, Some(vec![a, b]))).unwrap();
    let c = story.join(EAST, "c");
    assert_eq!(story.run(EAST, achieve(c, true, 0)), Err(Refusal::NotAnnounced));
    story.run(EAST, achieve(a, true, 1)).unwrap();

    story.run(WEST, resign(b, &[])).unwrap();

    assert_eq!(story.events.last(), Some(&synchronized(&[a], &[], &[(EAST, 1)])));
}

#[test]
fn a_lost_node_resigns_its_federates_and_leaves_no_mark_to_wait_for() {
    let mut story = Story::new();
    let (a, b, _) = (story.join(EAST, "a"), story.join(WEST, "b"), story.join(WEST, "c"));
    let action = ResignAction::NoAction;
    story.run(WEST, Command::SetResignDirective { federation: CITY, federate: b, action }).unwrap();
    story.run(EAST, point(a, None)).unwrap();
    story.run(EAST, achieve(a, true, 1)).unwrap();
    story.run(WEST, achieve(b, true, 2)).unwrap();

    let events = story.lose_west();

    let Event::Resigned { federate, lost: true, .. } = &events[0] else { panic!("{events:?}") };
    assert_eq!((federate.handle, federate.resign_action), (b, action));
    assert_eq!(events[2..], [synchronized(&[a], &[], &[(EAST, 1)]), Event::NodeGone(WEST)]);
    assert!(matches!(story.machine.feed(WEST, Cursor::default()), Feed::Gone));
    story.join(EAST, "b");
}

#[test]
fn every_command_that_may_expire_can_be_undone() {
    let mut story = Story::new();
    story.run(EAST, create("town")).unwrap();
    story.undo_last(EAST);
    assert_eq!(story.run(EAST, create("town")), DONE);

    story.join(EAST, "a");
    story.undo_last(EAST);
    let a = story.join(EAST, "a");

    for command in [reserve(a, &["x"]), point(a, None)] {
        story.run(EAST, command.clone()).unwrap();
        story.undo_last(EAST);
        assert_eq!(story.run(EAST, command), DONE);
    }

    story.run(EAST, resign(a, &[])).unwrap();
    story.run(EAST, destroy()).unwrap();
    story.undo_last(EAST);
    assert_eq!(story.run(EAST, create("city")), Err(Refusal::FederationExists));
}

#[test]
fn a_new_process_replaces_the_old_at_its_address_and_is_not_replaced_back() {
    let mut machine = Story::new().machine;
    for token in [13, 13, 11] {
        machine.apply(register(token, "east", 1));
    }
    assert_eq!(machine.world.nodes.keys().collect::<Vec<_>>(), [&WEST, &NodeId(3)]);
    assert!(matches!(machine.standing(11), Standing::Retired));
}

#[test]
fn events_are_kept_until_every_node_has_seen_them() {
    let mut machine = Story::new().machine;
    let (start, seen) = (Cursor { index: 2, answered: 0 }, Cursor { index: 3, answered: 1 });
    let size = |machine: &Machine| super::encoded_size(machine);
    let acknowledge = |node| Input::Batch(node, Batch { first: 0, operations: vec![], seen });

    machine.apply(acknowledge(EAST));
    assert!(matches!(machine.feed(WEST, start), Feed::Steps(steps) if steps.len() == 1));
    let before = size(&machine);
    machine.apply(acknowledge(WEST));

    assert!(size(&machine) < before * 2 / 3, "the second copy of the model is dropped");
}

#[test]
fn a_new_node_is_told_of_all_that_were_gone_before_it() {
    let mut machine = Story::new().machine;
    (3..=6).for_each(|node| machine.apply(register(10 + node, "east", node as u16)));
    [1, 3, 4, 6].into_iter().for_each(|node| machine.apply(Input::Gone(NodeId(node))));
    machine.apply(register(17, "east", 7));

    let mut told = machine.welcome(NodeId(7)).1;
    told.retain(|event| matches!(event, Event::NodesGone(_)));
    let runs = [(1, 1), (3, 4), (6, 6)];
    assert_eq!(told, runs.map(|(first, last)| Event::NodesGone(NodeId(first)..=NodeId(last))));
}

/// Runs a command on the world alone, since a snapshot at each step of a flood would take too long.
fn execute(world: &mut World, command: Command) {
    world.execute(command, &mut Vec::new()).unwrap();
}

#[track_caller]
fn assert_refused(world: &mut World, command: Command, limit: &str) {
    let (before, mut events) = (super::encoded_size(world), Vec::new());
    let refusal = world.execute(command, &mut events).err().expect(limit).to_string();
    assert!(refusal.contains(&format!("limit of {limit}")), "{refusal}");
    assert_eq!((super::encoded_size(world), events), (before, vec![]));
}

#[test]
fn a_federate_past_the_limit_is_refused() {
    let world = &mut Story::new().machine.world;
    // A command would compare each name with all before it.
    let city = world.federations.get_mut(&CITY).unwrap();
    for number in 1..65_536 {
        city.join(number.to_string(), String::new(), ShardId::new(EAST, 0), &mut Vec::new());
    }
    execute(world, join(EAST, "last", vec![]));
    assert_refused(world, join(EAST, "one more", vec![]), "65536 federates");
}

#[test]
fn a_point_past_the_limit_is_refused() {
    let mut story = Story::new();
    let (federate, world) = (story.join(EAST, "a"), &mut story.machine.world);
    for label in (0..65_536).map(|number| number.to_string()) {
        let (tag, members) = (Bytes::new(), None);
        execute(world, Command::RegisterPoint { federation: CITY, federate, label, tag, members });
    }
    assert_refused(world, point(federate, None), "65536 pending synchronization points");
}

#[test]
fn a_name_past_the_limit_is_refused() {
    let mut story = Story::new();
    let (federate, world) = (story.join(EAST, "a"), &mut story.machine.world);
    (0..1000).for_each(|number| execute(world, reserve(federate, &[&number.to_string()])));
    assert_refused(world, reserve(federate, &["one more"]), "1000 reserved names");
}

#[test]
fn a_byte_of_points_past_the_limit_is_refused_until_one_is_over() {
    let mut story = Story::new();
    let (federate, tag) = (story.join(EAST, "a"), Bytes::from(vec![0; (16 << 20) - 2]));
    let register = |label: &str, tag: &Bytes| {
        let (label, tag) = (label.into(), tag.clone());
        Command::RegisterPoint { federation: CITY, federate, label, tag, members: None }
    };
    assert_eq!(story.run(EAST, register("go", &tag)), DONE);
    let world = &mut story.machine.world;
    execute(world, register("on", &tag));
    assert_refused(world, register("!", &Bytes::new()), "33554432 bytes of pending");
    execute(world, achieve(federate, true, 0));
    execute(world, register("up", &tag));
}

#[test]
fn a_byte_of_names_past_the_limit_is_refused_until_one_is_free() {
    let mut story = Story::new();
    let ([a, b], long) = (["a", "b"].map(|name| story.join(EAST, name)), "x".repeat(999_999));
    assert_eq!(story.run(EAST, reserve(a, &[&long, "y"])), DONE);
    let world = &mut story.machine.world;
    assert_refused(world, reserve(b, &["z"]), "1000000 bytes of reserved names");
    execute(world, Command::Resign { federation: CITY, federate: a, keep_names: vec!["y".into()] });
    execute(world, reserve(b, &[&long]));
    assert_refused(world, reserve(b, &["z"]), "1000000 bytes of reserved names");
}

#[test]
fn a_byte_of_models_past_the_limit_is_refused() {
    let world = &mut Story::new().machine.world;
    let held =
        |world: &World| world.federations.values().map(|it| it.charter.fom_bytes).sum::<usize>();
    // A module's name is kept in its model, which makes it the cheapest padding.
    let padded = |name: &str, bytes: usize| {
        let module = Module::parse(&"x".repeat(bytes), b"(FED)", &Limits::default()).unwrap();
        let (name, time_implementation) = (name.into(), "t".into());
        Command::CreateFederation { name, modules: vec![module], time_implementation }
    };
    let before = held(world);
    execute(world, padded("half", 24 << 20));
    let overhead = held(world) - before - (24 << 20);
    let room = (48 << 20) - held(world) - overhead;

    let limit = "50331648 bytes of object models";
    assert_refused(world, padded("rest", room + 1), limit);
    execute(world, padded("rest", room));
    assert_refused(world, join(EAST, "a", tanks("reliable")), limit);
}

#[test]
fn a_node_that_is_welcomed_late_is_still_told_of_each_step_since_it_joined() {
    let mut machine = Machine::default();
    machine.apply(register(11, "east", 1));
    machine.apply(register(12, "west", 1));
    machine.apply(Input::Gone(EAST));

    let (index, events) = machine.welcome(WEST);
    assert_eq!(events.len(), 2, "{events:?}");
    let Feed::Steps(steps) = machine.feed(WEST, Cursor { index, answered: 0 }) else { panic!() };
    assert_eq!(steps[0].events, [Event::NodeGone(EAST)]);
}
