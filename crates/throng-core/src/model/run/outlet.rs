//! Buffers a block's forecasts, and hands them to the sink a series at a time.

use crate::lanes::{Simd, V};
use crate::model::dist::{Answer, Predictive, Probability, Question};
use crate::model::{Forecasts, Inputs, Result, Sink};

/// Where a pass puts its rows: the sink, and which series is in which lane.
pub struct Outlet<'a, S: Simd> {
    pub sink: &'a mut dyn Sink,
    pub series: &'a [usize],
    pub levels: Vec<Probability<S>>,
    pub quantiles: Vec<V<S>>,
    /// For each held row its bin and horizon, and all its numbers in turn.
    pub rows: Vec<(usize, usize)>,
    numbers: Vec<V<S>>,
    columns: Forecasts,
}

impl<'a, S: Simd> Outlet<'a, S> {
    pub fn new(inputs: &Inputs<S>, sink: &'a mut dyn Sink) -> Self {
        let levels: Vec<_> = inputs
            .timeline
            .options
            .levels()
            .into_iter()
            .map(|level| Probability::new(inputs.zero.all(level)))
            .collect();
        let columns = Forecasts { quantiles: vec![Vec::new(); levels.len()], ..Forecasts::default() };
        Self {
            sink,
            series: &[],
            quantiles: vec![inputs.zero; levels.len()],
            levels,
            rows: Vec::new(),
            numbers: Vec::new(),
            columns,
        }
    }

    #[inline(always)]
    pub fn ask(&mut self, forecast: &impl Predictive<S>, observed: V<S>, wants_p_zero: bool) -> Answer<S> {
        forecast.answer(&Question { levels: &self.levels, observed, wants_p_zero }, &mut self.quantiles)
    }

    pub fn hold(&mut self, t: usize, horizon: usize, mean: V<S>, observed: V<S>, answer: &Answer<S>) {
        self.rows.push((t, horizon));
        self.numbers.extend([mean, answer.p_zero, observed, answer.cdf_below, answer.cdf]);
        self.numbers.extend(&self.quantiles);
    }

    pub fn hand_over(&mut self, to: fn(&mut dyn Sink, usize, &Forecasts) -> Result<()>) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let stride = self.numbers.len() / self.rows.len();
        (self.columns.bins, self.columns.horizons) = self.rows.drain(..).unzip();
        for (lane, &series) in self.series.iter().enumerate() {
            let Forecasts { mean, p_zero, observed, cdf_below, cdf, quantiles, .. } = &mut self.columns;
            for (at, column) in [mean, p_zero, observed, cdf_below, cdf].into_iter().chain(quantiles).enumerate() {
                column.clear();
                column.extend(self.numbers[at..].iter().step_by(stride).map(|number| number.lanes()[lane]));
            }
            to(self.sink, series, &self.columns)?;
        }
        self.numbers.clear();
        Ok(())
    }
}
