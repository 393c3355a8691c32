//! Bookkeeping that tells a new message from a doubled or a late one.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// What the checks found. A sound run has none of any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Faults {
    pub reliable_lost: u64,
    pub duplicated: u64,
    pub reordered: u64,
    /// Damaged, or given to a federate that should not have had it.
    pub misdelivered: u64,
    pub reflected_before_discovery: u64,
}

impl Faults {
    pub fn named(&self) -> [(&'static str, u64); 5] {
        [
            ("reliable messages lost", self.reliable_lost),
            ("duplicated", self.duplicated),
            ("reordered", self.reordered),
            ("misdelivered", self.misdelivered),
            ("reflected before discovery", self.reflected_before_discovery),
        ]
    }

    /// Counts what was wrong with an arrival, and tells whether the message is new.
    #[inline]
    pub fn note(&mut self, arrival: Arrival) -> bool {
        self.duplicated += u64::from(arrival == Arrival::Duplicate);
        self.reordered += u64::from(arrival == Arrival::Late);
        arrival != Arrival::Duplicate
    }
}

impl AddAssign for Faults {
    fn add_assign(&mut self, other: Self) {
        self.reliable_lost += other.reliable_lost;
        self.duplicated += other.duplicated;
        self.reordered += other.reordered;
        self.misdelivered += other.misdelivered;
        self.reflected_before_discovery += other.reflected_before_discovery;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    InOrder,
    /// New, but after one that was sent later.
    Late,
    Duplicate,
}

/// Every number seen from one sender, at one bit each.
#[derive(Clone, Debug, Default)]
pub struct Sequence {
    seen: Vec<u64>,
    next: u64,
    distinct: u64,
}

impl Sequence {
    #[inline]
    pub fn record(&mut self, number: u64) -> Arrival {
        let (word, bit) = ((number / 64) as usize, 1 << (number % 64));
        if word >= self.seen.len() {
            self.seen.resize(word + 1, 0);
        }
        if self.seen[word] & bit != 0 {
            return Arrival::Duplicate;
        }
        self.seen[word] |= bit;
        self.distinct += 1;
        let arrival = if number < self.next { Arrival::Late } else { Arrival::InOrder };
        self.next = self.next.max(number + 1);
        arrival
    }

    pub fn distinct(&self) -> u64 {
        self.distinct
    }

    /// One more than the highest number seen.
    pub fn next(&self) -> u64 {
        self.next
    }
}

/// The last 32 numbers of one object's updates, in one word: the newest above, a mask below.
/// Anything older counts as late.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window(pub u64);

impl Window {
    #[inline]
    pub fn record(&mut self, number: u32) -> Arrival {
        let (newest, mask) = ((self.0 >> 32) as u32, self.0 as u32);
        if number > newest || mask == 0 {
            let mask = mask.checked_shl(number - newest).unwrap_or(0) | 1;
            self.0 = u64::from(number) << 32 | u64::from(mask);
            return Arrival::InOrder;
        }
        let bit = 1u32.checked_shl(newest - number).unwrap_or(0);
        self.0 |= u64::from(bit);
        if mask & bit == 0 { Arrival::Late } else { Arrival::Duplicate }
    }
}

/// A check word over a message's contents, against accidents only. Any one changed word changes it.
#[inline]
pub fn checksum(words: impl IntoIterator<Item = u64>) -> u64 {
    let mix = |(word, place): (u64, u64)| {
        let mixed = (word ^ place).wrapping_mul(0x9e37_79b9_7f4a_7c15u64.wrapping_mul(place));
        mixed ^ mixed >> 29
    };
    words.into_iter().zip((1..).step_by(2)).map(mix).fold(0, u64::wrapping_add)
}

#[cfg(test)]
mod tests {
    use super::Arrival::*;
    use super::*;

    #[test]
    fn both_ledgers_tell_gaps_from_late_and_doubled_messages() {
        let (mut sequence, mut window) = (Sequence::default(), Window::default());
        let story = [
            (0, InOrder),
            (0, Duplicate),
            (3, InOrder),
            (1, Late),
            (1, Duplicate),
            (0, Duplicate),
            (200, InOrder),
            (2, Late),
        ];
        for (number, arrival) in story {
            assert_eq!(sequence.record(number), arrival, "{number}");
            assert_eq!(window.record(number as u32), arrival, "{number}");
        }
        assert_eq!(sequence.distinct(), 5);
    }
}
