//! The table from what other shards send to the services that act on it.

use fabric::{Hold, PortEvent, Reliability, Route, Topic};
use fedpro::Values;
use handles::{FederationId, ObjectInstanceHandle, ShardId};
use ownership::Message;

use super::Executions;
use crate::checkpoint;
use crate::outside::Outside;
use crate::outside::record::{Description, Head, PlainUpdate, Record, Wish};
use crate::service::update::express;
use crate::service::{
    Arrived, bounds, delayed, deletion, describe, grant, interaction, mending, offers, provide,
    retained, stamping, synchronization, trade, transportation, update,
};
use crate::state::Execution;
use crate::state::barriers::{Purpose, Round};
use crate::state::removals::Removal;

/// Acts on all that the port has for a shard that has applied the directory up to `applied`.
pub fn catch_up(executions: &mut Executions, outside: &mut Outside, applied: u64) {
    while let Some(event) = outside.peers.port.poll_event() {
        handle_event(executions, outside, event);
    }
    'deliveries: while let Some(delivery) = outside.peers.port.poll_delivery(applied) {
        outside.sessions.has_fed_slow = false;
        for record in delivery.records() {
            let (origin, reliability) = (delivery.origin.shard, delivery.reliability);
            let arrived = Arrived { origin, reliability, route: record.route, body: record.body };
            match handle_record(executions, outside, &arrived) {
                Some(Handled::Done) => {}
                Some(Handled::After(hold)) => {
                    outside.peers.port.hold(delivery.rest(&record), hold);
                    continue 'deliveries;
                }
                None => tracing::warn!(%origin, "dropped a malformed record"),
            }
        }
        outside.peers.port.finish(delivery, outside.sessions.has_fed_slow);
    }
}

enum Handled {
    Done,
    After(Hold),
}

/// Holds what follows a transfer until the previous owner's values have been delivered. That owner
/// may have had no reason to send here since, so it is asked for a record. It may itself be holding
/// this shard's stream, so it is also asked by best effort, which passes that.
fn wait_for(
    execution: &Execution,
    outside: &mut Outside,
    arrived: &Arrived,
    object: ObjectInstanceHandle,
    predecessors: impl Iterator<Item = (ShardId, u64)>,
) -> Option<Handled> {
    let peers = &mut outside.peers;
    let (shard, hold) = predecessors
        .filter(|&(shard, _)| shard != arrived.origin)
        .filter_map(|(shard, mark)| Some((shard, Hold::Mark(peers.address(shard)?, mark))))
        .find(|&(_, hold)| peers.port.awaits(hold))?;
    execution.objects.find(object).filter(|&key| !execution.objects[key].watchers.is_empty())?;
    let to = peers.towards(shard);
    peers.route.shard(execution.id, shard);
    for how in [Reliability::Reliable, Reliability::BestEffort] {
        peers.send(how, &to, &Record::of(Head::Ping { token: 0 }));
    }
    Some(Handled::After(hold))
}

fn handle_event(executions: &mut Executions, outside: &mut Outside, event: PortEvent) {
    let shift = match &event {
        PortEvent::Changed(shift) | PortEvent::Wanted(_, shift) | PortEvent::Abandoned(shift) => {
            shift
        }
        PortEvent::Lost(slot) => {
            executions.values().for_each(|it| mending::handle_lost(it, outside, *slot));
            return outside.counters.reliable_losses += 1;
        }
        PortEvent::Regained(slot) | PortEvent::Deserted(slot) => {
            if matches!(event, PortEvent::Regained(_)) {
                executions.values_mut().for_each(|it| mending::handle_regained(it, outside, *slot));
            }
            return outside.peers.missed.retain(|(other, _), _| other != slot);
        }
    };
    if let (PortEvent::Wanted(..), Topic::Probe { asker, token }) = (&event, &shift.topic) {
        let to = outside.peers.port.towards(*asker);
        outside.peers.route.shard(shift.federation, asker.shard);
        return outside.peers.send(
            Reliability::Reliable,
            &to,
            &Record::of(Head::Echo { token: *token }),
        );
    }
    let Some(execution) = executions.get_mut(&shift.federation) else { return };
    match event {
        PortEvent::Wanted(slot, _) if shift.topic == Topic::Presence => {
            bounds::report_again(execution, outside, slot)
        }
        PortEvent::Wanted(slot, _) => {
            let described = describe::handle_wanted(execution, outside, slot, shift);
            offers::post_again(execution, outside, slot, shift, &described);
        }
        PortEvent::Abandoned(_) => describe::handle_abandoned(execution, outside, shift),
        _ => describe::handle_changed(execution, outside, shift),
    }
}

