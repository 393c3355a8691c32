//! The open synchronization points of one federation. A point is open while a member has yet to
//! achieve it.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use handles::{FederateHandle, FederationId, NodeId, ShardId};
use serde::{Deserialize, Serialize};

use super::over_limit;
use crate::vocabulary::{Event, PointStatus, Refusal};

const POINTS_MAX: usize = 65_536;
/// A federate that joins is sent all labels and tags in one message.
const BYTES_MAX: usize = 32 << 20;

#[derive(Default, Serialize, Deserialize)]
#[serde(from = "BTreeMap<String, Point>")]
pub(crate) struct Points {
    by_label: BTreeMap<String, Point>,
    /// Of all labels and tags.
    #[serde(skip)]
    bytes: usize,
}

impl From<BTreeMap<String, Point>> for Points {
    fn from(by_label: BTreeMap<String, Point>) -> Self {
        Self { bytes: by_label.iter().map(|(label, point)| point.bytes(label)).sum(), by_label }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Point {
    registrar: FederateHandle,
    tag: Bytes,
    is_for_everyone: bool,
    waiting: BTreeSet<FederateHandle>,
    /// With whether each succeeded.
    achieved: BTreeMap<FederateHandle, bool>,
    marks: BTreeMap<ShardId, u64>,
}

impl Point {
    /// With no `members` it is for all who have `joined`, and for later joiners.
    pub fn new(
        registrar: FederateHandle,
        tag: Bytes,
        members: Vec<FederateHandle>,
        joined: impl Iterator<Item = FederateHandle>,
    ) -> Self {
        let is_for_everyone = members.is_empty();
        let waiting =
            if is_for_everyone { joined.collect() } else { members.into_iter().collect() };
        Self { registrar, tag, is_for_everyone, waiting, ..Self::default() }
    }

    fn bytes(&self, label: &str) -> usize {
        label.len() + self.tag.len()
    }
}

impl Points {
    pub fn contains(&self, label: &str) -> bool {
        self.by_label.contains_key(label)
    }

    pub fn describe(&self) -> Vec<PointStatus> {
        let status = |(label, point): (&String, &Point)| {
            let waiting = point.waiting.iter().map(|&it| (it, false));
            let achieved = point.achieved.keys().map(|&it| (it, true));
            PointStatus { label: label.clone(), members: waiting.chain(achieved).collect() }
        };
        self.by_label.iter().map(status).collect()
    }

    /// Adds a point whose label is free, and gives its announcement.
    pub fn open(
        &mut self,
        federation: FederationId,
        label: String,
        point: Point,
    ) -> Result<Event, Refusal> {
        if self.by_label.len() >= POINTS_MAX {
            return Err(over_limit(POINTS_MAX, "pending synchronization points"));
        }
        if self.bytes + point.bytes(&label) > BYTES_MAX {
            return Err(over_limit(BYTES_MAX, "bytes of pending synchronization points"));
        }
        self.bytes += point.bytes(&label);
        let (tag, to) = (point.tag.clone(), point.waiting.iter().copied().collect());
        self.by_label.insert(label.clone(), point);
        Ok(Event::PointAnnounced { federation, label, tag, to })
    }

    /// Returns whether `registrar` had such a point.
    pub fn withdraw(&mut self, registrar: FederateHandle, label: &str) -> bool {
        let is_own = self.by_label.get(label).is_some_and(|point| point.registrar == registrar);
        if is_own && let Some(point) = self.by_label.remove(label) {
            self.bytes -= point.bytes(label);
        }
        is_own
    }

    /// Puts a saved federate back into one of its points.
    pub fn restore(&mut self, label: String, member: FederateHandle, is_achieved: bool) {
        self.bytes += if self.contains(&label) { 0 } else { label.len() };
        let point = self.by_label.entry(label).or_default();
        point.waiting.extend((!is_achieved).then_some(member));
        point.achieved.extend(is_achieved.then_some((member, true)));
    }

    /// Returns whether `member` was the last to achieve it.
    pub fn achieve(
        &mut self,
        label: &str,
        member: FederateHandle,
        success: bool,
        (shard, mark): (ShardId, u64),
    ) -> Result<bool, Refusal> {
        let point = self.by_label.get_mut(label).ok_or(Refusal::NotAnnounced)?;
        if !point.waiting.remove(&member) {
            return Err(Refusal::NotAnnounced);
        }
        point.achieved.insert(member, success);
        let highest = point.marks.entry(shard).or_default();
        *highest = mark.max(*highest);
        Ok(point.waiting.is_empty())
    }

    pub fn handle_joined(
        &mut self,
        federation: FederationId,
        joiner: FederateHandle,
        events: &mut Vec<Event>,
    ) {
        for (label, point) in self.by_label.iter_mut().filter(|(_, point)| point.is_for_everyone) {
            point.waiting.insert(joiner);
            let (label, tag) = (label.clone(), point.tag.clone());
            events.push(Event::PointAnnounced { federation, label, tag, to: vec![joiner] });
        }
    }

    pub fn handle_resigned(&mut self, member: FederateHandle) {
        for point in self.by_label.values_mut() {
            point.waiting.remove(&member);
            point.achieved.remove(&member);
        }
    }

    /// No one could ever pass the mark of a shard that is gone.
    pub fn handle_node_gone(&mut self, node: NodeId) {
        for point in self.by_label.values_mut() {
            point.marks.retain(|shard, _| shard.node() != node);
        }
    }

    /// Closes the points that wait for no one.
    pub fn complete(&mut self, federation: FederationId, events: &mut Vec<Event>) {
        let complete = self.by_label.extract_if(.., |_, point| point.waiting.is_empty());
        let complete = complete.inspect(|(label, point)| self.bytes -= point.bytes(label));
        for (label, point) in complete.filter(|(_, point)| !point.achieved.is_empty()) {
            let failed = point.achieved.iter().filter(|(_, success)| !**success);
            events.push(Event::PointSynchronized {
                federation,
                label,
                members: point.achieved.keys().copied().collect(),
                failed: failed.map(|(&handle, _)| handle).collect(),
                marks: point.marks.into_iter().collect(),
            });
        }
    }
}
