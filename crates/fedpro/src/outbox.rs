//! One direction of a session: numbers frames, keeps them until acknowledged, and replays them.
//!
//! Frames are written once, into blocks that the transport and the replay log share. Inside, a
//! frame is known by its index, which counts from 1 and never wraps; only its number does.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use crate::frame::{Frame, FrameType, HEADER_BYTES, Header, NONE, ProtocolError};

const NUMBER_MASK: u32 = NONE - 1;
const PREFIX_BYTES_MAX: usize = 8;
/// Blocks grow with use, so that a quiet session stays small.
const BLOCK_BYTES_MIN: usize = 2 << 10;
const BLOCK_BYTES_MAX: usize = 128 << 10;

/// Whole frames.
#[derive(Debug)]
struct Chunk {
    bytes: Bytes,
    /// The index of the newest HLA frame in this chunk or before it.
    newest_hla: u64,
}

impl Chunk {
    fn footprint(&self) -> usize {
        self.bytes.len() + size_of::<Self>()
    }
}

#[derive(Debug)]
pub(crate) struct Outbox {
    pub(crate) session_id: u64,
    /// The number of the peer's last HLA frame, which every header reports.
    pub(crate) last_received: u32,
    /// The number that the peer last reported.
    acknowledged: u32,
    first_number: u32,
    written: u64,
    newest_hla: u64,
    /// No frame up to this index can be sent again.
    forgotten: u64,
    retained: VecDeque<Chunk>,
    retained_bytes: usize,
    retain_bytes_max: usize,
    waiting: VecDeque<Chunk>,
    waiting_bytes: usize,
    open: BytesMut,
    block_bytes: usize,
}

impl Outbox {
    pub(crate) fn new(session_id: u64, first_number: u32, retain_bytes_max: usize) -> Self {
        Self {
            session_id,
            last_received: NONE,
            acknowledged: NONE,
            first_number,
            written: 0,
            newest_hla: 0,
            forgotten: 0,
            retained: VecDeque::new(),
            retained_bytes: 0,
            retain_bytes_max,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            open: BytesMut::new(),
            block_bytes: BLOCK_BYTES_MIN,
        }
    }

    #[inline]
    fn number_of(&self, index: u64) -> u32 {
        (index as u32).wrapping_sub(1).wrapping_add(self.first_number) & NUMBER_MASK
    }

    /// The index of the newest frame with this number. Zero stands for "before the first".
    #[inline]
    fn index_of(&self, number: u32) -> Option<u64> {
        if number >= NONE {
            return Some(0);
        }
        let age = self.number_of(self.written).wrapping_sub(number) & NUMBER_MASK;
        self.written.checked_sub(u64::from(age))
    }

    /// Writes a frame whose payload is a short `prefix` and then `body`, and gives its number.
    #[inline(always)]
    pub(crate) fn write(&mut self, frame_type: FrameType, prefix: &[u8], body: &[u8]) -> u32 {
        let size = HEADER_BYTES + prefix.len() + body.len();
        if self.open.capacity() - self.open.len() < size {
            self.start_block(size);
        }
        prefetch::beyond(self.open.as_ptr_range().end);
        self.written += 1;
        if frame_type.is_hla() {
            self.newest_hla = self.written;
        }
        let sequence = self.number_of(self.written);
        let Self { session_id, last_received, .. } = *self;
        let header = Header { size: size as u32, sequence, session_id, last_received, frame_type };
        let mut start = [0; HEADER_BYTES + PREFIX_BYTES_MAX];
        start[..HEADER_BYTES].copy_from_slice(&header.to_bytes());
        start[HEADER_BYTES..][..prefix.len()].copy_from_slice(prefix);
        self.open.extend_from_slice(&start[..HEADER_BYTES + prefix.len()]);
        if !body.is_empty() {
            self.open.extend_from_slice(body);
        }
        sequence
    }

    #[cold]
    fn start_block(&mut self, frame_bytes: usize) {
        self.seal();
        let capacity = self.block_bytes.max(frame_bytes);
        if !self.open.try_reclaim(capacity) {
            self.open = BytesMut::with_capacity(capacity);
            self.block_bytes = BLOCK_BYTES_MAX.min(2 * self.block_bytes);
        }
    }

    fn seal(&mut self) {
        if self.open.is_empty() {
            return;
        }
        let bytes = self.open.split().freeze();
        if bytes.len() > BLOCK_BYTES_MAX {
            self.open = BytesMut::new();
        }
        self.waiting_bytes += bytes.len();
        self.waiting.push_back(Chunk { bytes, newest_hla: self.newest_hla });
    }

    pub(crate) fn poll(&mut self) -> Option<Bytes> {
        if self.waiting.is_empty() {
            self.seal();
        }
        let chunk = self.waiting.pop_front()?;
        let bytes = chunk.bytes.clone();
        self.waiting_bytes -= bytes.len();
        self.retained_bytes += chunk.footprint();
        self.retained.push_back(chunk);
        while self.retained_bytes > self.retain_bytes_max {
            self.forget_oldest();
        }
        Some(bytes)
    }

