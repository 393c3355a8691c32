//! One federation execution: its federates, and how their coming and going bears on its names,
//! points and saves.
//!
//! A method that refuses has changed nothing and pushed no event.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use fom::{Fom, ResignAction};
use handles::{FederateHandle, FederationId, NodeId, ShardId};
use serde::{Deserialize, Serialize};

use super::activity::{Activity, Next, Phase};
use super::names::{Holder, Names};
use super::over_limit;
use super::points::{Point, Points};
use crate::checkpoint::{Failure, Move, Plan, Progress, Role, Stage};
use crate::vocabulary::{Condition, Event, Federate, Refusal};

const FEDERATES_MAX: usize = 65_536;
const LOST_KEPT: usize = 100;

/// What a federation execution is created from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Charter {
    pub name: String,
    pub fom: Arc<Fom>,
    /// The encoded size of `fom`.
    pub fom_bytes: usize,
    pub time_implementation: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Federation {
    pub id: FederationId,
    pub charter: Charter,
    pub federates: BTreeMap<FederateHandle, Federate>,
    /// The latest federates to have been lost.
    pub lost: VecDeque<Federate>,
    pub names: Names,
    handles_given: u32,
    hosts: BTreeSet<ShardId>,
    points: Points,
    /// The shards that have had a time regulator, each with the view that announced its last.
    regulating: BTreeMap<ShardId, u32>,
    view: u32,
    pub auto_provide: Option<bool>,
    pub activity: Option<Activity>,
    activities: u32,
}

impl Federation {
    pub fn new(id: FederationId, charter: Charter) -> Self {
        Self {
            id,
            charter,
            federates: BTreeMap::new(),
            lost: VecDeque::new(),
            names: Names::default(),
            handles_given: 0,
            hosts: BTreeSet::new(),
            points: Points::default(),
            regulating: BTreeMap::new(),
            view: 0,
            auto_provide: None,
            activity: None,
            activities: 0,
        }
    }

    /// The events that bring a new node up to date. It hosts no member of any pending point.
    pub fn describe(&self, events: &mut Vec<Event>) {
        let federation = self.id;
        let Charter { name, fom, time_implementation, .. } = self.charter.clone();
        events.push(Event::FederationCreated { id: federation, name, fom, time_implementation });
        events.extend(self.hosts.iter().map(|&shard| Event::ShardHosts { federation, shard }));
        let federates = self.federates.values().cloned();
        events.extend(federates.map(|federate| Event::Joined { federation, federate }));
        let views = self.regulating.iter().map(|(&shard, &view)| (Some(shard), view));
        let views = views.chain((self.view > 0).then_some((None, self.view)));
        events.extend(views.map(|(shard, view)| Event::Regulating { federation, shard, view }));
        events.extend(
            self.auto_provide.map(|is_enabled| Event::AutoProvide { federation, is_enabled }),
        );
        let progress = self.activity.iter().flat_map(Activity::describe);
        events.extend(progress.map(|progress| Event::Checkpoint { federation, progress }));
    }

    pub fn describe_points(&self) -> Event {
        Event::Points { federation: self.id, points: self.points.describe() }
    }

    pub fn check_idle(&self) -> Result<(), Refusal> {
        self.activity.as_ref().map_or(Ok(()), Activity::check_idle)
    }

    /// Takes a step in a save or a restore. Returns the serial of one that it has started.
    pub fn checkpoint(
        &mut self,
        federate: FederateHandle,
        step: Move,
        events: &mut Vec<Event>,
    ) -> Result<Option<u32>, Refusal> {
        let (federation, shard, next) =
            (self.id, self.federate(federate)?.shard, self.activities.wrapping_add(1));
        let mut tell = |progress| events.push(Event::Checkpoint { federation, progress });
        let phase = match step {
            Move::RequestSave { label, time } => {
                self.check_idle()?;
                tell(Progress::SaveRequested {
                    serial: next,
                    label: label.clone(),
                    time: time.clone(),
                });
                Phase::Saving { label, time }
            }
            Move::RequestRestore(plan) => {
                self.check_idle()?;
                let roles = plan.roles.iter();
                let joined = BTreeSet::from_iter(roles.clone().map(|role| role.before));
                if !joined.iter().eq(self.federates.keys()) {
                    return Err(Refusal::CastChanged);
                }
                let cast = roles.map(|role| (role.before, role.after, role.name.clone())).collect();
                tell(Progress::RestoreBegun {
                    serial: next,
                    label: plan.label.clone(),
                    requester: federate,
                    cast,
                });
                Phase::Restoring(plan)
            }
            Move::Reach { serial, stage, failure, mark } => {
                if let Some(activity) = self.activity.as_mut().filter(|it| it.serial == serial) {
                    activity.failure = activity.failure.or(failure);
                    activity.stages.insert(federate, stage);
                    activity.marks.extend((stage == Stage::Flushed).then_some((shard, mark)));
                    tell(Progress::Reached { federate, stage });
                }
                return Ok(None);
            }
            Move::Abort { serial } => {
                self.abort(serial, events);
                return Ok(None);
            }
        };
        (self.activity, self.activities) = (Some(Activity::new(next, phase)), next);
        Ok(Some(next))
    }

