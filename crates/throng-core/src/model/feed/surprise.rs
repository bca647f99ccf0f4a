//! How the whole feed runs against its usual week: over the last hours, and over the day so far.

use std::ops::Range;

use super::days::Day;
use super::observed::ObservedBin;
use super::rules::weekday;
use super::shape::Shapes;
use super::stats::median;
use crate::model::week::Week;

/// The short window's mean age, in hours and at least in bins. The last bin is compared with this
/// window.
const SHORT_HOURS: f64 = 2.0;
const SHORT_LEAST_BINS: f64 = 2.0;
/// The long window's mean age, in hours and at least in bins. The short window is compared with
/// this one.
const LONG_HOURS: f64 = 24.0;
const LONG_LEAST_BINS: f64 = 6.0;
/// A larger surprise counts for less: it is more likely a glitch.
const SURPRISE_CAP: f64 = 0.4;
/// A feed of this many cells is half believed. One of few says little that a cell does not know.
const HALF_HEARD_CELLS: f64 = 10.0;
/// A day is half ordinary at this many times the usual distance from its shape, plus this share of
/// its roots.
const ODD_DISTANCES: f64 = 6.0;
const ODD_SHARE: f64 = 0.045;
/// The share of a day that is taken to have been ordinary before it began, so that the small hours
/// decide nothing.
const CALM_START: f64 = 0.03;
/// The level is the median of this many days, so that a change which lasts is ordinary after half
/// as many.
const LEVEL_DAYS: i64 = 7;
/// A weekday is judged once it has been seen this often.
const LEAST_NAMESAKES: usize = 2;

/// How far the feed has just run above its usual week, as log ratios.
#[derive(Clone, Copy, Default)]
pub struct Surprises {
    /// The last bin, against the last hours.
    pub last_bin: f64,
    /// The last hours, against the last day.
    pub last_hours: f64,
}

/// Running sums of some values, from which their sum under a triangular window is a difference.
#[derive(Clone, Copy, Default)]
struct RunningSum {
    plain: f64,
    /// The sum of each value times its index.
    timed: f64,
}

impl RunningSum {
    fn plus(self, value: f64, index: usize) -> Self {
        Self {
            plain: self.plain + value,
            timed: self.timed + value * index as f64,
        }
    }

    fn since(self, before: Self) -> Self {
        Self {
            plain: self.plain - before.plain,
            timed: self.timed - before.timed,
        }
    }

    /// The sum with weights that are `span` at index `last`, and 1 less at each index before it.
    fn weighted(self, span: f64, last: usize) -> f64 {
        self.plain * (span - last as f64) + self.timed
    }
}

/// The running sums of the roots that were seen and of those that were expected, before each bin
/// and after the last.
struct RootSums {
    seen: Vec<RunningSum>,
    expected: Vec<RunningSum>,
}

impl RootSums {
    fn new() -> Self {
        Self {
            seen: vec![RunningSum::default()],
            expected: vec![RunningSum::default()],
        }
    }

    fn add_bin(&mut self, seen: f64, expected: f64) {
        let index = self.seen.len() - 1;
        self.seen.push(self.seen[index].plus(seen, index));
        self.expected
            .push(self.expected[index].plus(expected, index));
    }

    /// The ratio of seen to expected, under a triangle over the last `span` bins. It is NaN if
    /// nobody was seen.
    fn ratio(&self, span: f64) -> f64 {
        let end = self.seen.len() - 1;
        let start = end.saturating_sub(span.ceil() as usize);
        let seen = self.seen[end].since(self.seen[start]);
        let expected = self.expected[end].since(self.expected[start]);
        if seen.plain > 0.0 {
            seen.weighted(span, end - 1) / expected.weighted(span, end - 1)
        } else {
            f64::NAN
        }
    }
}

