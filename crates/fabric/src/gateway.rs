//! A node's way to the other nodes of its site and to its routers.
//!
//! Each turn: give datagrams to [`Gateway::links`] and shards' frames to
//! [`Gateway::handle_frame`]; call [`Gateway::advance`]; empty [`Gateway::poll_event`]; transmit.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Instant;

use bytes::Bytes;
use handles::{NodeId, ShardId};
use link::{Profile, Security};
use smallvec::SmallVec;

use crate::address::{Address, Peer};
use crate::links::{LinkEvent, Links};
use crate::message::{Ack, Frame, Hello, Message};
use crate::relay::Relay;
use crate::roll::{Gone, Roll};

/// Something for the node to pass on.
#[derive(Debug)]
pub enum GatewayEvent {
    /// For the port of the shard with this index.
    Frame(u8, Bytes),
    /// For the directory's client, from the router that is this process.
    Directory(u64, Bytes),
    /// A question about status, from the router that is this process.
    Status(u64, Bytes),
    /// The process of the router in use has changed.
    Router(Option<u64>),
}

/// See the module's documentation.
pub struct Gateway {
    links: Links,
    shards: u16,
    cluster: Option<u64>,
    exact_interest: bool,
    /// Set once the directory has admitted the node.
    member: Option<Member>,
    /// Each linked router that has introduced itself, and the sites that it can reach.
    routers: BTreeMap<u64, Vec<Peer>>,
    router: Option<u64>,
    nodes: BTreeMap<NodeId, u64>,
    /// Every linked process, and whether it is a router.
    processes: BTreeMap<u64, bool>,
    dialled: BTreeMap<NodeId, SocketAddr>,
    gone: Gone,
    /// The link by which each origin's batches came last, and its acknowledgements go.
    upstream: BTreeMap<ShardId, u64>,
    reachable: Vec<Peer>,
    events: VecDeque<GatewayEvent>,
}

struct Member {
    /// The address of the first shard.
    address: Address,
    relay: Relay,
}

impl Gateway {
    /// The gateway of the node called `name`. `process` must be new at each start. Only a
    /// simulation gives a `seed`.
    pub fn new(
        process: u64,
        name: &str,
        shards: u16,
        security: Security,
        seed: Option<[u8; 32]>,
        now: Instant,
    ) -> Result<Self, link::Error> {
        Ok(Self {
            links: Links::new(process, &Hello::Node { name: name.into() }, security, seed, now)?,
            shards,
            cluster: None,
            exact_interest: false,
            member: None,
            routers: BTreeMap::new(),
            router: None,
            nodes: BTreeMap::new(),
            processes: BTreeMap::new(),
            dialled: BTreeMap::new(),
            gone: Gone::default(),
            upstream: BTreeMap::new(),
            reachable: Vec::new(),
            events: VecDeque::new(),
        })
    }

    /// The side that faces the socket.
    pub fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    /// Whether the site's router asks for summaries with no comfort zone and no clustering.
    pub fn is_interest_exact(&self) -> bool {
        self.exact_interest
    }

    /// The directory has admitted the node, whose first shard is at `address`.
    pub fn admit(&mut self, address: Address) {
        let only_child = (self.shards == 1).then_some(Peer::Shard(address.shard));
        let node = address.shard.node();
        let mut relay = Relay::new(Peer::Node(node), self.exact_interest, only_child);
        (0..self.shards).for_each(|at| relay.add_child(Peer::Shard(ShardId::new(node, at as u8))));
        self.member = Some(Member { address, relay });
        for process in self.processes.keys().copied().collect::<Vec<_>>() {
            self.greet(process);
        }
    }

    /// Another node of this site has joined. The younger of two dials the older.
    pub fn add_node(&mut self, node: NodeId, address: SocketAddr) {
        if self.member.as_ref().is_some_and(|member| node < member.address.shard.node()) {
            self.dialled.insert(node, address);
            self.links.dial(address);
        }
    }

