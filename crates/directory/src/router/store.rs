//! The router's file: who it is, its vote, the log and the latest snapshot.
//!
//! A write is on disk before it is reported, except for the commit position, which may lag after a
//! crash and is then learnt again from the leader.

use std::fmt::Debug;
use std::io;
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{LogId, LogState, RaftLogReader, StorageError, StorageIOError, Vote};
use redb::{
    Database, DatabaseError, Durability, ReadableDatabase, ReadableTable, TableDefinition,
    WriteTransaction,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::raft::{Entry, MESSAGE_BYTES, Types};

/// Raise it with any change to a stored type, `fom`'s included, or to what a command does.
const FORMAT_VERSION: u32 = 1;
const FILE_NAME: &str = "directory.redb";
const CACHE_BYTES: usize = 8 << 20;

const VALUES: TableDefinition<&str, &[u8]> = TableDefinition::new("values");
const LOG: TableDefinition<u64, &[u8]> = TableDefinition::new("log");
const VERSION: &str = "version";
const IDENTITY: &str = "identity";
const VOTE: &str = "vote";
const COMMITTED: &str = "committed";
const PURGED: &str = "purged";
pub(crate) const CLUSTER: &str = "cluster";
pub(crate) const SNAPSHOT: &str = "snapshot";

/// Why a replica cannot start.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum StartError {
    #[error("another router is using {}; give this one its own --data-dir", .0.display())]
    InUse(PathBuf),
    #[error("{} belongs to site {stored:?}; give this router its own --data-dir", path.display())]
    OtherSite { path: PathBuf, stored: String },
    #[error(
        "{} has format version {stored}, but this router reads version {FORMAT_VERSION}",
        path.display()
    )]
    OtherVersion { path: PathBuf, stored: u32 },
    #[error("cannot use {}: {cause}", path.display())]
    Unusable { path: PathBuf, cause: io::Error },
}

#[derive(Serialize, Deserialize)]
struct Identity {
    router: u64,
    site: String,
}

/// The cluster that a router belongs to, for good.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cluster {
    pub id: u64,
    /// Lets a router finish founding after a crash.
    pub is_founder: bool,
}

#[derive(Clone)]
pub(crate) struct Store {
    database: Arc<Database>,
    /// Never sent on. It is dropped after `database`, so its closing shows that the file is free.
    _in_use: flume::Sender<()>,
}

pub(crate) struct Opened {
    pub store: Store,
    pub router: u64,
    /// Disconnects when the file has been closed.
    pub in_use: flume::Receiver<()>,
}

pub(crate) fn random_id() -> io::Result<u64> {
    Ok(getrandom::u64().map_err(|error| io::Error::other(error.to_string()))?.max(1))
}

pub(crate) fn storage_error(error: io::Error) -> StorageError<u64> {
    StorageIOError::write(&error).into()
}

fn other(error: impl ToString) -> io::Error {
    io::Error::other(error.to_string())
}

