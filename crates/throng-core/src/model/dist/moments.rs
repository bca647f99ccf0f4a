//! The law that `auto` gives a count with a known mean and variance.
//!
//! A small count is negative binomial, Poisson or binomial, whichever has that variance. A large or
//! very steady one is round(Z^2), for a Student t variable Z with 8 degrees of freedom: the square
//! gives the skew of counts, and that t has heavy tails and an algebraic CDF. Beyond the
//! 90% interval the t is stretched, by as much as the variance comes from more than Poisson noise:
//! weather and events have far heavier tails than chance.

use super::student_t::t8_cdf_at;
use super::walk::Walk;
use super::{Answer, LARGEST_COUNT, Moments, Predictive, Question};
use crate::lanes::{Mask, Simd, V, kernel};

const LARGEST_SMALL_MEAN: f64 = 30.0;
/// The least ratio of variance to mean for a small count's law. Below it a binomial fits badly.
const LEAST_DISPERSION: f64 = 0.6;
/// The greatest such ratio, which bounds the walk.
const LARGEST_DISPERSION: f64 = 200.0;
const LONGEST_WALK: u32 = 20_000;
/// What rounding to a whole count adds to the variance of a steady cell.
const ROUNDING_VARIANCE: f64 = 0.04;
/// The t at which the stretch begins, which is its 95% point, and the most that it adds to each
/// unit beyond.
const STRETCH_FROM: f64 = 1.86;
const STRETCH: f64 = 0.8;

/// The distribution of Z, the square root of a large count.
struct Root<S: Simd> {
    centre: V<S>,
    scale: V<S>,
    stretch: V<S>,
}

impl<S: Simd> Root<S> {
    #[inline(always)]
    fn new(Moments { mean, variance }: Moments<S>) -> Self {
        // E Z^2 is then the mean, but for the stretch. The cap keeps Z nearly always positive.
        let spread =
            ((variance - ROUNDING_VARIANCE).max(0.01) / (mean * 4.0)).min(mean * (1.0 / 3.0));
        let stretch = (1.0 - mean / variance).max(0.0).square() * STRETCH;
        Self {
            centre: (mean - spread).sqrt(),
            scale: (spread * 0.75).sqrt(),
            stretch,
        }
    }

    /// The Z that a quantile of the t gives.
    #[inline(always)]
    fn at(&self, t: V<S>) -> V<S> {
        self.centre + self.scale * (t + (t - t.clamp(-STRETCH_FROM, STRETCH_FROM)) * self.stretch)
    }

    /// The chance of a count up to this one.
    #[inline(always)]
    fn cdf(&self, count: V<S>) -> V<S> {
        let away = (count + 0.5).sqrt() - self.centre;
        let within = away.clamp(self.scale * -STRETCH_FROM, self.scale * STRETCH_FROM);
        let away = within + (away - within) / (self.stretch + 1.0);
        t8_cdf_at(away / (self.scale.square() * 8.0 + away * away).sqrt())
    }
}

impl<S: Simd> Predictive<S> for Moments<S> {
    #[inline(always)]
    fn mean(&self) -> V<S> {
        self.mean
    }

    #[inline(always)]
    fn variance(&self) -> V<S> {
        self.variance
    }

    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S> {
        kernel!(self.mean.simd, {
            let mean = self.mean;
            let small = mean.lt(1.0)
                | (mean.lt(LARGEST_SMALL_MEAN) & self.variance.ge(mean * LEAST_DISPERSION));
            let mut answer = Answer {
                p_zero: mean,
                cdf_below: mean,
                cdf: mean,
            };
            if small.any() {
                answer = self
                    .walk()
                    .answer(small, LONGEST_WALK, question, quantiles)
                    .answer;
            }
            if (!small).any() {
                self.answer_large(small, question, quantiles, &mut answer);
            }
            answer
        })
    }
}

impl<S: Simd> Moments<S> {
    /// The law of a small count with these moments.
    #[inline(always)]
    fn walk(&self) -> Walk<S> {
        let mean = self.mean;
        let dispersion = (self.variance / mean)
            .clamp(1.0 - mean, LARGEST_DISPERSION)
            .max(1e-16);
        let excess = dispersion - 1.0;
        let over = 1.0 / dispersion;
        let p_zero = (-mean * excess.abs().lt(1e-6).pick(1.0, dispersion.ln() / excess)).exp();
        Walk {
            p_zero,
            p_one: p_zero * mean * over,
            k: 1.0,
            a: mean * over,
            b: 1.0 - over,
        }
    }

    /// Answers by the law of a large count, in every lane but the `small` ones.
    #[inline(always)]
    fn answer_large(
        &self,
        small: Mask<S>,
        question: &Question<S>,
        quantiles: &mut [V<S>],
        answer: &mut Answer<S>,
    ) {
        let root = Root::new(*self);
        for (out, level) in quantiles.iter_mut().zip(question.levels) {
            let count = root.at(level.t8).max(0.0).square() - 0.5;
            *out = small.pick(*out, count.clamp(0.0, LARGEST_COUNT).ceil());
        }

        if question.wants_p_zero {
            answer.p_zero = small.pick(answer.p_zero, root.cdf(self.mean.all(0.0)));
        }

        let observed = question.observed.max(0.0);
        answer.cdf = small.pick(answer.cdf, root.cdf(observed));
        let below = observed
            .gt(0.0)
            .then(root.cdf(observed - 1.0).min(answer.cdf));
        answer.cdf_below = small.pick(answer.cdf_below, below);
    }
}
