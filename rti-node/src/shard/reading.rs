//! Reading a session's frames, until they run out or it has to wait.

use directory::{Command, Condition};
use fedpro::{Call, CallKind, Callback, DecodeError, FrameType, Frames, Incoming, Reply, Request};
use smallvec::SmallVec;

use super::{Executions, dispatch};
use crate::fault::fault;
use crate::management::reports;
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::outside::session::Standing;
use crate::outside::sessions::{Expiry, Pressure, SessionKey};
use crate::service::update::express::{self, Update};
use crate::service::{Caller, resignation};
use crate::state::clock::Role;

const UPDATE: CallKind = CallKind::UpdateAttributeValues;
/// A batch of updates ends at either. A session is throttled only between batches.
const BATCH_CALLS: usize = 64;
const BATCH_BYTES: usize = 8 << 10;

/// Why a session is over.
enum Ending {
    Terminated,
    Fault(String),
}

pub fn read(executions: &mut Executions, outside: &mut Outside, key: SessionKey, bytes: &[u8]) {
    let Some(mut deframer) = outside.sessions[key].deframer.take() else { return };
    let was_detached = outside.sessions[key].protocol.is_detached();
    let outcome = read_frames(executions, outside, key, &mut deframer.feed(bytes));
    outside.sessions[key].deframer = Some(deframer);
    outside.sessions[key].has_new_input |= !bytes.is_empty();
    outside.sessions.touch(key);
    if outside.sessions.is_slow(key) {
        // Even heartbeats add to the queue of a client that reads nothing.
        outside.sessions.throttled.insert(key, Pressure::SlowFederate);
    }
    match outcome {
        Ok(()) if was_detached && !outside.sessions[key].protocol.is_detached() => {
            outside.sessions.deadlines.remove(&(key, Expiry::NotResumed));
        }
        Ok(()) => {}
        Err(Ending::Fault(reason)) => end(executions, outside, key, Some(&reason)),
        Err(Ending::Terminated) => {
            outside.sessions[key].protocol.terminated();
            end(executions, outside, key, None);
        }
    }
}

/// Ends a session. A federate that is still joined is lost, once the directory has freed its name.
pub fn end(
    executions: &mut Executions,
    outside: &mut Outside,
    key: SessionKey,
    fault: Option<&str>,
) {
    let reason = fault.unwrap_or("its session ended without a resign");
    refuse_calls(outside, key, &format!("the session is over: {reason}"));
    if let Some(fault) =
        fault.filter(|_| matches!(outside.sessions[key].standing, Standing::Joined(..)))
    {
        outside.sessions.urgent(key, &Callback::ConnectionLost { fault_description: fault.into() });
    }
    outside.sessions.close(key, reason);
    let Standing::Joined(federation, federate) = outside.sessions[key].standing else {
        fault.inspect(|reason| tracing::info!(reason, "session ended"));
        return outside.sessions.remove(key);
    };
    let name = executions
        .get(&federation)
        .and_then(|it| Some((&it.name, &it.roster.get(&federate)?.name)));
    tracing::warn!(federation = ?name.map_or("", |it| it.0), federate = ?name.map_or("", |it| it.1), reason, "federate lost");
    outside
        .sessions
        .deadlines
        .insert((key, Expiry::Closed), outside.now + outside.limits.directory_timeout);
    let command = Command::SetCondition { federation, federate, condition: Condition::Lost };
    outside.errands.propose(command, Reason::Lost { federation, federate });
}

/// Resigns the federate of a closed session by its automatic directive, and reports it lost.
pub fn lose(executions: &mut Executions, outside: &mut Outside, key: SessionKey) {
    if let Some(mut caller) = dispatch::caller(executions, outside, key) {
        let (reason, federate) =
            (caller.session().closed_because.clone().unwrap_or_default(), caller.federate());
        let (handle, time) = (
            federate.handle,
            (federate.clock.regulation == Role::On).then(|| federate.clock.time().encoded()),
        );
        let name = caller.execution.roster.get(&handle).map_or("", |it| &it.name);
        reports::lost(caller.execution, caller.outside, handle, name, time, &reason);
        resignation::lose(caller);
    }
    outside.sessions.remove(key);
}

/// Answers the open call and those that wait unread: a C++ client aborts if its connection closes
/// while one is pending.
fn refuse_calls(outside: &mut Outside, key: SessionKey, why: &str) {
    outside.sessions.respond(key, Err(fault!(RTIinternalError, "{why}")));
    let session = &mut outside.sessions[key];
    let Some(deframer) = &mut session.deframer else { return };
    let mut frames = deframer.feed(&[]);
    while let Ok(Some(frame)) = frames.next()
        && let Ok(incoming) = session.protocol.handle_frame(frame)
    {
        if let Incoming::Call { number, .. } = incoming {
            session.protocol.respond_unreadable(number, why);
        }
    }
}

#[inline]
fn read_frames(
    executions: &mut Executions,
    outside: &mut Outside,
    key: SessionKey,
    frames: &mut Frames,
) -> Result<(), Ending> {
    let fault = |error: fedpro::ProtocolError| Ending::Fault(error.to_string());
    let must_wait = |outside: &Outside| {
        let session = &outside.sessions[key];
        // A resume is read even while a call is open, or the call's response could never be sent.
        (session.has_open_call()
            || outside.sessions.standing_checks > 0
            || outside.sessions.throttled.contains_key(&key))
            && !session.protocol.is_detached()
    };
    while !must_wait(outside) {
        read_updates(executions, outside, key, frames);
        if must_wait(outside) {
            break;
        }
        let Some(frame) = frames.next().map_err(fault)? else { break };
        outside.counters.inputs += 1;
        match outside.sessions[key].protocol.handle_frame(frame).map_err(fault)? {
            Incoming::Nothing => {}
            Incoming::Terminate => return Err(Ending::Terminated),
            Incoming::Call { number, payload } => {
                let before = begin_calls(outside, key, 1);
                serve(executions, outside, key, number, payload)?;
                throttle(outside, key, before);
            }
        }
    }
    Ok(())
}

