//! Generated count tables.

use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, TimestampMicrosecondArray};
use rand::RngExt;

use super::{DAY, Lab, MONDAY};

/// A commuter's day with a mean near 1: two rush hours on weekdays, one hump at weekends.
pub fn daily_shape(time: i64) -> f64 {
    let hour = time.rem_euclid(DAY) as f64 / 3600.0;
    let hump = |at: f64, width: f64| (-((hour - at) / width).powi(2)).exp();
    0.4 + if (time - MONDAY).div_euclid(DAY) % 7 < 5 {
        3.0 * hump(8.0, 1.0) + 2.5 * hump(17.5, 1.5)
    } else {
        1.5 * hump(14.0, 4.0)
    }
}

pub fn poisson(random: &mut impl rand::Rng, mean: f64) -> Option<i64> {
    Some(rand_distr::Poisson::new(mean).map_or(0.0, |law| random.sample(law)) as i64)
}

/// Counts for cells 0 and up, from a Monday.
#[derive(Clone)]
pub struct Panel {
    pub width: i64,
    pub series: Vec<Vec<Option<i64>>>,
}

impl Panel {
    /// `count` gets the cell and the bin's start.
    pub fn new(
        cells: usize,
        days: i64,
        width: i64,
        mut count: impl FnMut(usize, i64) -> Option<i64>,
    ) -> Self {
        let series = (0..cells)
            .map(|cell| {
                (0..days * DAY / width)
                    .map(|t| count(cell, MONDAY + t * width))
                    .collect()
            })
            .collect();
        Self { width, series }
    }

    /// Poisson counts around `mean`.
    pub fn noisy(
        seed: u64,
        cells: usize,
        days: i64,
        width: i64,
        mean: impl Fn(usize, i64) -> f64,
    ) -> Self {
        let mut random = super::random(seed);
        Self::new(cells, days, width, |cell, time| {
            poisson(&mut random, mean(cell, time))
        })
    }

    pub fn write(&self, lab: &Lab, name: &str) {
        self.write_where(lab, name, |_| true);
    }

    /// Leaves out the rows whose count fails a test.
    pub fn write_where(&self, lab: &Lab, name: &str, keep: impl Fn(Option<i64>) -> bool) {
        let rows = (0..)
            .zip(&self.series)
            .flat_map(|(cell, counts)| (0..).zip(counts).map(move |(t, &count)| (cell, t, count)));
        let rows: Vec<(i64, i64, Option<i64>)> = rows.filter(|row| keep(row.2)).collect();
        let starts = TimestampMicrosecondArray::from_iter_values(
            rows.iter()
                .map(|row| (MONDAY + row.1 * self.width) * 1_000_000),
        );
        lab.parquet(
            name,
            vec![
                (
                    "cell",
                    Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.0))),
                ),
                ("bin_start", Arc::new(starts.with_timezone("UTC"))),
                (
                    "count",
                    Arc::new(rows.iter().map(|row| row.2).collect::<Int64Array>()),
                ),
            ],
        );
    }
}
