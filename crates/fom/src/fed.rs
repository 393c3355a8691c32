//! Reads an HLA 1.3 `.fed` file.
//!
//! The roots and the delete privilege take their 1516 names. A dimension is named
//! `Space.Dimension`, and whatever names a routing space gets all of that space's dimensions.

use std::collections::HashMap;

use crate::declarations::{
    At, BEST_EFFORT, Class, Declarations, Delivery, Dimension, INTERACTION_ROOT, Member,
    OBJECT_ROOT, Order, PRIVILEGE_TO_DELETE, RELIABLE, SHARED,
};
use crate::error::{Fault, Limits, line_ends};
use crate::mentions::Mentions;

/// Words and clauses in one file.
const ITEMS_MAX: usize = 1_000_000;
const WORD_BYTES_MAX: usize = 256;

/// One pair of parentheses.
#[derive(Default)]
struct Clause<'a> {
    line: u32,
    words: Vec<&'a str>,
    clauses: Vec<Clause<'a>>,
}

impl<'a> Clause<'a> {
    fn is(&self, keyword: &str) -> bool {
        self.words.first().is_some_and(|word| word.eq_ignore_ascii_case(keyword))
    }

    fn all(&self, keyword: &str) -> impl DoubleEndedIterator<Item = &Clause<'a>> {
        self.clauses.iter().filter(move |clause| clause.is(keyword))
    }

    fn name(&self) -> Result<&'a str, Fault> {
        let missing = || Fault::invalid(self.line, format!("({}) has no name", self.keyword()));
        self.words.get(1).copied().filter(|name| !name.is_empty()).ok_or_else(missing)
    }

    fn keyword(&self) -> &'a str {
        self.words.first().copied().unwrap_or_default()
    }

    /// A misspelt keyword would otherwise drop a class or an attribute in silence.
    fn allow_only(&self, keywords: &[&str]) -> Result<(), Fault> {
        let is_stray = |clause: &&Clause| !keywords.iter().any(|keyword| clause.is(keyword));
        let Some(stray) = self.clauses.iter().find(is_stray) else { return Ok(()) };
        let cause = format!("({}) cannot stand inside ({})", stray.keyword(), self.keyword());
        Err(Fault::invalid(stray.line, cause))
    }

    fn at<T>(&self, value: T) -> At<T> {
        At { value, line: self.line }
    }
}

pub(crate) fn read(text: &str, limits: &Limits) -> Result<Declarations, Fault> {
    let file = parse(text, limits)?;
    let fed = match &file.clauses[..] {
        [fed] if fed.is("FED") => fed,
        [fed, stray, ..] if fed.is("FED") => {
            return Err(Fault::unreadable(stray.line, "a clause follows the end of (FED)"));
        }
        clauses => {
            let line = clauses.first().map_or(1, |clause| clause.line);
            return Err(Fault::invalid(line, "a .fed file must start with `(FED`"));
        }
    };
    fed.allow_only(&["Federation", "FEDversion", "Federate", "spaces", "objects", "interactions"])?;
    let mut module = Declarations::default();
    let mut spaces = Spaces::default();
    for table in fed.all("spaces") {
        table.allow_only(&["space"])?;
        for space in &table.clauses {
            space.allow_only(&["dimension"])?;
            let names = spaces.dimensions.entry(space.name()?.to_lowercase()).or_default();
            for dimension in &space.clauses {
                let name = format!("{}.{}", space.name()?, dimension.name()?);
                names.push(spaces.mentions.add(&name, dimension.line)?.value);
                module.dimensions.push(Dimension { name, ..Dimension::default() });
            }
        }
    }
    for table in fed.all("objects") {
        read_tree(table, OBJECT_ROOT, "attribute", &mut spaces, &mut module.objects)?;
    }
    for table in fed.all("interactions") {
        read_tree(table, INTERACTION_ROOT, "parameter", &mut spaces, &mut module.interactions)?;
    }
    Ok(module)
}

fn read_tree(
    table: &Clause,
    root_name: &str,
    member_keyword: &str,
    spaces: &mut Spaces,
    classes: &mut Vec<Class>,
) -> Result<(), Fault> {
    table.allow_only(&["class"])?;
    let root = classes.len();
    classes.push(Class { name: table.at(root_name.to_owned()), ..Class::default() });
    let mut waiting: Vec<_> = table.all("class").rev().map(|class| (class, None)).collect();
    while let Some((clause, parent)) = waiting.pop() {
        clause.allow_only(&["class", member_keyword, "sec_level"])?;
        let name = clause.name()?;
        let is = |other: &str| name.eq_ignore_ascii_case(other);
        let index = if parent.is_none() && (is(root_name) || is(&root_name["HLA".len()..])) {
            root
        } else {
            // The oldest files leave the root out.
            let parent = parent.unwrap_or(root);
            let starts_management = parent == root && (is("Manager") || is("RTIprivate"));
            classes.push(Class {
                name: clause.at(name.to_owned()),
                parent: Some(parent),
                is_management: starts_management || classes[parent].is_management,
                delivery: spaces.delivery(clause)?,
                ..Class::default()
            });
            classes.len() - 1
        };
        for member in clause.all(member_keyword) {
            member.allow_only(&["sec_level"])?;
            let mut name = member.name()?;
            let privileges = ["privilegeToDelete", "privilegeToDeleteObject"];
            if index == root && privileges.iter().any(|other| other.eq_ignore_ascii_case(name)) {
                name = PRIVILEGE_TO_DELETE;
            }
            let (name, delivery) = (member.at(name.to_owned()), spaces.delivery(member)?);
            classes[index].members.push(Member { name, datatype: None, delivery });
        }
        waiting.extend(clause.all("class").rev().map(|class| (class, Some(index))));
    }
    Ok(())
}

