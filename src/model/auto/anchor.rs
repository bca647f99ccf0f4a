//! What is learned for one horizon: a correction to the mean from the latest bins, and the variance.
//!
//! The model learns at four anchor horizons, and horizons between them mix two anchors' weights.

use super::profiles::Target;
use super::regression::{Regression, dot, soft_exp, soft_log};
use super::{Common, LEAST_MEAN, PAD};
use crate::lanes::{Simd, V};
use crate::model::dist::Moments;

pub const ANCHORS: usize = 4;
/// The correction's regressors: four of the cell's own, the feed's two surprises, and two signals.
pub const TERMS: usize = 8;
pub const TERMS_WITHOUT_SIGNALS: usize = 6;
const MOST_SNAPSHOTS: usize = 12;

/// Priors for one bin ahead. A drift is the share of the prior variance restored each day.
const TERM_PRIOR: [f64; TERMS] = [-0.1, 0.3, 0.1, 0.1, 0.3, 0.2, 0.0, 0.0];
const TERM_SD: [f64; TERMS] = [0.2, 0.2, 0.2, 0.2, 0.3, 0.3, 0.2, 0.2];
const TERM_DRIFT: f64 = 0.02;
/// A prior weight halves at this multiple of its term's memory. This share of its sd never fades.
const TERM_REACH: f64 = 0.7;
const TERM_SD_FLOOR: f64 = 0.3;

/// The log variance over `mean + 0.003 mean^2` is regressed on 1, the mean's size, and the slot's spread.
const REFERENCE_CV2: f64 = 0.003;
const SPREAD_PRIOR: [f64; 3] = [0.8, -0.3, 0.3];
const SPREAD_SD: [f64; 3] = [0.7, 0.2, 0.2];
const SPREAD_DRIFT: f64 = 0.005;
/// Added to the prior log variance at the farthest anchor.
const FAR_SPREAD: f64 = 0.4;
/// The share of an unseen day's variance that is left one bin ahead.
const UNSEEN_NEAR: f64 = 0.05;
/// When scores over this many bins average below the limit, the log variance is pushed down.
const BIAS_BINS: f64 = 24.0;
const BIAS_LIMIT: f64 = -0.6;
const BIAS_PUSH: f64 = 0.1;
const OVERLAP_HOURS: f64 = 48.0;

/// In standard deviations: errors beyond these teach the mean, and the variance, no more.
const HUBER: f64 = 2.0;
const SPREAD_CLIP: f64 = 4.0;
/// No mean passes this multiple of the largest count seen.
const MOST_OVER_PEAK: f64 = 3.0;
/// A forecast teaches half as much if the level has since moved by this share.
const STALE: f64 = 0.1;

/// An anchor's constants, which depend only on the bin width.
pub struct Plan {
    pub horizon: usize,
    /// From 0 at the nearest anchor to 1 at the farthest.
    far: f64,
    /// Bins between snapshots of the origin, and how many are kept.
    pub stride: usize,
    pub snapshots: usize,
    prior: [f64; TERMS],
    sd: [f64; TERMS],
}

impl Plan {
    /// Anchors are evenly spaced in log horizon from one bin to a day, or to 7 bins if that is longer.
    pub fn new(number: usize, per_day: usize, keep: [f64; 2]) -> Self {
        let far = number as f64 / (ANCHORS - 1) as f64;
        let horizon = libm::pow(per_day.max(7) as f64, far).round() as usize;
        let stride = horizon.div_ceil(MOST_SNAPSHOTS);
        // Every term but the third lasts as long as the short recent level.
        let reach =
            |term: usize| 1.0 / (1.0 + (horizon - 1) as f64 * (1.0 - keep[usize::from(term == 2)]) / TERM_REACH);
        let prior = std::array::from_fn(|term| TERM_PRIOR[term] * reach(term));
        let sd = std::array::from_fn(|term| TERM_SD[term] * (TERM_SD_FLOOR + (1.0 - TERM_SD_FLOOR) * reach(term)));
        Self { horizon, far, stride, snapshots: (horizon + stride / 2).div_ceil(stride), prior, sd }
    }

    /// The snapshot nearest to the origin of this anchor's forecast of a bin, given by its number.
    #[inline(always)]
    pub fn snapshot_for(&self, bin: usize) -> usize {
        (bin + self.stride / 2 + self.stride * self.snapshots - self.horizon) / self.stride % self.snapshots
    }
}

