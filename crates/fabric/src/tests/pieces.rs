//! Best effort crosses a link in pieces, which the other end joins.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use handles::{FederationId, NodeId, ShardId};
use link::Security;

use super::batch;
use crate::batch::{Batch, Reliability};
use crate::links::{LinkEvent, Links};
use crate::message::{Frame, Hello};
use crate::{Kind, RouteBuffer};

const SENDER: u64 = 0;
const RECEIVER: u64 = 1;

fn address(process: u64) -> SocketAddr {
    ([127, 0, 0, 1], 1000 + process as u16).into()
}

/// Updates from a shard of `node`, whose bodies are `length` times each number.
fn updates(node: u32, numbers: std::ops::Range<u8>, length: usize) -> Batch {
    let mut route = RouteBuffer::default();
    route.matching(FederationId(1), Kind::Objects, &[1], 7).update();
    let bodies = Vec::from_iter(numbers.map(|number| vec![number; length]));
    let records = bodies.iter().map(|body| (route.as_bytes(), &body[..]));
    let mut batch = batch(Reliability::BestEffort, records);
    batch.header.origin.shard = ShardId::new(NodeId(node), 0);
    batch
}

/// Carries datagrams both ways for 100 ms. Gives the batches that the receiver then has.
fn exchange(ends: &mut [Links; 2], now: &mut Instant) -> Vec<Batch> {
    for _ in 0..50 {
        *now += Duration::from_millis(2);
        for from in [SENDER, RECEIVER] {
            let [own, other] = ends.get_disjoint_mut([from as usize, 1 - from as usize]).unwrap();
            own.handle_timeout(*now);
            own.transmit(*now, &mut Vec::new(), |_, bytes, segment_bytes| {
                other.handle_datagrams(*now, address(from), bytes, segment_bytes)
            });
        }
    }
    while ends[SENDER as usize].poll_event().is_some() {}
    let events = std::iter::from_fn(|| ends[RECEIVER as usize].poll_event());
    let batches = events.filter_map(|event| match event {
        LinkEvent::Frame(_, Frame::Batch(batch)) => Some(batch),
        _ => None,
    });
    batches.collect()
}

fn send(batches: &[Batch]) -> Vec<Batch> {
    let mut now = Instant::now();
    let mut ends = [SENDER, RECEIVER].map(|process| {
        let (hello, seed) = (Hello::Node { name: process.to_string() }, [process as u8; 32]);
        Links::new(process, &hello, Security::Anonymous, Some(seed), now).unwrap()
    });
    ends[SENDER as usize].dial(address(RECEIVER));
    exchange(&mut ends, &mut now);
    batches.iter().for_each(|batch| ends[SENDER as usize].send_batch(RECEIVER, batch));
    exchange(&mut ends, &mut now)
}

#[test]
fn pieces_fit_their_size_unless_one_record_does_not() {
    for (length, expected) in [(100, vec![2, 2, 1]), (400, vec![1; 5])] {
        let mut pieces = Vec::new();
        let counted = updates(1, 0..5, length).encode_in_pieces(300, |it| pieces.push(it));
        let counts = pieces.iter().map(|piece| Batch::parse(piece).unwrap().count_updates());
        assert_eq!((counted, Vec::from_iter(counts)), (5, expected));
    }
    assert_eq!(updates(1, 0..0, 1).encode_in_pieces(300, |_| panic!("an empty piece")), 0);
}

#[test]
fn pieces_are_joined_only_with_those_of_their_own_origin() {
    let sent = [updates(1, 0..50, 100), updates(2, 50..100, 100), updates(1, 100..150, 100)];
    let contents = |it: &Batch| (it.header.origin, it.records.clone());
    assert!(send(&sent).iter().map(contents).eq(sent.iter().map(contents)));
}

#[test]
fn a_joined_batch_is_bounded() {
    let received = send(&[updates(1, 0..200, 500)]);
    let numbers = received.iter().flat_map(|it| it.records().map(|record| record.body[0]));
    assert!(numbers.eq(0..200));
    assert_eq!(received.len(), 4);
}
