//! Object management: registering, updating, deleting, forgetting and asking for values.

use acceptance::*;
use federate::ExceptionKind::*;
use federate::*;

#[test]
fn callbacks_carry_the_name_tag_and_producer() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        a.publish("Sign", &["Label"]);
        b.subscribe("Sign", &["Label"]);
        sync([&a, &b]);
        let object_instance = a.register("Sign");
        let object_instance_name = a.get_object_instance_name(object_instance);
        let attribute_values = a.values(object_instance, &[("Label", "")]);
        a.update_attribute_values(object_instance, attribute_values.clone(), b"new");
        a.delete_object_instance(object_instance, b"old");
        sync([&a, &b]);

        let (object_class, producing_federate) = (b.class("Sign"), a.handle());
        let expected = [
            Callback::DiscoverObjectInstance {
                object_instance,
                object_class,
                object_instance_name,
                producing_federate,
            },
            Callback::ReflectAttributeValues {
                object_instance,
                attribute_values,
                user_supplied_tag: b"new".into(),
                transportation_type: TransportationTypeHandle::RELIABLE,
                producing_federate,
                optional_sent_regions: None,
            },
            Callback::RemoveObjectInstance {
                object_instance,
                user_supplied_tag: b"old".into(),
                producing_federate,
            },
        ];
        assert_eq!(b.callbacks(), expected);
        assert_heard!(a);
        for member in [&a, &b] {
            member.fails(ObjectInstanceNotKnown).get_object_instance_name(object_instance);
        }
    });
}

#[test]
fn a_bad_update_interaction_or_deletion_sends_nothing() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        let message = a.interaction("Message");
        a.publish("Vehicle", &["Fuel"]);
        a.publish_interaction_class(message);
        b.subscribe("Vehicle", &["Fuel", "Position"]);
        b.subscribe_interaction_class(message);
        let (car, nothing) = (a.register("Vehicle"), ObjectInstanceHandle(12345));
        sync([&a, &b]);

        let fuel_and = |other| {
            let attributes = a.attributes("Vehicle.Truck", &["Fuel", other]);
            ValueMap::from_iter(attributes.into_iter().zip(["1", "2"]))
        };
        a.fails(ObjectClassNotDefined).register_object_instance(ObjectClassHandle(9999));
        a.fails(AttributeNotOwned).update_attribute_values(car, fuel_and("Position"), b"");
        a.fails(AttributeNotDefined).update_attribute_values(car, fuel_and("Cargo"), b"");
        a.fails(AttributeNotDefined).update_attribute_values(car, [(u32::MAX, "")], b"");
        a.fails(ObjectInstanceNotKnown).update_attribute_values(nothing, fuel_and("Speed"), b"");
        b.fails(AttributeNotOwned).update_attribute_values(
            car,
            b.values(car, &[("Fuel", "")]),
            b"",
        );
        b.fails(DeletePrivilegeNotHeld).delete_object_instance(car, b"");
        a.fails(ObjectInstanceNotKnown).delete_object_instance(nothing, b"");
        let level = a.parameters("Message.Alert", &[("Body", ""), ("Level", "")]);
        a.fails(InteractionParameterNotDefined).send_interaction(message, level.clone(), b"");
        a.fails(InteractionClassNotDefined).send_interaction(InteractionClassHandle(0), level, b"");
        sync([&a, &b]);
        assert_heard!(b, "discover {car} as Vehicle");
    });
}

#[test]
fn an_object_deleted_locally_is_discovered_afresh() {
    on_every_layout(|federation| {
        let [a, b] = federation.join(["a", "b"]);
        a.publish("Vehicle.Truck", &["Fuel"]);
        b.subscribe("Vehicle", &["Fuel"]);
        let truck = a.register("Vehicle.Truck");
        sync([&a, &b]);
        assert_heard!(b, "discover {truck} as Vehicle");

        a.fails(FederateOwnsAttributes).local_delete_object_instance(truck);
        b.subscribe("Vehicle.Truck", &["Fuel"]);
        sync([&a, &b]);
        b.local_delete_object_instance(truck);
        b.fails(ObjectInstanceNotKnown).local_delete_object_instance(truck);
        a.update(truck, &[("Fuel", "1")]);
        sync([&a, &b]);
        assert_heard!(b, "discover {truck} as Vehicle.Truck", "reflect {truck} Fuel=1");

        b.local_delete_object_instance(truck);
        a.delete_object_instance(truck, b"");
        sync([&a, &b]);
        assert_heard!(b);
    });
}

