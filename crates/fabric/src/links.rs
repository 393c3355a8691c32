//! The links of one process: which lane a frame takes, and what happens when a lane is full.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use bytes::{Bytes, BytesMut};
use link::{Endpoint, Event, Lane, Profile, Security, Settings, Stats, Transmit};

use crate::address::Peer;
use crate::backlog::Backlog;
use crate::batch::{Batch, Reliability, Targets};
use crate::message::{Frame, Hello, Message};

/// Best effort beyond this waits in a [`Backlog`], where newer values can replace older ones.
const BEST_EFFORT_QUEUE_BYTES: usize = 256 << 10;
/// Pieces of best effort that have come together are joined until they pass this size.
const JOINED_BYTES_MAX: usize = 32 << 10;
/// With more than this on the control lane, a link has no room for messages about status.
const STATUS_QUEUE_BYTES: usize = 1 << 20;

/// The figures of one link.
#[derive(Clone, Debug)]
pub struct LinkReport {
    /// The name of the node at the other end, or the site of the router.
    pub peer: String,
    /// Its address.
    pub address: SocketAddr,
    /// Whether it leads to another site.
    pub is_wan: bool,
    /// Whether the other end has been heard lately.
    pub is_up: bool,
    /// Attribute updates put on it.
    pub updates_forwarded: u64,
    /// Attribute updates that passed through this process by other links only.
    pub updates_filtered: u64,
    /// Best-effort records dropped because it was too slow.
    pub records_dropped: u64,
    /// What the link layer counts.
    pub stats: Stats,
}

pub(crate) enum LinkEvent {
    /// With `fresh`, the other end has none of what was sent before.
    Up {
        process: u64,
        hello: Hello,
        fresh: bool,
    },
    Silent,
    Gone(u64),
    Frame(u64, Frame),
}

/// The side of a gateway or router that faces its UDP socket.
pub struct Links {
    endpoint: Endpoint,
    links: BTreeMap<u64, Link>,
    closed: VecDeque<u64>,
    /// Best effort for peers to which there was no way. Its origins did not know that yet.
    parked: BTreeMap<Peer, Backlog>,
    updates_seen: u64,
    joined: BytesMut,
}

struct Link {
    name: String,
    address: SocketAddr,
    is_wan: bool,
    is_up: bool,
    backlog: Backlog,
    updates_forwarded: u64,
    /// Updates that were never candidates: they came before it, or over it.
    updates_exempt: u64,
}

impl Links {
    pub(crate) fn new(
        process: u64,
        hello: &Hello,
        security: Security,
        seed: Option<[u8; 32]>,
        now: Instant,
    ) -> Result<Self, link::Error> {
        let settings = Settings { process, hello: hello.encode(), security, seed };
        let endpoint = Endpoint::new(settings, now)?;
        Ok(Self {
            endpoint,
            links: BTreeMap::new(),
            closed: VecDeque::new(),
            parked: BTreeMap::new(),
            updates_seen: 0,
            joined: BytesMut::new(),
        })
    }

    /// Keeps a link to `address` from now on.
    pub fn dial(&mut self, address: SocketAddr) {
        self.endpoint.dial(address);
    }

    /// Takes datagrams of `segment_bytes` each from the socket.
    pub fn handle_datagrams(
        &mut self,
        now: Instant,
        from: SocketAddr,
        bytes: &[u8],
        segment_bytes: usize,
    ) {
        self.endpoint.handle_datagrams(now, from, bytes, segment_bytes);
    }

    /// Calls `send` with each run of datagrams for the socket, using `buffer` to build them.
    pub fn transmit(
        &mut self,
        now: Instant,
        buffer: &mut Vec<u8>,
        mut send: impl FnMut(SocketAddr, &[u8], usize),
    ) {
        loop {
            self.feed_best_effort();
            buffer.clear();
            let Some(Transmit { to, segment_bytes }) = self.endpoint.poll_transmit(now, buffer)
            else {
                return;
            };
            send(to, buffer, segment_bytes);
        }
    }

    /// Tells every peer that this process is leaving. [`Links::transmit`] must follow.
    pub fn close_all(&mut self, now: Instant) {
        self.endpoint.close_all(now);
    }

    /// The figures of each link.
    pub fn reports(&self) -> Vec<LinkReport> {
        let report = |(&process, link): (&u64, &Link)| {
            let accounted = link.updates_exempt + link.updates_forwarded;
            Some(LinkReport {
                peer: link.name.clone(),
                address: link.address,
                is_wan: link.is_wan,
                is_up: link.is_up,
                updates_forwarded: link.updates_forwarded,
                updates_filtered: self.updates_seen.saturating_sub(accounted),
                records_dropped: link.backlog.dropped(),
                stats: self.endpoint.stats(process)?,
            })
        };
        self.links.iter().filter_map(report).collect()
    }

