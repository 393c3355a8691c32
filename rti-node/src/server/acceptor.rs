//! Accepting connections, seeing their handshakes through, and handing each to a shard by its first
//! header. It has a thread of its own, so that a flood of handshakes delays nothing else.
//!
//! A new session goes to the shard with the fewest, of the first `local_shards` if its federate runs
//! on this host. Its id is random but for the lowest byte, which names that shard, so that a resume
//! finds it, by whichever transport.

use std::error::Error;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fedpro::{FrameType, Header};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::layers::{Layers, Transport};
use super::mailbox::{Arrival, Input, Serving};
use super::websocket::Ending;
use crate::settings::Transports;

const KEEPALIVE_PROBES: u32 = 4;
/// How long a client that is turned away may take to read why.
const REFUSAL_PATIENCE: Duration = Duration::from_secs(5);
const UNKNOWN_SESSION: &str = "it resumes a session that this node does not have";

type Refusal = Box<dyn Error + Send + Sync>;

/// A port for federates.
pub struct Door {
    listener: std::net::TcpListener,
    transport: Transport,
}

/// A connection that no shard has yet.
struct Guest {
    stream: TcpStream,
    layers: Box<Layers>,
    /// What it has sent of the Federate Protocol.
    received: Vec<u8>,
}

/// Reads the certificate, and listens on each port that is asked for.
pub fn open_doors(settings: &Transports) -> Result<Vec<Door>, Box<dyn Error>> {
    let is_secured = settings.listen_tls.or(settings.listen_wss).is_some();
    let tls = match (&settings.federate_cert, &settings.federate_key, is_secured) {
        (None, None, false) => None,
        (Some(cert), Some(key), true) => Some(Arc::new(link::server_tls(cert, key)?)),
        (_, _, true) => {
            Err("--listen-tls and --listen-wss need --federate-cert and --federate-key")?
        }
        (_, _, false) => {
            Err("--federate-cert and --federate-key need --listen-tls or --listen-wss")?
        }
    };
    let mut doors = Vec::new();
    for (what, address, tls, is_websocket) in [
        ("federates", Some(settings.listen), None, false),
        ("federates-tls", settings.listen_tls, tls.clone(), false),
        ("federates-ws", settings.listen_ws, None, true),
        ("federates-wss", settings.listen_wss, tls, true),
    ] {
        if let Some(address) = address {
            let listener = daemon::bind_tcp(what, address)?;
            doors.push(Door { listener, transport: Transport { tls, is_websocket } });
        }
    }
    Ok(doors)
}

impl Door {
    pub fn port(&self) -> io::Result<u16> {
        Ok(self.listener.local_addr()?.port())
    }
}

/// Serves the doors for as long as the process lives.
pub fn spawn(
    doors: Vec<Door>,
    settings: &Transports,
    local_shards: usize,
    serving: &Serving,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for Door { listener, transport } in doors {
        let _context = runtime.enter();
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        runtime.spawn(accept(listener, transport, settings.clone(), local_shards, serving.clone()));
    }
    let thread = std::thread::Builder::new().name("acceptor".into());
    thread.spawn(move || runtime.block_on(std::future::pending::<()>())).map(drop)
}

async fn accept(
    listener: TcpListener,
    transport: Transport,
    settings: Transports,
    local_shards: usize,
    serving: Serving,
) {
    let places = Arc::new(Semaphore::new(settings.max_handshakes.into()));
    // The kernel answers these probes, so a federate that is stopped in a debugger stays joined.
    let interval = (settings.keepalive / (2 * KEEPALIVE_PROBES))
        .clamp(Duration::from_secs(1), Duration::from_secs(3600));
    let keepalive = TcpKeepalive::new()
        .with_time(interval * KEEPALIVE_PROBES)
        .with_interval(interval)
        .with_retries(KEEPALIVE_PROBES);
    while let Ok(place) = places.clone().acquire_owned().await {
        let (stream, from) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let _ = SockRef::from(&stream).set_tcp_keepalive(&keepalive);
        let _ = stream.set_nodelay(true);
        let (serving, layers) = (serving.clone(), Layers::new(&transport));
        tokio::spawn(async move {
            let greet = async {
                let guest = Guest { stream, layers: layers?, received: Vec::new() };
                guest.greet(&serving, local_shards, settings.handshake_timeout).await
            };
            if let Err(reason) = greet.await {
                tracing::info!(%from, reason = reason.to_string(), "connection refused");
            }
            drop(place);
        });
    }
}

