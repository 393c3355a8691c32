//! Clusters that form, and whose routers, nodes and links fail.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use acceptance::*;
use federate::*;

const DELAY: Duration = Duration::from_millis(20);

/// Numbered reliable updates from one node to another.
struct Stream {
    writer: Member,
    reader: Member,
    car: ObjectInstanceHandle,
    sent: usize,
    received: usize,
}

impl Stream {
    fn open(federation: &Federation, from: &str, to: &str) -> Self {
        let (writer, reader) =
            (federation.join_at(from, "writer"), federation.join_at(to, "reader"));
        writer.publish("Vehicle", &["Fuel"]);
        reader.subscribe("Vehicle", &["Fuel"]);
        let car = writer.register("Vehicle");
        sync([&writer, &reader]);
        assert_heard!(reader, "discover {car} as Vehicle");
        Self { writer, reader, car, sent: 0, received: 0 }
    }

    /// Returns once the writer's node has the updates.
    fn send(&mut self) {
        for _ in 0..50 {
            self.writer.update(self.car, &[("Fuel", &value(self.sent))]);
            self.sent += 1;
        }
    }

    fn receive(&mut self) {
        take(&self.reader, self.car, &mut self.received, self.sent);
    }

    /// Sends without a break from before `fault` until what was sent after it has arrived, so that
    /// updates are on their way at every stage of the recovery.
    fn survives(&mut self, fault: impl FnOnce()) {
        let (sent, is_over) = (AtomicUsize::new(self.sent), AtomicBool::new(false));
        let Self { writer, reader, car, received, .. } = self;
        let send = || writer.update(*car, &[("Fuel", &value(sent.fetch_add(1, SeqCst)))]);
        (0..20).for_each(|_| send());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in (0..PATIENCE.as_millis() / 2).take_while(|_| !is_over.load(SeqCst)) {
                    send();
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
            fault();
            take(reader, *car, received, sent.load(SeqCst) + 1);
            is_over.store(true, SeqCst);
        });
        self.sent = sent.into_inner();
        self.receive();
    }

    /// Checks that nothing doubled is still on its way, and that the directory works.
    fn close(mut self) {
        self.receive();
        sync([&self.writer, &self.reader]);
        assert_heard!(self.reader);
    }
}

fn value(count: usize) -> String {
    format!("{count:0>8}")
}

/// Takes the updates before number `end`, and checks that each comes in its turn.
fn take(reader: &Member, car: ObjectInstanceHandle, received: &mut usize, end: usize) {
    for count in std::mem::replace(received, end)..end {
        assert_eq!(reader.next_line(), format!("reflect {car} Fuel={}", value(count)));
    }
}

#[test]
fn processes_start_in_any_order() {
    let (mut cluster, [to_a, to_b, between]) = (Cluster::default(), [0, 1, 2].map(Wan::new));
    let b1 = cluster.add_node("b1", &[], &format!("--router {}", to_b.entrance()));
    assert_eq!(b1.get("/ready").0, 503);
    cluster.add_node("a1", &[], &format!("--router {}", to_a.entrance()));
    let b = cluster.add_router("b", "b", &[], &format!("--peer {}", between.entrance()));
    to_b.lead_to(b.address("link"));
    b.await_log("link up");
    assert_eq!((cluster["b"].get("/ready").0, cluster["b1"].get("/ready").0), (503, 503));

    let a = cluster.add_router("a", "a", &[], "").address("link");
    [&to_a, &between].iter().for_each(|wan| wan.lead_to(a));
    let cluster = cluster.ready();
    let mut stream = Stream::open(&cluster.federation(), "b1", "a1");
    stream.send();
    stream.close();
}

#[test]
fn an_update_crosses_each_link_on_its_way_once_and_no_other() {
    let cluster = Cluster::chain(&["a", "b", "c"], "--shards 2", "--exact-interest");
    let members = cluster.federation().join(["a", "b", "c", "a too", "b too", "c too"]);
    let writer = &members[0];
    for (member, view) in members.iter().zip([0..10, 0..20, 0..10].into_iter().cycle()).skip(1) {
        member.subscribe_in("Vehicle", &["Fuel"], member.region(&[("X", view)]));
    }
    writer.publish("Vehicle", &["Fuel"]);
    let forwarded = || {
        [("a1", "a"), ("a", "b"), ("b", "c")].map(|(process, peer)| {
            cluster[process].metric("imp_link_updates_forwarded_total", &[("peer", peer)]).unwrap()
        })
    };

    for (x, so_far) in [(20, [0.0; 3]), (10, [1.0, 1.0, 0.0]), (9, [2.0, 2.0, 1.0])] {
        let car = writer.register_in("Vehicle", &["Fuel"], writer.region(&[("X", x..x + 1)]));
        sync(&members);
        writer.update(car, &[("Fuel", "1")]);
        sync(&members);
        assert_eq!(forwarded(), so_far, "at {x}");
    }
    assert_eq!(members.each_ref().map(|it| it.heard().len()), [0, 4, 2, 2, 4, 2]);
}

