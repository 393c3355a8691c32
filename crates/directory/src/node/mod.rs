//! The node's side of the directory: the handles that shards use, and the task behind them.
//!
//! No call here blocks. A slow reader of notices slows only this node's view of the directory.

mod follower;
mod outbox;
mod tasks;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::watch;

pub use self::follower::Follower;
pub use self::outbox::Proposal;
use self::tasks::{Control, Ports, Progress};
use crate::vocabulary::{Address, Admission, Command, Notice, Registration};

const UNANSWERED_MAX: usize = 1 << 18;
const NOTICES_MAX: usize = 1024;
const MESSAGES_MAX: usize = 256;
const PATIENCE_MS_DEFAULT: u64 = 10_000;

/// A proposal was not taken: 262,144 others are unanswered, or the node is no longer a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{UNANSWERED_MAX} directory calls are unanswered, or this node has left its cluster")]
pub struct Full;

/// Proposes commands from any thread.
#[derive(Clone)]
pub struct Proposer {
    proposals: flume::Sender<Proposal>,
    unanswered: Arc<AtomicUsize>,
    patience_ms: Arc<AtomicU64>,
}

impl Proposer {
    /// Queues `command`. It is applied at most once, after all that this node proposed before it,
    /// and one [`Answer`](crate::Answer) with this `ticket` follows.
    pub fn propose(&self, ticket: u64, command: Command) -> Result<(), Full> {
        let take_place = |taken: usize| (taken < UNANSWERED_MAX).then_some(taken + 1);
        let order = Ordering::Relaxed;
        self.unanswered.fetch_update(order, order, take_place).map_err(|_| Full)?;
        let deadline = Instant::now() + Duration::from_millis(self.patience_ms.load(order));
        self.proposals.try_send(Proposal { ticket, command, deadline }).map_err(|_| Full)
    }
}

/// A node's membership of a cluster. Clones share it.
///
/// Create it inside a `tokio` runtime, await [`admission`](Self::admission), then read
/// [`notices`](Self::notices) for as long as the node runs.
#[derive(Clone)]
pub struct Client {
    proposer: Proposer,
    messages: flume::Sender<Bytes>,
    control: Arc<watch::Sender<Control>>,
    progress: watch::Receiver<Progress>,
    notices: flume::Receiver<Notice>,
}

impl Client {
    /// For a lone node: the directory lives in this process and is not stored.
    pub fn embedded(registration: Registration) -> Self {
        let (client, ports) = Self::new();
        tokio::spawn(tasks::run_embedded(registration, ports));
        client
    }

    /// For a node with a router. Nothing is sent until [`set_router`](Self::set_router) names one.
    pub fn remote(registration: Registration, outgoing: flume::Sender<(Address, Bytes)>) -> Self {
        let (client, ports) = Self::new();
        tokio::spawn(tasks::run_remote(registration, ports, outgoing));
        client
    }

    fn new() -> (Self, Ports) {
        let proposals = flume::bounded(UNANSWERED_MAX);
        let messages = flume::bounded(MESSAGES_MAX);
        let notices = flume::bounded(NOTICES_MAX);
        let control = watch::channel(Control::default());
        let progress = watch::channel(Progress::default());
        let unanswered = Arc::<AtomicUsize>::default();
        let client = Self {
            proposer: Proposer {
                proposals: proposals.0,
                unanswered: unanswered.clone(),
                patience_ms: Arc::new(AtomicU64::new(PATIENCE_MS_DEFAULT)),
            },
            messages: messages.0,
            control: Arc::new(control.0),
            progress: progress.1,
            notices: notices.1,
        };
        let ports = Ports {
            proposals: proposals.1,
            unanswered,
            messages: messages.1,
            control: control.1,
            progress: progress.0,
            notices: notices.0,
        };
        (client, ports)
    }

    /// Waits until the node is a member. Gives `None` if it left or was replaced before that.
    pub async fn admission(&self) -> Option<Admission> {
        let mut progress = self.progress.clone();
        let admitted = progress.wait_for(|progress| progress.admission.is_some()).await;
        admitted.ok()?.admission.clone()
    }

    /// The directory's steps in order, for one reader. The first with events brings all that
    /// exists. The channel closes after the node's own [`NodeGone`](crate::Event::NodeGone).
    pub fn notices(&self) -> flume::Receiver<Notice> {
        self.notices.clone()
    }

    /// Whether the node has left or was declared gone. It holds before the last notices are read.
    pub fn is_over(&self) -> bool {
        self.progress.borrow().is_over
    }

    /// A handle for proposing commands.
    pub fn proposer(&self) -> Proposer {
        self.proposer.clone()
    }

    /// Sets how long later proposals, and leaving, may wait for the directory; 10 s at first.
    pub fn set_patience(&self, patience: Duration) {
        let patience_ms = patience.as_millis().min(u32::MAX.into()) as u64;
        self.proposer.patience_ms.store(patience_ms, Ordering::Relaxed);
    }

    /// Names the router to use from now on.
    pub fn set_router(&self, router: Option<Address>) {
        self.control.send_if_modified(|old| std::mem::replace(&mut old.router, router) != router);
    }

    /// Takes a message from a router: any router, since all tell the same story. If too many are
    /// waiting it is dropped, and asked for again.
    pub fn handle_message(&self, bytes: Bytes) {
        let _ = self.messages.try_send(bytes);
    }

    /// Removes the node once its proposals are answered. Federates still joined are lost. Returns
    /// when that is done, or when patience runs out.
    pub async fn leave(&self) {
        self.control.send_modify(|control| control.is_leaving = true);
        let patience = Duration::from_millis(self.proposer.patience_ms.load(Ordering::Relaxed));
        let mut progress = self.progress.clone();
        let left = progress.wait_for(|progress| progress.is_over);
        if tokio::time::timeout(patience, left).await.is_err() {
            tracing::warn!("left without the directory's confirmation");
        }
    }
}
