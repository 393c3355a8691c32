//! The ownership protocol's world: what its grants, releases and notices do on this shard.

use bytes::Bytes;
use fabric::{Kind, Reliability};
use fedpro::Callback;
use fom::ResignAction;
use handles::{FederateHandle, NodeId, ObjectInstanceHandle, ShardId};
use interest::{IdSet, Region};
use ownership::{
    Act, Desk, Marker, Message, Mode, Notice, Posting, Release, Status, Venue, Wait, World,
};

use super::{backup, describe, object, offers, retained, scope};
use crate::outside::Outside;
use crate::outside::record::{Head, Record};
use crate::state::Execution;
use crate::state::bindings::Bindings;
use crate::state::federate::Seat;
use crate::state::form::Side;
use crate::state::management::subject_of;
use crate::state::model::{PRIVILEGE, attribute_handles};
use crate::state::object::Object;
use crate::state::objects::ObjectKey;
use crate::state::removals::Removal;
use crate::state::trade::Trade;

/// Lends the desk its world.
pub fn with_desk<T>(
    execution: &mut Execution,
    outside: &mut Outside,
    work: impl FnOnce(&mut Desk, &mut dyn World) -> T,
) -> T {
    let mut desk = std::mem::take(&mut execution.trade.desk);
    let result = work(&mut desk, &mut DeskWorld { execution, outside });
    execution.trade.desk = desk;
    result
}

pub fn act(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    seat: Seat,
    attributes: IdSet,
    act: Act,
) {
    let (object, federate) = (execution.objects[key].handle, execution.federates[seat].handle);
    with_desk(execution, outside, |desk, world| desk.act(world, object, federate, attributes, act));
}

/// Lets go of those of `attributes` that the federate owns.
pub fn disown(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    seat: Seat,
    attributes: &IdSet,
    how: Release,
) {
    let owned = execution.objects[key].owned_by(seat).intersection(attributes);
    if !owned.is_empty() {
        act(execution, outside, key, seat, owned, Act::Release(how, Bytes::new()));
    }
}

#[inline]
pub fn handle_venue(
    execution: &mut Execution,
    outside: &mut Outside,
    object: ObjectInstanceHandle,
) {
    if execution.trade.desk.has(object) {
        with_desk(execution, outside, |desk, world| desk.handle_venue(world, object));
    }
}

/// Starts a succession if hosts have gone in the directory's step `era`.
pub fn handle_nodes_gone(execution: &mut Execution, outside: &mut Outside, era: u32) {
    let gone = std::mem::take(&mut execution.trade.gone);
    if !gone.is_empty() {
        repeat_removals(execution, outside, &gone);
        let hosts = execution.hosts.clone();
        with_desk(execution, outside, |desk, world| desk.handle_node_gone(world, era, &hosts));
    }
}

/// Tells all hosts of the last removals that nodes which are gone were to spread. Some may not
/// have heard of them, and a succession must not bring such an object back.
fn repeat_removals(execution: &Execution, outside: &mut Outside, gone: &[NodeId]) {
    let Trade { removals, lost, .. } = &execution.trade;
    for &Removal { object, producer, was_traded, .. } in removals.told_by(gone) {
        let dies_anyway = !was_traded && lost.get(&producer).is_some_and(|&it| deletes(it));
        if !dies_anyway {
            tell_removal(execution, outside, object, producer);
        }
    }
}

fn tell_removal(
    execution: &Execution,
    outside: &mut Outside,
    object: ObjectInstanceHandle,
    producer: FederateHandle,
) {
    let head = Head::Remove { object, producer, was_traded: true, time: None };
    outside.peers.route.present(execution.id);
    outside.peers.send_to_audience(Reliability::Reliable, &Record::of(head));
}

/// Ends the waits that are due, and shows offers to new takers.
pub fn advance(execution: &mut Execution, outside: &mut Outside) {
    while let Some(due) =
        execution.trade.deadlines.first_entry().filter(|it| it.get().0 <= outside.now)
    {
        let (id, (_, object)) = due.remove_entry();
        with_desk(execution, outside, |desk, world| desk.expire(world, object, id));
    }
    while let Some(object) = execution.trade.unreviewed.pop_first() {
        let volunteer =
            execution.objects.find(object).and_then(|key| offers::review(execution, outside, key));
        if let Some((federate, vacant)) = volunteer {
            let adopt = Act::Acquire(Mode::Adopt, Bytes::new());
            with_desk(execution, outside, |desk, world| {
                desk.act(world, object, federate, vacant, adopt)
            });
        }
    }
}

