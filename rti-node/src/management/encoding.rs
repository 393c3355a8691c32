//! The MIM's datatypes. All of them align to four bytes, or less.

use fedpro::OrderType;
use handles::{AttributeHandle, InteractionClassHandle};

/// An `HLAinteger32BE`, or the largest there is.
pub fn number(value: impl TryInto<i32>) -> Vec<u8> {
    value.try_into().unwrap_or(i32::MAX).to_be_bytes().into()
}

pub fn flag(value: bool) -> Vec<u8> {
    number(value)
}

pub fn opaque(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len()), bytes].concat()
}

pub fn handle(handle: u32) -> Vec<u8> {
    opaque(&handle.to_be_bytes())
}

pub fn text(text: &str) -> Vec<u8> {
    number(text.encode_utf16().count())
        .into_iter()
        .chain(text.encode_utf16().flat_map(u16::to_be_bytes))
        .collect()
}

pub fn record(fields: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    fields.into_iter().fold(Vec::new(), |mut all, field| {
        all.resize(all.len().next_multiple_of(4), 0);
        all.extend(field);
        all
    })
}

pub fn list(elements: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let elements = Vec::from_iter(elements);
    record([number(elements.len())].into_iter().chain(elements))
}

pub fn handles(all: impl IntoIterator<Item = u32>) -> Vec<u8> {
    list(all.into_iter().map(handle))
}

/// A value that can be read from a parameter. Handles and times may come behind a count, as the MIM
/// says, or bare, as a client's own `encode` gives them.
pub trait Decode: Sized {
    fn decode(bytes: &[u8]) -> Option<Self>;
}

fn fixed<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    bytes
        .strip_prefix(&(N as u32).to_be_bytes())
        .filter(|rest| rest.len() == N)
        .unwrap_or(bytes)
        .try_into()
        .ok()
}

impl Decode for u32 {
    fn decode(bytes: &[u8]) -> Option<Self> {
        fixed(bytes).map(Self::from_be_bytes)
    }
}

impl Decode for u64 {
    fn decode(bytes: &[u8]) -> Option<Self> {
        fixed(bytes).map(Self::from_be_bytes)
    }
}

impl Decode for bool {
    fn decode(bytes: &[u8]) -> Option<Self> {
        u32::decode(bytes).filter(|&value| value <= 1).map(|value| value == 1)
    }
}

impl Decode for OrderType {
    fn decode(bytes: &[u8]) -> Option<Self> {
        match u32::decode(bytes)? {
            1 => Some(Self::Receive),
            2 => Some(Self::Timestamp),
            _ => None,
        }
    }
}

impl Decode for String {
    fn decode(bytes: &[u8]) -> Option<Self> {
        crate::service::extensions::unicode(bytes)
    }
}

/// Opaque data.
impl Decode for Vec<u8> {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let (count, rest) = bytes.split_first_chunk()?;
        rest.get(..u32::from_be_bytes(*count) as usize).map(Vec::from)
    }
}

fn handle_list<T>(bytes: &[u8], handle: fn(u32) -> T) -> Option<Vec<T>> {
    let (count, rest) = bytes.split_first_chunk()?;
    let count = u32::from_be_bytes(*count) as usize;
    let size = [4, 8].into_iter().find(|size| count.checked_mul(*size) == Some(rest.len()))?;
    rest.chunks(size).map(|element| u32::decode(element).map(handle)).collect()
}

impl Decode for Vec<AttributeHandle> {
    fn decode(bytes: &[u8]) -> Option<Self> {
        handle_list(bytes, AttributeHandle)
    }
}

impl Decode for Vec<InteractionClassHandle> {
    fn decode(bytes: &[u8]) -> Option<Self> {
        handle_list(bytes, InteractionClassHandle)
    }
}
