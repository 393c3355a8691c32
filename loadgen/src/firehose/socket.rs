//! A buffered socket for the peers' clients, which batches just as the HLA client does.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::Result;

pub const TIMEOUT: Duration = Duration::from_secs(30);
const WRITE_BYTES: usize = 64 << 10;
const READ_BYTES: usize = 128 << 10;

pub struct Socket {
    pub stream: TcpStream,
    pub output: Vec<u8>,
    input: Vec<u8>,
    input_length: usize,
}

impl Socket {
    pub fn connect(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        Ok(Self { stream, output: Vec::new(), input: vec![0; READ_BYTES], input_length: 0 })
    }

    /// Whether the output is worth a write.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.output.len() >= WRITE_BYTES
    }

    pub fn write(&mut self) -> Result<()> {
        self.stream.write_all(&self.output)?;
        self.output.clear();
        Ok(())
    }

    /// Reads once. Returns whether anything came within `timeout`.
    pub fn read(&mut self, timeout: Duration) -> Result<bool> {
        self.stream.set_read_timeout(Some(timeout))?;
        match self.stream.read(&mut self.input[self.input_length..]) {
            Ok(0) => return Err("the server closed the connection".into()),
            Ok(length) => self.input_length += length,
            Err(it) if matches!(it.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                return Ok(false);
            }
            Err(error) => return Err(error.into()),
        }
        Ok(true)
    }

    pub fn input(&self) -> &[u8] {
        &self.input[..self.input_length]
    }

    /// Drops all of the input but its last `bytes`.
    pub fn keep(&mut self, bytes: usize) {
        self.input.copy_within(self.input_length - bytes..self.input_length, 0);
        self.input_length = bytes;
    }
}
