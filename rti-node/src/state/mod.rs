//! What a shard knows of a federation execution. Nothing here sends anything.

pub mod barriers;
pub mod bindings;
pub mod checkpoint;
pub mod clock;
pub mod early;
pub mod extra;
pub mod federate;
pub mod fences;
pub mod form;
pub mod horizon;
pub mod management;
pub mod model;
mod notes;
pub mod object;
pub mod objects;
mod paged;
pub mod placing;
pub mod plans;
pub mod regions;
pub mod removals;
pub mod subscriptions;
pub mod trade;

use std::collections::{BTreeMap, BTreeSet};

use fabric::Kind;
use handles::{FederateHandle, FederationId, ShardId};

use crate::logical::TimeType;
use barriers::Barriers;
use checkpoint::Checkpoint;
use early::Early;
use federate::Federates;
use form::Watcher;
use horizon::Horizon;
use management::Management;
use model::Model;
use objects::{ObjectKey, Objects};
use plans::Plans;
use subscriptions::{Key, Subscriptions};
use trade::Trade;

/// One federation execution, as one shard sees it.
pub struct Execution {
    pub id: FederationId,
    pub name: String,
    pub time_type: TimeType,
    pub horizon: Horizon,
    pub model: Model,
    /// Every joined federate, wherever it runs.
    pub roster: BTreeMap<FederateHandle, directory::Federate>,
    /// The highest handle that any federate has had.
    pub last_federate: FederateHandle,
    /// The shards that have had a federate, and so may hold objects.
    pub hosts: BTreeSet<ShardId>,
    /// Names this shard's presence in its summary, once it is a host.
    pub presence_key: Option<u64>,
    /// Name its interest in everything, when subscriptions are evaluated at delivery.
    pub delay_keys: Vec<u64>,
    /// The federates of this shard.
    pub federates: Federates,
    pub subscriptions: Subscriptions,
    pub objects: Objects,
    pub plans: Plans,
    pub trade: Trade,
    pub management: Management,
    pub checkpoint: Checkpoint,
    pub early: Early,
    pub barriers: Barriers,
    /// Someone's interest or publications changed, so publishers may need new advice.
    pub is_advice_stale: bool,
    /// Another shard's object has found no room here.
    pub has_been_full: bool,
}

impl Execution {
    pub fn auto_provides(&self) -> bool {
        self.management.auto_provide.unwrap_or(self.model.fom.switches().auto_provide)
    }

    /// The class as which a watcher of an object receives a directed interaction of `class`.
    pub fn directed_class(&self, object: ObjectKey, watcher: &Watcher, class: u32) -> Option<u32> {
        let (seat, known) = (watcher.seat, self.model.class(Kind::Objects, watcher.class));
        let is_owner = !self.objects[object].owned_by(seat).is_empty();
        let takes = |interaction: &u32| {
            known.lineage.iter().any(|&class| {
                let key = Key {
                    seat,
                    kind: Kind::Directed,
                    class,
                    region: None,
                    passive: false,
                    interval: 0,
                };
                let wanted = match is_owner {
                    true => self.subscriptions.get(&key).map(|it| &it.members),
                    false => self.federates[seat].universal.get(&class),
                };
                wanted.is_some_and(|wanted| wanted.contains(*interaction))
            })
        };
        self.model.class(Kind::Interactions, class).lineage.iter().copied().find(takes)
    }

    pub fn new(id: FederationId, name: String, time_type: TimeType, model: Model) -> Self {
        Self {
            id,
            name,
            time_type,
            horizon: Horizon::default(),
            model,
            roster: BTreeMap::new(),
            last_federate: FederateHandle(0),
            hosts: BTreeSet::new(),
            presence_key: None,
            delay_keys: Vec::new(),
            federates: Federates::default(),
            subscriptions: Subscriptions::default(),
            objects: Objects::default(),
            plans: Plans::default(),
            trade: Trade::default(),
            management: Management::default(),
            checkpoint: Checkpoint::default(),
            early: Early::default(),
            barriers: Barriers::default(),
            is_advice_stale: false,
            has_been_full: false,
        }
    }
}
