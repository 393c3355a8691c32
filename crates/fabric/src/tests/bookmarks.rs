//! A record that has overtaken a change in its origin's summary waits for it.

use std::time::Instant;

use bytes::Bytes;
use handles::{FederationId, NodeId, ShardId, SiteId};
use interest::{IdSet, Region};

use crate::{
    Address, Hold, Interest, Kind, Port, PortSettings, Reliability, RouteBuffer, Topic, Want,
};

const FEDERATION: FederationId = FederationId(1);

fn port(index: u8) -> Port {
    let address = Address { site: SiteId(1), shard: ShardId::new(NodeId(1), index) };
    let (shards, is_linked, exact_interest, retained_bytes_max) = (2, false, false, 1 << 20);
    Port::new(PortSettings { address, shards, is_linked, exact_interest, retained_bytes_max })
}

fn subscribe(port: &mut Port, class: u32) {
    let want = Want { members: IdSet::from_iter([2]), passive: false, interval: 0 };
    let topic = Topic::Class { kind: Kind::Objects, class, want };
    let interest = Interest { federation: FEDERATION, topic, region: Region::everything() };
    port.set_interest(class.into(), Some(interest));
}

fn frames(port: &mut Port) -> Vec<Bytes> {
    std::iter::from_fn(|| port.poll_transmit()).map(|(_, frame)| frame).collect()
}

#[test]
fn a_held_record_comes_after_the_summary_that_it_overtook() {
    let (mut asker, mut owner, mut route) = (port(0), port(1), RouteBuffer::default());
    route.shard(FEDERATION, owner.address().shard);
    for class in [7, 8] {
        subscribe(&mut asker, class);
        let bookmark = asker.bookmark();
        asker.publish_interest();
        let summary = frames(&mut asker);
        let to = asker.towards(owner.address());
        asker.send(Reliability::Reliable, &to, &route, &[b"request"]);
        asker.flush(Instant::now());
        frames(&mut asker).iter().for_each(|frame| owner.handle_frame(frame));

        let early = owner.poll_delivery(0).unwrap();
        assert!(owner.awaits(Hold::Bookmark(bookmark)));
        owner.hold(early, Hold::Bookmark(bookmark));
        assert!(owner.poll_delivery(0).is_none());

        summary.iter().for_each(|frame| owner.handle_frame(frame));
        assert!(!owner.awaits(Hold::Bookmark(bookmark)));
        let late = owner.poll_delivery(0).unwrap();
        assert_eq!(late.records().map(|it| it.body).collect::<Vec<_>>(), [b"request"]);
        owner.finish(late, false);
    }
}

#[test]
fn a_bookmark_costs_nothing_while_the_interest_is_unchanged() {
    let mut asker = port(0);
    assert!(!port(1).awaits(Hold::Bookmark(asker.bookmark())));
    subscribe(&mut asker, 7);
    let bookmark = asker.bookmark();
    asker.publish_interest();
    assert_eq!(frames(&mut asker).len(), 1);

    assert_eq!(asker.bookmark(), bookmark);
    asker.publish_interest();
    assert_eq!(frames(&mut asker).len(), 0);
}

#[test]
fn nothing_waits_for_the_bookmark_of_a_node_that_is_gone() {
    let (mut asker, mut owner) = (port(0), port(1));
    subscribe(&mut asker, 7);
    owner.remove_nodes(NodeId(1)..=NodeId(1));
    assert!(!owner.awaits(Hold::Bookmark(asker.bookmark())));
}
