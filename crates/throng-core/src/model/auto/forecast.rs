//! The full tier's mean and variance, from what is known of a bin and of the forecast's origin.

use super::blend::Shape;
use super::holidays::Marked;
use super::plan::{TERMS, TERMS_WITHOUT_SIGNALS};
use super::regression::{dot, soft_exp, soft_log};
use super::{Common, LEAST_MEAN, PAD, Reach};
use crate::lanes::{Simd, V};
use crate::model::dist::Moments;
use crate::time::Bin;

/// The log variance's: 1, the mean's size, and the slot's spread.
pub const SPREADS: usize = 3;

/// The variance is a learned multiple of the mean plus this much of its square.
const REFERENCE_CV2: f64 = 0.003;
/// The share of an unseen or special day's variance that is left one bin ahead.
const UNSEEN_NEAR: f64 = 0.05;
/// The share of the volatility that is gone at the farthest anchor.
const CALMING: f64 = 0.5;
/// No mean passes this multiple of the largest count seen, and no correction leaves less than this
/// share.
const MOST_OVER_PEAK: f64 = 3.0;
const LEAST_SHARE: f64 = 0.1;
/// The share of an odd day's news that carries over into another day.
const ODD_CARRY: f64 = 0.2;
/// No error scores more than this many variances.
const LARGEST_SCORE: f64 = 10.0;

/// What a forecast needs to know of its origin.
#[derive(Clone, Copy)]
pub struct Origin<S: Simd> {
    pub level: V<S>,
    /// The level's variance while a change is in doubt.
    pub unsure: V<S>,
    /// A log factor on the variance, from the size of recent errors.
    pub volatility: V<S>,
    /// Less the level: the last bin's, the last hour's and the last 16 hours'. Then the last count
    /// less the usual, the feed's two surprises and its tilt, and the signals.
    pub news: [V<S>; TERMS],
    /// The level of the last weeks, less the level.
    pub long: V<S>,
    /// A log factor on the variance, for news that missing bins have left stale.
    pub stale: V<S>,
    /// From 0 to 1: how far the origin's day says anything of others.
    pub ordinary: V<S>,
}

impl<S: Simd> Origin<S> {
    /// At a level of 1, on an ordinary day with no news.
    pub fn new(zero: V<S>) -> Self {
        let one = zero.all(1.0);
        Self {
            level: one,
            unsure: zero,
            volatility: zero,
            news: [zero; TERMS],
            long: zero,
            stale: zero,
            ordinary: one,
        }
    }

    /// Rounds each number so that a snapshot saves it in two bytes. Only the first `terms` of the
    /// news are copied.
    #[inline(always)]
    pub fn copy_roughly(&mut self, from: &Self, terms: usize) {
        self.level = from.level.rough();
        self.unsure = from.unsure.sketchy();
        self.volatility = from.volatility.sketchy();
        self.long = from.long.sketchy();
        self.stale = from.stale.sketchy();
        self.ordinary = from.ordinary.sketchy();
        for (to, from) in self.news.iter_mut().zip(&from.news[..terms]) {
            *to = from.sketchy();
        }
    }

    /// With only the first `terms` of the news.
    pub fn fields(&mut self, terms: usize) -> impl Iterator<Item = &mut V<S>> {
        let Self {
            level,
            unsure,
            volatility,
            news,
            long,
            stale,
            ordinary,
        } = self;
        [level, unsure, volatility]
            .into_iter()
            .chain(&mut news[..terms])
            .chain([long, stale, ordinary])
    }
}

/// What is known of a bin to forecast, whatever the origin.
#[derive(Clone, Copy)]
pub struct Target<S: Simd> {
    pub bin: Bin,
    pub shape: Shape<S>,
    /// `None` on an ordinary day.
    pub marked: Option<Marked<S>>,
    /// The factor of the cell's year, and that times those of the calendar and the covariates.
    pub season: V<S>,
    pub multiplier: V<S>,
    /// The shape times the multiplier.
    pub base: V<S>,
    /// How much more of a place of leisure the cell is than the whole feed, at this time of day.
    pub leisure: V<S>,
    /// The relative variance of a day that is special or has never been seen.
    pub unseen: V<S>,
}

