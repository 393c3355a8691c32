//! Delivering messages in timestamp order, and granting time.

use fedpro::Callback;
use handles::FederateHandle;

use super::{bounds, delayed, object};
use crate::logical::{Bound, Time};
use crate::outside::Outside;
use crate::outside::mail::Postmark;
use crate::outside::sessions::Expiry;
use crate::state::Execution;
use crate::state::clock::{Advance, Clock, Role, Step};
use crate::state::federate::{Federate, Seat};

/// What the regulators of this shard and all others may still send.
pub struct Outlook {
    /// The least promise here and whose it is, and the next least.
    least: (Bound, Option<Seat>),
    second: Bound,
    /// The least forecast here.
    forecast: Bound,
    promised_elsewhere: Bound,
    /// A bound on what anyone will send, from the forecasts.
    floor: Bound,
}

impl Outlook {
    pub fn of(execution: &Execution, outside: &Outside) -> Self {
        let (mut least, mut second, mut forecast) =
            ((Bound::NEVER, None), Bound::NEVER, Bound::NEVER);
        for (seat, federate) in
            execution.federates.iter().filter(|(_, it)| it.clock.regulation != Role::Off)
        {
            let promise = federate.clock.promise(execution.time_type);
            second = second.min(promise.max(least.0));
            least = least.min((promise, Some(seat)));
            let head = outside.sessions[federate.session].mail.head().map(|(time, _)| time);
            forecast = forecast.min(federate.clock.forecast(execution.time_type, head));
        }
        let (promised_elsewhere, agreed) =
            (execution.horizon.promised(outside.peers.me()), execution.horizon.agreed());
        Self {
            least,
            second,
            forecast,
            promised_elsewhere,
            floor: forecast.min(promised_elsewhere).max(agreed),
        }
    }

    /// The bound on what the federate at `seat` may still be sent: its GALT.
    pub fn bound_for(&self, seat: Seat) -> Bound {
        let here = if self.least.1 == Some(seat) { self.second } else { self.least.0 };
        here.min(self.promised_elsewhere).max(self.floor)
    }
}

/// Grants all that can be granted, and tells the other shards what has changed.
#[inline]
pub fn advance(execution: &mut Execution, outside: &mut Outside) {
    if !execution.horizon.is_used() && execution.federates.iter().all(|(_, it)| it.clock.is_idle())
    {
        return;
    }
    loop {
        let outlook = Outlook::of(execution, outside);
        let is_waiting =
            |clock: &Clock| clock.advance.is_some() || clock.constraint == Role::Requested;
        let waiting = Vec::from_iter(
            execution
                .federates
                .iter()
                .filter(|(_, it)| is_waiting(&it.clock))
                .map(|(seat, _)| seat),
        );
        let mut has_moved = false;
        for seat in waiting {
            has_moved |= serve(execution, outside, seat, outlook.bound_for(seat));
        }
        if has_moved {
            continue;
        }
        if !bounds::report(execution, outside, outlook.least.0, outlook.forecast) {
            let promised = outlook.least.0.min(outlook.promised_elsewhere);
            return forget_final(execution, outside, promised);
        }
    }
}

/// How far the constrained federates of this shard have come. A new regulator must stay above it.
pub fn water(execution: &Execution, except: Option<FederateHandle>) -> Bound {
    let constrained = execution
        .federates
        .iter()
        .filter(|(_, it)| it.clock.constraint == Role::On && Some(it.handle) != except);
    constrained.map(|(_, it)| it.clock.position.max(it.clock.delivered)).max().unwrap_or_default()
}

/// Every host has said how far it has come, and holds back for the new regulator.
pub fn start_regulating(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    elsewhere: Bound,
) {
    let (water, time_type) = (elsewhere.max(water(execution, Some(federate))), execution.time_type);
    let Some(federate) = execution.federates.find(federate) else { return };
    let clock = &mut federate.clock;
    if clock.promise(time_type) >= water {
        clock.regulation = Role::On;
        outside.sessions.callback(
            federate.session,
            &Callback::TimeRegulationEnabled { time: clock.time().encoded() },
        );
    } else {
        clock.floor = water;
        clock.advance =
            Some(Advance { step: Step::StartRegulating, to: water.time(), is_available: true });
    }
}

/// A constrained federate that may lack a message is disconnected rather than advanced past it.
pub fn handle_missed(execution: &Execution, outside: &mut Outside, latest: Time) {
    for (_, Federate { clock, session, .. }) in execution.federates.iter() {
        let is_open = outside.sessions[*session].closed_because.is_none();
        if is_open && clock.constraint == Role::On && clock.position <= latest.at_least() {
            outside.sessions[*session].mail.is_frozen = true;
            outside.sessions.deadlines.insert((*session, Expiry::Missed), outside.now);
        }
    }
}

/// Shuts a federate's mail to receive-order messages, or opens it, as its clock demands.
pub fn review_mail(execution: &Execution, outside: &mut Outside, seat: Seat) {
    let (session, clock) = (execution.federates[seat].session, &execution.federates[seat].clock);
    outside.sessions.change_mail(session, |mail| {
        mail.is_constrained = clock.constraint == Role::On;
        mail.is_shut = mail.is_constrained && !clock.is_asynchronous && clock.advance.is_none();
    });
}

