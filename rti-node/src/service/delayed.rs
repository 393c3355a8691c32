//! The `delaySubscriptionEvaluation` switch: who gets a message in timestamp order is decided when
//! it is due, so the result does not depend on how long it travelled.
//!
//! Every host then wants everything, and queues each such message, as its route and record, for all
//! its constrained federates.

use fabric::wire::{Reader, put_slice};
use fabric::{Clause, Interest, Kind, Reliability, Route, Topic, Want};
use fedpro::{Callback, OrderType, Receive, Reflect, Values};
use handles::{FederateHandle, InteractionClassHandle, ObjectInstanceHandle};
use interest::{IdSet, Region};

use super::{conveyed_regions, stamping, standard_transportation};
use crate::outside::Outside;
use crate::outside::mail::{Letter, Stamp};
use crate::outside::record::{Head, Record};
use crate::outside::session::Session;
use crate::outside::sessions::Sessions;
use crate::outside::tally::Flow;
use crate::state::Execution;
use crate::state::federate::Seat;
use crate::state::subscriptions::WHOLE_CLASS;

/// Starts a letter that has not been evaluated. No callback starts so.
const UNEVALUATED: u8 = 0;
/// The handle of both root classes.
const ROOT: u32 = 1;

#[inline]
fn applies(execution: &Execution, time: Option<Stamp>) -> bool {
    time.is_some_and(|stamp| stamp.retraction.is_some())
        && execution.model.fom.switches().delay_subscription_evaluation
}

/// Whether [`queue`] has taken a message with this time for `session`.
#[inline]
pub fn is_for_later(execution: &Execution, session: &Session, time: Option<Stamp>) -> bool {
    applies(execution, time) && session.mail.is_constrained
}

/// Makes a host want all that the model has. The interest is passive, so it causes no advice.
pub fn review_interest(execution: &mut Execution, outside: &mut Outside) {
    let Execution { id, model, presence_key, delay_keys, .. } = execution;
    if presence_key.is_none() || !model.fom.switches().delay_subscription_evaluation {
        return;
    }
    let classes = model.class(Kind::Objects, ROOT).family.iter();
    let attributes =
        classes.fold(IdSet::new(), |all, &it| all.union(&model.class(Kind::Objects, it).members));
    let all = [
        (Kind::Objects, attributes),
        (Kind::Interactions, IdSet::from_iter([WHOLE_CLASS])),
        (Kind::Directed, IdSet::from_iter([ROOT])),
    ];
    delay_keys.resize_with(all.len(), || outside.peers.new_key());
    for (&key, (kind, members)) in delay_keys.iter().zip(all) {
        let want = Want { members, passive: true, interval: 0 };
        let (topic, region) = (Topic::Class { kind, class: ROOT, want }, Region::everything());
        outside.peers.port.set_interest(key, Some(Interest { federation: *id, topic, region }));
    }
}

/// Queues a record for the constrained federates, if it is a message to which the switch applies.
pub fn queue(execution: &Execution, sessions: &mut Sessions, route: &[u8], record: &Record) {
    let Some((producer, stamp)) = sender(&record.head) else { return };
    let Some(retraction) = stamp.retraction.filter(|_| applies(execution, Some(stamp))) else {
        return;
    };
    let mut envelope = vec![UNEVALUATED];
    put_slice(&mut envelope, route);
    envelope.extend(record.to_bytes());
    let letter = Letter { envelope, about: None, is_removal: false };
    for (_, federate) in execution.federates.iter().filter(|(_, it)| it.handle != producer) {
        if sessions[federate.session].mail.is_constrained {
            sessions.enqueue(federate.session, (stamp.time, retraction), letter.clone());
        }
    }
}

#[inline]
fn sender(head: &Head) -> Option<(FederateHandle, Stamp)> {
    match *head {
        Head::Update { producer, time, .. }
        | Head::Interaction { producer, time }
        | Head::Directed { producer, time, .. } => Some((producer, time?)),
        _ => None,
    }
}