    pub(crate) fn undial(&mut self, address: SocketAddr) {
        self.endpoint.undial(address);
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        self.endpoint.handle_timeout(now);
    }

    pub(crate) fn poll_timeout(&mut self) -> Option<Instant> {
        self.endpoint.poll_timeout()
    }

    pub(crate) fn set_profile(&mut self, process: u64, profile: Profile) {
        if let Some(link) = self.links.get_mut(&process) {
            link.is_wan = matches!(profile, Profile::Wan { .. });
        }
        self.endpoint.set_profile(process, profile);
    }

    pub(crate) fn is_up(&self, process: u64) -> bool {
        self.links.get(&process).is_some_and(|link| link.is_up)
    }

    /// Ends the link unless both ends are of one cluster, or one has none yet.
    pub(crate) fn check_cluster(&mut self, process: u64, ids: [Option<u64>; 2]) -> bool {
        let [Some(ours), Some(theirs)] = ids else { return true };
        if ours != theirs {
            let reason = format!(
                "cluster {ours:016x} cannot link to cluster {theirs:016x}: only one router may \
                 found a cluster, so clear the --data-dir of the one that should join"
            );
            self.refuse(process, &reason);
        }
        ours == theirs
    }

    pub(crate) fn refuse(&mut self, process: u64, reason: &str) {
        if let Some(link) = self.links.remove(&process) {
            tracing::warn!(peer = ?link.name, address = %link.address, reason, "refused a link");
            self.closed.push_back(process);
        }
        self.endpoint.refuse(process, reason);
    }

    /// Drops what is queued for a process. If it lives, the link starts afresh.
    pub(crate) fn forget(&mut self, process: u64) {
        self.closed.extend(self.links.remove(&process).map(|_| process));
        self.endpoint.forget(process);
    }

    pub(crate) fn send_message(&mut self, process: u64, message: &Message) {
        self.send_encoded(process, message.encode());
    }

    /// Sends a message about status, unless the link is down or behind.
    pub(crate) fn offer_message(&mut self, process: u64, message: &Message) {
        let queued = self.endpoint.queued_bytes(process, Lane::Control);
        if self.is_up(process) && queued < STATUS_QUEUE_BYTES {
            self.send_message(process, message);
        }
    }

    /// Summaries cannot skip a delta, so a link whose control lane overflows starts afresh.
    pub(crate) fn send_encoded(&mut self, process: u64, message: Bytes) {
        // The endpoint lets go of a peer before the event that says so is read.
        if self.links.contains_key(&process)
            && self.endpoint.send(process, Lane::Control, message).is_err()
            && self.endpoint.stats(process).is_some()
        {
            tracing::warn!(process, "a link's control lane overflowed: starting it afresh");
            self.forget(process);
        }
    }

    /// Counts the updates of a batch that came from `process`, or from this process's own shards.
    pub(crate) fn count_seen(&mut self, process: Option<u64>, batch: &Batch) {
        let updates = batch.count_updates();
        self.updates_seen += updates;
        if let Some(link) = process.and_then(|process| self.links.get_mut(&process)) {
            link.updates_exempt += updates;
        }
    }

    /// A reliable batch that finds no room is dropped, and its origin replays it.
    pub(crate) fn send_batch(&mut self, process: u64, batch: &Batch) {
        let Some(link) = self.links.get_mut(&process).filter(|link| link.is_up) else { return };
        link.updates_forwarded += match batch.header.reliability {
            Reliability::Reliable => {
                _ = self.endpoint.send(process, Lane::Reliable, batch.encode());
                batch.count_updates()
            }
            Reliability::BestEffort => {
                batch.encode_in_pieces(link::DATAGRAM_PAYLOAD_MAX, |it| link.backlog.push(it))
            }
        };
    }

    pub(crate) fn poll_event(&mut self) -> Option<LinkEvent> {
        loop {
            if let Some(process) = self.closed.pop_front() {
                return Some(LinkEvent::Gone(process));
            }
            let event = self.endpoint.poll_event()?;
            if let Some(event) = self.translate(event) {
                return Some(event);
            }
        }
    }

