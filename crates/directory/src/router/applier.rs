//! Feeds committed entries to the state machine, and makes and installs its snapshots.
//!
//! The state lives in memory. After a restart it is the stored snapshot plus the committed log.

use std::io::{self, Cursor};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use openraft::storage::RaftStateMachine;
use openraft::{EntryPayload, LogId, RaftSnapshotBuilder, Snapshot};
use tokio::sync::Notify;

use super::raft::{Entry, Membership, SnapshotMeta, Types};
use super::store::{SNAPSHOT, Store, Stored, random_id, storage_error};
use crate::state::Machine;

#[derive(Default)]
pub(crate) struct Applied {
    pub machine: Machine,
    pub membership: Membership,
    last: Option<LogId<u64>>,
}

/// The applied state, shared with those who only read it.
#[derive(Default)]
pub(crate) struct Shared {
    applied: Mutex<Applied>,
    pub changed: Notify,
    /// The same news, for the replica's owner.
    pub changed_for_owner: Notify,
}

impl Shared {
    pub fn lock(&self) -> MutexGuard<'_, Applied> {
        self.applied.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn announce(&self) {
        self.changed.notify_one();
        self.changed_for_owner.notify_one();
    }

    fn restore(&self, meta: &SnapshotMeta, machine: Machine) {
        let membership = meta.last_membership.clone();
        *self.lock() = Applied { machine, membership, last: meta.last_log_id };
        self.announce();
    }
}

#[derive(Clone)]
pub(crate) struct Applier {
    shared: Arc<Shared>,
    store: Store,
    /// Where the stored snapshot ends. One that was slow to build must not replace a newer one.
    stored: Arc<tokio::sync::Mutex<Option<LogId<u64>>>>,
}

impl Applier {
    pub fn load(store: Store, shared: Arc<Shared>) -> io::Result<Self> {
        if let Some((meta, data)) = store.get::<(SnapshotMeta, Bytes)>(SNAPSHOT)? {
            shared.restore(&meta, postcard::from_bytes(&data).map_err(io::Error::other)?);
        }
        let stored = Arc::new(shared.lock().last.into());
        Ok(Self { shared, store, stored })
    }

    async fn save(&self, meta: &SnapshotMeta, data: Vec<u8>) -> io::Result<()> {
        let mut stored = self.stored.lock().await;
        if meta.last_log_id > *stored {
            self.store.put(SNAPSHOT, (meta.clone(), Bytes::from(data))).await?;
            *stored = meta.last_log_id;
        }
        Ok(())
    }

    async fn build(&self) -> io::Result<Snapshot<Types>> {
        let (meta, data) = {
            let applied = self.shared.lock();
            let meta = SnapshotMeta {
                last_log_id: applied.last,
                last_membership: applied.membership.clone(),
                snapshot_id: format!("{:016x}", random_id()?),
            };
            (meta, postcard::to_stdvec(&applied.machine).map_err(io::Error::other)?)
        };
        self.save(&meta, data.clone()).await?;
        Ok(Snapshot { meta, snapshot: Box::new(Cursor::new(data)) })
    }
}

impl RaftSnapshotBuilder<Types> for Applier {
    async fn build_snapshot(&mut self) -> Stored<Snapshot<Types>> {
        self.build().await.map_err(storage_error)
    }
}

impl RaftStateMachine<Types> for Applier {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> Stored<(Option<LogId<u64>>, Membership)> {
        let applied = self.shared.lock();
        Ok((applied.last, applied.membership.clone()))
    }

    async fn apply<Entries>(&mut self, entries: Entries) -> Stored<Vec<()>>
    where
        Entries: IntoIterator<Item = Entry> + Send,
        Entries::IntoIter: Send,
    {
        let mut replies = Vec::new();
        for Entry { log_id, payload } in entries {
            {
                let mut applied = self.shared.lock();
                applied.last = Some(log_id);
                match payload {
                    EntryPayload::Blank => {}
                    EntryPayload::Normal(inputs) => {
                        inputs.into_iter().for_each(|input| applied.machine.apply(input));
                    }
                    EntryPayload::Membership(membership) => {
                        applied.membership = Membership::new(Some(log_id), membership);
                    }
                }
            }
            replies.push(());
            self.shared.announce();
            // A long backlog must not keep heartbeats waiting.
            tokio::task::yield_now().await;
        }
        Ok(replies)
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Stored<Box<Cursor<Vec<u8>>>> {
        Ok(Box::default())
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMeta,
        snapshot: Box<Cursor<Vec<u8>>>,
    ) -> Stored<()> {
        let data = snapshot.into_inner();
        let machine =
            postcard::from_bytes(&data).map_err(io::Error::other).map_err(storage_error)?;
        self.save(meta, data).await.map_err(storage_error)?;
        self.shared.restore(meta, machine);
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> Stored<Option<Snapshot<Types>>> {
        let stored = self.store.get::<(SnapshotMeta, Bytes)>(SNAPSHOT).map_err(storage_error)?;
        let open = |data: Bytes| Box::new(Cursor::new(data.into()));
        Ok(stored.map(|(meta, data)| Snapshot { meta, snapshot: open(data) }))
    }
}
