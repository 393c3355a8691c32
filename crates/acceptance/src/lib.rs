//! The harness for tests of the whole RTI: real processes, impaired links and federates.
//!
//! A test takes a [`Federation`] from [`on_every_layout`] or from a [`Cluster`] of its own, joins
//! [`Member`]s, and compares what they hear with [`assert_heard!`]. To show that something does not
//! arrive, it passes a [`sync`] first. Whatever goes wrong in the harness panics, and a panic shows
//! the servers' logs.

mod cluster;
mod federation;
mod layout;
mod member;
mod process;
mod shorthand;
mod trace;
mod transcript;
mod wan;

use std::time::{Duration, Instant};

pub use cluster::Cluster;
pub use federation::{Federation, sync, traffic_fom};
pub use layout::{Layout, on_every_layout};
pub use member::{Attempt, Failing, Member};
pub use process::{Process, program};
pub use trace::TRACE;
pub use wan::Wan;

/// How long any wait may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
const POLL_PAUSE_MIN: Duration = Duration::from_millis(10);
const POLL_PAUSE_MAX: Duration = Duration::from_millis(100);

/// Polls until `holds`, for state that raises no event. A poll costs the servers a scrape, so a
/// long wait makes fewer.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep((start.elapsed() / 8).clamp(POLL_PAUSE_MIN, POLL_PAUSE_MAX));
    }
}

/// Takes all that a member has [heard](Member::heard), and compares it with these format strings.
#[macro_export]
macro_rules! assert_heard {
    ($member:expr $(, $line:literal)* $(,)?) => {{
        let expected: Vec<String> = vec![$(format!($line)),*];
        assert_eq!($member.heard(), expected, "heard by {}", stringify!($member));
    }};
}

/// Like [`assert_heard!`], where the standard leaves the order open.
#[macro_export]
macro_rules! assert_heard_in_any_order {
    ($member:expr $(, $line:literal)* $(,)?) => {{
        let (mut heard, mut expected) = ($member.heard(), [$(format!($line)),*]);
        heard.sort();
        expected.sort();
        assert_eq!(heard, expected, "heard by {}", stringify!($member));
    }};
}
