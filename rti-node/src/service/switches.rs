//! Getting and setting a federate's switches.

use fabric::Kind;
use fedpro::{Call, Reply};

use super::{Caller, advisory};
use crate::fault::{Outcome, require};
use crate::state::Execution;

/// Answers a call that gets or sets a switch. Any other gets none.
pub fn serve(mut caller: Caller, call: &Call) -> Option<Reply> {
    let own = &mut caller.federate().switches;
    let (switch, value) = match *call {
        Call::GetObjectClassRelevanceAdvisorySwitch => {
            return Some(own.object_class_relevance_advisory.into());
        }
        Call::GetAttributeRelevanceAdvisorySwitch => {
            return Some(own.attribute_relevance_advisory.into());
        }
        Call::GetAttributeScopeAdvisorySwitch => return Some(own.attribute_scope_advisory.into()),
        Call::GetInteractionRelevanceAdvisorySwitch => {
            return Some(own.interaction_relevance_advisory.into());
        }
        Call::GetConveyRegionDesignatorSetsSwitch => {
            return Some(own.convey_region_designator_sets.into());
        }
        Call::GetServiceReportingSwitch => return Some(own.service_reporting.into()),
        Call::GetExceptionReportingSwitch => return Some(own.exception_reporting.into()),
        Call::GetSendServiceReportsToFileSwitch => {
            return Some(own.send_service_reports_to_file.into());
        }
        Call::GetAutoProvideSwitch => {
            return Some(caller.execution.auto_provides().into());
        }
        Call::GetDelaySubscriptionEvaluationSwitch => {
            return Some(own.delay_subscription_evaluation.into());
        }
        Call::GetAdvisoriesUseKnownClassSwitch => {
            return Some(own.advisories_use_known_class.into());
        }
        Call::GetAllowRelaxedDDMSwitch => {
            return Some(caller.execution.model.fom.switches().allow_relaxed_ddm.into());
        }
        Call::GetNonRegulatedGrantSwitch => return Some(own.non_regulated_grant.into()),
        Call::SetObjectClassRelevanceAdvisorySwitch { value } => {
            (&mut own.object_class_relevance_advisory, value)
        }
        Call::SetAttributeRelevanceAdvisorySwitch { value } => {
            (&mut own.attribute_relevance_advisory, value)
        }
        Call::SetAttributeScopeAdvisorySwitch { value } => {
            (&mut own.attribute_scope_advisory, value)
        }
        Call::SetInteractionRelevanceAdvisorySwitch { value } => {
            (&mut own.interaction_relevance_advisory, value)
        }
        Call::SetConveyRegionDesignatorSetsSwitch { value } => {
            (&mut own.convey_region_designator_sets, value)
        }
        Call::SetServiceReportingSwitch { value } => (&mut own.service_reporting, value),
        Call::SetExceptionReportingSwitch { value } => (&mut own.exception_reporting, value),
        Call::SetSendServiceReportsToFileSwitch { value } => {
            (&mut own.send_service_reports_to_file, value)
        }
        _ => return None,
    };
    *switch = value;
    caller.session().is_reported = caller.federate().is_reported();
    let Caller { execution, outside, seat } = caller;
    execution.is_advice_stale = true;
    if matches!(call, Call::SetAttributeRelevanceAdvisorySwitch { value: true }) {
        let objects = &execution.objects;
        let own: Vec<_> =
            objects.keys().filter(|&key| !objects[key].owned_by(seat).is_empty()).collect();
        own.into_iter().for_each(|key| advisory::review_updates(execution, outside, key));
    }
    Some(Reply::Done)
}

/// A federate whose calls are reported may not subscribe to those reports: each would cause another.
pub fn check_reporting(caller: &Caller, call: &Call) -> Outcome {
    let Execution { model, subscriptions, federates, .. } = &*caller.execution;
    match call {
        Call::SetServiceReportingSwitch { value: true } => require!(
            subscriptions
                .of_class(caller.seat, Kind::Interactions, model.service_report.0)
                .next()
                .is_none(),
            ReportServiceInvocationsAreSubscribed,
            "this federate subscribes to HLAreportServiceInvocation"
        ),
        Call::SubscribeInteractionClass { interaction_class }
        | Call::SubscribeInteractionClassPassively { interaction_class }
        | Call::SubscribeInteractionClassWithRegions { interaction_class, .. } => require!(
            *interaction_class != model.service_report
                || !federates[caller.seat].switches.service_reporting,
            FederateServiceInvocationsAreBeingReportedViaMOM,
            "this federate's own calls are being reported"
        ),
        _ => {}
    }
    Ok(())
}