/// Whether a resign action deletes the objects whose privilege the federate holds.
pub fn deletes(action: ResignAction) -> bool {
    use ResignAction::{CancelThenDeleteThenDivest, DeleteObjects, DeleteObjectsThenDivest};
    matches!(action, DeleteObjects | DeleteObjectsThenDivest | CancelThenDeleteThenDivest)
}

struct DeskWorld<'a> {
    execution: &'a mut Execution,
    outside: &'a mut Outside,
}

impl DeskWorld<'_> {
    fn object(&self, object: ObjectInstanceHandle) -> Option<&Object> {
        self.execution.objects.find(object).map(|key| &self.execution.objects[key])
    }

    fn locate(
        &self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
    ) -> Option<(ObjectKey, Seat)> {
        self.execution.objects.find(object).zip(self.execution.federates.seat(federate))
    }

    fn is_shared(&self, object: &Object) -> bool {
        !self.execution.model.shared_of(object.class).is_empty()
    }

    /// Shared attributes with no owner are held by the RTI, so that they can still be discovered.
    fn hold_for_heir(&mut self, key: ObjectKey, attributes: &IdSet, epoch: u64) {
        if self.execution.objects[key].owned_by(Seat::RTI) == *attributes {
            return;
        }
        describe::change(self.execution, self.outside, key, |Execution { objects, .. }| {
            objects
                .retain_parts(key, |part| part.local().is_none_or(|local| local.seat != Seat::RTI));
            if !attributes.is_empty() {
                objects[key].extra().epoch = epoch;
                let (owner, side) = (FederateHandle(0), Side::of(Seat::RTI));
                let position = objects.add_part(key, attributes.clone(), owner, side, &[]);
                objects.place(key, position, [Region::everything()].into_iter());
            }
        });
        backup::review(self.execution, self.outside, key);
    }
}

