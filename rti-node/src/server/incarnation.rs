//! Starting the node's threads and tasks, and starting them afresh when it was declared gone.
//!
//! Only settings and sockets pass from one incarnation to the next, and two never run at once.

use std::error::Error;
use std::net::{TcpListener, UdpSocket};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use directory::{Client, Registration};
use fabric::Gateway;
use link::Security;
use reactor::Backend;
use tokio::task::JoinSet;

use super::control::{self, End};
use super::mailbox::{Serving, Shared};
use super::metrics::SHARD_THREADS;
use super::observe::Observer;
use super::worker::{Uplink, Worker};
use crate::checkpoint::folder::Folder;
use crate::modules::Library;
use crate::passwords::Passwords;
use crate::settings::Settings;

/// Messages of the directory on their way to the gateway.
const DIRECTORY_QUEUE: usize = 1024;
/// A node that is turned away again and again asks no more often than this.
const INCARNATION_TIME_MIN: Duration = Duration::from_secs(1);

/// What outlasts an incarnation.
pub struct Node {
    pub settings: Settings,
    pub passwords: Passwords,
    pub backend: Backend,
    pub registration: Registration,
    pub http: TcpListener,
    pub uplink: Option<(UdpSocket, Security)>,
    pub serving: Serving,
}

impl Node {
    pub async fn run(&self, stop: impl Future<Output = ()>) -> Result<(), Box<dyn Error>> {
        let mut stop = pin!(stop);
        loop {
            let next_start = tokio::time::sleep(INCARNATION_TIME_MIN);
            let mut tasks = JoinSet::new();
            match self.live(&mut tasks, &mut stop).await? {
                End::Stopped => return Ok(()),
                End::Fenced => next_start.await,
            }
        }
    }

    async fn live(
        &self,
        tasks: &mut JoinSet<()>,
        stop: impl Future<Output = ()>,
    ) -> Result<End, Box<dyn Error>> {
        let Self { settings, backend, registration, .. } = self;
        let (name, shards) = (registration.name.clone(), registration.shards);
        let is_linked = self.uplink.is_some();
        let (to_routers, from_directory) = flume::bounded(DIRECTORY_QUEUE);
        let client = match is_linked {
            true => Client::remote(registration.clone(), to_routers),
            false => Client::embedded(registration.clone()),
        };
        client.set_patience(settings.limits.directory_timeout);
        let mut uplink = None;
        if let Some((socket, security)) = &self.uplink {
            let (process, now) = (daemon::random_id()?, Instant::now());
            let mut gateway =
                Gateway::new(process, &name, shards.into(), security.clone(), None, now)?;
            settings.router.iter().for_each(|&router| gateway.links().dial(router));
            uplink = Some(Uplink { gateway, socket: socket.try_clone()? });
        }

        let (shared, inboxes) =
            Shared::new(name, *backend, shards, settings.limits, self.passwords.clone(), client)?;
        let (mut threads, plain_waits) = (Vec::new(), settings.plain_waits);
        for inbox in inboxes {
            let (shared, uplink) = (shared.clone(), uplink.take());
            let thread =
                std::thread::Builder::new().name(format!("{SHARD_THREADS}{}", inbox.index));
            threads.push(
                thread
                    .spawn(move || Worker::run(&shared, inbox, uplink, is_linked, plain_waits))?,
            );
        }
        let observer = Arc::new(Observer::new(shared.clone(), registration.http));
        tasks.spawn(daemon::serve(self.http.try_clone()?, observer.clone()));
        tasks.spawn(observer.answer_routers());
        tasks.spawn(control::pass_to_gateway(shared.clone(), from_directory));
        let library = Library { folder: settings.fom_dir.clone(), limits: settings.fom_limits() };
        let saves =
            Folder(settings.data_dir.clone().unwrap_or_else(daemon::state_dir).join("saves"));
        tasks.spawn(control::do_chores(shared.clone(), library, saves));

        let end = control::run(&shared, &self.serving, stop).await;
        let join = move || threads.into_iter().for_each(|thread| drop(thread.join()));
        tokio::task::spawn_blocking(join).await?;
        Ok(end?)
    }
}
