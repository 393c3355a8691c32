//! Replicas and clients on an in-memory transport with delay, rate and cuts.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use directory::{
    Address, Client, Command, Event, Notice, Outcome, Refusal, Registration, Replica, Settings,
};
use handles::{FederateHandle, FederationId, NodeId, ShardId};
use tempfile::TempDir;
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// Only a hang takes this long.
const HANG: Duration = Duration::from_secs(60);
pub const CITY: FederationId = FederationId(1);

#[derive(Default)]
struct Wiring {
    replicas: BTreeMap<usize, Replica>,
    clients: HashMap<u64, Client>,
    cut: BTreeSet<usize>,
    delay: Duration,
    nanoseconds_per_byte: u64,
}

impl Wiring {
    fn are_linked(&self, from: usize, to: usize) -> bool {
        !self.cut.contains(&from) && !self.cut.contains(&to)
    }

    fn tell_routes(&self) {
        for (&from, replica) in &self.replicas {
            let others = self.replicas.iter().filter(|&(&to, _)| self.are_linked(from, to));
            replica.set_reachable(others.map(|(_, other)| other.router_id()).collect());
        }
    }
}

/// Routers are numbered from zero, each at a site of its own, and router 0 founds the cluster.
pub struct Cluster {
    wiring: Arc<Mutex<Wiring>>,
    folder: TempDir,
}

impl Cluster {
    pub fn new() -> Self {
        Self { wiring: Arc::default(), folder: tempfile::tempdir().unwrap() }
    }

    /// The founder starts last.
    pub async fn of_three() -> Self {
        let cluster = Self::new();
        for router in [2, 1, 0] {
            cluster.start(router).await;
        }
        let has_three_voters = |router| {
            let replica = cluster.replica(router);
            replica.is_ready() && replica.view().routers.iter().filter(|one| one.voter).count() == 3
        };
        until(|| (0..3).all(has_three_voters)).await;
        cluster
    }

    pub fn settings(&self, router: usize) -> Settings {
        Settings {
            site: format!("site{router}"),
            data_dir: self.folder.path().join(router.to_string()),
            found: router == 0,
            http: ([127, 0, 0, 1], 1).into(),
        }
    }

    pub async fn start(&self, router: usize) {
        let (outgoing, messages) = flume::bounded(1024);
        let replica = Replica::start(self.settings(router), outgoing).await.unwrap();
        let from = Address::Router(replica.router_id());
        tokio::spawn(carry_from_router(self.wiring.clone(), router, from, messages));
        let mut wiring = self.wiring.lock().unwrap();
        wiring.replicas.insert(router, replica);
        wiring.tell_routes();
    }

    pub async fn stop(&self, router: usize) {
        let replica = self.wiring.lock().unwrap().replicas.remove(&router).unwrap();
        self.wiring.lock().unwrap().tell_routes();
        replica.shutdown().await;
    }

    pub fn replica(&self, router: usize) -> Replica {
        self.wiring.lock().unwrap().replicas[&router].clone()
    }

    /// Cuts these routers off from all others, and heals the rest.
    pub fn cut(&self, routers: &[usize]) {
        let mut wiring = self.wiring.lock().unwrap();
        wiring.cut = routers.iter().copied().collect();
        wiring.tell_routes();
    }

    pub fn impair(&self, round_trip: Duration, megabits_per_s: u64) {
        let mut wiring = self.wiring.lock().unwrap();
        (wiring.delay, wiring.nanoseconds_per_byte) = (round_trip / 2, 8000 / megabits_per_s);
    }

    pub async fn node(&self, router: usize) -> Node {
        let (outgoing, messages) = flume::bounded::<(Address, Bytes)>(1024);
        let process = self.wiring.lock().unwrap().clients.len() as u64;
        let client = Client::remote(registration(process as u16), outgoing);
        self.wiring.lock().unwrap().clients.insert(process, client.clone());
        let wiring = self.wiring.clone();
        tokio::spawn(async move {
            while let Ok((Address::Process(router), bytes)) = messages.recv_async().await {
                if let Some(replica) = wiring.lock().unwrap().replicas.get(&(router as usize)) {
                    replica.handle_message(Address::Process(process), bytes);
                }
            }
        });
        client.set_router(Some(Address::Process(router as u64)));
        Node::admitted(client).await
    }
}

