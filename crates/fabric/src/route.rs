//! The part of a record that forwarders read: who inside a site or a node should get it.
//!
//! A route spells out the class's ancestors, so a router needs no object model.

use std::borrow::Borrow;

use handles::{FederationId, ShardId};
use interest::{Dimension, Range, Region};
use smallvec::SmallVec;

use crate::summary::Kind;
use crate::wire::{Ids, Reader, put_nested, put_slice, put_varint};

const PRESENT: u8 = 0;
const SHARD: u8 = 1;
const MATCHING: u8 = 2;
/// Set in the first byte of a route whose record is an attribute update.
const UPDATE: u8 = 0x80;

/// The regions of a clause in the default region: one, with no range.
const DEFAULT_REGION: [u8; 2] = [1, 0];

/// A route, read in place.
#[derive(Clone, Copy, Debug)]
pub enum Route<'a> {
    /// Every shard that takes part in the federation.
    Present,
    /// One shard.
    Shard(ShardId),
    /// Every shard whose summary matches a clause in one of the classes.
    Matching {
        /// Which sort of class these are.
        kind: Kind,
        /// The class and its ancestors.
        classes: Ids<'a>,
        /// The object that the record is about, or zero.
        subject: u64,
        /// Read with [`Clause::read_all`].
        clauses: Reader<'a>,
    },
}

impl<'a> Route<'a> {
    /// Reads what a [`RouteBuffer`] wrote.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Option<(FederationId, Self)> {
        let mut reader = Reader(bytes);
        let form = reader.byte()? & !UPDATE;
        let federation = FederationId(reader.varint32()?);
        let route = match form {
            PRESENT => Self::Present,
            SHARD => Self::Shard(ShardId(reader.varint32()?)),
            _ => Self::Matching {
                kind: Kind::from_code(form - MATCHING)?,
                classes: Ids::read(&mut reader)?,
                subject: reader.fixed64()?,
                clauses: reader,
            },
        };
        Some((federation, route))
    }

    #[inline]
    pub(crate) fn is_matching(bytes: &[u8]) -> bool {
        bytes.first().is_some_and(|first| first & !UPDATE >= MATCHING)
    }

    #[inline]
    pub(crate) fn is_update(bytes: &[u8]) -> bool {
        bytes.first().is_some_and(|first| first & UPDATE != 0)
    }
}

/// Some members of a class, and the regions in which they are sent.
#[derive(Clone, Copy, Debug)]
pub struct Clause<'a> {
    /// Attributes, or directed interactions. None means the class as a whole.
    pub members: Ids<'a>,
    regions: Reader<'a>,
}

impl<'a> Clause<'a> {
    /// The clauses of a [`Route::Matching`].
    #[inline]
    pub fn read_all(mut clauses: Reader<'a>) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            Some(Self { members: Ids::read(&mut clauses)?, regions: Reader(clauses.slice()?) })
        })
    }

    /// Its regions.
    #[inline]
    pub fn regions(self) -> impl Iterator<Item = Region> + 'a {
        let mut reader = self.regions;
        std::iter::from_fn(move || {
            let mut ranges = SmallVec::<[Range; 4]>::new();
            for _ in 0..reader.varint()? {
                let (dimension, lower) = (Dimension(reader.varint32()?), reader.varint32()?);
                let upper = lower.checked_add(reader.varint32()?)?;
                ranges.push(Range { dimension, lower, upper });
            }
            Region::new(ranges)
        })
    }
}

/// Writes one route at a time, in memory that it keeps.
#[derive(Debug, Default)]
pub struct RouteBuffer(Vec<u8>);

impl RouteBuffer {
    /// Starts a [`Route::Present`].
    pub fn present(&mut self, federation: FederationId) -> &mut Self {
        self.start(PRESENT, federation)
    }

    /// Starts a [`Route::Shard`].
    pub fn shard(&mut self, federation: FederationId, shard: ShardId) -> &mut Self {
        put_varint(&mut self.start(SHARD, federation).0, shard.0.into());
        self
    }

    /// Starts a [`Route::Matching`], which matches nothing until it has a clause.
    #[inline(always)]
    pub fn matching(
        &mut self,
        federation: FederationId,
        kind: Kind,
        classes: &[u32],
        subject: u64,
    ) -> &mut Self {
        self.start(MATCHING + kind as u8, federation);
        Ids::put(&mut self.0, classes.iter().copied());
        self.0.extend_from_slice(&subject.to_le_bytes());
        self
    }

