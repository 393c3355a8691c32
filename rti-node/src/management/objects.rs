//! `HLAfederate` and `HLAfederation`: their instances, and their values.

use std::time::Duration;

use fabric::Kind;
use fedpro::{LogicalTime, ValueMap};
use handles::{AttributeHandle, FederateHandle};
use interest::IdSet;
use ownership::Venue;

use super::encoding::{flag, handles, list, number, opaque, text};
use super::reports;
use crate::outside::Outside;
use crate::outside::tally::Flow;
use crate::service::{Caller, describe, object, time, update};
use crate::state::Execution;
use crate::state::checkpoint::{Activity, Kind as Activities};
use crate::state::clock::Role;
use crate::state::federate::Seat;
use crate::state::form::{Form, Side};
use crate::state::management::{FEDERATION, object_of, subject_of};
use crate::state::model::PRIVILEGE;

const VERSION: &str = concat!("Imp ", env!("CARGO_PKG_VERSION"));
/// How soon after a change the conditional attributes of a watched object follow.
const REVIEW_DELAY: Duration = Duration::from_millis(10);

/// The attributes that are sent with a report period. The others are sent when they change.
const PERIODIC: [&str; 21] = [
    "HLAlogicalTime",
    "HLAlookahead",
    "HLAGALT",
    "HLALITS",
    "HLAROlength",
    "HLATSOlength",
    "HLAreflectionsReceived",
    "HLAupdatesSent",
    "HLAinteractionsReceived",
    "HLAinteractionsSent",
    "HLAdirectedInteractionsReceived",
    "HLAdirectedInteractionsSent",
    "HLAobjectInstancesThatCanBeDeleted",
    "HLAobjectInstancesUpdated",
    "HLAobjectInstancesReflected",
    "HLAobjectInstancesDeleted",
    "HLAobjectInstancesRemoved",
    "HLAobjectInstancesRegistered",
    "HLAobjectInstancesDiscovered",
    "HLAtimeGrantedTime",
    "HLAtimeAdvancingTime",
];

/// Makes the object of a federate of this shard, or this shard's copy of the federation's.
pub fn register(
    execution: &mut Execution,
    outside: &mut Outside,
    subject: FederateHandle,
) -> Option<()> {
    let (class, handle) = (class_of(execution, subject)?, object_of(subject));
    let name = if subject == FEDERATION {
        "HLAfederation".into()
    } else {
        format!("HLAfederate_{subject}")
    };
    let venue = Venue::first(outside.peers.me(), subject);
    let form = Form { venue, ..Form::new(class, venue.shard, FederateHandle(0)) };
    let objects = &mut execution.objects;
    let key = objects.find(handle).unwrap_or_else(|| objects.insert(handle, Some(&name), form));
    let (attributes, region) =
        (attributes_of(execution, class, |_| true), reports::region_of(execution, subject));
    describe::change(execution, outside, key, |Execution { objects, .. }| {
        let (owner, side) = (FederateHandle(0), Side::of(Seat::RTI));
        let position = objects.add_part(key, attributes, owner, side, &[]);
        objects.place(key, position, [region].into_iter());
    });
    execution.management.sent.insert(subject, Vec::new());
    // Interest may have reached this shard before the federation did, as after a restore.
    execution.is_advice_stale = true;
    Some(())
}

/// Keeps the objects in step with the federates, and sends the values that are due.
#[inline]
pub fn advance(execution: &mut Execution, outside: &mut Outside) {
    for (object, attributes) in std::mem::take(&mut execution.management.requests) {
        subject_of(object).map(|subject| send(execution, outside, subject, &attributes));
    }
    let (now, management) = (outside.now, &mut execution.management);
    let due = management.periods.iter_mut().filter(|(_, (_, due))| *due <= now);
    let due = due.map(|(&federate, (period, due))| (*due = now + *period, federate).1);
    for federate in Vec::from_iter(due) {
        let periodic = class_of(execution, federate)
            .map(|it| attributes_of(execution, it, |name| PERIODIC.contains(&name)));
        periodic.map(|periodic| send(execution, outside, federate, &periodic));
    }
    let management = &mut execution.management;
    if management.is_watched && *management.review_at.get_or_insert(now + REVIEW_DELAY) <= now {
        management.review_at = None;
        Vec::from_iter(management.sent.keys().copied())
            .into_iter()
            .for_each(|it| _ = send_changes(execution, outside, it));
    }
}

