//! The simulation as a test. `cargo run -p sim -- replay SEED` shows a seed that fails here.

use std::sync::OnceLock;

use sim::scale::{Shape, measure};
use sim::{Outcome, Rule, Sabotage, Tally, run, run_sabotaged};

/// Several tests look at some of the first two hundred seeds, and share one run of each.
fn outcome(seed: u64) -> Outcome {
    static OUTCOMES: [OnceLock<Outcome>; 200] = [const { OnceLock::new() }; 200];
    match OUTCOMES.get(seed as usize) {
        Some(kept) => kept.get_or_init(|| run(seed)).clone(),
        None => run(seed),
    }
}

/// Runs seeds that must keep every promise, and adds up what happened in them.
fn pass(seeds: impl IntoIterator<Item = u64>) -> Tally {
    let mut tally = Tally::new();
    for seed in seeds {
        let outcome = outcome(seed);
        assert_eq!(outcome.violation, None, "cargo run -p sim -- replay {seed}");
        outcome
            .tally
            .into_iter()
            .for_each(|(what, count)| *tally.entry(what).or_default() += count);
    }
    tally
}

/// Each hundred must also have met every kind of fault, and given every checker work.
fn pass_hundred(first: u64) {
    let tally = pass(first..first + 100);
    for what in [
        "one-way cuts",
        "two-way cuts",
        "storms",
        "pauses",
        "crashes with a restart",
        "crashes for good",
        "federates vanished",
        "evictions",
        "nodes declared gone",
        "partition buffers overflowed",
        "notes received",
        "values reflected",
        "removals",
        "acquisitions",
        "timestamped messages received",
        "points passed",
    ] {
        assert!(tally.contains_key(what), "there were no {what}");
    }
}

#[test]
fn the_first_hundred_seeds_keep_every_promise() {
    pass_hundred(0);
}

#[test]
fn the_second_hundred_seeds_keep_every_promise() {
    pass_hundred(100);
}

/// Each of these once failed, for the cause that its test rules out.
macro_rules! kept {
    ($($name:ident: $seeds:expr,)*) => {$(
        #[test]
        fn $name() {
            pass($seeds);
        }
    )*};
}

kept! {
    no_older_best_effort_value_follows_a_return_to_scope: [41, 51, 98],
    no_former_owners_value_follows_a_later_owners: [21, 47, 197],
    a_request_that_crosses_a_bounced_grant_is_served: [22, 95, 126],
    time_goes_on_when_the_node_that_speaks_for_a_site_dies: [108],
    a_record_for_a_shard_that_has_no_summary_yet_arrives: [108, 225, 234, 282],
    an_object_that_has_left_a_changing_summary_is_dropped: [68, 262, 1445],
    a_best_effort_value_outlives_a_grant_of_another_attribute: [261],
    a_best_effort_value_waits_for_a_paused_node: [159, 533],
    a_successor_tells_a_removal_to_all_whom_it_had_told: [109],
    a_removal_that_a_dead_node_was_to_spread_reaches_everyone: [221, 2292, 2803],
    a_shared_value_comes_back_with_its_attribute: [2126],
    a_link_speeds_up_soon_after_a_storm: [39],
    a_new_node_refuses_one_that_was_gone_before_it_came: [1021, 5721, 16064, 19489],
    a_stub_with_a_former_keeper_does_not_decide_that_its_object_dies: [5187],
    a_lost_federates_objects_die_although_its_node_dies_before_it_can_tell: [5496],
    a_request_made_during_a_succession_keeps_no_dead_object_alive: [7377],
    a_message_whose_call_was_never_served_is_owed_to_no_one: [1015, 5658],
    a_request_for_values_does_not_overtake_its_subscription: [3058, 19143],
    a_release_that_is_passed_on_does_not_overtake_its_owners_values: [506],
    a_deletion_that_was_refused_is_not_expected: [8015],
    a_waiting_resign_keeps_its_action_if_the_federate_is_lost: [2130, 5110],
    a_request_that_reaches_a_successor_before_the_object_is_served: [18925],
}

#[test]
fn a_seed_repeats_to_the_last_datagram() {
    for seed in 0..4 {
        let outcome = outcome(seed);
        assert_eq!(run(seed), outcome);
        assert_ne!(outcome.digest, 0);
    }
}

#[test]
fn each_checker_catches_a_false_rti() {
    for (sabotage, rule) in [
        (Sabotage::LoseNotes, Rule::Delivery),
        (Sabotage::RepeatNotes, Rule::Delivery),
        (Sabotage::RepeatValues, Rule::Delivery),
        (Sabotage::HideDiscoveries, Rule::Discovery),
        (Sabotage::ForgeOwnership, Rule::OneOwner),
        (Sabotage::Backdate, Rule::Time),
        (Sabotage::LoseEvents, Rule::Time),
        (Sabotage::StallNotes, Rule::Barrier),
        (Sabotage::Miscount, Rule::Counts),
        (Sabotage::HideRemovals, Rule::Agreement),
        (Sabotage::LoseBestEffort, Rule::Agreement),
        (Sabotage::ForgeVerdicts, Rule::Fencing),
        (Sabotage::HidePoints, Rule::Progress),
    ] {
        let mut violations = (0..20).filter_map(|seed| run_sabotaged(seed, sabotage).violation);
        assert!(violations.any(|it| it.rule == rule), "{sabotage:?} went unnoticed");
    }
}

#[test]
fn nothing_at_a_node_grows_with_the_entities_elsewhere() {
    let [few, many] = [100, 1000].map(|entities_far| {
        measure(Shape { sites: 3, nodes_per_site: 2, entities_near: 100, entities_far }, || 0)
    });
    assert_eq!((few.entities, many.entities), (600, 4200));
    assert!(few.objects_held > 100, "the probe must hold stubs too");
    assert_eq!((few.objects_held, few.summary_boxes), (many.objects_held, many.summary_boxes));
    for (few, many) in [few.idle, few.roving].concat().iter().zip([many.idle, many.roving].concat())
    {
        assert!(many < few + few / 4, "control traffic grew from {few} to {many} bytes a second");
    }
}
