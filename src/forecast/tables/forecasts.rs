//! The columns of `forecasts` and of `backtest`. A row is one forecast of one bin.

use serde::{Deserialize, Serialize};
use throng_core::model::{Forecasts, IntervalLevels, Options};
use throng_core::time::Bin;

use super::columns::Columns;
use crate::store::interval_label;

/// One of the intervals of `--intervals`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Interval {
    /// How the names of its columns end.
    pub label: String,
    /// The places of its bounds among a forecast's quantiles.
    lower: usize,
    upper: usize,
}

impl Interval {
    /// The intervals that some options ask for, in order.
    pub fn all(options: &Options) -> Vec<Self> {
        let interval = |(at, &percent): (usize, &f64)| {
            let IntervalLevels { lower, upper } = options.bounds(at);
            Self {
                label: interval_label(percent),
                lower,
                upper,
            }
        };
        options.intervals.iter().enumerate().map(interval).collect()
    }
}

/// Lists the columns of `forecasts`. `bins` are those of the timeline.
pub fn list(columns: &mut Columns, rows: &Forecasts, bins: &[Bin], intervals: &[Interval]) {
    let quantile = |place: usize| {
        let counts = rows.quantiles.get(place).map_or(&[][..], Vec::as_slice);
        counts.iter().map(|&count| count as i64)
    };

    columns.times("bin_start", rows.bins.iter().map(|&t| bins[t].start));
    columns.integers(
        "horizon",
        rows.horizons.iter().map(|&horizon| horizon as i64),
    );
    columns.floats("mean", rows.mean.iter().copied());
    // The median lies between the intervals' lower bounds and their upper ones.
    columns.integers("median", quantile(intervals.len()));
    for Interval {
        label,
        lower,
        upper,
    } in intervals
    {
        columns.integers(format_args!("lo_{label}"), quantile(*lower));
        columns.integers(format_args!("hi_{label}"), quantile(*upper));
    }
    columns.floats("p_zero", rows.p_zero.iter().copied());
}

/// Lists the columns of `backtest`: those of `forecasts`, and then three that are null where the
/// bin is missing.
pub fn list_backtest(
    columns: &mut Columns,
    rows: &Forecasts,
    bins: &[Bin],
    intervals: &[Interval],
) {
    // Zero times the count is NaN where the count is, and so makes a probability null with it.
    let where_observed = |(probability, count): (&f64, &f64)| probability + 0.0 * count;

    list(columns, rows, bins, intervals);
    columns.optional_integers(
        "observed",
        rows.observed
            .iter()
            .map(|&count| (!count.is_nan()).then_some(count as i64)),
    );
    columns.optional_floats(
        "cdf_below",
        rows.cdf_below
            .iter()
            .zip(&rows.observed)
            .map(where_observed),
    );
    columns.optional_floats(
        "cdf",
        rows.cdf.iter().zip(&rows.observed).map(where_observed),
    );
}
