//! Input just past each limit is refused by name, by a node whose memory is capped, and which then
//! serves on.

use std::io::{Cursor, Read, Write};
use std::net::TcpStream;

use acceptance::*;
use federate::ExceptionKind::*;
use federate::*;

const MEMORY_CAP: u64 = 768 << 20;
const MIB: usize = 1 << 20;

/// Tells a story on a lone node under the cap, which must then still take federates.
fn capped(flags: &str, story: impl FnOnce(&Federation, &Process)) {
    let cluster = Cluster::lone(flags);
    cluster["node"].cap_memory(MEMORY_CAP);
    story(&cluster.federation(), &cluster["node"]);
    let [a, b] = cluster.federation().join(["a", "b"]);
    sync([&a, &b]);
}

#[track_caller]
fn assert_refused(member: &Member, modules: Vec<FomModule>, limit: &str) {
    let outcome = member.attempt().create_federation_execution_with_modules("Large", modules);
    let refusal = outcome.expect_err(limit);
    assert!(refusal.details.contains(&format!("limit of {limit}")), "{limit}: {refusal}");
}

fn xml(inside: &str) -> Vec<FomModule> {
    vec![FomModule::new("large.xml", format!("<objectModel>{inside}</objectModel>"))]
}

fn fed(classes: &str) -> Vec<FomModule> {
    vec![FomModule::new("large.fed", format!("(FED (objects (class ObjectRoot {classes})))"))]
}

