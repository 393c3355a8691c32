//! Subscribing and unsubscribing, with and without regions.
//!
//! Every form ends in [`set`], which keeps the exact subscription, the shard's summary and the
//! scope of the objects nearby in step.

use fabric::{Interest, Kind, Topic, Want};
use fedpro::AttributeSetRegionSetPair;
use handles::{AttributeHandle, InteractionClassHandle, ObjectClassHandle, RegionHandle};
use interest::{Fringe, IdSet, Region};

use super::{Caller, declaration, region, scope};
use crate::fault::Outcome;
use crate::outside::Outside;
use crate::state::Execution;
use crate::state::federate::Seat;
use crate::state::model::Interval;
use crate::state::regions::RegionNumber;
use crate::state::subscriptions::{Key, WHOLE_CLASS};

/// What a call does to the members that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Subscribe { passive: bool, interval: Interval },
    Drop,
}

impl Intent {
    pub const ACTIVE: Self = Self::Subscribe { passive: false, interval: 0 };
    pub const PASSIVE: Self = Self::Subscribe { passive: true, interval: 0 };

    pub fn of(active: bool) -> Self {
        Self::Subscribe { passive: !active, interval: 0 }
    }

    pub fn at_rate(caller: &Caller, active: bool, rate: &str) -> Outcome<Self> {
        Ok(Self::Subscribe { passive: !active, interval: caller.execution.model.interval(rate)? })
    }
}

/// Classes, attributes and areas whose objects must be reviewed. A call reviews them once, at its end.
#[derive(Default)]
pub struct Touched(Vec<(u32, IdSet, Vec<Fringe>)>);

impl Touched {
    pub fn review(self, execution: &mut Execution, outside: &mut Outside) {
        let search = |(class, attributes, areas): &(u32, IdSet, Vec<Fringe>)| {
            execution.objects.search(&execution.model, *class, attributes, areas)
        };
        let mut keys: Vec<_> = self.0.iter().flat_map(search).collect();
        keys.sort_unstable();
        keys.dedup();
        keys.into_iter().for_each(|key| scope::review(execution, outside, key));
    }
}

/// Subscribes to or unsubscribes from attributes in the default region. None means all.
pub fn attributes(
    caller: Caller,
    class: ObjectClassHandle,
    attributes: Option<&[AttributeHandle]>,
    intent: Intent,
) -> Outcome {
    let model = &caller.execution.model;
    let members = match attributes {
        Some(attributes) => model.attributes(class, attributes)?,
        None => model.object_class(class)?.members.clone(),
    };
    apply(caller, Kind::Objects, class.0, [(members, None)], intent);
    Ok(())
}

/// The same in regions.
pub fn attributes_with_regions(
    mut caller: Caller,
    class: ObjectClassHandle,
    pairs: &[AttributeSetRegionSetPair],
    intent: Intent,
) -> Outcome {
    let pairs = region::check_pairs(&mut caller, class, pairs, intent != Intent::Drop)?;
    let each = pairs
        .iter()
        .flat_map(|(members, regions)| regions.iter().map(|&it| (members.clone(), Some(it))));
    apply(caller, Kind::Objects, class.0, each, intent);
    Ok(())
}

/// Subscribes to or unsubscribes from an interaction class. None means the default region.
pub fn interactions(
    caller: Caller,
    class: InteractionClassHandle,
    regions: Option<&[RegionHandle]>,
    intent: Intent,
) -> Outcome {
    let Execution { model, federates, .. } = caller.execution;
    let own = model.interaction_class(class)?;
    let mut numbers = Vec::from_iter(regions.is_none().then_some(None));
    for &handle in regions.unwrap_or_default() {
        let (number, region) = federates[caller.seat].regions.find_committed(handle)?;
        if intent != Intent::Drop {
            model.check_context(own, &IdSet::new(), region)?;
        }
        numbers.push(Some(number));
    }
    let each = numbers.into_iter().map(|number| (IdSet::from_iter([WHOLE_CLASS]), number));
    apply(caller, Kind::Interactions, class.0, each, intent);
    Ok(())
}

/// Subscribes to interactions directed at the instances that the federate owns a part of, or with
/// `is_universal` at all that it knows.
pub fn subscribe_directed(
    mut caller: Caller,
    class: ObjectClassHandle,
    interactions: &[InteractionClassHandle],
    is_universal: bool,
) -> Outcome {
    let members = declaration::check_directed(&caller.execution.model, class, Some(interactions))?;
    let universal = caller.federate().universal.entry(class.0).or_default();
    *universal =
        if is_universal { universal.union(&members) } else { universal.difference(&members) };
    apply(caller, Kind::Directed, class.0, [(members, None)], Intent::ACTIVE);
    Ok(())
}

