//! What keeps a report of time behind the data of the shards that it speaks for.
//!
//! A report for a whole node or site comes in one shard's stream, and the data in many. So before a
//! shard reports, it sends a numbered *fence* to each node and site that it has sent data since its
//! last. Reports name the new fences, and a receiver holds one until it has had them.

use std::collections::{BTreeMap, VecDeque};

use fabric::{Address, Peer};
use handles::{NodeId, ShardId};

use crate::outside::record::{Fence, TimeReport};

/// Beyond this many held reports of one peer, the oldest two become one.
const HELD_MAX: usize = 64;

/// The peers of one kind, from the nearest to the furthest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Circle {
    Siblings,
    Nodes,
    Sites,
}

impl Circle {
    pub const ALL: [Self; 3] = [Self::Siblings, Self::Nodes, Self::Sites];

    pub fn of(peer: Peer) -> Self {
        match peer {
            Peer::Shard(_) => Self::Siblings,
            Peer::Node(_) => Self::Nodes,
            Peer::Site(_) => Self::Sites,
        }
    }

    /// The next further one.
    fn beyond(self) -> Option<Self> {
        Self::ALL.get(self as usize + 1).copied()
    }
}

#[derive(Default)]
pub struct Fences {
    /// The number of this shard's last.
    last: u64,
    /// The last that each other shard has sent here.
    passed: BTreeMap<ShardId, u64>,
    /// The last from each shard of this site towards each peer, and the nearest circle to be told.
    known: BTreeMap<(Peer, ShardId), (u64, Circle)>,
    /// Those of them that each circle has not been told.
    untold: [BTreeMap<(Peer, ShardId), u64>; 3],
    held: BTreeMap<Peer, VecDeque<(TimeReport, Vec<Fence>)>>,
}

impl Fences {
    /// Makes this shard's next fence, towards these peers, and returns its number.
    pub fn raise(&mut self, me: ShardId, peers: impl Iterator<Item = Peer>) -> u64 {
        self.last += 1;
        let number = self.last;
        peers.for_each(|towards| self.note(Fence { towards, from: me, number }, Circle::Siblings));
        number
    }

    /// The fences for a report to `circle`: all, or those that it has not been told.
    pub fn tell(&mut self, circle: Circle, is_whole: bool) -> Vec<Fence> {
        let mut fences = std::mem::take(&mut self.untold[circle as usize]);
        if is_whole {
            let known = self.known.iter().filter(|(_, (_, nearest))| *nearest <= circle);
            fences.extend(known.map(|(&key, &(number, _))| (key, number)));
        }
        fences
            .into_iter()
            .map(|((towards, from), number)| Fence { towards, from, number })
            .collect()
    }

    pub fn pass(&mut self, from: ShardId, number: u64) {
        self.passed.insert(from, number);
    }

    pub fn hold(&mut self, peer: Peer, report: TimeReport, fences: Vec<Fence>) {
        let held = self.held.entry(peer).or_default();
        held.push_back((report, fences));
        if held.len() > HELD_MAX
            && let (Some((oldest, fences)), Some((next, later))) =
                (held.pop_front(), held.front_mut())
        {
            next.forecast = next.forecast.min(oldest.forecast);
            next.is_whole |= oldest.is_whole;
            later.extend(fences);
            later.sort_by_key(|it| (it.towards, it.from, std::cmp::Reverse(it.number)));
            later.dedup_by_key(|it| (it.towards, it.from));
        }
    }

    /// The next report of `peer` that waits for no fence of a shard that `is_alive`.
    pub fn release(
        &mut self,
        peer: Peer,
        me: Address,
        is_alive: impl Fn(ShardId) -> bool,
    ) -> Option<TimeReport> {
        let here = [Peer::Node(me.shard.node()), Peer::Site(me.site)];
        let is_awaited = |fence: &Fence| {
            let passed = self.passed.get(&fence.from).copied().unwrap_or(0);
            here.contains(&fence.towards) && passed < fence.number && is_alive(fence.from)
        };
        let held = self.held.get_mut(&peer)?;
        let (report, fences) = held.pop_front_if(|(_, fences)| !fences.iter().any(is_awaited))?;
        if let Some(circle) = Circle::of(peer).beyond() {
            let onward = |it: &Fence| !here.contains(&it.towards) && is_alive(it.from);
            fences.into_iter().filter(onward).for_each(|fence| self.note(fence, circle));
        }
        Some(report)
    }

