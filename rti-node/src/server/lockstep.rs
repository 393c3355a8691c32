//! One incarnation of a node with no thread, socket or clock, for a simulation to drive.
//!
//! Queues stand in for the channels, and [`Lockstep::turn`] for one turn of a shard's thread in
//! `worker`, whose order it keeps. The caller chooses which shard runs when.

use std::collections::VecDeque;
use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use clap::Parser;
use directory::{Follower, Notice, Proposal, Registration};
use fabric::{Address, Gateway, GatewayEvent, Hop, PortSettings};
use handles::{NodeId, ObjectInstanceHandle, ShardId, SiteId};
use link::Security;

use super::mailbox::GATEWAY_SHARD;
use super::pulse::Pulse;
use super::worker::follow_nodes;
use crate::modules::Library;
use crate::outside::errands::{Chore, Done, Errand};
use crate::outside::session::Streams;
use crate::passwords::Passwords;
use crate::settings::Settings;
use crate::shard::Shard;

/// How often the directory's client looks at its timers.
const TICK: Duration = Duration::from_millis(100);
const NO_FILES: &str = "a simulated node has no files";

/// What happens on a federate's connection, in either direction.
#[derive(Clone, Debug)]
pub enum Traffic {
    /// A federate connects, for a new session.
    Open,
    /// Frames of the Federate Protocol.
    Bytes(Bytes),
    /// The connection ends.
    Close,
}

/// What a node's shards hold, summed.
#[derive(Clone, Debug, Default)]
pub struct Figures {
    /// `imp_objects`.
    pub counted: u64,
    /// The objects of which it is the arbiter.
    pub arbitrated: Vec<ObjectInstanceHandle>,
    /// Its own objects, and stubs of others'.
    pub held: usize,
    /// Boxes of summaries.
    pub summary_boxes: usize,
}

/// See the module's documentation.
pub struct Lockstep {
    settings: Settings,
    gateway: Gateway,
    to_gateway: VecDeque<Bytes>,
    follower: Follower,
    router: Option<u64>,
    pulse: Pulse,
    threads: Vec<Thread>,
    written: Written,
    datagrams: Vec<u8>,
}

#[derive(Default)]
struct Thread {
    shard: Option<Shard>,
    notices: VecDeque<Arc<Notice>>,
    chores: VecDeque<(u64, Done)>,
    frames: VecDeque<Bytes>,
    traffic: VecDeque<(u64, Traffic)>,
    pauses: u16,
    due: Option<Instant>,
}

#[derive(Default)]
struct Written(VecDeque<(u64, Traffic)>);

impl Streams for Written {
    fn has_room(&mut self, _: u64) -> bool {
        true
    }

    fn send(&mut self, session: u64, frames: Bytes) {
        self.0.push_back((session, Traffic::Bytes(frames)));
    }

    fn acknowledge(&mut self, _: u64) {}

    fn set_paused(&mut self, _: u64, _: bool) {}

    fn close(&mut self, session: u64) {
        self.0.push_back((session, Traffic::Close));
    }
}

impl Lockstep {
    /// A node with the `flags` of `rti-node`. All that it draws at random follows from `seed`.
    pub fn new(flags: &str, seed: [u8; 32], now: Instant) -> Result<Self, Box<dyn Error>> {
        let settings =
            Settings::try_parse_from(["rti-node"].into_iter().chain(flags.split_whitespace()))?;
        let (name, shards) =
            (settings.name.clone().unwrap_or_default(), settings.shards.unwrap_or(1));
        let process = u64::from_le_bytes(std::array::from_fn(|at| seed[at]));
        let mut gateway =
            Gateway::new(process, &name, shards.into(), Security::Anonymous, Some(seed), now)?;
        settings.router.iter().for_each(|&router| gateway.links().dial(router));
        let registration = Registration { name, link: settings.link, http: settings.http, shards };
        let mut threads = Vec::from_iter((0..shards).map(|_| Thread::default()));
        threads[GATEWAY_SHARD].due = Some(now);
        Ok(Self {
            settings,
            gateway,
            to_gateway: VecDeque::new(),
            follower: Follower::new(process, registration, now),
            router: None,
            pulse: Pulse::new(now),
            threads,
            written: Written::default(),
            datagrams: Vec::new(),
        })
    }

