//! Proves the checks: a proxy between loadgen and a real node injects one kind of fault at a time.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Stdio;

use fedpro::{Call, Callback, Deframer, FrameType, HEADER_BYTES, Header, ValueMap};
use serde_json::Value;

use crate::{
    SMALL_CITY, SMALL_FIGHT, SMALL_HOSE, SMALL_SAVANNAH, SMALL_SKY, SMALL_SWEEP, loadgen, report,
};

const COUNTS: [&str; 5] =
    ["reliable_lost", "duplicated", "reordered", "misdelivered", "reflected_before_discovery"];

#[derive(Clone, Copy, Debug)]
enum Fault {
    None,
    /// Each of these befalls the second such callback to each federate.
    Drop(&'static str),
    Double(&'static str),
    /// It is held until the next one about the same subject has passed.
    Delay(&'static str),
    Damage(&'static str),
    /// All such callbacks are dropped.
    Silence(&'static str),
    /// The node is told that every large region is wider than its federate thinks.
    WidenViews,
}

const REFLECT: &str = "reflectAttributeValues";
const RECEIVE: &str = "receiveInteraction";
const ACQUIRED: &str = "attributeOwnershipAcquisitionNotification";
const UNAVAILABLE: &str = "attributeOwnershipUnavailable";
const INFORM: &str = "informAttributeOwnership";
const DISCOVER: &str = "discoverObjectInstance";

struct Tamperer {
    fault: Fault,
    seen: usize,
    held: Option<Callback>,
}

fn subject(callback: &Callback) -> Option<(&'static str, u64)> {
    match callback {
        Callback::ReflectAttributeValues { object_instance, .. } => {
            Some((REFLECT, object_instance.0))
        }
        Callback::ReceiveInteraction { producing_federate: from, .. } => {
            Some((RECEIVE, from.0.into()))
        }
        _ => None,
    }
}

impl Tamperer {
    fn is_victim(&mut self, callback: &Callback, name: &str) -> bool {
        self.seen += usize::from(callback.name() == name);
        callback.name() == name && self.seen == 2
    }

    fn callbacks(&mut self, mut callback: Callback) -> Vec<Callback> {
        let fault = self.fault;
        match fault {
            Fault::Silence(name) if callback.name() == name => return vec![],
            Fault::Drop(name) if self.is_victim(&callback, name) => return vec![],
            Fault::Double(name) if self.is_victim(&callback, name) => return vec![callback; 2],
            Fault::Delay(name) if self.is_victim(&callback, name) => {
                self.held = Some(callback);
                return vec![];
            }
            Fault::Damage(name) if self.is_victim(&callback, name) => {
                if let Callback::ReflectAttributeValues { attribute_values, .. } = &mut callback {
                    let (handle, value) = attribute_values.view().iter().next().unwrap();
                    let mut value = value.to_vec();
                    value[20] ^= 1;
                    *attribute_values = ValueMap::from([(handle, value)]);
                }
                if let Callback::AttributeOwnershipAcquisitionNotification {
                    user_supplied_tag: tag,
                    ..
                } = &mut callback
                {
                    tag.clear();
                }
            }
            _ => {}
        }
        let released = self.held.take_if(|held| subject(held) == subject(&callback));
        [callback].into_iter().chain(released).collect()
    }

    fn payloads(&mut self, frame_type: FrameType, payload: &[u8]) -> Vec<Vec<u8>> {
        let mut envelope = Vec::new();
        match (frame_type, self.fault) {
            (FrameType::Callback, _) => {
                let callbacks = self.callbacks(Callback::decode(payload).unwrap());
                let encode = |callback: &Callback| {
                    callback.encode(&mut envelope);
                    std::mem::take(&mut envelope)
                };
                return callbacks.iter().map(encode).collect();
            }
            (FrameType::Call, Fault::WidenViews) => {
                let mut call = Call::decode(payload).unwrap();
                if let Call::SetRangeBounds { range_bounds: range, .. } = &mut call
                    && range.upper - range.lower >= 500
                {
                    range.upper += 200;
                }
                call.encode(&mut envelope);
            }
            _ => envelope.extend(payload),
        }
        vec![envelope]
    }

    fn forward(mut self, mut from: &TcpStream, mut to: &TcpStream) -> std::io::Result<()> {
        let (mut deframer, mut buffer) = (Deframer::new(1 << 30), vec![0; 1 << 16]);
        while let length @ 1.. = from.read(&mut buffer)? {
            let (mut frames, mut out) = (deframer.feed(&buffer[..length]), Vec::new());
            while let Some(frame) = frames.next().unwrap() {
                for payload in self.payloads(frame.header.frame_type, frame.payload) {
                    let size = (HEADER_BYTES + payload.len()) as u32;
                    out.extend(Header { size, ..frame.header }.to_bytes());
                    out.extend(payload);
                }
            }
            to.write_all(&out)?;
        }
        to.shutdown(Shutdown::Write)
    }
}

fn run_with(scenario: &str, fault: Fault) -> Value {
    let mut command = loadgen("serve node --listen 127.0.0.1:0 --http 127.0.0.1:0 --shards 1");
    command.env("IMP_RESUME_GRACE", "100ms");
    command.env("IMP_LOG", "warn").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut node = command.spawn().unwrap();
    let mut lines = BufReader::new(node.stdout.take().unwrap()).lines();
    let listening = |line: String| Some(line.strip_prefix("listening federates ")?.to_owned());
    let address = lines.find_map(|line| listening(line.unwrap())).unwrap();

    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let args = format!("{scenario} --connect {}", proxy.local_addr().unwrap());
    std::thread::spawn(move || {
        for client in proxy.incoming() {
            let (client, server) = (client.unwrap(), TcpStream::connect(&address).unwrap());
            for (from, to) in [(&client, &server), (&server, &client)] {
                let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                to.set_nodelay(true).unwrap();
                std::thread::spawn(move || {
                    Tamperer { fault, seen: 0, held: None }.forward(&from, &to)
                });
            }
        }
    });
    let report = report(&args);
    node.wait().unwrap();
    report
}

/// The run fails, and the fault is counted under `key` and no other.
#[track_caller]
fn assert_found(scenario: &str, fault: Fault, key: &str) {
    let report = run_with(scenario, fault);
    let counted: Vec<_> = COUNTS.into_iter().filter(|key| report[key] != 0).collect();
    assert_eq!((counted, &report["ok"]), (vec![key], &false.into()), "{fault:?}: {report:#}");
}

/// A run mostly waits for its duration or its patience to pass, so these go side by side.
fn check_each<T: Send>(cases: impl IntoIterator<Item = T>, check: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| check(case));
        }
    });
}

#[test]
fn a_proxy_that_changes_nothing_passes() {
    for scenario in [SMALL_CITY, SMALL_HOSE, SMALL_SKY] {
        let report = run_with(scenario, Fault::None);
        assert_eq!(report["ok"], true, "{report:#}");
    }
}

#[test]
fn a_lost_reliable_message_fails_the_run() {
    assert_found(SMALL_CITY, Fault::Drop(RECEIVE), "reliable_lost");
    assert_found(SMALL_HOSE, Fault::Drop(REFLECT), "reliable_lost");
}

#[test]
fn a_doubled_update_fails_the_run() {
    assert_found(SMALL_CITY, Fault::Double(REFLECT), "duplicated");
    assert_found(SMALL_HOSE, Fault::Double(REFLECT), "duplicated");
}

#[test]
fn a_doubled_interaction_or_discovery_fails_the_run() {
    assert_found(SMALL_CITY, Fault::Double(RECEIVE), "duplicated");
    assert_found(SMALL_CITY, Fault::Double(DISCOVER), "duplicated");
}

#[test]
fn a_late_message_fails_the_run() {
    assert_found(SMALL_CITY, Fault::Delay(RECEIVE), "reordered");
    assert_found(SMALL_HOSE, Fault::Delay(REFLECT), "reordered");
}

#[test]
fn an_update_outside_the_view_or_damaged_fails_the_run() {
    assert_found(SMALL_CITY, Fault::WidenViews, "misdelivered");
    assert_found(SMALL_CITY, Fault::Damage(REFLECT), "misdelivered");
}

#[test]
fn a_reflection_with_no_discovery_fails_the_run() {
    assert_found(SMALL_CITY, Fault::Drop(DISCOVER), "reflected_before_discovery");
    assert_found(SMALL_HOSE, Fault::Drop(DISCOVER), "reflected_before_discovery");
}

#[test]
fn faults_of_ownership_fail_the_run() {
    let towers = format!("{SMALL_SKY} --patience 2s").replace("overlays 6", "overlays 0");
    let operators = format!("{SMALL_SKY} --patience 2s");
    let cases = [
        (&towers, Fault::Double(ACQUIRED), "double_owners"),
        (&towers, Fault::Drop(ACQUIRED), "lost_objects"),
        (&towers, Fault::Silence(UNAVAILABLE), "stuck_requests"),
        (&towers, Fault::Damage(ACQUIRED), "misdelivered"),
        (&operators, Fault::Silence(INFORM), "double_owners"),
        (&operators, Fault::Silence(REFLECT), "lost_objects"),
        (&operators, Fault::Silence(REFLECT), "reliable_lost"),
    ];
    check_each(cases, |(scenario, fault, key)| {
        let report = run_with(scenario, fault);
        assert!(report["ok"] == false && report[key].as_u64() > Some(0), "{fault:?}: {report:#}");
    });
}

#[test]
fn a_doubled_handover_fails_the_run() {
    assert_found(&format!("{SMALL_CITY} --handover 20%"), Fault::Double(ACQUIRED), "misdelivered");
}

#[test]
fn best_effort_updates_that_never_come_fail_the_run() {
    let report = run_with(SMALL_CITY, Fault::Silence(REFLECT));
    assert!(report["failures"].to_string().contains("got only 0 of"), "{report:#}");
}

#[test]
fn faults_fail_an_experiment() {
    let fight = format!("{SMALL_FIGHT} --variants tiered");
    let savannah = format!("{SMALL_SAVANNAH} --variants expanded");
    let sweep = format!("{SMALL_SWEEP} --entities 20 --overlaps 100%");
    let cases = [
        (&fight, Fault::Drop(REFLECT), "reliable_lost"),
        (&fight, Fault::Damage(REFLECT), "misdelivered"),
        (&savannah, Fault::Silence(REFLECT), "reliable_lost"),
        (&savannah, Fault::Double(REFLECT), "duplicated"),
        (&sweep, Fault::Drop(RECEIVE), "reliable_lost"),
    ];
    check_each(cases, |(scenario, fault, key)| assert_found(scenario, fault, key));
}
