//! A cell's level: followed slowly, and restarted from the bins since a change once that change is
//! beyond doubt. Evidence is in days' worth of traffic, against the standard deviation of a day's total.

use super::Common;
use super::profiles::MEAN_DAYS;
use crate::lanes::{Mask, Simd, V};

const MEMORY_DAYS: f64 = 10.0;
const LEAST: f64 = 1e-6;
const THRESHOLD: f64 = 2.0;
/// In days of usual traffic, so that an evening's event is no change.
const LEAST_DAYS: f64 = 0.5;
/// As a change nears being declared: how far forecasts move toward it, the share of its squared
/// size that they add to their variance, and how much of their learning the slow parts give up.
const LEAN: f64 = 0.7;
const DOUBT: f64 = 0.5;
const FREEZE: f64 = 0.9;
/// The relative standard deviation of a day's total: its prior, and its floor.
const DAY_SD: (f64, f64) = (0.07, 0.04);

/// A one-sided CUSUM, with the sums since it left zero.
#[derive(Clone, Copy)]
struct Change<S: Simd> {
    evidence: V<S>,
    count: V<S>,
    exposure: V<S>,
    days: V<S>,
}

/// One bin, as the level sees it.
pub struct Reading<S: Simd> {
    pub count: V<S>,
    /// The count held near what is usual.
    pub calm: V<S>,
    pub base: V<S>,
    /// The least and most that are usual for the bin.
    pub usual: [V<S>; 2],
    /// Whether this slot of the week has been seen before.
    pub familiar: Mask<S>,
}

#[derive(Clone)]
pub struct Level<S: Simd> {
    pub value: V<S>,
    /// A slow mean of the value.
    pub settled: V<S>,
    /// 1, or less while a change is in doubt.
    pub steady: V<S>,
    count: V<S>,
    exposure: V<S>,
    day_variance: V<S>,
    /// Down and up.
    changes: [Change<S>; 2],
}

impl<S: Simd> Level<S> {
    pub fn new(common: &Common, rate: V<S>) -> Self {
        let (zero, one, day) = (rate.all(0.0), rate.all(1.0), rate * common.per_day);
        let changes = [Change { evidence: zero, count: zero, exposure: zero, days: zero }; 2];
        Self {
            value: one,
            settled: one,
            steady: one,
            count: day,
            exposure: day,
            day_variance: rate.all(DAY_SD.0 * DAY_SD.0),
            changes,
        }
    }

    /// `mean` is the profiles'. Returns the level to forecast with, and its variance.
    #[inline(always)]
    pub fn learn(
        &mut self,
        common: &Common,
        mean: V<S>,
        Reading { count, calm, base, usual: [low, high], familiar }: Reading<S>,
    ) -> (V<S>, V<S>) {
        let (keep, least_days) = (1.0 - 1.0 / (MEMORY_DAYS * common.per_day), LEAST_DAYS + 1.0 / common.per_day);
        let over_daily = 1.0 / (self.value * mean * common.per_day).max(1.0);
        let sd = (self.day_variance + DAY_SD.1 * DAY_SD.1 + over_daily).sqrt();
        let (slack, threshold, share_of_day) = (sd.min(0.5), sd * THRESHOLD, base / (mean * common.per_day + 1e-9));
        // Rises get twice the slack and a cap, since counts have far more room above than below.
        let excesses = [low * (1.0 - slack) - count, count.min(high * 3.0 + 2.0) - high * (slack * 2.0 + 1.0)];
        self.count = self.count * keep + familiar.pick(calm, self.value * base);
        self.exposure = self.exposure * keep + base;
        for (change, excess) in self.changes.iter_mut().zip(excesses) {
            change.evidence = (change.evidence + familiar.then(excess * over_daily)).clamp(0.0, threshold);
            let on = change.evidence.gt(0.0);
            (change.count, change.exposure) = (on.then(change.count + count), on.then(change.exposure + base));
            change.days = on.then(change.days + share_of_day);
            let declared = change.evidence.ge(threshold) & change.days.gt(least_days);
            if declared.any() {
                self.count = declared.pick(change.count + 0.5, self.count);
                self.exposure = declared.pick(change.exposure + 0.5 / self.value.max(1.0), self.exposure);
                for sum in [&mut change.evidence, &mut change.count, &mut change.exposure, &mut change.days] {
                    *sum = declared.pick(0.0, *sum);
                }
            }
        }
        self.value = ((self.count + 0.1) / (self.exposure + 0.1)).max(LEAST);
        self.settled += (self.value - self.settled) * (1.0 - keep);

        let (mut level, mut unsure, mut alarm, over_threshold) =
            (self.value, mean.all(0.0), mean.all(0.0), 1.0 / threshold);
        for change in &self.changes {
            let nearness = (change.evidence * over_threshold).square();
            let belief = (nearness * change.days * (1.0 / least_days)).min(1.0);
            let shift = (change.count - self.value * change.exposure) / (change.exposure + 1.0);
            level += belief.square() * shift * LEAN;
            unsure += belief * shift.square() * DOUBT;
            alarm = alarm.max(nearness);
        }
        self.steady = 1.0 - alarm * FREEZE;
        (level.max(LEAST), unsure)
    }

    /// `swing` is how far the last hours ran from the level, as a share of it.
    #[inline(always)]
    pub fn learn_swing(&mut self, common: &Common, swing: V<S>, familiar: Mask<S>) {
        let squared = (swing.square() * 2.0).min(self.day_variance * 4.0 + 0.001);
        self.day_variance +=
            familiar.then(self.steady * (squared - self.day_variance) * (1.0 / (MEAN_DAYS * common.per_day)));
    }

    pub fn fields(&mut self) -> impl Iterator<Item = &mut V<S>> {
        let Self { value, settled, steady, count, exposure, day_variance, changes } = self;
        let changes =
            changes.iter_mut().flat_map(|Change { evidence, count, exposure, days }| [evidence, count, exposure, days]);
        [value, settled, steady, count, exposure, day_variance].into_iter().chain(changes)
    }
}
