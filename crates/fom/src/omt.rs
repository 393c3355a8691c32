//! Reads the tables of an XML object model, in the 1516-2000 layout or the later one.
//!
//! The layout is told by shape, element by element, and never by namespace. Tables may be missing,
//! repeated or in any order. An empty value, or `NA`, says nothing.

use std::collections::HashSet;

use crate::declarations::{
    At, BEST_EFFORT, Class, Datatype, Declarations, DefaultRange, Delivery, Dimension,
    INTERACTION_ROOT, Member, OBJECT_ROOT, Order, RELIABLE, SHARED,
};
use crate::error::Fault;
use crate::mentions::Mentions;
use crate::mim;
use crate::switches::{ResignAction, Switches};
use crate::xml::Element;

pub(crate) fn read(root: &Element) -> Result<Declarations, Fault> {
    if root.tag != "objectModel" {
        let cause = format!("the root element is <{}>, not <objectModel>", root.tag);
        return Err(Fault::invalid(root.line, cause));
    }
    let rows = |table, row| root.all(table).flat_map(move |table: &Element| table.all(row));
    let (mut module, mut mentions) = (Declarations::default(), Mentions::default());
    for class in rows("objects", "objectClass") {
        read_tree(class, OBJECT_ROOT, "attribute", &mut mentions, &mut module.objects)?;
    }
    for class in rows("interactions", "interactionClass") {
        read_tree(class, INTERACTION_ROOT, "parameter", &mut mentions, &mut module.interactions)?;
    }
    for row in rows("dimensions", "dimension").filter(|row| !row.children.is_empty()) {
        module.dimensions.push(read_dimension(row)?);
    }
    for row in rows("transportations", "transportation") {
        let Some(name) = stated(row, "name") else { continue };
        let reliable = parsed(row, "reliable", "Yes or No", boolean)?;
        module.transportations.push((standard_spelling(name.value), reliable));
    }
    for row in rows("updateRates", "updateRate") {
        let hertz = |text: &str| text.parse().ok().filter(|rate| (0.0..=f64::MAX).contains(rate));
        let rate = parsed(row, "rate", "a number of updates a second", hertz)?;
        module.update_rates.extend(stated(row, "name").map(|name| name.value).zip(rate));
    }
    for switch in root.all("switches").flat_map(|table| &table.children) {
        read_switch(switch, &mut module)?;
    }
    module.time_implementation = rows("time", "logicalTime")
        .chain(rows("time", "timeStamp"))
        .filter_map(|row| stated(row, "dataType"))
        .find(|name| matches!(name.value.as_str(), "HLAinteger64Time" | "HLAfloat64Time"));
    let groups = root.all("dataTypes").flat_map(|table| &table.children);
    module.datatypes = groups.flat_map(|group| &group.children).filter_map(read_datatype).collect();
    // Editors leave placeholders that share a name. Only modules can disagree, so the first counts.
    let mut names = HashSet::new();
    module.datatypes.retain(|datatype| names.insert(datatype.name.clone()));
    Ok(module)
}

fn read_tree(
    root: &Element,
    root_name: &str,
    member_tag: &str,
    mentions: &mut Mentions,
    classes: &mut Vec<Class>,
) -> Result<(), Fault> {
    let At { value: found, line } = name(root)?;
    if found != root_name {
        return Err(Fault::invalid(line, format!("the class {found} must be inside {root_name}")));
    }
    let mut waiting = vec![(root, None)];
    while let Some((element, parent)) = waiting.pop() {
        let index = classes.len();
        let name = name(element)?;
        let delivery = read_delivery(element, mentions)?;
        let read_member = |member| {
            let (name, datatype) = (self::name(member)?, stated(member, "dataType"));
            Ok(Member { name, datatype, delivery: read_delivery(member, mentions)? })
        };
        let directed = element.all("directedInteraction").map(self::name);
        classes.push(Class {
            is_management: parent.is_some_and(|parent: usize| {
                let parent = &classes[parent];
                parent.is_management || (parent.parent.is_none() && name.value == "HLAmanager")
            }),
            name,
            parent,
            delivery,
            members: element.all(member_tag).map(read_member).collect::<Result<_, _>>()?,
            directed_interactions: directed.collect::<Result<_, _>>()?,
        });
        let children = element.children.iter().rev().filter(|child| child.tag == root.tag);
        waiting.extend(children.map(|child| (child, Some(index))));
    }
    Ok(())
}

