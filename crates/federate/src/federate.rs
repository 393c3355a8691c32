//! The federate: calls, pipelined calls and callbacks, and the thread that stands in for it.
//!
//! Callbacks are moved out from under the connection's lock a batch at a time, so that the
//! application can borrow one for as long as it likes while heartbeats go on.

use std::net::ToSocketAddrs;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fedpro::{
    Call, Callback, ConveyedRegion, Delivery, Exception, InteractionClassHandle,
    ObjectInstanceHandle, ParameterHandle, Reply, Request, Values,
};

use crate::connection::Connection;
use crate::inbox::Inbox;
use crate::{AttributeHandle, Error, Options};

const STAND_IN_INTERVAL: Duration = Duration::from_millis(20);
const ANSWERED_AHEAD_MAX: usize = 64;
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(2);

/// A connection to an RTI.
///
/// Methods named after HLA services wait for the RTI's answer. [`update`](Self::update),
/// [`interact`](Self::interact) and [`send`](Self::send) are *pipelined*: they queue the call and
/// return. The queue is written when it fills, when the federate waits or flushes, and otherwise
/// within about 20 ms. If a pipelined call fails, the next method that is called once the answer is
/// in returns [`Error::Pipelined`] and does nothing else. Up to 63 callbacks that had already come
/// may be handed out first.
///
/// Dropping a federate ends its session, and the RTI resigns it by its automatic resign directive.
/// Use [`leave`](Self::leave) or [`close`](Self::close) to hear of any failure.
#[derive(Debug)]
pub struct Federate {
    connection: Arc<Mutex<Connection>>,
    taken: Inbox,
    regions: Vec<ConveyedRegion>,
    values: Vec<u8>,
    /// Dropping this stops the stand-in.
    _alive: mpsc::Sender<()>,
}

#[inline]
fn lock(connection: &Mutex<Connection>) -> MutexGuard<'_, Connection> {
    connection.lock().unwrap_or_else(PoisonError::into_inner)
}

#[inline(always)]
fn pipeline(connection: &Mutex<Connection>, request: &Request<'_>) -> Result<(), Error> {
    let mut connection = lock(connection);
    connection.report()?;
    connection.queue(
        request.kind(),
        false,
        #[inline(always)]
        |out| request.encode(out),
    )
}

impl Federate {
    /// Connects to the RTI at `address`, such as `"127.0.0.1:15164"`.
    pub fn connect(address: impl ToSocketAddrs) -> Result<Self, Error> {
        let mut federate = Self::open(address, Options::default())?;
        federate.call(Call::Connect)?;
        Ok(federate)
    }

    /// Starts a session and makes no call. Follow it with one of the `connect_with_` services.
    pub fn open(address: impl ToSocketAddrs, options: Options) -> Result<Self, Error> {
        let connection = Arc::new(Mutex::new(Connection::open(address, options)?));
        let (_alive, dropped) = mpsc::channel();
        let shared = Arc::clone(&connection);
        let stand_in = move || {
            while dropped.recv_timeout(STAND_IN_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if let Ok(mut connection) = shared.try_lock() {
                    connection.stand_in();
                }
            }
        };
        let spawned = std::thread::Builder::new().name("federate".into()).spawn(stand_in);
        spawned
            .map_err(|error| Error::Unreachable(format!("no thread for heartbeats: {error}")))?;
        let (taken, regions, values) = Default::default();
        Ok(Self { connection, taken, regions, values, _alive })
    }

    /// Makes any call and waits for its reply.
    pub fn call(&mut self, call: Call) -> Result<Reply, Error> {
        let kind = call.kind();
        let outcome = self.call_all([call])?.swap_remove(0);
        outcome.map_err(|exception| Error::Exception { call: kind, exception })
    }

    /// Makes many calls without waiting between them, and gives their outcomes in order.
    pub fn call_all(
        &mut self,
        calls: impl IntoIterator<Item = Call>,
    ) -> Result<Vec<Result<Reply, Exception>>, Error> {
        lock(&self.connection).await_calls(|connection| {
            let queue = |call: Call| connection.queue(call.kind(), true, |out| call.encode(out));
            calls.into_iter().try_for_each(queue)
        })
    }

    /// Pipelines any call. Its result is thrown away; its failure is not.
    pub fn send(&mut self, call: Call) -> Result<(), Error> {
        pipeline(&self.connection, &Request::Other(call))
    }

    /// Pipelines calls that belong together. An earlier failure is reported before `calls` runs,
    /// or not yet, so it never leaves them half made.
    pub(crate) fn send_all(&mut self, calls: impl FnOnce() -> Vec<Call>) -> Result<(), Error> {
        let mut connection = lock(&self.connection);
        connection.report()?;
        let queue = |call: Call| connection.queue(call.kind(), false, |out| call.encode(out));
        calls().into_iter().try_for_each(queue)
    }

