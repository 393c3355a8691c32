//! The life of an object instance: registering it, and removing it.

use fabric::{Kind, Reliability};
use fedpro::{AttributeSetRegionSetPair, Callback, OrderType};
use handles::{FederateHandle, ObjectClassHandle, ObjectInstanceHandle};
use interest::IdSet;
use smallvec::SmallVec;

use super::{Caller, backup, describe, names, region, stamping};
use crate::fault::{Outcome, fault, require};
use crate::outside::Outside;
use crate::outside::mail::Stamp;
use crate::outside::record::{Head, Record};
use crate::state::Execution;
use crate::state::bindings::{Bindings, RegionNumbers};
use crate::state::extra::Extra;
use crate::state::federate::{Federate, Seat};
use crate::state::form::{Form, Watcher};
use crate::state::objects::ObjectKey;

/// Every form of `registerObjectInstance`.
pub fn register(
    mut caller: Caller,
    class: ObjectClassHandle,
    pairs: &[AttributeSetRegionSetPair],
    name: Option<String>,
) -> Outcome<ObjectInstanceHandle> {
    let pairs = region::check_pairs(&mut caller, class, pairs, true)?;
    let Caller { execution, outside, seat } = caller;
    let Execution { model, federates, objects, .. } = execution;
    let federate = &mut federates[seat];
    let published = federate.publications.attributes.get(&class.0).cloned().ok_or_else(|| {
        let class = model.class_name(Kind::Objects, class.0);
        fault!(ObjectClassNotPublished, "this federate does not publish {class}")
    })?;
    let mut bindings = Bindings::default();
    bindings.add(published.clone(), RegionNumbers::new());
    for (attributes, regions) in &pairs {
        if let Some(stray) = attributes.difference(&published).iter().next() {
            let name = model.attribute_name(stray);
            return Err(fault!(AttributeNotPublished, "this federate does not publish {name}"));
        }
        bindings.edit(attributes, |own| own.extend_from_slice(regions));
    }
    let limit = outside.limits.max_objects;
    require!(
        objects.len() < limit,
        RTIinternalError,
        "this shard has {limit} objects, the --max-objects limit"
    );
    let counter = outside.last_object.checked_add(1);
    let counter = counter.ok_or_else(|| {
        fault!(RTIinternalError, "this shard has given out all its handles: restart the node")
    })?;
    if let Some(name) = &name {
        names::take_for_object(objects, federate, name)?;
    }
    outside.last_object = counter;
    outside.sessions[federate.session].tally.registered += 1;
    let handle = ObjectInstanceHandle::new(outside.peers.me(), counter);
    let mut form = Form::new(class.0, handle.shard(), federate.handle);
    let best_effort = federate.publications.best_effort.get(&class.0);
    form.best_effort =
        best_effort.unwrap_or(&model.class(Kind::Objects, class.0).best_effort).clone();
    form.watchers.push(Watcher::new(seat, class.0, IdSet::new()));
    let key = objects.insert(handle, name.as_deref(), form);
    if let Some(ordered) = federate.publications.ordered.get(&class.0) {
        objects[key].extra().ordered = Some(ordered.clone());
    }
    objects.set_counted(key, true);
    describe::change(execution, outside, key, |it| bindings.install(it, key, seat));
    backup::review(execution, outside, key);
    Ok(handle)
}

/// Removes an object here, and at every peer that this shard has told of it.
pub fn remove(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    producer: FederateHandle,
    tag: &[u8],
) {
    remove_at(execution, outside, key, producer, tag, None);
}

/// The same with a time. A constrained federate knows the object until it has come that far.
pub fn remove_at(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    producer: FederateHandle,
    tag: &[u8],
    time: Option<Stamp>,
) {
    let Execution { id, objects, federates, trade, early, .. } = execution;
    if objects[key].is_doomed() {
        return;
    }
    objects.set_counted(key, false);
    let object = &mut objects[key];
    let (handle, was_traded) = (object.handle, !object.venue.is_first() || object.extra.is_some());
    early.take(outside.now, handle);
    trade.forget(object, was_traded.then_some(outside.now));
    let head = Head::Remove { object: handle, producer, was_traded, time };
    outside.peers.route.present(*id);
    outside.peers.send(Reliability::Reliable, &object.told, &Record { head, tag, payload: &[] });
    let mut informed = SmallVec::<[Seat; 8]>::new();
    for seat in object.watchers.iter().map(|watcher| watcher.seat) {
        let Federate { handle: federate, session, .. } = federates[seat];
        let tally = &mut outside.sessions[session].tally;
        *if federate == producer { &mut tally.deleted } else { &mut tally.removed } += 1;
        outside.sessions.release_newest(session, handle);
        let order = match time {
            _ if federate == producer => OrderType::Receive,
            Some(stamp) => outside.sessions.send_stamped(session, stamp, Some(handle), |order| {
                stamping::removal(handle, producer, tag, stamp, order)
            }),
            None => {
                let removal = Callback::RemoveObjectInstance {
                    object_instance: handle,
                    user_supplied_tag: tag.into(),
                    producing_federate: producer,
                };
                outside.sessions.message(session, &removal);
                OrderType::Receive
            }
        };
        informed.extend((order == OrderType::Receive).then_some(seat));
    }
    if informed.len() < object.watchers.len() {
        object.extra = Some(Box::new(Extra { is_doomed: true, ..Extra::default() }));
    }
    if let Some(name) = objects.name(key).filter(|_| objects[key].holds_name).map(str::to_owned) {
        names::free(execution, outside, vec![name]);
    }
    let_go(execution, key, &informed);
}

/// These federates have had the removal of an object. It goes when the last has.
pub fn let_go(execution: &mut Execution, key: ObjectKey, seats: &[Seat]) {
    seats.iter().for_each(|&seat| Bindings::default().install(execution, key, seat));
    execution.objects.edit(key).watchers.retain(|watcher| !seats.contains(&watcher.seat));
    if execution.objects[key].watchers.is_empty() {
        execution.objects.remove(key);
    }
}
