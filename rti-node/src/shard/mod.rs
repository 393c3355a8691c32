//! One shard: its sessions, its federates' objects, and its place in the fabric.
//!
//! It opens no socket and reads no clock. Each turn:
//!
//! 1. [`Shard::begin_turn`], then the `handle_*` methods for frames and notices;
//! 2. [`Shard::catch_up`], so that a call sees all that other shards did before it was made;
//! 3. the `handle_*` methods for sessions;
//! 4. [`Shard::end_turn`], then the `poll_*` methods, and last [`Shard::transmit`].

mod conditions;
mod dispatch;
mod managing;
mod notices;
mod reading;
mod records;
mod report;
mod sighting;

use std::collections::BTreeMap;
use std::time::Instant;

use bytes::Bytes;
use directory::Notice;
use fabric::{Hop, Port, PortSettings};
use handles::FederationId;
use status::{MapQuery, Sighting};

use crate::checkpoint;
use crate::limits::Limits;
use crate::management::objects;
use crate::outside::errands::{Done, Errand, Errands, Reason};
use crate::outside::session::Streams;
use crate::outside::sessions::{Expiry, Pressure, Sessions};
use crate::outside::{Counters, Outside, Peers, Scratch};
use crate::passwords::Passwords;
use crate::service::{advisory, grant, resignation, synchronization, trade};
use crate::state::Execution;
use crate::state::barriers::Purpose;
use conditions::Conditions;
pub use report::{Report, STATES};

type Executions = BTreeMap<FederationId, Execution>;

pub struct Shard {
    executions: Executions,
    outside: Outside,
    /// The index of the last notice from the directory.
    applied: u64,
    conditions: Conditions,
}

impl Shard {
    pub fn new(port: PortSettings, limits: Limits, passwords: Passwords, now: Instant) -> Self {
        let outside = Outside {
            now,
            limits,
            passwords,
            sessions: Sessions::new(limits),
            peers: Peers::new(Port::new(port)),
            errands: Errands::new(port.address.shard),
            counters: Counters::default(),
            scratch: Scratch::default(),
            last_object: 0,
        };
        Self {
            executions: Executions::new(),
            outside,
            applied: 0,
            conditions: Conditions::default(),
        }
    }

    pub fn begin_turn(&mut self, now: Instant) {
        self.outside.now = now;
    }

    /// Reads no session until the directory has answered. A node that was paused may have been
    /// declared gone, and what its federates owned given to others.
    pub fn check_standing(&mut self) {
        self.outside.sessions.standing_checks += 1;
        self.outside.errands.propose(directory::Command::CatchUp, Reason::Standing);
    }

    /// Takes a frame from a sibling or the gateway.
    pub fn handle_frame(&mut self, frame: &Bytes) {
        self.outside.peers.port.handle_frame(frame);
    }

    pub fn handle_notice(&mut self, notice: &Notice) {
        self.applied = notice.index;
        notices::apply(&mut self.executions, &mut self.outside, notice);
    }

    /// Takes the outcome of an [`Errand::Chore`].
    pub fn handle_chore(&mut self, ticket: u64, done: Done) {
        notices::handle_chore(&mut self.executions, &mut self.outside, ticket, done);
    }

    /// Acts on the frames that have been given.
    pub fn catch_up(&mut self) {
        records::catch_up(&mut self.executions, &mut self.outside, self.applied);
    }

    /// Starts a session, whose first frame is yet to be given.
    pub fn handle_new_session(&mut self, id: u64, host: String) {
        self.outside.sessions.open(id, host);
    }

    /// Notes that a session has lost its connection, or is about to get another. Returns whether
    /// there is such a session.
    pub fn handle_disconnect(&mut self, id: u64) -> bool {
        let sessions = &mut self.outside.sessions;
        sessions.find(id).map(|key| sessions.detach(key, self.outside.now)).is_some()
    }

    /// Takes bytes from a session's connection.
    pub fn handle_bytes(&mut self, id: u64, bytes: &[u8]) {
        if let Some(key) = self.outside.sessions.find(id) {
            reading::read(&mut self.executions, &mut self.outside, key, bytes);
        }
    }

    /// Ends every session, since the node is leaving.
    pub fn end_sessions(&mut self, reason: &str) {
        for key in self.outside.sessions.keys().collect::<Vec<_>>() {
            reading::end(&mut self.executions, &mut self.outside, key, Some(reason));
        }
    }

    /// Whether peers and the directory have taken all that this shard has for them.
    pub fn is_drained(&self) -> bool {
        self.outside.errands.len() == 0 && self.outside.peers.port.unacknowledged_bytes() == 0
    }

