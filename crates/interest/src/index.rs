//! The overlap index.
//!
//! Regions are grouped by their set of dimensions, and then by size into grids over two of those
//! dimensions. Any further dimension is compared after the grid has narrowed the search. A region
//! of one or two dimensions is kept only as its rectangle, and the default region not at all.

use std::num::NonZeroU32;

use rustc_hash::FxHashMap;
use slab::Slab;
use smallvec::SmallVec;

use crate::arena::Arena;
use crate::fringe::Fringe;
use crate::grid::{Entry, Grid, Rectangle};
use crate::region::{Dimension, Range, Region};

/// Up to this many rectangles are quicker to compare one by one than to look up in the grids.
const SCANNED_MAX: usize = 48;
/// Set in the slot of a default region.
const EVERYWHERE: u32 = 1 << 31;

/// The place of a region in an [`Index`], valid until it is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

impl Slot {
    /// Whether it holds the default region.
    #[inline]
    pub fn is_everywhere(self) -> bool {
        self.0 & EVERYWHERE != 0
    }
}

/// Regions that may move, each with a value, searchable by overlap.
#[derive(Debug)]
pub struct Index<T> {
    entries: Arena<Entry<T>>,
    everywhere: Arena<T>,
    spaces: Slab<Space>,
    /// The regions that have more than two dimensions.
    deep: FxHashMap<u32, Region>,
}

/// The regions that have exactly these dimensions.
#[derive(Debug)]
struct Space {
    dimensions: SmallVec<[Dimension; 2]>,
    axes: (Dimension, Option<Dimension>),
    grids: Vec<Grid>,
}

impl Space {
    fn of(region: &Region) -> Self {
        let dimensions: SmallVec<_> = region.ranges().iter().map(|range| range.dimension).collect();
        let mut axes = dimensions.to_vec();
        if axes.len() > 2 {
            axes.sort_by_key(|dimension: &Dimension| dimension.is_enumerated());
        }
        Self { dimensions, axes: (axes[0], axes.get(1).copied()), grids: Vec::new() }
    }

    #[inline]
    fn is_deep(&self) -> bool {
        self.dimensions.len() > 2
    }

    #[inline]
    fn holds(&self, region: &Region) -> bool {
        self.dimensions.iter().eq(region.ranges().iter().map(|range| &range.dimension))
    }

    /// What a region covers of the two axes. None if it shares no dimension with this space.
    #[inline]
    fn project(&self, region: &Region) -> Option<Rectangle> {
        let mut area = Rectangle { lower: [0; 2], upper: [u32::MAX; 2] };
        let mut is_shared = region.is_everything();
        for &Range { dimension, lower, upper } in region.ranges() {
            let axis = usize::from(dimension != self.axes.0);
            if axis == 0 || Some(dimension) == self.axes.1 {
                (area.lower[axis], area.upper[axis], is_shared) = (lower, upper, true);
            } else {
                is_shared |= self.dimensions.contains(&dimension);
            }
        }
        is_shared.then_some(area)
    }

    #[inline]
    fn grid_of(&self, rectangle: &Rectangle) -> Option<usize> {
        let class = rectangle.size_class();
        self.grids.iter().position(|grid| grid.size_class == class)
    }
}

impl<T> Default for Index<T> {
    fn default() -> Self {
        let (entries, everywhere, spaces, deep) = Default::default();
        Self { entries, everywhere, spaces, deep }
    }
}

#[inline]
fn space_of<T>(entry: &Entry<T>) -> usize {
    entry.space.get() as usize - 1
}

