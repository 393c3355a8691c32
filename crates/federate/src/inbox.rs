//! Callbacks that have arrived and not been taken, packed in one buffer in their wire form.

/// Each entry is a callback's number, its length and its envelope.
const PREFIX_BYTES: usize = 8;
/// Stands in for the number of a callback that was taken out of turn.
const TAKEN: u32 = u32::MAX;
/// And for that of one that waits, of which the RTI has already been told.
const ANSWERED: u32 = u32::MAX - 1;
/// A drained buffer larger than this is given back.
const IDLE_BYTES_MAX: usize = 4 << 20;

/// One waiting callback.
struct Entry<'a> {
    number: u32,
    envelope: &'a [u8],
}

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    bytes: Vec<u8>,
    /// Where the oldest waiting entry starts. It is never one that was taken.
    start: usize,
}

impl Inbox {
    #[inline]
    pub(crate) fn push(&mut self, number: u32, envelope: &[u8]) {
        let prefix = [number, envelope.len() as u32].map(u32::to_ne_bytes);
        self.bytes.extend_from_slice(prefix.as_flattened());
        self.bytes.extend_from_slice(envelope);
    }

    #[inline]
    pub(crate) fn len_bytes(&self) -> usize {
        self.bytes.len() - self.start
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len_bytes() == 0
    }

    /// Moves all of `newer` to the back.
    pub(crate) fn append(&mut self, newer: &mut Inbox) {
        if self.is_empty() {
            std::mem::swap(self, newer);
        } else {
            self.bytes.drain(..std::mem::take(&mut self.start));
            self.bytes.extend_from_slice(&newer.bytes[newer.start..]);
        }
        newer.start = 0;
        newer.bytes.clear();
        newer.bytes.shrink_to(IDLE_BYTES_MAX);
    }

    /// The entry at `at`, and where the next one starts.
    #[inline(always)]
    fn entry(&self, at: usize) -> Option<(Entry<'_>, usize)> {
        let (number, rest) = self.bytes[at..].split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let envelope = &rest[..u32::from_ne_bytes(*length) as usize];
        let next = at + PREFIX_BYTES + envelope.len();
        Some((Entry { number: u32::from_ne_bytes(*number), envelope }, next))
    }

    fn skip_taken(&mut self) {
        while let Some((Entry { number: TAKEN, .. }, next)) = self.entry(self.start) {
            self.start = next;
        }
    }

    #[inline(always)]
    pub(crate) fn is_next_answered(&self) -> bool {
        self.bytes[self.start..].starts_with(&ANSWERED.to_ne_bytes())
    }

    /// Gives `answer` the numbers of the next `count` callbacks, each only once.
    #[inline]
    pub(crate) fn answer(&mut self, count: usize, mut answer: impl FnMut(u32)) {
        let mut at = self.start;
        for _ in 0..count {
            let Some((Entry { number, .. }, next)) = self.entry(at) else { return };
            if number < ANSWERED {
                answer(number);
                self.bytes[at..at + 4].copy_from_slice(&ANSWERED.to_ne_bytes());
            }
            at = next;
        }
    }

    /// Takes the next callback's envelope, if it has been answered.
    #[inline(always)]
    pub(crate) fn pop_answered(&mut self) -> Option<&[u8]> {
        let (Entry { number: ANSWERED, .. }, next) = self.entry(self.start)? else { return None };
        let at = std::mem::replace(&mut self.start, next);
        if self.bytes[next..].starts_with(&TAKEN.to_ne_bytes()) {
            self.skip_taken();
        }
        Some(&self.bytes[at + PREFIX_BYTES..next])
    }

    /// Takes the first callback that `pick` accepts, after the first `skipped_bytes`. Its number
    /// comes with it, unless it has been answered.
    pub(crate) fn take_first<T>(
        &mut self,
        skipped_bytes: usize,
        mut pick: impl FnMut(&[u8]) -> Option<T>,
    ) -> Option<(Option<u32>, T)> {
        let mut at = self.start + skipped_bytes;
        loop {
            let (Entry { number, envelope }, next) = self.entry(at)?;
            if number != TAKEN
                && let Some(picked) = pick(envelope)
            {
                self.bytes[at..at + 4].copy_from_slice(&TAKEN.to_ne_bytes());
                self.skip_taken();
                return Some(((number != ANSWERED).then_some(number), picked));
            }
            at = next;
        }
    }
}
