//! A cell's level: followed slowly, and restarted from the bins since a change once that change is
//! beyond doubt. Evidence is in days' worth of traffic, against the standard deviation of a day's
//! total.

use super::Common;
use crate::lanes::{Mask, Simd, V};
use crate::model::Fields;

/// Memories in days: of the level, of the one that far forecasts return toward, and of the size of
/// its swings.
const MEMORY_DAYS: f64 = 10.0;
const LONG_DAYS: f64 = 27.0;
const SWING_DAYS: f64 = 14.0;
/// Above 0 even when rough, since forecasts divide by it.
pub const LEAST: f64 = 2e-6;
/// Visitors added to both sides of the level's ratio, and of a restarted one.
const PAD: f64 = 0.1;
const RESTART_PAD: f64 = 0.5;
/// The evidence that declares a change, in standard deviations.
const THRESHOLD: f64 = 2.0;
/// A drop is sought beyond one standard deviation, but never beyond this share of the level.
const MOST_SLACK: f64 = 0.5;
/// Rises get more slack, and count up to this multiple of the usual: counts have far more room
/// above than below.
const RISE_SLACK: f64 = 2.0;
const RISE_CAP: f64 = 3.0;
/// Visitors added to that cap, for nearly empty cells.
const RISE_PAD: f64 = 2.0;
/// How much faster evidence drains than it gathers, once a change is believed. So a day off ends
/// with the next morning.
const DRAIN: f64 = 3.0;
/// The days of usual traffic that a change must last: in one cell, so that an evening's event is
/// none; in the whole feed, so that a holiday is none; and back to the former level.
const LEAST_DAYS: [f64; 3] = [0.75, 1.1, 0.07];
/// A change is on trial for this many days from its start. Until then it may be a change in a part
/// of the week.
const TRIAL_DAYS: f64 = 6.5;
/// Last week had a new level if its count is nearer to that than this share of its distance from
/// the former one.
const OLDER: f64 = 0.5;
/// A level within this ratio of the former one is a return to it.
const HOME: f64 = 1.25;
/// As a change nears being declared: how far forecasts move toward it, the share of its squared
/// size that they add to their variance, and how much of their learning the slow parts give up.
const LEAN: f64 = 0.7;
const DOUBT: f64 = 0.9;
const FREEZE: f64 = 0.9;
/// The shares of the way to a declaration at which the lean begins, and the doubt is whole.
const LEAN_FROM: f64 = 0.6;
const DOUBT_BY: f64 = 0.3;
/// The share of a change's squared size that is added to the variance as its trial begins.
const TRIAL_DOUBT: f64 = 0.05;
/// The relative standard deviation of a day's total: its prior, and its floor.
const DAY_SD: [f64; 2] = [0.07, 0.04];
/// A day's variance over that of the last hours' swing, which shows about half of it.
const SWING_TO_DAY: f64 = 2.0;
/// No bin's squared swing counts for more than this many usual ones.
const SWING_CLIP: f64 = 4.0;
/// Added to that clip, so that a variance near 0 can grow again.
const SWING_PAD: f64 = 0.001;

/// A one-sided CUSUM, with the sums since it left zero.
#[derive(Clone, Copy)]
struct Change<S: Simd> {
    evidence: V<S>,
    count: V<S>,
    exposure: V<S>,
    /// The share of the time that it must last, and its days on the clock.
    lasted: V<S>,
    days: V<S>,
}

/// One bin, as the level sees it.
pub struct Reading<S: Simd> {
    pub count: V<S>,
    /// The count held near what is usual, and its weight.
    pub calm: V<S>,
    pub weight: V<S>,
    pub base: V<S>,
    /// The least and most that the profiles allow for the bin.
    pub usual: [V<S>; 2],
    /// Last week's count, or what is usual if there is none.
    pub last_week: V<S>,
    pub has_last_week: Mask<S>,
    /// Last week's day lay in the turn of the year.
    pub follows_turn_of_year: bool,
    /// Whether this slot of the week has been seen before.
    pub familiar: Mask<S>,
    /// From 0 to 1: how like its weekday the whole feed's day is, and how far the calendar excuses
    /// it.
    pub ordinary: f64,
    pub rarity: f64,
}

/// The level to forecast with, and its variance.
pub struct Estimate<S: Simd> {
    pub level: V<S>,
    pub unsure: V<S>,
}

