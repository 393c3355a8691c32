//! The firehose's two ends as NATS clients, for comparison.
//!
//! They parse in place just as the HLA client does. The subject is one letter long, and
//! the server is asked for no acknowledgements.

use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

use super::socket::{Socket, TIMEOUT};
use super::stream::{self, Books, PAYLOAD_BYTES};
use crate::Result;

const PUBLISH: &[u8] = b"PUB s 64\r\n";
const MESSAGE: &[u8] = b"MSG s 1 64\r\n";
const MESSAGE_BYTES: usize = MESSAGE.len() + PAYLOAD_BYTES + 2;

pub struct Client(Socket);

impl Client {
    /// Connects, and returns once the server has carried out `commands`.
    pub fn connect(address: SocketAddr, commands: &str) -> Result<Self> {
        let mut socket = Socket::connect(address)?;
        let hello =
            format!("CONNECT {{\"verbose\":false,\"pedantic\":false}}\r\n{commands}PING\r\n");
        socket.stream.write_all(hello.as_bytes())?;
        while !socket.input().windows(6).any(|line| line == b"PONG\r\n") {
            if !socket.read(TIMEOUT)? {
                return Err("nats-server does not answer".into());
            }
        }
        Ok(Self(socket))
    }
}

impl stream::Publisher for Client {
    #[inline]
    fn publish(&mut self, _number: u64, payload: &[u8]) -> Result<()> {
        [PUBLISH, payload, b"\r\n"].iter().for_each(|part| self.0.output.extend_from_slice(part));
        if self.0.is_full() { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        if !self.0.output.is_empty() {
            // A publisher never reads, so it answers the server's pings unasked.
            self.0.output.extend_from_slice(b"PONG\r\n");
            self.0.write()?;
        }
        Ok(())
    }
}

impl stream::Subscriber for Client {
    fn receive(&mut self, timeout: Duration, books: &mut Books<'_>) -> Result<()> {
        self.0.read(timeout)?;
        let mut rest = self.0.input();
        loop {
            if rest.starts_with(MESSAGE) {
                let Some(message) = rest.split_off(..MESSAGE_BYTES) else { break };
                books.record(&message[MESSAGE.len()..][..PAYLOAD_BYTES], |_| true);
                continue;
            }
            let end = rest.iter().position(|&byte| byte == b'\n');
            match end.and_then(|end| rest.split_off(..=end)) {
                None => break,
                Some(b"PING\r\n") => (&self.0.stream).write_all(b"PONG\r\n")?,
                Some(line) if line.starts_with(b"PONG") || line.starts_with(b"INFO") => {}
                Some(line) => {
                    return Err(format!("nats-server says {}", line.escape_ascii()).into());
                }
            }
        }
        self.0.keep(rest.len());
        Ok(())
    }
}
