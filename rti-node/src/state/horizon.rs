//! What a shard knows of the timestamps that other shards may still send.
//!
//! Each shard with regulators reports one *promise* for all of them to its siblings. The first such
//! shard of a node *speaks* for the node to the other nodes of its site, and the first of a site
//! for the site to the other sites. So a shard hears one report from each of its peers, and
//! [fences](super::fences) make each true of whatever comes after it.
//!
//! A federate that waits for its next message promises little, since any message may wake it. So
//! while one waits, the shards also report in *rounds*. A shard reports round `r + 1` when it has all
//! reports of round `r`, and so all messages sent before those. Its *forecast* is the earliest that
//! it will send if nothing more arrives, or the earliest that it has sent since its last round. The
//! least forecast of a round then bounds everyone, however small the lookaheads.
//!
//! A new regulator or a death makes the directory start a new *view*, and the rounds start again.

use std::collections::BTreeMap;

use fabric::{Address, Peer};
use handles::{NodeId, ShardId};

use super::fences::{Circle, Fences};
use crate::logical::{Bound, Time};
use crate::outside::record::{Fence, TimeReport};

/// Round 1 only marks a place in each stream, so its forecasts say nothing.
const FIRST_USABLE_ROUND: u32 = 2;

pub struct Horizon {
    pub fences: Fences,
    /// Every shard that has had a regulator, this one too, and the peer behind which it lies.
    regulators: BTreeMap<ShardId, Peer>,
    reporters: BTreeMap<Peer, Reporter>,
    /// For each circle, what this shard last told it in this view, if it speaks to that circle for
    /// others too. To its siblings it never does.
    spoken: [Option<TimeReport>; 3],
    /// What this shard reported last. None until it has a regulator.
    own: Option<TimeReport>,
    view: u32,
    /// The earliest timestamp sent from here since the last round.
    sent: Bound,
    /// The least forecast of the last complete round.
    agreed: Bound,
    /// The next report to each circle goes out whole, although nothing has changed.
    must_report: [bool; 3],
}

#[derive(Default)]
struct Reporter {
    /// Reports from before this view do not know of its newest regulator.
    since: u32,
    /// Until a whole report has come, some fence may be unknown.
    is_heard: bool,
    promise: Bound,
    is_waiting: bool,
    round: u32,
    forecasts: BTreeMap<u32, Bound>,
}

impl Reporter {
    fn has_reported(&self, round: u32) -> bool {
        self.round >= round || self.has_left()
    }

    fn has_left(&self) -> bool {
        self.promise == Bound::NEVER
    }

    /// One that left at or after this round may not have been heard leaving by the others.
    fn forecast(&self, round: u32) -> Bound {
        match self.has_left() {
            true => self.forecasts.range(round..).map(|it| *it.1).min().unwrap_or(Bound::NEVER),
            false => self.forecasts.get(&round).copied().unwrap_or(Bound::UNKNOWN),
        }
    }
}

impl Default for Horizon {
    fn default() -> Self {
        Self {
            fences: Fences::default(),
            regulators: BTreeMap::new(),
            reporters: BTreeMap::new(),
            spoken: [None; 3],
            own: None,
            view: 0,
            sent: Bound::NEVER,
            agreed: Bound::UNKNOWN,
            must_report: [false; 3],
        }
    }
}

impl Horizon {
    /// Starts a view, in which `regulating` has a regulator that no one has heard from yet.
    pub fn start_view(&mut self, view: u32, regulating: Option<Address>, me: Address) {
        (self.view, self.agreed) = (view, Bound::UNKNOWN);
        if let Some(regulating) = regulating {
            let peer = me.peer_towards(regulating);
            self.regulators.insert(regulating.shard, peer);
            let reporter = self.reporters.entry(peer).or_default();
            *reporter = Reporter { since: view.max(reporter.since), ..Reporter::default() };
        }
        if regulating == Some(me) {
            self.own.get_or_insert_default();
        }
        self.reporters.values_mut().for_each(|it| (it.round, it.forecasts) = (0, BTreeMap::new()));
        if let Some(own) = &mut self.own {
            (own.view, own.round) = (view, 0);
        }
        self.find_speakers(me.shard);
    }

