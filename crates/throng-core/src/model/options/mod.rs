//! What the models are asked to do. Lengths are in bins.

mod paper;

pub use paper::{Discount, Family, PaperOptions, Season, Tuning};
use serde::{Deserialize, Serialize};

/// The model that a run uses, which is the value of `--model`.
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
    /// No forecast of a past bin is handed over.
    None,
    /// The forecasts at each of the horizons are handed over.
    Scored,
    /// Only the forecasts of one bin ahead are handed over.
    OneStep,
}

/// The settings that all series of a run are modelled with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub model: Kind,
    /// The length of the training window, which is not scored.
    pub train: usize,
    /// How many bins after the last are forecast.
    pub ahead: usize,
    /// The horizons that are scored, in increasing order.
    pub horizons: Vec<usize>,
    /// The intervals' percentages, in increasing order.
    pub intervals: Vec<f64>,
    pub backtest: Backtest,
    /// The events per 100 cell-days that well-behaved data may raise by chance.
    pub false_alarms: f64,
    /// How many sample paths are drawn for each series.
    pub paths: usize,
    /// The seed of the sample paths.
    pub seed: u64,
    /// The level of the ancestor whose counts are a signal, if any.
    pub parent_level: Option<u8>,
    /// Whether the neighbours' counts are a signal.
    pub neighbours: bool,
    pub absent: Absent,
    /// The numbers of the bins before which an incremental run also saves each series, in order.
    pub checkpoints: Option<Vec<usize>>,
    pub paper: PaperOptions,
}

/// The places of an interval's two bounds in [`Options::levels`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IntervalLevels {
    pub lower: usize,
    pub upper: usize,
}

impl Options {
    /// The probabilities of the lower bounds, the median and the upper bounds, increasing.
    pub fn levels(&self) -> Vec<f64> {
        let lower = self
            .intervals
            .iter()
            .rev()
            .map(|percent| (100.0 - percent) / 200.0);
        let upper = self
            .intervals
            .iter()
            .map(|percent| (100.0 + percent) / 200.0);
        lower.chain([0.5]).chain(upper).collect()
    }

    /// The places in [`Self::levels`] of an interval's two bounds.
    #[inline]
    pub fn bounds(&self, interval: usize) -> IntervalLevels {
        let median = self.intervals.len();
        IntervalLevels {
            lower: median - 1 - interval,
            upper: median + 1 + interval,
        }
    }

    /// How many signals from other series each model uses.
    pub fn signals(&self) -> usize {
        usize::from(self.parent_level.is_some()) + usize::from(self.neighbours)
    }
}
