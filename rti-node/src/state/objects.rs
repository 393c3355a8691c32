//! The object instances that a shard holds: its own, and stubs of others'.
//!
//! Each part's regions are in an overlap index. Objects share their forms: an edit works on a copy,
//! which is shared again when the next object is edited.

use std::num::NonZeroU32;
use std::ops::{Index as IndexOp, IndexMut};
use std::rc::Rc;

use fabric::Kind;
use handles::{FederateHandle, ObjectInstanceHandle};
use interest::{Arena, Fringe, IdSet, Index, Region, Slot};
use ownership::Venue;
use rustc_hash::FxHashMap;
use slab::Slab;

use super::federate::Seat;
use super::form::{Form, Forms, Mark, Part, Side};
use super::management::subject_of;
use super::model::{Model, PRIVILEGE};
use super::notes::About;
use super::object::Object;
use super::paged::Paged;
use super::regions::RegionNumber;
use crate::fault::{Outcome, fault};

/// Names that the RTI makes start with this, which no reserved name may.
const GENERATED_NAME: &str = "HLAobject_";

/// An object's place on this shard. It is reused after the object goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectKey(NonZeroU32);

impl ObjectKey {
    fn new(number: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(number))
    }

    #[inline]
    fn number(self) -> u32 {
        self.0.get() - 1
    }
}

/// What one federate of this shard owns.
#[derive(Clone, Copy, Debug, Default)]
pub struct Holding {
    pub objects: u64,
    pub attributes: u64,
}

/// The regions of the parts that have one class and one set of attributes. A search for other
/// attributes passes them all by, such as the many that are only a privilege in the default region.
struct Shelf {
    attributes: IdSet,
    index: Index<ObjectKey>,
    parts: usize,
}

#[derive(Default)]
pub struct Objects {
    all: Arena<Object>,
    forms: Forms,
    /// The object that was edited last, whose form may be a copy.
    edited: Option<ObjectKey>,
    by_handle: Paged<ObjectKey>,
    /// The names that registrars chose.
    names: Paged<Rc<str>>,
    by_name: FxHashMap<Rc<str>, ObjectKey>,
    management_objects: usize,
    shelves: Slab<Shelf>,
    /// By class and attributes.
    shelf_numbers: FxHashMap<u32, FxHashMap<IdSet, u32>>,
    /// By class, the objects whose arbiter is this shard.
    pub counts: FxHashMap<u32, u64>,
    pub holdings: FxHashMap<FederateHandle, Holding>,
}

impl Objects {
    /// How many federates have registered, which leaves out the management objects.
    pub fn len(&self) -> usize {
        self.all.len() - self.management_objects
    }

    pub fn keys(&self) -> impl Iterator<Item = ObjectKey> {
        self.all.iter().map(|(number, _)| ObjectKey::new(number))
    }

    /// All objects, or if there are more, about `count` of them.
    pub fn sample(&self, count: usize) -> impl Iterator<Item = &Object> {
        self.all.sample(count)
    }

    /// Adds an object that has no parts yet.
    pub fn insert(
        &mut self,
        handle: ObjectInstanceHandle,
        name: Option<&str>,
        form: Form,
    ) -> ObjectKey {
        let key = ObjectKey::new(self.all.insert(Object::new(handle, form)));
        self.by_handle.insert(handle.0, key);
        if let Some(name) = name.map(Rc::<str>::from) {
            self.names.insert(key.number().into(), Rc::clone(&name));
            self.by_name.insert(name, key);
        }
        self.management_objects += usize::from(subject_of(handle).is_some());
        self.edit(key);
        key
    }

    /// The form of an object, to be changed. On a frequent path, first see that it must change.
    pub fn edit(&mut self, key: ObjectKey) -> &mut Form {
        if let Some(last) = self.edited.replace(key).filter(|&last| last != key) {
            let object = &mut self.all[last.number()];
            // One that is traded changes its form too often to gain from sharing it.
            if object.extra.is_none() {
                self.forms.share(&mut object.form);
            }
        }
        Rc::make_mut(&mut self.all[key.number()].form)
    }

