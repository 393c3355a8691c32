//! The site's nodes that fell silent. The directory forgets them, and an operator must not.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use fabric::LinkReport;

/// A node that has not come back under its name by then is taken to have been retired.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);
const NAMES_MAX: usize = 1024;

#[derive(Default)]
pub struct DeadNodes(BTreeMap<String, Instant>);

impl DeadNodes {
    pub fn add(&mut self, now: Instant, name: String) {
        self.0.insert(name, now);
        if self.0.len() > NAMES_MAX
            && let Some((oldest, _)) = self.0.iter().min_by_key(|(_, since)| **since)
        {
            self.0.remove(&oldest.clone());
        }
    }

    /// Forgets those that are heard again, and gives the others.
    pub fn review(&mut self, now: Instant, links: &[LinkReport]) -> Vec<String> {
        let is_heard =
            |name: &str| links.iter().any(|it| it.is_up && !it.is_wan && it.peer == name);
        self.0.retain(|name, since| now - *since < REMEMBERED_FOR && !is_heard(name));
        self.0.keys().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_the_limit_the_oldest_is_forgotten() {
        let (mut dead, start) = (DeadNodes::default(), Instant::now());
        let later = start + Duration::from_secs(1);
        dead.add(start, "oldest".into());
        (0..NAMES_MAX).chain([0]).for_each(|number| dead.add(later, number.to_string()));
        let names = dead.review(later, &[]);
        assert_eq!((names.len(), names.contains(&"oldest".into())), (NAMES_MAX, false));
    }
}
