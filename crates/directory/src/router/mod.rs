//! The router's side of the directory: one replica, and the handle that the router holds.
//!
//! No call on the handle waits for the network or the disk, except starting and stopping.

mod applier;
mod eviction;
mod followers;
mod leader;
mod network;
mod raft;
mod service;
mod stand_in;
mod store;
#[cfg(test)]
mod tests;
mod view;
mod voters;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use handles::{NodeId, RouterId};
use tokio::sync::{Mutex, watch};
use tokio::task::JoinSet;

use self::applier::{Applier, Shared};
pub use self::eviction::{Evicted, EvictionError, Outcast};
#[cfg(test)]
pub(crate) use self::followers::{Followers, Output};
use self::network::Exchange;
use self::raft::{Profile, Raft};
use self::service::{Report, Service};
pub use self::stand_in::{Entry, StandIn};
pub use self::store::StartError;
use self::store::{CLUSTER, Cluster, Opened, Store};
pub use self::view::{FederationView, RouterView, View};
use crate::vocabulary::Address;

const QUEUE_MAX: usize = 4096;
const CLOSE_WAIT: Duration = Duration::from_secs(5);

/// How to start a replica.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The router's site.
    pub site: String,
    /// Where its file is kept. It is created if need be.
    pub data_dir: PathBuf,
    /// Found a cluster, unless the file already belongs to one.
    pub found: bool,
    /// Where the router serves status and metrics.
    pub http: SocketAddr,
}

/// One router's copy of the directory. Clones share it.
#[derive(Clone)]
pub struct Replica {
    router: RouterId,
    raft: Raft,
    shared: Arc<Shared>,
    exchange: Arc<Exchange>,
    messages: flume::Sender<(Address, Bytes)>,
    reports: flume::Sender<Report>,
    reachable: Arc<watch::Sender<BTreeSet<u64>>>,
    tasks: Arc<Mutex<JoinSet<Option<()>>>>,
    file_in_use: flume::Receiver<()>,
}

impl Replica {
    /// Opens or creates the store and starts taking part. Messages leave through `outgoing`.
    pub async fn start(
        settings: Settings,
        outgoing: flume::Sender<(Address, Bytes)>,
    ) -> Result<Self, StartError> {
        let opened = Store::open(&settings.data_dir, &settings.site)?;
        let path = settings.data_dir.clone();
        let started = Self::start_from(opened, settings, outgoing).await;
        started.map_err(|cause| StartError::Unusable { path, cause })
    }

    async fn start_from(
        Opened { store, router, in_use }: Opened,
        settings: Settings,
        outgoing: flume::Sender<(Address, Bytes)>,
    ) -> io::Result<Self> {
        let mut cluster = store.get::<Cluster>(CLUSTER)?;
        if cluster.is_none() && settings.found {
            let founded = Cluster { id: store::random_id()?, is_founder: true };
            store.put(CLUSTER, founded).await?;
            cluster = Some(founded);
        }
        let exchange = Arc::new(Exchange::new(outgoing, store::random_id()?));
        if let Some(cluster) = cluster {
            exchange.cluster.get_or_init(|| cluster.id);
        }
        let shared = Arc::<Shared>::default();
        let applier = Applier::load(store.clone(), shared.clone())?;
        let config = Arc::new(raft::config().validate().map_err(io::Error::other)?);
        let raft = Raft::new(router, config, exchange.clone(), store.clone(), applier).await;
        let raft = raft.map_err(io::Error::other)?;
        let profile = Profile { site: settings.site, http: settings.http.to_string() };
        let is_founder = cluster.is_some_and(|cluster| cluster.is_founder);
        if is_founder && !raft.is_initialized().await.map_err(io::Error::other)? {
            let members = BTreeMap::from([(router, profile.clone())]);
            raft.initialize(members).await.map_err(io::Error::other)?;
        }

        let (messages, reports) = (flume::bounded(QUEUE_MAX), flume::bounded(QUEUE_MAX));
        let (inputs, applicants) = (flume::bounded(QUEUE_MAX), flume::bounded(QUEUE_MAX));
        let reachable = watch::channel(BTreeSet::new());
        let service = Service {
            router,
            profile,
            raft: raft.clone(),
            store,
            shared: shared.clone(),
            exchange: exchange.clone(),
            reachable: reachable.1.clone(),
            inputs: inputs.0,
            applicants: applicants.0,
            complained_at: None,
        };
        let mut tasks = JoinSet::new();
        tasks.spawn(service.run(messages.1, reports.1));
        tasks.spawn(leader::append_inputs(raft.clone(), shared.clone(), inputs.1));
        tasks.spawn(leader::keep_membership(raft.clone(), applicants.1, reachable.1));
        Ok(Self {
            router: RouterId(router),
            raft,
            shared,
            exchange,
            messages: messages.0,
            reports: reports.0,
            reachable: Arc::new(reachable.0),
            tasks: Arc::new(Mutex::new(tasks)),
            file_in_use: in_use,
        })
    }

