//! Bounds the names of dimensions that a module is read into.
//!
//! A few bytes can stand for many: one XML value may list any number, and in a `.fed` file one word
//! names all dimensions of a space. So the limits on a file's size and elements do not cover them.

use crate::declarations::At;
use crate::error::Fault;

const MENTIONS_MAX: usize = 1_000_000;
const BYTES_MAX: usize = 32 << 20;

#[derive(Default)]
pub(crate) struct Mentions {
    count: usize,
    bytes: usize,
}

impl Mentions {
    /// A copy of `name`, unless that is one too many.
    pub fn add(&mut self, name: &str, line: u32) -> Result<At<String>, Fault> {
        (self.count, self.bytes) = (self.count + 1, self.bytes + name.len());
        let limit = if self.count > MENTIONS_MAX {
            format!("{MENTIONS_MAX} mentions")
        } else if self.bytes > BYTES_MAX {
            format!("{BYTES_MAX} bytes")
        } else {
            return Ok(At { value: name.to_owned(), line });
        };
        Err(Fault::unreadable(line, format!("names of dimensions pass the limit of {limit}")))
    }
}
