//! Frames: their header, and how a byte stream is cut into them.
//!
//! A frame that lies whole in a received slice is never copied. A header is judged as soon as it
//! is complete, before any of its payload is awaited.

/// The size of a frame's header.
pub const HEADER_BYTES: usize = 24;
pub(crate) const VERSION: u32 = 1;
/// The sequence number that means "none".
pub(crate) const NONE: u32 = 0x8000_0000;
/// A drained buffer larger than this is given back.
const IDLE_BYTES_MAX: usize = 256 << 10;

/// A breach of the protocol, or a refusal. Either ends the session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum ProtocolError {
    #[error("a frame claims {0} bytes, fewer than its header takes")]
    FrameTooSmall(u32),
    #[error("a frame of {size} bytes is over the frame size limit of {limit} bytes")]
    FrameTooLarge { size: u32, limit: usize },
    #[error("frame type {0} is not part of the Federate Protocol")]
    UnknownFrameType(u32),
    #[error("a {0:?} frame is not allowed at this point of the session")]
    Unexpected(FrameType),
    #[error("the payload of a {0:?} frame is too short")]
    ShortPayload(FrameType),
    #[error("a {0:?} frame has no valid sequence number")]
    NoSequenceNumber(FrameType),
    #[error("a frame bears the id of another session")]
    WrongSession,
    #[error("protocol version {0} is not supported; only version 1 is")]
    UnsupportedVersion(u32),
    #[error("the session cannot be resumed: the messages missed are no longer buffered")]
    NoLongerBuffered,
    #[error("the session cannot be resumed: the server does not know it")]
    UnknownSession,
    #[error("the server is out of resources")]
    OutOfResources,
    #[error("the server refused the session with status {0}")]
    Refused(u32),
}

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the protocol's own names")]
pub enum FrameType {
    NewSession = 1,
    NewSessionStatus = 2,
    Heartbeat = 3,
    HeartbeatResponse = 4,
    Terminate = 5,
    Terminated = 6,
    Resume = 10,
    ResumeStatus = 11,
    Call = 20,
    CallResponse = 21,
    Callback = 22,
    CallbackResponse = 23,
}

impl FrameType {
    #[inline]
    fn from_number(number: u32) -> Result<Self, ProtocolError> {
        Ok(match number {
            1 => Self::NewSession,
            2 => Self::NewSessionStatus,
            3 => Self::Heartbeat,
            4 => Self::HeartbeatResponse,
            5 => Self::Terminate,
            6 => Self::Terminated,
            10 => Self::Resume,
            11 => Self::ResumeStatus,
            20 => Self::Call,
            21 => Self::CallResponse,
            22 => Self::Callback,
            23 => Self::CallbackResponse,
            _ => return Err(ProtocolError::UnknownFrameType(number)),
        })
    }

    /// Only HLA frames are acknowledged and sent again; the rest are control frames.
    #[inline]
    pub(crate) fn is_hla(self) -> bool {
        self as u32 >= Self::Call as u32
    }
}

/// The start of every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Of the whole frame, header included.
    pub size: u32,
    /// The sender's number for this frame; none if the top bit is set.
    pub sequence: u32,
    /// Zero until the server has chosen one.
    pub session_id: u64,
    /// The last number that the sender has received; none if the top bit is set.
    pub last_received: u32,
    /// What the payload is.
    pub frame_type: FrameType,
}

impl Header {
    /// Reads a header.
    #[inline(always)]
    pub fn parse(bytes: &[u8; HEADER_BYTES]) -> Result<Self, ProtocolError> {
        let header = Self::of_type(bytes, FrameType::from_number(word(bytes, 5))?);
        match header.size as usize {
            ..HEADER_BYTES => Err(ProtocolError::FrameTooSmall(header.size)),
            _ => Ok(header),
        }
    }

    /// Reads the header of a call, a callback or the response to either, and of nothing else.
    #[inline(always)]
    fn parse_hla(bytes: &[u8; HEADER_BYTES]) -> Option<Self> {
        use FrameType::*;
        let index = word(bytes, 5).wrapping_sub(Call as u32) as usize;
        let frame_type = *[Call, CallResponse, Callback, CallbackResponse].get(index)?;
        Some(Self::of_type(bytes, frame_type)).filter(|it| it.size as usize >= HEADER_BYTES)
    }

    #[inline(always)]
    fn of_type(bytes: &[u8; HEADER_BYTES], frame_type: FrameType) -> Self {
        let session_id = u64::from_be_bytes(bytes.as_chunks::<8>().0[1]);
        let (size, sequence, last_received) = (word(bytes, 0), word(bytes, 1), word(bytes, 4));
        Self { size, sequence, session_id, last_received, frame_type }
    }

    /// The header's wire form.
    #[inline]
    pub fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..4].copy_from_slice(&self.size.to_be_bytes());
        bytes[4..8].copy_from_slice(&self.sequence.to_be_bytes());
        bytes[8..16].copy_from_slice(&self.session_id.to_be_bytes());
        bytes[16..20].copy_from_slice(&self.last_received.to_be_bytes());
        bytes[20..].copy_from_slice(&(self.frame_type as u32).to_be_bytes());
        bytes
    }
}

#[inline(always)]
fn word(header: &[u8; HEADER_BYTES], index: usize) -> u32 {
    u32::from_be_bytes(header.as_chunks::<4>().0[index])
}

