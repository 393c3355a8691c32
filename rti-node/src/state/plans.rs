//! What was last worked out for updates of one shape, so that the next of them needs no thought.
//!
//! A plan follows from a form, a sender and a list of attributes alone. It keeps its form alive, and
//! a form that is shared never changes, so no plan is ever out of date.

use std::hash::Hash;
use std::rc::Rc;

use fabric::{Reliability, RouteTemplate};
use fedpro::Values;
use handles::ShardId;
use interest::IdSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::federate::Seat;
use super::form::Form;
use super::object::Object;

/// Past this many, all are forgotten and made again as they are needed.
const PLANS_MAX: usize = 1024;
const ATTRIBUTES_MAX: usize = 128;
const RECENT_BITS: u32 = 10;

/// The local federates that reflect all of an update, each with the class that it knows.
pub type Receivers = SmallVec<[(Seat, u32); 4]>;

/// For an update that a federate of this shard makes.
pub struct Departure {
    /// The position of the one part that has the attributes.
    pub part: usize,
    pub reliability: Reliability,
    /// The class as which the sender knows the object.
    pub known_class: u32,
    pub peers: IdSet,
    pub route: RouteTemplate,
    pub receivers: Receivers,
}

/// For an update from another shard.
pub struct Arrival {
    pub part: usize,
    pub receivers: Receivers,
}

#[derive(Default)]
pub struct Plans {
    pub departures: Book<Seat, Departure>,
    pub arrivals: Book<ShardId, Arrival>,
}

/// Plans, found by the address of the form, the sender, and a digest of the attributes.
pub struct Book<S, P> {
    pages: Vec<Page<S, P>>,
    numbers: FxHashMap<(*const Form, S, u32), u16>,
    /// The page that was last used for a form, by a hash of its address. It is tried first.
    recent: [u16; 1 << RECENT_BITS],
}

pub struct Page<S, P> {
    form: Rc<Form>,
    sender: S,
    pub attributes: Box<[u32]>,
    plan: Option<P>,
}

impl<S, P> Default for Book<S, P> {
    fn default() -> Self {
        Self { pages: Vec::new(), numbers: FxHashMap::default(), recent: [0; _] }
    }
}

impl<S: Copy + Eq + Hash, P> Book<S, P> {
    /// The plan for these values, if `make` has one for their attributes, and its page.
    #[inline(always)]
    pub fn find(
        &mut self,
        object: &Object,
        sender: S,
        values: Values,
        make: impl FnOnce(&[u32]) -> Option<P>,
    ) -> Option<(&P, &Page<S, P>)> {
        let address = Rc::as_ptr(&object.form).addr() as u64;
        let at = (address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - RECENT_BITS)) as usize;
        let recent = self.pages.get(usize::from(self.recent[at]));
        if !recent.is_some_and(|page| page.is_for(object, sender, values)) {
            self.recent[at] = self.turn_to(object, sender, values, make)?;
        }
        let page = &self.pages[usize::from(self.recent[at])];
        Some((page.plan.as_ref()?, page))
    }

    /// Gives none if another list of attributes has the same digest, or the list is far too long.
    #[inline(never)]
    fn turn_to(
        &mut self,
        object: &Object,
        sender: S,
        values: Values,
        make: impl FnOnce(&[u32]) -> Option<P>,
    ) -> Option<u16> {
        let mut digest = 0u32;
        for (attribute, _) in values.iter() {
            digest = digest.wrapping_mul(0x0100_0193) ^ attribute;
        }
        let key = (Rc::as_ptr(&object.form), sender, digest);
        if let Some(&number) = self.numbers.get(&key) {
            return self.pages[usize::from(number)]
                .is_for(object, sender, values)
                .then_some(number);
        }
        if values.iter().nth(ATTRIBUTES_MAX).is_some() {
            return None;
        }
        let attributes = Box::from_iter(values.iter().map(|(attribute, _)| attribute));
        if self.pages.len() == PLANS_MAX {
            *self = Self::default();
        }
        let is_set = (0..attributes.len()).all(|at| !attributes[..at].contains(&attributes[at]));
        let plan = if is_set && !attributes.is_empty() { make(&attributes) } else { None };
        let number = self.pages.len() as u16;
        self.numbers.insert(key, number);
        self.pages.push(Page { form: Rc::clone(&object.form), sender, attributes, plan });
        Some(number)
    }
}

impl<S: Eq, P> Page<S, P> {
    #[inline(always)]
    pub fn is_for(&self, object: &Object, sender: S, values: Values) -> bool {
        if !Rc::ptr_eq(&self.form, &object.form) || self.sender != sender {
            return false;
        }
        let mut own = self.attributes.iter();
        for (attribute, _) in values.iter() {
            if own.next() != Some(&attribute) {
                return false;
            }
        }
        own.next().is_none()
    }
}
