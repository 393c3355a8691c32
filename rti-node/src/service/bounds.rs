//! Telling other shards, nodes and sites what the regulators here may still send.

use fabric::{Peer, Reliability};
use interest::IdSet;

use crate::logical::Bound;
use crate::outside::Outside;
use crate::outside::record::{self, Fence, Head, Record, TimeReport};
use crate::state::Execution;
use crate::state::fences::Circle;

/// Sends what is news, given the least promise and forecast of this shard's regulators. Returns
/// whether this shard's own report was.
pub fn report(
    execution: &mut Execution,
    outside: &mut Outside,
    promise: Bound,
    forecast: Bound,
) -> bool {
    let me = outside.peers.me();
    let own = execution.horizon.report(me, promise, forecast);
    if let Some(report) = own {
        raise_fence(execution, outside);
        tell(execution, outside, Circle::Siblings, report);
    }
    for circle in [Circle::Nodes, Circle::Sites] {
        while let Some(report) = execution.horizon.speak(circle) {
            tell(execution, outside, circle, report);
        }
    }
    own.is_some()
}

/// A shard behind the peer in `slot` has joined, or has missed reports and fences.
pub fn report_again(execution: &mut Execution, outside: &mut Outside, slot: u32) {
    execution.horizon.report_again();
    outside.peers.reached.entry(execution.id).and_modify(|reached| reached.insert(slot));
}

fn raise_fence(execution: &mut Execution, outside: &mut Outside) {
    let reached = outside.peers.reached.get_mut(&execution.id).map(std::mem::take);
    let Some(reached) = reached.filter(|it| !it.is_empty()) else { return };
    let mut peers = hosts(execution, outside);
    peers
        .retain(|&mut (slot, peer)| reached.contains(slot) && Circle::of(peer) != Circle::Siblings);
    if !peers.is_empty() {
        let number =
            execution.horizon.fences.raise(outside.peers.me(), peers.iter().map(|it| it.1));
        let to = peers.iter().map(|it| it.0).collect();
        send(execution, outside, &to, &Record::of(Head::Fence { number }));
    }
}

fn tell(execution: &mut Execution, outside: &mut Outside, circle: Circle, report: TimeReport) {
    let (fences, mut plain) =
        (execution.horizon.fences.tell(circle, report.is_whole), IdSet::new());
    for (slot, peer) in
        hosts(execution, outside).into_iter().filter(|it| Circle::of(it.1) == circle)
    {
        // A peer needs the fences towards itself, and those that it may have to pass on.
        let concerns = |it: &&Fence| it.towards == peer || Circle::of(it.towards) > circle;
        let fences = Vec::from_iter(fences.iter().filter(concerns));
        if fences.is_empty() {
            plain.insert(slot);
        } else {
            let mut payload = Vec::new();
            record::encode(&fences, &mut payload);
            let record = Record { head: Head::Time(report), tag: &[], payload: &payload };
            send(execution, outside, &IdSet::from_iter([slot]), &record);
        }
    }
    send(execution, outside, &plain, &Record::of(Head::Time(report)));
}

/// The peers that take part in the federation, and their slots.
fn hosts(execution: &Execution, outside: &mut Outside) -> smallvec::SmallVec<[(u32, Peer); 8]> {
    outside.peers.route.present(execution.id);
    let port = &outside.peers.port;
    port.audience(&outside.peers.route).iter().filter_map(|it| Some((it, port.peer(it)?))).collect()
}

/// Sends a record to all hosts behind these peers, as one that needs no fence.
fn send(execution: &Execution, outside: &mut Outside, to: &IdSet, record: &Record) {
    let reached = outside.peers.reached.remove(&execution.id);
    outside.peers.route.present(execution.id);
    outside.peers.send(Reliability::Reliable, to, record);
    outside.peers.reached.extend(reached.map(|reached| (execution.id, reached)));
}