#[test]
fn each_router_on_the_way_is_killed_and_restarted_mid_stream() {
    let cluster = Cluster::chain(&["a", "b", "c"], "", "");
    cluster["a"].await_voters(3);
    let mut stream = Stream::open(&cluster.federation(), "a1", "c1");
    cluster.wan("a", "b").impair(DELAY, 0.02);
    cluster.wan("b", "c").impair(DELAY, 0.02);

    for router in ["b", "c", "a"] {
        stream.survives(|| cluster[router].restart());
    }
    assert_eq!(cluster.metric("imp_reliable_losses_total", &[]), 0.0);
    stream.close();
}

#[test]
fn traffic_goes_round_a_cut_link() {
    let mut cluster = Cluster::chain(&["a", "b"], "", "");
    cluster.add_router("c", "c", &["a", "b"], "").await_ready();
    let mut stream = Stream::open(&cluster.federation(), "a1", "b1");
    cluster.wan("a", "b").impair(DELAY, 0.0);

    stream.survives(|| cluster.wan("a", "b").cut());
    assert!(cluster["c"].metric("imp_link_updates_forwarded_total", &[("peer", "b")]) > Some(0.0));
    stream.survives(|| {
        cluster.wan("a", "b").heal();
        cluster.wan("a", "c").cut();
    });
    stream.close();
}

#[test]
fn a_site_that_is_cut_off_goes_on_and_catches_up() {
    let cluster = Cluster::chain(&["a", "b"], "--directory-timeout 3s", "");
    let federation = cluster.federation();
    let mut stream = Stream::open(&federation, "b1", "a1");
    let (neighbour, latecomer) =
        (federation.join_at("b1", "neighbour"), federation.connect_at("b1"));
    stream.reader.publish("Sign", &["Label"]);
    let far_sign = stream.reader.register("Sign");
    stream.writer.publish("Sign", &["Label"]);

    stream.send();
    cluster.wan("a", "b").cut();
    cluster["b"].await_log("link silent");
    stream.send();
    neighbour.subscribe("Sign", &["Label"]);
    let near_sign = stream.writer.register("Sign");
    neighbour.hears(format!("discover {near_sign} as Sign"));
    let refused = latecomer.fails(ExceptionKind::RTIinternalError);
    let cause = refused.join_federation_execution_with_name("late", "test", &federation.name);
    assert!(cause.contains("directory"), "{cause}");

    cluster.wan("a", "b").heal();
    neighbour.hears(format!("discover {far_sign} as Sign"));
    stream.close();
    latecomer.join_federation_execution_with_name("late", "test", &federation.name);
}

/// Site `b` has the routers `b` and `standby`, and no node yet.
fn with_standby(router_flags: &str) -> Cluster {
    let mut cluster = Cluster::chain(&["a"], "", "");
    cluster.add_router("b", "b", &["a"], router_flags);
    cluster.add_router("standby", "b", &["a", "b"], router_flags);
    cluster
}

#[test]
fn a_standby_router_takes_over_in_both_directions() {
    let mut cluster = with_standby("");
    cluster.add_node("b1", &["b", "standby"], "");
    let cluster = cluster.ready();
    cluster["a"].await_voters(3);
    let mut inward = Stream::open(&cluster.federation(), "a1", "b1");
    let mut outward = Stream::open(&cluster.federation(), "b1", "a1");

    for router in ["b", "standby"] {
        inward.survives(|| outward.survives(|| cluster[router].kill()));
        cluster[router].restart();
        cluster[router].await_ready();
    }
    inward.close();
    outward.close();
}

#[test]
fn a_node_that_one_of_its_two_routers_still_hears_lives_on() {
    let mut cluster = with_standby("--node-timeout 1s");
    let wires = ["b", "standby"].map(|router| {
        let wire = Wan::new(0);
        wire.lead_to(cluster[router].address("link"));
        wire
    });
    let routers = wires.each_ref().map(|wire| format!("--router {}", wire.entrance()));
    cluster.add_node("b1", &[], &routers.join(" "));
    let cluster = cluster.ready();
    let mut stream = Stream::open(&cluster.federation(), "a1", "b1");

    for (wire, router) in wires.iter().zip(["b", "standby"]) {
        let is_up = || cluster[router].metric("imp_link_up", &[("peer", "b1")]) == Some(1.0);
        eventually("the node is linked", is_up);
        stream.survives(|| {
            wire.cut();
            cluster[router].await_log("--node-timeout");
        });
        wire.heal();
        eventually("the node is linked again", is_up);
    }
    stream.close();
}

