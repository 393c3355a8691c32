//! What each federate has been told of objects: discoveries, values, scope and ownership.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use fedpro::{AttributeHandle, Call, CallKind, ObjectInstanceHandle};

use super::record::{Record, Rule, Who, numbers};

pub type Attributes = BTreeSet<AttributeHandle>;

/// What an update carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    /// Rises with every update of the run.
    pub version: u64,
    /// Names one spell of one owner.
    pub tenure: u64,
    /// Counts that spell's updates of the attribute.
    pub number: u64,
}

impl Value {
    pub fn encode(self) -> Vec<u8> {
        [self.version, self.tenure, self.number].map(u64::to_be_bytes).concat()
    }

    pub fn decode(bytes: &[u8]) -> Self {
        let [version, tenure, number] = numbers(bytes);
        Self { version, tenure, number }
    }
}

/// An object, as one federate knows it.
#[derive(Default)]
pub struct Known {
    pub name: String,
    pub scope: Attributes,
    /// Each with its tenure.
    pub owned: BTreeMap<AttributeHandle, u64>,
    /// What it has asked for, and had no answer about.
    pub wanted: Attributes,
    pub values: BTreeMap<AttributeHandle, Value>,
    /// Attributes that have stayed in scope since their last value.
    pub unbroken: Attributes,
}

#[derive(Default)]
pub struct View {
    pub known: BTreeMap<ObjectInstanceHandle, Known>,
    removed: BTreeSet<ObjectInstanceHandle>,
    /// Where all its units are.
    pub at: Range<u32>,
    /// Where it subscribes.
    pub sees: Range<u32>,
    /// Its subscription moves. That takes effect elsewhere only later, so it may miss values.
    pub is_roving: bool,
    /// It has passed a point, so its subscription is in force everywhere.
    is_settled: bool,
    /// Its objects are not deleted when it is lost.
    pub bequeaths: bool,
}

/// What is so, whoever knows it.
pub struct Fact {
    pub is_board: bool,
    pub registrar: Who,
    /// Who has called for its deletion, and by which call.
    pub deleted_by: Option<(Who, CallKind)>,
    /// When a federate last did something about its ownership, or heard of that.
    pub traded_at: Option<Duration>,
}

#[derive(Default)]
pub struct Objects {
    pub views: Vec<View>,
    pub facts: BTreeMap<ObjectInstanceHandle, Fact>,
    /// The last version or tenure given out.
    pub serial: u64,
    /// How many reliable updates each tenure has had.
    tenures: BTreeMap<(u64, AttributeHandle), u64>,
    /// Objects with an acquisition since the end of the last turn.
    gained: Vec<ObjectInstanceHandle>,
}

impl Objects {
    pub fn is_board(&self, object: ObjectInstanceHandle) -> bool {
        self.facts.get(&object).is_some_and(|fact| fact.is_board)
    }

    /// The live federates that believe they own an attribute.
    pub fn owners(
        &self,
        record: &Record,
        object: ObjectInstanceHandle,
        attribute: AttributeHandle,
    ) -> Vec<Who> {
        let owns = |known: &Known| known.owned.contains_key(&attribute);
        record.live().filter(|&who| self.views[who].known.get(&object).is_some_and(owns)).collect()
    }

    /// The object of a callback, which its federate must know.
    pub fn known(
        &mut self,
        record: &mut Record,
        who: Who,
        object: ObjectInstanceHandle,
    ) -> Option<&mut Known> {
        let known = self.views[who].known.get_mut(&object);
        let detail = format_args!("heard of object {object}, which it does not know");
        record.require(who, Rule::Discovery, known.is_some(), detail);
        known
    }

    pub fn handle_registered(&mut self, who: Who, object: ObjectInstanceHandle, is_board: bool) {
        self.facts
            .insert(object, Fact { is_board, registrar: who, deleted_by: None, traded_at: None });
        let name = format!("HLAobject_{object}");
        self.views[who].known.insert(object, Known { name, ..Known::default() });
    }

    pub fn handle_discovered(
        &mut self,
        record: &mut Record,
        who: Who,
        object: ObjectInstanceHandle,
        name: &str,
    ) {
        record.count("discoveries");
        let view = &mut self.views[who];
        let before = view.known.insert(object, Known { name: name.into(), ..Known::default() });
        let is_new = before.is_none() && !view.removed.contains(&object);
        record.require(
            who,
            Rule::Discovery,
            is_new,
            format_args!("discovered object {object} again"),
        );
    }

