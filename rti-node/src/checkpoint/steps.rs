//! Following a save or a restore through its stages.

use std::collections::{BTreeMap, BTreeSet};

use directory::{Command, Failure, Move, Progress, Stage};
use fedpro::{Callback, RestoreFailureReason, SaveFailureReason};
use handles::{FederateHandle, ShardId};

use super::pieces;
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::service::Caller;
use crate::state::Execution;
use crate::state::checkpoint::{Activity, Kind};
use crate::state::clock::Role;

pub fn handle_progress(
    execution: &mut Execution,
    outside: &mut Outside,
    progress: Progress,
) -> Option<()> {
    let checkpoint = &mut execution.checkpoint;
    match progress {
        Progress::SaveRequested { serial, label, time } => {
            let time = time.and_then(|time| execution.time_type.read(&time));
            checkpoint.activity = Some(Activity::new(
                serial,
                label,
                Kind::Save { time, due: BTreeSet::new(), is_writing: false },
            ));
            // One that replaces another may cross the news that a federate here was told of that.
            thaw(
                execution,
                outside,
                &Callback::FederationNotSaved { reason: SaveFailureReason::SaveAborted },
            );
        }
        Progress::RestoreBegun { serial, label, requester, cast } => {
            begin_restore(execution, outside, serial, label, requester, cast)
        }
        Progress::Reached { federate, stage } => {
            let known = checkpoint.activity.as_mut()?.stages.entry(federate).or_default();
            *known = stage.max(*known);
        }
        Progress::Flushed { marks } => {
            let activity = checkpoint.activity.as_mut()?;
            activity.marks = Some(marks);
            // A shard that becomes a host after this has no part to send.
            execution.hosts.iter().for_each(|&host| _ = activity.pieces.entry(host).or_default());
        }
        Progress::Ended { failure } => {
            let Activity { label, kind, .. } = checkpoint.activity.take()?;
            let callback = match (kind, failure) {
                (Kind::Save { time, .. }, None) => {
                    (checkpoint.last_save = Some((label, time)), Callback::FederationSaved).1
                }
                (Kind::Save { .. }, Some(failure)) => {
                    Callback::FederationNotSaved { reason: reasons(failure).0 }
                }
                (_, failure) => Callback::FederationNotRestored {
                    reason: reasons(failure.unwrap_or(Failure::Rti)).1,
                },
            };
            thaw(execution, outside, &callback);
        }
    }
    Some(())
}

/// Does what has come due.
#[inline]
pub fn advance(execution: &mut Execution, outside: &mut Outside) {
    let Some(activity) = &mut execution.checkpoint.activity else { return };
    let has_federates = execution.federates.iter().next().is_some();
    let has_passed = |marks: &mut Vec<(ShardId, u64)>| {
        !has_federates
            || marks.iter().all(|&(origin, mark)| outside.peers.port.has_passed(origin, mark))
    };
    let serial = activity.serial;
    let is_flushed = activity.marks.take_if(has_passed).is_some();
    match &mut activity.kind {
        Kind::Save { .. } => {
            instruct(execution, outside);
            if is_flushed && !pieces::send_own_part(execution, outside) {
                handle_written(execution, outside, serial, Ok(()));
            }
            if let Err(error) = pieces::write(execution, outside) {
                handle_written(execution, outside, serial, Err(error.to_string()));
            }
        }
        Kind::Restore { requester, done, .. } => {
            // Without its requester the restore has failed, and the file may never come.
            let is_settled = !execution.roster.contains_key(requester)
                || activity.pieces.values().any(|(_, is_whole)| *is_whole);
            for (federate, failure) in
                Vec::from_iter(done.extract_if(.., |_, failure| is_settled || failure.is_some()))
            {
                reach(execution, outside, federate, Stage::Done, failure, Reason::Nothing);
            }
        }
        Kind::Settling if is_flushed => {
            execution.checkpoint.activity = None;
            thaw(execution, outside, &Callback::FederationRestored);
        }
        Kind::Settling => {}
    }
}

/// The file of a save has been written, or could not be.
pub fn handle_written(
    execution: &mut Execution,
    outside: &mut Outside,
    serial: u32,
    outcome: Result<(), String>,
) {
    if execution.checkpoint.activity.as_ref().is_none_or(|it| it.serial != serial) {
        return;
    }
    if let Err(cause) = &outcome {
        tracing::error!(federation = ?execution.name, cause, "cannot write a save");
    }
    for federate in Vec::from_iter(execution.federates.iter().map(|(_, federate)| federate.handle))
    {
        reach(
            execution,
            outside,
            federate,
            Stage::Written,
            outcome.is_err().then_some(Failure::Rti),
            Reason::Nothing,
        );
    }
}

/// Moves the caller on, and ends its call when the directory has that.
pub fn reach_in_call(mut caller: Caller, stage: Stage, failure: Option<Failure>) {
    let (reason, federate) = (caller.await_directory(), caller.federate().handle);
    reach(caller.execution, caller.outside, federate, stage, failure, reason);
}

