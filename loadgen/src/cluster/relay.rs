//! The WAN between routers: one thread that delays, drops and paces datagrams.
//!
//! A router dials a link's entrance in place of its peer. Batches of datagrams pass as they came,
//! so the cost is one copy in and one out.

use std::collections::VecDeque;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use reactor::{Backend, Event, Reactor, SocketId, Waker};

use crate::Result;

/// Datagrams may leave this much late, so that one wake-up serves many.
const GRAIN: Duration = Duration::from_micros(500);
/// After a turn that read this much, the relay rests, and no arrival wakes it. That only adds delay.
const BUSY_BYTES: usize = 4 << 10;
const BUSY_REST: Duration = Duration::from_millis(1);
/// A paced link queues for one round trip, and at least this long, and then drops.
const QUEUE_TIME_MIN: Duration = Duration::from_millis(20);
const IN_FLIGHT_BYTES_MAX: usize = 256 << 20;

/// What each direction of each link does to datagrams.
#[derive(Clone, Copy, Debug)]
pub struct Impairment {
    pub delay: Duration,
    pub loss: f64,
    pub bits_per_s: Option<u64>,
}

struct Parcel {
    due: Instant,
    bytes: Vec<u8>,
    segment_bytes: usize,
}

/// One direction of a link.
struct Line {
    impairment: Impairment,
    random: SmallRng,
    /// When all that is queued will have been clocked out.
    idle_at: Instant,
    parcels: VecDeque<Parcel>,
    in_flight_bytes: usize,
}

impl Line {
    fn new(impairment: Impairment, seed: u64, now: Instant) -> Self {
        let random = SmallRng::seed_from_u64(seed);
        Self { impairment, random, idle_at: now, parcels: VecDeque::new(), in_flight_bytes: 0 }
    }

    fn handle_datagrams(&mut self, now: Instant, datagrams: &[u8], segment_bytes: usize) {
        let Impairment { delay, loss, bits_per_s } = self.impairment;
        let Some(bits_per_s) = bits_per_s else {
            let mut bytes = Vec::with_capacity(datagrams.len());
            let kept = datagrams.chunks(segment_bytes).filter(|_| !self.random.random_bool(loss));
            kept.for_each(|datagram| bytes.extend_from_slice(datagram));
            return self.push(Parcel { due: now + delay, bytes, segment_bytes });
        };
        for datagram in datagrams.chunks(segment_bytes) {
            if self.idle_at > now + QUEUE_TIME_MIN.max(2 * delay) {
                break;
            }
            let seconds = 8.0 * datagram.len() as f64 / bits_per_s as f64;
            self.idle_at = self.idle_at.max(now) + Duration::from_secs_f64(seconds);
            if !self.random.random_bool(loss) {
                self.push(Parcel {
                    due: self.idle_at + delay,
                    bytes: datagram.into(),
                    segment_bytes,
                });
            }
        }
    }

    fn push(&mut self, parcel: Parcel) {
        if !parcel.bytes.is_empty() && self.in_flight_bytes < IN_FLIGHT_BYTES_MAX {
            self.in_flight_bytes += parcel.bytes.len();
            self.parcels.push_back(parcel);
        }
    }

    fn poll(&mut self, now: Instant) -> Option<Parcel> {
        let parcel = self.parcels.pop_front_if(|parcel| parcel.due <= now)?;
        self.in_flight_bytes -= parcel.bytes.len();
        Some(parcel)
    }
}

/// A line, with the socket that feeds it and the one by which it leaves.
struct Direction {
    line: Line,
    inlet: SocketId,
    outlet: SocketId,
    /// For the way back, unknown until the dialling router has sent something.
    to: Option<SocketAddr>,
}

#[derive(Default)]
struct Shared {
    bytes: AtomicU64,
    stopping: AtomicBool,
    /// For each link, whether it drops everything.
    cuts: Vec<AtomicBool>,
}

