//! The index, the cover and the sets against brute force.

use std::collections::{BTreeMap, BTreeSet};

use interest::{Change, Comfort, Cover, Dimension, Fringe, IdSet, Index, Policy, Range, Region};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1516),
        failure_persistence: None,
        ..Default::default()
    }
}

const BOUNDS: [u32; 4] = [1000, 1000, u32::MAX, 4];

fn range(handle: usize) -> impl Strategy<Value = Range> {
    let bound = BOUNDS[handle];
    (0..bound, prop_oneof![4 => 1..bound.min(8), 1 => 1..bound]).prop_map(move |(lower, width)| {
        let upper = lower.saturating_add(width).min(bound);
        Range { dimension: Dimension::new(handle as u32 + 1, bound), lower, upper }
    })
}

fn region() -> impl Strategy<Value = Region> {
    let used = prop_oneof![3 => Just(0b11u8), 1 => 0..16u8];
    (used, [range(0), range(1), range(2), range(3)]).prop_map(|(used, ranges)| {
        Region::new((0..4).filter(|axis| used >> axis & 1 == 1).map(|axis| ranges[axis])).unwrap()
    })
}

/// The standard's rule, written without the crate's help.
fn oracle(a: &Region, b: &Region) -> bool {
    let pairs = a.ranges().iter().flat_map(|a| b.ranges().iter().map(move |b| (a, b)));
    let shared: Vec<_> = pairs.filter(|(a, b)| a.dimension == b.dimension).collect();
    let meet = shared.iter().all(|(a, b)| a.lower.max(b.lower) < a.upper.min(b.upper));
    a.ranges().is_empty() || b.ranges().is_empty() || (!shared.is_empty() && meet)
}

fn square(x: u32, y: u32, side: u32) -> Region {
    let range = |handle, lower| Range {
        dimension: Dimension::new(handle, 1 << 20),
        lower,
        upper: lower + side,
    };
    Region::new([range(1, x), range(2, y)]).unwrap()
}