    pub fn report_again(&mut self) {
        self.must_report = [true; 3];
    }

    /// Whether the federation has ever had a regulator.
    #[inline]
    pub fn is_used(&self) -> bool {
        self.view > 0
    }

    /// If the node had a regulator, a new view has just started.
    pub fn remove_node(&mut self, node: NodeId, me: Address) {
        if self.regulators.extract_if(.., |shard, _| shard.node() == node).count() > 0 {
            self.find_speakers(me.shard);
        }
        self.reporters.retain(|peer, _| self.regulators.values().any(|it| it == peer));
        self.fences.remove_node(node);
        Vec::from_iter(self.reporters.keys().copied())
            .into_iter()
            .for_each(|it| self.release(it, me));
    }

    pub fn note_sent(&mut self, time: Time) {
        self.sent = self.sent.min(time.at_least());
    }

    pub fn handle_report(
        &mut self,
        from: ShardId,
        report: TimeReport,
        fences: Vec<Fence>,
        me: Address,
    ) {
        if let Some(&peer) = self.regulators.get(&from) {
            self.fences.hold(peer, report, fences);
            self.release(peer, me);
        }
    }

    pub fn handle_fence(&mut self, from: ShardId, number: u64, me: Address) {
        if let Some(&peer) = self.regulators.get(&from) {
            self.fences.pass(from, number);
            self.release(peer, me);
        }
    }

    /// The least promise of the other shards.
    pub fn promised(&self, me: ShardId) -> Bound {
        self.others(me).map(|other| other.promise).min().unwrap_or(Bound::NEVER)
    }

    /// A bound on all that any regulator will still send, here or elsewhere.
    pub fn agreed(&self) -> Bound {
        self.agreed
    }

    /// The report for the siblings, if there is news, given the least promise and forecast of the
    /// regulators here.
    pub fn report(&mut self, me: ShardId, promise: Bound, forecast: Bound) -> Option<TimeReport> {
        let before = self.own?;
        let mut own = TimeReport { promise, is_waiting: forecast > promise, ..before };
        let others = || self.others(me);
        // What was sent holds a round back, so another must follow: also if the sender has left.
        let is_held_back = self.sent < forecast
            || others().any(|other| other.has_left() && other.round >= own.round);
        let forecast = forecast.min(self.sent);
        let is_wanted = own.is_waiting || others().any(|other| other.is_waiting);
        let has_news = own.round < FIRST_USABLE_ROUND || forecast != own.forecast || is_held_back;
        let is_due = (is_wanted && has_news) || others().any(|other| other.round > own.round);
        let is_next = match promise {
            // Its last report covers its last messages, and it takes no more part.
            Bound::NEVER => before.promise != Bound::NEVER,
            _ => is_due && others().all(|other| other.has_reported(own.round)),
        };
        if is_next {
            (own.round, own.forecast, self.sent) = (own.round + 1, forecast, Bound::NEVER);
        }
        self.own = Some(own);
        let is_whole = std::mem::take(&mut self.must_report[Circle::Siblings as usize]);
        let report = TimeReport { is_whole, ..own };
        self.take_report(Peer::Shard(me), report);
        (is_whole || own != before).then_some(report)
    }

