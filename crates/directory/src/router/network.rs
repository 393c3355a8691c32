//! The messages between routers, and `openraft`'s calls made out of them.
//!
//! `openraft` gives an append one heartbeat interval and then starts it again. On a slow link that
//! would never finish, so a repeated append waits for the reply to the one already under way.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use handles::RouterId;
use openraft::error::{InstallSnapshotError, NetworkError, RPCError, RaftError, RemoteError};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{LogId, RaftNetwork, RaftNetworkFactory, Vote};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::raft::{Profile, Raft, Types};
use crate::state::Input;
use crate::vocabulary::Address;
use crate::wire;

/// An append with no reply for this long is taken as lost. It doubles while that goes on.
const LOST_AFTER_MIN: Duration = Duration::from_millis(1200);
const LOST_AFTER_MAX: Duration = Duration::from_secs(20);
/// A follower allocates up to the offset of a snapshot's chunk.
const SNAPSHOT_BYTES_MAX: u64 = 3 << 30;

#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    /// Absent from a router that has yet to be admitted.
    pub cluster: Option<u64>,
    pub message: Message,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    Call(u64, Call),
    Reply(u64, Reply),
    /// For the leader to append.
    Forward(Input),
    /// Asks that a router be made a member. Any member passes it to the leader.
    Admit(u64, Profile),
    /// Asks the leader to strike off a router of an evicted site.
    Dismiss(u64),
    /// The leader can reach the receiver and does not list it, though its own log may.
    Unlisted,
    /// Answers `Admit`: the cluster has as many routers as it may.
    Full,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<u64>),
    Snapshot(InstallSnapshotRequest<Types>),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Reply {
    Append(AppendEntriesResponse<u64>),
    Vote(VoteResponse<u64>),
    Snapshot(Result<InstallSnapshotResponse<u64>, InstallSnapshotError>),
}

impl Call {
    /// Gives `None` if this replica has stopped.
    pub async fn serve(self, raft: &Raft) -> Option<Reply> {
        match self {
            Self::Append(request) => raft.append_entries(request).await.ok().map(Reply::Append),
            Self::Vote(request) => raft.vote(request).await.ok().map(Reply::Vote),
            Self::Snapshot(request) if request.offset > SNAPSHOT_BYTES_MAX => None,
            Self::Snapshot(request) => match raft.install_snapshot(request).await {
                Ok(response) => Some(Reply::Snapshot(Ok(response))),
                Err(error) => error.into_api_error().map(|error| Reply::Snapshot(Err(error))),
            },
        }
    }
}

/// The way out of this router, and the calls that await a reply.
pub(crate) struct Exchange {
    pub outgoing: flume::Sender<(Address, Bytes)>,
    pub cluster: OnceLock<u64>,
    /// Starts at random, so that a reply to an earlier run of this router matches nothing.
    next_call: AtomicU64,
    calls: Mutex<HashMap<(u64, u64), oneshot::Sender<Reply>>>,
}

impl Exchange {
    pub fn new(outgoing: flume::Sender<(Address, Bytes)>, first_call: u64) -> Self {
        let next_call = AtomicU64::new(first_call);
        Self { outgoing, cluster: OnceLock::new(), next_call, calls: Mutex::default() }
    }

    /// Drops the message if the transport is full: every message is repeated until it has effect.
    pub fn send(&self, router: u64, message: Message) {
        let bytes = wire::encode(&Envelope { cluster: self.cluster.get().copied(), message });
        let _ = self.outgoing.try_send((Address::Router(RouterId(router)), bytes));
    }

    pub fn handle_reply(&self, router: u64, call: u64, reply: Reply) {
        if let Some(caller) = self.calls().remove(&(router, call)) {
            let _ = caller.send(reply);
        }
    }

    fn call(&self, router: u64, call: Call) -> oneshot::Receiver<Reply> {
        let id = self.next_call.fetch_add(1, Ordering::Relaxed);
        let (sender, receiver) = oneshot::channel();
        let mut calls = self.calls();
        calls.retain(|_, caller| !caller.is_closed());
        calls.insert((router, id), sender);
        drop(calls);
        self.send(router, Message::Call(id, call));
        receiver
    }

