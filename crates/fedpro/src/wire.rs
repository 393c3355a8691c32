//! The part of the protobuf encoding that the protocol uses.
//!
//! Every message numbers its fields 1, 2, 3 in order, so a message is just a list of [`Field`]s.
//! Scalars are left out when zero and messages are always written. Reading is at least as strict
//! as protobuf's own, so bytes accepted here can be passed on to any client.

const VARINT: u8 = 0;
const FIXED64: u8 = 1;
const DELIMITED: u8 = 2;
const FIXED32: u8 = 5;

/// An empty element takes two bytes on the wire and tens in memory, so lists need their own bound.
const ELEMENTS_MAX: usize = 1 << 22;

/// Why bytes are not the message they should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes end inside a field.
    #[error("the message ends inside a field")]
    Truncated,
    /// A key, length or number is not valid protobuf.
    #[error("a field's key, length or number is malformed")]
    Malformed,
    /// A field has another wire type than the protocol gives it.
    #[error("a field has the wrong wire type")]
    WireType,
    /// A string is not UTF-8.
    #[error("a string is not UTF-8")]
    NotUtf8,
    /// A list is over the limit.
    #[error("a list has more than the limit of {ELEMENTS_MAX} elements")]
    TooManyElements,
    /// An envelope holds no message, or several.
    #[error("an envelope must hold exactly one message")]
    Envelope,
    /// An envelope holds a message that has no place there.
    #[error("message number {0} is unknown here")]
    UnknownMessage(u32),
}

/// The value of one field as it lies on the wire.
#[derive(Clone, Copy)]
pub(crate) enum Wire<'a> {
    Varint(u64),
    Fixed64(u64),
    Fixed32,
    Delimited(&'a [u8]),
}

impl<'a> Wire<'a> {
    #[inline]
    pub(crate) fn bytes(self) -> Result<&'a [u8], DecodeError> {
        match self {
            Wire::Delimited(bytes) => Ok(bytes),
            _ => Err(DecodeError::WireType),
        }
    }

    pub(crate) fn varint(self) -> Result<u64, DecodeError> {
        match self {
            Wire::Varint(value) => Ok(value),
            _ => Err(DecodeError::WireType),
        }
    }
}

#[inline]
fn take_varint(input: &mut &[u8], bytes_max: usize) -> Result<u64, DecodeError> {
    if let [byte @ 0..0x80, rest @ ..] = *input {
        *input = rest;
        return Ok(u64::from(*byte));
    }
    let mut value = 0;
    for index in 0..bytes_max {
        let byte = *input.get(index).ok_or(DecodeError::Truncated)?;
        value |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            *input = &input[index + 1..];
            return Ok(value);
        }
    }
    Err(DecodeError::Malformed)
}

#[inline]
fn take_u32(input: &mut &[u8]) -> Result<u32, DecodeError> {
    u32::try_from(take_varint(input, 5)?).map_err(|_| DecodeError::Malformed)
}

/// Takes the first field off `input`.
#[inline(always)]
pub(crate) fn take_field<'a>(input: &mut &'a [u8]) -> Result<(u32, Wire<'a>), DecodeError> {
    // Nearly every field is short and delimited.
    if let [key @ 8..0x80, length @ 0..0x80, rest @ ..] = *input
        && key & 7 == DELIMITED
        && let Some((bytes, rest)) = rest.split_at_checked(usize::from(*length))
    {
        *input = rest;
        return Ok((u32::from(key >> 3), Wire::Delimited(bytes)));
    }
    let key = take_u32(input)?;
    let value = match key as u8 & 7 {
        _ if key < 8 => return Err(DecodeError::Malformed),
        DELIMITED => {
            let length = take_u32(input)? as usize;
            Wire::Delimited(input.split_off(..length).ok_or(DecodeError::Truncated)?)
        }
        VARINT => Wire::Varint(take_varint(input, 10)?),
        FIXED64 => {
            let (bytes, rest) = input.split_first_chunk().ok_or(DecodeError::Truncated)?;
            *input = rest;
            Wire::Fixed64(u64::from_le_bytes(*bytes))
        }
        FIXED32 => input.split_off(..4).map(|_| Wire::Fixed32).ok_or(DecodeError::Truncated)?,
        _ => return Err(DecodeError::Malformed),
    };
    Ok((key >> 3, value))
}

