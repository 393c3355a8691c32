//! The table from calls to services.

use std::ops::ControlFlow;

use ::ownership::{Mode, Terms};
use fedpro::{Call, CallKind, MessageRetractionReturn, Reply, Request, Values};
use handles::ObjectInstanceHandle;

use super::Executions;
use crate::checkpoint::{restore, save};
use crate::fault::{Outcome, fault, require};
use crate::management::orders;
use crate::outside::Outside;
use crate::outside::errands::Question;
use crate::outside::session::Standing;
use crate::outside::sessions::SessionKey;
use crate::service::ownership::Named;
use crate::service::subscription::Intent;
use crate::service::{
    Caller, declaration, deletion, extensions, federation, interaction, names, object, ownership,
    provide, region, resignation, shared, stamping, subscription, support, switches,
    synchronization, time, transportation, update,
};

use crate::state::clock::Step;

/// The reply to a call, or none yet if it waits for the directory.
type Served = Outcome<Option<Reply>>;

#[inline]
pub fn serve(
    executions: &mut Executions,
    outside: &mut Outside,
    key: SessionKey,
    request: Request,
) -> Served {
    let request = match request {
        Request::Other(call) => match serve_session(outside, key, call) {
            ControlFlow::Break(served) => return served,
            ControlFlow::Continue(call) => Request::Other(call),
        },
        frequent => frequent,
    };
    check_connected(outside, key)?;
    let Some(caller) = caller(executions, outside, key) else {
        return Err(fault!(FederateNotExecutionMember, "join a federation execution first"));
    };
    if let Err(exception) = check_not_frozen(&caller, request.kind())
        && !matches!(request, Request::Interaction { class, .. } if orders::is_of_checkpoint(caller.execution, class))
    {
        return Err(exception);
    }
    match request {
        Request::Interaction { class, values, tag }
            if caller.execution.model.extensions.contains(&class) =>
        {
            done(extensions::serve(caller, class, values, tag))
        }
        Request::Update { object, values, tag } => done(update(caller, object, values, tag)),
        Request::Interaction { class, values, tag }
            if caller.execution.model.orders.contains(class.0) =>
        {
            done(orders::send(caller, class, values, tag))
        }
        Request::Interaction { class, values, tag } => {
            done(interaction::send(caller, class, values, None, tag, None))
        }
        Request::Other(call) => serve_federate(caller, call),
    }
}

#[inline(always)]
pub fn update(caller: Caller, object: ObjectInstanceHandle, values: Values, tag: &[u8]) -> Outcome {
    match shared::is_among(&caller, values) {
        true => shared::update(caller, object, values, tag),
        false => update::update(caller, object, values, tag),
    }
}

/// The federate that is joined through a session.
#[inline(always)]
pub fn caller<'a>(
    executions: &'a mut Executions,
    outside: &'a mut Outside,
    key: SessionKey,
) -> Option<Caller<'a>> {
    let Standing::Joined(federation, federate) = outside.sessions[key].standing else {
        return None;
    };
    let execution = executions.get_mut(&federation)?;
    Some(Caller { seat: execution.federates.seat(federate)?, execution, outside })
}