pub fn propose_in_call(mut caller: Caller, step: Move) {
    let (reason, federate) = (caller.await_directory(), caller.federate().handle);
    caller
        .outside
        .errands
        .propose(Command::Checkpoint { federation: caller.execution.id, federate, step }, reason);
}

fn reach(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    stage: Stage,
    failure: Option<Failure>,
    reason: Reason,
) {
    if let Some(activity) = &mut execution.checkpoint.activity {
        activity.stages.insert(federate, stage);
        let step = Move::Reach { serial: activity.serial, stage, failure, mark: 0 };
        outside
            .errands
            .propose(Command::Checkpoint { federation: execution.id, federate, step }, reason);
    }
}

/// Tells the federates to save whose turn it is. A constrained one is told while it advances. In a
/// save with a time, the others are told once all constrained ones have come to it.
fn instruct(execution: &mut Execution, outside: &mut Outside) -> Option<()> {
    let activity = execution.checkpoint.activity.as_ref()?;
    let Kind::Save { time, due, .. } = &activity.kind else { return None };
    let all_are_ready =
        execution.roster.keys().all(|&federate| activity.stage(federate) >= Stage::Ready);
    let next = execution.federates.iter().filter_map(|(_, federate)| {
        let (stage, is_constrained) =
            (activity.stage(federate.handle), federate.clock.constraint == Role::On);
        let is_due = if is_constrained {
            due.contains(&federate.handle)
        } else {
            time.is_none() || all_are_ready
        };
        let next = if is_due {
            Stage::Instructed
        } else if is_constrained {
            stage
        } else {
            Stage::Ready
        };
        (next > stage).then_some((federate.handle, federate.session, next))
    });
    let callback = match (activity.label.clone(), time) {
        (label, None) => Callback::InitiateFederateSave { label },
        (label, Some(time)) => {
            Callback::InitiateFederateSaveWithTime { label, time: time.encoded() }
        }
    };
    for (federate, session, stage) in Vec::from_iter(next) {
        if stage == Stage::Instructed {
            outside.sessions.change_mail(session, |mail| mail.is_frozen = true);
            outside.sessions.urgent(session, &callback);
        }
        reach(execution, outside, federate, stage, None, Reason::Nothing);
    }
    Some(())
}

fn begin_restore(
    execution: &mut Execution,
    outside: &mut Outside,
    serial: u32,
    label: String,
    requester: FederateHandle,
    cast: Vec<(FederateHandle, FederateHandle, String)>,
) {
    let cast: BTreeMap<_, _> =
        cast.into_iter().map(|(before, after, name)| (before, (after, name))).collect();
    for (_, federate) in execution.federates.iter() {
        let Some((post_restore_federate_handle, federate_name)) =
            cast.get(&federate.handle).cloned()
        else {
            continue;
        };
        let succeeded = (federate.handle == requester)
            .then(|| Callback::RequestFederationRestoreSucceeded { label: label.clone() });
        let initiate = Callback::InitiateFederateRestore {
            label: label.clone(),
            federate_name,
            post_restore_federate_handle,
        };
        outside.sessions.change_mail(federate.session, |mail| mail.is_frozen = true);
        for callback in succeeded.into_iter().chain([Callback::FederationRestoreBegun, initiate]) {
            outside.sessions.urgent(federate.session, &callback);
        }
    }
    let request = execution.checkpoint.requests.get(&requester).cloned().flatten();
    let file = request.filter(|(asked, _)| *asked == label).map(|(_, file)| file);
    let kind = Kind::Restore { requester, cast, done: BTreeMap::new() };
    let mut activity = Activity::new(serial, label, kind);
    activity.stages.extend(execution.roster.keys().map(|&federate| (federate, Stage::Instructed)));
    execution.checkpoint.activity = Some(activity);
    if let Some(file) = file {
        let to = Vec::from_iter(execution.roster.values().map(|federate| federate.shard));
        pieces::send(execution, outside, &to, &file);
    }
}

/// Tells the federates that were stopped how it ended, and then gives them what has waited.
fn thaw(execution: &Execution, outside: &mut Outside, callback: &Callback) {
    for (_, federate) in execution.federates.iter() {
        if outside.sessions[federate.session].mail.is_frozen {
            outside.sessions.urgent(federate.session, callback);
            outside.sessions.change_mail(federate.session, |mail| mail.is_frozen = false);
        }
    }
}

fn reasons(failure: Failure) -> (SaveFailureReason, RestoreFailureReason) {
    use {RestoreFailureReason as Restore, SaveFailureReason as Save};
    match failure {
        Failure::Rti => (Save::RtiUnableToSave, Restore::RtiUnableToRestore),
        Failure::Reported => {
            (Save::FederateReportedFailureDuringSave, Restore::FederateReportedFailureDuringRestore)
        }
        Failure::Resigned => {
            (Save::FederateResignedDuringSave, Restore::FederateResignedDuringRestore)
        }
        Failure::Aborted => (Save::SaveAborted, Restore::RestoreAborted),
    }
}
