//! Taking down one shard's part of a save.

use super::file::{Content, Known, SavedFederate, SavedObject, SavedSubscription};
use crate::outside::Outside;
use crate::service::stamping;
use crate::state::Execution;
use crate::state::bindings::Bindings;
use crate::state::federate::{Federate, Seat};
use crate::state::subscriptions::Key;

pub fn capture(execution: &Execution, outside: &Outside) -> Content {
    let objects = execution.objects.keys().map(|key| (key, &execution.objects[key]));
    let objects =
        objects.filter(|(_, it)| it.is_counted || !it.watchers.is_empty()).map(|(key, object)| {
            let saved = SavedObject {
                class: object.class,
                registrar: object.registrar,
                name: execution.objects.name(key).map(str::to_owned),
                is_doomed: object.is_doomed(),
                shared: object
                    .extra
                    .iter()
                    .flat_map(|extra| &extra.values)
                    .map(|(value, _)| value.clone())
                    .collect(),
            };
            (object.handle, saved)
        });
    let federates =
        execution.federates.iter().map(|(seat, it)| federate(execution, outside, seat, it));
    Content { federates: federates.collect(), objects: objects.collect() }
}

fn federate(
    execution: &Execution,
    outside: &Outside,
    seat: Seat,
    federate: &Federate,
) -> SavedFederate {
    let joined = execution.roster.get(&federate.handle);
    let subscriptions = execution.subscriptions.of_federate(seat).into_iter().filter_map(|key| {
        let Key { kind, class, region, passive, interval, .. } = key;
        Some(SavedSubscription {
            kind,
            class,
            region,
            passive,
            interval,
            members: execution.subscriptions.get(&key)?.members.clone(),
        })
    });
    let known = execution.objects.keys().filter_map(|key| {
        let object = &execution.objects[key];
        let (watcher, owned) = (object.watcher(seat)?, Bindings::of(execution, key, seat));
        Some(Known {
            object: object.handle,
            class: watcher.class,
            scope: watcher.scope.clone(),
            advised: watcher.advised.clone(),
            best_effort: object.best_effort.intersection(&owned.attributes()),
            ordered: stamping::ordered(execution, key).intersection(&owned.attributes()),
            owned,
            dormant: object
                .extra
                .as_ref()
                .and_then(|it| it.dormant.get(&federate.handle).cloned())
                .unwrap_or_default(),
            acts: execution.trade.desk.open_acts(object.handle, federate.handle),
        })
    });
    SavedFederate {
        handle: federate.handle,
        name: joined.map(|it| it.name.clone()).unwrap_or_default(),
        federate_type: joined.map(|it| it.federate_type.clone()).unwrap_or_default(),
        switches: federate.switches,
        publications: federate.publications.clone(),
        subscriptions: subscriptions.collect(),
        universal: federate.universal.clone(),
        regions: federate
            .regions
            .numbers()
            .map(|it| {
                (it, federate.regions.ranges(it).to_vec(), federate.regions.committed(it).cloned())
            })
            .collect(),
        names: federate.names.clone().into_iter().collect(),
        points: federate.points.clone(),
        clock: federate.clock.clone(),
        mail: outside.sessions[federate.session].mail.clone(),
        known: known.collect(),
    }
}