    pub fn handle_removed(&mut self, record: &mut Record, who: Who, object: ObjectInstanceHandle) {
        record.count("removals");
        self.known(record, who, object);
        self.views[who].known.remove(&object);
        self.views[who].removed.insert(object);
    }

    pub fn handle_deleted(&mut self, who: Who, object: ObjectInstanceHandle, call: &Call) {
        self.facts.entry(object).and_modify(|fact| fact.deleted_by = Some((who, call.kind())));
    }

    /// Spares what a call that has been refused was to delete.
    pub fn handle_refused(&mut self, who: Who, call: &Call) {
        let named = match call {
            Call::DeleteObjectInstance { object_instance, .. } => Some(object_instance),
            _ => None,
        };
        for (_, fact) in self.facts.iter_mut().filter(|(it, _)| named.is_none_or(|one| one == *it))
        {
            fact.deleted_by.take_if(|it| *it == (who, call.kind()));
        }
    }

    pub fn handle_synchronized(&mut self, who: Who) {
        let view = &mut self.views[who];
        if !std::mem::replace(&mut view.is_settled, true) {
            view.known.values_mut().for_each(|known| known.unbroken.clear());
        }
    }

    pub fn handle_traded(&mut self, now: Duration, object: ObjectInstanceHandle) {
        self.facts.entry(object).and_modify(|fact| fact.traded_at = Some(now));
    }

    pub fn handle_gained(
        &mut self,
        record: &mut Record,
        who: Who,
        object: ObjectInstanceHandle,
        attributes: &[AttributeHandle],
    ) {
        self.serial += 1;
        self.gained.push(object);
        let tenure = self.serial;
        let Some(known) = self.known(record, who, object) else { return };
        for attribute in attributes {
            known.owned.insert(*attribute, tenure);
            known.wanted.remove(attribute);
            known.unbroken.remove(attribute);
        }
    }

    pub fn handle_written(
        &mut self,
        who: Who,
        object: ObjectInstanceHandle,
        attribute: AttributeHandle,
        value: Value,
    ) {
        self.tenures.insert((value.tenure, attribute), value.number);
        self.views[who].known.entry(object).and_modify(|it| _ = it.values.insert(attribute, value));
    }

    pub fn handle_reflected(
        &mut self,
        record: &mut Record,
        who: Who,
        (object, attribute): (ObjectInstanceHandle, AttributeHandle),
        value: Value,
        is_reliable: bool,
    ) {
        record.count("values reflected");
        let is_board = self.is_board(object);
        let may_miss = self.views[who].is_roving || !self.views[who].is_settled;
        let Some(known) = self.known(record, who, object) else { return };
        let (last, was_unbroken) =
            (known.values.insert(attribute, value), !known.unbroken.insert(attribute));
        let is_owner = known.owned.contains_key(&attribute);
        let Some(last) = last.filter(|_| !is_board) else { return };
        let detail =
            format_args!("reflected {value:?} of object {object}.{attribute} after {last:?}");
        record.require(who, Rule::OneOwner, !is_owner, detail);
        record.require(who, Rule::Delivery, value.version > last.version, detail);
        let is_next = match value.tenure == last.tenure {
            true => value.number == last.number + 1 || !record.gave_up.is_empty(),
            // A new owner's values wait for the old owner's only while that is within reach.
            false => record.is_disturbed || self.tenures[&(last.tenure, attribute)] == last.number,
        };
        record.require(
            who,
            Rule::Delivery,
            is_next || !is_reliable || !was_unbroken || may_miss,
            detail,
        );
    }

    /// A release and the grant that it leads to may be written in one turn, in either order.
    pub fn end_turn(&mut self, record: &mut Record) {
        for object in std::mem::take(&mut self.gained) {
            let known = self.views.iter().filter_map(|view| view.known.get(&object));
            for attribute in Attributes::from_iter(known.flat_map(|it| it.owned.keys().copied())) {
                if let owners @ [_, _, ..] = &self.owners(record, object, attribute)[..] {
                    let detail = format!("federates {owners:?} own object {object}.{attribute}");
                    record.fail(Rule::OneOwner, detail);
                }
            }
        }
    }
}
