//! The constants that depend only on the bin width and the options, and where each horizon lies
//! among the anchors.

use super::plan::{ANCHORS, Plan, TERMS, TERMS_WITHOUT_SIGNALS};
use crate::model::Options;
use crate::model::week::Week;
use crate::time::Bin;

/// The short recent level's memory: in hours for 15-minute bins, and its least in bins. It goes
/// with the root of the width, so that it stays between the last bin and the long one.
const SHORT_MEMORY: [f64; 2] = [1.0, 1.2];
/// The bins in a day at the width for which that memory is given.
const QUARTER_HOURS: f64 = 96.0;
/// The long one's: in hours, and its least in bins.
const LONG_MEMORY: [f64; 2] = [16.0, 7.5];
/// The variance's growth, per square root of days past the farthest anchor.
const FAR_GROWTH: f64 = 0.03;
/// The share of the way to the level of the last weeks that far forecasts go, and the days ahead
/// for half of that.
const REVERSION: [f64; 2] = [0.2, 3.0];

/// Where a horizon lies among the anchors.
#[derive(Clone, Copy)]
pub struct Mix {
    pub below: usize,
    /// The weight of the anchor above.
    pub share: f64,
    /// Past the farthest anchor: factors on the correction and on the variance, and the root of the
    /// days past it.
    pub fade: f64,
    pub growth: f64,
    pub beyond: f64,
}

/// How far a forecast looks.
#[derive(Clone, Copy)]
pub struct Reach {
    /// From 0 at the nearest anchor to 1 at the farthest.
    pub far: f64,
    /// The share of the way from the level to that of the last weeks.
    pub reversion: f64,
    pub is_another_day: bool,
    /// From 0 to 1: how little the origin shows of the level of the day to come.
    pub blind: f64,
}

/// What all cells of a run share: the week's slots, the recent levels' discounts and the anchors'
/// plans.
pub struct Common {
    pub week: Week,
    /// Bins in a day.
    pub(super) per_day: f64,
    /// The discounts of the two recent levels.
    pub(super) keep: [f64; 2],
    pub(super) anchors: [Plan; ANCHORS],
    /// How many of the correction's regressors are in use.
    pub(super) terms: usize,
    /// By horizon, up to the farthest anchor.
    mixes: Vec<Mix>,
}

impl Common {
    /// `per_day` is the number of bins in a day.
    pub fn new(per_day: usize, options: &Options) -> Self {
        Self::with_signals(per_day, options.signals() > 0)
    }

    pub(super) fn with_signals(per_day: usize, has_signals: bool) -> Self {
        let week = Week::new(per_day);
        let short = week.memory(
            SHORT_MEMORY[0] * (QUARTER_HOURS / per_day as f64).sqrt(),
            SHORT_MEMORY[1],
        );
        let keep =
            [short, week.memory(LONG_MEMORY[0], LONG_MEMORY[1])].map(|bins| 1.0 - 1.0 / bins);
        let anchors: [Plan; ANCHORS] =
            std::array::from_fn(|number| Plan::new(number, per_day, keep));
        let mix = |horizon: usize| {
            let below = anchors[1..]
                .iter()
                .take_while(|plan| plan.horizon < horizon)
                .count();
            let log_past =
                |horizon: usize| libm::log(horizon as f64 / anchors[below].horizon as f64);
            let share = log_past(horizon) / log_past(anchors[below + 1].horizon);
            Mix {
                below,
                share,
                fade: 1.0,
                growth: 1.0,
                beyond: 0.0,
            }
        };
        let mixes = (1..=anchors[ANCHORS - 1].horizon).map(mix).collect();
        let terms = if has_signals {
            TERMS
        } else {
            TERMS_WITHOUT_SIGNALS
        };
        Self {
            week,
            per_day: per_day as f64,
            keep,
            anchors,
            terms,
            mixes,
        }
    }

    /// `horizon` is in bins, from 1. Past the farthest anchor, that one has all the weight.
    #[inline(always)]
    pub(super) fn mix(&self, horizon: usize) -> Mix {
        self.mixes.get(horizon - 1).copied().unwrap_or_else(|| {
            let farthest = self.mixes.len() as f64;
            let beyond = ((horizon as f64 - farthest) / self.per_day).sqrt();
            Mix {
                below: ANCHORS - 2,
                share: 1.0,
                fade: farthest / horizon as f64,
                growth: 1.0 + FAR_GROWTH * beyond,
                beyond,
            }
        })
    }

    /// Of a forecast of `bin`.
    #[inline(always)]
    pub(super) fn reach(&self, horizon: usize, far: f64, bin: Bin) -> Reach {
        let bins = horizon as f64;
        let reversion = REVERSION[0] * bins / (bins + REVERSION[1] * self.per_day);
        Reach {
            far,
            reversion,
            is_another_day: horizon > bin.slot,
            blind: far.max(bins / self.per_day).min(1.0),
        }
    }
}
