//! `imp-router evict`.

use std::io::{Read, Write};
use std::net::TcpStream;

use acceptance::*;
use federate::*;

/// What the command prints, or its error.
fn evict(through: &Process, kind: &str, name: &str) -> Result<String, String> {
    let http = through.address("http").to_string();
    let output =
        program("imp-router").args(["evict", "--http", &http, kind, name]).output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

fn routers(router: &Process) -> f64 {
    router.metric("imp_cluster_routers", &[]).unwrap()
}

#[test]
fn an_evicted_site_is_lost_is_owed_nothing_and_comes_back_empty() {
    let cluster = Cluster::chain(&["a", "b", "c"], "--partition-buffer 16KiB", "");
    cluster["c"].await_voters(3);
    let federation = cluster.federation();
    let [near, _, far] = federation.join(["near", "middle", "far"]);
    far.publish("Vehicle", &["Fuel"]);
    near.subscribe("Vehicle", &["Fuel"]);
    near.publish_interaction_class(near.interaction("Message"));
    far.subscribe_interaction_class(far.interaction("Message"));
    let vehicle = far.register("Vehicle");
    sync([&near, &far]);
    let set = vec![near.handle(), far.handle()];
    near.register_federation_synchronization_point_with_set("stuck", b"", set);
    near.wait_for("the point", |it| matches!(it, Callback::AnnounceSynchronizationPoint { .. }));

    cluster.wan("b", "c").cut();
    near.synchronization_point_achieved("stuck", true);
    for (router, reached) in [("a", 1.0), ("c", 0.0)] {
        let count = || cluster[router].metric("imp_reachable_routers", &[]);
        eventually("the cut is seen", || count() == Some(reached));
    }
    let refusal = evict(&cluster["c"], "site", "a").unwrap_err();
    assert!(refusal.contains("reaches 1 of the directory's 3 voters"), "{refusal}");

    let outcome = evict(&cluster["b"], "site", "c");
    assert_eq!(outcome.unwrap(), "evicted site \"c\": routers 1, nodes 1, federates 1");
    near.hears(format!("remove {vehicle}"));
    near.wait_for("the point", |it| matches!(it, Callback::FederationSynchronized { .. }));
    eventually("the site is off the list", || routers(&cluster["a"]) == 2.0);
    let successor = federation.join_at("a1", "far");
    (0..40).for_each(|_| near.send("Message", &[("Body", &"x".repeat(2000))]));
    sync([&near, &successor]);
    assert_eq!(cluster["a1"].metric("imp_reliable_losses_total", &[]), Some(0.0));

    let stray = far.register("Vehicle");
    cluster.wan("b", "c").heal();
    far.await_disconnection();
    cluster["c1"].await_log("declared this node gone");
    cluster["c1"].await_ready();
    let returned = federation.join_at("c1", "returned");
    returned.subscribe_interaction_class(returned.interaction("Message"));
    sync([&near, &returned]);
    near.send("Message", &[("Body", "welcome")]);
    sync([&near, &returned]);
    assert_eq!(returned.heard().len(), 1);
    near.fails(ExceptionKind::ObjectInstanceNotKnown).get_object_instance_name(stray);
    assert_eq!((routers(&cluster["a"]), cluster.metric("imp_objects", &[])), (3.0, 0.0));
}

#[test]
fn an_evicted_node_is_lost_without_its_timeout_and_bad_orders_change_nothing() {
    let mut cluster = Cluster::chain(&["a", "b"], "", "--node-timeout 1h");
    cluster.add_node("twin / ö", &["a"], "");
    cluster.add_node("twin / ö", &["b"], "");
    let cluster = cluster.ready();
    let federation = cluster.federation();
    let [witness, owner] = federation.join(["witness", "owner"]);
    owner.publish("Vehicle", &["Fuel"]);
    witness.subscribe("Vehicle", &["Fuel"]);
    let vehicle = owner.register("Vehicle");
    sync([&witness, &owner]);

    for (through, kind, name, cause) in [
        ("a", "site", "north", r#"no site named "north"; it has "a", "b""#),
        ("a", "node", "b", r#"no node named "b"; it has "a1", "b1""#),
        ("a", "node", "twin / ö", "name one as SITE/NAME"),
        ("a", "rack", "b", "possible values: site, node"),
        ("a1", "node", "b1", "is not the address of a router"),
    ] {
        let refusal = evict(&cluster[through], kind, name).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
    let (mut page, mut answer) =
        (TcpStream::connect(cluster["a"].address("http")).unwrap(), String::new());
    page.write_all(b"POST /orders/evict/node/b1 HTTP/1.0\r\nOrigin: null\r\n\r\n").unwrap();
    page.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.0 403"), "{answer}");
    assert_eq!(cluster["a"].get("/orders/evict/node/b1").0, 404);
    assert_eq!(cluster["a"].metric("imp_cluster_nodes", &[]), Some(4.0));

    cluster["b1"].kill();
    let outcome = evict(&cluster["a"], "node", "b1");
    assert_eq!(outcome.unwrap(), "evicted node \"b1\": routers 0, nodes 1, federates 1");
    witness.hears(format!("remove {vehicle}"));
    cluster["a"].await_log("evicted by an operator");

    evict(&cluster["a"], "node", "a/twin / ö").unwrap();
    cluster["twin / ö"].await_log("declared this node gone");
}
