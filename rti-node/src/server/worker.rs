//! A shard's thread: its reactor, its channels, and on the first shard the gateway too.
//!
//! Frames for other shards leave before the responses of the same turn, and channels are read
//! before sockets. So within a node, a call sees the effect of every call that had returned.

use std::io;
use std::net::UdpSocket;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use directory::{Admission, Event as Change, Notice};
use fabric::{Address, Backlog, Gateway, GatewayEvent, Hop, PortSettings};
use handles::{ShardId, SiteId};
use reactor::{Event, Reactor, SocketId, Waker};

use super::connections::{Connections, Writer};
use super::mailbox::{Arrival, GATEWAY_SHARD, Inbox, Input, Shared};
use super::pulse::BEAT_INTERVAL;
use super::tempo::{Intake, Tempo, Wait};
use crate::outside::Counters;
use crate::outside::errands::Errand;
use crate::shard::Shard;

/// How soon to try again when a channel is full. No shard ever blocks on one.
const RETRY: Duration = Duration::from_micros(200);
/// The most that a turn reads from federates. Shorter turns spend more on system calls and wake-ups.
/// Longer ones push their data out of the cache, and keep others along a message's way waiting.
const TURN_BYTES: usize = 512 << 10;
/// How long a thread that stops goes on writing to its federates.
const LINGER: Duration = Duration::from_secs(1);

/// A gateway and its socket, before they have a thread.
pub struct Uplink {
    pub gateway: Gateway,
    pub socket: UdpSocket,
}

pub struct Worker<'a> {
    shared: &'a Shared,
    inbox: Inbox,
    is_linked: bool,
    reactor: Reactor,
    connections: Connections,
    /// None until the directory has admitted the node.
    shard: Option<Shard>,
    gateway: Option<(Gateway, SocketId)>,
    /// Frames that found no room: for each shard, and last for the gateway.
    backlogs: Vec<Backlog>,
    datagrams: Vec<u8>,
    /// The last that this thread has seen of [`Pulse::pauses`](super::pulse::Pulse::pauses).
    pauses: u16,
    draining: Option<flume::Sender<()>>,
    stop_by: Option<Instant>,
}

impl<'a> Worker<'a> {
    pub fn run(
        shared: &'a Shared,
        inbox: Inbox,
        uplink: Option<Uplink>,
        is_linked: bool,
        plain_waits: bool,
    ) {
        let started = Self::new(shared, inbox, uplink, is_linked);
        if let Err(error) = started.and_then(|mut worker| worker.serve(plain_waits)) {
            let _ = shared.failures.0.try_send(error);
        }
    }

    fn new(
        shared: &'a Shared,
        inbox: Inbox,
        uplink: Option<Uplink>,
        is_linked: bool,
    ) -> io::Result<Self> {
        let mut reactor =
            Reactor::new(shared.backend, shared.mailboxes[inbox.index].waker.clone())?;
        let gateway = match uplink {
            Some(Uplink { gateway, socket }) => Some((gateway, reactor.add_udp(socket)?)),
            None => None,
        };
        Ok(Self {
            shared,
            inbox,
            is_linked,
            reactor,
            connections: Connections::default(),
            shard: None,
            gateway,
            backlogs: (0..=shared.mailboxes.len()).map(|_| Backlog::default()).collect(),
            datagrams: Vec::new(),
            pauses: 0,
            draining: None,
            stop_by: None,
        })
    }

    fn serve(&mut self, plain_waits: bool) -> io::Result<()> {
        let mut tempo = Tempo::new(Instant::now());
        loop {
            let now = Instant::now();
            self.take_input(now);
            let due = self.give_output(now);
            if self.stop_by.is_some_and(|by| by <= now || self.reactor.is_settled()) {
                return self.reactor.wait(Some(Duration::ZERO));
            }
            let beat = self.gateway.as_ref().map(|_| now + BEAT_INTERVAL);
            let due = due.into_iter().chain(self.stop_by).chain(beat).min();
            let counters = self.shard.as_ref().filter(|_| !plain_waits).map(Shard::counters);
            let intake = counters.map(|&Counters { inputs, awaited_calls, advances, .. }| Intake {
                frames: inputs,
                awaited_calls,
                advances,
            });
            self.wait(intake.map_or(Wait::Sleep, |intake| tempo.next(now, intake)), due)?;
        }
    }

