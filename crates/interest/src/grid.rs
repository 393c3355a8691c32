//! A loose hash grid of rectangles of about one size.
//!
//! A rectangle lies in the cell of its lower corner and is no larger than the grid's size class,
//! so a search looks that far down and to the left. The cells adapt to how crowded they are. They
//! hold only numbers, so a rectangle that moves within its cell leaves the grid untouched.

use std::num::NonZeroU32;

use rustc_hash::FxHashMap;

use crate::arena::Arena;

/// Cells are split above this many rectangles each, on average, and joined below the minimum.
const OCCUPANCY_MAX: usize = 20;
const OCCUPANCY_MIN: usize = 3;
/// A grid of more rectangles is out of the cache, where a change of cell costs several misses. Its
/// cells are made this many times as full, so that fewer moves leave them.
const CACHED_MAX: usize = 1 << 15;
const UNCACHED_CROWDING: usize = 4;

/// A rectangle: its lower corner, and the corner one past its end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rectangle {
    pub lower: [u32; 2],
    pub upper: [u32; 2],
}

impl Rectangle {
    /// For each axis, a number of bits that its width fits in. Rounded, so that classes are few.
    #[inline]
    pub fn size_class(&self) -> [u8; 2] {
        let bits = |axis: usize| 32 - (self.upper[axis] - self.lower[axis] - 1).leading_zeros();
        [bits(0).next_multiple_of(2) as u8, bits(1).next_multiple_of(2) as u8]
    }

    #[inline]
    pub fn meets(&self, other: &Self) -> bool {
        (self.lower[0] < other.upper[0])
            & (other.lower[0] < self.upper[0])
            & (self.lower[1] < other.upper[1])
            & (other.lower[1] < self.upper[1])
    }
}

/// What a number in a cell stands for.
#[derive(Debug)]
pub(crate) struct Entry<T> {
    pub rectangle: Rectangle,
    pub value: T,
    /// For the index: which dimensions the rectangle lies in.
    pub space: NonZeroU32,
    /// Where its number is in its cell.
    pub position: u32,
}

#[derive(Debug)]
pub(crate) struct Grid {
    pub size_class: [u8; 2],
    /// How many bits larger than the size class a cell is.
    coarseness: u8,
    cells: FxHashMap<u64, Vec<u32>>,
    len: usize,
    changes_until_review: usize,
}

#[inline]
fn key([x, y]: [u32; 2]) -> u64 {
    u64::from(x) << 32 | u64::from(y)
}

impl Grid {
    pub fn new(size_class: [u8; 2]) -> Self {
        let cells = FxHashMap::default();
        Self { size_class, coarseness: 32, cells, len: 0, changes_until_review: OCCUPANCY_MAX }
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn insert<T>(&mut self, entries: &mut Arena<Entry<T>>, number: u32) {
        self.len += 1;
        self.place(entries, number);
        self.changes_until_review -= 1;
        if self.changes_until_review == 0 {
            self.changes_until_review = self.len.max(OCCUPANCY_MAX);
            self.adapt(entries);
        }
    }

    pub fn remove<T>(&mut self, entries: &mut Arena<Entry<T>>, number: u32) {
        let Entry { rectangle, position, .. } = entries[number];
        let key = key(self.cell_of(rectangle.lower));
        let Some(cell) = self.cells.get_mut(&key) else { return };
        cell.swap_remove(position as usize);
        self.len -= 1;
        match cell.get(position as usize) {
            Some(&moved) => entries[moved].position = position,
            None if cell.is_empty() => drop(self.cells.remove(&key)),
            None => {}
        }
    }

    /// Whether a rectangle of this grid stays in its cell and size class when it moves.
    #[inline]
    pub fn keeps(&self, from: &Rectangle, to: &Rectangle) -> bool {
        to.size_class() == self.size_class && self.cell_of(to.lower) == self.cell_of(from.lower)
    }

    #[inline]
    pub fn search<T>(
        &self,
        entries: &Arena<Entry<T>>,
        area: &Rectangle,
        mut found: impl FnMut(u32, &Entry<T>),
    ) {
        let mut scan = |cell: &Vec<u32>| {
            for numbers in cell.chunks(u64::BITS as usize) {
                // No branch waits for an entry here, so their cache misses overlap.
                let meets = numbers.iter().map(|&it| u64::from(entries[it].rectangle.meets(area)));
                let mut hits = meets.enumerate().fold(0, |hits, (at, it)| hits | it << at);
                while hits != 0 {
                    let number = numbers[hits.trailing_zeros() as usize];
                    found(number, &entries[number]);
                    hits &= hits - 1;
                }
            }
        };
        let back = |axis: usize| {
            area.lower[axis].saturating_sub(((1u64 << self.size_class[axis]) - 1) as u32)
        };
        let first = self.cell_of([back(0), back(1)]);
        let last = self.cell_of([area.upper[0] - 1, area.upper[1] - 1]);
        let span = |axis: usize| u64::from(last[axis] - first[axis]) + 1;
        if span(0).saturating_mul(span(1)) >= self.cells.len() as u64 {
            return self.cells.values().for_each(scan);
        }
        for x in first[0]..=last[0] {
            (first[1]..=last[1]).filter_map(|y| self.cells.get(&key([x, y]))).for_each(&mut scan);
        }
    }

    #[inline]
    fn cell_of(&self, point: [u32; 2]) -> [u32; 2] {
        let shift = |axis: usize| u32::from(self.size_class[axis] + self.coarseness);
        let cell = |axis: usize| point[axis].checked_shr(shift(axis)).unwrap_or(0);
        [cell(0), cell(1)]
    }

    fn place<T>(&mut self, entries: &mut Arena<Entry<T>>, number: u32) {
        let entry = &mut entries[number];
        let cell = self.cells.entry(key(self.cell_of(entry.rectangle.lower))).or_default();
        entry.position = cell.len() as u32;
        cell.push(number);
    }

    /// A step changes the number of cells at most fourfold, so it cannot overshoot both limits.
    fn adapt<T>(&mut self, entries: &mut Arena<Entry<T>>) {
        let load = if self.len > CACHED_MAX { self.len / UNCACHED_CROWDING } else { self.len };
        loop {
            if load > self.cells.len() * OCCUPANCY_MAX && self.coarseness > 0 {
                self.coarseness -= 1;
            } else if load < self.cells.len() * OCCUPANCY_MIN && self.cells.len() > 1 {
                self.coarseness += 1;
            } else {
                return;
            }
            for number in std::mem::take(&mut self.cells).into_values().flatten() {
                self.place(entries, number);
            }
        }
    }
}