fn read_delivery(element: &Element, mentions: &mut Mentions) -> Result<Delivery, Fault> {
    let mut dimensions = Vec::new();
    for list in element.all("dimensions") {
        let words = list.text().split([' ', '\t', '\n', ',']).map(mim::modern_dimension);
        let children = list.all("dimension").map(|child| (child.text(), child.line));
        let names = words.map(|word| (word, list.line)).chain(children);
        for (name, line) in names.filter(|(name, _)| !matches!(*name, "" | "NA")) {
            dimensions.push(mentions.add(name, line)?);
        }
    }
    let transportation = stated(element, "transportation");
    Ok(Delivery {
        transportation: transportation.map(|at| At { value: standard_spelling(at.value), ..at }),
        order: parsed(element, "order", "Receive or TimeStamp", Order::parse)?,
        dimensions,
    })
}

fn standard_spelling(transportation: String) -> String {
    let mut standard = [RELIABLE, BEST_EFFORT, SHARED].into_iter();
    standard
        .find(|name| name.eq_ignore_ascii_case(&transportation))
        .map_or(transportation, Into::into)
}

fn read_dimension(row: &Element) -> Result<Dimension, Fault> {
    let mut name = name(row)?.value;
    if row.property("name").is_some_and(|name| name.is_attribute) {
        name = mim::modern_dimension(&name).to_owned();
    }
    let positive = |text: &str| whole_number(text).filter(|&bound| bound > 0);
    let default_range = stated(row, "value")
        .and_then(|At { value, line }| Some(At { value: default_range(&value)?, line }));
    Ok(Dimension {
        name,
        datatype: stated(row, "dataType"),
        upper_bound: parsed(row, "upperBound", "a whole number above zero", positive)?,
        default_range,
    })
}

/// Reads `Excluded`, `[0..3)`, `[0.0 .. 1.0)`, `[2)` or `2`.
fn default_range(text: &str) -> Option<DefaultRange> {
    if text.eq_ignore_ascii_case("Excluded") {
        return Some(DefaultRange::Excluded);
    }
    let inner = text.trim_start_matches('[').trim_end_matches([')', ']']);
    let (lower, upper, is_closed) = match inner.split_once("..") {
        Some((lower, upper)) => (lower, upper, text.ends_with(']')),
        None => (inner, inner, true),
    };
    let upper = whole_number(upper)?.saturating_add(is_closed.into());
    Some(DefaultRange::Between(whole_number(lower)?, upper))
}

fn whole_number(text: &str) -> Option<u64> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0'))
}

fn read_switch(switch: &Element, module: &mut Declarations) -> Result<(), Fault> {
    let setting = switch.property("isEnabled").or(switch.property("resignAction"));
    let setting = setting.unwrap_or(switch);
    if matches!(setting.text(), "" | "NA") {
        return Ok(());
    }
    if switch.tag == "automaticResignAction" {
        let names = ResignAction::ALL.map(|action| action.to_string());
        let action = |text: &str| {
            let index = names.iter().position(|name| name.eq_ignore_ascii_case(text));
            index.map(|index| ResignAction::ALL[index])
        };
        let expected = format!("one of {}", names.join(", "));
        module.resign_action = Some(parse(setting, &switch.tag, &expected, action)?);
    } else if Switches::default().by_tag(&switch.tag).is_some() {
        let is_enabled = parse(setting, &switch.tag, "true or false", boolean)?;
        module.switches.push((switch.tag.clone(), is_enabled));
    }
    Ok(())
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" | "yes" | "enabled" => Some(true),
        "false" | "0" | "no" | "disabled" => Some(false),
        _ => None,
    }
}

