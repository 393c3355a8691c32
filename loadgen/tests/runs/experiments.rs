//! Small runs of the experiments, and the pages that every scenario writes.

use serde_json::Value;

use crate::{SMALL_FIGHT, SMALL_HOSE, SMALL_SAVANNAH, SMALL_SWEEP, loadgen, report};

/// The variants of a sound run, and its page.
#[track_caller]
fn sound(args: &str) -> (Vec<Value>, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let report = report(&format!("{args} --html {}", file.path().display()));
    assert_eq!(report["ok"], true, "{report:#}");
    let page = std::fs::read_to_string(file).unwrap();
    assert!(page.contains("<svg") && page.contains("Every check held"), "{page}");
    assert!(["src=", "href=", "url(", "NaN"].iter().all(|it| !page.contains(it)), "{page}");
    (report["variants"].as_array().cloned().unwrap_or_default(), page)
}

#[track_caller]
fn column(variants: &[Value], key: &str) -> Vec<f64> {
    variants
        .iter()
        .map(|it| it[key].as_f64().unwrap_or_else(|| panic!("{key} in {it:#}")))
        .collect()
}

fn names(variants: &[Value]) -> Vec<&str> {
    variants.iter().filter_map(|it| it["name"].as_str()).collect()
}

#[test]
fn tiers_send_less_than_a_static_threshold() {
    let (variants, _) = sound(&format!("{SMALL_FIGHT} --wan-rtt 10ms"));
    assert_eq!(names(&variants), ["static", "k-region", "tiered"]);
    let [reflections, changes] = ["reflections", "region_changes"].map(|it| column(&variants, it));
    assert!(reflections[2] < reflections[0] && changes[1] > changes[2], "{variants:#?}");
    assert!(column(&variants, "wan_bytes").iter().all(|&bytes| bytes > 0.0));
    assert!(column(&variants, "within_tolerance").iter().all(|it| (0.0..=1.0).contains(it)));
}

#[test]
fn a_savannah_keeps_its_animals_in_every_variant() {
    let (variants, page) = sound(&format!("{SMALL_SAVANNAH} --sites 2 --wan-rtt 10ms"));
    assert_eq!(names(&variants), ["no-ddm", "ddm", "expanded", "clustered", "migration"]);
    assert_eq!(column(&variants, "counted_objects"), [200.0; 5]);
    let [reflections, changes, pulled] =
        ["reflections", "region_changes", "prey_pulled"].map(|it| column(&variants, it));
    assert_eq!(reflections[0], 3.0 * column(&variants, "updates")[0]);
    assert!(changes[0] == 0.0 && changes[1] > changes[2], "{changes:?}");
    assert_eq!(pulled[..4], [0.0; 4]);
    assert!(page.matches("<circle").count() >= 5 * 200);
}

/// A trade falls due only once pulls have made the clients uneven, and how soon that is depends on
/// how their messages cross. So the run grows until it has had both, and each must be sound.
#[test]
fn a_crowded_savannah_pulls_and_trades_prey() {
    let crowd = "--entities 160 --predators 40% --sites 1 --clients 8 --variants migration";
    let has_both = [3, 6, 12, 24].into_iter().any(|seconds| {
        let (variants, _) = sound(&format!("savannah {crowd} --duration {seconds}s"));
        let counts = ["prey_pulled", "prey_traded"].map(|key| column(&variants, key)[0]);
        eprintln!("pulled and traded in {seconds} s: {counts:?}");
        counts.iter().all(|&count| count > 0.0)
    });
    assert!(has_both, "no run both pulled and traded");
}

#[test]
fn a_cycle_that_overruns_is_followed_by_a_coarser_one() {
    let rush = "--entities 2000 --sites 1 --hz 10000 --duration 4ms";
    let (variants, _) = sound(&format!("savannah {rush} --variants no-ddm"));
    let [all, coarse] = ["cycles", "coarse_cycles"].map(|key| column(&variants, key)[0]);
    assert!(coarse > 0.0 && all < 2.0 * 40.0, "{variants:#?}");
}

#[test]
fn a_sweep_delivers_exactly_what_overlaps_and_leaves_the_directory_alone() {
    let (variants, _) =
        sound(&format!("{SMALL_SWEEP} --entities 200 --overlaps 100%,0% --nodes-per-site 2"));
    assert_eq!(column(&variants, "regions"), [20.0, 200.0, 20.0, 200.0]);
    assert_eq!(column(&variants, "directory_operations"), [0.0; 4]);
    assert_eq!(column(&variants, "reflections"), [800.0, 800.0, 0.0, 0.0]);
    assert_eq!(column(&variants, "region_changes")[1], 160.0);
}

#[test]
fn any_scenario_writes_a_page_and_so_does_a_run_that_fails() {
    assert!(sound(SMALL_HOSE).1.contains("reflections_per_s"));

    let file = tempfile::NamedTempFile::new().unwrap();
    let run = loadgen("savannah --sites 1 --clients 1 --html").arg(file.path()).output().unwrap();
    let page = std::fs::read_to_string(file).unwrap();
    assert!(!run.status.success() && page.contains("two clients or more"), "{page}");
}
