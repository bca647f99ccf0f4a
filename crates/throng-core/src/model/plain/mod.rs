//! The paper's model for one series, in the paper's matrices. SQL's `dglm` runs it.
//!
//! It shares no arithmetic with [`super::paper`], which runs the same model on lanes, so each
//! checks the other.

mod conjugate;
mod dglm;
mod forecast;

use dglm::{Bernoulli, Normal, Poisson};
use forecast::Amount;
pub use forecast::CountForecast;

use super::error::Result;

/// The candidates for the trend's discount, of which the training window picks one.
const TREND_DISCOUNTS: [f64; 3] = [0.96, 0.97, 1.0];
/// A series with a larger mean in the training window is normal, and any other is Poisson.
const LARGEST_POISSON_MEAN: f64 = 50.0;
/// A series with at least this percentage of zeros there has a gate.
const GATED_PERCENT: usize = 15;

/// One bin of a series.
#[derive(Clone, Copy)]
pub struct Observation {
    /// The count, unless it is missing.
    pub count: Option<f64>,
    /// How far the local clock moves from its start to the next bin's, in seconds.
    pub seconds: i64,
}

#[derive(Clone)]
enum AmountModel {
    Normal(Normal),
    Poisson(Poisson),
}

/// A DLM or a Poisson DGLM. Behind a gate, which says whether anybody comes, they are the DLMM and
/// the DCMM.
#[derive(Clone)]
struct Mixture {
    gate: Option<Bernoulli>,
    amount: AmountModel,
}

impl Mixture {
    /// Starts a model of the family that suits the training window.
    fn new(training: &[Observation], trend_discount: f64) -> Self {
        let counts: Vec<f64> = training.iter().filter_map(|bin| bin.count).collect();
        let zeros = counts.iter().filter(|&&count| count == 0.0).count();
        let is_normal = counts.iter().sum::<f64>() > LARGEST_POISSON_MEAN * counts.len() as f64;
        Self {
            gate: (100 * zeros >= GATED_PERCENT * counts.len())
                .then(|| Bernoulli::new(trend_discount)),
            amount: if is_normal {
                AmountModel::Normal(Normal::new(trend_discount))
            } else {
                AmountModel::Poisson(Poisson::new(trend_discount))
            },
        }
    }

    /// Forecasts the next bin.
    fn forecast(&self) -> Result<CountForecast> {
        let amount = match &self.amount {
            AmountModel::Normal(normal) => Amount::Rounded(normal.forecast()?),
            AmountModel::Poisson(poisson) => Amount::Counted {
                law: poisson.forecast()?,
                shift: u64::from(self.gate.is_some()),
            },
        };
        Ok(CountForecast {
            visit: self.gate.as_ref().map_or(1.0, Bernoulli::forecast),
            amount,
        })
    }

    /// Takes in the next bin, and moves on to the one after it.
    fn observe(&mut self, Observation { count, seconds }: Observation) {
        let mut amount = count;
        if let Some(gate) = &mut self.gate {
            gate.observe(count.map(|count| count > 0.0), seconds);
            // A zero says nothing of how many come when anybody does.
            amount = count.filter(|&count| count > 0.0);
        }

        let shift = f64::from(self.gate.is_some());
        match &mut self.amount {
            AmountModel::Normal(normal) => normal.observe(amount, seconds),
            AmountModel::Poisson(poisson) => {
                poisson.observe(amount.map(|count| count - shift), seconds)
            }
        }
    }
}

/// The model after the training window, with the discount whose one-step medians err least. The
/// first wins a tie.
fn train(training: &[Observation]) -> Result<Mixture> {
    let mut best = Mixture::new(training, TREND_DISCOUNTS[0]);
    let mut least_error = f64::INFINITY;
    for discount in TREND_DISCOUNTS {
        let mut model = Mixture::new(training, discount);
        let mut error = 0.0;
        for &bin in training {
            if let Some(count) = bin.count {
                error += (count - model.forecast()?.quantile(0.5) as f64).abs();
            }
            model.observe(bin);
        }

        if error < least_error {
            least_error = error;
            best = model;
        }
    }
    Ok(best)
}

/// The forecasts of the last `ahead` bins, which must be missing. The first `training` bins choose
/// the model.
pub fn forecast_series(
    bins: &[Observation],
    training: usize,
    ahead: usize,
) -> Result<Vec<CountForecast>> {
    let (past, future) = bins.split_at(bins.len() - ahead);
    let (training, rest) = past.split_at(training.min(past.len()));

    let mut model = train(training)?;
    for &bin in rest {
        model.observe(bin);
    }

    let mut forecasts = Vec::with_capacity(ahead);
    for &bin in future {
        forecasts.push(model.forecast()?);
        model.observe(bin);
    }
    Ok(forecasts)
}