/// Serves a call that needs no joined federate, and gives any other back.
#[inline]
#[rustfmt::skip]
fn serve_session(outside: &mut Outside, key: SessionKey, call: Call) -> ControlFlow<Served, Call> {
    use Call::*;
    let create = |outside: &mut Outside, name, modules, mim, time| {
        later(check_connected(outside, key).and_then(|()| federation::create(outside, key, name, modules, mim, time)))
    };
    let join = |outside: &mut Outside, federation, name, kind, modules| {
        later(check_connected(outside, key).and_then(|()| federation::join(outside, key, federation, name, kind, modules)))
    };
    ControlFlow::Break(match call {
        Connect =>
            reply(federation::connect(outside, key, None, None)),
        ConnectWithCredentials { credentials } =>
            reply(federation::connect(outside, key, None, Some(credentials))),
        ConnectWithConfiguration { rti_configuration } =>
            reply(federation::connect(outside, key, Some(rti_configuration), None)),
        ConnectWithConfigurationAndCredentials { rti_configuration, credentials } =>
            reply(federation::connect(outside, key, Some(rti_configuration), Some(credentials))),
        Disconnect =>
            done(federation::disconnect(&mut outside.sessions[key])),
        CreateFederationExecution { federation_name, fom_module } =>
            create(outside, federation_name, vec![fom_module], None, String::new()),
        CreateFederationExecutionWithTime { federation_name, fom_module, logical_time_implementation_name: time } =>
            create(outside, federation_name, vec![fom_module], None, time),
        CreateFederationExecutionWithModules { federation_name, fom_modules } =>
            create(outside, federation_name, fom_modules, None, String::new()),
        CreateFederationExecutionWithModulesAndTime { federation_name, fom_modules, logical_time_implementation_name: time } =>
            create(outside, federation_name, fom_modules, None, time),
        CreateFederationExecutionWithMIM { federation_name, fom_modules, mim_module } =>
            create(outside, federation_name, fom_modules, Some(mim_module), String::new()),
        CreateFederationExecutionWithMIMAndTime { federation_name, fom_modules, mim_module, logical_time_implementation_name: time } =>
            create(outside, federation_name, fom_modules, Some(mim_module), time),
        DestroyFederationExecution { federation_name } =>
            later(check_connected(outside, key).and_then(|()| federation::destroy(outside, key, federation_name))),
        ListFederationExecutions =>
            later(check_connected(outside, key).map(|()| federation::list(outside, key, Question::Federations))),
        ListFederationExecutionMembers { federation_name } =>
            later(check_connected(outside, key).map(|()| federation::list(outside, key, Question::Members(federation_name)))),
        JoinFederationExecution { federate_type, federation_name } =>
            join(outside, federation_name, None, federate_type, Vec::new()),
        JoinFederationExecutionWithModules { federate_type, federation_name, additional_fom_modules } =>
            join(outside, federation_name, None, federate_type, additional_fom_modules),
        JoinFederationExecutionWithName { federate_name, federate_type, federation_name } =>
            join(outside, federation_name, Some(federate_name), federate_type, Vec::new()),
        JoinFederationExecutionWithNameAndModules { federate_name, federate_type, federation_name, additional_fom_modules } =>
            join(outside, federation_name, Some(federate_name), federate_type, additional_fom_modules),
        other => return ControlFlow::Continue(other),
    })
}

