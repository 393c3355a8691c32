//! loadgen's own series, which `--http` serves while it runs.
//!
//! They belong to the process, so crews and histograms enrol here as they are made.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use daemon::{Samples, Target};

use crate::Result;

/// Two to a doubling, from 64 microseconds to 67 seconds, and one for the rest.
const BUCKETS: usize = 42;
const FIRST_BOUND_LOG: u32 = 6;

static LIVE: Mutex<Live> = Mutex::new(Live {
    crews: Vec::new(),
    histograms: Vec::new(),
    stage: String::new(),
    offered_per_s: None,
    server: None,
});

struct Live {
    /// What each has registered, sent and reflected.
    crews: Vec<[Arc<AtomicU64>; 3]>,
    histograms: Vec<(&'static str, Arc<Buckets>)>,
    stage: String,
    offered_per_s: Option<f64>,
    /// The first server of a cluster that loadgen has started.
    server: Option<SocketAddr>,
}

/// Latencies that one thread records, and another may read meanwhile.
#[derive(Debug)]
pub struct Buckets {
    counts: [AtomicU64; BUCKETS],
    sum_micros: AtomicU64,
}

impl Buckets {
    /// Enrols a histogram of the latency of this `kind` of message.
    pub fn new(kind: &'static str) -> Arc<Self> {
        let counts = std::array::from_fn(|_| AtomicU64::new(0));
        let buckets = Arc::new(Self { counts, sum_micros: AtomicU64::new(0) });
        live().histograms.push((kind, buckets.clone()));
        buckets
    }

    /// With one writer, a load and a store do for an atomic addition, and cost less.
    #[inline]
    pub fn record(&self, micros: u64, count: u64) {
        let add =
            |total: &AtomicU64, more| total.store(total.load(Relaxed).wrapping_add(more), Relaxed);
        add(&self.counts[bucket(micros)], count);
        add(&self.sum_micros, micros * count);
    }
}

#[inline]
fn bucket(micros: u64) -> usize {
    let Some(octave) = micros.max(1).ilog2().checked_sub(FIRST_BOUND_LOG) else { return 0 };
    let half = micros >> (octave + FIRST_BOUND_LOG - 1) & 1;
    (1 + 2 * octave as usize + half as usize).min(BUCKETS - 1)
}

/// In seconds.
fn bound(bucket: usize) -> f64 {
    let micros = ((2 + bucket as u64 % 2) << (FIRST_BOUND_LOG as usize - 1 + bucket / 2)) as f64;
    if bucket == BUCKETS - 1 { f64::INFINITY } else { micros / 1e6 }
}

fn live() -> MutexGuard<'static, Live> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn add_crew(counts: [&Arc<AtomicU64>; 3]) {
    live().crews.push(counts.map(Arc::clone));
}

pub fn set_stage(name: &str) {
    name.clone_into(&mut live().stage);
}

/// Says how many updates this process is to send each second. Only an open-loop scenario knows.
pub fn set_offered(per_s: f64) {
    live().offered_per_s = Some(per_s);
}

pub fn set_server(http: Option<SocketAddr>) {
    live().server = http;
}

pub fn serve(address: SocketAddr) -> Result<()> {
    let listener = daemon::bind_tcp("http", address)?;
    let report = Arc::new(Exporter(listener.local_addr()?));
    Ok(daemon::serve_on_thread(listener, report)?)
}

struct Exporter(SocketAddr);

impl daemon::Report for Exporter {
    fn is_ready(&self) -> bool {
        true
    }

    fn has_status(&self) -> bool {
        false
    }

    fn targets(&self) -> Option<Vec<Target>> {
        let server = live().server;
        let mut targets = match server {
            Some(http) => serde_json::from_str(&daemon::fetch(http, "/targets").ok()?).ok()?,
            None => Vec::new(),
        };
        targets.push(Target::new(self.0, "loadgen", "", "loadgen"));
        Some(targets)
    }

    fn metrics(&self, samples: &mut Samples) {
        let live = live();
        let total =
            |at: usize| live.crews.iter().map(|it| it[at].load(Relaxed)).sum::<u64>() as f64;
        let objects = live.crews.last().map_or(0, |counts| counts[0].load(Relaxed));
        samples.gauge("imp_loadgen_objects", "Objects that it has registered", &[], objects as f64);
        samples.counter("imp_loadgen_updates_total", "Updates that it has sent", &[], total(1));
        samples.counter("imp_loadgen_reflections_total", "Updates that it has got", &[], total(2));
        if !live.stage.is_empty() {
            samples.gauge(
                "imp_loadgen_stage",
                "The stage that it is in",
                &[("stage", &live.stage)],
                1.0,
            );
        }
        if let Some(offered) = live.offered_per_s {
            samples.gauge("imp_loadgen_offered_per_second", "Updates that fall due", &[], offered);
        }
        for kind in ["update", "interaction", "transfer"] {
            let all = || live.histograms.iter().filter(|it| it.0 == kind).map(|it| &it.1);
            let count = |at: usize| all().map(|it| it.counts[at].load(Relaxed)).sum();
            let buckets = Vec::from_iter((0..BUCKETS).map(|at| (bound(at), count(at))));
            let sum =
                all().map(|it| it.sum_micros.load(Relaxed) as f64 / 1e6).fold(0.0, |a, b| a + b);
            let help = "From when a message was due until it arrived";
            samples.histogram(
                "imp_loadgen_latency_seconds",
                help,
                &[("kind", kind)],
                &buckets,
                sum,
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_latency_falls_between_the_bounds_of_its_bucket() {
        for micros in (0..3000).chain((10..64).flat_map(|log| [(1 << log) - 1, 1 << log])) {
            let (at, seconds) = (bucket(micros), micros as f64 / 1e6);
            assert!(seconds < bound(at) && (at == 0 || seconds >= bound(at - 1)), "{micros}");
        }
    }
}
