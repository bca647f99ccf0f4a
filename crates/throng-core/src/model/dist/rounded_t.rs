//! Student's t, rounded to the nearest count, with its mass below 0.5 on zero.

use super::search::{Cdf, quantile};
use super::special::rough_normal_quantile;
use super::student_t::{Normalised, SETTLED_FREEDOM};
use super::{Answer, LARGEST_COUNT, Predictive, Probability, Question, Student};
use crate::lanes::{Simd, V, kernel};

impl<S: Simd> Predictive<S> for Student<S> {
    #[inline(always)]
    fn mean(&self) -> V<S> {
        (self.gate * self.centre).clamp(0.0, LARGEST_COUNT)
    }

    #[inline(always)]
    fn variance(&self) -> V<S> {
        self.gate * (self.scale.square() + (1.0 - self.gate) * self.centre.square())
    }

    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S> {
        kernel!(self.gate.simd, {
            let t = Normalised::new(self);
            self.find_quantiles(&t, question.levels, quantiles);

            let zero = self.gate.all(0.0);
            let mut answer = Answer {
                p_zero: zero,
                cdf_below: zero,
                cdf: zero,
            };
            if question.wants_p_zero {
                answer.p_zero = t.cdf(zero);
            }
            if question.observed.known().any() {
                let observed = question.observed.max(0.0);
                answer.cdf = t.cdf(observed);
                answer.cdf_below = observed.gt(0.0).then(t.cdf(observed - 1.0).min(answer.cdf));
            }
            answer
        })
    }
}

impl<S: Simd> Student<S> {
    /// Sets the quantile at each level. `t` is this same distribution.
    #[inline(always)]
    fn find_quantiles(&self, t: &Normalised<S>, levels: &[Probability<S>], quantiles: &mut [V<S>]) {
        let over_freedom = 1.0 / self.freedom;
        let settled = self.gate.eq(1.0) & (self.freedom - SETTLED_FREEDOM).abs().lt(1e-9);
        for (&Probability { p: level, t9, .. }, out) in levels.iter().zip(quantiles) {
            // A known quantile of the t gives the count at once, unless it falls too near a whole
            // one.
            let known = (self.centre + self.scale * t9 - 0.5).min(LARGEST_COUNT);
            let sure = settled & t9.known() & (known - known.round()).abs().gt(self.scale * 1e-6);
            *out = known.max(0.0).ceil();

            if (!sure).any() {
                let inner = 1.0 - (1.0 - level) / self.gate;
                let guess = self.centre + self.scale * rough_t_quantile(inner, over_freedom) - 0.5;
                *out = sure.pick(*out, quantile(t, level, guess, inner.gt(0.0) & !sure));
            }
        }
    }
}

/// A quantile of the standard t with 1/r degrees of freedom, by the Cornish-Fisher expansion about
/// the normal.
#[inline(always)]
fn rough_t_quantile<S: Simd>(level: V<S>, r: V<S>) -> V<S> {
    let z = rough_normal_quantile(level);
    let z2 = z * z;
    let second = z2.polynomial([3.0 / 96.0, 16.0 / 96.0, 5.0 / 96.0]);
    let third = z2.polynomial([-15.0 / 384.0, 17.0 / 384.0, 19.0 / 384.0, 3.0 / 384.0]);
    z * (1.0 + r * ((z2 + 1.0) * 0.25 + r * (second + r * third)))
}
