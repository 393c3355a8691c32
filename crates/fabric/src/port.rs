//! A shard's place in the fabric.
//!
//! Each turn: give it frames with [`Port::handle_frame`]; act on [`Port::poll_event`] and
//! [`Port::poll_delivery`]; send; then [`Port::flush`] and empty [`Port::poll_transmit`].

use std::collections::{BTreeSet, VecDeque};
use std::ops::RangeInclusive;
use std::time::Instant;

use bytes::Bytes;
use handles::{FederationId, NodeId, ShardId};
use interest::{IdSet, Region};

use crate::address::{Address, Peer};
use crate::batch::{Record, Reliability, Targets};
use crate::inbox::{Delivery, Hold, Inbox};
use crate::message::{Frame, Message};
use crate::origin::Origin;
use crate::roll::Gone;
use crate::route::{Route, RouteBuffer};
use crate::summary::{Bookmark, Delta, Interest, Kind, Shift, Summarizer, Topic, Want};
use crate::table::{Edit, Table};

/// The key of the shard's bookmark among its interests.
const BOOKMARK_KEY: u64 = u64::MAX;
/// The shard's own summary is in its table too, in this slot.
const OWN_SLOT: u32 = 0;

/// What a [`Port`] needs to know.
#[derive(Clone, Copy, Debug)]
pub struct PortSettings {
    /// The shard that it serves.
    pub address: Address,
    /// How many shards its node has.
    pub shards: u16,
    /// Whether its node has a gateway.
    pub is_linked: bool,
    /// No comfort zones and no clustering.
    pub exact_interest: bool,
    /// How much is kept for each peer that cannot be reached.
    pub retained_bytes_max: usize,
}

/// Where a frame from a port goes next. Both are inside the process, and lose nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    /// The shard with this index.
    Shard(u8),
    /// The node's gateway.
    Gateway,
}

/// Something that the shard must act on, in this order.
#[derive(Debug)]
pub enum PortEvent {
    /// Some peer began or ceased to want this.
    Changed(Shift),
    /// A shard behind the peer in this slot wants this anew, and knows nothing of it yet.
    Wanted(u32, Shift),
    /// This shard's own summary may no longer cover this.
    Abandoned(Shift),
    /// The first reliable record for the [full](Port::full) peer in this slot has been given up.
    Lost(u32),
    /// That peer is within reach again. What is sent from now on follows the gap.
    Regained(u32),
    /// The peer in this slot is out of reach and has no node any more, so it is owed nothing.
    Deserted(u32),
}

/// See the module's documentation.
#[derive(Debug)]
pub struct Port {
    settings: PortSettings,
    table: Table,
    summarizer: Summarizer,
    bookmarks: u64,
    /// Whether objects have been wanted, or wanted elsewhere, since the last bookmark.
    is_bookmark_stale: bool,
    origin: Origin,
    inbox: Inbox,
    reachable: BTreeSet<Peer>,
    gone: Gone,
    events: VecDeque<PortEvent>,
    frames: VecDeque<(Hop, Bytes)>,
}

impl Port {
    /// A port that knows no peer yet.
    pub fn new(settings: PortSettings) -> Self {
        let mut table = Table::default();
        table.enrol(Peer::Shard(settings.address.shard));
        Self {
            settings,
            table,
            summarizer: Summarizer::new(settings.exact_interest, true),
            bookmarks: 0,
            is_bookmark_stale: false,
            origin: Origin::new(settings.address, settings.retained_bytes_max),
            inbox: Inbox::new(settings.address.shard),
            reachable: BTreeSet::new(),
            gone: Gone::default(),
            events: VecDeque::new(),
            frames: VecDeque::new(),
        }
    }

    /// The shard that it serves.
    pub fn address(&self) -> Address {
        self.settings.address
    }

    /// Adds, moves or removes the interest of this shard that the caller knows as `key`.
    pub fn set_interest(&mut self, key: u64, interest: Option<Interest>) {
        let topic = interest.as_ref().map(|it| &it.topic);
        self.is_bookmark_stale |= matches!(topic, Some(Topic::Class { kind: Kind::Objects, .. }));
        self.summarizer.set(key, interest);
    }

