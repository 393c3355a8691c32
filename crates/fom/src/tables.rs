//! Gives handles to a union of modules, resolves its references and works out inheritance.
//!
//! A handle is a position in its table plus one. Entries are only ever appended, in the order of
//! their names, so old handles keep their meaning and new ones do not depend on module order.

use std::collections::BTreeMap;
use std::ops::Range;

use handles::{
    AttributeHandle, DimensionHandle, InteractionClassHandle, ObjectClassHandle, ParameterHandle,
    TransportationTypeHandle,
};
use serde::{Deserialize, Serialize};

use crate::declarations::{BEST_EFFORT, DefaultRange, INTERACTION_ROOT, Order, RELIABLE, SHARED};
use crate::error::Error;
use crate::switches::Switches;
use crate::union::{Class, Delivery, Place, Stated, Tree, Union};

/// The upper bound of a dimension that states none: the largest that fits a signed 32-bit integer.
const UPPER_BOUND_DEFAULT: u32 = i32::MAX as u32;
/// Members, dimensions and directed interactions, counted again in each class that inherits them.
const INHERITED_MAX: usize = 4_000_000;

/// An object class.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ObjectClass {
    /// Its name from the root on.
    pub name: String,
    /// Its superclass; the root has none.
    pub parent: Option<ObjectClassHandle>,
    /// Its own and its inherited attributes, sorted.
    pub attributes: Vec<AttributeHandle>,
    /// The interactions that may be directed at its instances, inherited ones too, sorted.
    pub directed_interactions: Vec<InteractionClassHandle>,
    /// Those that it or an ancestor makes available to all of its attributes.
    pub(crate) dimensions: Vec<DimensionHandle>,
}

/// An attribute.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attribute {
    /// Its name within its class.
    pub name: String,
    /// The class that declares it.
    pub class: ObjectClassHandle,
    /// Its default transportation.
    pub transportation: TransportationTypeHandle,
    /// Its default order.
    pub order: Order,
    /// Its transportation is `IMPshared`, which is reported as `HLAreliable`.
    pub shared: bool,
    pub(crate) dimensions: Vec<DimensionHandle>,
}

/// An interaction class.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InteractionClass {
    /// Its name from the root on.
    pub name: String,
    /// Its superclass; the root has none.
    pub parent: Option<InteractionClassHandle>,
    /// Its own and its inherited parameters, sorted.
    pub parameters: Vec<ParameterHandle>,
    /// Its own and its inherited available dimensions, sorted.
    pub dimensions: Vec<DimensionHandle>,
    /// Its default transportation.
    pub transportation: TransportationTypeHandle,
    /// Its default order.
    pub order: Order,
}

/// A parameter.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Parameter {
    /// Its name within its class.
    pub name: String,
    /// The class that declares it.
    pub class: InteractionClassHandle,
}

/// A dimension.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dimension {
    /// Its name; `Space.Dimension` if it comes from a `.fed` file.
    pub name: String,
    /// Ranges lie within `0..upper_bound`.
    pub upper_bound: u32,
    /// The range of a region that does not use it; `None` if it is then excluded.
    pub default_range: Option<Range<u32>>,
}

/// A transportation type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Transportation {
    /// Its name.
    pub name: String,
    /// It loses nothing. A type that does not say is reliable.
    pub reliable: bool,
}

/// The size of a model without the MIM. A member counts once, in the class that declares it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Object classes.
    pub object_classes: usize,
    /// Attributes.
    pub attributes: usize,
    /// Interaction classes.
    pub interaction_classes: usize,
    /// Parameters.
    pub parameters: usize,
    /// Dimensions.
    pub dimensions: usize,
}

/// Entries by handle and by key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Table<K: Ord, T> {
    pub entries: Vec<T>,
    pub handles: BTreeMap<K, u32>,
}

impl<K: Ord, T> Default for Table<K, T> {
    fn default() -> Self {
        Self { entries: Vec::new(), handles: BTreeMap::new() }
    }
}

impl<K: Ord, T> Table<K, T> {
    pub fn get(&self, handle: u32) -> Option<&T> {
        self.entries.get((handle as usize).checked_sub(1)?)
    }

    /// Stores what `make` builds for the handle that `key` has or now gets.
    fn put(&mut self, key: K, make: impl FnOnce(u32) -> Result<T, Error>) -> Result<u32, Error> {
        let handle = *self.handles.entry(key).or_insert(self.entries.len() as u32 + 1);
        let entry = make(handle)?;
        match self.entries.get_mut((handle as usize).wrapping_sub(1)) {
            Some(old) => *old = entry,
            None => self.entries.push(entry),
        }
        Ok(handle)
    }
}

impl<T> Table<String, T> {
    fn named(&self, name: Option<&str>) -> Option<(u32, &T)> {
        let handle = *self.handles.get(name?)?;
        Some((handle, self.get(handle)?))
    }

