//! The endpoint: it ties connections to peers, and is all that the caller drives.
//!
//! Dropping a peer's state always closes its connections, so an open connection never belongs to a
//! numbering that is gone.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};

use crate::api::{Error, Event, Full, Lane, Profile, Stats, Transmit};
use crate::complaints::Complaints;
use crate::connection::{Closing, Connection, News, Stage};
use crate::dial::Dials;
use crate::peers::{Joined, Peer, Peers};
use crate::security::Security;
use crate::session::{BATCH_DATAGRAMS, Conditions};
use crate::transport::{Handle, Transport, opening_deadline};
use crate::wire::{Greeting, HELLO_BYTES_MAX, Violation};

const REFUSAL_TIME: Duration = Duration::from_secs(30);
const REFUSALS_MAX: usize = 1024;
/// A connection on which nothing has come for this long yields to one that is in use.
const FOLLOW_AFTER: Duration = Duration::from_millis(400);

/// What an endpoint is made from.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Names this process to its peers. It must be drawn at random at each start.
    pub process: u64,
    /// Shown to each peer; 16 KiB at most.
    pub hello: Bytes,
    /// Who may link.
    pub security: Security,
    /// Makes the times and sizes of datagrams repeat, for simulations. Keys stay random.
    pub seed: Option<[u8; 32]>,
}

/// All links of one UDP socket.
///
/// In each turn, pass input to [`handle_datagrams`](Self::handle_datagrams), call
/// [`handle_timeout`](Self::handle_timeout), take every event, [`send`](Self::send), call
/// [`poll_transmit`](Self::poll_transmit) until it gives nothing, and sleep no longer than
/// [`poll_timeout`](Self::poll_timeout).
pub struct Endpoint {
    process: u64,
    greeting: Vec<u8>,
    transport: Transport,
    peers: Peers,
    dials: Dials,
    refusals: VecDeque<(u64, Instant, String)>,
    complaints: Complaints,
    /// The latest time that the caller has given.
    now: Instant,
    /// No timer is due before this. It may be early, never late.
    timeout: Option<Instant>,
}

impl Endpoint {
    /// Makes an endpoint that accepts links and dials no one yet.
    pub fn new(settings: Settings, now: Instant) -> Result<Self, Error> {
        let Settings { process, hello, security, seed } = settings;
        if hello.len() > HELLO_BYTES_MAX {
            return Err(Error::Setup(format!("a hello may have {HELLO_BYTES_MAX} bytes at most")));
        }
        Ok(Self {
            process,
            greeting: Greeting { process, hello }.encode(),
            transport: Transport::new(&security, seed)?,
            peers: Peers::default(),
            dials: Dials::default(),
            refusals: VecDeque::new(),
            complaints: Complaints::default(),
            now,
            timeout: None,
        })
    }

    /// Keeps a link to whichever process is at `addr`, from now until [`undial`](Self::undial).
    pub fn dial(&mut self, addr: SocketAddr) {
        self.dials.add(self.now, addr, &self.peers);
        self.timeout = Some(self.now);
    }

    /// Stops dialling `addr`. A link that is up stays up.
    pub fn undial(&mut self, addr: SocketAddr) {
        self.dials.remove(addr);
        self.transport.close(self.now, Closing::Spare, "", |_, attempt| {
            attempt.process.is_none()
                && attempt.address() == addr
                && attempt.quic.side().is_client()
        });
    }

    /// Says what kind of path leads to a peer. Saying the same again changes nothing.
    pub fn set_profile(&mut self, process: u64, profile: Profile) {
        if let Some(peer) = self.peers.linked.get_mut(&process) {
            peer.session.set_profile(self.now, profile);
            peer.connection.inspect(|&handle| self.transport.wake(handle));
        }
    }

    /// Drops a peer with its queues and waiting events. It sees `Gone`, or else a fresh `Up`.
    pub fn forget(&mut self, process: u64) {
        self.drop_peer(process, Closing::Leaving, "");
        self.peers.events.forget(process);
    }

    /// Forgets a peer and turns it away for the next 30 s. The peer logs `reason`.
    pub fn refuse(&mut self, process: u64, reason: &str) {
        if let Some(peer) = self.peers.linked.get(&process) {
            self.dials.handle_refusal(self.now, peer.address);
        }
        self.drop_peer(process, Closing::Refused, reason);
        self.peers.events.forget(process);
        if self.refusals.len() == REFUSALS_MAX {
            self.refusals.pop_front();
        }
        self.refusals.push_back((process, self.now + REFUSAL_TIME, reason.to_owned()));
    }

