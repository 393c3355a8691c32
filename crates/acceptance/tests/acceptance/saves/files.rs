//! The files of saves: where they go, and which are refused.

use std::path::PathBuf;

use super::*;

/// The one file that a node has saved.
#[track_caller]
pub fn only_file(node: &Process) -> PathBuf {
    let entries = std::fs::read_dir(node.data_dir().join("saves")).unwrap();
    let [path] = Vec::from_iter(entries.map(|it| it.unwrap().path())).try_into().unwrap();
    path
}

#[track_caller]
fn assert_refused(member: &Member, node: &Process, label: &str, cause: &str) {
    member.request_federation_restore(label);
    assert_eq!(
        member.next_callback(),
        Callback::RequestFederationRestoreFailed { label: label.into() }
    );
    let line = node.await_log(cause);
    assert!(
        line.contains("restore refused") && line.contains(label) && line.contains(".save"),
        "{line}"
    );
}

#[test]
fn a_damaged_or_foreign_save_is_refused_whole_and_by_name() {
    let cluster = Cluster::lone("");
    let (federation, node) = (cluster.federation(), &cluster["node"]);
    let [a] = federation.join(["a"]);
    save(&[&a], "dawn");
    let other = std::fs::read(only_file(node)).unwrap();
    std::fs::remove_file(only_file(node)).unwrap();
    save(&[&a], "noon");
    let path = only_file(node);
    let good = std::fs::read(&path).unwrap();
    a.publish("Sign", &["Label"]);
    let sign = a.register("Sign");

    let flipped = |at: usize| [&good[..at], &[good[at] ^ 2], &good[at + 1..]].concat();
    for (bytes, cause) in [
        (flipped(good.len() / 2), "its checksum is wrong"),
        (good[..good.len() - 1].into(), "its checksum is wrong"),
        (good[..10].into(), "it is not a save"),
        (Vec::new(), "it is not a save"),
        (flipped(11), "format version 3"),
        (other, "the file holds save"),
    ] {
        std::fs::write(&path, bytes).unwrap();
        assert_refused(&a, node, "noon", cause);
        a.update(sign, &[("Label", "still here")]);
    }
    std::fs::write(&path, good).unwrap();
    restore(&[&a], "noon");
    a.fails(ObjectInstanceNotKnown).get_object_instance_name(sign);
}

#[test]
fn a_save_of_other_federates_or_another_model_is_refused() {
    let cluster = Cluster::lone("");
    let (federation, node) = (cluster.federation(), &cluster["node"]);
    let [a, b] = federation.join(["a", "b"]);
    save(&[&a, &b], "noon");
    b.resign_federation_execution(ResignAction::NoAction);
    b.join_federation_execution_with_name("b", "another type", &federation.name);
    assert_refused(&a, node, "noon", "do not match it by type");

    [&a, &b].iter().for_each(|it| it.resign_federation_execution(ResignAction::NoAction));
    a.destroy_federation_execution(&federation.name);
    a.create_federation_execution(&federation.name, FomModule::new("bare.xml", "<objectModel/>"));
    let [a, _b] = federation.join(["a", "b"]);
    assert_refused(&a, node, "noon", "another FOM");
}

#[test]
fn a_label_is_text_and_never_a_path() {
    let cluster = Cluster::lone("");
    let [a] = cluster.federation().join(["a"]);
    let labels = ["../x", ".._x", "../saves/x", "", ".", "nul\0é\n", &"long".repeat(60)];
    for (at, label) in labels.iter().enumerate() {
        a.set_attribute_scope_advisory_switch(at % 2 == 0);
        save(&[&a], label);
    }
    for (at, label) in labels.iter().enumerate() {
        restore(&[&a], label);
        assert_eq!(a.get_attribute_scope_advisory_switch(), at % 2 == 0);
    }
    let files = |folder| {
        let entries = std::fs::read_dir(cluster["node"].data_dir().join(folder)).unwrap();
        entries.filter(|it| it.as_ref().unwrap().path().is_file()).count()
    };
    assert_eq!((files(""), files("saves")), (0, labels.len()));
}

#[test]
fn a_node_that_cannot_write_fails_the_save_for_all() {
    let cluster = Cluster::chain(&["a", "b"], "", "");
    let [a, b] = cluster.federation().join(["a", "b"]);
    let obstacle = cluster["b1"].data_dir().join("saves");
    std::fs::write(&obstacle, "a file, where the folder should be").unwrap();
    begin_save(&[&a, &b], "x");
    do_save(&[&a, &b]);
    all_hear(&[&a, &b], "FederationNotSaved { reason: RtiUnableToSave }");
    cluster["b1"].await_log("cannot write a save");

    std::fs::remove_file(obstacle).unwrap();
    save(&[&a, &b], "x");
    let [one, other] = ["a1", "b1"].map(|node| std::fs::read(only_file(&cluster[node])).unwrap());
    assert!(one == other);
}

#[test]
fn a_second_request_for_a_restore_fails_while_the_first_is_open() {
    let cluster = Cluster::lone("");
    let [a] = cluster.federation().join(["a"]);
    save(&[&a], "noon");
    let request = Call::RequestFederationRestore { label: "noon".into() };
    assert!(a.call_all([request.clone(), request]).iter().all(Result::is_ok));
    all_hear(&[&a], r#"RequestFederationRestoreFailed { label: "noon" }"#);
    cluster["node"].await_log("still open");
    a.wait_for("the first", |it| matches!(it, Callback::InitiateFederateRestore { .. }));
    a.federate_restore_complete();
    a.wait_for("its end", |it| *it == Callback::FederationRestored);
}
