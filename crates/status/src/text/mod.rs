//! A status as text for a terminal. Names come from federates, so control characters are replaced.

mod map;

use std::fmt::{self, Display, Formatter};

use crate::picture::{Federation, Severity, Site, Status};

const ROWS_MAX: usize = 40;
const CELL_CHARS_MAX: usize = 48;
const UNKNOWN: &str = "-";

impl Display for Status {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let site = plain(self.site.as_deref().unwrap_or(UNKNOWN));
        match &self.node {
            Some(node) => writeln!(out, "Node {} at site {site}\n", plain(&node.name))?,
            None => writeln!(out, "The cluster as seen from site {site}\n")?,
        }
        for problem in &self.problems {
            let label = match problem.severity {
                Severity::Critical => "CRITICAL",
                Severity::Warning => "WARNING",
                Severity::Notice => "NOTICE",
            };
            writeln!(out, "{label:<9} {}", plain(&problem.text))?;
        }
        if self.problems.is_empty() {
            writeln!(out, "All is well.")?;
        }
        table(out, "SITE STATE >ROUTERS >VOTES >NODES >OBJECTS", self.sites.iter().map(site_row))?;
        let links = self.sites.iter().filter(|site| site.answered).flat_map(link_rows);
        table(out, "FROM TO STATE >RATE >ROUND-TRIP >LOSS >QUEUE >FORWARDED/s >FILTERED/s", links)?;
        let headings = "NODE SITE >SHARDS >LOAD >MEMORY >OBJECTS >UPDATES/s >REFLECTIONS/s";
        table(out, headings, self.sites.iter().flat_map(node_rows))?;
        self.federations.iter().try_for_each(|it| federation(out, it))?;
        self.map.iter().try_for_each(|it| map::draw(out, it))
    }
}

fn site_row(site: &Site) -> Vec<String> {
    let state = match (site.reachable, site.routers.iter().any(|router| router.leader)) {
        (false, _) => "OUT OF REACH",
        (true, true) => "up, leads",
        (true, false) => "up",
    };
    let votes = site.routers.iter().filter(|router| router.voter).count();
    let objects = site.nodes.iter().map(|node| node.objects).sum();
    let counts = [site.routers.len(), votes, site.nodes.len()].map(|count| count.to_string());
    [site.name.clone(), state.into()].into_iter().chain(counts).chain([count(objects)]).collect()
}

fn link_rows(site: &Site) -> impl Iterator<Item = Vec<String>> {
    let links = site.routers.iter().flat_map(|router| &router.links);
    links.filter(|link| link.totals.wan).map(|link| {
        let state = match (link.totals.up, link.saturated) {
            (false, _) => "DOWN",
            (true, true) => "SATURATED",
            (true, false) => "up",
        };
        vec![
            site.name.clone(),
            link.totals.peer.clone(),
            state.into(),
            scaled(link.sent_bits_per_s, "bit/s"),
            format!("{:.1} ms", link.totals.round_trip_ms),
            percent(link.loss),
            scaled(Some(link.totals.queued_bytes as f64), "B"),
            rate(link.forwarded_per_s),
            rate(link.filtered_per_s),
        ]
    })
}

fn node_rows(site: &Site) -> impl Iterator<Item = Vec<String>> {
    site.nodes.iter().map(|node| {
        vec![
            node.name.clone(),
            site.name.clone(),
            node.shards.to_string(),
            percent(node.load),
            scaled(node.memory_bytes.map(|bytes| bytes as f64), "B"),
            count(node.objects),
            rate(node.updates_per_s),
            rate(node.reflections_per_s),
        ]
    })
}

