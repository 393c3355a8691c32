//! The summaries of many peers, indexed so that a record finds who wants it.
//!
//! Each peer has a small number, its slot, so that a set of peers is an [`IdSet`].

use handles::FederationId;
use interest::{IdSet, Index, Region, Slot};
use rustc_hash::FxHashMap;
use slab::Slab;

use crate::address::Peer;
use crate::route::Clause;
use crate::summary::{Delta, Interest, Kind, Topic, Want};
use crate::wire::{Ids, Reader};

#[derive(Debug, Default)]
pub(crate) struct Table {
    slots: FxHashMap<Peer, u32>,
    peers: Slab<Known>,
    entries: Slab<Entry>,
    indexes: FxHashMap<Shelf, Index<u32>>,
}

#[derive(Debug)]
struct Known {
    peer: Peer,
    /// The entry of each box of its summary.
    boxes: FxHashMap<u32, usize>,
}

#[derive(Debug)]
struct Entry {
    slot: u32,
    interest: Interest,
    place: Slot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Shelf {
    Presence(FederationId),
    Probes,
    Class(FederationId, Kind, u32),
}

impl Shelf {
    fn of(interest: &Interest) -> Self {
        match interest.topic {
            Topic::Presence => Self::Presence(interest.federation),
            Topic::Probe { .. } | Topic::Bookmark(_) => Self::Probes,
            Topic::Class { kind, class, .. } => Self::Class(interest.federation, kind, class),
        }
    }
}

/// What became of one box.
pub(crate) struct Edit {
    pub id: u32,
    pub before: Option<Interest>,
    pub after: Option<Interest>,
}

impl Table {
    /// The slot of `peer`, which it is given if it has none.
    pub fn enrol(&mut self, peer: Peer) -> u32 {
        let new = || self.peers.insert(Known { peer, boxes: FxHashMap::default() }) as u32;
        *self.slots.entry(peer).or_insert_with(new)
    }

    pub fn slot(&self, peer: Peer) -> Option<u32> {
        self.slots.get(&peer).copied()
    }

    pub fn peer(&self, slot: u32) -> Option<Peer> {
        self.peers.get(slot as usize).map(|known| known.peer)
    }

    pub fn peers(&self) -> impl Iterator<Item = (u32, Peer)> {
        self.peers.iter().map(|(slot, known)| (slot as u32, known.peer))
    }

    /// The slot of its peer, if it has just one.
    pub fn only_slot(&self) -> Option<u32> {
        self.slots.values().next().copied().filter(|_| self.slots.len() == 1)
    }

    pub fn boxes(&self) -> usize {
        self.entries.len()
    }

    pub fn apply(&mut self, slot: u32, delta: &Delta) -> Vec<Edit> {
        let mut edits = Vec::new();
        if delta.is_snapshot {
            let kept: FxHashMap<_, _> = delta.boxes.iter().map(|(id, _)| (*id, ())).collect();
            let ids = self.peers[slot as usize].boxes.keys().filter(|id| !kept.contains_key(id));
            for id in ids.copied().collect::<Vec<_>>() {
                edits.push(self.set(slot, id, None));
            }
        }
        edits.extend(delta.boxes.iter().map(|(id, after)| self.set(slot, *id, after.clone())));
        edits
    }

    /// Forgets the peer in `slot`, which another may then be given.
    pub fn remove(&mut self, slot: u32) -> Vec<Edit> {
        let edits = self.apply(slot, &Delta { is_snapshot: true, ..Delta::default() });
        self.slots.remove(&self.peers.remove(slot as usize).peer);
        edits
    }

    /// Calls `found` with the slot and want of each box that overlaps `region`.
    #[inline]
    pub fn search(
        &self,
        federation: FederationId,
        kind: Kind,
        classes: impl Iterator<Item = u32>,
        region: &Region,
        mut found: impl FnMut(u32, &Want),
    ) {
        for class in classes {
            let Some(index) = self.indexes.get(&Shelf::Class(federation, kind, class)) else {
                continue;
            };
            index.search(region, |entry| {
                let entry = &self.entries[entry as usize];
                if let Topic::Class { want, .. } = &entry.interest.topic {
                    found(entry.slot, want);
                }
            });
        }
    }

    /// The peers that match a clause of a route.
    #[inline]
    pub fn matching(&self, id: FederationId, kind: Kind, classes: Ids, clauses: Reader) -> IdSet {
        let mut peers = IdSet::new();
        for clause in Clause::read_all(clauses) {
            let whole_class = clause.members.as_bytes().is_empty();
            for region in clause.regions() {
                self.search(id, kind, classes, &region, |slot, want| {
                    if whole_class || { clause.members }.any(|member| want.members.contains(member))
                    {
                        peers.insert(slot);
                    }
                });
            }
        }
        peers
    }

    /// The peers that take part in `federation`.
    pub fn present(&self, federation: FederationId) -> IdSet {
        let mut peers = IdSet::new();
        if let Some(index) = self.indexes.get(&Shelf::Presence(federation)) {
            index.search(&Region::everything(), |it| peers.insert(self.entries[it as usize].slot));
        }
        peers
    }

    fn set(&mut self, slot: u32, id: u32, after: Option<Interest>) -> Edit {
        let boxes = &mut self.peers[slot as usize].boxes;
        let before = boxes.remove(&id).map(|entry| {
            let Entry { interest, place, .. } = self.entries.remove(entry);
            if let Some(index) = self.indexes.get_mut(&Shelf::of(&interest)) {
                index.remove(place);
                if index.is_empty() {
                    self.indexes.remove(&Shelf::of(&interest));
                }
            }
            interest
        });
        if let Some(interest) = after.clone() {
            let vacant = self.entries.vacant_entry();
            let index = self.indexes.entry(Shelf::of(&interest)).or_default();
            let place = index.insert(interest.region.clone(), vacant.key() as u32);
            boxes.insert(id, vacant.key());
            vacant.insert(Entry { slot, interest, place });
        }
        Edit { id, before, after }
    }
}
