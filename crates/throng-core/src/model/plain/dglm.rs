//! The three dynamic generalised linear models. The letters are those of the paper, and of West and
//! Harrison.

use std::f64::consts::TAU;

use nalgebra::{Matrix5, Rotation2, Vector5};
use statrs::distribution::{NegativeBinomial, StudentsT};
use statrs::function::gamma::digamma;

use super::conjugate::{ConjugatePrior, Predictor, beta_prior, gamma_prior, trigamma};
use crate::model::error::{Error, Result};
use crate::time::DAY;

/// The regression vector: a level, and the first component of each of two daily harmonics.
const F: Vector5<f64> = Vector5::new(1.0, 1.0, 0.0, 1.0, 0.0);
const SEASONAL_DISCOUNT: f64 = 0.994;
/// The random effect's discount, in the Poisson model.
const RHO: f64 = 0.9;
/// The observation variance's discount, in the normal model.
const VARIANCE_DISCOUNT: f64 = 0.9;

// PyBATS's rules, which the paper leaves out.

/// A gate that is this sure of a visit, a standard deviation below its mean, does not learn from
/// one.
const SURE: f64 = 0.975;
const LARGEST_LOG_ODDS: f64 = 8.0;
const LEAST_POSTERIOR_VARIANCE: f64 = 1e-6;
const LARGEST_POSTERIOR_VARIANCE: f64 = 16.0;

// Guards, which act only where PyBATS overflows or underflows.

const LEAST_PRIOR_VARIANCE: f64 = 1e-12;
const LARGEST_PRIOR_VARIANCE: f64 = 1e8;
const LEAST_OBSERVATION_VARIANCE: f64 = 1e-12;
/// Discounting stops at this many times the first prior's variance.
const WIDEST: f64 = 1e9;

/// The evolution matrix over so many seconds: the level stays, and each harmonic turns.
fn evolution(seconds: i64) -> Matrix5<f64> {
    let angle = TAU * seconds.rem_euclid(DAY) as f64 / DAY as f64;
    let mut g = Matrix5::identity();
    g.fixed_view_mut::<2, 2>(1, 1)
        .copy_from(Rotation2::new(-angle).matrix());
    g.fixed_view_mut::<2, 2>(3, 3)
        .copy_from(Rotation2::new(-2.0 * angle).matrix());
    g
}

/// The state's mean and covariance: `a` and `R` before an observation, and `m` and `C` after it.
#[derive(Clone)]
struct State {
    mean: Vector5<f64>,
    covariance: Matrix5<f64>,
    trend_discount: f64,
}

impl State {
    fn new(trend_discount: f64) -> Self {
        Self {
            mean: Vector5::zeros(),
            covariance: Matrix5::identity(),
            trend_discount,
        }
    }

    /// The linear predictor's prior mean `f = F'a` and variance `q = F'RF`.
    fn predictor(&self) -> Predictor {
        Predictor {
            f: F.dot(&self.mean),
            q: F.dot(&(self.covariance * F)),
        }
    }

    /// Updates by linear Bayes, for a predictor whose mean and variance have gone from `f` and `q`
    /// to `g` and `p`.
    fn update(&mut self, Predictor { f, q }: Predictor, Predictor { f: g, q: p }: Predictor) {
        let rf = self.covariance * F;
        self.mean += rf * (g - f) / q;
        self.covariance -= rf * rf.transpose() * (1.0 - p / q) / q;
    }

    /// Adds `W`, by dividing the trend's block and the seasons' block. `unit` is the variance that
    /// counts as 1.
    fn discount(&mut self, unit: f64) {
        if self.covariance.diagonal().max() < WIDEST * unit {
            self.covariance[(0, 0)] /= self.trend_discount;
            self.covariance
                .fixed_view_mut::<4, 4>(1, 1)
                .unscale_mut(SEASONAL_DISCOUNT);
        }
    }

    /// Moves on by so many seconds: `a = Gm` and `R = GCG'`.
    fn evolve(&mut self, seconds: i64) {
        let g = evolution(seconds);
        self.mean = g * self.mean;
        // Discounting would magnify any asymmetry that rounding leaves.
        self.covariance = (g * self.covariance * g.transpose()).symmetric_part();
    }
}

/// The predictor after an observation, with its variance `p` kept within PyBATS's limits.
fn posterior(g: f64, p: f64) -> Predictor {
    Predictor {
        f: g,
        q: p.clamp(LEAST_POSTERIOR_VARIANCE, LARGEST_POSTERIOR_VARIANCE),
    }
}

