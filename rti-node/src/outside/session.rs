//! One session: what is queued for it, and what its connection is given.
//!
//! A call's response is written before the callbacks that it causes: while a call is open, its
//! session's callbacks are held.

use std::time::{Duration, Instant};

use bytes::Bytes;
use fedpro::{CallKind, Deframer, Reflect, Reply, ServerSession};
use handles::{FederateHandle, FederationId};

use super::mail::Mail;
use super::newest::Newest;
use super::tally::Tally;
use crate::fault::Outcome;
use crate::limits::Limits;

/// Behind this many queued bytes, best-effort values start to replace each other.
pub(super) const BEHIND_BYTES: usize = 1 << 20;
/// That costs more than queueing them, so a federate is first given this much time and room.
const HICCUP: Duration = Duration::from_millis(250);
const HICCUP_BYTES: usize = 12 << 20;
/// A session whose calls must wait is still read up to this, so that a close is seen.
const UNREAD_BYTES_MAX: usize = 1 << 20;

/// The connections of a shard's sessions, by session id.
pub trait Streams {
    /// Whether the session has a connection that can take more now.
    fn has_room(&mut self, session: u64) -> bool;
    fn send(&mut self, session: u64, frames: Bytes);
    /// Input has come that gets no answer now. A client that leaves Nagle's algorithm on sends
    /// nothing more until TCP has acknowledged it, which by itself takes 40 ms.
    fn acknowledge(&mut self, session: u64);
    fn set_paused(&mut self, session: u64, is_paused: bool);
    /// The session is over. Its connection, if it has one, closes once all is written.
    fn close(&mut self, session: u64);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Opened,
    Connected,
    Joined(FederationId, FederateHandle),
}

pub struct Session {
    pub protocol: ServerSession,
    /// Away while its frames are being read.
    pub deframer: Option<Deframer>,
    pub standing: Standing,
    /// Whether its client speaks the HLA Evolved API, which spells some exceptions otherwise.
    pub is_evolved: bool,
    /// The number and kind of the call that has had no response yet.
    pub(super) open_call: Option<(u32, CallKind)>,
    held: Vec<Vec<u8>>,
    held_bytes: usize,
    pub(super) newest: Newest,
    /// Since when it has had [`BEHIND_BYTES`] queued, and whether that is longer than a hiccup.
    behind: Option<(Instant, bool)>,
    pub mail: Mail,
    pub tally: Tally,
    /// The address of its client.
    pub host: String,
    /// Why it was closed, while its federate is yet to be resigned.
    pub closed_because: Option<String>,
    /// Whether the call being served was ordered by another federate.
    pub is_acted_for: bool,
    /// Whether a switch of its federate has calls or exceptions reported.
    pub is_reported: bool,
    /// Whether bytes have been read in this turn.
    pub has_new_input: bool,
    pub(super) is_listed: bool,
    is_paused: bool,
}

impl Session {
    pub(super) fn new(id: u64, host: String, limits: &Limits) -> Self {
        Self {
            protocol: ServerSession::new(id, limits.resume_buffer),
            deframer: Some(Deframer::new(limits.max_frame)),
            standing: Standing::Opened,
            is_evolved: false,
            open_call: None,
            held: Vec::new(),
            held_bytes: 0,
            newest: Newest::default(),
            behind: None,
            mail: Mail::default(),
            tally: Tally::default(),
            host,
            closed_because: None,
            is_acted_for: false,
            is_reported: false,
            has_new_input: false,
            is_listed: false,
            is_paused: false,
        }
    }

    #[inline]
    pub fn queued_bytes(&self) -> usize {
        self.protocol.backlog_bytes() + self.held_bytes + self.mail.bytes()
    }

    #[inline]
    pub fn has_open_call(&self) -> bool {
        self.open_call.is_some()
    }

    /// Whether best-effort values are still queued like any others.
    #[inline(always)]
    pub(super) fn keeps_up(&self, queue_bytes_max: usize) -> bool {
        let room = if matches!(self.behind, Some((_, true))) { BEHIND_BYTES } else { HICCUP_BYTES };
        self.newest.is_empty() && self.queued_bytes() < room.min(queue_bytes_max / 2)
    }

    #[inline(always)]
    pub(super) fn write(&mut self, envelope: &[u8]) {
        match self.open_call {
            Some(_) => self.hold(envelope),
            None => self.protocol.callback(envelope),
        }
    }

    #[inline(never)]
    fn hold(&mut self, envelope: &[u8]) {
        self.held_bytes += envelope.len();
        self.held.push(envelope.into());
    }

    /// Answers the open call, and lets the callbacks that waited for it go. False if none is open.
    #[inline(always)]
    pub(super) fn respond(&mut self, mut outcome: Outcome<Reply>) -> bool {
        let Some((number, kind)) = self.open_call.take() else { return false };
        if let (Err(exception), true) = (&mut outcome, self.is_evolved) {
            exception.kind = exception.kind.for_evolved();
        }
        self.protocol.respond(number, kind, &outcome);
        if self.held_bytes > 0 {
            self.release_held();
        }
        true
    }

    fn release_held(&mut self) {
        self.held_bytes = 0;
        std::mem::take(&mut self.held).iter().for_each(|it| self.protocol.callback(it));
    }

    /// Its connection is gone. Unread frames go too: the client sends them again if it resumes.
    pub(super) fn detach(&mut self, limits: &Limits) {
        self.protocol.detach();
        (self.deframer, self.is_paused) = (Some(Deframer::new(limits.max_frame)), false);
    }

    pub(super) fn note_lag(&mut self, now: Instant) {
        let since = self.behind.map_or(now, |(since, _)| since);
        self.behind = (self.queued_bytes() >= BEHIND_BYTES).then(|| (since, now - since > HICCUP));
    }

    /// Returns whether more waits for room on the connection.
    pub(super) fn transmit(&mut self, streams: &mut impl Streams, is_waiting: bool) -> bool {
        let id = self.protocol.id();
        let unread = self.deframer.as_ref().map_or(0, Deframer::buffered);
        let must_pause = is_waiting && unread > UNREAD_BYTES_MAX;
        if std::mem::replace(&mut self.is_paused, must_pause) != must_pause {
            streams.set_paused(id, must_pause);
        }
        if std::mem::take(&mut self.has_new_input) && self.protocol.backlog_bytes() == 0 {
            streams.acknowledge(id);
        }
        while streams.has_room(id) {
            while !self.newest.is_empty()
                && self.open_call.is_none()
                && !self.mail.holds(true)
                && self.protocol.backlog_bytes() < BEHIND_BYTES / 8
            {
                self.newest.release_oldest(|reflect| self.protocol.callback(&encoded(&reflect)));
            }
            match self.protocol.poll_transmit() {
                Some(frames) => streams.send(id, frames),
                None => return false,
            }
        }
        !self.protocol.is_detached()
    }
}

pub(super) fn encoded(reflect: &Reflect) -> Vec<u8> {
    let mut envelope = Vec::new();
    reflect.encode(&mut envelope);
    envelope
}