fn is_local(peer: IpAddr, own: IpAddr) -> bool {
    peer.to_canonical().is_loopback() || peer == own
}

impl Guest {
    async fn greet(
        mut self,
        serving: &Serving,
        local_shards: usize,
        patience: Duration,
    ) -> Result<(), Refusal> {
        let header = match timeout(patience, self.read_header()).await {
            Ok(Ok(Some(header))) => header,
            Ok(Ok(None)) => return Ok(()),
            Ok(Err(reason)) => return self.refuse(None, reason).await,
            Err(_) => return Err("it sent no frame within --handshake-timeout".into()),
        };
        let (shared, session, is_new) = match header.frame_type {
            FrameType::NewSession => {
                // It waits for a node that is still joining, since processes start in any order.
                let shared = serving.subscribe().wait_for(Option::is_some).await?.clone();
                let shared = shared.ok_or("the node is not ready")?;
                let count = |shard: usize| shared.mailboxes[shard].sessions.load(Ordering::Relaxed);
                let (shards, limit) = (0..shared.mailboxes.len(), shared.limits.max_sessions);
                if shards.clone().map(count).sum::<usize>() >= limit {
                    let reason =
                        format!("this node has {limit} sessions, the --max-sessions limit");
                    return self.refuse(Some(&fedpro::refuse_new_session()), reason).await;
                }
                let is_local =
                    is_local(self.stream.peer_addr()?.ip(), self.stream.local_addr()?.ip());
                let open = shards.take(if is_local { local_shards } else { usize::MAX });
                let shard = open.min_by_key(|&shard| count(shard)).unwrap_or_default();
                let session = daemon::random_id()? << 8 | shard as u64;
                (Some(shared), session, true)
            }
            FrameType::Resume => (serving.borrow().clone(), header.session_id, false),
            other => return self.refuse(None, format!("its first frame is {other:?}")).await,
        };
        let shard = usize::from(session as u8);
        let Some(shared) = shared.filter(|shared| shard < shared.mailboxes.len()) else {
            return self.refuse(Some(&fedpro::refuse_resume(session)), UNKNOWN_SESSION).await;
        };
        let Self { stream, mut layers, received } = self;
        layers.limit_messages(shared.limits.max_frame);
        let (stream, layers) = (stream.into_std()?, (!layers.is_plain()).then_some(layers));
        let mailbox = &shared.mailboxes[shard];
        mailbox.sessions.fetch_add(is_new.into(), Ordering::Relaxed);
        mailbox
            .send(Input::Connection(Arrival { stream, layers, received, session, is_new }))
            .await;
        Ok(())
    }

    /// Gives `None` for a check that the port is open.
    async fn read_header(&mut self) -> Result<Option<Header>, Refusal> {
        let (mut buffer, mut has_spoken) = ([0; 4096], false);
        loop {
            if let Some(header) = self.received.first_chunk() {
                return Ok(Some(Header::parse(header)?));
            }
            let input = match self.stream.read(&mut buffer).await? {
                0 if has_spoken => return Err("it closed before its first frame".into()),
                0 => return Ok(None),
                length => &buffer[..length],
            };
            has_spoken = true;
            match self.layers.handle_bytes(input, |bytes| self.received.extend_from_slice(bytes)) {
                Ok(()) => self.stream.write_all(&self.layers.poll_transmit()).await?,
                Err(Ending::Closed) => return Err("it closed before its first frame".into()),
                Err(Ending::Fault(reason)) => return Err(reason.into()),
            }
        }
    }

    /// Closing with unread input would reset the connection and lose the refusal, so it is read first.
    async fn refuse(self, frame: Option<&[u8]>, reason: impl Into<Refusal>) -> Result<(), Refusal> {
        let (Self { mut stream, mut layers, .. }, reason) = (self, reason.into());
        frame.into_iter().for_each(|frame| layers.send(frame));
        layers.close();
        let farewell = async {
            stream.write_all(&layers.poll_transmit()).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream.take(1 << 16), &mut tokio::io::sink()).await
        };
        let _ = timeout(REFUSAL_PATIENCE, farewell).await;
        Err(reason)
    }
}
