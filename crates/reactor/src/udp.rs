//! One UDP socket: its send queue, and the control messages of GSO and GRO.
//!
//! Both back ends send with `sendmmsg`: one call carries every batch of a turn, and unlike separate
//! ring entries it stops at the first refusal, which keeps the order.

use std::collections::VecDeque;
use std::io;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;

use socket2::{SockAddr, SockRef};

use crate::stream::header;

/// Room for the largest datagram or GRO batch.
pub(crate) const PAYLOAD_BYTES: usize = 64 << 10;
/// Room for an IPv6 socket address, rounded up to keep what follows aligned.
pub(crate) const NAME_BYTES: usize = 32;
/// Room for the one control message that is asked for.
pub(crate) const CONTROL_BYTES: usize = 32;

const KERNEL_BUFFER_BYTES: usize = 8 << 20;
const QUEUE_BYTES_MAX: usize = 8 << 20;
const QUEUE_BATCHES_MAX: usize = 16 << 10;
/// A queue this long is sent without waiting for the end of the turn, while it is in the cache.
const FLUSH_BYTES: usize = 256 << 10;
const BATCHES_PER_CALL: usize = 64;
const GSO_SEGMENTS_MAX: usize = 64;
const GSO_BYTES_MAX: usize = 65_507;

pub(crate) struct Udp {
    pub socket: UdpSocket,
    /// The kernel's send buffer is full.
    pub blocked: bool,
    pub dropped: u64,
    gso: bool,
    bytes: Vec<u8>,
    batches: VecDeque<Batch>,
}

struct Batch {
    to: SockAddr,
    range: Range<usize>,
    segment: SegmentMessage,
}

/// The `UDP_SEGMENT` control message, laid out as the kernel reads it.
#[derive(Clone, Copy)]
#[repr(C)]
struct SegmentMessage {
    header: libc::cmsghdr,
    bytes: u16,
}

impl Batch {
    fn new(to: SockAddr, range: Range<usize>, segment_bytes: usize) -> Self {
        // SAFETY: the message is all integers, for which zero is a valid value.
        let mut segment: SegmentMessage = unsafe { std::mem::zeroed() };
        segment.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
        segment.header.cmsg_level = libc::SOL_UDP;
        segment.header.cmsg_type = libc::UDP_SEGMENT;
        segment.bytes = segment_bytes.clamp(1, GSO_BYTES_MAX) as u16;
        Self { to, range, segment }
    }

    fn datagrams(&self) -> usize {
        self.range.len().div_ceil(self.segment.bytes.into())
    }
}

impl Udp {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // The kernel trims these to net.core.rmem_max and wmem_max.
        let options = SockRef::from(&socket);
        options.set_recv_buffer_size(KERNEL_BUFFER_BYTES)?;
        options.set_send_buffer_size(KERNEL_BUFFER_BYTES)?;
        let granted = options.recv_buffer_size()?;
        if granted < KERNEL_BUFFER_BYTES / 2 {
            tracing::warn!(
                "the UDP receive buffer holds only {granted} bytes, so bursts will need repair; \
                 raise net.core.rmem_max to 4194304 or more"
            );
        }
        set_option(&socket, libc::UDP_GRO, 1);
        let gso = set_option(&socket, libc::UDP_SEGMENT, 0);
        let (bytes, batches) = Default::default();
        Ok(Self { socket, blocked: false, dropped: 0, gso, bytes, batches })
    }

    pub fn push(&mut self, to: SocketAddr, data: &[u8], segment_bytes: usize) {
        let segment_bytes = if segment_bytes == 0 { data.len().max(1) } else { segment_bytes };
        let segments = if self.gso { GSO_BYTES_MAX / segment_bytes } else { 1 };
        for batch in data.chunks(segment_bytes * segments.clamp(1, GSO_SEGMENTS_MAX)) {
            let range = self.bytes.len()..self.bytes.len() + batch.len();
            if range.end > QUEUE_BYTES_MAX
                || self.batches.len() >= QUEUE_BATCHES_MAX
                || batch.len().min(segment_bytes) > GSO_BYTES_MAX
            {
                self.count_dropped(
                    batch.len().div_ceil(segment_bytes),
                    &"too long, or no room in the queue",
                );
                continue;
            }
            self.bytes.extend_from_slice(batch);
            self.batches.push_back(Batch::new(to.into(), range, segment_bytes));
            if self.bytes.len() >= FLUSH_BYTES || self.batches.len() >= BATCHES_PER_CALL {
                self.flush();
            }
        }
    }

    /// Sends until the queue is empty or the kernel is full.
    pub fn flush(&mut self) {
        if self.blocked {
            return;
        }
        while !self.batches.is_empty() && !self.blocked {
            match self.send_front() {
                Ok(sent) => drop(self.batches.drain(..sent)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.blocked = true,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => self.handle_refusal(&error),
            }
        }
        let sent_bytes = self.batches.front().map_or(self.bytes.len(), |batch| batch.range.start);
        self.bytes.drain(..sent_bytes);
        for batch in &mut self.batches {
            batch.range = batch.range.start - sent_bytes..batch.range.end - sent_bytes;
        }
    }

    fn send_front(&self) -> io::Result<usize> {
        let count = self.batches.len().min(BATCHES_PER_CALL);
        let mut pieces =
            [libc::iovec { iov_base: std::ptr::null_mut(), iov_len: 0 }; BATCHES_PER_CALL];
        let mut messages = [libc::mmsghdr { msg_hdr: header(&[]), msg_len: 0 }; BATCHES_PER_CALL];
        for ((batch, piece), message) in self.batches.iter().zip(&mut pieces).zip(&mut messages) {
            piece.iov_base = self.bytes[batch.range.clone()].as_ptr().cast_mut().cast();
            piece.iov_len = batch.range.len();
            let message = &mut message.msg_hdr;
            *message = header(std::slice::from_ref(piece));
            message.msg_name = batch.to.as_ptr().cast_mut().cast();
            message.msg_namelen = batch.to.len();
            if batch.datagrams() > 1 {
                message.msg_control = (&raw const batch.segment).cast_mut().cast();
                message.msg_controllen = size_of::<SegmentMessage>() as _;
            }
        }
        // SAFETY: the first `count` messages point into `pieces` and `self`, which outlive the call
        // and which the kernel only reads.
        let sent = unsafe {
            libc::sendmmsg(self.socket.as_raw_fd(), messages.as_mut_ptr(), count as _, 0)
        };
        usize::try_from(sent).map_err(|_| io::Error::last_os_error())
    }

    /// The first batch was refused: sends it as single datagrams if GSO may be why, or drops it.
    fn handle_refusal(&mut self, error: &io::Error) {
        let Some(batch) = self.batches.pop_front() else { return };
        let code = error.raw_os_error().unwrap_or(0);
        if batch.datagrams() == 1 || ![libc::EIO, libc::EINVAL, libc::EMSGSIZE].contains(&code) {
            return self.count_dropped(batch.datagrams(), error);
        }
        // The other two codes may concern one destination only.
        if code == libc::EIO && std::mem::take(&mut self.gso) {
            tracing::info!("the network device refuses UDP GSO; sending single datagrams");
        }
        let step = usize::from(batch.segment.bytes);
        for start in batch.range.clone().step_by(step).rev() {
            let range = start..batch.range.end.min(start + step);
            self.batches.push_front(Batch::new(batch.to.clone(), range, step));
        }
    }

    fn count_dropped(&mut self, datagrams: usize, cause: &dyn std::fmt::Display) {
        let before = self.dropped;
        self.dropped += datagrams as u64;
        if before.checked_ilog10() != self.dropped.checked_ilog10() {
            tracing::warn!(total = self.dropped, "UDP datagrams were not sent: {cause}");
        }
    }
}