/// Keeps what decides how a value is encoded. Names that start with `HLA` are the standard's, and
/// its editions define some of them differently, so they are left out.
fn read_datatype(row: &Element) -> Option<Datatype> {
    let name = stated(row, "name").filter(|name| !name.value.starts_with("HLA"))?;
    let here = |value: String| At { value, line: row.line };
    let mut properties = vec![("kind".to_owned(), here(row.tag.clone()))];
    let tags: &[&str] = match row.tag.as_str() {
        // The encoding of a basic representation is prose.
        "basicData" => &["size", "endian"],
        "referenceDataType" => &["representation", "referenceClass", "referencedAttribute"],
        _ => &["representation", "dataType", "cardinality", "discriminant", "encoding"],
    };
    for &tag in tags {
        let compact =
            |at: At<String>| At { value: at.value.replace(char::is_whitespace, ""), ..at };
        properties.extend(stated(row, tag).map(|at| (tag.to_owned(), compact(at))));
    }

    let text = |element, tag| stated(element, tag).map_or("NA".to_owned(), |at| at.value);
    let describe = |part| format!("{}: {}", text(part, "name"), text(part, "dataType"));
    let fields: Vec<_> = row.all("field").map(describe).collect();
    if !fields.is_empty() {
        properties.push(("fields".to_owned(), here(fields.join(", "))));
    }
    let mut selectors = Vec::new();
    for alternative in row.all("alternative") {
        let selector = list(alternative, "enumerator");
        let described = At { value: describe(alternative), line: alternative.line };
        properties.push((format!("the alternative for {selector}"), described));
        selectors.push(selector);
    }
    if text(row, "encoding") == "HLAvariantRecord" && !selectors.is_empty() {
        // Without the length that an extendable record carries, a new alternative cannot be skipped.
        selectors.sort();
        properties.push(("alternatives".to_owned(), here(selectors.join(", "))));
    }
    let enumerator = |part: &Element| {
        let values = [list(part, "value"), list(part, "values")].concat();
        Some((stated(part, "name")?.value, At { value: values, line: part.line }))
    };
    let mut enumerators: Vec<_> = row.all("enumerator").filter_map(enumerator).collect();
    for entries in [&mut properties, &mut enumerators] {
        let mut names = HashSet::new();
        entries.retain(|(name, _)| names.insert(name.clone()));
    }
    Some(Datatype { name: name.value, properties, enumerators })
}

/// The words of every `tag` in `element`, in one spelling.
fn list(element: &Element, tag: &str) -> String {
    let words = element.all(tag).flat_map(|item| item.text().split([' ', '\t', '\n', ',']));
    words.filter(|word| !word.is_empty()).flat_map(|word| [" ", word]).skip(1).collect()
}

fn name(element: &Element) -> Result<At<String>, Fault> {
    let missing = || Fault::invalid(element.line, format!("this <{}> has no name", element.tag));
    let name = element.property("name").ok_or_else(missing)?;
    Ok(At { value: name.text().to_owned(), line: name.line })
}

fn stated(element: &Element, tag: &str) -> Option<At<String>> {
    let property = element.property(tag).filter(|property| property.text() != "NA")?;
    Some(At { value: property.text().to_owned(), line: property.line })
}

fn parsed<T>(
    element: &Element,
    tag: &str,
    expected: &str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<Option<At<T>>, Fault> {
    let property = element.property(tag).filter(|property| property.text() != "NA");
    property.map(|property| parse(property, tag, expected, read)).transpose()
}

fn parse<T>(
    property: &Element,
    what: &str,
    expected: &str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<At<T>, Fault> {
    let (text, line) = (property.text(), property.line);
    let refusal = || Fault::invalid(line, format!("{what} is `{text}`, but must be {expected}"));
    Ok(At { value: read(text).ok_or_else(refusal)?, line })
}
