//! The map's data: cells with their outlines and values, coarser if there are too many, and flows.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::charts::Charted;
use super::series::{AllSeries, Series};
use super::{Subject, rounded};
use crate::grid::System;
use crate::store::KeyValue;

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

/// Null if the keys are not a grid's cells.
pub fn map(subject: &Subject, all: &AllSeries, charted: &Charted, most_cells: usize) -> Value {
    let Some(system) = subject.settings.grid.map(crate::grid::Grid::system) else { return Value::Null };
    let cells_of = |number: u32| {
        all.keys.format.keys.unpack(all.keys.names.get(number)).filter_map(KeyValue::integer).collect::<Vec<_>>()
    };
    // A flow colours its destination.
    let mut cells: Vec<i64> = (0..all.series.len() as u32).filter_map(|number| cells_of(number).pop()).collect();
    let finest = cells.iter().filter_map(|&cell| system.level_of(cell)).max().unwrap_or(0);
    let mut level = finest;
    while cells.iter().collect::<hashbrown::HashSet<_>>().len() > most_cells && level > *system.levels().start() {
        level -= 1;
        cells
            .iter_mut()
            .filter(|cell| system.level_of(**cell) > Some(level))
            .for_each(|cell| *cell = system.parent(*cell, level));
    }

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
    let moves = all.busiest_moves().map(|(number, cells)| {
        let [from, to] = cells.map(|cell| system.centre(cell)).map(|at| [at.lon, at.lat]);
        let (label, mean) = (all.label(subject, number), rounded(all.series[number as usize].mean));
        json!({ "label": label, "from": from, "to": to, "mean": mean, "chart": charted.place(number) })
    });
    let column = |value: &dyn Fn(&Patch) -> Value| patches.values().map(value).collect::<Value>();
    json!({
        "coarsenedTo": (level < finest).then_some(level),
        "tokens": patches.keys().map(|&cell| system.token(cell)).collect::<Vec<_>>(),
        "units": UNITS,
        "rings": rings(system, patches.keys().copied()),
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
fn rings(system: &dyn System, cells: impl Iterator<Item = i64>) -> Vec<Vec<i64>> {
    let mut last = [0; 2];
    let ring = |cell: i64| {
        let ring = system.ring(cell);
        let corners =
            ring[1..].iter().map(|corner| [corner.lon, corner.lat].map(|degrees| (degrees * UNITS).round() as i64));
        corners
            .flat_map(|corner| [0, 1].map(|axis| corner[axis] - std::mem::replace(&mut last[axis], corner[axis])))
            .collect()
    };
    cells.map(ring).collect()
}
