//! The HLA 4 Federate Protocol, for server and client. It opens no socket and reads no clock.
//!
//! Received bytes go through a [`Deframer`] into a [`ServerSession`] or a [`ClientSession`], which
//! numbers, acknowledges and replays frames. The envelopes inside are [`Call`], [`Reply`] and
//! [`Callback`]; [`Request`] and [`Delivery`] read the frequent ones in place.
//!
//! No input causes a panic, and memory follows the bytes received, never a size they claim.

mod call;
mod call_table;
mod callback;
mod callback_table;
mod client;
mod envelope;
mod exception;
mod frame;
mod in_place;
mod outbox;
mod server;
mod types;
mod values;
mod wire;

pub use call::{Call, CallKind, Reply};
pub use callback::Callback;
pub use client::{ClientSession, Received};
pub use exception::{Exception, ExceptionKind};
pub use frame::{Deframer, Frame, FrameType, Frames, HEADER_BYTES, Header, ProtocolError};
pub use in_place::{Delivery, Receive, Reflect, Request};
pub use server::{Incoming, ServerSession, refuse_new_session, refuse_resume};
pub use types::*;
pub use values::{ValueKey, ValueMap, Values, ValuesIter};
pub use wire::DecodeError;