fn set_option(socket: &UdpSocket, name: libc::c_int, value: libc::c_int) -> bool {
    let (pointer, length) = ((&raw const value).cast(), size_of_val(&value) as _);
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_UDP, name, pointer, length) == 0 }
}

/// Reads a socket address as the kernel wrote it. An IPv4 peer of an IPv6 socket is given as IPv4.
pub(crate) fn parse_name(name: &[u8]) -> Option<SocketAddr> {
    let port = u16::from_be_bytes(field(name, 2)?);
    match i32::from(u16::from_ne_bytes(field(name, 0)?)) {
        libc::AF_INET => Some((field::<4>(name, 4)?, port).into()),
        libc::AF_INET6 => {
            let ip = Ipv6Addr::from(field::<16>(name, 8)?);
            let scope = u32::from_ne_bytes(field(name, 24)?);
            Some(match ip.to_ipv4_mapped() {
                Some(ip) => (ip, port).into(),
                None => SocketAddrV6::new(ip, port, 0, scope).into(),
            })
        }
        _ => None,
    }
}

/// The size of each datagram in a received batch of `length` bytes.
pub(crate) fn parse_segment_bytes(control: &[u8], length: usize) -> usize {
    let number = |offset| field(control, offset).map(i32::from_ne_bytes);
    let is_gro = number(std::mem::offset_of!(libc::cmsghdr, cmsg_level)) == Some(libc::SOL_UDP)
        && number(std::mem::offset_of!(libc::cmsghdr, cmsg_type)) == Some(libc::UDP_GRO);
    match number(size_of::<libc::cmsghdr>()) {
        Some(bytes @ 1..) if is_gro => bytes as usize,
        _ => length,
    }
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair() -> (Udp, UdpSocket, SocketAddr) {
        let receiver = UdpSocket::bind("127.0.0.1:0").unwrap();
        receiver.set_read_timeout(Some(std::time::Duration::from_secs(20))).unwrap();
        let to = receiver.local_addr().unwrap();
        (Udp::new(UdpSocket::bind("127.0.0.1:0").unwrap()).unwrap(), receiver, to)
    }

    #[test]
    fn a_refused_batch_goes_as_single_datagrams() {
        let (mut udp, receiver, to) = pair();
        // The kernel refuses GSO on a socket without checksums.
        let (fd, on) = (udp.socket.as_raw_fd(), 1i32);
        // SAFETY: the pointer and the length describe `on`.
        let status = unsafe {
            libc::setsockopt(fd, libc::SOL_SOCKET, libc::SO_NO_CHECK, (&raw const on).cast(), 4)
        };
        assert_eq!(status, 0);

        udp.push(to, b"aabbc", 2);
        udp.flush();

        let mut buffer = [0; 8];
        for expected in ["aa", "bb", "c"] {
            let length = receiver.recv(&mut buffer).unwrap();
            assert_eq!(&buffer[..length], expected.as_bytes());
        }
    }

    #[test]
    fn a_blocked_socket_drops_and_counts_past_its_bound() {
        let (mut udp, _receiver, to) = pair();
        udp.blocked = true;
        for _ in 0..QUEUE_BYTES_MAX / 1024 + 5 {
            udp.push(to, &[0; 1024], 1024);
        }
        assert_eq!((udp.bytes.len(), udp.dropped), (QUEUE_BYTES_MAX, 5));
    }
}
