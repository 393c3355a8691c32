//! Where a node keeps saves, and under which names.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use handles::SiteId;

/// A label is text, never a path: the name keeps only its letters and digits, and a hash of it all.
pub fn name_of(federation: &str, label: &str) -> String {
    let plain = |text: &str| {
        text.chars()
            .take(40)
            .map(|it| if it.is_ascii_alphanumeric() { it } else { '_' })
            .collect::<String>()
    };
    let hash = SiteId::of(&format!("{}:{federation}{label}", federation.len())).0;
    format!("{}-{}-{hash:016x}.save", plain(federation), plain(label))
}

/// The folder in which a node keeps saves.
#[derive(Clone, Debug)]
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn read(&self, name: &str) -> Result<Bytes, String> {
        let path = self.0.join(name);
        std::fs::read(&path)
            .map(Bytes::from)
            .map_err(|error| format!("{}: {error}", path.display()))
    }

    /// The file is whole, old or new, whenever the machine stops.
    pub fn write(&self, name: &str, content: &[u8]) -> Result<(), String> {
        let path = self.0.join(name);
        write_atomically(&self.0, &path, content)
            .map_err(|error| format!("{}: {error}", path.display()))
    }
}

fn write_atomically(folder: &Path, path: &Path, content: &[u8]) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    std::fs::File::open(folder)?.sync_all()
}
