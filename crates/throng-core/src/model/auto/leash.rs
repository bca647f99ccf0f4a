//! Holds forecasts near last week's count for as long as that plainly does better.
//!
//! After a change in part of the week, the level, the profiles and the corrections can each be
//! wrong for a while in ways that no one of them sees. Last week's count is wrong for a week and no
//! longer.

use super::repeats::Noise;
use crate::lanes::{Simd, V};
use crate::model::Fields;
use crate::model::week::Week;

/// The memory of the losses at the nearest anchor, which mends sooner, and at the farthest: in
/// hours, and at least in bins.
const MEMORY_HOURS: [f64; 2] = [24.0, 96.0];
const LEAST_MEMORY: f64 = 8.0;
/// That of how like last week the counts now are.
const NOW_MEMORY: [f64; 2] = [6.0, 1.5];
/// An error of this many visitors is no loss. Else a mean of 0.3 would lose to a count that is
/// mostly 0.
const FREE_ERROR: f64 = 1.0;
/// The ratios of the model's loss to last week's at which the leash begins to pull, and pulls
/// wholly.
const WORSE: [f64; 2] = [1.0, 2.0];
/// Losses are in standard deviations. No bin's is above this, and this much is added to last week's
/// mean.
const LARGEST_LOSS: f64 = 30.0;
const LOSS_PAD: f64 = 0.05;
/// The mean losses of last week's count, just now, at which something new is going on and the leash
/// lets go.
const UNLIKE: [f64; 2] = [2.0, 3.5];
/// How far a taut leash lets a forecast stray from last week's count, in standard deviations.
const LENGTH: f64 = 0.3;
/// The widest forecast while counts are like last week's, in variances of a count about its usual:
/// in any slot, and in one that has been restarted, whose errors had a known cause.
const WIDEST: [f64; 2] = [10.0, 2.0];

/// The running losses of the forecasts and of last week's count, and the pull that follows from
/// them.
#[derive(Clone)]
pub struct Leash<S: Simd> {
    /// At each of the two anchors: the mean losses of its forecasts, and of last week's count.
    losses: [[V<S>; 2]; 2],
    /// The mean loss of last week's count, just now.
    unlike: V<S>,
    /// From 0 to 1, at the two anchors.
    pull: [V<S>; 2],
}

impl<S: Simd> Leash<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            losses: [[zero; 2]; 2],
            unlike: zero,
            pull: [zero; 2],
        }
    }

    /// `weight` is 0 if last week's count is unknown.
    #[inline(always)]
    pub fn learn(
        &mut self,
        week: &Week,
        noise: Noise<S>,
        y: V<S>,
        forecasts: [V<S>; 2],
        last_week: V<S>,
        weight: V<S>,
    ) {
        let over_sd = 1.0 / noise.of_bin((y + last_week) * 0.5).sqrt();
        let loss = (((y - last_week).abs() - FREE_ERROR) * over_sd).clamp(0.0, LARGEST_LOSS);
        self.unlike = self.unlike.toward(
            loss,
            weight * (1.0 / week.memory(NOW_MEMORY[0], NOW_MEMORY[1])),
        );
        let holds = 1.0 - self.unlike.ramp(UNLIKE);
        for (end, [model, rival]) in self.losses.iter_mut().enumerate() {
            let gain = weight * (1.0 / week.memory(MEMORY_HOURS[end], LEAST_MEMORY));
            let own =
                (((y - forecasts[end]).abs() - FREE_ERROR) * over_sd).clamp(0.0, LARGEST_LOSS);
            *model = model.toward(own, gain);
            *rival = rival.toward(loss, gain);
            self.pull[end] = (*model / (*rival + LOSS_PAD)).ramp(WORSE) * holds;
        }
    }

    /// `far` runs from 0 at the nearest anchor to 1 at the farthest. A negative `last_week` is
    /// unknown.
    #[inline(always)]
    pub fn hold(&self, noise: Noise<S>, mean: V<S>, last_week: V<S>, far: f64) -> V<S> {
        let pull = last_week
            .ge(0.0)
            .then(self.pull[0].toward(self.pull[1], far));
        if !pull.gt(0.0).any() {
            return mean;
        }
        let length = noise.of_bin(last_week.max(0.0)).sqrt() * LENGTH;
        mean.toward(mean.clamp(last_week - length, last_week + length), pull)
    }

    /// The errors of a change leave the learned variance far too wide for weeks, and a wide law has
    /// a low median. While counts are like last week's, there is no call for it.
    #[inline(always)]
    pub fn narrow(&self, noise: Noise<S>, mean: V<S>, variance: V<S>, restarted: V<S>) -> V<S> {
        let widest = noise.of_bin(mean) * (restarted * (WIDEST[1] - WIDEST[0]) + WIDEST[0]);
        variance
            .min(widest)
            .toward(variance, self.unlike.ramp(UNLIKE))
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        fields.exact.extend(
            self.losses
                .as_flattened_mut()
                .iter_mut()
                .chain(&mut self.pull)
                .chain([&mut self.unlike]),
        );
    }
}
