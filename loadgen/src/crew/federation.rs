//! A run's federation execution: making it, joining it, its points, and leaving it.

use std::net::SocketAddr;

use federate::{Call, Callback, ExceptionKind, Federate, FederateHandle, FomModule, Reply};

use super::stage::{Crew, Job, STALL};
use crate::Result;

/// A federation execution of loadgen's own, which others may join too.
pub struct Federation {
    pub name: String,
    node: SocketAddr,
}

impl Federation {
    /// Creates it, in place of one of the same name that has no members.
    pub fn create(node: SocketAddr, name: &str, fom: FomModule) -> Result<Self> {
        let mut founder = Federate::connect(node)?;
        let modules = [fom];
        if !founder.create_if_absent(name, &modules)? {
            founder.destroy_federation_execution(name).map_err(|error| {
                format!("federation {name} is in use ({error}); name another with --federation")
            })?;
            founder.create_federation_execution_with_modules(name, modules)?;
        }
        founder.close()?;
        Ok(Self::at(node, name))
    }

    /// One that has been created, and a node through which to destroy it.
    pub fn at(node: SocketAddr, name: &str) -> Self {
        Self { name: name.into(), node }
    }

    /// Joins the named federates at their nodes, and has each point announced to them alone.
    pub fn join(
        &self,
        crew: &Crew,
        members: &[(String, SocketAddr)],
        points: &[&str],
    ) -> Result<Vec<(Federate, FederateHandle)>> {
        let mut joined: Vec<_> = members.iter().map(|_| None).collect();
        let jobs = joined.iter_mut().zip(members).map(|(slot, (name, node))| -> Job {
            Box::new(move || {
                let mut federate = Federate::connect(node)?;
                let joined =
                    federate.join_federation_execution_with_name(name, "loadgen", &self.name)?;
                *slot = Some((federate, joined.federate_handle));
                Ok(())
            })
        });
        crew.stage("joining", jobs)?;
        let mut joined: Vec<_> = joined.into_iter().flatten().collect();
        let handles: Vec<_> = joined.iter().map(|member| member.1).collect();
        register_points(&mut joined[0].0, points, &handles)?;
        await_points(&mut joined, points)?;
        Ok(joined)
    }

    /// Has each group leave in turn, and destroys the federation unless a guest is still in it.
    pub fn dissolve(self, crew: &Crew, groups: [Vec<Federate>; 2]) -> Result<()> {
        for group in groups {
            let leave = |federate: Federate| -> Job { Box::new(|| Ok(federate.leave()?)) };
            crew.stage("leaving", group.into_iter().map(leave))?;
        }
        // Another part of the run may have been quicker.
        let harmless = [
            ExceptionKind::FederatesCurrentlyJoined,
            ExceptionKind::FederationExecutionDoesNotExist,
        ];
        match Federate::connect(self.node)?.destroy_federation_execution(self.name) {
            Err(error) if error.exception_kind().is_none_or(|kind| !harmless.contains(&kind)) => {
                Err(error.into())
            }
            _ => Ok(()),
        }
    }
}

/// Has each point announced to `members` alone.
pub fn register_points(
    federate: &mut Federate,
    points: &[&str],
    members: &[FederateHandle],
) -> Result<()> {
    for &point in points {
        federate.register_federation_synchronization_point_with_set(point, b"", members)?;
    }
    Ok(())
}

/// Waits until each point has been announced to each federate.
pub fn await_points(joined: &mut [(Federate, FederateHandle)], points: &[&str]) -> Result<()> {
    for (federate, _) in joined {
        points.iter().try_for_each(|point| await_point(federate, point))?;
    }
    Ok(())
}

pub fn await_point(federate: &mut Federate, point: &str) -> Result<()> {
    let announcement = federate.wait_for(STALL, |callback| {
        matches!(callback, Callback::AnnounceSynchronizationPoint {
            synchronization_point_label: label, ..
        } if label == point)
    });
    Ok(announcement.map(drop)?)
}

/// Makes calls that all return a `T`, without waiting between them.
pub fn call_all<T: TryFrom<Reply, Error = Reply>>(
    federate: &mut Federate,
    calls: impl IntoIterator<Item = Call>,
) -> Result<Vec<T>> {
    let typed = |reply| T::try_from(reply).map_err(|other| format!("the RTI answered {other:?}"));
    federate.call_all(calls)?.into_iter().map(|outcome| Ok(typed(outcome?)?)).collect()
}