/// What a forecast needs to know of its origin.
#[derive(Clone, Copy)]
pub struct Origin<S: Simd> {
    pub level: V<S>,
    /// The level's variance while a change is in doubt.
    pub unsure: V<S>,
    /// A log factor on the variance, from the size of recent errors.
    pub volatility: V<S>,
    /// Less the level: the last bin's, the last hour's and the last 16 hours'. Then the last count
    /// less the usual, the feed's two surprises, and the signals.
    pub news: [V<S>; TERMS],
}

impl<S: Simd> Origin<S> {
    pub fn new(zero: V<S>) -> Self {
        Self { level: zero.all(1.0), unsure: zero, volatility: zero, news: [zero; TERMS] }
    }

    #[inline(always)]
    pub fn copy_coarsely(&mut self, from: &Self, terms: usize) {
        (self.level, self.unsure, self.volatility) =
            (from.level.coarse(), from.unsure.coarse(), from.volatility.coarse());
        for (to, from) in self.news.iter_mut().zip(&from.news[..terms]) {
            *to = from.coarse();
        }
    }

    pub fn fields(&mut self, terms: usize) -> impl Iterator<Item = &mut V<S>> {
        [&mut self.level, &mut self.unsure, &mut self.volatility].into_iter().chain(&mut self.news[..terms])
    }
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
    pub spread: [V<S>; 3],
    /// The variance is `reference * soft_exp(log_ratio) + doubt`. The doubt is not learned.
    reference: V<S>,
    log_ratio: V<S>,
    doubt: V<S>,
}

impl<S: Simd> Workings<S> {
    /// Returns also the correction's regressors.
    #[inline(always)]
    pub fn new(
        setting: &Setting<S>,
        origin: &Origin<S>,
        terms: &[V<S>; TERMS],
        spreads: &[V<S>; 3],
        far: f64,
    ) -> (Self, [V<S>; TERMS]) {
        let (target, news) = (setting.target, &origin.news);
        let usual = origin.level * target.base;
        let recent = usual + target.base * news[1];
        // Passing traffic carries on in proportion to the profile, and people who stay head for head.
        let mut x = [target.base, target.base, target.base, target.multiplier, recent, recent, recent, recent];
        for (x, &news) in x.iter_mut().zip(news) {
            *x *= news;
        }
        let mut corrected = usual + dot(&terms[..TERMS_WITHOUT_SIGNALS], &x);
        if setting.common.terms == TERMS {
            corrected += dot(&terms[TERMS_WITHOUT_SIGNALS..], &x[TERMS_WITHOUT_SIGNALS..]);
        }
        let mean =
            corrected.max(usual.min(recent).max(0.0) * 0.1 + LEAST_MEAN).min((setting.peak + 1.0) * MOST_OVER_PEAK);
        let (size, whole) = ((mean + PAD).sqrt(), (origin.level * setting.mean + PAD).sqrt());
        let spread = [
            mean.all(1.0),
            (size - whole) * 4.0 / (size + whole),
            soft_log(target.spread[0] + (target.spread[1] - target.spread[0]) * far),
        ];
        let reference = mean * (mean * REFERENCE_CV2 + 1.0);
        let log_ratio = dot(spreads, &spread) + origin.volatility * (1.0 - far / 2.0) + target.novelty;
        let doubt = (target.base * far).square() * origin.unsure
            + target.unseen * mean.square() * (UNSEEN_NEAR + (1.0 - UNSEEN_NEAR) * far);
        let forecast = Moments { mean, variance: reference * soft_exp(log_ratio) + doubt };
        (Self { forecast, spread, reference, log_ratio, doubt }, x)
    }

    /// The squared error over the variance that the forecast would have had without one log
    /// factor. It averages 1 where that factor should be 0.
    #[inline(always)]
    pub fn score_without(&self, log_factor: V<S>, y: V<S>) -> V<S> {
        let variance = self.reference * soft_exp(self.log_ratio - log_factor) + self.doubt;
        (((y - self.forecast.mean).square() + PAD) / (variance + PAD)).min(10.0)
    }
}

/// An error's weight in a regression. The 1 keeps a single visitor from ever being an outlier.
#[inline(always)]
pub fn huber_precision<S: Simd>(error: V<S>, variance: V<S>, sd: V<S>) -> V<S> {
    let limit = sd * HUBER + 1.0;
    limit / (error.abs().max(limit) * variance)
}

