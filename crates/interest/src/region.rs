//! Boxes, and when two of them overlap.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// A dimension, with the one fact that a summary needs about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Dimension(pub u32);

impl Dimension {
    /// A dimension with no more values than this is taken for an enumeration.
    pub const ENUMERATED_VALUES_MAX: u32 = 64;

    /// The dimension with this handle, whose values lie below `upper_bound`.
    pub fn new(handle: u32, upper_bound: u32) -> Self {
        Self(handle << 1 | u32::from(upper_bound <= Self::ENUMERATED_VALUES_MAX))
    }

    /// The handle given to [`Dimension::new`].
    pub fn handle(self) -> u32 {
        self.0 >> 1
    }

    /// Whether neighbouring values are unrelated, so that a summary must not pad or merge them.
    pub fn is_enumerated(self) -> bool {
        self.0 & 1 == 1
    }
}

/// The values from `lower` up to, but not including, `upper`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Range {
    /// The dimension in which the values lie.
    pub dimension: Dimension,
    /// The first value.
    pub lower: u32,
    /// One past the last value.
    pub upper: u32,
}

impl Range {
    pub(crate) fn width(self) -> u32 {
        self.upper - self.lower
    }
}

/// A box: one range, never empty, in each of some dimensions.
///
/// The box with no dimension is the HLA's default region, which overlaps every other.
#[derive(Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Ranges")]
pub struct Region(Ranges);

type Ranges = SmallVec<[Range; 2]>;

/// Unlike the derived one, it copies the common box in one go.
impl Clone for Region {
    #[inline]
    fn clone(&self) -> Self {
        match *self.0 {
            [first, second] => Self::flat(first, Some(second)),
            _ => Self(SmallVec::from_slice(&self.0)),
        }
    }
}

impl TryFrom<Ranges> for Region {
    type Error = &'static str;

    fn try_from(ranges: Ranges) -> Result<Self, Self::Error> {
        Self::new(ranges).ok_or("a region has an empty range or names a dimension twice")
    }
}

impl Region {
    /// The default region.
    pub const fn everything() -> Self {
        Self(SmallVec::new_const())
    }

    /// The box with these ranges, unless one is empty or two share a dimension.
    #[inline]
    pub fn new(ranges: impl IntoIterator<Item = Range>) -> Option<Self> {
        let mut ranges: Ranges = ranges.into_iter().collect();
        if !ranges.is_sorted_by_key(|range| range.dimension) {
            ranges.sort_unstable_by_key(|range| range.dimension);
        }
        let valid = ranges.iter().all(|range| range.lower < range.upper)
            && ranges.windows(2).all(|pair| pair[0].dimension != pair[1].dimension);
        valid.then_some(Self(ranges))
    }

    /// The box with one or two ranges, which are valid and in order.
    #[inline]
    pub(crate) fn flat(first: Range, second: Option<Range>) -> Self {
        let len = 1 + usize::from(second.is_some());
        Self(SmallVec::from_buf_and_len([first, second.unwrap_or(first)], len))
    }

    /// Its ranges, in order of dimension.
    #[inline]
    pub fn ranges(&self) -> &[Range] {
        &self.0
    }

    /// Its range in `dimension`.
    #[inline]
    pub fn range(&self, dimension: Dimension) -> Option<Range> {
        self.0.iter().copied().find(|range| range.dimension == dimension)
    }

    /// Whether this is the default region.
    #[inline]
    pub fn is_everything(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the two share a dimension and meet in each that they share.
    pub fn overlaps(&self, other: &Self) -> bool {
        let mut shared = self.is_everything() || other.is_everything();
        for ours in &self.0 {
            if let Some(theirs) = other.range(ours.dimension) {
                if ours.lower >= theirs.upper || theirs.lower >= ours.upper {
                    return false;
                }
                shared = true;
            }
        }
        shared
    }

    /// Boxes that together cover what `self` has and `other` lacks: whatever overlaps `self`
    /// and not `other` overlaps one of them.
    pub(crate) fn without(&self, other: &Self) -> SmallVec<[Self; 4]> {
        let mut pieces = SmallVec::new();
        if !self.has_dimensions_of(other) || !self.overlaps(other) {
            pieces.push(self.clone());
            return pieces;
        }
        let mut rest = self.clone();
        for (axis, theirs) in other.0.iter().enumerate() {
            if rest.0[axis].lower < theirs.lower {
                let mut piece = rest.clone();
                piece.0[axis].upper = theirs.lower;
                rest.0[axis].lower = theirs.lower;
                pieces.push(piece);
            }
            if rest.0[axis].upper > theirs.upper {
                let mut piece = rest.clone();
                piece.0[axis].lower = theirs.upper;
                rest.0[axis].upper = theirs.upper;
                pieces.push(piece);
            }
        }
        pieces
    }

    /// This box, widened at both ends of each range by `margin` of that range.
    pub fn widened(&self, margin: impl Fn(Range) -> u32) -> Self {
        let widen = |&range: &Range| Range {
            lower: range.lower.saturating_sub(margin(range)),
            upper: range.upper.saturating_add(margin(range)),
            ..range
        };
        Self(self.0.iter().map(widen).collect())
    }

    pub(crate) fn has_dimensions_of(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.pairs(other).all(|(a, b)| a.dimension == b.dimension)
    }

    /// Whether a summary may put one box round both.
    pub(crate) fn can_merge(&self, other: &Self) -> bool {
        self.has_dimensions_of(other)
            && self.pairs(other).all(|(a, b)| !a.dimension.is_enumerated() || a == b)
    }

    /// Whether `self` may stand for `other` in a summary.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.can_merge(other)
            && self.pairs(other).all(|(a, b)| a.lower <= b.lower && b.upper <= a.upper)
    }

    /// The smallest box round two that can merge.
    pub(crate) fn hull(&self, other: &Self) -> Self {
        let join = |(a, b): (Range, Range)| Range {
            lower: a.lower.min(b.lower),
            upper: a.upper.max(b.upper),
            ..a
        };
        Self(self.pairs(other).map(join).collect())
    }

    /// The volume that the hull of two adds to theirs.
    pub(crate) fn waste_with(&self, other: &Self) -> f64 {
        let (mut hull, mut ours, mut theirs) = (1.0, 1.0, 1.0);
        for (a, b) in self.pairs(other) {
            hull *= f64::from(a.upper.max(b.upper) - a.lower.min(b.lower));
            ours *= f64::from(a.width());
            theirs *= f64::from(b.width());
        }
        hull - ours - theirs
    }

    /// The longest of its sides that are not enumerated.
    pub(crate) fn width(&self) -> u32 {
        let sides = self.0.iter().filter(|range| !range.dimension.is_enumerated());
        sides.map(|range| range.width()).max().unwrap_or(0)
    }

    fn pairs<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (Range, Range)> + 'a {
        self.0.iter().copied().zip(other.0.iter().copied())
    }
}
