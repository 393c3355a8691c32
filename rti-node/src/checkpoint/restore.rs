//! The calls of a restore, the plan for one, and taking on the restored state.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use directory::{Command, Failure, Move, Plan, Role, Stage};
use fedpro::{Callback, FederateRestoreStatus, RestoreStatus};
use handles::FederateHandle;

use super::file::{self, Save};
use super::{folder, rebuild, steps};
use crate::fault::{Outcome, check_length, fault, require};
use crate::outside::Outside;
use crate::outside::errands::{Chore, Reason};
use crate::service::{Caller, synchronization};
use crate::state::Execution;
use crate::state::checkpoint::{Activity, Kind};
use crate::state::clock;
use crate::state::management::subject_of;

pub fn request(mut caller: Caller, label: String) -> Outcome {
    check_length("label", &label)?;
    let (federation, federate) = (caller.execution.id, caller.federate().handle);
    if caller.execution.checkpoint.requests.contains_key(&federate) {
        tracing::warn!(?label, "restore refused: the federate's last request is still open");
        caller.callback(&Callback::RequestFederationRestoreFailed { label });
        return Ok(());
    }
    caller.execution.checkpoint.requests.insert(federate, None);
    let chore = Chore::Read { name: folder::name_of(&caller.execution.name, &label) };
    caller.outside.errands.start(chore, Reason::Restore { federation, federate, label });
    Ok(())
}

/// The save that a federate has asked for has been read. All of it is checked before any is used.
pub fn handle_read(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    label: String,
    file: Result<Bytes, String>,
) {
    match file.and_then(|file| Ok((plan(execution, &label, &Save::decode(&file)?)?, file))) {
        Ok((plan, file)) => {
            execution.checkpoint.requests.insert(federate, Some((label.clone(), file)));
            let (federation, step) = (execution.id, Move::RequestRestore(Box::new(plan)));
            let reason = Reason::Restore { federation, federate, label };
            outside.errands.propose(Command::Checkpoint { federation, federate, step }, reason);
        }
        Err(cause) => refuse(execution, outside, federate, label, &cause),
    }
}

pub fn refuse(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    label: String,
    cause: &str,
) {
    let file = folder::name_of(&execution.name, &label);
    tracing::warn!(federation = ?execution.name, ?label, file, cause, "restore refused");
    execution.checkpoint.requests.remove(&federate);
    if let Some(federate) = execution.federates.find(federate) {
        outside
            .sessions
            .urgent(federate.session, &Callback::RequestFederationRestoreFailed { label });
    }
}

pub fn complete(mut caller: Caller, success: bool) -> Outcome {
    let federate = caller.federate().handle;
    let restore =
        caller.execution.checkpoint.activity.as_mut().filter(|it| it.stage(federate) < Stage::Done);
    let Some(Activity { kind: Kind::Restore { done, .. }, .. }) = restore else {
        return Err(fault!(RestoreNotRequested, "this federate has not been told to restore"));
    };
    require!(
        !done.contains_key(&federate),
        RestoreNotRequested,
        "this federate has restored already"
    );
    done.insert(federate, (!success).then_some(Failure::Reported));
    Ok(())
}

pub fn abort(caller: Caller) -> Outcome {
    let restore =
        caller.execution.checkpoint.activity.as_ref().filter(|activity| !activity.is_save());
    let serial =
        restore.ok_or_else(|| fault!(RestoreNotInProgress, "no restore is in progress"))?.serial;
    steps::propose_in_call(caller, Move::Abort { serial });
    Ok(())
}

pub fn status(execution: &Execution) -> Callback {
    let activity = execution.checkpoint.activity.as_ref().filter(|activity| !activity.is_save());
    let response = execution.roster.keys().map(|&handle| {
        let (post_restore_handle, restore_status) = match activity {
            None => (handle, RestoreStatus::NoRestoreInProgress),
            Some(restore @ Activity { kind: Kind::Restore { cast, done, .. }, .. }) => {
                let is_done = restore.stage(handle) >= Stage::Done || done.contains_key(&handle);
                let status = if is_done {
                    RestoreStatus::FederateWaitingForFederationToRestore
                } else {
                    RestoreStatus::FederateRestoring
                };
                (cast.get(&handle).map_or(handle, |(after, _)| *after), status)
            }
            Some(_) => (handle, RestoreStatus::FederateWaitingForFederationToRestore),
        };
        FederateRestoreStatus { pre_restore_handle: handle, post_restore_handle, restore_status }
    });
    Callback::FederationRestoreStatusResponse { response: response.collect() }
}