/// Gives none if the record makes no sense.
#[inline(always)]
fn handle_record(
    executions: &mut Executions,
    outside: &mut Outside,
    arrived: &Arrived,
) -> Option<Handled> {
    let (federation, route) = Route::parse(arrived.route)?;
    outside.counters.inputs += 1;
    // The directory has been applied far enough, so an unknown federation has been destroyed.
    let Some(execution) = executions.get_mut(&federation) else {
        return handle_late(outside, federation, *arrived);
    };
    if let (Route::Matching { subject, .. }, Some(update)) =
        (route, PlainUpdate::parse(arrived.body))
        && express::receive(execution, outside, arrived, ObjectInstanceHandle(subject), &update)
            .is_some()
    {
        return Some(Handled::Done);
    }
    handle_other(execution, outside, *arrived)
}

/// A ping is answered all the same: its sender holds a stream, of all federations, until then.
#[cold]
fn handle_late(
    outside: &mut Outside,
    federation: FederationId,
    arrived: Arrived,
) -> Option<Handled> {
    if let Head::Ping { token } = Record::parse(arrived.body)?.head {
        outside.peers.send_to_shard(federation, arrived.origin, &Record::of(Head::Echo { token }));
    }
    Some(Handled::Done)
}

/// It reads the route again, so that the express way can keep its own in registers.
#[inline(never)]
fn handle_other(
    execution: &mut Execution,
    outside: &mut Outside,
    arrived: Arrived,
) -> Option<Handled> {
    let arrived = &arrived;
    let ((_, route), record) = (Route::parse(arrived.route)?, Record::parse(arrived.body)?);
    delayed::queue(execution, &mut outside.sessions, arrived.route, &record);
    match record.head {
        Head::Update { .. } => update::handle_update(execution, outside, arrived, route, &record)?,
        Head::Interaction { .. } | Head::Directed { .. } => {
            interaction::handle_interaction(execution, outside, arrived, route, &record)?;
        }
        _ => return handle_rare(execution, outside, arrived, route, record),
    }
    Some(Handled::Done)
}

