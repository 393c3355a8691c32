//! Updates and interactions in receive order, read and written with no allocation.
//!
//! These are the same bytes as the owned [`Call`] and [`Callback`] variants give; tests hold the
//! two forms together.

use crate::call::{Call, CallKind};
use crate::callback::Callback;
use crate::types::{
    ConveyedRegion, FederateHandle, InteractionClassHandle, ObjectInstanceHandle,
    TransportationTypeHandle,
};
use crate::values::Values;
use crate::wire::{
    DecodeError, Field, Wire, bytes_size, delimited_size, long_key, open_envelope, put_bytes,
    put_delimited, put_handle, put_head, put_list, put_nested, read_handle, small_handle,
    take_field, take_handle, take_short,
};

const UPDATE: u32 = CallKind::UpdateAttributeValues as u32;
const INTERACTION: u32 = CallKind::SendInteraction as u32;
const REFLECT: u32 = 31;
const RECEIVE: u32 = 33;
const _: () = assert!(UPDATE >= 16 && INTERACTION >= 16);

/// The handle, values and tag of an update, an interaction, or the callback of either.
type Common<'a> = (u64, Values<'a>, &'a [u8]);

/// A call, with the two frequent ones left in the bytes they came in.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "the fields are the call's arguments")]
pub enum Request<'a> {
    /// `updateAttributeValues`.
    Update { object: ObjectInstanceHandle, values: Values<'a>, tag: &'a [u8] },
    /// `sendInteraction`.
    Interaction { class: InteractionClassHandle, values: Values<'a>, tag: &'a [u8] },
    /// Any other call.
    Other(Call),
}

impl<'a> Request<'a> {
    /// Reads a call's envelope.
    #[inline]
    pub fn parse(envelope: &'a [u8]) -> Result<Self, DecodeError> {
        Ok(match open_envelope(envelope)? {
            (UPDATE, body) => {
                let (object, values, tag) = read_common::<8>(body, |_, _| Ok(()))?;
                Self::Update { object: ObjectInstanceHandle(object), values, tag }
            }
            (INTERACTION, body) => {
                let (class, values, tag) = read_common::<4>(body, |_, _| Ok(()))?;
                Self::Interaction { class: InteractionClassHandle(class as u32), values, tag }
            }
            (number, body) => Self::Other(Call::decode_body(number, body)?),
        })
    }

    /// The object, values and tag, if the envelope is an update in the form that clients write.
    /// Unlike a whole request, they fit in registers.
    #[inline(always)]
    pub fn parse_update(
        envelope: &'a [u8],
    ) -> Option<(ObjectInstanceHandle, Values<'a>, &'a [u8])> {
        let (UPDATE, mut body) = open_envelope(envelope).ok()? else { return None };
        let (object, values, tag) = take_common::<8>(&mut body)?;
        body.is_empty().then_some((ObjectInstanceHandle(object), values, tag))
    }

    /// Which call this is.
    #[inline]
    pub fn kind(&self) -> CallKind {
        match self {
            Self::Update { .. } => CallKind::UpdateAttributeValues,
            Self::Interaction { .. } => CallKind::SendInteraction,
            Self::Other(call) => call.kind(),
        }
    }

    /// Appends the call's envelope to `out`.
    #[inline(always)]
    pub fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Update { object, values, tag } => {
                put_start(out, UPDATE, (object.0.to_be_bytes(), values, tag), 0)
            }
            Self::Interaction { class, values, tag } => {
                put_start(out, INTERACTION, (class.0.to_be_bytes(), values, tag), 0)
            }
            Self::Other(ref call) => call.encode(out),
        }
    }
}

/// Takes the three fields with which all four messages begin, if they come in order and are not
/// very long. They nearly always do.
#[inline(always)]
fn take_common<'a, const BYTES: usize>(body: &mut &'a [u8]) -> Option<Common<'a>> {
    let (handle, values) = (take_handle::<BYTES>(body, 1)?, take_short(body, 2)?);
    Some((handle, Values::parse(values).ok()?, take_short(body, 3).unwrap_or_default()))
}

/// Reads those three fields in any form, and gives `other` the rest.
fn read_common<'a, const BYTES: usize>(
    mut body: &'a [u8],
    mut other: impl FnMut(u32, Wire<'a>) -> Result<(), DecodeError>,
) -> Result<Common<'a>, DecodeError> {
    let (mut handle, mut values, mut tag) = Common::default();
    while !body.is_empty() {
        match take_field(&mut body)? {
            (1, field) => handle = read_handle::<BYTES>(field.bytes()?)?,
            (2, field) => values = Values::parse(field.bytes()?)?,
            (3, field) => tag = field.bytes()?,
            (number, field) => other(number, field)?,
        }
    }
    Ok((handle, values, tag))
}

/// Writes message `number`, which is 16 or more, but for its last `rest_bytes`.
#[inline(always)]
fn put_start<const N: usize>(
    out: &mut Vec<u8>,
    number: u32,
    (handle, values, tag): ([u8; N], Values, &[u8]),
    rest_bytes: usize,
) {
    let values_bytes = values.as_bytes().len();
    let size = 4 + N + delimited_size(values_bytes) + bytes_size(tag.len()) + rest_bytes;
    if size >= 0x80 {
        put_head(out, number, size);
        return put_common(out, handle, values, tag);
    }
    // With lengths of one byte, all that comes before the values is written in one go.
    let (mut head, [low, high]) = ([0; 17], long_key(number));
    head[..7].copy_from_slice(&[low, high, size as u8, 0x0a, N as u8 + 2, 0x0a, N as u8]);
    head[7..7 + N].copy_from_slice(&handle);
    head[7 + N..9 + N].copy_from_slice(&[0x12, values_bytes as u8]);
    out.extend_from_slice(&head[..9 + N]);
    out.extend_from_slice(values.as_bytes());
    put_bytes(out, 3, tag);
}

