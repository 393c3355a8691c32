//! Data distribution management.

use std::time::Duration;

use acceptance::*;
use federate::ExceptionKind::*;
use federate::*;

const FUEL: &[&str] = &["Fuel"];

#[test]
fn a_quiet_object_is_found_by_a_new_subscriber_and_by_a_small_move() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        a.publish("Vehicle", FUEL);
        let [inside, beside, far] = [1500, 2000, 90_000]
            .map(|x| a.register_in("Vehicle", FUEL, a.region(&[("X", x..x + 1), ("Y", 0..1)])));
        sync([&a, &b]);
        b.set_attribute_scope_advisory_switch(true);
        let view = b.region(&[("X", 1000..2000), ("Y", 0..1000)]);
        b.subscribe_in("Vehicle", FUEL, view);
        sync([&a, &b]);
        [inside, beside, far].iter().for_each(|&car| a.update(car, &[("Fuel", "1")]));
        sync([&a, &b]);
        assert_heard!(
            b,
            "discover {inside} as Vehicle",
            "in scope {inside} Fuel",
            "reflect {inside} Fuel=1"
        );

        b.move_region(view, &[("X", 1001..2001)]);
        sync([&a, &b]);
        assert_heard!(b, "discover {beside} as Vehicle", "in scope {beside} Fuel");
        b.move_region(view, &[("X", 89_500..90_500)]);
        sync([&a, &b]);
        assert_heard_in_any_order!(
            b,
            "out of scope {inside} Fuel",
            "out of scope {beside} Fuel",
            "discover {far} as Vehicle",
            "in scope {far} Fuel"
        );
        b.move_region(view, &[("X", 1000..2000)]);
        sync([&a, &b]);
        assert_heard_in_any_order!(b, "out of scope {far} Fuel", "in scope {inside} Fuel");
    });
}

#[test]
fn an_object_that_drives_through_a_view_is_reflected_there_and_removed_anywhere() {
    on_every_layout(|federation| {
        let [a, b, elsewhere] = federation.join(["a", "b", "elsewhere"]);
        b.set_attribute_scope_advisory_switch(true);
        b.subscribe_in("Vehicle", FUEL, b.region(&[("X", 20_000..40_000)]));
        elsewhere.subscribe_in("Vehicle", FUEL, elsewhere.region(&[("X", 99_000..99_001)]));
        sync([&a, &b, &elsewhere]);
        a.publish("Vehicle", FUEL);
        let place = a.region(&[("X", 0..1), ("Y", 5..6)]);
        let car = a.register_in("Vehicle", FUEL, place);

        for x in [19_999, 20_000, 39_999, 40_000, 30_000, 80_000] {
            a.move_region(place, &[("X", x..x + 1)]);
            a.update(car, &[("Fuel", &x.to_string())]);
        }
        a.delete_object_instance(car, b"");
        sync([&a, &b, &elsewhere]);
        assert_heard!(
            b,
            "discover {car} as Vehicle",
            "in scope {car} Fuel",
            "reflect {car} Fuel=20000",
            "reflect {car} Fuel=39999",
            "out of scope {car} Fuel",
            "in scope {car} Fuel",
            "reflect {car} Fuel=30000",
            "out of scope {car} Fuel",
            "remove {car}"
        );
        assert_heard!(elsewhere);
    });
}

#[test]
fn a_removal_reaches_a_federate_that_no_longer_subscribes() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        a.publish("Vehicle", FUEL);
        let (car, view) = (a.register("Vehicle"), b.region(&[("X", 0..10)]));
        b.subscribe_in("Vehicle", FUEL, view);
        sync([&a, &b]);
        let pairs = b.pairs("Vehicle", FUEL, view);
        b.unsubscribe_object_class_attributes_with_regions(b.class("Vehicle"), pairs);
        b.delete_region(view);
        sync([&a, &b]);
        a.update(car, &[("Fuel", "unseen")]);
        a.delete_object_instance(car, b"");
        sync([&a, &b]);
        assert_heard!(b, "discover {car} as Vehicle", "remove {car}");
    });
}

#[test]
fn each_attribute_has_its_own_regions_or_else_the_default() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        let both = &["Fuel", "Position"];
        b.subscribe_in("Vehicle", both, b.region(&[("X", 0..10)]));
        b.subscribe_in("Vehicle", both, b.region(&[("X", 5..20)]));
        a.publish("Vehicle", both);
        let (near, far) = (a.region(&[("X", 7..8)]), a.region(&[("X", 50_000..50_001)]));
        a.reserve_object_instance_name("Car");
        a.hears("reserved Car");
        let (vehicle, fuel_in) = (a.class("Vehicle"), |region| a.pairs("Vehicle", FUEL, region));
        let car = a.register_object_instance_with_name_and_regions(vehicle, fuel_in(far), "Car");
        let update = || {
            sync([&a, &b]);
            a.update(car, &[("Fuel", "1"), ("Position", "2")]);
            sync([&a, &b]);
        };

        update();
        assert_heard!(b, "discover {car} as Vehicle", "reflect {car} Position=2");
        a.associate_regions_for_updates(car, fuel_in(near));
        update();
        assert_heard!(b, "reflect {car} Fuel=1 Position=2");
        a.unassociate_regions_for_updates(car, fuel_in(near));
        update();
        assert_heard!(b, "reflect {car} Position=2");
        a.unassociate_regions_for_updates(car, fuel_in(far));
        update();
        assert_heard!(b, "reflect {car} Fuel=1 Position=2");
    });
}

