//! The directory through its public interface, with real replicas and real stores.

mod harness;

use std::time::Duration;

use bytes::Bytes;
use directory::{Address, Client, Command, Event, Outcome, Refusal, Replica, Settings, StartError};
use harness::{CITY, Cluster, Node, joined, registration, reserve, until};

const DONE: Result<Outcome, Refusal> = Ok(Outcome::Done);

#[tokio::test]
async fn a_lone_node_needs_no_router() {
    let mut node = Node::admitted(Client::embedded(registration(1))).await;
    assert!(matches!(&node.events[..], [Event::NodeJoined(own)] if own.id == node.id));
    assert_eq!(node.create().await, DONE);
    let tower = node.join("tower").await.unwrap();

    let results = node.call_all(vec![reserve(tower, "x"), reserve(tower, "x")]).await;
    assert_eq!(results, [DONE, Err(Refusal::NameTaken)]);

    node.client.leave().await;
    assert_eq!(node.next().await.events, [Event::NodeGone(node.id)]);
}

#[tokio::test]
async fn nodes_at_three_sites_see_the_same_steps_and_a_late_one_gets_the_world() {
    let cluster = Cluster::of_three().await;
    let (mut first, mut second) = (cluster.node(0).await, cluster.node(1).await);
    assert_eq!(second.create().await, DONE);
    assert_eq!(first.create().await, Err(Refusal::FederationExists));
    first.join("tower").await.unwrap();

    let late = cluster.node(2).await;

    use Event::{FederationCreated, Joined, NodeJoined, ShardHosts};
    let [
        NodeJoined(_),
        NodeJoined(_),
        NodeJoined(own),
        FederationCreated { .. },
        ShardHosts { .. },
        Joined { .. },
    ] = &late.events[..]
    else {
        panic!("{} events", late.events.len())
    };
    assert_eq!((own.id, own.site.as_str()), (late.id, "site2"));
    for node in [&mut first, &mut second] {
        node.wait_for(|event| *event == NodeJoined(own.clone())).await;
        assert_eq!(node.index, late.index);
    }
    assert_eq!(cluster.replica(2).view().federations[0].federates[0].name, "tower");
    assert_eq!(cluster.replica(2).cluster_id(), Some(cluster.replica(0).cluster_id().unwrap()));
}

#[tokio::test]
async fn the_majority_goes_on_without_its_leader_and_the_minority_catches_up() {
    let cluster = Cluster::of_three().await;
    let (mut minority, mut majority) = (cluster.node(0).await, cluster.node(1).await);
    minority.create().await.unwrap();
    let tower = minority.join("tower").await.unwrap();

    cluster.cut(&[0]);
    minority.client.set_patience(Duration::from_millis(300));
    let refusal = minority.join("approach").await.unwrap_err();
    assert!(refusal.to_string().contains("no majority"), "{refusal}");
    let resign = Command::Resign { federation: CITY, federate: tower, keep_names: vec![] };
    minority.client.proposer().propose(7, resign).unwrap();
    majority.join("ground").await.unwrap();
    cluster.cut(&[]);

    minority.wait_for(joined("ground")).await;
    majority.wait_for(|event| matches!(event, Event::Resigned { lost: false, .. })).await;
    majority.join("approach").await.unwrap();
}

#[tokio::test]
async fn a_join_that_commits_after_it_was_reported_as_failed_is_undone() {
    let cluster = Cluster::of_three().await;
    let mut node = cluster.node(0).await;
    node.create().await.unwrap();

    // The leader appends the join, and stays leader because no one else can be elected.
    cluster.cut(&[1, 2]);
    node.client.set_patience(Duration::from_millis(500));
    assert!(matches!(node.join("tower").await, Err(Refusal::Unavailable(_))));
    node.client.set_patience(Duration::from_secs(120));
    cluster.cut(&[]);
    let second = node.join("tower").await.unwrap();

    let federates = cluster.replica(0).view().federations.remove(0).federates;
    assert_eq!(federates.iter().map(|federate| federate.handle).collect::<Vec<_>>(), [second]);
    assert!(node.events.iter().any(|event| matches!(event, Event::Resigned { .. })));
}

#[tokio::test]
async fn routers_restart_from_their_stores_and_one_left_behind_gets_a_snapshot() {
    let cluster = Cluster::of_three().await;
    let (mut busy, mut stranded) = (cluster.node(0).await, cluster.node(2).await);
    let (router, cluster_id) = (cluster.replica(2).router_id(), cluster.replica(2).cluster_id());
    cluster.stop(2).await;
    busy.create().await.unwrap();
    let tower = busy.join("tower").await.unwrap();
    // One entry each: enough for the log to be compacted.
    for name in 0..1100 {
        assert_eq!(busy.call(reserve(tower, name)).await, DONE);
    }

    for router in 0..2 {
        cluster.stop(router).await;
    }
    for router in 0..3 {
        cluster.start(router).await;
    }

    stranded.wait_for(joined("tower")).await;
    assert_eq!(
        (cluster.replica(2).router_id(), cluster.replica(2).cluster_id()),
        (router, cluster_id)
    );
    for name in [0, 1099] {
        assert_eq!(stranded.call(reserve(tower, name)).await, Err(Refusal::NameTaken));
    }
    assert_eq!(busy.call(reserve(tower, "new")).await, DONE);
}

