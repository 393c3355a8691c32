//! Carries a session over TCP: reads, writes, heartbeats, and a new connection when one is lost.
//!
//! The socket never blocks, and every whole frame that is read is handled at once, so the session's
//! own count says exactly where to resume.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, ToSocketAddrs};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use fedpro::{ClientSession, Deframer, ProtocolError, Received};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use crate::{Error, Options};

const READ_BYTES: usize = 128 << 10;
const FIRST_DIAL_TIMEOUT: Duration = Duration::from_secs(10);
const REDIAL_TIMEOUT: Duration = Duration::from_secs(2);
/// Also the longest sleep, so that no timer here needs a wake-up of its own.
const REDIAL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug)]
enum Phase {
    Starting,
    Attached,
    Resuming { since: Instant, dialled: Option<Instant>, cause: String },
    Terminating,
}

#[derive(Debug)]
pub(crate) struct Transport {
    pub(crate) session: ClientSession,
    options: Options,
    address: SocketAddr,
    phase: Phase,
    poll: Poll,
    events: Events,
    socket: Option<TcpStream>,
    deframer: Deframer,
    read_buffer: Vec<u8>,
    unwritten: Bytes,
    heard: Instant,
    heartbeat_sent: Instant,
}

fn dial(poll: &Poll, address: SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
    let socket = std::net::TcpStream::connect_timeout(&address, timeout)?;
    socket.set_nodelay(true)?;
    socket.set_nonblocking(true)?;
    let mut socket = TcpStream::from_std(socket);
    poll.registry().register(&mut socket, Token(0), Interest::READABLE | Interest::WRITABLE)?;
    Ok(socket)
}

impl Transport {
    pub(crate) fn open(addresses: impl ToSocketAddrs, options: Options) -> Result<Self, Error> {
        let unreachable = |error: io::Error| Error::Unreachable(error.to_string());
        let poll = Poll::new().map_err(unreachable)?;
        let mut failure = "the name has no address".to_owned();
        for address in addresses.to_socket_addrs().map_err(unreachable)? {
            let socket = match dial(&poll, address, FIRST_DIAL_TIMEOUT) {
                Ok(socket) => socket,
                Err(error) => {
                    failure = format!("{address}: {error}");
                    continue;
                }
            };
            return Ok(Self {
                session: ClientSession::new(options.frame_bytes_max.saturating_mul(2)),
                deframer: Deframer::new(options.frame_bytes_max),
                options,
                address,
                phase: Phase::Starting,
                poll,
                events: Events::with_capacity(2),
                socket: Some(socket),
                read_buffer: vec![0; READ_BYTES],
                unwritten: Bytes::new(),
                heard: Instant::now(),
                heartbeat_sent: Instant::now(),
            });
        }
        Err(Error::Unreachable(failure))
    }

    pub(crate) fn is_attached(&self) -> bool {
        matches!(self.phase, Phase::Attached)
    }

    #[inline]
    pub(crate) fn unsent_bytes(&self) -> usize {
        self.session.backlog_bytes() + self.unwritten.len()
    }