/// What a forecast needs besides its origin and its weights.
pub struct Setting<'a, S: Simd> {
    pub common: &'a Common,
    pub target: &'a Target<S>,
    /// The profiles' mean, and the largest count seen.
    pub mean: V<S>,
    pub peak: V<S>,
}

/// A forecast, with what learning from it needs.
#[derive(Clone, Copy)]
pub struct Workings<S: Simd> {
    pub forecast: Moments<S>,
    /// The regressors of the log variance.
    pub spread: [V<S>; SPREADS],
    /// The variance is `reference * soft_exp(log_ratio) + doubt`. The doubt is not learned.
    reference: V<S>,
    log_ratio: V<S>,
    pub doubt: V<S>,
}

impl<S: Simd> Workings<S> {
    /// Returns also the correction's regressors.
    #[inline(always)]
    pub fn new(
        setting: &Setting<S>,
        origin: &Origin<S>,
        terms: &[V<S>; TERMS],
        spreads: &[V<S>; SPREADS],
        Reach {
            far,
            reversion,
            is_another_day,
            blind,
        }: Reach,
    ) -> (Self, [V<S>; TERMS]) {
        let Target {
            shape,
            base,
            multiplier,
            leisure,
            unseen,
            ..
        } = *setting.target;
        let usual = (origin.level + origin.long * reversion) * base;
        let carry = if is_another_day {
            origin.ordinary * (1.0 - ODD_CARRY) + ODD_CARRY
        } else {
            base.all(1.0)
        };
        // Passing traffic carries on in proportion to the profile, and people who stay head for
        // head.
        let [passing, staying] = [base * carry, multiplier * carry];
        let recent = usual + passing * origin.news[1];
        let shared = recent * carry;
        let mut x = [
            passing,
            passing,
            passing,
            staying,
            shared,
            shared,
            shared * leisure,
            shared,
            shared,
        ];
        for (x, &news) in x.iter_mut().zip(&origin.news) {
            *x *= news;
        }
        let mut corrected = usual + dot(&terms[..TERMS_WITHOUT_SIGNALS], &x);
        if setting.common.terms == TERMS {
            corrected += dot(&terms[TERMS_WITHOUT_SIGNALS..], &x[TERMS_WITHOUT_SIGNALS..]);
        }
        let least = usual.min(recent).max(0.0) * LEAST_SHARE + LEAST_MEAN;
        let mean = corrected
            .max(least)
            .min((setting.peak + 1.0) * MOST_OVER_PEAK);

        // The second regressor is about the log ratio of the mean to the cell's mean.
        let size = (mean + PAD).sqrt();
        let whole = (origin.level * setting.mean + PAD).sqrt();
        let spread = [
            mean.all(1.0),
            (size - whole) * 4.0 / (size + whole),
            soft_log(shape.spread[0].toward(shape.spread[1], far)),
        ];
        let reference = mean * (mean * REFERENCE_CV2 + 1.0);
        let log_ratio = dot(spreads, &spread)
            + origin.volatility * (1.0 - far * CALMING)
            + origin.stale * (1.0 - far)
            + shape.novelty;
        let doubt = (base * blind).square() * origin.unsure
            + unseen * mean.square() * (UNSEEN_NEAR + (1.0 - UNSEEN_NEAR) * blind);
        let forecast = Moments {
            mean,
            variance: reference * soft_exp(log_ratio) + doubt,
        };
        (
            Self {
                forecast,
                spread,
                reference,
                log_ratio,
                doubt,
            },
            x,
        )
    }

    /// The squared error over the variance that the forecast would have had without one log
    /// factor. It averages 1 where that factor should be 0.
    #[inline(always)]
    pub fn score_without(&self, log_factor: V<S>, y: V<S>) -> V<S> {
        let variance = self.reference * soft_exp(self.log_ratio - log_factor) + self.doubt;
        (((y - self.forecast.mean).square() + PAD) / (variance + PAD)).min(LARGEST_SCORE)
    }
}
