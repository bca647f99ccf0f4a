//! The operations that each model implements.

use super::{Archive, Inputs};
use crate::lanes::{Simd, V};
use crate::model::Description;
use crate::model::dist::Predictive;

/// A model of the series in some lanes. `t` is an index into the timeline: the next bin to come.
pub trait Model<S: Simd>: Clone {
    /// The distribution that the model gives a count.
    type Forecast: Predictive<S>;

    /// Makes any choices that need the whole training window, before the first bin.
    fn train(&mut self, _inputs: &Inputs<S>) {}

    /// Forecasts bin `t + horizon - 1`.
    fn predict(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> Self::Forecast;

    /// Takes in bin `t`, whose count is NaN if missing. `expected` is its one-step forecast.
    fn observe(&mut self, inputs: &Inputs<S>, t: usize, count: V<S>, expected: &Self::Forecast);

    /// Saves or loads the whole state.
    fn archive(&mut self, archive: &mut Archive<S>);

    /// What the `models` table says of the series in one lane.
    fn describe(&self, lane: usize) -> Description;
}
