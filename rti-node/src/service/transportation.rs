//! Changing and querying how attributes and interactions travel.

use fabric::{Kind, Reliability};
use fedpro::Callback;
use handles::{
    AttributeHandle, FederateHandle, InteractionClassHandle, ObjectClassHandle,
    ObjectInstanceHandle, ShardId, TransportationTypeHandle,
};
use interest::IdSet;

use super::ownership::Named;
use super::{Caller, describe, reliability, standard_transportation};
use crate::fault::Outcome;
use crate::outside::Outside;
use crate::outside::record::{Head, Record};
use crate::state::Execution;
use crate::state::federate::Federate;
use crate::state::model::{Model, attribute_handles};

/// How `federate` sends an interaction class.
#[inline]
pub fn of_interaction(model: &Model, federate: &Federate, class: u32) -> Reliability {
    let is_lossy = model.class(Kind::Interactions, class).best_effort.contains(class);
    reliability(is_lossy == federate.publications.changed_transportation.contains(class))
}

pub fn change_attributes(named: Named, to: TransportationTypeHandle) -> Outcome {
    let is_reliable = named.caller.execution.model.transportation(to)?.reliable;
    named.check_owned()?;
    let Named { mut caller, key, attributes } = named;
    let Caller { execution, outside, .. } = caller.reborrow();
    let object = execution.objects[key].handle;
    describe::change(execution, outside, key, |execution| {
        set(&mut execution.objects.edit(key).best_effort, &attributes, is_reliable);
    });
    caller.callback(&Callback::ConfirmAttributeTransportationTypeChange {
        object_instance: object,
        attributes: attribute_handles(&attributes),
        transportation_type: standard_transportation(reliability(is_reliable)),
    });
    Ok(())
}

/// For the instances that the federate registers from now on.
pub fn change_default(
    caller: Caller,
    class: ObjectClassHandle,
    attributes: &[AttributeHandle],
    to: TransportationTypeHandle,
) -> Outcome {
    let Execution { model, federates, .. } = caller.execution;
    let (attributes, is_reliable) =
        (model.attributes(class, attributes)?, model.transportation(to)?.reliable);
    let defaults = federates[caller.seat].publications.best_effort.entry(class.0);
    let defaults =
        defaults.or_insert_with(|| model.class(Kind::Objects, class.0).best_effort.clone());
    set(defaults, &attributes, is_reliable);
    Ok(())
}

pub fn query_attribute(
    caller: Caller,
    object: ObjectInstanceHandle,
    attribute: AttributeHandle,
) -> Outcome {
    let Execution { objects, model, .. } = &*caller.execution;
    let (key, class) = objects.known(caller.seat, object)?;
    model.attributes(ObjectClassHandle(class), &[attribute])?;
    let (asker, arbiter) =
        (caller.execution.federates[caller.seat].handle, objects[key].venue.shard);
    let is_described = objects[key].parts.iter().any(|part| part.attributes.contains(attribute.0));
    let Caller { execution, outside, .. } = caller;
    if is_described || arbiter == outside.peers.me() || !outside.peers.can_reach(arbiter) {
        let is_reliable = is_attribute_reliable(execution, object, attribute.0);
        report_attribute(execution, outside, asker, object, attribute.0, is_reliable);
    } else {
        let head = Head::AskAttribute { asker, object, attribute: attribute.0 };
        outside.peers.send_to_shard(execution.id, arbiter, &Record::of(head));
    }
    Ok(())
}

/// How an attribute's owner sends it, or else how the FOM has it.
pub fn is_attribute_reliable(
    execution: &Execution,
    object: ObjectInstanceHandle,
    attribute: u32,
) -> bool {
    execution.objects.find(object).map(|key| &execution.objects[key]).is_none_or(|object| {
        let is_described = object.parts.iter().any(|part| part.attributes.contains(attribute));
        let by_default = &execution.model.class(Kind::Objects, object.class).best_effort;
        !if is_described { &object.best_effort } else { by_default }.contains(attribute)
    })
}

pub fn report_attribute(
    execution: &mut Execution,
    outside: &mut Outside,
    asker: FederateHandle,
    object_instance: ObjectInstanceHandle,
    attribute: u32,
    is_reliable: bool,
) {
    let Some(asker) = execution.federates.find(asker) else { return };
    let (attribute, transportation_type) =
        (AttributeHandle(attribute), standard_transportation(reliability(is_reliable)));
    outside.sessions.callback(
        asker.session,
        &Callback::ReportAttributeTransportationType {
            object_instance,
            attribute,
            transportation_type,
        },
    );
}

pub fn change_interaction(
    mut caller: Caller,
    class: InteractionClassHandle,
    to: TransportationTypeHandle,
) -> Outcome {
    let Execution { model, federates, .. } = caller.execution;
    let is_lossy = model.interaction_class(class)?.best_effort.contains(class.0);
    let (is_reliable, publications) =
        (model.transportation(to)?.reliable, &mut federates[caller.seat].publications);
    publications.check_sends(model, class)?;
    match is_lossy == is_reliable {
        true => publications.changed_transportation.insert(class.0),
        false => publications.changed_transportation.remove(class.0),
    }
    caller.callback(&Callback::ConfirmInteractionTransportationTypeChange {
        interaction_class: class,
        transportation_type: standard_transportation(reliability(is_reliable)),
    });
    Ok(())
}

pub fn query_interaction(
    caller: Caller,
    federate: FederateHandle,
    class: InteractionClassHandle,
) -> Outcome {
    let Caller { execution, outside, seat } = caller;
    execution.model.interaction_class(class)?;
    let (asker, me) = (execution.federates[seat].handle, outside.peers.me());
    match execution.roster.get(&federate).map(|it| it.shard).filter(|&shard| shard != me) {
        Some(shard) => {
            let head = Head::AskTransportation { asker, federate, class: class.0 };
            outside.peers.send_to_shard(execution.id, shard, &Record::of(head));
        }
        None => drop(handle_question(execution, outside, me, asker, federate, class.0)),
    }
    Ok(())
}

/// Answers a query from `origin`. Of a federate that is not joined, the FOM's type is reported.
pub fn handle_question(
    execution: &mut Execution,
    outside: &mut Outside,
    origin: ShardId,
    asker: FederateHandle,
    federate: FederateHandle,
    class: u32,
) -> Option<()> {
    let Execution { model, federates, .. } = execution;
    let by_default = !model.find(Kind::Interactions, class)?.best_effort.contains(class);
    let is_reliable = federates
        .find(federate)
        .map_or(by_default, |it| of_interaction(model, it, class) == Reliability::Reliable);
    if origin == outside.peers.me() {
        handle_answer(execution, outside, asker, federate, class, is_reliable);
    } else {
        let head = Head::TellTransportation { asker, federate, class, is_reliable };
        outside.peers.send_to_shard(execution.id, origin, &Record::of(head));
    }
    Some(())
}

pub fn handle_answer(
    execution: &mut Execution,
    outside: &mut Outside,
    asker: FederateHandle,
    federate: FederateHandle,
    class: u32,
    is_reliable: bool,
) {
    let Some(asker) = execution.federates.find(asker) else { return };
    let report = Callback::ReportInteractionTransportationType {
        federate,
        interaction_class: InteractionClassHandle(class),
        transportation_type: standard_transportation(reliability(is_reliable)),
    };
    outside.sessions.callback(asker.session, &report);
}

fn set(best_effort: &mut IdSet, attributes: &IdSet, is_reliable: bool) {
    *best_effort = if is_reliable {
        best_effort.difference(attributes)
    } else {
        best_effort.union(attributes)
    };
}
