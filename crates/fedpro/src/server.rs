//! The server's side of a session.
//!
//! Frames are numbered 1, 2, 3 in write order, control frames included. The server never sends a
//! heartbeat, never waits for a callback's response, and accepts gaps in a client's numbers.

use bytes::Bytes;

use crate::call::{CallKind, Reply, encode_internal_error};
use crate::exception::Exception;
use crate::frame::{Frame, FrameType, NONE, ProtocolError, VERSION};
use crate::outbox::Outbox;
use crate::wire::long_key;

pub(crate) const OK: u32 = 0;
pub(crate) const UNSUPPORTED_VERSION: u32 = 1;
pub(crate) const OUT_OF_RESOURCES: u32 = 2;
pub(crate) const UNKNOWN_SESSION: u32 = 1;
pub(crate) const NO_LONGER_BUFFERED: u32 = 2;
/// A client that pipelines its calls may by chance seem to wait for fewer than this in a row.
const PATIENT_CALLS_MIN: u8 = 128;

/// What a client's frame asks of the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Incoming<'a> {
    /// A call, which must get one response.
    Call {
        /// The number to respond to.
        number: u32,
        /// The envelope, for [`Request::parse`](crate::Request::parse).
        payload: &'a [u8],
    },
    /// The client is leaving: answer with [`ServerSession::terminated`], then close.
    Terminate,
    /// The session has dealt with it.
    Nothing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    New,
    Attached,
    Detached,
    Terminating,
}

/// One federate's session, which outlives its connections.
///
/// Give every frame to [`handle_frame`](Self::handle_frame), and write out all that
/// [`poll_transmit`](Self::poll_transmit) yields. After an error, write out what it still yields
/// (a refusal, perhaps) and close. When a connection is lost, [`detach`](Self::detach) and throw
/// away its unhandled bytes and unwritten frames: both sides send those again on a resume.
#[derive(Debug)]
pub struct ServerSession {
    state: State,
    outbox: Outbox,
    resume_status: Option<Bytes>,
    unanswered_callbacks: u64,
    last_response: u32,
    /// How many calls in a row were made after the response to the one before had arrived.
    patient_calls: u8,
}

impl ServerSession {
    /// A session that awaits its NEW_SESSION frame. `id` alone authorizes a resume, so it must be
    /// unguessable. Up to `retain_bytes_max` of sent frames are kept until they are acknowledged.
    pub fn new(id: u64, retain_bytes_max: usize) -> Self {
        let outbox = Outbox::new(id, 1, retain_bytes_max);
        let (resume_status, unanswered_callbacks, last_response) = Default::default();
        Self {
            state: State::New,
            outbox,
            resume_status,
            unanswered_callbacks,
            last_response,
            patient_calls: PATIENT_CALLS_MIN,
        }
    }

    /// The session's id.
    pub fn id(&self) -> u64 {
        self.outbox.session_id
    }

