//! The node's life on the control plane: admission, following the directory, and leaving.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use directory::Address;
use tokio::time::timeout;

use super::mailbox::{GATEWAY_SHARD, Input, Serving, Shared};
use crate::checkpoint::folder::Folder;
use crate::modules::Library;
use crate::outside::errands::{Chore, Done};

/// How long each step of leaving may take.
const LEAVE_PATIENCE: Duration = Duration::from_secs(3);

/// Why an incarnation of the node is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Stopped,
    /// The cluster has declared it gone.
    Fenced,
}

/// Runs one incarnation, and has told its shards to stop when it returns. It is in `serving` from
/// when they know the cluster.
pub async fn run(
    shared: &Arc<Shared>,
    serving: &Serving,
    stop: impl Future<Output = ()>,
) -> io::Result<End> {
    let mut following = tokio::spawn(follow(shared.clone(), serving.clone()));
    let outcome = tokio::select! {
        () = stop => Ok(End::Stopped),
        Ok(error) = shared.failures.1.recv_async() => Err(error),
        _ = &mut following => Ok(End::Fenced),
    };
    shared.is_ready.store(false, Ordering::Relaxed);
    serving.send_replace(None);
    if matches!(outcome, Ok(End::Fenced)) {
        tracing::error!(
            "the cluster has declared this node gone, since it was silent for its router's \
             --node-timeout or was evicted: dropping its federates and joining again"
        );
        shared.broadcast(|| Input::Fence).await;
        return outcome;
    }
    let (draining, drained) = flume::bounded(0);
    shared.broadcast(|| Input::Drain(draining.clone())).await;
    drop(draining);
    if outcome.is_ok() && shared.admission.get().is_some() {
        let _ = timeout(LEAVE_PATIENCE, drained.recv_async()).await;
        let _ = timeout(LEAVE_PATIENCE, shared.directory.leave()).await;
    }
    shared.broadcast(|| Input::Stop).await;
    outcome
}

/// Ends when the node is no longer a member.
async fn follow(shared: Arc<Shared>, serving: Serving) -> Option<()> {
    let admission = shared.directory.admission().await?;
    let node = shared.admission.get_or_init(|| admission).node;
    shared.broadcast(|| Input::Admitted).await;
    let (notices, mut serving) = (shared.directory.notices(), Some(serving));
    loop {
        let notice = Arc::new(notices.recv_async().await.ok()?);
        // The refusals that come before the verdict would end a check of standing as if it had passed.
        if shared.directory.is_over() || notice.events.contains(&directory::Event::NodeGone(node)) {
            return None;
        }
        shared.broadcast(|| Input::Notice(notice.clone())).await;
        if let Some(serving) = serving.take_if(|_| !notice.events.is_empty()) {
            tracing::info!(%node, site = ?shared.admission.get()?.site, "ready");
            shared.is_ready.store(true, Ordering::Relaxed);
            serving.send_replace(Some(shared.clone()));
        }
    }
}

pub async fn pass_to_gateway(shared: Arc<Shared>, messages: flume::Receiver<(Address, Bytes)>) {
    while let Ok((to, payload)) = messages.recv_async().await {
        if let Address::Process(process) = to {
            shared.mailboxes[GATEWAY_SHARD].send(Input::Directory(process, payload)).await;
        }
    }
}

/// Does one chore at a time, which bounds the memory that unzipping and saves can take.
pub async fn do_chores(shared: Arc<Shared>, library: Library, saves: Folder) {
    while let Ok((ticket, chore)) = shared.chores.1.recv_async().await {
        let (library, saves) = (library.clone(), saves.clone());
        let done = tokio::task::spawn_blocking(move || match chore {
            Chore::Load { modules, mim } => Done::Loaded(library.load(&modules, mim.as_ref())),
            Chore::Read { name } => Done::Read(saves.read(&name)),
            Chore::Write { name, content } => Done::Written(saves.write(&name, &content)),
        });
        if let Ok(done) = done.await {
            shared.mailboxes[usize::from(ticket as u8)].send(Input::Chore(ticket, done)).await;
        }
    }
}
