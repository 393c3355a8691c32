//! The save or restore that a federation is in: who has come how far, and when it moves on.

use std::collections::BTreeMap;

use handles::{FederateHandle, ShardId};
use serde::{Deserialize, Serialize};

use crate::checkpoint::{Failure, Plan, Progress, Stage};
use crate::vocabulary::Refusal;

#[derive(Serialize, Deserialize)]
pub(crate) struct Activity {
    pub serial: u32,
    pub phase: Phase,
    pub stages: BTreeMap<FederateHandle, Stage>,
    pub marks: BTreeMap<ShardId, u64>,
    pub failure: Option<Failure>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Phase {
    /// Federates save their own state.
    Saving { label: String, time: Option<Vec<u8>> },
    /// Nodes write the RTI's.
    Writing,
    /// Federates restore their own state.
    Restoring(Box<Plan>),
    /// The restored federation's shards learn each other's interest.
    Settling,
}

/// What follows from the stages that the federates have come to.
pub(crate) enum Next {
    Wait,
    Tell(Progress),
    End(Progress),
    Restore(Box<Plan>),
}

impl Activity {
    pub fn new(serial: u32, phase: Phase) -> Self {
        Self { serial, phase, stages: BTreeMap::new(), marks: BTreeMap::new(), failure: None }
    }

    /// What a new node is told: only of a save in which its federates may still take part.
    pub fn describe(&self) -> Vec<Progress> {
        let Phase::Saving { label, time } = &self.phase else { return Vec::new() };
        let (serial, label, time) = (self.serial, label.clone(), time.clone());
        let reached = |(&federate, &stage)| Progress::Reached { federate, stage };
        let mut progress = vec![Progress::SaveRequested { serial, label, time }];
        progress.extend(self.stages.iter().map(reached));
        progress
    }

    /// Refuses a join, or another save or restore. A save that waits for its time is no obstacle.
    pub fn check_idle(&self) -> Result<(), Refusal> {
        let has_begun = self.stages.values().any(|&stage| stage >= Stage::Instructed);
        match self.phase {
            Phase::Saving { .. } if !has_begun => Ok(()),
            Phase::Saving { .. } | Phase::Writing => Err(Refusal::SaveInProgress),
            Phase::Restoring(_) | Phase::Settling => Err(Refusal::RestoreInProgress),
        }
    }

    pub fn handle_resigned(&mut self, federate: FederateHandle) {
        if self.check_idle().is_err() && !matches!(self.phase, Phase::Settling) {
            self.failure.get_or_insert(Failure::Resigned);
        }
        self.stages.remove(&federate);
    }

    pub fn next(&mut self, federates: impl Iterator<Item = FederateHandle>) -> Next {
        let slowest = federates.map(|it| self.stages.get(&it).copied().unwrap_or_default()).min();
        let has_reached = |stage| slowest.is_none_or(|slowest| slowest >= stage);
        let flushed = || Progress::Flushed { marks: self.marks.clone().into_iter().collect() };
        let (failure, is_empty) = (self.failure, slowest.is_none());
        match &self.phase {
            Phase::Settling if has_reached(Stage::Flushed) => Next::End(flushed()),
            // Once a federate has left, shards may disagree on who writes, and wait for ever.
            Phase::Writing if has_reached(Stage::Written) || failure == Some(Failure::Resigned) => {
                Next::End(Progress::Ended { failure })
            }
            Phase::Saving { .. } | Phase::Restoring(_)
                if (failure.is_some() || is_empty) && has_reached(Stage::Done) =>
            {
                Next::End(Progress::Ended { failure: failure.or(Some(Failure::Resigned)) })
            }
            Phase::Restoring(plan) if has_reached(Stage::Done) => Next::Restore(plan.clone()),
            Phase::Saving { .. } if has_reached(Stage::Flushed) => {
                let flushed = flushed();
                self.phase = Phase::Writing;
                Next::Tell(flushed)
            }
            _ => Next::Wait,
        }
    }
}