/// Takes field `number` off `input`, if it comes first, is delimited, and is shorter than 16 KiB.
#[inline(always)]
pub(crate) fn take_short<'a>(input: &mut &'a [u8], number: u8) -> Option<&'a [u8]> {
    let (key, length, rest) = match *input {
        [key, length @ 0..0x80, rest @ ..] => (key, usize::from(*length), rest),
        [key, low, high @ 0..0x80, rest @ ..] => {
            (key, usize::from(low & 0x7f) | usize::from(*high) << 7, rest)
        }
        _ => return None,
    };
    let (bytes, rest) = rest.split_at_checked(length)?;
    (*key == number << 3 | DELIMITED).then(|| *input = rest).map(|()| bytes)
}

/// Takes field `number` off `input`, if it comes first and is a handle as [`put_handle`] writes it.
#[inline(always)]
pub(crate) fn take_handle<const BYTES: usize>(input: &mut &[u8], number: u8) -> Option<u64> {
    let (head, rest) = input.split_first_chunk::<4>()?;
    let (data, rest) = rest.split_first_chunk::<BYTES>()?;
    let mut padded = [0; 8];
    padded[8 - BYTES..].copy_from_slice(data);
    let is_handle = *head == [number << 3 | DELIMITED, BYTES as u8 + 2, 0x0a, BYTES as u8];
    is_handle.then(|| *input = rest).map(|()| u64::from_be_bytes(padded))
}

/// The number and body of the one message in an envelope.
#[inline(always)]
pub(crate) fn open_envelope(mut envelope: &[u8]) -> Result<(u32, &[u8]), DecodeError> {
    // Most messages are numbered from 16, which takes a key of two bytes.
    if let [low @ 0x80..=0xff, high @ 1..0x80, length @ 0..0x80, ref body @ ..] = *envelope
        && low & 7 == DELIMITED
        && body.len() == usize::from(length)
    {
        return Ok((u32::from(high) << 4 | u32::from(low & 0x7f) >> 3, body));
    }
    if envelope.is_empty() {
        return Err(DecodeError::Envelope);
    }
    let (number, body) = take_field(&mut envelope)?;
    if envelope.is_empty() { Ok((number, body.bytes()?)) } else { Err(DecodeError::Envelope) }
}

/// The handle in the body of a handle message, or zero if it is not `BYTES` long.
#[inline(always)]
pub(crate) fn read_handle<const BYTES: usize>(body: &[u8]) -> Result<u64, DecodeError> {
    let data = match body {
        [0x0a, length, data @ ..] if usize::from(*length) == BYTES && data.len() == BYTES => data,
        _ => last_data(body)?,
    };
    // The management object model gives handles behind a count, and federates pass them on so.
    let data = match data {
        [0, 0, 0, count, rest @ ..] if usize::from(*count) == BYTES && rest.len() == BYTES => rest,
        _ => data,
    };
    let mut padded = [0; 8];
    if data.len() == BYTES {
        padded[8 - BYTES..].copy_from_slice(data);
    }
    Ok(u64::from_be_bytes(padded))
}

#[cold]
fn last_data(mut body: &[u8]) -> Result<&[u8], DecodeError> {
    let mut data: &[u8] = &[];
    while !body.is_empty() {
        if let (1, value) = take_field(&mut body)? {
            data = value.bytes()?;
        }
    }
    Ok(data)
}

