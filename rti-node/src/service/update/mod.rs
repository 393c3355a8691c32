//! Attribute updates, from the call to the reflections. This is the hot path: it allocates nothing,
//! and encodes once for all who want the same attributes.

mod arrival;
pub mod express;
mod reflection;
mod sending;

pub use arrival::{handle_update, retry_early};
pub use sending::{refuse, update, update_as_rti, update_at};
