//! What a node may ask of the directory, and what it is told.
//!
//! These types are stored and sent with `postcard`, which goes by position: add variants at the
//! end, and raise the store's format version for any other change.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use fom::{Fom, Module, ResignAction};
use handles::{FederateHandle, FederationId, NodeId, RouterId, ShardId};
use serde::{Deserialize, Serialize};

use crate::checkpoint::{Move, Progress};

/// Where a message goes, or where it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Address {
    /// A router anywhere in the cluster.
    Router(RouterId),
    /// The process at the other end of a link: a node for its router, and the reverse.
    Process(u64),
}

/// What a node says of itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Registration {
    /// Its name in status and metrics.
    pub name: String,
    /// Where other processes of its site reach it.
    pub link: SocketAddr,
    /// Where it serves status and metrics.
    pub http: SocketAddr,
    /// How many shards it runs.
    pub shards: u8,
}

/// What a node is told once it is a member.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Admission {
    /// The id of this incarnation.
    pub node: NodeId,
    /// Its router's site; `local` for a lone node.
    pub site: String,
}

/// A live node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    /// The id of this incarnation.
    pub id: NodeId,
    /// Its name in status and metrics.
    pub name: String,
    /// Its site.
    pub site: String,
    /// Where other processes of its site reach it.
    pub link: SocketAddr,
    /// Where it serves status and metrics.
    pub http: SocketAddr,
    /// How many shards it runs.
    pub shards: u8,
}

/// A joined federate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Federate {
    /// Its handle.
    pub handle: FederateHandle,
    /// The name it gave, or one made up for it.
    pub name: String,
    /// The type it gave.
    pub federate_type: String,
    /// The shard that holds its session.
    pub shard: ShardId,
    /// Its automatic resign directive.
    pub resign_action: ResignAction,
    /// How its node last found it. Changes are not events, so only a router's view has them.
    pub condition: Condition,
}

/// How a federate is doing, as its own node sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    /// It keeps up.
    Healthy,
    /// Its callbacks go unanswered, or its queue grows.
    Lagging,
    /// Its connection is lost, and it may resume.
    Detached,
    /// It is about to be resigned by its automatic directive.
    Lost,
}

/// A change to the directory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Command {
    /// Creates a federation execution from the standard model and `modules`.
    CreateFederation { name: String, modules: Vec<Module>, time_implementation: String },
    /// Destroys a federation execution that no federate is joined to.
    DestroyFederation { name: String },
    /// Joins a federate that lives on `shard`, and merges its modules.
    Join {
        federation: String,
        name: Option<String>,
        federate_type: String,
        modules: Vec<Module>,
        shard: ShardId,
    },
    /// Frees the federate's name and the names it reserved, and takes it out of all points.
    /// `keep_names` stay taken until they are released or its node is gone.
    Resign { federation: FederationId, federate: FederateHandle, keep_names: Vec<String> },
    /// Sets how the federate is resigned if it is lost.
    SetResignDirective { federation: FederationId, federate: FederateHandle, action: ResignAction },
    /// Reserves all of the instance names, or none.
    ReserveNames { federation: FederationId, federate: FederateHandle, names: Vec<String> },
    /// Frees instance names, whoever holds them.
    ReleaseNames { federation: FederationId, names: Vec<String> },
    /// Registers a synchronization point. With no members it is for everyone, later joiners too.
    RegisterPoint {
        federation: FederationId,
        federate: FederateHandle,
        label: String,
        tag: Bytes,
        members: Option<Vec<FederateHandle>>,
    },
    /// Achieves a point. `mark` is how far the federate's shard had sent by then.
    AchievePoint {
        federation: FederationId,
        federate: FederateHandle,
        label: String,
        success: bool,
        mark: u64,
    },
    /// Changes nothing. Its answer follows every event that had happened when it was proposed.
    CatchUp,
    /// Announces a new time regulator on `shard`.
    Regulate { federation: FederationId, shard: ShardId },
    /// Takes a step in a save or a restore.
    Checkpoint { federation: FederationId, federate: FederateHandle, step: Move },
    /// Has every node told of the open synchronization points.
    DescribePoints { federation: FederationId },
    /// Sets the federation's auto-provide switch.
    SetAutoProvide { federation: FederationId, is_enabled: bool },
    /// Records how a federate is doing. A lost one's name is free from then on.
    SetCondition { federation: FederationId, federate: FederateHandle, condition: Condition },
}

impl Command {
    /// Whether it may be given up on. The others record what has already happened at the node.
    pub(crate) fn may_expire(&self) -> bool {
        match self {
            Self::CreateFederation { .. }
            | Self::DestroyFederation { .. }
            | Self::Join { .. }
            | Self::ReserveNames { .. }
            | Self::RegisterPoint { .. }
            | Self::DescribePoints { .. }
            | Self::CatchUp => true,
            Self::Checkpoint { step, .. } => {
                matches!(step, Move::RequestSave { .. } | Move::RequestRestore(_))
            }
            Self::Resign { .. }
            | Self::SetResignDirective { .. }
            | Self::SetCondition { .. }
            | Self::Regulate { .. }
            | Self::SetAutoProvide { .. }
            | Self::ReleaseNames { .. }
            | Self::AchievePoint { .. } => false,
        }
    }
}