    /// Takes in one frame from the client.
    #[inline(always)]
    pub fn handle_frame<'a>(&mut self, frame: Frame<'a>) -> Result<Incoming<'a>, ProtocolError> {
        let header = frame.header;
        if header.session_id != self.outbox.session_id && self.state != State::New {
            return Err(ProtocolError::WrongSession);
        }
        match (self.state, header.frame_type) {
            (State::Attached, FrameType::Call) => {
                self.outbox.receive(frame)?;
                let has_waited = self.outbox.has_arrived(self.last_response);
                self.patient_calls =
                    if has_waited { self.patient_calls.saturating_add(1) } else { 0 };
                Ok(Incoming::Call { number: header.sequence, payload: frame.payload })
            }
            (State::Attached | State::Terminating, FrameType::CallbackResponse) => {
                self.outbox.receive(frame)?;
                self.unanswered_callbacks = self.unanswered_callbacks.saturating_sub(1);
                Ok(Incoming::Nothing)
            }
            _ => match self.handle_control(frame)? {
                Incoming::Terminate => Ok(Incoming::Terminate),
                _ => Ok(Incoming::Nothing),
            },
        }
    }

    /// Whether the client has lately waited for each response before it called again.
    #[inline]
    pub fn awaits_responses(&self) -> bool {
        self.patient_calls >= PATIENT_CALLS_MIN
    }

    #[cold]
    fn handle_control(&mut self, frame: Frame<'_>) -> Result<Incoming<'static>, ProtocolError> {
        match (self.state, frame.header.frame_type) {
            (State::New, FrameType::NewSession) => {
                let (version, _) = frame.split_word()?;
                let status = if version == VERSION { OK } else { UNSUPPORTED_VERSION };
                self.outbox.write(FrameType::NewSessionStatus, &status.to_be_bytes(), &[]);
                if status != OK {
                    return Err(ProtocolError::UnsupportedVersion(version));
                }
                self.state = State::Attached;
            }
            (State::Attached | State::Terminating, FrameType::Heartbeat) => {
                let number = frame.number()?.to_be_bytes();
                self.outbox.acknowledge(frame.header.last_received);
                self.outbox.write(FrameType::HeartbeatResponse, &number, &[]);
            }
            (State::Attached, FrameType::Terminate) => {
                self.state = State::Terminating;
                return Ok(Incoming::Terminate);
            }
            (State::Attached | State::Detached, FrameType::Resume) => {
                let rewound = self.outbox.rewind(frame.split_word()?.0);
                let (status, state) = match rewound {
                    Ok(()) => (OK, State::Attached),
                    Err(_) => (NO_LONGER_BUFFERED, State::Detached),
                };
                let words = [status, self.outbox.last_received];
                self.resume_status = Some(self.outbox.unnumbered(FrameType::ResumeStatus, words));
                self.state = state;
                rewound?;
            }
            (_, frame_type) => return Err(ProtocolError::Unexpected(frame_type)),
        }
        Ok(Incoming::Nothing)
    }

    /// Answers call `number`. Do so before writing any callback that the call causes.
    #[inline(always)]
    pub fn respond(&mut self, number: u32, kind: CallKind, outcome: &Result<Reply, Exception>) {
        let field = kind as u32 + 1;
        if matches!(outcome, Ok(Reply::Done)) && field >= 16 {
            let ([a, b, c, d], [low, high]) = (number.to_be_bytes(), long_key(field));
            let payload = [a, b, c, d, low, high, 0];
            self.last_response = self.outbox.write(FrameType::CallResponse, &payload, &[]);
        } else {
            self.respond_in_full(number, kind, outcome);
        }
    }

    fn respond_in_full(&mut self, number: u32, kind: CallKind, outcome: &Result<Reply, Exception>) {
        let mut envelope = Vec::with_capacity(64);
        kind.encode_response(outcome, &mut envelope);
        self.write_response(number, &envelope);
    }

    /// Answers call `number` with `RTIinternalError`, for when it is not known which call it was.
    pub fn respond_unreadable(&mut self, number: u32, details: impl Into<String>) {
        let mut envelope = Vec::new();
        encode_internal_error(details.into(), &mut envelope);
        self.write_response(number, &envelope);
    }

    #[inline(always)]
    fn write_response(&mut self, number: u32, envelope: &[u8]) {
        self.last_response =
            self.outbox.write(FrameType::CallResponse, &number.to_be_bytes(), envelope);
    }

    /// Queues a callback, given as its envelope.
    #[inline(always)]
    pub fn callback(&mut self, envelope: &[u8]) {
        self.unanswered_callbacks += 1;
        self.outbox.write(FrameType::Callback, &[], envelope);
    }

    /// Answers [`Incoming::Terminate`]. Unasked it writes nothing, since that would hang a client.
    pub fn terminated(&mut self) {
        if self.state == State::Terminating {
            self.outbox.write(FrameType::Terminated, &[], &[]);
        }
    }

    /// Notes that the connection is gone. Frames queue until the client resumes.
    pub fn detach(&mut self) {
        self.resume_status = None;
        if self.state != State::New {
            self.state = State::Detached;
        }
    }

    /// Whether it waits for a resume.
    pub fn is_detached(&self) -> bool {
        self.state == State::Detached
    }

    /// The next whole frames to write, about 128 KiB at most unless one frame is larger.
    pub fn poll_transmit(&mut self) -> Option<Bytes> {
        match self.resume_status.take() {
            None if self.state != State::Detached => self.outbox.poll(),
            status => status,
        }
    }

    /// Bytes queued and not yet polled. The caller bounds these.
    #[inline]
    pub fn backlog_bytes(&self) -> usize {
        self.outbox.backlog_bytes()
    }

    /// Callbacks queued or sent to which the client has not responded.
    pub fn unanswered_callbacks(&self) -> u64 {
        self.unanswered_callbacks
    }
}

/// The frame that turns a new session away for lack of resources.
pub fn refuse_new_session() -> Bytes {
    let mut outbox = Outbox::new(0, 1, 0);
    outbox.write(FrameType::NewSessionStatus, &OUT_OF_RESOURCES.to_be_bytes(), &[]);
    outbox.poll().unwrap_or_default()
}

/// The frame that answers a resume of a session that the server does not have.
pub fn refuse_resume(session_id: u64) -> Bytes {
    Outbox::new(session_id, 1, 0).unnumbered(FrameType::ResumeStatus, [UNKNOWN_SESSION, NONE])
}
