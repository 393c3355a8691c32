//! The time management calls. What they lead to is granted at the end of the turn, in `grant`.

use directory::Command;
use fabric::Kind;
use fedpro::{LogicalTime, LogicalTimeInterval, OrderType, TimeQueryReturn};
use handles::{AttributeHandle, FederateHandle, InteractionClassHandle, ObjectClassHandle};
use interest::IdSet;

use super::grant::{self, Outlook};
use super::ownership::Named;
use super::{Caller, stamping, synchronization};
use crate::fault::{Outcome, fault, require};
use crate::logical::{Bound, Time};
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::state::Execution;
use crate::state::barriers::Purpose;
use crate::state::clock::{Advance, Clock, Role, Step};

/// The directory makes every shard hold back for the new regulator, and each then says how far it
/// has come. So regulation starts where no federate can get a message in its past.
pub fn enable_regulation(mut caller: Caller, lookahead: &LogicalTimeInterval) -> Outcome {
    let clock = &caller.execution.federates[caller.seat].clock;
    require!(
        clock.regulation != Role::On,
        TimeRegulationAlreadyEnabled,
        "this federate is regulating"
    );
    require!(
        clock.regulation == Role::Off,
        RequestForTimeRegulationPending,
        "regulation has been asked for"
    );
    check_granted(clock)?;
    let lookahead = read_lookahead(&caller, lookahead)?;
    let (federation, shard, federate) =
        (caller.execution.id, caller.outside.peers.me(), caller.federate());
    (federate.clock.regulation, federate.clock.lookahead, federate.clock.floor) =
        (Role::Requested, lookahead, Bound::UNKNOWN);
    let reason = Reason::Regulate { federation, federate: federate.handle };
    caller.outside.errands.propose(Command::Regulate { federation, shard }, reason);
    Ok(())
}

pub fn handle_announced(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
) {
    if let Some(own) = execution.federates.find(federate) {
        own.clock.regulation = Role::Announced;
        synchronization::ping_hosts(
            execution,
            outside,
            federate,
            Purpose::Regulate { water: Bound::UNKNOWN },
        );
    }
}

pub fn disable_regulation(mut caller: Caller) -> Outcome {
    let clock = &mut caller.federate().clock;
    check_regulating(clock)?;
    clock.regulation = Role::Off;
    (clock.sent, clock.sent_by_time) = Default::default();
    Ok(())
}

pub fn enable_constraint(mut caller: Caller) -> Outcome {
    let clock = &mut caller.federate().clock;
    require!(
        clock.constraint != Role::On,
        TimeConstrainedAlreadyEnabled,
        "this federate is constrained"
    );
    require!(
        clock.constraint == Role::Off,
        RequestForTimeConstrainedPending,
        "the constraint has been asked for"
    );
    check_granted(clock)?;
    clock.constraint = Role::Requested;
    Ok(())
}

/// What is queued is delivered at once, in receive order.
pub fn disable_constraint(Caller { execution, outside, seat }: Caller) -> Outcome {
    let clock = &mut execution.federates[seat].clock;
    require!(
        clock.constraint == Role::On,
        TimeConstrainedIsNotEnabled,
        "this federate is not constrained"
    );
    clock.constraint = Role::Off;
    grant::review_mail(execution, outside, seat);
    grant::deliver(execution, outside, seat, |_| true);
    Ok(())
}

/// All five advance requests.
pub fn request(
    Caller { execution, outside, seat }: Caller,
    step: Step,
    is_available: bool,
    time: &LogicalTime,
) -> Outcome {
    let (to, time_type) = (stamping::read_time(execution, time)?, execution.time_type);
    let clock = &mut execution.federates[seat].clock;
    require!(
        matches!(clock.regulation, Role::Off | Role::On),
        RequestForTimeRegulationPending,
        "regulation has been asked for"
    );
    require!(
        clock.constraint != Role::Requested,
        RequestForTimeConstrainedPending,
        "the constraint has been asked for"
    );
    check_granted(clock)?;
    require!(
        to >= clock.time(),
        LogicalTimeAlreadyPassed,
        "{} is before {}",
        time_type.show(to),
        time_type.show(clock.time())
    );
    clock.advance = Some(Advance { step, to, is_available });
    outside.counters.advances += 1;
    execution.federates[seat].stopwatch.switch(outside.now, true);
    grant::review_mail(execution, outside, seat);
    Ok(())
}

