//! Gamma and beta functions on lanes. The tests bound their error against `statrs`.

use crate::lanes::{Simd, V, kernel};

/// The digamma function and its first two derivatives, at one argument.
pub struct Polygamma<S: Simd> {
    /// The argument plus 4. The digamma is `ln(shifted) + rest`, so callers that subtract two
    /// digammas share one logarithm.
    pub shifted: V<S>,
    pub over_shifted: V<S>,
    pub rest: V<S>,
    pub trigamma: V<S>,
    pub tetragamma: V<S>,
}

impl<S: Simd> Polygamma<S> {
    /// Evaluates all three at an x from 1e-6 to 1e50, by four steps of the recurrence over one
    /// common denominator, and then the asymptotic series.
    #[inline(always)]
    pub fn at(x: V<S>) -> Self {
        let u = x * (x + 3.0);
        let slope = x * 2.0 + 3.0;
        let shifted = x + 4.0;
        let product = u * (u + 2.0);
        let over_both = 1.0 / (product * shifted);
        let over_product = over_both * shifted;
        let r = over_both * product;

        // The sums of 1/(x + i), and of its squares and cubes, from the product's derivatives.
        let first = (u + 1.0) * slope * over_product * 2.0;
        let bend = (slope * slope + u * 2.0 + 2.0) * over_product * 2.0;
        let second = first * first - bend;
        let third = first * (second - bend * 0.5) + slope * over_product * 6.0;

        let r2 = r * r;
        let digamma_tail = r2.polynomial([
            1.0 / 12.0,
            -1.0 / 120.0,
            1.0 / 252.0,
            -1.0 / 240.0,
            1.0 / 132.0,
            -0.0163,
        ]);
        let trigamma_tail = r2.polynomial([
            1.0 / 6.0,
            -1.0 / 30.0,
            1.0 / 42.0,
            -1.0 / 30.0,
            5.0 / 66.0,
            -0.1885,
        ]);
        Self {
            shifted,
            over_shifted: r,
            rest: -(first + r * 0.5 + r2 * digamma_tail),
            trigamma: second + r + r2 * (0.5 + r * trigamma_tail),
            tetragamma: -(third * 2.0 + r2 * (1.0 + r + r2 * (0.5 - r2 * 0.16))),
        }
    }

    #[cfg(test)]
    pub fn digamma(&self) -> V<S> {
        self.shifted.ln() + self.rest
    }
}

/// The x with trigamma(x) = q, to 3e-5: a rational function of sqrt q, fitted by least squares.
#[inline(always)]
pub fn rough_inverse_trigamma<S: Simd>(q: V<S>) -> V<S> {
    let s = q.sqrt();
    s.polynomial([
        1.0,
        6.142_784_6,
        7.202_280_29,
        11.172_411_82,
        7.890_362_78,
        5.604_239_08,
    ]) / (q * s.polynomial([1.0, 6.142_251_97, 6.722_312_66, 7.883_910_83, 5.604_239_08]))
}

/// The error of Stirling's formula: ln gamma(x) less `(x - 1/2) ln x - x + ln sqrt(2 pi)`, for x of
/// 8 or more.
#[inline(always)]
fn stirling_error<S: Simd>(x: V<S>) -> V<S> {
    let r = 1.0 / x;
    r * (r * r).polynomial([
        1.0 / 12.0,
        -1.0 / 360.0,
        1.0 / 1260.0,
        -1.0 / 1680.0,
        1.0 / 1188.0,
    ])
}

/// The rising factorial x (x + 1) ... (x + 7).
#[inline(always)]
fn rising<S: Simd>(x: V<S>) -> V<S> {
    let u = x * (x + 7.0);
    u * (u + 6.0) * (u + 10.0) * (u + 12.0)
}

/// The logarithm of 1 / B(a, b), arranged so that large arguments do not cancel.
pub fn ln_over_beta<S: Simd>(a: V<S>, b: V<S>) -> V<S> {
    kernel!(a.simd, {
        let steps = rising(a) / rising(a + b) * (rising(b) / rising(a + b + 8.0));
        let a = a + 8.0;
        let b = b + 8.0;
        let main = a * (b / a).ln_1p() + b * (a / b).ln_1p();
        let root = (a * b / ((a + b) * std::f64::consts::TAU)).sqrt();
        main + (steps * root).ln() + stirling_error(a + b) - stirling_error(a) - stirling_error(b)
    })
}

