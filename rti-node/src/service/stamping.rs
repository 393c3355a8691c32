//! Messages that are sent with a time: their stamps, their callbacks, and taking them back.

use fabric::{Kind, Reliability};
use fedpro::{Callback, LogicalTime, OrderType, Receive, Reflect};
use handles::{
    FederateHandle, MessageRetractionHandle, ObjectInstanceHandle, TransportationTypeHandle,
};
use interest::IdSet;

use super::Caller;
use crate::fault::{Outcome, fault, require};
use crate::logical::Time;
use crate::outside::Outside;
use crate::outside::mail::{Postmark, RETRACTABLE_MAX, Stamp};
use crate::outside::record::{Head, Record};
use crate::state::Execution;
use crate::state::clock::Role;
use crate::state::objects::ObjectKey;

pub fn read_time(execution: &Execution, time: &LogicalTime) -> Outcome<Time> {
    let time_type = execution.time_type;
    time_type
        .read(&time.0)
        .ok_or_else(|| fault!(InvalidLogicalTime, "the time is not a valid {}", time_type.name()))
}

/// The attributes of an object whose preferred order is by timestamp.
pub fn ordered(execution: &Execution, key: ObjectKey) -> IdSet {
    let object = &execution.objects[key];
    let changed = object.extra.as_ref().and_then(|extra| extra.ordered.as_ref());
    changed.unwrap_or(&execution.model.class(Kind::Objects, object.class).ordered).clone()
}

/// Stamps a message. It is sent in timestamp order if it `prefers_order` and its sender regulates.
pub fn stamp(caller: &mut Caller, time: &LogicalTime, prefers_order: bool) -> Outcome<Stamp> {
    let time = read_time(caller.execution, time)?;
    let Execution { federates, horizon, time_type, .. } = caller.execution;
    let federate = &mut federates[caller.seat];
    let clock = &mut federate.clock;
    if !prefers_order || clock.regulation != Role::On {
        return Ok(Stamp { time, retraction: None, is_best_effort: false });
    }
    let earliest = clock.earliest(*time_type);
    require!(
        time.at_least() >= earliest,
        InvalidLogicalTime,
        "{} is too early: time and lookahead allow only {} {}",
        time_type.show(time),
        if earliest == earliest.time().at_least() { "from" } else { "after" },
        time_type.show(earliest.time())
    );
    horizon.note_sent(time);
    clock.last_retraction = clock.last_retraction.wrapping_add(1);
    let handle = MessageRetractionHandle(
        u64::from(federate.handle.0) << 32 | u64::from(clock.last_retraction),
    );
    if time > clock.promise(*time_type).time() {
        clock.sent.insert(handle, time);
        clock.sent_by_time.insert((time, handle));
    }
    if clock.sent_by_time.len() > RETRACTABLE_MAX {
        clock.sent_by_time.pop_first().map(|(_, oldest)| clock.sent.remove(&oldest));
    }
    Ok(Stamp { time, retraction: Some(handle), is_best_effort: false })
}

pub fn retract(caller: Caller, handle: MessageRetractionHandle) -> Outcome {
    let Caller { execution, outside, seat } = caller;
    let federate = &mut execution.federates[seat];
    let (clock, sender, number) = (&mut federate.clock, (handle.0 >> 32) as u32, handle.0 as u32);
    require!(
        clock.regulation == Role::On,
        TimeRegulationIsNotEnabled,
        "only a regulating federate retracts"
    );
    let is_own = sender == federate.handle.0 && (1..=clock.last_retraction).contains(&number);
    require!(is_own, InvalidMessageRetractionHandle, "this federate sent no message {handle}");
    let earliest = clock.earliest(execution.time_type).time();
    let time = clock.sent.get(&handle).copied().filter(|&it| it > earliest).ok_or_else(|| {
        fault!(
            MessageCanNoLongerBeRetracted,
            "it is within the lookahead, was retracted, or was a deletion"
        )
    })?;
    clock.sent.remove(&handle);
    clock.sent_by_time.remove(&(time, handle));
    withdraw(execution, outside, (time, handle));
    outside.peers.route.present(execution.id);
    outside
        .peers
        .send_to_audience(Reliability::Reliable, &Record::of(Head::Retract((time, handle))));
    Ok(())
}

/// Takes a message out of the queues here, and asks those who have had it to undo it.
pub fn withdraw(execution: &Execution, outside: &mut Outside, postmark: Postmark) {
    for (_, federate) in execution.federates.iter() {
        let mail = &mut outside.sessions[federate.session].mail;
        mail.take(postmark);
        if mail.retractable.remove(&postmark) {
            outside.sessions.callback(
                federate.session,
                &Callback::RequestRetraction { retraction: postmark.1 },
            );
        }
    }
}

pub fn reflection(reflect: &Reflect, stamp: Stamp, received_order_type: OrderType) -> Callback {
    Callback::ReflectAttributeValuesWithTime {
        object_instance: reflect.object,
        attribute_values: reflect.values.into(),
        user_supplied_tag: reflect.tag.into(),
        transportation_type: transportation(stamp),
        producing_federate: reflect.producer,
        optional_sent_regions: reflect.regions.map(Vec::from),
        time: stamp.time.encoded(),
        sent_order_type: stamp.sent_order(),
        received_order_type,
        optional_retraction: stamp.retraction,
    }
}

pub fn reception(
    receive: &Receive,
    target: Option<ObjectInstanceHandle>,
    stamp: Stamp,
    received_order_type: OrderType,
) -> Callback {
    let (interaction_class, parameter_values, user_supplied_tag) =
        (receive.class, receive.values.into(), receive.tag.into());
    let (transportation_type, producing_federate) = (transportation(stamp), receive.producer);
    let (time, sent_order_type, optional_retraction) =
        (stamp.time.encoded(), stamp.sent_order(), stamp.retraction);
    match target {
        None => Callback::ReceiveInteractionWithTime {
            interaction_class,
            parameter_values,
            user_supplied_tag,
            transportation_type,
            producing_federate,
            optional_sent_regions: receive.regions.map(Vec::from),
            time,
            sent_order_type,
            received_order_type,
            optional_retraction,
        },
        Some(object_instance) => Callback::ReceiveDirectedInteractionWithTime {
            interaction_class,
            object_instance,
            parameter_values,
            user_supplied_tag,
            transportation_type,
            producing_federate,
            time,
            sent_order_type,
            received_order_type,
            optional_retraction,
        },
    }
}

pub fn removal(
    object_instance: ObjectInstanceHandle,
    producing_federate: FederateHandle,
    tag: &[u8],
    stamp: Stamp,
    received_order_type: OrderType,
) -> Callback {
    Callback::RemoveObjectInstanceWithTime {
        object_instance,
        user_supplied_tag: tag.into(),
        producing_federate,
        time: stamp.time.encoded(),
        sent_order_type: stamp.sent_order(),
        received_order_type,
        optional_retraction: stamp.retraction,
    }
}

fn transportation(stamp: Stamp) -> TransportationTypeHandle {
    super::standard_transportation(super::reliability(!stamp.is_best_effort))
}
