//! Everything that a service can send to: federates, other shards, and the directory.

pub mod errands;
pub mod mail;
mod newest;
pub mod record;
pub mod session;
pub mod sessions;
pub mod tally;

use std::collections::BTreeMap;
use std::time::Instant;

use fabric::{Address, Port, Reliability, Route, RouteBuffer};
use handles::{FederationId, NodeId, ShardId, SiteId};
use interest::IdSet;
use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::limits::Limits;
use crate::logical::Time;
use crate::passwords::Passwords;
use errands::Errands;
use record::{Head, Record};
use sessions::Sessions;

/// What a shard counts. Each is a plain add on the update path.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    /// Frames of federates, and records of other shards.
    pub inputs: u64,
    pub calls: u64,
    /// Calls of federates that wait for each answer.
    pub awaited_calls: u64,
    pub advances: u64,
    pub updates: u64,
    pub updates_filtered: u64,
    pub interactions: u64,
    pub reflections: u64,
    pub receptions: u64,
    pub discoveries: u64,
    pub region_commits: u64,
    pub reliable_losses: u64,
}

pub struct Outside {
    pub now: Instant,
    pub limits: Limits,
    pub passwords: Passwords,
    pub sessions: Sessions,
    pub peers: Peers,
    pub errands: Errands,
    pub counters: Counters,
    /// Buffers that are kept so that the update path allocates nothing.
    pub scratch: Scratch,
    /// The counter in the handle of the last object registered here.
    pub last_object: u32,
}

#[derive(Default)]
pub struct Scratch {
    pub envelope: Vec<u8>,
    /// Where each envelope lies, when `envelope` holds several.
    pub spans: Vec<std::ops::Range<usize>>,
    pub partial_envelope: Vec<u8>,
    pub partial_values: Vec<u8>,
    pub split_values: Vec<u8>,
}

/// The other shards of the cluster.
pub struct Peers {
    pub port: Port,
    /// The route of the next record. Write it, then send.
    pub route: RouteBuffer,
    pub sites: FxHashMap<NodeId, SiteId>,
    /// For each full peer, the latest timestamp that it has missed in a federation.
    pub missed: BTreeMap<(u32, FederationId), Time>,
    /// For each federation that has had a regulator here, the peers that have been sent a reliable
    /// record since this shard last reported its time.
    pub reached: FxHashMap<FederationId, IdSet>,
    head: Vec<u8>,
    payload: Vec<u8>,
    last_key: u64,
}

impl Peers {
    pub fn new(port: Port) -> Self {
        let (route, sites, missed, reached, head, payload) = Default::default();
        Self { port, route, sites, missed, reached, head, payload, last_key: 0 }
    }

    #[inline]
    pub fn me(&self) -> ShardId {
        self.port.address().shard
    }

    /// A number that names an interest or a round, and has named nothing before.
    pub fn new_key(&mut self) -> u64 {
        self.last_key += 1;
        self.last_key
    }

    /// Where `shard` is, unless its node is gone.
    pub fn address(&self, shard: ShardId) -> Option<Address> {
        self.sites.get(&shard.node()).map(|&site| Address { site, shard })
    }

    /// The peer behind which `shard` lies, as a set.
    pub fn towards(&mut self, shard: ShardId) -> IdSet {
        self.address(shard).map(|address| self.port.towards(address)).unwrap_or_default()
    }

    pub fn can_reach(&self, shard: ShardId) -> bool {
        self.address(shard).is_some_and(|address| self.port.can_reach(address))
    }

    /// Sends a record on the route that has been written.
    #[inline(always)]
    pub fn send(&mut self, how: Reliability, to: &IdSet, record: &Record) {
        if !to.is_empty() {
            if how == Reliability::Reliable
                && !self.reached.is_empty()
                && let Some((federation, _)) = Route::parse(self.route.as_bytes())
            {
                self.note_reached(federation, to);
            }
            let rest;
            let to = match how == Reliability::Reliable && to.intersects(self.port.full()) {
                true => {
                    rest = self.leave_out_full(to, &record.head);
                    &rest
                }
                false => to,
            };
            record.write_head(&mut self.head);
            self.port.send(how, to, &self.route, &[&self.head, record.tag, record.payload]);
        }
    }

    /// Sends a record that is [written in place](Port::send_with), to peers of which none is full.
    #[inline(always)]
    pub fn send_with(
        &mut self,
        federation: FederationId,
        how: Reliability,
        to: &IdSet,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        if how == Reliability::Reliable {
            self.note_reached(federation, to);
        }
        self.port.send_with(how, to, write);
    }

    #[inline(always)]
    fn note_reached(&mut self, federation: FederationId, to: &IdSet) {
        if let Some(reached) = self.reached.get_mut(&federation) {
            *reached = reached.union(to);
        }
    }

    /// Gives a record up for those of `to` that are full, and returns who still gets it.
    #[cold]
    fn leave_out_full(&mut self, to: &IdSet, head: &Head) -> IdSet {
        if head.is_vital() {
            return to.clone();
        }
        let federation = Route::parse(self.route.as_bytes()).map(|(federation, _)| federation);
        for slot in to.intersection(self.port.full()).iter() {
            self.port.give_up(slot);
            if let Some((federation, time)) = federation.zip(head.ordered_time()) {
                let latest = self.missed.entry((slot, federation)).or_insert(time);
                *latest = time.max(*latest);
            }
        }
        to.difference(self.port.full())
    }

    /// Sends a record to all whom the route that has been written leads to.
    #[inline]
    pub fn send_to_audience(&mut self, how: Reliability, record: &Record) {
        self.send(how, &self.port.audience(&self.route), record);
    }

    /// The peers behind which some shards lie.
    pub fn towards_all(&mut self, shards: impl IntoIterator<Item = ShardId>) -> IdSet {
        shards.into_iter().fold(IdSet::new(), |all, shard| all.union(&self.towards(shard)))
    }

    /// Sends a head, and a value as its payload, reliably, to one other shard.
    pub fn send_value(
        &mut self,
        federation: FederationId,
        shard: ShardId,
        head: Head,
        value: &impl Serialize,
    ) {
        let mut payload = std::mem::take(&mut self.payload);
        record::encode(value, &mut payload);
        self.send_to_shard(federation, shard, &Record { head, tag: &[], payload: &payload });
        self.payload = payload;
    }

    /// Sends a record, reliably, to one other shard.
    pub fn send_to_shard(&mut self, federation: FederationId, shard: ShardId, record: &Record) {
        let to = self.towards(shard);
        self.route.shard(federation, shard);
        self.send(Reliability::Reliable, &to, record);
    }
}
