//! Matches responses to calls, collects callbacks, and waits.
//!
//! Every wait both reads and writes, so an RTI that stops reading until its callbacks are taken
//! cannot deadlock it. Every exception ends up with a caller: the one that waits for it, or else
//! the next one.

use std::collections::VecDeque;
use std::net::ToSocketAddrs;
use std::time::{Duration, Instant};

use fedpro::{CallKind, Exception, HEADER_BYTES, Received, Reply};

use crate::inbox::Inbox;
use crate::transport::Transport;
use crate::{Error, Options};

/// Queued calls are written once they reach this size, without waiting for a flush.
const BATCH_BYTES: usize = 64 << 10;
/// With this much waiting, more is read only to reach a response. The RTI then sees the lag.
const READ_AHEAD_BYTES: usize = 1 << 20;

pub(crate) type Outcome = Result<Reply, Exception>;

#[derive(Debug)]
struct Pending {
    number: u32,
    call: CallKind,
    /// Where in `awaited` its outcome goes, if someone waits for it.
    slot: Option<u32>,
}

/// The calls that have been sent, until their outcomes are handed over.
#[derive(Debug, Default)]
struct Calls {
    pending: VecDeque<Pending>,
    awaited: Vec<(CallKind, Outcome)>,
    /// How many of `awaited` are still placeholders.
    awaited_open: usize,
    /// No call is sent while one of these waits, which bounds them.
    failures: VecDeque<Error>,
}

impl Calls {
    /// Ends the oldest call, if this answers it, it went well, and no one waits for it.
    #[inline(always)]
    fn skip_response(&mut self, number: u32, envelope: &[u8]) -> bool {
        let is_over = self.pending.front().is_some_and(|it| {
            it.number == number && it.slot.is_none() && it.call.is_bare_success(envelope)
        });
        is_over && self.pending.pop_front().is_some()
    }

    fn handle_response(&mut self, number: u32, envelope: &[u8]) -> Result<(), Error> {
        let position = self.pending.iter().position(|pending| pending.number == number);
        let Some(Pending { call, slot, .. }) = position.and_then(|at| self.pending.remove(at))
        else {
            return Err(Error::protocol(format!("it answered call {number}, which is not open")));
        };
        match (slot, call.decode_response(envelope).map_err(Error::protocol)?) {
            (Some(slot), outcome) => {
                self.awaited[slot as usize].1 = outcome;
                self.awaited_open -= 1;
            }
            (None, Err(exception)) => self.failures.push_back(Error::Pipelined { call, exception }),
            (None, Ok(_)) => {}
        }
        Ok(())
    }

    /// Treats the awaited calls as pipelined from now on.
    fn stop_waiting(&mut self) {
        self.pending.iter_mut().for_each(|pending| pending.slot = None);
        self.awaited_open = 0;
        for (call, outcome) in self.awaited.drain(..) {
            self.failures
                .extend(outcome.err().map(|exception| Error::Pipelined { call, exception }));
        }
    }
}

#[derive(Debug)]
pub(crate) struct Connection {
    options: Options,
    transport: Transport,
    calls: Calls,
    inbox: Inbox,
    envelope: Vec<u8>,
    ended: Option<Error>,
}

impl Connection {
    pub(crate) fn open(address: impl ToSocketAddrs, options: Options) -> Result<Self, Error> {
        let mut connection = Self {
            transport: Transport::open(address, options.clone())?,
            options,
            calls: Calls::default(),
            inbox: Inbox::default(),
            envelope: Vec::new(),
            ended: None,
        };
        connection.wait(|this| this.transport.is_attached())?;
        Ok(connection)
    }

    fn exchange(&mut self, read_ahead_bytes: usize) -> Result<bool, Error> {
        self.ended.clone().map_or(Ok(()), Err)?;
        let reading =
            self.inbox.len_bytes() < read_ahead_bytes.min(self.options.callback_bytes_max);
        let exchanged = self.transport.exchange(
            reading,
            #[inline(always)]
            |received| match received {
                Received::Response { number, envelope }
                    if self.calls.skip_response(number, envelope) =>
                {
                    Ok(())
                }
                Received::Response { number, envelope } => {
                    self.calls.handle_response(number, envelope)
                }
                Received::Callback { number, envelope } => {
                    self.inbox.push(number, envelope);
                    Ok(())
                }
                Received::Terminated => Err(Error::ConnectionLost("the session has ended".into())),
                Received::Attached | Received::Heartbeat => Ok(()),
            },
        );
        exchanged.inspect_err(|error| self.end(error.clone()))
    }

    pub(crate) fn end(&mut self, reason: Error) {
        self.transport.close();
        self.ended.get_or_insert(reason);
    }

