//! Building one shard's part of a federation from a save.
//!
//! An object whose owners are all on the shard of its keeper needs no more. Any other starts with no
//! arbiter, and gets one by the same succession as follows a node's death.

use std::collections::{BTreeMap, BTreeSet};

use directory::Command;
use fabric::Kind;
use handles::{FederateHandle, ObjectInstanceHandle, ShardId};
use interest::IdSet;
use ownership::{Act, Desk, Venue};

use super::file::{Content, Known, SavedFederate, SavedObject};
use crate::management;
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::outside::session::Standing;
use crate::outside::sessions::SessionKey;
use crate::service::subscription::{self, Touched};
use crate::service::{backup, declaration, describe, trade};
use crate::state::Execution;
use crate::state::clock::Role;
use crate::state::extra::Extra;
use crate::state::federate::Seat;
use crate::state::form::{Form, Watcher};
use crate::state::management::{FEDERATION, subject_of};
use crate::state::model::PRIVILEGE;
use crate::state::subscriptions::Key;

/// No node has this shard, so an object that is said to be there gets a successor.
const NOWHERE: ShardId = ShardId(0);

/// Who has to do with one object.
#[derive(Default)]
struct Holders<'a> {
    here: Vec<(Seat, &'a Known)>,
    knowers: BTreeSet<ShardId>,
    traders: BTreeSet<ShardId>,
    keeper: Option<(ShardId, FederateHandle)>,
}

/// Fills `execution`, which is new. `sessions` has the saved handle of each federate here.
pub fn rebuild(
    execution: &mut Execution,
    outside: &mut Outside,
    content: &Content,
    sessions: &BTreeMap<FederateHandle, SessionKey>,
    era: u32,
) {
    // Restored requests are of an earlier era than the succession, which alone must deliver them.
    execution.trade.desk = Desk::new(era.wrapping_sub(1));
    let mut holders = BTreeMap::<ObjectInstanceHandle, Holders>::new();
    for saved in &content.federates {
        let seat =
            sessions.get(&saved.handle).map(|&session| seat(execution, outside, saved, session));
        let Some(shard) = execution.roster.get(&saved.handle).map(|federate| federate.shard) else {
            continue;
        };
        for known in &saved.known {
            let (holders, owned) =
                (holders.entry(known.object).or_default(), known.owned.attributes());
            holders.here.extend(seat.map(|seat| (seat, known)));
            holders.knowers.insert(shard);
            holders.traders.extend((!owned.is_empty() || !known.acts.is_empty()).then_some(shard));
            holders.keeper =
                owned.contains(PRIVILEGE).then_some((shard, saved.handle)).or(holders.keeper);
        }
    }
    let reserved: BTreeSet<_> =
        content.federates.iter().flat_map(|saved| saved.names.keys()).collect();
    let first = execution.roster.values().map(|federate| federate.shard).min();
    for (&handle, saved) in &content.objects {
        let holders = holders.remove(&handle).unwrap_or_default();
        let is_first = first == Some(outside.peers.me());
        if !holders.here.is_empty()
            || (is_first
                && holders.keeper.is_none()
                && subject_of(handle).is_none()
                && !saved.is_doomed)
        {
            // Only one shard may free the name: a second could free it under its next holder.
            let holder = holders.keeper.map(|(shard, _)| shard).or(first);
            let holds_name = holder == Some(outside.peers.me())
                && saved
                    .name
                    .as_ref()
                    .is_some_and(|name| !reserved.contains(name) && subject_of(handle).is_none());
            object(execution, outside, handle, saved, holders, holds_name);
        }
    }
    for subject in sessions.keys().copied().chain([FEDERATION]) {
        management::objects::register(execution, outside, subject);
    }
    let hosts = execution.hosts.clone();
    trade::with_desk(execution, outside, |desk, world| desk.handle_node_gone(world, era, &hosts));
}