    /// It is too late once nodes write the save, or have taken on the restored state.
    pub fn abort(&mut self, serial: u32, events: &mut Vec<Event>) {
        let can_abort = |it: &mut Activity| {
            it.serial == serial && matches!(it.phase, Phase::Saving { .. } | Phase::Restoring(_))
        };
        let progress = Progress::Ended { failure: Some(Failure::Aborted) };
        events.extend(
            self.activity
                .take_if(can_abort)
                .map(|_| Event::Checkpoint { federation: self.id, progress }),
        );
    }

    /// Moves the save or restore on, if it can. Returns the plan of a restore that is now due.
    pub fn advance_activity(&mut self, events: &mut Vec<Event>) -> Option<Box<Plan>> {
        let progress = match self.activity.as_mut()?.next(self.federates.keys().copied()) {
            Next::Wait => return None,
            Next::Restore(plan) => return Some(plan),
            Next::Tell(progress) => progress,
            Next::End(progress) => self.activity.take().map(|_| progress)?,
        };
        events.push(Event::Checkpoint { federation: self.id, progress });
        None
    }

    /// This federation as it was saved, under a new id.
    pub fn restored(&self, id: FederationId, plan: Plan) -> Self {
        let mut new = Self::new(id, self.charter.clone());
        (new.auto_provide, new.activities) = (self.auto_provide, self.activities);
        new.activity = Some(Activity::new(self.activities, Phase::Settling));
        for Role { before, after, name, resign_action, is_regulating, names, points } in plan.roles
        {
            let Some(joined) = self.federates.get(&before) else { continue };
            new.federates
                .insert(after, Federate { handle: after, name, resign_action, ..joined.clone() });
            new.handles_given = new.handles_given.max(after.0).max(self.handles_given);
            new.hosts.insert(joined.shard);
            if is_regulating {
                new.start_view(Some(joined.shard), &mut Vec::new());
            }
            let _ = new.names.reserve(Holder::Federate(after), &names);
            for (label, is_achieved) in points {
                new.points.restore(label, after, is_achieved);
            }
        }
        if let Some(first) = new.hosts.first() {
            let _ = new.names.reserve(Holder::Node(first.node()), &plan.kept_names);
        }
        new
    }

    pub fn start_view(&mut self, shard: Option<ShardId>, events: &mut Vec<Event>) {
        self.view = self.view.saturating_add(1);
        self.regulating.extend(shard.map(|shard| (shard, self.view)));
        events.push(Event::Regulating { federation: self.id, shard, view: self.view });
    }

    pub fn federate(&self, handle: FederateHandle) -> Result<&Federate, Refusal> {
        self.federates.get(&handle).ok_or(Refusal::NotJoined)
    }

    /// The name under which a federate that asks for `wanted` would join.
    pub fn name_for_joiner(&self, wanted: Option<String>) -> Result<String, Refusal> {
        if self.federates.len() >= FEDERATES_MAX || self.handles_given == u32::MAX {
            return Err(over_limit(FEDERATES_MAX, "federates in a federation"));
        }
        let is_taken = |name: &String| {
            self.federates
                .values()
                .any(|other| other.name == *name && other.condition != Condition::Lost)
        };
        if let Some(name) = wanted.filter(|name| !name.is_empty()) {
            return if is_taken(&name) { Err(Refusal::FederateNameInUse) } else { Ok(name) };
        }
        let mut name = format!("HLAfederate{}", self.handles_given + 1);
        while is_taken(&name) {
            name.push('_');
        }
        Ok(name)
    }

