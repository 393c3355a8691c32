//! The result of a run, as JSON and as text. A figure that could not be measured is null.

mod latencies;

use std::fmt;
use std::fs::File;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;

pub use latencies::{Latencies, Percentiles};

use crate::ledger::Faults;

/// Opens a file for a report before the run, so that a bad path costs no run and an old report
/// cannot pass for the new one.
pub fn create(path: &Path) -> crate::Result<File> {
    Ok(File::create(path).map_err(|error| format!("cannot write {}: {error}", path.display()))?)
}

/// What the federates' own records say of their transfers of ownership.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Transfers {
    pub transfers: u64,
    pub transfers_per_s: f64,
    pub transfers_unavailable: u64,
    pub transfer_latency_ms: Option<Percentiles>,
    /// Between two sites, with no other request open for the object.
    pub wan_pull_latency_ms: Option<Percentiles>,
    pub wan_push_latency_ms: Option<Percentiles>,
    pub double_owners: Option<u64>,
    pub stuck_requests: u64,
    pub lost_objects: Option<u64>,
    pub server_cpu_s_per_million_transfers: Option<f64>,
}

impl Transfers {
    fn faults(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let all = [
            ("double owners", self.double_owners),
            ("stuck requests", Some(self.stuck_requests)),
            ("lost objects", self.lost_objects),
        ];
        all.into_iter().filter_map(|(name, count)| Some((name, count?)))
    }
}

/// One fault of a run with chaos. All times but the first count from the fault.
#[derive(Clone, Debug, Serialize)]
pub struct Outage {
    pub fault: String,
    pub at_s: f64,
    /// When the link was healed, or the server started again.
    pub repaired_s: f64,
    /// When reliable messages flowed between all federates again, unless the run ended first.
    pub recovery_s: Option<f64>,
    /// The longest that one took meanwhile, between two surviving federates of one site.
    pub local_delay_ms: f64,
}

impl fmt::Display for Outage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { fault, at_s, repaired_s, recovery_s, local_delay_ms } = self;
        write!(out, "at {at_s:.0} s, {fault} for {repaired_s:.0} s: ")?;
        match recovery_s {
            Some(recovery_s) => write!(out, "recovered in {recovery_s:.2} s")?,
            None => write!(out, "the run ended first")?,
        }
        write!(out, "; within sites, at most {local_delay_ms:.0} ms late")
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    pub name: &'static str,
    pub ok: bool,
    /// One line for each check that did not hold.
    pub failures: Vec<String>,
    pub duration_s: f64,
    pub entities: u64,
    pub counted_objects: Option<u64>,
    pub offered_per_s: f64,
    pub updates_per_s: f64,
    pub reflections_per_s: f64,
    pub region_changes_per_s: Option<f64>,
    pub interactions_per_s: Option<f64>,
    pub latency_ms: Option<Percentiles>,
    pub interaction_latency_ms: Option<Percentiles>,
    /// In a run that is split over hosts, the most by which a latency may be off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_error_ms: Option<f64>,
    #[serde(flatten)]
    pub faults: Faults,
    #[serde(flatten)]
    pub transfers: Option<Transfers>,
    pub best_effort_lost: Option<u64>,
    pub wan_updates: Option<u64>,
    pub wan_updates_wanted: Option<u64>,
    pub wan_bytes: Option<u64>,
    pub server_cpu_s_per_million: Option<f64>,
    pub server_peak_rss_mib: Option<f64>,
    /// With churn: the servers' memory after each tenth of the run, and the federates that came by.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub server_rss_mib: Vec<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visitors: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub outages: Vec<Outage>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub variants: Vec<Report>,
}

impl crate::html::Chartable for Report {}

impl Report {
    pub fn set_server_cpu(&mut self, cpu: Option<Duration>) {
        let millions = self.reflections_per_s * self.duration_s / 1e6;
        self.server_cpu_s_per_million =
            cpu.filter(|_| millions > 0.0).map(|cpu| cpu.as_secs_f64() / millions);
    }

    fn all_faults(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.faults.named().into_iter().chain(self.transfers.iter().flat_map(Transfers::faults))
    }

