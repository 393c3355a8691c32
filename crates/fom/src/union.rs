//! Lays modules over one another by the 1516-2025 rules and finds their conflicts.
//!
//! Classes, members, available dimensions, enumerators and extendable alternatives add up. Any other
//! property must be the same wherever it is stated. So the result is the same in any order, and
//! everything is kept sorted by name.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::rc::Rc;

use crate::declarations::{self as declared, At, Declarations, DefaultRange, Order};
use crate::error::{Error, Fault};
use crate::switches::ResignAction;

/// Bytes of one qualified class name. Every subclass repeats it.
const CLASS_NAME_BYTES_MAX: usize = 1024;
const CLASSES_MAX: usize = 65_536;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Place<'a> {
    pub file: &'a str,
    pub line: u32,
}

impl Place<'_> {
    pub fn inconsistent(self, cause: String) -> Error {
        Fault::inconsistent(self.line, cause).in_file(self.file)
    }
}

impl Display for Place<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.file, self.line)
    }
}

/// A property, and where it was first stated.
pub(crate) type Stated<'a, T> = Option<(&'a T, Place<'a>)>;
/// Names that must be defined elsewhere, and where each was first used.
pub(crate) type References<'a> = BTreeMap<&'a str, Place<'a>>;
/// By qualified name, so a parent comes before its children.
pub(crate) type Tree<'a> = BTreeMap<Rc<str>, Class<'a>>;

#[derive(Default)]
pub(crate) struct Union<'a> {
    pub objects: Tree<'a>,
    pub interactions: Tree<'a>,
    pub dimensions: BTreeMap<&'a str, Dimension<'a>>,
    pub transportations: BTreeMap<&'a str, Transportation<'a>>,
    pub update_rates: BTreeMap<&'a str, Stated<'a, f64>>,
    pub switches: BTreeMap<&'a str, Stated<'a, bool>>,
    pub resign_action: Stated<'a, ResignAction>,
    pub time_implementation: Stated<'a, String>,
    datatypes: BTreeMap<&'a str, Datatype<'a>>,
}

#[derive(Default)]
pub(crate) struct Class<'a> {
    pub place: Place<'a>,
    pub parent: Option<Rc<str>>,
    /// Some module declares it outside a management tree, and the standard does not.
    pub is_counted: bool,
    pub delivery: Delivery<'a>,
    pub members: BTreeMap<&'a str, Member<'a>>,
    pub directed_interactions: References<'a>,
    is_standard: bool,
}

#[derive(Default)]
pub(crate) struct Member<'a> {
    pub place: Place<'a>,
    pub is_counted: bool,
    pub delivery: Delivery<'a>,
    datatype: Stated<'a, String>,
    is_standard: bool,
}

#[derive(Default)]
pub(crate) struct Delivery<'a> {
    pub transportation: Stated<'a, String>,
    pub order: Stated<'a, Order>,
    pub dimensions: References<'a>,
}

#[derive(Default)]
pub(crate) struct Dimension<'a> {
    pub is_standard: bool,
    pub upper_bound: Stated<'a, u64>,
    pub default_range: Stated<'a, DefaultRange>,
    datatype: Stated<'a, String>,
}

#[derive(Default)]
pub(crate) struct Transportation<'a> {
    pub reliable: Stated<'a, bool>,
    is_standard: bool,
}

#[derive(Default)]
struct Datatype<'a> {
    properties: BTreeMap<&'a str, Stated<'a, String>>,
    enumerators: BTreeMap<&'a str, Stated<'a, String>>,
    values: BTreeMap<&'a str, (&'a str, Place<'a>)>,
}

/// The module being laid on.
#[derive(Clone, Copy)]
struct Source<'a> {
    file: &'a str,
    is_standard: bool,
}

impl<'a> Union<'a> {
    /// Starts from the standard's declarations. The editions differ on them, so what later modules
    /// say of the same things is passed over.
    pub fn new(standard: &'a Declarations) -> Result<Self, Error> {
        let mut union = Self::default();
        union.lay(Source { file: "standard MIM", is_standard: true }, standard)?;
        Ok(union)
    }