/// A count that is nearly always 0 says little about its variance.
#[inline(always)]
pub fn information<S: Simd>(mean: V<S>) -> V<S> {
    mean / (mean + 0.5)
}

#[derive(Clone)]
pub struct Anchor<S: Simd> {
    pub terms: Regression<S, TERMS>,
    pub spreads: Regression<S, 3>,
    /// A running mean of the variance's score.
    bias: V<S>,
    /// The last standardised error, and the variance and autocovariance of such errors.
    last: V<S>,
    power: V<S>,
    echo: V<S>,
    /// The share of an error that is news.
    pub fresh: V<S>,
}

impl<S: Simd> Anchor<S> {
    pub fn new(zero: V<S>, plan: &Plan) -> Self {
        let prior = [SPREAD_PRIOR[0] + FAR_SPREAD * plan.far, SPREAD_PRIOR[1], SPREAD_PRIOR[2]];
        let (terms, spreads) = (Regression::new(zero, plan.prior, plan.sd), Regression::new(zero, prior, SPREAD_SD));
        Self { terms, spreads, bias: zero, last: zero, power: zero, echo: zero, fresh: zero }
    }

    /// Remakes this anchor's forecast of a bin from its origin, and learns from the error. Returns
    /// the forecast, and how far its error was trusted.
    #[inline(always)]
    pub fn learn(
        &mut self,
        plan: &Plan,
        setting: &Setting<S>,
        origin: &Origin<S>,
        over_level: V<S>,
        y: V<S>,
        trust: V<S>,
    ) -> (Workings<S>, V<S>) {
        let common = setting.common;
        let (workings, x) = Workings::new(setting, origin, &self.terms.weights, &self.spreads.weights, plan.far);
        let Moments { mean, variance } = workings.forecast;
        let (error, padded, sd) = (y - mean, variance + PAD, (variance + PAD).sqrt());

        // An error with a known cause, a first weekend or a change of level, says nothing about ordinary errors.
        let moved = (origin.level * over_level - 1.0) * (1.0 / STALE);
        let trust = trust * (variance - workings.doubt).square() / (variance.square() * (moved.square() + 1.0));

        // Errors of long forecasts overlap. The more each is like the last, the less it teaches.
        let (z, gain) = ((error / sd).clamp(-3.0, 3.0), trust * (1.0 / common.week.memory(OVERLAP_HOURS, 48.0)));
        self.power += gain * (z * z - self.power);
        self.echo += gain * (z * self.last - self.echo);
        self.last = z;
        let echo = self.echo.clamp(0.0, self.power);
        self.fresh = ((self.power - echo + 1e-9) / (self.power + echo + 1e-9)).max(1.0 / plan.horizon as f64);
        if plan.horizon > common.week.group {
            // Within a slot, the noise of fine bins hides the overlap.
            self.fresh = self.fresh.min(1.0 / common.week.group as f64);
        }
        let (precision, drift) = (trust * self.fresh * huber_precision(error, padded, sd), TERM_DRIFT / common.per_day);
        if common.terms == TERMS {
            self.terms.learn::<TERMS>(&x, error, precision, &plan.sd, drift);
        } else {
            self.terms.learn::<TERMS_WITHOUT_SIGNALS>(&x, error, precision, &plan.sd, drift);
        }

        // Fisher scoring of the log variance. The score is never below -1, so without the push a
        // variance that is far too wide would shrink slowly.
        let information = information(mean);
        let squared = error.square().min(padded * (SPREAD_CLIP * SPREAD_CLIP) + 2.0);
        let (score, weight) = (((squared - variance) / (variance + 0.01)).min(25.0 / information), trust * information);
        self.spreads.learn::<3>(
            &workings.spread,
            score,
            weight * self.fresh * 0.5,
            &SPREAD_SD,
            SPREAD_DRIFT / common.per_day,
        );
        self.bias += weight * (score.min(3.0) - self.bias) * (1.0 / BIAS_BINS.max(plan.horizon as f64));
        self.spreads.weights[0] += weight * self.fresh * (self.bias - BIAS_LIMIT).min(0.0) * BIAS_PUSH;
        (workings, trust)
    }

    pub fn fields(&mut self, terms: usize) -> impl Iterator<Item = &mut V<S>> {
        let own = [&mut self.bias, &mut self.last, &mut self.power, &mut self.echo, &mut self.fresh];
        self.terms.fields(terms).chain(self.spreads.fields(3)).chain(own)
    }
}
