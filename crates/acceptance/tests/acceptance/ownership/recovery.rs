//! Lost owners, lost arbiters, partitions, and nodes that wake after their verdict.

use super::*;

fn three_sites() -> Cluster {
    Cluster::chain(&["a", "b", "c"], "--shards 2", "--node-timeout 2s")
}

#[test]
fn a_request_to_a_crashed_owner_is_granted_without_it() {
    for layout in Layout::all() {
        let cluster = layout.start("--resume-grace 100ms");
        let [a, b] = cluster.federation().join(["a", "b"]);
        a.set_automatic_resign_directive(ResignAction::UnconditionallyDivestAttributes);
        let car = vehicle_among([&a, &b]);
        b.request(ACQUIRE, car, &[]);
        a.hears(format!("asked to release {car} {WHOLE}"));
        a.crash();
        b.hears(format!("acquired {car} {WHOLE}"));
    }
}

#[test]
fn a_successor_rebuilds_the_record_of_a_split_object() {
    let cluster = three_sites();
    let federation = cluster.federation();
    let [a, b, c] = federation.join(["a", "b", "c"]);
    a.set_automatic_resign_directive(ResignAction::UnconditionallyDivestAttributes);
    let car = vehicle_among([&a, &b, &c]);
    b.take(car, "Fuel", &a);
    c.acquire(car, "Position");
    a.hears(format!("asked to release {car} Position"));
    cluster["a1"].kill();

    c.hears(format!("acquired {car} Position"));
    c.query_attribute_ownership(car, c.named(car, &format!("Fuel {PRIVILEGE}")));
    c.hears(format!("{} owns {car} Fuel", b.handle()));
    c.hears(format!("unowned {car} {PRIVILEGE}"));
    c.take(car, "Fuel", &b);
    let count = |node: &str| cluster[node].metric("imp_objects", &[]).unwrap();
    assert_eq!(count("b1") + count("c1"), 1.0);
    a.crash();
}

#[test]
fn a_lost_node_frees_its_share_and_deletes_only_what_it_had_the_privilege_for() {
    let cluster = three_sites();
    let federation = cluster.federation();
    let [a, b, c] = federation.join(["a", "b", "c"]);
    b.set_automatic_resign_directive(ResignAction::CancelThenDeleteThenDivest);
    let (shared, given) = (vehicle_among([&a, &b, &c]), vehicle_among([&a, &b, &c]));
    let sold = vehicle_among([&b, &a, &c]);
    b.take(shared, "Fuel", &a);
    b.take(given, PRIVILEGE, &a);
    a.take(sold, WHOLE, &b);
    settle([&a, &b, &c]);
    cluster["b1"].kill();

    for member in [&a, &c] {
        member.hears(format!("remove {given}"));
        member.wait_for("the offer", |it| {
            matches!(it, Callback::RequestAttributeOwnershipAssumption { object_instance, .. }
                if *object_instance == shared)
        });
    }
    c.acquire(shared, "Fuel");
    c.hears(format!("acquired {shared} Fuel"));
    assert!(a.owns(shared, "Position"));
    c.take(sold, WHOLE, &a);
    c.delete_object_instance(sold, b"");
    a.hears(format!("remove {sold}"));
    b.crash();
}

#[test]
fn an_object_outlives_the_node_that_leaves_in_good_order() {
    let cluster = three_sites();
    let [a, b, c] = cluster.federation().join(["a", "b", "c"]);
    let car = vehicle_among([&a, &b, &c]);
    a.resign_federation_execution(ResignAction::UnconditionallyDivestAttributes);
    assert!(cluster["a1"].terminate().success());
    b.request(ACQUIRE, car, &[]);
    b.hears(format!("acquired {car} {WHOLE}"));
    c.take(car, "Fuel", &b);
    a.crash();
}

