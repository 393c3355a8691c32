//! The nodes and federations of a cluster, and what each command does to them.
//!
//! A refused command changes nothing. Ids are never given out twice.

use std::collections::BTreeMap;
use std::sync::Arc;

use fom::{Fom, Module};
use handles::{FederateHandle, FederationId, NodeId, ShardId};
use serde::{Deserialize, Serialize};

use super::federation::{Charter, Federation};
use super::names::Holder;
use super::{encoded_size, over_limit};
use crate::vocabulary::{Command, Event, Node, Outcome, Refusal, Registration};

/// A shard's id holds its node's in 24 bits.
const NODE_ID_MAX: u32 = (1 << 24) - 1;
/// All encoded models together. A new node is sent them in one message.
const FOM_BYTES_MAX: usize = 48 << 20;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct World {
    pub nodes: BTreeMap<NodeId, Node>,
    pub federations: BTreeMap<FederationId, Federation>,
    nodes_given: u32,
    federations_given: u32,
}

/// How to take back a command whose proposer gave up on it.
#[derive(Serialize, Deserialize)]
pub(crate) enum Undo {
    Create(FederationId),
    Destroy(Box<Charter>),
    Join(FederationId, FederateHandle),
    Reserve(FederationId, FederateHandle, Vec<String>),
    Register(FederationId, FederateHandle, String),
    Checkpoint(FederationId, u32),
}

type Executed = Result<(Outcome, Option<Undo>), Refusal>;

impl World {
    /// The events that bring a new node up to date.
    pub fn describe(&self) -> Vec<Event> {
        let mut events = Vec::from_iter(self.nodes.values().cloned().map(Event::NodeJoined));
        let mut first = 1;
        for live in self.nodes.keys().map(|node| node.0).chain([self.nodes_given + 1]) {
            events
                .extend((first < live).then(|| Event::NodesGone(NodeId(first)..=NodeId(live - 1))));
            first = live + 1;
        }
        self.federations.values().for_each(|federation| federation.describe(&mut events));
        events
    }

    pub fn last_node(&self) -> NodeId {
        NodeId(self.nodes_given)
    }

    pub fn was_member(&self, node: NodeId) -> bool {
        node.0 <= self.nodes_given && !self.nodes.contains_key(&node)
    }

    /// Gives `None` when the ids have run out.
    pub fn add_node(
        &mut self,
        Registration { name, link, http, shards }: Registration,
        site: String,
        events: &mut Vec<Event>,
    ) -> Option<NodeId> {
        self.nodes_given = Some(self.nodes_given + 1).filter(|&id| id <= NODE_ID_MAX)?;
        let id = NodeId(self.nodes_given);
        let node = Node { id, name, site, link, http, shards };
        self.nodes.insert(id, node.clone());
        events.push(Event::NodeJoined(node));
        Some(id)
    }

    pub fn remove_node(&mut self, node: NodeId, events: &mut Vec<Event>) {
        if self.nodes.remove(&node).is_some() {
            self.federations.values_mut().for_each(|federation| federation.lose_node(node, events));
            events.push(Event::NodeGone(node));
            for id in Vec::from_iter(self.federations.keys().copied()) {
                self.advance_activity(id, events);
            }
        }
    }

    pub fn execute(&mut self, command: Command, events: &mut Vec<Event>) -> Executed {
        let undo = match command {
            Command::CreateFederation { name, modules, time_implementation } => {
                if self.named(&name).is_ok() {
                    return Err(Refusal::FederationExists);
                }
                let (fom, fom_bytes) = self.merge(&Fom::standard(), 0, &modules)?;
                let charter = Charter { name, fom, fom_bytes, time_implementation };
                Some(Undo::Create(self.create(charter, events)))
            }
            Command::DestroyFederation { name } => {
                let id = self.named(&name)?.id;
                Some(Undo::Destroy(Box::new(self.destroy(id, events)?)))
            }
            Command::Join { federation, name, federate_type, modules, shard } => {
                return self.join(&federation, name, federate_type, &modules, shard, events);
            }
            Command::Resign { federation, federate, keep_names } => {
                self.federation(federation)?.resign(federate, &keep_names, events)?;
                self.advance_activity(federation, events);
                None
            }
            Command::SetResignDirective { federation, federate, action } => {
                self.federation(federation)?.set_resign_directive(federate, action)?;
                None
            }
            Command::ReserveNames { federation: id, federate, names } => {
                let federation = self.federation(id)?;
                federation.federate(federate)?;
                federation.names.reserve(Holder::Federate(federate), &names)?;
                Some(Undo::Reserve(id, federate, names))
            }
            Command::ReleaseNames { federation, names } => {
                let federation = self.federation(federation)?;
                names.iter().for_each(|name| federation.names.release(name));
                None
            }
            Command::RegisterPoint { federation: id, federate, label, tag, members } => {
                let members = members.unwrap_or_default();
                self.federation(id)?.register_point(
                    federate,
                    label.clone(),
                    tag,
                    members,
                    events,
                )?;
                Some(Undo::Register(id, federate, label))
            }
            Command::CatchUp => None,
            Command::Checkpoint { federation, federate, step } => {
                let started = self.federation(federation)?.checkpoint(federate, step, events)?;
                self.advance_activity(federation, events);
                started.map(|serial| Undo::Checkpoint(federation, serial))
            }
            Command::DescribePoints { federation } => {
                events.push(self.federation(federation)?.describe_points());
                None
            }
            Command::SetAutoProvide { federation, is_enabled } => {
                self.federation(federation)?.auto_provide = Some(is_enabled);
                events.push(Event::AutoProvide { federation, is_enabled });
                None
            }
            Command::Regulate { federation, shard } => {
                self.federation(federation)?.start_view(Some(shard), events);
                None
            }
            Command::SetCondition { federation, federate, condition } => {
                let federate = self.federation(federation)?.federates.get_mut(&federate);
                federate.ok_or(Refusal::NotJoined)?.condition = condition;
                None
            }
            Command::AchievePoint { federation, federate, label, success, mark } => {
                let federation = self.federation(federation)?;
                federation.achieve_point(federate, &label, success, mark, events)?;
                None
            }
        };
        Ok((Outcome::Done, undo))
    }