    /// Nodes of any site have left or died.
    pub fn remove_nodes(&mut self, nodes: RangeInclusive<NodeId>) {
        self.gone.insert(&nodes);
        self.upstream.retain(|shard, _| !nodes.contains(&shard.node()));
        if let Some(member) = &mut self.member {
            member.relay.remove_nodes(|node| nodes.contains(&node));
        }
        for (_, address) in self.dialled.extract_if(nodes.clone(), |_, _| true) {
            self.links.undial(address);
        }
        for (_, process) in self.nodes.extract_if(nodes, |_, _| true) {
            self.links.forget(process);
        }
    }

    /// Sends a message of the directory's client to a router.
    pub fn send_directory(&mut self, process: u64, payload: Bytes) {
        if self.links.is_up(process) {
            self.links.send_message(process, &Message::Directory(payload));
        }
    }

    /// Answers a [`GatewayEvent::Status`], if the link has room.
    pub fn send_status(&mut self, process: u64, payload: Bytes) {
        self.links.offer_message(process, &Message::Status(payload));
    }

    /// Takes a frame from one of the node's shards.
    pub fn handle_frame(&mut self, frame: &Bytes) {
        let Some(Member { relay, .. }) = &mut self.member else { return };
        match Frame::parse(frame) {
            Some(Frame::Batch(batch)) => {
                self.links.count_seen(None, &batch);
                let hops = batch.targets.iter().map(|target| self.link_towards(target.peer));
                self.links.forward(&batch, &hops.collect::<SmallVec<[_; 4]>>());
            }
            Some(Frame::Message(Message::Ack(ack))) => relay.handle_ack(ack),
            Some(Frame::Message(Message::Summary { peer, delta })) => {
                relay.handle_summary(peer, &delta);
            }
            _ => tracing::warn!("dropped a frame that is not for a gateway"),
        }
    }

    /// Acts on all that has come in, and on what is due at `now`.
    pub fn advance(&mut self, now: Instant) {
        self.links.handle_timeout(now);
        while let Some(event) = self.links.poll_event() {
            match event {
                LinkEvent::Frame(process, Frame::Batch(batch)) => {
                    let Some(Member { address, relay }) = &mut self.member else { continue };
                    let (origin, me) =
                        (batch.header.origin.shard, Peer::Node(address.shard.node()));
                    let is_for_me = matches!(*batch.targets, [target] if target.peer == me);
                    if is_for_me && !self.gone.contains(origin.node()) {
                        self.upstream.insert(origin, process);
                        relay.handle_batch(&batch, &Roll::default());
                    }
                }
                LinkEvent::Frame(process, Frame::Message(message)) => {
                    self.receive(process, message)
                }
                LinkEvent::Up { process, hello, fresh } => self.link_up(process, &hello, fresh),
                LinkEvent::Silent => self.review_links(),
                LinkEvent::Gone(process) => {
                    self.processes.remove(&process);
                    self.unlink(process);
                }
            }
        }
        self.flush_relay();
    }

    /// The next thing to pass on.
    pub fn poll_event(&mut self) -> Option<GatewayEvent> {
        self.events.pop_front()
    }

    /// When [`Gateway::advance`] is next due.
    pub fn poll_timeout(&mut self) -> Option<Instant> {
        self.links.poll_timeout()
    }

    fn link_towards(&self, peer: Peer) -> Option<u64> {
        match peer {
            Peer::Node(node) => self.nodes.get(&node).copied().filter(|&it| self.links.is_up(it)),
            Peer::Site(_) | Peer::Shard(_) => self.router,
        }
    }

    fn flush_relay(&mut self) {
        let Some(Member { address, relay }) = &mut self.member else { return };
        for (child, batch) in relay.batches.drain(..) {
            if let Peer::Shard(shard) = child {
                self.events.push_back(GatewayEvent::Frame(shard.index(), batch.encode_whole()));
            }
        }
        while let Some(ack) = relay.poll_ack() {
            if let Some(&process) = self.upstream.get(&ack.origin.shard) {
                self.links.send_message(process, &Message::Ack(ack));
            }
        }
        if let Some(delta) = relay.take_delta() {
            let message =
                Message::Summary { peer: Peer::Node(address.shard.node()), delta }.encode();
            self.processes.keys().for_each(|&it| self.links.send_encoded(it, message.clone()));
        }
    }

