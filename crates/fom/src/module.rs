//! One file of an object model: checks its size, tells its format by content and reads it.

use std::io::{Cursor, Read};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::declarations::Declarations;
use crate::error::{Error, Fault, Limits};
use crate::{encoding, fed, omt, xml};

/// The declarations of one file, without its prose and pictures. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Module {
    pub(crate) name: String,
    pub(crate) declarations: Arc<Declarations>,
}

impl Module {
    /// Reads a module in any of the formats and encodings. `name` is only for messages.
    pub fn parse(name: &str, bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let declarations = read(bytes, limits).map_err(|fault| fault.in_file(name))?;
        Ok(Self { name: name.to_owned(), declarations: Arc::new(declarations) })
    }

    /// The name and content of the one module in a zip archive, as Java clients send it.
    pub fn unzip(bytes: &[u8], limits: &Limits) -> Result<(String, Vec<u8>), Error> {
        unzip(bytes, limits).map_err(|error| {
            Fault::unreadable(1, format!("cannot unzip it: {error}")).in_file("compressed module")
        })
    }

    /// The name under which it was read.
    pub fn name(&self) -> &str {
        &self.name
    }
}

fn read(bytes: &[u8], limits: &Limits) -> Result<Declarations, Fault> {
    if bytes.len() > limits.bytes_max {
        let cause = format!("the module is larger than the limit of {} bytes", limits.bytes_max);
        return Err(Fault::unreadable(1, cause));
    }
    let text = encoding::decode(bytes)?;
    match text.trim_start().chars().next() {
        Some('<') => omt::read(&xml::parse(&text, limits)?),
        Some('(' | ';') => fed::read(&text, limits),
        Some(_) => Err(Fault::unreadable(1, "the file is neither XML nor an HLA 1.3 .fed file")),
        None => Err(Fault::unreadable(1, "the file is empty")),
    }
}

/// Unzips at most one byte more than the limit, whatever size the archive claims.
fn unzip(bytes: &[u8], limits: &Limits) -> std::io::Result<(String, Vec<u8>)> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
    if archive.len() != 1 {
        return Err(std::io::Error::other(format!("it has {} entries, not one", archive.len())));
    }
    let entry = archive.by_index(0)?;
    let name = entry.name().to_owned();
    let mut content = Vec::new();
    entry.take((limits.bytes_max as u64).saturating_add(1)).read_to_end(&mut content)?;
    Ok((name, content))
}
