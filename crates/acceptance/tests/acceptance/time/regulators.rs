//! Regulators that come, go and are cut off, and what their bounds cost on a link.

use std::time::Duration;

use super::*;

/// Case 8.
#[test]
fn a_federate_that_joins_as_regulation_starts_is_held_back() {
    on_every_layout(|federation| {
        for turn in 0..10 {
            let federation = with_agenda(federation.cluster.federation(), FLOAT);
            (0..turn % 4).for_each(|_| drop(federation.connect()));
            let [a] = cast(&federation, ["a"]);
            let c = federation.connect();
            // The look-ups only shift one call against the other.
            let (a_lag, c_lag) = if turn % 2 == 0 { (turn / 2, 0) } else { (0, turn / 2) };
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    (0..a_lag).for_each(|_| _ = a.class("Piece"));
                    a.enable_time_regulation(0.1);
                    a.gets(["regulating 0"]);
                });
                (0..c_lag).for_each(|_| _ = c.attempt().get_object_class_handle("Piece"));
                c.join_federation_execution("c", &federation.name);
            });
            let c = Actor::new(&federation, c);
            c.constrain();
            c.ask(3);
            c.waits([&a]);
            a.step(2);
            a.post("last", 3);
            c.waits([&a]);
            a.step(3);
            c.gets(["last@3", "grant 3"]);
        }
    });
}

#[test]
fn a_late_regulator_starts_where_the_constrained_federates_are() {
    in_every_setting(|federation| {
        let [a, b] = pair(federation, 1);
        a.step(40);
        b.step(30);
        let [late, both] = cast(federation, ["late", "both"]);
        settle([&a, &b, &late, &both]);
        late.enable_time_regulation(late.span(2));
        late.gets(["regulating 30"]);
        let lookahead = both.span(2);
        let outcomes =
            both.call_all([Call::EnableTimeConstrained, Call::EnableTimeRegulation { lookahead }]);
        assert!(outcomes.iter().all(Result::is_ok), "{outcomes:?}");
        both.gets(["constrained 0", "regulating 30"]);

        b.ask(35);
        both.disable_time_regulation();
        b.waits([&a, &late, &both]);
        late.post("first", 32);
        late.step(35);
        b.gets(["first@32", "grant 35"]);
    });
}

#[test]
fn regulators_that_have_left_hold_back_no_one_who_joins_later() {
    in_every_setting(|federation| {
        let [gone, also_gone] = cast(federation, ["gone", "also gone"]);
        gone.regulate(1);
        also_gone.regulate(1);
        gone.resign_federation_execution(ResignAction::NoAction);
        also_gone.resign_federation_execution(ResignAction::NoAction);
        for actor in cast(federation, ["a", "b", "c", "d"]) {
            actor.constrain();
            actor.step(100);
        }
    });
}

/// Two federates at time 10, of which the first waits for the second to let it go to 20.
fn waiting_pair(federation: &Federation) -> [Actor; 2] {
    let [a, b] = cast(federation, ["a", "b"]);
    couple([&a, &b], 1);
    a.ask(10);
    b.step(10);
    a.gets(["grant 10"]);
    a.ask(20);
    a.waits([&b]);
    [a, b]
}

/// Case 2.
#[test]
fn a_regulator_that_dies_stops_holding_time() {
    for layout in Layout::all() {
        let cluster = layout.start("--resume-grace 100ms");
        let [a, b] = waiting_pair(&with_agenda(cluster.federation(), INTEGER));
        b.member.crash();
        a.gets(["grant 20"]);
    }
}

#[test]
fn a_regulator_whose_node_dies_stops_holding_time() {
    let cluster = Cluster::chain(&["a", "b"], "", "--node-timeout 2s");
    let [a, _b] = waiting_pair(&with_agenda(cluster.federation(), INTEGER));
    cluster["b1"].kill();
    a.gets(["grant 20"]);
}

#[test]
fn a_regulator_that_is_cut_off_keeps_holding_time() {
    let cluster = Cluster::chain(&["a", "b"], "", "");
    let [a, b] = waiting_pair(&with_agenda(cluster.federation(), INTEGER));
    cluster.wan("a", "b").cut();
    cluster["a"].await_log("link silent");
    b.post("from afar", 11);
    b.ask(20);
    assert_eq!((a.query_logical_time(), a.galt()), (a.at(10), Some(11)));

    cluster.wan("a", "b").heal();
    a.gets(["from afar@11", "grant 20"]);
    b.gets(["grant 20"]);
}

#[test]
fn an_outage_that_loses_messages_disconnects_only_those_who_would_advance_past_them() {
    let cluster = Cluster::chain(&["a", "b"], "--partition-buffer 16KiB", "");
    let [(a, b), (silent, patient)] = [(); 2].map(|()| {
        let [sender, receiver] = pair(&with_agenda(cluster.federation(), INTEGER), 1);
        receiver.ask(10);
        receiver.waits([&sender]);
        (sender, receiver)
    });
    cluster.wan("a", "b").cut();
    silent.step(10);
    eventually("messages are given up", || {
        a.post(&"x".repeat(4000), 5);
        cluster.metric("imp_reliable_losses_total", &[]) > 0.0
    });
    a.step(10);

    cluster.wan("a", "b").heal();
    b.await_disconnection();
    let heard = b.heard();
    assert!(heard.len() == 1 && heard[0].contains("--partition-buffer"), "{heard:?}");
    patient.gets(["grant 10"]);
}