/// A copy of the file of a running router is what a crash would leave.
#[tokio::test]
async fn a_crashed_router_knows_its_latest_node() {
    let cluster = Cluster::new();
    cluster.start(0).await;
    let mut node = cluster.node(0).await;
    let file = cluster.settings(0).data_dir.join("directory.redb");
    let at_crash = std::fs::read(&file).unwrap();
    cluster.stop(0).await;
    std::fs::write(&file, at_crash).unwrap();

    cluster.start(0).await;

    node.client.set_patience(Duration::from_secs(20));
    assert_eq!(node.create().await, DONE);
}

#[tokio::test]
async fn a_switch_of_router_in_mid_stream_loses_and_repeats_nothing() {
    let cluster = Cluster::of_three().await;
    let mut node = cluster.node(1).await;
    node.create().await.unwrap();
    let tower = node.join("tower").await.unwrap();
    let client = node.client.clone();
    let switch = async {
        tokio::task::yield_now().await;
        cluster.stop(1).await;
        client.set_router(Some(Address::Process(2)));
    };

    let names = (0..20_000).map(|name| reserve(tower, name)).collect();
    let (results, ()) = tokio::join!(node.call_all(names), switch);

    assert!(results.iter().all(Result::is_ok));
}

#[tokio::test]
async fn a_command_of_megabytes_crosses_a_slow_link_without_an_election() {
    let cluster = Cluster::of_three().await;
    let mut node = cluster.node(1).await;
    node.create().await.unwrap();
    let federate = node.join("tower").await.unwrap();
    cluster.impair(Duration::from_millis(400), 20);

    let (label, tag) = (String::from("go"), Bytes::from(vec![7; 3 << 20]));
    let point = Command::RegisterPoint {
        federation: CITY,
        federate,
        label,
        tag: tag.clone(),
        members: None,
    };

    assert_eq!(node.call(point).await, DONE);
    assert!(
        matches!(node.events.last(), Some(Event::PointAnnounced { tag: got, .. }) if *got == tag)
    );
    let leader = cluster.replica(1).view().routers.into_iter().find(|router| router.leader);
    assert_eq!(leader.unwrap().site, "site0");
}

#[tokio::test]
async fn a_node_that_leaves_or_is_reported_is_gone_and_knows_it() {
    let cluster = Cluster::new();
    cluster.start(0).await;
    let [mut watcher, leaver, mut silent] =
        [cluster.node(0).await, cluster.node(0).await, cluster.node(0).await];
    silent.create().await.unwrap();
    silent.join("tower").await.unwrap();

    leaver.client.leave().await;
    cluster.replica(0).report_gone(silent.id);

    let gone = Event::NodeGone(silent.id);
    silent.wait_for(|event| *event == gone).await;
    watcher.wait_for(|event| *event == gone).await;
    let [.., left, Event::Resigned { lost: true, .. }, _] = &watcher.events[..] else { panic!() };
    assert_eq!(*left, Event::NodeGone(leaver.id));
}

#[tokio::test]
async fn a_data_dir_in_use_or_of_another_site_is_refused() {
    let cluster = Cluster::new();
    cluster.start(0).await;
    let start = |settings| Replica::start(settings, flume::bounded(1).0);
    assert!(matches!(start(cluster.settings(0)).await, Err(StartError::InUse(_))));
    cluster.stop(0).await;

    let moved = start(Settings { site: "elsewhere".into(), ..cluster.settings(0) }).await;

    assert!(matches!(moved, Err(StartError::OtherSite { stored, .. }) if stored == "site0"));
}

#[tokio::test]
async fn malformed_messages_are_ignored() {
    let cluster = Cluster::new();
    cluster.start(0).await;
    let (mut node, replica) = (cluster.node(0).await, cluster.replica(0));
    for (length, filler) in
        (0..16).flat_map(|length| [0, 1, 2, 3, 0x80, 0xff].map(|filler| (length, filler)))
    {
        let bytes = Bytes::from_iter([1].into_iter().chain([filler; 15]).take(length));
        replica.handle_message(Address::Process(0), bytes.clone());
        replica.handle_message(Address::Router(handles::RouterId(5)), bytes.clone());
        node.client.handle_message(bytes);
    }
    assert_eq!(node.create().await, DONE);
    until(|| replica.view().federations.len() == 1).await;
}