impl<T: Copy> Index<T> {
    /// Whether it holds no region.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.everywhere.is_empty()
    }

    /// Adds a region.
    pub fn insert(&mut self, region: Region, value: T) -> Slot {
        if region.is_everything() {
            return Slot(self.everywhere.insert(value) | EVERYWHERE);
        }
        let found = self.spaces.iter().find(|(_, space)| space.holds(&region)).map(|(at, _)| at);
        let at = found.unwrap_or_else(|| self.spaces.insert(Space::of(&region)));
        let space = &mut self.spaces[at];
        let rectangle = space.project(&region).expect("a region lies in its own space");
        let grid = space.grid_of(&rectangle).unwrap_or_else(|| {
            space.grids.push(Grid::new(rectangle.size_class()));
            space.grids.len() - 1
        });
        let entry = Entry {
            rectangle,
            value,
            space: NonZeroU32::MIN.saturating_add(at as u32),
            position: 0,
        };
        let number = self.entries.insert(entry);
        space.grids[grid].insert(&mut self.entries, number);
        if space.is_deep() {
            self.deep.insert(number, region);
        }
        Slot(number)
    }

    /// The region in `slot`.
    #[inline(always)]
    pub fn region(&self, Slot(number): Slot) -> Region {
        if number & EVERYWHERE != 0 {
            return Region::everything();
        }
        let entry = &self.entries[number];
        prefetch::beyond(entry);
        let (space, Rectangle { lower, upper }) = (&self.spaces[space_of(entry)], entry.rectangle);
        if space.is_deep() {
            return self.deep[&number].clone();
        }
        let range =
            |axis: usize, dimension| Range { dimension, lower: lower[axis], upper: upper[axis] };
        Region::flat(range(0, space.axes.0), space.axes.1.map(|second| range(1, second)))
    }

    /// Moves the region in `slot`, and gives the slot that it has now.
    #[inline]
    #[must_use]
    pub fn update(&mut self, slot: Slot, region: Region) -> Slot {
        if slot.0 & EVERYWHERE != 0 {
            if region.is_everything() {
                return slot;
            }
        } else {
            let entry = &mut self.entries[slot.0];
            let space = &self.spaces[space_of(entry)];
            if let Some(to) = space.project(&region).filter(|_| space.holds(&region))
                && let Some(grid) = space.grid_of(&entry.rectangle)
                && space.grids[grid].keeps(&entry.rectangle, &to)
            {
                entry.rectangle = to;
                if space.is_deep() {
                    self.deep.insert(slot.0, region);
                }
                return slot;
            }
        }
        let value = self.remove(slot);
        self.insert(region, value)
    }

    /// Takes the region in `slot` out, and gives its value.
    pub fn remove(&mut self, Slot(number): Slot) -> T {
        if number & EVERYWHERE != 0 {
            return self.everywhere.remove(number & !EVERYWHERE);
        }
        let (at, rectangle) = (space_of(&self.entries[number]), self.entries[number].rectangle);
        let space = &mut self.spaces[at];
        let grid = space.grid_of(&rectangle).expect("a rectangle has a grid");
        space.grids[grid].remove(&mut self.entries, number);
        if space.is_deep() {
            self.deep.remove(&number);
        }
        if space.grids[grid].is_empty() {
            space.grids.swap_remove(grid);
        }
        if space.grids.is_empty() {
            self.spaces.remove(at);
        }
        self.entries.remove(number).value
    }

    /// Calls `found` once with the value of each region that overlaps `region`.
    #[inline]
    pub fn search(&self, region: &Region, found: impl FnMut(T)) {
        self.search_except(region, None, found);
    }

    /// Calls `found` at least once with the value of each region that `fringe` holds.
    pub fn search_fringe(&self, fringe: &Fringe, mut found: impl FnMut(T)) {
        for piece in fringe.pieces() {
            self.search_except(&piece, fringe.except.as_ref(), &mut found);
        }
    }

    #[inline(always)]
    fn search_except(&self, region: &Region, except: Option<&Region>, mut found: impl FnMut(T)) {
        if !self.everywhere.is_empty() && except.is_none() {
            self.everywhere.iter().for_each(|(_, &value)| found(value));
        }
        for (at, space) in &self.spaces {
            let Some(area) = space.project(region) else { continue };
            let hole = except.and_then(|it| Some((it, space.project(it)?)));
            let mut report = |number: u32, entry: &Entry<T>| {
                let agrees = |it: &Region| !space.is_deep() || self.deep[&number].overlaps(it);
                let is_excepted = |(it, area)| entry.rectangle.meets(&area) && agrees(it);
                if agrees(region) && !hole.is_some_and(is_excepted) {
                    found(entry.value);
                }
            };
            match self.entries.few(SCANNED_MAX) {
                Some(entries) => {
                    for (number, entry) in (0..).zip(entries) {
                        if let Some(entry) = entry
                            && entry.rectangle.meets(&area) & (space_of(entry) == at)
                        {
                            report(number, entry);
                        }
                    }
                }
                None => {
                    space.grids.iter().for_each(|it| it.search(&self.entries, &area, &mut report))
                }
            }
        }
    }
}
