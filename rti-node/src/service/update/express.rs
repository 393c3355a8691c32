//! The short way for the commonest update: no time, all attributes in one part, and every receiver
//! wants all of them. It does what the general way would, by a [plan](crate::state::plans).
//!
//! Both functions give none, having changed nothing, for an update that must go the general way.

use fabric::{Kind, Reliability, RouteTemplate};
use fedpro::{Reflect, Values};
use handles::{FederateHandle, FederationId, ObjectInstanceHandle, ShardId};

use crate::outside::record::PlainUpdate;
use crate::outside::tally::Flow;
use crate::outside::{Outside, Scratch};
use crate::service::{Arrived, standard_transportation};
use crate::state::Execution;
use crate::state::federate::{Federates, Seat};
use crate::state::form::Form;
use crate::state::model::Model;
use crate::state::objects::{ObjectKey, Objects};
use crate::state::plans::{Arrival, Departure, Receivers};

/// An update where it lies in its frame, and the key of its object if that exists.
#[derive(Clone, Copy)]
pub struct Update<'a> {
    pub handle: ObjectInstanceHandle,
    pub key: Option<ObjectKey>,
    pub values: Values<'a>,
    pub tag: &'a [u8],
}

/// Sends the first updates of the federate at `seat`, as far as they share a plan. Gives how many.
#[inline(always)]
pub fn send(
    execution: &mut Execution,
    outside: &mut Outside,
    seat: Seat,
    updates: &[Update],
) -> Option<usize> {
    let Execution { id, model, objects, federates, plans, .. } = execution;
    let plain = |update: &Update| Some(&objects[update.key?]).filter(|it| it.extra.is_none());
    let (first, others) = updates.split_first()?;
    let object = plain(first)?;
    prefetch::beyond(object);
    let make = |attributes: &[u32]| departure(*id, model, object, seat, attributes);
    let (plan, page) = plans.departures.find(object, seat, first.values, make)?;
    if has_conveyed(federates, &plan.receivers) {
        return None;
    }
    let is_alike =
        |it: &&Update| plain(it).is_some_and(|object| page.is_for(object, seat, it.values));
    let mut run = &updates[..1 + others.iter().take_while(is_alike).count()];
    let (sender, reliability) = (&federates[seat], plan.reliability);
    if plan.peers.is_empty() {
        outside.counters.updates_filtered += run.len() as u64;
    } else {
        let post = |it: &&Update| post(*id, objects, outside, plan, sender.handle, it).is_some();
        run = Some(&run[..run.iter().take_while(post).count()]).filter(|it| !it.is_empty())?;
    }
    outside.counters.updates += run.len() as u64;
    let tally = &mut outside.sessions[sender.session].tally;
    tally.add(Flow::UpdatesSent, plan.known_class, reliability, run.len() as u32);
    reflect(federates, outside, &plan.receivers, reliability, run, sender.handle);
    Some(run.len())
}

/// Sends an update to other shards, unless one of them is full.
#[inline(always)]
fn post(
    federation: FederationId,
    objects: &mut Objects,
    outside: &mut Outside,
    plan: &Departure,
    producer: FederateHandle,
    &Update { handle, key, values, tag }: &Update,
) -> Option<()> {
    let key = key.filter(|_| !plan.peers.intersects(outside.peers.port.full()))?;
    let (object, reliability) = (&objects[key], plan.reliability);
    let stamp = object.stamp.wrapping_add(u32::from(reliability == Reliability::BestEffort));
    let (version, payload, part) = (object.version, values.as_bytes(), &object.parts[plan.part]);
    let update = PlainUpdate { producer, version, stamp, tag, payload };
    outside.peers.send_with(
        federation,
        reliability,
        &plan.peers,
        #[inline(always)]
        |out| {
            match object.is_everywhere(part) {
                true => plan.route.put_everywhere(out, handle.0),
                false => plan.route.put(out, handle.0, objects.regions(object, part)),
            }
            update.write(out);
        },
    );
    objects[key].stamp = stamp;
    Some(())
}

