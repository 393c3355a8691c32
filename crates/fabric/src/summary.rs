//! Summaries: what the subscribers behind a peer want, and how changes in it travel.

use std::collections::BTreeMap;

use handles::FederationId;
use interest::{Change, Comfort, Cover, Fringe, IdSet, Member, Policy, Region};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use slab::Slab;

use crate::address::Address;

/// The most boxes that a summary has for one topic, unless interest is exact.
const BOXES_MAX: usize = 256;

/// What a class is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// Attributes of an object class.
    Objects,
    /// An interaction class.
    Interactions,
    /// Interactions directed at instances of an object class.
    Directed,
    /// Offers of an object class's attributes, which only its publishers can take.
    Offers,
}

impl Kind {
    #[inline]
    pub(crate) fn from_code(code: u8) -> Option<Self> {
        [Self::Objects, Self::Interactions, Self::Directed, Self::Offers]
            .get(usize::from(code))
            .copied()
    }
}

/// What is wanted, apart from where.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Topic {
    /// Whatever is sent to the whole federation.
    Presence,
    /// An answer from each shard, once it has acted on the summary that carried this.
    Probe {
        /// Who waits for the answers.
        asker: Address,
        /// Tells one probe from the next.
        token: u64,
    },
    /// Nothing: it only shows how far the summary has come. It belongs to no federation.
    Bookmark(Bookmark),
    /// A class and its subclasses.
    Class {
        /// Which sort of class it is.
        kind: Kind,
        /// Its handle.
        class: u32,
        /// What of it.
        want: Want,
    },
}

/// A place in the changes of one shard's summary. Summaries and records travel apart, so a record
/// that must not overtake a change names a bookmark that follows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Bookmark {
    pub(crate) origin: Address,
    pub(crate) number: u64,
}

/// What is wanted of a class, and how.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Want {
    /// Its attributes, or directed interactions.
    pub members: IdSet,
    /// Whether publishers are left unaware of the interest.
    pub passive: bool,
    /// The least microseconds between best-effort updates. Zero is no limit.
    pub interval: u32,
}

/// One box of a summary.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interest {
    /// The federation in which it is wanted.
    pub federation: FederationId,
    /// What is wanted.
    pub topic: Topic,
    /// Where.
    pub region: Region,
}

impl Interest {
    /// What `self` wants and `other` does not, if there can be anything.
    pub(crate) fn without(&self, other: Option<&Self>) -> Option<Shift> {
        let alike = other.filter(|it| (it.federation, &it.topic) == (self.federation, &self.topic));
        let fringe = Fringe::new(&self.region, alike.map(|it| &it.region))?;
        Some(Shift { federation: self.federation, topic: self.topic.clone(), fringe })
    }
}

/// What one box of a summary has gained or lost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shift {
    /// The federation in which it is, or was, wanted.
    pub federation: FederationId,
    /// What.
    pub topic: Topic,
    /// The regions for which that has changed.
    pub fringe: Fringe,
}

/// A change in a summary.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Delta {
    /// Whether `boxes` replaces the summary. All of them are then fresh.
    pub is_snapshot: bool,
    pub boxes: Vec<(u32, Option<Interest>)>,
    /// What some shard behind the peer wants anew, and must be told the objects of. A summary's
    /// boxes do not show it when another shard wanted the same already.
    pub fresh: Vec<Shift>,
}

impl Delta {
    pub fn fresh(&self) -> impl Iterator<Item = Shift> {
        let all = self.boxes.iter().filter(|_| self.is_snapshot).flat_map(|(_, it)| it);
        self.fresh.iter().cloned().chain(all.filter_map(|it| it.without(None)))
    }
}

/// A summary as its deltas left it.
#[derive(Debug, Default)]
pub(crate) struct Summary(BTreeMap<u32, Interest>);

impl Summary {
    pub fn apply(&mut self, delta: &Delta) {
        if delta.is_snapshot {
            self.0.clear();
        }
        for (id, interest) in &delta.boxes {
            match interest {
                Some(interest) => self.0.insert(*id, interest.clone()),
                None => self.0.remove(id),
            };
        }
    }

