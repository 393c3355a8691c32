//! The animals and regions at the end of a variant, as SVG.

use std::ops::Range;

use glam::DVec2;

use super::animal::Body;
use super::client::Client;
use crate::html::{Figure, colour};

pub const KEY: &str = "prey are dots and predators rings, in their owner's colour; \
                       update regions are filled and subscription regions outlined";
const CLOSE_UP_SIDE: f64 = 500.0;
/// No more of a large savannah is drawn than a square of this side.
const WHOLE_SIDE_MAX: f64 = 8000.0;

/// The whole savannah, and the surroundings of the predator that has the most prey near it.
pub fn draw(name: &str, clients: &[Client], side: f64) -> [Figure; 2] {
    let bodies =
        || clients.iter().flat_map(|it| it.stock.animals.values()).map(|it| it.animal.body);
    let whole = side.min(WHOLE_SIDE_MAX);
    let shown = Vec::from_iter(bodies().filter(|it| it.position.max_element() <= whole));
    let company = |predator: &&Body| {
        let is_near = |it: &&Body| it.position.distance(predator.position) < CLOSE_UP_SIDE / 2.0;
        shown.iter().filter(is_near).count()
    };
    let centre = shown.iter().filter(|it| it.is_predator).max_by_key(company);
    let corner = centre.map_or(DVec2::ZERO, |it| it.position - CLOSE_UP_SIDE / 2.0);
    [(DVec2::ZERO, whole), (corner, CLOSE_UP_SIDE)].map(|(corner, width)| Figure {
        caption: format!("{name}, {width:.0} m across"),
        svg: square(clients, corner, width),
    })
}

fn square(clients: &[Client], corner: DVec2, width: f64) -> String {
    let (far, dot, DVec2 { x, y }) = (corner + width, width / 300.0, corner);
    let mut svg = format!("<svg class='map' viewBox='{x:.0} {y:.0} {width:.0} {width:.0}'>");
    let rectangle = |[across, down]: &[Range<u32>; 2]| {
        let (x, y) = (across.start, down.start);
        let is_shown = DVec2::new(x.into(), y.into()).cmplt(far).all()
            && DVec2::new(across.end.into(), down.end.into()).cmpgt(corner).all();
        is_shown.then(|| {
            format!("<rect x='{x}' y='{y}' width='{}' height='{}'/>", across.len(), down.len())
        })
    };
    let circle = |Body { is_predator, position, .. }: Body| {
        let style = match is_predator {
            true => format!("r='{:.1}' fill='none' stroke-width='{:.1}'", 4.0 * dot, 2.0 * dot),
            false => format!("r='{dot:.1}'"),
        };
        let is_shown = position.cmpge(corner).all() && position.cmple(far).all();
        is_shown.then(|| format!("<circle cx='{:.0}' cy='{:.0}' {style}/>", position.x, position.y))
    };
    for Client { index, stock, .. } in clients {
        let [updates, views] = [true, false].map(|is_update| {
            let regions = stock.regions().filter(|it| it.0 == is_update);
            String::from_iter(regions.filter_map(|it| rectangle(it.1)))
        });
        svg += &format!(
            "<g fill='{0}' stroke='{0}' stroke-width='0'><g opacity='.2'>{updates}</g>\
             <g opacity='.6' fill='none' stroke-width='.6'>{views}</g>{1}</g>\n",
            colour(*index),
            String::from_iter(stock.animals.values().filter_map(|it| circle(it.animal.body))),
        );
    }
    svg + "</svg>"
}
