//! Synchronizing a peer afresh after an outage that outlasted `--partition-buffer`.
//!
//! The peer gets all that fitted, then a gap with only the vital records in it, and then the present
//! state: objects, offers, shared values and time. Owners are asked for the values that it lacks.

use fabric::{Kind, Reliability};
use handles::{FederateHandle, ShardId};
use interest::IdSet;

use super::{bounds, describe, offers, provide};
use crate::outside::Outside;
use crate::outside::record::{Head, Record};
use crate::state::Execution;
use crate::state::model::PRIVILEGE;
use crate::state::objects::ObjectKey;

/// The first record for the peer in `slot` has been given up.
pub fn handle_lost(execution: &Execution, outside: &mut Outside, slot: u32) {
    tell(execution, outside, slot, Head::Gap);
}

/// That peer is back. It is warned of missed timestamps before it gets any further promise.
pub fn handle_regained(execution: &mut Execution, outside: &mut Outside, slot: u32) {
    if let Some(latest) = outside.peers.missed.remove(&(slot, execution.id)) {
        tell(execution, outside, slot, Head::Missed(latest));
    }
    bounds::report_again(execution, outside, slot);
    let peer = IdSet::from_iter([slot]);
    for key in Vec::from_iter(execution.objects.keys()) {
        let object = &execution.objects[key];
        if object.is_doomed() {
            continue;
        }
        let (handle, backup) = (object.handle, object.extra.as_ref().and_then(|it| it.backup));
        if object.told.contains(slot) || describe::reach(object).contains(slot) {
            describe::send_afresh(execution, outside, key, slot);
            ask_owners(execution, outside, key, slot);
        }
        if let Some(backup) = backup.filter(|&it| outside.peers.towards(it) == peer) {
            describe::entrust(execution, outside, key, backup, true);
        }
        for posting in execution.trade.desk.postings(handle) {
            offers::post(execution, outside, key, posting, Some(&peer));
        }
    }
    tell(execution, outside, slot, Head::Mended);
}

/// A gap begins in the records from `origin`. Its offers may end unheard, so they are forgotten.
pub fn handle_gap(execution: &mut Execution, origin: ShardId) {
    let Execution { objects, trade, barriers, .. } = execution;
    barriers.gaps.insert(origin);
    trade.posted.retain(|&object| {
        let key = objects.find(object).filter(|&key| objects[key].venue.shard == origin);
        key.map(|key| objects[key].extra().postings.clear()).is_none()
    });
}

/// Asks the local owners of an object for what the peer in `slot` wants of it. Shared values have
/// gone with the description.
fn ask_owners(execution: &mut Execution, outside: &mut Outside, key: ObjectKey, slot: u32) {
    let Execution { id, objects, model, .. } = &*execution;
    let (lineage, mut wanted) =
        (&model.class(Kind::Objects, objects[key].class).lineage, IdSet::new());
    for (part, _) in objects[key].local_parts() {
        for region in objects.regions(&objects[key], part) {
            outside.peers.port.search(*id, Kind::Objects, lineage, &region, |found, want| {
                if found == slot {
                    wanted = wanted.union(&want.members.intersection(&part.attributes));
                }
            });
        }
    }
    wanted = wanted.difference(&model.shared);
    wanted.remove(PRIVILEGE);
    provide::ask_local(execution, outside, key, FederateHandle(0), &[], |_, _| wanted.clone());
}

fn tell(execution: &Execution, outside: &mut Outside, slot: u32, head: Head) {
    if execution.presence_key.is_some() {
        outside.peers.route.present(execution.id);
        outside.peers.send(Reliability::Reliable, &IdSet::from_iter([slot]), &Record::of(head));
    }
}
