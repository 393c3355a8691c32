//! The HLA services, one module to a group.
//!
//! A service checks all its arguments before it changes anything, so a call that fails has no
//! effect. `scope`, `advisory` and `describe` are not services: they keep what federates and peers
//! have been told in step with the objects and subscriptions. Nor are `backup`, `bounds`, `mending`,
//! `retained` and `trade`, which carry on what services begin.

pub mod advisory;
pub mod backup;
pub mod bounds;
pub mod declaration;
pub mod delayed;
pub mod deletion;
pub mod describe;
pub mod extensions;
pub mod federation;
pub mod grant;
pub mod interaction;
pub mod mending;
pub mod names;
pub mod object;
pub mod offers;
pub mod ownership;
pub mod pace;
pub mod provide;
pub mod region;
pub mod resignation;
pub mod retained;
pub mod scope;
pub mod shared;
pub mod stamping;
pub mod subscription;
pub mod support;
pub mod switches;
pub mod synchronization;
pub mod time;
pub mod trade;
pub mod transportation;
pub mod update;

use fabric::{Clause, Reliability, Route};
use fedpro::{Callback, ConveyedRegion, DimensionAndRange, RangeBounds};
use handles::{DimensionHandle, ShardId, TransportationTypeHandle};

use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::outside::session::Session;
use crate::outside::sessions::Expiry;
use crate::state::Execution;
use crate::state::federate::{Federate, Seat};

/// A joined federate that is making a call, and all that the call may touch.
pub struct Caller<'a> {
    pub execution: &'a mut Execution,
    pub outside: &'a mut Outside,
    pub seat: Seat,
}

impl Caller<'_> {
    pub fn federate(&mut self) -> &mut Federate {
        &mut self.execution.federates[self.seat]
    }

    pub fn callback(&mut self, callback: &Callback) {
        self.outside.sessions.callback(self.execution.federates[self.seat].session, callback);
    }

    pub fn session(&mut self) -> &mut Session {
        &mut self.outside.sessions[self.execution.federates[self.seat].session]
    }

    pub fn session_id(&mut self) -> u64 {
        self.session().protocol.id()
    }

    /// The reason for a command that cannot be taken back, whose answer ends the open call. If the
    /// directory is slow to answer, the call returns all the same.
    pub fn await_directory(&mut self) -> Reason {
        if self.session().is_acted_for {
            return Reason::Nothing;
        }
        let (key, until) =
            (self.federate().session, self.outside.now + self.outside.limits.directory_timeout);
        self.outside.sessions.deadlines.insert((key, Expiry::Unconfirmed), until);
        Reason::Bounded { session: self.session_id(), until }
    }

    pub fn reborrow(&mut self) -> Caller<'_> {
        Caller { execution: self.execution, outside: self.outside, seat: self.seat }
    }
}

/// A record from another shard, as it came.
#[derive(Clone, Copy)]
pub struct Arrived<'a> {
    pub origin: ShardId,
    pub reliability: Reliability,
    pub route: &'a [u8],
    pub body: &'a [u8],
}

#[inline]
fn reliability(is_reliable: bool) -> Reliability {
    if is_reliable { Reliability::Reliable } else { Reliability::BestEffort }
}

/// Callbacks name only the two standard types, since Java and HLA Evolved clients know no other.
#[inline]
fn standard_transportation(reliability: Reliability) -> TransportationTypeHandle {
    match reliability {
        Reliability::Reliable => TransportationTypeHandle::RELIABLE,
        Reliability::BestEffort => TransportationTypeHandle::BEST_EFFORT,
    }
}

/// The regions of a route as a callback conveys them: each once, and not the default region.
fn conveyed_regions(route: &[u8]) -> Option<Vec<ConveyedRegion>> {
    let (_, Route::Matching { clauses, .. }) = Route::parse(route)? else {
        return None;
    };
    let mut conveyed = Vec::<ConveyedRegion>::new();
    for region in Clause::read_all(clauses).flat_map(Clause::regions) {
        let ranges = region.ranges().iter().map(|range| DimensionAndRange {
            dimension_handle: DimensionHandle(range.dimension.handle()),
            range_bounds: RangeBounds { lower: range.lower, upper: range.upper },
        });
        let region: ConveyedRegion = ranges.collect();
        if !region.is_empty() && !conveyed.contains(&region) {
            conveyed.push(region);
        }
    }
    (!conveyed.is_empty()).then_some(conveyed)
}