    /// A bookmark that follows all the interest in objects that has been set so far.
    pub fn bookmark(&mut self) -> Bookmark {
        let is_new = std::mem::take(&mut self.is_bookmark_stale);
        self.bookmarks += u64::from(is_new);
        let bookmark = Bookmark { origin: self.address(), number: self.bookmarks };
        if is_new {
            let (federation, topic) = (FederationId(0), Topic::Bookmark(bookmark));
            let interest = Interest { federation, topic, region: Region::everything() };
            self.summarizer.set(BOOKMARK_KEY, Some(interest));
        }
        bookmark
    }

    /// Whether what `hold` waits for has yet to come, and still can.
    pub fn awaits(&self, hold: Hold) -> bool {
        self.inbox.is_held(hold, |it| can_hear(self.address(), &self.gone, &self.reachable, it))
    }

    /// This shard's summary, as its peers were last told it.
    pub fn own_interest(&self) -> impl Iterator<Item = &Interest> {
        self.summarizer.boxes()
    }

    /// Calls `found` with the slot and want of each box of a peer that overlaps.
    #[inline]
    pub fn search(
        &self,
        federation: FederationId,
        kind: Kind,
        classes: &[u32],
        region: &Region,
        mut found: impl FnMut(u32, &Want),
    ) {
        let classes = classes.iter().copied();
        self.table.search(federation, kind, classes, region, |slot, want| {
            if slot != OWN_SLOT {
                found(slot, want);
            }
        });
    }

    /// Whether this shard's own summary covers some of `attributes` in `region`. Peers keep it
    /// told of the objects for which that holds, and of no others.
    pub fn covers(
        &self,
        federation: FederationId,
        classes: &[u32],
        attributes: &IdSet,
        region: &Region,
    ) -> bool {
        let (classes, mut covers) = (classes.iter().copied(), false);
        self.table.search(federation, Kind::Objects, classes, region, |slot, want| {
            covers |= slot == OWN_SLOT && want.members.intersects(attributes);
        });
        covers
    }

    /// The peers that a route which names no shard leads to.
    pub fn audience(&self, route: &RouteBuffer) -> IdSet {
        let mut peers = match Route::parse(route.as_bytes()) {
            Some((federation, Route::Present)) => self.table.present(federation),
            Some((federation, Route::Matching { kind, classes, clauses, .. })) => {
                self.table.matching(federation, kind, classes, clauses)
            }
            Some((_, Route::Shard(_))) | None => IdSet::new(),
        };
        peers.remove(OWN_SLOT);
        peers
    }

    /// The peer behind which another shard lies, as a set. Empty if its node is gone.
    pub fn towards(&mut self, shard: Address) -> IdSet {
        let is_other = shard != self.address() && !self.gone.contains(shard.shard.node());
        is_other.then(|| self.enrol(self.address().peer_towards(shard))).into_iter().collect()
    }

    /// The peer in `slot`.
    pub fn peer(&self, slot: u32) -> Option<Peer> {
        self.table.peer(slot)
    }

    /// Whether there is a working path to `shard`, as far as is known here.
    pub fn can_reach(&self, shard: Address) -> bool {
        is_reachable(&self.reachable, self.address().peer_towards(shard))
    }

    /// Sends a record, made of the parts of `body`, to the peers in `to`.
    #[inline]
    pub fn send(&mut self, how: Reliability, to: &IdSet, route: &RouteBuffer, body: &[&[u8]]) {
        if !to.is_empty() {
            self.origin.push(how, to, |out| Record::put_content(out, route.as_bytes(), body));
        }
    }

    /// The same for a record that is written in place: `write` appends its route and its body, each
    /// behind its length.
    #[inline(always)]
    pub fn send_with(&mut self, how: Reliability, to: &IdSet, write: impl FnOnce(&mut Vec<u8>)) {
        self.origin.push(how, to, write);
    }

    /// The peers that are out of reach, and for which all that may be kept is queued. Send them
    /// only what cannot be made up for later, and [give up](Port::give_up) the rest.
    #[inline]
    pub fn full(&self) -> &IdSet {
        &self.origin.full
    }

    /// Notes that a reliable record was not sent to the full peer in `slot`.
    pub fn give_up(&mut self, slot: u32) {
        if self.origin.give_up(slot) {
            tracing::error!(
                peer = ?self.table.peer(slot),
                "--partition-buffer is full: giving up reliable messages for a peer out of reach"
            );
            self.events.push_back(PortEvent::Lost(slot));
        }
    }

