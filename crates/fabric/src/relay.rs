//! The way into a node or a site: one summary outwards, and filtering inwards.
//!
//! A relay keeps no record. It remembers only how far each origin's stream has come, for itself
//! and for each child, and acknowledges what all its children have. If it is lost, or a child
//! reports a gap, the origin replays from the last merged acknowledgement.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use handles::{NodeId, ShardId};
use interest::IdSet;

use crate::address::{Address, Peer};
use crate::batch::{Batch, HOPS_MAX, Header, Reliability, Target, Targets};
use crate::inbox::{Arrival, Continuity};
use crate::message::Ack;
use crate::roll::Roll;
use crate::route::Route;
use crate::summary::{Delta, Shift, Summarizer};
use crate::table::{Edit, Table};

#[derive(Debug)]
pub(crate) struct Relay {
    me: Peer,
    /// An only child gets every record, unread: its parent's summary is its own.
    only_child: Option<u32>,
    children: Table,
    /// The children whose summaries have come. A record may name one before that.
    heard: BTreeSet<Peer>,
    summarizer: Summarizer,
    fresh: Vec<Shift>,
    streams: BTreeMap<ShardId, Stream>,
    /// Origins whose merged acknowledgement may have moved.
    touched: BTreeSet<ShardId>,
    buffers: BTreeMap<u32, Vec<u8>>,
    /// Batches for children.
    pub batches: Vec<(Peer, Batch)>,
    pub updates_received: u64,
}

#[derive(Debug)]
struct Stream {
    origin: Address,
    continuity: Continuity,
    /// The children that have something to acknowledge.
    busy: BTreeMap<u32, Progress>,
    acknowledged: u64,
    must_answer: bool,
    has_gap: bool,
}

#[derive(Clone, Copy, Debug)]
struct Progress {
    acknowledged: u64,
    sent: u64,
}

impl Stream {
    fn merged(&self) -> u64 {
        self.busy.values().map(|it| it.acknowledged).fold(self.continuity.have, u64::min)
    }

    fn settle(&mut self, slot: Option<u32>, mark: u64) {
        self.busy.retain(|&child, progress| {
            if slot.is_none_or(|slot| slot == child) {
                progress.acknowledged = progress.acknowledged.max(mark);
            }
            progress.acknowledged < progress.sent
        });
    }
}

impl Relay {
    pub fn new(me: Peer, exact_interest: bool, only_child: Option<Peer>) -> Self {
        let mut children = Table::default();
        Self {
            me,
            only_child: only_child.map(|peer| children.enrol(peer)),
            children,
            heard: BTreeSet::new(),
            summarizer: Summarizer::new(exact_interest, false),
            fresh: Vec::new(),
            streams: BTreeMap::new(),
            touched: BTreeSet::new(),
            buffers: BTreeMap::new(),
            batches: Vec::new(),
            updates_received: 0,
        }
    }

    pub fn knows(&self, child: Peer) -> bool {
        self.heard.contains(&child)
    }

    /// Adds a child that wants nothing yet.
    pub fn add_child(&mut self, child: Peer) {
        self.children.enrol(child);
    }

    pub fn handle_summary(&mut self, child: Peer, delta: &Delta) {
        self.heard.insert(child);
        let slot = self.children.enrol(child);
        let edits = self.children.apply(slot, delta);
        self.summarize(slot, edits);
        self.fresh.extend(delta.fresh());
    }

    /// Forgets the nodes that are gone, as origins and as children.
    pub fn remove_nodes(&mut self, is_gone: impl Fn(NodeId) -> bool) {
        self.streams.retain(|shard, _| !is_gone(shard.node()));
        let is_gone = |(_, child): &(u32, Peer)| matches!(child, Peer::Node(it) if is_gone(*it));
        for (slot, child) in Vec::from_iter(self.children.peers().filter(is_gone)) {
            self.heard.remove(&child);
            let edits = self.children.remove(slot);
            self.summarize(slot, edits);
            for (&shard, stream) in &mut self.streams {
                stream.busy.remove(&slot);
                self.touched.insert(shard);
            }
        }
    }

    /// The change in the summary of all children since the last call, if there is one.
    pub fn take_delta(&mut self) -> Option<Delta> {
        let delta =
            Delta { fresh: std::mem::take(&mut self.fresh), ..self.summarizer.take_delta() };
        (!delta.boxes.is_empty() || !delta.fresh.is_empty()).then_some(delta)
    }

    pub fn snapshot(&self) -> Delta {
        self.summarizer.snapshot()
    }