#[test]
fn each_owner_is_asked_for_the_values_that_it_owns() {
    on_every_layout(|federation| {
        let [asker, a, b] = federation.join(["asker", "a", "b"]);
        a.publish("Vehicle", &["Fuel", "Position"]);
        b.publish("Vehicle.Truck", &["Fuel", "Cargo"]);
        asker.publish("Vehicle", &["Fuel"]);
        let (car, truck) = (a.register("Vehicle"), b.register("Vehicle.Truck"));
        asker.register("Vehicle");
        let (vehicle, both) = (a.class("Vehicle"), a.attributes("Vehicle", &["Fuel", "Position"]));

        asker.request_class_attribute_value_update(vehicle, both.clone(), b"all");
        asker.fails(ObjectInstanceNotKnown).request_instance_attribute_value_update(
            car,
            both.clone(),
            b"",
        );
        asker.subscribe("Vehicle", &["Fuel"]);
        sync([&asker, &a, &b]);
        assert_heard!(a, "provide {car} Fuel Position (all)");
        assert_heard!(b, "provide {truck} Fuel (all)");

        let cargo = b.attributes("Vehicle.Truck", &["Fuel", "Cargo"]);
        asker.fails(AttributeNotDefined).request_instance_attribute_value_update(
            truck,
            cargo.clone(),
            b"",
        );
        asker.fails(AttributeNotDefined).request_class_attribute_value_update(vehicle, cargo, b"");
        asker.request_instance_attribute_value_update(car, both, b"one");
        sync([&asker, &a, &b]);
        assert_heard!(a, "provide {car} Fuel Position (one)");
        assert_heard!(b);
        assert_heard_in_any_order!(
            asker,
            "discover {car} as Vehicle",
            "discover {truck} as Vehicle"
        );
    });
}

