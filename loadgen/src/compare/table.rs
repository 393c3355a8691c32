//! The figures of all rounds, and the table that holds their medians to the targets.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

/// What a figure of Imp's is held to.
#[derive(Clone, Copy)]
pub enum Target {
    /// Its ratio to the other figure, or itself if there is no other.
    AtLeast(f64),
    AtMost(f64),
    None,
}

impl Target {
    fn verdict(self, figure: f64) -> String {
        let (sign, bound, is_met) = match self {
            Self::AtLeast(bound) => ('≥', bound, figure >= bound),
            Self::AtMost(bound) => ('≤', bound, figure <= bound),
            Self::None => return String::new(),
        };
        let bound = if bound >= 1000.0 { rounded(bound) } else { bound.to_string() };
        format!("{sign} {bound}: {}", if is_met { "met" } else { "**missed**" })
    }
}

/// What is measured, who is measured, and who beside it.
pub struct Row(pub &'static str, pub &'static str, pub Option<&'static str>, pub Target);

/// Every sample, by what was measured and of whom.
#[derive(Default, Serialize)]
pub struct Figures(BTreeMap<String, BTreeMap<String, Vec<f64>>>);

impl Figures {
    pub fn add(&mut self, work: impl Into<String>, who: &str, figure: f64) {
        self.0.entry(work.into()).or_default().entry(who.into()).or_default().push(figure);
    }

    fn median(&self, work: &str, who: &str) -> Option<f64> {
        let mut samples = self.0.get(work)?.get(who)?.clone();
        samples.sort_by(f64::total_cmp);
        Some((samples[(samples.len() - 1) / 2] + samples[samples.len() / 2]) / 2.0)
    }
}

pub struct Table<'a>(pub &'a [Row], pub &'a Figures);

/// Three significant digits, with thousands apart.
fn rounded(figure: f64) -> String {
    let magnitude = if figure > 0.0 { figure.log10().floor() as i32 } else { 2 };
    if magnitude < 3 {
        return format!("{figure:.0$}", (2 - magnitude) as usize);
    }
    let step = 10f64.powi(magnitude - 2);
    let mut digits = format!("{:.0}", (figure / step).round() * step);
    (1..digits.len()).rev().skip(2).step_by(3).for_each(|at| digits.insert(at, ','));
    digits
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "| Work | Imp | Beside it | Ratio | Target |\n|---|---|---|---|---|")?;
        for &Row(work, ours, theirs, target) in self.0 {
            let Some(own) = self.1.median(work, ours) else { continue };
            let other = theirs.map(|who| (who, self.1.median(work, who)));
            let (beside, held) = match other {
                Some((who, Some(other))) => {
                    (format!("{who}: {}", rounded(other)), Some(own / other))
                }
                Some((who, None)) => (format!("{who}: skipped"), None),
                None => (String::new(), Some(own)),
            };
            let target = held.map(|held| target.verdict(held)).unwrap_or_default();
            let ratio = held.filter(|_| theirs.is_some()).map(rounded).unwrap_or_default();
            let how = ours.strip_prefix("Imp").unwrap_or_default();
            writeln!(out, "| {work}{how} | {} | {beside} | {ratio} | {target} |", rounded(own))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn medians_are_held_to_their_targets_and_an_absent_peer_is_named() {
        let mut figures = Figures::default();
        [9e6, 1_234_567.0, 1.0].into_iter().for_each(|it| figures.add("Rate", "Imp", it));
        [0.5e6, 1.5e6].into_iter().for_each(|it| figures.add("Rate", "Peer", it));
        figures.add("Bytes", "Imp, one shard", 0.012_34);
        let rows = [
            Row("Rate", "Imp", Some("Peer"), Target::AtLeast(2.0)),
            Row("Rate", "Imp", Some("Absent"), Target::AtLeast(2.0)),
            Row("Bytes", "Imp, one shard", None, Target::AtMost(300.0)),
            Row("Not run", "Imp", None, Target::None),
        ];
        assert_eq!(
            Vec::from_iter(Table(&rows, &figures).to_string().lines().skip(2)),
            [
                "| Rate | 1,230,000 | Peer: 1,000,000 | 1.23 | ≥ 2: **missed** |",
                "| Rate | 1,230,000 | Absent: skipped |  |  |",
                "| Bytes, one shard | 0.0123 |  |  | ≤ 300: met |",
            ]
        );
    }
}
