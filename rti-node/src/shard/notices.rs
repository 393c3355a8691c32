//! Following the directory: its events, and its answers to this shard's errands.

use directory::{Answer, Command, Condition, Event, Notice, Outcome as Decision, Refusal};
use fabric::{Interest, Topic};
use fedpro::{
    Callback, FederationExecutionInformation, FederationExecutionMemberInformation, Reply,
};
use handles::{ShardId, SiteId};
use interest::Region;
use ownership::Desk;

use super::{Executions, dispatch, reading};
use crate::checkpoint::{self, restore, save};
use crate::logical::TimeType;
use crate::management::{objects, reports};
use crate::outside::Outside;
use crate::outside::errands::{Done, Question, Reason};
use crate::service::{backup, delayed, federation, names, synchronization, time, trade};
use crate::state::Execution;
use crate::state::barriers::PointNews;
use crate::state::management::FEDERATION;
use crate::state::model::Model;

pub fn apply(executions: &mut Executions, outside: &mut Outside, notice: &Notice) {
    if !notice.events.is_empty() {
        outside.peers.port.require_index(notice.index);
    }
    let is_join = notice.events.iter().any(|event| matches!(event, Event::Joined { .. }));
    notice
        .events
        .iter()
        .for_each(|event| _ = apply_event(executions, outside, event, notice.index, is_join));
    if !notice.events.is_empty() {
        for execution in executions.values_mut() {
            review_hosts(execution, outside, true);
            trade::handle_nodes_gone(execution, outside, notice.index as u32);
            backup::review_all(execution, outside);
        }
    }
    for Answer { ticket, result } in &notice.answers {
        if let Some(reason) = outside.errands.close(*ticket) {
            handle_answer(executions, outside, reason, result);
        }
    }
    executions.values_mut().for_each(|execution| synchronization::advance(execution, outside));
}

pub fn handle_chore(
    executions: &mut Executions,
    outside: &mut Outside,
    ticket: u64,
    done: Done,
) -> Option<()> {
    match (outside.errands.close(ticket)?, done) {
        (Reason::Modules { session, mut command }, Done::Loaded(loaded)) => {
            match (outside.sessions.find(session)?, loaded, &mut command) {
                (
                    _,
                    Ok(loaded),
                    Command::CreateFederation { modules, .. } | Command::Join { modules, .. },
                ) => {
                    *modules = loaded;
                    outside.errands.propose(command, Reason::Call { session });
                }
                (key, loaded, _) => outside.sessions.respond_late(key, loaded.map(|_| Reply::Done)),
            }
        }
        (Reason::Restore { federation, federate, label }, Done::Read(file)) => {
            restore::handle_read(executions.get_mut(&federation)?, outside, federate, label, file);
        }
        (Reason::Written { federation, serial }, Done::Written(outcome)) => {
            checkpoint::handle_written(executions.get_mut(&federation)?, outside, serial, outcome)
        }
        _ => {}
    }
    Some(())
}