    /// Writes what it can and, if `reading`, reads once. True if more may be there to read.
    pub(crate) fn exchange(
        &mut self,
        reading: bool,
        handle: impl FnMut(Received<'_>) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let now = Instant::now();
        if self.socket.is_none() {
            self.redial(now)?;
        }
        let heartbeat_due = now - self.heartbeat_sent >= self.options.heartbeat_interval;
        if heartbeat_due && self.is_attached() && self.unsent_bytes() == 0 {
            self.session.heartbeat();
            self.heartbeat_sent = now;
        }
        let written = self.write();
        // What the RTI wrote before it closed is read first: it may say why.
        let read = if reading || !self.is_attached() {
            self.read(now)
        } else {
            self.heard = now;
            Ok(0)
        };
        match (read, written) {
            (Ok(length @ 1..), _) => self.handle_bytes(length, handle)?,
            (Err(error), _) | (_, Err(error)) => self.handle_loss(error.to_string(), now)?,
            (Ok(0), Ok(())) => return Ok(false),
        }
        Ok(true)
    }

    fn write(&mut self) -> io::Result<()> {
        let Some(socket) = &mut self.socket else { return Ok(()) };
        loop {
            if self.unwritten.is_empty() {
                self.unwritten = self.session.poll_transmit().unwrap_or_default();
            }
            if self.unwritten.is_empty() {
                return Ok(());
            }
            match socket.write(&self.unwritten) {
                Ok(length) => self.unwritten.advance(length),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn read(&mut self, now: Instant) -> io::Result<usize> {
        let Some(socket) = &mut self.socket else { return Ok(0) };
        match socket.read(&mut self.read_buffer) {
            Ok(0) => Err(io::Error::other("the RTI closed the connection")),
            Ok(length) => {
                self.heard = now;
                Ok(length)
            }
            Err(error)
                if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Err(error)
            }
            Err(_) if now - self.heard > self.options.silence_timeout => {
                Err(io::Error::other(format!("silence for {:?}", self.options.silence_timeout)))
            }
            Err(_) => Ok(0),
        }
    }

    fn handle_bytes(
        &mut self,
        length: usize,
        mut handle: impl FnMut(Received<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut frames = self.deframer.feed(&self.read_buffer[..length]);
        loop {
            let mut failure = None;
            frames.take_while(
                #[inline(always)]
                |frame| {
                    let received = self.session.handle_frame(frame).ok()?;
                    handle(received).map_err(|error| failure = Some(error)).ok()
                },
            );
            failure.map_or(Ok(()), Err)?;
            let received = match frames.next() {
                Ok(None) => return Ok(()),
                Ok(Some(frame)) => self.session.handle_frame(frame),
                Err(error) => Err(error),
            };
            match received.map_err(|error| self.phase.explain(self.address, error))? {
                Received::Attached => self.phase = Phase::Attached,
                other => handle(other)?,
            }
        }
    }

    fn handle_loss(&mut self, cause: String, now: Instant) -> Result<(), Error> {
        self.close();
        match self.phase {
            Phase::Starting => {
                return Err(Error::Unreachable(format!("{}: {cause}", self.address)));
            }
            Phase::Terminating => return Err(Error::ConnectionLost(cause)),
            Phase::Attached => self.phase = Phase::Resuming { since: now, dialled: None, cause },
            Phase::Resuming { .. } => {}
        }
        Ok(())
    }

    fn redial(&mut self, now: Instant) -> Result<(), Error> {
        let Phase::Resuming { since, dialled, cause } = &mut self.phase else { return Ok(()) };
        let limit = self.options.resume_timeout;
        if now - *since >= limit {
            return Err(Error::ConnectionLost(format!("{cause}, and no resume within {limit:?}")));
        }
        if dialled.is_none_or(|dialled| now - dialled >= REDIAL_INTERVAL) {
            *dialled = Some(now);
            self.socket = dial(&self.poll, self.address, REDIAL_TIMEOUT).ok();
            self.deframer = Deframer::new(self.options.frame_bytes_max);
            self.heard = Instant::now();
            self.session.resume();
        }
        Ok(())
    }

    /// Sleeps until the socket may be ready, for at most `timeout`.
    pub(crate) fn sleep(&mut self, timeout: Duration) {
        // An interrupted sleep is only a short one.
        let _ = self.poll.poll(&mut self.events, Some(timeout.min(REDIAL_INTERVAL)));
    }

    /// Asks to end the session, after which a lost connection is not resumed.
    pub(crate) fn terminate(&mut self) {
        self.session.terminate();
        self.phase = Phase::Terminating;
    }

    /// Breaks the connection as a network would. The next exchange notices.
    pub(crate) fn cut(&mut self) {
        if let Some(socket) = &self.socket {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    pub(crate) fn close(&mut self) {
        self.socket = None;
        self.unwritten.clear();
    }
}

impl Phase {
    fn explain(&self, address: SocketAddr, error: ProtocolError) -> Error {
        match self {
            Phase::Starting => Error::Unreachable(format!("{address}: {error}")),
            Phase::Resuming { cause, .. } => Error::ConnectionLost(format!("{cause}; {error}")),
            Phase::Attached | Phase::Terminating => Error::protocol(error),
        }
    }
}
