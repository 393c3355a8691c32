//! Histograms of latency, and their percentiles.

use std::fmt;
use std::sync::Arc;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::metrics::Buckets;

/// Latencies in microseconds, to three digits.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Counts", into = "Counts")]
pub struct Latencies(Histogram<u64>, Option<Arc<Buckets>>);

/// Each value that was recorded, and how often.
type Counts = Vec<(u64, u64)>;

impl From<Latencies> for Counts {
    fn from(latencies: Latencies) -> Self {
        let recorded = latencies.0.iter_recorded();
        recorded.map(|it| (it.value_iterated_to(), it.count_at_value())).collect()
    }
}

impl From<Counts> for Latencies {
    fn from(counts: Counts) -> Self {
        let mut latencies = Self::default();
        counts.into_iter().for_each(|(value, count)| latencies.0.saturating_record_n(value, count));
        latencies
    }
}

impl Default for Latencies {
    fn default() -> Self {
        const HOUR_MICROS: u64 = 3_600_000_000;
        Self(Histogram::new_with_max(HOUR_MICROS, 3).expect("the bounds are constants"), None)
    }
}

impl Latencies {
    /// Ones that also count in `imp_loadgen_latency_seconds`, as of this `kind`.
    pub fn exported(kind: &'static str) -> Self {
        Self(Self::default().0, Some(Buckets::new(kind)))
    }

    #[inline]
    pub fn record(&mut self, due_ns: u64, arrived_ns: u64) {
        self.record_many(due_ns, arrived_ns, 1);
    }

    #[inline]
    pub fn record_many(&mut self, due_ns: u64, arrived_ns: u64, count: u64) {
        let micros = arrived_ns.saturating_sub(due_ns) / 1000;
        self.0.saturating_record_n(micros, count);
        self.1.iter().for_each(|buckets| buckets.record(micros, count));
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.add(&other.0).expect("all have the same bounds");
    }

    pub fn percentiles(&self) -> Option<Percentiles> {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / 1000.0;
        let percentiles =
            Percentiles { p50: at(0.5), p99: at(0.99), p999: at(0.999), max: at(1.0) };
        (!self.0.is_empty()).then_some(percentiles)
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Percentiles {
    p50: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

impl fmt::Display for Percentiles {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { p50, p99, p999, max } = self;
        write!(out, "p50 {p50:.1}, p99 {p99:.1}, p99.9 {p999:.1}, max {max:.1} ms")
    }
}

#[cfg(test)]
mod tests {
    use super::Latencies;

    #[test]
    fn latencies_that_have_travelled_merge_as_if_recorded_in_one_place() {
        let [mut whole, mut near, mut far] = [(); 3].map(|()| Latencies::default());
        for step in 0..3000 {
            let latency_ns = step * step * 997;
            whole.record(0, latency_ns);
            if step % 7 == 0 { &mut near } else { &mut far }.record(0, latency_ns);
        }
        near.merge(&postcard::from_bytes(&postcard::to_stdvec(&far).unwrap()).unwrap());
        assert_eq!(near.0, whole.0);
    }
}
