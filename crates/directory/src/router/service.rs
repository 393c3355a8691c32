//! The replica's main loop: it sorts incoming messages, passes inputs towards the leader and serves
//! this router's nodes.
//!
//! A router joins the cluster of the first leader that sends it entries, stores that before it
//! answers, and from then on ignores every other cluster.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use handles::NodeId;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::MissedTickBehavior;

use super::applier::Shared;
use super::followers::{Followers, Output};
use super::leader::{Applicant, ROUTERS_MAX};
use super::network::{Call, Envelope, Exchange, Message};
use super::raft::{Profile, Raft};
use super::store::{CLUSTER, Cluster, Store};
use crate::state::Input;
use crate::vocabulary::Address;
use crate::wire;

const TICK: Duration = Duration::from_millis(250);
const CALLS_MAX: usize = 64;
/// A router that is refused asks again at every tick, and logs it only this often.
const COMPLAIN_EVERY: Duration = Duration::from_secs(60);

/// What the replica's owner asks to be rid of.
pub(crate) enum Report {
    /// Proposed until it commits.
    Silent(NodeId),
    /// Proposed once.
    EvictedNode(NodeId),
    EvictedRouter(u64),
}

pub(crate) struct Service {
    pub router: u64,
    pub profile: Profile,
    pub raft: Raft,
    pub store: Store,
    pub shared: Arc<Shared>,
    pub exchange: Arc<Exchange>,
    pub reachable: watch::Receiver<BTreeSet<u64>>,
    pub inputs: flume::Sender<Input>,
    pub applicants: flume::Sender<Applicant>,
    pub complained_at: Option<Instant>,
}

