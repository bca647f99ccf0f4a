//! Pools the `metrics` table over all series, for each horizon.

use super::rows::SeriesRows;
use crate::store::interval_label;

/// The mean of a metric over series, each weighted by its scored bins.
#[derive(Clone, Copy, Default)]
pub struct PooledMean {
    sum: f64,
    /// How many scored bins the mean is over.
    pub bins: f64,
}

impl PooledMean {
    /// Adds one series' mean over its scored bins, unless that is NaN.
    fn add(&mut self, mean: f64, bins: f64) {
        if !mean.is_nan() {
            self.sum += bins * mean;
            self.bins += bins;
        }
    }

    /// The mean, which is NaN if no bin was scored.
    pub fn mean(self) -> f64 {
        self.sum / self.bins
    }
}

/// The names of the columns that score one forecast interval.
pub struct IntervalColumns {
    pub coverage: String,
    pub pit: String,
}

impl IntervalColumns {
    pub fn new(percent: f64) -> Self {
        let label = interval_label(percent);
        Self {
            coverage: format!("coverage_{label}"),
            pit: format!("pit_{label}"),
        }
    }
}

/// How well one forecast interval is calibrated.
#[derive(Clone, Copy, Default)]
pub struct PooledInterval {
    pub coverage: PooledMean,
    pub pit: PooledMean,
}

/// The metrics of all series at one horizon.
#[derive(Default)]
pub struct PooledMetrics {
    pub mae: PooledMean,
    /// The square of `rmse`, since a root cannot be averaged.
    pub squared_error: PooledMean,
    pub naive_mae: PooledMean,
    /// The run's forecast intervals, in its order.
    pub intervals: Vec<PooledInterval>,
}

impl PooledMetrics {
    /// The columns that [`Self::add`] reads.
    pub fn columns(intervals: &[IntervalColumns]) -> Vec<&str> {
        let mut columns = vec!["n", "mae", "rmse", "naive_mae"];
        for interval in intervals {
            columns.push(&interval.coverage);
            columns.push(&interval.pit);
        }
        columns
    }

    /// Adds one row of the `metrics` table.
    pub fn add(&mut self, rows: &SeriesRows, row: usize, intervals: &[IntervalColumns]) {
        let value = |column: &str| rows.numbers(column)[row];
        let bins = value("n");
        let rmse = value("rmse");

        self.mae.add(value("mae"), bins);
        self.squared_error.add(rmse * rmse, bins);
        self.naive_mae.add(value("naive_mae"), bins);

        self.intervals
            .resize(intervals.len(), PooledInterval::default());
        for (pooled, columns) in self.intervals.iter_mut().zip(intervals) {
            pooled.coverage.add(value(&columns.coverage), bins);
            pooled.pit.add(value(&columns.pit), bins);
        }
    }
}