    /// Whether every peer that is not silent has acknowledged all that was queued for it.
    pub fn is_flushed(&self) -> bool {
        let is_flushed = |peer: &Peer| peer.session.lanes.iter().all(|lane| lane.is_flushed());
        self.peers.linked.values().all(|peer| peer.liveness.is_silent() || is_flushed(peer))
    }

    /// Ends all links for good; `poll_transmit` then gives the last datagrams. What can leave at
    /// once is sent first, without repair: wait for [`is_flushed`](Self::is_flushed) to lose nothing.
    pub fn close_all(&mut self, now: Instant) {
        let (mut last, mut buffer) = (Vec::new(), Vec::new());
        while let Some(transmit) = self.poll_transmit(now, &mut buffer) {
            last.push((transmit, std::mem::take(&mut buffer)));
        }
        last.into_iter().for_each(|(transmit, datagrams)| self.transport.post(transmit, datagrams));
        self.transport.close(self.now, Closing::Leaving, "", |_, _| true);
        self.transport.stop_accepting();
        self.peers = Peers::default();
        self.dials = Dials::default();
    }

    /// Queues a message. An empty lane always takes one, also while the peer is silent.
    pub fn send(&mut self, process: u64, lane: Lane, message: Bytes) -> Result<(), Full> {
        let peer = self.peers.linked.get_mut(&process).ok_or(Full)?;
        peer.session.lanes[lane as usize].push(message)?;
        peer.connection.inspect(|&handle| self.transport.wake(handle));
        Ok(())
    }

    /// The bytes of a lane that have not yet been sent once.
    pub fn queued_bytes(&self, process: u64, lane: Lane) -> usize {
        self.peers
            .linked
            .get(&process)
            .map_or(0, |peer| peer.session.lanes[lane as usize].queued_bytes())
    }

    /// The figures of a peer that is up or silent.
    pub fn stats(&self, process: u64) -> Option<Stats> {
        self.peers.linked.get(&process).map(|peer| peer.session.stats())
    }

    /// The next event. While 64 MiB of messages wait here, peers get no more credit.
    pub fn poll_event(&mut self) -> Option<Event> {
        let had_room = self.peers.events.has_room();
        let event = self.peers.events.pop()?;
        if !had_room && self.peers.events.has_room() {
            self.peers.linked.values_mut().for_each(|peer| peer.session.hurry(self.now));
            self.timeout = Some(self.now);
        }
        Some(event)
    }

    /// The event that [`poll_event`](Self::poll_event) would give.
    pub fn peek_event(&self) -> Option<&Event> {
        self.peers.events.front()
    }

    /// Takes datagrams of `segment_bytes` each, of which the last may be shorter.
    pub fn handle_datagrams(
        &mut self,
        now: Instant,
        from: SocketAddr,
        bytes: &[u8],
        segment_bytes: usize,
    ) {
        self.now = self.now.max(now);
        let segment_bytes = if segment_bytes == 0 { bytes.len() } else { segment_bytes };
        let mut rest = BytesMut::from(bytes);
        // A connection is served once for each run of its datagrams.
        let mut run: Option<(Handle, usize)> = None;
        while !rest.is_empty() {
            let datagram = rest.split_to(segment_bytes.min(rest.len()));
            let length = datagram.len();
            let Some(handle) = self.transport.handle_datagram(self.now, from, datagram) else {
                continue;
            };
            if let Some((handle, bytes)) =
                run.take_if(|(last, bytes)| *last != handle || *bytes >= 64 << 10)
            {
                self.serve(handle, bytes);
            }
            run.get_or_insert((handle, 0)).1 += length;
        }
        if let Some((handle, bytes)) = run {
            self.serve(handle, bytes);
        }
    }

