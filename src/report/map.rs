//! The map's data: cells with their outlines and values, coarser if there are too many, and flows.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::charts::Charted;
use super::rounding::rounded;
use super::series::{AllSeries, Series};
use super::shapes::MapShapes;
use super::subject::Subject;
use throng_core::grid::Corner;

const DRAWN_FLOWS: usize = 300;
/// Outlines are whole numbers of this many to the degree.
const UNITS: f64 = 1e6;

/// The sums over the series that are drawn in one cell.
struct Patch {
    mean: f64,
    mae: Option<f64>,
    ahead: Vec<f64>,
    chart: Option<usize>,
}

impl Patch {
    fn add(&mut self, series: &Series) {
        self.mean += series.mean;
        self.mae = series.mae.map(|mae| mae + self.mae.unwrap_or(0.0)).or(self.mae);
        self.ahead.iter_mut().zip(&series.ahead).for_each(|(sum, &mean)| *sum += f64::from(mean));
    }
}

/// Null if the keys are neither a grid's cells nor zones.
pub fn map(subject: &Subject, all: &AllSeries, charted: &Charted, most_cells: usize) -> Value {
    let Some(shapes) = MapShapes::of(subject) else { return Value::Null };
    // A flow colours its destination.
    let cells = (0..all.series.len() as u32).map(|number| shapes.cell(all.key(number).last()?));
    let Some(mut cells) = cells.collect::<Option<Vec<i64>>>() else { return Value::Null };
    let coarsened_to = shapes.coarsen(&mut cells, most_cells);

    let mut patches: BTreeMap<i64, Patch> = BTreeMap::new();
    for (cell, series) in cells.iter().zip(&all.series) {
        patches
            .entry(*cell)
            .or_insert_with(|| Patch { mean: 0.0, mae: None, ahead: vec![0.0; all.steps], chart: None })
            .add(series);
    }
    for (place, number) in charted.series().enumerate() {
        patches.entry(cells[number as usize]).and_modify(|patch| patch.chart = patch.chart.or(Some(place)));
    }
    let moves = all.busiest_moves().filter_map(|number| {
        let mut ends = all.key(number).map(|key| shapes.cell(key).map(|cell| shapes.centre(cell)));
        let [from, to] = [ends.next()??, ends.next()??].map(|at| [at.lon, at.lat]);
        let label = all.label(subject, number);
        let mean = rounded(all.series[number as usize].mean);
        Some(json!({ "label": label, "from": from, "to": to, "mean": mean, "chart": charted.place(number) }))
    });
    let column = |value: &dyn Fn(&Patch) -> Value| patches.values().map(value).collect::<Value>();
    json!({
        "coarsenedTo": coarsened_to,
        "tokens": patches.keys().map(|&cell| shapes.token(cell)).collect::<Vec<_>>(),
        "units": UNITS,
        "rings": steps(shapes.outlines(patches.keys().copied().collect(), most_cells)),
        "occupancy": column(&|patch| rounded(patch.mean)),
        "error": column(&|patch| patch.mae.map(rounded).into()),
        "chart": column(&|patch| patch.chart.into()),
        "step": all.step,
        "forecast": (0..all.steps).map(|step| column(&|patch| rounded((patch.ahead[step] * 1e3).round() / 1e3))).collect::<Value>(),
        "flows": moves.take(DRAWN_FLOWS).collect::<Value>(),
    })
}

/// For each cell, its corners as longitude, latitude, longitude and so on. Each is the step from
/// the corner before, even across cells.
fn steps(outlines: Vec<Vec<Corner>>) -> Vec<Vec<i64>> {
    let mut last = [0; 2];
    let outline = |corners: Vec<Corner>| {
        let corners = corners.into_iter().map(|corner| corner.map(|degrees| (degrees * UNITS).round() as i64));
        corners
            .flat_map(|corner| [0, 1].map(|axis| corner[axis] - std::mem::replace(&mut last[axis], corner[axis])))
            .collect()
    };
    outlines.into_iter().map(outline).collect()
}
