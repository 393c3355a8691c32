//! Tests of the parts that need no socket. Whole clusters are tested in the `acceptance` package.

mod backlog;
mod bookmarks;
mod pieces;
mod relay;
mod summaries;
mod topology;
mod wire;

use handles::{NodeId, ShardId, SiteId};
use interest::IdSet;
use proptest::test_runner::{Config, RngSeed};

use crate::address::{Address, Peer};
use crate::batch::{Batch, HOPS_MAX, Header, Record, Reliability, Target};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1516), failure_persistence: None, ..Config::default() }
}

/// A batch for the one peer in slot 0. Each record is a route and a body.
fn batch<'a>(
    reliability: Reliability,
    records: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
) -> Batch {
    let origin = Address { site: SiteId(1), shard: ShardId::new(NodeId(1), 0) };
    let header = Header { reliability, hops_left: HOPS_MAX, origin, index: 0, start: 0, end: 1 };
    let target = Target { peer: Peer::Site(SiteId(2)), slot: Some(0), stable: 0, from: 0 };
    let mut bytes = Vec::new();
    for (route, body) in records {
        Record::put_mask(&mut bytes, &IdSet::from_iter([0]));
        Record::put_content(&mut bytes, route, &[body]);
    }
    Batch { header, targets: [target].into_iter().collect(), records: bytes.into() }
}