#[derive(Default)]
struct Spaces {
    /// By the space's name in lower case.
    dimensions: HashMap<String, Vec<String>>,
    mentions: Mentions,
}

impl Spaces {
    /// Reads the words after a clause's name: transportation, order and routing space.
    fn delivery(&mut self, clause: &Clause) -> Result<Delivery, Fault> {
        let refuse = |cause: String| Fault::invalid(clause.line, cause);
        let plain = |word: &str| word.to_lowercase().trim_start_matches("fed_").to_owned();
        let mut delivery = Delivery::default();
        if let Some(word) = clause.words.get(2) {
            let name = match plain(word).as_str() {
                "reliable" => RELIABLE,
                "best_effort" => BEST_EFFORT,
                "impshared" => SHARED,
                _ => return Err(refuse(format!("`{word}` must be reliable or best_effort"))),
            };
            delivery.transportation = Some(clause.at(name.to_owned()));
        }
        if let Some(word) = clause.words.get(3) {
            let unknown = || refuse(format!("`{word}` must be receive or timestamp"));
            delivery.order = Some(clause.at(Order::parse(&plain(word)).ok_or_else(unknown)?));
        }
        if let Some(word) = clause.words.get(4) {
            let unknown = || refuse(format!("the routing space {word} is not declared"));
            let names = self.dimensions.get(&word.to_lowercase()).ok_or_else(unknown)?;
            let names = names.iter().map(|name| self.mentions.add(name, clause.line));
            delivery.dimensions = names.collect::<Result<_, _>>()?;
        }
        match clause.words.get(5) {
            Some(word) => Err(refuse(format!("`{word}` follows the routing space"))),
            None => Ok(delivery),
        }
    }
}

/// The whole file, as a clause without words.
fn parse<'a>(mut text: &'a str, limits: &Limits) -> Result<Clause<'a>, Fault> {
    let mut outer: Vec<Clause> = Vec::new();
    let mut current = Clause::default();
    let (mut line, mut items) = (1, 0);
    while let Some(first) = text.chars().next() {
        let refuse = |cause: &str| Fault::unreadable(line, cause);
        let length = match first {
            ';' => text.find('\n').unwrap_or(text.len()),
            '(' if outer.len() >= limits.depth_max => return Err(Fault::too_deep(line, limits)),
            '(' => {
                outer.push(std::mem::replace(&mut current, Clause { line, ..Clause::default() }));
                items += 1;
                1
            }
            ')' => {
                let parent = outer.pop().ok_or_else(|| refuse("this `)` closes nothing"))?;
                let closed = std::mem::replace(&mut current, parent);
                current.clauses.push(closed);
                1
            }
            _ if first.is_whitespace() => first.len_utf8(),
            _ if outer.is_empty() => return Err(refuse("text stands outside the parentheses")),
            _ => {
                let (word, length) = word(text).ok_or_else(|| refuse("a quote is never closed"))?;
                if word.len() > WORD_BYTES_MAX {
                    let limit = format!("the limit of {WORD_BYTES_MAX} bytes");
                    return Err(refuse(&format!("a word is longer than {limit}")));
                }
                current.words.push(word);
                items += 1;
                length
            }
        };
        if items > ITEMS_MAX {
            return Err(refuse(&format!("more than the limit of {ITEMS_MAX} words and clauses")));
        }
        line += line_ends(&text.as_bytes()[..length]);
        text = &text[length..];
    }
    if !outer.is_empty() {
        let cause = format!("({} is never closed", current.words.join(" "));
        return Err(Fault::unreadable(current.line, cause));
    }
    Ok(current)
}

/// The word at the start of `text`, and the bytes that it takes up with its quotes.
fn word(text: &str) -> Option<(&str, usize)> {
    if let Some(quoted) = text.strip_prefix('"') {
        let end = quoted.find(['"', '\n']).filter(|&end| quoted[end..].starts_with('"'))?;
        return Some((&quoted[..end], end + 2));
    }
    let ends_word = |character: char| character.is_whitespace() || "();".contains(character);
    let end = text.find(ends_word).unwrap_or(text.len());
    Some((&text[..end], end))
}
