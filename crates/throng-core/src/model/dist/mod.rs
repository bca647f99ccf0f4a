//! Distributions over counts, and their exact quantiles.

mod moments;
mod negative_binomial;
mod predictive;
mod rounded_t;
mod search;
pub mod special;
mod student_t;
mod walk;

pub use negative_binomial::NegativeBinomial;
pub use predictive::{Answer, Moments, Predictive, Probability, Question};
pub use search::LARGEST_COUNT;
pub use student_t::Student;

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
            for (got, expected) in [
                (answer.p_zero, cdf(0.0)),
                (answer.cdf, cdf(observed)),
                (answer.cdf_below, below(observed)),
            ] {
                assert!(
                    (got.lanes()[0] - expected).abs() < 1e-8,
                    "{got:?}, not {expected}, at {observed}"
                );
            }
            for (level, quantile) in LEVELS.into_iter().zip(quantiles) {
                let k = quantile.lanes()[0];
                assert!(
                    below(k) < level && cdf(k) >= level,
                    "{k} is not the {level} quantile"
                );
            }
        }
    }

    #[test]
    fn negative_binomial_matches_statrs() {
        for shape in [0.05, 0.9, 12.0, 900.0] {
            for mean in [0.01, 2.3, 45.0, 390.0, 3000.0] {
                let reference =
                    statrs::distribution::NegativeBinomial::new(shape, shape / (shape + mean))
                        .unwrap();
                let plain = NegativeBinomial {
                    shape: one(shape),
                    scale: one(mean / shape),
                    gate: None,
                };
                check(plain, |k| reference.cdf(k as u64));
                let gated = NegativeBinomial {
                    gate: Some(one(0.63)),
                    ..plain
                };
                check(gated, |k| {
                    0.37 + if k == 0.0 {
                        0.0
                    } else {
                        0.63 * reference.cdf(k as u64 - 1)
                    }
                });
            }
        }
    }

    #[test]
    fn the_law_of_given_moments_matches_statrs() {
        let moments = |mean, variance| Moments {
            mean: one(mean),
            variance: one(variance),
        };
        check(moments(7.0, 7.0), |k| {
            statrs::distribution::Poisson::new(7.0)
                .unwrap()
                .cdf(k as u64)
        });
        check(moments(6.0, 4.2), |k| {
            statrs::distribution::Binomial::new(0.3, 20)
                .unwrap()
                .cdf(k as u64)
        });
        check(moments(2.0, 40.0), |k| {
            statrs::distribution::NegativeBinomial::new(2.0 / 19.0, 0.05)
                .unwrap()
                .cdf(k as u64)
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
        check(moments(400.0, 400.04), |k| {
            poisson_like.cdf((k + 0.5).sqrt())
        });
    }

    #[test]
    fn rounded_t_matches_statrs() {
        for freedom in [1.0, 2.52, 9.0, 400.0] {
            for (centre, scale) in [(-3.0, 1.0), (0.7, 0.01), (80.2, 9.0), (123_456.7, 2500.0)] {
                let reference = StudentsT::new(centre, scale, freedom).unwrap();
                for gate in [1.0, 0.63] {
                    let forecast = Student {
                        centre: one(centre),
                        scale: one(scale),
                        freedom: one(freedom),
                        gate: one(gate),
                    };
                    check(forecast, |k| 1.0 - gate + gate * reference.cdf(k + 0.5));
                }
            }
        }
    }
}