    pub fn add(&mut self, file: &'a str, module: &'a Declarations) -> Result<(), Error> {
        self.lay(Source { file, is_standard: false }, module)
    }

    fn lay(&mut self, source: Source<'a>, module: &'a Declarations) -> Result<(), Error> {
        source.lay_tree(&mut self.objects, &module.objects, ("object class", "attribute"))?;
        let nouns = ("interaction class", "parameter");
        source.lay_tree(&mut self.interactions, &module.interactions, nouns)?;
        for new in &module.dimensions {
            let old = self.dimensions.entry(&new.name).or_default();
            if !old.is_standard {
                old.is_standard = source.is_standard;
                let subject = format_args!("dimension {}", new.name);
                source.agree(&mut old.upper_bound, &new.upper_bound, subject, "upper bound")?;
                source.agree(&mut old.default_range, &new.default_range, subject, "default")?;
                source.agree(&mut old.datatype, &new.datatype, subject, "datatype")?;
            }
        }
        for (name, reliable) in &module.transportations {
            let old = self.transportations.entry(name).or_default();
            if !old.is_standard {
                old.is_standard = source.is_standard;
                let subject = format_args!("transportation {name}");
                source.agree(&mut old.reliable, reliable, subject, "reliable")?;
            }
        }
        for (name, rate) in &module.update_rates {
            let old = self.update_rates.entry(name).or_default();
            source.agree(old, Some(rate), format_args!("update rate {name}"), "rate")?;
        }
        let table = format_args!("the switches table");
        for (name, is_enabled) in &module.switches {
            source.agree(self.switches.entry(name).or_default(), Some(is_enabled), table, name)?;
        }
        let action = &module.resign_action;
        source.agree(&mut self.resign_action, action, table, "automaticResignAction")?;
        let (table, time) = (format_args!("the time table"), &module.time_implementation);
        source.agree(&mut self.time_implementation, time, table, "datatype")?;
        for new in &module.datatypes {
            source.lay_datatype(self.datatypes.entry(&new.name).or_default(), new)?;
        }
        Ok(())
    }
}

