//! Asking owners to provide attribute values.

use fabric::{Bookmark, Kind, Reliability};
use fedpro::{AttributeSetRegionSetPair, Callback};
use handles::{AttributeHandle, FederateHandle, ObjectClassHandle, ObjectInstanceHandle, ShardId};
use interest::{IdSet, Region};

use super::{Caller, region};
use crate::fault::Outcome;
use crate::outside::Outside;
use crate::outside::record::{self, Head, Record, Wish};
use crate::state::Execution;
use crate::state::form::Part;
use crate::state::management::subject_of;
use crate::state::model::attribute_handles;
use crate::state::objects::{ObjectKey, Objects};

pub fn request_instance(
    caller: Caller,
    object: ObjectInstanceHandle,
    attributes: &[AttributeHandle],
    tag: &[u8],
) -> Outcome {
    let Caller { execution, outside, seat } = caller;
    let (key, class) = execution.objects.known(seat, object)?;
    let attributes = execution.model.attributes(ObjectClassHandle(class), attributes)?;
    let asker = execution.federates[seat].handle;
    ask_owners(execution, outside, key, asker, attributes, tag, None);
    Ok(())
}

pub fn request_class(
    caller: Caller,
    class: ObjectClassHandle,
    attributes: &[AttributeHandle],
    tag: &[u8],
) -> Outcome {
    let attributes = caller.execution.model.attributes(class, attributes)?;
    ask_everyone(caller, class.0, &[(attributes, Region::everything())], tag);
    Ok(())
}

pub fn request_in_regions(
    mut caller: Caller,
    class: ObjectClassHandle,
    pairs: &[AttributeSetRegionSetPair],
    tag: &[u8],
) -> Outcome {
    let pairs = region::check_pairs(&mut caller, class, pairs, true)?;
    let Execution { model, federates, .. } = &*caller.execution;
    let (own, regions) = (model.class(Kind::Objects, class.0), &federates[caller.seat].regions);
    let mut wishes = Vec::new();
    for (attributes, numbers) in &pairs {
        let boxes = numbers.iter().filter_map(|&it| own.realize(regions.committed(it)?));
        wishes.extend(boxes.map(|region| (attributes.clone(), region)));
    }
    ask_everyone(caller, class.0, &wishes, tag);
    Ok(())
}

/// Asks the owners of one object: those here at once, those that the asker's shard knows of
/// directly, since the arbiter may be dead or cut off, and the others through the arbiter. A request
/// from another shard brings its bookmark.
pub fn ask_owners(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    asker: FederateHandle,
    attributes: IdSet,
    tag: &[u8],
    after: Option<Bookmark>,
) {
    ask_local(execution, outside, key, asker, tag, |_, _| attributes.clone());
    let object = &execution.objects[key];
    let rest =
        object.local_parts().fold(attributes, |rest, (it, _)| rest.difference(&it.attributes));
    let mut pass_on = |shard: ShardId, attributes: IdSet, is_from_arbiter: bool| {
        if !attributes.is_empty() {
            let after = after.unwrap_or_else(|| outside.peers.port.bookmark());
            let head =
                Head::Provide { object: object.handle, attributes, asker, is_from_arbiter, after };
            outside.peers.send_to_shard(execution.id, shard, &Record { head, tag, payload: &[] });
        }
    };
    match execution.trade.desk.owners(object.handle) {
        Some(owners) => {
            owners.iter().for_each(|(it, owned)| pass_on(it.shard, rest.intersection(owned), true))
        }
        None => {
            let (mut rest, is_asked_here) = (rest, execution.federates.seat(asker).is_some());
            for part in object.parts.iter().filter(|_| is_asked_here) {
                if let Some(remote) = part.remote() {
                    pass_on(remote.origin, rest.intersection(&part.attributes), false);
                    rest = rest.difference(&part.attributes);
                }
            }
            pass_on(object.venue.shard, rest, false);
        }
    }
}

/// Asks the local owners of each instance of `class` that overlaps a wish.
pub fn ask_local_class(
    execution: &mut Execution,
    outside: &mut Outside,
    class: u32,
    asker: FederateHandle,
    wishes: &[Wish],
    tag: &[u8],
) {
    let areas: Vec<_> = wishes.iter().map(|(_, region)| region.clone().into()).collect();
    let attributes = wishes.iter().fold(IdSet::new(), |all, (wished, _)| all.union(wished));
    for key in execution.objects.search(&execution.model, class, &attributes, &areas) {
        ask_local(execution, outside, key, asker, tag, |objects, part| {
            let overlaps =
                |area: &Region| objects.regions(&objects[key], part).any(|it| it.overlaps(area));
            let met = wishes.iter().filter(|(_, area)| overlaps(area));
            met.fold(IdSet::new(), |all, (attributes, _)| all.union(attributes))
        });
    }
}

fn ask_everyone(
    Caller { execution, outside, seat }: Caller,
    class: u32,
    wishes: &[Wish],
    tag: &[u8],
) {
    let asker = execution.federates[seat].handle;
    ask_local_class(execution, outside, class, asker, wishes, tag);
    let payload = &mut outside.scratch.envelope;
    record::encode(&wishes, payload);
    outside.peers.route.present(execution.id);
    let after = outside.peers.port.bookmark();
    let record = Record { head: Head::ProvideClass { class, asker, after }, tag, payload };
    outside.peers.send_to_audience(Reliability::Reliable, &record);
}

/// Asks the local owners of an object for what is `wanted_of` each part.
pub fn ask_local(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    asker: FederateHandle,
    tag: &[u8],
    wanted_of: impl Fn(&Objects, &Part) -> IdSet,
) {
    let object = &execution.objects[key];
    if let (Some(_), Some((part, _))) = (subject_of(object.handle), object.local_parts().next()) {
        let asked = wanted_of(&execution.objects, part).intersection(&part.attributes);
        execution.management.requests.push((object.handle, asked));
    }
    for seat in object.watchers.iter().map(|watcher| watcher.seat) {
        let own =
            object.local_parts().filter(|(part, local)| local.seat == seat && part.owner != asker);
        let asked = own.fold(IdSet::new(), |all, (it, _)| {
            all.union(&wanted_of(&execution.objects, it).intersection(&it.attributes))
        });
        if !asked.is_empty() {
            let request = Callback::ProvideAttributeValueUpdate {
                object_instance: object.handle,
                attributes: attribute_handles(&asked),
                user_supplied_tag: tag.into(),
            };
            outside.sessions.callback(execution.federates[seat].session, &request);
        }
    }
}