/// The hub fails, so the spokes are cut off from each other for longer than any timeout.
#[test]
fn a_partition_frees_nothing_and_duplicates_nothing() {
    let cluster = Cluster::chain(&["a", "hub", "b"], "--transfer-timeout 3s", "--node-timeout 2s");
    let federation = cluster.federation();
    let [a, neighbour] = ["a", "neighbour"].map(|name| federation.join_at("a1", name));
    let b = federation.join_at("b1", "b");
    let [car, released, local] = [(); 3].map(|()| vehicle_among([&a, &b, &neighbour]));
    b.request(ACQUIRE, released, &[]);
    a.hears(format!("asked to release {released} {WHOLE}"));
    let links = [cluster.wan("a", "hub"), cluster.wan("hub", "b")];
    links.iter().for_each(|link| link.cut());

    a.attribute_ownership_divestiture_if_wanted(released, a.named(released, WHOLE), "state");
    b.request(ACQUIRE, car, &[]);
    neighbour.take(local, WHOLE, &a);
    b.hears(format!("unavailable {released} {WHOLE}"));
    b.hears(format!("unavailable {car} {WHOLE}"));
    assert!(a.owns(car, "Fuel") && !b.owns(car, "Fuel"));
    a.update(car, &[("Fuel", "meanwhile")]);

    links.iter().for_each(|link| link.heal());
    a.hears(format!("acquired {released} {WHOLE} (state)"));
    settle([&a, &b, &neighbour]);
    assert_heard!(b, "reflect {car} Fuel=meanwhile");
    await_sum(&federation, "imp_objects", &[], 3);
    await_sum(&federation, "imp_owned_objects", &[("federate", "a")], 2);
    await_sum(&federation, "imp_owned_attributes", &[], 9);
}

#[test]
fn an_owner_that_wakes_after_its_verdict_is_fenced() {
    let cluster = three_sites();
    let federation = cluster.federation();
    let [a, b, c] = federation.join(["a", "b", "c"]);
    a.set_automatic_resign_directive(ResignAction::UnconditionallyDivestAttributes);
    let car = vehicle_among([&a, &b, &c]);
    cluster["a1"].pause();
    b.request(ACQUIRE, car, &[]);
    b.hears(format!("acquired {car} {WHOLE}"));
    cluster["a1"].resume();

    a.await_disconnection();
    b.update(car, &[("Fuel", "b")]);
    c.hears(format!("reflect {car} Fuel=b"));
    cluster["a1"].await_ready();
    await_sum(&federation, "imp_objects", &[], 1);
    await_sum(&federation, "imp_owned_attributes", &[], 3);
    let again = federation.join_at("a1", "a");
    again.publish("Vehicle", &["Fuel"]);
    again.subscribe("Vehicle", &["Fuel"]);
    again.hears(format!("discover {car} as Vehicle"));
    again.take(car, "Fuel", &b);
}

/// The arbiter dies with some records, grants and refusals sent, and others not.
#[test]
fn a_death_amid_many_transfers_leaves_each_object_with_one_owner() {
    let cluster = three_sites();
    let federation = cluster.federation();
    let [b, a, c] = federation.join(["b", "a", "c"]);
    a.set_automatic_resign_directive(ResignAction::UnconditionallyDivestAttributes);
    let mut cars = vec![vehicle_among([&a, &b, &c])];
    cars.extend((1..60).map(|_| a.register("Vehicle")));
    sync([&a, &b, &c]);
    for (index, &car) in cars.iter().enumerate() {
        let [first, second] = if index % 2 == 0 { [&b, &c] } else { [&c, &b] };
        for asker in [first, second] {
            asker.request(ACQUIRE, car, &[]);
            a.hears(format!("asked to release {car} {WHOLE}"));
        }
    }
    for spoke in ["a", "c"] {
        cluster.wan(spoke, "b").impair(std::time::Duration::from_millis(20), 0.2);
    }
    let whole = a.named(cars[0], WHOLE);
    for &car in &cars[..40] {
        a.attribute_ownership_divestiture_if_wanted(car, &*whole, b"");
    }
    cluster["b1"].kill();

    let ends_in_acquisition = |member: &Member, car: Object| {
        use Callback::*;
        let end = member.wait_for("the request's end", |it| {
            matches!(it, AttributeOwnershipAcquisitionNotification { object_instance, .. }
                | AttributeOwnershipUnavailable { object_instance, .. } if *object_instance == car)
        });
        matches!(end, AttributeOwnershipAcquisitionNotification { .. })
    };
    let mut unowned = 0;
    for &car in &cars {
        let outcomes = [&b, &c].map(|member| ends_in_acquisition(member, car));
        assert_ne!(outcomes, [true; 2], "{car} has two owners");
        assert_eq!(outcomes, [&b, &c].map(|member| member.owns(car, "Fuel")));
        unowned += usize::from(outcomes == [false; 2]);
    }
    assert_eq!(unowned, 0);
    let sum =
        |name| ["a1", "c1"].iter().filter_map(|it| cluster[it].metric(name, &[])).sum::<f64>();
    eventually("the sums are exact", || {
        (sum("imp_objects"), sum("imp_owned_attributes")) == (60.0, 180.0)
    });
    a.crash();
}