/// Finds out again whether anyone subscribes to the objects.
pub fn review_interest(execution: &mut Execution, outside: &mut Outside) {
    let is_wanted = |subject| {
        class_of(execution, subject)
            .is_some_and(|class| reports::is_wanted(execution, outside, Kind::Objects, class))
    };
    let is_watched = is_wanted(FEDERATION) || is_wanted(FederateHandle(1));
    if std::mem::replace(&mut execution.management.is_watched, is_watched) != is_watched {
        execution.management.review_at = None;
        for subject in Vec::from_iter(execution.management.sent.keys().copied()) {
            let values =
                if is_watched { conditional(execution, outside, subject) } else { Vec::new() };
            execution.management.sent.insert(subject, values);
        }
    }
}

/// Removes the object of a federate that has left.
pub fn remove(execution: &mut Execution, outside: &mut Outside, federate: FederateHandle) {
    execution.management.periods.remove(&federate);
    if let (Some(_), Some(key)) =
        (execution.management.sent.remove(&federate), execution.objects.find(object_of(federate)))
    {
        object::remove(execution, outside, key, FederateHandle(0), &[]);
    }
}

fn class_of(execution: &Execution, subject: FederateHandle) -> Option<u32> {
    let name =
        if subject == FEDERATION { "HLAmanager.HLAfederation" } else { "HLAmanager.HLAfederate" };
    Some(execution.model.fom.find_object_class(name)?.0)
}

/// The MIM's own attributes of a class, whose names are `chosen`.
fn attributes_of(execution: &Execution, class: u32, chosen: impl Fn(&str) -> bool) -> IdSet {
    let model = &execution.model;
    let is_chosen = |name: &str| name.starts_with("HLA") && chosen(name);
    model
        .class(Kind::Objects, class)
        .members
        .iter()
        .filter(|&it| it != PRIVILEGE && is_chosen(model.attribute_name(it)))
        .collect()
}

fn conditional(
    execution: &mut Execution,
    outside: &mut Outside,
    subject: FederateHandle,
) -> Vec<(u32, Vec<u8>)> {
    let attributes = class_of(execution, subject)
        .map(|it| attributes_of(execution, it, |name| !PERIODIC.contains(&name)));
    values(execution, outside, subject, &attributes.unwrap_or_default())
}

fn send_changes(
    execution: &mut Execution,
    outside: &mut Outside,
    subject: FederateHandle,
) -> Option<()> {
    let now = conditional(execution, outside, subject);
    let before = execution.management.sent.insert(subject, now.clone())?;
    let changed: IdSet = now
        .iter()
        .filter(|value| !before.contains(value))
        .map(|(attribute, _)| *attribute)
        .collect();
    send(execution, outside, subject, &changed)
}

fn send(
    execution: &mut Execution,
    outside: &mut Outside,
    subject: FederateHandle,
    attributes: &IdSet,
) -> Option<()> {
    let key = execution.objects.find(object_of(subject)).filter(|_| !attributes.is_empty())?;
    let values: ValueMap = values(execution, outside, subject, attributes).into_iter().collect();
    update::update_as_rti(execution, outside, key, values.view());
    Some(())
}

fn values(
    execution: &mut Execution,
    outside: &mut Outside,
    subject: FederateHandle,
    attributes: &IdSet,
) -> Vec<(u32, Vec<u8>)> {
    let fom = execution.model.fom.clone();
    let value = |attribute: u32| {
        let name = &fom.attribute(AttributeHandle(attribute))?.name;
        let value = match execution.federates.seat(subject) {
            Some(seat) => of_federate(&Caller { execution, outside, seat }, name),
            None => None,
        };
        Some((attribute, value.or_else(|| of_federation(execution, name))?))
    };
    attributes.iter().filter_map(value).collect()
}

fn of_federation(execution: &Execution, name: &str) -> Option<Vec<u8>> {
    let (switches, checkpoint) = (execution.model.fom.switches(), &execution.checkpoint);
    let last = checkpoint
        .last_save
        .as_ref()
        .map(|(label, time)| (label.as_str(), *time))
        .unwrap_or_default();
    let next = match &checkpoint.activity {
        Some(Activity { label, kind: Activities::Save { time, .. }, .. }) => {
            (label.as_str(), *time)
        }
        _ => Default::default(),
    };
    Some(match name {
        "HLAfederationName" => text(&execution.name),
        "HLAfederatesInFederation" => handles(execution.roster.keys().map(|federate| federate.0)),
        "HLARTIversion" => text(VERSION),
        "HLAMIMdesignator" => text("HLAstandardMIM"),
        "HLAFOMmoduleDesignatorList" => list(execution.model.fom.module_names().map(text)),
        "HLAtimeImplementationName" => text(execution.time_type.name()),
        "HLAlastSaveName" => text(last.0),
        "HLAlastSaveTime" => moment(last.1.map(|time| time.encoded())),
        "HLAnextSaveName" => text(next.0),
        "HLAnextSaveTime" => moment(next.1.map(|time| time.encoded())),
        "HLAautoProvide" => flag(execution.auto_provides()),
        "HLAadvisoriesUseKnownClass" => flag(switches.advisories_use_known_class),
        "HLAdelaySubscriptionEvaluation" => flag(switches.delay_subscription_evaluation),
        "HLAnonRegulatedGrant" => flag(switches.non_regulated_grant),
        "HLAallowRelaxedDDM" => flag(switches.allow_relaxed_ddm),
        _ => return None,
    })
}

