//! The thread that drives the fabric's router on its UDP socket.

use std::io;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use bytes::Bytes;
use directory::{Address, Replica};
use fabric::{LinkReport, Roll, Router, RouterEvent, Sender};
use reactor::{Backend, Event, Reactor, Waker};

use crate::dead::DeadNodes;

pub const THREAD: &str = "forwarder";
const INPUTS_MAX: usize = 1024;

pub enum Input {
    /// A message of the directory to send.
    Directory(Address, Bytes),
    /// A message about status to send.
    Status(Sender, Bytes),
    /// The cluster's id.
    Cluster(u64),
    /// The cluster's nodes.
    Members(Roll),
    Report(flume::Sender<Report>),
    Stop,
}

pub struct Report {
    pub is_serving: bool,
    pub updates_received: u64,
    pub reachable: Vec<handles::RouterId>,
    pub links: Vec<LinkReport>,
    /// The processes of the site's nodes that are heard.
    pub nodes: Vec<u64>,
    pub dead_nodes: Vec<String>,
}

/// The way to the thread.
#[derive(Clone)]
pub struct Mailbox {
    inputs: flume::Sender<Input>,
    waker: Waker,
}

impl Mailbox {
    pub async fn send(&self, input: Input) {
        let _ = self.inputs.send_async(input).await;
        self.waker.wake();
    }

    /// Drops the input if there is no room.
    pub fn offer(&self, input: Input) {
        let _ = self.inputs.try_send(input);
        self.waker.wake();
    }

    /// Blocks for at most `patience`.
    pub fn report(&self, patience: Duration) -> Option<Report> {
        let (reply, replies) = flume::bounded(1);
        self.inputs.send_timeout(Input::Report(reply), patience).ok()?;
        self.waker.wake();
        replies.recv_timeout(patience).ok()
    }
}

/// Starts the thread, which passes messages about status to `survey`. The receiver gives its
/// outcome when it ends.
pub fn spawn(
    router: Router,
    socket: UdpSocket,
    backend: Backend,
    replica: Replica,
    survey: flume::Sender<(Sender, Bytes)>,
) -> io::Result<(Mailbox, flume::Receiver<io::Result<()>>)> {
    let ((inputs, inbox), (done, outcome), waker) =
        (flume::bounded(INPUTS_MAX), flume::bounded(1), Waker::new()?);
    let mailbox = Mailbox { inputs, waker: waker.clone() };
    std::thread::Builder::new().name(THREAD.into()).spawn(move || {
        let reactor = Reactor::new(backend, waker);
        let _ = done.send(
            reactor.and_then(|reactor| forward(router, reactor, socket, &replica, &survey, &inbox)),
        );
    })?;
    Ok((mailbox, outcome))
}

fn forward(
    mut router: Router,
    mut reactor: Reactor,
    socket: UdpSocket,
    replica: &Replica,
    survey: &flume::Sender<(Sender, Bytes)>,
    inbox: &flume::Receiver<Input>,
) -> io::Result<()> {
    let socket = reactor.add_udp(socket)?;
    let (mut datagrams, mut reachable, mut is_stopping) = (Vec::new(), Vec::new(), false);
    let mut dead = DeadNodes::default();
    loop {
        let now = Instant::now();
        for input in inbox.try_iter().take(inbox.len()) {
            match input {
                Input::Directory(Address::Router(to), payload) => {
                    router.send_directory(Sender::Router(to), payload)
                }
                Input::Directory(Address::Process(to), payload) => {
                    router.send_directory(Sender::Node(to), payload)
                }
                Input::Cluster(id) => router.set_cluster(id),
                Input::Members(nodes) => {
                    router.set_members(nodes);
                    dead.review(now, &router.links().reports());
                }
                Input::Status(to, payload) => router.send_status(to, payload),
                Input::Report(reply) => {
                    let links = router.links().reports();
                    let _ = reply.try_send(Report {
                        is_serving: router.is_serving(),
                        updates_received: router.updates_received(),
                        reachable: reachable.clone(),
                        nodes: router.nodes().collect(),
                        dead_nodes: dead.review(now, &links),
                        links,
                    });
                }
                Input::Stop => {
                    router.links().close_all(now);
                    is_stopping = true;
                }
            }
        }
        reactor.drain(|event| {
            if let Event::Datagrams { from, bytes, segment_bytes, .. } = event {
                router.links().handle_datagrams(now, from, bytes, segment_bytes);
            }
        });
        router.advance(now);
        while let Some(event) = router.poll_event() {
            match event {
                RouterEvent::Directory(Sender::Router(from), payload) => {
                    replica.handle_message(Address::Router(from), payload)
                }
                RouterEvent::Directory(Sender::Node(from), payload) => {
                    replica.handle_message(Address::Process(from), payload)
                }
                RouterEvent::Status(from, payload) => _ = survey.try_send((from, payload)),
                RouterEvent::Reachable(routers) => {
                    reachable.clone_from(&routers);
                    replica.set_reachable(routers);
                }
                RouterEvent::NodeSilent(node) => {
                    tracing::warn!(%node, "a node has been silent for --node-timeout: reporting it gone");
                    let silent = replica.view().nodes.into_iter().filter(|it| it.id == node);
                    silent.for_each(|node| dead.add(now, node.name));
                    replica.report_gone(node);
                }
            }
        }
        let send =
            |to, bytes: &[u8], segment_bytes| reactor.send_udp(socket, to, bytes, segment_bytes);
        router.links().transmit(now, &mut datagrams, send);
        if is_stopping {
            return reactor.wait(Some(Duration::ZERO));
        }
        reactor
            .wait(router.poll_timeout().map(|due| due.saturating_duration_since(Instant::now())))?;
    }
}
