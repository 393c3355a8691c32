//! What every check needs to know: who the federates are, what has befallen them, and the verdict.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use handles::{FederateHandle, NodeId};

/// A federate of the run. One that takes over a seat has a new number.
pub type Who = usize;

/// A promise of the RTI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    /// Reliable messages come once and in order, and none is missing unless a loss was reported.
    Delivery,
    /// No value comes before the discovery, and nothing after the removal.
    Discovery,
    /// No attribute has two owners among the nodes that are not declared gone.
    OneOwner,
    /// No message comes in a federate's past, and no grant passes one.
    Time,
    /// A synchronization point follows what its members did before it.
    Barrier,
    /// A node that was declared gone is not heard.
    Fencing,
    /// Each live object is counted once, and no other.
    Counts,
    /// Objects, removals, last values and messages agree within 5 s of healing.
    Agreement,
    /// Every call, point, time advance and acquisition ends, and none is refused without cause.
    Progress,
}

/// The first promise that a run broke.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    /// Which.
    pub rule: Rule,
    /// The simulated time.
    pub at: Duration,
    /// Who saw what.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?} at {:.3?}: {}", self.rule, self.at, self.detail)
    }
}

/// How often each thing happened, by name. It shows that the checks had something to check.
pub type Tally = BTreeMap<&'static str, u64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Joining,
    Joined,
    Resigning,
    Resigned,
    /// It dropped its connection, or was disconnected.
    Lost,
}

pub struct Member {
    pub node: NodeId,
    pub stage: Stage,
    /// The nodes that had been declared gone before it asked to join.
    pub deaf_to: BTreeSet<NodeId>,
    /// The number of its timestamped message whose call has not succeeded, if there is one.
    pub unconfirmed: Option<u64>,
}

#[derive(Default)]
pub struct Record {
    pub now: Duration,
    pub members: Vec<Member>,
    pub by_handle: BTreeMap<FederateHandle, Who>,
    pub fenced: BTreeSet<NodeId>,
    pub crashed: BTreeSet<NodeId>,
    /// Nodes that have reported giving up reliable messages.
    pub gave_up: BTreeSet<NodeId>,
    /// Whether any fault has begun.
    pub is_disturbed: bool,
    /// Whether a fault has destroyed or stranded what a router held. Best effort may be lost then.
    pub has_lost_router: bool,
    pub violation: Option<Violation>,
    pub tally: Tally,
}

impl Record {
    pub fn has_lost_node(&self, who: Who) -> bool {
        let node = &self.members[who].node;
        self.fenced.contains(node) || self.crashed.contains(node)
    }

    pub fn is_live(&self, who: Who) -> bool {
        self.members[who].stage == Stage::Joined && !self.has_lost_node(who)
    }

    pub fn live(&self) -> impl Iterator<Item = Who> + Clone {
        (0..self.members.len()).filter(|&who| self.is_live(who))
    }

    pub fn has_given_up(&self, who: Who) -> bool {
        self.gave_up.contains(&self.members[who].node)
    }

    pub fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    pub fn fail(&mut self, rule: Rule, detail: String) {
        self.violation.get_or_insert(Violation { rule, at: self.now, detail });
    }

    /// Fails unless `holds`. Nothing is promised to a federate whose node was declared gone.
    pub fn require(&mut self, who: Who, rule: Rule, holds: bool, detail: fmt::Arguments) {
        if !holds && !self.has_lost_node(who) {
            self.fail(rule, format!("federate {who} {detail}"));
        }
    }
}

/// Something that is not as it must be in the end.
pub struct Discord {
    pub rule: Rule,
    /// The last time that a federate's own doing gave cause for it.
    pub since: Duration,
    pub detail: String,
}

impl Discord {
    pub fn new(rule: Rule, detail: String) -> Self {
        Self { rule, since: Duration::ZERO, detail }
    }
}

/// The numbers at the start of a tag or a value.
pub fn numbers<const N: usize>(bytes: &[u8]) -> [u64; N] {
    std::array::from_fn(|at| u64::from_be_bytes(bytes.as_chunks().0[at]))
}
