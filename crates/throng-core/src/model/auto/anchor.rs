//! What is learned for one horizon: a correction to the mean from the latest bins, and the
//! variance.
//!
//! The model learns at four anchor horizons, and horizons between them mix two anchors' weights.

use super::PAD;
use super::forecast::{Origin, SPREADS, Setting, Workings};
use super::plan::{Plan, TERM_DRIFT, TERMS, TERMS_WITHOUT_SIGNALS};
use super::regression::Regression;
use crate::lanes::{Simd, V};
use crate::model::Fields;
use crate::model::dist::Moments;

/// The priors of the log variance's regression.
const SPREAD_PRIOR: [f64; SPREADS] = [0.8, -0.3, 0.3];
const SPREAD_SD: [f64; SPREADS] = [0.7, 0.2, 0.2];
const SPREAD_DRIFT: f64 = 0.005;
/// Added to the prior log variance at the farthest anchor.
const FAR_SPREAD: f64 = 0.4;
/// When scores over this many bins average below the limit, the log variance is pushed down.
const BIAS_BINS: f64 = 24.0;
const BIAS_LIMIT: f64 = -0.6;
const BIAS_PUSH: f64 = 0.1;
/// The memory of how far errors overlap.
const OVERLAP_HOURS: f64 = 48.0;

/// In standard deviations: errors beyond these teach the mean, the variance, and the overlap no
/// more.
const HUBER: f64 = 2.0;
const SPREAD_CLIP: f64 = 4.0;
const OVERLAP_CLIP: f64 = 3.0;
/// The most that one bin's score adds to the running bias of the variance, before its gain.
const LARGEST_BIAS_SCORE: f64 = 3.0;
/// A forecast teaches half as much if the level has since moved by this share.
const STALE: f64 = 0.1;
/// The mean at which a count says half as much of its variance as a large one does.
const HALF_INFORMED: f64 = 0.5;
/// Squared visitors added to the clip of a squared error, for nearly empty cells.
const CLIP_PAD: f64 = 2.0;
/// Added to the variance that divides an error's score.
const SCORE_PAD: f64 = 0.01;
/// No score of the variance, times its count's information, is above this.
const LARGEST_SCORE: f64 = 25.0;
/// Added to both sides of the share that is news, so that it is 1 before any error.
const OVERLAP_PAD: f64 = 1e-9;

/// An error's weight in a regression. The 1 keeps a single visitor from ever being an outlier.
#[inline(always)]
pub fn huber_precision<S: Simd>(error: V<S>, variance: V<S>, sd: V<S>) -> V<S> {
    let limit = sd * HUBER + 1.0;
    limit / (error.abs().max(limit) * variance)
}

/// A count that is nearly always 0 says little about its variance.
#[inline(always)]
pub fn information<S: Simd>(mean: V<S>) -> V<S> {
    mean / (mean + HALF_INFORMED)
}

/// One horizon's two regressions: of the correction to the mean, and of the log variance.
#[derive(Clone)]
pub struct Anchor<S: Simd> {
    pub terms: Regression<S, TERMS>,
    pub spreads: Regression<S, SPREADS>,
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
        let prior = [
            SPREAD_PRIOR[0] + FAR_SPREAD * plan.far,
            SPREAD_PRIOR[1],
            SPREAD_PRIOR[2],
        ];
        Self {
            terms: Regression::new(zero, plan.prior, plan.sd),
            spreads: Regression::new(zero, prior, SPREAD_SD),
            bias: zero,
            last: zero,
            power: zero,
            echo: zero,
            fresh: zero,
        }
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
        let reach = common.reach(plan.horizon, plan.far, setting.target.bin);
        let (workings, x) = Workings::new(
            setting,
            origin,
            &self.terms.weights,
            &self.spreads.weights,
            reach,
        );
        let Moments { mean, variance } = workings.forecast;
        let error = y - mean;
        let padded = variance + PAD;
        let sd = padded.sqrt();

        // An error with a known cause, a first weekend or a change of level, says nothing about
        // ordinary errors.
        let moved = (origin.level * over_level - 1.0) * (1.0 / STALE);
        let trust = trust * (variance - workings.doubt).square()
            / (variance.square() * (moved.square() + 1.0));

