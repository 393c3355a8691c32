//! The sending end of a shard's ordered stream: its log, and what each peer has acknowledged.
//!
//! Records are sealed in chunks. A chunk stays in the queue of each peer that it has a record for
//! until that peer acknowledges it. Chunks are never split, so every mark falls between two.
//!
//! Nothing is ever taken out of a queue unacknowledged while its peer has a node. A peer that is out
//! of reach and has too much queued is *full*, and the shard then leaves out what it can replace.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use interest::IdSet;

use crate::address::{Address, Peer};
use crate::backlog::Backlog;
use crate::batch::{Batch, HOPS_MAX, Header, Record, Reliability, Target, Targets};

/// A chunk is sealed at this size, or else at the end of the turn.
const CHUNK_BYTES: usize = 64 << 10;
/// The most that is on its way to one peer, unacknowledged. It bounds the queues on the path.
const WINDOW_BYTES: usize = 16 << 20;
/// What a chunk costs beside its records, so that many tiny ones are bounded too.
const CHUNK_OVERHEAD_BYTES: usize = 128;
/// A peer that acknowledges nothing for this long is asked whether it has missed something.
const PROBE_AFTER: Duration = Duration::from_millis(300);

#[derive(Debug)]
pub(crate) struct Origin {
    address: Address,
    /// The number of the last reliable record.
    sequence: u64,
    sealed: u64,
    index: u64,
    reliable: Open,
    best_effort: Open,
    destinations: BTreeMap<u32, Destination>,
    retained_bytes_max: usize,
    is_pressed: bool,
    pub batches: VecDeque<Batch>,
    /// The slots of the peers that are full.
    pub full: IdSet,
}

#[derive(Debug, Default)]
struct Open {
    records: Vec<u8>,
    to: IdSet,
}

#[derive(Clone, Debug)]
struct Chunk {
    start: u64,
    end: u64,
    index: u64,
    records: Bytes,
}

impl Chunk {
    fn cost(&self) -> usize {
        self.records.len() + CHUNK_OVERHEAD_BYTES
    }
}

#[derive(Debug)]
struct Destination {
    peer: Peer,
    is_reachable: bool,
    queue: VecDeque<Chunk>,
    queued_bytes: usize,
    /// How many chunks at the front of the queue are on their way.
    sent: usize,
    sent_bytes: usize,
    probe_at: Option<Instant>,
    /// The newest best-effort values from while it was out of reach.
    missed: Backlog,
    /// Reliable records that were left out since it became full.
    given_up: u64,
}

impl Destination {
    /// The next chunk that may be sent, which then counts as sent.
    fn advance(&mut self, slot: u32) -> Option<(Target, Chunk)> {
        let may_send = self.is_reachable && self.sent_bytes < WINDOW_BYTES;
        let chunk = self.queue.get(self.sent).filter(|_| may_send)?.clone();
        let target = self.target(slot)?;
        self.sent += 1;
        self.sent_bytes += chunk.cost();
        Some((target, chunk))
    }

    fn target(&self, slot: u32) -> Option<Target> {
        let stable = self.queue.front()?.start;
        let from = self.sent.checked_sub(1).map_or(stable, |last| self.queue[last].end);
        Some(Target { peer: self.peer, slot: Some(slot), stable, from })
    }

    fn rewind(&mut self) {
        (self.sent, self.sent_bytes, self.probe_at) = (0, 0, None);
    }
}

impl Origin {
    pub fn new(address: Address, retained_bytes_max: usize) -> Self {
        Self {
            address,
            sequence: 0,
            sealed: 0,
            index: 0,
            reliable: Open::default(),
            best_effort: Open::default(),
            destinations: BTreeMap::new(),
            retained_bytes_max,
            is_pressed: false,
            batches: VecDeque::new(),
            full: IdSet::new(),
        }
    }

    #[inline]
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// Records from here on need the directory up to `index`.
    pub fn require_index(&mut self, index: u64) {
        self.seal();
        self.index = index;
    }

    pub fn add(&mut self, slot: u32, peer: Peer, is_reachable: bool) {
        self.destinations.entry(slot).or_insert_with(|| Destination {
            peer,
            is_reachable,
            queue: VecDeque::new(),
            queued_bytes: 0,
            sent: 0,
            sent_bytes: 0,
            probe_at: None,
            missed: Backlog::default(),
            given_up: 0,
        });
    }

    pub fn remove(&mut self, slot: u32) {
        // The slot may be given to another peer, which must not inherit open records.
        self.seal();
        self.destinations.remove(&slot);
        self.full.remove(slot);
    }

    /// Counts a record that a full peer will not get. Returns whether it is the first.
    pub fn give_up(&mut self, slot: u32) -> bool {
        self.destinations.get_mut(&slot).is_some_and(|destination| {
            destination.given_up += 1;
            destination.given_up == 1
        })
    }

    /// The next full peer that is within reach again, and how many records it has missed.
    pub fn poll_regained(&mut self) -> Option<(u32, u64)> {
        let slot = self.full.iter().find(|slot| self.destinations[slot].is_reachable)?;
        self.full.remove(slot);
        Some((slot, std::mem::take(&mut self.destinations.get_mut(&slot)?.given_up)))
    }

    pub fn set_reachable(&mut self, is_reachable: impl Fn(Peer) -> bool) {
        self.destinations.values_mut().for_each(|it| it.is_reachable = is_reachable(it.peer));
    }

