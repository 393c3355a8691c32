//! Reads the entities that a document declares for itself.
//!
//! An external subset or entity is never opened: it is only noted, so that a use of it can be
//! refused by name.

use std::collections::HashMap;

use crate::error::{Fault, line_ends};

/// Replacement texts by name; `None` for an external entity.
pub(crate) type Entities = HashMap<String, Option<String>>;

/// The entities of `text`, and the offset at which its content starts.
pub(crate) fn read_prolog(text: &str) -> Result<(Entities, usize), Fault> {
    let mut entities = Entities::new();
    let start = skip_miscellany(text);
    let Some(doctype) = start.strip_prefix("<!DOCTYPE") else { return Ok((entities, 0)) };
    match read_doctype(doctype, &mut entities) {
        Some(rest) => Ok((entities, text.len() - rest.len())),
        None => {
            let line = line_ends(&text.as_bytes()[..text.len() - start.len()]) + 1;
            Err(Fault::unreadable(line, "the DOCTYPE is malformed or never closed"))
        }
    }
}

/// Skips white space, comments and processing instructions.
fn skip_miscellany(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let after = |open, close| Some(text.strip_prefix(open)?.split_once(close)?.1);
        match after("<!--", "-->").or_else(|| after("<?", "?>")) {
            Some(rest) => text = rest,
            None => return text,
        }
    }
}

fn read_doctype<'a>(text: &'a str, entities: &mut Entities) -> Option<&'a str> {
    let mut rest = &text[find_unquoted(text, &['[', '>'])?..];
    if let Some(subset) = rest.strip_prefix('[') {
        rest = skip_miscellany(subset);
        while !rest.starts_with(']') {
            let end = match rest.as_bytes() {
                [b'%', ..] => rest.find(';')?,
                // A comment that is never closed. Going on would search for its end again and again.
                [b'<', b'!', b'-', ..] => return None,
                [b'<', b'!', ..] => find_unquoted(rest, &['>'])?,
                _ => return None,
            };
            if let Some(declaration) = rest[..end].strip_prefix("<!ENTITY") {
                declare(declaration, entities)?;
            }
            rest = skip_miscellany(&rest[end + 1..]);
        }
        rest = rest[1..].trim_start();
    }
    rest.strip_prefix('>')
}

fn declare(declaration: &str, entities: &mut Entities) -> Option<()> {
    let (name, definition) = declaration.trim().split_once(char::is_whitespace)?;
    if name != "%" {
        let definition = definition.trim_start();
        let quoted = |quote| definition.strip_prefix(quote)?.strip_suffix(quote);
        let value = quoted('"').or_else(|| quoted('\'')).map(resolve_characters);
        // The first declaration of a name binds.
        entities.entry(name.to_owned()).or_insert(value);
    }
    Some(())
}

/// Character references are resolved when an entity is declared, all others when it is used.
fn resolve_characters(value: &str) -> String {
    let mut pieces = value.split("&#");
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.split_once(';').and_then(|(number, rest)| Some((character(number)?, rest))) {
            Some((character, rest)) => text.extend([character.to_string().as_str(), rest]),
            None => text.extend(["&#", piece]),
        }
    }
    text
}

/// The character that `&#number;` stands for.
pub(crate) fn character(number: &str) -> Option<char> {
    let code = match number.strip_prefix('x') {
        Some(hexadecimal) => u32::from_str_radix(hexadecimal, 16),
        None => number.parse(),
    };
    char::from_u32(code.ok()?).filter(|&character| character != '\0')
}

fn find_unquoted(text: &str, wanted: &[char]) -> Option<usize> {
    let mut quote = None;
    for (offset, character) in text.char_indices() {
        match quote {
            Some(open) if open == character => quote = None,
            None if wanted.contains(&character) => return Some(offset),
            None if matches!(character, '"' | '\'') => quote = Some(character),
            _ => {}
        }
    }
    None
}
