//! Starting and stopping the router, and joining its forwarder to its replica of the directory.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use bytes::Bytes;
use directory::{Address, Replica};
use fabric::{Roll, Router, RouterSettings};
use handles::SiteId;

use crate::forwarder::{self, Input, Mailbox};
use crate::observe::Observer;
use crate::settings::Settings;
use crate::survey::Surveyor;

/// Messages of the directory on their way to the forwarder.
const DIRECTORY_QUEUE: usize = 4096;
/// Messages about status on their way from the forwarder.
const STATUS_QUEUE: usize = 1024;

pub fn run(settings: Settings) -> Result<(), Box<dyn Error>> {
    let stop = daemon::shutdown_requested(settings.exit_with_stdin);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(settings, stop));
    runtime.shutdown_background();
    outcome
}

async fn serve(settings: Settings, stop: impl Future<Output = ()>) -> Result<(), Box<dyn Error>> {
    let security = settings.trust.security(settings.link, &settings.peer)?;
    let socket = daemon::bind_udp("link", settings.link)?;
    let http = daemon::bind_tcp("http", settings.http)?;
    let (outgoing, from_directory) = flume::bounded(DIRECTORY_QUEUE);
    let (site, data_dir) = (settings.site().to_owned(), settings.data_dir());
    let found = settings.found || settings.peer.is_empty();
    let stored = directory::Settings {
        site: site.clone(),
        data_dir: data_dir.clone(),
        found,
        http: advertised(http.local_addr()?, &settings),
    };
    let replica = Replica::start(stored, outgoing).await?;
    daemon::init_logging();
    let backend = settings.io.resolve()?;
    let version = env!("CARGO_PKG_VERSION");
    tracing::info!(?site, ?data_dir, io = %backend, version, "starting");

    let own = RouterSettings {
        id: replica.router_id(),
        site: site.clone(),
        process: daemon::random_id()?,
        first_version: SystemTime::UNIX_EPOCH.elapsed().map_or(0, |it| it.as_micros() as u64),
        exact_interest: settings.exact_interest,
        wan_rate: settings.wan_rate,
        node_timeout: settings.node_timeout,
        seed: None,
    };
    let mut router = Router::new(own, security, Instant::now())?;
    settings.peer.iter().for_each(|&peer| router.links().dial(peer));
    let (to_survey, for_survey) = flume::bounded(STATUS_QUEUE);
    let (mailbox, ended) = forwarder::spawn(router, socket, backend, replica.clone(), to_survey)?;
    let surveyor = Surveyor::new(replica.router_id(), mailbox.clone(), daemon::random_id()?);
    let (surveyor, painter) = (Arc::new(surveyor), Default::default());
    tokio::spawn(surveyor.clone().listen(for_survey));
    let observer =
        Observer { site, replica: replica.clone(), forwarder: mailbox.clone(), surveyor, painter };
    tokio::spawn(daemon::serve(http, Arc::new(observer)));
    tokio::select! {
        () = stop => {}
        () = pass_messages(&mailbox, &from_directory) => {}
        () = pass_members(&mailbox, &replica) => {}
        outcome = ended.recv_async() => return Ok(outcome??),
    }
    replica.shutdown().await;
    mailbox.send(Input::Stop).await;
    Ok(ended.recv_async().await??)
}

/// Where others find the HTTP port. For a wildcard, that is on the address of the link, or else on
/// the one that leads to a peer, or else on the one that the host's name stands for.
fn advertised(http: SocketAddr, settings: &Settings) -> SocketAddr {
    let link = Some(settings.link).filter(|link| !link.ip().is_unspecified());
    let routed = || daemon::reachable_address(settings.link, *settings.peer.first()?).ok();
    let named = || daemon::named_address(http);
    let own = http.ip().is_unspecified().then(|| link.or_else(routed).or_else(named));
    own.flatten().map_or(http, |own| SocketAddr::new(own.ip(), http.port()))
}

async fn pass_messages(mailbox: &Mailbox, messages: &flume::Receiver<(Address, Bytes)>) {
    while let Ok((to, payload)) = messages.recv_async().await {
        mailbox.send(Input::Directory(to, payload)).await;
    }
}

/// Tells the forwarder of the cluster and its nodes, whenever they change.
async fn pass_members(mailbox: &Mailbox, replica: &Replica) {
    let (mut told_cluster, mut told_nodes) = (None, None);
    loop {
        if let Some(cluster) = replica.cluster_id().filter(|&id| told_cluster != Some(id)) {
            told_cluster = Some(cluster);
            mailbox.send(Input::Cluster(cluster)).await;
        }
        // A new router replays the log from its start, and has caught up once it finds itself.
        let view = replica.view();
        let has_caught_up = view.routers.iter().any(|router| router.id == replica.router_id());
        let nodes = view.nodes.into_iter().map(|node| (node.id, SiteId::of(&node.site)));
        let nodes = Roll { nodes: nodes.collect(), last: view.last_node };
        if has_caught_up && told_nodes.as_ref() != Some(&nodes) {
            told_nodes = Some(nodes.clone());
            mailbox.send(Input::Members(nodes)).await;
        }
        replica.changed().await;
    }
}
