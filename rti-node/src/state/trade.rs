//! A shard's books on ownership in one federation.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use fom::ResignAction;
use handles::{FederateHandle, NodeId, ObjectInstanceHandle};
use ownership::Desk;
use rustc_hash::FxHashSet;

use super::object::Object;
use super::removals::Removals;

/// For this long after a traded object's removal, a late description does not bring it back.
const BURIAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Trade {
    pub desk: Desk,
    pub last_wait: u64,
    /// When each request that waits was made, by id, and so by age.
    pub requests: BTreeMap<u64, Instant>,
    /// The waits that will expire, by id, and so by deadline.
    pub deadlines: BTreeMap<u64, (Instant, ObjectInstanceHandle)>,
    /// Objects with something on offer, and those of them that may now have a new taker.
    pub posted: BTreeSet<ObjectInstanceHandle>,
    pub unreviewed: BTreeSet<ObjectInstanceHandle>,
    /// Objects with shared attributes that are held here, and so need a backup.
    pub backed_up: BTreeSet<ObjectInstanceHandle>,
    /// The bytes of each federate's writes that wait for ownership.
    pub writers: BTreeMap<FederateHandle, usize>,
    /// Resigns that wait for those writes, until a deadline.
    pub leaving: BTreeMap<FederateHandle, (ResignAction, Instant)>,
    /// Nodes that have gone and whose succession is yet to start.
    pub gone: Vec<NodeId>,
    /// The directive of each federate that was lost.
    pub lost: BTreeMap<FederateHandle, ResignAction>,
    pub removals: Removals,
    pub lost_count: u64,
    pub lost_with_node: u64,
    pub orphans: u64,
    pub transfers: Transfers,
    buried: FxHashSet<ObjectInstanceHandle>,
    burials: VecDeque<(Instant, ObjectInstanceHandle)>,
}

/// How the requests of this shard's federates have ended.
#[derive(Default)]
pub struct Transfers {
    pub completed: u64,
    pub unavailable: u64,
    pub cancelled: u64,
    pub lapsed: u64,
}

impl Transfers {
    pub fn by_outcome(&self) -> [(&'static str, u64); 4] {
        [
            ("completed", self.completed),
            ("unavailable", self.unavailable),
            ("cancelled", self.cancelled),
            ("lapsed", self.lapsed),
        ]
    }
}

impl Trade {
    /// How many requests wait, and since when the oldest has.
    pub fn requests(&self) -> (usize, Option<Instant>) {
        (self.requests.len(), self.requests.values().next().copied())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let leaving = self.leaving.values().map(|(_, deadline)| *deadline);
        leaving.chain(self.deadlines.values().next().map(|(deadline, _)| *deadline)).min()
    }

    /// Takes a removed object off the books.
    pub fn forget(&mut self, object: &Object, buried_at: Option<Instant>) {
        if let Some(extra) = &object.extra {
            self.orphans -= u64::from(extra.is_orphan);
            self.posted.remove(&object.handle);
            self.backed_up.remove(&object.handle);
            extra.writes.iter().for_each(|write| self.end_write(write.writer, write.cost()));
        }
        buried_at.into_iter().for_each(|now| self.bury(object.handle, now));
    }

    pub fn end_write(&mut self, writer: FederateHandle, cost: usize) {
        self.writers.entry(writer).and_modify(|bytes| *bytes -= cost);
        self.writers.retain(|_, bytes| *bytes > 0);
    }

    pub fn bury(&mut self, object: ObjectInstanceHandle, now: Instant) {
        while let Some((_, old)) = self.burials.pop_front_if(|(until, _)| *until <= now) {
            self.buried.remove(&old);
        }
        if self.buried.insert(object) {
            self.burials.push_back((now + BURIAL, object));
        }
    }

    pub fn is_buried(&self, object: ObjectInstanceHandle) -> bool {
        self.buried.contains(&object)
    }
}
