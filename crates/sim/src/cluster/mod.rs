//! Processes on hosts, and the one agenda that decides what happens next.
//!
//! Each thread of a process takes its turn a little after it is woken, so shards interleave. A
//! federate runs on its node's host: its connection has no delay and loses nothing.

mod layout;
mod log;
pub mod network;
mod router;

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use directory::Entry;
use handles::NodeId;
use rand::{Rng, SeedableRng};
use rti_node::{Lockstep, Traffic};

pub use layout::Layout;
use log::Log;
use network::{Host, Network, address};
use router::RouterProcess;

/// Another version of `rand` may change this generator, and with it what every seed stands for.
pub type Random = rand::rngs::StdRng;

const WAKE_MICROS_MAX: u64 = 400;
/// A paused process's socket drops what comes beyond this.
const SOCKET_DATAGRAMS_MAX: usize = 256;
/// The longest that an entry takes to commit, and again to reach a router.
const LOG_DELAY_MAX: Duration = Duration::from_millis(250);
/// A node that was declared gone joins afresh after this.
const REJOIN_DELAY: Duration = Duration::from_millis(500);

thread_local! {
    static ELAPSED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The simulated time of the run on this thread, for a log.
pub fn elapsed() -> Duration {
    ELAPSED.get()
}

/// What federates and checkers learn.
pub enum News {
    Traffic(u64, Traffic),
    /// A turn has ended, and all that it wrote has been told.
    TurnEnded,
    /// The directory has committed a verdict.
    Fenced(NodeId),
    /// A node's process is over, and its connections with it.
    Ended(NodeId),
    /// A node has reported that it gave up reliable messages.
    GaveUp(NodeId),
}

enum Step {
    Datagram(Host, Host, Vec<u8>),
    Turn(Host, usize),
    Commit(Host, Vec<Entry>),
    Learn(Host),
    Rejoin(Host),
}

enum Process {
    Down,
    Router(Box<RouterProcess>),
    Node(Box<Lockstep>),
}

struct Machine {
    process: Process,
    socket: Vec<(SocketAddr, Vec<u8>)>,
    /// When each thread's next turn is.
    turns: Vec<Option<Duration>>,
    pauses: u32,
    crashes: u32,
    /// How much of the log a router has stored.
    stored: usize,
    is_learning: bool,
    losses: u64,
}

/// The UDP payload that a host has sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent {
    pub lan_bytes: u64,
    pub wan_bytes: u64,
}

pub struct Cluster {
    pub layout: Layout,
    pub network: Network,
    pub now: Duration,
    pub news: VecDeque<News>,
    pub sent: Vec<Sent>,
    /// Of the time, ends and size of every datagram.
    pub digest: u64,
    start: Instant,
    random: Random,
    agenda: BTreeMap<(Duration, u64), Step>,
    steps: u64,
    machines: Vec<Machine>,
    log: Log,
}

impl Cluster {
    /// Starts every process.
    pub fn start(layout: Layout, seed: u64) -> Self {
        let mut network = Network::default();
        for &(one, other, path) in &layout.links {
            path.into_iter().for_each(|path| network.add_wan(one, other, path));
        }
        let machine = |host| Machine {
            process: Process::Down,
            socket: Vec::new(),
            turns: vec![None; layout.threads(host)],
            pauses: 0,
            crashes: 0,
            stored: 0,
            is_learning: false,
            losses: 0,
        };
        let mut cluster = Self {
            machines: (0..layout.hosts.len()).map(machine).collect(),
            sent: vec![Sent::default(); layout.hosts.len()],
            log: Log::new(&layout),
            layout,
            network,
            now: Duration::ZERO,
            news: VecDeque::new(),
            digest: 0,
            start: Instant::now(),
            random: Random::seed_from_u64(seed),
            agenda: BTreeMap::new(),
            steps: 0,
        };
        ELAPSED.set(Duration::ZERO);
        (0..cluster.machines.len()).for_each(|host| cluster.launch(host));
        cluster
    }

    /// Takes the next step if it is due by `until`, and else lets that time come.
    pub fn step(&mut self, until: Duration) -> bool {
        let next = self.agenda.first_entry().filter(|next| next.key().0 <= until);
        let next = next.map(|next| next.remove_entry());
        self.now = next.as_ref().map_or(until.max(self.now), |((at, _), _)| *at);
        ELAPSED.set(self.now);
        let Some((_, step)) = next else { return false };
        match step {
            Step::Datagram(from, to, bytes) => self.receive(from, to, bytes),
            Step::Turn(host, thread) => self.turn(host, thread),
            Step::Commit(host, entries) if self.has_majority(host) => self.commit(entries),
            Step::Commit(..) => {}
            Step::Learn(host) => self.learn(host),
            Step::Rejoin(host) => self.set_crashed(host, false),
        }
        true
    }