    /// Its id, once it has been admitted and takes sessions.
    pub fn id(&self) -> Option<NodeId> {
        self.follower.admission().map(|admission| admission.node)
    }

    /// Whether it has learnt that it was declared gone. It must then be dropped.
    pub fn is_fenced(&self) -> bool {
        self.follower.is_over()
    }

    /// Takes a datagram. A turn of the first shard must follow.
    pub fn handle_datagram(&mut self, now: Instant, from: SocketAddr, bytes: &[u8]) {
        self.gateway.links().handle_datagrams(now, from, bytes, bytes.len());
    }

    /// Takes what a federate does on its connection to a shard.
    pub fn handle_traffic(&mut self, shard: usize, session: u64, traffic: Traffic) {
        self.threads[shard].traffic.push_back((session, traffic));
    }

    /// The next thing for the federate with that session.
    pub fn poll_traffic(&mut self) -> Option<(u64, Traffic)> {
        self.written.0.pop_front()
    }

    /// When the next turn of a shard is due.
    pub fn poll_timeout(&self, shard: usize, now: Instant) -> Option<Instant> {
        let Thread { shard: started, notices, chores, frames, traffic, due, .. } =
            &self.threads[shard];
        let waiting = notices.len() + chores.len() + frames.len() + traffic.len();
        let has_input = (started.is_some() && waiting > 0)
            || (shard == GATEWAY_SHARD && !self.to_gateway.is_empty());
        if has_input { Some(now) } else { *due }
    }

    /// Takes one turn of the shard at `index`, and gives `send` each datagram.
    pub fn turn(&mut self, index: usize, now: Instant, mut send: impl FnMut(SocketAddr, &[u8])) {
        let has_gateway = index == GATEWAY_SHARD;
        self.take_input(index, now);
        has_gateway.then(|| self.advance_gateway(now));
        if self.is_fenced() {
            self.gateway.links().close_all(now);
        } else {
            self.give_output(index, now);
            has_gateway.then(|| self.advance_gateway(now));
        }
        let mut due = self.threads[index].shard.as_ref().and_then(Shard::poll_timeout);
        if has_gateway {
            self.gateway.links().transmit(now, &mut self.datagrams, |to, bytes, segment_bytes| {
                bytes.chunks(segment_bytes).for_each(|datagram| send(to, datagram));
            });
            due = due.into_iter().chain(self.gateway.poll_timeout()).chain([now + TICK]).min();
        }
        self.threads[index].due = due;
    }

    /// `imp_reliable_losses_total`.
    pub fn reliable_losses(&self) -> u64 {
        self.shards().map(|shard| shard.state().1.counters.reliable_losses).sum()
    }

    /// What it holds now.
    pub fn figures(&self) -> Figures {
        let mut figures = Figures::default();
        for shard in self.shards() {
            let classes = shard.report().federations.into_iter().flat_map(|it| it.objects);
            figures.counted += classes.map(|(_, count)| count).sum::<u64>();
            let (executions, outside) = shard.state();
            figures.summary_boxes += outside.peers.port.summary_boxes();
            for objects in executions.map(|execution| &execution.objects) {
                let counted = objects.keys().map(|key| &objects[key]).filter(|it| it.is_counted);
                figures.arbitrated.extend(counted.map(|object| object.handle));
                figures.held += objects.len();
            }
        }
        figures
    }

    fn shards(&self) -> impl Iterator<Item = &Shard> {
        self.threads.iter().filter_map(|thread| thread.shard.as_ref())
    }

