//! The save or restore that a federation is in, as one shard sees it.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use directory::{Failure, Stage};
use handles::{FederateHandle, ShardId};

use crate::logical::Time;

#[derive(Default)]
pub struct Checkpoint {
    pub activity: Option<Activity>,
    /// The label and time of the last save that succeeded.
    pub last_save: Option<(String, Option<Time>)>,
    /// The federates here whose request for a restore is open, with its label and file once read.
    pub requests: BTreeMap<FederateHandle, Option<(String, Bytes)>>,
}

pub struct Activity {
    pub serial: u32,
    pub label: String,
    pub kind: Kind,
    pub stages: BTreeMap<FederateHandle, Stage>,
    /// Set when every federate has flushed: what this shard must pass before it goes on.
    pub marks: Option<Vec<(ShardId, u64)>>,
    /// What other shards have sent of the save so far, and whether each has sent all.
    pub pieces: BTreeMap<ShardId, (Vec<u8>, bool)>,
}

pub enum Kind {
    Save {
        time: Option<Time>,
        /// The constrained federates here that have come to the save.
        due: BTreeSet<FederateHandle>,
        is_writing: bool,
    },
    Restore {
        /// Whose node sends the file.
        requester: FederateHandle,
        /// For each joined federate, its handle and name in the save.
        cast: BTreeMap<FederateHandle, (FederateHandle, String)>,
        /// The federates here that have restored, and wait for the RTI's part to arrive.
        done: BTreeMap<FederateHandle, Option<Failure>>,
    },
    /// The federation has been restored, and its shards are learning each other's interest.
    Settling,
}

impl Activity {
    pub fn new(serial: u32, label: String, kind: Kind) -> Self {
        Self { serial, label, kind, stages: BTreeMap::new(), marks: None, pieces: BTreeMap::new() }
    }

    pub fn stage(&self, federate: FederateHandle) -> Stage {
        self.stages.get(&federate).copied().unwrap_or_default()
    }

    /// Whether a flush of `federate` is for this, and not for one that was aborted.
    pub fn awaits_flush(&self, federate: FederateHandle) -> bool {
        matches!(self.kind, Kind::Settling)
            || (self.is_save() && self.stage(federate) == Stage::Done)
    }

    pub fn is_save(&self) -> bool {
        matches!(self.kind, Kind::Save { .. })
    }
}

impl Checkpoint {
    /// If a save has yet to reach `federate`: its time, and the list to join on coming to it.
    pub fn ahead_of(
        &mut self,
        federate: FederateHandle,
    ) -> Option<(Option<Time>, &mut BTreeSet<FederateHandle>)> {
        match self.activity.as_mut().filter(|it| it.stage(federate) < Stage::Instructed)? {
            Activity { kind: Kind::Save { time, due, .. }, .. } => Some((*time, due)),
            _ => None,
        }
    }
}