#[inline]
#[rustfmt::skip]
pub fn serve_federate(caller: Caller, call: Call) -> Served {
    use Call::*;
    switches::check_reporting(&caller, &call)?;
    match call {
        // Federation management
        ResignFederationExecution { resign_action } =>
            later(resignation::resign(caller, resign_action)),
        RegisterFederationSynchronizationPoint { synchronization_point_label: label, user_supplied_tag: tag } =>
            done(synchronization::register(caller, label, tag, None)),
        RegisterFederationSynchronizationPointWithSet { synchronization_point_label: label, user_supplied_tag: tag, synchronization_set: set } =>
            done(synchronization::register(caller, label, tag, Some(set))),
        SynchronizationPointAchieved { synchronization_point_label: label, successfully } =>
            done(synchronization::achieve(caller, label, successfully)),
        GetAutomaticResignDirective =>
            reply(Ok(federation::resign_directive(caller))),
        SetAutomaticResignDirective { value } =>
            done(federation::set_resign_directive(caller, value)),

        RequestFederationSave { label } => later(save::request(caller, label, None)),
        RequestFederationSaveWithTime { label, time } => later(save::request(caller, label, Some(time))),
        FederateSaveBegun => later(save::begin(caller)),
        FederateSaveComplete => later(save::complete(caller, true)),
        FederateSaveNotComplete => later(save::complete(caller, false)),
        AbortFederationSave => later(save::abort(caller)),
        QueryFederationSaveStatus => later(save::query(caller, Question::SaveStatus)),
        RequestFederationRestore { label } => done(restore::request(caller, label)),
        FederateRestoreComplete => done(restore::complete(caller, true)),
        FederateRestoreNotComplete => done(restore::complete(caller, false)),
        AbortFederationRestore => later(restore::abort(caller)),
        QueryFederationRestoreStatus => later(save::query(caller, Question::RestoreStatus)),

        // Declaration management
        PublishObjectClassAttributes { object_class, attributes } =>
            done(declaration::publish_attributes(caller, object_class, &attributes)),
        UnpublishObjectClass { object_class } =>
            done(declaration::unpublish_attributes(caller, object_class, None)),
        UnpublishObjectClassAttributes { object_class, attributes } =>
            done(declaration::unpublish_attributes(caller, object_class, Some(&attributes))),
        PublishInteractionClass { interaction_class } =>
            done(declaration::set_interaction_published(caller, interaction_class, true)),
        UnpublishInteractionClass { interaction_class } =>
            done(declaration::set_interaction_published(caller, interaction_class, false)),
        PublishObjectClassDirectedInteractions { object_class, interaction_classes } =>
            done(declaration::set_directed_published(caller, object_class, Some(&interaction_classes), true)),
        UnpublishObjectClassDirectedInteractions { object_class } =>
            done(declaration::set_directed_published(caller, object_class, None, false)),
        UnpublishObjectClassDirectedInteractionsWithSet { object_class, interaction_classes } =>
            done(declaration::set_directed_published(caller, object_class, Some(&interaction_classes), false)),
        SubscribeObjectClassAttributes { object_class, attributes } =>
            done(subscription::attributes(caller, object_class, Some(&attributes), Intent::ACTIVE)),
        SubscribeObjectClassAttributesWithRate { object_class, attributes, update_rate_designator: rate } =>
            done(Intent::at_rate(&caller, true, &rate).and_then(|it| subscription::attributes(caller, object_class, Some(&attributes), it))),
        SubscribeObjectClassAttributesPassively { object_class, attributes } =>
            done(subscription::attributes(caller, object_class, Some(&attributes), Intent::PASSIVE)),
        SubscribeObjectClassAttributesPassivelyWithRate { object_class, attributes, update_rate_designator: rate } =>
            done(Intent::at_rate(&caller, false, &rate).and_then(|it| subscription::attributes(caller, object_class, Some(&attributes), it))),
        UnsubscribeObjectClass { object_class } =>
            done(subscription::attributes(caller, object_class, None, Intent::Drop)),
        UnsubscribeObjectClassAttributes { object_class, attributes } =>
            done(subscription::attributes(caller, object_class, Some(&attributes), Intent::Drop)),
        SubscribeInteractionClass { interaction_class } =>
            done(subscription::interactions(caller, interaction_class, None, Intent::ACTIVE)),
        SubscribeInteractionClassPassively { interaction_class } =>
            done(subscription::interactions(caller, interaction_class, None, Intent::PASSIVE)),
        UnsubscribeInteractionClass { interaction_class } =>
            done(subscription::interactions(caller, interaction_class, None, Intent::Drop)),
        SubscribeObjectClassDirectedInteractions { object_class, interaction_classes } =>
            done(subscription::subscribe_directed(caller, object_class, &interaction_classes, false)),
        SubscribeObjectClassDirectedInteractionsUniversally { object_class, interaction_classes } =>
            done(subscription::subscribe_directed(caller, object_class, &interaction_classes, true)),
        UnsubscribeObjectClassDirectedInteractions { object_class } =>
            done(subscription::unsubscribe_directed(caller, object_class, None)),
        UnsubscribeObjectClassDirectedInteractionsWithSet { object_class, interaction_classes } =>
            done(subscription::unsubscribe_directed(caller, object_class, Some(&interaction_classes))),

        // Object management
        ReserveObjectInstanceName { object_instance_name } =>
            done(names::reserve(caller, vec![object_instance_name], false)),
        ReleaseObjectInstanceName { object_instance_name } =>
            done(names::release(caller, vec![object_instance_name])),
        ReserveMultipleObjectInstanceNames { object_instance_names } =>
            done(names::reserve(caller, object_instance_names, true)),
        ReleaseMultipleObjectInstanceNames { object_instance_names } =>
            done(names::release(caller, object_instance_names)),
        RegisterObjectInstance { object_class } =>
            reply(object::register(caller, object_class, &[], None)),
        RegisterObjectInstanceWithName { object_class, object_instance_name } =>
            reply(object::register(caller, object_class, &[], Some(object_instance_name))),
        SendDirectedInteraction { interaction_class, object_instance, parameter_values: values, user_supplied_tag: tag } =>
            done(interaction::send_directed(caller, interaction_class, object_instance, values.view(), &tag, None)),
        SendDirectedInteractionWithTime { interaction_class, object_instance, parameter_values: values, user_supplied_tag: tag, time } =>
            reply(interaction::send_directed(caller, interaction_class, object_instance, values.view(), &tag, Some(&time))),
        SendInteractionWithTime { interaction_class: class, parameter_values: values, user_supplied_tag: tag, .. } if caller.execution.model.extensions.contains(&class) =>
            reply(extensions::serve(caller, class, values.view(), &tag).map(|()| MessageRetractionReturn(None))),
        SendInteractionWithTime { interaction_class: class, parameter_values: values, user_supplied_tag: tag, .. } if caller.execution.model.orders.contains(class.0) =>
            reply(orders::send(caller, class, values.view(), &tag).map(|()| MessageRetractionReturn(None))),
        SendInteractionWithTime { interaction_class, parameter_values: values, user_supplied_tag: tag, time } =>
            reply(interaction::send(caller, interaction_class, values.view(), None, &tag, Some(&time))),
        UpdateAttributeValuesWithTime { object_instance, attribute_values: values, user_supplied_tag: tag, .. } if shared::is_among(&caller, values.view()) =>
            reply(shared::update(caller, object_instance, values.view(), &tag).map(|()| MessageRetractionReturn(None))),
        UpdateAttributeValuesWithTime { object_instance, attribute_values: values, user_supplied_tag: tag, time } =>
            reply(update::update_at(caller, object_instance, values.view(), &tag, &time)),
        DeleteObjectInstanceWithTime { object_instance, user_supplied_tag: tag, time } =>
            reply(deletion::delete(caller, object_instance, &tag, Some(&time))),
        DeleteObjectInstance { object_instance, user_supplied_tag: tag } =>
            done(deletion::delete(caller, object_instance, &tag, None)),
        LocalDeleteObjectInstance { object_instance } =>
            done(deletion::forget(caller, object_instance)),
        RequestInstanceAttributeValueUpdate { object_instance, attributes, user_supplied_tag: tag } =>
            done(provide::request_instance(caller, object_instance, &attributes, &tag)),
        RequestClassAttributeValueUpdate { object_class, attributes, user_supplied_tag: tag } =>
            done(provide::request_class(caller, object_class, &attributes, &tag)),
        RequestAttributeTransportationTypeChange { object_instance, attributes, transportation_type } =>
            done(transportation::change_attributes(Named::of(caller, object_instance, &attributes)?, transportation_type)),
        ChangeDefaultAttributeTransportationType { object_class, attributes, transportation_type } =>
            done(transportation::change_default(caller, object_class, &attributes, transportation_type)),
        QueryAttributeTransportationType { object_instance, attribute } =>
            done(transportation::query_attribute(caller, object_instance, attribute)),
        RequestInteractionTransportationTypeChange { interaction_class, transportation_type } =>
            done(transportation::change_interaction(caller, interaction_class, transportation_type)),
        QueryInteractionTransportationType { federate, interaction_class } =>
            done(transportation::query_interaction(caller, federate, interaction_class)),

        // Ownership management
        UnconditionalAttributeOwnershipDivestiture { object_instance, attributes, user_supplied_tag: tag } =>
            done(ownership::divest(Named::of(caller, object_instance, &attributes)?, tag)),
        NegotiatedAttributeOwnershipDivestiture { object_instance, attributes, user_supplied_tag: tag } =>
            done(ownership::offer(Named::of(caller, object_instance, &attributes)?, Terms::default(), tag)),
        ConfirmDivestiture { object_instance, confirmed_attributes: attributes, user_supplied_tag: tag } =>
            done(ownership::confirm(Named::of(caller, object_instance, &attributes)?, tag)),
        AttributeOwnershipAcquisition { object_instance, desired_attributes: attributes, user_supplied_tag: tag } =>
            done(ownership::acquire(Named::of(caller, object_instance, &attributes)?, Mode::Standard, tag)),
        AttributeOwnershipAcquisitionIfAvailable { object_instance, desired_attributes: attributes, user_supplied_tag: tag } =>
            done(ownership::acquire(Named::of(caller, object_instance, &attributes)?, Mode::IfAvailable, tag)),
        AttributeOwnershipReleaseDenied { object_instance, attributes, user_supplied_tag: tag } =>
            done(ownership::deny(Named::of(caller, object_instance, &attributes)?, tag)),
        AttributeOwnershipDivestitureIfWanted { object_instance, attributes, user_supplied_tag: tag } =>
            reply(ownership::divest_if_wanted(Named::of(caller, object_instance, &attributes)?, tag)),
        CancelNegotiatedAttributeOwnershipDivestiture { object_instance, attributes } =>
            done(ownership::withdraw(Named::of(caller, object_instance, &attributes)?)),
        CancelAttributeOwnershipAcquisition { object_instance, attributes } =>
            done(ownership::cancel(Named::of(caller, object_instance, &attributes)?)),
        QueryAttributeOwnership { object_instance, attributes } =>
            done(ownership::query(Named::of(caller, object_instance, &attributes)?)),
        IsAttributeOwnedByFederate { object_instance, attribute } =>
            reply(Ok(Named::of(caller, object_instance, &[attribute])?.check_owned().is_ok())),

        // Time management
        EnableTimeRegulation { lookahead } => done(time::enable_regulation(caller, &lookahead)),
        DisableTimeRegulation => done(time::disable_regulation(caller)),
        EnableTimeConstrained => done(time::enable_constraint(caller)),
        DisableTimeConstrained => done(time::disable_constraint(caller)),
        TimeAdvanceRequest { time } => done(time::request(caller, Step::Fixed, false, &time)),
        TimeAdvanceRequestAvailable { time } => done(time::request(caller, Step::Fixed, true, &time)),
        NextMessageRequest { time } => done(time::request(caller, Step::NextMessage, false, &time)),
        NextMessageRequestAvailable { time } => done(time::request(caller, Step::NextMessage, true, &time)),
        FlushQueueRequest { time } => done(time::request(caller, Step::Flush, true, &time)),
        EnableAsynchronousDelivery => done(time::set_asynchronous(caller, true)),
        DisableAsynchronousDelivery => done(time::set_asynchronous(caller, false)),
        QueryGALT => reply(Ok(time::galt(&caller))),
        QueryLITS => reply(Ok(time::lits(&caller))),
        QueryLogicalTime => reply(Ok(caller.execution.federates[caller.seat].clock.time().encoded())),
        ModifyLookahead { lookahead } => done(time::modify_lookahead(caller, &lookahead)),
        QueryLookahead => reply(time::lookahead(&caller)),
        Retract { retraction } => done(stamping::retract(caller, retraction)),
        ChangeAttributeOrderType { object_instance, attributes, order_type } =>
            done(time::order_attributes(Named::of(caller, object_instance, &attributes)?, order_type)),
        ChangeDefaultAttributeOrderType { the_object_class, attributes, order_type } =>
            done(time::order_default(caller, the_object_class, &attributes, order_type)),
        ChangeInteractionOrderType { interaction_class, order_type } =>
            done(time::order_interaction(caller, interaction_class, order_type)),

        // Data distribution management
        CreateRegion { dimensions } =>
            reply(region::create(caller, &dimensions)),
        CommitRegionModifications { regions } =>
            done(region::commit(caller, &regions)),
        DeleteRegion { region } =>
            done(region::delete(caller, region)),
        GetDimensionHandleSet { region } =>
            reply(region::dimensions(caller, region)),
        GetRangeBounds { region, dimension } =>
            reply(region::range(caller, region, dimension)),
        SetRangeBounds { region, dimension, range_bounds } =>
            done(region::set_range(caller, region, dimension, range_bounds)),
        RegisterObjectInstanceWithRegions { object_class, attributes_and_regions: pairs } =>
            reply(object::register(caller, object_class, &pairs, None)),
        RegisterObjectInstanceWithNameAndRegions { object_class, attributes_and_regions: pairs, object_instance_name } =>
            reply(object::register(caller, object_class, &pairs, Some(object_instance_name))),
        AssociateRegionsForUpdates { object_instance, attributes_and_regions: pairs } =>
            done(region::set_associated(caller, object_instance, &pairs, true)),
        UnassociateRegionsForUpdates { object_instance, attributes_and_regions: pairs } =>
            done(region::set_associated(caller, object_instance, &pairs, false)),
        SubscribeObjectClassAttributesWithRegions { object_class, attributes_and_regions: pairs, active } =>
            done(subscription::attributes_with_regions(caller, object_class, &pairs, Intent::of(active))),
        SubscribeObjectClassAttributesWithRegionsAndRate { object_class, attributes_and_regions: pairs, active, update_rate_designator: rate } =>
            done(Intent::at_rate(&caller, active, &rate).and_then(|it| subscription::attributes_with_regions(caller, object_class, &pairs, it))),
        UnsubscribeObjectClassAttributesWithRegions { object_class, attributes_and_regions: pairs } =>
            done(subscription::attributes_with_regions(caller, object_class, &pairs, Intent::Drop)),
        SubscribeInteractionClassWithRegions { interaction_class, active, regions } =>
            done(subscription::interactions(caller, interaction_class, Some(&regions), Intent::of(active))),
        UnsubscribeInteractionClassWithRegions { interaction_class, regions } =>
            done(subscription::interactions(caller, interaction_class, Some(&regions), Intent::Drop)),
        SendInteractionWithRegions { interaction_class, parameter_values: values, regions, user_supplied_tag: tag } =>
            done(interaction::send(caller, interaction_class, values.view(), Some(&regions), &tag, None)),
        SendInteractionWithRegionsAndTime { interaction_class, parameter_values: values, regions, user_supplied_tag: tag, time } =>
            reply(interaction::send(caller, interaction_class, values.view(), Some(&regions), &tag, Some(&time))),
        RequestAttributeValueUpdateWithRegions { object_class, attributes_and_regions: pairs, user_supplied_tag: tag } =>
            done(provide::request_in_regions(caller, object_class, &pairs, &tag)),

        // Support services
        other => {
            let found = support::look_up(&caller, &other)?.or_else(|| switches::serve(caller, &other));
            found.map(Some).ok_or_else(|| fault!(RTIinternalError, "{} cannot be made here", other.kind().name()))
        }
    }
}