    fn calls(&self) -> MutexGuard<'_, HashMap<(u64, u64), oneshot::Sender<Reply>>> {
        self.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RaftNetworkFactory<Types> for Arc<Exchange> {
    type Network = Peer;

    async fn new_client(&mut self, router: u64, _: &Profile) -> Peer {
        Peer { exchange: self.clone(), router, under_way: None, lost_after: LOST_AFTER_MIN }
    }
}

pub(crate) struct Peer {
    exchange: Arc<Exchange>,
    router: u64,
    under_way: Option<Append>,
    lost_after: Duration,
}

struct Append {
    vote: Vote<u64>,
    previous: Option<LogId<u64>>,
    /// Absent from a heartbeat.
    last: Option<LogId<u64>>,
    lost_at: Instant,
    reply: oneshot::Receiver<Reply>,
}

type Called<T, E = openraft::error::Infallible> =
    Result<T, RPCError<u64, Profile, RaftError<u64, E>>>;

fn no_reply() -> NetworkError {
    NetworkError::new(&io::Error::other("the router gave no fitting reply"))
}

impl RaftNetwork<Types> for Peer {
    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Called<AppendEntriesResponse<u64>> {
        let (vote, previous) = (request.vote, request.prev_log_id);
        let last = request.entries.last().map(|entry| entry.log_id);
        let now = Instant::now();
        let fits = |old: &Append| {
            old.vote == vote && old.previous == previous && (old.last.is_some() || last.is_none())
        };
        let append = match self.under_way.take().filter(fits) {
            Some(old) if now < old.lost_at || !old.reply.is_empty() => old,
            lost => {
                // Only a large append can be slow for its size. Doubling the wait for a small one
                // would just delay the recovery of a router that was away.
                let is_large = crate::state::encoded_size(&request.entries) > 64 << 10;
                self.lost_after = match lost.is_some() && is_large {
                    true => LOST_AFTER_MAX.min(self.lost_after * 2),
                    false => LOST_AFTER_MIN,
                };
                let reply = self.exchange.call(self.router, Call::Append(request));
                Append { vote, previous, last, lost_at: now + self.lost_after, reply }
            }
        };
        // If `openraft` drops this future, the append stays here for its next try.
        let append = self.under_way.insert(append);
        let (reply, sent) = ((&mut append.reply).await, append.last);
        self.under_way = None;
        match reply {
            Ok(Reply::Append(AppendEntriesResponse::Success)) if sent < last => {
                Ok(AppendEntriesResponse::PartialSuccess(sent))
            }
            // No follower sends these, and `openraft` would panic at them.
            Ok(Reply::Append(AppendEntriesResponse::PartialSuccess(_))) => Err(no_reply().into()),
            Ok(Reply::Append(AppendEntriesResponse::Conflict)) if previous.is_none() => {
                Err(no_reply().into())
            }
            Ok(Reply::Append(response)) => Ok(response),
            _ => Err(no_reply().into()),
        }
    }

    async fn vote(&mut self, request: VoteRequest<u64>, _: RPCOption) -> Called<VoteResponse<u64>> {
        match self.exchange.call(self.router, Call::Vote(request)).await {
            Ok(Reply::Vote(response)) => Ok(response),
            _ => Err(no_reply().into()),
        }
    }

    async fn install_snapshot(
        &mut self,
        request: InstallSnapshotRequest<Types>,
        _: RPCOption,
    ) -> Called<InstallSnapshotResponse<u64>, InstallSnapshotError> {
        match self.exchange.call(self.router, Call::Snapshot(request)).await {
            Ok(Reply::Snapshot(result)) => result.map_err(|error| {
                RPCError::RemoteError(RemoteError::new(self.router, RaftError::APIError(error)))
            }),
            _ => Err(no_reply().into()),
        }
    }
}
