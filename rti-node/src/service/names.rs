//! Reserving the names of object instances.
//!
//! The directory decides who gets a name. A name stays taken while a federate has it reserved or an
//! object bears it, whichever lasts longer.

use directory::Command;
use fedpro::Callback;
use handles::FederateHandle;

use super::Caller;
use crate::fault::{Outcome, check_length, require};
use crate::outside::Outside;
use crate::outside::errands::Reason;
use crate::state::Execution;
use crate::state::federate::{Federate, Reservation};
use crate::state::objects::Objects;

pub fn reserve(mut caller: Caller, mut names: Vec<String>, is_multiple: bool) -> Outcome {
    require!(!names.is_empty(), NameSetWasEmpty, "no name was given");
    for name in &names {
        require!(
            !name.is_empty() && !name.starts_with("HLA"),
            IllegalName,
            "{name:?} is empty or starts with HLA"
        );
        check_length("name", name)?;
    }
    let Execution { id, federates, objects, .. } = caller.execution;
    let (federate, limit) = (&mut federates[caller.seat], caller.outside.limits.max_objects);
    require!(
        federate.names.len() + federate.names_asked + names.len() <= limit,
        RTIinternalError,
        "this federate would reserve over {limit} names, the --max-objects limit"
    );
    names.sort_unstable();
    names.dedup();
    let is_free_again = |name: &String| {
        federate.names.get(name) == Some(&Reservation::Used) && objects.find_by_name(name).is_none()
    };
    let wanted: Vec<_> = names.iter().filter(|name| !is_free_again(name)).cloned().collect();
    federate.names_asked += names.len();
    let (federation, federate) = (*id, federate.handle);
    if wanted.is_empty() {
        let Caller { execution, outside, .. } = caller.reborrow();
        handle_answer(execution, outside, federate, names, is_multiple, true);
    } else {
        let command = Command::ReserveNames { federation, federate, names: wanted };
        caller
            .outside
            .errands
            .propose(command, Reason::Names { federation, federate, names, is_multiple });
    }
    Ok(())
}

pub fn handle_answer(
    execution: &mut Execution,
    outside: &mut Outside,
    federate: FederateHandle,
    mut names: Vec<String>,
    is_multiple: bool,
    is_granted: bool,
) {
    let Some(federate) = execution.federates.find(federate) else { return };
    federate.names_asked = federate.names_asked.saturating_sub(names.len());
    if is_granted {
        federate.names.extend(names.iter().map(|name| (name.clone(), Reservation::Unused)));
    }
    let callback = match (names.pop_if(|_| !is_multiple), is_granted) {
        (Some(object_instance_name), true) => {
            Callback::ObjectInstanceNameReservationSucceeded { object_instance_name }
        }
        (Some(object_instance_name), false) => {
            Callback::ObjectInstanceNameReservationFailed { object_instance_name }
        }
        (None, true) => Callback::MultipleObjectInstanceNameReservationSucceeded {
            object_instance_names: names,
        },
        (None, false) => {
            Callback::MultipleObjectInstanceNameReservationFailed { object_instance_names: names }
        }
    };
    outside.sessions.callback(federate.session, &callback);
}

pub fn release(caller: Caller, mut names: Vec<String>) -> Outcome {
    let Caller { execution, outside, seat } = caller;
    let held = &mut execution.federates[seat].names;
    for name in &names {
        require!(
            held.contains_key(name),
            ObjectInstanceNameNotReserved,
            "this federate has not reserved {name:?}"
        );
    }
    names.retain(|name| {
        held.remove(name).is_some() && !pass_to_object(&mut execution.objects, name)
    });
    free(execution, outside, names);
    Ok(())
}

/// Checks that `federate` may give `name` to a new object.
pub fn take_for_object(objects: &Objects, federate: &mut Federate, name: &str) -> Outcome {
    require!(
        objects.find_by_name(name).is_none(),
        ObjectInstanceNameInUse,
        "an object is named {name:?} already"
    );
    let reservation = federate.names.get_mut(name);
    require!(
        reservation.is_some(),
        ObjectInstanceNameNotReserved,
        "this federate has not reserved {name:?}"
    );
    reservation.into_iter().for_each(|reservation| *reservation = Reservation::Used);
    Ok(())
}

/// Lets the object that bears `name` keep it taken. Returns whether there is one.
pub fn pass_to_object(objects: &mut Objects, name: &str) -> bool {
    objects.find_by_name(name).map(|key| objects.edit(key).holds_name = true).is_some()
}

pub fn free(execution: &Execution, outside: &mut Outside, names: Vec<String>) {
    if !names.is_empty() {
        let command = Command::ReleaseNames { federation: execution.id, names };
        outside.errands.propose(command, Reason::Nothing);
    }
}
