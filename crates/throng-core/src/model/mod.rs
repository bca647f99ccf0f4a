//! The maths: one Bayesian dynamic model per series, run on several series at once.
//!
//! Nothing here knows of cells, Arrow or files. [`run`] takes series and a [`Timeline`], and hands
//! forecasts, scores, events and saved states to a [`Sink`].

mod archive;
mod auto;
mod block;
mod detect;
mod dist;
mod error;
mod feed;
mod history;
mod inputs;
mod options;
mod paper;
mod pass;
mod paths;
mod plain;
mod saved;
mod score;
mod signal;
mod sink;
mod timeline;
mod week;

pub use block::{Series, run};
pub use dist::LARGEST_COUNT;
pub use error::{Error, Result};
pub use feed::count_power;
pub use history::{BinState, DayTotal, Delivery, Feed, GROUPS, History, SavedBins, Thin, Treatment};
pub use inputs::{Channel, Value};
pub use options::{Absent, Backtest, Discount, Family, Kind, Options, PaperOptions, Season, Tuning};
pub use plain::{CountForecast, Observation, forecast_series};
pub use score::{Metrics, Naive, Totals};
pub use sink::{Description, Event, Forecasts, OnlyStates, Outcome, Sink};
pub use timeline::{BinIndex, Timeline};

use crate::lanes::{Simd, V};
use archive::{Archive, Fields};
use dist::Predictive;
use inputs::Inputs;

/// A model of the series in some lanes. `t` is an index into the timeline: the next bin to come.
trait Model<S: Simd>: Clone {
    type Forecast: Predictive<S>;

    /// Makes any choices that need the whole training window, before the first bin.
    fn train(&mut self, _inputs: &Inputs<S>) {}

    /// The forecast of bin `t + horizon - 1`.
    fn predict(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> Self::Forecast;

    /// Takes in bin `t`, whose count is NaN if missing. `expected` is its one-step forecast.
    fn observe(&mut self, inputs: &Inputs<S>, t: usize, count: V<S>, expected: &Self::Forecast);

    /// Saves or loads the whole state.
    fn archive(&mut self, archive: &mut Archive<S>);

    fn describe(&self, lane: usize) -> Description;
}
