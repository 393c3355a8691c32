//! The reserved object instance names of one federation. The two maps always mirror each other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use handles::{FederateHandle, NodeId};
use serde::{Deserialize, Serialize};

use super::over_limit;
use crate::vocabulary::Refusal;

/// Both are smaller in tests, since the real numbers take gigabytes.
const NAMES_MAX: usize = if cfg!(test) { 1000 } else { 16 << 20 };
const BYTES_MAX: usize = if cfg!(test) { 1_000_000 } else { 1 << 30 };

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Holder {
    Federate(FederateHandle),
    /// For an object that outlived the federate that named it.
    Node(NodeId),
}

type ByHolder = BTreeMap<Holder, BTreeSet<Arc<str>>>;

#[derive(Default, Serialize, Deserialize)]
#[serde(from = "ByHolder")]
pub(crate) struct Names {
    by_holder: ByHolder,
    #[serde(skip)]
    holders: BTreeMap<Arc<str>, Holder>,
    /// Of all names.
    #[serde(skip)]
    bytes: usize,
}

impl From<ByHolder> for Names {
    fn from(by_holder: ByHolder) -> Self {
        let mut holders = BTreeMap::new();
        for (&holder, names) in &by_holder {
            holders.extend(names.iter().map(|name| (name.clone(), holder)));
        }
        Self { by_holder, bytes: holders.keys().map(|name| name.len()).sum(), holders }
    }
}

impl Names {
    pub fn reserve(&mut self, holder: Holder, names: &[String]) -> Result<(), Refusal> {
        if names.iter().any(|name| self.holders.contains_key(name.as_str())) {
            return Err(Refusal::NameTaken);
        }
        if self.holders.len() + names.len() > NAMES_MAX {
            return Err(over_limit(NAMES_MAX, "reserved names in a federation"));
        }
        if self.bytes + names.iter().map(String::len).sum::<usize>() > BYTES_MAX {
            return Err(over_limit(BYTES_MAX, "bytes of reserved names in a federation"));
        }
        names.iter().for_each(|name| self.insert(holder, name));
        Ok(())
    }

    pub fn is_held_by(&self, holder: Holder, name: &str) -> bool {
        self.holders.get(name) == Some(&holder)
    }

    pub fn release(&mut self, name: &str) {
        let holder = self.holders.remove(name);
        if let Some(names) = holder.and_then(|holder| self.by_holder.get_mut(&holder)) {
            names.remove(name);
            self.bytes -= name.len();
        }
    }

    pub fn release_all(&mut self, holder: Holder) {
        for name in self.by_holder.remove(&holder).unwrap_or_default() {
            self.holders.remove(&name);
            self.bytes -= name.len();
        }
    }

    /// Moves those of `names` that `from` holds.
    pub fn hand_over(&mut self, from: Holder, to: Holder, names: &[String]) {
        for name in names {
            if self.is_held_by(from, name) {
                self.release(name);
                self.insert(to, name);
            }
        }
    }

    fn insert(&mut self, holder: Holder, name: &str) {
        let name = Arc::<str>::from(name);
        self.by_holder.entry(holder).or_default().insert(name.clone());
        let bytes = name.len();
        self.bytes += if self.holders.insert(name, holder).is_none() { bytes } else { 0 };
    }
}
