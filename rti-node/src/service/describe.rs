//! State follows interest: describing objects to the peers that want them, and keeping stubs.
//!
//! A shard holds exactly those parts of others' objects that its own summary covers. An origin
//! routes each change by where the object was and where it is, so a holder also hears of it leaving.

use fabric::{Kind, Reliability, Shift, Topic, Want};
use handles::{FederateHandle, ObjectInstanceHandle, ShardId};
use interest::{IdSet, Region};
use ownership::Venue;
use smallvec::SmallVec;

use super::{advisory, pace, scope};
use crate::outside::Outside;
use crate::outside::record::{self, DescribedPart, Description, Head, Record};
use crate::state::Execution;
use crate::state::form::{Form, Local, Part, Remote, Side};
use crate::state::management::{FEDERATION, object_of};
use crate::state::object::Object;
use crate::state::objects::{ObjectKey, Objects};

type Parts = SmallVec<[DescribedPart; 2]>;

/// Makes a change to the local parts of an object, and tells all whom it concerns.
pub fn change(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    change: impl FnOnce(&mut Execution),
) {
    let mut holders = reach(&execution.objects[key]);
    if !execution.objects[key].lapsed.is_empty() {
        holders = holders.union(&std::mem::take(&mut execution.objects.edit(key).lapsed));
    }
    let before = if holders.is_empty() { Parts::new() } else { local_parts(execution, key) };
    change(execution);
    let object = &mut execution.objects[key];
    object.version = object.version.wrapping_add(1);
    find_reach(execution, outside, key);
    let to = holders.union(&reach(&execution.objects[key]));
    send(execution, outside, key, &to, &before);
    scope::review(execution, outside, key);
}

/// A peer began or ceased to want something.
pub fn handle_changed(execution: &mut Execution, outside: &mut Outside, shift: &Shift) {
    execution.is_advice_stale = true;
    for key in concerned(execution, shift, |part| part.local().is_some()) {
        let before = reach(&execution.objects[key]);
        find_reach(execution, outside, key);
        let object = &execution.objects[key];
        let lapsed = object.lapsed.union(&before).difference(&reach(object));
        if lapsed != object.lapsed {
            execution.objects.edit(key).lapsed = lapsed;
        }
        advisory::review_updates(execution, outside, key);
    }
}

/// Someone behind the peer in `slot` wants something anew. Returns the objects described.
pub fn handle_wanted(
    execution: &mut Execution,
    outside: &mut Outside,
    slot: u32,
    wanted: &Shift,
) -> Vec<ObjectKey> {
    let mut keys = concerned(execution, wanted, |part| part.local().is_some());
    keys.retain(|&key| execution.objects[key].handle != object_of(FEDERATION));
    keys.iter().for_each(|&key| send(execution, outside, key, &IdSet::from_iter([slot]), &[]));
    keys
}

/// Describes an object to a peer that may hold it in any place, having missed its moves.
pub fn send_afresh(execution: &mut Execution, outside: &mut Outside, key: ObjectKey, slot: u32) {
    let anywhere = DescribedPart {
        attributes: execution
            .model
            .class(Kind::Objects, execution.objects[key].class)
            .members
            .clone(),
        owner: FederateHandle(0),
        regions: [Region::everything()].into(),
    };
    send(execution, outside, key, &IdSet::from_iter([slot]), &[anywhere]);
}

/// This shard's summary has shrunk, so peers no longer keep it told of what lay there.
pub fn handle_abandoned(execution: &mut Execution, outside: &mut Outside, shift: &Shift) {
    for key in concerned(execution, shift, |part| part.remote().is_some()) {
        let Execution { id, objects, model, .. } = execution;
        let object = &objects[key];
        let lineage = &model.class(Kind::Objects, object.class).lineage;
        let is_kept = |part: &Part| {
            let covers =
                |it: &Region| outside.peers.port.covers(*id, lineage, &part.attributes, it);
            part.local().is_some() || objects.regions(object, part).any(|it| covers(&it))
        };
        let kept: SmallVec<[bool; 8]> = object.parts.iter().map(is_kept).collect();
        let mut kept = kept.into_iter();
        objects.retain_parts(key, |_| kept.next().unwrap_or(true));
        scope::release_if_unused(execution, key);
    }
}

