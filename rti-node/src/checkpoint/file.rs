//! What a save holds, and the bytes of its file.
//!
//! `postcard` goes by position, so any change to these types, or to one inside them, needs a new
//! [`VERSION`] and a migration from this one.

use std::collections::BTreeMap;

use bytes::Bytes;
use fabric::Kind;
use fom::{Fom, Switches};
use handles::{
    AttributeHandle, DimensionHandle, FederateHandle, ObjectInstanceHandle, ParameterHandle,
};
use interest::{IdSet, Range, Region};
use ownership::Act;
use serde::{Deserialize, Serialize};

use crate::outside::mail::Mail;
use crate::outside::record::SharedValue;
use crate::state::bindings::Bindings;
use crate::state::clock::Clock;
use crate::state::federate::{Publications, Reservation};
use crate::state::model::{Interval, Model};
use crate::state::regions::RegionNumber;

const MAGIC: &[u8; 8] = b"ImpSave\n";
const VERSION: u32 = 1;
/// The magic, the version, and a CRC-32 of the rest.
const HEAD_BYTES: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct Save {
    pub federation: String,
    pub label: String,
    pub time_implementation: String,
    /// The name behind each handle, from [`names_of`].
    pub model: [Vec<String>; 5],
    pub content: Content,
}

/// One shard's part of a save, or all of them.
#[derive(Default, Serialize, Deserialize)]
pub struct Content {
    pub federates: Vec<SavedFederate>,
    pub objects: BTreeMap<ObjectInstanceHandle, SavedObject>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedFederate {
    pub handle: FederateHandle,
    pub name: String,
    pub federate_type: String,
    pub switches: Switches,
    pub publications: Publications,
    pub subscriptions: Vec<SavedSubscription>,
    pub universal: BTreeMap<u32, IdSet>,
    /// Each region's number, its ranges as last set, and as committed.
    pub regions: Vec<(RegionNumber, Vec<Range>, Option<Region>)>,
    pub names: BTreeMap<String, Reservation>,
    pub points: BTreeMap<String, bool>,
    pub clock: Clock,
    pub mail: Mail,
    pub known: Vec<Known>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedSubscription {
    pub kind: Kind,
    pub class: u32,
    pub region: Option<RegionNumber>,
    pub passive: bool,
    pub interval: Interval,
    pub members: IdSet,
}

/// An object, as one federate has it.
#[derive(Serialize, Deserialize)]
pub struct Known {
    pub object: ObjectInstanceHandle,
    pub class: u32,
    pub scope: IdSet,
    pub advised: IdSet,
    pub owned: Bindings,
    pub dormant: Bindings,
    /// Of what it owns, the attributes that travel best effort, and in timestamp order.
    pub best_effort: IdSet,
    pub ordered: IdSet,
    /// The acquisitions and divestitures that it has under way.
    pub acts: Vec<(IdSet, Act)>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedObject {
    pub class: u32,
    pub registrar: FederateHandle,
    pub name: Option<String>,
    pub is_doomed: bool,
    pub shared: Vec<SharedValue>,
}

impl Content {
    /// Whether the model has every class that it names.
    pub fn fits(&self, model: &Model) -> bool {
        let has = |kind, class| model.find(kind, class).is_some();
        let fits = |federate: &SavedFederate| {
            let Publications { attributes, directed, interactions, .. } = &federate.publications;
            let known = federate.known.iter().map(|it| &it.class);
            known.chain(attributes.keys()).chain(directed.keys()).all(|&it| has(Kind::Objects, it))
                && interactions.iter().all(|it| has(Kind::Interactions, it))
                && federate.subscriptions.iter().all(|it| has(it.kind, it.class))
        };
        self.objects.values().all(|it| has(Kind::Objects, it.class))
            && self.federates.iter().all(fits)
    }

    pub fn absorb(&mut self, other: Self) {
        self.federates.extend(other.federates);
        for (handle, object) in other.objects {
            match self.objects.get_mut(&handle) {
                Some(known) => {
                    known.is_doomed |= object.is_doomed;
                    known.shared.extend(object.shared);
                }
                None => _ = self.objects.insert(handle, object),
            }
        }
    }
}

impl Save {
    pub fn encode(&self) -> Bytes {
        let mut file =
            postcard::to_extend(self, vec![0; HEAD_BYTES]).expect("a save can be serialized");
        let checksum = crc32fast::hash(&file[HEAD_BYTES..]);
        file[..HEAD_BYTES].copy_from_slice(
            &[&MAGIC[..], &VERSION.to_be_bytes(), &checksum.to_be_bytes()].concat(),
        );
        file.into()
    }

    pub fn decode(file: &[u8]) -> Result<Self, String> {
        let (head, body) = file
            .split_at_checked(HEAD_BYTES)
            .filter(|(head, _)| head.starts_with(MAGIC))
            .ok_or("it is not a save")?;
        let words = head.as_chunks::<4>().0;
        let (version, checksum) = (u32::from_be_bytes(words[2]), u32::from_be_bytes(words[3]));
        if version != VERSION {
            return Err(format!(
                "it has format version {version}, and this node reads version {VERSION}"
            ));
        }
        if checksum != crc32fast::hash(body) {
            return Err("it is damaged: its checksum is wrong".into());
        }
        postcard::from_bytes(body).map_err(|error| format!("it is damaged: {error}"))
    }
}

/// The names of a model's object classes, attributes, interaction classes, parameters and
/// dimensions, by handle. A save fits a model of which its own lists are the beginning.
pub fn names_of(fom: &Fom) -> [Vec<String>; 5] {
    [
        fom.object_classes().map(|(_, it)| it.name.clone()).collect(),
        (1..)
            .map_while(|it| fom.attribute(AttributeHandle(it)))
            .map(|it| format!("{}.{}", it.class, it.name))
            .collect(),
        fom.interaction_classes().map(|(_, it)| it.name.clone()).collect(),
        (1..)
            .map_while(|it| fom.parameter(ParameterHandle(it)))
            .map(|it| format!("{}.{}", it.class, it.name))
            .collect(),
        (1..)
            .map_while(|it| fom.dimension(DimensionHandle(it)))
            .map(|it| format!("{}<{}", it.name, it.upper_bound))
            .collect(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn content_that_names_an_unknown_class_does_not_fit() {
        let (model, mut content) = (Model::new(Fom::standard().into()), Content::default());
        for (class, fits) in [(1, true), (0, false), (9999, false)] {
            let (registrar, shared) = (FederateHandle(1), Vec::new());
            let object = SavedObject { class, registrar, name: None, is_doomed: false, shared };
            content.objects.insert(ObjectInstanceHandle(1), object);
            assert_eq!(content.fits(&model), fits, "class {class}");
        }
    }
}