    /// Writes the turn's output, and waits for input or until `due`.
    fn wait(&mut self, how: Wait, due: Option<Instant>) -> io::Result<()> {
        let timeout = due.map(|due| due.saturating_duration_since(Instant::now()));
        self.reactor.wait(if how == Wait::Sleep { timeout } else { Some(Duration::ZERO) })?;
        match how {
            Wait::Poll if !self.reactor.has_events() && self.inbox.frames.is_empty() => {
                std::thread::yield_now();
            }
            Wait::Gather(span) => {
                std::thread::sleep(timeout.map_or(span, |timeout| timeout.min(span)));
                self.reactor.wait(Some(Duration::ZERO))?;
            }
            Wait::Poll | Wait::Sleep => {}
        }
        Ok(())
    }

    fn take_input(&mut self, now: Instant) {
        self.shard.iter_mut().for_each(|shard| shard.begin_turn(now));
        if self.is_linked {
            self.notice_pause(now);
        }
        for _ in 0..self.inbox.inputs.len() {
            let Ok(input) = self.inbox.inputs.try_recv() else { break };
            self.handle_input(now, input);
        }
        if let Some(shard) = &mut self.shard {
            waiting(&self.inbox.frames).for_each(|frame| shard.handle_frame(&frame));
            shard.catch_up();
            if let Some((gateway, _)) = &mut self.gateway {
                waiting(&self.shared.to_gateway.1).for_each(|frame| gateway.handle_frame(&frame));
            }
        }
        let Self { reactor, connections, shard, gateway, .. } = self;
        reactor.drain_some(TURN_BYTES, |event| match (event, shard.as_mut(), gateway.as_mut()) {
            (Event::Received { stream, bytes }, Some(shard), _) => {
                connections.handle_bytes(stream, bytes, |id, bytes| shard.handle_bytes(id, bytes));
            }
            (Event::Closed { stream, .. }, Some(shard), _) => {
                if let Some(session) = connections.forget(stream) {
                    shard.handle_disconnect(session);
                }
            }
            (Event::Datagrams { from, bytes, segment_bytes, .. }, _, Some((gateway, _))) => {
                gateway.links().handle_datagrams(now, from, bytes, segment_bytes);
            }
            _ => {}
        });
        while let Some(session) = connections.poll_ended(reactor) {
            shard.iter_mut().for_each(|shard| _ = shard.handle_disconnect(session));
        }
    }

    fn notice_pause(&mut self, now: Instant) {
        let pauses = self.shared.pulse.pauses(now, self.gateway.is_some());
        if std::mem::replace(&mut self.pauses, pauses) != pauses
            && let Some(shard) = &mut self.shard
        {
            if self.gateway.is_some() {
                tracing::warn!("this node was paused: checking that it is still a member");
            }
            shard.check_standing();
        }
    }

    /// Returns when the next turn is due.
    fn give_output(&mut self, now: Instant) -> Option<Instant> {
        self.advance_gateway(now);
        let mut must_retry = false;
        if let Some(shard) = &mut self.shard {
            shard.end_turn();
            while let Some((hop, frame)) = shard.poll_frame() {
                match (hop, &mut self.gateway) {
                    (Hop::Gateway, Some((gateway, _))) => gateway.handle_frame(&frame),
                    (Hop::Gateway, None) => self.backlogs[self.shared.mailboxes.len()].push(frame),
                    (Hop::Shard(index), _) => self.backlogs[usize::from(index)].push(frame),
                }
            }
            must_retry = shard.poll_errands(|errand| start(self.shared, errand));
            self.draining.take_if(|_| shard.is_drained());
        }
        let has_more = self.advance_gateway(now);
        must_retry |= !self.send_backlogs();
        self.write_sessions();
        let mut due = [has_more.then_some(now), must_retry.then(|| now + RETRY), None, None];
        due[2] = self.shard.as_ref().and_then(Shard::poll_timeout);
        if let Some((gateway, socket)) = &mut self.gateway {
            let send = |to, bytes: &[u8], segment_bytes| {
                self.reactor.send_udp(*socket, to, bytes, segment_bytes)
            };
            gateway.links().transmit(now, &mut self.datagrams, send);
            due[3] = gateway.poll_timeout();
        }
        due.into_iter().flatten().min()
    }

