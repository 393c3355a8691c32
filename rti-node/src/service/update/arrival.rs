//! An update from another shard: held if it is early, dropped if it is stale, and else reflected.

use fabric::{Reliability, Route};
use fedpro::Values;
use handles::ObjectInstanceHandle;
use interest::IdSet;

use super::reflection::{Attributes, Update, reflect};
use crate::outside::Outside;
use crate::outside::record::{Head, Record};
use crate::service::{Arrived, conveyed_regions, scope};
use crate::state::Execution;
use crate::state::federate::Seat;
use crate::state::form::Watcher;

/// Reflects an update from another shard. A reliable one comes in order with its object's
/// descriptions. A best-effort one may not, and is then judged by the regions that it carries.
pub fn handle_update(
    execution: &mut Execution,
    outside: &mut Outside,
    arrived: &Arrived,
    route: Route,
    record: &Record,
) -> Option<()> {
    let (Route::Matching { subject, .. }, &Head::Update { producer, version, stamp, epoch, time }) =
        (route, &record.head)
    else {
        return None;
    };
    let (handle, values) = (ObjectInstanceHandle(subject), Values::parse(record.payload).ok()?);
    let (key, reliability) = (execution.objects.find(handle), arrived.reliability);
    if let Some(key) = key.filter(|&key| execution.objects[key].is_forgotten) {
        scope::review(execution, outside, key);
    }
    let mut overlapping = None;
    if reliability == Reliability::BestEffort {
        let object = key.map(|key| &execution.objects[key]);
        let described = object.and_then(|object| {
            let part = object.parts.iter().find(|part| part.is_from(arrived.origin))?;
            Some((object.described_version(part), part.remote()?.epoch))
        });
        let lead = described.map_or(1, |(described, _)| version.wrapping_sub(described) as i32);
        if lead != 0 {
            let hits = overlapping.insert(execution.subscriptions.overlapping(route));
            let is_in_scope = |(seat, class, wanted): &(Seat, u32, IdSet)| {
                let watcher = object.and_then(|object| object.watcher(*seat));
                watcher.is_some_and(|it| it.class != *class || wanted.is_subset(&it.scope))
            };
            let is_unknown = described.is_none_or(|(_, described)| described < epoch);
            if lead > 0 && !hits.iter().all(|hit| is_in_scope(hit) && !is_unknown) {
                execution.early.keep(
                    outside.now,
                    handle,
                    arrived.origin,
                    [arrived.route, arrived.body],
                );
                return Some(());
            }
        }
    }
    let Some(key) = key else { return Some(()) };
    let (mut values, mut buffer) = (values, Vec::new());
    let order = (reliability == Reliability::BestEffort).then_some(stamp);
    let (object, mut attributes, mut is_whole) =
        (&mut execution.objects[key], Attributes::new(), true);
    for (attribute, _) in values.iter() {
        match object.admit(arrived.origin, attribute, order) {
            true => attributes.push(attribute),
            false => is_whole = false,
        }
    }
    if !is_whole {
        values = Values::build(&mut buffer, values.iter().filter(|it| attributes.contains(&it.0)));
    }
    let update = Update {
        key,
        values,
        attributes: &attributes,
        tag: record.tag,
        producer,
        reliability,
        time,
    };
    let overlaps = |watcher: &Watcher, attribute: u32| {
        let is_hit = |(seat, class, wanted): &(Seat, u32, IdSet)| {
            (*seat, *class) == (watcher.seat, watcher.class) && wanted.contains(attribute)
        };
        overlapping.as_ref().is_none_or(|hits: &Vec<_>| hits.iter().any(is_hit))
    };
    let wants = |watcher: &Watcher, it: u32| watcher.scope.contains(it) && overlaps(watcher, it);
    let firsts = reflect(execution, outside, &update, || conveyed_regions(arrived.route), wants);
    execution.objects.mark_reflected(key, &firsts);
    Some(())
}

/// Tries the updates again that waited for a description of `object`.
pub fn retry_early(execution: &mut Execution, outside: &mut Outside, object: ObjectInstanceHandle) {
    for waiting in execution.early.take(outside.now, object) {
        let (route, body) = (&waiting.route[..], &waiting.body[..]);
        let arrived =
            Arrived { origin: waiting.origin, reliability: Reliability::BestEffort, route, body };
        if let (Some((_, route)), Some(record)) = (Route::parse(route), Record::parse(body)) {
            handle_update(execution, outside, &arrived, route, &record);
        }
    }
}
