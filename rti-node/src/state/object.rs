//! One object instance, or a stub of one: its form, and what is its alone.

use std::ops::Deref;
use std::rc::Rc;

use handles::{ObjectInstanceHandle, ShardId};
use interest::Slot;

use super::extra::Extra;
use super::form::{Form, Part};
use super::notes::{About, Notes};
use super::regions::RegionNumber;

/// Its form is read through it, and changed through [`Objects::edit`](super::objects::Objects::edit).
pub struct Object {
    pub handle: ObjectInstanceHandle,
    pub(super) form: Rc<Form>,
    /// Rises with each change to the local parts.
    pub version: u32,
    /// Rises with each best-effort update sent from here.
    pub stamp: u32,
    pub(super) notes: Notes,
    /// What only traded and shared objects need.
    pub extra: Option<Box<Extra>>,
}

// Millions are held, and the allocator has a size that fits a chunk of these exactly.
const _: () = assert!(size_of::<Option<Object>>() <= 56);

impl Deref for Object {
    type Target = Form;

    #[inline]
    fn deref(&self) -> &Form {
        &self.form
    }
}

impl Object {
    pub(super) fn new(handle: ObjectInstanceHandle, form: Form) -> Self {
        let (form, notes) = (Rc::new(form), Notes::default());
        Self { handle, form, version: 0, stamp: 0, notes, extra: None }
    }

    pub fn extra(&mut self) -> &mut Extra {
        self.extra.get_or_insert_default()
    }

    /// Its form beside its extra, if it has one.
    pub fn split(&mut self) -> (&Form, Option<&mut Extra>) {
        (&self.form, self.extra.as_deref_mut())
    }

    /// The epoch of this shard's last grant.
    #[inline]
    pub fn epoch(&self) -> u64 {
        self.extra.as_ref().map_or(0, |extra| extra.epoch)
    }

    #[inline]
    pub fn is_doomed(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.is_doomed)
    }

    /// The update regions of a local part, in rising order. None means the default region.
    #[inline]
    pub fn region_numbers(&self, part: &Part) -> impl Iterator<Item = RegionNumber> {
        self.notes.all(About::Region(part.id))
    }

    /// Whether a part's one box is the default region.
    #[inline(always)]
    pub fn is_everywhere(&self, part: &Part) -> bool {
        let mut slots = self.notes.all(About::Slot(part.id));
        slots.next().is_some_and(|slot| Slot(slot).is_everywhere()) && slots.next().is_none()
    }

    /// The origin's version of the object when it described this remote part.
    #[inline]
    pub fn described_version(&self, part: &Part) -> u32 {
        self.notes.all(About::Version(part.id)).next().unwrap_or(0)
    }

    pub fn set_described_version(&mut self, position: usize, version: u32) {
        self.notes.set(About::Version(self.form.parts[position].id), version);
    }

    /// Whether `origin` still owns `attribute` and, given the stamp of a best-effort update, no
    /// newer value of it has come. The stamp is then the newest.
    #[inline(always)]
    pub fn admit(&mut self, origin: ShardId, attribute: u32, stamp: Option<u32>) -> bool {
        let mut parts = self.form.parts.iter();
        let is_owned =
            parts.any(|part| part.attributes.contains(attribute) && part.is_from(origin));
        is_owned && stamp.is_none_or(|stamp| self.admit_all(&[attribute], stamp))
    }

    /// Whether a best-effort update is newer than the last of each attribute. It is then the newest.
    #[inline(always)]
    pub fn admit_all(&mut self, attributes: &[u32], stamp: u32) -> bool {
        let is_newer = |&attribute: &u32| {
            let last = self.notes.all(About::Stamp(attribute)).next();
            last.is_none_or(|last| stamp.wrapping_sub(last) as i32 > 0)
        };
        let is_newest = attributes.iter().all(is_newer);
        if is_newest {
            attributes.iter().for_each(|&it| self.notes.set(About::Stamp(it), stamp));
        }
        is_newest
    }

    /// An attribute has a new owner, whose stamps say nothing of the last one's. If it is best
    /// effort, values up to `floor` are from before.
    pub fn restart_stamps(&mut self, attribute: u32, floor: Option<u32>) {
        self.notes.clear(About::Stamp(attribute));
        floor.into_iter().for_each(|floor| self.notes.add(About::Stamp(attribute), floor));
    }
}