#[test]
fn with_auto_provide_a_discovery_asks_for_the_values_and_they_arrive() {
    on_every_layout(|federation| {
        let federation = federation.with(r#"<switches><autoProvide isEnabled="true"/></switches>"#);
        let [a, b] = federation.join(["a", "b"]);
        assert!(b.get_auto_provide_switch());
        a.publish("Vehicle", &["Fuel", "Position"]);
        let car = a.register("Vehicle");
        b.subscribe("Vehicle", &["Fuel", "Speed"]);

        a.hears(format!("provide {car} Fuel"));
        a.update(car, &[("Fuel", "1")]);
        sync([&a, &b]);
        assert_heard!(b, "discover {car} as Vehicle", "reflect {car} Fuel=1");
        assert_heard!(a);
    });
}

#[test]
fn a_directed_interaction_reaches_the_owner_and_universal_subscribers() {
    on_every_layout(|federation| {
        let members = federation.join(["sender", "owner", "spy", "bystander"]);
        let [sender, owner, spy, bystander] = &members;
        let (vehicle, order) = (sender.class("Vehicle"), sender.interaction("Order"));
        let task = || sender.parameters("Order", &[("Task", "halt")]);
        owner.publish("Vehicle.Truck", &["Fuel"]);
        let truck = owner.register("Vehicle.Truck");
        sender.publish_object_class_directed_interactions(vehicle, [order]);
        sender.fails(ObjectInstanceNotKnown).send_directed_interaction(order, truck, task(), b"");
        [sender, spy, bystander].iter().for_each(|it| it.subscribe("Vehicle", &["Fuel"]));
        owner.subscribe_object_class_directed_interactions(vehicle, [order]);
        bystander.subscribe_object_class_directed_interactions(vehicle, [order]);
        bystander.subscribe_interaction_class(order);
        spy.subscribe_object_class_directed_interactions_universally(vehicle, [order]);
        let send = || {
            sync(&members);
            members.iter().for_each(|it| drop(it.heard()));
            sender.send_directed_interaction(order, truck, task(), b"now");
            sync(&members);
        };

        send();
        assert_heard!(owner, "receive Order for {truck} Task=halt (now)");
        assert_heard!(spy, "receive Order for {truck} Task=halt (now)");
        assert_heard!(bystander);
        owner.unsubscribe_object_class_directed_interactions(vehicle);
        spy.unsubscribe_object_class_directed_interactions_with_set(vehicle, [order]);
        send();
        members.iter().for_each(|member| assert_heard!(member));

        sender.unpublish_object_class_directed_interactions_with_set(vehicle, [order]);
        sender.fails(InteractionClassNotPublished).send_directed_interaction(
            order,
            truck,
            task(),
            b"",
        );
        sender.publish_object_class_directed_interactions(vehicle, [order]);
        sender.unpublish_object_class_directed_interactions(vehicle);
        sender.fails(InteractionClassNotPublished).send_directed_interaction(
            order,
            truck,
            task(),
            b"",
        );
        sender
            .fails(InteractionClassNotDefined)
            .publish_object_class_directed_interactions(vehicle, [InteractionClassHandle(9999)]);
    });
}

#[test]
fn limits_on_objects_and_regions_are_named_when_reached() {
    let cluster = Cluster::lone("--max-objects 2 --max-regions 1");
    let [a] = cluster.federation().join(["a"]);
    a.publish("Sign", &["Label"]);
    let [sign, _] = [(); 2].map(|()| a.register("Sign"));
    let details = a.fails(RTIinternalError).register_object_instance(a.class("Sign"));
    assert!(details.contains("--max-objects"), "{details}");
    a.delete_object_instance(sign, b"");
    a.register("Sign");

    a.region(&[("Lane", 0..1)]);
    let details = a.fails(RTIinternalError).create_region([a.get_dimension_handle("Lane")]);
    assert!(details.contains("--max-regions"), "{details}");
}

/// The first update of a shape goes the general way, and the next by a plan.
#[test]
fn repeated_updates_of_every_size_follow_each_change_in_what_is_wanted() {
    on_every_layout(|federation| {
        let members = federation.join(["a", "far", "near"]);
        let ([a, watchers @ ..], both) = (&members, &["Fuel", "Position"]);
        a.publish("Vehicle", both);
        watchers.iter().for_each(|it| it.subscribe("Vehicle", both));
        let car = a.register_in("Vehicle", both, a.region(&[("X", 3..7)]));
        let [fuel, position] = a.attributes("Vehicle", both)[..] else { panic!() };
        let expect = |wanted: &[AttributeHandle], is_conveyed: bool| {
            sync(&members);
            watchers.iter().for_each(|it| drop(it.callbacks()));
            let sizes = || (0..4).chain(70..130).chain([16_400]);
            let values = |size, of: &[AttributeHandle]| {
                let value = |&it| (it, vec![size as u8; if it == fuel { size } else { 1 }]);
                ValueMap::from_iter(of.iter().map(value))
            };
            let update = |size| Call::UpdateAttributeValues {
                object_instance: car,
                attribute_values: values(size, &[fuel, position]),
                user_supplied_tag: vec![9; size % 3],
            };
            assert!(a.call_all(sizes().map(update)).iter().all(Result::is_ok));
            sync(&members);
            let sent = sizes().map(|size| (values(size, wanted), vec![9; size % 3], is_conveyed));
            let sent = Vec::from_iter(sent.filter(|_| !wanted.is_empty()));
            for watcher in watchers {
                let got = watcher.callbacks().into_iter().map(|callback| match callback {
                    Callback::ReflectAttributeValues {
                        attribute_values,
                        user_supplied_tag,
                        optional_sent_regions,
                        ..
                    } => (attribute_values, user_supplied_tag, optional_sent_regions.is_some()),
                    other => panic!("{other:?}"),
                });
                assert_eq!(Vec::from_iter(got), sent);
            }
        };
        expect(&[fuel, position], false);
        for is_on in [true, false] {
            watchers.iter().for_each(|it| it.set_convey_region_designator_sets_switch(is_on));
            expect(&[fuel, position], is_on);
        }
        for (dropped, left) in [(position, &[fuel][..]), (fuel, &[])] {
            let class = a.class("Vehicle");
            watchers.iter().for_each(|it| it.unsubscribe_object_class_attributes(class, [dropped]));
            expect(left, false);
        }
    });
}
