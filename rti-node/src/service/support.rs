//! The support services: names and handles.

use fedpro::{Call, OrderType, Reply, ServiceGroup};
use fom::Fom;
use handles::{FederateHandle, InteractionClassHandle, ObjectClassHandle};

use super::{Caller, pace};
use crate::fault::{Outcome, fault, require};
use crate::state::Execution;

const ORDERS: [(&str, OrderType); 2] =
    [("Receive", OrderType::Receive), ("TimeStamp", OrderType::Timestamp)];
const SERVICE_GROUPS: [ServiceGroup; 7] = [
    ServiceGroup::FederationManagement,
    ServiceGroup::DeclarationManagement,
    ServiceGroup::ObjectManagement,
    ServiceGroup::OwnershipManagement,
    ServiceGroup::TimeManagement,
    ServiceGroup::DataDistributionManagement,
    ServiceGroup::SupportServices,
];

/// Answers a call that only looks something up. Any other gets none.
pub fn look_up(caller: &Caller, call: &Call) -> Outcome<Option<Reply>> {
    let Execution { model, roster, objects, .. } = &*caller.execution;
    let (fom, seat) = (&*model.fom, caller.seat);
    Ok(Some(match call {
        Call::GetFederateHandle { federate_name: name } => {
            let federate = roster.values().rfind(|it| it.name == *name);
            named("federate", name, federate.map(|it| it.handle))?
        }
        Call::GetFederateName { federate } => {
            check_federate(caller.execution, *federate)?;
            let joined = roster.get(federate).ok_or_else(|| {
                fault!(FederateHandleNotKnown, "federate {federate} has resigned")
            })?;
            joined.name.clone().into()
        }
        Call::GetObjectClassHandle { object_class_name: name } => {
            named("object class", name, fom.find_object_class(name))?
        }
        Call::GetObjectClassName { object_class } => {
            object_class_of(fom, *object_class)?.name.clone().into()
        }
        Call::GetKnownObjectClassHandle { object_instance } => {
            ObjectClassHandle(objects.known(seat, *object_instance)?.1).into()
        }
        Call::GetObjectInstanceHandle { object_instance_name: name } => {
            let object = objects.find_by_name(name).map(|key| &objects[key]);
            let known = object.filter(|object| object.watcher(seat).is_some());
            known
                .ok_or_else(|| {
                    fault!(ObjectInstanceNotKnown, "this federate knows no object named {name:?}")
                })?
                .handle
                .into()
        }
        Call::GetObjectInstanceName { object_instance } => {
            objects.full_name(objects.known(seat, *object_instance)?.0).into()
        }
        Call::GetAttributeHandle { object_class, attribute_name: name } => {
            let class = object_class_of(fom, *object_class)?;
            named(
                &format!("attribute of {}", class.name),
                name,
                fom.find_attribute(*object_class, name),
            )?
        }
        Call::GetAttributeName { object_class, attribute } => {
            object_class_of(fom, *object_class)?;
            require!(
                fom.attribute(*attribute).is_some(),
                InvalidAttributeHandle,
                "no attribute has handle {attribute}"
            );
            model.attributes(*object_class, &[*attribute])?;
            model.attribute_name(attribute.0).to_owned().into()
        }
        Call::GetUpdateRateValue { update_rate_designator } => {
            model.update_rate(update_rate_designator)?.into()
        }
        Call::GetUpdateRateValueForAttribute { object_instance, attribute } => {
            let (key, class) = objects.known(seat, *object_instance)?;
            model.attributes(ObjectClassHandle(class), &[*attribute])?;
            model.rate(pace::interval(&objects[key], seat, attribute.0)).1.into()
        }
        Call::GetInteractionClassHandle { interaction_class_name: name } => {
            named("interaction class", name, fom.find_interaction_class(name))?
        }
        Call::GetInteractionClassName { interaction_class } => {
            interaction_class_of(fom, *interaction_class)?.name.clone().into()
        }
        Call::GetParameterHandle { interaction_class, parameter_name: name } => {
            let class = interaction_class_of(fom, *interaction_class)?;
            named(
                &format!("parameter of {}", class.name),
                name,
                fom.find_parameter(*interaction_class, name),
            )?
        }
        Call::GetParameterName { interaction_class, parameter } => {
            let class = interaction_class_of(fom, *interaction_class)?;
            let found = fom.parameter(*parameter).ok_or_else(|| {
                fault!(InvalidParameterHandle, "no parameter has handle {parameter}")
            })?;
            require!(
                class.parameters.contains(parameter),
                InteractionParameterNotDefined,
                "{} has no parameter {}",
                class.name,
                found.name
            );
            found.name.clone().into()
        }
        Call::GetOrderType { order_type_name: name } => {
            let found = ORDERS.iter().find(|it| it.0.eq_ignore_ascii_case(name));
            found
                .ok_or_else(|| {
                    fault!(InvalidOrderName, "{name:?} is neither Receive nor TimeStamp")
                })?
                .1
                .into()
        }
        Call::GetOrderName { order_type } => {
            let found = ORDERS.iter().find(|it| it.1 == *order_type);
            found
                .ok_or_else(|| fault!(InvalidOrderType, "{order_type:?} is not an order"))?
                .0
                .to_owned()
                .into()
        }
        Call::GetTransportationTypeHandle { transportation_type_name: name } => {
            let found = fom.find_transportation(name);
            found
                .ok_or_else(|| {
                    fault!(InvalidTransportationName, "no transportation type is named {name:?}")
                })?
                .into()
        }
        Call::GetTransportationTypeName { transportation_type } => {
            model.transportation(*transportation_type)?.name.clone().into()
        }
        Call::GetAvailableDimensionsForObjectClass { object_class } => {
            object_class_of(fom, *object_class)?;
            fom.class_dimensions(*object_class).into()
        }
        Call::GetAvailableDimensionsForInteractionClass { interaction_class } => {
            interaction_class_of(fom, *interaction_class)?.dimensions.clone().into()
        }
        Call::GetDimensionHandle { dimension_name: name } => {
            named("dimension", name, fom.find_dimension(name))?
        }
        Call::GetDimensionName { dimension } => model.dimension(*dimension)?.1.name.clone().into(),
        Call::GetDimensionUpperBound { dimension } => {
            model.dimension(*dimension)?.1.upper_bound.into()
        }
        Call::NormalizeServiceGroup { service_group } => {
            let found = (0u32..).zip(SERVICE_GROUPS).find(|it| it.1 == *service_group);
            found
                .ok_or_else(|| {
                    fault!(InvalidServiceGroup, "{service_group:?} is not a service group")
                })?
                .0
                .into()
        }
        Call::NormalizeFederateHandle { federate } => {
            check_federate(caller.execution, *federate).map(|()| federate.0)?.into()
        }
        Call::NormalizeObjectClassHandle { object_class } => {
            object_class_of(fom, *object_class).map(|_| object_class.0)?.into()
        }
        Call::NormalizeInteractionClassHandle { interaction_class } => {
            interaction_class_of(fom, *interaction_class).map(|_| interaction_class.0)?.into()
        }
        Call::NormalizeObjectInstanceHandle { object_instance: handle } => {
            require!(
                handle.0 as u32 != 0,
                InvalidObjectInstanceHandle,
                "{handle} is not an object's handle"
            );
            // Any value below the dimension's bound will do, if it is the same everywhere.
            let mixed = handle.shard().0.wrapping_mul(0x9e37_79b1).wrapping_add(handle.0 as u32);
            (mixed % i32::MAX as u32).into()
        }
        _ => return Ok(None),
    }))
}

fn named(what: &str, name: &str, found: Option<impl Into<Reply>>) -> Outcome<Reply> {
    found.map(Into::into).ok_or_else(|| fault!(NameNotFound, "no {what} is named {name:?}"))
}

fn check_federate(execution: &Execution, federate: FederateHandle) -> Outcome {
    let is_valid = (1..=execution.last_federate.0).contains(&federate.0);
    require!(is_valid, InvalidFederateHandle, "no federate has had handle {federate}");
    Ok(())
}

fn object_class_of(fom: &Fom, class: ObjectClassHandle) -> Outcome<&fom::ObjectClass> {
    fom.object_class(class)
        .ok_or_else(|| fault!(InvalidObjectClassHandle, "no object class has handle {class}"))
}

fn interaction_class_of(
    fom: &Fom,
    class: InteractionClassHandle,
) -> Outcome<&fom::InteractionClass> {
    let found = fom.interaction_class(class);
    found.ok_or_else(|| {
        fault!(InvalidInteractionClassHandle, "no interaction class has handle {class}")
    })
}
