//! A hint to the processor, for memory that is mostly walked upwards.
//!
//! The processor's own prefetching starts afresh on each page and after each switch of thread, and
//! cannot follow uneven steps. With a million objects, that leaves every step waiting for memory.

/// Far enough to hide a miss behind the work on a few messages.
const DISTANCE_BYTES: usize = 768;
const LINE_BYTES: usize = 64;

/// Asks for two cache lines some way past `place`, which may point anywhere. It has no effect but
/// on speed, and none on processors other than x86-64.
#[inline(always)]
pub fn beyond<T>(place: *const T) {
    for bytes in [DISTANCE_BYTES, DISTANCE_BYTES + LINE_BYTES] {
        fetch(place.cast::<i8>().wrapping_add(bytes));
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
#[inline(always)]
fn fetch(line: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 has the instruction, which reads nothing and cannot fault.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(line) }
}

#[cfg(not(target_arch = "x86_64"))]
fn fetch(_: *const i8) {}