/// The surprises after each of today's bins, which are given as indices into the timeline.
pub(super) fn surprises(
    week: &Week,
    shapes: &Shapes,
    observed: &[ObservedBin],
    today: Range<usize>,
) -> Vec<Surprises> {
    let short_span = 2.0 * week.memory(SHORT_HOURS, SHORT_LEAST_BINS);
    let long_span = 2.0 * week.memory(LONG_HOURS, LONG_LEAST_BINS);
    let first = today.start.saturating_sub(long_span.ceil() as usize);
    let mut observed = observed[observed.partition_point(|observed| observed.t < first)..]
        .iter()
        .peekable();

    let mut sums = RootSums::new();
    let mut most_cells = 0f64;
    let mut all = Vec::new();
    for t in first..today.end {
        match observed.next_if(|observed| observed.t == t) {
            Some(observed) if !observed.is_special => {
                sums.add_bin(observed.roots, shapes.roots[week.slot(observed.bin)]);
                most_cells = most_cells.max(observed.occupied);
            }
            _ => sums.add_bin(0.0, 0.0),
        }

        if t >= today.start {
            let short = sums.ratio(short_span);
            all.push(Surprises {
                last_bin: believed(sums.ratio(1.0) / short, most_cells),
                last_hours: believed(short / sums.ratio(long_span), most_cells),
            });
        }
    }
    all
}

/// The logarithm of a ratio, shrunk if it is large or the feed has few cells. It is 0 if the ratio
/// is not known.
fn believed(ratio: f64, cells: f64) -> f64 {
    let heard = if cells > 1.0 {
        cells / (cells + HALF_HEARD_CELLS)
    } else {
        0.0
    };
    let surprise = libm::log(ratio);
    let capped = heard * surprise / (1.0 + (surprise / SURPRISE_CAP) * (surprise / SURPRISE_CAP));
    if capped.is_finite() { capped } else { 0.0 }
}

/// Tells an ordinary day from an undeclared holiday or a storm, as the day goes by.
pub(super) struct Oddness {
    /// The roots in a bin whose shape is 1, or NaN if too little is known to judge.
    level: f64,
    /// The ratio of `gap` to `expected` at which the day is half ordinary.
    limit: f64,
    /// The summed distance of the day so far from its shape.
    gap: f64,
    /// The size of the day so far, which the gap is measured against.
    expected: f64,
}

impl Oddness {
    /// Starts on a day. `past` has the bins before `today`, and `days` the ordinary days among
    /// them.
    pub fn new(
        week: &Week,
        shapes: &Shapes,
        past: &[ObservedBin],
        days: &[Day],
        today: i64,
    ) -> Self {
        let recent =
            &past[past.partition_point(|observed| observed.bin.day < today - LEVEL_DAYS)..];
        let mut levels = Vec::new();
        for day in recent
            .chunk_by(|a, b| a.bin.day == b.bin.day)
            .filter(|day| !day[0].is_special)
        {
            let roots: f64 = day.iter().map(|observed| observed.roots).sum();
            let shape: f64 = day
                .iter()
                .map(|observed| shapes.roots[week.slot(observed.bin)])
                .sum();
            levels.push(roots / shape);
        }

        let namesakes = days
            .iter()
            .filter(|day| day.weekday == weekday(today))
            .count();
        Self {
            level: median(&levels)
                .filter(|_| namesakes >= LEAST_NAMESAKES)
                .unwrap_or(f64::NAN),
            limit: ODD_DISTANCES * shapes.distance + ODD_SHARE,
            gap: 0.0,
            expected: CALM_START * week.per_day as f64,
        }
    }

    /// Takes in today's next bin. `shape` is that of the roots in its slot.
    pub fn add(&mut self, observed: &ObservedBin, shape: f64) {
        self.gap += (observed.roots / self.level - shape).abs();
        // The noise of quiet hours does not shrink with their shape.
        self.expected += shape.midpoint(1.0);
    }

    /// How ordinary the day has been so far: from 1 down to 0, for one that is like no other.
    pub fn ordinary(&self) -> f64 {
        let odds = (self.gap / (self.expected * self.limit)).powi(2);
        if odds.is_finite() {
            1.0 / (1.0 + odds * odds * odds)
        } else {
            1.0
        }
    }
}
