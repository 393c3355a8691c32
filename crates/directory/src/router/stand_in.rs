//! A replica without `openraft`, whose timers cannot be made to repeat: the state machine and the
//! conversation with nodes.

use std::time::Instant;

use bytes::Bytes;
use handles::NodeId;

use super::followers::{Followers, Output};
use crate::state::{Input, Machine};
use crate::vocabulary::{Address, Node};

/// The id of a simulated cluster.
const CLUSTER: u64 = 1;

/// An entry for the log. One that is lost is proposed again, and one that is repeated does no harm.
#[derive(Clone, Debug)]
pub struct Entry(Input);

impl Entry {
    /// What an eviction proposes for each node.
    pub fn evict(node: NodeId) -> Self {
        Self(Input::Gone(node))
    }
}

/// A replica for a simulation, which commits the entries of [`take_output`](Self::take_output) as
/// it likes and passes them to [`apply`](Self::apply) on every replica.
pub struct StandIn {
    machine: Machine,
    followers: Followers,
    output: Output,
}

impl StandIn {
    /// The replica of a router at `site`, before the first entry.
    pub fn new(site: &str) -> Self {
        let followers = Followers::new(site.into());
        Self { machine: Machine::default(), followers, output: Output::default() }
    }

    /// Its cluster's id.
    pub fn cluster_id(&self) -> u64 {
        CLUSTER
    }

    /// Applies the next committed entries.
    pub fn apply(&mut self, now: Instant, entries: &[Entry]) {
        entries.iter().for_each(|Entry(input)| self.machine.apply(input.clone()));
        self.followers.handle_change(now, CLUSTER, &self.machine, &mut self.output);
    }

    /// Takes a message from the node that is `process`.
    pub fn handle_message(&mut self, now: Instant, process: u64, bytes: &[u8]) {
        let message = (Address::Process(process), bytes);
        self.followers.handle_message(now, CLUSTER, message, &self.machine, &mut self.output);
    }

    /// Repeats what has not been committed. A replica does this four times a second.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.followers.handle_timeout(now, &self.machine, &mut self.output);
    }

    /// Has a node declared gone.
    pub fn report_gone(&mut self, node: NodeId) {
        self.followers.condemn(node, &self.machine, &mut self.output);
    }

    /// Takes the messages for nodes, and the entries to propose.
    pub fn take_output(&mut self) -> (Vec<(Address, Bytes)>, Vec<Entry>) {
        let Output { messages, inputs } = std::mem::take(&mut self.output);
        (messages, inputs.into_iter().map(Entry).collect())
    }

    /// The highest id that a node has been given.
    pub fn last_node(&self) -> NodeId {
        self.machine.world.last_node()
    }

    /// The live nodes.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.machine.world.nodes.values()
    }
}
