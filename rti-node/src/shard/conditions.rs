//! Telling a healthy federate from a lagging or a detached one, and keeping the directory told.

use std::time::{Duration, Instant};

use directory::{Command, Condition};

use super::Executions;
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::outside::session::Session;
use crate::state::federate::Federate;

/// A federate with more than this queued, or more callbacks than this unanswered, is lagging.
const LAGGING_BYTES: usize = 4 << 20;
const LAGGING_CALLBACKS: u64 = 10_000;
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

pub fn of(session: &Session) -> Condition {
    if session.protocol.is_detached() {
        Condition::Detached
    } else if session.queued_bytes() > LAGGING_BYTES
        || session.protocol.unanswered_callbacks() > LAGGING_CALLBACKS
    {
        Condition::Lagging
    } else {
        Condition::Healthy
    }
}

/// A review follows a while after any turn, so an idle shard has no timer.
#[derive(Default)]
pub struct Conditions {
    pub due: Option<Instant>,
}

impl Conditions {
    pub fn review(&mut self, executions: &mut Executions, outside: &mut Outside) {
        if *self.due.get_or_insert(outside.now + REVIEW_INTERVAL) > outside.now {
            return;
        }
        self.due = None;
        for (&federation, execution) in executions {
            let is_open = |it: &Federate| outside.sessions[it.session].closed_because.is_none();
            for (_, federate) in execution.federates.iter_mut().filter(|(_, it)| is_open(it)) {
                let condition = of(&outside.sessions[federate.session]);
                if std::mem::replace(&mut federate.condition, condition) != condition {
                    let command =
                        Command::SetCondition { federation, federate: federate.handle, condition };
                    outside.errands.propose(command, Reason::Nothing);
                }
            }
        }
    }
}
