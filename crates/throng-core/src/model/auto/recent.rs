//! How the last bin, the last hour and the last 16 hours ran against the level, and how large their
//! errors were.

use super::Common;
use super::anchor::information;
use super::forecast::{Origin, Target, Workings};
use super::regression::soft_log;
use crate::lanes::{Mask, Simd, V};
use crate::model::Fields;
use crate::model::dist::Moments;

/// The pull from a recent level toward the slow one: in counts, and in bins of the cell's mean. So
/// a quiet night says little of the morning, however large the cell.
const RATIO_PAD: [f64; 2] = [2.0, 0.1];
/// The memory of the volatility, in hours and at least in bins, and the power of it that scales the
/// variance.
const VOLATILITY_MEMORY: [f64; 2] = [6.0, 8.0];
const VOLATILITY_POWER: f64 = 0.4;
/// In standard deviations, where a lone surprise is cut.
const SPIKE: f64 = 2.7;
/// Visitors added to that, for nearly empty cells.
const SPIKE_PAD: f64 = 2.0;
/// A surprise on the same side as the last may pass the cut by this multiple of that one.
const SECOND_SURPRISE: f64 = 2.0;
/// Beyond this multiple of the cut, the larger a spike is, the less of it is kept.
const SPIKE_FADES: f64 = 2.0;
/// An error is remembered as a surprise if it passes this share of the cut.
const LARGE_ERROR: f64 = 0.5;
/// After a long gap, the next bin's log variance is that of a day ahead, plus this.
const STALENESS: f64 = 0.1;

/// The sums behind the two recent levels, and what is kept of the latest errors.
#[derive(Clone)]
pub struct Recent<S: Simd> {
    /// The discounted counts and exposures behind the two recent levels.
    pub sums: [[V<S>; 2]; 2],
    pub volatility: V<S>,
    /// The last error if it was large, and else 0.
    pub last_surprise: V<S>,
    /// The largest count, with spikes cut.
    pub peak: V<S>,
}

impl<S: Simd> Recent<S> {
    /// `rate` is in visitors a bin. It stands for the largest count until a larger one comes.
    pub fn new(rate: V<S>) -> Self {
        let zero = rate.all(0.0);
        Self {
            sums: [[zero; 2]; 2],
            volatility: zero.all(1.0),
            last_surprise: zero,
            peak: rate,
        }
    }

    /// A lone spike is cut off, the harder the larger it is. A second surprise on the same side is
    /// believed, up to twice the first, and so is whatever lies within `seen_before`.
    #[inline(always)]
    pub fn cut_spike(
        &mut self,
        expected: Moments<S>,
        y: V<S>,
        seen_before: [V<S>; 2],
        seen: Mask<S>,
    ) -> V<S> {
        let error = y - expected.mean;
        let limit = expected.variance.sqrt() * SPIKE + SPIKE_PAD;
        let rises = error.gt(0.0);
        let believed = rises.pick(
            seen_before[1] - expected.mean,
            expected.mean - seen_before[0],
        );
        let reach = (limit
            + rises.pick(self.last_surprise, -self.last_surprise).max(0.0) * SECOND_SURPRISE)
            .max(believed);
        let within = (reach / (error.abs() + 1e-9)).min(1.0);
        let cut = seen
            .pick(
                expected.mean + error * within * (within * SPIKE_FADES).min(1.0),
                y,
            )
            .max(0.0);
        self.peak = self.peak.max(cut);
        self.last_surprise = error.abs().gt(limit * LARGE_ERROR).then(error);
        cut
    }

    /// `near` is the one-step forecast. It is scored without the volatility's own factor.
    #[inline(always)]
    pub fn learn_volatility(
        &mut self,
        common: &Common,
        now: &mut Origin<S>,
        near: &Workings<S>,
        y: V<S>,
        seen: Mask<S>,
    ) {
        let memory = common
            .week
            .memory(VOLATILITY_MEMORY[0], VOLATILITY_MEMORY[1]);
        let gain = seen.then(information(near.forecast.mean)) * (1.0 / memory);
        self.volatility = self
            .volatility
            .toward(near.score_without(now.volatility, y), gain);
        now.volatility = soft_log(self.volatility) * VOLATILITY_POWER;
    }

    /// The exposure behind the short level, padded. `mean` is the profiles'.
    #[inline(always)]
    pub fn short_exposure(&self, mean: V<S>) -> V<S> {
        self.sums[0][1] + mean * RATIO_PAD[1] + RATIO_PAD[0]
    }

    /// Recent levels are ratios of discounted sums, so a quiet night does not outvote a busy day.
    /// `lasting` is the bin's weight in the long one.
    #[inline(always)]
    pub fn learn(
        &mut self,
        common: &Common,
        now: &mut Origin<S>,
        target: &Target<S>,
        mean: V<S>,
        [count, heard]: [V<S>; 2],
        lasting: V<S>,
    ) {
        let pad = mean * RATIO_PAD[1] + RATIO_PAD[0];
        let excess = heard * (count - now.level * target.base);
        for (at, [counts, exposure]) in self.sums.iter_mut().enumerate() {
            let weighted = if at == 0 { excess } else { excess * lasting };
            *counts = *counts * common.keep[at] + heard * now.level * target.base + weighted;
            *exposure = *exposure * common.keep[at] + heard * target.base;
            now.news[1 + at] = (*counts - now.level * *exposure) / (*exposure + pad);
        }
        now.news[0] = excess / (target.base + pad);
        now.news[3] = excess / target.multiplier.max(1.0);
        now.stale = count.all(0.0);
    }

    /// After a missing bin, what is known of the last hours fades. `widening` is the log ratio of
    /// the variance a day ahead to that of the next bin.
    #[inline(always)]
    pub fn skip(&mut self, common: &Common, now: &mut Origin<S>, widening: V<S>) {
        for (news, scale) in now.news.iter_mut().zip([0, 0, 1, 0]) {
            *news *= common.keep[scale];
        }
        for (sums, keep) in self.sums.iter_mut().zip(common.keep) {
            *sums = [sums[0] * keep, sums[1] * keep];
        }
        self.last_surprise = widening.all(0.0);
        now.stale = now
            .stale
            .toward(widening.max(0.0) + STALENESS, 1.0 - common.keep[0]);
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        fields.exact.extend([
            &mut self.volatility,
            &mut self.last_surprise,
            &mut self.peak,
        ]);
        fields.exact.extend(self.sums.as_flattened_mut());
    }
}
