//! The two programs as an operator meets them: flags, faults, `check-fom` and the HTTP routes.

use std::net::{TcpListener, UdpSocket};
use std::process::{Command, Stdio};

use acceptance::*;
use serde_json::json;

const HELLO: &str = env!("CARGO_BIN_EXE_hello-under-test");
const TRAFFIC: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/foms/traffic.xml");

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a server that should not start. Gives what it printed, and its one line of complaint.
#[track_caller]
fn refusal(name: &str, flags: &str) -> (String, String) {
    let (mut command, data) = (program(name), tempfile::tempdir().unwrap());
    command.args(flags.split_whitespace()).arg("--exit-with-stdin").stdin(Stdio::null());
    command.env("IMP_DATA_DIR", data.path()).env("IMP_SITE", "a");
    command.envs(["IMP_LISTEN", "IMP_HTTP", "IMP_LINK"].map(|it| (it, "127.0.0.1:0")));
    let output = command.output().unwrap();
    let [printed, complaint] =
        [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.code().is_some_and(|code| code != 0), "{name} {flags}: {complaint}");
    assert_eq!(complaint.lines().count(), 1, "{complaint}");
    (printed, complaint)
}

#[test]
fn help_lists_the_flags_and_version_names_the_program() {
    for (name, flags) in [
        ("rti-node", "--listen --router --name --shards --io --resume-grace --fom-dir check-fom"),
        ("imp-router", "--site --peer --found --node-timeout --wan-rate --exact-interest"),
    ] {
        let help = output(program(name).arg("--help"));
        let shared = "--http --link --data-dir --tls-dir --insecure --config".split(' ');
        flags.split(' ').chain(shared).for_each(|flag| assert!(help.contains(flag), "{flag}"));
        let version = output(program(name).arg("--version"));
        assert_eq!(version, format!("{name} {}\n", env!("CARGO_PKG_VERSION")));
    }
}

#[test]
fn a_wrong_flag_gets_one_line_that_names_it() {
    for (name, flags, named) in [
        ("rti-node", "--colour red", "--colour"),
        ("rti-node", "--shards 0", "--shards"),
        ("rti-node", "--io fast", "fast"),
        ("rti-node", "--resume-grace soon", "--resume-grace"),
        ("rti-node", "--listen 15164", "--listen"),
        ("rti-node", "--fom-dir /no/such/folder", "/no/such/folder"),
        ("rti-node", "--config /no/such.toml", "/no/such.toml"),
        ("imp-router", "--wan-rate plenty", "--wan-rate"),
        ("imp-router", "--node-timeout 0s", "above zero"),
        ("imp-router", "--tls-dir /no/such/folder", "/no/such/folder"),
        ("imp-router", "--data-dir /dev/null/data", "/dev/null/data"),
    ] {
        let (_, complaint) = refusal(name, flags);
        assert!(complaint.contains(named), "{complaint}");
    }
    let siteless = program("imp-router").output().unwrap();
    assert!(!siteless.status.success());
    assert!(String::from_utf8_lossy(&siteless.stderr).contains("--site"));
}

#[test]
fn a_taken_port_gets_one_line_that_names_it() {
    let (tcp, udp) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (tcp, udp) = (tcp.local_addr().unwrap(), udp.local_addr().unwrap());
    for (name, flag, address) in [
        ("rti-node", "--listen", tcp),
        ("rti-node", "--http", tcp),
        ("rti-node", &format!("--router {udp} --link"), udp),
        ("imp-router", "--http", tcp),
        ("imp-router", "--link", udp),
    ] {
        let (_, complaint) = refusal(name, &format!("{flag} {address}"));
        assert!(complaint.contains(&format!("{address}: Address already in use")), "{complaint}");
    }
}

#[test]
fn a_link_beyond_loopback_needs_leave_before_anything_is_bound() {
    let router = UdpSocket::bind("127.0.0.1:0").unwrap();
    let linked = format!("--router {}", router.local_addr().unwrap());
    for (name, flags) in [("rti-node", &*linked), ("imp-router", "")] {
        let (printed, complaint) = refusal(name, &format!("{flags} --link 0.0.0.0:0"));
        assert!(complaint.contains("--insecure") && complaint.contains("--tls-dir"), "{complaint}");
        assert_eq!(printed, "");
    }
}

#[test]
fn a_flag_outranks_a_variable_and_a_variable_the_file() {
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, "name = \"file\"\nshards = 3\nio = \"portable\"\n").unwrap();
    let mut command = program("rti-node");
    command.arg("--config").arg(config.path()).args(["--name", "flag"]);
    command.env("IMP_NAME", "variable").env("IMP_SHARDS", "2");
    let status = Process::start("node", command, &["federates", "http"]).status();
    assert_eq!(
        [&status["name"], &status["shards"], &status["io"]],
        [&json!("flag"), &json!(2), &json!("portable")]
    );

    std::fs::write(&config, "site = \"north\"\n").unwrap();
    let mut command = program("imp-router");
    command.env("IMP_CONFIG", config.path());
    assert_eq!(Process::start("router", command, &["link", "http"]).status()["site"], "north");

    std::fs::write(&config, "\nshard = 3\n").unwrap();
    let (_, complaint) = refusal("rti-node", &format!("--config {}", config.path().display()));
    assert!(complaint.contains(":2") && complaint.contains("'shard'"), "{complaint}");
}

