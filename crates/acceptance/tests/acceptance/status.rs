//! What operators see: the status of a whole cluster, its map, its targets, and its faults.

use acceptance::{Cluster, Process, eventually, program, sync};
use serde_json::{Value, json};

fn get(process: &Process, path: &str) -> Value {
    serde_json::from_str(&process.get(path).1).unwrap()
}

/// The status, once a problem holds `text`.
#[track_caller]
fn await_problem(process: &Process, text: &str) -> Value {
    let mut status = Value::Null;
    eventually(text, || {
        status = process.status();
        status["problems"].to_string().contains(text)
    });
    status
}

/// Whether `imp-router status` succeeded, and all that it wrote.
fn show(process: &Process, flags: &[&str]) -> (bool, String) {
    let http = process.address("http").to_string();
    let output =
        program("imp-router").args(["status", "--http", &http]).args(flags).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn any_router_counts_and_maps_the_objects_of_every_site() {
    let cluster = Cluster::chain(&["a", "b", "c"], "--shards 2", "");
    let federation = cluster.federation();
    let [near, far] =
        [("a1", "near"), ("c1", "far\x1b[2J")].map(|(at, it)| federation.join_at(at, it));
    for (member, corners) in [(&near, &[0][..]), (&far, &[40, 40, 20])] {
        member.publish("Vehicle", &["Position"]);
        for &corner in corners {
            let region = member.region(&[("X", corner..corner + 3), ("Y", 10..13)]);
            member.register_in("Vehicle", &["Position"], region);
        }
    }
    near.subscribe_in("Vehicle", &["Position"], near.region(&[("X", 30..50)]));
    sync([&near, &far]);

    let status = get(&cluster["a"], "/status?map");
    let (own, map) = (&status["federations"][0], &status["map"]);
    assert_eq!([&own["objects"], &own["federates"][1]["owned_objects"]], [4, 3], "{status:#}");
    assert_eq!(own["classes"][0]["by_site"], json!({ "a": 1, "c": 3 }));
    assert_eq!(map["sites"][0]["cells"], json!([[1, 11, 1]]));
    assert_eq!(map["sites"][0]["interest"], json!([[30, 0, 50, 100_000]]));
    assert_eq!(map["sites"][2]["cells"], json!([[21, 11, 1], [41, 11, 2]]));
    assert_eq!([&map["sampled"], &status["problems"]], [&json!(false), &json!([])]);
    assert_eq!(get(&cluster["c1"], "/status?map&x=Y")["map"]["axes"], json!(["Y", "X"]));

    let (is_well, text) = show(&cluster["b"], &["--check"]);
    assert!(is_well && text.contains(": 4 objects") && text.contains('█'), "{text}");
    assert!(text.contains("far\u{fffd}[2J") && !text.contains('\x1b'), "{text}");
    let (is_well, text) = show(&cluster["b"], &["--across", "Z"]);
    assert!(!is_well && text.contains("no dimension is named \"Z\""), "{text}");
}

#[test]
fn a_site_that_is_cut_off_is_named_from_both_sides_and_keeps_its_last_figures() {
    let cluster = Cluster::chain(&["a", "b", "c"], "", "");
    let federation = cluster.federation();
    let far = federation.join_at("c1", "far");
    far.publish("Sign", &["Label"]);
    far.register("Sign");
    ["a", "c"].iter().for_each(|router| cluster[router].await_voters(3));
    eventually("a has heard of it", || cluster["a"].status()["federations"][0]["objects"] == 1);

    cluster.wan("b", "c").cut();
    await_problem(&cluster["a"], "Site c is out of reach");
    await_problem(&cluster["c"], "No majority");
    eventually("the figures age", || cluster["a"].status()["sites"][2]["age_s"].is_number());
    assert_eq!(cluster["a"].status()["federations"][0]["objects"], 1);
    for router in ["a", "c"] {
        let cut_off = |site| cluster[router].metric("imp_site_cut_off", &[("peer", site)]).unwrap();
        assert_eq!(["a", "b", "c"].map(cut_off), [0.0, 0.0, 1.0], "at {router}");
    }
    assert_eq!(cluster["c"].metric("imp_directory_has_leader", &[]), Some(0.0));
    assert_eq!(cluster["a"].metric("imp_federates_out_of_reach", &[]), Some(1.0));
    assert!(!show(&cluster["a"], &["--check"]).0);

    cluster.wan("b", "c").heal();
    eventually("all is well", || cluster["a"].status()["problems"] == json!([]));
}

#[test]
fn a_dead_node_is_named_until_it_is_back_and_one_that_left_is_not() {
    let mut cluster = Cluster::chain(&["a", "b"], "", "--node-timeout 2s");
    cluster.add_node("b2", &["b"], "").await_ready();
    let federation = cluster.federation();
    let _members = [("a1", "near"), ("b1", "doomed")].map(|(at, it)| federation.join_at(at, it));

    cluster["b2"].terminate();
    cluster["b1"].kill();
    await_problem(&cluster["a"], "Node b1 at b is dead");
    let status = await_problem(&cluster["a"], "Lost, in");
    assert_eq!(status["sites"][1]["dead_nodes"], json!(["b1"]));
    assert_eq!(cluster["b"].metric("imp_node_dead", &[("node", "b1")]), Some(1.0));
    let lost = |cause| cluster["a1"].metric("imp_federates_lost_total", &[("cause", cause)]);
    eventually("the loss is counted", || lost("node") == Some(1.0));
    assert_eq!(lost("federate"), Some(0.0));

    cluster["b1"].restart();
    eventually("it is back", || cluster["b"].metric("imp_node_dead", &[]) == Some(0.0));
}

#[test]
fn every_process_is_a_target_and_links_to_one_site_are_series_apart() {
    let mut cluster = Cluster::chain(&["a", "b"], "", "");
    cluster.add_router("standby", "b", &["a", "b"], "");
    let targets = || get(&cluster["b"], "/targets").as_array().cloned().unwrap();
    eventually("all are listed", || targets().len() == 5);
    for (name, role, site) in
        [("a", "router", "a"), ("standby", "router", "b"), ("b1", "node", "b")]
    {
        let address = json!([cluster[name].address("http").to_string()]);
        let target = targets().into_iter().find(|it| it["targets"] == address).unwrap();
        assert_eq!([&target["labels"]["role"], &target["labels"]["site"]], [role, site]);
    }
    eventually("each link is up once", || {
        let metrics = cluster["a"].get("/metrics").1;
        let up = metrics.lines().filter(|line| line.starts_with("imp_link_up"));
        up.filter(|line| line.ends_with("kind=\"wan\",peer=\"b\"} 1")).count() == 2
    });
}