impl<'a> Source<'a> {
    fn place<T>(self, at: &At<T>) -> Place<'a> {
        Place { file: self.file, line: at.line }
    }

    fn agree<T: PartialEq + Display>(
        self,
        old: &mut Stated<'a, T>,
        new: impl Into<Option<&'a At<T>>>,
        subject: fmt::Arguments,
        property: impl Display,
    ) -> Result<(), Error> {
        let Some(new) = new.into() else { return Ok(()) };
        let (value, first) = *old.get_or_insert((&new.value, self.place(new)));
        if *value == new.value {
            return Ok(());
        }
        let (here, there) = (excerpt(&new.value), excerpt(value));
        let cause = format!("{subject} has {property} `{here}` here, but `{there}` at {first}");
        Err(self.place(new).inconsistent(cause))
    }

    fn lay_tree(
        self,
        tree: &mut Tree<'a>,
        classes: &'a [declared::Class],
        (class_noun, member_noun): (&str, &str),
    ) -> Result<(), Error> {
        let mut names: Vec<Rc<str>> = Vec::with_capacity(classes.len());
        for new in classes {
            let place = self.place(&new.name);
            let parent = new.parent.and_then(|parent| names.get(parent)).cloned();
            let name = match &parent {
                Some(parent) => format!("{parent}.{}", new.name.value),
                None => new.name.value.clone(),
            };
            if name.len() > CLASS_NAME_BYTES_MAX {
                let limit = format!("the limit of {CLASS_NAME_BYTES_MAX} bytes");
                return Err(place.inconsistent(format!("a class's full name is over {limit}")));
            }
            if tree.len() >= CLASSES_MAX && !tree.contains_key(name.as_str()) {
                let cause =
                    format!("{class_noun} {name} is over the limit of {CLASSES_MAX} classes");
                return Err(place.inconsistent(cause));
            }
            // A class may be declared any number of times, so all share the tree's copy of its name.
            let entry = tree.entry(name.into());
            let name = entry.key().clone();
            let old = entry.or_insert(Class { place, parent, ..Class::default() });
            let is_counted = !self.is_standard && !new.is_management;
            if !old.is_standard {
                old.is_standard = self.is_standard;
                old.is_counted |= is_counted;
                let subject = format_args!("{class_noun} {name}");
                self.lay_delivery(&mut old.delivery, &new.delivery, subject)?;
            } else if !new.is_management {
                self.refer(&mut old.delivery.dimensions, &new.delivery.dimensions);
            }
            self.refer(&mut old.directed_interactions, &new.directed_interactions);
            for new in &new.members {
                let first = Member { place: self.place(&new.name), ..Member::default() };
                let old = old.members.entry(&new.name.value).or_insert(first);
                if !old.is_standard {
                    old.is_standard = self.is_standard;
                    old.is_counted |= is_counted;
                    let subject = format_args!("{member_noun} {} of {name}", new.name.value);
                    self.agree(&mut old.datatype, &new.datatype, subject, "datatype")?;
                    self.lay_delivery(&mut old.delivery, &new.delivery, subject)?;
                }
            }
            names.push(name);
        }
        Ok(())
    }

    fn lay_delivery(
        self,
        old: &mut Delivery<'a>,
        new: &'a declared::Delivery,
        subject: fmt::Arguments,
    ) -> Result<(), Error> {
        self.refer(&mut old.dimensions, &new.dimensions);
        self.agree(&mut old.transportation, &new.transportation, subject, "transportation")?;
        self.agree(&mut old.order, &new.order, subject, "order")
    }

    fn refer(self, references: &mut References<'a>, names: &'a [At<String>]) {
        for name in names {
            references.entry(&name.value).or_insert(self.place(name));
        }
    }

    fn lay_datatype(
        self,
        old: &mut Datatype<'a>,
        new: &'a declared::Datatype,
    ) -> Result<(), Error> {
        let subject = format_args!("datatype {}", new.name);
        for (property, value) in &new.properties {
            self.agree(
                old.properties.entry(property).or_default(),
                Some(value),
                subject,
                property,
            )?;
        }
        let mut names_of_value = BTreeMap::<&str, usize>::new();
        for (_, value) in &new.enumerators {
            *names_of_value.entry(&value.value).or_default() += 1;
        }
        for (name, value) in &new.enumerators {
            let stated = old.enumerators.entry(name).or_default();
            self.agree(stated, Some(value), subject, format_args!("enumerator {name} ="))?;
            // One module may give a value two names. Two that do so mean different things by it.
            if names_of_value[value.value.as_str()] == 1 {
                let place = self.place(value);
                let (other, first) = *old.values.entry(&value.value).or_insert((name, place));
                if other != name {
                    let here = format!("{subject} calls the value {} `{name}` here", value.value);
                    return Err(place.inconsistent(format!("{here}, but `{other}` at {first}")));
                }
            }
        }
        Ok(())
    }
}

/// Shortens a long list of fields, so that a message keeps room for both places.
fn excerpt(value: &impl Display) -> String {
    const CHARACTERS_MAX: usize = 300;
    let text = value.to_string();
    match text.char_indices().nth(CHARACTERS_MAX) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Limits, Module};

    #[test]
    fn a_class_that_is_declared_again_gets_no_second_copy_of_its_name() {
        let text = b"(FED (objects (class Tank (class Light)) (class Tank (class Heavy))))";
        let module = Module::parse("m", text, &Limits::default()).unwrap();
        let mut union = Union::default();
        union.add("m", &module.declarations).unwrap();

        let parent = |name: &str| union.objects[name].parent.as_ref().unwrap();
        assert!(Rc::ptr_eq(parent("HLAobjectRoot.Tank.Light"), parent("HLAobjectRoot.Tank.Heavy")));
    }
}
