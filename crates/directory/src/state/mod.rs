//! The state machine. It has no I/O, clock or randomness: the same inputs give the same state.
//!
//! `world` says what commands mean. `machine` wraps it so that each node's commands apply once and
//! in order, and so that any replica can tell any node what it has missed.

mod activity;
mod federation;
mod machine;
mod names;
mod points;
#[cfg(test)]
mod tests;
mod world;

use postcard::ser_flavors::Size;
use serde::Serialize;

pub(crate) use self::machine::{Batch, Cursor, Feed, Input, Machine, Operation, Standing, Step};
pub(crate) use self::world::World;
use crate::vocabulary::Refusal;

/// The largest encoded command.
pub(crate) const COMMAND_BYTES_MAX: usize = 32 << 20;

pub(crate) fn encoded_size(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, Size::default()).unwrap_or_default()
}

pub(crate) fn over_limit(limit: usize, what: &str) -> Refusal {
    Refusal::Unavailable(format!("this would pass the limit of {limit} {what}"))
}
