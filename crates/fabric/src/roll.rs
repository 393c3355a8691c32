//! The cluster's nodes, as the directory has them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use handles::{NodeId, SiteId};

/// Ids rise and are never given out twice, so this also tells a node that is gone from one that
/// has yet to be heard of, and needs no memory of the past.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roll {
    /// The live nodes.
    pub nodes: BTreeMap<NodeId, SiteId>,
    /// The highest id that has been given out.
    pub last: NodeId,
}

impl Roll {
    #[inline]
    pub(crate) fn is_gone(&self, node: NodeId) -> bool {
        node <= self.last && !self.nodes.contains_key(&node)
    }
}

/// The nodes that a node has been told are gone: runs of ids that do not overlap, by their first.
#[derive(Debug, Default)]
pub(crate) struct Gone(BTreeMap<NodeId, NodeId>);

impl Gone {
    pub fn insert(&mut self, nodes: &RangeInclusive<NodeId>) {
        if !self.contains(*nodes.start()) {
            self.0.insert(*nodes.start(), *nodes.end());
        }
    }

    #[inline]
    pub fn contains(&self, node: NodeId) -> bool {
        self.0.range(..=node).next_back().is_some_and(|(_, &last)| node <= last)
    }
}