    pub fn set_counted(&mut self, key: ObjectKey, is_counted: bool) {
        if self[key].is_counted != is_counted {
            self.edit(key).is_counted = is_counted;
            let count = self.counts.entry(self[key].class).or_default();
            *count = if is_counted { *count + 1 } else { *count - 1 };
        }
    }

    /// Notes that these peers have been told of an object.
    #[inline]
    pub fn add_told(&mut self, key: ObjectKey, peers: &IdSet) {
        if !peers.is_subset(&self[key].told) {
            self.edit(key).told = self[key].told.union(peers);
        }
    }

    /// Notes a venue, unless a newer one is known.
    pub fn raise_venue(&mut self, key: ObjectKey, venue: Venue) {
        if venue > self[key].venue {
            self.edit(key).venue = venue;
        }
    }

    /// Notes that the watchers at these positions have reflected an object.
    #[inline]
    pub fn mark_reflected(&mut self, key: ObjectKey, positions: &IdSet) {
        if !positions.is_empty() {
            positions.iter().for_each(|at| self.mark(key, Mark::Reflected(at)));
        }
    }

    pub fn mark(&mut self, key: ObjectKey, mark: Mark) {
        self.forms.mark(&mut self.all[key.number()].form, mark);
    }

    pub fn remove(&mut self, key: ObjectKey) {
        self.set_counted(key, false);
        self.retain_parts(key, |_| false);
        self.edited.take_if(|last| *last == key);
        let object = self.all.remove(key.number());
        self.by_handle.remove(object.handle.0);
        self.management_objects -= usize::from(subject_of(object.handle).is_some());
        // A name can pass to a new object before the old one's removal arrives.
        let name = self.names.remove(key.number().into());
        if let Some(name) = name.filter(|it| self.by_name.get(it) == Some(&key)) {
            self.by_name.remove(&name);
        }
    }

    /// The name that an object's registrar chose, if it chose one.
    #[inline]
    pub fn name(&self, key: ObjectKey) -> Option<&str> {
        self.names.get(key.number().into()).map(|name| &**name)
    }

    pub fn full_name(&self, key: ObjectKey) -> String {
        let generated = || format!("{GENERATED_NAME}{}", self[key].handle);
        self.name(key).map_or_else(generated, str::to_owned)
    }

    #[inline]
    pub fn find(&self, handle: ObjectInstanceHandle) -> Option<ObjectKey> {
        self.by_handle.get(handle.0).copied()
    }

    pub fn find_by_name(&self, name: &str) -> Option<ObjectKey> {
        let generated = || {
            let number =
                name.strip_prefix(GENERATED_NAME).filter(|it| !it.starts_with(['0', '+']))?;
            let key = self.find(ObjectInstanceHandle(number.parse().ok()?));
            key.filter(|&key| self.name(key).is_none())
        };
        self.by_name.get(name).copied().or_else(generated)
    }

    /// An object that the federate at `seat` must know, and the class as which it does.
    #[inline(always)]
    pub fn known(&self, seat: Seat, handle: ObjectInstanceHandle) -> Outcome<(ObjectKey, u32)> {
        let known = self.find(handle).and_then(|key| Some((key, self[key].watcher(seat)?.class)));
        known
            .ok_or_else(|| fault!(ObjectInstanceNotKnown, "this federate knows no object {handle}"))
    }

