//! Showing offered attributes to the federates that could take them.
//!
//! An offer goes to the shards that publish the class, which keep it until it is withdrawn. So a
//! federate that publishes or discovers later is shown it too, and each is shown it once.

use fabric::{Kind, Reliability, Shift, Topic};
use fedpro::Callback;
use handles::{FederateHandle, ObjectInstanceHandle};
use interest::{IdSet, Region};
use ownership::{Posting, PostingKind};

use crate::outside::Outside;
use crate::outside::record::{self, Head, Record};
use crate::state::Execution;
use crate::state::model::attribute_handles;
use crate::state::objects::ObjectKey;

/// Sends an offer of which this shard is the arbiter, to the peers in `only` if that is given.
pub fn post(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
    posting: Posting,
    only: Option<&IdSet>,
) {
    let object = &execution.objects[key];
    let (handle, payload) = (object.handle, &mut outside.scratch.envelope);
    let addressee = posting.to.and_then(|to| execution.roster.get(&to)).map(|it| it.shard);
    let to = match addressee {
        Some(shard) => {
            outside.peers.route.shard(execution.id, shard);
            outside.peers.towards(shard)
        }
        None => {
            let lineage = &execution.model.class(Kind::Objects, object.class).lineage;
            let route = outside.peers.route.matching(execution.id, Kind::Offers, lineage, handle.0);
            route.clause(std::iter::empty(), [&Region::everything()].into_iter());
            outside.peers.port.audience(&outside.peers.route)
        }
    };
    let to = only.map_or(to.clone(), |only| to.intersection(only));
    if !to.is_empty() {
        record::encode(&posting, payload);
        outside.peers.send(
            Reliability::Reliable,
            &to,
            &Record { head: Head::Posting { object: handle }, tag: &[], payload },
        );
    }
    store(execution, handle, posting);
}

/// Sends the open offers again to a peer that has a new publisher, or has just been `described` to.
pub fn post_again(
    execution: &mut Execution,
    outside: &mut Outside,
    slot: u32,
    wanted: &Shift,
    described: &[ObjectKey],
) {
    let Execution { objects, trade, .. } = &*execution;
    let keys: Vec<_> = match wanted.topic {
        Topic::Class { kind: Kind::Offers, .. } => {
            trade.posted.iter().filter_map(|&it| objects.find(it)).collect()
        }
        _ => described
            .iter()
            .copied()
            .filter(|&key| trade.posted.contains(&objects[key].handle))
            .collect(),
    };
    for key in keys {
        for posting in execution.trade.desk.postings(execution.objects[key].handle) {
            post(execution, outside, key, posting, Some(&IdSet::from_iter([slot])));
        }
    }
}

/// Keeps an offer, in place of the one that it replaces.
pub fn store(execution: &mut Execution, object: ObjectInstanceHandle, posting: Posting) {
    let Some(key) = execution.objects.find(object) else { return };
    let (postings, trade) = (&mut execution.objects[key].extra().postings, &mut execution.trade);
    let old = postings
        .iter()
        .position(|(it, _)| it.serial == posting.serial)
        .map(|at| postings.remove(at));
    let is_same =
        |old: &Posting| posting.attributes.is_subset(&old.attributes) && posting.to == old.to;
    let shown = old.filter(|(old, _)| is_same(old)).map(|(_, shown)| shown).unwrap_or_default();
    if !posting.attributes.is_empty() {
        postings.push((posting, shown));
        trade.posted.insert(object);
        trade.unreviewed.insert(object);
    } else if postings.is_empty() {
        trade.posted.remove(&object);
    }
}

/// Shows an object's offers to new takers. For a vacancy, returns who is to ask for what.
pub fn review(
    execution: &mut Execution,
    outside: &mut Outside,
    key: ObjectKey,
) -> Option<(FederateHandle, IdSet)> {
    let Execution { objects, federates, trade, .. } = execution;
    let (mut postings, mut volunteer) = (std::mem::take(&mut objects[key].extra().postings), None);
    let object = &objects[key];
    for (posting, shown) in &mut postings {
        for watcher in &object.watchers {
            let federate = &federates[watcher.seat];
            let is_for_it = posting.to.is_none_or(|to| to == federate.handle)
                && posting.from != federate.handle;
            let published = federate.publications.attributes.get(&watcher.class);
            let Some(published) =
                published.filter(|_| is_for_it && !shown.contains(watcher.seat.id()))
            else {
                continue;
            };
            let wishes = trade.desk.standing(object.handle, federate.handle).wishes;
            let open = posting
                .attributes
                .intersection(published)
                .difference(&object.owned_by(watcher.seat));
            let unasked =
                wishes.iter().fold(open.clone(), |rest, (_, wanted)| rest.difference(wanted));
            match posting.kind {
                _ if unasked.is_empty() => continue,
                PostingKind::Whole if open != posting.attributes => continue,
                PostingKind::Vacancy if volunteer.is_some() || unasked != open => continue,
                PostingKind::Vacancy => {
                    volunteer = Some((federate.handle, posting.attributes.clone()))
                }
                PostingKind::Whole | PostingKind::Each => {
                    let offer = Callback::RequestAttributeOwnershipAssumption {
                        object_instance: object.handle,
                        offered_attributes: attribute_handles(&unasked),
                        user_supplied_tag: posting.tag.to_vec(),
                    };
                    outside.sessions.callback(federate.session, &offer);
                }
            }
            shown.insert(watcher.seat.id());
        }
    }
    objects[key].extra().postings = postings;
    volunteer
}