    /// Exchanges at least once, and then until `done`. False if `timeout` came first.
    fn run(&mut self, timeout: Duration, done: impl Fn(&Self) -> bool) -> Result<bool, Error> {
        let start = Instant::now();
        loop {
            let busy = self.exchange(usize::MAX);
            if done(self) {
                return Ok(true);
            }
            let (busy, left) = (busy?, timeout.saturating_sub(start.elapsed()));
            if self.inbox.len_bytes() >= self.options.callback_bytes_max {
                return Err(Error::CallbacksPiledUp(self.options.callback_bytes_max));
            } else if left.is_zero() {
                return Ok(false);
            } else if !busy {
                self.transport.sleep(left);
            }
        }
    }

    fn wait(&mut self, done: impl Fn(&Self) -> bool) -> Result<(), Error> {
        let timeout = self.options.call_timeout;
        self.run(timeout, done)?.then_some(()).ok_or(Error::TimedOut(timeout))
    }

    /// Does what can be done without waiting, for an application that is busy elsewhere.
    pub(crate) fn stand_in(&mut self) {
        // A failure stays in `ended` for the application to find.
        let _ = (0..8).all(|_| self.exchange(READ_AHEAD_BYTES) == Ok(true));
    }

    /// Hands over the oldest failure of a pipelined call.
    #[inline(always)]
    pub(crate) fn report(&mut self) -> Result<(), Error> {
        self.calls.failures.pop_front().map_or(Ok(()), Err)
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.transport.unsent_bytes() < BATCH_BYTES
            && self.calls.pending.len() < self.options.calls_in_flight_max.max(1)
            && self.ended.is_none()
    }

    /// Queues a call. After an error it has not been queued.
    #[inline(always)]
    pub(crate) fn queue(
        &mut self,
        call: CallKind,
        awaited: bool,
        encode: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), Error> {
        if !self.has_room() {
            self.wait(Self::has_room)?;
        }
        self.envelope.clear();
        self.envelope.shrink_to(BATCH_BYTES);
        encode(&mut self.envelope);
        let size = HEADER_BYTES + self.envelope.len();
        let limit = self.options.frame_bytes_max.min(i32::MAX as usize);
        if size > limit {
            return Err(Error::TooLarge { size, limit });
        }
        let number = self.transport.session.call(&self.envelope);
        let slot = awaited.then_some(self.calls.awaited.len() as u32);
        if awaited {
            self.calls.awaited.push((call, Ok(Reply::Done)));
            self.calls.awaited_open += 1;
        }
        self.calls.pending.push_back(Pending { number, call, slot });
        Ok(())
    }

    /// Runs `queue_calls`, and gives the outcomes of the calls that it queued as awaited.
    pub(crate) fn await_calls(
        &mut self,
        queue_calls: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<Vec<Outcome>, Error> {
        self.report()?;
        queue_calls(self)
            .and_then(|()| self.wait(|this| this.calls.awaited_open == 0))
            .inspect_err(|_| self.calls.stop_waiting())?;
        Ok(self.calls.awaited.drain(..).map(|(_, outcome)| outcome).collect())
    }

    pub(crate) fn settle(&mut self) -> Result<(), Error> {
        self.report()?;
        self.wait(|this| this.calls.pending.is_empty())?;
        self.report()
    }

    pub(crate) fn flush(&mut self) -> Result<(), Error> {
        self.report()?;
        self.wait(|this| this.transport.unsent_bytes() == 0 && this.transport.is_attached())?;
        self.ended.clone().map_or(Ok(()), Err)
    }

    /// Waits for callbacks and moves them to `taken`. False if none came in time.
    pub(crate) fn collect(&mut self, timeout: Duration, taken: &mut Inbox) -> Result<bool, Error> {
        if taken.len_bytes() >= self.options.callback_bytes_max.max(1) {
            return Err(Error::CallbacksPiledUp(self.options.callback_bytes_max));
        }
        let arrived =
            self.run(timeout, |this| !this.inbox.is_empty() || !this.calls.failures.is_empty())?;
        self.report()?;
        taken.append(&mut self.inbox);
        Ok(arrived)
    }

    #[inline(always)]
    pub(crate) fn callback_done(&mut self, number: u32) {
        self.transport.session.callback_done(number);
    }

    pub(crate) fn cut(&mut self) {
        self.transport.cut();
    }

    /// Sends what is queued and ends the session, giving the RTI `timeout` to confirm.
    pub(crate) fn terminate(&mut self, timeout: Duration) {
        if self.ended.is_none() && self.transport.is_attached() {
            self.transport.terminate();
            let start = Instant::now();
            // The confirmation ends the connection, and so the loop.
            while let (Ok(busy), true) = (self.exchange(usize::MAX), start.elapsed() < timeout) {
                self.inbox = Inbox::default();
                if !busy {
                    self.transport.sleep(timeout);
                }
            }
        }
        self.end(Error::ConnectionLost("the session has ended".into()));
    }
}