/// Takes what `origin` says of an object in place of what it said before.
pub fn handle_description(
    execution: &mut Execution,
    outside: &mut Outside,
    origin: ShardId,
    handle: ObjectInstanceHandle,
    mut description: Description,
) -> Option<()> {
    let Execution { id, model, .. } = execution;
    let Description { class, version, epoch, stamp, .. } = description;
    let lineage = &model.find(Kind::Objects, class)?.lineage;
    description.parts.retain(|part| {
        let covers = |region| outside.peers.port.covers(*id, lineage, &part.attributes, region);
        part.regions.iter().any(covers)
    });
    let is_new = !description.parts.is_empty() && has_room_for(execution, outside, handle);
    let Some(key) = learn(execution, outside, handle, &mut description, is_new) else {
        return Some(());
    };
    let objects = &mut execution.objects;
    settle_rivals(objects, key, origin, &mut description);
    let own = objects[key].parts.iter().filter(|part| part.is_from(origin));
    let had = own.fold(IdSet::new(), |all, part| all.union(&part.attributes));
    let is_same = |a: &Part, b: &DescribedPart| {
        a.is_from(origin) && (a.owner, &a.attributes) == (b.owner, &b.attributes)
    };
    objects.retain_parts(key, |part| {
        !part.is_from(origin) || description.parts.iter().any(|it| is_same(part, it))
    });
    for described in description.parts {
        let found = objects[key].parts.iter().position(|it| is_same(it, &described));
        let DescribedPart { attributes, owner, regions } = described;
        let lossy = description.best_effort.intersection(&attributes);
        for attribute in attributes.difference(&had).iter() {
            if objects[key].past_epoch(attribute) != epoch {
                objects[key].restart_stamps(attribute, lossy.contains(attribute).then_some(stamp));
            }
        }
        let best_effort = objects[key].best_effort.difference(&attributes).union(&lossy);
        if best_effort != objects[key].best_effort {
            objects.edit(key).best_effort = best_effort;
        }
        let side = Side::Remote(Remote { origin, epoch });
        let position =
            found.unwrap_or_else(|| objects.add_part(key, attributes, owner, side.clone(), &[]));
        if objects[key].parts[position].side != side {
            objects.edit(key).parts[position].side = side;
        }
        objects[key].set_described_version(position, version);
        objects.place(key, position, regions.into_iter());
    }
    scope::review(execution, outside, key);
    scope::release_if_unused(execution, key);
    Some(())
}

/// `--max-objects` does not turn away what is [entrusted](entrust), which no one else would keep.
fn has_room_for(
    execution: &mut Execution,
    outside: &Outside,
    handle: ObjectInstanceHandle,
) -> bool {
    let (objects, limit) = (&execution.objects, outside.limits.max_objects);
    let has_room = objects.len() < limit || objects.find(handle).is_some();
    if !has_room && !std::mem::replace(&mut execution.has_been_full, true) {
        tracing::error!(
            federation = ?execution.name,
            "a shard holds {limit} objects, the --max-objects limit, so its federates discover no more"
        );
    }
    has_room
}

/// Takes the facts of a description apart from its parts. Only with `is_new` does it make a stub.
pub fn learn(
    execution: &mut Execution,
    outside: &mut Outside,
    handle: ObjectInstanceHandle,
    description: &mut Description,
    is_new: bool,
) -> Option<ObjectKey> {
    let Execution { objects, trade, model, .. } = execution;
    let Description { class, registrar, name, venue, .. } = *description;
    model.find(Kind::Objects, class)?;
    let may_add = is_new && !trade.is_buried(handle);
    let add = |objects: &mut Objects| {
        objects.insert(handle, name, Form::new(class, handle.shard(), registrar))
    };
    let key = objects.find(handle).or_else(|| may_add.then(|| add(objects)))?;
    for value in description.shared.drain(..) {
        objects[key].extra().store(value);
    }
    raise_venue(execution, outside, key, venue);
    Some(key)
}