    /// Applies the checks that every scenario has, and gives the verdict.
    pub fn judged(mut self) -> Self {
        let found = Vec::from_iter(self.all_faults().filter(|fault| fault.1 > 0));
        self.failures.extend(found.iter().map(|(name, count)| format!("{name}: {count}")));
        if let Some(counted) = self.counted_objects.filter(|&counted| counted != self.entities) {
            self.failures.push(format!("the nodes count {counted} of {} objects", self.entities));
        }
        if self.transfers.is_some_and(|it| it.transfers == 0) {
            self.failures.push("nothing changed owner".into());
        }
        if self.reflections_per_s == 0.0 && (self.transfers.is_none() || self.offered_per_s > 0.0) {
            self.failures.push("no update was reflected".into());
        }
        self.ok = self.failures.is_empty();
        self
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, duration_s, entities, offered_per_s, updates_per_s, .. } = self;
        writeln!(out, "{name}, {duration_s:.1} s")?;
        let rate = |rate: f64| format!("{rate:.0}/s");
        let faults =
            Vec::from_iter(self.all_faults().map(|(name, count)| format!("{count} {name}")));
        let transfers = self.transfers.map(|it| {
            let Transfers { transfers, transfers_per_s, transfers_unavailable, .. } = it;
            format!("{transfers} ({transfers_per_s:.0}/s), and {transfers_unavailable} unavailable")
        });
        let timing = |pick: fn(Transfers) -> Option<Percentiles>| {
            self.transfers.and_then(pick).map(|latency| latency.to_string())
        };
        let wan = self.wan_updates.filter(|&crossed| crossed > 0).zip(self.wan_updates_wanted);
        let wan = wan.map(|(crossed, wanted)| {
            let share = 100.0 * crossed as f64 / (updates_per_s * duration_s);
            let wanted = 100.0 * wanted as f64 / crossed as f64;
            format!("{crossed} ({share:.1}% of updates), {wanted:.1}% of them wanted")
        });
        let wan_bytes = self.wan_bytes.filter(|&bytes| bytes > 0);
        let memory = Vec::from_iter(self.server_rss_mib.iter().map(|mib| format!("{mib:.0}")));
        let rows = [
            ("entities", Some(entities.to_string())),
            ("counted by nodes", self.counted_objects.map(|count| count.to_string())),
            ("updates", Some(format!("{updates_per_s:.0}/s of {offered_per_s:.0}/s offered"))),
            ("reflections", Some(rate(self.reflections_per_s))),
            ("latency", self.latency_ms.map(|latency| latency.to_string())),
            ("clock error", self.clock_error_ms.map(|ms| format!("at most {ms:.2} ms"))),
            ("region changes", self.region_changes_per_s.map(rate)),
            ("interactions", self.interactions_per_s.map(rate)),
            ("their latency", self.interaction_latency_ms.map(|latency| latency.to_string())),
            ("transfers", transfers),
            ("transfer latency", timing(|it| it.transfer_latency_ms)),
            ("lone WAN pull", timing(|it| it.wan_pull_latency_ms)),
            ("lone WAN push", timing(|it| it.wan_push_latency_ms)),
            (
                "transfer CPU",
                self.transfers
                    .and_then(|it| it.server_cpu_s_per_million_transfers)
                    .map(|cpu| format!("{cpu:.2} s per million transfers")),
            ),
            ("best effort lost", self.best_effort_lost.map(|count| count.to_string())),
            ("WAN updates", wan),
            ("WAN traffic", wan_bytes.map(|bytes| format!("{:.1} MB", bytes as f64 / 1e6))),
            (
                "server CPU",
                self.server_cpu_s_per_million
                    .map(|cpu| format!("{cpu:.2} s per million reflections")),
            ),
            ("server memory", self.server_peak_rss_mib.map(|mib| format!("{mib:.0} MiB at peak"))),
            ("after each tenth", (!memory.is_empty()).then(|| memory.join(", ") + " MiB")),
            ("visitors", self.visitors.map(|count| count.to_string())),
            ("faults", Some(faults.join(", "))),
        ];
        let outages = self.outages.iter().map(|outage| ("outage", Some(outage.to_string())));
        for (label, value) in rows.into_iter().chain(outages) {
            value.map_or(Ok(()), |value| writeln!(out, "  {label:<18}{value}"))?;
        }
        // The first variant is this report itself.
        for other in self.variants.iter().skip(1) {
            let (ours, theirs) = (self.reflections_per_s, other.reflections_per_s);
            writeln!(
                out,
                "\n{other}\n\nImp delivers {:.2} times as much as {}",
                ours / theirs,
                other.name
            )?;
        }
        if self.ok {
            write!(out, "ok")
        } else {
            write!(out, "FAILED: {}", self.failures.join("; "))
        }
    }
}
