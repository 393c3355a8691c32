//! How a shard waits between turns. Waking a thread costs more than serving a call.
//!
//! - While a federate waits for each answer and calls again at once, the shard polls, so that the
//!   next call finds it awake. It does not while federates advance time.
//! - While input trickles in without a break and no one waits for an answer, the shard lets it
//!   gather for a moment, so that one turn serves many messages.
//! - Otherwise it sleeps until something comes. A lone message is never delayed.

use std::time::{Duration, Instant};

/// The longest that a shard polls in vain.
const POLL_SPAN: Duration = Duration::from_micros(100);
/// Calls that follow each other this closely are worth polling for.
const QUICK_GAP: Duration = Duration::from_micros(300);
/// A poll that takes this long has lost its core to other work, against which sleeping does better.
const CROWDED: Duration = Duration::from_millis(1);
/// For this long after that there is no polling, and after a wait for an answer no gathering.
const RESPITE: Duration = Duration::from_millis(20);
const GATHER_SPAN: Duration = Duration::from_micros(100);
/// Input trickles when this many turns in a row have each begun within `TRICKLE_GAP` of the last.
const TRICKLE_TURNS: u32 = 8;
const TRICKLE_GAP: Duration = Duration::from_micros(60);
/// Gathering goes on while it brings this many frames a turn, and no more than a turn serves at ease.
const GATHERED_FRAMES: std::ops::Range<u64> = 4..128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Sleep,
    Poll,
    Gather(Duration),
}

/// What a shard has read so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Intake {
    pub frames: u64,
    /// Calls of federates that wait for each answer.
    pub awaited_calls: u64,
    /// Requests to advance time. Their federates go on to wait for others, which need the core.
    pub advances: u64,
}

pub struct Tempo {
    last: (Instant, Intake, Wait),
    awaited_at: Option<Instant>,
    poll_until: Instant,
    crowded_until: Instant,
    trickle_turns: u32,
}

impl Tempo {
    pub fn new(now: Instant) -> Self {
        let last = (now, Intake::default(), Wait::Sleep);
        Self { last, awaited_at: None, poll_until: now, crowded_until: now, trickle_turns: 0 }
    }

    /// How to wait after the turn that began at `now`.
    pub fn next(&mut self, now: Instant, intake: Intake) -> Wait {
        let (began, before, waited) = self.last;
        let frames = intake.frames - before.frames;
        if waited == Wait::Poll && now - began > CROWDED {
            self.crowded_until = now + RESPITE;
        }
        if intake.awaited_calls > before.awaited_calls
            && self.awaited_at.replace(now).is_some_and(|last| now - last < QUICK_GAP)
        {
            self.poll_until = now + POLL_SPAN;
        }
        if intake.advances > before.advances {
            self.crowded_until = now + RESPITE;
        }
        self.trickle_turns = match waited {
            Wait::Gather(_) if GATHERED_FRAMES.contains(&frames) => TRICKLE_TURNS,
            Wait::Sleep if now - began < TRICKLE_GAP => self.trickle_turns + u32::from(frames > 0),
            _ => 0,
        };
        let is_awaited = self.awaited_at.is_some_and(|last| now - last < RESPITE);
        let wait = match is_awaited {
            true if (self.crowded_until..self.poll_until).contains(&now) => Wait::Poll,
            false if self.trickle_turns >= TRICKLE_TURNS => Wait::Gather(GATHER_SPAN),
            _ => Wait::Sleep,
        };
        self.last = (now, intake, wait);
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GATHER: Wait = Wait::Gather(GATHER_SPAN);

    /// The waits after turns, each some microseconds after the last, with frames and awaited calls.
    fn waits(turns: impl IntoIterator<Item = (u64, u64, u64)>) -> Vec<Wait> {
        let (mut now, mut intake) = (Instant::now(), Intake::default());
        let mut tempo = Tempo::new(now);
        let turn = |(micros, frames, awaited): (u64, u64, u64)| {
            now += Duration::from_micros(micros);
            intake.frames += frames;
            intake.awaited_calls += awaited;
            tempo.next(now, intake)
        };
        turns.into_iter().map(turn).collect()
    }

    #[test]
    fn lone_messages_and_slow_callers_leave_it_asleep() {
        assert_eq!(waits([(500, 1, 0); 20]), [Wait::Sleep; 20]);
        assert_eq!(waits([(500, 1, 1); 20]), [Wait::Sleep; 20]);
    }

    #[test]
    fn it_polls_for_a_quick_caller_until_that_stops_or_the_core_is_wanted() {
        let (call, empty) = ((50, 1, 1), (70, 0, 0));
        let expected = [Wait::Sleep, Wait::Poll, Wait::Poll, Wait::Sleep];
        assert_eq!(waits([call, call, empty, empty]), expected);
        assert_eq!(waits([call, call, (3000, 1, 1), call, call])[2..], [Wait::Sleep; 3]);
    }

    #[test]
    fn it_does_not_poll_while_federates_advance_time() {
        let (start, call) = (Instant::now(), Duration::from_micros(50));
        let mut tempo = Tempo::new(start);
        for calls in 1..20 {
            let intake =
                Intake { frames: calls, awaited_calls: calls, advances: calls.div_ceil(5) };
            assert_eq!(tempo.next(start + call * calls as u32, intake), Wait::Sleep);
        }
    }

    #[test]
    fn a_trickle_gathers_until_it_thins_or_someone_waits() {
        let after = |last| waits([(20, 1, 0); 8].into_iter().chain([(160, 9, 0), last]));
        assert_eq!(after((160, 1, 0))[6..], [Wait::Sleep, GATHER, GATHER, Wait::Sleep]);
        assert_eq!(after((160, 9, 1))[9], Wait::Sleep);
    }
}
