//! How the whole feed runs against its usual week: over the last hours, and over the day so far.

use std::ops::Range;

use super::observed::Known;
use super::shape::{Day, Shapes};
use super::stats::median;
use crate::model::week::Week;

/// The mean ages, in hours, of the two windows that a bin is compared with.
const WINDOW_HOURS: [f64; 2] = [2.0, 24.0];
/// A larger surprise counts for less: it is more likely a glitch.
const SURPRISE_CAP: f64 = 0.4;
/// A feed of this many cells is half believed. One of few says little that a cell does not know.
const HALF_HEARD_CELLS: f64 = 10.0;
/// A day is half ordinary at this many times the usual distance from its shape, plus this share of its roots.
const ODD: [f64; 2] = [6.0, 0.045];
/// The share of a day that is taken to have been ordinary before it began, so that the small hours decide nothing.
const CALM_START: f64 = 0.03;
/// The level is the median of this many days, so that a change which lasts is ordinary after half as many.
const LEVEL_DAYS: i64 = 7;
/// A weekday is judged once it has been seen this often.
const LEAST_NAMESAKES: usize = 2;

/// For each of today's bins, two log ratios: that bin against the last hours, and those against the last day.
pub(super) fn surprises(week: &Week, shapes: &Shapes, known: &[Known], today: Range<usize>) -> Vec<[f64; 2]> {
    let spans = [1.0, 2.0 * week.memory(WINDOW_HOURS[0], 2.0), 2.0 * week.memory(WINDOW_HOURS[1], 6.0)];
    let first = today.start.saturating_sub(spans[2].ceil() as usize);
    let mut known = known[known.partition_point(|known| known.t < first)..].iter().peekable();
    // Running sums of the roots seen and expected, each plain and times its index. A triangular
    // window is then a difference of sums.
    let mut sums = vec![[[0.0; 2]; 2]];
    let mut cells = 0f64;
    let mut all = Vec::new();
    for index in 0..today.end - first {
        let bin = known.next_if(|known| known.t == first + index && !known.is_special);
        known.next_if(|known| known.t == first + index);
        let place = index as f64;
        let values = bin.map_or([0.0; 2], |known| [known.roots, shapes.roots[week.slot(known.bin)]]);
        sums.push(
            [0, 1].map(|kind| [sums[index][kind][0] + values[kind], sums[index][kind][1] + values[kind] * place]),
        );
        cells = bin.map_or(cells, |known| cells.max(known.occupied));
        if first + index < today.start {
            continue;
        }
        let ratios = spans.map(|span| {
            let before = sums[(index + 1).saturating_sub(span.ceil() as usize)];
            let [plain, timed] = [0, 1].map(|sum| [0, 1].map(|kind| sums[index + 1][kind][sum] - before[kind][sum]));
            let [seen, expected] = [0, 1].map(|kind| plain[kind] * (span - place) + timed[kind]);
            if plain[0] > 0.0 { seen / expected } else { f64::NAN }
        });
        let heard = if cells > 1.0 { cells / (cells + HALF_HEARD_CELLS) } else { 0.0 };
        let capped = |surprise: f64| heard * surprise / (1.0 + (surprise / SURPRISE_CAP) * (surprise / SURPRISE_CAP));
        let surprises = [0, 1].map(|at| capped(libm::log(ratios[at] / ratios[at + 1])));
        all.push(surprises.map(|surprise| if surprise.is_finite() { surprise } else { 0.0 }));
    }
    all
}

/// Tells an ordinary day from an undeclared holiday or a storm, as the day goes by.
pub(super) struct Oddness {
    /// The roots in a bin whose shape is 1. NaN if too little is known to judge.
    level: f64,
    limit: f64,
    gap: f64,
    expected: f64,
}

impl Oddness {
    /// `past` holds the bins before `today`, and `days` the ordinary days among them.
    pub fn new(week: &Week, shapes: &Shapes, past: &[Known], days: &[Day], today: i64) -> Self {
        let recent = &past[past.partition_point(|known| known.bin.day < today - LEVEL_DAYS)..];
        let level = |day: &[Known]| {
            let shape: f64 = day.iter().map(|known| shapes.roots[week.slot(known.bin)]).sum();
            day.iter().map(|known| known.roots).sum::<f64>() / shape
        };
        let recent = recent.chunk_by(|a, b| a.bin.day == b.bin.day).filter(|day| !day[0].is_special);
        let levels: Vec<f64> = recent.map(level).collect();
        let namesakes = days.iter().filter(|day| day.weekday == super::rules::weekday(today)).count();
        Self {
            level: median(&levels).filter(|_| namesakes >= LEAST_NAMESAKES).unwrap_or(f64::NAN),
            limit: ODD[0] * shapes.distance + ODD[1],
            gap: 0.0,
            expected: CALM_START * week.per_day as f64,
        }
    }

    /// Takes in today's next bin. `shape` is that of the roots in its slot.
    pub fn add(&mut self, known: &Known, shape: f64) {
        self.gap += (known.roots / self.level - shape).abs();
        // The noise of quiet hours does not shrink with their shape.
        self.expected += shape.midpoint(1.0);
    }

    /// From 1 on an ordinary day to 0 on one that is like no other.
    pub fn ordinary(&self) -> f64 {
        let odds = (self.gap / (self.expected * self.limit)).powi(2);
        if odds.is_finite() { 1.0 / (1.0 + odds * odds * odds) } else { 1.0 }
    }
}
