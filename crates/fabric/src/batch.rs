//! Batches: the records of one origin on their way to some peers.
//!
//! ```text
//! batch  = kind hops site shard index start end count target* record*
//! target = peer slot stable from
//! record = mask route body
//! ```
//!
//! A record's mask has a bit for each of the origin's peers that wants it, and a target says which
//! bit is its own, so a forwarder splits a batch with no state and no knowledge of interest.

use bytes::Bytes;
use handles::{NodeId, ShardId, SiteId};
use interest::IdSet;
use smallvec::SmallVec;

use crate::address::{Address, Peer};
use crate::route::Route;
use crate::wire::{Reader, put_nested, put_slice, put_varint};

/// A frame is dropped after this many hops, which only a loop in changing routes can reach.
pub(crate) const HOPS_MAX: u8 = 64;

/// What is promised of a record. The value is the first byte of its batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reliability {
    /// Once, and in its origin's order.
    Reliable = 1,
    /// At most once, in any order.
    BestEffort = 2,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub reliability: Reliability,
    pub hops_left: u8,
    pub origin: Address,
    /// The directory index that a receiver must have applied to understand the records.
    pub index: u64,
    /// The origin's sequence numbers before and after the chunk that the records are from.
    pub start: u64,
    pub end: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub peer: Peer,
    /// Its bit in each record's mask. With none, every record is for it.
    pub slot: Option<u32>,
    /// The peer needs nothing up to here: it has acknowledged all that was for it.
    pub stable: u64,
    /// The batch holds all that is for the peer after this number, up to the header's `end`.
    pub from: u64,
}

pub(crate) type Targets = SmallVec<[Target; 2]>;

#[derive(Clone, Debug)]
pub(crate) struct Batch {
    pub header: Header,
    pub targets: Targets,
    pub records: Bytes,
}

/// One record, read in place.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Read with [`Route::parse`].
    pub route: &'a [u8],
    /// What the sender wrote. Forwarders never read it.
    pub body: &'a [u8],
    mask: &'a [u8],
    pub(crate) whole: &'a [u8],
}

impl<'a> Record<'a> {
    /// Starts a record.
    #[inline(always)]
    pub(crate) fn put_mask(out: &mut Vec<u8>, to: &IdSet) {
        let mut words = to.words();
        match (words.next().map(u8::try_from), words.next()) {
            (Some(Ok(only)), None) => out.extend_from_slice(&[1, only]),
            _ => put_wide_mask(out, to),
        }
    }

    /// Writes the rest of a record.
    #[inline]
    pub(crate) fn put_content(out: &mut Vec<u8>, route: &[u8], body: &[&[u8]]) {
        put_slice(out, route);
        put_varint(out, body.iter().map(|part| part.len() as u64).sum());
        body.iter().for_each(|part| out.extend_from_slice(part));
    }

    /// The records in `bytes`, up to the first that is cut short.
    #[inline]
    pub(crate) fn read_all(bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        Records(Reader(bytes))
    }

    #[inline]
    pub(crate) fn is_for(&self, slot: Option<u32>) -> bool {
        slot.is_none_or(|slot| {
            self.mask.get(slot as usize / 8).is_some_and(|byte| byte >> (slot % 8) & 1 == 1)
        })
    }

    pub(crate) fn is_update(&self) -> bool {
        Route::is_update(self.route)
    }

    pub(crate) fn mask(&self) -> &'a [u8] {
        self.mask
    }
}

struct Records<'a>(Reader<'a>);

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Record<'a>> {
        let Self(reader) = self;
        let start = reader.0;
        prefetch::beyond(start.as_ptr());
        let (mask, route, body) = (reader.slice()?, reader.slice()?, reader.slice()?);
        Some(Record { mask, route, body, whole: &start[..start.len() - reader.0.len()] })
    }
}

fn put_wide_mask(out: &mut Vec<u8>, to: &IdSet) {
    put_nested(out, |out| {
        let start = out.len();
        to.words().for_each(|word| out.extend_from_slice(&word.to_le_bytes()));
        let last = out[start..].iter().rposition(|&byte| byte != 0);
        out.truncate(start + last.map_or(0, |last| last + 1));
    });
}

