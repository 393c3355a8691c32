//! A node's side of the conversation with its router. It takes messages and the time, and gives
//! messages and notices.
//!
//! The node pulls: it says how far it has come, and takes only a feed that starts exactly there.
//! Whatever may have been lost is simply said again.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::outbox::{Outbox, Proposal};
use crate::state::{Cursor, Step};
use crate::vocabulary::{Admission, Answer, Event, Notice, Refusal, Registration};
use crate::wire::{self, Addressed, FromNode, Identity, Request, ToNode};

const REPEAT_AFTER: Duration = Duration::from_millis(250);
/// How often an idle node lets the directory forget what it has seen.
const ACKNOWLEDGE_AFTER: Duration = Duration::from_secs(5);

/// What stands behind a [`Client`](crate::Client), for a caller that has a clock of its own.
pub struct Follower {
    token: u64,
    registration: Registration,
    membership: Option<(Identity, Admission)>,
    outbox: Outbox,
    index: u64,
    notices: VecDeque<Notice>,
    is_leaving: bool,
    is_over: bool,
    ask_at: Instant,
    leave_at: Instant,
    acknowledge_at: Instant,
    acknowledged: Cursor,
}

impl Follower {
    /// A node that is yet to register. `token` must differ between processes.
    pub fn new(token: u64, registration: Registration, now: Instant) -> Self {
        Self {
            token,
            registration,
            membership: None,
            outbox: Outbox::default(),
            index: 0,
            notices: VecDeque::new(),
            is_leaving: false,
            is_over: false,
            ask_at: now,
            leave_at: now,
            acknowledge_at: now + ACKNOWLEDGE_AFTER,
            acknowledged: Cursor::default(),
        }
    }

    /// What it was told when it became a member.
    pub fn admission(&self) -> Option<&Admission> {
        self.membership.as_ref().map(|(_, admission)| admission)
    }

    /// The node has left or was declared gone.
    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// Queues a command, to be answered in a notice.
    pub fn propose(&mut self, proposal: Proposal) {
        let ticket = proposal.ticket;
        if let Err(refusal) = self.outbox.push(proposal) {
            self.refuse(vec![ticket], refusal);
        }
    }

    /// Asks to be removed once every proposal is answered.
    pub fn leave(&mut self) {
        self.is_leaving = true;
        if self.membership.is_none() {
            self.end();
        }
    }

    /// What was sent to the router before may be lost.
    pub fn handle_new_router(&mut self, now: Instant) {
        self.outbox.rewind();
        self.ask_at = now;
    }

    /// Fails the proposals whose deadline has passed.
    pub fn handle_timeout(&mut self, now: Instant, has_router: bool) {
        if self.outbox.is_empty() {
            return;
        }
        let cause = match has_router {
            true => "no majority of the voting routers answered in time",
            false => "this node cannot reach its router",
        };
        let tickets = self.outbox.expire(now);
        self.refuse(tickets, Refusal::Unavailable(cause.to_owned()));
    }

    /// Takes a message from a router.
    pub fn handle_message(&mut self, now: Instant, bytes: &[u8]) {
        let message = wire::decode::<Addressed<ToNode>>(bytes);
        let Some(message) = message.filter(|message| message.token == self.token) else { return };
        match message.body {
            _ if self.is_over => {}
            ToNode::Welcome { cluster, admission, index, events } if self.membership.is_none() => {
                self.membership = Some((Identity { cluster, node: admission.node }, admission));
                (self.index, self.ask_at) = (index, now);
                self.notices.push_back(Notice { index, events, answers: Vec::new() });
            }
            ToNode::Feed { from, steps } if self.membership.is_some() && from == self.cursor() => {
                steps.into_iter().for_each(|step| self.take_step(now, step));
                self.ask_at = now;
            }
            ToNode::Welcome { .. } | ToNode::Feed { .. } => {}
            ToNode::Resend => self.outbox.rewind(),
            ToNode::Gone => self.end(),
        }
    }

    /// The next message for the router.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Bytes> {
        let body = match &self.membership {
            _ if self.is_over => return None,
            Some((identity, _)) => FromNode::Member(*identity, self.poll_request(now)?),
            None if is_due(&mut self.ask_at, now, REPEAT_AFTER) => {
                FromNode::Register(self.registration.clone())
            }
            None => return None,
        };
        Some(wire::encode(&Addressed { token: self.token, body }))
    }

    /// The next step of the directory.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    fn poll_request(&mut self, now: Instant) -> Option<Request> {
        if is_due(&mut self.ask_at, now, REPEAT_AFTER) {
            return Some(Request::Follow(self.cursor()));
        }
        if let Some(batch) = self.outbox.poll_batch(now, self.index) {
            self.acknowledged = batch.seen;
            return Some(Request::Propose(batch));
        }
        if is_due(&mut self.acknowledge_at, now, ACKNOWLEDGE_AFTER) {
            let batch = self.outbox.empty_batch(self.index);
            if std::mem::replace(&mut self.acknowledged, batch.seen) != batch.seen {
                return Some(Request::Propose(batch));
            }
        }
        let may_leave = self.is_leaving && self.outbox.is_empty();
        (may_leave && is_due(&mut self.leave_at, now, REPEAT_AFTER)).then_some(Request::Leave)
    }

    fn cursor(&self) -> Cursor {
        Cursor { index: self.index, answered: self.outbox.answered() }
    }

    fn take_step(&mut self, now: Instant, Step { events, results }: Step) {
        self.index = self.index.saturating_add(u64::from(!events.is_empty()));
        let answers =
            results.into_iter().filter_map(|result| self.outbox.handle_result(now, result));
        let notice = Notice { index: self.index, events, answers: answers.collect() };
        if !notice.events.is_empty() || !notice.answers.is_empty() {
            self.notices.push_back(notice);
        }
    }

    fn end(&mut self) {
        self.is_over = true;
        let tickets = self.outbox.abandon();
        self.refuse(tickets, no_longer_a_member());
        if let Some(admission) = self.admission() {
            let events = vec![Event::NodeGone(admission.node)];
            self.notices.push_back(Notice { index: self.index, events, answers: Vec::new() });
        }
    }

    fn refuse(&mut self, tickets: Vec<u64>, refusal: Refusal) {
        if !tickets.is_empty() {
            let answer = |ticket| Answer { ticket, result: Err(refusal.clone()) };
            let answers = tickets.into_iter().map(answer).collect();
            self.notices.push_back(Notice { index: self.index, events: Vec::new(), answers });
        }
    }
}

fn no_longer_a_member() -> Refusal {
    Refusal::Unavailable("this node is no longer a member of its cluster".to_owned())
}

/// If `due` has come, moves it on by `period`.
fn is_due(due: &mut Instant, now: Instant, period: Duration) -> bool {
    let has_come = *due <= now;
    if has_come {
        *due = now + period;
    }
    has_come
}