    #[inline(never)]
    fn forget_oldest(&mut self) {
        if let Some(chunk) = self.retained.pop_front() {
            self.retained_bytes -= chunk.footprint();
            self.forgotten = self.forgotten.max(chunk.newest_hla);
        }
    }

    /// Takes in the header of an HLA frame. A run of them mostly reports the same number.
    #[inline(always)]
    pub(crate) fn receive(&mut self, frame: Frame<'_>) -> Result<(), ProtocolError> {
        self.last_received = frame.number()?;
        if frame.header.last_received != self.acknowledged {
            self.acknowledge(frame.header.last_received);
        }
        Ok(())
    }

    /// Releases what the peer has. A number that is old or was never sent releases nothing.
    #[inline]
    pub(crate) fn acknowledge(&mut self, number: u32) {
        self.acknowledged = number;
        let Some(index) = self.index_of(number) else { return };
        while self.retained.front().is_some_and(|chunk| chunk.newest_hla <= index) {
            self.forget_oldest();
        }
    }

    /// Whether the peer has reported frame `number`, or one after it.
    #[inline(always)]
    pub(crate) fn has_arrived(&self, number: u32) -> bool {
        self.acknowledged.wrapping_sub(number) & NUMBER_MASK < NUMBER_MASK / 2
    }

    /// Makes the HLA frames after `number` the next to be polled, and drops all other frames.
    pub(crate) fn rewind(&mut self, number: u32) -> Result<(), ProtocolError> {
        let received = self.index_of(number).filter(|&index| index >= self.forgotten);
        let received = received.ok_or(ProtocolError::NoLongerBuffered)?;
        self.seal();
        let (retained, waiting) = (self.retained.split_off(0), self.waiting.split_off(0));
        (self.retained_bytes, self.waiting_bytes, self.forgotten) = (0, 0, received);
        for Chunk { bytes, .. } in retained.into_iter().chain(waiting) {
            let (mut run_start, mut offset, mut newest_hla) = (0, 0, 0);
            while let Some(Ok(header)) = bytes[offset..].first_chunk().map(Header::parse) {
                let end = offset + header.size as usize;
                match self.index_of(header.sequence) {
                    Some(index) if index > received && header.frame_type.is_hla() => {
                        newest_hla = index;
                    }
                    _ => {
                        self.requeue(bytes.slice(run_start..offset), newest_hla);
                        run_start = end;
                    }
                }
                offset = end;
            }
            self.requeue(bytes.slice(run_start..), newest_hla);
        }
        Ok(())
    }

    fn requeue(&mut self, bytes: Bytes, newest_hla: u64) {
        if !bytes.is_empty() {
            self.waiting_bytes += bytes.len();
            self.waiting.push_back(Chunk { bytes, newest_hla });
        }
    }

    /// The number of the oldest frame that could be sent again.
    pub(crate) fn oldest_number(&self) -> u32 {
        self.number_of(self.forgotten + 1)
    }

    #[inline]
    pub(crate) fn backlog_bytes(&self) -> usize {
        self.waiting_bytes + self.open.len()
    }

    /// A frame of the resume handshake, which takes no number.
    pub(crate) fn unnumbered(&self, frame_type: FrameType, words: [u32; 2]) -> Bytes {
        let Self { session_id, last_received, .. } = *self;
        let size = HEADER_BYTES as u32 + 8;
        let header = Header { size, sequence: NONE, session_id, last_received, frame_type };
        [&header.to_bytes()[..], words.map(u32::to_be_bytes).as_flattened()].concat().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Deframer;

    fn drain_numbers(outbox: &mut Outbox) -> Vec<u32> {
        let (mut deframer, mut numbers) = (Deframer::new(usize::MAX), Vec::new());
        while let Some(bytes) = outbox.poll() {
            let mut frames = deframer.feed(&bytes);
            while let Some(frame) = frames.next().unwrap() {
                numbers.push(frame.header.sequence);
            }
        }
        numbers
    }

    #[test]
    fn numbers_wrap_to_zero_and_are_acknowledged_and_replayed_across_the_wrap() {
        let mut outbox = Outbox::new(1, 0x7fff_fffe, 1 << 20);
        for expected in [0x7fff_fffe, 0x7fff_ffff, 0, 1] {
            outbox.write(FrameType::Callback, &[], b"x");
            assert_eq!(drain_numbers(&mut outbox), [expected]);
        }
        outbox.acknowledge(0x7fff_fffe);
        outbox.rewind(0x7fff_ffff).unwrap();
        assert_eq!(drain_numbers(&mut outbox), [0, 1]);
        outbox.acknowledge(0);
        assert_eq!(outbox.rewind(0x7fff_ffff), Err(ProtocolError::NoLongerBuffered));
    }

    #[test]
    fn a_number_never_sent_releases_nothing() {
        let mut outbox = Outbox::new(1, 1, 1 << 20);
        outbox.write(FrameType::Callback, &[], b"x");
        outbox.poll();
        outbox.acknowledge(2);
        outbox.rewind(NONE).unwrap();
        assert_eq!(drain_numbers(&mut outbox), [1]);
    }
}
