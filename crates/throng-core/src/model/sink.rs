//! What the models hand back. A series is named by its place in the list given to [`super::run()`].

use super::Metrics;
use super::error::Result;
use crate::time::Timestamp;

/// Forecasts of one series, a column at a time.
#[derive(Default)]
pub struct Forecasts {
    /// The bin that each row forecasts, as an index into the timeline.
    pub bins: Vec<usize>,
    /// How many bins ahead each forecast was made.
    pub horizons: Vec<usize>,
    pub mean: Vec<f64>,
    /// One column for each of [`super::Options::levels`].
    pub quantiles: Vec<Vec<f64>>,
    /// The chance of a count of 0.
    pub p_zero: Vec<f64>,
    /// The count that came. It is NaN where the bin is missing or in the future, and the two CDFs
    /// then mean nothing.
    pub observed: Vec<f64>,
    /// The chance of a count below the one that came.
    pub cdf_below: Vec<f64>,
    /// The chance of a count up to the one that came.
    pub cdf: Vec<f64>,
}

/// A run of anomalous bins. Its first and last are the starts of bins.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Event {
    pub first_bin: Timestamp,
    pub last_bin: Timestamp,
    /// Whether the counts ran high, and not low.
    pub surge: bool,
    pub observed: f64,
    pub expected: f64,
    pub p_value: f64,
}

impl Event {
    /// The value of the `direction` column.
    #[inline]
    pub fn direction(&self) -> &'static str {
        if self.surge { "surge" } else { "drop" }
    }

    /// A figure by which events are ranked. P-values tie when they underflow, so this is the gap on
    /// a scale on which Poisson noise is constant.
    #[inline]
    pub fn strength(&self) -> f64 {
        (self.observed.sqrt() - self.expected.sqrt()).abs()
    }
}

/// The discount factors that one series' model runs with. Each is `None` if the model has no such
/// part.
#[derive(Default, Clone, Copy)]
pub struct ChosenDiscounts {
    pub trend: Option<f64>,
    pub seasonal: Option<f64>,
    pub random_effect: Option<f64>,
    pub variance: Option<f64>,
}

/// What the `models` table says of one series' model.
#[derive(Default)]
pub struct Description {
    pub family: &'static str,
    pub discounts: ChosenDiscounts,
    /// The one-step MAE over the training window, if discounts were chosen by it.
    pub training_mae: Option<f64>,
    /// The estimate of each of [`super::History::effect_names`].
    pub effects: Vec<f64>,
    /// Whether the series has too few visitors for a shape of its own.
    pub sparse: bool,
}

/// What is known of a series once it has been modelled, with the state that the next run starts
/// from.
pub struct Outcome {
    pub description: Description,
    /// The first reason to read the series' forecasts with care, or `ok`.
    pub status: &'static str,
    /// The accuracy at each horizon.
    pub metrics: Vec<Metrics>,
    pub state: Vec<u8>,
}

/// Takes the models' results as they come. The calls for the series of one block are interleaved.
pub trait Sink {
    /// Says that what comes next rests only on the bins before this index. With `None` it stands
    /// only until more data comes.
    fn begin_part(&mut self, until: Option<usize>);
    /// Takes a series' saved state where the part ends, if that is one of
    /// [`super::Options::checkpoints`].
    fn checkpoint(&mut self, series: usize, state: Vec<u8>) -> Result<()>;
    /// Takes a series' forecasts of the bins to come.
    fn ahead(&mut self, series: usize, forecasts: &Forecasts) -> Result<()>;
    /// Takes some of a series' forecasts of past bins.
    fn backtest(&mut self, series: usize, forecasts: &Forecasts) -> Result<()>;
    /// Takes one sample path, which has a count for each bin ahead.
    fn path(&mut self, series: usize, path: usize, counts: &[f64]) -> Result<()>;
    /// Takes an anomaly that has ended, or that is still going on at the last bin.
    fn event(&mut self, series: usize, event: Event) -> Result<()>;
    /// Takes the last of a series' results.
    fn finish(&mut self, series: usize, outcome: Outcome) -> Result<()>;
}

/// A sink that keeps the saved states and drops everything else.
#[derive(Default)]
pub struct OnlyStates {
    pub states: Vec<Vec<u8>>,
}

impl Sink for OnlyStates {
    fn begin_part(&mut self, _: Option<usize>) {}

    fn checkpoint(&mut self, _: usize, state: Vec<u8>) -> Result<()> {
        self.states.push(state);
        Ok(())
    }

    fn ahead(&mut self, _: usize, _: &Forecasts) -> Result<()> {
        Ok(())
    }

    fn backtest(&mut self, _: usize, _: &Forecasts) -> Result<()> {
        Ok(())
    }

    fn path(&mut self, _: usize, _: usize, _: &[f64]) -> Result<()> {
        Ok(())
    }

    fn event(&mut self, _: usize, _: Event) -> Result<()> {
        Ok(())
    }

    fn finish(&mut self, _: usize, outcome: Outcome) -> Result<()> {
        self.states.push(outcome.state);
        Ok(())
    }
}