    /// How many boxes it holds of its peers' summaries and its own.
    pub fn summary_boxes(&self) -> usize {
        self.table.boxes()
    }

    /// The number of the last reliable record sent.
    #[inline]
    pub fn mark(&self) -> u64 {
        self.origin.sequence()
    }

    /// Whether all of `origin`'s reliable records for this shard, up to `mark`, are finished. It
    /// can only tell once the origin has sent it one at or after `mark`.
    pub fn has_passed(&self, origin: ShardId, mark: u64) -> bool {
        origin == self.address().shard
            || self.inbox.passed(origin) >= mark
            || self.gone.contains(origin.node())
    }

    /// Whether senders of reliable records must wait for a peer to catch up.
    #[inline]
    pub fn is_pressed(&self) -> bool {
        self.origin.is_pressed()
    }

    /// What peers within reach have yet to acknowledge, in bytes.
    pub fn unacknowledged_bytes(&self) -> usize {
        self.origin.unacknowledged_bytes()
    }

    /// Makes receivers hold what is sent from now on until they have applied the directory up to
    /// `index`.
    pub fn require_index(&mut self, index: u64) {
        self.origin.require_index(index);
    }

    /// Forgets nodes that have left or died, and refuses their frames from now on.
    pub fn remove_nodes(&mut self, nodes: RangeInclusive<NodeId>) {
        self.gone.insert(&nodes);
        self.inbox.remove_nodes(&nodes);
        let is_gone =
            |(_, peer): &(u32, Peer)| matches!(peer, Peer::Node(it) if nodes.contains(it));
        for (slot, _) in Vec::from_iter(self.table.peers().filter(is_gone)) {
            self.origin.remove(slot);
            self.events.push_back(PortEvent::Deserted(slot));
            let edits = self.table.remove(slot);
            self.report(&edits);
        }
    }

    /// Takes a frame from a sibling or the gateway.
    pub fn handle_frame(&mut self, frame: &Bytes) {
        match Frame::parse(frame) {
            Some(Frame::Batch(batch)) if self.gone.contains(batch.header.origin.shard.node()) => {}
            Some(Frame::Batch(batch)) => self.inbox.handle(batch),
            Some(Frame::Message(Message::Ack(ack))) => {
                if let Some(slot) = self.table.slot(ack.from) {
                    self.origin.handle_ack(slot, ack.mark, ack.gap);
                }
            }
            Some(Frame::Message(Message::Summary { peer, delta })) => self.learn(peer, &delta),
            Some(Frame::Message(Message::Deserted(site))) => self.desert(Peer::Site(site)),
            Some(Frame::Message(Message::Reachable(peers))) => {
                self.reachable = peers.into_iter().collect();
                self.origin.set_reachable(|peer| is_reachable(&self.reachable, peer));
            }
            _ => tracing::warn!("dropped a frame that is not for a shard"),
        }
    }

    /// The next thing to act on.
    pub fn poll_event(&mut self) -> Option<PortEvent> {
        if let Some(event) = self.events.pop_front() {
            return Some(event);
        }
        let mut regained = std::iter::from_fn(|| self.origin.poll_regained());
        let (slot, records) = regained.find(|&(_, records)| records > 0)?;
        tracing::warn!(
            peer = ?self.table.peer(slot),
            records,
            "a peer that has missed reliable messages is back: synchronizing it afresh"
        );
        Some(PortEvent::Regained(slot))
    }

    /// The next records for a shard that has applied the directory up to `applied`.
    pub fn poll_delivery(&mut self, applied: u64) -> Option<Delivery> {
        let me = self.settings.address;
        self.inbox.poll(applied, |origin| can_hear(me, &self.gone, &self.reachable, origin))
    }

    /// Gives back the rest of a reliable delivery, until `hold` is over.
    pub fn hold(&mut self, rest: Delivery, hold: Hold) {
        self.inbox.hold(rest, hold);
    }

    /// Ends a delivery. With `withhold` its origin gets no acknowledgement, and so slows down,
    /// until [`Port::release`].
    pub fn finish(&mut self, delivery: Delivery, withhold: bool) {
        self.inbox.finish(delivery, withhold);
    }

    /// Acknowledges what was withheld.
    pub fn release(&mut self) {
        self.inbox.release();
    }

