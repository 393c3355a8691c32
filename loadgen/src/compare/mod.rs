//! The `compare` command: Imp beside its peers, in rounds, as a table of medians.
//!
//! Every trial has a fresh server. A round runs each trial once, so that a slow spell of the
//! machine falls on all alike. A trial whose checks fail ends the comparison.

mod peer;
mod probes;
mod table;
mod trials;

use std::process::ExitCode;

use clap::ValueEnum;

use crate::Result;
use crate::settings::{Compare, Work};
use table::Target::{AtLeast, AtMost};
use table::{Figures, Row, Table, Target};
use trials::{BARE, IMP, NATS, ONE_SHARD, OPENRTI, PORTABLE, RUST_CLIENT, TWO_SHARDS, Trials};

#[rustfmt::skip]
const ROWS: &[Row] = &[
    Row("Deliveries/s, 1 subscriber", IMP, Some(NATS), AtLeast(2.0)),
    Row("Deliveries/s, 4 subscribers", IMP, Some(NATS), AtLeast(2.0)),
    Row("Deliveries/s, 1 subscriber", TWO_SHARDS, Some(NATS), AtLeast(2.0)),
    Row("Deliveries/s, 4 subscribers", TWO_SHARDS, Some(NATS), AtLeast(2.0)),
    Row("Deliveries/s, 1 subscriber", IMP, Some(OPENRTI), AtLeast(40.0)),
    Row("Deliveries/s, 4 subscribers", IMP, Some(OPENRTI), AtLeast(40.0)),
    Row("Server µs per delivery, 1 subscriber", IMP, Some(BARE), AtMost(5.0)),
    Row("Server µs per delivery, 4 subscribers", IMP, Some(BARE), AtMost(5.0)),
    Row("Server µs per delivery, 1 subscriber", TWO_SHARDS, Some(ONE_SHARD), Target::None),
    Row("Server µs per delivery, 4 subscribers", TWO_SHARDS, Some(ONE_SHARD), Target::None),
    Row("Server µs per delivery, 1 subscriber", IMP, Some(PORTABLE), Target::None),
    Row("Server µs per delivery, 4 subscribers", IMP, Some(PORTABLE), Target::None),
    Row("C++ `throughput`, deliveries/s", IMP, Some(OPENRTI), AtLeast(1.0)),
    Row("C++ `throughput`, server µs per delivery", IMP, Some(OPENRTI), AtMost(0.2)),
    Row("C++ `throughput`, server µs per delivery", TWO_SHARDS, Some(OPENRTI), AtMost(0.2)),
    Row("C++ `throughput`, federates' µs per delivery", IMP, Some(OPENRTI), Target::None),
    Row("C++ `timestep`, grants/s", IMP, Some(OPENRTI), AtLeast(1.0)),
    Row("C++ `timestep`, grants/s", TWO_SHARDS, Some(OPENRTI), AtLeast(1.0)),
    Row("C++ `timestep`, grants/s", RUST_CLIENT, Some(OPENRTI), Target::None),
    Row("C++ `timestep`, server µs per grant", IMP, Some(OPENRTI), Target::None),
    Row("C++ `timestep`, federates' µs per grant", IMP, Some(OPENRTI), Target::None),
    Row("Round trip p50, µs", IMP, Some(BARE), AtMost(1.3)),
    Row("Round trip p99, µs", IMP, Some(BARE), AtMost(2.0)),
    Row("Round trip p50, µs", TWO_SHARDS, Some(BARE), AtMost(1.3)),
    Row("Round trip p99, µs", TWO_SHARDS, Some(BARE), AtMost(2.0)),
    Row("Idle server, % of a core", IMP, None, AtMost(1.0)),
    Row("Objects registered and discovered/s", IMP, Some(OPENRTI), AtLeast(50.0)),
    Row("Node bytes per object", IMP, None, AtMost(300.0)),
    Row("Node bytes per object", TWO_SHARDS, None, AtMost(300.0)),
    Row("Updates per CPU second of a router", IMP, None, AtLeast(1_200_000.0)),
    Row("Ownership transfers/s", IMP, None, AtLeast(100_000.0)),
];

pub fn run(settings: &Compare) -> Result<ExitCode> {
    let peers = [
        ("NATS", "--nats", &settings.nats),
        ("OpenRTI", "--openrti", &settings.openrti),
        ("OpenRTI's client", "--openrti-bench", &settings.openrti_bench),
        ("Pitch's client", "--fedpro-bench", &settings.fedpro_bench),
    ];
    for (_, flag, path) in peers {
        if let Some(path) = path.as_ref().filter(|path| !path.is_file()) {
            return Err(format!("{flag}: there is no program at {}", path.display()).into());
        }
    }
    let file = settings.json.as_deref().map(crate::report::create).transpose()?;
    let mut trials = Trials { settings, figures: Figures::default() };
    let is_chosen = |work: &&Work| settings.only.is_empty() || settings.only.contains(work);
    for round in 1..=settings.rounds {
        for work in Work::value_variants().iter().filter(is_chosen) {
            say!("Round {round} of {}: {work:?}", settings.rounds);
            match work {
                Work::Firehose => [1, 4].into_iter().try_for_each(|it| trials.firehose(it)),
                Work::Vendor => trials.vendor(),
                Work::RoundTrip => trials.round_trip(),
                Work::Register => trials.register(),
                Work::Memory => trials.memory(),
                Work::Router => trials.router(),
                Work::Transfers => trials.transfers(),
            }?;
        }
    }
    say!("\nMedians of {} rounds:\n\n{}", settings.rounds, Table(ROWS, &trials.figures));
    for (peer, flag, _) in peers.into_iter().filter(|(.., path)| path.is_none()) {
        say!("{peer} was skipped: {flag} names its program");
    }
    file.map(|file| serde_json::to_writer_pretty(file, &trials.figures)).transpose()?;
    Ok(ExitCode::SUCCESS)
}
