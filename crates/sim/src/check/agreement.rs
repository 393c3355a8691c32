//! Comparing what the federates know, and what the nodes count, with what is so.
//!
//! Where a transfer or a deletion was under way when a federate or node was lost, the object may
//! rightly live or die. All must then agree on which.

use fedpro::{AttributeHandle, ObjectInstanceHandle};
use rti_node::Figures;

use super::objects::{Fact, Objects};
use super::record::{Discord, Record, Rule, Stage, Who};
use crate::model::Model;

pub fn discords(
    objects: &Objects,
    record: &Record,
    model: &Model,
    nodes: &[Figures],
    found: &mut Vec<Discord>,
) {
    let arbitrated = Vec::from_iter(nodes.iter().flat_map(|it| it.arbitrated.iter().copied()));
    let sum = nodes.iter().map(|it| it.counted).sum::<u64>();
    if sum != arbitrated.len() as u64 {
        let detail = format!("imp_objects sums to {sum}, for {} objects", arbitrated.len());
        found.push(Discord::new(Rule::Counts, detail));
    }
    for (&object, fact) in &objects.facts {
        let case = Case { objects, record, model, object, fact };
        let since = fact.traded_at.unwrap_or_default();
        let mut note = |rule, detail| {
            found.push(Discord { rule, since, detail: format!("object {object}: {detail}") });
        };
        case.check_life(arbitrated.iter().filter(|&&it| it == object).count(), &mut note);
        match fact.is_board {
            true => case.check_text(&mut note),
            false => model.values().into_iter().for_each(|it| case.check_values(it, &mut note)),
        }
        for who in
            case.knowers().filter(|&who| !objects.views[who].known[&object].wanted.is_empty())
        {
            note(Rule::Progress, format!("federate {who} waits for its acquisition"));
        }
    }
}

struct Case<'a> {
    objects: &'a Objects,
    record: &'a Record,
    model: &'a Model,
    object: ObjectInstanceHandle,
    fact: &'a Fact,
}

impl Case<'_> {
    fn knowers(&self) -> impl Iterator<Item = Who> {
        self.record.live().filter(|&who| self.objects.views[who].known.contains_key(&self.object))
    }

    fn owner(&self, attribute: AttributeHandle) -> Option<Who> {
        self.objects.owners(self.record, self.object, attribute).first().copied()
    }

    fn must_live(&self) -> Option<bool> {
        let (&Fact { registrar, deleted_by, traded_at, is_board }, record) =
            (self.fact, self.record);
        let has_left = |who| !record.is_live(who) && record.members[who].stage != Stage::Joining;
        let is_lost =
            record.has_lost_node(registrar) || record.members[registrar].stage == Stage::Lost;
        let dies_with_it =
            traded_at.is_none() && !is_board && !self.objects.views[registrar].bequeaths;
        match deleted_by {
            Some((who, _)) => (!record.has_lost_node(who)).then_some(false),
            None if self.owner(self.model.privilege).is_some() => Some(true),
            None if is_lost && dies_with_it => Some(false),
            None => (!(0..record.members.len()).any(has_left)).then_some(true),
        }
    }

    fn check_life(&self, counted: usize, note: &mut impl FnMut(Rule, String)) {
        let (must_live, knower) = (self.must_live(), self.knowers().next());
        if let (Some(false), Some(who)) = (must_live, knower) {
            return note(Rule::Agreement, format!("it is gone, but federate {who} knows it"));
        }
        let expected = must_live.or(knower.map(|_| true));
        if counted > 1 || expected.is_some_and(|lives| counted != usize::from(lives)) {
            let detail =
                format!("it is counted {counted} times; lives: {must_live:?}, known to {knower:?}");
            note(Rule::Counts, detail);
        }
    }

    fn check_values(&self, attribute: AttributeHandle, note: &mut impl FnMut(Rule, String)) {
        let (views, owner) = (&self.objects.views, self.owner(attribute));
        let last = |who: Who| views[who].known.get(&self.object)?.values.get(&attribute);
        let may_be_lost = attribute == self.model.place && self.record.has_lost_router;
        for who in self.record.live().filter(|&who| Some(who) != owner) {
            let (sees, known) = (&views[who].sees, views[who].known.get(&self.object));
            let at = owner.map(|owner| &views[owner].at);
            let is_seen = at.is_some_and(|at| at.start < sees.end && sees.start < at.end);
            if known.is_some_and(|it| it.scope.contains(&attribute)) != is_seen {
                let state = if is_seen { "lacks" } else { "has" };
                let detail =
                    format!("federate {who} {state} {attribute} in scope; {owner:?} owns it");
                note(Rule::Agreement, detail);
            } else if is_seen && !views[who].is_roving && !may_be_lost {
                let (own, true_one) = (last(who), owner.and_then(last));
                if own != true_one {
                    let detail = format!(
                        "federate {who} has {attribute} = {own:?}, {owner:?} has {true_one:?}"
                    );
                    note(Rule::Agreement, detail);
                }
            }
        }
    }

    fn check_text(&self, note: &mut impl FnMut(Rule, String)) {
        let known = |who: Who| self.objects.views[who].known.get(&self.object);
        let text = |who| known(who).map(|it| it.values.get(&self.model.text));
        let Some(first) = self.knowers().next() else { return };
        let Some(owner) = self.owner(self.model.text) else {
            return note(
                Rule::Agreement,
                format!("federate {first} knows it, and no one owns its text"),
            );
        };
        for who in self.record.live().filter(|&who| text(who) != text(owner)) {
            let (own, true_one) = (text(who), text(owner));
            note(
                Rule::Agreement,
                format!("federate {who} has {own:?}, its owner {owner} has {true_one:?}"),
            );
        }
    }
}
