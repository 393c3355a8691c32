//! The command line of `rti-node`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use reactor::Backend;

use crate::check_fom;
use crate::limits::Limits;

/// The Imp RTI server that federates connect to, by the HLA 4 Federate Protocol.
///
/// With no --router it is a whole RTI by itself.
#[derive(Clone, Debug, clap::Parser)]
#[command(name = "rti-node", version)]
pub struct Settings {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// Where the status page, /metrics and /ready are served
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9164", value_parser = daemon::address)]
    pub http: SocketAddr,
    /// The --link address of this site's router; repeat it for a standby
    #[arg(long, value_name = "ADDR", value_parser = daemon::address)]
    pub router: Vec<SocketAddr>,
    /// The UDP address for routers and other nodes
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = daemon::address)]
    pub link: SocketAddr,
    /// Its name in status and metrics [default: host and port]
    #[arg(long)]
    pub name: Option<String>,
    /// Threads that serve federates [default: the cores it may use; federates on this host, which
    /// need cores too, then go to half of the threads]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    pub shards: Option<u8>,
    /// How sockets are driven: auto, uring or portable
    #[arg(long, value_name = "KIND", default_value = "auto")]
    pub io: Backend,
    /// Always sleep between turns: never poll for a quick caller, nor let a trickle gather
    #[arg(long)]
    pub plain_waits: bool,
    /// The folder in which FOM modules given by name are found
    #[arg(long, value_name = "DIR")]
    pub fom_dir: Option<PathBuf>,
    /// The folder for federation saves [default: the user's state folder]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// A file of passwords, one on each line; a federate must give one of them to connect
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    #[command(flatten)]
    pub trust: daemon::Trust,
    /// Leave when standard input closes, so that a parent's death takes this process with it
    #[arg(long, hide = true)]
    pub exit_with_stdin: bool,
    #[command(flatten)]
    pub transports: Transports,
    #[command(flatten)]
    pub limits: Limits,
}

/// The ports for federates.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Federates' connections")]
pub struct Transports {
    /// Where federates connect by TCP
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:15164", value_parser = daemon::address)]
    pub listen: SocketAddr,
    /// Where federates connect by TLS; clients expect port 15165
    #[arg(long, value_name = "ADDR", value_parser = daemon::address)]
    pub listen_tls: Option<SocketAddr>,
    /// Where federates connect by WebSocket; clients expect port 80
    #[arg(long, value_name = "ADDR", value_parser = daemon::address)]
    pub listen_ws: Option<SocketAddr>,
    /// Where federates connect by WebSocket over TLS; clients expect port 443
    #[arg(long, value_name = "ADDR", value_parser = daemon::address)]
    pub listen_wss: Option<SocketAddr>,
    /// The certificate that is shown to federates, and its chain, in PEM form
    #[arg(long, value_name = "FILE")]
    pub federate_cert: Option<PathBuf>,
    /// The key of that certificate, in PEM form
    #[arg(long, value_name = "FILE")]
    pub federate_key: Option<PathBuf>,
    /// Connections to one port that have not sent a frame yet; more wait to be accepted
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u16).range(1..))]
    pub max_handshakes: u16,
    /// How long a connection may take over its handshakes and the start of its first frame
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = daemon::duration)]
    pub handshake_timeout: Duration,
    /// How long a federate's host may fail to answer TCP before its connection counts as dropped
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = daemon::duration)]
    pub keepalive: Duration,
}

#[derive(Clone, Debug, clap::Subcommand)]
pub enum Command {
    /// Merge FOM modules and print a summary, or the fault with its file and line
    CheckFom(check_fom::Arguments),
}

impl Settings {
    pub fn fom_limits(&self) -> fom::Limits {
        fom::Limits { bytes_max: self.limits.max_fom, depth_max: self.limits.max_fom_depth }
    }
}
