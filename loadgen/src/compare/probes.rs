//! Small workloads for one node, through the Rust client: round trips, registration, transfers
//! and time steps.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use federate::{
    AttributeSetRegionSetPair, Call, Callback, Delivery, Federate, FomModule, LogicalTime,
    ObjectInstanceHandle, RegionHandle, ResignAction,
};

use crate::Result;
use crate::crew::{Crew, Federation, GLANCE, Job, call_all};
use crate::firehose::bare;

pub const FOM: &str = include_str!("../../peers/bench.xml");
const READY: &str = "loadgen-ready";
const PATIENCE: Duration = Duration::from_secs(60);
const REGISTRATIONS_AT_ONCE: usize = 4096;
const DELETE: ResignAction = ResignAction::CancelThenDeleteThenDivest;
const PAYLOAD_BYTES: usize = 64;
/// The number of the ping after which there is none.
const LAST: u64 = u64::MAX;

/// Federates that have each declared what they need, and know that the others have.
fn cast<T: Send, const N: usize>(
    node: SocketAddr,
    declare: impl Fn(usize, &mut Federate) -> Result<T> + Sync,
) -> Result<[(Federate, T); N]> {
    let crew = &Crew::new();
    let federation = Federation::create(node, "Probe", FomModule::new("bench.xml", FOM))?;
    let members: [_; N] = std::array::from_fn(|index| (format!("probe{index}"), node));
    let mut all = Vec::new();
    for (index, (mut federate, _)) in (0..).zip(federation.join(crew, &members, &[READY])?) {
        let declared = declare(index, &mut federate)?;
        all.push((federate, declared));
    }
    let pass = all.iter_mut().map(|it| -> Job { Box::new(|| crew.pass(&mut it.0, READY, |_| {})) });
    crew.stage("declaring", pass)?;
    all.try_into().map_err(|_| "not all federates joined".into())
}

fn numbered(number: u64) -> [u8; PAYLOAD_BYTES] {
    let mut payload = [0; PAYLOAD_BYTES];
    payload[..8].copy_from_slice(&number.to_be_bytes());
    payload
}

/// Times pings, one at a time, while `echo` answers them. Gives p50 and p99 in microseconds.
fn time_pings(
    span: Duration,
    mut ping: impl FnMut(&[u8; PAYLOAD_BYTES]) -> Result<[u8; PAYLOAD_BYTES]>,
    mut echo: impl FnMut() -> Result<[u8; PAYLOAD_BYTES]> + Send,
) -> Result<[f64; 2]> {
    let mut times = hdrhistogram::Histogram::<u64>::new(3)?;
    std::thread::scope(|scope| -> Result<()> {
        let echoing = scope.spawn(move || -> Result<()> {
            while echo()? != numbered(LAST) {}
            Ok(())
        });
        let start = Instant::now();
        for number in (0..).take_while(|_| start.elapsed() < span).chain([LAST]) {
            let (payload, sent) = (numbered(number), Instant::now());
            if ping(&payload)? != payload {
                return Err(format!("ping {number} got another's answer").into());
            }
            times.record(sent.elapsed().as_nanos() as u64)?;
        }
        echoing.join().map_err(|_| "the echo failed")?
    })?;
    Ok([0.5, 0.99].map(|quantile| times.value_at_quantile(quantile) as f64 / 1000.0))
}

/// Interactions from one federate to another and back.
pub fn round_trip(node: SocketAddr, span: Duration) -> Result<[f64; 2]> {
    let [(mut first, ping), (mut second, pong)] = cast(node, |index, federate| {
        let names = ["Ping", "Pong"];
        let (own, [data]) = federate.interaction_class(names[index], ["Data"])?;
        let other = federate.get_interaction_class_handle(names[1 - index])?;
        federate.publish_interaction_class(own)?;
        federate.subscribe_interaction_class(other)?;
        Ok((own, data))
    })?;
    let receive = |federate: &mut Federate| loop {
        if let Delivery::Receive(it) = federate.next_delivery(PATIENCE)?.ok_or("no ping came")? {
            let value = it.values.iter().next().map_or(&[][..], |(_, value)| value);
            return Result::Ok(<[u8; PAYLOAD_BYTES]>::try_from(value)?);
        }
    };
    let send_ping = |payload: &[u8; PAYLOAD_BYTES]| {
        first.interact(ping.0, [(ping.1, payload)], b"t")?;
        receive(&mut first)
    };
    let times = time_pings(span, send_ping, move || {
        let payload = receive(&mut second)?;
        second.interact(pong.0, [(pong.1, payload)], b"t")?;
        // Any other answer leaves when the federate waits for the next ping.
        if payload == numbered(LAST) {
            second.resign_federation_execution(DELETE)?;
        }
        Ok(payload)
    })?;
    first.leave()?;
    Ok(times)
}