async fn carry_from_router(
    wiring: Arc<Mutex<Wiring>>,
    router: usize,
    from: Address,
    messages: flume::Receiver<(Address, Bytes)>,
) {
    let mut links = HashMap::new();
    while let Ok((to, bytes)) = messages.recv_async().await {
        let wiring = wiring.lock().unwrap();
        if let Address::Process(process) = to {
            wiring.clients[&process].handle_message(bytes);
            continue;
        }
        let is_target = |(_, other): &(_, &Replica)| Address::Router(other.router_id()) == to;
        let target = wiring.replicas.iter().find(is_target);
        let Some((_, target)) = target.filter(|&(&other, _)| wiring.are_linked(router, other))
        else {
            continue;
        };
        let (free_at, link) = links.entry(to).or_insert_with(|| (Instant::now(), link(from)));
        let sending = Duration::from_nanos(bytes.len() as u64 * wiring.nanoseconds_per_byte);
        *free_at = Instant::now().max(*free_at) + sending;
        let _ = link.try_send((*free_at + wiring.delay, target.clone(), bytes));
    }
}

fn link(from: Address) -> flume::Sender<(Instant, Replica, Bytes)> {
    let (sender, receiver) = flume::bounded::<(Instant, Replica, Bytes)>(4096);
    tokio::spawn(async move {
        while let Ok((arrival, target, bytes)) = receiver.recv_async().await {
            if arrival > Instant::now() {
                sleep_until(arrival).await;
            }
            target.handle_message(from, bytes);
        }
    });
    sender
}

pub fn registration(port: u16) -> Registration {
    let link = ([127, 0, 0, 1], port).into();
    Registration { name: format!("node{port}"), link, http: link, shards: 1 }
}

pub async fn until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + HANG;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never came to hold");
        sleep(Duration::from_millis(10)).await;
    }
}

/// A client, and every event that it has been told of.
pub struct Node {
    pub client: Client,
    pub id: NodeId,
    pub index: u64,
    pub events: Vec<Event>,
}

impl Node {
    pub async fn admitted(client: Client) -> Self {
        client.set_patience(HANG);
        let id = timeout(HANG, client.admission()).await.unwrap().unwrap().node;
        let Notice { index, events, .. } = client.notices().recv_async().await.unwrap();
        Self { client, id, index, events }
    }

    pub async fn next(&mut self) -> Notice {
        let notice = timeout(HANG, self.client.notices().recv_async()).await.unwrap().unwrap();
        let is_step = !notice.events.is_empty() && notice.events != [Event::NodeGone(self.id)];
        assert_eq!(notice.index, self.index + u64::from(is_step), "a step was missed or repeated");
        self.index = notice.index;
        self.events.extend(notice.events.iter().cloned());
        notice
    }

    pub async fn wait_for(&mut self, is_wanted: impl Fn(&Event) -> bool) {
        while !self.events.iter().any(&is_wanted) {
            self.next().await;
        }
    }

    /// Proposes all at once, and checks that the answers come in order.
    pub async fn call_all(&mut self, commands: Vec<Command>) -> Vec<Result<Outcome, Refusal>> {
        let (count, proposer, mut results) = (commands.len(), self.client.proposer(), Vec::new());
        for (ticket, command) in (0..).zip(commands) {
            proposer.propose(ticket, command).unwrap();
        }
        while results.len() < count {
            for answer in self.next().await.answers {
                assert_eq!(answer.ticket, results.len() as u64);
                results.push(answer.result);
            }
        }
        results
    }

    pub async fn call(&mut self, command: Command) -> Result<Outcome, Refusal> {
        self.call_all(vec![command]).await.remove(0)
    }

    pub async fn create(&mut self) -> Result<Outcome, Refusal> {
        let (name, time_implementation) = ("city".into(), "HLAinteger64Time".into());
        self.call(Command::CreateFederation { name, modules: vec![], time_implementation }).await
    }

    pub async fn join(&mut self, name: &str) -> Result<FederateHandle, Refusal> {
        let join = Command::Join {
            federation: "city".into(),
            name: Some(name.into()),
            federate_type: "test".into(),
            modules: vec![],
            shard: ShardId::new(self.id, 0),
        };
        match self.call(join).await? {
            Outcome::Joined { federate, .. } => Ok(federate),
            Outcome::Done => panic!("a join has a result"),
        }
    }
}

pub fn reserve(federate: FederateHandle, name: impl ToString) -> Command {
    Command::ReserveNames { federation: CITY, federate, names: vec![name.to_string()] }
}

pub fn joined(name: &str) -> impl Fn(&Event) -> bool {
    move |event| matches!(event, Event::Joined { federate, .. } if federate.name == name)
}
