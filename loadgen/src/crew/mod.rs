//! What the federates of a run share: its stages, and its federation execution.

mod federation;
mod stage;

pub use federation::{Federation, await_point, await_points, call_all, register_points};
pub use stage::{Crew, GLANCE, Job};
