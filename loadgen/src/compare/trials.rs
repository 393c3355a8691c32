//! One round of each kind of work, for Imp and for each peer that is at hand.

use std::net::SocketAddr;
use std::time::Duration;

use clap::Parser;

use super::table::Figures;
use super::{peer, probes};
use crate::cluster::{Cluster, Process};
use crate::report::Report;
use crate::settings::{Compare, Firehose, Role};
use crate::{Result, firehose};

pub const IMP: &str = "Imp";
pub const ONE_SHARD: &str = "Imp, one shard";
pub const TWO_SHARDS: &str = "Imp, two shards";
pub const PORTABLE: &str = "Imp, portable";
pub const RUST_CLIENT: &str = "Imp, Rust client instead";
pub const BARE: &str = "Bare relay";
pub const NATS: &str = "NATS";
pub const OPENRTI: &str = "OpenRTI";

const TRADED_OBJECTS: usize = 1000;

pub struct Trials<'a> {
    pub settings: &'a Compare,
    pub figures: Figures,
}

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    firehose: Firehose,
}

fn node_flags(who: &str) -> &'static str {
    match who {
        ONE_SHARD => "--shards 1",
        TWO_SHARDS => "--shards 2",
        PORTABLE => "--io portable",
        _ => "",
    }
}

fn node(who: &str) -> Result<(Process, SocketAddr)> {
    let flags = format!("--listen 127.0.0.1:0 --http 127.0.0.1:0 {}", node_flags(who));
    let mut node = Process::start("rti-node".into(), Role::Node, flags.split_whitespace())?;
    let [address] = node.addresses(["federates"])?;
    Ok((node, address))
}

fn checked(report: Report) -> Result<Report> {
    let failure = format!("{} failed: {}", report.name, report.failures.join("; "));
    if report.ok { Ok(report) } else { Err(failure.into()) }
}