#[test]
fn an_interaction_goes_where_its_regions_overlap() {
    on_every_layout(|federation| {
        let members = federation.join(["a", "near", "everywhere"]);
        let [a, near, everywhere] = &members;
        let (message, view) =
            (a.interaction("Message"), near.region(&[("X", 0..10), ("Y", 0..10)]));
        a.publish_interaction_class(message);
        near.subscribe_interaction_class_with_regions(message, true, [view]);
        everywhere.subscribe_interaction_class(message);
        let send = |body, squares: &[(u32, u32)]| {
            let square = |&(x, y): &(u32, u32)| a.region(&[("X", x..x + 1), ("Y", y..y + 1)]);
            let (values, regions) =
                (a.parameters("Message", &[("Body", body)]), squares.iter().map(square));
            a.send_interaction_with_regions(message, values, Vec::from_iter(regions), b"");
        };
        sync(&members);

        send("twice", &[(1, 1), (9, 9)]);
        send("beside", &[(1, 10)]);
        a.send("Message", &[("Body", "plain")]);
        sync(&members);
        assert_heard!(near, "receive Message Body=twice", "receive Message Body=plain");
        assert_eq!(everywhere.heard().len(), 3);

        near.unsubscribe_interaction_class_with_regions(message, [view]);
        send("late", &[(1, 1)]);
        sync(&members);
        assert_heard!(near);
    });
}

#[test]
fn sent_regions_are_conveyed_to_those_who_ask() {
    on_every_layout(|federation| {
        let members = federation.join(["a", "curious", "plain"]);
        let [a, curious, plain] = &members;
        let message = a.interaction("Message");
        curious.set_convey_region_designator_sets_switch(true);
        for member in [curious, plain] {
            member.subscribe("Vehicle", FUEL);
            member.subscribe_interaction_class(message);
        }
        a.publish("Vehicle", FUEL);
        a.publish_interaction_class(message);
        let place = a.region(&[("X", 3..7)]);
        let (placed, unplaced) = (a.register_in("Vehicle", FUEL, place), a.register("Vehicle"));
        sync(&members);
        a.update(placed, &[("Fuel", "1")]);
        a.update(unplaced, &[("Fuel", "1")]);
        a.send_interaction_with_regions(message, ValueMap::default(), [place], b"");
        sync(&members);

        let conveyed = |member: &Member| {
            Vec::from_iter(member.callbacks().into_iter().filter_map(|callback| match callback {
                Callback::ReflectAttributeValues { optional_sent_regions, .. }
                | Callback::ReceiveInteraction { optional_sent_regions, .. } => {
                    Some(optional_sent_regions)
                }
                _ => None,
            }))
        };
        let (dimension_handle, range_bounds) = (a.get_dimension_handle("X"), (3..7).into());
        let sent = Some(vec![vec![DimensionAndRange { dimension_handle, range_bounds }]]);
        assert_eq!(conveyed(curious), [sent.clone(), None, sent]);
        assert_eq!(conveyed(plain), [None, None, None]);
    });
}

#[test]
fn a_request_in_a_region_asks_only_for_the_objects_there() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        a.publish("Vehicle", FUEL);
        let [near, _far] =
            [9, 10].map(|x| a.register_in("Vehicle", FUEL, a.region(&[("X", x..x + 1)])));
        let pairs = b.pairs("Vehicle", FUEL, b.region(&[("X", 0..10)]));
        b.request_attribute_value_update_with_regions(b.class("Vehicle"), pairs, b"here");
        sync([&a, &b]);
        assert_heard!(a, "provide {near} Fuel (here)");
    });
}

#[test]
fn under_relaxed_ddm_regions_that_touch_overlap() {
    on_every_layout(|federation| {
        let relaxed = r#"<switches><allowRelaxedDDM isEnabled="true"/></switches>"#;
        let [a, b] = federation.with(relaxed).join(["a", "b"]);
        assert!(a.get_allow_relaxed_ddm_switch());
        a.publish("Sign", &["Label"]);
        let [touching, _apart] =
            [20, 21].map(|it| a.register_in("Sign", &["Label"], a.region(&[("Lane", it..30)])));
        b.subscribe_in("Sign", &["Label"], b.region(&[("Lane", 10..20)]));
        sync([&a, &b]);
        assert_heard!(b, "discover {touching} as Sign");
    });
}

