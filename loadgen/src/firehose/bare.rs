//! Clients of the bare relay, which pass payloads end to end with no framing.

use std::io::Read;
use std::net::SocketAddr;
use std::time::Duration;

use super::socket::Socket;
use super::stream::{self, Books, PAYLOAD_BYTES};
use crate::Result;

/// One end of the firehose.
pub struct Client(pub Socket);

impl Client {
    /// Connects, and returns once it is being served.
    pub fn connect(address: SocketAddr) -> Result<Self> {
        let mut socket = Socket::connect(address)?;
        socket.stream.read_exact(&mut [0])?;
        Ok(Self(socket))
    }
}

impl stream::Publisher for Client {
    #[inline]
    fn publish(&mut self, _number: u64, payload: &[u8]) -> Result<()> {
        self.0.output.extend_from_slice(payload);
        if self.0.is_full() { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.0.write()
    }
}

impl stream::Subscriber for Client {
    fn receive(&mut self, timeout: Duration, books: &mut Books<'_>) -> Result<()> {
        self.0.read(timeout)?;
        let (messages, rest) = self.0.input().as_chunks::<PAYLOAD_BYTES>();
        messages.iter().for_each(|message| books.record(message, |_| true));
        self.0.keep(rest.len());
        Ok(())
    }
}
