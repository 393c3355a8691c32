//! The io_uring back end: multishot receives into buffer rings, and one system call per turn.
//!
//! - The ring defers its work, so the kernel touches our memory only while this thread is inside
//!   `io_uring_enter`.
//! - Entries are made and submitted within one turn, so none names a descriptor that was closed.
//! - A write never waits: it runs during submission, and posts a completion only if it was short or
//!   failed. The same call can therefore write an answer and sleep. `probe` checks this.
//! - The buffer rings bound a turn's input. When they run dry, the streams that have had least are
//!   served first in the next turn.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use io_uring::types::{CancelBuilder, Fd, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};
use rustc_hash::FxHashMap;

use crate::pool::Pool;
use crate::sockets::{Pending, Sockets, WAKER};
use crate::stream::{Stream, header};
use crate::udp::{self, CONTROL_BYTES, NAME_BYTES, PAYLOAD_BYTES};
use crate::waker::Waker;

const STREAM_GROUP: u16 = 0;
const DATAGRAM_GROUP: u16 = 1;
const BUFFERS_PER_STREAM: usize = 4;

/// What a request does: the low bits of its tag, below the socket's id.
const RECEIVE: u64 = 0;
const ROOM: u64 = 1;
const HANG_UP: u64 = 2;
const CANCEL: u64 = 3;
/// A write is tagged with its place in `writes` instead of an id.
const WRITE: u64 = 4;
const KIND_BITS: u32 = 3;

fn tag(id: u64, kind: u64) -> u64 {
    id << KIND_BITS | kind
}

/// The requests that the kernel holds for one socket, and what the socket has had lately.
#[derive(Default)]
struct Requests {
    armed: [bool; 3],
    cancelling: bool,
    /// The last turn in which it received, and how much.
    served: (u64, usize),
}

impl Requests {
    /// Returns whether the request has to be made, and from now on counts it as made.
    fn arm(&mut self, kind: u64) -> bool {
        !std::mem::replace(&mut self.armed[kind as usize], true)
    }
}

struct Write {
    id: u64,
    pieces: std::ops::Range<usize>,
    offered: usize,
    outcome: io::Result<usize>,
}

pub(crate) struct Uring {
    ring: IoUring,
    pub stream_pool: Pool,
    pub datagram_pool: Pool,
    requests: FxHashMap<u64, Requests>,
    turn: u64,
    entries: Vec<squeue::Entry>,
    receives: Vec<((u64, usize), squeue::Entry)>,
    writes: Vec<Write>,
    pieces: Vec<libc::iovec>,
    headers: Vec<libc::msghdr>,
    /// How the kernel lays out a received datagram in its buffer.
    layout: Box<libc::msghdr>,
    completions: Vec<cqueue::Entry>,
}

impl Uring {
    pub fn new() -> io::Result<Self> {
        let ring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .setup_cqsize(1024)
            .build(256)?;
        // SAFETY: both pools are dropped with the ring, which works only when it is entered.
        let (stream_pool, datagram_pool) = unsafe {
            (
                Pool::new(&ring, STREAM_GROUP, 128, 64 << 10)?,
                Pool::new(&ring, DATAGRAM_GROUP, 64, PAYLOAD_BYTES + 128)?,
            )
        };
        let mut layout = Box::new(header(&[]));
        layout.msg_namelen = NAME_BYTES as _;
        layout.msg_controllen = CONTROL_BYTES as _;
        Ok(Self {
            ring,
            stream_pool,
            datagram_pool,
            requests: FxHashMap::default(),
            turn: 0,
            entries: Vec::new(),
            receives: Vec::new(),
            writes: Vec::new(),
            pieces: Vec::new(),
            headers: Vec::new(),
            layout,
            completions: Vec::new(),
        })
    }

