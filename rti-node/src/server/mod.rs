//! The running node: a thread for each shard, and `tokio` for all that is off the hot path.

mod acceptor;
mod connections;
mod control;
mod incarnation;
mod layers;
pub mod lockstep;
mod mailbox;
mod metrics;
mod observe;
mod pulse;
mod tempo;
mod websocket;
mod worker;

use std::error::Error;

use directory::Registration;

use crate::passwords::Passwords;
use crate::settings::Settings;
use incarnation::Node;
use mailbox::Serving;

/// Serves until asked to stop.
pub fn run(settings: Settings) -> Result<(), Box<dyn Error>> {
    let stop = daemon::shutdown_requested(settings.exit_with_stdin);
    let is_linked = !settings.router.is_empty();
    let security =
        is_linked.then(|| settings.trust.security(settings.link, &settings.router)).transpose()?;
    if let Some(folder) = settings.fom_dir.as_ref().filter(|folder| !folder.is_dir()) {
        return Err(format!("--fom-dir {} is not a folder", folder.display()).into());
    }
    let passwords = Passwords::load(settings.password_file.as_deref())?;
    let doors = acceptor::open_doors(&settings.transports)?;
    let http = daemon::bind_tcp("http", settings.http)?;
    let socket = is_linked.then(|| daemon::bind_udp("link", settings.link)).transpose()?;
    daemon::init_logging();
    let backend = settings.io.resolve()?;

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let shards = settings.shards.unwrap_or(u8::try_from(cores).unwrap_or(u8::MAX));
    // Federates on this host need about as much of its cores as the node does.
    let local_shards = settings.shards.unwrap_or(shards.div_ceil(2));
    let name = settings.name.clone().map_or_else(|| doors[0].port().map(default_name), Ok)?;
    let link = match &socket {
        Some(socket) => daemon::reachable_address(socket.local_addr()?, settings.router[0])?,
        None => settings.link,
    };
    let mut http_address = http.local_addr()?;
    if http_address.ip().is_unspecified() {
        // A lone node's link address is unused, and says nothing of how others reach it.
        let named = socket.is_none().then(|| daemon::named_address(http_address)).flatten();
        http_address.set_ip(named.unwrap_or(link).ip());
    }
    let registration = Registration { name: name.clone(), link, http: http_address, shards };
    tracing::info!(?name, shards, io = %backend, version = env!("CARGO_PKG_VERSION"), "starting");

    let uplink = socket.zip(security);
    let node = Node {
        settings,
        passwords,
        backend,
        registration,
        http,
        uplink,
        serving: Serving::default(),
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    acceptor::spawn(doors, &node.settings.transports, local_shards.into(), &node.serving)?;
    let outcome = runtime.block_on(node.run(stop));
    runtime.shutdown_background();
    outcome
}

fn default_name(port: u16) -> String {
    format!("{}:{port}", daemon::host_name().unwrap_or_else(|| "node".into()))
}
