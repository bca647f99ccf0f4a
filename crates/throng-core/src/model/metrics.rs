//! How well one horizon's forecasts did, for one series and summed over many.

use serde::{Deserialize, Serialize};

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