fn of_federate(caller: &Caller, name: &str) -> Option<Vec<u8>> {
    let Caller { execution, outside, seat } = caller;
    let federate = &execution.federates[*seat];
    let (session, joined) =
        (&outside.sessions[federate.session], execution.roster.get(&federate.handle)?);
    let (switches, clock, tally) = (&federate.switches, &federate.clock, &session.tally);
    let total =
        |counts: Vec<(u32, u32)>| number(counts.iter().map(|(_, count)| count).sum::<u32>());
    let is_saving = execution.checkpoint.activity.as_ref().is_some_and(Activity::is_save);
    Some(match name {
        "HLAfederateHandle" => super::encoding::handle(federate.handle.0),
        "HLAfederateName" => text(&joined.name),
        "HLAfederateType" => text(&joined.federate_type),
        "HLAfederateHost" => text(&session.host),
        "HLAtimeConstrained" => flag(clock.constraint == Role::On),
        "HLAtimeRegulating" => flag(clock.regulation == Role::On),
        "HLAasynchronousDelivery" => flag(clock.is_asynchronous),
        "HLAfederateState" if !session.mail.is_frozen => number(1),
        "HLAfederateState" => number(if is_saving { 3 } else { 5 }),
        "HLAtimeManagerState" => flag(clock.advance.is_some()),
        "HLAlogicalTime" => moment(Some(clock.time().encoded())),
        "HLAlookahead" => {
            moment(time::lookahead(caller).ok().map(|interval| LogicalTime(interval.0)))
        }
        "HLAGALT" => moment(time::galt(caller).0),
        "HLALITS" => moment(time::lits(caller).0),
        "HLAROlength" => number(session.mail.lengths().0),
        "HLATSOlength" => number(session.mail.lengths().1),
        "HLAreflectionsReceived" => number(tally.total(Flow::ReflectionsReceived)),
        "HLAupdatesSent" => number(tally.total(Flow::UpdatesSent)),
        "HLAinteractionsReceived" => number(tally.total(Flow::InteractionsReceived)),
        "HLAinteractionsSent" => number(tally.total(Flow::InteractionsSent)),
        "HLAdirectedInteractionsReceived" => number(tally.total(Flow::DirectedReceived)),
        "HLAdirectedInteractionsSent" => number(tally.total(Flow::DirectedSent)),
        "HLAobjectInstancesThatCanBeDeleted" => {
            number(execution.objects.holdings.get(&federate.handle).map_or(0, |it| it.objects))
        }
        "HLAobjectInstancesUpdated" => {
            total(reports::instances(execution, *seat, |_, watcher| watcher.has_updated))
        }
        "HLAobjectInstancesReflected" => {
            total(reports::instances(execution, *seat, |_, watcher| watcher.has_reflected))
        }
        "HLAobjectInstancesDeleted" => number(tally.deleted),
        "HLAobjectInstancesRemoved" => number(tally.removed),
        "HLAobjectInstancesRegistered" => number(tally.registered),
        "HLAobjectInstancesDiscovered" => number(tally.discovered),
        "HLAtimeGrantedTime" => number(federate.stopwatch.read(outside.now)[0].as_millis()),
        "HLAtimeAdvancingTime" => number(federate.stopwatch.read(outside.now)[1].as_millis()),
        "HLAobjectClassRelevanceAdvisory" => flag(switches.object_class_relevance_advisory),
        "HLAattributeRelevanceAdvisory" => flag(switches.attribute_relevance_advisory),
        "HLAattributeScopeAdvisory" => flag(switches.attribute_scope_advisory),
        "HLAinteractionRelevanceAdvisory" => flag(switches.interaction_relevance_advisory),
        "HLAconveyRegionDesignatorSets" => flag(switches.convey_region_designator_sets),
        "HLAconveyProducingFederate" => flag(true),
        "HLAautomaticResignAction" => number(switches.automatic_resign_action as u32),
        "HLAserviceReporting" => flag(switches.service_reporting),
        "HLAexceptionReporting" => flag(switches.exception_reporting),
        "HLAsendServiceReportsToFile" => flag(switches.send_service_reports_to_file),
        "HLAreportServiceFile" => text(""),
        _ => return None,
    })
}

/// An empty array is a time that is not defined.
pub(super) fn moment(time: Option<LogicalTime>) -> Vec<u8> {
    opaque(&time.unwrap_or_default().0)
}