#[inline]
fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
fn put_key(out: &mut Vec<u8>, number: u32, wire_type: u8) {
    put_varint(out, u64::from(number) << 3 | u64::from(wire_type));
}

/// The key of a delimited field that is numbered from 16 to 2,047.
#[inline(always)]
pub(crate) fn long_key(number: u32) -> [u8; 2] {
    [(number as u8) << 3 | 0x80 | DELIMITED, (number >> 4) as u8]
}

/// Writes the key and length of a field whose content follows.
#[inline(always)]
pub(crate) fn put_head(out: &mut Vec<u8>, number: u32, length: usize) {
    if number < 16 && length < 0x80 {
        return out.extend_from_slice(&[(number as u8) << 3 | DELIMITED, length as u8]);
    }
    if number < 1 << 11 && length < 0x80 {
        let key = long_key(number);
        return out.extend_from_slice(&[key[0], key[1], length as u8]);
    }
    put_key(out, number, DELIMITED);
    put_varint(out, length as u64);
}

/// Writes a delimited field, even an empty one.
#[inline(always)]
pub(crate) fn put_delimited(out: &mut Vec<u8>, number: u32, bytes: &[u8]) {
    put_head(out, number, bytes.len());
    out.extend_from_slice(bytes);
}

/// Writes a `bytes` or `string` field.
#[inline(always)]
pub(crate) fn put_bytes(out: &mut Vec<u8>, number: u32, bytes: &[u8]) {
    match *bytes {
        [] => {}
        // A common tag, for which a general copy would cost more than all the rest.
        [only] if number < 16 => out.extend_from_slice(&[(number as u8) << 3 | DELIMITED, 1, only]),
        _ => put_delimited(out, number, bytes),
    }
}

/// What [`put_delimited`] writes for a field numbered below 16.
#[inline]
pub(crate) fn delimited_size(length: usize) -> usize {
    if length < 0x80 { 2 + length } else { 2 + length.ilog2() as usize / 7 + length }
}

/// What [`put_bytes`] writes for a field numbered below 16.
#[inline]
pub(crate) fn bytes_size(length: usize) -> usize {
    if length == 0 { 0 } else { delimited_size(length) }
}

/// Writes a handle message, of `BYTES + 4` bytes, as a field numbered below 16.
#[inline(always)]
pub(crate) fn put_handle<const BYTES: usize>(out: &mut Vec<u8>, number: u32, data: [u8; BYTES]) {
    debug_assert!(number < 16);
    let mut field = [0; 12];
    field[..4].copy_from_slice(&[
        (number as u8) << 3 | DELIMITED,
        BYTES as u8 + 2,
        0x0a,
        BYTES as u8,
    ]);
    field[4..4 + BYTES].copy_from_slice(&data);
    out.extend_from_slice(&field[..4 + BYTES]);
}

/// What [`put_handle`] writes for a handle of four bytes.
#[inline(always)]
pub(crate) fn small_handle(number: u8, handle: u32) -> [u8; 8] {
    let [a, b, c, d] = handle.to_be_bytes();
    [number << 3 | DELIMITED, 6, 0x0a, 4, a, b, c, d]
}

/// Writes a message whose length is not known beforehand.
pub(crate) fn put_nested(out: &mut Vec<u8>, number: u32, body: impl FnOnce(&mut Vec<u8>)) {
    put_head(out, number, 0);
    let start = out.len();
    body(out);
    let length = out.len() - start;
    if length < 0x80 {
        out[start - 1] = length as u8;
    } else {
        out[start - 1] = length as u8 | 0x80;
        put_varint(out, length as u64 >> 7);
        let extra = out.len() - start - length;
        out[start..].rotate_right(extra);
    }
}