    /// Cancels the requests of a stream, which keep its socket open.
    pub fn remove(&mut self, id: u64) {
        let armed = self.requests.remove(&id).unwrap_or_default().armed;
        let kinds = [RECEIVE, ROOM, HANG_UP].into_iter().filter(|&kind| armed[kind as usize]);
        self.entries.extend(kinds.map(|kind| cancel(id, kind)));
    }

    pub fn turn(
        &mut self,
        sockets: &mut Sockets,
        waker: &Waker,
        timeout: Option<Duration>,
    ) -> io::Result<()> {
        self.turn += 1;
        let mut busy = !sockets.pending.is_empty();
        if !busy {
            self.stream_pool.recycle(BUFFERS_PER_STREAM * sockets.streams.len());
            self.datagram_pool.recycle(2 * self.datagram_pool.used());
        }
        self.prepare_others(sockets, waker);
        busy |= self.prepare_streams(sockets);
        let sleep = !busy && timeout != Some(Duration::ZERO) && waker.begin_sleep();
        let outcome = self.submit(if sleep { timeout } else { Some(Duration::ZERO) });
        waker.end_wait();
        outcome?;

        let mut completions = std::mem::take(&mut self.completions);
        for completion in completions.drain(..) {
            self.handle_completion(sockets, &completion);
        }
        self.completions = completions;
        for write in self.writes.drain(..) {
            sockets.handle_written(write.id, write.offered, write.outcome);
        }
        Ok(())
    }

    fn prepare_others(&mut self, sockets: &Sockets, waker: &Waker) {
        if self.requests.entry(WAKER).or_default().arm(RECEIVE) {
            let poll = opcode::PollAdd::new(Fd(waker.fd()), libc::POLLIN as u32).multi(true);
            self.entries.push(poll.build().user_data(tag(WAKER, RECEIVE)));
        }
        for (&id, udp) in &sockets.udp {
            let (requests, fd) = (self.requests.entry(id).or_default(), Fd(udp.socket.as_raw_fd()));
            if requests.arm(RECEIVE) {
                let receive = opcode::RecvMsgMulti::new(fd, &*self.layout, DATAGRAM_GROUP);
                self.receives.push((requests.served, receive.build().user_data(tag(id, RECEIVE))));
            }
            if udp.blocked && requests.arm(ROOM) {
                self.entries.push(poll(fd, libc::POLLOUT, tag(id, ROOM)));
            }
        }
    }

    /// Makes the entries that changed streams need. Returns whether the caller is owed a turn.
    fn prepare_streams(&mut self, sockets: &mut Sockets) -> bool {
        let mut busy = false;
        self.pieces.clear();
        for _ in 0..sockets.changed.len() {
            let Some((id, stream)) = sockets.poll_changed() else { continue };
            self.prepare_input(id, stream);
            if stream.wants_write() {
                let start = self.pieces.len();
                let offered = stream.gather(&mut self.pieces);
                busy |= stream.is_watched();
                let pieces = start..self.pieces.len();
                self.writes.push(Write { id, pieces, offered, outcome: Ok(offered) });
            }
        }
        self.headers.clear();
        self.headers
            .extend(self.writes.iter().map(|write| header(&self.pieces[write.pieces.clone()])));
        for (index, (write, header)) in self.writes.iter().zip(&self.headers).enumerate() {
            let fd = Fd(sockets.streams[&write.id].socket.as_raw_fd());
            let flags = libc::MSG_DONTWAIT | libc::MSG_WAITALL | libc::MSG_NOSIGNAL;
            let send = opcode::SendMsg::new(fd, header).flags(flags as u32).build();
            self.entries
                .push(send.flags(squeue::Flags::SKIP_SUCCESS).user_data(tag(index as u64, WRITE)));
        }
        self.receives.sort_by_key(|(served, _)| *served);
        self.entries.extend(self.receives.drain(..).map(|(_, entry)| entry));
        busy
    }

