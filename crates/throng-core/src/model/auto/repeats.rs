//! Finds a change in a part of the week: a slot that surprises twice running, and in the same way.
//!
//! Once may be an event. Twice is a new timetable, and the slot's profile starts again from those
//! two counts.

use crate::lanes::{Simd, V};
use crate::model::Fields;
use crate::model::week::Week;

/// The lesser of the two surprises' squares, in variances, at which a restart begins and is whole.
const ALONE: [f64; 2] = [6.0, 14.0];
/// The same for the mean product of the two over the last hours, in its own standard deviations. It
/// finds changes too small for one slot to show: in a few hours, or in most of a day.
const TOGETHER: [f64; 2] = [4.0, 7.0];
const TOGETHER_HOURS: [f64; 2] = [3.0, 12.0];
/// Fewer slots than this make too noisy a mean.
const LEAST_SLOTS: f64 = 3.0;
/// In standard deviations: the most that one surprise adds to that mean, and that it may pass the
/// other by.
const CLIP: f64 = 4.0;
/// The prior variance of that mean, and its floor times the slots in it.
const CHANCE: f64 = 0.3;
const LEAST_CHANCE: f64 = 0.5;
/// The variance is a learned multiple of `mean + 0.01 mean^2`: its prior, its floor, and its memory
/// in days.
const RELATIVE_VARIANCE: f64 = 0.01;
const NOISE: [f64; 2] = [1.5, 0.002];
const NOISE_DAYS: f64 = 21.0;
/// The bounds of that multiple on the mean alone. Large counts set it by the weather, which says
/// little of small ones.
const LEAST_DISPERSION: f64 = 0.8;
const MOST_DISPERSION: f64 = 10.0;
/// Visitors added to that mean, for counts that are nearly always 0.
const EMPTY_MEAN: f64 = 0.25;
/// No slot counts for more than this many usual ones, so that the change being sought does not hide
/// itself.
const NOISE_CLIP: f64 = 5.0;
/// Makes up for what that cuts off.
const SHORTFALL: f64 = 1.2;
/// A slot's variance is taken at the usual plus this share of each of its two errors.
const TOWARD_COUNTS: f64 = 0.25;

/// What a slot's last two counts say of its profile.
pub struct Verdict<S: Simd> {
    /// From 0 to 1: how far the profile should move.
    pub share: V<S>,
    /// The mean of the two counts.
    pub count: V<S>,
    /// The variance of one count.
    pub variance: V<S>,
}

/// How much counts vary by chance and by the weather. Unlike the forecasts' variance, it hardly
/// grows in a change.
#[derive(Clone, Copy)]
pub struct Noise<S: Simd>(V<S>);

impl<S: Simd> Noise<S> {
    /// The variance of a bin's count.
    #[inline(always)]
    pub fn of_bin(self, mean: V<S>) -> V<S> {
        mean * (mean * RELATIVE_VARIANCE * self.0).max(0.0)
            + (mean + EMPTY_MEAN) * self.0.min(MOST_DISPERSION).max(LEAST_DISPERSION)
    }

    /// That of a slot's count per bin.
    #[inline(always)]
    pub fn of_slot(self, week: &Week, mean: V<S>) -> V<S> {
        let bins = week.group as f64;
        self.of_bin(mean * bins) * (1.0 / (bins * bins))
    }
}

/// Last week's count in each slot, and how far this week's surprises agree with last week's.
#[derive(Clone)]
pub struct Repeats<S: Simd> {
    /// By slot of the week: the last visit's count per bin, net of the calendar and covariates.
    /// Negative if unknown.
    pub last: Vec<V<S>>,
    /// The running means of the products.
    agreement: [V<S>; 2],
    /// Their variances by chance, which the weather raises. They are learned below 0, where no
    /// change takes them.
    chance: [V<S>; 2],
    pub noise: Noise<S>,
    /// The slots behind `noise`.
    slots: V<S>,
}

impl<S: Simd> Repeats<S> {
    pub fn new(week: &Week, zero: V<S>) -> Self {
        Self {
            last: vec![zero - 1.0; 7 * week.slots],
            agreement: [zero; 2],
            chance: [zero.all(CHANCE); 2],
            noise: Noise(zero.all(NOISE[0])),
            slots: zero,
        }
    }

    /// From 0 to 1: how far the last hours have repeated last week's surprises.
    #[inline(always)]
    pub fn repeating(&self) -> V<S> {
        (self.agreement[0] / self.chance[0].sqrt())
            .max(self.agreement[1] / self.chance[1].sqrt())
            .ramp(TOGETHER)
    }

    /// Takes in a slot's count per bin, which is NaN if it says nothing of other weeks. `profile`
    /// is the slot's, or negative if there is none yet. A count is no surprise if any level between
    /// the two explains it.
    #[inline(always)]
    pub fn judge(
        &mut self,
        week: &Week,
        slot: usize,
        count: V<S>,
        profile: V<S>,
        levels: [V<S>; 2],
    ) -> Verdict<S> {
        let last = self.last[slot];
        self.last[slot] = count.known().pick(count.rough(), -1.0);
        let comparable = count.known() & profile.ge(0.0);
        let usual = comparable.then(count.clamp(
            profile * levels[0].min(levels[1]),
            profile * levels[0].max(levels[1]),
        ));
        let count = comparable.pick(count, usual);
        let errors = [
            count - usual,
            (comparable & last.ge(0.0)).then(last - usual),
        ];
        let variance = self.noise.of_slot(
            week,
            (usual + (errors[0] + errors[1]) * TOWARD_COUNTS).max(0.0),
        );
        let sd = variance.sqrt();
        let over_sd = 1.0 / sd;
        let [now, before] = [errors[0] * over_sd, errors[1] * over_sd];

        self.slots = (self.slots + comparable.then(1.0)).min(NOISE_DAYS * week.slots.max(3) as f64);
        let gain = comparable.then(1.0 / (self.slots + week.slots.max(3) as f64));
        let squared = now.square().lt(NOISE_CLIP).pick(
            now.square(),
            ((now - before).square() * 0.5).min(NOISE_CLIP),
        );
        self.noise.0 =
            (self.noise.0 + self.noise.0 * (squared * SHORTFALL - 1.0) * gain).max(NOISE[1]);
        let product = now.clamp(-CLIP, CLIP) * before.clamp(-CLIP, CLIP);
        for ((agreement, chance), hours) in self
            .agreement
            .iter_mut()
            .zip(&mut self.chance)
            .zip(TOGETHER_HOURS)
        {
            let slots = hours * week.slots as f64 / 24.0;
            if slots >= LEAST_SLOTS {
                *agreement = agreement.toward(product, 1.0 / slots);
                let learned =
                    chance.toward(agreement.min(0.0).square() * 2.0, last.ge(0.0).then(gain));
                *chance = learned.max(LEAST_CHANCE / slots);
            }
        }

        let lesser = now.abs().min(before.abs());
        let alone = (now * before).gt(0.0).then(lesser.square().ramp(ALONE));
        let limit = lesser + CLIP;
        Verdict {
            share: (comparable & last.ge(0.0)).then(alone.max(self.repeating())),
            count: usual + (now.clamp(-limit, limit) + before.clamp(-limit, limit)) * sd * 0.5,
            variance,
        }
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        fields
            .exact
            .extend(self.agreement.iter_mut().chain(&mut self.chance));
        fields.exact.extend([&mut self.noise.0, &mut self.slots]);
        fields.rough.extend(&mut self.last);
    }
}
