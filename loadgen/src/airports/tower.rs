//! A federate that pulls, pushes, releases and refuses whole aircraft, and keeps its own records.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use federate::*;
use rand::Rng;
use rand::rngs::SmallRng;

use super::fleet::Fleet;
use super::model::{Model, Stamp};
use crate::Result;
use crate::crew::{Crew, call_all};
use crate::ledger::Faults;
use crate::report::Latencies;
use crate::settings::Airports;

/// The aircraft that all towers want.
const CONTESTED: usize = 16;
const DRAWS_MAX: usize = 64;
const CALLBACKS_AT_ONCE: usize = 1024;
const IDLE: Duration = Duration::from_millis(10);

/// What a tower believes of one aircraft.
#[derive(Clone, Copy, Default)]
pub struct Strip {
    pub is_held: bool,
    pub is_removed: bool,
    handovers: u64,
    pushed_ns: Option<u64>,
    pull: Option<Pull>,
    /// It was offered while a pull was open, which may yet be refused.
    is_offered: bool,
    /// This tower has let go of it before.
    was_released: bool,
}

impl Strip {
    fn is_idle(&self) -> bool {
        self.pull.is_none() && self.pushed_ns.is_none() && !self.is_removed
    }

    fn may_push(&self) -> bool {
        self.is_held && self.is_idle()
    }

    /// What was released for a request that has ended comes back, and cannot be pulled then. So a
    /// released aircraft is left alone until its `handovers` show that another has taken it.
    fn may_pull(&self, handovers: u64) -> bool {
        let may_return = self.was_released && self.handovers == handovers;
        !self.is_held && self.is_idle() && !may_return
    }

    fn release(&mut self) {
        (self.is_held, self.was_released) = (false, true);
    }
}

#[derive(Clone, Copy)]
struct Pull {
    since_ns: u64,
    /// Its number among the aircraft's pulls, if no other was open.
    lone: Option<u32>,
}

#[derive(Default)]
pub struct Tally {
    pub transfers: u64,
    pub unavailable: u64,
    pub double_owners: u64,
    /// Requests that ended, but only after the patience had.
    pub overdue: u64,
    pub open: usize,
    pub updates: u64,
    pub faults: Faults,
    pub latencies: Latencies,
    pub wan_pulls: Latencies,
    pub wan_pushes: Latencies,
}

pub struct Tower<'a> {
    pub federate: Federate,
    pub strips: Vec<Strip>,
    pub tally: Tally,
    index: usize,
    model: Model,
    extensions: Extensions,
    fleet: &'a Fleet,
    settings: &'a Airports,
    random: SmallRng,
    /// Aircraft that it has signed out of, and is about to release.
    releases: Vec<usize>,
}

/// Declares a tower's interests, and gives the handles and names of the aircraft it registers.
pub fn populate(
    federate: &mut Federate,
    model: Model,
    count: usize,
) -> Result<Vec<(ObjectInstanceHandle, String)>> {
    federate.publish_object_class_attributes(model.aircraft, model.whole_aircraft())?;
    federate.subscribe_object_class_attributes(model.aircraft, [model.flight_plan])?;
    let register = Call::RegisterObjectInstance { object_class: model.aircraft };
    let objects: Vec<_> = call_all(federate, std::iter::repeat_n(register, count))?;
    let ask =
        objects.iter().map(|&object_instance| Call::GetObjectInstanceName { object_instance });
    let names = call_all(federate, ask)?;
    Ok(objects.into_iter().zip(names).collect())
}

impl<'a> Tower<'a> {
    pub fn new(
        mut federate: Federate,
        (index, held): (usize, std::ops::Range<usize>),
        model: Model,
        fleet: &'a Fleet,
        settings: &'a Airports,
        random: SmallRng,
    ) -> Result<Self> {
        let strip = |at| Strip { is_held: held.contains(&at), ..Strip::default() };
        let strips = (0..fleet.aircraft.len()).map(strip).collect();
        let (extensions, (tally, releases)) =
            (Extensions::publish(&mut federate)?, Default::default());
        Ok(Self {
            federate,
            strips,
            tally: Tally { latencies: Latencies::exported("transfer"), ..tally },
            index,
            model,
            extensions,
            fleet,
            settings,
            random,
            releases,
        })
    }

    /// Starts handovers until `end_ns`, and answers until those of all towers have ended.
    pub fn run(&mut self, crew: &Crew, end_ns: u64) -> Result<()> {
        while crew.now_ns() < end_ns {
            for _ in self.tally.open..self.settings.window {
                self.start(crew.now_ns())?;
            }
            self.answer(crew)?;
        }
        self.fleet.end();
        let last_ns = end_ns.saturating_add(self.settings.patience.as_nanos() as u64);
        while !self.fleet.is_quiet() && crew.now_ns() < last_ns {
            self.answer(crew)?;
        }
        Ok(self.federate.settle()?)
    }