/// A factor on a cell's profiles, with the two tests that watch it for a change.
#[derive(Clone)]
pub struct Level<S: Simd> {
    pub value: V<S>,
    /// A slow mean of the value, which waits while a change is on trial.
    pub former: V<S>,
    /// 1, or less while a change is in doubt.
    pub steady: V<S>,
    /// The discounted sums whose ratio is the value.
    count: V<S>,
    exposure: V<S>,
    /// The relative variance of a day's total.
    pub day_variance: V<S>,
    /// Down and up.
    changes: [Change<S>; 2],
    /// A slower mean, since the last change.
    pub long: V<S>,
    /// The days left of the last change's trial.
    trial: V<S>,
}

impl<S: Simd> Level<S> {
    /// Starts at 1, as if it had been seen for a day. `rate` is in visitors a bin.
    pub fn new(common: &Common, rate: V<S>) -> Self {
        let zero = rate.all(0.0);
        let one = rate.all(1.0);
        Self {
            value: one,
            former: one,
            steady: one,
            count: rate * common.per_day,
            exposure: rate * common.per_day,
            day_variance: rate.all(DAY_SD[0] * DAY_SD[0]),
            changes: [Change {
                evidence: zero,
                count: zero,
                exposure: zero,
                lasted: zero,
                days: zero,
            }; 2],
            long: one,
            trial: zero,
        }
    }

    /// The level that is beyond doubt.
    #[inline(always)]
    pub fn proven(&self) -> V<S> {
        self.trial.gt(0.0).pick(self.former, self.value)
    }

    /// `mean` is the profiles'.
    #[inline(always)]
    pub fn learn(&mut self, common: &Common, mean: V<S>, reading: &Reading<S>) -> Estimate<S> {
        let gain = 1.0 / (MEMORY_DAYS * common.per_day);
        let Reading { base, weight, .. } = *reading;
        let keep = 1.0 - weight * gain;
        self.count =
            self.count * keep + weight * reading.familiar.pick(reading.calm, self.value * base);
        self.exposure = self.exposure * keep + weight * base;
        let threshold = self.watch(common, mean, reading);
        self.value = ((self.count + PAD) / (self.exposure + PAD)).max(LEAST);
        self.trial = (self.trial - 1.0 / common.per_day).max(0.0);
        self.former = self
            .former
            .toward(self.value, self.trial.eq(0.0).then(gain));
        self.long = self
            .long
            .toward(self.value, 1.0 / (LONG_DAYS * common.per_day));
        self.estimate(threshold)
    }

    /// Runs the two CUSUMs. Returns their threshold.
    #[inline(always)]
    fn watch(&mut self, common: &Common, mean: V<S>, reading: &Reading<S>) -> V<S> {
        let Reading {
            count,
            base,
            usual: [low, high],
            last_week,
            ..
        } = *reading;
        // A change on trial is younger than a week. If last week had it too, it is one of the
        // slots, and not of the level.
        let home = self.former * base;
        let is_alike = (last_week - self.value * base)
            .abs()
            .lt((last_week - home).abs() * OLDER);
        // One that began in the turn of the year is taken to end with it.
        let on_trial = self.trial.gt(0.0);
        let is_no_level = if reading.follows_turn_of_year {
            on_trial
        } else {
            on_trial & reading.has_last_week & is_alike
        };
        let count = is_no_level.pick(home, count);
        let over_daily = 1.0 / (self.value * mean * common.per_day).max(1.0);
        let sd = (self.day_variance + DAY_SD[1] * DAY_SD[1] + over_daily).sqrt();
        let slack = sd.min(MOST_SLACK);
        let threshold = sd * THRESHOLD;
        let homeward = [
            (self.former * HOME).lt(self.value),
            self.former.gt(self.value * HOME),
        ];
        // What last week had too is no change of level, unless the level has since left that of
        // last week.
        let low = homeward[0].pick(low, low.min(last_week));
        let high = homeward[1].pick(high, high.max(last_week));
        let excesses = [
            low * (1.0 - slack) - count,
            count.min(high * RISE_CAP + RISE_PAD) - high * (slack * RISE_SLACK + 1.0),
        ];
        let heard = reading.familiar.then(1.0 - reading.rarity);
        let share_of_day = heard * base / (mean * common.per_day + 1e-9);
        let least_days = LEAST_DAYS[1] + (LEAST_DAYS[0] - LEAST_DAYS[1]) * reading.ordinary;
        let paces = [
            1.0 / (least_days + 1.0 / common.per_day),
            1.0 / (LEAST_DAYS[2] + 0.5 / common.per_day),
        ];
        for side in 0..2 {
            let change = &mut self.changes[side];
            let step = heard * excesses[side] * over_daily;
            let step = step + step.min(0.0) * change.lasted.min(1.0) * DRAIN;
            change.evidence = (change.evidence + step).clamp(0.0, threshold);
            let on = change.evidence.gt(0.0);
            change.count = on.then(change.count + heard * count);
            change.exposure = on.then(change.exposure + heard * base);
            let home = change.exposure * self.former;
            let returns =
                homeward[side] & change.count.lt(home * HOME) & home.lt(change.count * HOME);
            change.lasted =
                on.then(change.lasted + share_of_day * returns.pick(paces[1], paces[0]));
            change.days = on.then(change.days + 1.0 / common.per_day);
            let declared = change.evidence.ge(threshold) & change.lasted.gt(1.0);
            if declared.any() {
                self.restart(side, declared, returns, mean * common.per_day);
            }
        }
        threshold
    }

