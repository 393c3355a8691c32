//! The integers and byte strings that records are made of. Reading never panics.

/// Appends `value` in groups of seven bits, lowest first.
#[inline(always)]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// How many bytes [`put_varint`] writes.
#[inline(always)]
pub fn varint_size(value: u64) -> usize {
    if value < 0x80 { 1 } else { 1 + value.ilog2() as usize / 7 }
}

/// Appends `bytes` behind their length.
#[inline(always)]
pub fn put_slice(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// The unread rest of some bytes. Each method gives `None` when they do not hold what it reads.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// One byte.
    #[inline]
    pub fn byte(&mut self) -> Option<u8> {
        let (&first, rest) = self.0.split_first()?;
        self.0 = rest;
        Some(first)
    }

    /// What [`put_varint`] wrote.
    #[inline(always)]
    pub fn varint(&mut self) -> Option<u64> {
        let mut value = u64::from(self.byte()?);
        if value < 0x80 {
            return Some(value);
        }
        value &= 0x7f;
        for shift in (7..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    /// A varint that fits 32 bits.
    #[inline]
    pub fn varint32(&mut self) -> Option<u32> {
        self.varint()?.try_into().ok()
    }

    /// Eight bytes, lowest first.
    #[inline]
    pub fn fixed64(&mut self) -> Option<u64> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u64::from_le_bytes(*first))
    }

    /// What [`put_slice`] wrote.
    #[inline(always)]
    pub fn slice(&mut self) -> Option<&'a [u8]> {
        let len = self.varint()?.try_into().ok()?;
        let (first, rest) = self.0.split_at_checked(len)?;
        self.0 = rest;
        Some(first)
    }
}

/// A list of 32-bit varints, read in place.
#[derive(Clone, Copy, Debug)]
pub struct Ids<'a>(Reader<'a>);

impl<'a> Ids<'a> {
    /// Appends `ids` behind their length in bytes.
    #[inline]
    pub fn put(out: &mut Vec<u8>, ids: impl Iterator<Item = u32>) {
        put_nested(out, |out| ids.for_each(|id| put_varint(out, id.into())));
    }

    /// What [`Ids::put`] wrote.
    #[inline]
    pub fn read(reader: &mut Reader<'a>) -> Option<Self> {
        Some(Self(Reader(reader.slice()?)))
    }

    pub(crate) fn as_bytes(&self) -> &'a [u8] {
        self.0.0
    }
}

impl Iterator for Ids<'_> {
    type Item = u32;

    #[inline]
    fn next(&mut self) -> Option<u32> {
        self.0.varint32()
    }
}

/// Appends what `write` appends behind its length, as [`put_slice`] would.
#[inline(always)]
pub fn put_nested(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.push(0);
    write(out);
    match out.len() - start - 1 {
        len @ ..0x80 => out[start] = len as u8,
        len => widen_length(out, start, len),
    }
}

#[cold]
fn widen_length(out: &mut Vec<u8>, start: usize, len: usize) {
    let end = out.len();
    out[start] = len as u8 | 0x80;
    put_varint(out, len as u64 >> 7);
    let added = out.len() - end;
    out[start + 1..].rotate_right(added);
}