/// The model of whether anybody comes. Its predictor is the log-odds.
#[derive(Clone)]
pub struct Bernoulli(State);

impl Bernoulli {
    pub fn new(trend_discount: f64) -> Self {
        Self(State::new(trend_discount))
    }

    fn predictor(&self) -> Predictor {
        let Predictor { f, q } = self.0.predictor();
        Predictor {
            f,
            q: q.clamp(LEAST_PRIOR_VARIANCE, LARGEST_PRIOR_VARIANCE),
        }
    }

    /// The chance of a visit.
    pub fn forecast(&self) -> f64 {
        let ConjugatePrior { alpha, beta } = beta_prior(self.predictor());
        alpha / (alpha + beta)
    }

    /// Updates, unless the bin is missing, and moves on by so many seconds.
    pub fn observe(&mut self, visited: Option<bool>, seconds: i64) {
        let prior = self.predictor();
        let is_sure = 1.0 / (1.0 + (prior.q.sqrt() - prior.f).exp()) >= SURE;
        if let Some(visited) = visited
            && !(visited && is_sure)
        {
            let z = f64::from(visited);
            let ConjugatePrior { alpha, beta } = beta_prior(prior);
            let g = digamma(alpha + z) - digamma(beta + (1.0 - z));
            let p = trigamma(alpha + z) + trigamma(beta + (1.0 - z));
            self.0.update(
                prior,
                posterior(g.clamp(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS), p),
            );
            self.0.discount(1.0);
        }
        self.0.evolve(seconds);
    }
}

/// The model of a small count. Its predictor is the logarithm of the rate, widened by a random
/// effect.
#[derive(Clone)]
pub struct Poisson(State);

impl Poisson {
    pub fn new(trend_discount: f64) -> Self {
        Self(State::new(trend_discount))
    }

    fn predictor(&self) -> Predictor {
        let Predictor { f, q } = self.0.predictor();
        Predictor {
            f,
            q: (q / RHO).clamp(LEAST_PRIOR_VARIANCE, LARGEST_PRIOR_VARIANCE),
        }
    }

    /// The distribution of the next count.
    pub fn forecast(&self) -> Result<NegativeBinomial> {
        let ConjugatePrior { alpha, beta } = gamma_prior(self.predictor());
        NegativeBinomial::new(alpha, beta / (1.0 + beta)).map_err(Error::improper)
    }

    /// Updates, unless the bin is missing, and moves on by so many seconds.
    pub fn observe(&mut self, count: Option<f64>, seconds: i64) {
        if let Some(y) = count {
            let ConjugatePrior { alpha, beta } = gamma_prior(self.predictor());
            let g = digamma(alpha + y) - (beta + 1.0).ln();
            let p = trigamma(alpha + y);
            self.0.update(self.predictor(), posterior(g, p));
            self.0.discount(1.0);
        }
        self.0.evolve(seconds);
    }
}

/// The model of a large count, with an observation variance that is estimated as `s` on `n` degrees
/// of freedom.
#[derive(Clone)]
pub struct Normal {
    state: State,
    n: f64,
    s: f64,
}

impl Normal {
    pub fn new(trend_discount: f64) -> Self {
        Self {
            state: State::new(trend_discount),
            n: 1.0,
            s: 1.0,
        }
    }

    /// The count's own mean and variance.
    fn moments(&self) -> Predictor {
        let Predictor { f, q } = self.state.predictor();
        Predictor {
            f,
            q: q.max(0.0) + self.s,
        }
    }

    /// The distribution of the next count.
    pub fn forecast(&self) -> Result<StudentsT> {
        let Predictor { f, q } = self.moments();
        StudentsT::new(f, q.sqrt(), self.n).map_err(Error::improper)
    }

    /// Updates, unless the bin is missing, and moves on by so many seconds.
    pub fn observe(&mut self, count: Option<f64>, seconds: i64) {
        if let Some(y) = count {
            let Predictor { f, q } = self.moments();
            let e = y - f;
            let r =
                ((self.n + e * e / q) / (self.n + 1.0)).max(LEAST_OBSERVATION_VARIANCE / self.s);

            // The Kalman filter is linear Bayes on the count itself, which is now known exactly.
            self.state
                .update(Predictor { f, q }, Predictor { f: y, q: 0.0 });
            self.state.covariance *= r;
            self.s *= r;
            self.n = VARIANCE_DISCOUNT * (self.n + 1.0);
            self.state.discount(self.s);
        }
        self.state.evolve(seconds);
    }
}