    fn translate(&mut self, event: Event) -> Option<LinkEvent> {
        match event {
            Event::Message { process, bytes, .. } => {
                let link = self.links.get(&process)?;
                let Some(mut frame) = Frame::parse(&bytes) else {
                    tracing::warn!(peer = ?link.name, "dropped a malformed frame");
                    return None;
                };
                if let Frame::Batch(Batch { header, records, .. }) = &mut frame
                    && header.reliability == Reliability::BestEffort
                {
                    self.join_pieces(process, &bytes[..bytes.len() - records.len()], records);
                }
                Some(LinkEvent::Frame(process, frame))
            }
            Event::Up { process, addr, hello, fresh } => {
                let Ok(hello) = postcard::from_bytes::<Hello>(&hello) else {
                    self.endpoint.refuse(process, "its hello is not one of a node or router");
                    return None;
                };
                let (Hello::Node { name } | Hello::Router { site: name, .. }) = &hello;
                tracing::info!(peer = ?name, address = %addr, "link up");
                let fresh = fresh || !self.links.contains_key(&process);
                let link = self.links.entry(process).or_insert_with(|| Link {
                    name: name.clone(),
                    address: addr,
                    is_wan: false,
                    is_up: true,
                    backlog: Backlog::default(),
                    updates_forwarded: 0,
                    updates_exempt: self.updates_seen,
                });
                (link.is_up, link.address) = (true, addr);
                Some(LinkEvent::Up { process, hello, fresh })
            }
            Event::Silent { process } => {
                let link = self.links.get_mut(&process)?;
                tracing::warn!(peer = ?link.name, address = %link.address, "link silent");
                link.is_up = false;
                Some(LinkEvent::Silent)
            }
            Event::Gone { process } => {
                let link = self.links.remove(&process)?;
                tracing::info!(peer = ?link.name, address = %link.address, "link closed");
                Some(LinkEvent::Gone(process))
            }
        }
    }

    /// Adds the records of the next frames from `process` that begin with the same `head`. Much of
    /// the cost of forwarding is for each batch, and a larger one fills datagrams better.
    fn join_pieces(&mut self, process: u64, head: &[u8], records: &mut Bytes) {
        let joined = &mut self.joined;
        while joined.len() < JOINED_BYTES_MAX
            && let Some(Event::Message { process: from, bytes, .. }) = self.endpoint.peek_event()
            && let Some(more) = bytes.strip_prefix(head).filter(|_| *from == process)
        {
            if joined.is_empty() {
                joined.reserve(JOINED_BYTES_MAX + link::DATAGRAM_PAYLOAD_MAX);
                joined.extend_from_slice(records);
            }
            joined.extend_from_slice(more);
            self.endpoint.poll_event();
        }
        if !joined.is_empty() {
            *records = joined.split().freeze();
        }
    }

    fn feed_best_effort(&mut self) {
        for (&process, link) in self.links.iter_mut().filter(|(_, it)| !it.backlog.is_empty()) {
            let mut queued = self.endpoint.queued_bytes(process, Lane::BestEffort);
            link.backlog.drain(|frame| {
                if queued >= BEST_EFFORT_QUEUE_BYTES {
                    return Err(frame);
                }
                queued += frame.len();
                self.endpoint.send(process, Lane::BestEffort, frame.clone()).map_err(|_| frame)
            });
        }
    }

    /// Keeps the newest values of a best-effort batch until there is a way to its one target.
    pub(crate) fn park(&mut self, batch: &Batch) {
        if let (Reliability::BestEffort, [target]) = (batch.header.reliability, &batch.targets[..])
        {
            self.parked.entry(target.peer).or_default().push(batch.encode());
        }
    }

    /// The peers for which something is parked.
    pub(crate) fn parked(&self) -> Vec<Peer> {
        self.parked.keys().copied().collect()
    }

    /// Sends what is parked for `peer` by way of `process`, or with none drops it.
    pub(crate) fn unpark(&mut self, peer: Peer, process: Option<u64>) {
        if let Some((mut backlog, process)) = self.parked.remove(&peer).zip(process) {
            backlog.drain(|frame| {
                Batch::parse(&frame).inspect(|batch| self.send_batch(process, batch));
                Ok(())
            });
        }
    }

    /// Sends each target's part of `batch` to its process in `hops`, once per link.
    pub(crate) fn forward(&mut self, batch: &Batch, hops: &[Option<u64>]) {
        let Some(hops_left) = batch.header.hops_left.checked_sub(1) else { return };
        for (at, &hop) in hops.iter().enumerate() {
            if hop.is_none() {
                self.park(&batch.narrowed(Targets::from_elem(batch.targets[at], 1)));
            }
            let Some(process) = hop.filter(|_| !hops[..at].contains(&hop)) else { continue };
            let same = batch.targets.iter().zip(hops).filter(|(_, other)| **other == hop);
            let mut part = batch.narrowed(same.map(|(target, _)| *target).collect());
            part.header.hops_left = hops_left;
            self.send_batch(process, &part);
        }
    }
}
