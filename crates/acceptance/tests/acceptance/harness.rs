//! What the harness must notice in every test, without being asked.

use std::process::Command;

use acceptance::Process;

#[test]
#[should_panic(expected = "stand-in: a thread panicked")]
fn a_panic_in_the_last_line_of_a_servers_log_fails_the_test() {
    let mut command = Command::new("sh");
    let script = "seq 50000 >&2; echo a thread panicked >&2; echo listening http 127.0.0.1:1";
    command.args(["-c", script]);
    drop(Process::start("stand-in", command, &["http"]));
}
