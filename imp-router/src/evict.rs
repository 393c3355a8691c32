//! `imp-router evict`: the command, and the order to a running router that it becomes.

use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;

use directory::{Evicted, Outcast, Replica};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

#[derive(Clone, Debug, clap::Args)]
pub struct Arguments {
    /// The --http address of a router on this host that reaches most of the cluster
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9170", value_parser = daemon::address)]
    http: SocketAddr,
    /// What to give up on
    #[arg(value_parser = ["site", "node"])]
    kind: String,
    /// Its name, as the status shows it. A node may be named as SITE/NAME
    name: String,
}

/// Gives the order, and prints what came of it.
pub fn run(Arguments { http, kind, name }: &Arguments) -> Result<(), Box<dyn Error>> {
    let name = utf8_percent_encode(name, NON_ALPHANUMERIC);
    let answer = daemon::request(*http, "POST", &format!("/orders/evict/{kind}/{name}"));
    match answer.map_err(|error| format!("no router answers at --http {http}: {error}"))? {
        (200, outcome) => Ok(std::io::stdout().write_all(outcome.as_bytes())?),
        (403 | 409, refusal) => Err(refusal.trim_end().into()),
        _ => Err(format!("--http {http} is not the address of a router").into()),
    }
}

/// Carries out the order at `path`, if it is an eviction. It blocks, on a thread of `tokio`'s.
pub fn obey(replica: &Replica, path: &str) -> Option<Result<String, String>> {
    let (kind, name) = path.strip_prefix("evict/")?.split_once('/')?;
    let name = percent_decode_str(name).decode_utf8_lossy().into_owned();
    let outcast = match kind {
        "site" => Outcast::Site(name.clone()),
        "node" => Outcast::Node(name.clone()),
        _ => return None,
    };
    let outcome = tokio::runtime::Handle::current().block_on(replica.evict(&outcast));
    Some(outcome.map_err(|error| error.to_string()).map(|Evicted { routers, nodes, federates }| {
        tracing::warn!(kind, ?name, routers, nodes, federates, "evicted by an operator");
        format!("evicted {kind} {name:?}: routers {routers}, nodes {nodes}, federates {federates}")
    }))
}