    /// The node on `host`, if it runs and has been admitted.
    pub fn node(&self, host: Host) -> Option<(NodeId, &Lockstep)> {
        let Process::Node(node) = &self.machines[host].process else { return None };
        Some((node.id()?, node))
    }

    /// The running nodes that have not been declared gone.
    pub fn members(&self) -> impl Iterator<Item = (Host, NodeId, &Lockstep)> {
        let nodes = self.layout.nodes().filter_map(|host| Some((host, self.node(host)?)));
        nodes
            .map(|(host, (id, node))| (host, id, node))
            .filter(|(_, id, _)| !self.log.fenced.contains(id))
    }

    /// Whether the directory still lists a node that has crashed.
    pub fn awaits_verdict(&self) -> bool {
        self.members().count() < self.log.members.len()
    }

    pub fn send(&mut self, (host, shard): (Host, usize), session: u64, traffic: Traffic) {
        if let Process::Node(node) = &mut self.machines[host].process {
            node.handle_traffic(shard, session, traffic);
            self.wake(host, shard, self.now);
        }
    }

    pub fn set_paused(&mut self, host: Host, is_paused: bool) {
        let machine = &mut self.machines[host];
        machine.pauses = if is_paused { machine.pauses + 1 } else { machine.pauses - 1 };
        (0..machine.turns.len()).for_each(|thread| self.wake(host, thread, self.now));
    }

    /// Kills a process without a word, or starts it again.
    pub fn set_crashed(&mut self, host: Host, is_crashed: bool) {
        self.news.extend(self.node(host).map(|(id, _)| News::Ended(id)));
        let machine = &mut self.machines[host];
        machine.crashes = if is_crashed { machine.crashes + 1 } else { machine.crashes - 1 };
        (machine.process, machine.socket, machine.losses) = (Process::Down, Vec::new(), 0);
        if machine.crashes == 0 {
            self.launch(host);
        }
    }

    /// Evicts the nodes on these hosts, through any router that has a majority.
    pub fn evict(&mut self, hosts: &[Host]) {
        if self.layout.routers().any(|router| self.has_majority(router)) {
            let nodes = hosts.iter().filter_map(|&host| self.node(host));
            self.commit(nodes.map(|(id, _)| Entry::evict(id)).collect());
        }
    }

    fn schedule(&mut self, at: Duration, step: Step) {
        self.steps += 1;
        self.agenda.insert((at, self.steps), step);
    }

    fn launch(&mut self, host: Host) {
        let (seed, now, machine) =
            (self.random.random(), self.start + self.now, &mut self.machines[host]);
        machine.process = if self.layout.hosts[host].shards.is_some() {
            let node = Lockstep::new(&self.layout.flags(host), seed, now).expect("sound flags");
            Process::Node(node.into())
        } else {
            let mut router = RouterProcess::start(&self.layout, host, seed, self.now, now);
            router.apply(now, &self.log.entries[..machine.stored]);
            Process::Router(router.into())
        };
        self.wake(host, 0, self.now);
    }

    fn wake(&mut self, host: Host, thread: usize, due: Duration) {
        let latest = due.max(self.now) + Duration::from_micros(WAKE_MICROS_MAX);
        if self.machines[host].turns[thread].is_none_or(|turn| turn > latest) {
            let at = latest - Duration::from_micros(self.random.random_range(0..WAKE_MICROS_MAX));
            self.machines[host].turns[thread] = Some(at);
            self.schedule(at, Step::Turn(host, thread));
        }
    }

    fn receive(&mut self, from: Host, to: Host, bytes: Vec<u8>) {
        let machine = &mut self.machines[to];
        if machine.crashes == 0
            && (machine.pauses == 0 || machine.socket.len() < SOCKET_DATAGRAMS_MAX)
        {
            machine.socket.push((address(from), bytes));
            self.wake(to, 0, self.now);
        }
    }

    fn turn(&mut self, host: Host, thread: usize) {
        let (machine, now) = (&mut self.machines[host], self.start + self.now);
        if machine.turns[thread].take_if(|at| *at == self.now).is_none() || machine.pauses > 0 {
            return;
        }
        let _span = tracing::info_span!("host", host, thread).entered();
        let arrived = if thread == 0 { std::mem::take(&mut machine.socket) } else { Vec::new() };
        let mut sent = Vec::new();
        let send = |to, bytes: &[u8]| sent.push((network::host(to), bytes.to_vec()));
        match &mut machine.process {
            Process::Down => {}
            Process::Router(router) => {
                arrived.iter().for_each(|(from, bytes)| router.handle_datagram(now, *from, bytes));
                router.turn(now, send);
                let (due, entries) = (router.poll_timeout(), std::mem::take(&mut router.proposals));
                self.wake(host, 0, due - self.start);
                self.propose(host, entries);
            }
            Process::Node(node) => {
                arrived.iter().for_each(|(from, bytes)| node.handle_datagram(now, *from, bytes));
                node.turn(thread, now, send);
                self.follow_node(host);
            }
        }
        sent.into_iter().for_each(|(to, bytes)| self.transmit(host, to, bytes));
    }

