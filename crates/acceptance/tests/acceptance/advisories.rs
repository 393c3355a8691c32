//! Advice to publishers on whether anyone listens. Scope advisories are told with the regions.

use acceptance::*;
use federate::ResignAction;

#[test]
fn registration_and_interactions_follow_active_subscribers() {
    on_every_layout(|federation| {
        let members = federation.join(["a", "b", "c"]);
        let [a, b, c] = &members;
        let (vehicle, message) = (a.class("Vehicle"), a.interaction("Message"));
        a.set_object_class_relevance_advisory_switch(true);
        a.set_interaction_relevance_advisory_switch(true);
        a.publish("Vehicle.Truck", &["Fuel"]);
        a.publish_interaction_class(a.interaction("Message.Alert"));
        b.subscribe_object_class_attributes_passively(vehicle, b.attributes("Vehicle", &["Fuel"]));
        b.subscribe_interaction_class_passively(message);
        c.subscribe("Vehicle", &["Speed"]);
        sync(&members);
        assert_heard!(a);

        for member in [b, c] {
            member.subscribe("Vehicle", &["Fuel"]);
            member.subscribe_interaction_class(message);
        }
        sync(&members);
        assert_heard_in_any_order!(a, "start registering Vehicle.Truck", "turn on Message.Alert");
        b.unsubscribe_object_class(vehicle);
        b.unsubscribe_interaction_class(message);
        sync(&members);
        assert_heard!(a);

        c.resign_federation_execution(ResignAction::NoAction);
        a.hears("stop registering Vehicle.Truck");
        a.hears("turn off Message.Alert");
    });
}

#[test]
fn updates_are_turned_on_and_off_by_attribute_and_region() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        let both = &["Fuel", "Position"];
        a.set_attribute_relevance_advisory_switch(true);
        a.publish("Vehicle", both);
        let (place, view) = (a.region(&[("X", 5..6)]), b.region(&[("X", 0..10)]));
        let car = a.register_in("Vehicle", both, place);
        b.subscribe_in("Vehicle", &["Fuel"], view);
        let passive = b.pairs("Vehicle", &["Position"], view);
        b.subscribe_object_class_attributes_with_regions(b.class("Vehicle"), passive, false);
        sync([&a, &b]);
        assert_heard!(a, "turn on {car} Fuel");

        a.move_region(place, &[("X", 90_000..90_001)]);
        sync([&a, &b]);
        assert_heard!(a, "turn off {car} Fuel");
        b.move_region(view, &[("X", 89_995..90_005)]);
        sync([&a, &b]);
        assert_heard!(a, "turn on {car} Fuel");
        let second = a.register("Vehicle");
        sync([&a, &b]);
        assert_heard!(a, "turn on {second} Fuel");

        a.set_attribute_relevance_advisory_switch(false);
        b.subscribe("Vehicle", both);
        sync([&a, &b]);
        assert_heard!(a);
    });
}

#[test]
fn a_publisher_is_not_advised_of_its_own_subscription() {
    on_every_layout(|federation| {
        let switches = r#"<switches><objectClassRelevanceAdvisory isEnabled="true"/>
            <attributeRelevanceAdvisory isEnabled="true"/></switches>"#;
        let [a, b] = federation.with(switches).join(["a", "b"]);
        a.publish("Sign", &["Label"]);
        a.subscribe("Sign", &["Label"]);
        let sign = a.register("Sign");
        sync([&a, &b]);
        assert_heard!(a);

        b.subscribe("Sign", &["Label"]);
        sync([&a, &b]);
        assert_heard_in_any_order!(a, "start registering Sign", "turn on {sign} Label");
    });
}

#[test]
fn with_the_switch_only_the_class_that_a_subscriber_knows_counts() {
    for is_on in [false, true] {
        Layout::OneShard.run(|federation| {
            let switch =
                format!(r#"<switches><advisoriesUseKnownClass isEnabled="{is_on}"/></switches>"#);
            let [a, b] = federation.with(&switch).join(["a", "b"]);
            a.set_attribute_relevance_advisory_switch(true);
            a.publish("Vehicle.Truck", &["Fuel", "Cargo"]);
            b.subscribe("Vehicle", &["Fuel"]);
            let truck = a.register("Vehicle.Truck");
            sync([&a, &b]);
            assert_heard!(a, "turn on {truck} Fuel");

            b.subscribe("Vehicle.Truck", &["Cargo"]);
            sync([&a, &b]);
            match is_on {
                true => assert_heard!(a),
                false => assert_heard!(a, "turn on {truck} Cargo"),
            }
        });
    }
}
