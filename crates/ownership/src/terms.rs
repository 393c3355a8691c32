//! The terms in which shards and arbiters speak of an object.

use bytes::Bytes;
use handles::{FederateHandle, ShardId};
use interest::IdSet;
use serde::{Deserialize, Serialize};

/// A federate, and where it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Party {
    /// The federate.
    pub federate: FederateHandle,
    /// Its shard.
    pub shard: ShardId,
}

/// Where an object's record is, as far as someone knows. A greater one is newer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Venue {
    /// Rises when the record is rebuilt.
    pub era: u32,
    /// Rises when the delete privilege changes hands.
    pub term: u32,
    /// The arbiter.
    pub shard: ShardId,
    /// Who holds the delete privilege, or zero.
    pub keeper: FederateHandle,
}

impl Venue {
    /// The venue of an object that has just been registered.
    pub fn first(shard: ShardId, registrar: FederateHandle) -> Self {
        Self { era: 0, term: 0, shard, keeper: registrar }
    }

    /// Whether the record has never left, nor the privilege.
    pub fn is_first(self) -> bool {
        (self.era, self.term) == (0, 0)
    }
}

/// How a federate wants attributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Mode {
    /// Each as it becomes free, after asking its owner.
    Standard,
    /// Each that is free or on offer.
    IfAvailable,
    /// All together or none, and the request ends if another federate gets any first.
    Whole {
        /// The only owner to take them from.
        from: Option<FederateHandle>,
        /// Whether they must all be free or on offer.
        if_available: bool,
    },
    /// All together, from an owner that is not asked. For shared attributes.
    Seize,
    /// All together, if they are still vacant. Failure is silent.
    Adopt,
}

impl Mode {
    pub(crate) fn is_whole(self) -> bool {
        !matches!(self, Self::Standard | Self::IfAvailable)
    }

    pub(crate) fn is_if_available(self) -> bool {
        matches!(self, Self::IfAvailable | Self::Whole { if_available: true, .. })
    }
}

/// The conditions of a negotiated divestiture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Terms {
    /// The only federate that is offered the attributes or may take them.
    pub to: Option<FederateHandle>,
    /// Whether they go to one federate together, or not at all.
    pub is_whole: bool,
}

/// Why an owner lets go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Release {
    /// For a federate that wants them. If none does any more, they come back.
    Handed,
    /// For anyone or no one.
    Unconditional,
    /// The same, because it has resigned or is lost. Shared attributes then look for an heir.
    Left,
}

/// Attributes that are on offer. It replaces the posting of the same serial, and with no
/// attributes it withdraws that.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Posting {
    /// Names it among the postings of its object.
    pub serial: u64,
    /// What is offered.
    pub attributes: IdSet,
    /// Who offers it, or let it go.
    pub from: FederateHandle,
    /// To whom.
    pub to: Option<FederateHandle>,
    /// How they can be taken.
    pub kind: PostingKind,
    /// The tag of the divestiture.
    pub tag: Bytes,
}

/// How offered attributes can be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum PostingKind {
    /// One by one.
    Each,
    /// Only together.
    Whole,
    /// By a shard on behalf of a federate, with [`Mode::Adopt`].
    Vacancy,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Request {
    pub id: u64,
    pub party: Party,
    pub attributes: IdSet,
    pub mode: Mode,
    pub tag: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub id: u64,
    pub party: Party,
    pub attributes: IdSet,
    pub terms: Terms,
    pub tag: Bytes,
}

/// Attributes that an owner has let go of.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Loose {
    pub attributes: IdSet,
    pub previous: Party,
    pub how: Release,
    pub tag: Bytes,
    /// How far the previous owner's shard had sent when it stopped.
    pub mark: u64,
}

/// From a shard to the arbiter.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Ask {
    Acquire(Request),
    /// With `is_confirmed`, the federate waits to hear whether it was in time.
    Cancel {
        federate: FederateHandle,
        attributes: IdSet,
        is_confirmed: bool,
    },
    Offer(Offer),
    Withdraw {
        federate: FederateHandle,
        attributes: IdSet,
    },
    Release(Loose),
    /// A grant came for a request that had ended. `sources` are the grant's.
    Bounce {
        federate: FederateHandle,
        attributes: IdSet,
        sources: Vec<Loose>,
    },
    Deny {
        federate: FederateHandle,
        attributes: IdSet,
        tag: Bytes,
    },
    Query {
        federate: FederateHandle,
        attributes: IdSet,
    },
}

impl Ask {
    /// Who asks.
    pub fn federate(&self) -> FederateHandle {
        match self {
            Self::Acquire(request) => request.party.federate,
            Self::Offer(offer) => offer.party.federate,
            Self::Release(loose) => loose.previous.federate,
            Self::Cancel { federate, .. }
            | Self::Withdraw { federate, .. }
            | Self::Bounce { federate, .. }
            | Self::Deny { federate, .. }
            | Self::Query { federate, .. } => *federate,
        }
    }

    /// What it gives up.
    pub fn loose(&self) -> &[Loose] {
        match self {
            Self::Release(loose) => std::slice::from_ref(loose),
            Self::Bounce { sources, .. } => sources,
            _ => &[],
        }
    }
}

/// From the arbiter to a federate's shard.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Tell {
    /// With no request, the attributes come back to the federate that let them go.
    Grant {
        request: Option<u64>,
        attributes: IdSet,
        epoch: u64,
        sources: Vec<Loose>,
    },
    Unavailable {
        request: u64,
        attributes: IdSet,
        tag: Bytes,
    },
    Cancelled {
        attributes: IdSet,
    },
    AskRelease {
        attributes: IdSet,
        tag: Bytes,
    },
    AskConfirmation {
        attributes: IdSet,
        tag: Bytes,
    },
    Yield {
        attributes: IdSet,
        to: FederateHandle,
    },
    Unwanted {
        attributes: IdSet,
    },
    Owners(Vec<(IdSet, Option<FederateHandle>)>),
}

/// An [`Ask`] with its place in its shard's channel to the arbiter.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Asked {
    pub from: ShardId,
    pub era: u32,
    pub number: u32,
    pub ask: Ask,
}

/// A [`Tell`] with its place in the arbiter's channel to a shard.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Told {
    pub era: u32,
    pub number: u32,
    pub federate: FederateHandle,
    pub tell: Tell,
}

/// All that one shard has to do with an object, for rebuilding its record.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Report {
    pub from: ShardId,
    /// The newest venue before the rebuild.
    pub former: Venue,
    pub holdings: Vec<(FederateHandle, IdSet)>,
    pub requests: Vec<Request>,
    pub offers: Vec<Offer>,
    pub released: Vec<Loose>,
}

/// Ends a step of a succession: all that its sender had to say in that step has gone before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Marker {
    pub(crate) era: u32,
    pub(crate) step: Step,
}

/// The steps of a succession, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Step {
    Claims,
    Reports,
    Rebuilding,
}

/// Frees an empty list. Objects are many and mostly at rest, so a buffer kept for each would be
/// most of their memory, and out of the cache when it is next needed.
pub(crate) fn shed<T>(list: &mut Vec<T>) {
    if list.is_empty() {
        *list = Vec::new();
    }
}

/// The union of some sets.
pub(crate) fn union<'a>(sets: impl IntoIterator<Item = &'a IdSet>) -> IdSet {
    sets.into_iter().fold(IdSet::new(), |all, set| all.union(set))
}
