//! One bin's priors: the distribution that they give, and the step that its count makes from them.

use super::filter::Correction;
use crate::lanes::{Mask, Simd, V};
use crate::model::dist::special::Polygamma;
use crate::model::dist::{Answer, NegativeBinomial, Predictive, Question, Student};

/// The log-odds of 0.975. A gate that is this sure of a visit does not learn from one.
const SURE: f64 = 3.663_561_646_129_646;
/// PyBATS's limits on the posterior's mean and variance.
const LARGEST_GATE_MEAN: f64 = 8.0;
const LEAST_POSTERIOR_VARIANCE: f64 = 1e-6;
const LARGEST_POSTERIOR_VARIANCE: f64 = 16.0;

/// The prior mean and variance of a linear predictor, and the conjugate prior's two parameters.
#[derive(Clone, Copy)]
pub struct Prior<S: Simd> {
    pub f: V<S>,
    pub q: V<S>,
    pub first: V<S>,
    pub second: V<S>,
}

/// One bin's priors. They give its distribution, and the update needs them again.
#[derive(Clone, Copy)]
pub struct Forecast<S: Simd> {
    /// Whether the amount is normal, and not Poisson.
    pub normal: bool,
    /// The prior of whether anybody comes, in a gated family. Its parameters are the beta's.
    pub gate: Option<Prior<S>>,
    /// The prior of how many come. Its parameters are the gamma's shape and scale, or the t's
    /// freedom and scale.
    pub amount: Prior<S>,
}

/// Evaluates `$body` on the forecast's distribution, whichever type that has.
macro_rules! on_distribution {
    ($forecast:expr, |$name:ident| $body:expr) => {{
        let Prior {
            f, first, second, ..
        } = $forecast.amount;
        let mut gate = None;
        if let Some(beta) = &$forecast.gate {
            gate = Some(beta.first / (beta.first + beta.second));
        }
        if $forecast.normal {
            let $name = Student {
                centre: f,
                scale: second,
                freedom: first,
                gate: gate.unwrap_or(f.all(1.0)),
            };
            $body
        } else {
            let $name = NegativeBinomial {
                shape: first,
                scale: second,
                gate,
            };
            $body
        }
    }};
}

impl<S: Simd> Predictive<S> for Forecast<S> {
    #[inline(always)]
    fn mean(&self) -> V<S> {
        on_distribution!(self, |distribution| distribution.mean())
    }

    #[inline(always)]
    fn variance(&self) -> V<S> {
        on_distribution!(self, |distribution| distribution.variance())
    }

    #[inline(always)]
    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S> {
        on_distribution!(self, |distribution| distribution
            .answer(question, quantiles))
    }
}

impl<S: Simd> Prior<S> {
    /// The step to a posterior mean and variance of the linear predictor.
    #[inline(always)]
    fn step_to(&self, lanes: Mask<S>, f: V<S>, q: V<S>) -> Correction<S> {
        let over_q = 1.0 / self.q;
        let one = f.all(1.0);
        let q = q.clamp(LEAST_POSTERIOR_VARIANCE, LARGEST_POSTERIOR_VARIANCE);
        Correction {
            lanes,
            shift: (f - self.f) * over_q,
            shrink: (1.0 - q * over_q) * over_q,
            stretch: one,
            unit: one,
        }
    }

    /// The gate's step after the count `y`. Adding 1 to a beta parameter x adds 1/x to its digamma,
    /// and takes 1/x^2 from its trigamma.
    #[inline(always)]
    pub fn gate_step(&self, y: V<S>) -> Correction<S> {
        let visited = y.gt(0.0);
        let change = 1.0 / visited.pick(self.first, -self.second);
        let lanes = y.eq(0.0) | (visited & (self.f - self.q.sqrt()).lt(SURE));
        self.step_to(
            lanes,
            (self.f + change).clamp(-LARGEST_GATE_MEAN, LARGEST_GATE_MEAN),
            self.q - change * change,
        )
    }

    /// The amount's step after a Poisson draw `y`, in `lanes`.
    #[inline(always)]
    pub fn poisson_step(&self, lanes: Mask<S>, y: V<S>) -> Correction<S> {
        let at = Polygamma::at(self.first + lanes.then(y));
        self.step_to(
            lanes,
            (at.shifted * self.second / (self.second + 1.0)).ln() + at.rest,
            at.trigamma,
        )
    }
}