    /// Replaces the contents of `buffer` with the next batch of datagrams. Peers take turns.
    pub fn poll_transmit(&mut self, now: Instant, buffer: &mut Vec<u8>) -> Option<Transmit> {
        self.now = self.now.max(now);
        let now = self.now;
        buffer.clear();
        if let Some((transmit, datagrams)) = self.transport.poll_outbox() {
            buffer.extend_from_slice(&datagrams);
            return Some(transmit);
        }
        let has_room = self.peers.events.has_room();
        while let Some((handle, connection)) = self.transport.poll_ready() {
            let mut peer =
                connection.process.and_then(|process| self.peers.linked.get_mut(&process));
            // QUIC is fed only when it is empty, so nothing can grow stale inside it.
            let mut transmit = connection.quic.poll_transmit(now, BATCH_DATAGRAMS, buffer);
            if let Some(peer) =
                peer.as_mut().filter(|peer| transmit.is_none() && peer.connection == Some(handle))
            {
                peer.liveness.handle_turn(now);
                let conditions = Conditions { is_deaf: peer.liveness.is_deaf(now), has_room };
                let mut is_fed = false;
                peer.session.poll_batch(now, conditions, &mut |datagram| {
                    is_fed |= connection.quic.datagrams().send(datagram, true).is_ok();
                });
                if is_fed {
                    transmit = connection.quic.poll_transmit(now, BATCH_DATAGRAMS, buffer);
                }
            }
            if let Some(transmit) = transmit {
                if let Some(peer) = peer {
                    peer.session.counts.bytes_sent += transmit.size as u64;
                }
                self.transport.wake(handle);
                let segment_bytes = transmit.segment_size.unwrap_or(transmit.size);
                return Some(Transmit { to: transmit.destination, segment_bytes });
            }
            connection.timeout =
                earliest([connection.quic.poll_timeout(), opening_deadline(connection)]);
            let peer = peer.filter(|peer| peer.connection == Some(handle));
            let of_peer =
                peer.and_then(|peer| earliest([peer.send_at(now), peer.liveness.timeout()]));
            self.timeout = earliest([self.timeout, connection.timeout, of_peer]);
        }
        None
    }

    /// When the endpoint next needs a turn.
    pub fn poll_timeout(&self) -> Option<Instant> {
        if self.transport.has_work() { Some(self.now) } else { self.timeout }
    }