    fn write_sessions(&mut self) {
        if let Some(shard) = &mut self.shard {
            let session_count = &self.shared.mailboxes[self.inbox.index].sessions;
            shard.transmit(&mut Writer {
                connections: &mut self.connections,
                reactor: &mut self.reactor,
                session_count,
            });
        }
    }

    /// Returns whether this thread's own shard was given anything.
    fn advance_gateway(&mut self, now: Instant) -> bool {
        let Some((gateway, _)) = &mut self.gateway else { return false };
        let (directory, mut has_given) = (&self.shared.directory, false);
        gateway.advance(now);
        while let Some(event) = gateway.poll_event() {
            match (event, &mut self.shard) {
                (GatewayEvent::Frame(index, frame), Some(shard))
                    if usize::from(index) == GATEWAY_SHARD =>
                {
                    shard.handle_frame(&frame);
                    has_given = true;
                }
                (GatewayEvent::Frame(index, frame), _) => {
                    self.backlogs[usize::from(index)].push(frame)
                }
                (GatewayEvent::Directory(_, payload), _) => directory.handle_message(payload),
                (GatewayEvent::Status(from, payload), _) => {
                    _ = self.shared.questions.0.try_send((from, payload))
                }
                (GatewayEvent::Router(router), _) => {
                    self.shared
                        .is_interest_exact
                        .store(gateway.is_interest_exact(), Ordering::Release);
                    directory.set_router(router.map(directory::Address::Process));
                }
            }
        }
        has_given
    }

    /// Returns whether all was sent, or waits only for this thread's own shard to start.
    fn send_backlogs(&mut self) -> bool {
        let mailboxes = &self.shared.mailboxes;
        let to_gateway = (&self.shared.to_gateway.0, &mailboxes[GATEWAY_SHARD].waker);
        let channels = mailboxes.iter().map(|it| (&it.frames, &it.waker)).chain([to_gateway]);
        let mut is_done = true;
        for (index, (backlog, (channel, waker))) in
            self.backlogs.iter_mut().zip(channels).enumerate()
        {
            if index != self.inbox.index && !backlog.is_empty() {
                send(backlog, channel, waker);
                is_done &= backlog.is_empty();
            }
        }
        is_done
    }

    fn handle_input(&mut self, now: Instant, input: Input) {
        let gateway = self.gateway.as_mut().map(|(gateway, _)| gateway);
        match input {
            Input::Admitted => self.admit(now),
            Input::Notice(notice) => {
                let admission = self.shared.admission.get();
                gateway.into_iter().for_each(|gateway| follow_nodes(admission, gateway, &notice));
                self.shard.iter_mut().for_each(|shard| shard.handle_notice(&notice));
            }
            Input::Chore(ticket, done) => {
                _ = self.shard.as_mut().map(|it| it.handle_chore(ticket, done))
            }
            Input::Connection(arrival) => {
                let is_new = arrival.is_new;
                if let Err(error) = self.connect(arrival) {
                    self.shared.mailboxes[self.inbox.index]
                        .sessions
                        .fetch_sub(is_new.into(), Ordering::Relaxed);
                    tracing::warn!(%error, "cannot take a connection");
                }
            }
            Input::Directory(router, payload) => {
                _ = gateway.map(|it| it.send_directory(router, payload))
            }
            Input::Status(router, payload) => _ = gateway.map(|it| it.send_status(router, payload)),
            Input::Report(map, reply) => {
                let links = gateway.map(|gateway| gateway.links().reports()).unwrap_or_default();
                let sighting = self.shard.as_ref().zip(map).and_then(|(it, map)| it.sighting(&map));
                let _ = reply.try_send((self.shard.as_ref().map(Shard::report), sighting, links));
            }
            Input::Drain(done) => {
                self.shard
                    .iter_mut()
                    .for_each(|shard| shard.end_sessions("the node is shutting down"));
                self.draining = Some(done);
            }
            Input::Fence => {
                self.shard
                    .iter_mut()
                    .for_each(|shard| shard.end_sessions("the cluster declared the node gone"));
                self.write_sessions();
                // Its frames go with it: what its federates owned may be another's by now.
                self.shard = None;
                self.handle_input(now, Input::Stop);
            }
            Input::Stop => {
                gateway.into_iter().for_each(|gateway| gateway.links().close_all(now));
                self.stop_by = Some(now + LINGER);
            }
        }
    }

