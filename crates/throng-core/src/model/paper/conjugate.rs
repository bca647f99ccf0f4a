//! The gamma and beta priors whose log and log-odds have a given mean f and variance q.

use crate::lanes::{Simd, V};
use crate::model::dist::special::{Polygamma, rough_inverse_trigamma};

/// The range of q. Beyond it the priors' parameters overflow, and the reference has long since
/// degenerated.
pub const LEAST_Q: f64 = 1e-12;
pub const LARGEST_Q: f64 = 1e8;
const LARGEST_LOG_ODDS: f64 = 60.0;
const LARGEST_LOG_SCALE: f64 = 60.0;

/// A gamma distribution, which is the prior of a Poisson rate.
#[derive(Clone, Copy)]
pub struct Gamma<S: Simd> {
    pub shape: V<S>,
    pub scale: V<S>,
}

/// A beta distribution, which is the prior of the chance of a visit.
#[derive(Clone, Copy)]
pub struct Beta<S: Simd> {
    pub alpha: V<S>,
    pub beta: V<S>,
}

/// The shape and scale with digamma(shape) + ln(scale) = f and trigamma(shape) = q.
#[inline(always)]
pub fn gamma<S: Simd>(f: V<S>, q: V<S>) -> Gamma<S> {
    // One step of Newton's method is enough from this start.
    let start = rough_inverse_trigamma(q);
    let at = Polygamma::at(start);
    let step = (q - at.trigamma) / at.tetragamma;

    let log_scale =
        (f - at.rest - step * at.trigamma).clamp(-LARGEST_LOG_SCALE * 10.0, LARGEST_LOG_SCALE);
    Gamma {
        shape: start + step,
        scale: log_scale.exp() * at.over_shifted,
    }
}

/// The alpha and beta with digamma(alpha) - digamma(beta) = f and trigamma(alpha) + trigamma(beta)
/// = q.
#[inline(always)]
pub fn beta<S: Simd>(f: V<S>, q: V<S>) -> Beta<S> {
    const MOST_STEPS: usize = 40;
    let gap = f.abs();
    let (mut small, mut large) = start(gap, q);
    let mut open = small.known();
    for _ in 0..MOST_STEPS {
        // Newton's method on the logarithms, where both equations are nearly linear.
        let s = Polygamma::at(small);
        let l = Polygamma::at(large);
        let mean_error = (l.shifted * s.over_shifted).ln() + l.rest - s.rest - gap;
        let variance_error = s.trigamma + l.trigamma - q;

        // The Jacobian of those two errors.
        let s1 = s.trigamma * small;
        let l1 = l.trigamma * large;
        let s2 = s.tetragamma * small;
        let l2 = l.tetragamma * large;

        let over = 1.0 / (l1 * s2 + s1 * l2);
        let by_small = ((mean_error * l2 - variance_error * l1) * over).clamp(-1.0, 1.0);
        let by_large = ((mean_error * s2 + variance_error * s1) * -over).clamp(-2.0, 2.0);
        small = open.pick(small * grow(by_small), small);
        large = open.pick((large * grow(by_large)).min(1e30), large);

        open = open & by_small.abs().max(by_large.abs()).gt(1e-4) & large.lt(1e30);
        if !open.any() {
            break;
        }
    }

    let likely = f.gt(0.0);
    Beta {
        alpha: likely.pick(large, small),
        beta: likely.pick(small, large),
    }
}

/// A polynomial that is close to e^x for small x, and always positive.
#[inline(always)]
fn grow<S: Simd>(x: V<S>) -> V<S> {
    x.polynomial([1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0])
}

/// Guesses the smaller and the larger of the beta's parameters. It shares q between the two by the
/// odds, and then moves the larger to give the mean.
#[inline(always)]
fn start<S: Simd>(gap: V<S>, q: V<S>) -> (V<S>, V<S>) {
    // With a large q both parameters are tiny, and the gap between digammas is one of reciprocals.
    let share = (-gap / (1.0 + q * 0.12).sqrt()).exp();
    let small = rough_inverse_trigamma(q / (share + 1.0));

    let at = Polygamma::at(small);
    let exp_digamma = at.shifted * (at.rest + gap).clamp(-600.0, LARGEST_LOG_ODDS).exp();
    let above_one = exp_digamma + 0.5 - 1.0 / (exp_digamma * 24.0 + 2.0 + 1.0 / exp_digamma);
    let tiny = 1.0 / (1.0 / small - gap).max(2.4);
    (small, exp_digamma.lt(0.1).pick(tiny, above_one).max(small))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::one;

    #[test]
    fn solutions_satisfy_their_equations() {
        for q in (-20..=14).map(|step| 10f64.powf(f64::from(step) / 4.0)) {
            for f in [-45.0, -8.0, -2.5, -0.3, 0.0, 1e-3, 1.0, 5.0, 20.0] {
                let prior = beta(one(f), one(q));
                let (a, b) = (Polygamma::at(prior.alpha), Polygamma::at(prior.beta));
                assert!(
                    (a.digamma() - b.digamma() - f).abs().lanes()[0] < 1e-6,
                    "beta mean at {f}, {q}"
                );
                assert!(
                    ((a.trigamma + b.trigamma) / q - 1.0).abs().lanes()[0] < 1e-7,
                    "beta variance at {f}, {q}"
                );
                if q < 1000.0 {
                    let Gamma { shape, scale } = gamma(one(f), one(q));
                    let at = Polygamma::at(shape);
                    assert!(
                        (at.digamma() + scale.ln() - f).abs().lanes()[0] < 1e-7,
                        "gamma mean at {f}, {q}"
                    );
                    assert!(
                        (at.trigamma / q - 1.0).abs().lanes()[0] < 1e-8,
                        "gamma variance at {f}, {q}"
                    );
                }
            }
        }
    }
}
