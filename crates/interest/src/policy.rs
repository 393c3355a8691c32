//! How loosely a cover may fit.

use crate::region::{Range, Region};

/// A proportional comfort zone is this fraction of the member's width on each side. In two
/// dimensions that lets through about 6% more than the member wants.
const COMFORT_FRACTION: u32 = 64;

/// The rules of a [`Cover`](crate::Cover).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    /// Boxes are merged beyond this many. Those that differ in their dimensions, or in an
    /// enumerated one, never are, and so may exceed it.
    pub boxes_max: usize,
    /// How far a member can move before its box must.
    pub comfort: Comfort,
    /// Neighbours share a box for as long as it is no wider than this. Zero leaves them apart.
    pub cluster_width_max: u32,
}

impl Policy {
    /// One box for each distinct region.
    pub const EXACT: Self =
        Self { boxes_max: usize::MAX, comfort: Comfort::None, cluster_width_max: 0 };

    /// Boxes join only if they leave room to spread, so that they do not part again at once.
    pub(crate) fn joining_width_max(&self) -> u32 {
        self.cluster_width_max - self.cluster_width_max / 4
    }
}

/// The comfort zone round a member. Enumerated dimensions never get one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comfort {
    /// Boxes fit exactly.
    None,
    /// A member that has moved gets 1/64 of its width on each side.
    Proportional,
    /// Every box gets this margin on each side, and is left alone while it covers its members.
    Margin(u32),
}

impl Comfort {
    /// The box for a region that has just come.
    pub(crate) fn around_new(self, region: &Region) -> Region {
        if self == Self::Proportional { region.clone() } else { self.around(region, 1) }
    }

    /// The box for a region that has moved.
    pub(crate) fn around_moved(self, region: &Region) -> Region {
        self.around(region, 1)
    }

    /// Whether `outer` covers `inner` with no more slack than moving across the zone leaves.
    pub(crate) fn fits_snugly(self, outer: &Region, inner: &Region) -> bool {
        outer.covers(inner) && self.around(inner, 2).covers(outer)
    }

    fn around(self, region: &Region, zones: u32) -> Region {
        region.widened(|range: Range| match self {
            _ if range.dimension.is_enumerated() => 0,
            Self::None => 0,
            Self::Proportional => range.width() / (COMFORT_FRACTION / zones),
            Self::Margin(margin) => margin.saturating_mul(zones),
        })
    }
}