/// One whole frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Its header.
    pub header: Header,
    /// All that follows the header.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The integer with which the payload begins, and the rest.
    #[inline]
    pub(crate) fn split_word(self) -> Result<(u32, Frame<'a>), ProtocolError> {
        let short = ProtocolError::ShortPayload(self.header.frame_type);
        let (word, payload) = self.payload.split_first_chunk().ok_or(short)?;
        Ok((u32::from_be_bytes(*word), Frame { payload, ..self }))
    }

    #[inline]
    pub(crate) fn number(self) -> Result<u32, ProtocolError> {
        match self.header.sequence {
            NONE.. => Err(ProtocolError::NoSequenceNumber(self.header.frame_type)),
            number => Ok(number),
        }
    }
}

/// Cuts the bytes of one connection into frames.
///
/// ```
/// # let (mut deframer, received) = (fedpro::Deframer::new(1 << 20), [0u8; 3]);
/// let mut frames = deframer.feed(&received);
/// while let Some(frame) = frames.next()? {
///     println!("{:?}", frame.header);
/// }
/// # Ok::<(), fedpro::ProtocolError>(())
/// ```
///
/// Stop at any frame: dropping [`Frames`] keeps the rest, and the next `feed`, even of no bytes,
/// goes on from there. After an error the stream is of no further use.
#[derive(Debug)]
pub struct Deframer {
    kept: Vec<u8>,
    /// How much of `kept` has been yielded.
    start: usize,
    frame_bytes_max: usize,
}

impl Deframer {
    /// A deframer that refuses frames of more than `frame_bytes_max`, header included.
    pub fn new(frame_bytes_max: usize) -> Self {
        Self { kept: Vec::new(), start: 0, frame_bytes_max }
    }

    /// The frames in what was kept, followed by `bytes`.
    #[inline]
    pub fn feed<'a>(&'a mut self, bytes: &'a [u8]) -> Frames<'a> {
        Frames { deframer: self, input: bytes }
    }

    /// Bytes fed and not yet yielded.
    #[inline]
    pub fn buffered(&self) -> usize {
        self.kept.len() - self.start
    }
}

/// The frames of one [`Deframer::feed`].
#[derive(Debug)]
pub struct Frames<'a> {
    deframer: &'a mut Deframer,
    input: &'a [u8],
}

impl Frames<'_> {
    /// The next whole frame, if there is one.
    #[inline(always)]
    #[allow(clippy::should_implement_trait, reason = "a frame borrows from the iterator")]
    pub fn next(&mut self) -> Result<Option<Frame<'_>>, ProtocolError> {
        let is_kept = self.deframer.buffered() > 0;
        if is_kept {
            self.complete_kept();
        }
        let Deframer { kept, start, frame_bytes_max } = self.deframer;
        let bytes = if is_kept { &kept[*start..] } else { self.input };
        let Some(header) = bytes.first_chunk().map(Header::parse).transpose()? else {
            return Ok(None);
        };
        if header.size as usize > *frame_bytes_max {
            return Err(ProtocolError::FrameTooLarge {
                size: header.size,
                limit: *frame_bytes_max,
            });
        }
        let Some((frame, _)) = bytes.split_at_checked(header.size as usize) else {
            return Ok(None);
        };
        match is_kept {
            true => *start += frame.len(),
            false => self.input = &self.input[frame.len()..],
        }
        Ok(Some(Frame { header, payload: &frame[HEADER_BYTES..] }))
    }

    /// Offers HLA frames to `take` until it gives none. That frame stays, for [`next`](Self::next), as
    /// does one that is faulty or that has come in pieces.
    #[inline(always)]
    pub fn take_while<'a>(&'a mut self, mut take: impl FnMut(Frame<'a>) -> Option<()>) {
        let is_kept = self.deframer.buffered() > 0;
        let Deframer { kept, start, frame_bytes_max } = self.deframer;
        let all = if is_kept { &kept[*start..] } else { self.input };
        let (mut rest, frame_bytes_max) = (all, *frame_bytes_max);
        while let Some(header) = rest.first_chunk().and_then(Header::parse_hla)
            && let Some((frame, after)) = rest.split_at_checked(header.size as usize)
            && frame.len() <= frame_bytes_max
            && take(Frame { header, payload: &frame[HEADER_BYTES..] }).is_some()
        {
            rest = after;
            prefetch::beyond(rest.as_ptr());
        }
        let taken = all.len() - rest.len();
        match is_kept {
            true => *start += taken,
            false => self.input = &self.input[taken..],
        }
    }

    /// Moves input to the kept bytes until their first frame is whole.
    #[inline(never)]
    fn complete_kept(&mut self) {
        self.top_up(HEADER_BYTES);
        if let Some(size) = self.deframer.kept[self.deframer.start..].first_chunk() {
            self.top_up(self.deframer.frame_bytes_max.min(u32::from_be_bytes(*size) as usize));
        }
    }

    /// Moves input to the kept bytes until they number `wanted`.
    fn top_up(&mut self, wanted: usize) {
        let missing = wanted.saturating_sub(self.deframer.buffered());
        let (taken, rest) = self.input.split_at(missing.min(self.input.len()));
        self.deframer.kept.extend_from_slice(taken);
        self.input = rest;
    }
}

impl Drop for Frames<'_> {
    fn drop(&mut self) {
        let Deframer { kept, start, .. } = self.deframer;
        // Moving only a rest that is no larger than what was yielded keeps the cost linear.
        if *start > 0 && *start >= kept.len() - *start {
            kept.drain(..*start);
            *start = 0;
            kept.shrink_to(IDLE_BYTES_MAX.max(2 * kept.len()));
        }
        kept.extend_from_slice(self.input);
    }
}