    /// Passes a point. Nothing is open by then, so a notification can only be a fault.
    pub fn pass(&mut self, crew: &Crew, point: &str) -> Result<()> {
        let mut late = Vec::new();
        crew.pass(&mut self.federate, point, |delivery| late.push(Callback::from(delivery)))?;
        late.retain(|it| {
            use Callback::*;
            matches!(
                it,
                AttributeOwnershipAcquisitionNotification { .. } | RemoveObjectInstance { .. }
            )
        });
        late.into_iter().try_for_each(|callback| self.handle(callback, crew.now_ns()))
    }

    fn start(&mut self, now_ns: u64) -> Result<()> {
        let (is_push, count) = (self.random.random_bool(self.settings.pushed), self.strips.len());
        let is_contested = !is_push && self.random.random_bool(self.settings.contested);
        let among = if is_contested { CONTESTED.min(count) } else { count };
        let mut draws = (0..DRAWS_MAX).map(|_| self.random.random_range(0..among));
        let suits = |&at: &usize| match is_push {
            true => self.strips[at].may_push(),
            false => self.strips[at].may_pull(self.fleet.aircraft[at].handovers.load(SeqCst)),
        };
        match draws.find(suits) {
            Some(at) if is_push => self.push(at, now_ns),
            Some(at) => self.pull(at, now_ns),
            None => Ok(()),
        }
    }

    fn begin(&mut self) -> bool {
        let may_begin = self.fleet.begin();
        self.tally.open += usize::from(may_begin);
        may_begin
    }

    fn end(&mut self, since_ns: u64, now_ns: u64) {
        let took = Duration::from_nanos(now_ns - since_ns);
        self.tally.overdue += u64::from(took > self.settings.patience);
        self.tally.open -= 1;
        self.fleet.end();
    }

    fn push(&mut self, at: usize, now_ns: u64) -> Result<()> {
        if self.begin() {
            let towers = &self.fleet.towers;
            let heir =
                &towers[(self.index + self.random.random_range(1..towers.len())) % towers.len()];
            self.strips[at].pushed_ns = Some(now_ns);
            let transfer = Transfer::of(&self.fleet.aircraft[at].name).with(heir);
            self.federate.send(self.extensions.divest(transfer))?;
        }
        Ok(())
    }

    fn pull(&mut self, at: usize, since_ns: u64) -> Result<()> {
        if self.begin() {
            let aircraft = &self.fleet.aircraft[at];
            let number = aircraft.pulls.fetch_add(1, Relaxed).wrapping_add(1);
            let lone = (aircraft.pulls_open.fetch_add(1, Relaxed) == 0).then_some(number);
            self.strips[at].pull = Some(Pull { since_ns, lone });
            self.federate.send(self.extensions.acquire(Transfer::of(&aircraft.name)))?;
        }
        Ok(())
    }

    fn end_pull(&mut self, at: usize, now_ns: u64) -> Option<Pull> {
        let pull = self.strips[at].pull.take()?;
        self.fleet.aircraft[at].pulls_open.fetch_sub(1, Relaxed);
        self.end(pull.since_ns, now_ns);
        Some(pull)
    }

    fn answer(&mut self, crew: &Crew) -> Result<()> {
        let (mut wait, updates) = (IDLE, self.tally.updates);
        for _ in 0..CALLBACKS_AT_ONCE {
            let Some(callback) = self.federate.next_callback(wait)? else { break };
            self.handle(callback, crew.now_ns())?;
            wait = Duration::ZERO;
        }
        // A request that this tower has refused since is no longer there to be served.
        let releases = std::mem::take(&mut self.releases);
        let calls = Vec::from_iter(releases.iter().map(|&at| {
            Call::AttributeOwnershipDivestitureIfWanted {
                object_instance: self.fleet.aircraft[at].object,
                attributes: self.model.whole_aircraft().into(),
                user_supplied_tag: self.inner_state(at, 0),
            }
        }));
        let released: Vec<Vec<AttributeHandle>> = call_all(&mut self.federate, calls)?;
        for (at, _) in releases.into_iter().zip(released).filter(|(_, it)| it.is_empty()) {
            self.sign_in(at);
        }
        crew.sent.fetch_add(self.tally.updates - updates, Relaxed);
        crew.check()
    }

    /// `at_ns` is when the push began, or zero.
    fn inner_state(&self, at: usize, at_ns: u64) -> Vec<u8> {
        let stamp = Stamp { author: self.index, number: self.strips[at].handovers, at_ns };
        stamp.encode(self.fleet.aircraft[at].object)
    }

    fn sign_in(&mut self, at: usize) {
        let is_new = !std::mem::replace(&mut self.strips[at].is_held, true);
        let others = self.fleet.aircraft[at].holders.fetch_add(is_new.into(), SeqCst);
        self.tally.double_owners += u64::from(others > 0);
    }

