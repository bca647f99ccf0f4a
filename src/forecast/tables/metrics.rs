//! The columns of `metrics`. A row is one series' scores at one horizon.

use throng_core::model::Metrics;

use super::columns::Columns;
use super::forecasts::Interval;

/// Lists the columns, with a row of `scores` for each of the `horizons`.
pub fn list(columns: &mut Columns, horizons: &[usize], scores: &[Metrics], intervals: &[Interval]) {
    columns.integers("horizon", horizons.iter().map(|&horizon| horizon as i64));
    columns.integers("n", scores.iter().map(|row| row.totals.n as i64));
    columns.optional_floats("mae", scores.iter().map(|row| row.mae));
    columns.optional_floats("rmse", scores.iter().map(|row| row.rmse));
    columns.optional_floats("zape", scores.iter().map(|row| row.zape));
    columns.optional_floats("pinball", scores.iter().map(|row| row.pinball));
    for (at, Interval { label, .. }) in intervals.iter().enumerate() {
        columns.optional_floats(
            format_args!("coverage_{label}"),
            scores.iter().map(|row| row.coverage[at]),
        );
    }
    for (at, Interval { label, .. }) in intervals.iter().enumerate() {
        columns.optional_floats(
            format_args!("pit_{label}"),
            scores.iter().map(|row| row.pit[at]),
        );
    }
    columns.optional_floats("naive_mae", scores.iter().map(|row| row.naive_mae));
}