impl Trials<'_> {
    fn firehose_with(&self, flags: &str) -> Result<Firehose> {
        let mut settings = Flags::try_parse_from([""].into_iter().chain(flags.split_whitespace()))?;
        settings.firehose.duration = self.settings.duration;
        Ok(settings.firehose)
    }

    fn timed(&self, workload: &str) -> String {
        format!("{workload} --seconds {}", self.settings.duration.as_secs_f64())
    }

    /// Runs a C++ workload on OpenRTI, if it is at hand, and notes each figure as its work.
    fn on_openrti<const N: usize>(
        &mut self,
        workload: &str,
        noted: [(&str, &str); N],
    ) -> Result<()> {
        let Compare { openrti: Some(server), openrti_bench: Some(bench), .. } = self.settings
        else {
            return Ok(());
        };
        let mut server = Process::start("rtinode".into(), Role::OpenRti, [server])?;
        let [address] = server.addresses(["clients"])?;
        let server = (&server, &*format!("rti://{address}"));
        let figures = peer::bench(bench, server, workload, noted.map(|it| it.1))?;
        noted.into_iter().zip(figures).for_each(|(it, one)| self.figures.add(it.0, OPENRTI, one));
        Ok(())
    }

    pub fn firehose(&mut self, subscribers: usize) -> Result<()> {
        let shape = format!("{subscribers} subscriber{}", if subscribers == 1 { "" } else { "s" });
        let (rate, cpu) =
            (format!("Deliveries/s, {shape}"), format!("Server µs per delivery, {shape}"));
        for who in [IMP, NATS, TWO_SHARDS, ONE_SHARD, BARE, PORTABLE] {
            let flags = format!("--subscribers {subscribers} {}", node_flags(who));
            let settings = self.firehose_with(&flags)?;
            let report = checked(match (who, &self.settings.nats) {
                (NATS, None) => continue,
                (NATS, Some(path)) => firehose::Peer::nats(path)?.play(&settings)?,
                (BARE, _) => firehose::Peer::bare()?.play(&settings)?,
                _ => firehose::run(&settings)?,
            })?;
            self.figures.add(&rate, who, report.reflections_per_s);
            report
                .server_cpu_s_per_million
                .into_iter()
                .for_each(|it| self.figures.add(&cpu, who, it));
        }
        let workload = self.timed(&format!("throughput --subscribers {subscribers}"));
        self.on_openrti(&workload, [(&rate, "delivered_per_s"), (&cpu, "server_cpu_s_per_million")])
    }

    pub fn vendor(&mut self) -> Result<()> {
        let throughput = [
            ("C++ `throughput`, deliveries/s", "delivered_per_s"),
            ("C++ `throughput`, server µs per delivery", "server_cpu_s_per_million"),
            ("C++ `throughput`, federates' µs per delivery", "federate_cpu_s_per_million"),
        ];
        let timestep = [
            ("C++ `timestep`, grants/s", "grants_per_s"),
            ("C++ `timestep`, server µs per grant", "server_cpu_s_per_million"),
            ("C++ `timestep`, federates' µs per grant", "federate_cpu_s_per_million"),
        ];
        let Some(bench) = &self.settings.fedpro_bench else { return Ok(()) };
        for (workload, noted) in [("throughput", throughput), ("timestep", timestep)] {
            let workload = self.timed(workload);
            for who in [IMP, TWO_SHARDS] {
                let (node, address) = node(who)?;
                let designator = format!("crcAddress={address}\nFedPro.asyncUpdates=true");
                let figures =
                    peer::bench(bench, (&node, &designator), &workload, noted.map(|it| it.1))?;
                noted
                    .into_iter()
                    .zip(figures)
                    .for_each(|(it, one)| self.figures.add(it.0, who, one));
            }
            self.on_openrti(&workload, noted)?;
        }
        let (_node, address) = node(IMP)?;
        let rate = probes::timestep(address, self.settings.duration)?;
        self.figures.add(timestep[0].0, RUST_CLIENT, rate);
        Ok(())
    }

    pub fn round_trip(&mut self) -> Result<()> {
        let span = self.settings.duration;
        for who in [IMP, BARE, TWO_SHARDS] {
            let [p50, p99] = match who {
                BARE => probes::bare_round_trip(firehose::Peer::bare()?.address, span)?,
                _ => {
                    let (_node, address) = node(who)?;
                    probes::round_trip(address, span)?
                }
            };
            self.figures.add("Round trip p50, µs", who, p50);
            self.figures.add("Round trip p99, µs", who, p99);
        }
        let (node, address) = node(IMP)?;
        let _session = federate::Federate::connect(address)?;
        let before = node.cpu();
        std::thread::sleep(span);
        let used = node.cpu().zip(before).ok_or("the node has ended")?;
        let share = (used.0 - used.1).as_secs_f64() / span.as_secs_f64();
        self.figures.add("Idle server, % of a core", IMP, 100.0 * share);
        Ok(())
    }

    pub fn register(&mut self) -> Result<()> {
        let (work, count) = ("Objects registered and discovered/s", self.settings.objects);
        let (node, address) = node(IMP)?;
        let (taken, _) = probes::register(address, count as usize, false, || ())?;
        drop(node);
        self.figures.add(work, IMP, f64::from(count) / taken.as_secs_f64());
        self.on_openrti(
            &format!("register --objects {count} --timeout 300"),
            [(work, "objects_per_s")],
        )
    }

    pub fn memory(&mut self) -> Result<()> {
        let count = 10 * self.settings.objects as usize;
        for who in [IMP, TWO_SHARDS] {
            let (node, address) = node(who)?;
            let (_, [before, after]) = probes::register(address, count, true, || node.rss_mib())?;
            let (before, after) = before.zip(after).ok_or("the node has ended")?;
            self.figures.add(
                "Node bytes per object",
                who,
                (after - before) * 1048576.0 / count as f64,
            );
        }
        Ok(())
    }

    /// Each of two routers forwards every update of a firehose.
    pub fn router(&mut self) -> Result<()> {
        let settings = self.firehose_with("--sites 2 --wan-rtt 0ms --wan-loss 0%")?;
        let (report, cpu) = Cluster::open(&settings.common, 2)?.host(|cluster| {
            let report = firehose::hla::play(&settings, cluster)?;
            Ok((checked(report)?, cluster.busiest_router_cpu()))
        })?;
        let cpu = cpu.ok_or("a router has ended")?.max(Duration::from_millis(1));
        let rate = report.updates_per_s * report.duration_s / cpu.as_secs_f64();
        self.figures.add("Updates per CPU second of a router", IMP, rate);
        Ok(())
    }

    pub fn transfers(&mut self) -> Result<()> {
        let (_node, address) = node(IMP)?;
        let rate = probes::transfers(address, TRADED_OBJECTS, self.settings.duration)?;
        self.figures.add("Ownership transfers/s", IMP, rate);
        Ok(())
    }
}
