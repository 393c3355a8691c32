//! Moving prey between clients: pulling those that are hunted, and pushing others to balance load.
//!
//! A prey moves whole, and its inner state travels in the tag of the release.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use federate::{
    Callback, Error, Extensions, Federate, ObjectInstanceHandle, RegionHandle, Transfer,
};

use super::model::{Model, inner_state, read_inner_state};
use super::stock::Stock;
use crate::Result;

/// A client has enough prey while it is within this share of the average.
pub const WINDOW: f64 = 0.05;

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub pulled: u64,
    pub pulls_denied: u64,
    pub traded: u64,
    pub region_changes: u64,
    /// Acquisitions with no sound inner state, or of an animal that it had.
    pub unsound: u64,
}

/// Why a request to acquire is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Motive {
    Hunt,
    /// An offer came while the hunter's request was open, so it stands even if that is denied.
    HuntThenOffer,
    Offer,
}

pub struct Trade<'a> {
    pub tally: Tally,
    /// The prey of each client, as last heard.
    pub census: Vec<usize>,
    index: usize,
    average: f64,
    names: &'a [String],
    /// Requests and catches that have not ended, of all clients.
    open: &'a AtomicI64,
    model: Model,
    extensions: Extensions,
    /// An offer reaches only a federate that knows the object, so each client watches a region of
    /// its own through which prey are shown to it.
    gates: Vec<RegionHandle>,
    pulls: BTreeMap<ObjectInstanceHandle, Motive>,
    pushes: BTreeSet<ObjectInstanceHandle>,
}

