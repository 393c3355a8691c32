//! The firehose's load and checks, the same for every server that it is run against.
//!
//! The publisher stays within a window of the slowest subscriber, so that no server is judged by
//! how it sheds load. Rates include the wait for the last delivery.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::Result;
use crate::crew::{Crew, GLANCE, Job};
use crate::ledger::{Faults, Sequence, checksum};
use crate::report::{Latencies, Report};
use crate::settings::Firehose;

pub const PAYLOAD_BYTES: usize = 64;
/// Messages between looks at the clock and at the other threads.
pub const BATCH: u64 = 256;
const WINDOW_PAUSE: Duration = Duration::from_micros(100);
/// After this much silence, what has not come is lost.
const SILENCE_NS: u64 = 10_000_000_000;

pub trait Publisher: Send {
    /// Queues message `number`.
    fn publish(&mut self, number: u64, payload: &[u8]) -> Result<()>;
    fn flush(&mut self) -> Result<()>;
}

pub trait Subscriber: Send {
    /// Waits up to `timeout` for messages, and gives a batch of them to `books`.
    fn receive(&mut self, timeout: Duration, books: &mut Books<'_>) -> Result<()>;
}

#[inline]
fn payload(number: u64, sent_ns: u64) -> [[u8; 8]; PAYLOAD_BYTES / 8] {
    let mut words = [checksum([number, sent_ns]); PAYLOAD_BYTES / 8];
    (words[0], words[1]) = (number, sent_ns);
    words.map(u64::to_be_bytes)
}

/// What one subscriber has received.
pub struct Books<'a> {
    pub faults: Faults,
    crew: &'a Crew,
    sequence: Sequence,
    latencies: Latencies,
    /// The time of the batch being received, once it has begun.
    batch_ns: Option<u64>,
    last_ns: u64,
    /// When this batch's latest messages were sent, and how many of them `latencies` still lacks.
    alike: (u64, u64),
}

impl Books<'_> {
    /// Records a message. `belongs` says whether one with that number could rightly come this way.
    #[inline]
    pub fn record(&mut self, bytes: &[u8], belongs: impl FnOnce(u64) -> bool) {
        let Ok(words) = <&[[u8; 8]; PAYLOAD_BYTES / 8]>::try_from(bytes.as_chunks().0) else {
            return self.faults.misdelivered += 1;
        };
        let (number, sent_ns) = (u64::from_be_bytes(words[0]), u64::from_be_bytes(words[1]));
        let check = checksum([number, sent_ns]).to_be_bytes();
        let is_whole = bytes.len() == PAYLOAD_BYTES && words[2..].iter().all(|it| *it == check);
        if !is_whole || !belongs(number) {
            self.faults.misdelivered += 1;
        } else if self.faults.note(self.sequence.record(number)) {
            self.last_ns = *self.batch_ns.get_or_insert_with(|| self.crew.now_ns());
            if self.alike.0 != sent_ns {
                self.record_latencies();
            }
            self.alike = (sent_ns, self.alike.1 + 1);
        }
    }

    fn record_latencies(&mut self) {
        if let (sent_ns, count @ 1..) = std::mem::take(&mut self.alike) {
            self.latencies.record_many(sent_ns, self.last_ns, count);
        }
    }
}

/// Runs the load, and reports all but what the server used.
pub fn measure(
    name: &'static str,
    settings: &Firehose,
    crew: &Crew,
    publisher: &mut impl Publisher,
    subscribers: &mut [impl Subscriber],
) -> Result<Report> {
    let start_ns = crew.now_ns();
    let reached: Vec<_> = subscribers.iter().map(|_| AtomicU64::new(0)).collect();
    let books = |_| {
        let ((faults, sequence), latencies) = (Default::default(), Latencies::exported("update"));
        Books {
            faults,
            crew,
            sequence,
            latencies,
            batch_ns: None,
            last_ns: start_ns,
            alike: (0, 0),
        }
    };
    let (mut books, total): (Vec<_>, _) = (reached.iter().map(books).collect(), OnceLock::new());
    let publishing: Job = Box::new(|| {
        let sent = publish(publisher, crew, start_ns, settings, &reached)?;
        total.get_or_init(|| sent);
        Ok(())
    });
    let receiving = subscribers.iter_mut().zip(&mut books).zip(&reached);
    let receiving = receiving.map(|((subscriber, books), reached)| -> Job {
        Box::new(|| receive(subscriber, books, reached, &total))
    });
    crew.stage(name, receiving.chain([publishing]))?;

    let sent = total.into_inner().unwrap_or_default();
    let end_ns = books.iter().map(|books| books.last_ns).max().unwrap_or(start_ns);
    let duration_s = Duration::from_nanos(end_ns - start_ns).max(settings.duration).as_secs_f64();
    let (updates_per_s, mut latencies) = (sent as f64 / duration_s, Latencies::default());
    let mut report = Report {
        name,
        duration_s,
        entities: settings.entities as u64,
        offered_per_s: settings.hz.map_or(updates_per_s, |hz| hz * settings.entities as f64),
        updates_per_s,
        ..Report::default()
    };
    for books in books {
        report.faults += books.faults;
        report.faults.reliable_lost += sent.saturating_sub(books.sequence.distinct());
        report.reflections_per_s += books.sequence.distinct() as f64 / duration_s;
        latencies.merge(&books.latencies);
    }
    report.latency_ms = latencies.percentiles();
    Ok(report)
}

fn publish(
    publisher: &mut impl Publisher,
    crew: &Crew,
    start_ns: u64,
    settings: &Firehose,
    reached: &[AtomicU64],
) -> Result<u64> {
    let (end_ns, mut sent) = (start_ns + settings.duration.as_nanos() as u64, 0);
    let gap_ns = settings.hz.map(|hz| 1e9 / (hz * settings.entities as f64));
    while crew.now_ns() < end_ns || sent == 0 {
        let slowest = reached.iter().map(|reached| reached.load(Relaxed)).min().unwrap_or(0);
        let now_ns = crew.now_ns();
        let due =
            gap_ns.map_or(u64::MAX, |gap_ns| 1 + ((now_ns - start_ns) as f64 / gap_ns) as u64);
        let batch = sent..(sent + BATCH).min(slowest + settings.window as u64).min(due);
        if batch.is_empty() {
            publisher.flush()?;
            std::thread::sleep(WINDOW_PAUSE);
        }
        for number in batch.clone() {
            let due_ns = gap_ns.map_or(now_ns, |gap_ns| start_ns + (number as f64 * gap_ns) as u64);
            publisher.publish(number, payload(number, due_ns).as_flattened())?;
        }
        crew.sent.fetch_add(batch.end - sent, Relaxed);
        sent = batch.end;
        crew.check()?;
    }
    publisher.flush().map(|()| sent)
}

fn receive(
    subscriber: &mut impl Subscriber,
    books: &mut Books<'_>,
    reached: &AtomicU64,
    total: &OnceLock<u64>,
) -> Result<()> {
    let crew = books.crew;
    loop {
        let before = books.sequence.distinct();
        books.batch_ns = None;
        subscriber.receive(GLANCE, books)?;
        books.record_latencies();
        reached.store(books.sequence.next(), Relaxed);
        crew.reflected.fetch_add(books.sequence.distinct() - before, Relaxed);
        crew.check()?;
        // The last message has come, and any that it overtook have had time to follow.
        let idle = books.batch_ns.is_none();
        let done =
            |&total| books.sequence.next() >= total || crew.now_ns() - books.last_ns > SILENCE_NS;
        if idle && total.get().is_some_and(done) {
            return Ok(());
        }
    }
}
