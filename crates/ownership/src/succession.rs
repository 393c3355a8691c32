//! Rebuilding records after a node has gone.
//!
//! It takes three steps among all shards that host the federation, each ended by a marker:
//!
//! 1. *Claims.* Each says of which objects a dead node may have held the record or a message, and
//!    the newest venue that it knows. Then all agree on who rebuilds: the newest arbiter if it
//!    lives, or else a host that is chosen from the directory's list by the object's handle.
//! 2. *Reports.* Each tells that shard what its federates own, want and offer, and from then on
//!    ignores the old record's messages.
//! 3. *Rebuilding.* That shard makes the record. Until all have, each would claim its objects
//!    again, since its reports may still be on their way.
//!
//! A shard may ask the new arbiter before any report has told that of the object. Such an ask waits
//! for the rebuild. Other objects trade on meanwhile. If another node goes, the succession starts
//! again.

use std::collections::{BTreeMap, BTreeSet};

use handles::{ObjectInstanceHandle, ShardId};

use crate::terms::{Asked, Marker, Report, Step, Venue};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Succession {
    pub era: u32,
    pub hosts: Vec<ShardId>,
    /// The last step that this shard has taken.
    pub step: Step,
    /// For each step, the hosts whose markers have yet to come.
    awaited: [BTreeSet<ShardId>; 3],
    pub claims: BTreeMap<ObjectInstanceHandle, Venue>,
    pub reports: BTreeMap<ObjectInstanceHandle, Vec<Report>>,
    /// Asks about objects that were unknown here when they came.
    pub early: Vec<(ObjectInstanceHandle, Asked)>,
}

impl Succession {
    pub fn new(era: u32, hosts: &BTreeSet<ShardId>) -> Self {
        Self {
            era,
            hosts: hosts.iter().copied().collect(),
            step: Step::Claims,
            awaited: std::array::from_fn(|_| hosts.clone()),
            claims: BTreeMap::new(),
            reports: BTreeMap::new(),
            early: Vec::new(),
        }
    }

    pub fn take_claim(&mut self, object: ObjectInstanceHandle, venue: Venue) {
        self.claims.entry(object).and_modify(|known| *known = venue.max(*known)).or_insert(venue);
    }

    /// Returns this shard's step, if all hosts have now ended it.
    pub fn take_marker(&mut self, from: ShardId, marker: Marker) -> Option<Step> {
        self.awaited[marker.step as usize].remove(&from);
        self.awaited[self.step as usize].is_empty().then_some(self.step)
    }

    /// The venue of the new era. Every host comes to the same one.
    pub fn successor(&self, object: ObjectInstanceHandle, former: Venue) -> Venue {
        let claimed = self.claims.get(&object).map(|venue| venue.shard);
        let chosen = self.hosts[(object.0 % self.hosts.len() as u64) as usize];
        let shard = claimed.filter(|shard| self.hosts.contains(shard)).unwrap_or(chosen);
        Venue { era: self.era, term: 0, shard, keeper: former.keeper }
    }
}
