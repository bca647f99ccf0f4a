//! What the models are asked to do. Lengths are in bins.

mod paper;

use serde::{Deserialize, Serialize};

pub use paper::{Discount, Family, PaperOptions, Season, Tuning};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Auto,
    Paper,
}

/// What a series with no count in an observed bin had there.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Absent {
    Zero,
    Missing,
}

/// Which forecasts of past bins are handed over.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Backtest {
    None,
    Scored,
    OneStep,
}

/// The settings that all series of a run are modelled with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub model: Kind,
    pub train: usize,
    pub ahead: usize,
    /// Increasing.
    pub horizons: Vec<usize>,
    /// Increasing percentages.
    pub intervals: Vec<f64>,
    pub backtest: Backtest,
    /// Events per 100 cell-days that well-behaved data may raise by chance.
    pub false_alarms: f64,
    pub paths: usize,
    pub seed: u64,
    pub parent_level: Option<u8>,
    pub neighbours: bool,
    pub absent: Absent,
    /// For an incremental run, the numbers of more bins before which each series is saved, in order.
    pub checkpoints: Option<Vec<usize>>,
    pub paper: PaperOptions,
}

impl Options {
    /// The probabilities of the lower bounds, the median and the upper bounds, increasing.
    pub fn levels(&self) -> Vec<f64> {
        let lower = self.intervals.iter().rev().map(|percent| (100.0 - percent) / 200.0);
        let upper = self.intervals.iter().map(|percent| (100.0 + percent) / 200.0);
        lower.chain([0.5]).chain(upper).collect()
    }

    /// The places in [`Self::levels`] of an interval's two bounds.
    pub fn bounds(&self, interval: usize) -> [usize; 2] {
        let median = self.intervals.len();
        [median - 1 - interval, median + 1 + interval]
    }

    /// How many signals from other series each model uses.
    pub fn signals(&self) -> usize {
        usize::from(self.parent_level.is_some()) + usize::from(self.neighbours)
    }
}