pub fn set_asynchronous(
    Caller { execution, outside, seat }: Caller,
    is_asynchronous: bool,
) -> Outcome {
    match (
        std::mem::replace(&mut execution.federates[seat].clock.is_asynchronous, is_asynchronous),
        is_asynchronous,
    ) {
        (true, true) => {
            Err(fault!(AsynchronousDeliveryAlreadyEnabled, "asynchronous delivery is on"))
        }
        (false, false) => {
            Err(fault!(AsynchronousDeliveryAlreadyDisabled, "asynchronous delivery is off"))
        }
        _ => {
            grant::review_mail(execution, outside, seat);
            Ok(())
        }
    }
}

pub fn galt(caller: &Caller) -> TimeQueryReturn {
    defined(Outlook::of(caller.execution, caller.outside).bound_for(caller.seat))
}

pub fn lits(caller: &Caller) -> TimeQueryReturn {
    let head = caller.outside.sessions[caller.execution.federates[caller.seat].session].mail.head();
    let galt = Outlook::of(caller.execution, caller.outside).bound_for(caller.seat);
    defined(head.map_or(galt, |(time, _)| galt.min(time.at_least())))
}

pub fn modify_lookahead(mut caller: Caller, lookahead: &LogicalTimeInterval) -> Outcome {
    let (lookahead, time_type) = (read_lookahead(&caller, lookahead), caller.execution.time_type);
    let clock = &mut caller.federate().clock;
    check_regulating(clock)?;
    check_granted(clock)?;
    (clock.floor, clock.lookahead) = (clock.promise(time_type), lookahead?);
    Ok(())
}

/// The lookahead in force, which comes down to a smaller one only as time advances.
pub fn lookahead(caller: &Caller) -> Outcome<LogicalTimeInterval> {
    let clock = &caller.execution.federates[caller.seat].clock;
    check_regulating(clock)?;
    Ok(caller
        .execution
        .time_type
        .between(clock.time(), clock.floor.time())
        .max(clock.lookahead)
        .encoded_interval())
}

pub fn order_attributes(named: Named, order: OrderType) -> Outcome {
    named.check_owned()?;
    let Named { caller: Caller { execution, .. }, key, attributes } = named;
    let ordered = with_order(&stamping::ordered(execution, key), &attributes, order)?;
    execution.objects[key].extra().ordered = Some(ordered);
    Ok(())
}

/// For the instances that the federate registers or acquires from now on.
pub fn order_default(
    caller: Caller,
    class: ObjectClassHandle,
    attributes: &[AttributeHandle],
    order: OrderType,
) -> Outcome {
    let Execution { model, federates, .. } = caller.execution;
    let (attributes, defaults) =
        (model.attributes(class, attributes)?, &mut federates[caller.seat].publications.ordered);
    let before = defaults.get(&class.0).unwrap_or(&model.class(Kind::Objects, class.0).ordered);
    defaults.insert(class.0, with_order(before, &attributes, order)?);
    Ok(())
}

pub fn order_interaction(
    caller: Caller,
    class: InteractionClassHandle,
    order: OrderType,
) -> Outcome {
    let Execution { model, federates, .. } = caller.execution;
    let (by_default, publications) =
        (&model.interaction_class(class)?.ordered, &mut federates[caller.seat].publications);
    publications.check_sends(model, class)?;
    match with_order(by_default, &IdSet::from_iter([class.0]), order)? == *by_default {
        true => publications.changed_order.remove(class.0),
        false => publications.changed_order.insert(class.0),
    }
    Ok(())
}

fn with_order(ordered: &IdSet, changed: &IdSet, order: OrderType) -> Outcome<IdSet> {
    match order {
        OrderType::Timestamp => Ok(ordered.union(changed)),
        OrderType::Receive => Ok(ordered.difference(changed)),
        _ => Err(fault!(InvalidOrderType, "{order:?} is not an order")),
    }
}

fn defined(bound: Bound) -> TimeQueryReturn {
    TimeQueryReturn((bound != Bound::NEVER).then(|| bound.time().encoded()))
}

fn read_lookahead(caller: &Caller, lookahead: &LogicalTimeInterval) -> Outcome<Time> {
    let time_type = caller.execution.time_type;
    time_type.read(&lookahead.0).ok_or_else(|| {
        fault!(InvalidLookahead, "it is negative, or no interval of {}", time_type.name())
    })
}

fn check_granted(clock: &Clock) -> Outcome {
    require!(
        clock.advance.is_none_or(|advance| advance.step == Step::StartRegulating),
        InTimeAdvancingState,
        "this federate waits for a time advance"
    );
    Ok(())
}

fn check_regulating(clock: &Clock) -> Outcome {
    require!(
        clock.regulation == Role::On,
        TimeRegulationIsNotEnabled,
        "this federate is not regulating"
    );
    Ok(())
}
