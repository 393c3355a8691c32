//! What vendors' clients were seen to do, done again without them.

use std::io::{Read, Write};
use std::net::TcpStream;

use acceptance::*;
use federate::*;
use fedpro::{FrameType, HEADER_BYTES, Header, Reply, RtiConfiguration};

/// Behaves as MAK's Python client, which hangs unless each frame is the one that it expects.
struct Python {
    socket: TcpStream,
    session_id: u64,
    sent: u32,
    received: u32,
}

impl Python {
    fn send(&mut self, sequence: u32, frame_type: FrameType, payload: &[u8]) {
        let (size, session_id) = ((HEADER_BYTES + payload.len()) as u32, self.session_id);
        let header =
            Header { size, sequence, session_id, last_received: self.received, frame_type };
        self.socket.write_all(&[&header.to_bytes(), payload].concat()).unwrap();
    }

    #[track_caller]
    fn receive(&mut self, frame_type: FrameType) -> Vec<u8> {
        let mut header = [0; HEADER_BYTES];
        self.socket.read_exact(&mut header).unwrap();
        let header = Header::parse(&header).unwrap();
        assert_eq!((header.sequence, header.frame_type), (self.received + 1, frame_type));
        (self.session_id, self.received) = (header.session_id, header.sequence);
        let mut payload = vec![0; header.size as usize - HEADER_BYTES];
        self.socket.read_exact(&mut payload).unwrap();
        payload
    }

    #[track_caller]
    fn call(&mut self, call: Call) -> Result<Reply, Exception> {
        let mut envelope = Vec::new();
        call.encode(&mut envelope);
        self.sent += 2;
        self.send(self.sent, FrameType::Call, &envelope);
        call.kind().decode_response(&self.receive(FrameType::CallResponse)[4..]).unwrap()
    }

    /// Its answer has no payload, and bears the callback's own number.
    #[track_caller]
    fn callback(&mut self) -> Callback {
        let callback = Callback::decode(&self.receive(FrameType::Callback)).unwrap();
        self.send(self.received, FrameType::CallbackResponse, &[]);
        callback
    }
}

#[test]
fn a_client_with_the_python_clients_habits_is_served() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/foms");
    let mut command = program("rti-node");
    command.args(["--fom-dir", folder, "--resume-grace", "1ms"]);
    let node = Process::start("node", command, &["federates", "http"]);
    let socket = TcpStream::connect(node.address("federates")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut client = Python { socket, session_id: 0, sent: 1, received: 0 };

    client.send(0, FrameType::NewSession, &1u32.to_be_bytes());
    assert_eq!(client.receive(FrameType::NewSessionStatus), [0; 4]);
    client.send(1, FrameType::Heartbeat, &[]);
    client.receive(FrameType::HeartbeatResponse);
    let rti_configuration =
        RtiConfiguration { rti_address: "127.0.0.1:1".into(), ..RtiConfiguration::default() };
    client.call(Call::ConnectWithConfiguration { rti_configuration }).unwrap();
    client.call(Call::ListFederationExecutions).unwrap();
    assert!(matches!(client.callback(), Callback::ReportFederationExecutions { .. }));

    // It names its modules on create and again on join, and never sends their text.
    let (name, modules) = (|| "Simple".to_owned(), || vec![FomModule::Url("traffic.xml".into())]);
    let create = Call::CreateFederationExecutionWithModules {
        federation_name: name(),
        fom_modules: modules(),
    };
    client.call(create.clone()).unwrap();
    assert_eq!(client.call(create).unwrap_err().kind.name(), "FederationExecutionAlreadyExists");
    let join = Call::JoinFederationExecutionWithNameAndModules {
        federate_name: name(),
        federate_type: name(),
        federation_name: name(),
        additional_fom_modules: modules(),
    };
    client.call(join).unwrap();
    let class =
        client.call(Call::GetObjectClassHandle { object_class_name: "Vehicle.Truck".into() });
    let object_class = class.unwrap().try_into().unwrap();
    let fuel = Call::GetAttributeHandle { object_class, attribute_name: "Fuel".into() };
    let attributes = vec![client.call(fuel).unwrap().try_into().unwrap()];
    client.call(Call::PublishObjectClassAttributes { object_class, attributes }).unwrap();
    client.call(Call::RegisterObjectInstance { object_class }).unwrap();
    client.call(Call::ReserveObjectInstanceName { object_instance_name: name() }).unwrap();
    assert!(matches!(client.callback(), Callback::ObjectInstanceNameReservationSucceeded { .. }));

    // This is what it sends when asked to delete its objects. It then closes without a word.
    let resign_action = ResignAction::CancelPendingOwnershipAcquisitions;
    let refusal = client.call(Call::ResignFederationExecution { resign_action }).unwrap_err();
    assert_eq!(refusal.kind, ExceptionKind::FederateOwnsAttributes);
    assert_eq!(node.metric("imp_objects", &[]), Some(1.0));
    drop(client);
    node.await_log("federate lost");
    eventually("its object is deleted", || node.metric("imp_objects", &[]).unwrap_or(0.0) == 0.0);
}