    fn sign_out(&mut self, at: usize) {
        self.strips[at].release();
        self.fleet.aircraft[at].holders.fetch_sub(1, SeqCst);
    }

    fn handle(&mut self, callback: Callback, now_ns: u64) -> Result<()> {
        use Callback::*;
        let (RequestAttributeOwnershipRelease { object_instance, .. }
        | RequestAttributeOwnershipAssumption { object_instance, .. }
        | RequestDivestitureConfirmation { object_instance, .. }
        | AttributeOwnershipAcquisitionNotification { object_instance, .. }
        | AttributeOwnershipUnavailable { object_instance, .. }
        | RemoveObjectInstance { object_instance, .. }) = callback
        else {
            return Ok(());
        };
        let Some(at) = self.fleet.index(object_instance) else { return Ok(()) };
        let Strip { is_held, pushed_ns, pull, .. } = self.strips[at];
        match (callback, pushed_ns) {
            (RequestAttributeOwnershipRelease { candidate_attributes, .. }, None) if is_held => {
                if self.random.random_bool(self.settings.refused) {
                    self.federate.send(Call::AttributeOwnershipReleaseDenied {
                        object_instance,
                        attributes: candidate_attributes,
                        user_supplied_tag: Vec::new(),
                    })?;
                } else {
                    self.sign_out(at);
                    self.releases.push(at);
                }
            }
            (RequestDivestitureConfirmation { released_attributes, .. }, Some(since_ns)) => {
                self.sign_out(at);
                self.federate.send(Call::ConfirmDivestiture {
                    object_instance,
                    confirmed_attributes: released_attributes,
                    user_supplied_tag: self.inner_state(at, since_ns),
                })?;
                self.strips[at].pushed_ns = None;
                self.end(since_ns, now_ns);
            }
            (RequestAttributeOwnershipAssumption { .. }, _) if pull.is_some() => {
                self.strips[at].is_offered = true;
            }
            (RequestAttributeOwnershipAssumption { .. }, _) if !is_held => self.pull(at, now_ns)?,
            (AttributeOwnershipUnavailable { .. }, _) => {
                self.tally.unavailable += 1;
                if self.end_pull(at, now_ns).is_none() {
                    self.tally.faults.duplicated += 1;
                } else if std::mem::take(&mut self.strips[at].is_offered) {
                    self.pull(at, now_ns)?;
                }
            }
            (
                AttributeOwnershipAcquisitionNotification {
                    secured_attributes,
                    user_supplied_tag,
                    ..
                },
                _,
            ) => {
                let is_whole = secured_attributes.len() == self.model.whole_aircraft().len();
                let state = Stamp::decode(&user_supplied_tag, object_instance);
                self.take(at, state.filter(|_| is_whole), now_ns)?;
            }
            (RemoveObjectInstance { .. }, _) => self.strips[at].is_removed = true,
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, at: usize, state: Option<Stamp>, now_ns: u64) -> Result<()> {
        self.sign_in(at);
        self.strips[at].is_offered = false;
        let Some(pull) = self.end_pull(at, now_ns) else { return Ok(()) };
        let (aircraft, tally) = (&self.fleet.aircraft[at], &mut self.tally);
        let before = aircraft.handovers.fetch_add(1, SeqCst);
        self.strips[at].handovers = before + 1;
        tally.transfers += 1;
        match state.filter(|state| state.number == before) {
            Some(Stamp { author, at_ns, .. }) => {
                let (since_ns, kind) = match at_ns {
                    0 => (pull.since_ns, &mut tally.wan_pulls),
                    pushed_ns => (pushed_ns, &mut tally.wan_pushes),
                };
                let is_wan = author / self.settings.towers != self.index / self.settings.towers;
                if is_wan && pull.lone == Some(aircraft.pulls.load(Relaxed)) {
                    kind.record(since_ns, now_ns);
                }
                tally.latencies.record(since_ns, now_ns);
            }
            None => tally.faults.misdelivered += 1,
        }
        if self.settings.overlays > 0 {
            let value = self.inner_state(at, now_ns);
            self.federate.update(aircraft.object, [(self.model.clearance, value)], b"")?;
            self.tally.updates += 1;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Strip;

    #[test]
    fn a_released_aircraft_is_not_pulled_until_another_tower_has_taken_it() {
        assert!(Strip::default().may_pull(0));
        for handovers in [0, 3] {
            let mut strip = Strip { is_held: true, handovers, ..Strip::default() };
            assert!(strip.may_push() && !strip.may_pull(handovers));

            strip.release();
            assert!(!strip.may_push() && !strip.may_pull(handovers));
            assert!(strip.may_pull(handovers + 1));
        }
    }
}