    /// Finds a class whose name may lack its root, or have the root of HLA 1.3.
    pub fn find_class(&self, root: &str, name: &str) -> Option<u32> {
        let find = |name: &str| self.handles.get(name).copied();
        find(name).or_else(|| find(&format!("{root}.{name}"))).or_else(|| {
            let (first, rest) = name.split_at(name.find('.').unwrap_or(name.len()));
            let is_old_root = first.eq_ignore_ascii_case(&root["HLA".len()..]);
            find(&format!("{root}{rest}")).filter(|_| is_old_root)
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tables {
    pub objects: Table<String, ObjectClass>,
    /// By the handle of the declaring class, and name.
    pub attributes: Table<(u32, String), Attribute>,
    pub interactions: Table<String, InteractionClass>,
    pub parameters: Table<(u32, String), Parameter>,
    pub dimensions: Table<String, Dimension>,
    pub transportations: Table<String, Transportation>,
    pub update_rates: BTreeMap<String, f64>,
    pub switches: Switches,
    pub waits_for_regulator: bool,
    pub time_implementation: Option<String>,
    pub counts: Counts,
}

impl Tables {
    /// Brings the tables up to `union`, which holds at least all that they were made from.
    pub fn extend(&mut self, union: &Union) -> Result<(), Error> {
        refuse_hidden_members(&union.objects, "attribute")?;
        refuse_hidden_members(&union.interactions, "parameter")?;
        for name in [RELIABLE, BEST_EFFORT].iter().chain(union.transportations.keys()) {
            let stated = union.transportations.get(name).and_then(|found| value(found.reliable));
            let entry = Transportation { name: name.to_string(), reliable: stated.unwrap_or(true) };
            if *name != SHARED {
                self.transportations.put(name.to_string(), |_| Ok(entry))?;
            }
        }
        for (&name, dimension) in &union.dimensions {
            let narrow = |bound: u64| u32::try_from(bound).unwrap_or(u32::MAX);
            let upper_bound = value(dimension.upper_bound).map_or(UPPER_BOUND_DEFAULT, narrow);
            let default_range = match value(dimension.default_range) {
                Some(DefaultRange::Between(lower, upper)) => {
                    Some(narrow(lower)..narrow(upper).min(upper_bound)).filter(|r| !r.is_empty())
                }
                Some(DefaultRange::Excluded) | None => None,
            };
            let entry = Dimension { name: name.to_owned(), upper_bound, default_range };
            self.dimensions.put(name.to_owned(), |_| Ok(entry))?;
        }
        let mut inherited = 0;
        let mut charge = |class: &Class, entries: usize| {
            inherited += entries;
            let limit = format_args!("the limit of {INHERITED_MAX} inherited members");
            match inherited > INHERITED_MAX {
                true => Err(class.place.inconsistent(format!("the model is larger than {limit}"))),
                false => Ok(()),
            }
        };
        for (name, class) in &union.interactions {
            charge(class, self.put_interaction_class(name, class)?)?;
        }
        for (name, class) in &union.objects {
            charge(class, self.put_object_class(name, class)?)?;
        }
        for (name, rate) in &union.update_rates {
            self.update_rates.extend(value(*rate).map(|rate| (name.to_string(), rate)));
        }
        for (tag, is_enabled) in &union.switches {
            if let Some(switch) = self.switches.by_tag(tag) {
                *switch = value(*is_enabled).unwrap_or_default();
            }
        }
        let grant = union.switches.get("nonRegulatedGrant");
        self.waits_for_regulator = grant.and_then(|it| value(*it)) == Some(false);
        self.switches.automatic_resign_action = value(union.resign_action).unwrap_or_default();
        self.time_implementation = value(union.time_implementation);
        self.counts = count(union);
        Ok(())
    }

    /// Returns how many handles the class lists.
    fn put_interaction_class(&mut self, name: &str, class: &Class) -> Result<usize, Error> {
        let parent = self.interactions.named(class.parent.as_deref());
        let mut entry = parent.map(|(_, parent)| parent.clone()).unwrap_or_default();
        entry.name = name.to_owned();
        entry.parent = parent.map(|(handle, _)| InteractionClassHandle(handle));
        entry.transportation = self.transportation_of(&class.delivery)?;
        entry.order = value(class.delivery.order).unwrap_or_default();
        add(&mut entry.dimensions, self.dimensions_of(&class.delivery)?);
        let size = entry.parameters.len() + class.members.len() + entry.dimensions.len();
        self.interactions.put(name.to_owned(), |handle| {
            for &name in class.members.keys() {
                let parameter =
                    Parameter { name: name.to_owned(), class: InteractionClassHandle(handle) };
                let parameter =
                    self.parameters.put((handle, name.to_owned()), |_| Ok(parameter))?;
                entry.parameters.push(ParameterHandle(parameter));
            }
            entry.parameters.sort();
            Ok(entry)
        })?;
        Ok(size)
    }

    /// Returns how many handles the class lists.
    fn put_object_class(&mut self, name: &str, class: &Class) -> Result<usize, Error> {
        let parent = self.objects.named(class.parent.as_deref());
        let mut entry = parent.map(|(_, parent)| parent.clone()).unwrap_or_default();
        entry.name = name.to_owned();
        entry.parent = parent.map(|(handle, _)| ObjectClassHandle(handle));
        add(&mut entry.dimensions, self.dimensions_of(&class.delivery)?);
        let directed = class.directed_interactions.iter().map(|(name, place)| {
            let handle = self.interactions.find_class(INTERACTION_ROOT, name);
            handle.map(InteractionClassHandle).ok_or_else(|| undefined("interaction", name, *place))
        });
        add(&mut entry.directed_interactions, directed.collect::<Result<_, _>>()?);
        let mut attributes = Vec::new();
        for (&name, member) in &class.members {
            attributes.push(Attribute {
                name: name.to_owned(),
                class: ObjectClassHandle::default(),
                transportation: self.transportation_of(&member.delivery)?,
                order: value(member.delivery.order).unwrap_or_default(),
                shared: member.delivery.transportation.is_some_and(|(name, _)| name == SHARED),
                dimensions: self.dimensions_of(&member.delivery)?,
            });
        }
        let members = entry.attributes.len() + attributes.len();
        let size = members + entry.dimensions.len() + entry.directed_interactions.len();
        self.objects.put(name.to_owned(), |handle| {
            for attribute in attributes {
                let key = (handle, attribute.name.clone());
                let attribute = Attribute { class: ObjectClassHandle(handle), ..attribute };
                entry
                    .attributes
                    .push(AttributeHandle(self.attributes.put(key, |_| Ok(attribute))?));
            }
            entry.attributes.sort();
            Ok(entry)
        })?;
        Ok(size)
    }

    fn transportation_of(&self, delivery: &Delivery) -> Result<TransportationTypeHandle, Error> {
        let Some((name, place)) = delivery.transportation.filter(|(name, _)| *name != SHARED)
        else {
            return Ok(TransportationTypeHandle::RELIABLE);
        };
        let handle = self.transportations.handles.get(name).copied();
        handle.map(TransportationTypeHandle).ok_or_else(|| undefined("transportation", name, place))
    }

    fn dimensions_of(&self, delivery: &Delivery) -> Result<Vec<DimensionHandle>, Error> {
        let resolve = |(&name, &place)| {
            let handle = self.dimensions.handles.get::<str>(name).copied();
            handle.map(DimensionHandle).ok_or_else(|| undefined("dimension", name, place))
        };
        delivery.dimensions.iter().map(resolve).collect()
    }
}

/// Adds to a sorted set of handles.
pub(crate) fn add<T: Ord>(set: &mut Vec<T>, more: Vec<T>) {
    set.extend(more);
    set.sort();
    set.dedup();
}

fn value<T: Clone>(stated: Stated<T>) -> Option<T> {
    stated.map(|(value, _)| value.clone())
}

fn undefined(noun: &str, name: &str, place: Place) -> Error {
    place.inconsistent(format!("no module defines the {noun} {name}; add the one that does"))
}

/// One name must mean one member in a class, or looking it up would be a guess.
fn refuse_hidden_members(tree: &Tree, noun: &str) -> Result<(), Error> {
    for (class_name, class) in tree {
        let mut parent = &class.parent;
        while let Some((ancestor_name, ancestor)) =
            parent.as_ref().and_then(|p| tree.get_key_value(p))
        {
            for (name, member) in &class.members {
                if let Some(first) = ancestor.members.get(name) {
                    let subject = format!("{noun} {name} of {class_name}");
                    let origin = format!("{ancestor_name}, at {}", first.place);
                    return Err(member.place.inconsistent(format!(
                        "{subject} has the name of one that it inherits from {origin}"
                    )));
                }
            }
            parent = &ancestor.parent;
        }
    }
    Ok(())
}

fn count(union: &Union) -> Counts {
    let classes = |tree: &Tree| tree.values().filter(|class| class.is_counted).count();
    let members = |tree: &Tree| {
        let members = tree.values().flat_map(|class| class.members.values());
        members.filter(|member| member.is_counted).count()
    };
    Counts {
        object_classes: classes(&union.objects),
        attributes: members(&union.objects),
        interaction_classes: classes(&union.interactions),
        parameters: members(&union.interactions),
        dimensions: union.dimensions.values().filter(|dimension| !dimension.is_standard).count(),
    }
}
