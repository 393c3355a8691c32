//! Reading the FOM modules of a call, in the three forms in which clients send them.
//!
//! A module given by name is looked for only inside `--fom-dir`. No URL is ever fetched.

use std::borrow::Cow;
use std::io::Read;
use std::path::{Path, PathBuf};

use fedpro::{Exception, FomModule};
use fom::{ErrorKind, Module};
use postcard::ser_flavors::Size;

use crate::fault::{Outcome, fault, require};

const STANDARD_MIM: &str = "HLAstandardMIM";
/// In one call.
const MODULES_MAX: usize = 1024;

#[derive(Clone, Debug)]
pub struct Library {
    pub folder: Option<PathBuf>,
    pub limits: fom::Limits,
}

impl Library {
    pub fn load(&self, modules: &[FomModule], mim: Option<&FomModule>) -> Outcome<Vec<Module>> {
        let is_standard =
            |it: &FomModule| matches!(it, FomModule::Url(name) if name == STANDARD_MIM);
        require!(
            !mim.is_some_and(is_standard),
            DesignatorIsHLAstandardMIM,
            "{STANDARD_MIM} is built in: name no MIM to use it"
        );
        let all = mim.into_iter().map(|it| (it, true)).chain(modules.iter().map(|it| (it, false)));
        let (count, limit, mut bytes) = (modules.len(), self.limits.bytes_max, 0);
        require!(
            count <= MODULES_MAX,
            ErrorReadingFOM,
            "the call has {count} modules, over the limit of {MODULES_MAX} modules"
        );
        let read = |(module, is_mim)| {
            let (module, size) = self.read(module, is_mim)?;
            bytes += size;
            require!(
                bytes <= limit,
                ErrorReadingFOM,
                "together the modules are larger than the --max-fom limit of {limit} bytes"
            );
            Ok(module)
        };
        all.map(read).collect()
    }

    /// A module, and the size of its text or, if entities have made that more, of what it declares.
    fn read(&self, module: &FomModule, is_mim: bool) -> Outcome<(Module, usize)> {
        let refusal = |error| exception(&error, is_mim);
        let (name, content): (Cow<str>, Cow<[u8]>) = match module {
            FomModule::File { name, content } => (name.into(), content[..].into()),
            FomModule::Compressed(archive) => {
                let (name, content) = Module::unzip(archive, &self.limits).map_err(refusal)?;
                (name.into(), content.into())
            }
            FomModule::Url(name) => {
                let content = self.open(name).map_err(|cause| match is_mim {
                    true => fault!(CouldNotOpenMIM, "{name:?}: {cause}"),
                    false => fault!(CouldNotOpenFOM, "{name:?}: {cause}"),
                })?;
                (name.into(), content.into())
            }
        };
        let module = Module::parse(&name, &content, &self.limits).map_err(refusal)?;
        let declared = postcard::serialize_with_flavor(&module, Size::default()).unwrap_or(0);
        Ok((module, content.len().max(declared)))
    }

    /// Tries the name as a path below the folder, and then its last part alone: a client names a
    /// file by where it lies on the client's own machine.
    fn open(&self, name: &str) -> Result<Vec<u8>, String> {
        let folder = self
            .folder
            .as_ref()
            .ok_or("the client sent only a name, and the node has no --fom-dir")?;
        let folder =
            folder.canonicalize().map_err(|error| format!("--fom-dir cannot be read: {error}"))?;
        let last = name.rsplit(['/', '\\', ':']).next().unwrap_or(name);
        let inside = |name: &str| {
            folder
                .join(name)
                .canonicalize()
                .ok()
                .filter(|it| it.starts_with(&folder) && it.is_file())
        };
        let path =
            inside(name).or_else(|| inside(last)).or_else(|| inside(&last.replace("%20", " ")));
        let path = path.ok_or("there is no such file in the node's --fom-dir")?;
        read_file(&path, &self.limits).map_err(|error| error.to_string())
    }
}

/// Reads one byte more than the limit at most, so that the parser names the limit.
pub fn read_file(path: &Path, limits: &fom::Limits) -> std::io::Result<Vec<u8>> {
    let mut content = Vec::new();
    std::fs::File::open(path)?.take(limits.bytes_max as u64 + 1).read_to_end(&mut content)?;
    Ok(content)
}

/// The standard's exception for a fault in a module.
pub fn exception(error: &fom::Error, is_mim: bool) -> Exception {
    match (error.kind(), is_mim) {
        (ErrorKind::Inconsistent, _) => fault!(InconsistentFOM, "{error}"),
        (ErrorKind::Unreadable, false) => fault!(ErrorReadingFOM, "{error}"),
        (ErrorKind::Unreadable, true) => fault!(ErrorReadingMIM, "{error}"),
        (ErrorKind::Invalid, false) => fault!(InvalidFOM, "{error}"),
        (ErrorKind::Invalid, true) => fault!(InvalidMIM, "{error}"),
    }
}
