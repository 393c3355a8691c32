//! A whole cluster in one thread, on a seeded clock and network.
//!
//! Shards, gateways, routers, links and the directory's state machine are the servers' own code.
//! Only threads, sockets, time and Raft are simulated. A seed fixes a layout, its faults and all that
//! its federates do, so [`run`] repeats exactly. `docs/simulation.md` lists faults and checks.
//!
//! Imports run one way: `cluster`, `client`, `model`, `plan`, `check`, `sabotage`, `actor`, then
//! `story` and `scale`.

mod actor;
mod check;
mod client;
mod cluster;
mod model;
mod plan;
mod sabotage;
pub mod scale;
mod story;

pub use check::{Rule, Tally, Violation};
pub use cluster::elapsed;
pub use sabotage::Sabotage;
pub use story::{Outcome, run, run_sabotaged};