/// Delivers the queued messages up to `last`, in order. Returns the time of the first.
pub fn deliver(
    execution: &mut Execution,
    outside: &mut Outside,
    seat: Seat,
    last: impl Fn(Time) -> bool,
) -> Option<Time> {
    let (session, mut first) = (execution.federates[seat].session, None);
    while let Some(postmark @ (time, _)) =
        outside.sessions[session].mail.head().filter(|&(time, _): &Postmark| last(time))
    {
        for letter in outside.sessions[session].mail.take(postmark) {
            let Some(letter) = delayed::evaluate(execution, outside, seat, letter) else {
                continue;
            };
            let known = letter.about.map(|object| execution.objects.known(seat, object));
            match known {
                Some(Err(_)) => continue,
                Some(Ok((key, _))) if letter.is_removal => object::let_go(execution, key, &[seat]),
                _ => {}
            }
            first = first.or(Some(time));
            let mail = &mut outside.sessions[session].mail;
            mail.note_delivered(postmark);
            match mail.is_constrained {
                true => outside.sessions.write(session, &letter.envelope),
                false => letter
                    .in_receive_order()
                    .iter()
                    .for_each(|it| outside.sessions.message(session, it)),
            }
        }
    }
    first
}

/// Gives a waiting federate what `bound` allows. Returns whether that has changed its own bounds.
fn serve(execution: &mut Execution, outside: &mut Outside, seat: Seat, bound: Bound) -> bool {
    let federate = &mut execution.federates[seat];
    let (session, clock) = (federate.session, &mut federate.clock);
    if outside.sessions[session].mail.is_frozen {
        return false;
    }
    if clock.constraint == Role::Requested && bound >= clock.position {
        clock.constraint = Role::On;
        outside
            .sessions
            .callback(session, &Callback::TimeConstrainedEnabled { time: clock.time().encoded() });
        review_mail(execution, outside, seat);
        return true;
    }
    let Some(advance) = clock.advance else { return false };
    let bound = if clock.constraint == Role::On { bound } else { Bound::NEVER };
    let head = outside.sessions[session].mail.head().map(|(time, _)| time);
    let is_constrained = clock.constraint == Role::On;
    let is_too_early = is_constrained
        && matches!(advance.step, Step::Fixed | Step::NextMessage)
        && execution.model.fom.waits_for_regulator()
        && !execution.horizon.is_used();
    if is_too_early {
        return false;
    }
    if let Some((at, due)) =
        execution.checkpoint.ahead_of(federate.handle).filter(|_| is_constrained)
    {
        let passes = |at: Time| {
            advance.needs(advance.to) > at.at_least()
                && (advance.step != Step::NextMessage || head.is_none_or(|head| head > at))
        };
        if at.is_none_or(passes) {
            due.extend(at.is_none_or(|at| bound >= at.later()).then_some(federate.handle));
            let last = at.filter(|_| advance.step != Step::NextMessage);
            if deliver(execution, outside, seat, |it| Some(it) <= last && it.later() <= bound)
                .is_some()
            {
                execution.federates[seat].clock.delivered =
                    bound.min(last.unwrap_or_default().at_least());
            }
            return false;
        }
    }
    let mut time = advance.to;
    let mut optimistic = advance.to;
    match advance.step {
        Step::Flush => {
            optimistic =
                deliver(execution, outside, seat, |_| true).map_or(time, |first| first.min(time));
            time = optimistic.min(bound.time()).max(execution.federates[seat].clock.time());
        }
        Step::NextMessage => {
            time = head.map_or(time, |head| head.min(time));
            if bound < advance.needs(time) {
                return false;
            }
            // All that was due may have been about objects that the federate has since forgotten.
            if deliver(execution, outside, seat, |it| it <= time).is_none() && time < advance.to {
                return true;
            }
        }
        Step::Fixed | Step::StartRegulating => {
            let last = advance.to.min(bound.time());
            if deliver(execution, outside, seat, |it| it <= last && advance.needs(it) <= bound)
                .is_some()
            {
                execution.federates[seat].clock.delivered = last.at_least();
            }
            if bound < advance.needs(time) {
                return false;
            }
        }
    }
    execution.federates[seat].stopwatch.switch(outside.now, false);
    let clock = &mut execution.federates[seat].clock;
    (clock.position, clock.advance) = (advance.needs(time).max(clock.position), None);
    clock.prune(execution.time_type);
    let time = time.encoded();
    let grant = match advance.step {
        Step::StartRegulating => {
            clock.regulation = Role::On;
            Callback::TimeRegulationEnabled { time }
        }
        // HLA Evolved has no callback for a flush.
        Step::Flush if !outside.sessions[session].is_evolved => {
            Callback::FlushQueueGrant { time, optimistic_time: optimistic.encoded() }
        }
        _ => Callback::TimeAdvanceGrant { time },
    };
    outside.sessions.callback(session, &grant);
    review_mail(execution, outside, seat);
    true
}

/// No message at or before every regulator's promise can be retracted any more.
fn forget_final(execution: &Execution, outside: &mut Outside, promised: Bound) {
    for (_, federate) in execution.federates.iter() {
        let retractable = &mut outside.sessions[federate.session].mail.retractable;
        while retractable.first().is_some_and(|(time, _)| *time <= promised.time()) {
            retractable.pop_first();
        }
    }
}
