//! What shards say to each other: the body of a fabric record.
//!
//! A body is a [`Head`] in `postcard`, a tag behind its length, and a payload. Values stay in the
//! Federate Protocol's own form from sender to receiver. The commonest head has a form of its own,
//! which is quicker to read and write.

use bytes::Bytes;
use fabric::Bookmark;
use fabric::wire::{Reader, put_slice, put_varint, varint_size};
use handles::{FederateHandle, ObjectInstanceHandle, ShardId};
use interest::{IdSet, Region};
use ownership::{Marker, Venue};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::mail::{Postmark, Stamp};
use crate::logical::{Bound, Time};

/// Starts the head of an update with no time and no epoch. No head in `postcard` starts so.
const PLAIN_UPDATE: u8 = 0xff;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Head {
    /// Values of the route's subject. The numbers are the origin's, of that object.
    Update {
        producer: FederateHandle,
        version: u32,
        stamp: u32,
        epoch: u64,
        time: Option<Stamp>,
    },
    /// Values of the route's class.
    Interaction {
        producer: FederateHandle,
        time: Option<Stamp>,
    },
    /// Values of an interaction of `class`, directed at the route's subject.
    Directed {
        producer: FederateHandle,
        class: u32,
        time: Option<Stamp>,
    },
    /// A [`Description`] of the route's subject.
    Describe,
    /// A [`Description`] with no parts, for every shard of a peer that the object has left.
    Withdraw {
        object: ObjectInstanceHandle,
    },
    /// A [`Description`] with no parts, for a shard that is to keep the object whatever it wants.
    /// Unless it `is_new`, one that lacks the object has seen it removed.
    Keep {
        object: ObjectInstanceHandle,
        is_new: bool,
    },
    /// A list of [`SharedValue`]s that have just been written.
    Shared {
        object: ObjectInstanceHandle,
    },
    /// A message of the ownership protocol.
    Ownership {
        object: ObjectInstanceHandle,
    },
    Succession(Marker),
    /// An offer of attributes.
    Posting {
        object: ObjectInstanceHandle,
    },
    /// With `was_traded`, other origins may still be describing it.
    Remove {
        object: ObjectInstanceHandle,
        producer: FederateHandle,
        was_traded: bool,
        time: Option<Stamp>,
    },
    /// The values of a management interaction, for the shard of the federate that it names.
    Manage {
        class: u32,
    },
    /// Some bytes of a save.
    Piece {
        serial: u32,
        is_last: bool,
    },
    /// The payload is a list of [`Fence`]s, or empty.
    Time(TimeReport),
    /// All that its origin sent before some report has come. See `state::fences`.
    Fence {
        number: u64,
    },
    Retract(Postmark),
    /// From here on, records for the receiver are given up unless they are [vital](Head::is_vital).
    Gap,
    /// Among them were timestamp-ordered messages or retractions, as late as this.
    Missed(Time),
    /// The gap is over, and all objects have been described again.
    Mended,
    /// Asks how far the receiver's constrained federates have come.
    AskWater {
        token: u64,
    },
    Water {
        token: u64,
        water: Bound,
    },
    /// Asks an object's arbiter how an attribute travels.
    AskAttribute {
        asker: FederateHandle,
        object: ObjectInstanceHandle,
        attribute: u32,
    },
    TellAttribute {
        asker: FederateHandle,
        object: ObjectInstanceHandle,
        attribute: u32,
        is_reliable: bool,
    },
    /// Owners are asked for these attributes of one object.
    Provide {
        object: ObjectInstanceHandle,
        attributes: IdSet,
        asker: FederateHandle,
        is_from_arbiter: bool,
        /// The answers are routed by the asker's subscriptions, so those must have come first.
        after: Bookmark,
    },
    /// Owners are asked for attributes of a class. The payload is a list of [`Wish`]es.
    ProvideClass {
        class: u32,
        asker: FederateHandle,
        after: Bookmark,
    },
    /// Asks how `federate` sends an interaction class.
    AskTransportation {
        asker: FederateHandle,
        federate: FederateHandle,
        class: u32,
    },
    TellTransportation {
        asker: FederateHandle,
        federate: FederateHandle,
        class: u32,
        is_reliable: bool,
    },
    /// Asks for an echo. Like any record, it waits for its receiver to catch up with the directory.
    Ping {
        token: u64,
    },
    /// Answers a ping or a probe.
    Echo {
        token: u64,
    },
    /// Does nothing, but lets its receiver see how far the origin's stream has come.
    Mark,
}

impl Head {
    /// Whether it is kept even past `--partition-buffer`, since someone may wait for it for ever or
    /// nothing later would replace it. `service::mending` makes up for the others.
    pub fn is_vital(&self) -> bool {
        !matches!(
            self,
            Self::Update { .. }
                | Self::Interaction { .. }
                | Self::Directed { .. }
                | Self::Describe
                | Self::Withdraw { .. }
                | Self::Shared { .. }
                | Self::Posting { .. }
                | Self::Time(_)
                | Self::Fence { .. }
                | Self::Retract(_)
                | Self::Mark
        )
    }

    /// The time that a constrained federate must not pass without having had this.
    pub fn ordered_time(&self) -> Option<Time> {
        match *self {
            Self::Update { time, .. }
            | Self::Interaction { time, .. }
            | Self::Directed { time, .. } => {
                time.filter(|it| it.retraction.is_some()).map(|it| it.time)
            }
            Self::Retract((time, _)) => Some(time),
            _ => None,
        }
    }
}