/// What a command that succeeded came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Outcome {
    /// It has no result.
    Done,
    /// The federation that was joined, and the new federate.
    Joined { federation: FederationId, federate: FederateHandle },
}

/// Why a command changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Refusal {
    #[error("a federation execution of that name exists")]
    FederationExists,
    #[error("there is no such federation execution")]
    NoSuchFederation,
    #[error("federates are still joined to the federation execution")]
    FederatesJoined,
    #[error("a joined federate has that name")]
    FederateNameInUse,
    #[error("the federate is not joined")]
    NotJoined,
    #[error(transparent)]
    Fom(#[from] fom::Error),
    #[error("the object instance name is taken")]
    NameTaken,
    #[error("a synchronization point with that label is pending")]
    LabelNotUnique,
    #[error("a member of the synchronization set is not joined")]
    MemberNotJoined,
    #[error("the federate has no synchronization point with that label to achieve")]
    NotAnnounced,
    #[error("the directory is unavailable: {0}")]
    Unavailable(String),
    #[error("the federation is being saved")]
    SaveInProgress,
    #[error("the federation is being restored")]
    RestoreInProgress,
    #[error("federates have joined or resigned since the restore was planned")]
    CastChanged,
}

/// A change that every node is told of.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Event {
    /// A node became a member. A node is told of itself too.
    NodeJoined(Node),
    /// A node left or was declared gone, after its federates were resigned as lost. If it is the
    /// node itself, this event stands alone and is its last.
    NodeGone(NodeId),
    /// A federation execution was created.
    FederationCreated { id: FederationId, name: String, fom: Arc<Fom>, time_implementation: String },
    /// A joining federate brought new modules.
    FomExtended { federation: FederationId, fom: Arc<Fom> },
    /// A federation execution was destroyed.
    FederationDestroyed(FederationId),
    /// The shard's first federate in this federation is about to join.
    ShardHosts { federation: FederationId, shard: ShardId },
    /// A federate joined. If its join was already reported as failed, no answer comes with this,
    /// and `Resigned` follows.
    Joined { federation: FederationId, federate: Federate },
    /// A federate resigned, or was lost with its node.
    Resigned { federation: FederationId, federate: Federate, lost: bool },
    /// A synchronization point is to be announced to the federates in `to`.
    PointAnnounced { federation: FederationId, label: String, tag: Bytes, to: Vec<FederateHandle> },
    /// All `members` achieved a point, those in `failed` without success. `marks` has the highest
    /// mark of each live shard on which a federate achieved it.
    PointSynchronized {
        federation: FederationId,
        label: String,
        members: Vec<FederateHandle>,
        failed: Vec<FederateHandle>,
        marks: Vec<(ShardId, u64)>,
    },
    /// A point was taken back, because its registration had been reported as failed.
    PointWithdrawn { federation: FederationId, label: String },
    /// Time bounds start a new view, since `shard` has a new regulator or, with none, since a shard
    /// that had one is gone.
    Regulating { federation: FederationId, shard: Option<ShardId>, view: u32 },
    /// A save or a restore has moved on.
    Checkpoint { federation: FederationId, progress: Progress },
    /// The federation `new`, which has just been created, is `old` as it was saved. `old` is
    /// destroyed next, so nothing that was on its way in it can arrive.
    Restored { old: FederationId, new: FederationId, counter_floor: u32 },
    /// The open synchronization points.
    Points { federation: FederationId, points: Vec<PointStatus> },
    /// The auto-provide switch has been set.
    AutoProvide { federation: FederationId, is_enabled: bool },
    /// These were gone before the node was told anything. One of them may not know it yet.
    NodesGone(RangeInclusive<NodeId>),
}

/// An open synchronization point.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PointStatus {
    /// Its label.
    pub label: String,
    /// Each member, and whether it has achieved the point.
    pub members: Vec<(FederateHandle, bool)>,
}

/// The reply to one proposal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    /// The number that it was proposed with.
    pub ticket: u64,
    /// What came of it.
    pub result: Result<Outcome, Refusal>,
}

/// One step of the directory, as a node sees it.
#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    /// How many steps with events the cluster has had. Every node is told of every such step, so
    /// one node may wait for an index that another has seen. Answers alone do not raise it.
    pub index: u64,
    /// What one command caused; in a node's first notice, all that exists.
    pub events: Vec<Event>,
    /// Beside events, only the answer to the command that caused them.
    pub answers: Vec<Answer>,
}