#[test]
fn a_successor_takes_objects_on_although_it_is_at_its_limit() {
    let cluster = Cluster::chain(&["a", "b", "c"], "--max-objects 2", "--node-timeout 2s");
    let [a, b, full] = cluster.federation().join(["a", "b", "full"]);
    a.set_automatic_resign_directive(ResignAction::UnconditionallyDivestAttributes);
    full.publish("Sign", &["Label"]);
    (0..2).for_each(|_| _ = full.register("Sign"));
    // Successors are chosen by handle, so each of the two that are left gets one.
    let cars = [vehicle_among([&a, &b]), vehicle_among([&a, &b])];
    cluster["a1"].kill();

    for car in cars {
        b.acquire(car, "Fuel");
        b.hears(format!("acquired {car} Fuel"));
    }
    a.crash();
}

#[test]
fn grants_that_wait_for_each_others_values_in_a_ring_all_arrive() {
    let mut cluster = Cluster::default();
    let sites = ["a", "b", "c"];
    for (at, site) in sites.into_iter().enumerate() {
        cluster.add_router(site, site, &sites[..at], "");
        cluster.add_node(&format!("{site}1"), &[site], "");
    }
    let cluster = cluster.ready();
    let members = cluster.federation().join(sites);
    let lane = |member: &Member, at: u32| member.region(&[("Lane", 40 * at..40 * at + 1)]);
    for (at, member) in (0..).zip(&members) {
        member.publish("Sign", &["Label"]);
        member.subscribe_in("Sign", &["Label"], lane(member, at));
        member.attributes("Vehicle", &[PRIVILEGE]);
        member.publish("Vehicle", &["Fuel", "Position"]);
        // No one hears of `Fuel` but through the arbiter.
        member.subscribe("Vehicle", &["Position"]);
    }
    let trades = [0, 1, 2].map(|first| {
        let [arbiter, giver, taker] = [0, 1, 2].map(|step| &members[(first + step) % 3]);
        let car = arbiter.register("Vehicle");
        let sign = giver.register_in("Sign", &["Label"], lane(giver, first as u32));
        sync(&members);
        giver.take(car, "Fuel", arbiter);
        taker.acquire(car, "Fuel");
        giver.hears(format!("asked to release {car} Fuel"));
        (car, sign, giver, taker)
    });
    for (one, other) in [("a", "b"), ("b", "c"), ("c", "a")] {
        cluster.wan(one, other).impair(std::time::Duration::from_millis(200), 0.0);
    }
    for (car, sign, giver, _) in trades {
        // Only the arbiter gets this, so the taker cannot tell that nothing came before the release.
        giver.update(sign, &[("Label", "last")]);
        giver.drop_ownership(car, "Fuel");
    }

    for (car, _, _, taker) in trades {
        taker.hears(format!("acquired {car} Fuel"));
    }
}