#[inline(always)]
fn put_common<const N: usize>(out: &mut Vec<u8>, handle: [u8; N], values: Values, tag: &[u8]) {
    put_handle(out, 1, handle);
    put_delimited(out, 2, values.as_bytes());
    put_bytes(out, 3, tag);
}

macro_rules! deliveries {
    ($($(#[$doc:meta])* $name:ident $number:ident { $subject:ident: $handle:ident, $bytes:literal })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name<'a> {
            /// What the values belong to.
            pub $subject: $handle,
            /// The values.
            pub values: Values<'a>,
            /// The sender's tag.
            pub tag: &'a [u8],
            /// How the message travelled.
            pub transportation: TransportationTypeHandle,
            /// Who sent it.
            pub producer: FederateHandle,
            /// The regions it was sent with, where those are conveyed.
            pub regions: Option<&'a [ConveyedRegion]>,
        }

        impl<'a> $name<'a> {
            /// Appends the callback's envelope to `out`.
            #[inline(always)]
            pub fn encode(&self, out: &mut Vec<u8>) {
                let subject = self.$subject.0.to_be_bytes();
                let handles = [small_handle(4, self.transportation.0), small_handle(5, self.producer.0)];
                let handles = handles.as_flattened();
                if let Some(regions) = self.regions {
                    return put_nested(out, $number, |out| {
                        put_common(out, subject, self.values, self.tag);
                        out.extend_from_slice(handles);
                        put_list(out, 6, regions);
                    });
                }
                put_start(out, $number, (subject, self.values, self.tag), handles.len());
                out.extend_from_slice(handles);
            }

            /// Reads it, if it is in the form that [`encode`](Self::encode) writes with no regions.
            #[inline(always)]
            fn read_plain(mut body: &'a [u8]) -> Option<Self> {
                let (subject, values, tag) = take_common::<$bytes>(&mut body)?;
                let transportation = TransportationTypeHandle(take_handle::<4>(&mut body, 4)? as u32);
                let producer = FederateHandle(take_handle::<4>(&mut body, 5)? as u32);
                let $subject = $handle(subject as _);
                body.is_empty().then_some(Self { $subject, values, tag, transportation, producer, regions: None })
            }

            fn read(body: &'a [u8], regions: &'a mut Vec<ConveyedRegion>) -> Result<Self, DecodeError> {
                let (mut transportation, mut producer, mut conveyed) = (0, 0, false);
                regions.clear();
                let (subject, values, tag) = read_common::<$bytes>(body, |number, field| {
                    match number {
                        4 => transportation = read_handle::<4>(field.bytes()?)?,
                        5 => producer = read_handle::<4>(field.bytes()?)?,
                        6 => conveyed = regions.merge(field).map(|()| true)?,
                        _ => {}
                    }
                    Ok(())
                })?;
                Ok(Self {
                    $subject: $handle(subject as _),
                    values,
                    tag,
                    transportation: TransportationTypeHandle(transportation as u32),
                    producer: FederateHandle(producer as u32),
                    regions: conveyed.then_some(regions),
                })
            }
        }
    )*};
}

deliveries! {
    /// `reflectAttributeValues`, borrowed.
    Reflect REFLECT { object: ObjectInstanceHandle, 8 }
    /// `receiveInteraction`, borrowed.
    Receive RECEIVE { class: InteractionClassHandle, 4 }
}

/// A callback, with the two frequent ones left in the bytes they came in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Delivery<'a> {
    /// `reflectAttributeValues`.
    Reflect(Reflect<'a>),
    /// `receiveInteraction`.
    Receive(Receive<'a>),
    /// Any other callback.
    Other(Callback),
}

impl<'a> Delivery<'a> {
    /// Reads a callback's envelope. Conveyed regions, if there are any, are kept in `regions`.
    #[inline(always)]
    pub fn parse(
        envelope: &'a [u8],
        regions: &'a mut Vec<ConveyedRegion>,
    ) -> Result<Self, DecodeError> {
        match open_envelope(envelope)? {
            (REFLECT, body) if let Some(it) = Reflect::read_plain(body) => Ok(Self::Reflect(it)),
            (RECEIVE, body) if let Some(it) = Receive::read_plain(body) => Ok(Self::Receive(it)),
            (REFLECT, body) => Reflect::read(body, regions).map(Self::Reflect),
            (RECEIVE, body) => Receive::read(body, regions).map(Self::Receive),
            (number, body) => Callback::decode_body(number, body).map(Self::Other),
        }
    }
}

impl From<Delivery<'_>> for Callback {
    fn from(delivery: Delivery<'_>) -> Self {
        match delivery {
            Delivery::Reflect(reflect) => Self::ReflectAttributeValues {
                object_instance: reflect.object,
                attribute_values: reflect.values.into(),
                user_supplied_tag: reflect.tag.into(),
                transportation_type: reflect.transportation,
                producing_federate: reflect.producer,
                optional_sent_regions: reflect.regions.map(Vec::from),
            },
            Delivery::Receive(receive) => Self::ReceiveInteraction {
                interaction_class: receive.class,
                parameter_values: receive.values.into(),
                user_supplied_tag: receive.tag.into(),
                transportation_type: receive.transportation,
                producing_federate: receive.producer,
                optional_sent_regions: receive.regions.map(Vec::from),
            },
            Delivery::Other(callback) => callback,
        }
    }
}
