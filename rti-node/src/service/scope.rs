//! Who knows an object, and which of its attributes each is to reflect.
//!
//! The answer is kept in the object's watchers, so an update needs no search. It is worked out
//! again whenever the object's parts, or a subscription near them, change.

use fabric::Kind;
use fedpro::Callback;
use handles::{ObjectClassHandle, ObjectInstanceHandle};
use interest::IdSet;
use smallvec::SmallVec;

use super::{advisory, pace, provide, retained};
use crate::outside::Outside;
use crate::state::Execution;
use crate::state::federate::Federate;
use crate::state::form::Watcher;
use crate::state::model::attribute_handles;
use crate::state::objects::ObjectKey;
use crate::state::subscriptions::Key;

/// Subscriptions that overlap an object, each with the attributes for which it does, by seat.
type Hits = SmallVec<[(Key, IdSet); 8]>;

/// Brings discovery, scope and update advice for one object up to date.
pub fn review(execution: &mut Execution, outside: &mut Outside, key: ObjectKey) {
    let (hits, auto_provides) = (hits(execution, key), execution.auto_provides());
    pace::review(execution, outside, key, hits.iter().any(|(hit, _)| hit.interval != 0));
    let Execution { objects, federates, subscriptions, model, .. } = execution;
    let (handle, registrar) = (objects[key].handle, objects[key].registrar);
    if objects[key].is_forgotten {
        objects.edit(key).is_forgotten = false;
    }
    for at in 0..objects[key].watchers.len() {
        let watcher = &objects[key].watchers[at];
        let own = &hits[hits.partition_point(|(hit, _)| hit.seat < watcher.seat)..];
        let own = own.iter().take_while(|(hit, _)| hit.seat == watcher.seat);
        let scope = union(own.filter(|(hit, _)| hit.class == watcher.class));
        if scope != watcher.scope {
            advise(outside, &federates[watcher.seat], handle, &watcher.scope, &scope);
            objects.edit(key).watchers[at].scope = scope;
        }
    }
    let lineage = &model.class(Kind::Objects, objects[key].class).lineage;
    let mut discovered = SmallVec::<[_; 4]>::new();
    let is_doomed = objects[key].is_doomed();
    for own in hits.chunk_by(|a, b| a.0.seat == b.0.seat).filter(|_| !is_doomed) {
        let seat = own[0].0.seat;
        let Err(at) = objects[key].watcher_position(seat) else { continue };
        let Some((closest, _)) = own.iter().find(|(hit, _)| subscriptions.is_closest(hit, lineage))
        else {
            continue;
        };
        let (class, federate) = (closest.class, &federates[seat]);
        let scope = union(own.iter().filter(|(hit, _)| hit.class == class));
        let discovery = Callback::DiscoverObjectInstance {
            object_instance: handle,
            object_class: ObjectClassHandle(class),
            object_instance_name: objects.full_name(key),
            producing_federate: registrar,
        };
        outside.counters.discoveries += 1;
        outside.sessions[federate.session].tally.discovered += 1;
        outside.sessions.callback(federate.session, &discovery);
        advise(outside, federate, handle, &IdSet::new(), &scope);
        discovered.extend(auto_provides.then(|| (federate.handle, scope.clone())));
        if let Some(extra) = &mut objects[key].extra {
            extra.introduce(seat);
            execution.trade.unreviewed.extend((!extra.postings.is_empty()).then_some(handle));
        }
        objects.edit(key).watchers.insert(at, Watcher::new(seat, class, scope));
    }
    retained::give(execution, outside, key, &[]);
    advisory::review_updates(execution, outside, key);
    for (asker, attributes) in discovered {
        provide::ask_owners(execution, outside, key, asker, attributes, &[], None);
    }
}

/// Lets go of a stub that nothing here needs any more.
pub fn release_if_unused(execution: &mut Execution, key: ObjectKey) {
    let object = &execution.objects[key];
    let is_needed = !object.parts.is_empty()
        || !object.watchers.is_empty()
        || !object.told.is_empty()
        || object.holds_name
        || object.is_counted
        || object.extra.as_ref().is_some_and(|extra| extra.is_kept)
        || execution.trade.desk.has(object.handle);
    if !is_needed || (object.is_doomed() && object.watchers.is_empty()) {
        execution.objects.remove(key);
    }
}

fn hits(execution: &Execution, key: ObjectKey) -> Hits {
    let Execution { objects, subscriptions, model, .. } = execution;
    let (object, mut hits) = (&objects[key], Hits::new());
    let lineage = &model.class(Kind::Objects, object.class).lineage;
    for part in &object.parts {
        let owner = part.local().map(|local| local.seat);
        for region in objects.regions(object, part) {
            subscriptions.search(Kind::Objects, lineage, &region, |found| {
                if Some(found.key.seat) != owner && found.members.intersects(&part.attributes) {
                    hits.push((found.key, found.members.intersection(&part.attributes)));
                }
            });
        }
    }
    hits.sort_unstable_by_key(|(key, _)| key.seat);
    hits
}

fn union<'a>(hits: impl Iterator<Item = &'a (Key, IdSet)>) -> IdSet {
    hits.fold(IdSet::new(), |all, (_, attributes)| all.union(attributes))
}

fn advise(
    outside: &mut Outside,
    federate: &Federate,
    object_instance: ObjectInstanceHandle,
    before: &IdSet,
    after: &IdSet,
) {
    let (left, entered) = (before.difference(after), after.difference(before));
    if !left.is_empty() {
        outside.sessions.release_newest(federate.session, object_instance);
    }
    if !federate.switches.attribute_scope_advisory {
        return;
    }
    if !left.is_empty() {
        let attributes = attribute_handles(&left);
        let advice = Callback::AttributesOutOfScope { object_instance, attributes };
        outside.sessions.callback(federate.session, &advice);
    }
    if !entered.is_empty() {
        let attributes = attribute_handles(&entered);
        let advice = Callback::AttributesInScope { object_instance, attributes };
        outside.sessions.callback(federate.session, &advice);
    }
}