    /// `daily` is the exposure of a day.
    #[inline(always)]
    fn restart(&mut self, side: usize, lanes: Mask<S>, returns: Mask<S>, daily: V<S>) {
        let Change {
            count,
            exposure,
            days,
            ..
        } = self.changes[side];
        // A return takes up the former level, as if it had been seen for a day.
        let count = count + returns.pick(daily * self.former, RESTART_PAD);
        let exposure = exposure + returns.pick(daily, RESTART_PAD / self.value.max(1.0));
        self.count = lanes.pick(count, self.count);
        self.exposure = lanes.pick(exposure, self.exposure);
        self.long = lanes.pick(count / exposure, self.long);
        self.trial = lanes.pick(
            returns.pick(0.0, self.trial.gt(0.0).pick(self.trial, TRIAL_DAYS - days)),
            self.trial,
        );
        let Change {
            evidence,
            count,
            exposure,
            lasted,
            days,
        } = &mut self.changes[side];
        for sum in [evidence, count, exposure, lasted, days] {
            *sum = lanes.pick(0.0, *sum);
        }
    }

    #[inline(always)]
    fn estimate(&mut self, threshold: V<S>) -> Estimate<S> {
        let over_threshold = 1.0 / threshold;
        let mut level = self.value;
        let mut unsure =
            (self.former - self.value).square() * self.trial * (TRIAL_DOUBT / TRIAL_DAYS);
        let mut alarm = threshold.all(0.0);
        for change in &self.changes {
            let nearness = (change.evidence * over_threshold).square();
            let belief = (nearness * change.lasted).min(1.0);
            let shift = (change.count - self.value * change.exposure) / (change.exposure + 1.0);
            level += belief.ramp([LEAN_FROM, 1.0]) * shift * LEAN;
            unsure += belief.ramp([0.0, DOUBT_BY]) * shift.square() * DOUBT;
            alarm = alarm.max(nearness);
        }
        self.steady = 1.0 - alarm * FREEZE;
        Estimate {
            level: level.max(LEAST),
            unsure,
        }
    }

    /// `swing` is how far the last hours ran from the level, as a share of it.
    #[inline(always)]
    pub fn learn_swing(&mut self, common: &Common, swing: V<S>, weight: V<S>) {
        let squared =
            (swing.square() * SWING_TO_DAY).min(self.day_variance * SWING_CLIP + SWING_PAD);
        let gain = weight * self.steady * (1.0 / (SWING_DAYS * common.per_day));
        self.day_variance = self.day_variance.toward(squared, gain);
    }

    /// Takes the state as format version 1 listed it.
    pub fn resume(&mut self, common: &Common, mut next: impl FnMut() -> V<S>) {
        let Self {
            value,
            former,
            steady,
            count,
            exposure,
            day_variance,
            changes,
            long,
            ..
        } = self;
        for field in [&mut *value, former, steady, count, exposure, day_variance] {
            *field = next();
        }
        *long = *value;
        for change in changes {
            let [evidence, count, exposure, days] = std::array::from_fn(|_| next());
            *change = Change {
                evidence,
                count,
                exposure,
                days,
                lasted: days / (LEAST_DAYS[0] + 1.0 / common.per_day),
            };
        }
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        let Self {
            value,
            former,
            steady,
            count,
            exposure,
            day_variance,
            changes,
            long,
            trial,
        } = self;
        fields
            .exact
            .extend([value, former, steady, count, exposure, day_variance]);
        for Change {
            evidence,
            count,
            exposure,
            lasted,
            days,
        } in changes
        {
            fields
                .exact
                .extend([evidence, count, exposure, lasted, days]);
        }
        fields.exact.extend([long, trial]);
    }
}
