//! A federate's place in the cast, which outlasts the federate when its node is killed.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use federate::{Federate, FederateHandle};

use super::schedule::Schedule;
use crate::Result;
use crate::crew::{Crew, GLANCE};

const REJOIN_TIMEOUT: Duration = Duration::from_secs(60);

/// Whoever holds a post: a simulator or an observer.
pub trait Player: Send {
    fn post(&self) -> &Post;
    /// Plays the measured phase, or what is left of it.
    fn run(&mut self, crew: &Crew, schedule: Schedule) -> Result<()>;
    /// Goes on as a new federate, after the loss of its node.
    fn revive(&mut self, federate: Federate, crew: &Crew, schedule: Schedule) -> Result<()>;
    fn pass(&mut self, crew: &Crew, point: &str) -> Result<()>;
}

#[derive(Debug)]
pub struct Post {
    pub name: String,
    pub site: usize,
    pub node: SocketAddr,
    first: FederateHandle,
    present: AtomicU32,
    is_lost: AtomicBool,
}

impl Post {
    pub fn new(name: String, site: usize, node: SocketAddr, first: FederateHandle) -> Self {
        Self { name, site, node, first, present: first.0.into(), is_lost: false.into() }
    }

    /// The federate that holds it now.
    pub fn holder(&self) -> FederateHandle {
        FederateHandle(self.present.load(Relaxed))
    }

    #[inline]
    pub fn has_been_held_by(&self, federate: FederateHandle) -> bool {
        federate == self.first || federate == self.holder()
    }

    /// Notes that its node is being killed.
    pub fn lose(&self) {
        self.is_lost.store(true, Relaxed);
    }

    /// Whether its first federate has been lost.
    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Relaxed)
    }

    /// Joins a new federate under the old name, once the node is back and the name is free.
    pub fn rejoin(&self, crew: &Crew, federation: &str) -> Result<Federate> {
        let join = || -> Result<Federate> {
            let mut federate = Federate::connect(self.node)?;
            let joined =
                federate.join_federation_execution_with_name(&self.name, "loadgen", federation)?;
            self.present.store(joined.federate_handle.0, Relaxed);
            Ok(federate)
        };
        let start = Instant::now();
        loop {
            match join() {
                Err(_) if start.elapsed() < REJOIN_TIMEOUT => std::thread::sleep(GLANCE),
                outcome => return outcome.map_err(|it| format!("{}: {it}", self.name).into()),
            }
            crew.check()?;
        }
    }
}
