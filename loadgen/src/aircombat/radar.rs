//! The aircraft that one federate watches: its views of them, and how good those were.

use std::collections::BTreeMap;
use std::time::Duration;

use federate::k_region::{Need, Subscriber, Terms};
use federate::reckoning::Fix;
use federate::{Call, Federate, ObjectInstanceHandle, RegionHandle, Values};
use rustc_hash::FxHashMap;

use super::model::{Model, Role, in_region};
use super::sky::{self, Sky};
use crate::Result;
use crate::ledger::Faults;
use crate::settings::Method;

/// The number of each aircraft.
pub type Roster = FxHashMap<ObjectInstanceHandle, usize>;

enum Subscription {
    /// The federate subscribes to the whole class.
    Class,
    Region(RegionHandle),
    Rotation(Subscriber),
}

struct Contact {
    subscription: Subscription,
    fix: Option<Fix>,
}

pub struct Radar {
    pub role: Role,
    contacts: BTreeMap<usize, Contact>,
    /// The time of each aircraft's newest value.
    newest: FxHashMap<usize, Duration>,
    /// Of the subscriptions that have ended, and of those to a tier.
    region_changes: u64,
    pub reflections: u64,
    pub samples: u64,
    pub samples_within: u64,
    pub faults: Faults,
}

impl Radar {
    pub fn new(role: Role) -> Self {
        let (contacts, newest, region_changes, reflections, samples, samples_within, faults) =
            Default::default();
        Self {
            role,
            contacts,
            newest,
            region_changes,
            reflections,
            samples,
            samples_within,
            faults,
        }
    }

    /// Watches these aircraft for the whole run.
    pub fn watch_all(
        &mut self,
        federate: &mut Federate,
        model: &Model,
        mut aircraft: impl Iterator<Item = usize>,
    ) -> Result<()> {
        if model.method == Method::KRegion {
            return aircraft.try_for_each(|number| self.lock(federate, model, number));
        }
        let attribute = model.tiers[model.tier_for(self.role)].attribute;
        federate.subscribe_object_class_attributes(model.class, [attribute])?;
        let contact = |number| (number, Contact { subscription: Subscription::Class, fix: None });
        self.contacts.extend(aircraft.map(contact));
        Ok(())
    }

    /// Begins to watch one aircraft, and asks for its state.
    pub fn lock(&mut self, federate: &mut Federate, model: &Model, aircraft: usize) -> Result<()> {
        let subscription = if model.method == Method::KRegion {
            let need = Need::Tolerance(self.role.tolerance());
            Subscription::Rotation(Subscriber::new(federate, model.channel, aircraft as u32, need)?)
        } else {
            let region = model.track_region(federate, aircraft)?;
            let wanted = in_region(&[model.tiers[model.tier_for(self.role)]], region);
            federate.subscribe_object_class_attributes_with_regions(model.class, &*wanted, true)?;
            federate.request_attribute_value_update_with_regions(model.class, wanted, b"")?;
            self.region_changes += 1;
            Subscription::Region(region)
        };
        self.contacts.insert(aircraft, Contact { subscription, fix: None });
        Ok(())
    }

    pub fn unlock(
        &mut self,
        federate: &mut Federate,
        model: &Model,
        aircraft: usize,
    ) -> Result<()> {
        match self.contacts.remove(&aircraft).map(|contact| contact.subscription) {
            Some(Subscription::Rotation(mut subscriber)) => {
                subscriber.set_need(federate, Need::Relevance(0.0))?;
                self.region_changes += subscriber.region_changes();
                subscriber.close(federate)?;
            }
            Some(Subscription::Region(region)) => {
                federate.send(Call::UnsubscribeObjectClassAttributesWithRegions {
                    object_class: model.class,
                    attributes_and_regions: in_region(&model.tiers, region),
                })?;
                federate.send(Call::DeleteRegion { region })?;
                self.region_changes += 1;
            }
            Some(Subscription::Class) | None => {}
        }
        Ok(())
    }

    /// Takes a reflection, which must be of its own tier alone and lie on the true track.
    pub fn handle(
        &mut self,
        federate: &mut Federate,
        (model, sky): (&Model, &Sky),
        (object, aircraft): (ObjectInstanceHandle, usize),
        values: Values<'_>,
        tag: &[u8],
    ) -> Result<()> {
        self.reflections += 1;
        let value = values.get(model.tiers[model.tier_for(self.role)].attribute);
        let (tag, terms) = Terms::split(tag).map_or((tag, None), |(own, terms)| (own, Some(terms)));
        let fix = value.and_then(|value| Fix::decode(value, tag).ok());
        let Some(fix) = fix.filter(|it| values.iter().count() == 1 && sky.confirms(aircraft, it))
        else {
            self.faults.misdelivered += 1;
            return Ok(());
        };
        if let Some(before) = self.newest.insert(aircraft, fix.time) {
            self.faults.duplicated += u64::from(before == fix.time);
            self.faults.reordered += u64::from(before > fix.time);
        }
        let Some(contact) = self.contacts.get_mut(&aircraft) else { return Ok(()) };
        let before = contact.fix.replace(fix);
        if let (Subscription::Rotation(subscriber), Some(terms)) =
            (&mut contact.subscription, terms)
        {
            let error = before.map_or(0.0, |it| sky::error(&it.at(fix.time), &fix.at(fix.time)));
            subscriber.handle_value(federate, object, terms, error)?;
        }
        Ok(())
    }

    /// Compares each view with the truth. One that has had no value yet is not within tolerance.
    pub fn sample(&mut self, sky: &Sky, step: usize) {
        for (&aircraft, contact) in &self.contacts {
            let truth = sky.fix(aircraft, step);
            let error = contact.fix.map(|it| sky::error(&it.at(truth.time), &truth.at(truth.time)));
            self.samples += 1;
            self.samples_within += u64::from(error.is_some_and(|it| it <= self.role.tolerance()));
        }
    }

    pub fn region_changes(&self) -> u64 {
        let open = self.contacts.values().map(|contact| match &contact.subscription {
            Subscription::Rotation(subscriber) => subscriber.region_changes(),
            Subscription::Class | Subscription::Region(_) => 0,
        });
        self.region_changes + open.sum::<u64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_counts_as_within_only_by_its_own_roles_tolerance() {
        let sky = Sky::new(1, 50.0, Duration::from_secs(1), 1).unwrap();
        let within = |role, metres_off: Option<f64>| {
            let (mut radar, mut fix) = (Radar::new(role), sky.fix(0, 7));
            fix.spatial.position[0] += metres_off.unwrap_or_default();
            let fix = metres_off.map(|_| fix);
            radar.contacts.insert(0, Contact { subscription: Subscription::Class, fix });
            radar.sample(&sky, 7);
            assert_eq!(radar.samples, 1);
            radar.samples_within
        };
        for (metres_off, expected) in
            [(Some(0.5), [1, 1, 1]), (Some(51.0), [0, 0, 1]), (Some(201.0), [0; 3]), (None, [0; 3])]
        {
            assert_eq!(Role::ALL.map(|role| within(role, metres_off)), expected, "{metres_off:?}");
        }
    }
}