/// All that one shard's federates own of an object. It replaces that shard's last description.
#[derive(Debug, Serialize, Deserialize)]
pub struct Description<'a> {
    pub class: u32,
    pub registrar: FederateHandle,
    pub name: Option<&'a str>,
    pub venue: Venue,
    pub epoch: u64,
    /// The shard and mark of each owner from which these parts have just come.
    pub after: Vec<(ShardId, u64)>,
    pub shared: Vec<SharedValue>,
    pub version: u32,
    /// That of the origin's last best-effort update.
    pub stamp: u32,
    pub best_effort: IdSet,
    pub parts: SmallVec<[DescribedPart; 2]>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DescribedPart {
    pub attributes: IdSet,
    pub owner: FederateHandle,
    pub regions: SmallVec<[Region; 1]>,
}

/// What all the regulators of a shard, a node or a site may still send. `state::horizon` explains
/// the rounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeReport {
    pub view: u32,
    pub promise: Bound,
    /// Whether one of them waits for its next message, and so needs rounds.
    pub is_waiting: bool,
    pub round: u32,
    pub forecast: Bound,
    /// Whether it names all fences, and not only those since the last report.
    pub is_whole: bool,
}

/// A report holds for the shards behind a peer only once they have had this fence.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Fence {
    pub towards: fabric::Peer,
    pub from: ShardId,
    pub number: u64,
}

/// The last value of a shared attribute. Versions rise with each write to the object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SharedValue {
    pub attribute: u32,
    pub version: u64,
    pub writer: FederateHandle,
    pub value: Bytes,
}

/// Attributes, and a region in which they are wanted.
pub type Wish = (IdSet, Region);

#[derive(Clone, Debug)]
pub struct Record<'a> {
    pub head: Head,
    /// What the federate gave as its tag.
    pub tag: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// A record that is only a head.
    pub fn of(head: Head) -> Self {
        Self { head, tag: &[], payload: &[] }
    }

    pub fn parse(body: &'a [u8]) -> Option<Self> {
        PlainUpdate::parse(body).map(Self::from).or_else(|| {
            let (head, rest) = postcard::take_from_bytes(body).ok()?;
            let mut rest = Reader(rest);
            Some(Self { head, tag: rest.slice()?, payload: rest.0 })
        })
    }

    /// The whole body.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::new();
        self.write_head(&mut body);
        [&body, self.tag, self.payload].concat()
    }

    /// Writes all that comes before the tag's bytes, in place of what `out` held.
    #[inline(always)]
    pub(super) fn write_head(&self, out: &mut Vec<u8>) {
        if let Head::Update { producer, version, stamp, epoch: 0, time: None } = self.head {
            out.clear();
            put_plain_head(out, [producer.0, version, stamp]);
        } else {
            encode(&self.head, out);
        }
        put_varint(out, self.tag.len() as u64);
    }
}

/// The record of an update with no time and no epoch.
#[derive(Clone, Copy)]
pub struct PlainUpdate<'a> {
    pub producer: FederateHandle,
    pub version: u32,
    pub stamp: u32,
    pub tag: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> PlainUpdate<'a> {
    #[inline(always)]
    pub fn parse(body: &'a [u8]) -> Option<Self> {
        let mut rest = Reader(body.strip_prefix(&[PLAIN_UPDATE])?);
        let producer = FederateHandle(rest.varint32()?);
        let (version, stamp) = (rest.varint32()?, rest.varint32()?);
        Some(Self { producer, version, stamp, tag: rest.slice()?, payload: rest.0 })
    }

    /// Appends the whole body, behind its length.
    #[inline(always)]
    pub fn write(&self, out: &mut Vec<u8>) {
        let numbers = [self.producer.0, self.version, self.stamp];
        let short_size = 5 + self.tag.len() + self.payload.len();
        if short_size < 0x80 && numbers.iter().all(|&it| it < 0x80) {
            let ([producer, version, stamp], tag) = (numbers.map(|it| it as u8), self.tag.len());
            out.extend([short_size as u8, PLAIN_UPDATE, producer, version, stamp, tag as u8]);
            if tag > 0 {
                out.extend_from_slice(self.tag);
            }
            return out.extend_from_slice(self.payload);
        }
        let head = 1 + numbers.iter().map(|&it| varint_size(it.into())).sum::<usize>();
        let tag = varint_size(self.tag.len() as u64) + self.tag.len();
        put_varint(out, (head + tag + self.payload.len()) as u64);
        put_plain_head(out, numbers);
        put_slice(out, self.tag);
        out.extend_from_slice(self.payload);
    }
}

impl<'a> From<PlainUpdate<'a>> for Record<'a> {
    fn from(PlainUpdate { producer, version, stamp, tag, payload }: PlainUpdate<'a>) -> Self {
        Self { head: Head::Update { producer, version, stamp, epoch: 0, time: None }, tag, payload }
    }
}

#[inline(always)]
fn put_plain_head(out: &mut Vec<u8>, [producer, version, stamp]: [u32; 3]) {
    out.push(PLAIN_UPDATE);
    put_varint(out, producer.into());
    put_varint(out, version.into());
    put_varint(out, stamp.into());
}

/// Writes `value` in place of what `out` held.
#[inline]
pub fn encode(value: &impl Serialize, out: &mut Vec<u8>) {
    out.clear();
    postcard::serialize_with_flavor(value, Append(out)).expect("a record can be serialized");
}

/// Most numbers take one byte, for which a general copy costs more than the rest of the work.
struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.try_extend(&[byte])
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match bytes {
            &[byte] => self.0.push(byte),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