fn apply(boxes: &mut BTreeMap<u32, Region>, changes: &mut Vec<Change>) {
    for Change { id, region } in changes.drain(..) {
        match region {
            Some(region) => drop(boxes.insert(id, region)),
            None => assert!(boxes.remove(&id).is_some()),
        }
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_index_finds_what_brute_force_finds(
        steps in prop::collection::vec((0..6u8, any::<usize>(), region(), region()), 1..600),
    ) {
        let mut index = Index::default();
        let mut live = Vec::new();
        for (value, (action, pick, region, probe)) in steps.into_iter().enumerate() {
            let at = pick % live.len().max(1);
            match action {
                0 if !live.is_empty() => {
                    let (slot, value, was) = live.swap_remove(at);
                    prop_assert_eq!((index.region(slot), index.remove(slot)), (was, value));
                }
                1 | 2 if !live.is_empty() => {
                    live[at].0 = index.update(live[at].0, region.clone());
                    live[at].2 = region;
                }
                _ => live.push((index.insert(region.clone(), value), value, region)),
            }
            let mut found = Vec::new();
            index.search(&probe, |value| found.push(value));
            found.sort_unstable();
            let hits = live.iter().filter(|(_, _, region)| oracle(region, &probe));
            let expected: BTreeSet<_> = hits.map(|(_, value, _)| *value).collect();
            prop_assert_eq!(found, Vec::from_iter(expected));
        }
    }

    #[test]
    fn a_cover_is_never_too_narrow(
        boxes_max in prop_oneof![1..12usize, Just(usize::MAX)],
        comfort in prop_oneof![Just(Comfort::Proportional), (0..40u32).prop_map(Comfort::Margin)],
        cluster_width_max in prop_oneof![Just(0), 1..900u32],
        steps in prop::collection::vec((0..5u8, any::<usize>(), region()), 1..150),
    ) {
        let mut cover = Cover::new(Policy { boxes_max, comfort, cluster_width_max });
        let (mut live, mut changes, mut boxes) = (Vec::new(), Vec::new(), BTreeMap::new());
        for (action, pick, region) in steps {
            let at = pick % live.len().max(1);
            match action {
                0 if !live.is_empty() => {
                    let (member, _) = live.swap_remove(at);
                    cover.remove(member, &mut changes);
                }
                1 | 2 if !live.is_empty() => {
                    let (member, old): &mut (_, Region) = &mut live[at];
                    *old = if action == 1 { region } else { old.widened(|_| 1) };
                    cover.update(*member, old.clone(), &mut changes);
                }
                _ => {
                    let group = Some(pick as u32 % 8).filter(|&group| group < 2);
                    live.push((cover.insert_in(group, region.clone(), &mut changes), region));
                }
            }
            apply(&mut boxes, &mut changes);
            for (handle, member) in &live {
                let holds = |outer: &Region| {
                    outer.ranges().len() == member.ranges().len()
                        && outer.ranges().iter().zip(member.ranges()).all(|(a, b)| {
                            let inside = a.lower <= b.lower && b.upper <= a.upper;
                            let exact = a == b || !a.dimension.is_enumerated();
                            a.dimension == b.dimension && inside && exact
                        })
                };
                prop_assert!(holds(&boxes[&cover.box_of(*handle)]), "{member:?} left its box");
            }
        }
        live.into_iter().for_each(|(member, _)| cover.remove(member, &mut changes));
        apply(&mut boxes, &mut changes);
        prop_assert!(boxes.is_empty());
    }

    #[test]
    fn a_fringe_is_exactly_what_a_move_gains(
        moves in prop::collection::vec((region(), region(), 0..40u32), 20),
        held in prop::collection::vec(region(), 1..400),
    ) {
        let mut index = Index::default();
        held.iter().enumerate().for_each(|(value, region)| _ = index.insert(region.clone(), value));
        for (old, far, margin) in moves {
            let near = old.widened(|_| margin);
            for (old, new) in [(&old, &far), (&old, &near), (&near, &old)] {
                let (fringe, mut found) = (Fringe::new(new, Some(old)), BTreeSet::new());
                fringe.iter().for_each(|it| index.search_fringe(it, |value| _ = found.insert(value)));
                for (value, region) in held.iter().enumerate() {
                    let is_gained = oracle(region, new) && !oracle(region, old);
                    prop_assert_eq!(found.contains(&value), is_gained);
                    prop_assert_eq!(fringe.iter().any(|it| it.holds(region)), is_gained);
                }
            }
        }
    }

    #[test]
    fn id_sets_behave_as_sets(
        a in prop::collection::btree_set(0..300u32, 0..12),
        b in prop::collection::btree_set(0..300u32, 0..12),
    ) {
        let set = |ids: &BTreeSet<u32>| ids.iter().copied().collect::<IdSet>();
        prop_assert!(set(&a).iter().eq(a.iter().copied()));
        prop_assert_eq!(set(&a).union(&set(&b)), set(&(&a | &b)));
        prop_assert_eq!(set(&a).intersection(&set(&b)), set(&(&a & &b)));
        prop_assert_eq!(set(&a).difference(&set(&b)), set(&(&a - &b)));
        prop_assert_eq!(set(&a).intersects(&set(&b)), !a.is_disjoint(&b));
        prop_assert_eq!(set(&a).is_subset(&set(&b)), a.is_subset(&b));
    }
}

#[test]
fn a_cover_keeps_its_bound_and_its_clusters_apart() {
    let mut cover = Cover::new(Policy { boxes_max: 8, ..Policy::EXACT });
    let (mut changes, mut boxes) = (Vec::new(), BTreeMap::new());
    for corner in [0, 500_000] {
        for n in 0..100 {
            cover.insert(square(corner + n % 10 * 20, corner + n / 10 * 20, 10), &mut changes);
        }
    }
    apply(&mut boxes, &mut changes);

    assert_eq!(boxes.len(), 8);
    assert!(!boxes.values().any(|it| it.overlaps(&square(1000, 1000, 400_000))));
}

#[test]
fn a_small_move_changes_no_box() {
    let mut cover = Cover::new(Policy { comfort: Comfort::Proportional, ..Policy::EXACT });
    let mut changes = Vec::new();
    let member = cover.insert(square(1000, 1000, 6400), &mut changes);
    assert_eq!(changes, [Change { id: 0, region: Some(square(1000, 1000, 6400)) }]);
    cover.update(member, square(1010, 1000, 6400), &mut changes);
    changes.clear();

    cover.update(member, square(1100, 950, 6400), &mut changes);

    assert_eq!(changes, []);
}

const HERDING: Policy =
    Policy { comfort: Comfort::Margin(10), cluster_width_max: 200, ..Policy::EXACT };

#[test]
fn a_herd_moves_as_one_box() {
    let (mut cover, mut changes) = (Cover::new(HERDING), Vec::new());
    let herd = Vec::from_iter((0..20).map(|n| cover.insert(square(100 + n, 100, 1), &mut changes)));
    changes.clear();

    for step in 1..=1000 {
        for (n, &member) in (0..).zip(&herd) {
            cover.update(member, square(100 + n + step, 100, 1), &mut changes);
        }
    }

    assert!(changes.iter().all(|change| change.id == 0 && change.region.is_some()));
    assert!(changes.len() <= 100, "{} changes, for 100 comfort zones crossed", changes.len());
}

#[test]
fn neighbours_join_and_part_but_a_group_stays_together() {
    let (mut cover, mut changes) = (Cover::new(HERDING), Vec::new());
    let [a, b] = [100, 5000].map(|x| cover.insert(square(x, 100, 1), &mut changes));
    let [c, d] = [100, 5000].map(|x| cover.insert_in(Some(7), square(x, 100, 1), &mut changes));
    assert_ne!(cover.box_of(a), cover.box_of(b));

    cover.update(b, square(150, 100, 1), &mut changes);
    assert_eq!(cover.box_of(a), cover.box_of(b));
    cover.update(b, square(270, 100, 1), &mut changes);
    assert_eq!(cover.box_of(a), cover.box_of(b));
    cover.update(b, square(300, 100, 1), &mut changes);
    assert_ne!(cover.box_of(a), cover.box_of(b));

    cover.update(d, square(9000, 100, 1), &mut changes);
    assert_eq!(cover.box_of(c), cover.box_of(d));
    assert!(![a, b].map(|it| cover.box_of(it)).contains(&cover.box_of(c)));
}