#[test]
fn those_who_wait_for_messages_go_on_when_a_sender_leaves() {
    in_every_setting(|federation| {
        let [a, b, sender] = cast(federation, ["a", "b", "sender"]);
        couple([&a, &b, &sender], 1);
        for actor in [&a, &b] {
            actor.unsubscribe_interaction_class(actor.event);
            actor.next_message_request(actor.at(1000));
        }
        a.waits([&b, &sender]);
        sender.post("unheard", 1);
        sender.resign_federation_execution(ResignAction::NoAction);
        a.gets(["grant 1000"]);
        b.gets(["grant 1000"]);
    });
}

#[test]
fn those_who_wait_for_messages_go_on_after_one_sent_at_the_lookahead() {
    in_every_setting(|federation| {
        let [a, b] = cast(federation, ["a", "b"]);
        couple([&a, &b], 1);
        b.unsubscribe_interaction_class(b.event);
        b.next_message_request(b.at(1000));
        b.waits([&a]);
        a.post("unheard", 1);
        a.next_message_request(a.at(1000));
        a.gets(["grant 1000"]);
        b.gets(["grant 1000"]);
    });
}

#[test]
fn a_next_message_request_jumps_however_small_the_lookahead() {
    let cluster = Cluster::chain(&["a", "b"], "", "");
    let [a, b] = cast(&with_agenda(cluster.federation(), INTEGER), ["a", "b"]);
    couple([&a, &b], 1);
    let wan = cluster.wan("a", "b");
    wan.impair(Duration::from_millis(20), 0.0);
    let before = wan.bytes();
    a.post("far", 1_000_000_000);
    a.next_message_request(a.at(2_000_000_000));
    b.next_message_request(b.at(2_000_000_000));
    b.gets(["far@1000000000", "grant 1000000000"]);
    b.next_message_request(b.at(2_000_000_000));
    a.gets(["grant 2000000000"]);
    let bytes = wan.bytes() - before;
    assert!(bytes < 20_000, "{bytes} bytes");
}

/// Sites `a` and `b`, each with the nodes 1 and 2, of four shards.
fn wide_sites(router_flags: &str) -> Cluster {
    let mut cluster = Cluster::chain(&["a", "b"], "--shards 4", router_flags);
    cluster.add_node("a2", &["a"], "--shards 4");
    cluster.add_node("b2", &["b"], "--shards 4");
    cluster.ready()
}

/// Both federations have sixteen federates, so that the link's own traffic is about the same.
#[test]
fn a_step_costs_the_link_no_more_for_many_regulators_shards_and_nodes_than_for_one() {
    let cluster = wide_sites("");
    let cost = |regulators: usize| {
        let federation = with_agenda(cluster.federation(), INTEGER);
        let join = |(index, node)| federation.join_at(node, &format!("actor {index}"));
        let places = (0..16).zip(["a1", "b1", "a2", "b2"].into_iter().cycle());
        let actors = Vec::from_iter(places.map(|it| Actor::new(&federation, join(it))));
        actors[..regulators].iter().for_each(|actor| actor.regulate(1));
        actors.iter().for_each(Actor::constrain);
        settle(&actors);
        let before = cluster.wan("a", "b").bytes();
        for time in 1..=30 {
            actors.iter().rev().for_each(|actor| actor.ask(time));
            actors.iter().for_each(|actor| actor.gets([&format!("grant {time}")]));
        }
        cluster.wan("a", "b").bytes() - before
    };
    let (one, many) = (cost(2), cost(16));
    assert!(many < 3 * one, "{many} bytes for eight shards at each site, and {one} for one");
}

#[test]
fn a_grant_waits_for_the_data_of_every_shard_that_its_bound_speaks_for() {
    let cluster = wide_sites("");
    let federation = with_agenda(cluster.federation(), INTEGER);
    let places = [("a1", "speaker"), ("a1", "sibling"), ("a2", "neighbour"), ("b1", "receiver")];
    let actors = places.map(|(node, name)| Actor::new(&federation, federation.join_at(node, name)));
    let [speaker, sibling, neighbour, receiver] = &actors;
    [speaker, sibling, neighbour].iter().for_each(|it| it.regulate(1));
    [speaker, sibling, neighbour].iter().for_each(|it| it.unsubscribe_interaction_class(it.event));
    receiver.constrain();
    settle(&actors);
    speaker.step(100);
    // More than a shard may have on its way, so that the speaker's report overtakes the rest.
    let (tag, count) = ("x".repeat(1 << 20), 20);
    for (time, sender, idle) in [(10, sibling, neighbour), (20, neighbour, sibling)] {
        idle.step(time);
        receiver.ask(time);
        cluster.wan("a", "b").cut();
        (0..count).for_each(|_| _ = sender.post(&tag, time));
        sender.step(time);
        cluster.wan("a", "b").heal();
        (0..count).for_each(|_| assert!(receiver.tell(&receiver.next_callback()).starts_with('x')));
        receiver.gets([&format!("grant {time}")]);
    }
}

#[test]
fn another_shard_speaks_for_a_site_whose_speaker_has_died() {
    let cluster = wide_sites("--node-timeout 2s");
    let federation = with_agenda(cluster.federation(), INTEGER);
    let actors = ["a1", "a2", "b1"].map(|it| Actor::new(&federation, federation.join_at(it, it)));
    couple(&actors, 1);
    settle(&actors);
    let [_, survivor, far] = &actors;
    far.next_message_request(far.at(1000));
    survivor.post("late", 500);
    survivor.next_message_request(survivor.at(1000));
    cluster["a1"].kill();
    far.gets(["late@500", "grant 500"]);
}