/// The regularised incomplete beta function at x = odds / (1 + odds), given [`ln_over_beta`].
pub fn incomplete_beta<S: Simd>(a: V<S>, b: V<S>, odds: V<S>, ln_over_beta: V<S>) -> V<S> {
    const MOST_TERMS: u32 = 20_000;
    kernel!(a.simd, {
        let odds = odds.clamp(1e-200, 1e200);
        let front = (ln_over_beta - a * (1.0 / odds).ln_1p() - b * odds.ln_1p()).exp();

        // The continued fraction converges fast below the mean; above it, take the complement.
        let flip = (odds * (b + 1.0)).gt(a + 1.0);
        let (a, b, x) = (
            flip.pick(b, a),
            flip.pick(a, b),
            flip.pick(1.0, odds) / (odds + 1.0),
        );

        let mut value = (a + 1.0) / (a + 1.0 - (a + b) * x);
        let mut top_before = value;
        let mut bottom_before = value;
        let mut open = front.gt(1e-30);
        for m in 1..MOST_TERMS {
            let m = f64::from(m);
            let base = a + 2.0 * m;
            let over = x / ((base - 1.0) * base * (base + 1.0));
            let even = (b - m) * (base + 1.0) * over * m;
            let odd = (a + m) * (a + b + m) * (base - 1.0) * over;

            let top = value + even * top_before;
            let bottom = 1.0 + even * bottom_before;
            let scale = 1.0 / (bottom - odd);
            let next = (top - odd * value) * scale;
            (top_before, bottom_before) = (top * scale, bottom * scale);

            let moved = (next - value).abs().gt(next.abs() * 1e-11);
            value = open.pick(next, value);
            open = open & moved;
            if !open.any() {
                break;
            }
        }

        let tail = front.gt(1e-30).then((front * value / a).clamp(0.0, 1.0));
        flip.pick(1.0 - tail, tail)
    })
}

/// The standard normal quantile to 5e-4 (Abramowitz and Stegun, 26.2.23): a start for a search.
#[inline(always)]
pub fn rough_normal_quantile<S: Simd>(p: V<S>) -> V<S> {
    let t = (p.min(1.0 - p).max(1e-300).ln() * -2.0).sqrt();
    let z = t - t.polynomial([2.515_517, 0.802_853, 0.010_328])
        / t.polynomial([1.0, 1.432_788, 0.189_269, 0.001_308]);
    p.lt(0.5).pick(-z, z)
}

#[cfg(test)]
mod tests {
    use statrs::function::{beta, gamma};

    use super::*;
    use crate::lanes::one;

    fn sizes() -> impl Iterator<Item = f64> + Clone {
        (-12..=16).map(|step| 10f64.powf(f64::from(step) / 4.0))
    }

    fn plain_trigamma(x: f64) -> f64 {
        let far = x + 2000.0;
        (0..2000).map(|k| (x + f64::from(k)).powi(-2)).sum::<f64>()
            + 1.0 / far
            + 0.5 / far.powi(2)
            + far.powi(-3) / 6.0
    }

    #[test]
    fn polygammas_match_the_plain_versions() {
        for x in sizes() {
            let at = Polygamma::at(one(x));
            let slope = (plain_trigamma(x * 1.0001) - plain_trigamma(x * 0.9999)) / (x * 0.0002);
            assert!(
                (at.digamma().lanes()[0] - gamma::digamma(x)).abs() < 1e-10,
                "digamma({x})"
            );
            assert!(
                (at.trigamma.lanes()[0] / plain_trigamma(x) - 1.0).abs() < 1e-10,
                "trigamma({x})"
            );
            assert!(
                (at.tetragamma.lanes()[0] / slope - 1.0).abs() < 1e-5,
                "tetragamma({x})"
            );
            assert!(
                (rough_inverse_trigamma(one(plain_trigamma(x))).lanes()[0] / x - 1.0).abs() < 3e-5
            );
        }
    }

    #[test]
    fn incomplete_beta_matches_statrs() {
        for (a, b) in sizes().flat_map(|a| sizes().step_by(3).map(move |b| (a, b))) {
            let norm = ln_over_beta(one(a), one(b));
            assert!(
                (norm.lanes()[0] + beta::ln_beta(a, b)).abs() < 1e-9,
                "B({a}, {b})"
            );
            for odds in [0.2, 0.97, 1.0, 1.04, 6.0].map(|factor| factor * a / b) {
                let got = incomplete_beta(one(a), one(b), one(odds), norm).lanes()[0];
                let expected = beta::beta_reg(a, b, odds / (1.0 + odds));
                assert!(
                    (got - expected).abs() < 1e-8,
                    "I({a}, {b}, {odds}) = {got}, not {expected}"
                );
            }
        }
    }
}