    /// Refuses where others have built on the command since: they keep what they have.
    pub fn undo(&mut self, undo: Undo, events: &mut Vec<Event>) -> Result<(), Refusal> {
        match undo {
            Undo::Create(id) => drop(self.destroy(id, events)?),
            Undo::Destroy(charter) if self.named(&charter.name).is_ok() => {
                return Err(Refusal::FederationExists);
            }
            Undo::Destroy(charter) => drop(self.create(*charter, events)),
            Undo::Join(id, federate) => {
                self.federation(id)?.resign(federate, &[], events)?;
                self.advance_activity(id, events);
            }
            Undo::Reserve(id, federate, reserved) => {
                let names = &mut self.federation(id)?.names;
                for name in reserved {
                    if names.is_held_by(Holder::Federate(federate), &name) {
                        names.release(&name);
                    }
                }
            }
            Undo::Checkpoint(id, serial) => self.federation(id)?.abort(serial, events),
            Undo::Register(id, federate, label) => {
                self.federation(id)?.withdraw_point(federate, label, events);
            }
        }
        Ok(())
    }

    /// Moves a save or a restore on. A restore replaces the federation with a new one.
    fn advance_activity(&mut self, old: FederationId, events: &mut Vec<Event>) {
        let Some(federation) = self.federations.get_mut(&old) else { return };
        let Some(plan) = federation.advance_activity(events) else { return };
        self.federations_given += 1;
        self.nodes_given = self.nodes_given.max(plan.node_floor.0.min(NODE_ID_MAX));
        let (new, counter_floor) = (FederationId(self.federations_given), plan.counter_floor);
        let restored = federation.restored(new, *plan);
        restored.describe(events);
        events
            .extend([Event::Restored { old, new, counter_floor }, Event::FederationDestroyed(old)]);
        self.federations.remove(&old);
        self.federations.insert(new, restored);
    }

    fn create(&mut self, charter: Charter, events: &mut Vec<Event>) -> FederationId {
        self.federations_given += 1;
        let id = FederationId(self.federations_given);
        let federation = Federation::new(id, charter);
        federation.describe(events);
        self.federations.insert(id, federation);
        id
    }

    fn destroy(&mut self, id: FederationId, events: &mut Vec<Event>) -> Result<Charter, Refusal> {
        let federation = self.federation(id)?;
        if !federation.federates.is_empty() {
            return Err(Refusal::FederatesJoined);
        }
        let charter = federation.charter.clone();
        self.federations.remove(&id);
        events.push(Event::FederationDestroyed(id));
        Ok(charter)
    }

    fn join(
        &mut self,
        federation: &str,
        name: Option<String>,
        federate_type: String,
        modules: &[Module],
        shard: ShardId,
        events: &mut Vec<Event>,
    ) -> Executed {
        let federation = self.named(federation)?;
        if !self.nodes.contains_key(&shard.node()) {
            return Err(Refusal::Unavailable(format!("node {} is not a member", shard.node())));
        }
        federation.check_idle()?;
        let name = federation.name_for_joiner(name)?;
        let Charter { fom, fom_bytes, .. } = &federation.charter;
        let is_extended = !modules.iter().all(|module| fom.has(module));
        let extended = is_extended.then(|| self.merge(fom, *fom_bytes, modules)).transpose()?;

        let id = federation.id;
        let federation = self.federation(id)?;
        if let Some((fom, fom_bytes)) = extended {
            (federation.charter.fom, federation.charter.fom_bytes) = (fom.clone(), fom_bytes);
            events.push(Event::FomExtended { federation: id, fom });
        }
        let federate = federation.join(name, federate_type, shard, events);
        Ok((Outcome::Joined { federation: id, federate }, Some(Undo::Join(id, federate))))
    }

    /// The merged model and its size. It is to replace one of `replaced_bytes`.
    fn merge(
        &self,
        base: &Fom,
        replaced_bytes: usize,
        modules: &[Module],
    ) -> Result<(Arc<Fom>, usize), Refusal> {
        let fom = base.merge(modules)?;
        let bytes = encoded_size(&fom);
        let held: usize = self.federations.values().map(|other| other.charter.fom_bytes).sum();
        if held - replaced_bytes + bytes > FOM_BYTES_MAX {
            return Err(over_limit(FOM_BYTES_MAX, "bytes of object models in a cluster"));
        }
        Ok((Arc::new(fom), bytes))
    }

    fn named(&self, name: &str) -> Result<&Federation, Refusal> {
        let mut federations = self.federations.values();
        federations.find(|other| other.charter.name == name).ok_or(Refusal::NoSuchFederation)
    }

    fn federation(&mut self, id: FederationId) -> Result<&mut Federation, Refusal> {
        self.federations.get_mut(&id).ok_or(Refusal::NoSuchFederation)
    }
}