/// Reflects an update from another shard.
#[inline(always)]
pub fn receive(
    execution: &mut Execution,
    outside: &mut Outside,
    &Arrived { origin, reliability, .. }: &Arrived,
    handle: ObjectInstanceHandle,
    update: &PlainUpdate,
) -> Option<()> {
    let Execution { objects, federates, plans, .. } = execution;
    let (key, values) = (objects.find(handle)?, Values::parse(update.payload).ok()?);
    let object = Some(&mut objects[key]).filter(|it| it.extra.is_none())?;
    prefetch::beyond(object);
    let make = |attributes: &[u32]| arrival(object, origin, attributes);
    let (plan, page) = plans.arrivals.find(object, origin, values, make)?;
    if has_conveyed(federates, &plan.receivers) {
        return None;
    }
    if reliability == Reliability::BestEffort {
        let is_current = object.described_version(&object.parts[plan.part]) == update.version;
        (is_current && object.admit_all(&page.attributes, update.stamp)).then_some(())?;
    }
    let run = [Update { handle, key: Some(key), values, tag: update.tag }];
    reflect(federates, outside, &plan.receivers, reliability, &run, update.producer);
    Some(())
}

#[inline(always)]
fn has_conveyed(federates: &Federates, receivers: &Receivers) -> bool {
    receivers.iter().any(|&(seat, _)| federates[seat].switches.convey_region_designator_sets)
}

#[inline(always)]
fn reflect(
    federates: &Federates,
    Outside { sessions, scratch, counters, .. }: &mut Outside,
    receivers: &[(Seat, u32)],
    reliability: Reliability,
    run: &[Update],
    producer: FederateHandle,
) {
    if receivers.is_empty() {
        return;
    }
    let transportation = standard_transportation(reliability);
    let reflects = run.iter().map(|&Update { handle: object, values, tag, .. }| Reflect {
        object,
        values,
        tag,
        transportation,
        producer,
        regions: None,
    });
    let Scratch { envelope: bytes, spans, .. } = scratch;
    bytes.clear();
    spans.clear();
    for reflect in reflects.clone() {
        let start = bytes.len();
        reflect.encode(bytes);
        spans.push(start..bytes.len());
    }
    let envelopes = spans.iter().map(|span| &bytes[span.clone()]);
    counters.reflections += (receivers.len() * run.len()) as u64;
    for &(seat, class) in receivers {
        let session = federates[seat].session;
        sessions[session].tally.add(
            Flow::ReflectionsReceived,
            class,
            reliability,
            run.len() as u32,
        );
        if sessions.send_all(reliability, session, envelopes.clone()).is_none() {
            for (reflect, envelope) in reflects.clone().zip(envelopes.clone()) {
                match reliability {
                    Reliability::Reliable => sessions.send(session, envelope),
                    Reliability::BestEffort => sessions.send_newest(session, &reflect, envelope),
                }
            }
        }
    }
}

fn departure(
    federation: FederationId,
    model: &Model,
    form: &Form,
    seat: Seat,
    attributes: &[u32],
) -> Option<Departure> {
    let sender = form.watcher(seat).filter(|it| it.has_updated)?;
    let part = part_with(form, attributes)?;
    let local = form.parts[part].local().filter(|it| it.seat == seat)?;
    let count = |set: &interest::IdSet| attributes.iter().filter(|&&it| set.contains(it)).count();
    let reliability = match count(&form.best_effort) {
        0 => Reliability::Reliable,
        lossy if lossy == attributes.len() => Reliability::BestEffort,
        _ => return None,
    };
    let is_exact = local.reach.is_empty() || count(&local.wanted_by_all) == attributes.len();
    let receivers = receivers(form, attributes).filter(|all| all.iter().all(|it| it.0 != seat))?;
    let lineage = &model.class(Kind::Objects, form.class).lineage;
    (is_exact && count(&model.shared) == 0).then(|| Departure {
        part,
        reliability,
        known_class: sender.class,
        peers: local.reach.clone(),
        route: RouteTemplate::of_update(federation, lineage, attributes),
        receivers,
    })
}

fn arrival(form: &Form, origin: ShardId, attributes: &[u32]) -> Option<Arrival> {
    let part = part_with(form, attributes).filter(|&at| form.parts[at].is_from(origin))?;
    Some(Arrival { part, receivers: receivers(form, attributes)? })
}

fn part_with(form: &Form, attributes: &[u32]) -> Option<usize> {
    form.parts.iter().position(|part| attributes.iter().all(|&it| part.attributes.contains(it)))
}

/// None if a watcher wants only some of the attributes, or its first reflection is yet to be noted.
fn receivers(form: &Form, attributes: &[u32]) -> Option<Receivers> {
    let mut receivers = Receivers::new();
    for watcher in &form.watchers {
        match attributes.iter().filter(|&&it| watcher.scope.contains(it)).count() {
            0 => {}
            wanted if wanted == attributes.len() && watcher.has_reflected => {
                receivers.push((watcher.seat, watcher.class))
            }
            _ => return None,
        }
    }
    (!form.is_forgotten).then_some(receivers)
}
