//! The command line of `imp-router`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use reactor::Backend;

use crate::{evict, keygen, show};

/// The router of one site of an Imp cluster.
///
/// It sums up what the site's nodes want, forwards only that between sites, and keeps a replica of
/// the cluster's directory.
#[derive(Clone, Debug, clap::Parser)]
#[command(name = "imp-router", version)]
pub struct Settings {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// The name of this site
    #[arg(long, value_name = "NAME", required = true, value_parser = site_name)]
    site: Option<String>,
    /// The UDP address for this site's nodes and for other routers
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:15170", value_parser = daemon::address)]
    pub link: SocketAddr,
    /// Where the status page, /metrics and /ready are served
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9170", value_parser = daemon::address)]
    pub http: SocketAddr,
    /// A router to dial; repeatable. With no peer and no stored state, this router founds a cluster
    #[arg(long, value_name = "ADDR", value_parser = daemon::address)]
    pub peer: Vec<SocketAddr>,
    /// Found the cluster although peers are given; harmless once state is stored
    #[arg(long)]
    pub found: bool,
    /// The silence after which a node of this site is reported gone
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = node_timeout)]
    pub node_timeout: Duration,
    /// The ceiling for each link to another site [default: found by probing]
    #[arg(long, value_name = "RATE", value_parser = daemon::rate)]
    pub wan_rate: Option<u64>,
    /// No comfort zone and no clustering in this site's summaries
    #[arg(long)]
    pub exact_interest: bool,
    /// The folder for the directory's log [default: in the user's state folder, by site and port]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// How sockets are driven: auto, uring or portable
    #[arg(long, value_name = "KIND", default_value = "auto")]
    pub io: Backend,
    #[command(flatten)]
    pub trust: daemon::Trust,
    /// Leave when standard input closes, so that a parent's death takes this process with it
    #[arg(long, hide = true)]
    pub exit_with_stdin: bool,
}

#[derive(Clone, Debug, clap::Subcommand)]
pub enum Command {
    /// Give up on a site or a node: its federates are lost, and what they owned is freed
    Evict(evict::Arguments),
    /// Make a --tls-dir folder for each named process, and the cluster's authority if there is none
    Keygen(keygen::Arguments),
    /// Show a running cluster: its problems, sites, links, federates and objects
    Status(show::Arguments),
}

impl Settings {
    /// Only a subcommand runs without one.
    pub fn site(&self) -> &str {
        self.site.as_deref().unwrap_or_default()
    }

    /// The default is one folder for each router, so that several can run on one machine.
    pub fn data_dir(&self) -> PathBuf {
        self.data_dir.clone().unwrap_or_else(|| {
            let site = self.site().replace(|it: char| !it.is_alphanumeric(), "_");
            daemon::state_dir().join(format!("router-{site}-{}", self.link.port()))
        })
    }
}

/// With none, a node would be gone as soon as it joined, and be reported again at every turn.
fn node_timeout(text: &str) -> Result<Duration, String> {
    let timeout = Some(daemon::duration(text)?).filter(|timeout| !timeout.is_zero());
    timeout.ok_or_else(|| "expected a duration above zero".into())
}

fn site_name(text: &str) -> Result<String, String> {
    let is_valid = (1..=128).contains(&text.len()) && !text.contains(char::is_control);
    is_valid
        .then(|| text.into())
        .ok_or_else(|| "a site's name is 1 to 128 bytes of printable text".into())
}
