//! The report of an experiment: the same load run in several variants, side by side.
//!
//! A *check* is about correctness, and fails the run. A *finding* says whether a technique paid as
//! much as was hoped, and does not.

mod cost;

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

pub use cost::{Cost, Meter};

use crate::html::{self, Chartable, Figure, Page};
use crate::ledger::Faults;

#[derive(Clone, Copy, Debug)]
pub enum Unit {
    Plain,
    Share,
    Megabytes,
}

impl Unit {
    fn show(self, value: f64) -> String {
        match self {
            Self::Plain => html::number(value),
            Self::Share => format!("{:.2}%", value * 100.0),
            Self::Megabytes => format!("{:.2}", value / 1e6),
        }
    }
}

/// A column of the table: its heading, the figure's key, and how to show it.
pub type Column = (&'static str, &'static str, Unit);

#[derive(Debug, Default, Serialize)]
pub struct Variant {
    pub name: String,
    pub ok: bool,
    pub failures: Vec<String>,
    pub duration_s: f64,
    pub entities: u64,
    pub counted_objects: Option<u64>,
    pub updates: u64,
    pub reflections: u64,
    pub updates_per_s: f64,
    pub reflections_per_s: f64,
    pub region_changes: u64,
    #[serde(flatten)]
    pub faults: Faults,
    #[serde(flatten)]
    pub cost: Cost,
    /// An object with the experiment's own figures.
    #[serde(flatten)]
    pub figures: Value,
}

impl Variant {
    /// A figure by its key, with `/` between the levels of a nested one.
    pub fn figure(&self, key: &str) -> Option<f64> {
        json!(self).pointer(&format!("/{key}"))?.as_f64()
    }

    fn judged(mut self) -> Self {
        let found = self.faults.named().into_iter().filter(|fault| fault.1 > 0);
        self.failures.extend(found.map(|(name, count)| format!("{name}: {count}")));
        if let Some(counted) = self.counted_objects.filter(|&counted| counted != self.entities) {
            self.failures.push(format!("the nodes count {counted} of {} objects", self.entities));
        }
        let [updates_per_s, reflections_per_s] =
            [self.updates, self.reflections].map(|it| it as f64 / self.duration_s);
        Self { ok: self.failures.is_empty(), updates_per_s, reflections_per_s, ..self }
    }
}

#[derive(Debug, Serialize)]
struct Finding {
    goal: String,
    measured: f64,
    met: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Experiment {
    name: &'static str,
    ok: bool,
    failures: Vec<String>,
    /// Of one variant.
    duration_s: f64,
    entities: u64,
    counted_objects: Option<u64>,
    #[serde(flatten)]
    faults: Faults,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub directory_operations: Option<u64>,
    #[serde(serialize_with = "as_map")]
    pub parameters: Vec<(&'static str, String)>,
    findings: Vec<Finding>,
    pub variants: Vec<Variant>,
    #[serde(skip)]
    columns: &'static [Column],
    /// Each section's heading and its figures.
    #[serde(skip)]
    pub sections: Vec<(String, Vec<Figure>)>,
}

fn as_map<S: Serializer>(pairs: &[(&str, String)], out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(pairs.iter().cloned())
}

impl Experiment {
    /// Judges the variants, and the experiment by them.
    pub fn new(name: &'static str, columns: &'static [Column], variants: Vec<Variant>) -> Self {
        let mut all = Self { name, columns, ..Self::default() };
        for variant in variants.into_iter().map(Variant::judged) {
            all.failures
                .extend(variant.failures.iter().map(|it| format!("{}: {it}", variant.name)));
            all.faults += variant.faults;
            (all.duration_s, all.counted_objects) = (variant.duration_s, variant.counted_objects);
            all.entities = all.entities.max(variant.entities);
            all.variants.push(variant);
        }
        Self { ok: all.failures.is_empty(), ..all }
    }

    /// A figure of the variant with this name, if it was run.
    pub fn figure(&self, variant: &str, key: &str) -> Option<f64> {
        self.variants.iter().find(|it| it.name == variant)?.figure(key)
    }

    /// That figure of one variant, divided by that of another.
    pub fn ratio(&self, key: &str, of: &str, to: &str) -> Option<f64> {
        Some(self.figure(of, key)? / self.figure(to, key)?)
    }

    /// Notes a finding, unless there is nothing to measure it by.
    pub fn find(&mut self, goal: &str, measured: Option<f64>, is_met: impl Fn(f64) -> bool) {
        let finding = |measured| Finding { goal: goal.into(), measured, met: is_met(measured) };
        self.findings.extend(measured.filter(|it| it.is_finite()).map(finding));
    }

    /// Adds a section with a bar chart of each column.
    pub fn chart_columns(&mut self) {
        let charts = self.columns.iter().filter_map(|&(heading, key, unit)| {
            let rows =
                self.variants.iter().filter_map(|it| Some((it.name.clone(), it.figure(key)?)));
            let rows = Vec::from_iter(rows);
            rows.iter()
                .any(|row| row.1 > 0.0)
                .then(|| html::bars(heading, &rows, |it| unit.show(it)))
        });
        self.sections.push(("Charts".into(), charts.collect()));
    }

    fn table(&self) -> Vec<Vec<String>> {
        let head = ["Variant"].into_iter().chain(self.columns.iter().map(|column| column.0));
        let rows = self.variants.iter().map(|variant| {
            let cell = |&(_, key, unit): &Column| {
                variant.figure(key).map_or("-".into(), |it| unit.show(it))
            };
            [variant.name.clone()].into_iter().chain(self.columns.iter().map(cell)).collect()
        });
        [head.map(String::from).collect()].into_iter().chain(rows).collect()
    }

    fn findings(&self) -> impl Iterator<Item = [String; 3]> {
        self.findings.iter().map(|Finding { goal, measured, met }| {
            [if *met { "met" } else { "missed" }.into(), goal.clone(), html::number(*measured)]
        })
    }
}

impl Chartable for Experiment {
    fn page(&self) -> Page {
        let (mut page, table) = (Page::new(self.name, &json!(self)), self.table());
        let head = ["", "Goal", "Measured"].map(String::from);
        page.table("Findings", "words", &head, &Vec::from_iter(self.findings().map(Vec::from)));
        page.table("Variants", "figures", &table[0], &table[1..]);
        self.sections.iter().for_each(|(heading, figures)| page.figures(heading, figures));
        let rows =
            self.parameters.iter().map(|(name, value)| vec![name.to_string(), value.clone()]);
        page.table("Parameters", "words", &[], &Vec::from_iter(rows));
        page
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}, {:.1} s for each variant", self.name, self.duration_s)?;
        for (name, value) in &self.parameters {
            writeln!(out, "  {name:<14}{value}")?;
        }
        let table = self.table();
        let width = |column: usize| table.iter().map(|row| row[column].len()).max().unwrap_or(0);
        for row in &table {
            write!(out, "\n  {:<1$}", row[0], width(0))?;
            for (column, cell) in row.iter().enumerate().skip(1) {
                write!(out, "  {cell:>0$}", width(column))?;
            }
        }
        writeln!(out, "\n")?;
        for [verdict, goal, measured] in self.findings() {
            writeln!(out, "  {verdict:<8}{goal}: {measured}")?;
        }
        if self.ok {
            write!(out, "ok")
        } else {
            write!(out, "FAILED: {}", self.failures.join("; "))
        }
    }
}
