//! The client's side of a session.
//!
//! Frames are numbered from 0, and only HLA frames are acknowledged. While a resume is unanswered
//! nothing else is sent, so no frame goes out twice on one connection.

use bytes::Bytes;

use crate::frame::{Frame, FrameType, ProtocolError, VERSION};
use crate::outbox::Outbox;
use crate::server::{
    NO_LONGER_BUFFERED, OK, OUT_OF_RESOURCES, UNKNOWN_SESSION, UNSUPPORTED_VERSION,
};

/// What a server's frame means to the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants say what the fields are")]
pub enum Received<'a> {
    /// The session has been started or resumed.
    Attached,
    /// The response to call `number`, for [`decode_response`](crate::CallKind::decode_response).
    Response { number: u32, envelope: &'a [u8] },
    /// A callback, to be answered with [`ClientSession::callback_done`].
    Callback { number: u32, envelope: &'a [u8] },
    /// The answer to a heartbeat.
    Heartbeat,
    /// The session has ended as asked.
    Terminated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Starting,
    Attached,
    Resuming,
}

/// A federate's session, which outlives its connections.
///
/// Write out what [`poll_transmit`](Self::poll_transmit) yields, and make no call before the first
/// [`Received::Attached`]. On each later connection, begin with [`resume`](Self::resume).
#[derive(Debug)]
pub struct ClientSession {
    state: State,
    outbox: Outbox,
    resume: Option<Bytes>,
}

impl ClientSession {
    /// A session whose first frame is queued. Up to `retain_bytes_max` of sent frames are kept
    /// until they are acknowledged.
    pub fn new(retain_bytes_max: usize) -> Self {
        let mut outbox = Outbox::new(0, 0, retain_bytes_max);
        outbox.write(FrameType::NewSession, &VERSION.to_be_bytes(), &[]);
        Self { state: State::Starting, outbox, resume: None }
    }

    /// Takes in one frame from the server.
    #[inline(always)]
    pub fn handle_frame<'a>(&mut self, frame: Frame<'a>) -> Result<Received<'a>, ProtocolError> {
        let header = frame.header;
        if self.state != State::Starting && header.session_id != self.outbox.session_id {
            return Err(ProtocolError::WrongSession);
        }
        let received = match (self.state, header.frame_type) {
            (State::Attached, FrameType::Callback) => {
                self.outbox.receive(frame)?;
                return Ok(Received::Callback { number: header.sequence, envelope: frame.payload });
            }
            (State::Attached, FrameType::CallResponse) => {
                let (number, rest) = frame.split_word()?;
                self.outbox.receive(frame)?;
                return Ok(Received::Response { number, envelope: rest.payload });
            }
            (State::Attached, FrameType::HeartbeatResponse) => Received::Heartbeat,
            (State::Attached, FrameType::Terminated) => Received::Terminated,
            (State::Starting, FrameType::NewSessionStatus) => {
                match frame.split_word()?.0 {
                    OK => self.outbox.session_id = header.session_id,
                    UNSUPPORTED_VERSION => return Err(ProtocolError::UnsupportedVersion(VERSION)),
                    OUT_OF_RESOURCES => return Err(ProtocolError::OutOfResources),
                    status => return Err(ProtocolError::Refused(status)),
                }
                self.state = State::Attached;
                Received::Attached
            }
            (State::Resuming, FrameType::ResumeStatus) => {
                match frame.split_word()? {
                    (OK, rest) => self.outbox.rewind(rest.split_word()?.0)?,
                    (UNKNOWN_SESSION, _) => return Err(ProtocolError::UnknownSession),
                    (NO_LONGER_BUFFERED, _) => return Err(ProtocolError::NoLongerBuffered),
                    (status, _) => return Err(ProtocolError::Refused(status)),
                }
                self.state = State::Attached;
                Received::Attached
            }
            (_, frame_type) => return Err(ProtocolError::Unexpected(frame_type)),
        };
        self.outbox.acknowledge(header.last_received);
        Ok(received)
    }

    /// Queues a call, given as its envelope, and gives the number that its response will bear.
    #[inline(always)]
    pub fn call(&mut self, envelope: &[u8]) -> u32 {
        self.outbox.write(FrameType::Call, &[], envelope)
    }

    /// Tells the server that callback `number` has been taken.
    #[inline(always)]
    pub fn callback_done(&mut self, number: u32) {
        let ([a, b, c, d], [success, empty]) = (number.to_be_bytes(), [0x0a, 0]);
        self.outbox.write(FrameType::CallbackResponse, &[a, b, c, d, success, empty], &[]);
    }

    /// Queues a heartbeat.
    pub fn heartbeat(&mut self) {
        self.outbox.write(FrameType::Heartbeat, &[], &[]);
    }

    /// Asks to end the session.
    pub fn terminate(&mut self) {
        self.outbox.write(FrameType::Terminate, &[], &[]);
    }

    /// Asks to carry on over a new connection.
    pub fn resume(&mut self) {
        let words = [self.outbox.last_received, self.outbox.oldest_number()];
        self.resume = Some(self.outbox.unnumbered(FrameType::Resume, words));
        self.state = State::Resuming;
    }

    /// The next whole frames to write.
    pub fn poll_transmit(&mut self) -> Option<Bytes> {
        if self.state == State::Resuming { self.resume.take() } else { self.outbox.poll() }
    }

    /// Bytes queued and not yet polled. The caller bounds these.
    #[inline]
    pub fn backlog_bytes(&self) -> usize {
        self.outbox.backlog_bytes()
    }
}
