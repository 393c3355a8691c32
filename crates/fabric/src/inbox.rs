//! The receiving end of every origin's stream: once, in order, and not ahead of the directory.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use bytes::Bytes;
use handles::{NodeId, ShardId};

use crate::address::{Address, Peer};
use crate::batch::{Batch, HOPS_MAX, Record, Reliability, Target};
use crate::message::Ack;
use crate::summary::Bookmark;

/// An acknowledgement waits this long for more to cover, or until it covers `ACK_BYTES`. No
/// delivery waits for one, so the delay costs no latency.
const ACK_DELAY: Duration = Duration::from_millis(10);
const ACK_BYTES: usize = 512 << 10;
/// Best-effort batches that wait for the directory behind this much from the same origin are dropped.
const HELD_BYTES_MAX: usize = 32 << 20;

/// How far a receiver has come in an origin's stream, with nothing missing.
#[derive(Debug, Default)]
pub(crate) struct Continuity {
    pub have: u64,
    is_gap_reported: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Arrival {
    Next,
    /// Nothing new: a repeat, or the origin's question whether anything is missing.
    Old,
    /// Something before it is missing. It is reported once, and again when the origin asks.
    Gap {
        report: bool,
    },
}

impl Continuity {
    pub fn admit(&mut self, target: &Target, end: u64) -> Arrival {
        self.have = self.have.max(target.stable);
        if target.from > self.have {
            let was_reported = std::mem::replace(&mut self.is_gap_reported, true);
            Arrival::Gap { report: !was_reported || target.from == end }
        } else if end <= self.have {
            Arrival::Old
        } else {
            (self.have, self.is_gap_reported) = (end, false);
            Arrival::Next
        }
    }

    /// Goes back to `mark`, for a receiver that has itself reported a gap.
    pub fn rewind(&mut self, mark: u64) {
        (self.have, self.is_gap_reported) = (mark, true);
    }
}

/// Records from one origin, for this shard to act on and then give to [`Port::finish`].
///
/// [`Port::finish`]: crate::Port::finish
#[derive(Debug)]
pub struct Delivery {
    /// Who sent them.
    pub origin: Address,
    /// What was promised of them.
    pub reliability: Reliability,
    index: u64,
    start: u64,
    end: u64,
    slot: Option<u32>,
    records: Bytes,
}

impl Delivery {
    /// The records, in order.
    #[inline]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        Record::read_all(&self.records).filter(|record| record.is_for(self.slot))
    }

    /// The part of it that begins with `record`, which is one of its own.
    pub fn rest(&self, record: &Record) -> Self {
        let start = record.whole.as_ptr().addr() - self.records.as_ptr().addr();
        Self { records: self.records.slice(start..), ..*self }
    }
}

/// What a record, and the rest of its stream, must wait for.
#[derive(Clone, Copy, Debug)]
pub enum Hold {
    /// Another origin's stream has been passed up to this mark.
    Mark(Address, u64),
    /// A summary has come this far.
    Bookmark(Bookmark),
}

#[derive(Debug)]
pub(crate) struct Inbox {
    me: ShardId,
    streams: BTreeMap<ShardId, Stream>,
    /// The number of each shard's latest bookmark.
    bookmarks: BTreeMap<ShardId, u64>,
    /// Origins with something in their queue.
    waiting: BTreeSet<ShardId>,
    /// Origins that are owed an acknowledgement.
    owed: BTreeSet<ShardId>,
    ack_at: Option<Instant>,
    pub acks: Vec<Ack>,
}

#[derive(Debug)]
struct Stream {
    origin: Address,
    continuity: Continuity,
    reliable: VecDeque<Delivery>,
    /// Nothing reliable is delivered until then.
    held_for: Option<Hold>,
    best_effort: VecDeque<Delivery>,
    best_effort_bytes: usize,
    passed: u64,
    acknowledged: u64,
    unacknowledged_bytes: usize,
    is_withheld: bool,
}

impl Stream {
    fn ack(&mut self, me: ShardId, gap: bool) -> Ack {
        if !self.is_withheld {
            (self.acknowledged, self.unacknowledged_bytes) = (self.passed, 0);
        }
        let (origin, mark) = (self.origin, self.acknowledged);
        Ack { origin, from: Peer::Shard(me), mark, gap, hops_left: HOPS_MAX }
    }
}

impl Inbox {
    pub fn new(me: ShardId) -> Self {
        let (streams, bookmarks, waiting, owed) = Default::default();
        Self { me, streams, bookmarks, waiting, owed, ack_at: None, acks: Vec::new() }
    }