impl<'a> Trade<'a> {
    pub fn new(
        federate: &mut Federate,
        model: Model,
        (index, names): (usize, &'a [String]),
        census: Vec<usize>,
        open: &'a AtomicI64,
    ) -> Result<Self> {
        let gates =
            (0..names.len() as u32).map(|it| federate.region(&[(model.client, it..it + 1)]));
        let gates = gates.collect::<std::result::Result<Vec<_>, _>>()?;
        let own = model.state_in(gates[index]);
        federate.subscribe_object_class_attributes_with_regions(model.animal, own, true)?;
        let extensions = Extensions::publish(federate)?;
        let average = census.iter().sum::<usize>() as f64 / census.len() as f64;
        let (tally, pulls, pushes) = Default::default();
        Ok(Self {
            tally,
            census,
            index,
            average,
            names,
            open,
            model,
            extensions,
            gates,
            pulls,
            pushes,
        })
    }

    fn load(&self, stock: &Stock) -> f64 {
        stock.prey().count().saturating_sub(self.pushes.len()) as f64
    }

    /// Asks for a hunted prey, unless this client has too many already.
    pub fn pull(
        &mut self,
        federate: &mut Federate,
        stock: &Stock,
        prey: ObjectInstanceHandle,
    ) -> Result<()> {
        if !self.pulls.contains_key(&prey)
            && self.load(stock) <= self.average + margin(self.average)
        {
            self.acquire(federate, prey, Motive::Hunt)?;
        }
        Ok(())
    }

    fn acquire(
        &mut self,
        federate: &mut Federate,
        prey: ObjectInstanceHandle,
        motive: Motive,
    ) -> Result<()> {
        let name = federate.get_object_instance_name(prey);
        match name.and_then(|it| federate.call(self.extensions.acquire(Transfer::of(&it)))) {
            Ok(_) => {
                self.open.fetch_add(1, SeqCst);
                self.pulls.insert(prey, motive);
            }
            // It has been killed, and the news is on its way.
            Err(Error::Exception { .. }) if federate.get_object_instance_name(prey).is_err() => {}
            // It was released for a request that had ended, and the news of its return is on its way.
            Err(Error::Exception { .. })
                if federate.is_attribute_owned_by_federate(prey, self.model.privilege)
                    == Ok(true) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// If it has too many prey, or another client too few, pushes unhunted ones to the poorest.
    pub fn balance(&mut self, federate: &mut Federate, stock: &Stock) -> Result<()> {
        let gift = gift(&self.census, self.index, self.load(stock), self.average);
        let Some((heir, count)) = gift else { return Ok(()) };
        let spare = stock.prey().map(|(prey, _)| prey);
        let spare = spare.filter(|prey| !self.pushes.contains(prey) && !stock.is_hunting(*prey));
        for prey in Vec::from_iter(spare.take(count)) {
            let name = federate.get_object_instance_name(prey)?;
            federate.associate_regions_for_updates(prey, self.model.state_in(self.gates[heir]))?;
            federate.send(self.extensions.divest(Transfer::of(&name).with(&self.names[heir])))?;
            self.open.fetch_add(1, SeqCst);
            self.pushes.insert(prey);
            self.census[heir] += 1;
            self.tally.region_changes += 1;
        }
        Ok(())
    }

    /// Ends the push of a prey that is no longer this client's to give.
    pub fn forget(&mut self, prey: ObjectInstanceHandle) {
        self.open.fetch_sub(self.pushes.remove(&prey).into(), SeqCst);
    }

    pub fn handle(
        &mut self,
        federate: &mut Federate,
        stock: &mut Stock,
        callback: Callback,
    ) -> Result<()> {
        use Callback::*;
        match callback {
            RequestAttributeOwnershipRelease {
                object_instance: prey,
                candidate_attributes,
                ..
            } => {
                // The request for one that is being pushed loses to the heir's, or is the heir's.
                let Some(owned) = stock.animals.get(&prey).filter(|_| !self.pushes.contains(&prey))
                else {
                    return Ok(());
                };
                if stock.is_hunting(prey) {
                    federate.attribute_ownership_release_denied(prey, candidate_attributes, b"")?;
                    return Ok(());
                }
                let tag = inner_state(prey, &owned.animal, owned.sequence);
                let whole = [self.model.state, self.model.privilege];
                if !federate.attribute_ownership_divestiture_if_wanted(prey, whole, tag)?.is_empty()
                {
                    stock.forget(prey);
                }
            }
            RequestDivestitureConfirmation {
                object_instance: prey, released_attributes, ..
            } => {
                let Some(owned) = stock.animals.get(&prey) else { return Ok(()) };
                let tag = inner_state(prey, &owned.animal, owned.sequence);
                federate.confirm_divestiture(prey, released_attributes, tag)?;
                stock.forget(prey);
                self.forget(prey);
                self.tally.traded += 1;
            }
            RequestAttributeOwnershipAssumption { object_instance: prey, .. } => {
                match self.pulls.get_mut(&prey) {
                    Some(motive) => *motive = Motive::HuntThenOffer,
                    None if stock.animals.contains_key(&prey) => {}
                    None => self.acquire(federate, prey, Motive::Offer)?,
                }
            }
            AttributeOwnershipAcquisitionNotification {
                object_instance: prey,
                user_supplied_tag,
                ..
            } => {
                match read_inner_state(prey, &user_supplied_tag) {
                    Some((animal, sequence)) if !stock.animals.contains_key(&prey) => {
                        stock.adopt(prey, animal, sequence)?
                    }
                    _ => self.tally.unsound += 1,
                }
                let motive = self.pulls.remove(&prey);
                self.tally.pulled += u64::from(motive == Some(Motive::Hunt));
                self.open.fetch_sub(motive.is_some().into(), SeqCst);
            }
            AttributeOwnershipUnavailable { object_instance: prey, .. } => {
                let motive = self.pulls.remove(&prey);
                self.tally.pulls_denied += u64::from(motive == Some(Motive::Hunt));
                if motive == Some(Motive::HuntThenOffer) {
                    self.acquire(federate, prey, Motive::Offer)?;
                }
                self.open.fetch_sub(motive.is_some().into(), SeqCst);
            }
            _ => {}
        }
        Ok(())
    }
}

/// Whole prey cannot be shared out more evenly than to within one.
fn margin(average: f64) -> f64 {
    (average * WINDOW).max(1.0)
}

/// To whom the client `own`, which has `load` prey, should push, and how many.
fn gift(census: &[usize], own: usize, load: f64, average: f64) -> Option<(usize, usize)> {
    let others = census.iter().enumerate().filter(|(at, _)| *at != own);
    let (heir, &theirs) = others.min_by_key(|(_, count)| **count)?;
    let (surplus, want) = (load - average, average - theirs as f64);
    let count = surplus.min(want) as usize;
    (surplus.max(want) > margin(average) && count > 0).then_some((heir, count))
}

#[cfg(test)]
mod tests {
    #[test]
    fn prey_go_to_the_poorest_once_either_side_has_left_the_window() {
        for (census, gift) in [
            ([105, 100, 95], None),
            ([106, 98, 96], Some((2, 4))),
            ([103, 94, 103], Some((1, 3))),
            ([99, 111, 90], None),
        ] {
            assert_eq!(super::gift(&census, 0, census[0] as f64, 100.0), gift, "{census:?}");
        }
    }
}
