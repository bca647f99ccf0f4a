//! The columns of `paths`. A row is one future bin of one sample path.

use throng_core::time::Bin;

use super::columns::Columns;

/// Lists the columns, with the path's count in each of the bins ahead.
pub fn list(columns: &mut Columns, path: usize, bins: &[Bin], counts: &[f64]) {
    columns.integers("path", counts.iter().map(|_| path as i64));
    columns.times("bin_start", bins.iter().map(|bin| bin.start));
    columns.integers("count", counts.iter().map(|&count| count as i64));
}