/// A Rust type that stands for a protobuf field.
pub(crate) trait Field {
    /// Writes itself as field `number`.
    fn put(&self, out: &mut Vec<u8>, number: u32);
    /// Takes in one occurrence of the field.
    fn merge(&mut self, value: Wire<'_>) -> Result<(), DecodeError>;
}

/// A message that the protocol wraps in a set or list message of its own.
pub(crate) trait Element: Field + Default {}

pub(crate) fn put_message(out: &mut Vec<u8>, number: u32, fields: &[&dyn Field]) {
    put_nested(out, number, |out| {
        (1..).zip(fields).for_each(|(number, field)| field.put(out, number));
    });
}

pub(crate) fn merge_message(
    mut body: &[u8],
    fields: &mut [&mut dyn Field],
) -> Result<(), DecodeError> {
    while !body.is_empty() {
        let (number, value) = take_field(&mut body)?;
        if let Some(field) = fields.get_mut(number as usize - 1) {
            field.merge(value)?;
        }
    }
    Ok(())
}

pub(crate) fn put_list<T: Element>(out: &mut Vec<u8>, number: u32, list: &[T]) {
    put_nested(out, number, |out| list.iter().for_each(|element| element.put(out, 1)));
}

fn merge_element<T: Field + Default>(list: &mut Vec<T>, value: Wire) -> Result<(), DecodeError> {
    if list.len() == ELEMENTS_MAX {
        return Err(DecodeError::TooManyElements);
    }
    list.push_mut(T::default()).merge(value)
}

/// Implements [`Field`] from its two bodies.
macro_rules! field {
    ($(<$generic:ident: $bound:ident>)? for $type:ty,
        |$this:ident, $out:pat_param, $number:pat_param| $put:expr,
        |$target:pat_param, $value:pat_param| $merge:expr $(,)?
    ) => {
        impl$(<$generic: $bound + Default>)? $crate::wire::Field for $type {
            fn put(&self, $out: &mut Vec<u8>, $number: u32) {
                let $this = self;
                $put;
            }

            fn merge(
                &mut self,
                $value: $crate::wire::Wire<'_>,
            ) -> Result<(), $crate::wire::DecodeError> {
                let $target = self;
                $merge;
                Ok(())
            }
        }
    };
}
pub(crate) use field;

field! { for (), |_nothing, _, _| {}, |_, _| {} }
field! { for u32,
    |this, out, number| if *this != 0 {
        put_key(out, number, VARINT);
        put_varint(out, u64::from(*this));
    },
    |this, value| *this = value.varint()? as u32,
}
field! { for bool,
    |this, out, number| u32::from(*this).put(out, number),
    |this, value| *this = value.varint()? != 0,
}
field! { for f64,
    |this, out, number| if this.to_bits() != 0 {
        put_key(out, number, FIXED64);
        out.extend_from_slice(&this.to_le_bytes());
    },
    |this, value| match value {
        Wire::Fixed64(bits) => *this = f64::from_bits(bits),
        _ => return Err(DecodeError::WireType),
    },
}
field! { for Vec<u8>,
    |this, out, number| put_bytes(out, number, this),
    |this, value| *this = value.bytes()?.to_vec(),
}
field! { for String,
    |this, out, number| put_bytes(out, number, this.as_bytes()),
    |this, value| *this = str::from_utf8(value.bytes()?).map_err(|_| DecodeError::NotUtf8)?.into(),
}
field! { for Vec<String>,
    |this, out, number| this.iter().for_each(|text| put_delimited(out, number, text.as_bytes())),
    |this, value| merge_element(this, value)?,
}
field! { <T: Field> for Option<T>,
    |this, out, number| if let Some(present) = this {
        present.put(out, number);
    },
    |this, value| this.get_or_insert_default().merge(value)?,
}
field! { <T: Element> for Vec<T>,
    |this, out, number| put_list(out, number, this),
    |this, value| {
        let mut body = value.bytes()?;
        while !body.is_empty() {
            if let (1, element) = take_field(&mut body)? {
                merge_element(this, element)?;
            }
        }
    },
}
