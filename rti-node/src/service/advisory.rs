//! Advice to publishers on whether anyone listens.
//!
//! It is exact for subscribers of this shard and follows the summaries for all others. Passive
//! subscriptions do not count. A federate with the switch off costs nothing.

use std::collections::BTreeMap;

use fabric::{Kind, Port};
use fedpro::Callback;
use handles::{AttributeHandle, FederationId, InteractionClassHandle, ObjectClassHandle};
use interest::{IdSet, Region};

use crate::outside::Outside;
use crate::state::Execution;
use crate::state::model::{Interval, attribute_handles};
use crate::state::objects::ObjectKey;
use crate::state::subscriptions::{Key, Subscriptions};

/// The active subscribers of a federation, here and behind every peer.
struct Audience<'a> {
    federation: FederationId,
    subscriptions: &'a Subscriptions,
    port: &'a Port,
}

impl Audience<'_> {
    /// Calls `found` with what is wanted of `classes` in `region`, by peers and by the subscriptions
    /// of this shard that `count`.
    fn search(
        &self,
        count: impl Fn(&Key) -> bool,
        kind: Kind,
        classes: &[u32],
        region: &Region,
        mut found: impl FnMut(&IdSet, Interval),
    ) {
        self.subscriptions.search(kind, classes, region, |it| {
            if !it.key.passive && count(&it.key) {
                found(&it.members, it.key.interval);
            }
        });
        self.port.search(self.federation, kind, classes, region, |_, want| {
            if !want.passive {
                found(&want.members, want.interval);
            }
        });
    }
}

/// Turns the updates of one object on or off for its owners.
pub fn review_updates(execution: &mut Execution, outside: &mut Outside, key: ObjectKey) {
    let Execution { id, objects, federates, subscriptions, model, .. } = execution;
    let audience = Audience { federation: *id, subscriptions, port: &outside.peers.port };
    for at in 0..objects[key].watchers.len() {
        let object = &objects[key];
        let (seat, object_instance) = (object.watchers[at].seat, object.handle);
        if !federates[seat].switches.attribute_relevance_advisory {
            continue;
        }
        let (lineage, mut wanted) =
            (&model.class(Kind::Objects, object.class).lineage, IdSet::new());
        let uses_known_class = model.fom.switches().advisories_use_known_class;
        let counts = |key: &Key| {
            let knows_as_other =
                || object.watcher(key.seat).is_some_and(|it| it.class != key.class);
            key.seat != seat && !(uses_known_class && knows_as_other())
        };
        let mut by_interval = BTreeMap::<Interval, IdSet>::new();
        for (part, _) in object.local_parts().filter(|(_, local)| local.seat == seat) {
            for region in objects.regions(object, part) {
                audience.search(counts, Kind::Objects, lineage, &region, |members, interval| {
                    let all = by_interval.entry(interval).or_default();
                    *all = all.union(&members.intersection(&part.attributes));
                });
            }
        }
        let owned = object.owned_by(seat);
        let before = object.watchers[at].advised.intersection(&owned);
        let mut rates =
            object.extra.as_ref().map(|extra| extra.advised_rates.clone()).unwrap_or_default();
        let old_rates: BTreeMap<_, _> =
            rates.extract_if(.., |(attribute, _)| owned.contains(*attribute)).collect();
        for (interval, attributes) in by_interval {
            let attributes = attributes.difference(&wanted);
            wanted = wanted.union(&attributes);
            rates.extend(attributes.iter().filter(|_| interval != 0).map(|it| (it, interval)));
            let is_news =
                |it: &u32| !before.contains(*it) || old_rates.get(it).unwrap_or(&0) != &interval;
            let attributes: Vec<_> =
                attributes.iter().filter(is_news).map(AttributeHandle).collect();
            let advice = match model.rate(interval).0.to_owned() {
                _ if attributes.is_empty() => continue,
                _ if interval == 0 => {
                    Callback::TurnUpdatesOnForObjectInstance { object_instance, attributes }
                }
                update_rate_designator => Callback::TurnUpdatesOnForObjectInstanceWithRate {
                    object_instance,
                    attributes,
                    update_rate_designator,
                },
            };
            outside.sessions.callback(federates[seat].session, &advice);
        }
        if !rates.is_empty() || !old_rates.is_empty() {
            objects[key].extra().advised_rates = rates;
        }
        let off = before.difference(&wanted);
        if !off.is_empty() {
            let attributes = attribute_handles(&off);
            let advice = Callback::TurnUpdatesOffForObjectInstance { object_instance, attributes };
            outside.sessions.callback(federates[seat].session, &advice);
        }
        if objects[key].watchers[at].advised != wanted {
            objects.edit(key).watchers[at].advised = wanted;
        }
    }
}

/// Starts and stops registration, and turns interactions on and off, for every local publisher.
pub fn review_classes(execution: &mut Execution, outside: &mut Outside) {
    let Execution { id, federates, subscriptions, model, .. } = execution;
    let audience = Audience { federation: *id, subscriptions, port: &outside.peers.port };
    for (seat, federate) in federates.iter_mut() {
        let wants = |kind: Kind, class: u32| {
            let (lineage, mut wanted) = (&model.class(kind, class).lineage, IdSet::new());
            audience.search(
                |key| key.seat != seat,
                kind,
                lineage,
                &Region::everything(),
                |members, _| wanted = wanted.union(members),
            );
            wanted
        };
        let (published, mut advice) = (&mut federate.publications, Vec::new());
        if federate.switches.object_class_relevance_advisory {
            let classes = published.attributes.iter();
            let wanted =
                classes.filter(|(class, own)| wants(Kind::Objects, **class).intersects(own));
            let wanted: IdSet = wanted.map(|(&class, _)| class).collect();
            for class in published.attributes.keys().copied() {
                let object_class = ObjectClassHandle(class);
                advice.extend(
                    match (published.advised_objects.contains(class), wanted.contains(class)) {
                        (false, true) => {
                            Some(Callback::StartRegistrationForObjectClass { object_class })
                        }
                        (true, false) => {
                            Some(Callback::StopRegistrationForObjectClass { object_class })
                        }
                        _ => None,
                    },
                );
            }
            published.advised_objects = wanted;
        }
        if federate.switches.interaction_relevance_advisory {
            let classes = published.interactions.iter();
            let wanted: IdSet =
                classes.filter(|&it| !wants(Kind::Interactions, it).is_empty()).collect();
            for class in published.interactions.iter() {
                let interaction_class = InteractionClassHandle(class);
                advice.extend(
                    match (published.advised_interactions.contains(class), wanted.contains(class)) {
                        (false, true) => Some(Callback::TurnInteractionsOn { interaction_class }),
                        (true, false) => Some(Callback::TurnInteractionsOff { interaction_class }),
                        _ => None,
                    },
                );
            }
            published.advised_interactions = wanted;
        }
        advice.iter().for_each(|advice| outside.sessions.callback(federate.session, advice));
    }
}
