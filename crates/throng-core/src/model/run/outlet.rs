//! Buffers a block's forecasts, and hands them to the sink a series at a time.

use crate::lanes::{Simd, V};
use crate::model::dist::{Answer, Predictive, Probability, Question};
use crate::model::{Forecasts, Inputs, Result, Sink};

/// Where a pass puts its rows: the sink, and which series is in which lane.
pub struct Outlet<'a, S: Simd> {
    pub sink: &'a mut dyn Sink,
    /// The index of the series in each lane.
    pub series: &'a [usize],
    /// The levels of the quantiles that every forecast is asked for.
    pub levels: Vec<Probability<S>>,
    /// The quantiles of the forecast that was last asked about.
    pub quantiles: Vec<V<S>>,
    /// All the numbers of each buffered row in turn.
    numbers: Vec<V<S>>,
    /// The buffered rows' bins and horizons, and room for one series' other columns.
    columns: Forecasts,
}

impl<'a, S: Simd> Outlet<'a, S> {
    pub fn new(inputs: &Inputs<S>, sink: &'a mut dyn Sink) -> Self {
        let zero = inputs.zero;
        let levels = inputs.timeline.options.levels();
        Self {
            sink,
            series: &[],
            levels: levels
                .iter()
                .map(|&level| Probability::new(zero.all(level)))
                .collect(),
            quantiles: vec![zero; levels.len()],
            numbers: Vec::new(),
            columns: Forecasts {
                quantiles: vec![Vec::new(); levels.len()],
                ..Forecasts::default()
            },
        }
    }

    /// Works out a forecast's quantiles, and its CDF at the count that was observed.
    #[inline(always)]
    pub fn ask(
        &mut self,
        forecast: &impl Predictive<S>,
        observed: V<S>,
        wants_p_zero: bool,
    ) -> Answer<S> {
        forecast.answer(
            &Question {
                levels: &self.levels,
                observed,
                wants_p_zero,
            },
            &mut self.quantiles,
        )
    }

    /// Buffers a row for the forecast that was last asked about, which is of bin `t`.
    pub fn add_row(
        &mut self,
        t: usize,
        horizon: usize,
        mean: V<S>,
        observed: V<S>,
        answer: &Answer<S>,
    ) {
        self.columns.bins.push(t);
        self.columns.horizons.push(horizon);
        self.numbers
            .extend([mean, answer.p_zero, observed, answer.cdf_below, answer.cdf]);
        self.numbers.extend(&self.quantiles);
    }

    /// How many rows are buffered for each series.
    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.columns.bins.len()
    }

    /// Empties the buffer into the sink, by calling `to` for each series.
    pub fn hand_over(
        &mut self,
        to: fn(&mut dyn Sink, usize, &Forecasts) -> Result<()>,
    ) -> Result<()> {
        if self.rows() == 0 {
            return Ok(());
        }

        for (lane, &series) in self.series.iter().enumerate() {
            self.fill_columns(lane);
            to(self.sink, series, &self.columns)?;
        }

        self.columns.bins.clear();
        self.columns.horizons.clear();
        self.numbers.clear();
        Ok(())
    }

    /// Copies one lane of the buffered rows into the columns.
    fn fill_columns(&mut self, lane: usize) {
        let stride = self.numbers.len() / self.rows();
        let Forecasts {
            mean,
            p_zero,
            observed,
            cdf_below,
            cdf,
            quantiles,
            ..
        } = &mut self.columns;
        let columns = [mean, p_zero, observed, cdf_below, cdf]
            .into_iter()
            .chain(quantiles);
        for (at, column) in columns.enumerate() {
            column.clear();
            column.extend(
                self.numbers[at..]
                    .iter()
                    .step_by(stride)
                    .map(|number| number.lanes()[lane]),
            );
        }
    }
}