impl Header {
    /// Starts a batch, to which records can be appended.
    pub fn write(&self, out: &mut Vec<u8>, targets: &[Target]) {
        out.extend_from_slice(&[self.reliability as u8, self.hops_left]);
        out.extend_from_slice(&self.origin.site.0.to_le_bytes());
        for value in
            [self.origin.shard.0.into(), self.index, self.start, self.end, targets.len() as u64]
        {
            put_varint(out, value);
        }
        for target in targets {
            let (level, id) = match target.peer {
                Peer::Shard(shard) => (0, shard.0.into()),
                Peer::Node(node) => (1, node.0.into()),
                Peer::Site(site) => (2, site.0),
            };
            let slot = target.slot.map_or(0, |slot| u64::from(slot) + 1);
            for value in [level, id, slot, target.stable, target.from] {
                put_varint(out, value);
            }
        }
    }
}

impl Batch {
    /// Reads a frame, unless it is not a well-formed batch.
    pub fn parse(frame: &Bytes) -> Option<Self> {
        let mut reader = Reader(frame);
        let header = Header {
            reliability: match reader.byte()? {
                1 => Reliability::Reliable,
                2 => Reliability::BestEffort,
                _ => return None,
            },
            hops_left: reader.byte()?,
            origin: Address { site: SiteId(reader.fixed64()?), shard: ShardId(reader.varint32()?) },
            index: reader.varint()?,
            start: reader.varint()?,
            end: reader.varint()?,
        };
        let mut targets = Targets::new();
        for _ in 0..reader.varint()? {
            let peer = match reader.varint()? {
                0 => Peer::Shard(ShardId(reader.varint32()?)),
                1 => Peer::Node(NodeId(reader.varint32()?)),
                2 => Peer::Site(SiteId(reader.varint()?)),
                _ => return None,
            };
            let slot = reader.varint32()?.checked_sub(1);
            targets.push(Target { peer, slot, stable: reader.varint()?, from: reader.varint()? });
        }
        Some(Self { header, targets, records: frame.slice(frame.len() - reader.0.len()..) })
    }

    /// The records that are for any of its targets.
    #[inline]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let wanted = |record: &Record| self.targets.iter().any(|it| record.is_for(it.slot));
        Record::read_all(&self.records).filter(wanted)
    }

    /// The same batch for some of its targets.
    pub fn narrowed(&self, targets: Targets) -> Self {
        Self { header: self.header, targets, records: self.records.clone() }
    }

    /// Encodes it as one frame, leaving out the records that no target wants.
    pub fn encode(&self) -> Bytes {
        if self.targets.iter().any(|target| target.slot.is_none()) {
            return self.encode_whole();
        }
        self.frame(|frame| self.records().for_each(|record| frame.extend_from_slice(record.whole)))
    }

    /// Encodes it with all its records. Within a process, copying is cheaper than choosing.
    pub fn encode_whole(&self) -> Bytes {
        self.frame(|frame| frame.extend_from_slice(&self.records))
    }

    fn frame(&self, write_records: impl FnOnce(&mut Vec<u8>)) -> Bytes {
        let mut frame = Vec::with_capacity(self.records.len() + 64);
        self.header.write(&mut frame, &self.targets);
        write_records(&mut frame);
        frame.into()
    }

    /// Encodes it as frames of at most `bytes_max`, or one record, each, and counts its updates.
    /// Only for best effort: the pieces of a reliable batch would each claim its whole range.
    pub fn encode_in_pieces(&self, bytes_max: usize, mut emit: impl FnMut(Bytes)) -> u64 {
        let mut all = Vec::with_capacity(self.records.len() + self.records.len() / 16 + 64);
        self.header.write(&mut all, &self.targets);
        let (head, mut start, mut updates) = (all.len(), 0, 0);
        let mut ends = SmallVec::<[usize; 64]>::new();
        for record in self.records() {
            if all.len() - start + record.whole.len() > bytes_max && all.len() > head {
                start = all.len();
                ends.push(start);
                all.extend_from_within(..head);
            }
            all.extend_from_slice(record.whole);
            updates += u64::from(record.is_update());
        }
        ends.extend((all.len() > head).then_some(all.len()));
        let (mut all, mut taken) = (Bytes::from(all), 0);
        for end in ends {
            emit(all.split_to(end - taken));
            taken = end;
        }
        updates
    }

    pub fn count_updates(&self) -> u64 {
        self.records().filter(Record::is_update).count() as u64
    }
}