pub struct Relay {
    shared: Arc<Shared>,
    waker: Waker,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Relay {
    /// Each link is its entrance, and the address of the router that it leads to.
    pub fn start(
        links: Vec<(UdpSocket, SocketAddr)>,
        impairment: Impairment,
        seed: u64,
    ) -> Result<Self> {
        let cuts = links.iter().map(|_| AtomicBool::new(false)).collect();
        let (shared, waker) = (Arc::new(Shared { cuts, ..Shared::default() }), Waker::new()?);
        let (its_shared, its_waker) = (Arc::clone(&shared), waker.clone());
        let thread = std::thread::Builder::new().name("relay".into()).spawn(move || {
            let (mut reactor, mut directions) =
                (Reactor::new(Backend::Auto, its_waker)?, Vec::new());
            let mut seeds = SmallRng::seed_from_u64(seed);
            for (entrance, target) in links {
                let near = reactor.add_udp(entrance)?;
                let far = reactor.add_udp(UdpSocket::bind(super::ANY_PORT)?)?;
                for (inlet, outlet, to) in [(near, far, Some(target)), (far, near, None)] {
                    let line = Line::new(impairment, seeds.random(), Instant::now());
                    directions.push(Direction { line, inlet, outlet, to });
                }
            }
            relay(reactor, directions, &its_shared)
        })?;
        Ok(Self { shared, waker, thread: Some(thread) })
    }

    /// Bytes that routers have put on all links so far.
    pub fn bytes(&self) -> u64 {
        self.shared.bytes.load(Relaxed)
    }

    pub fn set_cut(&self, link: usize, is_cut: bool) {
        self.shared.cuts[link].store(is_cut, Relaxed);
    }

    /// Fails if its thread has.
    pub fn check(&mut self) -> Result<()> {
        match self.thread.take_if(|thread| thread.is_finished()).map(JoinHandle::join) {
            Some(Ok(Err(error))) => Err(format!("the WAN relay failed: {error}").into()),
            Some(_) => Err("the WAN relay has ended".into()),
            None => Ok(()),
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Relaxed);
        self.waker.wake();
        self.thread.take().map(JoinHandle::join);
    }
}

/// `directions` holds each link's way out, and then its way back.
fn relay(mut reactor: Reactor, mut directions: Vec<Direction>, shared: &Shared) -> Result<()> {
    let mut read_bytes = 0;
    while !shared.stopping.load(Relaxed) {
        let fronts = directions.iter().filter_map(|direction| direction.line.parcels.front());
        let next_due = fronts.map(|parcel| parcel.due).min();
        let mut timeout =
            next_due.map(|due| due.saturating_duration_since(Instant::now()).max(GRAIN));
        if std::mem::take(&mut read_bytes) >= BUSY_BYTES {
            reactor.wait(Some(Duration::ZERO))?;
            std::thread::sleep(BUSY_REST);
            timeout = Some(Duration::ZERO);
        }
        reactor.wait(timeout)?;
        let now = Instant::now();
        reactor.drain(|event| {
            if let Event::Datagrams { socket, from, bytes, segment_bytes } = event
                && let Some(index) = directions.iter().position(|way| way.inlet == socket)
            {
                read_bytes += bytes.len();
                shared.bytes.fetch_add(bytes.len() as u64, Relaxed);
                if !shared.cuts[index / 2].load(Relaxed) {
                    directions[index].line.handle_datagrams(now, bytes, segment_bytes);
                }
                if index % 2 == 0 {
                    directions[index + 1].to = Some(from);
                }
            }
        });
        for Direction { line, outlet, to, .. } in &mut directions {
            while let Some((parcel, to)) = line.poll(now).zip(*to) {
                reactor.send_udp(*outlet, to, &parcel.bytes, parcel.segment_bytes);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const DELAY: Duration = Duration::from_millis(50);

    fn arrived_bytes(line: &mut Line, now: Instant) -> usize {
        std::iter::from_fn(|| line.poll(now)).map(|parcel| parcel.bytes.len()).sum()
    }

    #[test]
    fn datagrams_of_a_batch_are_lost_one_by_one_and_the_rest_delayed() {
        let start = Instant::now();
        let mut line =
            Line::new(Impairment { delay: DELAY, loss: 0.1, bits_per_s: None }, 1, start);
        line.handle_datagrams(start, &[0; 100_000], 10);
        assert_eq!(arrived_bytes(&mut line, start + DELAY - GRAIN), 0);
        assert!((89_000..91_000).contains(&arrived_bytes(&mut line, start + DELAY)));
    }

    #[test]
    fn a_paced_line_queues_one_round_trip_and_drops_the_rest() {
        let start = Instant::now();
        let impairment = Impairment { delay: DELAY, loss: 0.0, bits_per_s: Some(8_000_000) };
        let mut line = Line::new(impairment, 1, start);
        line.handle_datagrams(start, &[0; 500_000], 1000);
        assert_eq!(arrived_bytes(&mut line, start + DELAY + DELAY / 5), 10_000);
        assert_eq!(arrived_bytes(&mut line, start + 100 * DELAY), 91_000);
    }

    #[test]
    fn a_link_carries_both_ways() {
        let [entrance, dialler, target] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        for socket in [&dialler, &target] {
            socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        }
        dialler.connect(entrance.local_addr().unwrap()).unwrap();
        let links = vec![(entrance, target.local_addr().unwrap())];
        let impairment = Impairment { delay: GRAIN, loss: 0.0, bits_per_s: None };
        let (relay, mut buffer) = (Relay::start(links, impairment, 1).unwrap(), [0; 4]);

        dialler.send(b"ping").unwrap();
        let (_, from) = target.recv_from(&mut buffer).unwrap();
        assert_eq!(&buffer, b"ping");
        target.send_to(b"pong", from).unwrap();
        dialler.recv(&mut buffer).unwrap();
        assert_eq!((&buffer, relay.bytes()), (b"pong", 8));
    }
}
