//! The sessions of a shard, and the ways to queue a callback for one.
//!
//! A session over `--max-queue` is slow, and whoever feeds it waits.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};
use std::time::Instant;

use bytes::Bytes;
use fabric::Reliability;
use fedpro::{CallKind, Callback, OrderType, Reflect, Reply};
use handles::ObjectInstanceHandle;
use rustc_hash::FxHashMap;
use slab::Slab;

use super::mail::{Letter, Mail, Postmark, Stamp};
use super::session::{BEHIND_BYTES, Session, Streams, encoded};
use crate::fault::Outcome;
use crate::limits::Limits;

/// A session's place on its shard. It is reused after the session ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SessionKey(u32);

/// Why a session must end at some time, unless things change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expiry {
    NotResumed,
    TooSlow,
    /// Its federate may have missed messages in timestamp order.
    Missed,
    /// It does not end: its call has waited long enough for the directory, and returns.
    Unconfirmed,
    /// It is closed, and its federate's loss has waited long enough for the directory.
    Closed,
}

/// What a throttled session waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    SlowFederate,
    Peer,
    Directory,
}

pub struct Sessions {
    limits: Limits,
    all: Slab<Session>,
    by_id: FxHashMap<u64, SessionKey>,
    /// Sessions that may have something to write.
    listed: Vec<SessionKey>,
    ended: Vec<(u64, Vec<Bytes>)>,
    slow: BTreeSet<SessionKey>,
    /// Sessions whose calls must wait.
    pub throttled: BTreeMap<SessionKey, Pressure>,
    /// Sessions whose unread frames can be read again.
    pub runnable: BTreeSet<SessionKey>,
    pub deadlines: BTreeMap<(SessionKey, Expiry), Instant>,
    /// Something was queued for a slow session since this was last cleared.
    pub has_fed_slow: bool,
    /// A slow session has caught up, or gone, since this was last cleared.
    pub has_recovered: bool,
    /// While this is above zero no session is read: the node may have been declared gone.
    pub standing_checks: u32,
    pub best_effort_dropped: u64,
    envelope: Vec<u8>,
}