#[test]
fn a_site_with_a_standby_comes_back_after_all_its_processes_died() {
    let mut cluster = with_standby("--node-timeout 2s");
    cluster.add_node("old", &["b", "standby"], "");
    let mut cluster = cluster.ready();
    cluster["a"].await_voters(3);
    let before = Stream::open(&cluster.federation(), "old", "a1");
    ["b", "standby", "old"].iter().for_each(|name| cluster[name].kill());

    ["b", "standby"].iter().for_each(|name| cluster[name].restart());
    cluster.add_node("new", &["b", "standby"], "");
    ["b", "standby", "new"].iter().for_each(|name| cluster[name].await_ready());
    before.reader.hears(format!("remove {}", before.car));
    before.writer.crash();
    let mut stream = Stream::open(&cluster.federation(), "a1", "new");
    stream.send();
    stream.close();
}

#[test]
fn a_link_to_another_cluster_is_refused_by_name() {
    let mut cluster = Cluster::chain(&["a"], "", "");
    cluster.add_router("b", "b", &["a"], "--found");
    let cluster = cluster.ready();

    let ids =
        ["a", "b"].map(|router| cluster[router].status()["cluster"].as_str().unwrap().to_owned());
    for router in ["a", "b"] {
        let line = cluster[router].await_log("cannot link to cluster");
        assert!(ids.iter().all(|id| line.contains(id)), "{line}");
        assert_eq!(cluster[router].status()["sites"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_killed_node_takes_its_federates_with_it_and_nothing_else() {
    let mut cluster = Cluster::chain(&["a", "b"], "", "--node-timeout 1s");
    cluster.add_node("b2", &["b"], "").await_ready();
    let federation = cluster.federation();
    let mut stream = Stream::open(&federation, "a1", "b2");
    let lost = federation.join_at("b1", "lost");
    lost.subscribe("Vehicle", &["Fuel"]);
    lost.publish("Sign", &["Label"]);
    lost.reserve_object_instance_name("Stop");
    let sign = lost.register("Sign");
    stream.writer.subscribe("Sign", &["Label"]);
    sync([&stream.writer, &lost]);

    stream.survives(|| cluster["b1"].kill());
    stream.writer.hears(format!("remove {sign}"));
    let heir = federation.join_at("b2", "lost");
    heir.reserve_object_instance_name("Stop");
    heir.hears("reserved Stop");
    let unacknowledged = || cluster["a1"].metric("imp_unacknowledged_bytes", &[]);
    eventually("nothing is kept for the dead node", || unacknowledged() == Some(0.0));
    stream.close();
    lost.crash();
}

#[test]
fn a_node_that_is_paused_briefly_misses_nothing() {
    let cluster = Cluster::chain(&["a", "b"], "", "--node-timeout 10m");
    let mut stream = Stream::open(&cluster.federation(), "a1", "b1");
    cluster["b1"].pause();
    stream.survives(|| {
        cluster["b"].await_log("link silent");
        cluster["b1"].resume();
    });
    stream.close();
}

#[test]
fn on_sigterm_a_node_resigns_its_federates_and_a_router_loses_nothing() {
    let cluster = Cluster::chain(&["a", "b"], "", "--node-timeout 10m");
    let federation = cluster.federation();
    let mut stream = Stream::open(&federation, "b1", "a1");
    cluster.wan("a", "b").impair(DELAY, 0.0);
    stream.survives(|| {
        assert!(cluster["b"].terminate().success());
        cluster["b"].restart();
    });

    stream.send();
    assert!(cluster["b1"].terminate().success());
    stream.receive();
    stream.reader.hears(format!("remove {}", stream.car));
    federation.join_at("a1", "writer");
    eventually("the node is delisted", || {
        cluster["a"].metric("imp_cluster_nodes", &[]) == Some(1.0)
    });
    stream.writer.crash();
}

#[test]
fn a_router_that_is_replaced_by_a_new_one_loses_nothing() {
    let mut cluster = Cluster::chain(&["a"], "", "");
    let wire = Wan::new(0);
    wire.lead_to(cluster.add_router("b", "b", &["a"], "").address("link"));
    cluster.add_node("b1", &[], &format!("--router {}", wire.entrance())).await_ready();
    let mut stream = Stream::open(&cluster.federation(), "a1", "b1");

    stream.survives(|| {
        cluster["b"].kill();
        let heir = cluster.add_router("heir", "b", &["a"], "");
        eventually("it knows the nodes", || heir.metric("imp_cluster_nodes", &[]) == Some(2.0));
        wire.lead_to(heir.address("link"));
    });
    stream.close();
}
