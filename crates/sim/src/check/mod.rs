//! The checkers. They see what federates call and hear, what befalls nodes, and what nodes count.

mod agreement;
mod messages;
mod objects;
mod record;
mod time;

use fedpro::ExceptionKind::*;
use fedpro::*;
use handles::NodeId;
use rti_node::Figures;

use crate::model::Model;
use messages::Messages;
use objects::Objects;
pub use objects::{Known, Value};
pub use record::{Discord, Rule, Stage, Tally, Violation, Who};
use record::{Member, Record, numbers};
use time::Clock;
pub use time::END_OF_TIME;

pub struct Checker {
    pub model: &'static Model,
    pub record: Record,
    pub messages: Messages,
    pub objects: Objects,
    pub clocks: Vec<Clock>,
}

fn integer(time: &LogicalTime) -> i64 {
    time.to_i64().expect("an integer time")
}

impl Checker {
    pub fn new(model: &'static Model) -> Self {
        let (record, messages, objects, clocks) = Default::default();
        Self { model, record, messages, objects, clocks }
    }

    pub fn add_federate(&mut self, node: NodeId) -> Who {
        let deaf_to = self.record.fenced.clone();
        self.record.members.push(Member {
            node,
            stage: Stage::Joining,
            deaf_to,
            unconfirmed: None,
        });
        self.objects.views.push(Default::default());
        self.clocks.push(Clock::default());
        self.clocks.len() - 1
    }

    /// All that is not yet as it must be in the end, given the figures of every member node.
    pub fn discords(&self, nodes: &[Figures]) -> Vec<Discord> {
        let mut found = Vec::new();
        self.messages.discords(&self.record, &mut found);
        agreement::discords(&self.objects, &self.record, self.model, nodes, &mut found);
        found.extend(self.record.live().filter_map(|who| self.clocks[who].discord(who)));
        found
    }

    pub fn handle_call(&mut self, who: Who, call: &Call) {
        let Self { model, record, messages, objects, clocks } = self;
        match call {
            Call::SynchronizationPointAchieved { synchronization_point_label: label, .. } => {
                messages.handle_achieved(who, label);
            }
            Call::SendInteractionWithTime { user_supplied_tag: tag, time, .. } => {
                let event = (integer(time), who, numbers::<1>(tag)[0]);
                let owed = record.live().filter(|&other| messages.is_owed(other, who));
                owed.for_each(|other| clocks[other].owe(event));
                record.members[who].unconfirmed = Some(event.2);
            }
            Call::EnableTimeRegulation { .. } => clocks[who].is_timed = true,
            Call::TimeAdvanceRequest { time } | Call::NextMessageRequest { time } => {
                clocks[who].asked = Some(integer(time));
            }
            Call::DeleteObjectInstance { object_instance, .. } => {
                objects.handle_deleted(who, *object_instance, call)
            }
            Call::ResignFederationExecution { .. } => {
                record.members[who].stage = Stage::Resigning;
                let known = objects.views[who].known.iter();
                let doomed = known.filter(|(_, it)| it.owned.contains_key(&model.privilege));
                for object in Vec::from_iter(doomed.map(|(&object, _)| object)) {
                    objects.handle_deleted(who, object, call);
                }
            }
            _ => {}
        }
        if let Some(object) = self.traded_by(call) {
            self.objects.handle_traded(self.record.now, object);
        }
    }