    /// `name` must come from `name_for_joiner`.
    pub fn join(
        &mut self,
        name: String,
        federate_type: String,
        shard: ShardId,
        events: &mut Vec<Event>,
    ) -> FederateHandle {
        self.handles_given += 1;
        let (federation, handle) = (self.id, FederateHandle(self.handles_given));
        let resign_action = self.charter.fom.switches().automatic_resign_action;
        let federate = Federate {
            handle,
            name,
            federate_type,
            shard,
            resign_action,
            condition: Condition::Healthy,
        };
        if self.hosts.insert(shard) {
            events.push(Event::ShardHosts { federation, shard });
        }
        self.federates.insert(handle, federate.clone());
        events.push(Event::Joined { federation, federate });
        self.points.handle_joined(federation, handle, events);
        handle
    }

    pub fn resign(
        &mut self,
        handle: FederateHandle,
        keep_names: &[String],
        events: &mut Vec<Event>,
    ) -> Result<(), Refusal> {
        let node = self.federate(handle)?.shard.node();
        self.names.hand_over(Holder::Federate(handle), Holder::Node(node), keep_names);
        self.remove(handle, false, events);
        self.points.complete(self.id, events);
        Ok(())
    }

    pub fn lose_node(&mut self, node: NodeId, events: &mut Vec<Event>) {
        let lost = self.federates.values().filter(|federate| federate.shard.node() == node);
        for handle in lost.map(|federate| federate.handle).collect::<Vec<_>>() {
            self.remove(handle, true, events);
        }
        self.names.release_all(Holder::Node(node));
        self.hosts.retain(|shard| shard.node() != node);
        self.activity.iter_mut().for_each(|it| it.marks.retain(|shard, _| shard.node() != node));
        if self.regulating.extract_if(.., |shard, _| shard.node() == node).count() > 0 {
            self.start_view(None, events);
        }
        self.points.handle_node_gone(node);
        self.points.complete(self.id, events);
    }

    fn remove(&mut self, handle: FederateHandle, lost: bool, events: &mut Vec<Event>) {
        self.names.release_all(Holder::Federate(handle));
        self.points.handle_resigned(handle);
        self.activity.iter_mut().for_each(|activity| activity.handle_resigned(handle));
        let Some(federate) = self.federates.remove(&handle) else { return };
        if lost || federate.condition == Condition::Lost {
            self.lost.push_back(Federate { condition: Condition::Lost, ..federate.clone() });
            self.lost.drain(..self.lost.len().saturating_sub(LOST_KEPT));
        }
        events.push(Event::Resigned { federation: self.id, federate, lost });
    }

    pub fn set_resign_directive(
        &mut self,
        handle: FederateHandle,
        action: ResignAction,
    ) -> Result<(), Refusal> {
        self.federates.get_mut(&handle).ok_or(Refusal::NotJoined)?.resign_action = action;
        Ok(())
    }

    pub fn register_point(
        &mut self,
        registrar: FederateHandle,
        label: String,
        tag: Bytes,
        members: Vec<FederateHandle>,
        events: &mut Vec<Event>,
    ) -> Result<(), Refusal> {
        self.federate(registrar)?;
        if self.points.contains(&label) {
            return Err(Refusal::LabelNotUnique);
        }
        if !members.iter().all(|member| self.federates.contains_key(member)) {
            return Err(Refusal::MemberNotJoined);
        }
        let point = Point::new(registrar, tag, members, self.federates.keys().copied());
        events.push(self.points.open(self.id, label, point)?);
        Ok(())
    }

    pub fn achieve_point(
        &mut self,
        handle: FederateHandle,
        label: &str,
        success: bool,
        mark: u64,
        events: &mut Vec<Event>,
    ) -> Result<(), Refusal> {
        let shard = self.federate(handle)?.shard;
        if self.points.achieve(label, handle, success, (shard, mark))? {
            self.points.complete(self.id, events);
        }
        Ok(())
    }

    pub fn withdraw_point(
        &mut self,
        registrar: FederateHandle,
        label: String,
        events: &mut Vec<Event>,
    ) {
        if self.points.withdraw(registrar, &label) {
            events.push(Event::PointWithdrawn { federation: self.id, label });
        }
    }
}