    fn prepare_input(&mut self, id: u64, stream: &Stream) {
        let (requests, fd) = (self.requests.entry(id).or_default(), Fd(stream.socket.as_raw_fd()));
        if stream.ended {
            // A poll would fire at once, for ever; the reactor retries such a stream on a timer.
            return;
        }
        if stream.blocked && requests.arm(ROOM) {
            self.entries.push(poll(fd, libc::POLLOUT, tag(id, ROOM)));
        }
        if stream.wants_read() {
            if requests.arm(RECEIVE) {
                let receive = opcode::RecvMulti::new(fd, STREAM_GROUP).build();
                self.receives.push((requests.served, receive.user_data(tag(id, RECEIVE))));
            }
            return;
        }
        if requests.armed[RECEIVE as usize] && !std::mem::replace(&mut requests.cancelling, true) {
            self.entries.push(cancel(id, RECEIVE));
        }
        if requests.arm(HANG_UP) {
            self.entries.push(poll(fd, libc::POLLRDHUP, tag(id, HANG_UP)));
        }
    }

    /// Submits every entry, sleeps, and collects every completion that has been posted.
    fn submit(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        let mut next = 0;
        loop {
            let mut queue = self.ring.submission();
            let count = (queue.capacity() - queue.len()).min(self.entries.len() - next);
            // SAFETY: entries point to `layout`, which lives as long as the ring, or to `headers`,
            // `pieces` and stream queues. Those stay unchanged until this loop has submitted them
            // all, and a write is over by then. After an error the ring is not entered again.
            unsafe { queue.push_multiple(&self.entries[next..next + count]) }
                .map_err(io::Error::other)?;
            drop(queue);
            next += count;
            let is_last = next == self.entries.len();
            let may_sleep = is_last && self.completions.is_empty();
            self.enter(if may_sleep { timeout } else { Some(Duration::ZERO) })?;
            self.completions.extend(self.ring.completion());
            let queue = self.ring.submission();
            if is_last && queue.is_empty() && !queue.cq_overflow() {
                self.entries.clear();
                return Ok(());
            }
        }
    }

    fn enter(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        let count = self.ring.submission().len() as u32;
        let submitter = self.ring.submitter();
        let outcome = if timeout == Some(Duration::ZERO) {
            // SAFETY: the call is given no argument block.
            unsafe {
                submitter.enter::<libc::sigset_t>(count, 0, EnterFlags::GETEVENTS.bits(), None)
            }
        } else {
            // Without this flag an idle server shows up as waiting for a disk.
            let mut flags = EnterFlags::empty();
            flags.set(EnterFlags::NO_IOWAIT, self.ring.params().is_feature_no_iowait());
            match timeout.map(Timespec::from) {
                Some(time) => submitter.submit_with_args_and_flags(
                    1,
                    &SubmitArgs::new().timespec(&time),
                    flags,
                ),
                None => submitter.submit_with_args_and_flags(1, &SubmitArgs::new(), flags),
            }
        };
        match outcome.as_ref().map_err(io::Error::raw_os_error) {
            Err(Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)) => Ok(()),
            _ => outcome.map(drop),
        }
    }

    fn handle_completion(&mut self, sockets: &mut Sockets, completion: &cqueue::Entry) {
        let id = completion.user_data() >> KIND_BITS;
        let kind = completion.user_data() & ((1 << KIND_BITS) - 1);
        let outcome = usize::try_from(completion.result())
            .map_err(|_| io::Error::from_raw_os_error(-completion.result()));
        if kind == WRITE {
            if let Some(write) = self.writes.get_mut(id as usize) {
                write.outcome = outcome;
            }
            return;
        }
        let udp = sockets.udp.get_mut(&id);
        let pool = if udp.is_some() { &mut self.datagram_pool } else { &mut self.stream_pool };
        let length = *outcome.as_ref().unwrap_or(&0);
        let range =
            cqueue::buffer_select(completion.flags()).map(|buffer| pool.take(buffer, length));
        let Some(requests) = self.requests.get_mut(&id).filter(|_| kind != CANCEL) else { return };
        let is_over = !cqueue::more(completion.flags());
        if is_over {
            requests.armed[kind as usize] = false;
            requests.cancelling &= kind != RECEIVE;
        }
        if range.is_some() {
            let before = if requests.served.0 == self.turn { requests.served.1 } else { 0 };
            requests.served = (self.turn, before + length);
        }
        if let Some(udp) = udp {
            udp.blocked &= kind != ROOM;
            let datagrams = range.and_then(|range| {
                parse_datagrams(id, pool.bytes(range.clone()), range.end, &self.layout)
            });
            sockets.pending.extend(datagrams);
            return;
        }
        match (kind, outcome, range) {
            (ROOM, ..) => sockets.change(id, |stream| stream.blocked = false),
            (HANG_UP, ..) => sockets.change(id, |stream| stream.hung_up = true),
            (_, Ok(1..), Some(range)) => sockets.handle_received(id, range),
            (_, Ok(_), _) => sockets.handle_end(id, None),
            (_, Err(error), _) => match error.raw_os_error() {
                Some(libc::ENOBUFS | libc::ECANCELED | libc::EINTR | libc::EAGAIN) => {}
                _ => sockets.handle_end(id, Some(error)),
            },
        }
        if is_over {
            sockets.change(id, |_| ());
        }
    }
}

