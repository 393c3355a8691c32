//! Connecting, creating and destroying federations, and joining.
//!
//! A call that needs the directory stays open, and its session unread, until the answer comes.

use directory::{Command, Refusal};
use fedpro::{
    AdditionalSettingsResultCode, ConfigurationResult, Exception, FomModule, ResignAction,
    RtiConfiguration,
};
use handles::FederateHandle;

use super::{Caller, synchronization};
use crate::fault::{Outcome, check_length, fault, require};
use crate::logical::TimeType;
use crate::outside::Outside;
use crate::outside::errands::{Chore, Question, Reason};
use crate::outside::session::{Session, Standing};
use crate::outside::sessions::SessionKey;
use crate::state::Execution;

/// The first of the additional settings from a client with the HLA Evolved API.
const EVOLVED_SETTING: &str = "API.version=IEEE 1516-2010";

/// In the order of their numbers.
pub const RESIGN_ACTIONS: [(ResignAction, fom::ResignAction); 6] = {
    use fom::ResignAction as Stored;
    [
        (ResignAction::UnconditionallyDivestAttributes, Stored::UnconditionallyDivestAttributes),
        (ResignAction::DeleteObjects, Stored::DeleteObjects),
        (
            ResignAction::CancelPendingOwnershipAcquisitions,
            Stored::CancelPendingOwnershipAcquisitions,
        ),
        (ResignAction::DeleteObjectsThenDivest, Stored::DeleteObjectsThenDivest),
        (ResignAction::CancelThenDeleteThenDivest, Stored::CancelThenDeleteThenDivest),
        (ResignAction::NoAction, Stored::NoAction),
    ]
};

pub fn connect(
    outside: &mut Outside,
    key: SessionKey,
    configuration: Option<RtiConfiguration>,
    credentials: Option<fedpro::Credentials>,
) -> Outcome<ConfigurationResult> {
    let session = &mut outside.sessions[key];
    require!(session.standing == Standing::Opened, AlreadyConnected, "this session is connected");
    outside.passwords.check(credentials.as_ref())?;
    let settings = configuration.map(|it| it.additional_settings).unwrap_or_default();
    session.is_evolved = settings.lines().any(|line| line.trim() == EVOLVED_SETTING);
    session.standing = Standing::Connected;
    let additional_settings_result_code = AdditionalSettingsResultCode::SettingsIgnored;
    Ok(ConfigurationResult { additional_settings_result_code, ..ConfigurationResult::default() })
}

pub fn disconnect(session: &mut Session) -> Outcome {
    require!(
        !matches!(session.standing, Standing::Joined(..)),
        FederateIsExecutionMember,
        "resign before disconnecting"
    );
    session.standing = Standing::Opened;
    Ok(())
}

pub fn create(
    outside: &mut Outside,
    session: SessionKey,
    name: String,
    modules: Vec<FomModule>,
    mim: Option<FomModule>,
    time_implementation: String,
) -> Outcome {
    check_length("federation name", &name)?;
    require!(
        TimeType::named(&time_implementation).is_some(),
        CouldNotCreateLogicalTimeFactory,
        "the time implementation {time_implementation:?} is neither {} nor {}",
        TimeType::FLOAT_NAME,
        TimeType::INTEGER_NAME
    );
    let command = Command::CreateFederation { name, modules: Vec::new(), time_implementation };
    let session = outside.sessions[session].protocol.id();
    outside.errands.start(Chore::Load { modules, mim }, Reason::Modules { session, command });
    Ok(())
}

pub fn destroy(outside: &mut Outside, session: SessionKey, name: String) -> Outcome {
    check_length("federation name", &name)?;
    let session = outside.sessions[session].protocol.id();
    outside.errands.propose(Command::DestroyFederation { name }, Reason::Call { session });
    Ok(())
}

/// Lists the federations, or the members of one, once this shard has caught up with the directory.
pub fn list(outside: &mut Outside, session: SessionKey, question: Question) {
    let session = outside.sessions[session].protocol.id();
    outside.errands.propose(Command::CatchUp, Reason::Question { session, question });
}

pub fn join(
    outside: &mut Outside,
    session: SessionKey,
    federation: String,
    name: Option<String>,
    federate_type: String,
    modules: Vec<FomModule>,
) -> Outcome {
    let session = &outside.sessions[session];
    require!(
        session.standing == Standing::Connected,
        FederateAlreadyExecutionMember,
        "this session is joined"
    );
    check_length("federation name", &federation)?;
    check_length("federate name", name.as_deref().unwrap_or_default())?;
    check_length("federate type", &federate_type)?;
    let (name, shard) = (name.filter(|name| !name.is_empty()), outside.peers.me());
    let command = Command::Join { federation, name, federate_type, modules: Vec::new(), shard };
    let session = session.protocol.id();
    match modules.is_empty() {
        true => outside.errands.propose(command, Reason::Call { session }),
        false => outside
            .errands
            .start(Chore::Load { modules, mim: None }, Reason::Modules { session, command }),
    }
    Ok(())
}

/// Seats a federate that the directory has admitted.
pub fn handle_joined(
    execution: &mut Execution,
    outside: &mut Outside,
    session: SessionKey,
    federate: FederateHandle,
) {
    let seat =
        execution.federates.add(federate, session, *execution.model.fom.switches(), outside.now);
    outside.sessions[session].standing = Standing::Joined(execution.id, federate);
    outside.sessions[session].is_reported = execution.federates[seat].is_reported();
    synchronization::announce_join(execution, outside, federate);
}

pub fn resign_directive(mut caller: Caller) -> ResignAction {
    let stored = caller.federate().switches.automatic_resign_action;
    RESIGN_ACTIONS.iter().find(|it| it.1 == stored).map_or(ResignAction::NoAction, |it| it.0)
}

pub fn set_resign_directive(mut caller: Caller, action: ResignAction) -> Outcome {
    let action = stored_action(action).map_err(|it| fault!(RTIinternalError, "{}", it.details))?;
    caller.federate().switches.automatic_resign_action = action;
    let (federation, federate) = (caller.execution.id, caller.federate().handle);
    let command = Command::SetResignDirective { federation, federate, action };
    caller.outside.errands.propose(command, Reason::Nothing);
    Ok(())
}

/// The standard's exception for a refusal by the directory.
pub fn exception(refusal: &Refusal) -> Exception {
    match refusal {
        Refusal::FederationExists => fault!(FederationExecutionAlreadyExists, "{refusal}"),
        Refusal::NoSuchFederation => fault!(FederationExecutionDoesNotExist, "{refusal}"),
        Refusal::FederatesJoined => fault!(FederatesCurrentlyJoined, "{refusal}"),
        Refusal::FederateNameInUse => fault!(FederateNameAlreadyInUse, "{refusal}"),
        Refusal::SaveInProgress => fault!(SaveInProgress, "{refusal}"),
        Refusal::RestoreInProgress => fault!(RestoreInProgress, "{refusal}"),
        Refusal::Fom(error) => crate::modules::exception(error, false),
        _ => fault!(RTIinternalError, "{refusal}"),
    }
}

pub fn stored_action(action: ResignAction) -> Outcome<fom::ResignAction> {
    let found = RESIGN_ACTIONS.iter().find(|it| it.0 == action).map(|it| it.1);
    found.ok_or_else(|| fault!(InvalidResignAction, "{action:?} is not a resign action"))
}