    pub fn handle(&mut self, Batch { header, targets, records }: Batch) {
        let Some(target) = targets.iter().find(|it| it.peer == Peer::Shard(self.me)) else {
            return;
        };
        let stream = self.streams.entry(header.origin.shard).or_insert_with(|| Stream {
            origin: header.origin,
            continuity: Continuity::default(),
            reliable: VecDeque::new(),
            held_for: None,
            best_effort: VecDeque::new(),
            best_effort_bytes: 0,
            passed: 0,
            acknowledged: 0,
            unacknowledged_bytes: 0,
            is_withheld: false,
        });
        match header.reliability {
            Reliability::BestEffort if stream.best_effort_bytes > HELD_BYTES_MAX => return,
            Reliability::BestEffort => stream.best_effort_bytes += records.len(),
            Reliability::Reliable => match stream.continuity.admit(target, header.end) {
                Arrival::Next => {}
                Arrival::Old => return self.acks.push(stream.ack(self.me, false)),
                Arrival::Gap { report: true } => return self.acks.push(stream.ack(self.me, true)),
                Arrival::Gap { report: false } => return,
            },
        }
        let is_reliable = header.reliability == Reliability::Reliable;
        let queue = if is_reliable { &mut stream.reliable } else { &mut stream.best_effort };
        queue.push_back(Delivery {
            origin: header.origin,
            reliability: header.reliability,
            index: header.index,
            start: header.start,
            end: header.end,
            slot: target.slot,
            records,
        });
        self.waiting.insert(header.origin.shard);
    }

    /// Nothing is held for an origin that is out of reach, since its mark may never come.
    pub fn is_held(&self, hold: Hold, can_reach: impl Fn(Address) -> bool) -> bool {
        let (origin, is_due) = match hold {
            Hold::Mark(origin, mark) => (origin, self.passed(origin.shard) < mark),
            Hold::Bookmark(Bookmark { origin, number }) => {
                (origin, *self.bookmarks.get(&origin.shard).unwrap_or(&0) < number)
            }
        };
        is_due && origin.shard != self.me && can_reach(origin)
    }

    /// The next delivery that needs the directory no further than `applied`.
    pub fn poll(&mut self, applied: u64, can_reach: impl Fn(Address) -> bool) -> Option<Delivery> {
        let is_ready =
            |queue: &VecDeque<Delivery>| queue.front().is_some_and(|it| it.index <= applied);
        let is_held = |hold: Hold| self.is_held(hold, &can_reach);
        let (shard, is_reliable) = self.waiting.iter().find_map(|&shard| {
            let stream = self.streams.get(&shard)?;
            let is_reliable = is_ready(&stream.reliable) && !stream.held_for.is_some_and(is_held);
            (is_reliable || is_ready(&stream.best_effort)).then_some((shard, is_reliable))
        })?;
        let stream = self.streams.get_mut(&shard)?;
        let delivery = if is_reliable {
            stream.held_for = None;
            stream.reliable.pop_front()?
        } else {
            stream
                .best_effort
                .pop_front()
                .inspect(|it| stream.best_effort_bytes -= it.records.len())?
        };
        if stream.reliable.is_empty() && stream.best_effort.is_empty() {
            self.waiting.remove(&shard);
        }
        Some(delivery)
    }

    pub fn hold(&mut self, rest: Delivery, hold: Hold) {
        if let Some(stream) = self.streams.get_mut(&rest.origin.shard) {
            self.waiting.insert(rest.origin.shard);
            stream.held_for = Some(hold);
            stream.reliable.push_front(rest);
        }
    }

    pub fn finish(&mut self, delivery: Delivery, withhold: bool) {
        let shard = delivery.origin.shard;
        if let (Reliability::Reliable, Some(stream)) =
            (delivery.reliability, self.streams.get_mut(&shard))
        {
            stream.passed = delivery.end;
            stream.is_withheld |= withhold;
            stream.unacknowledged_bytes += delivery.records.len();
            if stream.unacknowledged_bytes >= ACK_BYTES && !stream.is_withheld {
                self.acks.push(stream.ack(self.me, false));
            } else {
                self.owed.insert(shard);
            }
        }
    }

    pub fn release(&mut self) {
        for (&shard, stream) in self.streams.iter_mut().filter(|(_, stream)| stream.is_withheld) {
            stream.is_withheld = false;
            self.owed.insert(shard);
        }
    }

    pub fn passed(&self, origin: ShardId) -> u64 {
        let before = |stream: &Stream| stream.reliable.front().map_or(0, |next| next.start);
        self.streams.get(&origin).map_or(0, |stream| stream.passed.max(before(stream)))
    }

    pub fn see(&mut self, Bookmark { origin, number }: Bookmark) {
        let latest = self.bookmarks.entry(origin.shard).or_default();
        *latest = number.max(*latest);
    }

    pub fn remove_nodes(&mut self, nodes: &RangeInclusive<NodeId>) {
        self.streams.retain(|shard, _| !nodes.contains(&shard.node()));
        self.bookmarks.retain(|shard, _| !nodes.contains(&shard.node()));
        self.waiting.retain(|shard| !nodes.contains(&shard.node()));
    }

    pub fn flush(&mut self, now: Instant) {
        if !self.owed.is_empty() && *self.ack_at.get_or_insert(now + ACK_DELAY) <= now {
            self.ack_at = None;
            for shard in std::mem::take(&mut self.owed) {
                let stream = self.streams.get_mut(&shard);
                let behind = stream.filter(|it| it.acknowledged < it.passed && !it.is_withheld);
                self.acks.extend(behind.map(|stream| stream.ack(self.me, false)));
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.ack_at
    }
}