    /// Adds a record, whose route and body `write` appends.
    #[inline(always)]
    pub fn push(&mut self, reliability: Reliability, to: &IdSet, write: impl FnOnce(&mut Vec<u8>)) {
        let open = match reliability {
            Reliability::BestEffort => &mut self.best_effort,
            Reliability::Reliable => {
                self.sequence += 1;
                &mut self.reliable
            }
        };
        Record::put_mask(&mut open.records, to);
        write(&mut open.records);
        if !to.is_subset(&open.to) {
            open.to = open.to.union(to);
        }
        if open.records.len() >= CHUNK_BYTES {
            self.seal();
        }
    }

    /// Whether a peer is so far behind that senders must wait.
    #[inline]
    pub fn is_pressed(&self) -> bool {
        self.is_pressed
    }

    /// The bytes of chunks that peers which can be reached have yet to acknowledge.
    pub fn unacknowledged_bytes(&self) -> usize {
        self.destinations.values().filter(|it| it.is_reachable).map(|it| it.queued_bytes).sum()
    }

    pub fn handle_ack(&mut self, slot: u32, mark: u64, gap: bool) {
        let Some(destination) = self.destinations.get_mut(&slot) else { return };
        while let Some(chunk) = destination.queue.pop_front_if(|chunk| chunk.end <= mark) {
            destination.queued_bytes -= chunk.cost();
            destination.probe_at = None;
            if destination.sent > 0 {
                destination.sent -= 1;
                destination.sent_bytes -= chunk.cost();
            }
        }
        if gap {
            destination.rewind();
        }
    }

    /// Ends a turn: seals what is open, sends what windows allow, and probes silent peers.
    pub fn flush(&mut self, now: Instant) {
        self.seal();
        let (origin, index) = (self.address, self.index);
        for (&slot, destination) in &mut self.destinations {
            while let Some((target, chunk)) = destination.advance(slot) {
                self.batches.push_back(reliable(origin, Targets::from_elem(target, 1), chunk));
            }
            if destination.is_reachable {
                destination.missed.drain(|frame| {
                    self.batches.extend(Batch::parse(&frame));
                    Ok(())
                });
            }
            if destination.sent == 0 || !destination.is_reachable {
                destination.probe_at = None;
            } else if *destination.probe_at.get_or_insert(now + PROBE_AFTER) <= now
                && let Some(target) = destination.target(slot)
            {
                destination.probe_at = Some(now + PROBE_AFTER);
                let probe = Chunk { start: 0, end: target.from, index, records: Bytes::new() };
                self.batches.push_back(reliable(origin, Targets::from_elem(target, 1), probe));
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.destinations.values().filter_map(|destination| destination.probe_at).min()
    }

    /// Reliable records go first, so that a discovery leaves before the values that follow it.
    fn seal(&mut self) {
        if let Some((records, to)) = self.reliable.take() {
            let chunk =
                Chunk { start: self.sealed, end: self.sequence, index: self.index, records };
            self.sealed = self.sequence;
            let targets: Targets = to.iter().filter_map(|it| self.enqueue(it, &chunk)).collect();
            if !targets.is_empty() {
                self.batches.push_back(reliable(self.address, targets, chunk));
            }
        }
        if let Some((records, to)) = self.best_effort.take() {
            let header = header(Reliability::BestEffort, self.address, self.index);
            let mut batch = Batch { header, targets: Targets::new(), records };
            for slot in to.iter() {
                let Some(destination) = self.destinations.get_mut(&slot) else { continue };
                let target =
                    Target { peer: destination.peer, slot: Some(slot), stable: 0, from: 0 };
                match destination.is_reachable {
                    true => batch.targets.push(target),
                    false => destination
                        .missed
                        .push(batch.narrowed(Targets::from_elem(target, 1)).encode()),
                }
            }
            self.batches.push_back(batch);
        }
        // What cannot be left out goes on queueing for a full peer, and so needs a bound too.
        let is_behind = |it: &Destination| {
            let allowance = if it.is_reachable { 0 } else { self.retained_bytes_max };
            it.queued_bytes.saturating_sub(allowance) > 2 * WINDOW_BYTES
        };
        self.is_pressed = self.destinations.values().any(is_behind);
    }

    /// Queues `chunk` for a peer. If the peer is in step, the chunk can go now, in one batch for
    /// all such peers: that is what lets it cross a shared link once.
    fn enqueue(&mut self, slot: u32, chunk: &Chunk) -> Option<Target> {
        let destination = self.destinations.get_mut(&slot)?;
        let is_in_step = destination.sent == destination.queue.len();
        destination.queue.push_back(chunk.clone());
        destination.queued_bytes += chunk.cost();
        if !destination.is_reachable && destination.queued_bytes > self.retained_bytes_max {
            self.full.insert(slot);
        }
        is_in_step.then(|| destination.advance(slot)).flatten().map(|(target, _)| target)
    }
}

impl Open {
    fn take(&mut self) -> Option<(Bytes, IdSet)> {
        if self.records.is_empty() {
            return None;
        }
        let records = Bytes::copy_from_slice(&self.records);
        self.records.clear();
        self.records.shrink_to(2 * CHUNK_BYTES);
        Some((records, std::mem::take(&mut self.to)))
    }
}

fn header(reliability: Reliability, origin: Address, index: u64) -> Header {
    Header { reliability, hops_left: HOPS_MAX, origin, index, start: 0, end: 0 }
}

fn reliable(origin: Address, targets: Targets, chunk: Chunk) -> Batch {
    let header = Header {
        start: chunk.start,
        end: chunk.end,
        ..header(Reliability::Reliable, origin, chunk.index)
    };
    Batch { header, targets, records: chunk.records }
}
