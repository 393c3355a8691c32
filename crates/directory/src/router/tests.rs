//! The limit on routers, with a real leader and applicants that are only messages.

use std::io::{Read, Seek};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use handles::RouterId;
use tempfile::TempDir;

use super::network::{Envelope, Message};
use super::raft::Profile;
use super::{Replica, Settings};
use crate::vocabulary::Address;
use crate::wire;

/// Only a hang takes this long.
const HANG: Duration = Duration::from_secs(60);

async fn start(found: bool) -> (Replica, flume::Receiver<(Address, Bytes)>, TempDir) {
    let (folder, (outgoing, sent)) = (tempfile::tempdir().unwrap(), flume::bounded(1 << 16));
    let (data_dir, http) = (folder.path().into(), ([127, 0, 0, 1], 1).into());
    let replica = Replica::start(Settings { site: "a".into(), data_dir, found, http }, outgoing);
    (replica.await.unwrap(), sent, folder)
}

async fn until(mut condition: impl FnMut() -> bool) {
    let wait = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(HANG, wait).await.expect("the condition never came to hold");
}

#[tokio::test]
async fn a_router_past_the_limit_is_not_admitted_and_logs_why() {
    let mut log = Arc::new(tempfile::tempfile().unwrap());
    let subscriber = tracing_subscriber::fmt().with_env_filter("directory=error");
    let _guard = tracing::subscriber::set_default(subscriber.with_writer(log.clone()).finish());
    let (leader, from_leader, _folder) = start(true).await;
    until(|| leader.is_ready()).await;

    // With the leader that is one too many, and all ask at once.
    for router in 1..=1024 {
        let message = Message::Admit(router, Profile::default());
        let bytes = wire::encode(&Envelope { cluster: None, message });
        leader.handle_message(Address::Router(RouterId(router)), bytes);
    }
    until(|| leader.view().routers.len() >= 1024).await;

    let (late, from_late, _folder) = start(false).await;
    let [leader_address, late_address] = [&leader, &late].map(|it| Address::Router(it.router_id()));
    late.set_reachable(vec![leader.router_id()]);
    let mut text = String::new();
    until(|| {
        from_late.drain().for_each(|(_, bytes)| leader.handle_message(late_address, bytes));
        let answers = from_leader.drain().filter(|(to, _)| *to == late_address);
        answers.for_each(|(_, bytes)| late.handle_message(leader_address, bytes));
        log.rewind().and_then(|()| log.read_to_string(&mut text)).unwrap() > 0
    })
    .await;

    assert!(text.contains("limit of 1024 routers"), "{text}");
    assert_eq!((leader.view().routers.len(), late.cluster_id()), (1024, None));
}