    pub fn handle_response(&mut self, who: Who, call: &Call, outcome: &Result<Reply, Exception>) {
        let Self { model, record, messages, objects, .. } = self;
        let reply = match outcome {
            Ok(reply) => reply,
            Err(exception) => return self.handle_refusal(who, call, exception),
        };
        let mut edit = |object: &ObjectInstanceHandle, change: &dyn Fn(&mut Known)| {
            objects.views[who].known.get_mut(object).into_iter().for_each(change);
        };
        match (call, reply) {
            (_, Reply::Join(joined)) => {
                record.count("joins");
                record.by_handle.insert(joined.federate_handle, who);
                record.members[who].stage = Stage::Joined;
            }
            (Call::SendInteractionWithTime { .. }, _) => record.members[who].unconfirmed = None,
            (Call::ResignFederationExecution { .. }, _) => {
                record.members[who].stage = Stage::Resigned
            }
            (_, &Reply::ObjectInstance(object)) => {
                let is_board = matches!(call, Call::RegisterObjectInstance { .. });
                let values = if is_board { vec![model.text] } else { model.values() };
                objects.handle_registered(who, object, is_board);
                objects.handle_gained(
                    record,
                    who,
                    object,
                    &[values, vec![model.privilege]].concat(),
                );
            }
            (Call::DeleteObjectInstance { object_instance, .. }, _) => {
                objects.handle_removed(record, who, *object_instance);
            }
            (Call::UpdateAttributeValues { object_instance, attribute_values, .. }, _) => {
                for (attribute, bytes) in attribute_values.view().iter() {
                    let (attribute, value) = (AttributeHandle(attribute), Value::decode(bytes));
                    objects.handle_written(who, *object_instance, attribute, value);
                }
            }
            (Call::SendInteraction { interaction_class, .. }, _)
                if *interaction_class == model.note =>
            {
                messages.handle_sent(who);
            }
            (Call::SendInteraction { user_supplied_tag: tag, .. }, _) => {
                let all = [model.privilege, model.tally, model.place];
                edit(&ObjectInstanceHandle(numbers::<1>(tag)[0]), &|it| it.wanted.extend(all));
            }
            (
                Call::AttributeOwnershipAcquisition { object_instance, desired_attributes, .. }
                | Call::AttributeOwnershipAcquisitionIfAvailable {
                    object_instance,
                    desired_attributes,
                    ..
                },
                _,
            ) => edit(object_instance, &|it| it.wanted.extend(desired_attributes)),
            (
                Call::AttributeOwnershipDivestitureIfWanted { object_instance, .. },
                Reply::Attributes(gone),
            )
            | (
                Call::UnconditionalAttributeOwnershipDivestiture {
                    object_instance,
                    attributes: gone,
                    ..
                },
                _,
            )
            | (Call::ConfirmDivestiture { object_instance, confirmed_attributes: gone, .. }, _) => {
                edit(object_instance, &|it| it.owned.retain(|own, _| !gone.contains(own)));
            }
            _ => {}
        }
    }

    pub fn handle_callback(&mut self, who: Who, callback: &Callback) {
        let Self { model, record, messages, objects, clocks } = self;
        // What waited behind a resign comes after it.
        if record.members[who].stage == Stage::Resigned {
            return;
        }
        match callback {
            Callback::ConnectionLost { fault_description: why } => {
                let has_cause = why.contains("--partition-buffer") && !record.gave_up.is_empty();
                let is_due = has_cause && clocks[who].is_constrained;
                record.require(
                    who,
                    Rule::Progress,
                    is_due,
                    format_args!("was disconnected: {why}"),
                );
                record.count("disconnected for missed timestamps");
                record.members[who].stage = Stage::Lost;
            }
            Callback::AnnounceSynchronizationPoint {
                synchronization_point_label: label, ..
            } => {
                messages.handle_announced(who, label);
            }
            Callback::SynchronizationPointRegistrationSucceeded {
                synchronization_point_label: label,
                ..
            } => {
                messages.handle_registered(label);
            }
            Callback::FederationSynchronized { synchronization_point_label: label, .. } => {
                messages.handle_synchronized(record, who, label);
                objects.handle_synchronized(who);
            }
            Callback::ReceiveInteraction { user_supplied_tag: tag, producing_federate, .. } => {
                let sender = record.by_handle[producing_federate];
                messages.handle_note(record, who, sender, numbers::<1>(tag)[0]);
            }
            Callback::ReceiveInteractionWithTime {
                user_supplied_tag: tag,
                producing_federate,
                time,
                received_order_type,
                ..
            } => {
                let event =
                    (integer(time), record.by_handle[producing_federate], numbers::<1>(tag)[0]);
                clocks[who].handle_event(
                    record,
                    who,
                    event,
                    *received_order_type == OrderType::Timestamp,
                );
            }
            Callback::TimeRegulationEnabled { time } => {
                (clocks[who].is_regulating, clocks[who].time) = (true, integer(time));
            }
            Callback::TimeConstrainedEnabled { time } => {
                clocks[who].handle_constrained(integer(time))
            }
            Callback::TimeAdvanceGrant { time } => {
                clocks[who].handle_grant(record, who, integer(time))
            }
            Callback::DiscoverObjectInstance { object_instance, object_instance_name, .. } => {
                objects.handle_discovered(record, who, *object_instance, object_instance_name);
            }
            Callback::RemoveObjectInstance { object_instance, .. } => {
                objects.handle_removed(record, who, *object_instance);
            }
            Callback::ReflectAttributeValues { object_instance, attribute_values, .. } => {
                for (attribute, bytes) in attribute_values.view().iter() {
                    let (about, value) =
                        ((*object_instance, AttributeHandle(attribute)), Value::decode(bytes));
                    objects.handle_reflected(record, who, about, value, about.1 != model.place);
                }
            }
            Callback::AttributesInScope { object_instance, attributes } => {
                if let Some(known) = objects.known(record, who, *object_instance) {
                    known.scope.extend(attributes);
                }
            }
            Callback::AttributesOutOfScope { object_instance, attributes } => {
                if let Some(Known { scope, unbroken, .. }) =
                    objects.known(record, who, *object_instance)
                {
                    [scope, unbroken]
                        .into_iter()
                        .for_each(|set| set.retain(|it| !attributes.contains(it)));
                }
            }
            Callback::AttributeOwnershipAcquisitionNotification {
                object_instance,
                secured_attributes,
                ..
            } => {
                record.count("acquisitions");
                objects.handle_gained(record, who, *object_instance, secured_attributes);
                objects.handle_traded(record.now, *object_instance);
            }
            Callback::AttributeOwnershipUnavailable { object_instance, attributes, .. }
            | Callback::ConfirmAttributeOwnershipAcquisitionCancellation {
                object_instance,
                attributes,
            } => {
                if let Some(known) = objects.views[who].known.get_mut(object_instance) {
                    known.wanted.retain(|it| !attributes.contains(it));
                }
            }
            // Only a shared attribute is taken from its owner, and no federate makes a query.
            Callback::InformAttributeOwnership { object_instance, attributes, .. } => {
                if let Some(known) = objects.known(record, who, *object_instance) {
                    known.owned.retain(|it, _| !attributes.contains(it));
                }
            }
            _ => {}
        }
    }