/// What `piece` makes of each number below `count`, end to end.
fn numbered(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

#[test]
fn bombs_and_deep_nesting_are_refused() {
    capped("--max-fom 4MiB --max-fom-depth 100", |federation, _| {
        let a = federation.connect();
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        archive.start_file("bomb.xml", zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&vec![b' '; 4 * MIB + 1]).unwrap();
        let zipped = FomModule::Compressed(archive.finish().unwrap().into_inner());
        assert_refused(&a, vec![zipped], "4194304 bytes");
        assert_refused(&a, vec![FomModule::new("m", vec![b' '; 4 * MIB + 1])], "4194304 bytes");
        let half = xml(&" ".repeat(2 * MIB));
        assert_refused(&a, [half.clone(), half].concat(), "4194304 bytes");

        let entities = |levels: usize, uses: usize| {
            let level = |it| format!("<!ENTITY e{it} '{}'>", format!("&e{};", it + 1).repeat(uses));
            let (chain, last) = (numbered(levels - 1, level), levels - 1);
            let dtd = format!("<!DOCTYPE m [{chain}<!ENTITY e{last} '{}'>]>", "x".repeat(1000));
            vec![FomModule::new("bomb.xml", format!("{dtd}<objectModel>&e0;</objectModel>"))]
        };
        assert_refused(&a, entities(10, 10), "4194304 bytes");
        assert_refused(&a, entities(17, 1), "16 levels");
        assert_refused(&a, xml(&("<a>".repeat(100) + &"</a>".repeat(100))), "100 levels");
        assert_refused(&a, fed(&("(class a ".repeat(98) + &")".repeat(98))), "100 levels");
    });
}

#[test]
fn modules_with_too_much_in_them_are_refused() {
    capped("", |federation, _| {
        let a = federation.connect();
        assert_refused(&a, xml(&"<a/>".repeat(1_000_000)), "1000000 XML elements");
        assert_refused(&a, fed(&"(a)".repeat(500_000)), "1000000 words and clauses");
        assert_refused(&a, fed(&format!("(class {})", "a".repeat(257))), "256 bytes");
    });
}

#[test]
fn models_that_merge_to_too_much_are_refused() {
    capped("", |federation, _| {
        let a = federation.connect();
        let long = format!("(class {} ", "a".repeat(252)).repeat(4) + "))))";
        assert_refused(&a, fed(&long), "1024 bytes");
        assert_refused(&a, fed(&numbered(65_536, |it| format!("(class c{it})"))), "65536 classes");
        let attributes = numbered(2000, |it| format!("(attribute a{it} reliable receive)"));
        let heirs = numbered(2000, |it| format!("(class c{it})"));
        assert_refused(&a, fed(&format!("(class Base {attributes}{heirs})")), "4000000 inherited");
        let modules = (0..1025).flat_map(|it| fed(&format!("(class c{it})"))).collect();
        assert_refused(&a, modules, "1024 modules");
    });
}

#[test]
fn floods_of_regions_objects_and_names_are_refused_one_by_one() {
    const LIMIT: usize = 5000;
    capped(&format!("--max-regions {LIMIT} --max-objects {LIMIT}"), |federation, _| {
        let [a] = federation.join(["a"]);
        a.publish("Sign", &["Label"]);
        let (dimensions, object_class) = (vec![a.get_dimension_handle("X")], a.class("Sign"));
        let floods: [(&dyn Fn(usize) -> Call, _); 2] = [
            (&|_| Call::CreateRegion { dimensions: dimensions.clone() }, "--max-regions"),
            (&|_| Call::RegisterObjectInstance { object_class }, "--max-objects"),
        ];
        for (call, flag) in floods {
            let outcomes = a.call_all((0..2 * LIMIT).map(call));
            assert!(outcomes[..LIMIT].iter().all(Result::is_ok), "{flag}");
            let is_refused =
                |it: &Result<_, Exception>| it.as_ref().is_err_and(|it| it.details.contains(flag));
            assert!(outcomes[LIMIT..].iter().all(is_refused), "{flag}: {:?}", outcomes[LIMIT]);
        }
        let reserve = |prefix: &str| Call::ReserveMultipleObjectInstanceNames {
            object_instance_names: Vec::from_iter((0..LIMIT).map(|it| format!("{prefix}{it}"))),
        };
        let outcomes = a.call_all([reserve("first"), reserve("while the first wait")]);
        assert!(outcomes[0].is_ok() && outcomes[1].is_err(), "{outcomes:?}");
        a.wait_for("the names", |it| {
            matches!(it, Callback::MultipleObjectInstanceNameReservationSucceeded { .. })
        });
        let details = a.fails(RTIinternalError).reserve_object_instance_name("one more");
        assert!(details.contains("--max-objects"), "{details}");
    });
}

#[test]
fn a_shard_that_has_no_room_for_another_shards_object_says_so() {
    let cluster = Cluster::chain(&["a", "b"], "--max-objects 1", "");
    let [a, b] = cluster.federation().join(["a", "b"]);
    [&a, &b].into_iter().for_each(|member| member.publish("Sign", &["Label"]));
    let (theirs, _) = (a.register("Sign"), b.register("Sign"));
    b.subscribe("Sign", &["Label"]);
    cluster["b1"].await_log("--max-objects");
    b.fails(ObjectInstanceNotKnown).get_object_instance_name(theirs);
}

#[test]
fn a_flood_of_sessions_is_refused_past_the_limit() {
    const LIMIT: usize = 200;
    capped(&format!("--max-sessions {LIMIT} --resume-grace 1ms"), |_, node| {
        let open = |_| {
            let mut socket = TcpStream::connect(node.address("federates")).unwrap();
            let new_session = [28, 0, 0, 0, 1 << 31, 1, 1].map(u32::to_be_bytes);
            socket.write_all(new_session.as_flattened()).unwrap();
            let mut answer = [0; 28];
            socket.read_exact(&mut answer).unwrap();
            (socket, answer[27] == 0)
        };
        let sessions = Vec::from_iter((0..2 * LIMIT).map(open));
        assert_eq!(sessions.iter().filter(|(_, is_open)| *is_open).count(), LIMIT);
        node.await_log("--max-sessions");
        drop(sessions);
        eventually("the sessions are gone", || node.metric("imp_sessions", &[]) == Some(0.0));
    });
}

#[test]
fn a_huge_frame_or_list_ends_its_session() {
    capped("", |federation, node| {
        let send = |call: Call| {
            let mut federate = Federate::connect(node.address("federates")).unwrap();
            federate.call(call).unwrap_err();
        };
        send(Call::GetFederateHandle { federate_name: "x".repeat(64 * MIB) });
        node.await_log("limit of 67108864 bytes");
        send(Call::CreateRegion { dimensions: vec![DimensionHandle(1); (4 << 20) + 1] });
        node.await_log("limit of 4194304 elements");
        let details = federation
            .connect()
            .fails(RTIinternalError)
            .create_federation_execution("x".repeat(4097), traffic_fom());
        assert!(details.contains("limit of 4096 bytes"), "{details}");
    });
}

#[test]
fn a_call_too_large_for_the_directory_fails() {
    let cluster = Cluster::chain(&["a"], "", "");
    cluster["a1"].cap_memory(MEMORY_CAP);
    let [a] = cluster.federation().join(["a"]);
    a.register_federation_synchronization_point("large", vec![0; 32 * MIB]);
    cluster["a1"].await_log("limit of 33554432 bytes in a call");
    a.register_federation_synchronization_point("large", b"");
    a.hears("announce large");
}

#[test]
fn a_huge_http_header_is_refused() {
    capped("", |_, node| {
        assert_eq!(node.get(&format!("/ready?{}", "x".repeat(8 << 10))).0, 200);
        let mut socket = TcpStream::connect(node.address("http")).unwrap();
        socket
            .write_all(format!("GET /ready HTTP/1.0\r\nX: {}", "x".repeat(16 << 10)).as_bytes())
            .unwrap();
        let mut status = [0; 12];
        socket.read_exact(&mut status).unwrap();
        assert_eq!(&status[9..], b"431");
    });
}

#[test]
fn queries_that_wait_for_an_arbiter_are_bounded() {
    let cluster = Cluster::chain(&["a", "b"], "", "");
    cluster["b1"].cap_memory(MEMORY_CAP);
    let [owner, asker] = cluster.federation().join(["owner", "asker"]);
    owner.publish("Sign", &["Label"]);
    asker.subscribe("Sign", &["Label"]);
    let (object_instance, attributes) =
        (owner.register("Sign"), asker.attributes("Sign", &["Label"]));
    sync([&owner, &asker]);
    cluster.wan("a", "b").cut();
    let query = Call::QueryAttributeOwnership { object_instance, attributes };
    let outcomes = asker.call_all(vec![query; 1025]);
    assert_eq!(outcomes.iter().position(Result::is_err), Some(1024));
    assert!(outcomes[1024].as_ref().is_err_and(|it| it.details.contains("1024 queries")));
}

#[test]
fn a_name_forges_no_line_of_the_log_or_of_the_metrics() {
    const NAME: &str = "x\"} 1\nimp_forged 1\n\u{1b}[31m\\";
    capped("--resume-grace 1ms", |federation, node| {
        let member = federation.connect();
        member.create_federation_execution(NAME, traffic_fom());
        member.join_federation_execution_with_name(NAME, NAME, NAME);
        let metrics = node.get("/metrics").1;
        assert!(metrics.contains("imp_forged") && !metrics.contains("\nimp_forged"), "{metrics}");
        member.crash();
        let line = node.await_log("federate lost");
        assert_eq!(
            (line.matches("imp_forged").count(), line.contains('\u{1b}')),
            (2, false),
            "{line}"
        );
    });
}
