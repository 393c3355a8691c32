//! The few numbers in which objects of one form differ.

const INLINE_NOTES: usize = 3;

/// What a number says. Parts and attributes are numbered below [`interest::IdSet::ID_LIMIT`].
#[derive(Clone, Copy)]
pub enum About {
    /// The part with this id has a box in this slot of its shelf.
    Slot(u32),
    /// The local part with this id is updated in the region with this number.
    Region(u32),
    /// The remote part with this id was described at this version of its origin's.
    Version(u32),
    /// The newest best-effort value of this attribute had this stamp.
    Stamp(u32),
}

impl About {
    #[inline]
    fn label(self) -> [u8; 3] {
        let label = match self {
            Self::Slot(part) => part << 2,
            Self::Region(part) => part << 2 | 1,
            Self::Version(part) => part << 2 | 2,
            Self::Stamp(attribute) => attribute << 2 | 3,
        };
        let [low, middle, high, _] = label.to_le_bytes();
        [low, middle, high]
    }
}

/// Packed into seven bytes, so that three and their count take three words.
#[derive(Clone, Copy, Default)]
struct Note {
    label: [u8; 3],
    number: [u8; 4],
}

/// Labels and numbers. Three suffice for an object in one region, and for a stub of one.
pub struct Notes(Store);

enum Store {
    Few(u8, [Note; INLINE_NOTES]),
    #[allow(clippy::box_collection, reason = "a bare vector would take a fourth word")]
    Many(Box<Vec<Note>>),
}

impl Default for Notes {
    fn default() -> Self {
        Self(Store::Few(0, Default::default()))
    }
}

impl Notes {
    /// The numbers, in the order in which they were added.
    #[inline]
    pub fn all(&self, about: About) -> impl Iterator<Item = u32> + Clone {
        let label = about.label();
        let notes = self.notes().iter().filter(move |note| note.label == label);
        notes.map(|note| u32::from_ne_bytes(note.number))
    }

    pub fn add(&mut self, about: About, number: u32) {
        let note = Note { label: about.label(), number: number.to_ne_bytes() };
        match &mut self.0 {
            Store::Few(len, notes) if usize::from(*len) < INLINE_NOTES => {
                notes[usize::from(*len)] = note;
                *len += 1;
            }
            Store::Few(_, notes) => self.0 = Store::Many([&notes[..], &[note]].concat().into()),
            Store::Many(notes) => notes.push(note),
        }
    }

    /// Sets the one number about something.
    #[inline]
    pub fn set(&mut self, about: About, number: u32) {
        let label = about.label();
        match self.notes_mut().iter_mut().find(|note| note.label == label) {
            Some(known) => known.number = number.to_ne_bytes(),
            None => self.add(about, number),
        }
    }

    /// Replaces each number about something with what `change` gives, or drops it.
    #[inline]
    pub fn change(&mut self, about: About, mut change: impl FnMut(u32) -> Option<u32>) {
        let (label, notes, mut kept) = (about.label(), self.notes_mut(), 0);
        for at in 0..notes.len() {
            let mut note = notes[at];
            if note.label == label {
                let Some(number) = change(u32::from_ne_bytes(note.number)) else { continue };
                note.number = number.to_ne_bytes();
            }
            notes[kept] = note;
            kept += 1;
        }
        match &mut self.0 {
            Store::Few(len, _) => *len = kept as u8,
            Store::Many(notes) => notes.truncate(kept),
        }
    }

    pub fn clear(&mut self, about: About) {
        self.change(about, |_| None);
    }

    #[inline]
    fn notes(&self) -> &[Note] {
        match &self.0 {
            Store::Few(len, notes) => &notes[..usize::from(*len).min(INLINE_NOTES)],
            Store::Many(notes) => notes,
        }
    }

    #[inline]
    fn notes_mut(&mut self) -> &mut [Note] {
        match &mut self.0 {
            Store::Few(len, notes) => &mut notes[..usize::from(*len).min(INLINE_NOTES)],
            Store::Many(notes) => notes,
        }
    }
}
