//! Quantiles and CDFs by adding up probabilities from zero.

use super::{Answer, Question};
use crate::lanes::{Mask, Simd, V};

/// A CDF this near 1 is 1, which lets the walk stop short of a far outlier.
const CERTAIN: f64 = 1.0 - 1e-12;

/// A law with p(k + 1) = p(k) (a + b k) / (k + 1), for as long as that is positive: a negative
/// binomial if b is above 0, a Poisson if it is 0, and a binomial if it is below.
pub struct Walk<S: Simd> {
    pub p_zero: V<S>,
    /// The probability of a count of 1.
    pub p_one: V<S>,
    /// The k at which a count of 1 stands in the recurrence.
    pub k: f64,
    pub a: V<S>,
    pub b: V<S>,
}

/// What a walk found.
pub struct Walked<S: Simd> {
    pub answer: Answer<S>,
    /// The lanes that it did not finish, whose answers mean nothing but for `p_zero`.
    pub unfinished: Mask<S>,
}

impl<S: Simd> Walk<S> {
    /// Answers in `lanes`, up to a count of `longest`.
    #[inline(always)]
    pub fn answer(
        self,
        lanes: Mask<S>,
        longest: u32,
        question: &Question<S>,
        quantiles: &mut [V<S>],
    ) -> Walked<S> {
        let zero = self.a.all(0.0);
        let levels = question.levels;
        let observed = question.observed.max(0.0);
        let top = levels[levels.len() - 1].p;

        let mut total = lanes.pick(self.p_zero, 1.0);
        let mut mass = self.p_one;
        let mut k = self.k;
        let mut answer = Answer {
            p_zero: self.p_zero,
            cdf_below: zero,
            cdf: total,
        };
        quantiles.fill(zero);
        let mut open = lanes;
        let mut reached = 0;

        for count in 0..longest {
            let ahead = observed.gt(f64::from(count));
            answer.cdf_below = ahead.pick(total, answer.cdf_below);
            open = total.lt(top) | (ahead & total.lt(CERTAIN));
            if !open.any() {
                break;
            }

            // A quantile is the number of counts whose CDF falls short of its level.
            while reached < levels.len() && !total.lt(levels[reached].p).any() {
                reached += 1;
            }
            for (out, level) in quantiles[reached..].iter_mut().zip(&levels[reached..]) {
                // Picking between two values here would compile to a masked store, which is slow on
                // AMD.
                *out += total.lt(level.p).then(1.0);
            }

            total = (lanes & mass.gt(0.0)).pick(total + mass, 1.0);
            answer.cdf = ahead.pick(total, answer.cdf);
            mass *= (self.a + self.b * k).max(0.0) * (1.0 / (k + 1.0));
            k += 1.0;
        }

        // Where the walk stopped depends on the other lanes, so it must not show in the answer.
        answer.cdf = answer.cdf.lt(CERTAIN).pick(answer.cdf, 1.0);
        answer.cdf_below = answer.cdf_below.lt(CERTAIN).pick(answer.cdf_below, 1.0);
        Walked {
            answer,
            unfinished: open,
        }
    }
}