    fn follow_node(&mut self, host: Host) {
        let (machine, now) = (&mut self.machines[host], self.start + self.now);
        let Process::Node(node) = &mut machine.process else { return };
        let losses = node.reliable_losses();
        if std::mem::replace(&mut machine.losses, losses) < losses {
            self.news.extend(node.id().map(News::GaveUp));
        }
        let written = std::iter::from_fn(|| node.poll_traffic());
        self.news.extend(written.map(|(session, traffic)| News::Traffic(session, traffic)));
        if !self.news.is_empty() {
            self.news.push_back(News::TurnEnded);
        }
        if node.is_fenced() {
            self.set_crashed(host, true);
            return self.schedule(self.now + REJOIN_DELAY, Step::Rejoin(host));
        }
        for thread in 0..machine.turns.len() {
            let Process::Node(node) = &self.machines[host].process else { return };
            if let Some(due) = node.poll_timeout(thread, now) {
                self.wake(host, thread, due - self.start);
            }
        }
    }

    fn transmit(&mut self, from: Host, to: Host, bytes: Vec<u8>) {
        for word in [self.now.as_nanos() as u64, from as u64, to as u64, bytes.len() as u64] {
            self.digest = (self.digest ^ word).wrapping_mul(0x100_0000_01b3).rotate_left(23);
        }
        let Sent { lan_bytes, wan_bytes } = &mut self.sent[from];
        *if self.network.is_wan(from, to) { wan_bytes } else { lan_bytes } += bytes.len() as u64;
        let [first, second] = self.network.carry(from, to, &mut self.random);
        if let Some(delay) = second {
            self.schedule(self.now + delay, Step::Datagram(from, to, bytes.clone()));
        }
        if let Some(delay) = first {
            self.schedule(self.now + delay, Step::Datagram(from, to, bytes));
        }
    }

    /// Also has a router that is behind catch up, whenever it takes a turn.
    fn propose(&mut self, host: Host, entries: Vec<Entry>) {
        if !entries.is_empty() {
            let at = self.now + LOG_DELAY_MAX.mul_f64(self.random.random::<f64>().powi(3));
            self.schedule(at, Step::Commit(host, entries));
        }
        let machine = &mut self.machines[host];
        if machine.stored < self.log.entries.len()
            && !std::mem::replace(&mut machine.is_learning, true)
        {
            let at = self.now + LOG_DELAY_MAX.mul_f64(self.random.random::<f64>().powi(2));
            self.schedule(at, Step::Learn(host));
        }
    }

    fn commit(&mut self, entries: Vec<Entry>) {
        let gone = self.log.commit(self.start + self.now, entries);
        self.news.extend(gone.into_iter().map(News::Fenced));
        Vec::from_iter(self.layout.routers())
            .into_iter()
            .for_each(|it| self.propose(it, Vec::new()));
    }

    fn learn(&mut self, host: Host) {
        let (has_majority, machine) = (self.has_majority(host), &mut self.machines[host]);
        machine.is_learning = false;
        if let (true, Process::Router(router)) = (has_majority, &mut machine.process) {
            router.apply(self.start + self.now, &self.log.entries[machine.stored..]);
            machine.stored = self.log.entries.len();
            self.wake(host, 0, self.now);
        }
    }

    /// Whether a router has a working path to most voters, and knows that it has.
    fn has_majority(&self, host: Host) -> bool {
        let works = |it: Host| self.machines[it].pauses == 0 && self.machines[it].crashes == 0;
        let (true, Process::Router(router)) = (works(host), &self.machines[host].process) else {
            return false;
        };
        let (mut reached, mut frontier) = (BTreeSet::from([host]), vec![host]);
        while let Some(from) = frontier.pop() {
            for &(one, other, _) in
                self.layout.links.iter().filter(|it| it.0 == from || it.1 == from)
            {
                let to = one + other - from;
                let is_cut = self.network.is_cut(from, to) || self.network.is_cut(to, from);
                frontier.extend((!is_cut && works(to) && reached.insert(to)).then_some(to));
            }
        }
        self.log.is_majority(|it| {
            it == host || (reached.contains(&it) && router.reachable.contains(&it))
        })
    }
}
