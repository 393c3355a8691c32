//! The peers of an endpoint, and the events that they cause.
//!
//! Each side gives its state for a peer a token, from a counter. A session belongs to a pair of
//! tokens: a connection that shows the same pair resumes it, and one that shows a higher token
//! proves that the other side has lost its state, so numbering starts anew.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::api::{Event, Profile};
use crate::liveness::Liveness;
use crate::session::Session;
use crate::transport::Handle;
use crate::wire::{Datagram, Violation};

const PEERS_MAX: usize = 4096;
/// With this much waiting for `poll_event`, peers get no more credit.
const UNREAD_BYTES_MAX: usize = 64 << 20;

/// The events that the caller has not yet taken.
#[derive(Default)]
pub(crate) struct Events {
    queue: VecDeque<Event>,
    bytes: usize,
}

impl Events {
    pub fn push(&mut self, event: Event) {
        self.bytes += weight(&event);
        self.queue.push_back(event);
    }

    pub fn front(&self) -> Option<&Event> {
        self.queue.front()
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.queue.pop_front().inspect(|event| self.bytes -= weight(event))
    }

    pub fn has_room(&self) -> bool {
        self.bytes < UNREAD_BYTES_MAX
    }

    pub fn forget(&mut self, forgotten: u64) {
        self.queue.retain(|event| {
            let (Event::Up { process, .. }
            | Event::Silent { process }
            | Event::Gone { process }
            | Event::Message { process, .. }) = event;
            *process != forgotten
        });
        self.bytes = self.queue.iter().map(weight).sum();
    }
}

fn weight(event: &Event) -> usize {
    size_of::<Event>() + if let Event::Message { bytes, .. } = event { bytes.len() } else { 0 }
}

/// A process with which tokens have been exchanged.
pub(crate) struct Peer {
    process: u64,
    hello: Bytes,
    their_token: u64,
    pub address: SocketAddr,
    /// The connection on which we send; we read from all.
    pub connection: Option<Handle>,
    pub session: Session,
    pub liveness: Liveness,
}

impl Peer {
    fn up(&self, fresh: bool) -> Event {
        Event::Up { process: self.process, addr: self.address, hello: self.hello.clone(), fresh }
    }

    fn handle_heard(&mut self, now: Instant, hears_us: bool, events: &mut Events) {
        if self.liveness.is_deaf(now) {
            self.session.hurry(now);
        }
        if self.liveness.handle_heard(now, hears_us) {
            events.push(self.up(false));
        }
    }

    pub fn handle_datagram(
        &mut self,
        now: Instant,
        bytes: Bytes,
        events: &mut Events,
    ) -> Result<(), Violation> {
        let datagram = Datagram::decode(bytes)?;
        self.handle_heard(now, !matches!(&datagram, Datagram::Ack(ack) if ack.deaf), events);
        let process = self.process;
        self.session.handle_datagram(now, datagram, events.has_room(), &mut |lane, bytes| {
            events.push(Event::Message { process, lane, bytes });
        })
    }

    /// When the session has something to send.
    pub fn send_at(&self, now: Instant) -> Option<Instant> {
        self.connection.map(|_| self.session.timeout(self.liveness.is_deaf(now)))
    }
}

/// What we have told, and been told by, a process that has greeted us.
struct Acquaintance {
    our_token: u64,
    hello: Bytes,
}

/// How a connection that has shown its token relates to the peer's session.
#[derive(PartialEq, Eq)]
pub(crate) enum Joined {
    Fresh,
    Resumed,
    /// It belongs to a session that has been replaced.
    Stale,
}

#[derive(Default)]
pub(crate) struct Peers {
    pub linked: BTreeMap<u64, Peer>,
    acquaintances: BTreeMap<u64, Acquaintance>,
    last_token: u64,
    pub events: Events,
}

impl Peers {
    /// Returns our token for `process`.
    pub fn greet(&mut self, process: u64, hello: Bytes) -> Result<u64, String> {
        if self.acquaintances.len() >= PEERS_MAX && !self.acquaintances.contains_key(&process) {
            return Err(format!("the limit of {PEERS_MAX} peers is reached"));
        }
        self.last_token += 1;
        let new = Acquaintance { our_token: self.last_token, hello };
        Ok(self.acquaintances.entry(process).or_insert(new).our_token)
    }

    /// Takes the token that `process` has shown on a connection, which becomes the one to send on.
    pub fn join(
        &mut self,
        now: Instant,
        process: u64,
        their_token: u64,
        (handle, address): (Handle, SocketAddr),
        round_trip: Duration,
    ) -> Joined {
        let Some(Acquaintance { hello, .. }) = self.acquaintances.get(&process) else {
            return Joined::Stale;
        };
        let (profile, counts) = match self.linked.get_mut(&process) {
            Some(peer) if their_token < peer.their_token => return Joined::Stale,
            Some(peer) if their_token == peer.their_token => {
                (peer.connection, peer.address) = (Some(handle), address);
                peer.handle_heard(now, true, &mut self.events);
                return Joined::Resumed;
            }
            Some(peer) => (peer.session.profile(), peer.session.counts),
            None => (Profile::Wan { rate_max: None }, Default::default()),
        };
        let mut session = Session::new(now, round_trip, profile);
        session.counts = counts;
        let (hello, connection, liveness) = (hello.clone(), Some(handle), Liveness::new(now));
        let peer = Peer { process, hello, their_token, address, connection, session, liveness };
        self.events.push(peer.up(true));
        self.linked.insert(process, peer);
        Joined::Fresh
    }

    /// Drops all state for `process`. If the caller knew of it, it is told.
    pub fn remove(&mut self, process: u64) {
        self.acquaintances.remove(&process);
        if self.linked.remove(&process).is_some() {
            self.events.push(Event::Gone { process });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_past_the_limit_is_refused_and_a_known_one_is_not() {
        let mut peers = Peers::default();
        (0..4096).for_each(|process| _ = peers.greet(process, Bytes::new()).unwrap());
        assert!(peers.greet(4096, Bytes::new()).unwrap_err().contains("limit of 4096 peers"));
        assert!(peers.greet(7, Bytes::new()).is_ok());
    }
}