    /// The boxes in which a part of `object` is updated.
    #[inline(always)]
    pub fn regions<'a>(&'a self, object: &'a Object, part: &Part) -> impl Iterator<Item = Region> {
        let index = &self.shelves[part.shelf as usize].index;
        object.notes.all(About::Slot(part.id)).map(|slot| index.region(Slot(slot)))
    }

    /// Adds a part that has these update regions but no box yet, and returns its position.
    pub fn add_part(
        &mut self,
        key: ObjectKey,
        attributes: IdSet,
        owner: FederateHandle,
        side: Side,
        regions: &[RegionNumber],
    ) -> usize {
        let numbers = self.shelf_numbers.entry(self.all[key.number()].class).or_default();
        let shelf = *numbers.entry(attributes.clone()).or_insert_with(|| {
            self.shelves.insert(Shelf {
                attributes: attributes.clone(),
                index: Index::default(),
                parts: 0,
            }) as u32
        });
        self.shelves[shelf as usize].parts += 1;
        let taken: IdSet = self[key].parts.iter().map(|part| part.id).collect();
        let id = (0..).find(|&id| !taken.contains(id)).unwrap_or_default();
        let part = Part { attributes, owner, side, id, shelf };
        if part.local().is_some() {
            let holding = self.holdings.entry(owner).or_default();
            holding.objects += u64::from(part.attributes.contains(PRIVILEGE));
            holding.attributes += part.attributes.len() as u64;
        }
        regions.iter().for_each(|&number| self[key].notes.add(About::Region(id), number));
        let form = self.edit(key);
        form.past.retain_mut(|(left, _)| {
            *left = left.difference(&part.attributes);
            !left.is_empty()
        });
        form.parts.push(part);
        self[key].parts.len() - 1
    }

    /// Puts the part at `position` in exactly these boxes.
    #[inline]
    pub fn place(&mut self, key: ObjectKey, position: usize, boxes: impl Iterator<Item = Region>) {
        let object = &mut self.all[key.number()];
        let (&Part { id, shelf, .. }, mut boxes) = (&object.parts[position], boxes.fuse());
        let index = &mut self.shelves[shelf as usize].index;
        object.notes.change(About::Slot(id), |slot| {
            let moved = boxes.next().map(|region| index.update(Slot(slot), region).0);
            if moved.is_none() {
                index.remove(Slot(slot));
            }
            moved
        });
        boxes.for_each(|region| object.notes.add(About::Slot(id), index.insert(region, key).0));
    }

    /// Drops the parts that `keep` refuses. It sees each part once, in order.
    #[inline]
    pub fn retain_parts(&mut self, key: ObjectKey, mut keep: impl FnMut(&Part) -> bool) {
        let mut position = 0;
        while let Some(part) = self[key].parts.get(position) {
            match keep(part) {
                true => position += 1,
                false => self.remove_part(key, position),
            }
        }
    }

    fn remove_part(&mut self, key: ObjectKey, position: usize) {
        self.place(key, position, std::iter::empty());
        let (part, class) = (self.edit(key).parts.remove(position), self[key].class);
        let epoch = part.remote().map_or(self[key].epoch(), |remote| remote.epoch);
        if epoch > 0 && !part.attributes.is_empty() {
            self.edit(key).past.push((part.attributes.clone(), epoch));
        }
        self[key].notes.clear(About::Region(part.id));
        self[key].notes.clear(About::Version(part.id));
        let shelf = &mut self.shelves[part.shelf as usize];
        shelf.parts -= 1;
        if let (0, Some(numbers)) = (shelf.parts, self.shelf_numbers.get_mut(&class)) {
            numbers.remove(&self.shelves.remove(part.shelf as usize).attributes);
        }
        if let (Some(_), Some(holding)) = (part.local(), self.holdings.get_mut(&part.owner)) {
            holding.objects -= u64::from(part.attributes.contains(PRIVILEGE));
            holding.attributes -= part.attributes.len() as u64;
        }
    }

    /// The objects of `class` or below that have some of `attributes` in one of `areas`, each once.
    pub fn search(
        &self,
        model: &Model,
        class: u32,
        attributes: &IdSet,
        areas: &[Fringe],
    ) -> Vec<ObjectKey> {
        let mut keys = Vec::new();
        let family = model.find(Kind::Objects, class).map_or(&[][..], |class| &class.family);
        let shelves = family.iter().filter_map(|class| self.shelf_numbers.get(class)).flatten();
        for (_, &shelf) in shelves.filter(|(held, _)| held.intersects(attributes)) {
            let index = &self.shelves[shelf as usize].index;
            areas.iter().for_each(|area| index.search_fringe(area, |key| keys.push(key)));
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

impl IndexOp<ObjectKey> for Objects {
    type Output = Object;

    #[inline]
    fn index(&self, key: ObjectKey) -> &Object {
        &self.all[key.number()]
    }
}

impl IndexMut<ObjectKey> for Objects {
    #[inline]
    fn index_mut(&mut self, key: ObjectKey) -> &mut Object {
        &mut self.all[key.number()]
    }
}