/// Moves this shard's federates from `old` to `new`, which the directory has just put in its place.
pub fn handle_restored(
    old: &mut Execution,
    new: &mut Execution,
    outside: &mut Outside,
    era: u32,
) -> Option<()> {
    let Activity { serial, label, kind: Kind::Restore { cast, .. }, pieces, .. } =
        old.checkpoint.activity.take()?
    else {
        return None;
    };
    let sessions: BTreeMap<_, _> = old
        .federates
        .iter()
        .filter_map(|(_, it)| Some((cast.get(&it.handle)?.0, it.session)))
        .collect();
    let save = pieces.into_values().next().and_then(|(file, _)| Save::decode(&file).ok());
    new.checkpoint.activity = Some(Activity::new(serial, label, Kind::Settling));
    rebuild::rebuild(
        new,
        outside,
        &save.map(|save| save.content).unwrap_or_default(),
        &sessions,
        era,
    );
    sessions
        .into_keys()
        .for_each(|federate| synchronization::flush(new, outside, federate, None, true));
    Some(())
}

/// Matches each joined federate with a saved one: of its name and type if there is one, or else of
/// its type.
fn plan(execution: &Execution, label: &str, save: &Save) -> Result<Plan, String> {
    if (&*save.federation, &*save.label) != (&*execution.name, label) {
        return Err(format!(
            "the file holds save {:?} of federation {:?}",
            save.label, save.federation
        ));
    }
    let fits = |(now, saved): (Vec<String>, &Vec<String>)| now.starts_with(saved);
    if save.time_implementation != execution.time_type.name()
        || !file::names_of(&execution.model.fom).into_iter().zip(&save.model).all(fits)
    {
        return Err("it was made with another FOM or time implementation, or with modules added in another order".into());
    }
    if !save.content.fits(&execution.model) {
        return Err("it is damaged: it names a class that the model lacks".into());
    }
    let (mut saved, mut joined): (Vec<_>, Vec<_>) =
        (save.content.federates.iter().collect(), execution.roster.values().collect());
    let mut roles = Vec::new();
    for by_name in [true, false] {
        joined.retain(|federate| {
            let found = saved.iter().position(|it| {
                it.federate_type == federate.federate_type && (!by_name || it.name == federate.name)
            });
            roles.extend(found.map(|at| saved.remove(at)).map(|it| Role {
                before: federate.handle,
                after: it.handle,
                name: it.name.clone(),
                resign_action: it.switches.automatic_resign_action,
                is_regulating: it.clock.regulation != clock::Role::Off,
                names: it.names.keys().cloned().collect(),
                points: it.points.clone().into_iter().collect(),
            }));
            found.is_none()
        });
    }
    if !saved.is_empty() || !joined.is_empty() {
        let (missing, extra) = (
            Vec::from_iter(saved.iter().map(|it| &it.name)),
            Vec::from_iter(joined.iter().map(|it| &it.name)),
        );
        return Err(format!(
            "the joined federates do not match it by type: missing {missing:?}, not in it {extra:?}"
        ));
    }
    let reserved: BTreeSet<_> = roles.iter().flat_map(|role| &role.names).collect();
    let objects =
        || save.content.objects.iter().filter(|(handle, _)| subject_of(**handle).is_none());
    let kept = objects()
        .filter_map(|(_, object)| object.name.clone())
        .filter(|name| !reserved.contains(name));
    Ok(Plan {
        label: label.into(),
        kept_names: kept.collect(),
        node_floor: objects().map(|(handle, _)| handle.shard().node()).max().unwrap_or_default(),
        counter_floor: objects().map(|(handle, _)| handle.0 as u32).max().unwrap_or_default(),
        roles,
    })
}
