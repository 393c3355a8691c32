//! The command line.

mod experiments;

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, ValueEnum};
use reactor::Backend;

pub use experiments::{Aircombat, Method, Savannah, Strategy, Sweep, name_of};

pub const SITES_MAX: usize = 16;

/// Loads an Imp cluster, checks what it delivers, and reports.
#[derive(Debug, Parser)]
#[command(name = "loadgen", version)]
pub enum Command {
    /// A city of moving entities, watched from every site
    Urban(Urban),
    /// One publisher sends reliable 64-byte updates as fast as they are delivered
    Firehose(Firehose),
    /// Towers hand aircraft over, while operators edit shared overlays and one is killed
    Airports(Airports),
    /// Compares a static threshold, the K-region protocol and tiers, in a fight of aircraft
    Aircombat(Aircombat),
    /// Compares ways to manage regions and ownership, as predators hunt herds
    Savannah(Savannah),
    /// Measures latency against data volume, overlap ratio and modification rate
    Sweep(Sweep),
    /// Measure Imp beside its peers, and print a table of medians and targets
    Compare(Compare),
    /// Print the script with which a shell completes this command
    Completions { shell: clap_complete::Shell },
    /// Runs one server until standard input closes
    #[command(hide = true)]
    Serve {
        /// The data folder of a killed server, to take over
        #[arg(long)]
        inherit: Option<PathBuf>,
        role: Role,
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Role {
    Node,
    Router,
    Nats,
    OpenRti,
    Bare,
}

#[derive(Debug, Args)]
pub struct Urban {
    /// Civilians and vehicles, over all sites
    #[arg(long, value_name = "N", default_value_t = 250_000, value_parser = count(1 << 28))]
    pub entities: usize,
    /// Updates per entity per second
    #[arg(long, value_name = "RATE", default_value_t = 1.0, value_parser = frequency)]
    pub hz: f64,
    /// Length of the measured phase
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = span)]
    pub duration: Duration,
    /// Keep entities and sensors still, so that no region changes
    #[arg(long)]
    pub fixed_regions: bool,
    /// Fail if less than this share of the scheduled updates is sent
    #[arg(long, value_name = "SHARE", default_value = "98%", value_parser = daemon::share)]
    pub sent_min: f64,
    /// Hand this share of the entities to the next site during the run
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = daemon::share)]
    pub handover: f64,
    /// Cut links, and kill and restart routers and a node, on a seeded schedule
    #[arg(long, conflicts_with_all = ["connect", "handover", "churn"])]
    pub chaos: bool,
    /// Replace this share of the entities each second, while federates join, leave and crash
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = daemon::share, conflicts_with = "handover")]
    pub churn: f64,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten)]
    pub split: Split,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Several hosts")]
pub struct Split {
    /// Play only this part of the scenario, as in 2/3. Give all parts the same scenario
    #[arg(long, value_name = "I/N", value_parser = part, requires_all = ["meet", "connect"])]
    pub part: Option<Part>,
    /// Where part 1 listens for the others, by TCP
    #[arg(long, value_name = "ADDR", value_parser = daemon::address, requires = "part")]
    pub meet: Option<SocketAddr>,
}

#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// Counts from zero.
    pub index: usize,
    pub count: usize,
}

#[derive(Debug, Args)]
pub struct Firehose {
    /// Federates that each get every update
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count(256))]
    pub subscribers: usize,
    /// Objects, updated in turn
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = count(1 << 28))]
    pub entities: usize,
    /// Updates per entity per second [default: as many as are delivered]
    #[arg(long, value_name = "RATE", value_parser = frequency)]
    pub hz: Option<f64>,
    /// Length of the measured phase
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = span)]
    pub duration: Duration,
    /// Updates by which the publisher may be ahead of the slowest subscriber
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = count(1 << 30))]
    pub window: usize,
    /// Afterwards run the same load through this nats-server program
    #[arg(long, value_name = "PATH")]
    pub nats: Option<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Debug, Args)]
pub struct Airports {
    /// Aircraft, over all towers
    #[arg(long, value_name = "N", default_value_t = 6000, value_parser = count(1 << 24))]
    pub entities: usize,
    /// Length of the measured phase
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = span)]
    pub duration: Duration,
    /// Towers at each site
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = count(64))]
    pub towers: usize,
    /// Requests that each tower keeps open
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = count(1 << 16))]
    pub window: usize,
    /// Share of handovers that the owner starts, by a directed push
    #[arg(long, value_name = "SHARE", default_value = "30%", value_parser = daemon::share)]
    pub pushed: f64,
    /// Share of pulls that the owner refuses
    #[arg(long, value_name = "SHARE", default_value = "10%", value_parser = daemon::share)]
    pub refused: f64,
    /// Share of pulls that are for the few aircraft that all towers want
    #[arg(long, value_name = "SHARE", default_value = "10%", value_parser = daemon::share)]
    pub contested: f64,
    /// Shared overlays; with none there are no operators
    #[arg(long, value_name = "N", default_value_t = 60)]
    pub overlays: u16,
    /// Edits per operator per second
    #[arg(long, value_name = "RATE", default_value_t = 20.0, value_parser = frequency)]
    pub hz: f64,
    /// A request that stays open for this long is stuck
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = span)]
    pub patience: Duration,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Debug, Args)]