/// While a federate saves or restores, each call that declares so fails.
#[inline]
pub fn check_not_frozen(caller: &Caller, kind: CallKind) -> Outcome {
    let session = &caller.outside.sessions[caller.execution.federates[caller.seat].session];
    let Some(activity) =
        caller.execution.checkpoint.activity.as_ref().filter(|_| session.mail.is_frozen)
    else {
        return Ok(());
    };
    let exception = match activity.is_save() {
        true => fault!(SaveInProgress, "the federation is being saved"),
        false => fault!(RestoreInProgress, "the federation is being restored"),
    };
    // HLA Evolved does not declare them for the directive, and its C++ client would abort.
    let is_exempt = session.is_evolved
        && matches!(
            kind,
            CallKind::GetAutomaticResignDirective | CallKind::SetAutomaticResignDirective
        );
    if kind.may_raise(exception.kind) && !is_exempt { Err(exception) } else { Ok(()) }
}

#[inline]
fn check_connected(outside: &Outside, key: SessionKey) -> Outcome {
    require!(outside.sessions[key].standing != Standing::Opened, NotConnected, "connect first");
    Ok(())
}

#[inline]
fn done<T>(outcome: Outcome<T>) -> Served {
    outcome.map(|_| Some(Reply::Done))
}

fn reply(outcome: Outcome<impl Into<Reply>>) -> Served {
    outcome.map(|result| Some(result.into()))
}

fn later(outcome: Outcome) -> Served {
    outcome.map(|()| None)
}
