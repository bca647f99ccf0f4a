//! Running sums that score one horizon's forecasts, and the facts behind a series' status.

use serde::{Deserialize, Serialize};

use super::dist::{Answer, Probability};
use super::{Archive, Options};
use crate::lanes::{Simd, V};

/// Means over the scored bins, or NaN if there were none.
pub struct Metrics {
    pub mae: f64,
    pub rmse: f64,
    pub zape: f64,
    pub pinball: f64,
    pub coverage: Vec<f64>,
    pub pit: Vec<f64>,
    pub naive_mae: f64,
    pub totals: Totals,
}

/// Errors summed over series. They are whole numbers, so the order of summing is free.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub n: u64,
    pub error: u64,
    pub naive_n: u64,
    pub naive_error: u64,
    /// Over the bins in which all are known: the errors of the model, of the latest count, and of 0.
    pub compared: [u64; 3],
}

/// A forecast that takes no model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Naive {
    Zero,
    DayBefore,
    LatestCount,
}

impl Totals {
    pub fn add(&mut self, other: Self) {
        self.n += other.n;
        self.error = self.error.saturating_add(other.error);
        self.naive_n += other.naive_n;
        self.naive_error = self.naive_error.saturating_add(other.naive_error);
        self.compared.iter_mut().zip(other.compared).for_each(|(own, other)| *own = own.saturating_add(other));
    }

    /// That of the median. `None` if no bin was scored.
    pub fn mae(&self) -> Option<f64> {
        (self.n > 0).then(|| self.error as f64 / self.n as f64)
    }

    /// That of the count one day before.
    pub fn naive_mae(&self) -> Option<f64> {
        (self.naive_n > 0).then(|| self.naive_error as f64 / self.naive_n as f64)
    }

