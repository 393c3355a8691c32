//! What the protocol needs of the shard around it.

use bytes::Bytes;
use handles::{FederateHandle, ObjectInstanceHandle, ShardId};
use interest::IdSet;

use crate::message::Message;
use crate::terms::{Marker, Posting, Venue};

/// What a federate is told of some attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// It owns them now. The tag is the previous owner's.
    Acquired(Bytes),
    /// It will not get them.
    Unavailable(Bytes),
    /// It no longer asks for them.
    Cancelled,
    /// Another federate asks for them.
    ReleaseRequested(Bytes),
    /// A federate will take what it offered.
    ConfirmationRequested(Bytes),
    /// They have this owner, or none.
    Owner(Option<FederateHandle>),
    /// No one took them in time, and it still owns them.
    Lapsed,
}

/// What an arbiter's shard must know of an object.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Status {
    /// Whether this shard holds the record, and so counts the object.
    pub is_arbiter: bool,
    /// Whether no attribute has an owner.
    pub is_orphan: bool,
    /// The shared attributes that have no owner.
    pub unowned_shared: IdSet,
}

/// Something that is waited for, and that [`Desk::expire`](crate::Desk::expire) can end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wait {
    /// An acquisition that the standard lets wait for ever.
    Acquisition,
    /// A whole acquisition or divestiture, which must end.
    Transfer,
    /// A take-over of shared attributes, on which written values depend.
    Seizure,
    /// A release that is remembered for a while, in case the arbiter dies with it.
    Memory,
}

/// One shard's view of one federation. Objects that it does not have are never named to it,
/// except by `send`, `venue` and `set_venue`.
pub trait World {
    /// This shard.
    fn me(&self) -> ShardId;
    /// Whether the directory still has the node of `shard`.
    fn is_alive(&self, shard: ShardId) -> bool;
    /// Sends a message to another shard, reliably.
    fn send(&mut self, to: ShardId, object: ObjectInstanceHandle, message: Message);
    /// Sends a marker the same way.
    fn send_marker(&mut self, to: ShardId, marker: Marker);

    /// The newest venue of an object that this shard knows, or none if it lacks the object.
    fn venue(&self, object: ObjectInstanceHandle) -> Option<Venue>;
    /// Records a venue, if it is newer and this shard has the object.
    fn set_venue(&mut self, object: ObjectInstanceHandle, venue: Venue);
    /// The status of an object has changed. `epoch` is above that of every grant so far.
    fn set_status(&mut self, object: ObjectInstanceHandle, status: &Status, epoch: u64);
    /// All attributes of an object, and those of them that are shared.
    fn attributes(&self, object: ObjectInstanceHandle) -> (IdSet, IdSet);
    /// What each federate of this shard owns of an object.
    fn holdings(&self, object: ObjectInstanceHandle) -> Vec<(FederateHandle, IdSet)>;
    /// Whether a federate is joined, knows the object and publishes the attributes.
    fn can_own(
        &self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
    ) -> bool;
    /// Makes a federate the owner. What each of `after` had sent up to its mark comes first.
    fn gain(
        &mut self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
        epoch: u64,
        after: &[(ShardId, u64)],
    );
    /// Stops an owner, and returns how far this shard has sent.
    fn lose(
        &mut self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
    ) -> u64;
    /// Tells a federate something.
    fn notify(
        &mut self,
        object: ObjectInstanceHandle,
        federate: FederateHandle,
        attributes: &IdSet,
        notice: Notice,
    );
    /// Shows an offer to those who could take it.
    fn post(&mut self, object: ObjectInstanceHandle, posting: Posting);
    /// A wait has begun. Returns an id for it that is not zero and has not been used.
    fn begin_wait(&mut self, object: ObjectInstanceHandle, wait: Wait) -> u64;
    /// It is over.
    fn end_wait(&mut self, id: u64);

    /// The objects whose arbiter is dead and whose venue is not their first.
    fn strays(&self) -> Vec<ObjectInstanceHandle>;
    /// All claims of a succession are in. Removes the objects of dead arbiters that are neither
    /// claimed nor traded here and die with their keeper. Returns the objects for which this shard
    /// must report although it may never have traded them: the rest of those, and claimed ones that
    /// are shared.
    fn review_bereaved(
        &mut self,
        is_claimed: &dyn Fn(ObjectInstanceHandle) -> bool,
        is_traded: &dyn Fn(ObjectInstanceHandle) -> bool,
    ) -> Vec<ObjectInstanceHandle>;
    /// Whether `keeper` was lost, and its directive deletes the object.
    fn dies_with(&self, object: ObjectInstanceHandle, keeper: FederateHandle) -> bool;
    /// Removes such an object everywhere, also if this shard has already removed it by itself.
    fn bury(&mut self, object: ObjectInstanceHandle, keeper: FederateHandle);
}

/// A world, narrowed to one object.
pub(crate) struct Scene<'a> {
    pub world: &'a mut dyn World,
    pub object: ObjectInstanceHandle,
}

impl Scene<'_> {
    pub fn notify(&mut self, federate: FederateHandle, attributes: &IdSet, notice: Notice) {
        if !attributes.is_empty() {
            self.world.notify(self.object, federate, attributes, notice);
        }
    }

    pub fn owned(&self, federate: FederateHandle) -> IdSet {
        let mut holdings = self.world.holdings(self.object).into_iter();
        holdings.find(|(owner, _)| *owner == federate).map(|(_, owned)| owned).unwrap_or_default()
    }
}
