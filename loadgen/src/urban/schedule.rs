//! When each update falls due, whatever the RTI does.

/// When updates are due, and whether entities move between them.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub start_ns: u64,
    pub end_ns: u64,
    pub hz: f64,
    pub moving: bool,
    /// The share of the entities that is replaced each second.
    pub churn: f64,
    /// The longest between two interactions of a simulator that has updates to send.
    pub beat_ns: u64,
}

/// The turns of one simulator, which updates the entities that it registered in a round.
#[derive(Clone, Copy, Debug)]
pub struct Timetable {
    pub schedule: Schedule,
    pub entities: u64,
    /// From one turn to the next.
    gap_ns: f64,
}

impl Timetable {
    pub fn new(schedule: Schedule, entities: u64) -> Self {
        Self { schedule, entities, gap_ns: 1e9 / (entities as f64 * schedule.hz) }
    }

    pub fn turns_by(&self, ns: u64) -> u64 {
        let Schedule { start_ns, end_ns, .. } = self.schedule;
        (ns.min(end_ns).saturating_sub(start_ns) as f64 / self.gap_ns).round() as u64
    }

    #[inline]
    pub fn due_ns(&self, turn: u64) -> u64 {
        self.schedule.start_ns + ((turn as f64 + 0.5) * self.gap_ns) as u64
    }
}
