//! Which TCP stream belongs to which session, and the layers on those that are not plain.

use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use reactor::{Reactor, StreamId};
use rustc_hash::FxHashMap;

use super::layers::Layers;
use super::websocket::Ending;
use crate::outside::session::Streams;

/// The most that waits in the reactor for one stream. The rest waits in the session, where
/// best-effort values can still be replaced.
const QUEUED_BYTES_MAX: usize = 1 << 20;

#[derive(Default)]
pub struct Connections {
    streams: FxHashMap<u64, StreamId>,
    sessions: FxHashMap<StreamId, u64>,
    layered: FxHashMap<StreamId, Layered>,
    /// Streams whose layers have had input, and may have to answer it.
    stirred: Vec<StreamId>,
}

struct Layered {
    layers: Box<Layers>,
    ending: Option<Ending>,
    /// Answers to pings and the like that were queued although the stream had no room.
    excess_bytes: usize,
}

impl Connections {
    /// Takes on a stream that has no session yet.
    pub fn add(&mut self, stream: StreamId, layers: Option<Box<Layers>>) {
        let layered = layers.map(|layers| Layered { layers, ending: None, excess_bytes: 0 });
        self.layered.extend(layered.map(|layered| (stream, layered)));
    }

    /// Resets the stream that the session had before.
    pub fn attach(&mut self, reactor: &mut Reactor, session: u64, stream: StreamId) {
        self.sessions.insert(stream, session);
        if let Some(old) = self.streams.insert(session, stream) {
            self.sessions.remove(&old);
            self.layered.remove(&old);
            reactor.abort(old);
        }
    }

    /// Gives the content of a stream's next bytes to `deliver`, with its session. Call
    /// [`poll_ended`](Self::poll_ended) in the same turn.
    #[inline]
    pub fn handle_bytes(
        &mut self,
        stream: StreamId,
        bytes: &[u8],
        mut deliver: impl FnMut(u64, &[u8]),
    ) {
        let Some(&session) = self.sessions.get(&stream) else { return };
        let Some(layered) = self.layered.get_mut(&stream) else { return deliver(session, bytes) };
        if layered.ending.is_none() {
            layered.ending = layered.layers.handle_bytes(bytes, |it| deliver(session, it)).err();
            self.stirred.push(stream);
        }
    }

    /// Sends what the layers answer by themselves. Returns the next session whose connection they
    /// have ended, which may resume like any other.
    pub fn poll_ended(&mut self, reactor: &mut Reactor) -> Option<u64> {
        loop {
            let stream = self.stirred.pop()?;
            let Some(layered) = self.layered.get_mut(&stream) else { continue };
            let answers = layered.layers.poll_transmit();
            if !answers.is_empty() {
                match reactor.queued_bytes(stream) < QUEUED_BYTES_MAX {
                    true => layered.excess_bytes = 0,
                    false => layered.excess_bytes += answers.len(),
                }
                reactor.send(stream, answers);
            }
            let reason = match &layered.ending {
                None if layered.excess_bytes <= QUEUED_BYTES_MAX => continue,
                None => Some("it sends pings and does not read the answers"),
                Some(Ending::Fault(reason)) => Some(reason.as_str()),
                Some(Ending::Closed) => None,
            };
            if let Some(reason) = reason {
                tracing::warn!(reason, "dropped a federate's connection");
            }
            if let Some(session) = self.close(reactor, stream) {
                return Some(session);
            }
        }
    }

    #[inline]
    pub fn send(&mut self, reactor: &mut Reactor, stream: StreamId, mut frames: Bytes) {
        if let Some(Layered { layers, .. }) = self.layered.get_mut(&stream) {
            layers.send(&frames);
            frames = layers.poll_transmit();
        }
        reactor.send(stream, frames);
    }

    /// Closes a stream once all is written, and returns its session.
    pub fn close(&mut self, reactor: &mut Reactor, stream: StreamId) -> Option<u64> {
        if let Some(Layered { layers, .. }) = self.layered.get_mut(&stream) {
            layers.close();
            reactor.send(stream, layers.poll_transmit());
        }
        reactor.close(stream);
        self.forget(stream)
    }

    /// Forgets a stream that has closed, and returns its session.
    pub fn forget(&mut self, stream: StreamId) -> Option<u64> {
        self.layered.remove(&stream);
        let session = self.sessions.remove(&stream)?;
        self.streams.remove(&session);
        Some(session)
    }
}

/// The connections, for a shard to write to.
pub struct Writer<'a> {
    pub connections: &'a mut Connections,
    pub reactor: &'a mut Reactor,
    pub session_count: &'a AtomicUsize,
}

impl Streams for Writer<'_> {
    fn has_room(&mut self, session: u64) -> bool {
        let stream = self.connections.streams.get(&session);
        stream.is_some_and(|&stream| self.reactor.queued_bytes(stream) < QUEUED_BYTES_MAX)
    }

    fn send(&mut self, session: u64, frames: Bytes) {
        if let Some(&stream) = self.connections.streams.get(&session) {
            self.connections.send(self.reactor, stream, frames);
        }
    }

    fn acknowledge(&mut self, session: u64) {
        if let Some(&stream) = self.connections.streams.get(&session) {
            self.reactor.acknowledge(stream);
        }
    }

    fn set_paused(&mut self, session: u64, is_paused: bool) {
        match self.connections.streams.get(&session) {
            Some(&stream) if is_paused => self.reactor.pause(stream),
            Some(&stream) => self.reactor.resume(stream),
            None => {}
        }
    }

    fn close(&mut self, session: u64) {
        self.session_count.fetch_sub(1, Ordering::Relaxed);
        if let Some(&stream) = self.connections.streams.get(&session) {
            self.connections.close(self.reactor, stream);
        }
    }
}
