//! Frames that wait for room in a channel or on a link.
//!
//! Reliable batches are bounded by their origins' windows, and messages by the changes that cause
//! them, so those are all kept. Best effort has its own bound: first only the newest value of each
//! attribute is kept, and if that is not enough the oldest batches go.

use std::collections::VecDeque;

use bytes::Bytes;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::batch::{Batch, Record, Reliability};
use crate::route::{Clause, Route};

const BEST_EFFORT_BYTES_MAX: usize = 8 << 20;

/// A queue of frames, in order.
#[derive(Debug, Default)]
pub struct Backlog {
    frames: VecDeque<Bytes>,
    best_effort_bytes: usize,
    dropped: u64,
}

impl Backlog {
    /// Adds a frame at the back.
    pub fn push(&mut self, frame: Bytes) {
        self.best_effort_bytes += best_effort_len(&frame);
        self.frames.push_back(frame);
        if self.best_effort_bytes > BEST_EFFORT_BYTES_MAX {
            self.shed();
        }
    }

    /// Offers frames to `send`, oldest first, until it gives one back.
    pub fn drain(&mut self, mut send: impl FnMut(Bytes) -> Result<(), Bytes>) {
        while let Some(frame) = self.frames.pop_front() {
            let len = best_effort_len(&frame);
            if let Err(frame) = send(frame) {
                return self.frames.push_front(frame);
            }
            self.best_effort_bytes -= len;
        }
    }

    /// Whether nothing waits.
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// The bytes of best-effort frames that wait.
    #[cfg(test)]
    pub(crate) fn best_effort_bytes(&self) -> usize {
        self.best_effort_bytes
    }

    /// How many best-effort records it has dropped.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Keeps the newest half of the bound, so that the cost of shedding is spread over many pushes.
    fn shed(&mut self) {
        let frames = std::mem::take(&mut self.frames);
        let batches: Vec<_> = frames.iter().map(Batch::parse).collect();
        let mut seen = FxHashSet::default();
        self.best_effort_bytes = 0;
        for (frame, batch) in frames.iter().zip(&batches).rev() {
            let Some(batch) = batch.as_ref().filter(|_| best_effort_len(frame) > 0) else {
                self.frames.push_front(frame.clone());
                continue;
            };
            let mut records: Vec<_> = batch.records().collect();
            let before = records.len();
            let has_room = self.best_effort_bytes < BEST_EFFORT_BYTES_MAX / 2;
            records.reverse();
            records.retain(|it| has_room && identity(it).is_none_or(|key| seen.insert(key)));
            self.dropped += (before - records.len()) as u64;
            if !records.is_empty() {
                let mut kept = Vec::new();
                batch.header.write(&mut kept, &batch.targets);
                records.iter().rev().for_each(|record| kept.extend_from_slice(record.whole));
                self.best_effort_bytes += kept.len();
                self.frames.push_front(kept.into());
            }
        }
    }
}

fn best_effort_len(frame: &Bytes) -> usize {
    if frame.first() == Some(&(Reliability::BestEffort as u8)) { frame.len() } else { 0 }
}

/// An object, some of its attributes, and who they are for.
type Identity<'a> = (u64, SmallVec<[&'a [u8]; 2]>);

fn identity<'a>(record: &Record<'a>) -> Option<Identity<'a>> {
    match Route::parse(record.route)? {
        (_, Route::Matching { subject, clauses, .. }) if record.is_update() => {
            let members = Clause::read_all(clauses).map(|clause| clause.members.as_bytes());
            Some((subject, members.chain([record.mask()]).collect()))
        }
        _ => None,
    }
}
