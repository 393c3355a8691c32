//! The cluster under load: one that is already running, or processes started here on loopback.

mod bare;
mod process;
mod relay;
mod scrape;
mod serve;
mod server;

use std::iter::repeat;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub use process::Process;
pub use serve::serve;
pub use server::Server;

use crate::Result;
use crate::settings::{Common, Role, SITES_MAX};
use relay::{Impairment, Relay};

const ANY_PORT: &str = "127.0.0.1:0";
/// Short, so that a federate that a scenario kills is lost within the run.
const RESUME_GRACE: &str = "2s";
const LINK: (&str, &str) = ("--link", "link");
const READY_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Cluster {
    /// For each site, the addresses at which its nodes take federates.
    sites: Vec<Vec<SocketAddr>>,
    http: Vec<SocketAddr>,
    servers: Vec<Server>,
    /// The two sites of each link of the relay.
    wan_links: Vec<[usize; 2]>,
    relay: Option<Relay>,
}

/// Running totals, where they can be known.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Totals {
    pub cpu: Option<Duration>,
    pub wan_updates: Option<u64>,
    pub wan_bytes: Option<u64>,
}

impl Cluster {
    pub fn open(settings: &Common, default_sites: usize) -> Result<Self> {
        if settings.connect.is_empty() {
            return Self::start(settings, settings.sites.unwrap_or(default_sites));
        }
        let (nodes, per_site) = (settings.connect.len(), settings.nodes_per_site);
        let mut cluster = Self::default();
        cluster.sites = settings.connect.chunks(per_site).map(Vec::from).collect();
        cluster.http.clone_from(&settings.scrape);
        let sites = settings.sites.unwrap_or(cluster.sites().min(SITES_MAX));
        if nodes != sites * per_site {
            let hint = "give --sites times --nodes-per-site addresses";
            return Err(
                format!("--connect names {nodes} nodes, not {sites} x {per_site}: {hint}").into()
            );
        }
        Ok(cluster)
    }

    fn start(settings: &Common, sites: usize) -> Result<Self> {
        let mut cluster = Self::default();
        let nodes = sites * settings.nodes_per_site;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // The federates run on the same cores, and need about as much of them as the nodes.
        // A lone node allows for that by itself.
        let shards = settings.shards.or((nodes > 1).then(|| (cores / 2 / nodes).clamp(1, 255)));
        let routers = match nodes > 1 || settings.standby {
            true => cluster.start_routers(settings, sites)?,
            false => vec![Vec::new()],
        };
        for (site, routers) in routers.iter().enumerate() {
            let mut addresses = Vec::new();
            for index in 1..=settings.nodes_per_site {
                let name = format!("{}-node{index}", site_name(site));
                let mut args = flags([("--name", &name)]);
                args.extend(shards.iter().flat_map(|shards| flags([("--shards", shards)])));
                args.extend(flags([("--resume-grace", &RESUME_GRACE)]));
                args.extend(routers.iter().flat_map(|router| flags([("--router", router)])));
                let sockets = &[("--listen", "federates"), LINK][..1 + routers.len().min(1)];
                addresses.push(cluster.launch(settings, name, Role::Node, args, sockets)?);
            }
            cluster.sites.push(addresses);
        }
        cluster.await_ready()?;
        crate::metrics::set_server(cluster.http.first().copied());
        Ok(cluster)
    }

    /// Gives the link addresses of each site's routers. Each router dials those started before it.
    fn start_routers(&mut self, settings: &Common, sites: usize) -> Result<Vec<Vec<SocketAddr>>> {
        let (mut routers, mut links) = (vec![Vec::new(); sites], Vec::new());
        for site in 0..sites {
            for role in ["router", "standby"].iter().take(1 + usize::from(settings.standby)) {
                let mut peers = routers[site].clone();
                let neighbours =
                    (0..site).filter(|&other| settings.topology.hops(site, other) == 1);
                for (other, &target) in neighbours.flat_map(|it| repeat(it).zip(&routers[it])) {
                    self.wan_links.push([other, site]);
                    let entrance = std::net::UdpSocket::bind(ANY_PORT)?;
                    peers.push(entrance.local_addr()?);
                    links.push((entrance, target));
                }
                let mut args = flags([("--site", &site_name(site))]);
                args.extend(peers.iter().flat_map(|peer| flags([("--peer", peer)])));
                args.extend(settings.exact_interest.then(|| "--exact-interest".into()));
                let name = format!("{}-{role}", site_name(site));
                routers[site].push(self.launch(settings, name, Role::Router, args, &[LINK])?);
            }
        }
        let impairment = Impairment {
            delay: settings.wan_rtt / 2,
            loss: settings.wan_loss,
            bits_per_s: settings.wan_rate,
        };
        self.relay = Some(Relay::start(links, impairment, settings.seed)?);
        Ok(routers)
    }

    /// Starts a server, and gives the address of the first of its `sockets`.
    fn launch(
        &mut self,
        settings: &Common,
        name: String,
        role: Role,
        mut args: Vec<String>,
        sockets: &[(&str, &str)],
    ) -> Result<SocketAddr> {
        args.extend(flags([("--io", &settings.io)]));
        let server = Server::start(name, role, args, sockets)?;
        let Server { address, http, .. } = server;
        say!("{:<16}{:<10}{address:<18}http://{http}/", server.name, sockets[0].1);
        self.http.push(http);
        self.servers.push(server);
        Ok(address)
    }

