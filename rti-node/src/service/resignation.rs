//! Leaving a federation, by a resign or by being lost.

use directory::Command;
use fom::ResignAction;
use interest::IdSet;
use ownership::{Act, Mode, Release};

use super::trade::deletes;
use super::{
    Caller, declaration, deletion, federation, names, object, scope, subscription, synchronization,
    trade,
};
use crate::fault::{Outcome, require};
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::outside::session::Standing;
use crate::state::Execution;
use crate::state::model::PRIVILEGE;

/// The call stays open until the federate's shared writes have been made and the directory knows.
pub fn resign(
    Caller { execution, outside, seat }: Caller,
    action: fedpro::ResignAction,
) -> Outcome {
    use ResignAction::*;
    let Execution { objects, trade, federates, .. } = execution;
    let (action, federate) = (federation::stored_action(action)?, federates[seat].handle);
    if !matches!(action, CancelPendingOwnershipAcquisitions | CancelThenDeleteThenDivest) {
        let mut wishes =
            trade.desk.objects().flat_map(|it| trade.desk.standing(it, federate).wishes);
        let is_own = |(mode, _): (Mode, IdSet)| !matches!(mode, Mode::Seize | Mode::Adopt);
        require!(
            !wishes.any(is_own),
            OwnershipAcquisitionPending,
            "{action} would leave this federate acquiring attributes"
        );
    }
    if matches!(action, DeleteObjects | CancelPendingOwnershipAcquisitions | NoAction) {
        let mut owned = objects.keys().map(|key| objects[key].owned_by(seat));
        require!(
            owned.all(|it| it.is_empty() || (deletes(action) && it.contains(PRIVILEGE))),
            FederateOwnsAttributes,
            "{action} would leave this federate owning attributes"
        );
    }
    trade.leaving.insert(federate, (action, outside.now + outside.limits.directory_timeout));
    advance(execution, outside);
    Ok(())
}

/// Carries out the resigns that no longer wait.
#[inline]
pub fn advance(execution: &mut Execution, outside: &mut Outside) {
    let trade = &mut execution.trade;
    let ready = trade
        .leaving
        .extract_if(.., |it, (_, until)| !trade.writers.contains_key(it) || *until <= outside.now);
    for (federate, (action, _)) in Vec::from_iter(ready) {
        let Some(seat) = execution.federates.seat(federate) else { continue };
        let mut caller = Caller { execution, outside, seat };
        let reason = caller.await_directory();
        leave(caller, action, false, reason);
    }
}

/// Resigns a lost federate by its automatic directive, unless its own resign was waiting.
pub fn lose(mut caller: Caller) {
    caller.execution.trade.lost_count += 1;
    let federate = caller.federate();
    let (handle, automatic) = (federate.handle, federate.switches.automatic_resign_action);
    let asked = caller.execution.trade.leaving.remove(&handle).map(|(action, _)| action);
    leave(caller, asked.unwrap_or(automatic), asked.is_none(), Reason::Nothing);
}

/// Resigns a federate for another that has asked for it.
pub fn dismiss(mut caller: Caller, action: ResignAction) {
    let federate = caller.federate().handle;
    // Its own resign may be waiting, and must then be answered.
    let is_leaving = caller.execution.trade.leaving.remove(&federate).is_some();
    let reason = if is_leaving { caller.await_directory() } else { Reason::Nothing };
    leave(caller, action, false, reason);
}

/// Whatever `action` leaves the federate owning is divested, and whatever it acquires is cancelled.
/// A shared object is deleted only by a federate that asks for it, never by one that is lost.
fn leave(
    Caller { execution, outside, seat }: Caller,
    action: ResignAction,
    is_lost: bool,
    reason: Reason,
) {
    let federate = &mut execution.federates[seat];
    let (handle, session) = (federate.handle, federate.session);
    // It is to hear nothing of its own leaving, and to be given nothing back.
    federate.switches = fom::Switches::default();
    for class in std::mem::take(&mut federate.publications.attributes).into_keys() {
        declaration::announce(execution, outside, seat, class);
    }
    synchronization::hasten(execution, outside, handle);
    subscription::drop_all(execution, outside, seat);
    let objects = &execution.objects;
    for key in Vec::from_iter(objects.keys().filter(|&key| objects[key].watcher(seat).is_some())) {
        let object = &mut execution.objects[key];
        let (owned, outlives) =
            (object.owned_by(seat), is_lost && !execution.model.shared_of(object.class).is_empty());
        if object.is_doomed() {
            object::let_go(execution, key, &[seat]);
            continue;
        }
        if deletes(action) && owned.contains(PRIVILEGE) && !outlives {
            deletion::remove(execution, outside, key, handle, &[], None);
            continue;
        }
        if let Some(extra) = &mut object.extra {
            extra.dormant.remove(&handle);
            extra.writes.retain(|write| write.writer != handle);
        }
        if execution.trade.desk.has(object.handle) {
            trade::act(execution, outside, key, seat, IdSet::new(), Act::Abandon);
        }
        trade::disown(execution, outside, key, seat, &owned, Release::Left);
        execution.objects.edit(key).watchers.retain(|watcher| watcher.seat != seat);
        scope::release_if_unused(execution, key);
    }
    if execution.trade.writers.remove(&handle).is_some() {
        tracing::warn!(%handle, "a federate left before its writes to shared attributes could be made");
    }
    let held = std::mem::take(&mut execution.federates[seat].names).into_keys();
    let keep_names =
        held.filter(|name| names::pass_to_object(&mut execution.objects, name)).collect();
    execution.objects.holdings.remove(&handle);
    execution.federates.remove(seat);
    execution.management.departed.push(handle);
    outside.sessions.discard_newest(session, None);
    outside.sessions[session].standing = Standing::Connected;
    outside.errands.propose(
        Command::Resign { federation: execution.id, federate: handle, keep_names },
        reason,
    );
}