/// The same through the bare relay.
pub fn bare_round_trip(relay: SocketAddr, span: Duration) -> Result<[f64; 2]> {
    let connect = || bare::Client::connect(relay).map(|client| client.0.stream);
    let (mut first, mut second) = (connect()?, connect()?);
    let send_ping = |payload: &[u8; PAYLOAD_BYTES]| {
        let mut answer = [0; PAYLOAD_BYTES];
        first.write_all(payload)?;
        first.read_exact(&mut answer)?;
        Ok(answer)
    };
    time_pings(span, send_ping, move || {
        let mut payload = [0; PAYLOAD_BYTES];
        second.read_exact(&mut payload)?;
        second.write_all(&payload)?;
        Ok(payload)
    })
}

/// One federate registers `count` objects, `with_regions` each in a region of its own, and another
/// discovers them. Gives the time that took, and what `gauge` says before and after.
pub fn register<T>(
    node: SocketAddr,
    count: usize,
    with_regions: bool,
    gauge: impl Fn() -> T,
) -> Result<(Duration, [T; 2])> {
    let [(mut owner, (class, state)), (mut subscriber, _)] = cast(node, |index, federate| {
        let (class, [state]) = federate.object_class("Mover", ["State"])?;
        match index {
            0 => federate.publish_object_class_attributes(class, [state])?,
            _ => federate.subscribe_object_class_attributes(class, [state])?,
        }
        Ok((class, state))
    })?;
    let registering: Job = Box::new(|| {
        for first in (0..count).step_by(REGISTRATIONS_AT_ONCE) {
            let numbers = first..count.min(first + REGISTRATIONS_AT_ONCE);
            let with = |region| Call::RegisterObjectInstanceWithRegions {
                object_class: class,
                attributes_and_regions: vec![AttributeSetRegionSetPair {
                    attribute_set: vec![state],
                    region_set: vec![region],
                }],
            };
            let calls: Vec<_> = match with_regions {
                true => cells(&mut owner, numbers)?.into_iter().map(with).collect(),
                false => vec![Call::RegisterObjectInstance { object_class: class }; numbers.len()],
            };
            call_all::<ObjectInstanceHandle>(&mut owner, calls)?;
        }
        Ok(())
    });
    let (crew, before, start) = (&Crew::new(), gauge(), Instant::now());
    let discovering: Job = Box::new(|| {
        let mut discovered = 0;
        while discovered < count {
            match subscriber.next_callback(GLANCE)? {
                Some(Callback::DiscoverObjectInstance { .. }) => discovered += 1,
                None if start.elapsed() > PATIENCE => {
                    return Err(format!("{discovered} of {count} objects were discovered").into());
                }
                _ => crew.check()?,
            }
        }
        Ok(())
    });
    crew.stage("registering", [registering, discovering])?;
    let measured = (start.elapsed(), [before, gauge()]);
    subscriber.leave()?;
    owner.leave()?;
    Ok(measured)
}

/// Regions of one unit square each, row by row.
fn cells(federate: &mut Federate, numbers: std::ops::Range<usize>) -> Result<Vec<RegionHandle>> {
    const SIDE: usize = 1024;
    let axes = federate.dimensions(["X", "Y"])?;
    let calls = numbers.clone().map(|_| Call::CreateRegion { dimensions: axes.into() });
    let regions: Vec<RegionHandle> = call_all(federate, calls)?;
    for (&region, number) in regions.iter().zip(numbers) {
        for (dimension, at) in axes.into_iter().zip([number % SIDE, number / SIDE % SIDE]) {
            let range_bounds = (at as u32..at as u32 + 1).into();
            federate.send(Call::SetRangeBounds { region, dimension, range_bounds })?;
        }
    }
    federate.send(Call::CommitRegionModifications { regions: regions.clone() })?;
    Ok(regions)
}