impl Sessions {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            all: Slab::new(),
            by_id: FxHashMap::default(),
            listed: Vec::new(),
            ended: Vec::new(),
            slow: BTreeSet::new(),
            throttled: BTreeMap::new(),
            runnable: BTreeSet::new(),
            deadlines: BTreeMap::new(),
            has_fed_slow: false,
            has_recovered: false,
            standing_checks: 0,
            best_effort_dropped: 0,
            envelope: Vec::new(),
        }
    }

    pub fn open(&mut self, id: u64, host: String) -> SessionKey {
        let key = SessionKey(self.all.insert(Session::new(id, host, &self.limits)) as u32);
        self.by_id.insert(id, key);
        key
    }

    #[inline]
    pub fn find(&self, id: u64) -> Option<SessionKey> {
        self.by_id.get(&id).copied()
    }

    /// The sessions that are not closed.
    pub fn keys(&self) -> impl Iterator<Item = SessionKey> {
        self.all
            .iter()
            .filter(|(_, it)| it.closed_because.is_none())
            .map(|(key, _)| SessionKey(key as u32))
    }

    /// Its connection is gone, and it has `--resume-grace` to come back.
    pub fn detach(&mut self, key: SessionKey, now: Instant) {
        let limits = self.limits;
        self[key].detach(&limits);
        self.deadlines.entry((key, Expiry::NotResumed)).or_insert(now + limits.resume_grace);
    }

    /// Closes a session for good. Unless it is slow, what is queued is still written.
    pub fn close(&mut self, key: SessionKey, reason: &str) {
        let (was_slow, session) = (self.slow.remove(&key), &mut self.all[key.0 as usize]);
        let rest =
            std::iter::from_fn(|| session.protocol.poll_transmit().filter(|_| !was_slow)).collect();
        session.protocol.detach();
        (session.closed_because, session.deframer) = (Some(reason.into()), None);
        self.ended.push((session.protocol.id(), rest));
        self.by_id.remove(&session.protocol.id());
        self.has_recovered |= was_slow;
        self.throttled.remove(&key);
        self.deadlines.retain(|(other, _), _| *other != key);
    }

    /// Frees the place of a closed session that has no federate.
    pub fn remove(&mut self, key: SessionKey) {
        self.all.remove(key.0 as usize);
        self.listed.retain(|&other| other != key);
        self.runnable.remove(&key);
        self.deadlines.retain(|(other, _), _| *other != key);
    }

    #[inline]
    pub fn begin_call(&mut self, key: SessionKey, number: u32, kind: CallKind) {
        self[key].open_call = Some((number, kind));
    }

    /// Answers the open call.
    #[inline(always)]
    pub fn respond(&mut self, key: SessionKey, outcome: Outcome<Reply>) {
        if self[key].respond(outcome) {
            self.touch(key);
        }
    }

    /// Answers a call that had to wait, and goes on reading its session.
    pub fn respond_late(&mut self, key: SessionKey, outcome: Outcome<Reply>) {
        self.respond(key, outcome);
        self.deadlines.remove(&(key, Expiry::Unconfirmed));
        self.runnable.insert(key);
    }

    pub fn awaits_until(&self, key: SessionKey, until: Instant) -> bool {
        self.deadlines.get(&(key, Expiry::Unconfirmed)) == Some(&until)
    }

    /// Queues a callback that is not a message, and so waits only for a save or a restore.
    pub fn callback(&mut self, key: SessionKey, callback: &Callback) {
        self.encoding(callback, |sessions, envelope| sessions.pass(key, envelope, false));
    }

    /// Queues a receive-order message.
    pub fn message(&mut self, key: SessionKey, callback: &Callback) {
        self.encoding(callback, |sessions, envelope| sessions.send(key, envelope));
    }

    /// Queues a callback that nothing holds back.
    pub fn urgent(&mut self, key: SessionKey, callback: &Callback) {
        self.encoding(callback, |sessions, envelope| sessions.write(key, envelope));
    }

    /// Queues a receive-order message that is already encoded.
    #[inline(always)]
    pub fn send(&mut self, key: SessionKey, envelope: &[u8]) {
        self.pass(key, envelope, true);
    }

    /// Queues a message that was sent with a time, and is `about` an object that must stay known
    /// until then. `build` makes it for the order in which it is received. Returns that order.
    pub fn send_stamped(
        &mut self,
        key: SessionKey,
        stamp: Stamp,
        about: Option<ObjectInstanceHandle>,
        build: impl FnOnce(OrderType) -> Callback,
    ) -> OrderType {
        let Some(retraction) = stamp.retraction else {
            let how =
                if stamp.is_best_effort { Reliability::BestEffort } else { Reliability::Reliable };
            self.encoding(&build(OrderType::Receive), |sessions, envelope| {
                sessions.send_as(how, key, envelope)
            });
            return OrderType::Receive;
        };
        if !self[key].mail.is_constrained {
            self[key].mail.note_delivered((stamp.time, retraction));
            self.message(key, &build(OrderType::Receive));
            return OrderType::Receive;
        }
        let (callback, mut envelope) = (build(OrderType::Timestamp), Vec::new());
        callback.encode(&mut envelope);
        let is_removal = matches!(callback, Callback::RemoveObjectInstanceWithTime { .. });
        self.enqueue(key, (stamp.time, retraction), Letter { envelope, about, is_removal });
        OrderType::Timestamp
    }

    /// Queues a message in timestamp order.
    pub fn enqueue(&mut self, key: SessionKey, postmark: Postmark, letter: Letter) {
        self[key].mail.enqueue(postmark, letter);
        self.touch(key);
    }

    /// Changes what a session's mail holds back, and queues what it then lets go.
    pub fn change_mail(&mut self, key: SessionKey, change: impl FnOnce(&mut Mail)) {
        change(&mut self[key].mail);
        self[key].mail.release().iter().for_each(|envelope| self.write(key, envelope));
        if self[key].mail.is_constrained && !self[key].mail.holds(true) {
            // The federate may be advancing only for this turn.
            let mut newest = std::mem::take(&mut self[key].newest);
            while !newest.is_empty() && self[key].protocol.backlog_bytes() < BEHIND_BYTES {
                newest.release_oldest(|reflect| self.write(key, &encoded(&reflect)));
            }
            self[key].newest = newest;
        }
        self.touch(key);
    }

    /// Queues an encoded callback that nothing holds back but its session's open call.
    pub fn write(&mut self, key: SessionKey, envelope: &[u8]) {
        self[key].write(envelope);
        self.touch(key);
    }

    #[inline(always)]
    fn pass(&mut self, key: SessionKey, envelope: &[u8], is_message: bool) {
        let session = &mut self.all[key.0 as usize];
        match session.mail.holds(is_message) {
            true => session.mail.hold(envelope, is_message),
            false => session.write(envelope),
        }
        if !session.is_listed || session.queued_bytes() > self.limits.max_queue {
            self.touch(key);
        }
    }

    fn encoding(&mut self, callback: &Callback, send: impl FnOnce(&mut Self, &[u8])) {
        let mut envelope = std::mem::take(&mut self.envelope);
        envelope.clear();
        callback.encode(&mut envelope);
        send(self, &envelope);
        self.envelope = envelope;
    }

    /// Queues a best-effort reflection, of which `envelope` is the encoded form.
    #[inline(always)]
    pub fn send_newest(&mut self, key: SessionKey, reflect: &Reflect, envelope: &[u8]) {
        let bytes_max = self.limits.max_queue;
        match self[key].keeps_up(bytes_max) {
            true => self.send(key, envelope),
            false => self.best_effort_dropped += self[key].newest.keep(reflect, bytes_max),
        }
    }

    /// Queues reflections in one go. Gives none, having queued none, if each needs its own look.
    #[inline(always)]
    pub fn send_all<'a>(
        &mut self,
        how: Reliability,
        key: SessionKey,
        envelopes: impl Iterator<Item = &'a [u8]>,
    ) -> Option<()> {
        let (bytes_max, session) = (self.limits.max_queue, &mut self[key]);
        let is_open = !session.mail.holds(true) && !session.has_open_call();
        (is_open && (how == Reliability::Reliable || session.keeps_up(bytes_max))).then_some(())?;
        for envelope in envelopes {
            session.protocol.callback(envelope);
        }
        if !session.is_listed || session.queued_bytes() > bytes_max {
            self.touch(key);
        }
        Some(())
    }

    /// Queues an interaction, unless it is best effort and the federate is far behind.
    #[inline]
    pub fn send_as(&mut self, how: Reliability, key: SessionKey, envelope: &[u8]) {
        match how == Reliability::Reliable || self[key].queued_bytes() < self.limits.max_queue / 4 {
            true => self.send(key, envelope),
            false => self.best_effort_dropped += 1,
        }
    }

    /// Queues the best-effort values of an object now, since it is about to leave scope.
    pub fn release_newest(&mut self, key: SessionKey, object: ObjectInstanceHandle) {
        if !self[key].newest.is_empty() {
            let mut newest = std::mem::take(&mut self[key].newest);
            newest.release(object, |reflect| self.send(key, &encoded(&reflect)));
            self[key].newest = newest;
        }
    }

    /// Drops the best-effort values of an object that a federate forgot, or all that waits for one
    /// that has resigned.
    pub fn discard_newest(&mut self, key: SessionKey, object: Option<ObjectInstanceHandle>) {
        match object {
            Some(object) => self[key].newest.release(object, |_| {}),
            None => (self[key].newest, self[key].mail, self[key].tally) = Default::default(),
        }
    }

    /// Notes that a session may have something to write.
    pub fn touch(&mut self, key: SessionKey) {
        let session = &mut self.all[key.0 as usize];
        if !std::mem::replace(&mut session.is_listed, true) {
            self.listed.push(key);
        }
        if session.queued_bytes() > self.limits.max_queue && session.closed_because.is_none() {
            self.has_fed_slow = true;
            self.slow.insert(key);
        }
    }

    pub fn is_slow(&self, key: SessionKey) -> bool {
        self.slow.contains(&key)
    }

    /// Writes what there is room for, once per session.
    pub fn transmit(&mut self, now: Instant, streams: &mut impl Streams) {
        for (id, rest) in self.ended.drain(..) {
            rest.into_iter().for_each(|frames| streams.send(id, frames));
            streams.close(id);
        }
        // Callers are listed before their receivers, whose callbacks are the more urgent.
        self.listed.reverse();
        self.listed.retain(|key| {
            let session = &mut self.all[key.0 as usize];
            let is_waiting = session.has_open_call()
                || self.standing_checks > 0
                || self.throttled.contains_key(key);
            session.is_listed = session.transmit(streams, is_waiting);
            session.note_lag(now);
            session.is_listed
        });
        self.slow.retain(|&key| {
            let is_slow = self.all[key.0 as usize].queued_bytes() > self.limits.max_queue;
            if is_slow {
                self.deadlines
                    .entry((key, Expiry::TooSlow))
                    .or_insert(now + self.limits.max_queue_time);
            } else {
                self.deadlines.remove(&(key, Expiry::TooSlow));
                self.has_recovered = true;
            }
            is_slow
        });
    }
}

impl Index<SessionKey> for Sessions {
    type Output = Session;

    #[inline]
    fn index(&self, key: SessionKey) -> &Session {
        &self.all[key.0 as usize]
    }
}

impl IndexMut<SessionKey> for Sessions {
    #[inline]
    fn index_mut(&mut self, key: SessionKey) -> &mut Session {
        &mut self.all[key.0 as usize]
    }
}