impl World for DeskWorld<'_> {
    fn me(&self) -> ShardId {
        self.outside.peers.me()
    }

    fn is_alive(&self, shard: ShardId) -> bool {
        self.outside.peers.address(shard).is_some()
    }

    fn send(&mut self, to: ShardId, object: ObjectInstanceHandle, message: Message) {
        tracing::trace!(%object, %to, ?message, "to another desk");
        if let Some(key) = self.execution.objects.find(object)
            && (message.is_report()
                || (message.moves_object() && self.is_shared(&self.execution.objects[key])))
        {
            describe::entrust(self.execution, self.outside, key, to, message.is_report());
        }
        self.outside.peers.send_value(self.execution.id, to, Head::Ownership { object }, &message);
    }

    fn send_marker(&mut self, to: ShardId, marker: Marker) {
        self.outside.peers.send_to_shard(
            self.execution.id,
            to,
            &Record::of(Head::Succession(marker)),
        );
    }

    fn venue(&self, object: ObjectInstanceHandle) -> Option<Venue> {
        self.object(object).filter(|object| !object.is_doomed()).map(|object| object.venue)
    }

    fn set_venue(&mut self, object: ObjectInstanceHandle, venue: Venue) {
        if let Some(key) = self.execution.objects.find(object) {
            describe::raise_venue(self.execution, self.outside, key, venue);
        }
    }

    fn set_status(&mut self, object: ObjectInstanceHandle, status: &Status, epoch: u64) {
        let Some(key) = self.execution.objects.find(object) else { return };
        let Execution { objects, trade, .. } = self.execution;
        objects.set_counted(key, status.is_arbiter);
        let was_orphan = std::mem::replace(&mut objects[key].extra().is_orphan, status.is_orphan);
        trade.orphans = trade.orphans + u64::from(status.is_orphan) - u64::from(was_orphan);
        self.hold_for_heir(key, &status.unowned_shared, epoch);
    }

    fn attributes(&self, object: ObjectInstanceHandle) -> (IdSet, IdSet) {
        let model = &self.execution.model;
        let of = |it: &Object| {
            (model.class(Kind::Objects, it.class).members.clone(), model.shared_of(it.class))
        };
        self.object(object).map(of).unwrap_or_default()
    }

    fn holdings(&self, object: ObjectInstanceHandle) -> Vec<(FederateHandle, IdSet)> {
        let Some(object) = self.object(object) else { return Vec::new() };
        let all = object
            .watchers
            .iter()
            .map(|it| (self.execution.federates[it.seat].handle, object.owned_by(it.seat)));
        all.filter(|(_, owned)| !owned.is_empty()).collect()
    }

    fn can_own(
        &self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
    ) -> bool {
        let published = self.locate(object, federate).and_then(|(key, seat)| {
            let class = self.execution.objects[key].watcher(seat)?.class;
            self.execution.federates[seat].publications.attributes.get(&class)
        });
        let needed = attributes
            .difference(&self.execution.model.shared)
            .difference(&IdSet::from_iter([PRIVILEGE]));
        published.is_some_and(|published| needed.is_subset(published))
    }

    fn gain(
        &mut self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
        epoch: u64,
        after: &[(ShardId, u64)],
    ) {
        let Some((key, seat)) = self.locate(object, federate) else { return };
        let (me, Self { execution, outside }) = (self.me(), self);
        let mut bindings = Bindings::of(execution, key, seat);
        let Execution { objects, federates, model, .. } = execution;
        let form = objects.edit(key);
        let known = form.watcher(seat).map_or(form.class, |watcher| watcher.class);
        let defaults = federates[seat].publications.best_effort.get(&known);
        let lossy = defaults
            .unwrap_or(&model.class(Kind::Objects, known).best_effort)
            .intersection(attributes);
        form.best_effort = form.best_effort.difference(attributes).union(&lossy);
        let (class, extra) = (model.class(Kind::Objects, form.class), objects[key].extra());
        let ordered = federates[seat]
            .publications
            .ordered
            .get(&known)
            .unwrap_or(&class.ordered)
            .intersection(attributes);
        extra.ordered = Some(
            extra.ordered.as_ref().unwrap_or(&class.ordered).difference(attributes).union(&ordered),
        );
        extra.epoch = extra.epoch.max(epoch);
        extra.after = after.iter().copied().filter(|(shard, _)| *shard != me).collect();
        bindings.take_from(
            extra.dormant.get_mut(&federate).unwrap_or(&mut Bindings::default()),
            attributes,
        );
        bindings.edit(attributes, |regions| {
            regions.retain(|it| federates[seat].regions.committed(*it).is_some())
        });
        describe::change(execution, outside, key, |execution| {
            let parts =
                execution.objects.edit(key).parts.iter_mut().filter(|part| part.remote().is_some());
            parts.for_each(|part| part.attributes = part.attributes.difference(attributes));
            execution.objects.retain_parts(key, |part| !part.attributes.is_empty());
            bindings.install(execution, key, seat);
        });
        let extra = execution.objects[key].extra();
        extra.after.clear();
        let is_shared = attributes.intersects(&execution.model.shared);
        for write in Vec::from_iter(
            extra.writes.extract_if(.., |write| is_shared && write.writer == federate),
        ) {
            execution.trade.end_write(federate, write.cost());
            backup::write(execution, outside, key, federate, write.values.view(), &write.tag);
        }
        backup::review(execution, outside, key);
    }

    fn lose(
        &mut self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
    ) -> u64 {
        if let Some((key, seat)) = self.locate(object, federate) {
            let mut bindings = Bindings::of(self.execution, key, seat);
            bindings.remove(attributes);
            self.execution.objects[key].extra();
            describe::change(self.execution, self.outside, key, |it| {
                bindings.install(it, key, seat)
            });
            backup::review(self.execution, self.outside, key);
        }
        self.outside.peers.port.mark()
    }

    fn notify(
        &mut self,
        object_instance: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
        notice: Notice,
    ) {
        let Some(seat) = self.execution.federates.seat(federate) else { return };
        if let (Notice::Acquired(_), Some(key)) =
            (&notice, self.execution.objects.find(object_instance))
        {
            retained::give_to_heir(self.execution, self.outside, key, seat, attributes);
        }
        // An offer is not shown to a federate while it asks for the same.
        if matches!(notice, Notice::Unavailable(_) | Notice::Cancelled) {
            let trade = &mut self.execution.trade;
            trade.unreviewed.extend(trade.posted.get(&object_instance));
        }
        let (attributes, transfers) =
            (attribute_handles(attributes), &mut self.execution.trade.transfers);
        let callback = match notice {
            Notice::Acquired(tag) => {
                transfers.completed += 1;
                Callback::AttributeOwnershipAcquisitionNotification {
                    object_instance,
                    secured_attributes: attributes,
                    user_supplied_tag: tag.into(),
                }
            }
            Notice::Unavailable(tag) => {
                transfers.unavailable += 1;
                Callback::AttributeOwnershipUnavailable {
                    object_instance,
                    attributes,
                    user_supplied_tag: tag.into(),
                }
            }
            Notice::Cancelled => {
                transfers.cancelled += 1;
                Callback::ConfirmAttributeOwnershipAcquisitionCancellation {
                    object_instance,
                    attributes,
                }
            }
            Notice::Lapsed => {
                transfers.lapsed += 1;
                Callback::InformAttributeOwnership { object_instance, attributes, federate }
            }
            Notice::ReleaseRequested(tag) => Callback::RequestAttributeOwnershipRelease {
                object_instance,
                candidate_attributes: attributes,
                user_supplied_tag: tag.into(),
            },
            Notice::ConfirmationRequested(tag) => Callback::RequestDivestitureConfirmation {
                object_instance,
                released_attributes: attributes,
                user_supplied_tag: tag.into(),
            },
            Notice::Owner(Some(federate)) => {
                Callback::InformAttributeOwnership { object_instance, attributes, federate }
            }
            Notice::Owner(None) => Callback::AttributeIsNotOwned { object_instance, attributes },
        };
        self.outside.sessions.callback(self.execution.federates[seat].session, &callback);
    }

    fn post(&mut self, object: ObjectInstanceHandle, posting: Posting) {
        if let Some(key) = self.execution.objects.find(object) {
            offers::post(self.execution, self.outside, key, posting, None);
        }
    }

    fn begin_wait(&mut self, object: ObjectInstanceHandle, wait: Wait) -> u64 {
        let (trade, Outside { now, limits, .. }) = (&mut self.execution.trade, &*self.outside);
        trade.last_wait += 1;
        if wait != Wait::Memory {
            trade.requests.insert(trade.last_wait, *now);
        }
        if matches!(wait, Wait::Transfer | Wait::Memory)
            || (wait == Wait::Acquisition && limits.expire_acquisitions)
        {
            trade.deadlines.insert(trade.last_wait, (*now + limits.transfer_timeout, object));
        }
        trade.last_wait
    }

    fn end_wait(&mut self, id: u64) {
        self.execution.trade.requests.remove(&id);
        self.execution.trade.deadlines.remove(&id);
    }

    fn strays(&self) -> Vec<ObjectInstanceHandle> {
        let objects = self.execution.objects.keys().map(|key| &self.execution.objects[key]);
        let strays = objects.filter(|it| !it.venue.is_first() && !self.is_alive(it.venue.shard));
        strays.map(|it| it.handle).collect()
    }

    fn review_bereaved(
        &mut self,
        is_claimed: &dyn Fn(ObjectInstanceHandle) -> bool,
        is_traded: &dyn Fn(ObjectInstanceHandle) -> bool,
    ) -> Vec<ObjectInstanceHandle> {
        let mut reported = Vec::new();
        for key in Vec::from_iter(self.execution.objects.keys()) {
            let object = &self.execution.objects[key];
            let (handle, Venue { shard, keeper, .. }) = (object.handle, object.venue);
            let is_bereaved = !self.is_alive(shard) && !is_claimed(handle) && !is_traded(handle);
            if is_bereaved && self.dies_with(handle, keeper) {
                object::remove(self.execution, self.outside, key, keeper, &[]);
                continue;
            }
            reported.extend(
                (is_bereaved || (is_claimed(handle) && self.is_shared(object))).then_some(handle),
            );
            let (peers, count) = (&self.outside.peers, object.parts.len());
            self.execution.objects.retain_parts(key, |part| {
                part.remote().is_none_or(|it| peers.address(it.origin).is_some())
            });
            if self.execution.objects[key].parts.len() < count {
                scope::review(self.execution, self.outside, key);
            }
        }
        reported
    }

    fn dies_with(&self, object: ObjectInstanceHandle, keeper: FederateHandle) -> bool {
        let is_deleted =
            self.execution.trade.lost.get(&keeper).is_some_and(|&action| deletes(action));
        subject_of(object).is_some()
            || (is_deleted && self.object(object).is_some_and(|object| !self.is_shared(object)))
    }

    fn bury(&mut self, object: ObjectInstanceHandle, keeper: FederateHandle) {
        if let Some(key) = self.execution.objects.find(object) {
            let hosts = self.outside.peers.towards_all(self.execution.hosts.iter().copied());
            self.execution.objects.add_told(key, &hosts);
            object::remove(self.execution, self.outside, key, keeper, &[]);
        } else if self.execution.trade.is_buried(object) {
            tell_removal(self.execution, self.outside, object, keeper);
        }
    }
}