/// Two federates pull one attribute of each of `count` objects from each other, over and over, by
/// the standard's calls. Gives transfers per second.
pub fn transfers(node: SocketAddr, count: usize, span: Duration) -> Result<f64> {
    let mut both: [_; 2] = cast(node, |_, federate| {
        let (class, [state]) = federate.object_class("Entity", ["State"])?;
        federate.publish_object_class_attributes(class, [state])?;
        federate.subscribe_object_class_attributes(class, [state])?;
        Ok((class, state))
    })?;
    let (object_class, state) = both[0].1;
    let calls = vec![Call::RegisterObjectInstance { object_class }; count];
    call_all::<ObjectInstanceHandle>(&mut both[0].0, calls)?;
    let (crew, mut gained) = (&Crew::new(), [0u64; 2]);
    let trading = both.iter_mut().zip(&mut gained).map(|((federate, _), gained)| -> Job {
        Box::new(move || {
            let pull = |object_instance| Call::AttributeOwnershipAcquisition {
                object_instance,
                desired_attributes: vec![state],
                user_supplied_tag: Vec::new(),
            };
            while crew.now_ns() < span.as_nanos() as u64 {
                match federate.next_callback(GLANCE)? {
                    Some(Callback::DiscoverObjectInstance { object_instance, .. }) => {
                        federate.send(pull(object_instance))?
                    }
                    // The RTI refuses either call unless this federate is the owner, and then not.
                    Some(Callback::RequestAttributeOwnershipRelease {
                        object_instance, ..
                    }) => {
                        federate.send(Call::AttributeOwnershipDivestitureIfWanted {
                            object_instance,
                            attributes: vec![state],
                            user_supplied_tag: Vec::new(),
                        })?;
                        federate.send(pull(object_instance))?;
                    }
                    Some(Callback::AttributeOwnershipAcquisitionNotification { .. }) => {
                        *gained += 1
                    }
                    _ => crew.check()?,
                }
            }
            Ok(federate.settle()?)
        })
    });
    crew.stage("trading", trading)?;
    for (mut federate, _) in both {
        federate.resign_federation_execution(DELETE)?;
    }
    Ok(gained.iter().sum::<u64>() as f64 / span.as_secs_f64())
}

/// What the C++ `timestep` does: four regulating and constrained federates in lockstep, each of which
/// waits for the answer to its request, and then for the grant. Gives grants per second.
pub fn timestep(node: SocketAddr, span: Duration) -> Result<f64> {
    let mut all: [_; 4] = cast(node, |_, federate| {
        federate.enable_time_regulation(0.5)?;
        federate.wait_for(PATIENCE, |it| matches!(it, Callback::TimeRegulationEnabled { .. }))?;
        federate.enable_time_constrained()?;
        federate.wait_for(PATIENCE, |it| matches!(it, Callback::TimeConstrainedEnabled { .. }))?;
        Ok(0u32)
    })?;
    let crew = &Crew::new();
    let stepping = all.iter_mut().map(|(federate, steps)| -> Job {
        Box::new(move || {
            while crew.now_ns() < span.as_nanos() as u64 {
                *steps += 1;
                let time = LogicalTime::from(f64::from(*steps));
                federate.time_advance_request(time.clone())?;
                if federate.next_callback(PATIENCE)? != Some(Callback::TimeAdvanceGrant { time }) {
                    return Err(format!("time {steps} was not granted").into());
                }
            }
            Ok(federate.resign_federation_execution(DELETE)?)
        })
    });
    crew.stage("stepping", stepping)?;
    let steps = all.map(|(_, steps)| steps);
    let (least, most) = steps.iter().fold((u32::MAX, 0), |(a, b), &it| (a.min(it), b.max(it)));
    match most - least {
        ..=2 => Ok(f64::from(steps.iter().sum::<u32>()) / span.as_secs_f64()),
        _ => Err(format!("the federates were not in step: {steps:?}").into()),
    }
}