/// None means all.
pub fn unsubscribe_directed(
    mut caller: Caller,
    class: ObjectClassHandle,
    interactions: Option<&[InteractionClassHandle]>,
) -> Outcome {
    let members = declaration::check_directed(&caller.execution.model, class, interactions)?;
    caller.federate().universal.entry(class.0).and_modify(|it| *it = it.difference(&members));
    apply(caller, Kind::Directed, class.0, [(members, None)], Intent::Drop);
    Ok(())
}

/// Moves the subscriptions that use a region which has just been committed.
#[inline]
pub fn follow(caller: Caller, region: RegionNumber, touched: &mut Touched) {
    let Caller { execution, outside, seat } = caller;
    for key in execution.subscriptions.of_region(seat, region).to_vec() {
        set(execution, outside, key, IdSet::clone, touched);
    }
}

/// Ends every subscription of a federate that is resigning.
pub fn drop_all(execution: &mut Execution, outside: &mut Outside, seat: Seat) {
    let mut touched = Touched::default();
    for key in execution.subscriptions.of_federate(seat) {
        set(execution, outside, key, |_| IdSet::new(), &mut touched);
    }
    touched.review(execution, outside);
}

fn apply(
    Caller { execution, outside, seat }: Caller,
    kind: Kind,
    class: u32,
    each: impl IntoIterator<Item = (IdSet, Option<RegionNumber>)>,
    intent: Intent,
) {
    let mut touched = Touched::default();
    let subscribed = |it: &Execution| it.subscriptions.of_class(seat, kind, class).next().is_some();
    let was_subscribed = subscribed(execution);
    for (members, region) in each {
        let own = match intent {
            Intent::Subscribe { passive, interval } => {
                Some(Key { seat, kind, class, region, passive, interval })
            }
            Intent::Drop => None,
        };
        for key in execution
            .subscriptions
            .in_region(seat, kind, class, region)
            .filter(|it| Some(*it) != own)
            .collect::<Vec<_>>()
        {
            set(execution, outside, key, |it| it.difference(&members), &mut touched);
        }
        own.into_iter()
            .for_each(|key| set(execution, outside, key, |it| it.union(&members), &mut touched));
    }
    if kind == Kind::Objects && was_subscribed && !subscribed(execution) {
        // Instances that this class hid can now be discovered as one of its ancestors.
        let attributes = execution.model.class(kind, class).members.clone();
        touched.0.push((class, attributes, vec![Region::everything().into()]));
    }
    touched.review(execution, outside);
}

/// Changes the members of one subscription, and puts it where its region is now.
pub fn set(
    execution: &mut Execution,
    outside: &mut Outside,
    key: Key,
    change: impl FnOnce(&IdSet) -> IdSet,
    touched: &mut Touched,
) {
    let Execution { id, subscriptions, federates, model, .. } = execution;
    let (before, was_in, interest_key) = match subscriptions.remove(&key) {
        Some((it, area)) => (it.members, area, it.interest_key),
        None => (IdSet::new(), None, outside.peers.new_key()),
    };
    let members = change(&before);
    let area = match key.region {
        _ if members.is_empty() => None,
        None => Some(Region::everything()),
        Some(number) => {
            let region = federates[key.seat].regions.committed(number);
            let area = region.and_then(|region| model.class(key.kind, key.class).realize(region));
            // Under relaxed DDM, regions that only touch count as overlapping.
            let margin = u32::from(model.fom.switches().allow_relaxed_ddm);
            area.map(|area| area.widened(|_| margin))
        }
    };
    let Key { kind, class, passive, interval, .. } = key;
    let topic =
        Topic::Class { kind, class, want: Want { members: members.clone(), passive, interval } };
    let interest = area.clone().map(|region| Interest { federation: *id, topic, region });
    outside.peers.port.set_interest(interest_key, interest);
    let areas = match (was_in, &area) {
        (Some(old), Some(new)) if before == members => {
            Fringe::new(&old, Some(new)).into_iter().chain(Fringe::new(new, Some(&old))).collect()
        }
        (old, new) => old.into_iter().chain(new.clone()).map(Fringe::from).collect(),
    };
    execution.is_advice_stale |= before != members;
    touched.0.extend((kind == Kind::Objects).then(|| (class, before.union(&members), areas)));
    if !members.is_empty() {
        subscriptions.insert(key, members, area, interest_key);
    }
}