    pub fn snapshot(&self) -> Delta {
        let boxes = self.0.iter().map(|(&id, interest)| (id, Some(interest.clone()))).collect();
        Delta { is_snapshot: true, boxes, fresh: Vec::new() }
    }
}

type Subject = (FederationId, Topic);

/// Turns many interests into one summary. Its deltas are never narrower than what was set.
#[derive(Debug)]
pub(crate) struct Summarizer {
    policy: Policy,
    members: FxHashMap<u64, (Subject, Member)>,
    groups: FxHashMap<Subject, Group>,
    ids: Slab<()>,
    unsent: BTreeMap<u32, Option<Interest>>,
    sent: Summary,
}

#[derive(Debug)]
struct Group {
    cover: Cover,
    /// The summary's id for each of the cover's boxes.
    ids: FxHashMap<u32, u32>,
}

impl Summarizer {
    /// Only a shard's own summary has comfort zones, so that they do not add up level by level.
    pub fn new(exact: bool, comfort_zone: bool) -> Self {
        Self {
            policy: if exact {
                Policy::EXACT
            } else {
                let comfort = if comfort_zone { Comfort::Proportional } else { Comfort::None };
                Policy { boxes_max: BOXES_MAX, comfort, ..Policy::EXACT }
            },
            members: FxHashMap::default(),
            groups: FxHashMap::default(),
            ids: Slab::new(),
            unsent: BTreeMap::new(),
            sent: Summary::default(),
        }
    }

    /// Adds, moves or removes the interest that the caller knows as `key`.
    pub fn set(&mut self, key: u64, interest: Option<Interest>) {
        let wanted = interest.map(|it| ((it.federation, it.topic), it.region));
        match (self.members.remove(&key), wanted) {
            (Some((was, member)), Some((subject, region))) if was == subject => {
                self.change(&subject, |cover, changes| cover.update(member, region, changes));
                self.members.insert(key, (subject, member));
            }
            (before, wanted) => {
                if let Some((subject, member)) = before {
                    self.change(&subject, |cover, changes| cover.remove(member, changes));
                }
                if let Some((subject, region)) = wanted {
                    let member = self.change(&subject, |cover, it| cover.insert(region, it));
                    self.members.insert(key, (subject, member));
                }
            }
        }
    }

    /// What has changed since the last call. Whatever the boxes gained is fresh.
    pub fn take_delta(&mut self) -> Delta {
        let mut delta = Delta::default();
        for (id, interest) in std::mem::take(&mut self.unsent) {
            let before = self.sent.0.get(&id);
            if before != interest.as_ref() {
                delta.fresh.extend(interest.as_ref().and_then(|it| it.without(before)));
                delta.boxes.push((id, interest));
            }
        }
        self.sent.apply(&delta);
        delta
    }

    /// The summary as of the last [`Summarizer::take_delta`].
    pub fn snapshot(&self) -> Delta {
        self.sent.snapshot()
    }

    /// The boxes of that summary.
    pub fn boxes(&self) -> impl Iterator<Item = &Interest> {
        self.sent.0.values()
    }

    fn change<T>(
        &mut self,
        subject: &Subject,
        operation: impl FnOnce(&mut Cover, &mut Vec<Change>) -> T,
    ) -> T {
        let new = || Group { cover: Cover::new(self.policy), ids: FxHashMap::default() };
        let group = self.groups.entry(subject.clone()).or_insert_with(new);
        let mut changes = Vec::new();
        let result = operation(&mut group.cover, &mut changes);
        for Change { id: local, region } in changes {
            let id = *group.ids.entry(local).or_insert_with(|| self.ids.insert(()) as u32);
            if region.is_none() {
                group.ids.remove(&local);
                self.ids.remove(id as usize);
            }
            let (federation, topic) = subject.clone();
            self.unsent.insert(id, region.map(|region| Interest { federation, topic, region }));
        }
        if group.cover.is_empty() {
            self.groups.remove(subject);
        }
        result
    }
}