fn handle_rare(
    execution: &mut Execution,
    outside: &mut Outside,
    arrived: &Arrived,
    route: Route,
    record: Record,
) -> Option<Handled> {
    let (origin, Record { head, tag, payload }) = (arrived.origin, record);
    match head {
        Head::Describe | Head::Withdraw { .. } => {
            let handle = match (head, route) {
                (Head::Withdraw { object }, _) => object,
                (_, Route::Matching { subject, .. }) => ObjectInstanceHandle(subject),
                _ => return None,
            };
            let description: Description = postcard::from_bytes(payload).ok()?;
            if let held @ Some(_) =
                wait_for(execution, outside, arrived, handle, description.after.iter().copied())
            {
                return held;
            }
            describe::handle_description(execution, outside, origin, handle, description)?;
            update::retry_early(execution, outside, handle);
            trade::handle_venue(execution, outside, handle);
        }
        Head::Keep { object, is_new } => {
            let mut description = postcard::from_bytes(payload).ok()?;
            if let Some(key) = describe::learn(execution, outside, object, &mut description, is_new)
            {
                execution.objects[key].extra().is_kept |= is_new;
                trade::handle_venue(execution, outside, object);
            }
        }
        Head::Shared { object } => retained::handle_written(
            execution,
            outside,
            object,
            postcard::from_bytes(payload).ok()?,
            tag,
        ),
        Head::Ownership { object } => {
            let message: Message = postcard::from_bytes(payload).ok()?;
            if let held @ Some(_) =
                wait_for(execution, outside, arrived, object, message.predecessors())
            {
                return held;
            }
            trade::with_desk(execution, outside, |desk, world| desk.handle(world, object, message));
        }
        Head::Succession(marker) => trade::with_desk(execution, outside, |desk, world| {
            desk.handle_marker(world, origin, marker)
        }),
        Head::Posting { object } => {
            offers::store(execution, object, postcard::from_bytes(payload).ok()?)
        }
        Head::Manage { class } => {
            execution.management.orders.push((class, Values::parse(payload).ok()?.into()))
        }
        Head::Piece { serial, is_last } => {
            checkpoint::handle_piece(execution, origin, serial, is_last, payload)
        }
        Head::Time(report) => {
            let fences =
                if payload.is_empty() { Vec::new() } else { postcard::from_bytes(payload).ok()? };
            execution.horizon.handle_report(origin, report, fences, outside.peers.port.address())
        }
        Head::Fence { number } => {
            execution.horizon.handle_fence(origin, number, outside.peers.port.address())
        }
        Head::Retract(postmark) => stamping::withdraw(execution, outside, postmark),
        Head::Gap => mending::handle_gap(execution, origin),
        Head::Mended => _ = execution.barriers.gaps.remove(&origin),
        Head::Missed(latest) => grant::handle_missed(execution, outside, latest),
        Head::AskWater { token } => {
            let head = Head::Water { token, water: grant::water(execution, None) };
            outside.peers.send_to_shard(execution.id, origin, &Record::of(head));
        }
        Head::Water { token, water } => {
            if let Some(Round { purpose: Purpose::Regulate { water: highest }, .. }) =
                execution.barriers.rounds.get_mut(&token)
            {
                *highest = water.max(*highest);
            }
            synchronization::handle_echo(execution, origin, token);
        }
        Head::AskAttribute { asker, object, attribute } => {
            let is_reliable = transportation::is_attribute_reliable(execution, object, attribute);
            outside.peers.send_to_shard(
                execution.id,
                origin,
                &Record::of(Head::TellAttribute { asker, object, attribute, is_reliable }),
            );
        }
        Head::TellAttribute { asker, object, attribute, is_reliable } => {
            transportation::report_attribute(
                execution,
                outside,
                asker,
                object,
                attribute,
                is_reliable,
            );
        }
        Head::Remove { object, producer, was_traded, time } => {
            let removal = Removal { teller: origin.node(), object, producer, was_traded };
            deletion::handle_removal(execution, outside, removal, tag, time);
        }
        Head::Provide { after, .. } | Head::ProvideClass { after, .. }
            if outside.peers.port.awaits(Hold::Bookmark(after)) =>
        {
            return Some(Handled::After(Hold::Bookmark(after)));
        }
        Head::Provide { object, attributes, asker, is_from_arbiter, after } => {
            match execution.objects.find(object) {
                Some(key) if is_from_arbiter => {
                    provide::ask_local(execution, outside, key, asker, tag, |_, _| {
                        attributes.clone()
                    })
                }
                Some(key) => provide::ask_owners(
                    execution,
                    outside,
                    key,
                    asker,
                    attributes,
                    tag,
                    Some(after),
                ),
                None => {}
            }
        }
        Head::ProvideClass { class, asker, .. } => {
            let wishes: Vec<Wish> = postcard::from_bytes(payload).ok()?;
            provide::ask_local_class(execution, outside, class, asker, &wishes, tag);
        }
        Head::AskTransportation { asker, federate, class } => {
            transportation::handle_question(execution, outside, origin, asker, federate, class)?;
        }
        Head::TellTransportation { asker, federate, class, is_reliable } => {
            transportation::handle_answer(execution, outside, asker, federate, class, is_reliable);
        }
        Head::Ping { token } => {
            outside.peers.send_to_shard(execution.id, origin, &Record::of(Head::Echo { token }))
        }
        Head::Echo { token } => synchronization::handle_echo(execution, origin, token),
        Head::Mark | Head::Update { .. } | Head::Interaction { .. } | Head::Directed { .. } => {}
    }
    Some(Handled::Done)
}
