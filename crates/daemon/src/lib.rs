//! What both servers share: settings, logging, signals and HTTP routes.
//!
//! Whatever an operator gets wrong is answered with one line that names the place and the cause.

mod client;
mod config;
mod http;
mod links;
mod process;
mod routes;
mod samples;
mod settings;
mod shutdown;
mod sockets;
mod trust;
mod usage;
mod values;

pub use client::{fetch, request};
pub use http::{serve, serve_on_thread};
pub use links::{add_links, link_parts};
pub use process::{init_logging, random_id, state_dir};
pub use routes::{Report, Target};
pub use samples::Samples;
pub use settings::{print_completions, run};
pub use shutdown::shutdown_requested;
pub use sockets::{bind_tcp, bind_udp, host_name, named_address, reachable_address};
pub use trust::Trust;
pub use usage::{resident_bytes, thread_cpu_seconds};
pub use values::{address, duration, rate, share, size};