#[test]
fn a_region_reports_its_ranges_and_refuses_bad_ones() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        let [x, y, lane] = ["X", "Y", "Lane"].map(|name| a.get_dimension_handle(name));
        a.fails(InvalidDimensionHandle).create_region([x, DimensionHandle(9999)]);
        let region = a.create_region([x, y]);
        assert_eq!(a.get_dimension_handle_set(region), [x, y]);
        a.set_range_bounds(region, x, 1..100_000);
        a.fails(InvalidRegion).commit_region_modifications([region]);
        a.fails(InvalidRangeBound).set_range_bounds(region, x, 5..5);
        a.fails(InvalidRangeBound).set_range_bounds(region, x, 5..100_001);
        a.fails(RegionDoesNotContainSpecifiedDimension).set_range_bounds(region, lane, 0..1);
        a.fails(RegionDoesNotContainSpecifiedDimension).get_range_bounds(region, lane);
        b.fails(RegionNotCreatedByThisFederate).set_range_bounds(region, x, 0..1);
        b.fails(RegionNotCreatedByThisFederate).commit_region_modifications([region]);
        b.fails(RegionNotCreatedByThisFederate).delete_region(region);
        assert_eq!(a.get_range_bounds(region, x), (1..100_000).into());

        a.delete_region(region);
        a.create_region([x]);
        a.fails(InvalidRegion).delete_region(region);
        a.fails(InvalidRegion).get_dimension_handle_set(region);
        a.fails(InvalidRegion).commit_region_modifications([RegionHandle(0)]);
    });
}

#[test]
fn a_bad_use_of_a_region_changes_nothing() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        let (vehicle, message) = (a.class("Vehicle"), a.interaction("Message"));
        a.publish("Vehicle", FUEL);
        a.publish_interaction_class(message);
        let (place, lane) = (a.region(&[("X", 50..51)]), a.region(&[("Lane", 0..1)]));
        let (view, fuel_in) = (b.region(&[("X", 0..10)]), |it| a.pairs("Vehicle", FUEL, it));
        b.subscribe_object_class_attributes_with_regions_and_rate(
            vehicle,
            fuel_in(view),
            true,
            "Slow",
        );
        let car = a.register_in("Vehicle", FUEL, place);

        a.fails(InvalidRegionContext).register_object_instance_with_regions(vehicle, fuel_in(lane));
        a.fails(RegionNotCreatedByThisFederate)
            .register_object_instance_with_regions(vehicle, fuel_in(view));
        let unpublished = a.pairs("Vehicle", &["Speed"], place);
        a.fails(AttributeNotPublished).register_object_instance_with_regions(vehicle, unpublished);
        let good_and_bad = [fuel_in(a.region(&[("X", 0..1)])), fuel_in(lane)].concat();
        a.fails(InvalidRegionContext).associate_regions_for_updates(car, good_and_bad);
        a.fails(InvalidRegionContext).subscribe_object_class_attributes_with_regions(
            vehicle,
            fuel_in(lane),
            true,
        );
        a.fails(InvalidRegionContext).subscribe_interaction_class_with_regions(
            message,
            true,
            [lane],
        );
        a.fails(InvalidRegionContext).send_interaction_with_regions(
            message,
            ValueMap::default(),
            [lane],
            b"",
        );
        a.fails(RegionInUseForUpdateOrSubscription).delete_region(place);
        b.fails(RegionInUseForUpdateOrSubscription).delete_region(view);
        a.set_range_bounds(place, a.get_dimension_handle("X"), 0..1);
        a.fails(InvalidRegion).commit_region_modifications([place, RegionHandle(0)]);
        a.update(car, &[("Fuel", "1")]);
        sync([&a, &b]);
        assert_heard!(b);

        a.delete_region(lane);
        a.delete_object_instance(car, b"");
        a.delete_region(place);
    });
}

/// The subscription and the request travel apart, and either may be the one that is lost.
#[test]
fn a_request_that_follows_a_subscription_over_a_lossy_link_is_answered() {
    let cluster = Cluster::chain(&["east", "west"], "", "");
    let federation = cluster.federation();
    let [a, b] = federation.join(["a", "b"]);
    a.publish("Vehicle", FUEL);
    let cars = Vec::from_iter((1..=60).map(|nth| {
        let x = nth * 1000;
        (x, a.register_in("Vehicle", FUEL, a.region(&[("X", x..x + 1)])))
    }));
    let view = b.region(&[("X", 0..1)]);
    b.subscribe_in("Vehicle", FUEL, view);
    sync([&a, &b]);
    cluster.wan("east", "west").impair(Duration::from_millis(10), 0.2);

    for (x, car) in cars {
        b.move_region(view, &[("X", x..x + 1)]);
        let pairs = b.pairs("Vehicle", FUEL, view);
        b.request_attribute_value_update_with_regions(b.class("Vehicle"), pairs, b"");
        a.hears(format!("provide {car} Fuel"));
        a.update(car, &[("Fuel", "full")]);
        b.hears(format!("reflect {car} Fuel=full"));
    }
}
