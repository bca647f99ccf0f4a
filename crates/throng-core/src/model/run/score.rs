//! Running sums that score one horizon's forecasts.

use crate::lanes::{Simd, V};
use crate::model::dist::{Answer, Probability};
use crate::model::{Archive, Metrics, Options, Totals};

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
