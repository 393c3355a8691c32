//! Synchronization points, which are barriers for data too.
//!
//! Before a point counts as achieved, a probe rides this shard's summary to every host, and each
//! echoes once it has described what the summary wants. The shard's mark then goes to the
//! directory, and every member's shard holds `federationSynchronized` until it has passed all marks.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use directory::{Command, Move, Refusal, Stage};
use fabric::{Interest, Reliability, Topic};
use fedpro::{Callback, SynchronizationPointFailureReason};
use handles::{FederateHandle, ShardId};
use interest::Region;

use super::{Caller, grant};
use crate::fault::{Outcome, check_length, require};
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::outside::record::{Head, Record};
use crate::state::Execution;
use crate::state::barriers::{PointNews, Purpose, Round};

/// A join waits no longer than this for other hosts to hear of it.
const JOIN_PATIENCE: Duration = Duration::from_secs(2);

pub fn register(
    mut caller: Caller,
    label: String,
    tag: Vec<u8>,
    members: Option<Vec<FederateHandle>>,
) -> Outcome {
    check_length("label", &label)?;
    let is_valid = members.iter().flatten().all(|handle| handle.0 != 0);
    require!(is_valid, InvalidFederateHandle, "the synchronization set holds an invalid handle");
    let (federation, federate) = (caller.execution.id, caller.federate().handle);
    let command = Command::RegisterPoint {
        federation,
        federate,
        label: label.clone(),
        tag: tag.into(),
        members,
    };
    caller.outside.errands.propose(command, Reason::Point { federation, federate, label });
    Ok(())
}

pub fn handle_registered(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    synchronization_point_label: String,
    refusal: Option<Refusal>,
) {
    let Some(federate) = execution.federates.find(federate) else { return };
    let reason = refusal.map(|refusal| match refusal {
        Refusal::LabelNotUnique => {
            SynchronizationPointFailureReason::SynchronizationPointLabelNotUnique
        }
        _ => SynchronizationPointFailureReason::SynchronizationSetMemberNotJoined,
    });
    let callback = match reason {
        None => Callback::SynchronizationPointRegistrationSucceeded { synchronization_point_label },
        Some(reason) => {
            Callback::SynchronizationPointRegistrationFailed { synchronization_point_label, reason }
        }
    };
    outside.sessions.callback(federate.session, &callback);
}

pub fn achieve(caller: Caller, label: String, success: bool) -> Outcome {
    let Caller { execution, outside, seat } = caller;
    let federate = &mut execution.federates[seat];
    let is_achieved = federate.points.get_mut(&label).filter(|is_achieved| !**is_achieved);
    require!(
        is_achieved.map(|it| *it = true).is_some(),
        SynchronizationPointLabelNotAnnounced,
        "{label:?} has not been announced to this federate, or it has achieved it already"
    );
    let federate = federate.handle;
    flush(execution, outside, federate, Some(label), success);
    Ok(())
}

/// Tells the directory that a federate has achieved a point, or with no label has flushed for a
/// save or a restore, once every host has acted on this shard's declarations.
pub fn flush(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    label: Option<String>,
    success: bool,
) {
    let is_last_round = execution.model.shared.is_empty();
    let token = start_round(
        execution,
        outside,
        federate,
        Purpose::Achieve { label, success, is_last_round },
    );
    let topic = Topic::Probe { asker: outside.peers.port.address(), token };
    let probe = Interest { federation: execution.id, topic, region: Region::everything() };
    outside.peers.port.set_interest(token, Some(probe));
}

/// Makes a join wait until the other hosts know of it, and of the modules that it brought.
pub fn announce_join(execution: &mut Execution, outside: &mut Outside, federate: FederateHandle) {
    let purpose = Purpose::Join { deadline: outside.now + JOIN_PATIENCE };
    ping_hosts(execution, outside, federate, purpose);
}

/// Starts a round that each host answers once it has come this far in this shard's stream.
pub fn ping_hosts(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    purpose: Purpose,
) {
    let is_for_water = matches!(purpose, Purpose::Regulate { .. });
    let token = start_round(execution, outside, federate, purpose);
    let question = if is_for_water { Head::AskWater { token } } else { Head::Ping { token } };
    for &host in &execution.barriers.rounds[&token].awaited {
        outside.peers.send_to_shard(execution.id, host, &Record::of(question.clone()));
    }
}

pub fn handle_echo(execution: &mut Execution, origin: ShardId, token: u64) {
    execution.barriers.rounds.entry(token).and_modify(|round| _ = round.awaited.remove(&origin));
}

pub fn handle_announced(
    execution: &mut Execution,
    label: String,
    tag: Bytes,
    to: Vec<FederateHandle>,
    is_to_joiner: bool,
) {
    // A point that is announced to a federate as it joins is for everyone.
    match is_to_joiner {
        true => execution.barriers.members.remove(&label),
        false => execution.barriers.members.insert(label.clone(), to.iter().copied().collect()),
    };
    execution.barriers.news.push_back((label, PointNews::Announced { tag, to }));
}

pub fn handle_synchronized(execution: &mut Execution, label: String, news: PointNews) {
    execution.barriers.members.remove(&label);
    execution.barriers.news.push_back((label, news));
}

/// Takes back a point whose registration had been reported as failed.
pub fn handle_withdrawn(execution: &mut Execution, label: &str) {
    if execution.federates.iter().any(|(_, it)| it.points.contains_key(label)) {
        let federation = &execution.name;
        tracing::warn!(
            ?federation,
            ?label,
            "an announced point is withdrawn: its registration timed out"
        );
    }
    execution.barriers.members.remove(label);
    execution.federates.iter_mut().for_each(|(_, federate)| _ = federate.points.remove(label));
}