        self.learn_overlap(
            plan,
            setting,
            (error / sd).clamp(-OVERLAP_CLIP, OVERLAP_CLIP),
            trust,
        );
        let precision = trust * self.fresh * huber_precision(error, padded, sd);
        let drift = TERM_DRIFT / common.per_day;
        if common.terms == TERMS {
            self.terms
                .learn::<TERMS>(&x, error, precision, &plan.sd, drift);
        } else {
            self.terms
                .learn::<TERMS_WITHOUT_SIGNALS>(&x, error, precision, &plan.sd, drift);
        }
        self.learn_variance(plan, setting, &workings, error, trust);
        (workings, trust)
    }

    /// Errors of long forecasts overlap. The more each is like the last, the less it teaches.
    #[inline(always)]
    fn learn_overlap(&mut self, plan: &Plan, setting: &Setting<S>, z: V<S>, trust: V<S>) {
        let week = &setting.common.week;
        let gain = trust * (1.0 / week.memory(OVERLAP_HOURS, OVERLAP_HOURS));
        self.power = self.power.toward(z * z, gain).coarse();
        self.echo = self.echo.toward(z * self.last, gain).coarse();
        self.last = z.truncated();
        let echo = self.echo.clamp(0.0, self.power);
        let fresh = ((self.power - echo + OVERLAP_PAD) / (self.power + echo + OVERLAP_PAD))
            .max(1.0 / plan.horizon as f64);
        // Within a slot, the noise of fine bins hides the overlap.
        self.fresh = fresh
            .min(if plan.horizon > week.group {
                1.0 / week.group as f64
            } else {
                1.0
            })
            .truncated();
    }

    /// Fisher scoring of the log variance, whose information is a half. The score is never below
    /// -1, so without the push a variance that is far too wide would shrink slowly.
    #[inline(always)]
    fn learn_variance(
        &mut self,
        plan: &Plan,
        setting: &Setting<S>,
        workings: &Workings<S>,
        error: V<S>,
        trust: V<S>,
    ) {
        let Moments { mean, variance } = workings.forecast;
        let information = information(mean);
        // A visitor or two in an empty cell is never clipped, but nor may it score as thousands of
        // errors.
        let squared = error
            .square()
            .min((variance + PAD) * (SPREAD_CLIP * SPREAD_CLIP) + CLIP_PAD);
        let score =
            ((squared - variance) / (variance + SCORE_PAD)).min(LARGEST_SCORE / information);
        let weight = trust * information;
        let drift = SPREAD_DRIFT / setting.common.per_day;
        self.spreads.learn::<SPREADS>(
            &workings.spread,
            score,
            weight * self.fresh * 0.5,
            &SPREAD_SD,
            drift,
        );
        let gain = weight * (1.0 / BIAS_BINS.max(plan.horizon as f64));
        self.bias = self
            .bias
            .toward(score.min(LARGEST_BIAS_SCORE), gain)
            .truncated();
        self.spreads.weights[0] +=
            weight * self.fresh * (self.bias - BIAS_LIMIT).min(0.0) * BIAS_PUSH;
    }

    /// Takes the state as format version 1 listed it. `terms` are the places that its regressors
    /// now have.
    pub fn resume(&mut self, terms: &[usize], mut next: impl FnMut() -> V<S>) {
        self.terms.resume(terms, &mut next);
        self.spreads.resume(&[0, 1, 2], &mut next);
        for field in [
            &mut self.bias,
            &mut self.last,
            &mut self.power,
            &mut self.echo,
            &mut self.fresh,
        ] {
            *field = next().truncated();
        }
    }

    /// Lists the state for an archive, with only the `terms` regressors that are in use.
    pub fn list<'a>(&'a mut self, terms: usize, fields: &mut Fields<'a, S>) {
        self.terms.list(terms, fields);
        self.spreads.list(SPREADS, fields);
        fields.coarse.extend([
            &mut self.bias,
            &mut self.last,
            &mut self.power,
            &mut self.echo,
            &mut self.fresh,
        ]);
    }
}