fn apply_event(
    executions: &mut Executions,
    outside: &mut Outside,
    event: &Event,
    index: u64,
    is_join: bool,
) -> Option<()> {
    match event.clone() {
        Event::NodeJoined(node) => _ = outside.peers.sites.insert(node.id, SiteId::of(&node.site)),
        Event::NodesGone(nodes) => outside.peers.port.remove_nodes(nodes),
        Event::NodeGone(node) => {
            outside.peers.sites.remove(&node);
            outside.peers.port.remove_nodes(node..=node);
            for execution in executions.values_mut() {
                execution.horizon.remove_node(node, outside.peers.port.address());
                execution.barriers.gaps.retain(|origin| origin.node() != node);
                if execution.hosts.extract_if(.., |host| host.node() == node).count() > 0 {
                    execution.trade.gone.push(node);
                }
            }
        }
        Event::Regulating { federation, shard, view } => {
            let (me, peers) = (outside.peers.port.address(), &mut outside.peers);
            let regulating = shard.and_then(|shard| peers.address(shard));
            executions.get_mut(&federation)?.horizon.start_view(view, regulating, me);
            if regulating == Some(me) {
                peers.reached.entry(federation).or_default();
            }
        }
        Event::FederationCreated { id, name, fom, time_implementation } => {
            let mut execution =
                Execution::new(id, name, TimeType::named(&time_implementation)?, Model::new(fom));
            execution.trade.desk = Desk::new(index as u32);
            executions.insert(id, execution);
        }
        Event::FomExtended { federation, fom } => {
            executions.get_mut(&federation)?.model = Model::new(fom)
        }
        Event::FederationDestroyed(id) => retire(executions.remove(&id)?, outside),
        Event::Checkpoint { federation, progress } => {
            checkpoint::handle_progress(executions.get_mut(&federation)?, outside, progress)?
        }
        Event::Restored { old, new, counter_floor } => {
            outside.last_object = outside.last_object.max(counter_floor);
            let (mut old, new) = (executions.remove(&old)?, executions.get_mut(&new)?);
            review_hosts(new, outside, false);
            restore::handle_restored(&mut old, new, outside, index as u32);
            retire(old, outside);
        }
        Event::Points { federation, points } => {
            executions.get_mut(&federation)?.management.points = points
        }
        Event::AutoProvide { federation, is_enabled } => {
            executions.get_mut(&federation)?.management.auto_provide = Some(is_enabled)
        }
        Event::ShardHosts { federation, shard } => {
            _ = executions.get_mut(&federation)?.hosts.insert(shard)
        }
        Event::Joined { federation, federate } => {
            let execution = executions.get_mut(&federation)?;
            execution.last_federate = execution.last_federate.max(federate.handle);
            execution.roster.insert(federate.handle, federate);
        }
        Event::Resigned { federation, federate, lost } => {
            let execution = executions.get_mut(&federation)?;
            execution.roster.remove(&federate.handle);
            // Its node may die before the removals of its objects have got out.
            if lost || federate.condition == Condition::Lost {
                execution.trade.lost.insert(federate.handle, federate.resign_action);
            }
            if lost {
                // One shard counts and reports it, so that the sum over nodes is true.
                let first =
                    execution.hosts.iter().find(|host| host.node() != federate.shard.node());
                if first == Some(&outside.peers.me()) {
                    execution.trade.lost_count += 1;
                    execution.trade.lost_with_node += 1;
                    execution.management.lost.push((federate.handle, federate.name));
                }
            }
        }
        Event::PointAnnounced { federation, label, tag, to } => {
            synchronization::handle_announced(
                executions.get_mut(&federation)?,
                label,
                tag,
                to,
                is_join,
            );
        }
        Event::PointSynchronized { federation, label, members, failed, marks } => {
            let news = PointNews::Synchronized { members, failed, marks };
            synchronization::handle_synchronized(executions.get_mut(&federation)?, label, news);
        }
        Event::PointWithdrawn { federation, label } => {
            synchronization::handle_withdrawn(executions.get_mut(&federation)?, &label)
        }
    }
    Some(())
}

/// Where there are shared attributes every node is a host, so that any can keep their last values.
fn review_hosts(execution: &mut Execution, outside: &mut Outside, is_ready: bool) {
    if !execution.model.shared.is_empty() {
        execution.hosts.extend(outside.peers.sites.keys().map(|&node| ShardId::new(node, 0)));
    }
    if execution.presence_key.is_none() && execution.hosts.contains(&outside.peers.me()) {
        let key = *execution.presence_key.insert(outside.peers.new_key());
        let presence = Interest {
            federation: execution.id,
            topic: Topic::Presence,
            region: Region::everything(),
        };
        outside.peers.port.set_interest(key, Some(presence));
        is_ready.then(|| objects::register(execution, outside, FEDERATION));
    }
    delayed::review_interest(execution, outside);
}

/// Takes all of a federation that is no more out of this shard's summary.
fn retire(execution: Execution, outside: &mut Outside) {
    outside.peers.reached.remove(&execution.id);
    let publications =
        execution.federates.iter().flat_map(|(_, it)| it.publications.interest_keys.values());
    let keys =
        publications.chain(execution.barriers.rounds.keys()).copied().chain(execution.presence_key);
    keys.chain(execution.subscriptions.interest_keys())
        .chain(execution.delay_keys.iter().copied())
        .for_each(|key| outside.peers.port.set_interest(key, None));
}