/// Notes a venue, unless a newer one is known. A shard that took no part in a succession learns
/// the new arbiter from those who told it of the object.
#[inline]
pub fn raise_venue(execution: &mut Execution, outside: &mut Outside, key: ObjectKey, venue: Venue) {
    let Execution { id, objects, .. } = execution;
    let is_new_era = venue.era > objects[key].venue.era;
    objects.raise_venue(key, venue);
    if is_new_era && !objects[key].told.is_empty() {
        let (object, payload) = (&objects[key], &mut outside.scratch.envelope);
        record::encode(&description_of(objects, key, Parts::new()), payload);
        let head = Head::Keep { object: object.handle, is_new: false };
        outside.peers.route.present(*id);
        outside.peers.send(
            Reliability::Reliable,
            &object.told,
            &Record { head, tag: &[], payload },
        );
    }
}

/// Two origins describe one attribute only while the news of a transfer is on its way. The later
/// grant is the true one, also if its part has since left or is this shard's own.
fn settle_rivals(
    objects: &mut Objects,
    key: ObjectKey,
    origin: ShardId,
    description: &mut Description,
) {
    let object = &objects[key];
    let past = object.past.iter().map(|(left, epoch)| (left, *epoch));
    let own = object.local_parts().map(|(part, _)| (&part.attributes, object.epoch()));
    for (later, _) in past.chain(own).filter(|(_, epoch)| *epoch > description.epoch) {
        description.parts.iter_mut().for_each(|it| it.attributes = it.attributes.difference(later));
        description.parts.retain(|part| !part.attributes.is_empty());
    }
    if object.parts.iter().all(|part| part.remote().is_none() || part.is_from(origin)) {
        return;
    }
    for part in &mut objects.edit(key).parts {
        let Some(epoch) = part.remote().filter(|it| it.origin != origin).map(|it| it.epoch) else {
            continue;
        };
        for described in &mut description.parts {
            match epoch > description.epoch {
                true => described.attributes = described.attributes.difference(&part.attributes),
                false => part.attributes = part.attributes.difference(&described.attributes),
            }
        }
    }
    description.parts.retain(|part| !part.attributes.is_empty());
    objects.retain_parts(key, |part| !part.attributes.is_empty());
}

/// The objects with a part that `is_chosen` and that `shift` touches.
fn concerned(execution: &Execution, shift: &Shift, is_chosen: fn(&Part) -> bool) -> Vec<ObjectKey> {
    let Topic::Class { kind: Kind::Objects, class, want: Want { members, .. } } = &shift.topic
    else {
        return Vec::new();
    };
    let Execution { objects, model, .. } = execution;
    let mut keys = objects.search(model, *class, members, std::slice::from_ref(&shift.fringe));
    keys.retain(|&key| {
        objects[key].parts.iter().filter(|it| is_chosen(it)).any(|part| {
            part.attributes.intersects(members)
                && objects.regions(&objects[key], part).any(|it| shift.fringe.holds(&it))
        })
    });
    keys
}

/// The peers that want any of an object's local attributes.
pub fn reach(object: &Object) -> IdSet {
    object.local_parts().fold(IdSet::new(), |all, (_, local)| all.union(&local.reach))
}

fn find_reach(execution: &mut Execution, outside: &Outside, key: ObjectKey) {
    let (Execution { id, objects, model, .. }, mut is_paced) = (&mut *execution, false);
    for at in 0..objects[key].parts.len() {
        let (object, port) = (&objects[key], &outside.peers.port);
        let part = &object.parts[at];
        let Some(local) = part.local().filter(|_| object.handle != object_of(FEDERATION)) else {
            continue;
        };
        let lineage = &model.class(Kind::Objects, object.class).lineage;
        let (mut reach, mut wanted_by_all) = (IdSet::new(), part.attributes.clone());
        for region in objects.regions(object, part) {
            port.search(*id, Kind::Objects, lineage, &region, |slot, want| {
                if want.members.intersects(&part.attributes) {
                    reach.insert(slot);
                    wanted_by_all = wanted_by_all.intersection(&want.members);
                    is_paced |= want.interval != 0;
                }
            });
        }
        let found = Local { seat: local.seat, reach, wanted_by_all };
        if found != *local {
            objects.edit(key).parts[at].side = Side::Local(found);
        }
    }
    pace::review(execution, outside, key, is_paced);
}

