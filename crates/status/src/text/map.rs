//! The map, in characters.

use std::collections::HashMap;
use std::fmt::{self, Formatter};

use super::plain;
use crate::map::Map;

const MAP_COLUMNS: usize = 96;
const MAP_ROWS: usize = 16;
const SHADES: [char; 5] = [' ', '░', '▒', '▓', '█'];

/// Shades for density, and a letter along the edges of each site's interest.
pub fn draw(out: &mut Formatter<'_>, map: &Map) -> fmt::Result {
    if map.sites.iter().all(|site| site.cells.is_empty()) {
        return Ok(());
    }
    let [left, bottom, right, top] = map.extent.map(f64::from);
    let place = |x: f64, y: f64| {
        let column = (x - left) / (right - left) * MAP_COLUMNS as f64;
        let row = (y - bottom) / (top - bottom) * MAP_ROWS as f64;
        ((column as usize).min(MAP_COLUMNS - 1), (row as usize).min(MAP_ROWS - 1))
    };
    let mut counts = HashMap::<_, f64>::new();
    for &[x, y, count] in map.sites.iter().flat_map(|site| &site.cells) {
        *counts.entry([x, y]).or_default() += f64::from(count);
    }
    // The mean of the cells under a character, which may be several or a part of one.
    let density = |column: usize, row: usize| {
        let at = |index: usize, step: u8, low: f64, high: f64, size: usize, axis: usize| {
            let share = (index as f64 + (f64::from(step) + 0.5) / 8.0) / size as f64;
            ((low + share * (high - low)) / f64::from(map.cell[axis])) as u32
        };
        let cells = (0..64).map(|step| {
            let x = at(column, step % 8, left, right, MAP_COLUMNS, 0);
            [x, at(row, step / 8, bottom, top, MAP_ROWS, 1)]
        });
        cells.filter_map(|cell| counts.get(&cell)).sum::<f64>()
    };
    let rows = (0..MAP_ROWS).map(|row| Vec::from_iter((0..MAP_COLUMNS).map(|it| density(it, row))));
    let rows = Vec::from_iter(rows);
    let most = rows.iter().flatten().copied().fold(1.0, f64::max);
    let shade = |&density: &f64| SHADES[((4.0 * density / most).ceil() as usize).min(4)];
    let mut rows = Vec::from_iter(rows.iter().map(|row| Vec::from_iter(row.iter().map(shade))));
    let mut legend = Vec::new();
    for (site, letter) in map.sites.iter().zip(('a'..='z').cycle()) {
        legend.push(format!("{letter} = {}", plain(&site.name)));
        for [x0, y0, x1, y1] in site.interest.iter().map(|area| area.map(f64::from)) {
            if x0 < right && x1 > left && y0 < top && y1 > bottom {
                let ((west, south), (east, north)) = (place(x0, y0), place(x1, y1));
                (west..=east).for_each(|it| [rows[south][it], rows[north][it]] = [letter; 2]);
                (south..=north).for_each(|it| [rows[it][west], rows[it][east]] = [letter; 2]);
            }
        }
    }
    let [x, y] = map.axes.each_ref().map(|name| plain(name));
    let federation = plain(&map.federation);
    writeln!(
        out,
        "\nObjects of {federation}: {x} {left} to {right} across, {y} {bottom} to {top} up"
    )?;
    for row in rows.into_iter().rev() {
        writeln!(out, "|{}|", String::from_iter(row))?;
    }
    writeln!(out, "Letters outline what a site subscribes to: {}", legend.join(", "))
}
