//! The `firehose` scenario: one publisher at full speed, through Imp and perhaps then through NATS.

pub mod bare;
pub mod hla;
mod nats;
mod peer;
mod socket;
mod stream;

pub use peer::Peer;

use crate::Result;
use crate::cluster::Cluster;
use crate::report::Report;
use crate::settings::Firehose;

const DEFAULT_SITES: usize = 1;

pub fn run(settings: &Firehose) -> Result<Report> {
    // Started first, so that a wrong path costs no run.
    let nats = settings.nats.as_deref().map(Peer::nats).transpose()?;
    let cluster = Cluster::open(&settings.common, DEFAULT_SITES)?;
    let mut report = cluster.host(|cluster| hla::play(settings, cluster))?;
    if let Some(nats) = nats {
        let theirs = nats.play(settings)?;
        let ours = Report { name: "imp", ..report.clone() };
        report.ok &= theirs.ok;
        report.failures.extend(theirs.failures.iter().map(|failure| format!("nats: {failure}")));
        report.variants = vec![ours, theirs];
    }
    Ok(report)
}
