//! Running sums that score one horizon's forecasts.

use crate::lanes::{Simd, V};
use crate::model::dist::{Answer, Probability};
use crate::model::{Archive, Metrics, Options, Totals};

/// The forecasts of one bin that take no model. Each is NaN where it is not known.
#[derive(Clone, Copy)]
pub struct NaiveForecasts<S: Simd> {
    /// The count one day before.
    pub day_before: V<S>,
    /// The last count that was known when the model's forecast was made.
    pub latest: V<S>,
}

/// Absolute errors, summed over the bins in which all three are known.
#[derive(Clone)]
struct ComparedErrors<S: Simd> {
    model: V<S>,
    latest: V<S>,
    zero: V<S>,
}

/// The sums that show how well one interval is calibrated.
#[derive(Clone)]
struct IntervalSums<S: Simd> {
    /// The counts that fell within the interval.
    covered: V<S>,
    /// The shares of the counts' probability integral transforms that fell between the interval's
    /// levels.
    pit: V<S>,
}

/// The sums behind one horizon's [`Metrics`].
#[derive(Clone)]
pub struct Score<S: Simd> {
    /// The number of scored bins.
    n: V<S>,
    absolute: V<S>,
    squared: V<S>,
    zape: V<S>,
    pinball: V<S>,
    /// The number of bins with a count one day before.
    naive_n: V<S>,
    /// The absolute errors of those counts.
    naive: V<S>,
    compared: ComparedErrors<S>,
    intervals: Vec<IntervalSums<S>>,
}

impl<S: Simd> Score<S> {
    pub fn new(zero: V<S>, options: &Options) -> Self {
        Self {
            n: zero,
            absolute: zero,
            squared: zero,
            zape: zero,
            pinball: zero,
            naive_n: zero,
            naive: zero,
            compared: ComparedErrors {
                model: zero,
                latest: zero,
                zero,
            },
            intervals: vec![
                IntervalSums {
                    covered: zero,
                    pit: zero
                };
                options.intervals.len()
            ],
        }
    }

    /// Scores one bin, except where its count `y` is NaN. The forecast has `quantiles` at `levels`.
    #[inline(always)]
    pub fn add(
        &mut self,
        y: V<S>,
        naive: NaiveForecasts<S>,
        levels: &[Probability<S>],
        quantiles: &[V<S>],
        answer: &Answer<S>,
    ) {
        let known = y.known();
        let median = quantiles[self.intervals.len()];
        let error = known.then((y - median).abs());
        self.n += known.then(1.0);
        self.absolute += error;
        self.squared += error * error;
        self.zape += error / y.gt(0.0).pick(y, error + 1.0);

        self.add_naive(y, error, naive);
        self.add_intervals(y, error, levels, quantiles, answer);
    }

    /// Scores the naive forecasts. `error` is the model's.
    #[inline(always)]
    fn add_naive(&mut self, y: V<S>, error: V<S>, naive: NaiveForecasts<S>) {
        let since_day_before = (y - naive.day_before).abs();
        self.naive_n += since_day_before.known().then(1.0);
        self.naive += since_day_before.max(0.0);

        let since_latest = (y - naive.latest).abs();
        let comparable = since_latest.known();
        self.compared.model += comparable.then(error);
        self.compared.latest += comparable.then(since_latest);
        self.compared.zero += comparable.then(y);
    }

    /// Adds each interval's calibration, and the pinball loss of all the quantiles. `error` is the
    /// median's.
    #[inline(always)]
    fn add_intervals(
        &mut self,
        y: V<S>,
        error: V<S>,
        levels: &[Probability<S>],
        quantiles: &[V<S>],
        answer: &Answer<S>,
    ) {
        let known = y.known();
        let middle = self.intervals.len();
        let mut pinball = error * 0.5;

        // A count's PIT is spread evenly over the CDF's step at that count, or is one value if
        // there is hardly a step.
        let width = answer.cdf - answer.cdf_below;
        let wide = width.gt(1e-9);
        let over_width = 1.0 / width.max(1e-9);

        for (at, sums) in self.intervals.iter_mut().enumerate() {
            let lower = middle - 1 - at;
            let upper = middle + 1 + at;

            let under = quantiles[lower] - y;
            let over = y - quantiles[upper];
            pinball += (over + under) * -levels[lower].p + under.max(0.0) + over.max(0.0);
            sums.covered += (under.le(0.0) & over.le(0.0)).then(1.0);

            let overlap =
                (answer.cdf.min(levels[upper].p) - answer.cdf_below.max(levels[lower].p)).max(0.0);
            let inside = answer.cdf.ge(levels[lower].p) & answer.cdf.le(levels[upper].p);
            sums.pit += known.then(wide.pick(overlap * over_width, inside.then(1.0)));
        }
        self.pinball += known.then(pinball);
    }

    /// Saves or loads the sums. Format version 1 lacks the compared errors, which then start from
    /// 0.
    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact([
            &mut self.n,
            &mut self.absolute,
            &mut self.squared,
            &mut self.zape,
            &mut self.pinball,
        ]);

        let intervals = self
            .intervals
            .iter_mut()
            .flat_map(|sums| [&mut sums.covered, &mut sums.pit]);
        archive.exact(
            [&mut self.naive_n, &mut self.naive]
                .into_iter()
                .chain(intervals),
        );

        if archive.version > 1 {
            let ComparedErrors {
                model,
                latest,
                zero,
            } = &mut self.compared;
            archive.exact([model, latest, zero]);
        }
    }

    /// The metrics of the series in one lane.
    pub fn metrics(&self, lane: usize) -> Metrics {
        let sum = |sum: &V<S>| sum.lanes()[lane];
        let mean = |total: &V<S>| sum(total) / sum(&self.n);
        let ComparedErrors {
            model,
            latest,
            zero,
        } = &self.compared;
        Metrics {
            mae: mean(&self.absolute),
            rmse: mean(&self.squared).sqrt(),
            zape: 100.0 * mean(&self.zape),
            pinball: mean(&self.pinball) / (2 * self.intervals.len() + 1) as f64,
            coverage: self
                .intervals
                .iter()
                .map(|sums| mean(&sums.covered))
                .collect(),
            pit: self.intervals.iter().map(|sums| mean(&sums.pit)).collect(),
            naive_mae: sum(&self.naive) / sum(&self.naive_n),
            totals: Totals {
                n: sum(&self.n) as u64,
                error: sum(&self.absolute) as u64,
                naive_n: sum(&self.naive_n) as u64,
                naive_error: sum(&self.naive) as u64,
                compared: [model, latest, zero].map(|errors| sum(errors) as u64),
            },
        }
    }
}