    /// The next report for all that lies within `circle`, if this shard speaks to it and has news.
    /// No round is left out, since the last of a group that has left must cover all after it.
    pub fn speak(&mut self, circle: Circle) -> Option<TimeReport> {
        let before = self.spoken[circle as usize]?;
        let members =
            || self.reporters.iter().filter(|(peer, _)| Circle::of(**peer) < circle).map(|it| it.1);
        let mut report = TimeReport {
            view: self.view,
            promise: members().map(|it| it.promise).min()?,
            is_waiting: members().any(|it| it.is_waiting),
            ..before
        };
        let next = before.round + 1;
        let reached = match members().filter(|it| !it.has_left()).map(|it| it.round).min() {
            Some(least) => least.min(next),
            None => members().map(|it| it.round).max()?,
        };
        if reached >= next {
            (report.round, report.forecast) =
                (reached, members().map(|it| it.forecast(next)).min()?);
        }
        self.spoken[circle as usize] = Some(report);
        let is_whole = std::mem::take(&mut self.must_report[circle as usize]);
        (is_whole || report != before).then_some(TimeReport { is_whole, ..report })
    }

    fn find_speakers(&mut self, me: ShardId) {
        self.spoken = Circle::ALL.map(|circle| {
            let (&first, _) =
                self.regulators.iter().find(|(_, peer)| Circle::of(**peer) < circle)?;
            (first == me).then(TimeReport::default)
        });
        self.report_again();
    }

    fn others(&self, me: ShardId) -> impl Iterator<Item = &Reporter> {
        self.reporters.iter().filter(move |(peer, _)| **peer != Peer::Shard(me)).map(|it| it.1)
    }

    fn release(&mut self, peer: Peer, me: Address) {
        while let Some(report) =
            self.fences.release(peer, me, |it| self.regulators.contains_key(&it))
        {
            self.take_report(peer, report);
        }
    }

    fn take_report(&mut self, from: Peer, report: TimeReport) {
        let is_current =
            |it: &&mut Reporter| report.view >= it.since && (it.is_heard || report.is_whole);
        let Some(other) = self.reporters.get_mut(&from).filter(is_current) else { return };
        (other.is_heard, other.promise, other.is_waiting) =
            (true, report.promise, report.is_waiting);
        if report.view == self.view && report.round > other.round {
            other.round = report.round;
            other.forecasts.insert(report.round, report.forecast);
        }
        self.agree();
    }

    /// Takes the least forecast of the latest round that all have reported.
    fn agree(&mut self) {
        let active = self.reporters.values().filter(|it| !it.has_left());
        let Some(round) = active.map(|it| it.round).min().filter(|&it| it >= FIRST_USABLE_ROUND)
        else {
            return;
        };
        let forecasts = self.reporters.values().map(|it| it.forecast(round));
        self.agreed = self.agreed.max(forecasts.min().unwrap_or(Bound::UNKNOWN));
        self.reporters.values_mut().for_each(|it| it.forecasts.retain(|&other, _| other >= round));
    }
}

#[cfg(test)]
mod tests {
    use handles::SiteId;

    use super::*;
    use crate::logical::TimeType;

    fn shard(node: u32, index: u8) -> Address {
        Address { site: SiteId(1), shard: ShardId::new(NodeId(node), index) }
    }

    fn at(time: u64) -> Bound {
        TimeType::Integer.read(&time.to_be_bytes()).unwrap().at_least()
    }

    #[test]
    fn a_site_of_many_shards_and_nodes_says_one_thing_for_each_step() {
        let (mut horizon, me) = (Horizon::default(), shard(1, 0));
        let others =
            Vec::from_iter((1..8).map(|it| shard(1, it)).chain((2..9).map(|it| shard(it, 0))));
        (1..)
            .zip(others.iter().chain([&me]))
            .for_each(|(view, &it)| horizon.start_view(view, Some(it), me));
        horizon.speak(Circle::Sites).unwrap();
        for time in 1..=10 {
            let (view, promise) = (horizon.view, at(time));
            let report = TimeReport { view, promise, is_whole: true, ..TimeReport::default() };
            horizon.report(me.shard, promise, promise);
            let mut said = Vec::new();
            for other in &others {
                said.extend(horizon.speak(Circle::Sites));
                horizon.handle_report(other.shard, report, Vec::new(), me);
            }
            assert_eq!(said, []);
            assert_eq!(horizon.speak(Circle::Sites).map(|it| it.promise), Some(promise));
        }
    }
}
