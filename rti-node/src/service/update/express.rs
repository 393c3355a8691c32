//! The short way for the commonest update: no time, all attributes in one part, and every receiver
//! wants all of them. It does what the general way would, by a [plan](crate::state::plans).
//!
//! Both functions give none, having changed nothing, for an update that must go the general way.

use fabric::{Kind, Reliability, RouteTemplate};
use fedpro::{Reflect, Values};
use handles::{FederationId, ObjectInstanceHandle, ShardId};

use crate::outside::Outside;
use crate::outside::record::PlainUpdate;
use crate::outside::tally::Flow;
use crate::service::{Arrived, standard_transportation};
use crate::state::Execution;
use crate::state::federate::{Federates, Seat};
use crate::state::form::Form;
use crate::state::model::Model;
use crate::state::plans::{Arrival, Departure, Receivers};

/// Sends an update of the federate at `seat`.
#[inline(always)]
pub fn send(
    execution: &mut Execution,
    outside: &mut Outside,
    seat: Seat,
    (handle, values, tag): (ObjectInstanceHandle, Values, &[u8]),
) -> Option<()> {
    let Execution { id, model, objects, federates, plans, .. } = execution;
    let key = objects.find(handle)?;
    let object = Some(&objects[key]).filter(|it| it.extra.is_none())?;
    let make = |attributes: &[u32]| departure(*id, model, object, seat, attributes);
    let (plan, _) = plans.departures.find(object, seat, values, make)?;
    if has_conveyed(federates, &plan.receivers) || plan.peers.intersects(outside.peers.port.full())
    {
        return None;
    }
    let (sender, reliability) = (&federates[seat], plan.reliability);
    if plan.peers.is_empty() {
        outside.counters.updates_filtered += 1;
    } else {
        let stamp = object.stamp.wrapping_add(u32::from(reliability == Reliability::BestEffort));
        let (producer, version, payload) = (sender.handle, object.version, values.as_bytes());
        let update = PlainUpdate { producer, version, stamp, tag, payload };
        let part = &object.parts[plan.part];
        outside.peers.send_with(
            *id,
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
    }
    outside.counters.updates += 1;
    outside.sessions[sender.session].tally.count(Flow::UpdatesSent, plan.known_class, reliability);
    reflect(federates, outside, &plan.receivers, reliability, (handle, values, tag), sender.handle);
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
    let make = |attributes: &[u32]| arrival(object, origin, attributes);
    let (plan, attributes) = plans.arrivals.find(object, origin, values, make)?;
    if has_conveyed(federates, &plan.receivers) {
        return None;
    }
    if reliability == Reliability::BestEffort {
        let is_current = object.described_version(&object.parts[plan.part]) == update.version;
        (is_current && object.admit_all(attributes, update.stamp)).then_some(())?;
    }
    let content = (handle, values, update.tag);
    reflect(federates, outside, &plan.receivers, reliability, content, update.producer);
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
    (object, values, tag): (ObjectInstanceHandle, Values, &[u8]),
    producer: handles::FederateHandle,
) {
    if receivers.is_empty() {
        return;
    }
    let transportation = standard_transportation(reliability);
    let reflect = Reflect { object, values, tag, transportation, producer, regions: None };
    scratch.envelope.clear();
    reflect.encode(&mut scratch.envelope);
    counters.reflections += receivers.len() as u64;
    for &(seat, class) in receivers {
        let session = federates[seat].session;
        sessions[session].tally.count(Flow::ReflectionsReceived, class, reliability);
        match reliability {
            Reliability::Reliable => sessions.send(session, &scratch.envelope),
            Reliability::BestEffort => sessions.send_newest(session, &reflect, &scratch.envelope),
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