    /// Publishes the changes in this shard's interest. Events may follow.
    pub fn publish_interest(&mut self) {
        let delta = self.summarizer.take_delta();
        if delta.boxes.is_empty() {
            return;
        }
        for Edit { before, after, .. } in self.table.apply(OWN_SLOT, &delta) {
            let lost = before.and_then(|before| before.without(after.as_ref()));
            self.events.extend(lost.map(PortEvent::Abandoned));
        }
        let me = self.address().shard;
        let frame = Message::Summary { peer: Peer::Shard(me), delta }.encode();
        let siblings = (0..self.settings.shards).map(|it| it as u8).filter(|&it| it != me.index());
        let hops = siblings.map(Hop::Shard).chain(self.settings.is_linked.then_some(Hop::Gateway));
        self.frames.extend(hops.map(|hop| (hop, frame.clone())));
    }

    /// Ends the turn, and does what is due at `now`.
    pub fn flush(&mut self, now: Instant) {
        self.origin.flush(now);
        self.inbox.flush(now);
        let node = self.address().shard.node();
        for ack in self.inbox.acks.drain(..) {
            let shard = ack.origin.shard;
            let hop = if shard.node() == node { Hop::Shard(shard.index()) } else { Hop::Gateway };
            self.frames.push_back((hop, Message::Ack(ack).encode()));
        }
        for batch in self.origin.batches.drain(..) {
            let mut outside = Targets::new();
            for &target in &batch.targets {
                match target.peer {
                    Peer::Shard(shard) => {
                        let frame = batch.narrowed(Targets::from_elem(target, 1)).encode_whole();
                        self.frames.push_back((Hop::Shard(shard.index()), frame));
                    }
                    Peer::Node(_) | Peer::Site(_) => outside.push(target),
                }
            }
            if !outside.is_empty() {
                self.frames.push_back((Hop::Gateway, batch.narrowed(outside).encode_whole()));
            }
        }
    }

    /// The next frame to pass on.
    pub fn poll_transmit(&mut self) -> Option<(Hop, Bytes)> {
        self.frames.pop_front()
    }

    /// When [`Port::flush`] is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.origin.poll_timeout().into_iter().chain(self.inbox.poll_timeout()).min()
    }

    fn enrol(&mut self, peer: Peer) -> u32 {
        let slot = self.table.enrol(peer);
        self.origin.add(slot, peer, is_reachable(&self.reachable, peer));
        slot
    }

    /// The slot stays the site's, since new nodes may yet join there.
    fn desert(&mut self, site: Peer) {
        if let Some(slot) = self.table.slot(site) {
            self.origin.remove(slot);
            self.events.push_back(PortEvent::Deserted(slot));
            self.learn(site, &Delta { is_snapshot: true, ..Delta::default() });
        }
    }

    fn learn(&mut self, peer: Peer, delta: &Delta) {
        let is_gone = matches!(peer, Peer::Node(node) if self.gone.contains(node));
        if is_gone || self.table.slot(peer) == Some(OWN_SLOT) {
            return;
        }
        let slot = self.enrol(peer);
        let edits = self.table.apply(slot, delta);
        self.report(&edits);
        // A probe is answered last, after all that the rest of the delta causes.
        let (probes, wanted): (Vec<_>, Vec<_>) =
            delta.fresh().partition(|it| matches!(it.topic, Topic::Probe { .. }));
        for shift in wanted.into_iter().chain(probes) {
            match shift.topic {
                Topic::Bookmark(it) if self.gone.contains(it.origin.shard.node()) => {}
                Topic::Bookmark(it) => self.inbox.see(it),
                _ => self.events.push_back(PortEvent::Wanted(slot, shift)),
            }
        }
    }

    fn report(&mut self, edits: &[Edit]) {
        for Edit { before, after, .. } in edits {
            let lost = before.iter().filter_map(|it| it.without(after.as_ref()));
            let gained = after.iter().filter_map(|it| it.without(before.as_ref()));
            self.events.extend(lost.chain(gained).map(PortEvent::Changed));
        }
    }
}

fn can_hear(me: Address, gone: &Gone, reachable: &BTreeSet<Peer>, origin: Address) -> bool {
    !gone.contains(origin.shard.node()) && is_reachable(reachable, me.peer_towards(origin))
}

fn is_reachable(reachable: &BTreeSet<Peer>, peer: Peer) -> bool {
    matches!(peer, Peer::Shard(_)) || reachable.contains(&peer)
}