#[test]
fn check_fom_counts_a_model_or_points_at_its_fault() {
    let counts = output(program("rti-node").args(["check-fom", "--json", TRAFFIC, TRAFFIC]));
    let expected = json!({
        "object_classes": 3, "attributes": 5, "interaction_classes": 4, "parameters": 5, "dimensions": 3
    });
    assert_eq!(serde_json::from_str::<serde_json::Value>(&counts).unwrap(), expected);
    assert!(output(program("rti-node").args(["check-fom", TRAFFIC])).contains("object classes"));

    let folder = tempfile::tempdir().unwrap();
    let clash = "<objectModel><dimensions>\n<dimension><name>Lane</name><upperBound>7</upperBound>\
                 </dimension></dimensions></objectModel>";
    std::fs::write(folder.path().join("clash.xml"), clash).unwrap();
    std::fs::write(folder.path().join("torn.xml"), "<objectModel>\n\n</objects>").unwrap();
    for (file, named) in
        [("clash.xml", "clash.xml:2"), ("torn.xml", "torn.xml:3"), ("no.xml", "no.xml")]
    {
        let mut command = program("rti-node");
        let output =
            command.current_dir(&folder).args(["check-fom", TRAFFIC, file]).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(named), "{output:?}");
    }
}

#[test]
fn metrics_start_at_zero_and_sum_to_the_true_figures() {
    for layout in Layout::all() {
        let cluster = layout.start("");
        for (_, node) in cluster.nodes() {
            assert_eq!(node.metric("imp_updates_total", &[]), Some(0.0));
        }
        let federation = cluster.federation();
        let members = federation.join(["a", "b", "c"]);
        let [a, b, c] = &members;
        let (own, first) = (("federation", &*federation.name), cluster.nodes().next().unwrap().1);
        let signs = [own, ("class", "HLAobjectRoot.Sign")];
        assert_eq!(first.metric("imp_objects", &signs), Some(0.0));

        members.iter().for_each(|member| member.subscribe("Sign", &["Label"]));
        [a, b].iter().for_each(|member| member.publish("Sign", &["Label"]));
        let [sign, deleted, _, _] = [a, a, a, b].map(|member| member.register("Sign"));
        a.delete_object_instance(deleted, b"");
        sync([a, b, c]);
        a.update(sign, &[("Label", "stop")]);
        sync([a, b, c]);

        assert_eq!(cluster.metric("imp_objects", &signs), 3.0);
        assert_eq!(cluster.metric("imp_objects", &[own]), 3.0);
        assert_eq!(cluster.metric("imp_owned_objects", &[own, ("federate", "a")]), 2.0);
        assert_eq!(cluster.metric("imp_owned_attributes", &[own, ("federate", "a")]), 4.0);
        assert_eq!(cluster.metric("imp_federates", &[own, ("state", "healthy")]), 3.0);
        assert_eq!(cluster.metric("imp_updates_total", &[]), 1.0);
        assert_eq!(cluster.metric("imp_reflections_total", &[]), 2.0);

        let [_a, _b, c] = members;
        c.crash();
        let detached = || cluster.metric("imp_federates", &[own, ("state", "detached")]);
        eventually("the federate is detached", || detached() == 1.0);
    }
}

#[test]
fn a_routers_status_sums_up_the_cluster() {
    let cluster = Cluster::chain(&["a", "b"], "", "");
    let federation = cluster.federation();
    let [near, _far] = federation.join(["near", "far"]);
    near.publish("Sign", &["Label"]);
    near.register("Sign");

    let status = cluster["a"].status();
    assert_eq!(status["sites"][1]["nodes"][0]["name"], "b1");
    assert_eq!(status["sites"][1]["reachable"], true);
    let far = &status["federations"][0]["federates"][1];
    assert_eq!([&far["name"], &far["site"], &far["node"]], ["far", "b", "b1"]);
    let status = cluster["a1"].status();
    assert_eq!([&status["site"], &status["federations"][0]["name"]], ["a", &federation.name]);
    assert_eq!(status["federations"][0]["objects"], 1);
    assert!(cluster["a"].metric("imp_link_bytes_sent_total", &[("peer", "b")]) > Some(0.0));
    assert_eq!(cluster["a"].get("/nothing").0, 404);

    cluster.wan("a", "b").cut();
    eventually("b is out of reach", || cluster["a"].status()["sites"][1]["reachable"] == false);
}

#[test]
fn the_example_runs_against_a_node() {
    let cluster = Cluster::lone("");
    for _ in 0..2 {
        let said =
            output(Command::new(HELLO).arg(cluster["node"].address("federates").to_string()));
        assert!(said.ends_with("Bob heard: Hello, Bob\n"), "{said}");
    }
}

#[test]
fn the_readme_shows_the_example_as_it_is() {
    let example = include_str!("../../../federate/examples/hello.rs");
    assert!(include_str!("../../../../README.md").contains(example));
}