    /// A call may cross a callback that takes its ground away. It fails for no other cause.
    fn handle_refusal(&mut self, who: Who, call: &Call, exception: &Exception) {
        self.objects.handle_refused(who, call);
        let is_trade = self.traded_by(call).is_some();
        let has_cause = match (call, exception.kind) {
            (_, RTIinternalError) if exception.details.contains("the session is over") => true,
            (
                Call::JoinFederationExecution { .. }
                | Call::CreateFederationExecutionWithTime { .. },
                kind,
            ) => {
                matches!(kind, FederationExecutionDoesNotExist | FederationExecutionAlreadyExists)
                    || exception.details.contains("the directory is unavailable")
            }
            (Call::SendInteraction { .. }, RTIinternalError) => is_trade,
            // One that is about to be disconnected for what it has missed is told nothing more.
            (_, ObjectInstanceNotKnown)
                if self.clocks[who].is_constrained && !self.record.gave_up.is_empty() =>
            {
                true
            }
            (_, ObjectInstanceNotKnown) => !self.objects.views[who]
                .known
                .keys()
                .any(|object| exception.details.ends_with(&format!(" {object}"))),
            (_, SynchronizationPointLabelNotAnnounced) => true,
            (
                _,
                NoAcquisitionPending
                | AttributeDivestitureWasNotRequested
                | AttributeAlreadyBeingDivested
                | AttributeAcquisitionWasNotRequested
                | AttributeAlreadyOwned
                | FederateOwnsAttributes,
            ) => is_trade,
            _ => false,
        };
        let rule =
            if exception.kind == AttributeNotOwned { Rule::OneOwner } else { Rule::Progress };
        self.record.require(who, rule, has_cause, format_args!("called {call:?}: {exception}"));
    }

    /// The object whose ownership a call may change.
    fn traded_by(&self, call: &Call) -> Option<ObjectInstanceHandle> {
        match *call {
            Call::AttributeOwnershipAcquisition { object_instance, .. }
            | Call::AttributeOwnershipAcquisitionIfAvailable { object_instance, .. }
            | Call::CancelAttributeOwnershipAcquisition { object_instance, .. }
            | Call::AttributeOwnershipDivestitureIfWanted { object_instance, .. }
            | Call::UnconditionalAttributeOwnershipDivestiture { object_instance, .. }
            | Call::NegotiatedAttributeOwnershipDivestiture { object_instance, .. }
            | Call::ConfirmDivestiture { object_instance, .. } => Some(object_instance),
            Call::UpdateAttributeValues { object_instance, .. } => {
                self.objects.is_board(object_instance).then_some(object_instance)
            }
            Call::SendInteraction { interaction_class, ref user_supplied_tag, .. } => {
                (interaction_class == self.model.acquire.0)
                    .then(|| ObjectInstanceHandle(numbers::<1>(user_supplied_tag)[0]))
            }
            _ => None,
        }
    }
}
