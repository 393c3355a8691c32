//! Peers, their interest, and forwarding: the same code in node and router.
//!
//! ```text
//!  Port ─┐                                         ┌─ Port
//!        ├─ Gateway ── Router ═══ Router ── Gateway ┤
//!  Port ─┘                                         └─ Port
//! ```
//!
//! Each shard has a [`Port`], each node a [`Gateway`] and each site a [`Router`]. A port knows a
//! summary of each sibling shard, each other node of its site and each other site, and marks every
//! record with the peers that want it. Where a batch enters a site or a node, it is filtered again
//! by the summaries of those inside. Reliable records are acknowledged and replayed end to end.
//!
//! Nothing here opens a socket, reads a clock or spawns a thread. `docs/fabric.md` has the protocol.

mod address;
mod backlog;
mod batch;
mod gateway;
mod inbox;
mod links;
mod message;
mod origin;
mod port;
mod relay;
mod roll;
mod route;
mod router;
mod sites;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod topology;
pub mod wire;

pub use address::{Address, Peer};
pub use backlog::Backlog;
pub use batch::{Record, Reliability};
pub use gateway::{Gateway, GatewayEvent};
pub use inbox::{Delivery, Hold};
pub use links::{LinkReport, Links};
pub use port::{Hop, Port, PortEvent, PortSettings};
pub use roll::Roll;
pub use route::{Clause, Route, RouteBuffer, RouteTemplate};
pub use router::{Router, RouterEvent, RouterSettings, Sender};
pub use summary::{Bookmark, Interest, Kind, Shift, Topic, Want};