impl Service {
    pub async fn run(
        mut self,
        messages: flume::Receiver<(Address, Bytes)>,
        reports: flume::Receiver<Report>,
    ) -> Option<()> {
        let mut followers = Followers::new(self.profile.site.clone());
        let mut calls = JoinSet::new();
        let mut server = self.raft.server_metrics();
        let mut leadership = None;
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let mut output = Output::default();
            let cluster = self.exchange.cluster.get().copied();
            tokio::select! {
                message = messages.recv_async() => match (message.ok()?, cluster) {
                    ((Address::Router(router), bytes), _) => {
                        self.handle_router(router.0, &bytes, &mut calls).await;
                    }
                    ((address, bytes), Some(cluster)) => {
                        let (message, machine) = ((address, &bytes[..]), &self.shared.lock().machine);
                        followers.handle_message(Instant::now(), cluster, message, machine, &mut output);
                    }
                    (_, None) => {}
                },
                () = self.shared.changed.notified() => {
                    let (cluster, machine) = (cluster.unwrap_or_default(), &self.shared.lock().machine);
                    followers.handle_change(Instant::now(), cluster, machine, &mut output);
                }
                report = reports.recv_async() => match report.ok()? {
                    Report::Silent(node) => {
                        followers.condemn(node, &self.shared.lock().machine, &mut output);
                    }
                    Report::EvictedNode(node) => output.inputs.push(Input::Gone(node)),
                    Report::EvictedRouter(router) => self.dismiss(router),
                },
                changed = server.changed() => {
                    if changed.is_err() {
                        self.report_stop();
                        return None;
                    }
                    let server = server.borrow_and_update();
                    let new = server.current_leader.map(|leader| (leader, server.vote));
                    if std::mem::replace(&mut leadership, new) != new && let Some((leader, _)) = new {
                        tracing::info!(leader, "the directory has a leader");
                        followers.handle_new_leader(&mut output);
                    }
                }
                changed = self.reachable.changed() => {
                    changed.ok()?;
                    self.review_standing();
                }
                _ = ticks.tick() => {
                    self.review_standing();
                    followers.handle_timeout(Instant::now(), &self.shared.lock().machine, &mut output);
                }
            }
            for message in output.messages {
                let _ = self.exchange.outgoing.try_send(message);
            }
            output.inputs.into_iter().for_each(|input| self.submit(input));
            // `flume` takes no part in tokio's own fairness.
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn handle_router(
        &mut self,
        from: u64,
        bytes: &[u8],
        calls: &mut JoinSet<()>,
    ) -> Option<()> {
        let Envelope { cluster, message } = wire::decode(bytes)?;
        if matches!(message, Message::Full) {
            self.complain_of_no_room();
        }
        let is_from_leader =
            matches!(message, Message::Call(_, Call::Append(_) | Call::Snapshot(_)));
        if is_from_leader && self.exchange.cluster.get().is_none() {
            self.adopt(cluster?).await;
        }
        let own = self.exchange.cluster.get().copied()?;
        match message {
            Message::Admit(router, profile) if cluster.is_none_or(|cluster| cluster == own) => {
                if !self.has_room_for(router) {
                    self.exchange.send(router, Message::Full);
                } else if router == from || self.leader() == Some(self.router) {
                    // It is passed on once only, so it cannot circle among routers that disagree.
                    self.admit(router, profile);
                }
            }
            _ if cluster != Some(own) => {
                tracing::debug!(from, "ignored a router of another cluster")
            }
            Message::Call(id, call) => {
                while calls.try_join_next().is_some() {}
                let (raft, exchange) = (self.raft.clone(), self.exchange.clone());
                if calls.len() < CALLS_MAX {
                    calls.spawn(async move {
                        if let Some(reply) = call.serve(&raft).await {
                            exchange.send(from, Message::Reply(id, reply));
                        }
                    });
                }
            }
            Message::Reply(id, reply) => self.exchange.handle_reply(from, id, reply),
            Message::Forward(input) => self.inputs.try_send(input).ok()?,
            Message::Dismiss(router) => self.applicants.try_send((router, None)).ok()?,
            Message::Unlisted => {
                self.exchange.send(from, Message::Admit(self.router, self.profile.clone()));
            }
            Message::Admit(..) | Message::Full => {}
        }
        Some(())
    }

    async fn adopt(&self, id: u64) {
        match self.store.put(CLUSTER, Cluster { id, is_founder: false }).await {
            Ok(()) => {
                self.exchange.cluster.get_or_init(|| id);
                tracing::info!(cluster = id, "admitted to a cluster");
            }
            Err(error) => tracing::error!(%error, "cannot store the cluster's id"),
        }
    }

    fn leader(&self) -> Option<u64> {
        self.raft.metrics().borrow().current_leader
    }

    fn submit(&self, input: Input) {
        match self.leader() {
            Some(leader) if leader == self.router => drop(self.inputs.try_send(input)),
            Some(leader) => self.exchange.send(leader, Message::Forward(input)),
            None => {}
        }
    }

    fn admit(&self, router: u64, profile: Profile) {
        match self.leader() {
            Some(leader) if leader == self.router => {
                drop(self.applicants.try_send((router, Some(profile))))
            }
            Some(leader) => self.exchange.send(leader, Message::Admit(router, profile)),
            None => {}
        }
    }

    fn has_room_for(&self, router: u64) -> bool {
        let stored = self.raft.metrics().borrow().membership_config.clone();
        stored.membership().get_node(&router).is_some() || stored.nodes().count() < ROUTERS_MAX
    }

    fn complain_of_no_room(&mut self) {
        if self.complained_at.is_none_or(|at| at.elapsed() >= COMPLAIN_EVERY) {
            self.complained_at = Some(Instant::now());
            tracing::error!(
                "this router is not admitted: the cluster has its limit of {ROUTERS_MAX} routers; \
                 evict a site whose routers are gone for good"
            );
        }
    }

    fn dismiss(&self, router: u64) {
        match self.leader() {
            Some(leader) if leader == self.router => drop(self.applicants.try_send((router, None))),
            Some(leader) => self.exchange.send(leader, Message::Dismiss(router)),
            None => {}
        }
    }

    fn review_standing(&self) {
        let stored = self.raft.metrics().borrow().membership_config.clone();
        let (membership, reachable) = (stored.membership(), self.reachable.borrow());
        match membership.get_node(&self.router) {
            Some(known) if *known == self.profile => {}
            Some(_) => self.admit(self.router, self.profile.clone()),
            None => {
                for &router in reachable.iter().filter(|&&router| router != self.router) {
                    self.exchange.send(router, Message::Admit(self.router, self.profile.clone()));
                }
            }
        }
        if self.leader() == Some(self.router) {
            let unlisted = reachable.iter().filter(|it| membership.get_node(it).is_none());
            unlisted.for_each(|&router| self.exchange.send(router, Message::Unlisted));
        }
        // A router that stood for election while cut off would unseat the leader on its return.
        let is_present = |voter: &&u64| **voter == self.router || reachable.contains(voter);
        let has_majority =
            |set: &BTreeSet<u64>| set.iter().filter(is_present).count() > set.len() / 2;
        self.raft.runtime_config().elect(membership.get_joint_config().iter().all(has_majority));
    }

    fn report_stop(&self) {
        if let Err(error) = &self.raft.metrics().borrow().running_state {
            tracing::error!(%error, "this router's copy of the directory has stopped");
        }
    }
}
