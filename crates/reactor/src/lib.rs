//! Sockets and timers for one Linux thread: io_uring, and a portable back end on epoll.
//!
//! A thread owns one [`Reactor`] and turns it: [`Reactor::wait`], [`Reactor::drain`], queue the
//! answers, and again. Other threads interrupt the wait with a [`Waker`]. Both back ends keep the
//! same promises and run under the same tests. Apart from one hint in `prefetch`, all `unsafe`
//! code is here.
#![allow(unsafe_code)]

mod backend;
mod pool;
mod portable;
mod reactor;
mod sockets;
mod stream;
mod udp;
mod uring;
mod waker;

pub use backend::Backend;
pub use reactor::{Event, Reactor};
pub use sockets::{SocketId, StreamId};
pub use waker::Waker;