impl Store {
    pub fn open(directory: &Path, site: &str) -> Result<Opened, StartError> {
        let path = || directory.to_owned();
        let unusable = |cause| StartError::Unusable { path: path(), cause };
        std::fs::create_dir_all(directory).map_err(unusable)?;
        let file = directory.join(FILE_NAME);
        let database = match Database::builder().set_cache_size(CACHE_BYTES).create(file) {
            Err(DatabaseError::DatabaseAlreadyOpen) => return Err(StartError::InUse(path())),
            opened => opened.map_err(other).map_err(unusable)?,
        };
        let (sender, in_use) = flume::bounded(0);
        let store = Self { database: Arc::new(database), _in_use: sender };
        let initialize = |transaction: &WriteTransaction| {
            if transaction.list_tables().map_err(other)?.next().is_some() {
                return Ok(());
            }
            transaction.open_table(LOG).map_err(other)?;
            put(transaction, VERSION, &FORMAT_VERSION)?;
            put(transaction, IDENTITY, &Identity { router: random_id()?, site: site.to_owned() })
        };
        store.write_now(Durability::Immediate, initialize).map_err(unusable)?;

        let missing = || unusable(other("it is not a directory's store"));
        let stored = store.get(VERSION).map_err(unusable)?.ok_or_else(missing)?;
        if stored != FORMAT_VERSION {
            return Err(StartError::OtherVersion { path: path(), stored });
        }
        let identity: Identity = store.get(IDENTITY).map_err(unusable)?.ok_or_else(missing)?;
        if identity.site != site {
            return Err(StartError::OtherSite { path: path(), stored: identity.site });
        }
        Ok(Opened { store, router: identity.router, in_use })
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> io::Result<Option<T>> {
        let table = self.database.begin_read().map_err(other)?.open_table(VALUES).map_err(other)?;
        let value = table.get(key).map_err(other)?;
        value.map(|value| postcard::from_bytes(value.value()).map_err(other)).transpose()
    }

    pub async fn put(
        &self,
        key: &'static str,
        value: impl Serialize + Send + 'static,
    ) -> io::Result<()> {
        self.write(Durability::Immediate, move |transaction| put(transaction, key, &value)).await
    }

    async fn write(
        &self,
        durability: Durability,
        change: impl FnOnce(&WriteTransaction) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let store = self.clone();
        tokio::task::spawn_blocking(move || store.write_now(durability, change)).await?
    }

    fn write_now(
        &self,
        durability: Durability,
        change: impl FnOnce(&WriteTransaction) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut transaction = self.database.begin_write().map_err(other)?;
        transaction.set_durability(durability).map_err(other)?;
        change(&transaction)?;
        transaction.commit().map_err(other)
    }

    /// Stops after the entry that takes it to `bytes_max`.
    fn entries(&self, range: impl RangeBounds<u64>, bytes_max: usize) -> io::Result<Vec<Entry>> {
        let table = self.database.begin_read().map_err(other)?.open_table(LOG).map_err(other)?;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for row in table.range(range).map_err(other)? {
            let (_, value) = row.map_err(other)?;
            entries.push(postcard::from_bytes(value.value()).map_err(other)?);
            bytes += value.value().len();
            if bytes >= bytes_max {
                break;
            }
        }
        Ok(entries)
    }

    fn log_state(&self) -> io::Result<LogState<Types>> {
        let table = self.database.begin_read().map_err(other)?.open_table(LOG).map_err(other)?;
        let last = table.last().map_err(other)?;
        let last = last.map(|(_, value)| postcard::from_bytes::<Entry>(value.value()));
        let last = last.transpose().map_err(other)?.map(|entry| entry.log_id);
        let last_purged_log_id = self.get(PURGED)?;
        Ok(LogState { last_purged_log_id, last_log_id: last.or(last_purged_log_id) })
    }
}

fn put(transaction: &WriteTransaction, key: &str, value: &impl Serialize) -> io::Result<()> {
    let encoded = postcard::to_stdvec(value).map_err(other)?;
    let mut table = transaction.open_table(VALUES).map_err(other)?;
    table.insert(key, encoded.as_slice()).map(drop).map_err(other)
}

fn remove(transaction: &WriteTransaction, range: impl RangeBounds<u64>) -> io::Result<()> {
    let mut table = transaction.open_table(LOG).map_err(other)?;
    let rows = table.range(range).map_err(other)?;
    let indexes: Result<Vec<_>, _> = rows.map(|row| row.map(|(index, _)| index.value())).collect();
    for index in indexes.map_err(other)? {
        table.remove(index).map_err(other)?;
    }
    Ok(())
}

pub(crate) type Stored<T> = Result<T, StorageError<u64>>;

impl RaftLogReader<Types> for Store {
    async fn try_get_log_entries<Range>(&mut self, range: Range) -> Stored<Vec<Entry>>
    where
        Range: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.entries(range, usize::MAX).map_err(storage_error)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> Stored<Vec<Entry>> {
        self.entries(start..end, MESSAGE_BYTES).map_err(storage_error)
    }
}

impl RaftLogStorage<Types> for Store {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Stored<LogState<Types>> {
        self.log_state().map_err(storage_error)
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote<u64>) -> Stored<()> {
        self.put(VOTE, *vote).await.map_err(storage_error)
    }

    async fn read_vote(&mut self) -> Stored<Option<Vote<u64>>> {
        self.get(VOTE).map_err(storage_error)
    }

    async fn save_committed(&mut self, committed: Option<LogId<u64>>) -> Stored<()> {
        let change = move |transaction: &WriteTransaction| put(transaction, COMMITTED, &committed);
        self.write(Durability::None, change).await.map_err(storage_error)
    }

    async fn read_committed(&mut self) -> Stored<Option<LogId<u64>>> {
        self.get(COMMITTED).map(Option::flatten).map_err(storage_error)
    }

    async fn append<Entries>(&mut self, entries: Entries, flushed: LogFlushed<Types>) -> Stored<()>
    where
        Entries: IntoIterator<Item = Entry> + Send,
    {
        let entries: Vec<_> = entries.into_iter().collect();
        let change = move |transaction: &WriteTransaction| {
            let mut table = transaction.open_table(LOG).map_err(other)?;
            for entry in entries {
                let encoded = postcard::to_stdvec(&entry).map_err(other)?;
                table.insert(entry.log_id.index, encoded.as_slice()).map_err(other)?;
            }
            Ok(())
        };
        self.write(Durability::Immediate, change).await.map_err(storage_error)?;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId<u64>) -> Stored<()> {
        let change = move |transaction: &WriteTransaction| remove(transaction, from.index..);
        self.write(Durability::Immediate, change).await.map_err(storage_error)
    }

    async fn purge(&mut self, last: LogId<u64>) -> Stored<()> {
        let change = move |transaction: &WriteTransaction| {
            put(transaction, PURGED, &last)?;
            remove(transaction, ..=last.index)
        };
        self.write(Durability::Immediate, change).await.map_err(storage_error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn another_format_version_is_refused_by_number() {
        let directory = tempfile::tempdir().unwrap();
        Store::open(directory.path(), "a").unwrap().store.put(VERSION, 99_u32).await.unwrap();

        let error = Store::open(directory.path(), "a").err().unwrap().to_string();

        assert!(error.contains("format version 99, but this router reads version 1"), "{error}");
    }
}
