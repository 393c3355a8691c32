//! Maps from attribute or parameter handles to values, kept in their wire form.
//!
//! The bytes are always valid. An entry without a proper handle reads as handle zero, which a
//! server refuses, so any map that it accepts can be copied into a callback as it is.

use std::fmt;

use bytes::Bytes;
use handles::{AttributeHandle, ParameterHandle};

use crate::wire::{
    DecodeError, bytes_size, field, put_bytes, put_delimited, put_handle, put_head, read_handle,
    take_field,
};

const SHORT_HEAD_BYTES: usize = 12;
/// An entry with a shorter value has lengths of one byte.
const SHORT_LIMIT: u8 = 0x80 - 10;

/// A handle that a value map can be keyed by.
pub trait ValueKey: Copy {
    /// The handle's number.
    fn number(self) -> u32;
}

impl ValueKey for u32 {
    fn number(self) -> u32 {
        self
    }
}

impl ValueKey for AttributeHandle {
    fn number(self) -> u32 {
        self.0
    }
}

impl ValueKey for ParameterHandle {
    fn number(self) -> u32 {
        self.0
    }
}

/// Attribute or parameter values, read in place.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Values<'a>(&'a [u8]);

impl<'a> Values<'a> {
    /// Checks that `bytes` are the body of a handle-value map.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut rest = bytes;
        while take_entry(&mut rest)?.is_some() {}
        Ok(Self(bytes))
    }

    /// Appends an entry to the map being built in `out`.
    #[inline(always)]
    pub fn push(out: &mut Vec<u8>, handle: u32, value: &[u8]) {
        if let Ok(length @ 1..SHORT_LIMIT) = u8::try_from(value.len()) {
            out.extend_from_slice(&short_head(handle, length));
            return out.extend_from_slice(value);
        }
        put_head(out, 1, 8 + bytes_size(value.len()));
        put_handle(out, 1, handle.to_be_bytes());
        put_bytes(out, 2, value);
    }

    /// Builds a map in `buffer`, in place of what it held.
    #[inline(always)]
    pub fn build<K: ValueKey, V: AsRef<[u8]>>(
        buffer: &'a mut Vec<u8>,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Self {
        buffer.clear();
        for (handle, value) in entries {
            Self::push(buffer, handle.number(), value.as_ref());
        }
        Self(buffer)
    }

    /// The wire form.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Handles and values, in the order sent.
    #[inline]
    pub fn iter(self) -> ValuesIter<'a> {
        ValuesIter(self.0)
    }

    /// The first value under `handle`.
    #[inline]
    pub fn get(self, handle: impl ValueKey) -> Option<&'a [u8]> {
        self.iter().find(|entry| entry.0 == handle.number()).map(|entry| entry.1)
    }
}

impl fmt::Debug for Values<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_map().entries(self.iter()).finish()
    }
}

/// All that comes before a value of fewer than [`SHORT_LIMIT`] bytes.
#[inline(always)]
fn short_head(handle: u32, length: u8) -> [u8; SHORT_HEAD_BYTES] {
    let [a, b, c, d] = handle.to_be_bytes();
    [0x0a, length + 10, 0x0a, 6, 0x0a, 4, a, b, c, d, 0x12, length]
}

/// The six bytes before the handle, as one number. The second is the entry's length.
#[inline(always)]
fn start_of(head: &[u8; SHORT_HEAD_BYTES]) -> u64 {
    u64::from_le_bytes(head.as_chunks().0[0]) & 0xffff_ffff_ffff
}

#[inline(always)]
fn take_entry<'a>(map: &mut &'a [u8]) -> Result<Option<(u32, &'a [u8])>, DecodeError> {
    // Nearly every entry is a handle and a short value.
    if map.is_empty() {
        return Ok(None);
    }
    if let Some((head, rest)) = map.split_first_chunk::<SHORT_HEAD_BYTES>()
        && let [_, _, _, _, _, _, handle @ .., 0x12, length @ ..SHORT_LIMIT] = head
        && start_of(head) == start_of(&short_head(0, 0)) + (u64::from(*length) << 8)
        && let Some((value, rest)) = rest.split_at_checked(usize::from(*length))
    {
        *map = rest;
        return Ok(Some((u32::from_be_bytes(*handle), value)));
    }
    let (entry, rest) = split_any_entry(map)?;
    *map = rest;
    Ok(entry)
}

type Entry<'a> = (u32, &'a [u8]);

fn split_any_entry(mut map: &[u8]) -> Result<(Option<Entry<'_>>, &[u8]), DecodeError> {
    while !map.is_empty() {
        let (1, entry) = take_field(&mut map)? else { continue };
        let (mut entry, mut handle, mut value) = (entry.bytes()?, 0, &[][..]);
        if let [0x0a, 6, 0x0a, 4, a, b, c, d, rest @ ..] = entry {
            (handle, entry) = (u32::from_be_bytes([*a, *b, *c, *d]), rest);
        }
        while !entry.is_empty() {
            match take_field(&mut entry)? {
                (1, field) => handle = read_handle::<4>(field.bytes()?)? as u32,
                (2, field) => value = field.bytes()?,
                _ => {}
            }
        }
        return Ok((Some((handle, value)), map));
    }
    Ok((None, map))
}

/// The entries of [`Values`].
#[derive(Clone, Debug)]
pub struct ValuesIter<'a>(&'a [u8]);

impl<'a> Iterator for ValuesIter<'a> {
    type Item = (u32, &'a [u8]);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        take_entry(&mut self.0).ok()?
    }
}

/// The owned twin of [`Values`].
#[derive(Clone, Default, PartialEq, Eq)]
pub struct ValueMap(Bytes);

impl ValueMap {
    /// The map, borrowed.
    pub fn view(&self) -> Values<'_> {
        Values(&self.0)
    }

    /// The first value under `handle`.
    pub fn get(&self, handle: impl ValueKey) -> Option<&[u8]> {
        self.view().get(handle)
    }
}

impl fmt::Debug for ValueMap {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(formatter)
    }
}

impl From<Values<'_>> for ValueMap {
    fn from(values: Values<'_>) -> Self {
        Self(Bytes::copy_from_slice(values.0))
    }
}

impl<K: ValueKey, V: AsRef<[u8]>> FromIterator<(K, V)> for ValueMap {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut buffer = Vec::new();
        Values::build(&mut buffer, entries);
        Self(buffer.into())
    }
}

impl<K: ValueKey, V: AsRef<[u8]>, const N: usize> From<[(K, V); N]> for ValueMap {
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

field! { for ValueMap,
    |this, out, number| put_delimited(out, number, &this.0),
    |this, value| *this = Values::parse(value.bytes()?)?.into(),
}
