//! Distributions over counts, and their exact quantiles.

mod moments;
mod negative_binomial;
mod search;
mod student;
mod walk;

pub use moments::Moments;
pub use negative_binomial::NegativeBinomial;
pub use student::Student;

use crate::lanes::{Simd, V};

/// No forecast exceeds this, so whole numbers stay exact in an `f64`.
pub const LARGEST_COUNT: f64 = 1e15;

/// The level of a quantile.
#[derive(Clone, Copy)]
pub struct Probability<S: Simd> {
    pub p: V<S>,
    /// That quantile of Student's t with 8 degrees of freedom.
    t8: V<S>,
    /// The same with 9, or NaN if it was not worth working out.
    t9: V<S>,
}

impl<S: Simd> Probability<S> {
    /// For a level that many forecasts are asked about.
    pub fn new(p: V<S>) -> Self {
        Self { t9: student::settled_quantile(p), ..Self::for_one_use(p) }
    }

    /// Leaves out the t with 9 degrees of freedom, whose quantile costs more than one use saves.
    pub fn for_one_use(p: V<S>) -> Self {
        Self { p, t8: moments::t8_quantile(p), t9: p.all(f64::NAN) }
    }
}

/// What is wanted of a forecast.
pub struct Question<'a, S: Simd> {
    /// At least one, in increasing order.
    pub levels: &'a [Probability<S>],
    /// The count that came, or NaN.
    pub observed: V<S>,
    pub wants_p_zero: bool,
}

/// The answer to a [`Question`]. Its quantiles go in the caller's buffer.
#[derive(Clone, Copy)]
pub struct Answer<S: Simd> {
    pub p_zero: V<S>,
    /// P(Y < observed) and P(Y <= observed). Meaningless where nothing was observed.
    pub cdf_below: V<S>,
    pub cdf: V<S>,
}

/// A forecast of one count in each lane.
pub trait Predictive<S: Simd>: Copy {
    fn mean(&self) -> V<S>;
    fn variance(&self) -> V<S>;

    #[inline(always)]
    fn moments(&self) -> Moments<S> {
        Moments { mean: self.mean(), variance: self.variance() }
    }

    /// A quantile is the smallest count whose CDF reaches the level.
    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S>;
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, DiscreteCDF, StudentsT};

    use super::*;
    use crate::lanes::one;

    const LEVELS: [f64; 5] = [0.025, 0.1, 0.5, 0.9, 0.975];

    fn check(forecast: impl Predictive<pulp::Scalar>, cdf: impl Fn(f64) -> f64) {
        for observed in [0.0, 1.0, 7.0, forecast.mean().lanes()[0].round(), 5000.0] {
            let question = Question {
                levels: &LEVELS.map(one).map(Probability::new),
                observed: one(observed),
                wants_p_zero: true,
            };
            let mut quantiles = LEVELS.map(one);
            let answer = forecast.answer(&question, &mut quantiles);
            let below = |k: f64| if k == 0.0 { 0.0 } else { cdf(k - 1.0) };
            for (got, expected) in
                [(answer.p_zero, cdf(0.0)), (answer.cdf, cdf(observed)), (answer.cdf_below, below(observed))]
            {
                assert!((got.lanes()[0] - expected).abs() < 1e-8, "{got:?}, not {expected}, at {observed}");
            }
            for (level, quantile) in LEVELS.into_iter().zip(quantiles) {
                let k = quantile.lanes()[0];
                assert!(below(k) < level && cdf(k) >= level, "{k} is not the {level} quantile");
            }
        }
    }

    #[test]
    fn negative_binomial_matches_statrs() {
        for shape in [0.05, 0.9, 12.0, 900.0] {
            for mean in [0.01, 2.3, 45.0, 390.0, 3000.0] {
                let reference = statrs::distribution::NegativeBinomial::new(shape, shape / (shape + mean)).unwrap();
                let plain = NegativeBinomial { shape: one(shape), scale: one(mean / shape), gate: None };
                check(plain, |k| reference.cdf(k as u64));
                let gated = NegativeBinomial { gate: Some(one(0.63)), ..plain };
                check(gated, |k| 0.37 + if k == 0.0 { 0.0 } else { 0.63 * reference.cdf(k as u64 - 1) });
            }
        }
    }

    #[test]
    fn the_law_of_given_moments_matches_statrs() {
        let moments = |mean, variance| Moments { mean: one(mean), variance: one(variance) };
        check(moments(7.0, 7.0), |k| statrs::distribution::Poisson::new(7.0).unwrap().cdf(k as u64));
        check(moments(6.0, 4.2), |k| statrs::distribution::Binomial::new(0.3, 20).unwrap().cdf(k as u64));
        check(moments(2.0, 40.0), |k| {
            statrs::distribution::NegativeBinomial::new(2.0 / 19.0, 0.05).unwrap().cdf(k as u64)
        });
        let root = StudentsT::new(399f64.sqrt(), 0.75f64.sqrt(), 8.0).unwrap();
        let stretch = 1.0 + 0.8 * (1.0 - 400.0 / 1600.04f64).powi(2);
        let inner = [-1.86, 1.86].map(|t| 399f64.sqrt() + t * 0.75f64.sqrt());
        check(moments(400.0, 1600.04), |k| {
            let z = (k + 0.5).sqrt();
            let within = z.clamp(inner[0], inner[1]);
            root.cdf(within + (z - within) / stretch)
        });
        let poisson_like = StudentsT::new(399.75f64.sqrt(), 0.1875f64.sqrt(), 8.0).unwrap();
        check(moments(400.0, 400.04), |k| poisson_like.cdf((k + 0.5).sqrt()));
    }

    #[test]
    fn rounded_t_matches_statrs() {
        for freedom in [1.0, 2.52, 9.0, 400.0] {
            for (centre, scale) in [(-3.0, 1.0), (0.7, 0.01), (80.2, 9.0), (123_456.7, 2500.0)] {
                let reference = StudentsT::new(centre, scale, freedom).unwrap();
                for gate in [1.0, 0.63] {
                    let forecast =
                        Student { centre: one(centre), scale: one(scale), freedom: one(freedom), gate: one(gate) };
                    check(forecast, |k| 1.0 - gate + gate * reference.cdf(k + 0.5));
                }
            }
        }
    }
}