    fn link_up(&mut self, process: u64, hello: &Hello, fresh: bool) {
        if let Hello::Router { exact_interest, .. } = hello {
            self.exact_interest = *exact_interest;
        }
        if fresh {
            self.unlink(process);
            self.processes.insert(process, matches!(hello, Hello::Router { .. }));
            self.links.set_profile(process, Profile::Lan);
            self.greet(process);
        }
        self.review_links();
    }

    fn unlink(&mut self, process: u64) {
        self.routers.remove(&process);
        self.nodes.retain(|_, other| *other != process);
        self.review_links();
    }

    fn greet(&mut self, process: u64) {
        let node = self.member.as_ref().map(|member| member.address.shard.node());
        self.links.send_message(process, &Message::Introduce { cluster: self.cluster, node });
        if let (Some(node), Some(member)) = (node, &self.member) {
            let delta = member.relay.snapshot();
            self.links.send_message(process, &Message::Summary { peer: Peer::Node(node), delta });
        }
    }

    fn receive(&mut self, process: u64, message: Message) {
        let is_router = self.processes.get(&process) == Some(&true);
        match message {
            Message::Ack(Ack { origin, .. }) => {
                if u16::from(origin.shard.index()) < self.shards {
                    self.events
                        .push_back(GatewayEvent::Frame(origin.shard.index(), message.encode()));
                }
            }
            Message::Summary { peer: Peer::Site(_), .. } | Message::Deserted(_)
                if self.router != Some(process) => {}
            Message::Summary { peer: Peer::Site(_) | Peer::Node(_), .. } | Message::Deserted(_) => {
                self.broadcast(&message)
            }
            Message::Directory(payload) if is_router => {
                self.events.push_back(GatewayEvent::Directory(process, payload));
            }
            Message::Status(payload) if is_router => {
                self.events.push_back(GatewayEvent::Status(process, payload));
            }
            Message::Reachable(sites) => {
                self.routers.entry(process).and_modify(|known| *known = sites);
                self.review_links();
            }
            Message::Introduce { cluster, node } => {
                if !self.links.check_cluster(process, [self.cluster, cluster]) {
                    return;
                }
                if is_router && cluster.is_some() {
                    self.cluster = cluster;
                    self.routers.entry(process).or_default();
                } else if let Some(node) = node.filter(|node| !self.gone.contains(*node)) {
                    self.nodes.insert(node, process);
                }
                self.review_links();
            }
            _ => tracing::warn!(process, "dropped a message that is not for a node"),
        }
    }

    /// Keeps the router in use while it works, and tells the shards who can be reached.
    fn review_links(&mut self) {
        let works =
            |process: &u64| self.routers.contains_key(process) && self.links.is_up(*process);
        let router = self.router.filter(works).or_else(|| self.routers.keys().copied().find(works));
        if router != self.router {
            self.router = router;
            self.events.push_back(GatewayEvent::Router(router));
            router.into_iter().for_each(|it| self.links.send_message(it, &Message::Adopt));
        }
        for peer in self.links.parked() {
            let is_gone = matches!(peer, Peer::Node(node) if self.gone.contains(node));
            let process = self.link_towards(peer);
            (is_gone || process.is_some()).then(|| self.links.unpark(peer, process));
        }
        let nodes = self.nodes.iter().filter(|(_, process)| self.links.is_up(**process));
        let sites = router.iter().flat_map(|router| self.routers[router].iter().copied());
        let reachable: Vec<_> = nodes.map(|(&node, _)| Peer::Node(node)).chain(sites).collect();
        if reachable != self.reachable {
            self.broadcast(&Message::Reachable(reachable.clone()));
            self.reachable = reachable;
        }
    }

    fn broadcast(&mut self, message: &Message) {
        let frame = message.encode();
        self.events.extend((0..self.shards).map(|it| GatewayEvent::Frame(it as u8, frame.clone())));
    }
}