fn federation(out: &mut Formatter<'_>, federation: &Federation) -> fmt::Result {
    writeln!(
        out,
        "\nFederation {}: {} objects, {} orphaned, {} transfers/s, {} requests waiting",
        plain(&federation.name),
        count(Some(federation.objects)),
        count(Some(federation.orphaned_objects)),
        rate(federation.transfers_per_s),
        count(Some(federation.pending_requests)),
    )?;
    let mut federates = Vec::from_iter(&federation.federates);
    federates.sort_by_key(|it| (it.state == "healthy", std::cmp::Reverse(it.owned_objects)));
    let federates = federates.into_iter().map(|it| {
        let place = |name: &Option<String>| name.clone().unwrap_or(UNKNOWN.into());
        vec![
            it.name.clone(),
            it.state.clone(),
            place(&it.site),
            place(&it.node),
            count(it.owned_objects),
            count(it.owned_attributes),
            scaled(it.queued_bytes.map(|bytes| bytes as f64), "B"),
        ]
    });
    table(out, "FEDERATE STATE SITE NODE >OBJECTS >ATTRIBUTES >QUEUE", federates)?;
    let classes = federation.classes.iter().map(|class| {
        let name = class.name.strip_prefix("HLAobjectRoot.").unwrap_or(&class.name);
        let sites = class.by_site.iter().map(|(site, &it)| format!("{site} {}", count(Some(it))));
        vec![name.into(), count(Some(class.objects)), Vec::from_iter(sites).join("; ")]
    });
    table(out, "CLASS >OBJECTS WHERE", classes)
}

/// A heading that starts with `>` has its column set to the right. With no rows, nothing is written.
fn table(
    out: &mut Formatter<'_>,
    headings: &str,
    rows: impl Iterator<Item = Vec<String>>,
) -> fmt::Result {
    let (headings, mut rows) = (Vec::from_iter(headings.split(' ')), rows.fuse());
    let shorten = |cell: String| match cell.chars().count() > CELL_CHARS_MAX {
        true => plain(&cell).chars().take(CELL_CHARS_MAX - 1).chain(['…']).collect(),
        false => plain(&cell),
    };
    let mut lines = vec![Vec::from_iter(headings.iter().map(|it| it.replace('>', "")))];
    lines.extend(rows.by_ref().take(ROWS_MAX).map(|row| row.into_iter().map(shorten).collect()));
    if lines.len() == 1 {
        return Ok(());
    }
    let width = |at: usize| lines.iter().map(|line| line[at].chars().count()).max().unwrap_or(0);
    writeln!(out)?;
    for line in &lines {
        let cells = line.iter().enumerate().map(|(at, cell)| match headings[at].starts_with('>') {
            true => format!("{cell:>0$}", width(at)),
            false => format!("{cell:<0$}", width(at)),
        });
        writeln!(out, "{}", Vec::from_iter(cells).join("  ").trim_end())?;
    }
    match rows.count() {
        0 => Ok(()),
        more => writeln!(out, "and {more} more, which --json lists"),
    }
}

fn plain(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

fn count(count: Option<u64>) -> String {
    let Some(mut digits) = count.map(|it| it.to_string()) else { return UNKNOWN.into() };
    (1..digits.len()).rev().skip(2).step_by(3).for_each(|at| digits.insert(at, ','));
    digits
}

fn rate(rate: Option<f64>) -> String {
    count(rate.map(|it| it.round() as u64))
}

fn percent(share: Option<f64>) -> String {
    share.map_or(UNKNOWN.into(), |share| format!("{:.1}%", 100.0 * share))
}

fn scaled(value: Option<f64>, unit: &str) -> String {
    let Some(value) = value else { return UNKNOWN.into() };
    match [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|&(scale, _)| value >= scale) {
        Some((scale, prefix)) => format!("{:.1} {prefix}{unit}", value / scale),
        None => format!("{value:.0} {unit}"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn thousands_are_grouped() {
        let counts = [0, 999, 1000, 250_000, 1_234_567].map(|it| super::count(Some(it)));
        assert_eq!(counts, ["0", "999", "1,000", "250,000", "1,234,567"]);
    }
}