    fn admit(&mut self, now: Instant) {
        let Some(admission) = self.shared.admission.get() else { return };
        let shard = ShardId::new(admission.node, self.inbox.index as u8);
        let port = PortSettings {
            address: Address { site: SiteId::of(&admission.site), shard },
            shards: self.shared.mailboxes.len() as u16,
            is_linked: self.is_linked,
            exact_interest: self.shared.is_interest_exact.load(Ordering::Acquire),
            retained_bytes_max: self.shared.limits.partition_buffer,
        };
        self.gateway.iter_mut().for_each(|(gateway, _)| gateway.admit(port.address));
        let shard = Shard::new(port, self.shared.limits, self.shared.passwords.clone(), now);
        let shard = self.shard.insert(shard);
        self.backlogs[self.inbox.index].drain(|frame| {
            shard.handle_frame(&frame);
            Ok(())
        });
    }

    fn connect(&mut self, arrival: Arrival) -> io::Result<()> {
        let Arrival { stream, layers, received, session, is_new } = arrival;
        let Self { shard, reactor, connections, .. } = self;
        let shard = shard.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        let host = stream.peer_addr().map(|address| address.ip().to_string()).unwrap_or_default();
        let stream = reactor.add_stream(stream)?;
        connections.add(stream, layers);
        if is_new {
            shard.handle_new_session(session, host);
        } else if !shard.handle_disconnect(session) {
            connections.send(reactor, stream, fedpro::refuse_resume(session));
            connections.close(reactor, stream);
            return Ok(());
        }
        connections.attach(reactor, session, stream);
        shard.handle_bytes(session, &received);
        Ok(())
    }
}

/// What is in a channel now, and no more, so that a busy sender cannot hold the turn.
fn waiting(channel: &flume::Receiver<Bytes>) -> impl Iterator<Item = Bytes> {
    channel.try_iter().take(channel.len())
}

fn send(backlog: &mut Backlog, channel: &flume::Sender<Bytes>, waker: &Waker) {
    backlog.drain(|frame| match channel.try_send(frame) {
        Err(flume::TrySendError::Full(frame)) => Err(frame),
        Ok(()) | Err(flume::TrySendError::Disconnected(_)) => Ok(()),
    });
    waker.wake();
}

fn start(shared: &Shared, errand: Errand) -> Result<(), Errand> {
    match errand {
        Errand::Propose(ticket, command) => shared
            .directory
            .proposer()
            .propose(ticket, command.clone())
            .map_err(|_| Errand::Propose(ticket, command)),
        Errand::Chore(ticket, chore) => shared
            .chores
            .0
            .try_send((ticket, chore))
            .map_err(|error| Errand::Chore(ticket, error.into_inner().1)),
    }
}

/// Tells the gateway of the nodes that have come and gone.
pub fn follow_nodes(admission: Option<&Admission>, gateway: &mut Gateway, notice: &Notice) {
    let site = admission.map(|admission| &admission.site);
    for event in &notice.events {
        match event {
            Change::NodeJoined(node) if Some(&node.site) == site => {
                gateway.add_node(node.id, node.link)
            }
            Change::NodeGone(node) => gateway.remove_nodes(*node..=*node),
            Change::NodesGone(nodes) => gateway.remove_nodes(nodes.clone()),
            _ => {}
        }
    }
}
