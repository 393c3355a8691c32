//! The Federate Protocol byte by byte: frames that no good client sends, and resumes.

use std::io::{Read, Write};
use std::net::TcpStream;

use acceptance::*;
use federate::*;

const NONE: u32 = 1 << 31;
const NEW_SESSION: u32 = 1;
const RESUME: u32 = 10;
const CALL: u32 = 20;

struct Wire {
    socket: TcpStream,
    session: u64,
}

impl Wire {
    fn connect(node: &Process, session: u64) -> Self {
        let socket = TcpStream::connect(node.address("federates")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, session }
    }

    /// Asks for a session, and gives the status too.
    fn open(node: &Process) -> (Self, Vec<u8>) {
        let mut wire = Self::connect(node, 0);
        wire.send(0, NEW_SESSION, &1u32.to_be_bytes());
        let status = wire.receive().1;
        (wire, status)
    }

    fn send_header(&mut self, size: u32, number: u32, kind: u32) {
        let [high, low] = [(self.session >> 32) as u32, self.session as u32];
        let header = [size, number, high, low, NONE, kind].map(u32::to_be_bytes);
        self.socket.write_all(header.as_flattened()).unwrap();
    }

    fn send(&mut self, number: u32, kind: u32, payload: &[u8]) {
        self.send_header(24 + payload.len() as u32, number, kind);
        // The node may have closed the connection on seeing the header.
        let _ = self.socket.write_all(payload);
    }

    fn call(&mut self, number: u32, call: Call) {
        let mut envelope = Vec::new();
        call.encode(&mut envelope);
        self.send(number, CALL, &envelope);
    }

    /// A frame's number and payload.
    fn receive(&mut self) -> (u32, Vec<u8>) {
        let mut header = [[0; 4]; 6];
        self.socket.read_exact(header.as_flattened_mut()).unwrap();
        let [size, number, high, low, ..] = header.map(u32::from_be_bytes);
        self.session = u64::from(high) << 32 | u64::from(low);
        let mut payload = vec![0; size as usize - 24];
        self.socket.read_exact(&mut payload).unwrap();
        (number, payload)
    }

    #[track_caller]
    fn await_close(mut self) {
        if let Err(error) = self.socket.read_to_end(&mut Vec::new()) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
    }
}

#[test]
fn a_bad_frame_ends_that_session_alone_with_a_logged_reason() {
    type Fault = fn(&mut Wire);
    let faults: [(Fault, &str); 6] = [
        (|wire| wire.send_header(23, 1, CALL), "fewer than its header"),
        (|wire| wire.send_header(u32::MAX >> 1, 1, CALL), "limit of 65536 bytes"),
        (|wire| wire.send(1, 77, b""), "frame type 77"),
        (|wire| wire.send(1, CALL, b"\x0a\xff\xff\xff"), "a call is malformed"),
        (|wire| wire.send(1, NEW_SESSION, b"\0\0\0\x01"), "not allowed at this point"),
        (
            |wire| {
                wire.session ^= 1 << 40;
                wire.call(1, Call::Connect);
            },
            "another session",
        ),
    ];
    for layout in Layout::all().into_iter().filter(|&layout| layout != Layout::Sites) {
        let cluster = layout.start("--max-frame 64KiB");
        let ([a, b], node) = (cluster.federation().join(["a", "b"]), &cluster["node"]);
        for (fault, reason) in faults {
            let (mut wire, _) = Wire::open(node);
            fault(&mut wire);
            wire.await_close();
            node.await_log(reason);
        }
        let mut browser = Wire::connect(node, 0);
        browser.socket.write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        browser.await_close();
        node.await_log("connection refused");

        sync([&a, &b]);
        assert_eq!(node.metric("imp_sessions", &[]), Some(2.0));
    }
}

#[test]
fn a_resume_with_no_sequence_number_is_given_what_it_missed() {
    for layout in Layout::all() {
        layout.run(|federation| {
            let ([other], node) =
                (federation.join(["other"]), federation.cluster.nodes().next().unwrap().1);
            let (mut wire, _) = Wire::open(node);
            let (federate_type, federation_name) = ("test".into(), federation.name.clone());
            wire.call(1, Call::Connect);
            let (connected, _) = wire.receive();
            wire.call(2, Call::JoinFederationExecution { federate_type, federation_name });
            let missed = wire.receive();
            let session = wire.session;
            drop(wire);

            let mut wire = Wire::connect(node, session);
            wire.send(NONE, RESUME, [connected, 1].map(u32::to_be_bytes).as_flattened());
            assert_eq!(wire.receive().1, [0, 2].map(u32::to_be_bytes).as_flattened());
            assert_eq!(wire.receive(), missed);
            wire.call(3, Call::GetFederateHandle { federate_name: "other".into() });
            let answer = CallKind::GetFederateHandle.decode_response(&wire.receive().1[4..]);
            assert_eq!(answer, Ok(Ok(other.handle().into())));

            let mut stranger = Wire::connect(node, session ^ 1 << 40);
            stranger.send(NONE, RESUME, [connected, 1].map(u32::to_be_bytes).as_flattened());
            assert_eq!(stranger.receive().1[..4], 1u32.to_be_bytes(), "the session is unknown");
        });
    }
}

#[test]
fn a_resume_that_needs_more_than_was_kept_is_refused() {
    let cluster = Cluster::lone("--resume-buffer 1KiB");
    let node = &cluster["node"];
    let (mut wire, _) = Wire::open(node);
    let mut answered = Vec::new();
    for number in 1..=20 {
        wire.call(number, Call::Connect);
        answered.push(wire.receive().0);
    }
    let mut again = Wire::connect(node, wire.session);
    again.send(NONE, RESUME, [answered[0], 1].map(u32::to_be_bytes).as_flattened());
    assert_eq!(again.receive().1[..4], 2u32.to_be_bytes(), "no longer buffered");
}

#[test]
fn a_session_over_the_limit_is_refused_until_another_ends() {
    let cluster = Cluster::lone("--shards 2 --max-sessions 2");
    let ([_a, b], node) = (cluster.federation().join(["a", "b"]), &cluster["node"]);
    assert_eq!(Wire::open(node).1, 2u32.to_be_bytes(), "out of resources");
    node.await_log("--max-sessions");

    drop(b);
    eventually("a session is accepted", || Wire::open(node).1 == [0; 4]);
}
