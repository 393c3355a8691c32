//! A ring of receive buffers that the kernel picks from.
//!
//! A buffer is the kernel's from `recycle` until a completion names it, and ours from then on.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::{IoUring, types::BufRingEntry};

const BUFFERS_MIN: usize = 16;

/// Anonymous, page-aligned memory, which costs nothing until it is touched.
struct Mapping {
    start: *mut u8,
    length: usize,
}

impl Mapping {
    fn new(length: usize) -> io::Result<Self> {
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new mapping at an address of the kernel's choice touches no existing memory.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), length, access, kind, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { start: start.cast(), length })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and every reference into it borrows its owner.
        unsafe { libc::munmap(self.start.cast(), self.length) };
    }
}

pub(crate) struct Pool {
    entries: Mapping,
    memory: Mapping,
    count: u16,
    buffer_bytes: usize,
    tail: u16,
    /// The buffers that are ours.
    taken: Vec<u16>,
    /// How many of those `recycle` kept.
    kept: usize,
}

impl Pool {
    /// Registers `count` buffers, a power of two, as `group`.
    ///
    /// # Safety
    /// `ring` must run no receive once the pool has been dropped.
    pub unsafe fn new(
        ring: &IoUring,
        group: u16,
        count: u16,
        buffer_bytes: usize,
    ) -> io::Result<Self> {
        let entries = Mapping::new(usize::from(count) * size_of::<BufRingEntry>())?;
        let memory = Mapping::new(usize::from(count) * buffer_bytes)?;
        // SAFETY: the mapping is page-aligned, holds `count` entries, and lasts as long as the
        // caller lets the ring use it.
        unsafe {
            ring.submitter().register_buf_ring_with_flags(entries.start as u64, count, group, 0)?
        };
        let taken = (0..count).collect();
        let mut pool = Self { entries, memory, count, buffer_bytes, tail: 0, taken, kept: 0 };
        pool.recycle(0);
        Ok(pool)
    }

    /// Notes that a completion named `buffer`, and returns where its `length` bytes are.
    pub fn take(&mut self, buffer: u16, length: usize) -> Range<usize> {
        self.taken.push(buffer);
        let start = usize::from(buffer) * self.buffer_bytes;
        start..start + length
    }

    /// The bytes of a range that `take` has returned since the last `recycle`.
    pub fn bytes(&self, range: Range<usize>) -> &[u8] {
        assert!(range.start <= range.end && range.end <= self.memory.length);
        // SAFETY: the range lies in the mapping. The kernel writes there only while this thread is
        // inside the ring, which takes the pool's owner mutably and so outlasts this borrow.
        unsafe { std::slice::from_raw_parts(self.memory.start.add(range.start), range.len()) }
    }

    /// How many buffers have been taken since the last `recycle`.
    pub fn used(&self) -> usize {
        self.taken.len() - self.kept
    }

    /// Gives the taken buffers back to the kernel, until it has `wanted` or all. It uses them in
    /// turn, so the fewer it has, the more of them stay in the cache.
    pub fn recycle(&mut self, wanted: usize) {
        let entries = self.entries.start.cast::<BufRingEntry>();
        let spare = usize::from(self.count).saturating_sub(wanted.max(BUFFERS_MIN));
        for buffer in self.taken.drain(spare.min(self.taken.len())..) {
            // SAFETY: the index is below `count`, and the kernel reads no entry past the tail.
            let entry = unsafe { &mut *entries.add(usize::from(self.tail & (self.count - 1))) };
            entry.set_addr(
                self.memory.start as u64 + (usize::from(buffer) * self.buffer_bytes) as u64,
            );
            entry.set_len(self.buffer_bytes as u32);
            entry.set_bid(buffer);
            self.tail = self.tail.wrapping_add(1);
        }
        self.kept = self.taken.len();
        // SAFETY: the tail is an aligned field of the first entry, which the kernel only reads.
        let tail = unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }
}