    /// Runs the timers that are due. When none is, this is one comparison.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = self.now.max(now);
        let now = self.now;
        let is_due = |at: Option<Instant>| at.is_some_and(|at| at <= now);
        if !is_due(self.timeout) {
            return;
        }
        let due =
            self.transport.connections.iter().filter(|(_, connection)| is_due(connection.timeout));
        for handle in due.map(|(&handle, _)| handle).collect::<Vec<_>>() {
            let Some(connection) = self.transport.connections.get_mut(&handle) else { continue };
            connection.timeout = None;
            connection.quic.handle_timeout(now);
            if is_due(opening_deadline(connection)) {
                self.close(handle, Closing::Spare, "");
            }
            self.serve(handle, 0);
        }
        let mut next =
            self.transport.connections.values().filter_map(|connection| connection.timeout).min();
        for (&process, peer) in &mut self.peers.linked {
            if peer.liveness.handle_timeout(now) {
                self.peers.events.push(Event::Silent { process });
            }
            let send_at = peer.send_at(now);
            if is_due(send_at) {
                peer.connection.inspect(|&handle| self.transport.wake(handle));
            }
            next = earliest([next, send_at.filter(|&at| at > now), peer.liveness.timeout()]);
        }
        let dial_at =
            self.dials.handle_timeout(now, &self.peers, &mut self.transport, &mut self.complaints);
        self.timeout = earliest([next, dial_at]);
    }

    /// Acts on all that a connection has learnt from `received` bytes or a timer.
    fn serve(&mut self, handle: Handle, mut received: usize) {
        while let Some(connection) = self.transport.connections.get_mut(&handle) {
            let mut news = connection.poll_news(&self.greeting);
            let (address, process) = (connection.address(), connection.process);
            if let Some(peer) = process.and_then(|process| self.peers.linked.get_mut(&process)) {
                peer.session.counts.bytes_received += std::mem::take(&mut received) as u64;
                let is_heard = matches!(news, Some(News::Datagram(_)));
                while let Some(News::Datagram(bytes)) = news {
                    news = match peer.handle_datagram(self.now, bytes, &mut self.peers.events) {
                        Ok(()) => connection.poll_news(&self.greeting),
                        Err(Violation(what)) => {
                            Some(News::Unfit(format!("link protocol fault: {what}")))
                        }
                    };
                }
                if is_heard {
                    connection.heard_at = self.now;
                    process.inspect(|&process| self.follow(process, handle, address));
                }
            }
            match (news, process) {
                (None, _) => break,
                (Some(News::Greeted(greeting)), _) => {
                    self.handle_greeting(handle, address, greeting)
                }
                (Some(News::Token(token)), Some(process)) => {
                    self.handle_token(handle, process, token)
                }
                (Some(News::Unfit(reason)), _) => {
                    self.complain(address, &reason);
                    self.close(handle, Closing::Refused, &reason);
                    process.inspect(|&process| self.drop_peer(process, Closing::Refused, &reason));
                }
                (Some(News::Ended { peer_has_left, reason }), _) => {
                    reason.inspect(|reason| self.complain(address, reason));
                    self.handle_end(handle, process, peer_has_left);
                }
                _ => {}
            }
        }
        self.transport.settle(handle);
    }

    /// Two processes that dial each other have two connections. They settle on one by moving to
    /// the one that the other uses; the higher id moves sooner, so that they do not just swap.
    fn follow(&mut self, process: u64, handle: Handle, address: SocketAddr) {
        let Some(peer) = self.peers.linked.get_mut(&process) else { return };
        if peer.connection != Some(handle) {
            let patience = if self.process > process { FOLLOW_AFTER } else { 3 * FOLLOW_AFTER };
            let current =
                peer.connection.and_then(|current| self.transport.connections.get(&current));
            if current.is_none_or(|current| self.now - current.heard_at > patience) {
                (peer.connection, peer.address) = (Some(handle), address);
            }
            peer.connection.inspect(|&handle| self.transport.wake(handle));
        }
    }

    fn handle_greeting(&mut self, handle: Handle, address: SocketAddr, greeting: Greeting) {
        if greeting.process == self.process {
            // The dialling end closes, once it too has seen whom it reached.
            if self
                .transport
                .connections
                .get(&handle)
                .is_some_and(|own| own.quic.side().is_client())
            {
                self.dials.handle_own_address(address);
                self.close(handle, Closing::Spare, "");
            }
            return;
        }
        let refusal = self
            .refusals
            .iter()
            .rfind(|(process, until, _)| *process == greeting.process && *until > self.now);
        let token = match refusal {
            Some((.., reason)) => Err(reason.clone()),
            None => self.peers.greet(greeting.process, greeting.hello),
        };
        match (token, self.transport.connections.get_mut(&handle)) {
            (Ok(token), Some(connection)) => connection.say(&token.to_be_bytes()),
            (Ok(_), None) => {}
            (Err(reason), _) => {
                self.dials.handle_refusal(self.now, address);
                self.close(handle, Closing::Refused, &reason);
            }
        }
    }

    fn handle_token(&mut self, handle: Handle, process: u64, token: u64) {
        let Some(connection) = self.transport.connections.get_mut(&handle) else { return };
        connection.heard_at = self.now;
        let (address, round_trip) = (connection.address(), connection.quic.rtt());
        let displaced = self
            .peers
            .linked
            .iter()
            .find(|&(&other, peer)| other != process && peer.address == address);
        if let Some((&other, _)) = displaced {
            self.drop_peer(other, Closing::Leaving, "");
        }
        let joined = self.peers.join(self.now, process, token, (handle, address), round_trip);
        if joined == Joined::Stale {
            return self.close(handle, Closing::Spare, "");
        }
        self.dials.handle_answer(address, process);
        self.transport.close(self.now, Closing::Spare, "", |other, connection| {
            match connection.stage {
                Stage::Dialling => connection.address() == address,
                Stage::Established => {
                    joined == Joined::Fresh
                        && other != handle
                        && connection.process == Some(process)
                }
                _ => false,
            }
        });
    }

    /// A connection of `process` is over.
    fn handle_end(&mut self, handle: Handle, process: Option<u64>, peer_has_left: bool) {
        self.timeout = Some(self.now);
        let Some(process) = process else { return };
        let is_open = |connection: &Connection| {
            connection.process == Some(process) && connection.stage != Stage::Closed
        };
        let others =
            || self.transport.connections.iter().filter(|(_, connection)| is_open(connection));
        match self.peers.linked.get_mut(&process) {
            Some(_) if peer_has_left => self.drop_peer(process, Closing::Spare, ""),
            Some(peer) if peer.connection == Some(handle) => {
                let established = others().filter(|(_, connection)| !connection.is_opening());
                let best = established.max_by_key(|(_, connection)| connection.heard_at);
                peer.connection = best.map(|(&handle, _)| handle);
                peer.connection.inspect(|&handle| self.transport.wake(handle));
            }
            None if others().next().is_none() => self.peers.remove(process),
            _ => {}
        }
    }

    fn close(&mut self, handle: Handle, closing: Closing, reason: &str) {
        let process =
            self.transport.connections.get(&handle).and_then(|connection| connection.process);
        self.transport.close(self.now, closing, reason, |other, _| other == handle);
        self.handle_end(handle, process, false);
    }

    fn drop_peer(&mut self, process: u64, closing: Closing, reason: &str) {
        self.transport
            .close(self.now, closing, reason, |_, connection| connection.process == Some(process));
        self.peers.remove(process);
        self.timeout = Some(self.now);
    }

    fn complain(&mut self, address: SocketAddr, reason: &str) {
        self.complaints.log(self.now, address, reason);
        self.dials.handle_refusal(self.now, address);
    }
}

fn earliest<const N: usize>(times: [Option<Instant>; N]) -> Option<Instant> {
    times.into_iter().flatten().min()
}
