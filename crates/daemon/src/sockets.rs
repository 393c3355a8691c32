//! Binding a server's ports, and saying which they are.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

/// How long a UDP port that is taken may take to come free.
const BIND_PATIENCE: Duration = Duration::from_secs(1);

/// Listens on `address` and prints `listening <what> <bound address>`. The socket is blocking.
pub fn bind_tcp(what: &str, address: SocketAddr) -> io::Result<TcpListener> {
    announce(what, address, TcpListener::bind(address), TcpListener::local_addr)
}

/// Binds `address` and prints `listening <what> <bound address>`. The socket is blocking.
pub fn bind_udp(what: &str, address: SocketAddr) -> io::Result<UdpSocket> {
    // The kernel frees the sockets of an io_uring a little after its process has ended.
    let (start, mut socket) = (Instant::now(), UdpSocket::bind(address));
    while socket.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)
        && start.elapsed() < BIND_PATIENCE
    {
        std::thread::sleep(BIND_PATIENCE / 50);
        socket = UdpSocket::bind(address);
    }
    announce(what, address, socket, UdpSocket::local_addr)
}

/// Others cannot dial a wildcard, so they are given the address that leads to `peer`. Connecting a
/// UDP socket only asks the kernel for the route: nothing is sent.
pub fn reachable_address(bound: SocketAddr, peer: SocketAddr) -> io::Result<SocketAddr> {
    if !bound.ip().is_unspecified() {
        return Ok(bound);
    }
    let probe = UdpSocket::bind((bound.ip(), 0))?;
    probe.connect(peer)?;
    Ok(SocketAddr::new(probe.local_addr()?.ip().to_canonical(), bound.port()))
}

/// The name of this host.
pub fn host_name() -> Option<String> {
    Some(std::fs::read_to_string("/proc/sys/kernel/hostname").ok()?.trim().into())
}

/// The address that the host's name stands for, in the family of `like`.
pub fn named_address(like: SocketAddr) -> Option<SocketAddr> {
    (host_name()?, like.port()).to_socket_addrs().ok()?.find(|it| it.is_ipv4() == like.is_ipv4())
}

fn announce<S>(
    what: &str,
    address: SocketAddr,
    socket: io::Result<S>,
    bound: fn(&S) -> io::Result<SocketAddr>,
) -> io::Result<S> {
    let (bound, socket) =
        socket.and_then(|socket| Ok((bound(&socket)?, socket))).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen for {what} on {address}: {error}"))
        })?;
    let mut stdout = io::stdout().lock();
    let _ = writeln!(stdout, "listening {what} {bound}").and_then(|()| stdout.flush());
    Ok(socket)
}