    fn await_ready(&self) -> Result<()> {
        let start = Instant::now();
        for server in &self.servers {
            while let Err(error) = server.check_ready() {
                self.servers.iter().try_for_each(Server::check)?;
                if start.elapsed() > READY_TIMEOUT {
                    let name = &server.name;
                    return Err(
                        format!("{name} is not ready after {READY_TIMEOUT:?}: {error}").into()
                    );
                }
                std::thread::sleep(Duration::from_millis(20));
            }
        }
        Ok(())
    }

    /// The servers that loadgen has started.
    pub fn servers(&self) -> &[Server] {
        &self.servers
    }

    /// The two sites of each WAN link.
    pub fn wan_links(&self) -> &[[usize; 2]] {
        &self.wan_links
    }

    /// Cuts or heals every link between two sites.
    pub fn set_cut(&self, sites: [usize; 2], is_cut: bool) {
        for (link, _) in self.wan_links.iter().enumerate().filter(|(_, ends)| **ends == sites) {
            self.relay.iter().for_each(|relay| relay.set_cut(link, is_cut));
        }
    }

    pub fn sites(&self) -> usize {
        self.sites.len()
    }

    /// The node for the `index`th federate of a site.
    pub fn node(&self, site: usize, index: usize) -> SocketAddr {
        self.sites[site][index % self.sites[site].len()]
    }

    /// Runs a scenario. If a server has died meanwhile, that is the failure to report.
    pub fn host<T>(mut self, scenario: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let outcome = scenario(&self);
        self.servers.iter().try_for_each(Server::check)?;
        self.relay.as_mut().map_or(Ok(()), Relay::check)?;
        outcome
    }

    pub fn sum(&self, metric: &str, labels: &[(&str, &str)]) -> Result<Option<u64>> {
        let sum = |&address| Ok(scrape::sum(&daemon::fetch(address, "/metrics")?, metric, labels));
        let total = self.http.iter().map(sum).sum::<Result<u64>>()?;
        Ok((!self.http.is_empty()).then_some(total))
    }

    pub fn counted_objects(&self, federation: &str) -> Result<Option<u64>> {
        self.sum("imp_objects", &[("federation", federation)])
    }

    /// A line for each federate to which the nodes credit other figures than its own books: its
    /// name, and the objects that it holds whole, each with so many `attributes`.
    pub fn audit_owners(
        &self,
        federation: &str,
        attributes: u64,
        books: impl IntoIterator<Item = (String, u64)>,
    ) -> Result<Vec<String>> {
        let mut failures = Vec::new();
        for (name, objects) in books {
            for (metric, due) in
                [("imp_owned_objects", objects), ("imp_owned_attributes", objects * attributes)]
            {
                let found = self.sum(metric, &[("federation", federation), ("federate", &name)])?;
                let wrong = found.filter(|&found| found != due);
                failures.extend(wrong.map(|it| format!("{metric} of {name} is {it}, not {due}")));
            }
        }
        Ok(failures)
    }

    pub fn totals(&self) -> Result<Totals> {
        let started = !self.servers.is_empty();
        Ok(Totals {
            wan_updates: self.sum("imp_wan_updates_received_total", &[])?,
            wan_bytes: started.then(|| self.relay.as_ref().map_or(0, Relay::bytes)),
            cpu: self.servers.iter().map(Server::cpu).sum::<Option<_>>().filter(|_| started),
        })
    }

    /// The most CPU time that any router has used since it started.
    pub fn busiest_router_cpu(&self) -> Option<Duration> {
        self.servers.iter().filter(|it| !it.is_node()).map(Server::cpu).max()?
    }

    pub fn rss_mib(&self) -> Option<f64> {
        self.servers.iter().map(Server::rss_mib).sum::<Option<f64>>().filter(|&sum| sum > 0.0)
    }

    /// The sum of each server's own peak.
    pub fn peak_rss_mib(&self) -> Option<f64> {
        let peaks = self.servers.iter().map(Server::peak_rss_mib);
        peaks.sum::<Option<f64>>().filter(|_| !self.servers.is_empty())
    }
}

impl Drop for Cluster {
    /// Nodes go first, while there is still a directory to take their leave.
    fn drop(&mut self) {
        let (nodes, routers): (Vec<_>, _) =
            std::mem::take(&mut self.servers).into_iter().partition(Server::is_node);
        for group in [nodes, routers] {
            group.iter().for_each(Server::dismiss);
        }
    }
}

impl Totals {
    pub fn since(self, before: Self) -> Self {
        let grown = |now: Option<u64>, then| Some(now?.saturating_sub(then?));
        Self {
            cpu: self.cpu.zip(before.cpu).map(|(now, then)| now.saturating_sub(then)),
            wan_updates: grown(self.wan_updates, before.wan_updates),
            wan_bytes: grown(self.wan_bytes, before.wan_bytes),
        }
    }
}

pub fn site_name(site: usize) -> String {
    format!("site{}", site + 1)
}

fn flags<const N: usize>(pairs: [(&str, &dyn ToString); N]) -> Vec<String> {
    pairs.into_iter().flat_map(|(flag, value)| [flag.into(), value.to_string()]).collect()
}
