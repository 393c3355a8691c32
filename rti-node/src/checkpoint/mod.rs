//! Saving and restoring a federation.
//!
//! A save holds no address: it says what each federate had, so it can be restored with federates on
//! any nodes. Each node that has a federate writes the whole of it. `docs/saves.md` has the format.

mod capture;
mod file;
pub mod folder;
mod pieces;
mod rebuild;
pub mod restore;
pub mod save;
mod steps;

pub use pieces::handle_piece;
pub use steps::{advance, handle_progress, handle_written};