    fn take_input(&mut self, index: usize, now: Instant) {
        let (thread, pauses) =
            (&mut self.threads[index], self.pulse.pauses(now, index == GATEWAY_SHARD));
        let was_paused = std::mem::replace(&mut thread.pauses, pauses) != pauses;
        let Some(shard) = &mut thread.shard else { return };
        shard.begin_turn(now);
        was_paused.then(|| shard.check_standing());
        for notice in thread.notices.drain(..) {
            if index == GATEWAY_SHARD {
                follow_nodes(self.follower.admission(), &mut self.gateway, &notice);
            }
            shard.handle_notice(&notice);
        }
        thread.chores.drain(..).for_each(|(ticket, done)| shard.handle_chore(ticket, done));
        thread.frames.drain(..).for_each(|frame| shard.handle_frame(&frame));
        shard.catch_up();
        if index == GATEWAY_SHARD {
            self.to_gateway.drain(..).for_each(|frame| self.gateway.handle_frame(&frame));
        }
        for (session, traffic) in thread.traffic.drain(..) {
            match traffic {
                Traffic::Open => shard.handle_new_session(session, String::new()),
                Traffic::Bytes(bytes) => shard.handle_bytes(session, &bytes),
                Traffic::Close => _ = shard.handle_disconnect(session),
            }
        }
    }

    fn give_output(&mut self, index: usize, now: Instant) {
        let Some(mut shard) = self.threads[index].shard.take() else { return };
        shard.end_turn();
        while let Some((hop, frame)) = shard.poll_frame() {
            match hop {
                Hop::Gateway if index == GATEWAY_SHARD => self.gateway.handle_frame(&frame),
                Hop::Gateway => self.to_gateway.push_back(frame),
                Hop::Shard(other) => self.threads[usize::from(other)].frames.push_back(frame),
            }
        }
        shard.poll_errands(|errand| {
            self.start(index, errand, now);
            Ok(())
        });
        shard.transmit(&mut self.written);
        self.threads[index].shard = Some(shard);
    }

    fn start(&mut self, index: usize, errand: Errand, now: Instant) {
        match errand {
            Errand::Propose(ticket, command) => {
                let deadline = now + self.settings.limits.directory_timeout;
                self.follower.propose(Proposal { ticket, command, deadline });
                self.threads[GATEWAY_SHARD].due = Some(now);
            }
            Errand::Chore(ticket, chore) => {
                let library = Library { folder: None, limits: self.settings.fom_limits() };
                let done = match chore {
                    Chore::Load { modules, mim } => {
                        Done::Loaded(library.load(&modules, mim.as_ref()))
                    }
                    Chore::Read { .. } => Done::Read(Err(NO_FILES.into())),
                    Chore::Write { .. } => Done::Written(Err(NO_FILES.into())),
                };
                self.threads[index].chores.push_back((ticket, done));
            }
        }
    }

    fn advance_gateway(&mut self, now: Instant) {
        self.gateway.advance(now);
        while let Some(event) = self.gateway.poll_event() {
            match event {
                GatewayEvent::Frame(index, frame) => {
                    self.threads[usize::from(index)].frames.push_back(frame);
                }
                GatewayEvent::Directory(_, payload) => self.follower.handle_message(now, &payload),
                GatewayEvent::Status(..) => {}
                GatewayEvent::Router(router) => {
                    self.router = router;
                    self.follower.handle_new_router(now);
                }
            }
        }
        self.follower.handle_timeout(now, self.router.is_some());
        while let Some(router) = self.router
            && let Some(message) = self.follower.poll_transmit(now)
        {
            self.gateway.send_directory(router, message);
        }
        while let Some(notice) = self.follower.poll_notice().filter(|_| !self.is_fenced()) {
            self.threads[GATEWAY_SHARD].shard.is_none().then(|| self.admit(now));
            let notice = Arc::new(notice);
            self.threads.iter_mut().for_each(|it| it.notices.push_back(notice.clone()));
        }
    }

    fn admit(&mut self, now: Instant) {
        let Some(admission) = self.follower.admission() else { return };
        let (site, limits) = (SiteId::of(&admission.site), self.settings.limits);
        let address = |index| Address { site, shard: ShardId::new(admission.node, index) };
        self.gateway.admit(address(0));
        let shards = self.threads.len() as u16;
        for (index, thread) in (0..).zip(&mut self.threads) {
            let port = PortSettings {
                address: address(index),
                shards,
                is_linked: true,
                exact_interest: self.gateway.is_interest_exact(),
                retained_bytes_max: limits.partition_buffer,
            };
            thread.shard = Some(Shard::new(port, limits, Passwords::default(), now));
        }
    }
}
