//! The three dynamic generalised linear models. The letters are those of the paper, and of West and Harrison.

use std::f64::consts::TAU;

use nalgebra::{Matrix5, Rotation2, Vector5};
use statrs::distribution::{NegativeBinomial, StudentsT};
use statrs::function::gamma::digamma;

use super::conjugate::{beta_prior, gamma_prior, trigamma};
use crate::model::error::{Error, Result};
use crate::time::DAY;

/// The regression vector: a level, and the first component of each of two daily harmonics.
const F: Vector5<f64> = Vector5::new(1.0, 1.0, 0.0, 1.0, 0.0);
const SEASONAL_DISCOUNT: f64 = 0.994;
/// The random effect's discount, in the Poisson model.
const RHO: f64 = 0.9;
/// The observation variance's, in the normal model.
const VARIANCE_DISCOUNT: f64 = 0.9;

// PyBATS's rules, which the paper leaves out.

/// A gate that is this sure of a visit, a standard deviation below its mean, does not learn from one.
const SURE: f64 = 0.975;
const LARGEST_LOG_ODDS: f64 = 8.0;
const POSTERIOR_VARIANCES: (f64, f64) = (1e-6, 16.0);

// Guards, which act only where PyBATS overflows or underflows.

const PRIOR_VARIANCES: (f64, f64) = (1e-12, 1e8);
const LEAST_OBSERVATION_VARIANCE: f64 = 1e-12;
/// Discounting stops at this many times the first prior's variance.
const WIDEST: f64 = 1e9;

/// The evolution matrix over so many seconds: the level stays, and each harmonic turns.
fn evolution(seconds: i64) -> Matrix5<f64> {
    let angle = TAU * seconds.rem_euclid(DAY) as f64 / DAY as f64;
    let mut g = Matrix5::identity();
    g.fixed_view_mut::<2, 2>(1, 1).copy_from(Rotation2::new(-angle).matrix());
    g.fixed_view_mut::<2, 2>(3, 3).copy_from(Rotation2::new(-2.0 * angle).matrix());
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
        Self { mean: Vector5::zeros(), covariance: Matrix5::identity(), trend_discount }
    }

    /// The linear predictor's prior mean `f = F'a` and variance `q = F'RF`.
    fn predictor(&self) -> (f64, f64) {
        (F.dot(&self.mean), F.dot(&(self.covariance * F)))
    }

    /// Linear Bayes, for a predictor whose mean and variance have gone from `f` and `q` to `g` and `p`.
    fn update(&mut self, (f, q): (f64, f64), (g, p): (f64, f64)) {
        let rf = self.covariance * F;
        self.mean += rf * (g - f) / q;
        self.covariance -= rf * rf.transpose() * (1.0 - p / q) / q;
    }

    /// Adds `W`, by dividing the trend's block and the seasons' block. `unit` is the variance that counts as 1.
    fn discount(&mut self, unit: f64) {
        if self.covariance.diagonal().max() < WIDEST * unit {
            self.covariance[(0, 0)] /= self.trend_discount;
            self.covariance.fixed_view_mut::<4, 4>(1, 1).unscale_mut(SEASONAL_DISCOUNT);
        }
    }

    /// `a = Gm` and `R = GCG'`.
    fn evolve(&mut self, seconds: i64) {
        let g = evolution(seconds);
        self.mean = g * self.mean;
        // Discounting would magnify any asymmetry that rounding leaves.
        self.covariance = (g * self.covariance * g.transpose()).symmetric_part();
    }
}

fn within(value: f64, (least, most): (f64, f64)) -> f64 {
    value.clamp(least, most)
}

/// Whether anybody comes. The predictor is the log-odds.
#[derive(Clone)]
pub struct Bernoulli(State);

impl Bernoulli {
    pub fn new(trend_discount: f64) -> Self {
        Self(State::new(trend_discount))
    }

    fn predictor(&self) -> (f64, f64) {
        let (f, q) = self.0.predictor();
        (f, within(q, PRIOR_VARIANCES))
    }

    /// The chance of a visit.
    pub fn forecast(&self) -> f64 {
        let (alpha, beta) = beta_prior(self.predictor());
        alpha / (alpha + beta)
    }

    /// Updates, unless the bin is missing, and moves on by so many seconds.
    pub fn observe(&mut self, visited: Option<bool>, seconds: i64) {
        let (f, q) = self.predictor();
        let is_sure = 1.0 / (1.0 + (q.sqrt() - f).exp()) >= SURE;
        if let Some(z) = visited.filter(|&visited| !(visited && is_sure)).map(f64::from) {
            let (alpha, beta) = beta_prior((f, q));
            let g = digamma(alpha + z) - digamma(beta + (1.0 - z));
            let p = trigamma(alpha + z) + trigamma(beta + (1.0 - z));
            self.0.update((f, q), (g.clamp(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS), within(p, POSTERIOR_VARIANCES)));
            self.0.discount(1.0);
        }
        self.0.evolve(seconds);
    }
}

/// A count. The predictor is the logarithm of its rate, widened by a random effect.
#[derive(Clone)]
pub struct Poisson(State);

impl Poisson {
    pub fn new(trend_discount: f64) -> Self {
        Self(State::new(trend_discount))
    }

    fn predictor(&self) -> (f64, f64) {
        let (f, q) = self.0.predictor();
        (f, within(q / RHO, PRIOR_VARIANCES))
    }

    pub fn forecast(&self) -> Result<NegativeBinomial> {
        let (alpha, beta) = gamma_prior(self.predictor());
        NegativeBinomial::new(alpha, beta / (1.0 + beta)).map_err(Error::improper)
    }

    /// As [`Bernoulli::observe`].
    pub fn observe(&mut self, count: Option<f64>, seconds: i64) {
        if let Some(y) = count {
            let (alpha, beta) = gamma_prior(self.predictor());
            let g = digamma(alpha + y) - (beta + 1.0).ln();
            let p = trigamma(alpha + y);
            self.0.update(self.predictor(), (g, within(p, POSTERIOR_VARIANCES)));
            self.0.discount(1.0);
        }
        self.0.evolve(seconds);
    }
}

/// A large count, with an observation variance that is estimated as `s` on `n` degrees of freedom.
#[derive(Clone)]
pub struct Normal {
    state: State,
    n: f64,
    s: f64,
}

impl Normal {
    pub fn new(trend_discount: f64) -> Self {
        Self { state: State::new(trend_discount), n: 1.0, s: 1.0 }
    }

    /// The count's own mean and variance.
    fn moments(&self) -> (f64, f64) {
        let (f, q) = self.state.predictor();
        (f, q.max(0.0) + self.s)
    }

    pub fn forecast(&self) -> Result<StudentsT> {
        let (f, q) = self.moments();
        StudentsT::new(f, q.sqrt(), self.n).map_err(Error::improper)
    }

    /// As [`Bernoulli::observe`].
    pub fn observe(&mut self, count: Option<f64>, seconds: i64) {
        if let Some(y) = count {
            let (f, q) = self.moments();
            let e = y - f;
            let r = ((self.n + e * e / q) / (self.n + 1.0)).max(LEAST_OBSERVATION_VARIANCE / self.s);
            // The Kalman filter is linear Bayes on the count itself, which is now known exactly.
            self.state.update((f, q), (y, 0.0));
            self.state.covariance *= r;
            self.s *= r;
            self.n = VARIANCE_DISCOUNT * (self.n + 1.0);
            self.state.discount(self.s);
        }
        self.state.evolve(seconds);
    }
}