    /// Takes a batch whose one target is this relay.
    pub fn handle_batch(&mut self, batch: &Batch, roll: &Roll) {
        let (header, Some(&target)) = (batch.header, batch.targets.first()) else { return };
        if header.reliability == Reliability::BestEffort {
            return self.fan_out(batch, target, roll);
        }
        let stream = self.streams.entry(header.origin.shard).or_insert_with(|| Stream {
            origin: header.origin,
            continuity: Continuity::default(),
            busy: BTreeMap::new(),
            acknowledged: 0,
            must_answer: false,
            has_gap: false,
        });
        self.touched.insert(header.origin.shard);
        stream.settle(None, target.stable);
        match stream.continuity.admit(&target, header.end) {
            Arrival::Next => self.fan_out(batch, target, roll),
            Arrival::Gap { report } => stream.has_gap |= report,
            Arrival::Old => {
                stream.must_answer = true;
                for (&slot, &Progress { acknowledged, sent }) in &stream.busy {
                    let Some(peer) = self.children.peer(slot) else { continue };
                    let target = Target { peer, slot: None, stable: acknowledged, from: sent };
                    self.batches.push(for_child(
                        Header { end: sent, ..header },
                        target,
                        Bytes::new(),
                    ));
                }
            }
        }
    }

    /// Takes an acknowledgement from a child.
    pub fn handle_ack(&mut self, ack: Ack) {
        let stream = self.streams.get_mut(&ack.origin.shard);
        let (Some(stream), Some(slot)) = (stream, self.children.slot(ack.from)) else { return };
        stream.settle(Some(slot), ack.mark);
        if ack.gap {
            stream.continuity.rewind(stream.merged());
            stream.busy.clear();
            stream.has_gap = true;
        }
        self.touched.insert(ack.origin.shard);
    }

    /// The next merged acknowledgement to send towards its origin.
    pub fn poll_ack(&mut self) -> Option<Ack> {
        while let Some(shard) = self.touched.pop_first() {
            let Some(stream) = self.streams.get_mut(&shard) else { continue };
            let (mark, gap) = (stream.merged(), std::mem::take(&mut stream.has_gap));
            if std::mem::take(&mut stream.must_answer) || gap || mark > stream.acknowledged {
                stream.acknowledged = mark;
                let origin = stream.origin;
                return Some(Ack { origin, from: self.me, mark, gap, hops_left: HOPS_MAX });
            }
        }
        None
    }

    fn summarize(&mut self, slot: u32, edits: Vec<Edit>) {
        for Edit { id, after, .. } in edits {
            self.summarizer.set(u64::from(slot) << 32 | u64::from(id), after);
        }
    }

    fn fan_out(&mut self, batch: &Batch, target: Target, roll: &Roll) {
        if let Some(slot) = self.only_child {
            return self.send(slot, batch.header, target, batch.records.clone());
        }
        if let Some(slot) = self.children.only_slot()
            && let Some(updates) = count_if_all_match(batch)
        {
            self.updates_received += updates;
            return self.send(slot, batch.header, target, batch.records.clone());
        }
        for record in batch.records() {
            self.updates_received += u64::from(record.is_update());
            for slot in self.audience(record.route, roll).iter() {
                self.buffers.entry(slot).or_default().extend_from_slice(record.whole);
            }
        }
        let mut buffers = std::mem::take(&mut self.buffers);
        for (&slot, records) in buffers.iter_mut().filter(|(_, records)| !records.is_empty()) {
            self.send(
                slot,
                batch.header,
                Target { slot: None, ..target },
                Bytes::copy_from_slice(records),
            );
            records.clear();
            records.shrink_to(128 << 10);
        }
        self.buffers = buffers;
    }

    #[inline]
    fn audience(&mut self, route: &[u8], roll: &Roll) -> IdSet {
        match Route::parse(route) {
            Some((federation, Route::Matching { kind, classes, clauses, .. })) => {
                self.children.matching(federation, kind, classes, clauses)
            }
            Some((federation, Route::Present)) => self.children.present(federation),
            // The origin may know of a node before its link is up. The record is then replayed.
            Some((_, Route::Shard(shard))) if matches!(self.me, Peer::Site(_)) => {
                let node = Some(shard.node()).filter(|&node| !roll.is_gone(node));
                node.map(|node| self.children.enrol(Peer::Node(node))).into_iter().collect()
            }
            Some((_, Route::Shard(shard))) => {
                self.children.slot(Peer::Shard(shard)).into_iter().collect()
            }
            None => IdSet::new(),
        }
    }

    fn send(&mut self, slot: u32, header: Header, incoming: Target, records: Bytes) {
        let Some(peer) = self.children.peer(slot) else { return };
        let mut target = Target { peer, stable: 0, from: 0, ..incoming };
        if header.reliability == Reliability::Reliable
            && let Some(stream) = self.streams.get_mut(&header.origin.shard)
        {
            // An idle child has acknowledged all that was for it, so it needs nothing older.
            let idle = Progress { acknowledged: incoming.from, sent: incoming.from };
            let progress = stream.busy.entry(slot).or_insert(idle);
            (target.stable, target.from) = (progress.acknowledged, progress.sent);
            progress.sent = header.end;
        }
        self.batches.push(for_child(header, target, records));
    }
}

/// The updates in a batch, if all its records are routed by summary. A relay with one child need not
/// filter those, which the same summary has just let through.
fn count_if_all_match(batch: &Batch) -> Option<u64> {
    batch.records().try_fold(0, |updates, record| {
        Route::is_matching(record.route).then(|| updates + u64::from(record.is_update()))
    })
}

fn for_child(header: Header, target: Target, records: Bytes) -> (Peer, Batch) {
    (target.peer, Batch { header, targets: Targets::from_elem(target, 1), records })
}
