//! Calls the HTTP routes of another process.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

/// Longer than a router waits for the directory, when it carries out an order.
const TIMEOUT: Duration = Duration::from_secs(30);
const ANSWER_BYTES_MAX: u64 = 64 << 20;

/// The body of a 200 answer to a GET.
pub fn fetch(address: SocketAddr, path: &str) -> Result<String, String> {
    match request(address, "GET", path) {
        Ok((200, body)) => Ok(body),
        Ok((status, _)) => Err(format!("http://{address}{path} answers {status}")),
        Err(error) => Err(format!("http://{address}{path}: {error}")),
    }
}

/// The status and body of the answer to a request that has no body itself.
pub fn request(address: SocketAddr, method: &str, path: &str) -> io::Result<(u16, String)> {
    let (mut socket, mut answer) = (TcpStream::connect_timeout(&address, TIMEOUT)?, String::new());
    socket.set_read_timeout(Some(TIMEOUT))?;
    // Version 1.0 rules out chunks and keep-alive.
    let head = format!("{method} {path} HTTP/1.0\r\nHost: {address}\r\nContent-Length: 0\r\n\r\n");
    socket.write_all(head.as_bytes())?;
    socket.take(ANSWER_BYTES_MAX).read_to_string(&mut answer)?;
    let parts = answer.split_once("\r\n\r\n");
    let parsed =
        parts.and_then(|(head, body)| Some((head.split(' ').nth(1)?.parse().ok()?, body.into())));
    parsed.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "the answer is not HTTP"))
}
