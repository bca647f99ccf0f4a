//! Steps one block of series through time: forecast, score, watch for events, update.

use super::facts::Facts;
use super::outlet::Outlet;
use super::score::Score;
use crate::lanes::{Simd, V, kernel};
use crate::model::detect::Detector;
use crate::model::dist::Predictive;
use crate::model::{Archive, Backtest, Inputs, Model, Result};

/// Backtest rows held for each series before they are handed over.
const HELD_ROWS: usize = 2048;

/// The forecasts in flight at one horizon, indexed by their bin modulo the horizon.
#[derive(Clone)]
struct Flight<S: Simd, F> {
    horizon: usize,
    ring: Vec<F>,
    /// `None` for a horizon that only the detector uses.
    score: Option<Score<S>>,
}

/// One block on its way through the bins: its model, its forecasts in flight, its scores and its detector.
#[derive(Clone)]
pub struct Pass<S: Simd, M: Model<S>> {
    pub model: M,
    pub facts: Facts<S>,
    pub detector: Detector<S>,
    /// By increasing horizon, from 1.
    flights: Vec<Flight<S, M::Forecast>>,
    /// The next bin.
    pub t: usize,
}

impl<S: Simd, M: Model<S>> Pass<S, M> {
    /// Starts at the bin of the saved models. It always forecasts one bin and one day ahead too, for the detector.
    pub fn new(mut model: M, inputs: &Inputs<S>) -> Self {
        let timeline = inputs.timeline;
        let t = inputs.timeline.resumes.models;
        let options = &timeline.options;
        let mut horizons = [&options.horizons[..], &[1, timeline.per_day]].concat();
        horizons.sort_unstable();
        horizons.dedup();
        let filler = model.predict(inputs, t, 1);
        let flight = |horizon| Flight {
            horizon,
            ring: vec![filler; horizon],
            score: options.horizons.contains(&horizon).then(|| Score::new(inputs.zero, options)),
        };
        let flights = horizons.into_iter().map(flight).collect();
        Self { model, facts: Facts::new(inputs.zero), detector: Detector::new(inputs), flights, t }
    }

    /// One for each of the options' horizons, in order.
    pub fn scores(&self) -> impl Iterator<Item = &Score<S>> {
        self.flights.iter().filter_map(|flight| flight.score.as_ref())
    }

    /// Saves or loads everything but the model.
    pub fn archive_scores(&mut self, archive: &mut Archive<S>) {
        self.facts.archive(archive);
        self.detector.archive(archive);
        self.flights.iter_mut().filter_map(|flight| flight.score.as_mut()).for_each(|score| score.archive(archive));
    }

    /// Steps up to bin `until`.
    pub fn advance(&mut self, inputs: &Inputs<S>, until: usize, outlet: &mut Outlet<S>) -> Result<()> {
        while self.t < until {
            kernel!(inputs.zero.simd, {
                while self.t < until && outlet.rows.len() < HELD_ROWS {
                    self.step(inputs, outlet);
                }
            });
            outlet.hand_over(|sink, series, rows| sink.backtest(series, rows))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn step(&mut self, inputs: &Inputs<S>, outlet: &mut Outlet<S>) {
        let timeline = inputs.timeline;
        let t = self.t;
        let first = timeline.resumes.models;
        let fresh = t >= timeline.resumes.scores;
        let y = inputs.count(t);
        let day_before =
            if t >= first + timeline.per_day { inputs.count(t - timeline.per_day) } else { y.all(f64::NAN) };
        let backtest = timeline.options.backtest == Backtest::Scored && t >= timeline.first_new;
        let mut made_a_day_ago = None;
        for Flight { horizon, ring, score } in &mut self.flights {
            let target = t + *horizon - 1;
            let horizon = *horizon;
            let watched = horizon == timeline.per_day;
            let wanted = timeline.resumes.scores.max(if watched { 0 } else { timeline.trained })..timeline.end;
            if horizon == 1 || wanted.contains(&target) {
                ring[target % horizon] = self.model.predict(inputs, t, horizon);
            }
            if !fresh || t + 1 < first + horizon {
                continue;
            }
            let forecast = &ring[t % horizon];
            if watched {
                made_a_day_ago = Some(forecast.moments());
            }
            if let Some(score) = score
                && t >= timeline.trained
            {
                let answer = outlet.ask(forecast, y, backtest);
                let latest = if t >= first + horizon { inputs.count(t - horizon) } else { y.all(f64::NAN) };
                score.add(y, [day_before, latest], &outlet.levels, &outlet.quantiles, &answer);
                if backtest {
                    outlet.hold(t, horizon, forecast.mean(), y, &answer);
                }
            }
        }
        let expected = &self.flights[0].ring[0];
        if timeline.options.backtest == Backtest::OneStep && t >= timeline.first_new.max(timeline.trained) {
            let answer = outlet.ask(expected, y, true);
            outlet.hold(t, 1, expected.mean(), y, &answer);
        }
        if fresh {
            self.facts.add(y);
            if let Some(day_old) = made_a_day_ago {
                self.detector.observe(inputs, t, self.facts.age, expected.moments(), day_old);
            }
        }
        self.model.observe(inputs, t, if timeline.teaches(t) { y } else { y.all(f64::NAN) }, expected);
        self.t += 1;
    }

    /// Hands over the forecasts of the bins to come, and returns their largest mean.
    pub fn look_ahead(&mut self, inputs: &Inputs<S>, outlet: &mut Outlet<S>) -> Result<V<S>> {
        let mut peak = inputs.zero;
        kernel!(inputs.zero.simd, {
            let unknown = inputs.zero.all(f64::NAN);
            for horizon in 1..=inputs.timeline.options.ahead {
                let forecast = self.model.predict(inputs, self.t, horizon);
                let answer = outlet.ask(&forecast, unknown, true);
                let mean = forecast.mean();
                peak = mean.max(peak);
                outlet.hold(self.t + horizon - 1, horizon, mean, unknown, &answer);
            }
        });
        outlet.hand_over(|sink, series, rows| sink.ahead(series, rows))?;
        Ok(peak)
    }
}
