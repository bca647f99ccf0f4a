//! The gamma and beta priors under which a linear predictor has the mean `f` and the variance `q`.

use statrs::function::gamma::digamma;

/// Beyond these logarithms a prior's parameter would overflow. The forecast has long been certain
/// by then.
const LEAST_LOG_RATE: f64 = -60.0;
const LARGEST_LOG_RATE: f64 = 600.0;
const LARGEST_DIGAMMA: f64 = 69.0;

/// The mean `f` and the variance `q` of a linear predictor.
#[derive(Clone, Copy)]
pub struct Predictor {
    pub f: f64,
    pub q: f64,
}

/// The two parameters of a conjugate prior. A gamma's are its shape and its rate.
pub struct ConjugatePrior {
    pub alpha: f64,
    pub beta: f64,
}

/// Two positive numbers, between which a root lies.
struct Bracket {
    low: f64,
    high: f64,
}

/// The trigamma function, by the recurrence up to 12 and then the asymptotic series (Abramowitz and
/// Stegun, 6.4.6 and 6.4.12).
pub fn trigamma(mut x: f64) -> f64 {
    let mut sum = 0.0;
    while x < 12.0 {
        sum += 1.0 / (x * x);
        x += 1.0;
    }

    let bernoulli_numbers = [
        1.0 / 6.0,
        -1.0 / 30.0,
        1.0 / 42.0,
        -1.0 / 30.0,
        5.0 / 66.0,
        -691.0 / 2730.0,
    ];
    let series = bernoulli_numbers
        .iter()
        .rfold(0.0, |rest, number| (rest + number) / (x * x));
    sum + (1.0 + 0.5 / x + series) / x
}

/// Where a rising function crosses zero within a bracket, by the Illinois form of false position.
fn root(rising: impl Fn(f64) -> f64, Bracket { mut low, mut high }: Bracket) -> f64 {
    const MOST_STEPS: usize = 100;
    const CLOSE_ENOUGH: f64 = 1e-13;

    let mut below = rising(low);
    let mut above = rising(high);
    let mut was_below = None;
    for _ in 0..MOST_STEPS {
        if below >= -CLOSE_ENOUGH {
            return low;
        } else if above <= CLOSE_ENOUGH {
            return high;
        }

        let x = low + (high - low) * below / (below - above);
        let value = rising(x);
        let is_below = value < 0.0;

        // An end that stays twice running counts for half, which keeps both ends moving.
        let staying = if was_below == Some(is_below) {
            0.5
        } else {
            1.0
        };
        was_below = Some(is_below);
        if is_below {
            (low, below) = (x, value);
            above *= staying;
        } else {
            (high, above) = (x, value);
            below *= staying;
        }
    }
    low.midpoint(high)
}

/// Bounds on the x with `trigamma(x) = q`, from `1/x + 1/2x² < trigamma(x) < 1/x + 1/x²`.
fn around_inverse_trigamma(q: f64) -> Bracket {
    let bound = |factor: f64| (1.0 + (1.0 + factor * q).sqrt()) / (2.0 * q);
    Bracket {
        low: bound(2.0),
        high: bound(4.0),
    }
}

/// The x with `digamma(x) = y`, which is sought between Batir's bounds.
fn inverse_digamma(y: f64) -> f64 {
    let low = if y < 0.0 {
        1.0 / (y.exp().ln_1p() - y)
    } else {
        1.0 / (-y).exp().ln_1p()
    };
    root(
        |x| digamma(x) - y,
        Bracket {
            low,
            high: y.exp() + 0.5,
        },
    )
}

/// The shape and rate with `digamma(α) - ln β = f` and `trigamma(α) = q`.
pub fn gamma_prior(Predictor { f, q }: Predictor) -> ConjugatePrior {
    let alpha = root(
        |alpha| q / trigamma(alpha) - 1.0,
        around_inverse_trigamma(q),
    );
    ConjugatePrior {
        alpha,
        beta: (digamma(alpha) - f)
            .clamp(LEAST_LOG_RATE, LARGEST_LOG_RATE)
            .exp(),
    }
}

/// The α and β with `digamma(α) - digamma(β) = f` and `trigamma(α) + trigamma(β) = q`.
pub fn beta_prior(Predictor { f, q }: Predictor) -> ConjugatePrior {
    let larger = |smaller: f64| inverse_digamma((digamma(smaller) + f.abs()).min(LARGEST_DIGAMMA));
    // The smaller parameter gives from half of the variance to all of it.
    let bracket = Bracket {
        low: around_inverse_trigamma(q).low,
        high: around_inverse_trigamma(q / 2.0).high,
    };
    let smaller = root(
        |smaller| q / (trigamma(smaller) + trigamma(larger(smaller))) - 1.0,
        bracket,
    );

    if f > 0.0 {
        ConjugatePrior {
            alpha: larger(smaller),
            beta: smaller,
        }
    } else {
        ConjugatePrior {
            alpha: smaller,
            beta: larger(smaller),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn trigamma_has_its_known_values() {
        for (x, expected) in [
            (1.0, PI * PI / 6.0),
            (0.5, PI * PI / 2.0),
            (2.0, PI * PI / 6.0 - 1.0),
        ] {
            assert!((trigamma(x) - expected).abs() < 1e-14, "{x}");
        }
    }

    #[test]
    fn the_priors_have_the_moments_asked_for() {
        for q in (-24..=14).map(|step| 10f64.powf(f64::from(step) / 4.0)) {
            for f in [-45.0, -8.0, -0.3, 0.0, 1e-3, 2.5, 20.0] {
                let ConjugatePrior { alpha, beta } = beta_prior(Predictor { f, q });
                assert!(
                    (digamma(alpha) - digamma(beta) - f).abs() < 1e-10,
                    "beta mean at {f}, {q}"
                );
                assert!(
                    ((trigamma(alpha) + trigamma(beta)) / q - 1.0).abs() < 1e-10,
                    "beta variance at {f}, {q}"
                );
                let ConjugatePrior { alpha, beta } = gamma_prior(Predictor { f, q });
                assert!(
                    (trigamma(alpha) / q - 1.0).abs() < 1e-10,
                    "gamma variance at {f}, {q}"
                );
                assert!(
                    q > 1000.0 || (digamma(alpha) - beta.ln() - f).abs() < 1e-10,
                    "gamma mean at {f}, {q}"
                );
            }
        }
    }
}