    pub fn remove_node(&mut self, node: NodeId) {
        let stays =
            |&(towards, from): &(Peer, ShardId)| from.node() != node && towards != Peer::Node(node);
        self.passed.retain(|from, _| from.node() != node);
        self.known.retain(|key, _| stays(key));
        self.untold.iter_mut().for_each(|untold| untold.retain(|key, _| stays(key)));
        self.held.remove(&Peer::Node(node));
    }

    fn note(&mut self, Fence { towards, from, number }: Fence, nearest: Circle) {
        // The last report of a speaker that was replaced may come after the first of the new one.
        if self.known.get(&(towards, from)).is_none_or(|&(known, _)| known < number) {
            self.known.insert((towards, from), (number, nearest));
            let circles = &mut self.untold[nearest as usize..=Circle::of(towards) as usize];
            circles.iter_mut().for_each(|untold| _ = untold.insert((towards, from), number));
        }
    }
}

#[cfg(test)]
mod tests {
    use handles::SiteId;

    use super::*;
    use crate::logical::Bound;

    const ME: Address = Address { site: SiteId(1), shard: ShardId(256) };
    const FAR: Peer = Peer::Site(SiteId(2));

    fn hold(fences: &mut Fences, round: u32, from: u32, number: u64) {
        let forecast = if round == 1 { Bound::UNKNOWN } else { Bound::NEVER };
        let fence = Fence { towards: Peer::Site(ME.site), from: ShardId(from), number };
        fences.hold(FAR, TimeReport { round, forecast, ..TimeReport::default() }, vec![fence]);
    }

    fn released(fences: &mut Fences, dead: u32) -> Vec<TimeReport> {
        std::iter::from_fn(|| fences.release(FAR, ME, |it| it != ShardId(dead))).collect()
    }

    #[test]
    fn reports_wait_in_order_for_the_fences_of_the_living() {
        let mut fences = Fences::default();
        [(1, 512), (2, 513), (3, 768)]
            .iter()
            .for_each(|&(at, from)| hold(&mut fences, at, from, 7));
        fences.pass(ShardId(513), 7);
        fences.pass(ShardId(512), 6);
        assert_eq!(released(&mut fences, 0), []);
        fences.pass(ShardId(512), 8);
        assert_eq!(released(&mut fences, 0).len(), 2);
        assert_eq!(released(&mut fences, 768)[0].round, 3);
    }

    #[test]
    fn a_late_report_lowers_no_fence_that_is_passed_on() {
        let (mut fences, neighbour) = (Fences::default(), Peer::Node(NodeId(2)));
        for number in [8, 7] {
            let fence = Fence { towards: FAR, from: ShardId(512), number };
            fences.hold(neighbour, TimeReport::default(), vec![fence]);
            fences.release(neighbour, ME, |_| true).unwrap();
        }
        for is_whole in [false, true] {
            assert!(fences.tell(Circle::Sites, is_whole).iter().map(|it| it.number).eq([8]));
        }
    }

    #[test]
    fn reports_that_pile_up_are_joined_and_lose_no_fence_nor_forecast() {
        let mut fences = Fences::default();
        hold(&mut fences, 1, 513, 1);
        (2..=1000).for_each(|round| hold(&mut fences, round, 512, round.into()));
        fences.pass(ShardId(512), 1000);
        assert_eq!(released(&mut fences, 0), []);
        fences.pass(ShardId(513), 1);
        let reports = released(&mut fences, 0);
        assert_eq!((reports.len(), reports[0].forecast), (HELD_MAX, Bound::UNKNOWN));
        assert_eq!(reports[HELD_MAX - 1].round, 1000);
    }
}