    /// Adds a [`Clause`].
    #[inline]
    pub fn clause(
        &mut self,
        members: impl Iterator<Item = u32>,
        regions: impl Iterator<Item = impl Borrow<Region>>,
    ) -> &mut Self {
        Ids::put(&mut self.0, members);
        put_regions(&mut self.0, regions);
        self
    }

    /// Marks the record as an attribute update: it is counted, and if it is best effort, a later
    /// one with the same subject and members may replace it in a queue.
    #[inline]
    pub fn update(&mut self) -> &mut Self {
        if let Some(first) = self.0.first_mut() {
            *first |= UPDATE;
        }
        self
    }

    /// The route so far.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    #[inline]
    fn start(&mut self, form: u8, federation: FederationId) -> &mut Self {
        self.0.clear();
        self.0.push(form);
        put_varint(&mut self.0, federation.0.into());
        self
    }
}

/// The route of updates that have one clause, and differ only in their subject and regions.
#[derive(Debug)]
pub struct RouteTemplate {
    /// All that comes before the regions.
    start: Vec<u8>,
    /// The whole route in the default region, behind its length.
    everywhere: Vec<u8>,
    /// How far the subject lies before the end of `start`.
    subject_back: usize,
}

impl RouteTemplate {
    /// For these attributes of an object with these classes.
    pub fn of_update(federation: FederationId, classes: &[u32], attributes: &[u32]) -> Self {
        let (mut route, mut everywhere) = (RouteBuffer::default(), Vec::new());
        let subject_at = route.matching(federation, Kind::Objects, classes, 0).update().0.len() - 8;
        Ids::put(&mut route.0, attributes.iter().copied());
        put_slice(&mut everywhere, &[&route.0[..], &DEFAULT_REGION].concat());
        Self { subject_back: route.0.len() - subject_at, start: route.0, everywhere }
    }

    /// Appends the route of an update in the default region, behind its length.
    #[inline(always)]
    pub fn put_everywhere(&self, out: &mut Vec<u8>, subject: u64) {
        out.extend_from_slice(&self.everywhere);
        let at = out.len() - DEFAULT_REGION.len() - self.subject_back;
        out[at..at + 8].copy_from_slice(&subject.to_le_bytes());
    }

    /// The same in any regions.
    #[inline(always)]
    pub fn put(&self, out: &mut Vec<u8>, subject: u64, regions: impl Iterator<Item = Region>) {
        put_nested(
            out,
            #[inline(always)]
            |out| {
                out.extend_from_slice(&self.start);
                let at = out.len() - self.subject_back;
                out[at..at + 8].copy_from_slice(&subject.to_le_bytes());
                put_regions(out, regions);
            },
        )
    }
}

#[inline(always)]
fn put_regions(out: &mut Vec<u8>, regions: impl Iterator<Item = impl Borrow<Region>>) {
    put_nested(
        out,
        #[inline(always)]
        |out| {
            for region in regions {
                let ranges = region.borrow().ranges();
                put_varint(out, ranges.len() as u64);
                for range in ranges {
                    put_varint(out, range.dimension.0.into());
                    put_varint(out, range.lower.into());
                    put_varint(out, (range.upper - range.lower).into());
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_template_writes_what_a_buffer_does() {
        let range = Range { dimension: Dimension(4), lower: 300, upper: 70_000 };
        let regions = [Region::everything(), Region::new([range]).unwrap()];
        for attributes in [vec![3], Vec::from_iter(100..200)] {
            let template = RouteTemplate::of_update(FederationId(200), &[9, 1], &attributes);
            for count in [1, 2] {
                let (mut route, mut expected) = (RouteBuffer::default(), vec![7]);
                route.matching(FederationId(200), Kind::Objects, &[9, 1], u64::MAX - 1).update();
                route.clause(attributes.iter().copied(), regions[..count].iter());
                put_slice(&mut expected, route.as_bytes());

                let (mut any, mut everywhere) = (vec![7], vec![7]);
                template.put(&mut any, u64::MAX - 1, regions[..count].iter().cloned());
                template.put_everywhere(&mut everywhere, u64::MAX - 1);
                assert_eq!((any == expected, everywhere == expected), (true, count == 1));
            }
        }
    }
}