    /// The naive forecast with the least MAE, and that. Those that were compared on fewer bins are scaled to all.
    pub fn best_naive(&self) -> Option<(Naive, f64)> {
        let mae = self.mae()?;
        let [own, latest, zero] = self.compared;
        let scaled = |error: u64| match own {
            0 if zero == 0 => None,
            0 => Some(error as f64 / self.n as f64),
            _ => Some(mae * (error as f64 / own as f64)),
        };
        let all =
            [(Naive::Zero, scaled(zero)), (Naive::DayBefore, self.naive_mae()), (Naive::LatestCount, scaled(latest))];
        all.into_iter().filter_map(|(naive, mae)| Some((naive, mae?))).min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// The sums behind one horizon's [`Metrics`].
#[derive(Clone)]
pub struct Score<S: Simd> {
    n: V<S>,
    absolute: V<S>,
    squared: V<S>,
    zape: V<S>,
    pinball: V<S>,
    naive_n: V<S>,
    naive: V<S>,
    /// As in [`Totals`].
    compared: [V<S>; 3],
    /// Coverage and PIT share, for each interval.
    intervals: Vec<[V<S>; 2]>,
}

impl<S: Simd> Score<S> {
    pub fn new(zero: V<S>, options: &Options) -> Self {
        let intervals = vec![[zero; 2]; options.intervals.len()];
        Self {
            n: zero,
            absolute: zero,
            squared: zero,
            zape: zero,
            pinball: zero,
            naive_n: zero,
            naive: zero,
            compared: [zero; 3],
            intervals,
        }
    }

    /// Scores one bin, except where `y` is NaN. `day_before` and `latest` are the naive forecasts, or NaN.
    #[inline(always)]
    pub fn add(
        &mut self,
        y: V<S>,
        [day_before, latest]: [V<S>; 2],
        levels: &[Probability<S>],
        quantiles: &[V<S>],
        answer: &Answer<S>,
    ) {
        let known = y.known();
        let middle = self.intervals.len();
        let error = known.then((y - quantiles[middle]).abs());
        self.n += known.then(1.0);
        self.absolute += error;
        self.squared += error * error;
        self.zape += error / y.gt(0.0).pick(y, error + 1.0);
        let naive = (y - day_before).abs();
        self.naive_n += naive.known().then(1.0);
        self.naive += naive.max(0.0);
        let since_latest = (y - latest).abs();
        for (sum, error) in self.compared.iter_mut().zip([error, since_latest, y]) {
            *sum += since_latest.known().then(error);
        }

        let mut pinball = error * 0.5;
        let width = answer.cdf - answer.cdf_below;
        let wide = width.gt(1e-9);
        let over_width = 1.0 / width.max(1e-9);
        for (at, [covered, pit]) in self.intervals.iter_mut().enumerate() {
            let lower = middle - 1 - at;
            let upper = middle + 1 + at;
            let under = quantiles[lower] - y;
            let over = y - quantiles[upper];
            pinball += (over + under) * -levels[lower].p + under.max(0.0) + over.max(0.0);
            *covered += (under.le(0.0) & over.le(0.0)).then(1.0);
            let overlap = (answer.cdf.min(levels[upper].p) - answer.cdf_below.max(levels[lower].p)).max(0.0);
            let inside = answer.cdf.ge(levels[lower].p) & answer.cdf.le(levels[upper].p);
            *pit += known.then(wide.pick(overlap * over_width, inside.then(1.0)));
        }
        self.pinball += known.then(pinball);
    }

    /// Format version 1 lacks the compared errors, which then start from 0.
    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact([&mut self.n, &mut self.absolute, &mut self.squared, &mut self.zape, &mut self.pinball]);
        archive.exact([&mut self.naive_n, &mut self.naive].into_iter().chain(self.intervals.as_flattened_mut()));
        if archive.version > 1 {
            archive.exact(&mut self.compared);
        }
    }

    pub fn metrics(&self, lane: usize) -> Metrics {
        let sum = |sum: &V<S>| sum.lanes()[lane];
        let mean = |total: &V<S>| sum(total) / sum(&self.n);
        Metrics {
            mae: mean(&self.absolute),
            rmse: mean(&self.squared).sqrt(),
            zape: 100.0 * mean(&self.zape),
            pinball: mean(&self.pinball) / (2 * self.intervals.len() + 1) as f64,
            coverage: self.intervals.iter().map(|sums| mean(&sums[0])).collect(),
            pit: self.intervals.iter().map(|sums| mean(&sums[1])).collect(),
            naive_mae: sum(&self.naive) / sum(&self.naive_n),
            totals: Totals {
                n: sum(&self.n) as u64,
                error: sum(&self.absolute) as u64,
                naive_n: sum(&self.naive_n) as u64,
                naive_error: sum(&self.naive) as u64,
                compared: self.compared.each_ref().map(|own| sum(own) as u64),
            },
        }
    }
}

/// A count this large is more likely a unit mistake than a crowd.
const HUGE: f64 = 1e6;
/// A forecast this many times the largest count seen comes from a filter that has run away.
const RUNAWAY: f64 = 100.0;

/// How many counts a series has had, and their range.
#[derive(Clone)]
pub struct Facts<S: Simd> {
    observed: V<S>,
    least: V<S>,
    most: V<S>,
    /// Observed bins since the first visitor.
    pub age: V<S>,
}

impl<S: Simd> Facts<S> {
    pub fn new(zero: V<S>) -> Self {
        Self { observed: zero, least: zero.all(f64::MAX), most: zero, age: zero }
    }

    /// A NaN changes nothing.
    #[inline(always)]
    pub fn add(&mut self, y: V<S>) {
        self.observed += y.known().then(1.0);
        self.least = y.min(self.least);
        self.most = y.max(self.most);
        self.age += (y.known() & self.most.gt(0.0)).then(1.0);
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact([&mut self.observed, &mut self.least, &mut self.most, &mut self.age]);
    }

    /// The first reason to read the series' forecasts with care, or `ok`. `peak` is their largest mean.
    pub fn status(&self, lane: usize, train: usize, sparse: bool, peak: f64) -> &'static str {
        let [observed, least, most, age] =
            [self.observed, self.least, self.most, self.age].map(|fact| fact.lanes()[lane]);
        let reasons = [
            (most == 0.0, "empty"),
            (observed < train as f64, "short"),
            (least == most, "constant"),
            (most >= HUGE, "huge"),
            (peak > RUNAWAY * (most + 1.0), "diverged"),
            (sparse, "sparse"),
            (age < train as f64, "new"),
        ];
        reasons.iter().find(|reason| reason.0).map_or("ok", |reason| reason.1)
    }
}
