//! The messages between desks.

use handles::ShardId;
use serde::{Deserialize, Serialize};

use crate::record::Record;
use crate::terms::{Ask, Asked, Report, Tell, Told, Venue};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Body {
    Ask(Asked),
    Tell(Venue, Told),
    Handover(Box<Record>),
    /// The record may have been lost with a node, and this is the newest venue known here.
    Claim {
        era: u32,
        venue: Venue,
    },
    Report {
        era: u32,
        report: Box<Report>,
    },
}

/// A message about one object, for the [`Desk`](crate::Desk) of another shard.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Message(pub(crate) Body);

impl Message {
    /// Whether its receiver may come to hold attributes, or the record, and so should first be
    /// sent whatever else belongs with the object.
    pub fn moves_object(&self) -> bool {
        matches!(
            self.0,
            Body::Ask(Asked { ask: Ask::Release(_), .. })
                | Body::Tell(_, Told { tell: Tell::Grant { .. }, .. })
                | Body::Handover(_)
                | Body::Report { .. }
        )
    }

    /// Whether its receiver may never have heard of the object.
    pub fn is_report(&self) -> bool {
        matches!(self.0, Body::Report { .. })
    }

    /// The shard and mark of each previous owner, whose values must come first. An arbiter waits
    /// as a new owner does, since it may grant to a federate of its own shard.
    pub fn predecessors(&self) -> impl Iterator<Item = (ShardId, u64)> {
        let (sources, record) = match &self.0 {
            Body::Tell(_, Told { tell: Tell::Grant { sources, .. }, .. }) => (&sources[..], None),
            Body::Ask(asked) => (asked.ask.loose(), None),
            Body::Handover(record) => (&[][..], Some(record.loose())),
            _ => (&[][..], None),
        };
        let all = sources.iter().chain(record.into_iter().flatten());
        all.map(|loose| (loose.previous.shard, loose.mark))
    }
}