fn handle_answer(
    executions: &mut Executions,
    outside: &mut Outside,
    reason: Reason,
    result: &Result<Decision, Refusal>,
) -> Option<()> {
    if let Err(refusal @ Refusal::Unavailable(_)) = result {
        tracing::warn!("a call failed: {refusal}");
    }
    let reply = result.as_ref().map(|_| Reply::Done).map_err(federation::exception);
    match (reason, result) {
        (Reason::Call { session }, &Ok(Decision::Joined { federation, federate })) => {
            match outside.sessions.find(session) {
                Some(key) => {
                    let execution = executions.get_mut(&federation)?;
                    federation::handle_joined(execution, outside, key, federate);
                    objects::register(execution, outside, federate);
                }
                None => outside.errands.propose(
                    Command::Resign { federation, federate, keep_names: Vec::new() },
                    Reason::Nothing,
                ),
            }
        }
        (Reason::Call { session }, _) => {
            outside.sessions.respond_late(outside.sessions.find(session)?, reply)
        }
        (Reason::Bounded { session, until }, _) => {
            // Past its deadline the resign has returned, and the open call is another one.
            let key = outside
                .sessions
                .find(session)
                .filter(|&key| outside.sessions.awaits_until(key, until))?;
            outside.sessions.respond_late(key, Ok(Reply::Done));
        }
        (Reason::Question { session, question }, _) => {
            let key = outside.sessions.find(session)?;
            outside.sessions.respond_late(key, Ok(Reply::Done));
            let callback = match question {
                Question::Federations => listing(executions, None),
                Question::Members(federation) => listing(executions, Some(federation)),
                Question::SaveStatus => {
                    save::status(dispatch::caller(executions, outside, key)?.execution)
                }
                Question::RestoreStatus => {
                    restore::status(dispatch::caller(executions, outside, key)?.execution)
                }
            };
            outside.sessions.urgent(key, &callback);
        }
        (Reason::Points { federation, label }, Ok(_)) => {
            reports::points(executions.get(&federation)?, outside, label.as_deref())
        }
        (Reason::Lost { federation, federate }, _) => {
            let key = executions.get_mut(&federation)?.federates.find(federate)?.session;
            reading::lose(executions, outside, key);
        }
        (Reason::Restore { federation, federate, .. }, Ok(_)) => {
            executions.get_mut(&federation)?.checkpoint.requests.remove(&federate);
        }
        (Reason::Restore { federation, federate, label }, Err(refusal)) => {
            restore::refuse(
                executions.get_mut(&federation)?,
                outside,
                federate,
                label,
                &refusal.to_string(),
            );
        }
        (Reason::Names { federation, federate, names, is_multiple }, _) => {
            names::handle_answer(
                executions.get_mut(&federation)?,
                outside,
                federate,
                names,
                is_multiple,
                result.is_ok(),
            );
        }
        (Reason::Point { federation, federate, label }, _) => {
            synchronization::handle_registered(
                executions.get_mut(&federation)?,
                outside,
                federate,
                label,
                result.clone().err(),
            );
        }
        (Reason::Regulate { federation, federate }, _) => {
            time::handle_announced(executions.get_mut(&federation)?, outside, federate)
        }
        (Reason::Standing, _) => {
            outside.sessions.standing_checks -= 1;
            let all = Vec::from_iter(outside.sessions.keys());
            outside.sessions.runnable.extend(all);
        }
        _ => {}
    }
    Some(())
}

fn listing(executions: &Executions, federation: Option<String>) -> Callback {
    let Some(federation_name) = federation else {
        let report = executions.values().map(|it| FederationExecutionInformation {
            federation_execution_name: it.name.clone(),
            logical_time_implementation_name: it.time_type.name().into(),
        });
        return Callback::ReportFederationExecutions { report: report.collect() };
    };
    let Some(execution) = executions.values().find(|it| it.name == federation_name) else {
        return Callback::ReportFederationExecutionDoesNotExist { federation_name };
    };
    let report = execution.roster.values().map(|it| FederationExecutionMemberInformation {
        federate_name: it.name.clone(),
        federate_type: it.federate_type.clone(),
    });
    Callback::ReportFederationExecutionMembers { federation_name, report: report.collect() }
}
