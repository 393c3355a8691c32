//! A record for one shard, at a site's relay that has not heard from that shard's node.

use std::time::Instant;

use handles::{FederationId, NodeId, ShardId, SiteId};
use interest::IdSet;

use crate::origin::Origin;
use crate::relay::Relay;
use crate::{Address, Peer, Record, Reliability, Roll, RouteBuffer};

const SITE: Peer = Peer::Site(SiteId(2));

/// The mark that the relay acknowledges by itself, when the directory has given out `last` ids
/// and has no node.
fn acknowledged(last: u32) -> Option<u64> {
    let mut origin = Origin::new(Address { site: SiteId(1), shard: ShardId(256) }, 1 << 20);
    let mut route = RouteBuffer::default();
    route.shard(FederationId(1), ShardId::new(NodeId(5), 0));
    origin.add(1, SITE, true);
    let ping = |out: &mut _| Record::put_content(out, route.as_bytes(), &[b"ping"]);
    origin.push(Reliability::Reliable, &IdSet::from_iter([1]), ping);
    origin.flush(Instant::now());

    let mut relay = Relay::new(SITE, false, None);
    relay.handle_batch(&origin.batches[0], &Roll { last: NodeId(last), ..Roll::default() });
    relay.poll_ack().map(|ack| ack.mark)
}

#[test]
fn it_waits_for_a_node_that_is_yet_to_come_and_not_for_one_that_is_gone() {
    assert_eq!([acknowledged(4), acknowledged(5)], [None, Some(1)]);
}
