//! The layouts on which every service must behave the same.
//!
//! A lone node starts quickly, so each test has its own. The sites are shared by all tests, which
//! keep apart by their federations' names and must not disturb a process or link.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::LazyLock;

use crate::{Cluster, Federation, Process};

static SITES: LazyLock<Cluster> = LazyLock::new(|| three_sites(Cluster::for_all_tests(), ""));

/// A way to lay out the RTI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// A lone node with one shard.
    OneShard,
    /// A lone node with two shards on io_uring.
    Uring,
    /// A lone node with two shards on the portable back end.
    Portable,
    /// Sites `a`, `b` and `c` in a row. Federates go to the nodes `a1`, `c1`, `a2` and `b1` in turn.
    Sites,
}

impl Layout {
    /// The layouts that this machine allows.
    pub fn all() -> Vec<Self> {
        if crate::trace::is_kept() {
            return vec![Self::OneShard];
        }
        let mut all = vec![Self::OneShard, Self::Uring, Self::Portable, Self::Sites];
        if let Err(error) = reactor::Backend::Uring.resolve() {
            eprintln!("the io_uring layout is skipped: {error}");
            all.retain(|&layout| layout != Self::Uring);
        }
        all
    }

    /// A cluster for one test alone, with these flags on every node.
    pub fn start(self, node_flags: &str) -> Cluster {
        eprintln!("on the layout {self:?}");
        match self {
            Self::OneShard => Cluster::lone(node_flags),
            Self::Uring => Cluster::lone(&format!("--shards 2 --io uring {node_flags}")),
            Self::Portable => Cluster::lone(&format!("--shards 2 --io portable {node_flags}")),
            Self::Sites => three_sites(Cluster::default(), node_flags),
        }
    }

    /// Runs a story in a federation of its own.
    pub fn run(self, story: impl FnOnce(Federation)) {
        if self != Self::Sites {
            return story(self.start("").federation());
        }
        eprintln!("on the shared sites");
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| story(SITES.federation()))) {
            SITES.processes().for_each(Process::show_log);
            resume_unwind(panic);
        }
        SITES.processes().for_each(Process::assert_no_panic);
    }
}

/// Runs a story once on each layout.
pub fn on_every_layout(story: impl Fn(Federation)) {
    Layout::all().into_iter().for_each(|layout| layout.run(&story));
}

fn three_sites(mut cluster: Cluster, node_flags: &str) -> Cluster {
    cluster.add_router("a", "a", &[], "");
    cluster.add_router("b", "b", &["a"], "--io portable");
    cluster.add_router("c", "c", &["b"], "");
    cluster.add_node("a1", &["a"], &format!("--shards 2 {node_flags}"));
    cluster.add_node("c1", &["c"], &format!("--shards 2 --io portable {node_flags}"));
    cluster.add_node("a2", &["a"], node_flags);
    cluster.add_node("b1", &["b"], node_flags);
    cluster.ready()
}