impl Drop for Uring {
    /// The kernel takes a ring down in the background; cancelling first frees its ports now.
    fn drop(&mut self) {
        if self.ring.submission().is_empty() {
            let _ = self
                .ring
                .submitter()
                .register_sync_cancel(Some(Timespec::new().sec(1)), CancelBuilder::any());
            while self.enter(Some(Duration::ZERO)).is_ok() && self.ring.completion().count() > 0 {}
        }
    }
}

/// Reads a buffer that ends at `end` in its pool. The payload is its last part.
fn parse_datagrams(id: u64, buffer: &[u8], end: usize, layout: &libc::msghdr) -> Option<Pending> {
    let message = RecvMsgOut::parse(buffer, layout).ok()?;
    let length = message.payload_data().len();
    let from = udp::parse_name(message.name_data()).filter(|_| length > 0)?;
    let segment_bytes = udp::parse_segment_bytes(message.control_data(), length);
    Some(Pending::Datagrams { id, from, range: end - length..end, segment_bytes })
}

fn poll(fd: Fd, events: libc::c_short, tag: u64) -> squeue::Entry {
    opcode::PollAdd::new(fd, events as u32).build().user_data(tag)
}

fn cancel(id: u64, kind: u64) -> squeue::Entry {
    let cancel = opcode::AsyncCancel::new(tag(id, kind)).build();
    cancel.flags(squeue::Flags::SKIP_SUCCESS).user_data(tag(id, CANCEL))
}

/// Checks that a ring can be made, and that it reports a short write in the turn that made it.
pub(crate) fn probe() -> io::Result<()> {
    use std::io::Read;
    use std::os::{fd::OwnedFd, unix::net::UnixStream};
    const OFFERED: usize = 1 << 20;

    let (near, mut far) = UnixStream::pair()?;
    socket2::SockRef::from(&near).set_send_buffer_size(4096)?;
    far.set_nonblocking(true)?;
    let mut sockets = Sockets::default();
    sockets.streams.insert(1, Stream::new(OwnedFd::from(near).into()));
    sockets.change(1, |stream| stream.push(vec![0; OFFERED].into()));
    let waker = Waker::new()?;
    Uring::new()?.turn(&mut sockets, &waker, Some(Duration::ZERO))?;
    let arrived = far.read(&mut vec![0; OFFERED])?;
    if sockets.streams[&1].watch_queue() + arrived != OFFERED {
        return Err(io::Error::other("this kernel does not report short writes at once"));
    }
    Ok(())
}