/// Ends the rounds of a federate that is resigning. What it achieved still counts.
pub fn hasten(execution: &mut Execution, outside: &mut Outside, federate: FederateHandle) {
    while end_rounds(execution, outside, |_, _, round| round.federate == federate) {}
}

/// Ends the rounds that are complete, and delivers the news that no longer waits.
pub fn advance(execution: &mut Execution, outside: &mut Outside) {
    while end_rounds(execution, outside, is_complete) {}
    let (Execution { barriers, federates, .. }, mut held) = (execution, BTreeSet::new());
    barriers.news.retain(|(label, news)| {
        let synchronization_point_label = label.clone();
        let (to, callback, is_open) = match news {
            _ if held.contains(label) => return true,
            PointNews::Announced { tag, to } => {
                let user_supplied_tag = tag.to_vec();
                (
                    to,
                    Callback::AnnounceSynchronizationPoint {
                        synchronization_point_label,
                        user_supplied_tag,
                    },
                    true,
                )
            }
            PointNews::Synchronized { members, failed, marks } => {
                let has_member = members.iter().any(|&it| federates.seat(it).is_some());
                let has_passed = |&(origin, mark): &(ShardId, u64)| {
                    outside.peers.port.has_passed(origin, mark) && !barriers.gaps.contains(&origin)
                };
                if has_member && !marks.iter().all(has_passed) {
                    held.insert(synchronization_point_label);
                    return true;
                }
                let failed_to_sync_set = failed.clone();
                (
                    members,
                    Callback::FederationSynchronized {
                        synchronization_point_label,
                        failed_to_sync_set,
                    },
                    false,
                )
            }
        };
        for &handle in to {
            let Some(federate) = federates.find(handle) else { continue };
            match is_open {
                true => federate.points.insert(label.clone(), false),
                false => federate.points.remove(label),
            };
            outside.sessions.callback(federate.session, &callback);
        }
        false
    });
}

fn start_round(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    purpose: Purpose,
) -> u64 {
    let (token, me) = (outside.peers.new_key(), outside.peers.me());
    let awaited = execution.hosts.iter().copied().filter(|&host| host != me).collect();
    execution.barriers.rounds.insert(token, Round { federate, awaited, purpose });
    token
}

/// A host that is gone, or out of reach and has no member of the point, is not waited for.
fn is_complete(execution: &Execution, outside: &Outside, round: &Round) -> bool {
    let has_member = |host: ShardId| {
        let members = match &round.purpose {
            Purpose::Join { .. } => return false,
            Purpose::Regulate { .. } => None,
            Purpose::Achieve { label, .. } => {
                label.as_ref().and_then(|it| execution.barriers.members.get(it))
            }
        };
        let mut there = execution.roster.values().filter(|it| it.shard == host);
        there.any(|it| members.is_none_or(|members| members.contains(&it.handle)))
    };
    let is_awaited =
        round.awaited.iter().any(|&host| outside.peers.can_reach(host) || has_member(host));
    match round.purpose {
        Purpose::Join { deadline } => !is_awaited || deadline <= outside.now,
        Purpose::Regulate { .. } => !is_awaited,
        Purpose::Achieve { .. } => {
            !is_awaited && !execution.trade.writers.contains_key(&round.federate)
        }
    }
}

/// Returns whether any was over.
fn end_rounds(
    execution: &mut Execution,
    outside: &mut Outside,
    is_over: impl Fn(&Execution, &Outside, &Round) -> bool,
) -> bool {
    let rounds = execution.barriers.rounds.iter();
    let over: Vec<_> =
        rounds.filter(|(_, it)| is_over(execution, outside, it)).map(|(&token, _)| token).collect();
    for &token in &over {
        let Some(Round { federate, purpose, .. }) = execution.barriers.rounds.remove(&token) else {
            continue;
        };
        match purpose {
            Purpose::Regulate { water } => {
                grant::start_regulating(execution, outside, federate, water)
            }
            Purpose::Join { .. } => {
                let logical_time_implementation_name = execution.time_type.name().into();
                let result = fedpro::JoinResult {
                    federate_handle: federate,
                    logical_time_implementation_name,
                };
                if let Some(federate) = execution.federates.find(federate) {
                    outside.sessions.respond_late(federate.session, Ok(result.into()));
                }
            }
            Purpose::Achieve { label, success, is_last_round: false } => {
                outside.peers.port.set_interest(token, None);
                ping_hosts(
                    execution,
                    outside,
                    federate,
                    Purpose::Achieve { label, success, is_last_round: true },
                );
            }
            Purpose::Achieve { label, success, .. } => {
                outside.peers.port.set_interest(token, None);
                let to = outside.peers.towards_all(execution.hosts.iter().copied());
                outside.peers.route.present(execution.id);
                outside.peers.send(Reliability::Reliable, &to, &Record::of(Head::Mark));
                let (federation, mark) = (execution.id, outside.peers.port.mark());
                let command = match (label, &execution.checkpoint.activity) {
                    (Some(label), _) => {
                        Command::AchievePoint { federation, federate, label, success, mark }
                    }
                    (None, Some(activity)) if activity.awaits_flush(federate) => {
                        let step = Move::Reach {
                            serial: activity.serial,
                            stage: Stage::Flushed,
                            failure: None,
                            mark,
                        };
                        Command::Checkpoint { federation, federate, step }
                    }
                    (None, _) => continue,
                };
                outside.errands.propose(command, Reason::Nothing);
            }
        }
    }
    !over.is_empty()
}
