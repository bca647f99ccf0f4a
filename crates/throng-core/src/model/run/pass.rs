//! Steps one block of series through time: forecast, score, watch for events, update.

use super::facts::Facts;
use super::outlet::Outlet;
use super::score::{NaiveForecasts, Score};
use crate::lanes::{Simd, V, kernel};
use crate::model::detect::Detector;
use crate::model::dist::{Moments, Predictive};
use crate::model::{Archive, Backtest, Inputs, Model, Result, Timeline};

/// The backtest rows that are buffered for each series before they are handed over.
const BUFFERED_ROWS: usize = 2048;

/// The forecasts in flight at one horizon, indexed by their bin modulo the horizon.
#[derive(Clone)]
struct Flight<S: Simd, F> {
    horizon: usize,
    ring: Vec<F>,
    /// The horizon's score. A horizon that only the detector uses has none.
    score: Option<Score<S>>,
}

/// One block on its way through the bins: its model, its forecasts in flight, its scores and its
/// detector.
#[derive(Clone)]
pub struct Pass<S: Simd, M: Model<S>> {
    pub model: M,
    pub facts: Facts<S>,
    pub detector: Detector<S>,
    /// The forecasts in flight, by increasing horizon from 1.
    flights: Vec<Flight<S, M::Forecast>>,
    /// The next bin.
    pub t: usize,
}

impl<S: Simd, M: Model<S>> Pass<S, M> {
    /// Starts a pass at the bin of the saved models. It always forecasts one bin and one day ahead
    /// too, for the detector.
    pub fn new(mut model: M, inputs: &Inputs<S>) -> Self {
        let timeline = inputs.timeline;
        let t = timeline.resumes.models;
        let options = &timeline.options;

        let mut horizons = [&options.horizons[..], &[1, timeline.per_day]].concat();
        horizons.sort_unstable();
        horizons.dedup();

        // The rings start with any forecast, since none is read before it has been replaced.
        let filler = model.predict(inputs, t, 1);
        let flight = |horizon| Flight {
            horizon,
            ring: vec![filler; horizon],
            score: options
                .horizons
                .contains(&horizon)
                .then(|| Score::new(inputs.zero, options)),
        };
        let flights = horizons.into_iter().map(flight).collect();
        Self {
            model,
            facts: Facts::new(inputs.zero),
            detector: Detector::new(inputs),
            flights,
            t,
        }
    }

    /// The score at each of the options' horizons, in order.
    pub fn scores(&self) -> impl Iterator<Item = &Score<S>> {
        self.flights
            .iter()
            .filter_map(|flight| flight.score.as_ref())
    }

    /// Saves or loads everything but the model.
    pub fn archive_scores(&mut self, archive: &mut Archive<S>) {
        self.facts.archive(archive);
        self.detector.archive(archive);
        for flight in &mut self.flights {
            if let Some(score) = &mut flight.score {
                score.archive(archive);
            }
        }
    }

    /// Steps up to bin `until`, and hands over the backtest's rows on the way.
    pub fn advance(
        &mut self,
        inputs: &Inputs<S>,
        until: usize,
        outlet: &mut Outlet<S>,
    ) -> Result<()> {
        while self.t < until {
            kernel!(inputs.zero.simd, {
                while self.t < until && outlet.rows() < BUFFERED_ROWS {
                    self.step(inputs, outlet);
                }
            });
            outlet.hand_over(|sink, series, rows| sink.backtest(series, rows))?;
        }
        Ok(())
    }

    /// Forecasts from the next bin, scores the forecasts of it, and learns its count.
    #[inline(always)]
    fn step(&mut self, inputs: &Inputs<S>, outlet: &mut Outlet<S>) {
        let timeline = inputs.timeline;
        let t = self.t;
        let y = inputs.count(t);

        let made_a_day_ago = self.forecast_and_score(inputs, y, outlet);
        let expected = &self.flights[0].ring[0];

        if timeline.options.backtest == Backtest::OneStep
            && t >= timeline.first_new.max(timeline.trained)
        {
            let answer = outlet.ask(expected, y, true);
            outlet.add_row(t, 1, expected.mean(), y, &answer);
        }

        if !timeline.is_replayed(t) {
            self.facts.add(y);
            if let Some(day_old) = made_a_day_ago {
                self.detector
                    .observe(inputs, t, self.facts.age, expected.moments(), day_old);
            }
        }

        let taught = if timeline.teaches(t) {
            y
        } else {
            y.all(f64::NAN)
        };
        self.model.observe(inputs, t, taught, expected);
        self.t += 1;
    }

    /// At each horizon, makes a new forecast and scores the one that is now due against the count
    /// `y`. Returns the forecast that was made a day ago, if the detector is to have one.
    #[inline(always)]
    fn forecast_and_score(
        &mut self,
        inputs: &Inputs<S>,
        y: V<S>,
        outlet: &mut Outlet<S>,
    ) -> Option<Moments<S>> {
        let timeline = inputs.timeline;
        let t = self.t;
        let day_before = inputs.count_before(t, timeline.per_day);
        let is_backtested =
            timeline.options.backtest == Backtest::Scored && t >= timeline.first_new;

        let mut made_a_day_ago = None;
        for Flight {
            horizon,
            ring,
            score,
        } in &mut self.flights
        {
            let horizon = *horizon;
            let target = t + horizon - 1;
            if will_be_read(timeline, horizon, target) {
                ring[target % horizon] = self.model.predict(inputs, t, horizon);
            }

            let is_due = t + 1 >= timeline.resumes.models + horizon;
            if timeline.is_replayed(t) || !is_due {
                continue;
            }

            let forecast = &ring[t % horizon];
            if horizon == timeline.per_day {
                made_a_day_ago = Some(forecast.moments());
            }
            if let Some(score) = score
                && t >= timeline.trained
            {
                let answer = outlet.ask(forecast, y, is_backtested);
                let naive = NaiveForecasts {
                    day_before,
                    latest: inputs.count_before(t, horizon),
                };
                score.add(y, naive, &outlet.levels, &outlet.quantiles, &answer);
                if is_backtested {
                    outlet.add_row(t, horizon, forecast.mean(), y, &answer);
                }
            }
        }
        made_a_day_ago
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
                outlet.add_row(self.t + horizon - 1, horizon, mean, unknown, &answer);
            }
        });
        outlet.hand_over(|sink, series, rows| sink.ahead(series, rows))?;
        Ok(peak)
    }
}

/// Whether anything will read a forecast of bin `target`. The model learns from every one-step
/// forecast, the detector reads those of a day ahead, and the others are only scored.
#[inline(always)]
fn will_be_read(timeline: &Timeline, horizon: usize, target: usize) -> bool {
    let first_read = if horizon == timeline.per_day {
        0
    } else {
        timeline.trained
    };
    horizon == 1 || (timeline.resumes.scores.max(first_read)..timeline.end).contains(&target)
}