fn seat(
    execution: &mut Execution,
    outside: &mut Outside,
    saved: &SavedFederate,
    session: SessionKey,
) -> Seat {
    let (federation, shard) = (execution.id, outside.peers.me());
    let seat = execution.federates.add(saved.handle, session, saved.switches, outside.now);
    let federate = &mut execution.federates[seat];
    (federate.publications, federate.clock) = (saved.publications.clone(), saved.clock.clone());
    (federate.universal, federate.points) = (saved.universal.clone(), saved.points.clone());
    federate.names = saved.names.clone().into_iter().collect();
    for (number, pending, committed) in &saved.regions {
        federate.regions.restore(*number, pending, committed.clone());
    }
    if matches!(federate.clock.regulation, Role::Requested | Role::Announced)
        && federate.clock.advance.is_none()
    {
        federate.clock.regulation = Role::Requested;
        outside.errands.propose(
            Command::Regulate { federation, shard },
            Reason::Regulate { federation, federate: saved.handle },
        );
    }
    outside.sessions.discard_newest(session, None);
    outside.sessions[session].is_reported = federate.is_reported();
    outside.sessions[session].mail = saved.mail.clone();
    outside.sessions[session].standing = Standing::Joined(federation, saved.handle);
    for &class in saved.publications.attributes.keys() {
        declaration::announce(execution, outside, seat, class);
    }
    for it in &saved.subscriptions {
        let key = Key {
            seat,
            kind: it.kind,
            class: it.class,
            region: it.region,
            passive: it.passive,
            interval: it.interval,
        };
        subscription::set(execution, outside, key, |_| it.members.clone(), &mut Touched::default());
    }
    seat
}

fn object(
    execution: &mut Execution,
    outside: &mut Outside,
    handle: ObjectInstanceHandle,
    saved: &SavedObject,
    mut holders: Holders,
    holds_name: bool,
) {
    let (me, class) = (outside.peers.me(), execution.model.class(Kind::Objects, saved.class));
    let (mut form, mut extra) = (Form::new(saved.class, me, saved.registrar), None::<Box<Extra>>);
    let home = subject_of(handle)
        .map(|it| (execution.roster.get(&it).map_or(me, |federate| federate.shard), it));
    let home = home.or(holders.keeper.filter(|_| holders.traders.len() == 1));
    let (arbiter, keeper) =
        home.unwrap_or((if saved.is_doomed { me } else { NOWHERE }, FederateHandle(0)));
    form.venue = Venue::first(arbiter, keeper);
    form.holds_name = holds_name;
    if arbiter == me || holders.traders.contains(&me) {
        form.told = outside.peers.towards_all(holders.knowers);
    }
    holders.here.sort_unstable_by_key(|(seat, _)| *seat);
    let mut ordered = class.ordered.clone();
    for &(seat, known) in &holders.here {
        form.watchers.push(Watcher {
            advised: known.advised.clone(),
            ..Watcher::new(seat, known.class, known.scope.clone())
        });
        form.best_effort = form.best_effort.union(&known.best_effort);
        ordered = ordered.difference(&known.owned.attributes()).union(&known.ordered);
        if !known.dormant.attributes().is_empty() {
            extra
                .get_or_insert_default()
                .dormant
                .insert(execution.federates[seat].handle, known.dormant.clone());
        }
    }
    if ordered != class.ordered || saved.is_doomed || !saved.shared.is_empty() {
        let extra = extra.get_or_insert_default();
        (extra.ordered, extra.is_doomed) = (Some(ordered), saved.is_doomed);
        saved.shared.iter().for_each(|value| extra.store(value.clone()));
        extra.values.iter_mut().for_each(|(_, seen)| {
            *seen = holders.here.iter().map(|(seat, _)| seat.id()).collect::<IdSet>()
        });
    }
    let key = execution.objects.insert(handle, saved.name.as_deref(), form);
    execution.objects[key].extra = extra;
    execution
        .objects
        .set_counted(key, arbiter == me && subject_of(handle).is_none() && !saved.is_doomed);
    if holders.traders.contains(&me) {
        describe::change(execution, outside, key, |execution| {
            holders
                .here
                .iter()
                .for_each(|(seat, known)| known.owned.clone().install(execution, key, *seat));
        });
        backup::review(execution, outside, key);
    }
    for (seat, known) in holders.here {
        // A shard reports to the successor only what its desk has, and an empty act puts it there.
        if arbiter == NOWHERE && holders.traders.contains(&me) {
            trade::act(execution, outside, key, seat, IdSet::new(), Act::Query);
        }
        known.acts.iter().for_each(|(attributes, act)| {
            trade::act(execution, outside, key, seat, attributes.clone(), act.clone())
        });
    }
}