pub struct Compare {
    /// Times that each trial is run
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    pub rounds: u8,
    /// Length of each timed trial
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = span)]
    pub duration: Duration,
    /// Objects to register; ten times as many for the figure of memory
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..))]
    pub objects: u32,
    /// Run only these
    #[arg(long, value_name = "WORK,...", value_delimiter = ',')]
    pub only: Vec<Work>,
    /// A nats-server program
    #[arg(long, value_name = "PATH")]
    pub nats: Option<PathBuf>,
    /// OpenRTI's rtinode program
    #[arg(long, value_name = "PATH", requires = "openrti_bench")]
    pub openrti: Option<PathBuf>,
    /// bench_federate, linked against OpenRTI
    #[arg(long, value_name = "PATH", requires = "openrti")]
    pub openrti_bench: Option<PathBuf>,
    /// bench_federate, linked against Pitch's Federate Protocol client
    #[arg(long, value_name = "PATH")]
    pub fedpro_bench: Option<PathBuf>,
    /// Also write every sample here
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Work {
    Firehose,
    Vendor,
    RoundTrip,
    Register,
    Memory,
    Router,
    Transfers,
}

#[derive(Debug, Args)]
pub struct Common {
    /// Seed of the scenario and of the links' loss
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Serve loadgen's own /metrics here while it runs
    #[arg(long, value_name = "ADDR", value_parser = daemon::address)]
    pub http: Option<SocketAddr>,
    /// Name of the federation execution [default: the scenario's]
    #[arg(long, value_name = "NAME")]
    pub federation: Option<String>,
    /// Also write the report here
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Also write it here, as one page with charts
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,

    /// Sites [default: 1 for firehose and sweep, else 3]
    #[arg(long, value_name = "N", value_parser = count(SITES_MAX), help_heading = "Cluster")]
    pub sites: Option<usize>,
    /// Nodes at each site
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count(64), help_heading = "Cluster")]
    pub nodes_per_site: usize,
    /// Which sites are linked; the hub is the first site
    #[arg(long, default_value = "mesh", help_heading = "Cluster")]
    pub topology: Topology,
    /// Run a second router at each site
    #[arg(long, help_heading = "Cluster")]
    pub standby: bool,
    /// Round trip of each WAN link
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = daemon::duration, help_heading = "Cluster")]
    pub wan_rtt: Duration,
    /// Share of datagrams that each WAN link loses, in each direction
    #[arg(long, value_name = "SHARE", default_value = "1%", value_parser = daemon::share, help_heading = "Cluster")]
    pub wan_loss: f64,
    /// Capacity of each WAN link, in each direction [default: unlimited]
    #[arg(long, value_name = "RATE", value_parser = daemon::rate, help_heading = "Cluster")]
    pub wan_rate: Option<u64>,
    /// Shards of each node [default: half the cores, divided among the nodes; a lone node
    /// chooses for itself]
    #[arg(long, value_name = "N", value_parser = count(255), help_heading = "Cluster")]
    pub shards: Option<usize>,
    /// The servers' back end: auto, uring or portable
    #[arg(long, default_value = "auto", help_heading = "Cluster")]
    pub io: Backend,
    /// Have routers summarize interest with no comfort zone and no clustering
    #[arg(long, help_heading = "Cluster")]
    pub exact_interest: bool,

    /// Use these running nodes, listed site by site, instead of starting a cluster
    #[arg(
        long, value_name = "ADDR,...", value_delimiter = ',', value_parser = daemon::address,
        conflicts_with_all = ["standby", "wan_rate", "shards", "io", "exact_interest"],
        help_heading = "Existing cluster"
    )]
    pub connect: Vec<SocketAddr>,
    /// The HTTP addresses of all its nodes and routers, for the figures that come from metrics
    #[arg(
        long, value_name = "ADDR,...", value_delimiter = ',', value_parser = daemon::address,
        requires = "connect", help_heading = "Existing cluster"
    )]
    pub scrape: Vec<SocketAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Topology {
    Mesh,
    Hub,
    Chain,
}

impl Topology {
    /// The WAN links on the shortest path between two sites.
    pub fn hops(self, from: usize, to: usize) -> usize {
        match self {
            _ if from == to => 0,
            Self::Hub if from != 0 && to != 0 => 2,
            Self::Mesh | Self::Hub => 1,
            Self::Chain => from.abs_diff(to),
        }
    }
}

fn count(max: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=max as u64)
}

fn part(text: &str) -> Result<Part, String> {
    let read = |(number, count): (&str, &str)| {
        let (index, count) = (number.parse::<usize>().ok()?.checked_sub(1)?, count.parse().ok()?);
        (index < count && count <= 1024).then_some(Part { index, count })
    };
    text.split_once('/').and_then(read).ok_or_else(|| "expected 1/N to N/N, as in 2/3".into())
}

fn frequency(text: &str) -> Result<f64, String> {
    let hz = text.parse().ok().filter(|hz| (1e-4..=1e4).contains(hz));
    hz.ok_or_else(|| "expected a number from 0.0001 to 10000".into())
}

fn span(text: &str) -> Result<Duration, String> {
    let span = Some(daemon::duration(text)?).filter(|span| !span.is_zero());
    span.ok_or_else(|| "expected a duration above zero".into())
}