    /// This router's id, drawn when its store was created.
    pub fn router_id(&self) -> RouterId {
        self.router
    }

    /// The id of its cluster, once it has founded one or been admitted.
    pub fn cluster_id(&self) -> Option<u64> {
        self.exchange.cluster.get().copied()
    }

    /// Names all routers to which there is a route, direct or not. A new router asks them for
    /// admission; only they are given a vote; and it takes a majority to stand for election.
    pub fn set_reachable(&self, routers: Vec<RouterId>) {
        let routers: BTreeSet<_> = routers.into_iter().map(|router| router.0).collect();
        self.reachable.send_if_modified(|old| std::mem::replace(old, routers) != *old);
    }

    /// Takes a message from a router, as `Address::Router`, or from a node, as `Address::Process`.
    /// If too many are waiting it is dropped, and its sender repeats it.
    pub fn handle_message(&self, from: Address, bytes: Bytes) {
        let _ = self.messages.try_send((from, bytes));
    }

    /// Has a node declared gone, as soon as there is a majority to do so.
    pub fn report_gone(&self, node: NodeId) {
        if self.reports.try_send(Report::Silent(node)).is_err() {
            tracing::warn!(%node, "the directory could not take the report of a silent node");
        }
    }

    /// Declares the nodes of `outcast` gone, strikes off those of its routers that are out of
    /// reach, and waits until the directory has recorded that.
    pub async fn evict(&self, outcast: &Outcast) -> Result<Evicted, EvictionError> {
        let mut reachable = self.reachable.borrow().clone();
        reachable.insert(self.router.0);
        eviction::evict(outcast, || self.view(), &reachable, &self.reports).await
    }

    /// Whether this router is a member, is running, and knows of a leader.
    pub fn is_ready(&self) -> bool {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow();
        let is_member = metrics.membership_config.membership().get_node(&self.router.0).is_some();
        is_member && metrics.running_state.is_ok() && metrics.current_leader.is_some()
    }

    /// Completes when the view may have changed since this last completed. For one caller.
    pub async fn changed(&self) {
        self.shared.changed_for_owner.notified().await;
    }

    /// A copy of the routers, nodes, federations and federates.
    pub fn view(&self) -> View {
        let leader = self.raft.metrics().borrow().current_leader;
        let applied = self.shared.lock();
        let (membership, world) = (applied.membership.membership(), &applied.machine.world);
        let routers = membership.nodes().map(|(&id, profile)| RouterView {
            id: RouterId(id),
            site: profile.site.clone(),
            http: profile.http.clone(),
            voter: membership.voter_ids().any(|voter| voter == id),
            leader: leader == Some(id),
        });
        let federations = world.federations.values().map(|federation| FederationView {
            id: federation.id,
            name: federation.charter.name.clone(),
            time_implementation: federation.charter.time_implementation.clone(),
            federates: federation.federates.values().chain(&federation.lost).cloned().collect(),
        });
        View {
            index: applied.machine.index,
            routers: routers.collect(),
            nodes: world.nodes.values().cloned().collect(),
            last_node: world.last_node(),
            federations: federations.collect(),
        }
    }

    /// Stops the replica and closes its store. The router stays a member of its cluster.
    pub async fn shutdown(&self) {
        self.tasks.lock().await.shutdown().await;
        if let Err(error) = self.raft.shutdown().await {
            tracing::warn!(%error, "the directory did not stop cleanly");
        }
        if tokio::time::timeout(CLOSE_WAIT, self.file_in_use.recv_async()).await.is_err() {
            tracing::warn!("the directory's store is still open");
        }
    }
}