    pub fn end_turn(&mut self) {
        self.expire();
        // Acknowledgements have come in since the last flush, and may have eased the pressure.
        self.outside.peers.port.flush(self.outside.now);
        self.relieve();
        self.outside.peers.port.publish_interest();
        self.catch_up();
        for execution in self.executions.values_mut() {
            let outside = &mut self.outside;
            resignation::advance(execution, outside);
            managing::advance(execution, outside);
            if std::mem::take(&mut execution.is_advice_stale) {
                advisory::review_classes(execution, outside);
                objects::review_interest(execution, outside);
            }
            trade::advance(execution, outside);
            synchronization::advance(execution, outside);
            checkpoint::advance(execution, outside);
            grant::advance(execution, outside);
            checkpoint::advance(execution, outside);
        }
        self.conditions.review(&mut self.executions, &mut self.outside);
        self.outside.peers.port.publish_interest();
        self.outside.peers.port.flush(self.outside.now);
    }

    /// The next frame for a sibling or the gateway. Pass all on before [`Shard::transmit`].
    pub fn poll_frame(&mut self) -> Option<(Hop, Bytes)> {
        self.outside.peers.port.poll_transmit()
    }

    /// Offers errands to `start`, in order, until it gives one back. Returns whether any is left.
    pub fn poll_errands(&mut self, mut start: impl FnMut(Errand) -> Result<(), Errand>) -> bool {
        let queue = &mut self.outside.errands.queue;
        while let Some(errand) = queue.pop_front() {
            if let Err(errand) = start(errand) {
                queue.push_front(errand);
                break;
            }
        }
        !queue.is_empty()
    }

    pub fn transmit(&mut self, streams: &mut impl Streams) {
        self.outside.sessions.transmit(self.outside.now, streams);
    }

    /// When the next turn is due, if nothing comes in.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let Outside { now, sessions, peers, .. } = &self.outside;
        if sessions.has_recovered || !sessions.runnable.is_empty() {
            return Some(*now);
        }
        let rounds = self.executions.values().flat_map(|it| it.barriers.rounds.values());
        let joins = rounds.filter_map(|round| match round.purpose {
            Purpose::Join { deadline } => Some(deadline),
            _ => None,
        });
        let trades = self
            .executions
            .values()
            .flat_map(|it| it.trade.poll_timeout().into_iter().chain(it.management.poll_timeout()));
        joins
            .chain(trades)
            .chain(self.conditions.due)
            .chain(sessions.deadlines.values().copied())
            .chain(peers.port.poll_timeout())
            .min()
    }

    pub fn counters(&self) -> &Counters {
        &self.outside.counters
    }

    pub fn report(&self) -> Report {
        Report::of(&self.executions, &self.outside)
    }

    /// All that it holds, for a simulation to look at.
    pub fn state(&self) -> (impl Iterator<Item = &Execution>, &Outside) {
        (self.executions.values(), &self.outside)
    }

    /// Its share of the map of the federation that is named, or else of the first by name.
    pub fn sighting(&self, query: &MapQuery) -> Option<Sighting> {
        let rank = |it: &Execution| Some(&it.name) != query.federation.as_ref();
        let execution = self.executions.values().min_by_key(|it| (rank(it), &it.name))?;
        sighting::of(execution, &self.outside, query)
    }

    fn expire(&mut self) {
        let (executions, outside) = (&mut self.executions, &mut self.outside);
        let now = outside.now;
        while let Some((&(key, expiry), _)) =
            outside.sessions.deadlines.iter().find(|it| *it.1 <= now)
        {
            let reason = match expiry {
                Expiry::NotResumed => "it did not resume within --resume-grace",
                Expiry::TooSlow => "its queue stayed over --max-queue for --max-queue-time",
                Expiry::Missed => {
                    "timestamped messages were lost in an outage that outlasted --partition-buffer"
                }
                Expiry::Closed => {
                    reading::lose(executions, outside, key);
                    continue;
                }
                Expiry::Unconfirmed => {
                    tracing::warn!("a call returned before the directory had recorded it");
                    outside.sessions.respond_late(key, Ok(fedpro::Reply::Done));
                    continue;
                }
            };
            reading::end(executions, outside, key, Some(reason));
        }
    }

    /// Goes on reading the sessions that no longer have to wait.
    fn relieve(&mut self) {
        let Outside { sessions, peers, errands, .. } = &mut self.outside;
        let has_recovered = std::mem::take(&mut sessions.has_recovered);
        if has_recovered {
            peers.port.release();
        }
        let is_over = |_: &_, pressure: &mut Pressure| match pressure {
            Pressure::SlowFederate => has_recovered,
            Pressure::Peer => !peers.port.is_pressed(),
            Pressure::Directory => !errands.is_pressed(),
        };
        sessions.runnable.extend(sessions.throttled.extract_if(.., is_over).map(|(key, _)| key));
        while let Some(key) = self.outside.sessions.runnable.pop_first() {
            reading::read(&mut self.executions, &mut self.outside, key, &[]);
        }
    }
}
