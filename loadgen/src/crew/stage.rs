//! The clock, the stages and the progress of a run.
//!
//! A run is a series of stages, in each of which every federate has a thread. The first failure
//! stops the whole stage, so no one waits for a federate that has given up.

use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use federate::{Callback, Delivery, Federate};

use crate::{Result, metrics};

/// The longest that a federate waits before it looks whether the stage has failed.
pub const GLANCE: Duration = Duration::from_millis(100);
/// How long a synchronization point may take while nothing else happens.
pub const STALL: Duration = Duration::from_secs(60);

pub type Job<'a> = Box<dyn FnOnce() -> Result<()> + Send + 'a>;

#[derive(Debug)]
pub struct Crew {
    epoch: Instant,
    /// The most by which this clock differs from that of another part of the run.
    pub clock_error_ns: u64,
    failure: OnceLock<String>,
    pub registered: Arc<AtomicU64>,
    pub sent: Arc<AtomicU64>,
    pub reflected: Arc<AtomicU64>,
}

impl Crew {
    pub fn new() -> Self {
        Self::since(Instant::now(), 0)
    }

    pub fn since(epoch: Instant, clock_error_ns: u64) -> Self {
        let (failure, registered, sent, reflected) = Default::default();
        metrics::add_crew([&registered, &sent, &reflected]);
        Self { epoch, clock_error_ns, failure, registered, sent, reflected }
    }

    #[inline]
    pub fn now_ns(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }

    /// Fails if another federate has.
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.as_str().into()))
    }

    /// Runs the jobs side by side, and shows their progress each second.
    pub fn stage<'a>(&self, name: &str, jobs: impl IntoIterator<Item = Job<'a>>) -> Result<()> {
        metrics::set_stage(name);
        let (running, all_done) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            for job in jobs {
                let running = running.clone();
                scope.spawn(move || {
                    if let Err(error) = job() {
                        self.failure.get_or_init(|| format!("while {name}: {error}"));
                    }
                    drop(running);
                });
            }
            drop(running);
            self.show_progress(name, &all_done);
        });
        self.check()
    }

    fn counts(&self) -> [u64; 3] {
        [&self.registered, &self.sent, &self.reflected].map(|count| count.load(Relaxed))
    }

    fn show_progress(&self, name: &str, all_done: &mpsc::Receiver<()>) {
        let (mut out, start) = (std::io::stderr(), Instant::now());
        let (wipe, end) = if out.is_terminal() { ("\r\x1b[K", "") } else { ("", "\n") };
        let (mut before, mut shown) = (self.counts(), start);
        while all_done.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
            let (counts, seconds) = (self.counts(), shown.elapsed().as_secs_f64());
            let rate = |index: usize| (counts[index] - before[index]) as f64 / seconds;
            let line = format!(
                "{wipe}{name} {:>3} s: {} objects, {:.0} updates/s, {:.0} reflections/s{end}",
                start.elapsed().as_secs(),
                counts[0],
                rate(1),
                rate(2),
            );
            let _ = out.write_all(line.as_bytes());
            (before, shown) = (counts, Instant::now());
        }
        let _ = out.write_all(wipe.as_bytes());
    }

    /// Achieves a point, and gives `handle` every other callback until it is passed.
    pub fn pass(
        &self,
        federate: &mut Federate,
        point: &str,
        mut handle: impl FnMut(Delivery<'_>),
    ) -> Result<()> {
        federate.synchronization_point_achieved(point, true)?;
        let (mut counts, mut active) = (self.counts(), Instant::now());
        loop {
            self.check()?;
            match federate.next_delivery(GLANCE)? {
                Some(Delivery::Other(Callback::FederationSynchronized {
                    synchronization_point_label,
                    ..
                })) if synchronization_point_label == point => return Ok(()),
                Some(delivery) => handle(delivery),
                None if counts != self.counts() => {
                    (counts, active) = (self.counts(), Instant::now())
                }
                None if active.elapsed() > STALL => {
                    return Err(format!("the point {point} was not reached in {STALL:?}").into());
                }
                None => {}
            }
        }
    }
}
