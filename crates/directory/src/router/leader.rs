//! What only the leader does: it appends inputs to the log, admits routers and picks the voters.
//!
//! Both tasks run on every router and do nothing while it is not the leader. What they drop is
//! sent again by whoever wants it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use handles::NodeId;
use openraft::{ChangeMembers, LogIdOptionExt, ServerState, Vote};
use tokio::sync::watch;

use super::applier::Shared;
use super::raft::{Metrics, Profile, Raft};
use super::voters::{self, Candidate};
use crate::state::{Input, encoded_size};

/// An entry ends with the input that takes it past this.
const ENTRY_BYTES: usize = 128 << 10;
/// Stops the log of a leader that has lost its majority from growing.
const UNAPPLIED_MAX: u64 = 2048;
pub(crate) const ROUTERS_MAX: usize = 1024;
const REVIEW_EVERY: Duration = Duration::from_millis(100);
const LAPSE_AFTER: Duration = Duration::from_secs(30);
/// How many entries a learner may lag and still be given a vote.
const LAG_MAX: u64 = 64;

/// Gathers into one entry whatever arrives while the one before is being written.
pub(crate) async fn append_inputs(
    raft: Raft,
    shared: Arc<Shared>,
    inputs: flume::Receiver<Input>,
) -> Option<()> {
    let mut term = Vote::default();
    // Each node's next number, counting what this leader has appended but not yet applied.
    let mut appended = HashMap::<NodeId, u64>::new();
    loop {
        let first = inputs.recv_async().await.ok()?;
        // This goes through the same queue as the last write, so it also waits for that.
        let state = raft.with_raft_state(|state| (*state.vote_ref(), state.server_state));
        let (vote, role) = state.await.ok()?;
        if std::mem::replace(&mut term, vote) != vote {
            appended.clear();
        }
        if role != ServerState::Leader || unapplied(&raft.metrics().borrow()) >= UNAPPLIED_MAX {
            continue;
        }
        let (mut entry, mut bytes) = (Vec::new(), 0);
        for input in [first].into_iter().chain(inputs.try_iter()) {
            if is_news(&input, &shared, &mut appended) {
                bytes += encoded_size(&input);
                entry.push(input);
            }
            if bytes >= ENTRY_BYTES {
                break;
            }
        }
        if !entry.is_empty() {
            raft.client_write_ff(entry).await.ok()?;
        }
    }
}

fn unapplied(metrics: &Metrics) -> u64 {
    metrics.last_log_index.unwrap_or_default().saturating_sub(metrics.last_applied.next_index())
}

/// Keeps a batch that the state machine would pass over out of the log.
fn is_news(input: &Input, shared: &Shared, appended: &mut HashMap<NodeId, u64>) -> bool {
    let Input::Batch(node, batch) = input else { return true };
    let Some(applied) = shared.lock().machine.next_number(*node) else {
        appended.remove(node);
        return false;
    };
    let next = appended.entry(*node).or_default();
    *next = applied.max(*next);
    let end = batch.first.saturating_add(batch.operations.len() as u64);
    if (batch.first..end).contains(next) {
        *next = end;
        return true;
    }
    batch.operations.is_empty()
}

/// A router that is to be listed with this profile, or with none struck off.
pub(crate) type Applicant = (u64, Option<Profile>);

/// Makes one change of membership at a time.
pub(crate) async fn keep_membership(
    raft: Raft,
    applicants: flume::Receiver<Applicant>,
    reachable: watch::Receiver<BTreeSet<u64>>,
) -> Option<()> {
    let mut last_reached = BTreeMap::<u64, Instant>::new();
    loop {
        let first = match tokio::time::timeout(REVIEW_EVERY, applicants.recv_async()).await {
            Ok(applicant) => Some(applicant.ok()?),
            Err(_) => None,
        };
        let (mut applying, mut dismissed) = (BTreeMap::new(), BTreeSet::new());
        for (router, profile) in first.into_iter().chain(applicants.drain()) {
            match profile {
                Some(profile) => drop(applying.insert(router, profile)),
                None => _ = dismissed.insert(router),
            }
        }
        let metrics = raft.metrics().borrow().clone();
        if metrics.state != ServerState::Leader {
            last_reached.clear();
            continue;
        }
        let membership = metrics.membership_config.membership();
        let mut places = membership.nodes().count()..ROUTERS_MAX;
        applying.retain(|router, profile| match membership.get_node(router) {
            Some(known) => known != profile,
            None => places.next().is_some(),
        });
        dismissed.retain(|router| {
            let is_away = *router != metrics.id && !reachable.borrow().contains(router);
            is_away && membership.get_node(router).is_some()
        });
        let voters = choose_voters(&metrics, &reachable.borrow(), &dismissed, &mut last_reached);
        // A leader that fell in the middle of a change leaves two sets of voters behind.
        let is_settled = membership.get_joint_config()[..] == [voters.clone()];
        let change = match (applying.is_empty(), is_settled) {
            (false, _) => ChangeMembers::SetNodes(applying),
            (true, false) => ChangeMembers::ReplaceAllVoters(voters),
            (true, true) if dismissed.is_empty() => continue,
            (true, true) => ChangeMembers::RemoveNodes(std::mem::take(&mut dismissed)),
        };
        if let Err(error) = raft.change_membership(change, true).await {
            tracing::debug!(%error, "the directory's membership stays as it is for now");
        } else if !dismissed.is_empty() {
            // Only a router without a vote can be removed. One that still has it is asked for again.
            let _ = raft.change_membership(ChangeMembers::RemoveNodes(dismissed), true).await;
        }
    }
}

fn choose_voters(
    metrics: &Metrics,
    reachable: &BTreeSet<u64>,
    dismissed: &BTreeSet<u64>,
    last_reached: &mut BTreeMap<u64, Instant>,
) -> BTreeSet<u64> {
    let now = Instant::now();
    let membership = metrics.membership_config.membership();
    let mut candidates = Vec::new();
    for (&router, profile) in membership.nodes().filter(|(router, _)| !dismissed.contains(router)) {
        let is_leader = router == metrics.id;
        let is_reachable = is_leader || reachable.contains(&router);
        let reached = last_reached.entry(router).or_insert(now);
        if is_reachable {
            *reached = now;
        }
        let matched = metrics.replication.as_ref().and_then(|all| *all.get(&router)?);
        let needed = metrics.last_applied.index().unwrap_or_default().saturating_sub(LAG_MAX);
        let is_fit = is_reachable && matched.is_some_and(|matched| matched.index >= needed);
        let is_voter = membership.voter_ids().any(|voter| voter == router);
        if is_leader || is_voter || is_fit {
            let has_lapsed = now - *reached > LAPSE_AFTER;
            candidates.push(Candidate {
                router,
                site: &profile.site,
                is_leader,
                is_voter,
                has_lapsed,
            });
        }
    }
    voters::choose(candidates)
}