    /// Pipelines an update in receive order, with no allocation.
    #[inline(always)]
    pub fn update(
        &mut self,
        object: ObjectInstanceHandle,
        values: impl IntoIterator<Item = (AttributeHandle, impl AsRef<[u8]>)>,
        tag: &[u8],
    ) -> Result<(), Error> {
        let values = Values::build(&mut self.values, values);
        pipeline(&self.connection, &Request::Update { object, values, tag })
    }

    /// Pipelines an interaction in receive order, with no allocation.
    #[inline]
    pub fn interact(
        &mut self,
        class: InteractionClassHandle,
        values: impl IntoIterator<Item = (ParameterHandle, impl AsRef<[u8]>)>,
        tag: &[u8],
    ) -> Result<(), Error> {
        let values = Values::build(&mut self.values, values);
        pipeline(&self.connection, &Request::Interaction { class, values, tag })
    }

    /// Writes the pipelined calls to the socket now.
    pub fn flush(&mut self) -> Result<(), Error> {
        lock(&self.connection).flush()
    }

    /// Waits until every pipelined call is answered, and reports the first that failed.
    pub fn settle(&mut self) -> Result<(), Error> {
        lock(&self.connection).settle()
    }

    /// The next callback, or `None` if none comes within `timeout`.
    pub fn next_callback(&mut self, timeout: Duration) -> Result<Option<Callback>, Error> {
        Ok(self.next_delivery(timeout)?.map(Callback::from))
    }

    /// Like [`next_callback`](Self::next_callback), but reflections and interactions are borrowed
    /// and cost no allocation.
    #[inline(always)]
    pub fn next_delivery(&mut self, timeout: Duration) -> Result<Option<Delivery<'_>>, Error> {
        if !self.taken.is_next_answered() {
            self.answer_ahead(timeout)?;
        }
        self.ready_delivery()
    }

    /// The next callback, if it can be had without a look at the connection.
    #[inline(always)]
    pub fn ready_delivery(&mut self) -> Result<Option<Delivery<'_>>, Error> {
        let Some(envelope) = self.taken.pop_answered() else { return Ok(None) };
        Delivery::parse(envelope, &mut self.regions).map(Some).map_err(Error::protocol)
    }

    /// Tells the RTI that the next few callbacks are taken, so that each needs no lock of its own.
    fn answer_ahead(&mut self, timeout: Duration) -> Result<(), Error> {
        let mut connection = lock(&self.connection);
        connection.report()?;
        if self.taken.is_empty() {
            connection.collect(timeout, &mut self.taken)?;
        }
        self.taken.answer(ANSWERED_AHEAD_MAX, |number| connection.callback_done(number));
        Ok(())
    }

    /// Takes the first callback that is `wanted`, and leaves all others waiting in their order.
    pub fn wait_for(
        &mut self,
        timeout: Duration,
        mut wanted: impl FnMut(&Callback) -> bool,
    ) -> Result<Callback, Error> {
        let (start, mut searched_bytes, mut expired) = (Instant::now(), 0, false);
        lock(&self.connection).report()?;
        loop {
            let pick = |envelope: &[u8]| Callback::decode(envelope).ok().filter(&mut wanted);
            let found = self.taken.take_first(searched_bytes, pick);
            let mut connection = lock(&self.connection);
            if let Some((number, callback)) = found {
                number.into_iter().for_each(|number| connection.callback_done(number));
                return Ok(callback);
            } else if expired {
                return Err(Error::TimedOut(timeout));
            }
            searched_bytes = self.taken.len_bytes();
            let left = timeout.saturating_sub(start.elapsed());
            expired = !connection.collect(left, &mut self.taken)? || left.is_zero();
        }
    }

    /// Settles, disconnects and ends the session. The federate must have resigned.
    pub fn close(mut self) -> Result<(), Error> {
        self.settle()?;
        self.call(Call::Disconnect).map(drop)
    }

    /// Breaks the TCP connection, as a network fault would. The session then resumes by itself.
    pub fn cut_connection(&mut self) {
        lock(&self.connection).cut();
    }

    /// Closes the socket without a word and never resumes, as a crash would.
    pub fn abandon(self) {
        lock(&self.connection).end(Error::ConnectionLost("abandoned".into()));
    }
}

impl Drop for Federate {
    fn drop(&mut self) {
        lock(&self.connection).terminate(GOODBYE_TIMEOUT);
    }
}
