//! The negative binomial: a Poisson whose rate is gamma distributed.

use super::search::{Cdf, quantile};
use super::special::{incomplete_beta, ln_over_beta, rough_normal_quantile};
use super::walk::{Walk, Walked};
use super::{Answer, LARGEST_COUNT, Predictive, Probability, Question};
use crate::lanes::{Mask, Simd, V, kernel};

/// Adding up probabilities from zero is cheapest up to about this count.
const LONGEST_WALK: u32 = 600;

/// The forecast of the paper's Poisson families.
#[derive(Clone, Copy)]
pub struct NegativeBinomial<S: Simd> {
    /// The gamma's shape.
    pub shape: V<S>,
    /// The gamma's scale.
    pub scale: V<S>,
    /// The chance of a visit, if there is a gate. With this chance the count is one more than the
    /// draw, and otherwise it is zero.
    pub gate: Option<V<S>>,
}

impl<S: Simd> Cdf<S> for NegativeBinomial<S> {
    #[inline(always)]
    fn cdf(&self, count: V<S>) -> V<S> {
        let draws = if self.gate.is_some() {
            count.max(1.0)
        } else {
            count + 1.0
        };
        let inner = incomplete_beta(
            self.shape,
            draws,
            1.0 / self.scale,
            ln_over_beta(self.shape, draws),
        );
        match self.gate {
            Some(gate) => 1.0 - gate + count.gt(0.0).then(gate * inner),
            None => inner,
        }
    }
}

impl<S: Simd> NegativeBinomial<S> {
    /// Answers by the recurrence of the probabilities, in the lanes whose counts are small enough.
    #[inline(always)]
    fn walk(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Walked<S> {
        let minus_ln_none = self.shape * self.scale.ln_1p();
        let none = (-minus_ln_none).exp();
        let b = self.scale / (self.scale + 1.0);
        let a = self.shape * b;
        let walk = match self.gate {
            Some(gate) => Walk {
                p_zero: 1.0 - gate,
                p_one: gate * none,
                k: 0.0,
                a,
                b,
            },
            None => Walk {
                p_zero: none,
                p_one: none * a,
                k: 1.0,
                a,
                b,
            },
        };

        let near = minus_ln_none.lt(f64::from(LONGEST_WALK) * 0.7);
        let Walked { answer, unfinished } = walk.answer(near, LONGEST_WALK, question, quantiles);
        Walked {
            answer,
            unfinished: unfinished | !near,
        }
    }

    /// Answers the `far` lanes by the incomplete beta function.
    #[inline(always)]
    fn search(
        &self,
        far: Mask<S>,
        question: &Question<S>,
        quantiles: &mut [V<S>],
        answer: &mut Answer<S>,
    ) {
        let mean = self.shape * self.scale;
        let spread = (self.scale + 1.0) / (mean * 9.0);
        for (&Probability { p: level, .. }, out) in question.levels.iter().zip(quantiles) {
            let inner = match self.gate {
                Some(gate) => 1.0 - (1.0 - level) / gate,
                None => level,
            };
            // Wilson and Hilferty's cube, for a gamma of the same mean and variance.
            let root = 1.0 - spread + rough_normal_quantile(inner) * spread.sqrt();
            *out = far.pick(
                quantile(self, level, mean * root * root * root, far & inner.gt(0.0)),
                *out,
            );
        }

        if (far & question.observed.known()).any() {
            let observed = far.then(question.observed.max(0.0));
            let below = observed.gt(0.0).then(self.cdf((observed - 1.0).max(0.0)));
            answer.cdf = far.pick(self.cdf(observed), answer.cdf);
            answer.cdf_below = far.pick(below.min(answer.cdf), answer.cdf_below);
        }
    }
}

impl<S: Simd> Predictive<S> for NegativeBinomial<S> {
    #[inline(always)]
    fn mean(&self) -> V<S> {
        let mean = self.shape * self.scale;
        let mean = match self.gate {
            Some(gate) => gate * (mean + 1.0),
            None => mean,
        };
        mean.min(LARGEST_COUNT)
    }

    #[inline(always)]
    fn variance(&self) -> V<S> {
        let mean = self.shape * self.scale;
        let variance = mean * (self.scale + 1.0);
        match self.gate {
            Some(gate) => gate * (variance + (1.0 - gate) * (mean + 1.0).square()),
            None => variance,
        }
    }

    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S> {
        kernel!(self.shape.simd, {
            let Walked {
                mut answer,
                unfinished: far,
            } = self.walk(question, quantiles);
            if far.any() {
                self.search(far, question, quantiles, &mut answer);
            }
            answer
        })
    }
}
