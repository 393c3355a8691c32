//! Logical time: no message in a federate's past, and no grant past a message.

use std::collections::BTreeSet;

use super::record::{Discord, Member, Record, Rule, Stage, Who};

/// Every timed federate asks for this at the end, and must get it.
pub const END_OF_TIME: i64 = 1_000_000;

/// A timestamp, its sender, and the sender's number for the message.
type Event = (i64, Who, u64);

#[derive(Default)]
pub struct Clock {
    /// It has asked to regulate.
    pub is_timed: bool,
    pub is_regulating: bool,
    pub is_constrained: bool,
    pub time: i64,
    pub asked: Option<i64>,
    /// No message may be earlier than this.
    floor: i64,
    owed: BTreeSet<Event>,
    had: BTreeSet<Event>,
}

impl Clock {
    pub fn owe(&mut self, event: Event) {
        self.owed.extend(self.is_constrained.then_some(event));
    }

    pub fn handle_constrained(&mut self, time: i64) {
        (self.is_constrained, self.time, self.floor) = (true, time, time);
    }

    pub fn handle_event(&mut self, record: &mut Record, who: Who, event: Event, is_ordered: bool) {
        let (Self { floor, asked, .. }, (time, sender, _)) = (&*self, event);
        let detail = format_args!(
            "got an event at {time} from federate {sender}, with its floor at {floor} and having \
             asked for {asked:?}"
        );
        if self.is_constrained {
            record.count("timestamped messages received");
            record.require(
                who,
                Rule::Time,
                is_ordered && time >= *floor && Some(time) <= *asked,
                detail,
            );
        }
        record.require(who, Rule::Delivery, !self.had.contains(&event), detail);
        self.had.insert(event);
        self.owed.remove(&event);
        self.floor = time;
    }

    pub fn handle_grant(&mut self, record: &mut Record, who: Who, time: i64) {
        record.count("time grants");
        let (before, asked) = (self.time, self.asked.take());
        let detail = format_args!("was granted {time} at {before}, having asked for {asked:?}");
        record.require(who, Rule::Time, time >= before && Some(time) <= asked, detail);
        (self.time, self.floor) = (time, time + 1);
        for (due, sender, number) in self.owed.extract_if(.., |event| event.0 <= time) {
            let detail =
                format_args!("was granted {time} without federate {sender}'s event at {due}");
            let Member { stage, unconfirmed, .. } = record.members[sender];
            let is_unsent = stage == Stage::Lost && unconfirmed == Some(number);
            record.require(who, Rule::Time, is_unsent || record.has_lost_node(sender), detail);
        }
    }

    pub fn discord(&self, who: Who) -> Option<Discord> {
        let Self { time, asked, is_regulating, is_constrained, .. } = self;
        (self.is_timed && *time < END_OF_TIME).then(|| {
            let state = format!("regulating: {is_regulating}, constrained: {is_constrained}");
            let detail =
                format!("federate {who} is at {time} and has asked for {asked:?} ({state})");
            Discord::new(Rule::Progress, detail)
        })
    }
}
