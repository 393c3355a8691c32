//! What a region gains or loses when it moves.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::region::Region;

/// The regions that overlap one box and not another. Those that straddle the edge of a box which
/// has moved a little are far more than those that it has reached or left.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fringe {
    region: Region,
    pub(crate) except: Option<Region>,
}

impl Fringe {
    /// What overlaps `region` and not `except`, unless nothing can.
    pub fn new(region: &Region, except: Option<&Region>) -> Option<Self> {
        let fringe = Self { region: region.clone(), except: except.cloned() };
        (!fringe.pieces().is_empty()).then_some(fringe)
    }

    /// Whether `region` is one of them.
    pub fn holds(&self, region: &Region) -> bool {
        self.region.overlaps(region) && !self.except.as_ref().is_some_and(|it| it.overlaps(region))
    }

    /// Boxes of which each of them overlaps one.
    pub(crate) fn pieces(&self) -> SmallVec<[Region; 4]> {
        match &self.except {
            Some(except) => self.region.without(except),
            None => SmallVec::from_iter([self.region.clone()]),
        }
    }
}

/// All that overlaps the region.
impl From<Region> for Fringe {
    fn from(region: Region) -> Self {
        Self { region, except: None }
    }
}
