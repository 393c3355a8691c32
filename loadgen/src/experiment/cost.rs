//! The CPU time and WAN traffic of a measured phase.

use std::ops::Add;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::Serialize;

use crate::Result;
use crate::cluster::{Cluster, Totals};

/// What a measured phase used.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Cost {
    wan_updates: Option<u64>,
    wan_bytes: Option<u64>,
    cpu_s: Option<f64>,
    server_cpu_s: Option<f64>,
    federate_cpu_s: Option<f64>,
}

impl Cost {
    pub fn plus(self, other: Self) -> Self {
        fn add<T: Add<Output = T>>(a: Option<T>, b: Option<T>) -> Option<T> {
            Some(a? + b?)
        }
        Self {
            wan_updates: add(self.wan_updates, other.wan_updates),
            wan_bytes: add(self.wan_bytes, other.wan_bytes),
            cpu_s: add(self.cpu_s, other.cpu_s),
            server_cpu_s: add(self.server_cpu_s, other.server_cpu_s),
            federate_cpu_s: add(self.federate_cpu_s, other.federate_cpu_s),
        }
    }
}

pub struct Meter {
    before: Totals,
    federate_cpu_ns: AtomicU64,
}

impl Meter {
    pub fn start(cluster: &Cluster) -> Result<Self> {
        Ok(Self { before: cluster.totals()?, federate_cpu_ns: AtomicU64::new(0) })
    }

    /// Runs a federate's job, and counts the CPU time of this thread.
    pub fn count(&self, job: impl FnOnce() -> Result<()>) -> Result<()> {
        let (before, outcome) = (thread_cpu_ns(), job());
        let used = thread_cpu_ns().zip(before).map_or(0, |(now, then)| now.saturating_sub(then));
        self.federate_cpu_ns.fetch_add(used, Relaxed);
        outcome
    }

    pub fn finish(self, cluster: &Cluster) -> Result<Cost> {
        let Totals { cpu, wan_updates, wan_bytes, .. } = cluster.totals()?.since(self.before);
        let server_cpu_s = cpu.as_ref().map(Duration::as_secs_f64);
        let federate_cpu_s =
            thread_cpu_ns().map(|_| self.federate_cpu_ns.into_inner() as f64 / 1e9);
        let cpu_s =
            server_cpu_s.zip(federate_cpu_s).map(|(servers, federates)| servers + federates);
        Ok(Cost { wan_updates, wan_bytes, cpu_s, server_cpu_s, federate_cpu_s })
    }
}

fn thread_cpu_ns() -> Option<u64> {
    std::fs::read_to_string("/proc/thread-self/schedstat").ok()?.split(' ').next()?.parse().ok()
}
