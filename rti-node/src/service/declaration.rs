//! Publishing and unpublishing.

use fabric::{Interest, Kind, Topic, Want};
use handles::{AttributeHandle, InteractionClassHandle, ObjectClassHandle};
use interest::{IdSet, Region};

use ownership::Release;

use super::{Caller, trade};
use crate::fault::{Outcome, require};
use crate::outside::Outside;
use crate::state::Execution;
use crate::state::federate::Seat;
use crate::state::model::{Model, PRIVILEGE};
use crate::state::objects::ObjectKey;

/// Adds to what is published. The first attribute brings the delete privilege with it.
pub fn publish_attributes(
    mut caller: Caller,
    class: ObjectClassHandle,
    attributes: &[AttributeHandle],
) -> Outcome {
    let added = caller.execution.model.attributes(class, attributes)?;
    if added.is_empty() {
        return Ok(());
    }
    let publications = &mut caller.federate().publications;
    if added.contains(PRIVILEGE) {
        publications.explicit_privilege.insert(class.0);
    }
    let published =
        publications.attributes.entry(class.0).or_insert_with(|| IdSet::from_iter([PRIVILEGE]));
    *published = published.union(&added);
    announce(caller.execution, caller.outside, caller.seat, class.0);
    Ok(())
}

/// Keeps the shard's summary, and the offers that a federate is shown, in step with what it
/// publishes of a class.
pub fn announce(execution: &mut Execution, outside: &mut Outside, seat: Seat, class: u32) {
    let Execution { id, federates, trade, is_advice_stale, .. } = execution;
    let publications = &mut federates[seat].publications;
    let key = *publications.interest_keys.entry(class).or_insert_with(|| outside.peers.new_key());
    let interest = publications.attributes.get(&class).cloned().map(|members| {
        let topic = Topic::Class {
            kind: Kind::Offers,
            class,
            want: Want { members, passive: true, interval: 0 },
        };
        Interest { federation: *id, topic, region: Region::everything() }
    });
    outside.peers.port.set_interest(key, interest);
    trade.unreviewed.extend(&trade.posted);
    *is_advice_stale = true;
}

/// None means all. The federate ceases to own those attributes of the instances that it knows as
/// this class. A privilege that came with the first attribute goes with the last.
pub fn unpublish_attributes(
    caller: Caller,
    class: ObjectClassHandle,
    attributes: Option<&[AttributeHandle]>,
) -> Outcome {
    let model = &caller.execution.model;
    let mut dropped = match attributes {
        Some(attributes) => model.attributes(class, attributes)?,
        None => model.object_class(class)?.members.clone(),
    };
    let Caller { execution, outside, seat } = caller;
    let Execution { federates, objects, trade, .. } = execution;
    let is_of_class =
        |key: ObjectKey| objects[key].watcher(seat).is_some_and(|it| it.class == class.0);
    for object in trade.desk.objects().filter(|&it| objects.find(it).is_some_and(is_of_class)) {
        let wishes = trade.desk.standing(object, federates[seat].handle).wishes;
        require!(
            wishes.iter().all(|(_, wanted)| !wanted.intersects(&dropped)),
            OwnershipAcquisitionPending,
            "this federate is acquiring those attributes of object {object}"
        );
    }
    let publications = &mut federates[seat].publications;
    let Some(published) = publications.attributes.remove(&class.0) else { return Ok(()) };
    let is_implicit = !publications.explicit_privilege.contains(class.0);
    if is_implicit && published.difference(&dropped).iter().eq([PRIVILEGE]) {
        dropped.insert(PRIVILEGE);
    }
    if dropped.contains(PRIVILEGE) {
        publications.explicit_privilege.remove(class.0);
    }
    match published.difference(&dropped) {
        rest if rest.is_empty() => publications.advised_objects.remove(class.0),
        rest => drop(publications.attributes.insert(class.0, rest)),
    }
    announce(execution, outside, seat, class.0);
    let mut keys = execution.objects.search(
        &execution.model,
        class.0,
        &dropped,
        &[Region::everything().into()],
    );
    keys.retain(|&key| execution.objects[key].watcher(seat).is_some_and(|it| it.class == class.0));
    keys.into_iter().for_each(|key| {
        trade::disown(execution, outside, key, seat, &dropped, Release::Unconditional)
    });
    Ok(())
}

pub fn set_interaction_published(
    mut caller: Caller,
    class: InteractionClassHandle,
    is_published: bool,
) -> Outcome {
    caller.execution.model.interaction_class(class)?;
    let publications = &mut caller.federate().publications;
    if is_published {
        publications.interactions.insert(class.0);
    } else {
        publications.interactions.remove(class.0);
        publications.advised_interactions.remove(class.0);
        publications.changed_transportation.remove(class.0);
        publications.changed_order.remove(class.0);
    }
    caller.execution.is_advice_stale = true;
    Ok(())
}

/// None means all.
pub fn set_directed_published(
    mut caller: Caller,
    class: ObjectClassHandle,
    interactions: Option<&[InteractionClassHandle]>,
    is_published: bool,
) -> Outcome {
    let named = check_directed(&caller.execution.model, class, interactions)?;
    let published = caller.federate().publications.directed.entry(class.0).or_default();
    *published = if is_published { published.union(&named) } else { published.difference(&named) };
    Ok(())
}

/// The set of `interactions`, each of which the FOM must allow to be directed at `class`. None
/// means every interaction class.
pub fn check_directed(
    model: &Model,
    class: ObjectClassHandle,
    interactions: Option<&[InteractionClassHandle]>,
) -> Outcome<IdSet> {
    let lineage = &model.object_class(class)?.lineage;
    let Some(interactions) = interactions else {
        return Ok(model.fom.interaction_classes().map(|(handle, _)| handle.0).collect());
    };
    let classes = lineage.iter().filter_map(|&it| model.fom.object_class(ObjectClassHandle(it)));
    let allowed: IdSet = classes.flat_map(|it| &it.directed_interactions).map(|it| it.0).collect();
    for &interaction in interactions {
        require!(
            model.interaction_class(interaction)?.lineage.iter().any(|&it| allowed.contains(it)),
            InteractionClassNotDefined,
            "the FOM does not list {} as a directed interaction of {}",
            model.class_name(Kind::Interactions, interaction.0),
            model.class_name(Kind::Objects, class.0)
        );
    }
    Ok(interactions.iter().map(|it| it.0).collect())
}
