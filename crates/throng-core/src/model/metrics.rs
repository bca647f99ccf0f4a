//! How well one horizon's forecasts did, for one series and summed over many.

use serde::{Deserialize, Serialize};

/// One series' accuracy at one horizon. Each figure is a mean over the scored bins, or NaN if there
/// were none.
pub struct Metrics {
    /// The mean absolute error of the median.
    pub mae: f64,
    /// The root mean squared error of the median.
    pub rmse: f64,
    /// The zero-adjusted absolute percentage error of the median.
    pub zape: f64,
    /// The pinball loss, averaged over the quantiles.
    pub pinball: f64,
    /// The share of the counts within each interval.
    pub coverage: Vec<f64>,
    /// The share of the probability integral transform within each interval, which is fair to small
    /// counts.
    pub pit: Vec<f64>,
    /// The mean absolute error of the count one day before.
    pub naive_mae: f64,
    pub totals: Totals,
}

/// Errors summed over series. They are whole numbers, so the order of summing is free.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    /// The number of scored bins.
    pub n: u64,
    /// The sum of the median's absolute errors.
    pub error: u64,
    /// The number of those bins with a count one day before.
    pub naive_n: u64,
    /// The sum of that count's absolute errors.
    pub naive_error: u64,
    /// The summed errors of the model, of the latest count and of 0, over the bins in which all
    /// three are known.
    pub compared: [u64; 3],
}

/// A forecast that takes no model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Naive {
    /// Nobody, in every bin.
    Zero,
    /// The count one day before.
    DayBefore,
    /// The last count that was known when the forecast was made.
    LatestCount,
}

impl Totals {
    /// Adds the errors of other series at the same horizon.
    #[inline]
    pub fn add(&mut self, other: Self) {
        self.n += other.n;
        self.error = self.error.saturating_add(other.error);
        self.naive_n += other.naive_n;
        self.naive_error = self.naive_error.saturating_add(other.naive_error);
        for (own, other) in self.compared.iter_mut().zip(other.compared) {
            *own = own.saturating_add(other);
        }
    }

    /// The mean absolute error of the median, if any bin was scored.
    pub fn mae(&self) -> Option<f64> {
        (self.n > 0).then(|| self.error as f64 / self.n as f64)
    }

    /// The mean absolute error of the count one day before, if any bin had one.
    pub fn naive_mae(&self) -> Option<f64> {
        (self.naive_n > 0).then(|| self.naive_error as f64 / self.naive_n as f64)
    }

    /// The naive forecast with the least MAE, and its MAE. Errors that were compared on fewer bins
    /// are scaled to all.
    pub fn best_naive(&self) -> Option<(Naive, f64)> {
        let mae = self.mae()?;
        let [own, latest, zero] = self.compared;
        let scaled = |error: u64| match own {
            0 if zero == 0 => None,
            0 => Some(error as f64 / self.n as f64),
            _ => Some(mae * (error as f64 / own as f64)),
        };

        let all = [
            (Naive::Zero, scaled(zero)),
            (Naive::DayBefore, self.naive_mae()),
            (Naive::LatestCount, scaled(latest)),
        ];
        all.into_iter()
            .filter_map(|(naive, mae)| Some((naive, mae?)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
