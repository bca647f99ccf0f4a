//! How a cell takes a day that the calendar marks: a declared holiday, a day beside one, or one
//! that earlier years have shown to be special.
//!
//! The feed gives the day's effect. The cell starts by taking that as it is, and its own weekend as
//! the shape of a day off, and learns how it differs.

use super::Common;
use super::regression::{Regression, dot};
use crate::lanes::{Mask, Simd, V, kernel};
use crate::model::Fields;
use crate::model::dist::Moments;
use crate::model::feed::Special;

/// The regressors: the feed's effect; the cell's weekend against the feed's, on a day off; and 1 on
/// a declared holiday.
const TERMS: usize = 3;
const PRIOR: [f64; TERMS] = [1.0, 0.8, 0.0];
const PRIOR_SD: [f64; TERMS] = [0.25, 0.3, 0.15];
/// The share of the prior variance that a special day restores.
const DRIFT: f64 = 0.003;
/// The relative standard deviation of a day's total that no regressor explains.
const DAY_SD: f64 = 0.15;
/// In standard deviations: errors beyond this teach no more.
const HUBER: f64 = 2.0;
const LARGEST_LOG_EFFECT: f64 = 5.0;
/// A special day's added relative variance: the root of its prior, the days that it is worth, and
/// its memory in days.
const EXTRA_SD: f64 = 0.35;
const EXTRA_PRIOR_DAYS: f64 = 1.0;
const EXTRA_DAYS: f64 = 12.0;
/// A factor on it, since its errors were clipped and special days differ among themselves.
const WIDENING: f64 = 1.5;
/// No bin adds more to it than this.
const LARGEST_EXTRA: f64 = 1.0;
/// The share of an older model's effect that is kept as the cell's own. The feed will learn the
/// rest.
const RESUMED_SHARE: f64 = 0.5;
/// The declared holidays over which their effect is reported.
const REPORTED_DAYS: f64 = 20.0;

/// One bin of a special day.
#[derive(Clone, Copy)]
pub struct Marked<S: Simd> {
    pub day: Special,
    x: [V<S>; TERMS],
    pub multiplier: V<S>,
    /// Relative to the squared mean.
    pub variance: V<S>,
}

/// What a cell has learned of special days: how it differs from the feed, and how much more it
/// varies.
#[derive(Clone)]
pub struct Holidays<S: Simd> {
    regression: Regression<S, TERMS>,
    extra_variance: V<S>,
    /// The special days behind it.
    days: V<S>,
    /// Discounted sums over declared holidays: of the counts, and of an ordinary day's forecasts.
    reported: [V<S>; 2],
}

impl<S: Simd> Holidays<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            regression: Regression::new(zero, PRIOR, PRIOR_SD),
            extra_variance: zero.all(EXTRA_SD * EXTRA_SD),
            days: zero.all(EXTRA_PRIOR_DAYS),
            reported: [zero; 2],
        }
    }

    /// `leisure` is the log ratio of the cell's weekend to its working day at this time, less the
    /// feed's whole days'.
    pub fn mark(&self, day: Special, leisure: V<S>) -> Marked<S> {
        kernel!(leisure.simd, {
            let x = [
                leisure.all(day.effect),
                leisure * day.day_off,
                leisure.all(f64::from(day.is_holiday)),
            ];
            let effect =
                dot(&self.regression.weights, &x).clamp(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT);
            Marked {
                day,
                x,
                multiplier: effect.exp(),
                variance: self.extra_variance * (day.rarity * WIDENING),
            }
        })
    }

    /// `forecast` is the slow one, with an ordinary day's variance. `share` is the bin's share of a
    /// day's traffic, or 0 if it is to teach nothing.
    pub fn learn(
        &mut self,
        common: &Common,
        marked: &Marked<S>,
        y: V<S>,
        forecast: Moments<S>,
        share: V<S>,
    ) {
        kernel!(y.simd, {
            let Moments { mean, variance } = forecast;
            let padded = mean + 0.5;
            let error = ((y - mean) / padded).min(1.0);
            let noise = variance / padded.square();
            // A day's bins share one error, so each is worth only its share of that.
            let limit = (noise + marked.variance + DAY_SD * DAY_SD).sqrt() * HUBER;
            let precision =
                share * limit / (error.abs().max(limit) * (noise * share + DAY_SD * DAY_SD));
            let drift = DRIFT * marked.day.rarity / common.per_day;
            // A slight effect on the feed may be a few cells' own, such as a week off at the
            // schools.
            let heed = marked.day.rarity * marked.day.rarity;
            if !marked.day.is_guess {
                self.regression.learn::<TERMS>(
                    &marked.x,
                    error,
                    precision * heed,
                    &PRIOR_SD,
                    drift,
                );
            }

            let weight = share * heed / (noise + 1.0).square();
            self.days = (self.days + weight).min(EXTRA_DAYS);
            let extra = ((error.square() - noise) * (1.0 / marked.day.rarity)).min(LARGEST_EXTRA);
            self.extra_variance = self
                .extra_variance
                .toward(extra, weight / self.days)
                .max(0.0);
            if marked.day.is_holiday {
                let taught = share.gt(0.0).then(1.0);
                let keep = 1.0 - taught * (1.0 / (REPORTED_DAYS * common.per_day));
                self.reported[0] = self.reported[0] * keep + taught * y;
                self.reported[1] = self.reported[1] * keep + taught * mean / marked.multiplier;
            }
        })
    }

    /// The log ratio of declared holidays to ordinary days. `None` until one has been seen.
    pub fn effect(&self, lane: usize) -> Option<f64> {
        let [seen, ordinary] = self.reported.map(|sum| sum.lanes()[lane]);
        (ordinary > 0.0).then(|| libm::log((seen + 0.5) / (ordinary + 0.5)))
    }

    /// Starts from the effect that format version 1 had learned, in the lanes that had `seen` a
    /// holiday. `day` is what the feed now expects of one, and `leisure` is as in [`Self::mark`],
    /// for the whole day.
    pub fn resume(&mut self, seen: Mask<S>, effect: V<S>, day: Special, leisure: V<S>) {
        let unexplained = effect - self.mark(day, leisure).multiplier.ln();
        self.regression.weights[2] += seen.then(unexplained * RESUMED_SHARE);
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        self.regression.list(TERMS, fields);
        fields.exact.extend(
            [&mut self.extra_variance, &mut self.days]
                .into_iter()
                .chain(&mut self.reported),
        );
    }
}
