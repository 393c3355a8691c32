//! Regions, the overlap index, and summaries of many regions.
//!
//! - [`Region`] is a box in some dimensions.
//! - [`Index`] finds the regions that overlap a given one, while all of them move.
//! - [`Fringe`] is the regions that a box has reached, or left, by a move.
//! - [`Cover`] keeps a bounded set of boxes that is never narrower than its members.
//! - [`IdSet`] is the set of small numbers that names attributes and peers.
//! - [`Arena`] numbers the values of an index, and its users' own.

mod arena;
mod cover;
mod fringe;
mod grid;
mod id_set;
mod index;
mod policy;
mod region;

pub use arena::Arena;
pub use cover::{Change, Cover, Member};
pub use fringe::Fringe;
pub use id_set::IdSet;
pub use index::{Index, Slot};
pub use policy::{Comfort, Policy};
pub use region::{Dimension, Range, Region};