/// What the federate at `seat` is to get of a letter that is due.
pub fn evaluate(
    execution: &mut Execution,
    outside: &mut Outside,
    seat: Seat,
    letter: Letter,
) -> Option<Letter> {
    let Some(rest) = letter.envelope.strip_prefix(&[UNEVALUATED]) else { return Some(letter) };
    let mut rest = Reader(rest);
    let (route, record) = (rest.slice()?, Record::parse(rest.0)?);
    let (flow, class, callback) = callback(execution, seat, route, &record)?;
    match flow {
        Flow::ReflectionsReceived => outside.counters.reflections += 1,
        _ => outside.counters.receptions += 1,
    }
    let tally = &mut outside.sessions[execution.federates[seat].session].tally;
    tally.count(flow, class, Reliability::Reliable);
    let mut envelope = Vec::new();
    callback.encode(&mut envelope);
    Some(Letter { envelope, ..letter })
}

fn callback(
    execution: &mut Execution,
    seat: Seat,
    route_bytes: &[u8],
    record: &Record,
) -> Option<(Flow, u32, Callback)> {
    let Execution { model, objects, subscriptions, federates, .. } = &*execution;
    let (_, route @ Route::Matching { subject, .. }) = Route::parse(route_bytes)? else {
        return None;
    };
    let (object, (producer, stamp)) = (ObjectInstanceHandle(subject), sender(&record.head)?);
    let conveys = federates[seat].switches.convey_region_designator_sets;
    let regions = conveyed_regions(route_bytes).filter(|_| conveys);
    let (regions, tag) = (regions.as_deref(), record.tag);
    let transportation = standard_transportation(Reliability::Reliable);
    let (all, mut buffer) = (Values::parse(record.payload).ok()?, Vec::new());
    let known = objects.find(object).and_then(|key| Some((key, objects[key].watcher(seat)?)));
    let (flow, class) = match record.head {
        Head::Update { .. } => {
            let (key, watcher) = known?;
            let hits = subscriptions.overlapping(route).into_iter();
            let own = hits.filter(|hit| (hit.0, hit.1) == (seat, watcher.class));
            let wanted = own.map(|hit| hit.2).reduce(|all, more| all.union(&more))?;
            let values = Values::build(&mut buffer, all.iter().filter(|it| wanted.contains(it.0)));
            let reflect = Reflect { object, values, tag, transportation, producer, regions };
            let reflection = stamping::reflection(&reflect, stamp, OrderType::Timestamp);
            let (class, at) = (watcher.class, objects[key].watcher_position(seat).ok()?);
            execution.objects.mark_reflected(key, &IdSet::from_iter([at as u32]));
            return Some((Flow::ReflectionsReceived, class, reflection));
        }
        Head::Directed { class, .. } => {
            let (key, watcher) = known?;
            model.find(Kind::Interactions, class)?;
            (Flow::DirectedReceived, execution.directed_class(key, watcher, class)?)
        }
        _ => (Flow::InteractionsReceived, subscribed_class(execution, seat, route)?),
    };
    let parameters = &model.class(Kind::Interactions, class).members;
    let values = Values::build(&mut buffer, all.iter().filter(|it| parameters.contains(it.0)));
    let handle = InteractionClassHandle(class);
    let receive = Receive { class: handle, values, tag, transportation, producer, regions };
    let target = known.map(|_| object);
    Some((flow, class, stamping::reception(&receive, target, stamp, OrderType::Timestamp)))
}

/// The class as which the federate at `seat` receives an interaction on `route`.
fn subscribed_class(execution: &Execution, seat: Seat, route: Route) -> Option<u32> {
    let Route::Matching { classes, clauses, .. } = route else { return None };
    let (subscriptions, lineage, mut class) =
        (&execution.subscriptions, Vec::from_iter(classes), None);
    for region in Clause::read_all(clauses).flat_map(Clause::regions) {
        subscriptions.search(Kind::Interactions, &lineage, &region, |found| {
            if found.key.seat == seat && subscriptions.is_closest(&found.key, &lineage) {
                class = Some(found.key.class);
            }
        });
    }
    class
}