/// Takes the commonest frames, updates and answers to callbacks, from a joined federate that is
/// neither reported nor frozen. Updates are served a batch at a time, so that what they have in
/// common is done once, and their objects are looked up side by side.
#[inline(never)]
fn read_updates(
    executions: &mut Executions,
    outside: &mut Outside,
    key: SessionKey,
    frames: &mut Frames,
) -> Option<()> {
    let session = &outside.sessions[key];
    let is_plain = !session.is_reported && !session.mail.is_frozen;
    let mut caller = dispatch::caller(executions, outside, key).filter(|_| is_plain)?;
    loop {
        let (mut batch, mut numbers) = (SmallVec::<[Update; BATCH_CALLS]>::new(), [0; BATCH_CALLS]);
        let (protocol, mut inputs, mut bytes) = (&mut caller.outside.sessions[key].protocol, 0, 0);
        frames.take_while(
            #[inline(always)]
            |frame| {
                let update = match frame.header.frame_type {
                    FrameType::CallbackResponse => None,
                    FrameType::Call if batch.len() < BATCH_CALLS && bytes < BATCH_BYTES => {
                        Some(Request::parse_update(frame.payload)?)
                    }
                    _ => return None,
                };
                protocol.handle_frame(frame).ok()?;
                inputs += 1;
                if let Some((handle, values, tag)) = update {
                    numbers[batch.len()] = frame.header.sequence;
                    batch.push(Update { handle, key: None, values, tag });
                    bytes += frame.payload.len();
                }
                Some(())
            },
        );
        caller.outside.counters.inputs += inputs;
        if batch.is_empty() {
            return Some(());
        }
        let before = begin_calls(caller.outside, key, batch.len() as u64);
        serve_updates(&mut caller, key, &mut batch, &numbers);
        if throttle(caller.outside, key, before) {
            return Some(());
        }
    }
}

#[inline(always)]
fn serve_updates(caller: &mut Caller, key: SessionKey, batch: &mut [Update], numbers: &[u32]) {
    batch.iter_mut().for_each(|update| update.key = caller.execution.objects.find(update.handle));
    let mut at = 0;
    while at < batch.len() {
        let Some(sent) = express::send(caller.execution, caller.outside, caller.seat, &batch[at..])
        else {
            serve_update(caller.reborrow(), key, numbers[at], batch[at]);
            at += 1;
            continue;
        };
        let protocol = &mut caller.outside.sessions[key].protocol;
        for &number in &numbers[at..at + sent] {
            protocol.respond(number, UPDATE, &Ok(Reply::Done));
        }
        at += sent;
    }
}

#[inline(never)]
fn serve_update(mut caller: Caller, key: SessionKey, number: u32, update: Update) {
    caller.outside.sessions.begin_call(key, number, UPDATE);
    let outcome = dispatch::update(caller.reborrow(), update.handle, update.values, update.tag);
    caller.outside.sessions.respond(key, outcome.map(|()| Reply::Done));
}

#[inline(never)]
fn serve(
    executions: &mut Executions,
    outside: &mut Outside,
    key: SessionKey,
    number: u32,
    payload: &[u8],
) -> Result<(), Ending> {
    let request = match Request::parse(payload) {
        Ok(request) => request,
        Err(error @ DecodeError::UnknownMessage(_)) => {
            outside.sessions[key].protocol.respond_unreadable(number, error.to_string());
            return Ok(());
        }
        Err(error) => return Err(Ending::Fault(format!("a call is malformed: {error}"))),
    };
    outside.sessions.begin_call(key, number, request.kind());
    let reported = outside.sessions[key].is_reported.then(|| copy_of(&request)).flatten();
    let outcome = dispatch::serve(executions, outside, key, request).transpose();
    if let Some(call) = reported {
        dispatch::caller(executions, outside, key)
            .into_iter()
            .for_each(|it| reports::call(it, &call, outcome.as_ref()));
    }
    outcome.into_iter().for_each(|outcome| outside.sessions.respond(key, outcome));
    Ok(())
}

/// Counts calls. Gives the port's mark and the number of errands, for [`throttle`].
#[inline(always)]
fn begin_calls(outside: &mut Outside, key: SessionKey, count: u64) -> (u64, usize) {
    outside.counters.calls += count;
    outside.counters.awaited_calls += u64::from(outside.sessions[key].protocol.awaits_responses());
    outside.sessions.has_fed_slow = false;
    (outside.peers.port.mark(), outside.errands.len())
}

/// Makes a session wait if its calls have fed a queue that is over its bound. Returns whether it has.
#[inline(always)]
fn throttle(outside: &mut Outside, key: SessionKey, (mark, errands): (u64, usize)) -> bool {
    let pressure = if outside.sessions.has_fed_slow {
        Pressure::SlowFederate
    } else if outside.peers.port.is_pressed() && outside.peers.port.mark() > mark {
        Pressure::Peer
    } else if outside.errands.is_pressed() && outside.errands.len() > errands {
        Pressure::Directory
    } else {
        return false;
    };
    outside.sessions.throttled.insert(key, pressure);
    true
}

#[cold]
fn copy_of(request: &Request) -> Option<Call> {
    let mut envelope = Vec::new();
    request.encode(&mut envelope);
    Call::decode(&envelope).ok()
}