fn local_parts(execution: &Execution, key: ObjectKey) -> Parts {
    let object = &execution.objects[key];
    let describe = |part: &Part| DescribedPart {
        attributes: part.attributes.clone(),
        owner: part.owner,
        regions: execution.objects.regions(object, part).collect(),
    };
    object.local_parts().map(|(part, _)| describe(part)).collect()
}

fn send(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    to: &IdSet,
    before: &[DescribedPart],
) {
    if to.is_empty() {
        return;
    }
    let wanting = to.intersection(&reach(&execution.objects[key]));
    // A full peer is not told, so objects that come and go meanwhile leave no removal to keep.
    execution.objects.add_told(key, &wanting.difference(outside.peers.port.full()));
    let (parts, object) = (local_parts(execution, key), &execution.objects[key]);
    let lineage = &execution.model.class(Kind::Objects, object.class).lineage;
    let route = outside.peers.route.matching(execution.id, Kind::Objects, lineage, object.handle.0);
    for part in &parts {
        let earlier = before.iter().filter(|it| it.attributes == part.attributes);
        let left = earlier.flat_map(|it| &it.regions).filter(|it| !part.regions.contains(it));
        route.clause(part.attributes.iter(), part.regions.iter().chain(left));
    }
    for part in before.iter().filter(|old| parts.iter().all(|it| it.attributes != old.attributes)) {
        route.clause(part.attributes.iter(), part.regions.iter());
    }
    let payload = &mut outside.scratch.envelope;
    if !wanting.is_empty() {
        record::encode(&description_of(&execution.objects, key, parts), payload);
        let record = Record { head: Head::Describe, tag: &[], payload };
        outside.peers.send(Reliability::Reliable, &wanting, &record);
    }
    // A peer that seems not to want it will hear of no further move, so no shard there may keep it,
    // even one whose summary has changed meanwhile. The news of that will have it described again.
    if wanting != *to {
        record::encode(&description_of(&execution.objects, key, Parts::new()), payload);
        let record = Record { head: Head::Withdraw { object: object.handle }, tag: &[], payload };
        outside.peers.route.present(execution.id);
        outside.peers.send(Reliability::Reliable, &to.difference(&wanting), &record);
    }
}

/// Sends the facts of an object to one shard, which keeps them whatever its summary covers.
pub fn entrust(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    to: ShardId,
    is_new: bool,
) {
    execution.objects.add_told(key, &outside.peers.towards(to));
    let object = &execution.objects[key];
    let head = Head::Keep { object: object.handle, is_new };
    outside.peers.send_value(
        execution.id,
        to,
        head,
        &description_of(&execution.objects, key, Parts::new()),
    );
}

/// Writes the route that leads to every holder of a stub, and returns the peers on it.
pub fn route_to_holders(execution: &Execution, outside: &mut Outside, key: ObjectKey) -> IdSet {
    let object = &execution.objects[key];
    let lineage = &execution.model.class(Kind::Objects, object.class).lineage;
    let route = outside.peers.route.matching(execution.id, Kind::Objects, lineage, object.handle.0);
    for (part, _) in object.local_parts() {
        route.clause(part.attributes.iter(), execution.objects.regions(object, part));
    }
    reach(object)
}

fn description_of(objects: &Objects, key: ObjectKey, parts: Parts) -> Description<'_> {
    let (object, extra) = (&objects[key], objects[key].extra.as_deref());
    Description {
        class: object.class,
        registrar: object.registrar,
        name: objects.name(key),
        venue: object.venue,
        epoch: object.epoch(),
        after: extra.map(|extra| extra.after.clone()).unwrap_or_default(),
        shared: extra
            .map(|extra| extra.values.iter().map(|it| it.0.clone()).collect())
            .unwrap_or_default(),
        version: object.version,
        stamp: object.stamp,
        best_effort: object.best_effort.clone(),
        parts,
    }
}
