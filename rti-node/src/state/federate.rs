//! The federates that are joined through this shard.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::time::Instant;

use directory::Condition;
use fabric::Kind;
use fom::Switches;
use handles::{FederateHandle, InteractionClassHandle};
use interest::IdSet;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use slab::Slab;

use super::clock::{Clock, Stopwatch};
use super::model::Model;
use super::regions::Regions;
use crate::fault::{Outcome, require};
use crate::outside::sessions::SessionKey;

/// A federate's place among those of its shard and federation. It is reused after a resign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Seat(u32);

impl Seat {
    /// Stands for the RTI itself as an owner. No federate has it.
    pub const RTI: Self = Self(u32::MAX);

    /// The seat as a member of an [`IdSet`].
    pub fn id(self) -> u32 {
        self.0
    }
}

pub struct Federate {
    pub handle: FederateHandle,
    pub session: SessionKey,
    pub switches: Switches,
    /// What the directory was last told of it.
    pub condition: Condition,
    pub publications: Publications,
    pub clock: Clock,
    pub stopwatch: Stopwatch,
    pub services_reported: u32,
    pub regions: Regions,
    pub names: FxHashMap<String, Reservation>,
    /// How many more wait for the directory's answer.
    pub names_asked: usize,
    /// The synchronization points announced to it and not yet synchronized, and whether it has
    /// achieved each.
    pub points: BTreeMap<String, bool>,
    /// For each object class, the directed interactions that it takes without owning the target.
    pub universal: BTreeMap<u32, IdSet>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Publications {
    /// For each object class, its attributes. No set is empty.
    pub attributes: BTreeMap<u32, IdSet>,
    /// The classes whose delete privilege it published by name.
    pub explicit_privilege: IdSet,
    /// For each class ever published, what names it in the shard's summary.
    #[serde(skip)]
    pub interest_keys: BTreeMap<u32, u64>,
    pub interactions: IdSet,
    /// For each object class, the interactions that it directs at instances.
    pub directed: BTreeMap<u32, IdSet>,
    /// For each object class whose defaults it changed, the attributes that travel best effort.
    pub best_effort: BTreeMap<u32, IdSet>,
    /// The interaction classes that it sends with the other reliability than the FOM's.
    pub changed_transportation: IdSet,
    /// The same two for timestamp order.
    pub ordered: BTreeMap<u32, IdSet>,
    pub changed_order: IdSet,
    /// The classes that it was last told to register, or to send.
    pub advised_objects: IdSet,
    pub advised_interactions: IdSet,
}

impl Federate {
    pub fn is_reported(&self) -> bool {
        self.switches.service_reporting || self.switches.exception_reporting
    }
}

impl Publications {
    /// Checks that an interaction class is published, plainly or as directed.
    pub fn check_sends(&self, model: &Model, class: InteractionClassHandle) -> Outcome {
        require!(
            self.interactions.contains(class.0)
                || self.directed.values().any(|it| it.contains(class.0)),
            InteractionClassNotPublished,
            "this federate does not publish {}",
            model.class_name(Kind::Interactions, class.0)
        );
        Ok(())
    }
}

/// An instance name that a federate holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reservation {
    Unused,
    /// An object has had it. Reserving it again succeeds, as federates expect after a delete.
    Used,
}

#[derive(Default)]
pub struct Federates {
    seats: Slab<Federate>,
    by_handle: FxHashMap<FederateHandle, Seat>,
}

impl Federates {
    pub fn add(
        &mut self,
        handle: FederateHandle,
        session: SessionKey,
        switches: Switches,
        now: Instant,
    ) -> Seat {
        let seat = Seat(self.seats.insert(Federate {
            handle,
            session,
            switches,
            condition: Condition::Healthy,
            publications: Publications::default(),
            clock: Clock::default(),
            stopwatch: Stopwatch::new(now),
            services_reported: 0,
            regions: Regions::new(handle),
            names: FxHashMap::default(),
            names_asked: 0,
            points: BTreeMap::new(),
            universal: BTreeMap::new(),
        }) as u32);
        self.by_handle.insert(handle, seat);
        seat
    }

    pub fn remove(&mut self, seat: Seat) {
        self.by_handle.remove(&self.seats.remove(seat.0 as usize).handle);
    }

    #[inline]
    pub fn seat(&self, handle: FederateHandle) -> Option<Seat> {
        self.by_handle.get(&handle).copied()
    }

    pub fn find(&mut self, handle: FederateHandle) -> Option<&mut Federate> {
        self.seat(handle).map(|seat| &mut self[seat])
    }

    pub fn iter(&self) -> impl Iterator<Item = (Seat, &Federate)> {
        self.seats.iter().map(|(seat, federate)| (Seat(seat as u32), federate))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Seat, &mut Federate)> {
        self.seats.iter_mut().map(|(seat, federate)| (Seat(seat as u32), federate))
    }
}

impl Index<Seat> for Federates {
    type Output = Federate;

    #[inline]
    fn index(&self, seat: Seat) -> &Federate {
        &self.seats[seat.0 as usize]
    }
}

impl IndexMut<Seat> for Federates {
    #[inline]
    fn index_mut(&mut self, seat: Seat) -> &mut Federate {
        &mut self.seats[seat.0 as usize]
    }
}
