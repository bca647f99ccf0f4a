//! The map's data: cells with their outlines and values, coarser if there are too many, and flows.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use throng_core::grid::Corner;

use super::charts::Charted;
use super::rounding::rounded;
use super::series::{AllSeries, SeriesSummary};
use super::shapes::MapShapes;
use super::subject::Subject;

/// The most flows that are drawn as arrows.
const DRAWN_FLOWS: usize = 300;
/// The units in a degree. Outlines are written in whole units.
const UNITS: f64 = 1e6;

/// The sums over the series that are drawn in one cell.
struct Patch {
    mean: f64,
    mae: Option<f64>,
    /// The mean forecast in each frame of the slider.
    ahead: Vec<f64>,
    /// The index of the first chart of any of these series.
    chart: Option<usize>,
}

impl Patch {
    fn new(frames: usize) -> Self {
        Self {
            mean: 0.0,
            mae: None,
            ahead: vec![0.0; frames],
            chart: None,
        }
    }

    fn add(&mut self, series: &SeriesSummary) {
        self.mean += series.mean;
        if let Some(mae) = series.mae {
            self.mae = Some(mae + self.mae.unwrap_or(0.0));
        }
        for (sum, &mean) in self.ahead.iter_mut().zip(&series.ahead) {
            *sum += f64::from(mean);
        }
    }
}

/// The page's data for the map, which is null if the keys are neither a grid's cells nor zones.
pub fn map(subject: &Subject, all: &AllSeries, charted: &Charted, most_cells: usize) -> Value {
    let Some(shapes) = MapShapes::of(subject) else {
        return Value::Null;
    };
    let Some(mut cells) = cells_of_series(shapes, all) else {
        return Value::Null;
    };
    let coarsened_to = shapes.coarsen(&mut cells, most_cells);
    let patches = patches(all, charted, &cells);

    let tokens: Vec<_> = patches.keys().map(|&cell| shapes.token(cell)).collect();
    let outlines = shapes.outlines(patches.keys().copied().collect(), most_cells);
    let column = |value: &dyn Fn(&Patch) -> Value| patches.values().map(value).collect::<Value>();
    let forecast_in =
        |frame: usize| column(&|patch| rounded((patch.ahead[frame] * 1e3).round() / 1e3));
    let flows = all
        .busiest_moves()
        .filter_map(|number| flow_json(subject, all, charted, shapes, number));

    json!({
        "coarsenedTo": coarsened_to,
        "tokens": tokens,
        "units": UNITS,
        "rings": delta_encoded(outlines),
        "occupancy": column(&|patch| rounded(patch.mean)),
        "error": column(&|patch| patch.mae.map(rounded).into()),
        "chart": column(&|patch| patch.chart.into()),
        "step": all.slider.bins_per_frame,
        "forecast": (0..all.slider.frames).map(forecast_in).collect::<Value>(),
        "flows": flows.take(DRAWN_FLOWS).collect::<Value>(),
    })
}

/// The cell that each series colours, which for a flow is its destination. Returns `None` if any
/// series has none.
fn cells_of_series(shapes: MapShapes, all: &AllSeries) -> Option<Vec<i64>> {
    (0..all.series.len() as u32)
        .map(|number| shapes.cell(all.key(number).last()?))
        .collect()
}

/// Sums the series by cell. `cells` has each series' cell.
fn patches(all: &AllSeries, charted: &Charted, cells: &[i64]) -> BTreeMap<i64, Patch> {
    let mut patches = BTreeMap::new();
    for (&cell, series) in cells.iter().zip(&all.series) {
        patches
            .entry(cell)
            .or_insert_with(|| Patch::new(all.slider.frames))
            .add(series);
    }

    for (chart, number) in charted.series().enumerate() {
        if let Some(patch) = patches.get_mut(&cells[number as usize]) {
            patch.chart.get_or_insert(chart);
        }
    }
    patches
}

/// The arrow of one flow, if both of its ends are on the map.
fn flow_json(
    subject: &Subject,
    all: &AllSeries,
    charted: &Charted,
    shapes: MapShapes,
    number: u32,
) -> Option<Value> {
    let mut ends = all.key(number);
    let from = shapes.centre(shapes.cell(ends.next()?)?);
    let to = shapes.centre(shapes.cell(ends.next()?)?);
    Some(json!({
        "label": all.label(subject, number),
        "from": [from.lon, from.lat],
        "to": [to.lon, to.lat],
        "mean": rounded(all.series[number as usize].mean),
        "chart": charted.chart_of(number),
    }))
}

/// Each cell's corners as longitude, latitude, longitude and so on, in whole [`UNITS`].
///
/// Each number is the difference from the corner before, even across cells, which keeps it short.
fn delta_encoded(outlines: Vec<Vec<Corner>>) -> Vec<Vec<i64>> {
    let mut last_lon = 0;
    let mut last_lat = 0;
    let mut rings = Vec::new();
    for corners in outlines {
        let mut ring = Vec::new();
        for corner in corners {
            let [lon, lat] = corner.map(|degrees| (degrees * UNITS).round() as i64);
            ring.push(lon - last_lon);
            ring.push(lat - last_lat);
            last_lon = lon;
            last_lat = lat;
        }
        rings.push(ring);
    }
    rings
}
