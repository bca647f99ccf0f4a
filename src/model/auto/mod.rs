//! The default model. `docs/models.md` has its equations and the reason for each part.
//!
//! Every cell has a cheap sparse tier. A cell that has been busy enough also has a full tier, which
//! then makes the forecasts. Both give a mean and a variance.

mod anchor;
mod effects;
mod full;
mod level;
mod profiles;
mod regression;
mod sparse;

use super::dist::{LARGEST_COUNT, Moments};
use super::week::Week;
use super::{Archive, Description, Inputs, Model, Options, Timeline};
use crate::lanes::{Mask, Simd, V, kernel};
use anchor::{ANCHORS, Plan, TERMS, TERMS_WITHOUT_SIGNALS};
use effects::Effects;
use full::Full;
use sparse::Sparse;
pub use sparse::busy_from;

const LEAST_MEAN: f64 = 1e-4;
/// Counts added to a mean or a variance that divides.
const PAD: f64 = 0.05;
/// A cell whose level passes this is a new place: profiles learned from its few old counts would hold it back.
const REBUILD_LEVEL: f64 = 5.0;
/// The variance's growth, per square root of days past the farthest anchor.
const FAR_GROWTH: f64 = 0.03;

/// Where a horizon lies among the anchors.
#[derive(Clone, Copy)]
struct Mix {
    below: usize,
    /// The weight of the anchor above.
    share: f64,
    /// Factors on the correction and on the variance, past the farthest anchor.
    fade: f64,
    growth: f64,
}

/// Constants that depend only on the bin width and the options.
pub struct Common {
    pub week: Week,
    per_day: f64,
    /// The discounts of the two recent levels.
    keep: [f64; 2],
    anchors: [Plan; ANCHORS],
    /// How many of the correction's regressors are in use.
    terms: usize,
    /// By horizon, up to the farthest anchor.
    mixes: Vec<Mix>,
}

impl Common {
    pub fn new(per_day: usize, options: &Options) -> Self {
        let week = Week::new(per_day);
        // The short memory is an hour for 15-minute bins. It goes with the root of the width, so
        // that it stays between the last bin and the long one.
        let keep =
            [week.memory((96.0 / per_day as f64).sqrt(), 1.5), week.memory(16.0, 5.0)].map(|bins| 1.0 - 1.0 / bins);
        let anchors: [Plan; ANCHORS] = std::array::from_fn(|number| Plan::new(number, per_day, keep));
        let mix = |horizon: usize| {
            let below = anchors[1..].iter().take_while(|plan| plan.horizon < horizon).count();
            let log_past = |horizon: usize| libm::log(horizon as f64 / anchors[below].horizon as f64);
            Mix { below, share: log_past(horizon) / log_past(anchors[below + 1].horizon), fade: 1.0, growth: 1.0 }
        };
        let mixes = (1..=anchors[ANCHORS - 1].horizon).map(mix).collect();
        let terms = if options.signals() > 0 { TERMS } else { TERMS_WITHOUT_SIGNALS };
        Self { week, per_day: per_day as f64, keep, anchors, terms, mixes }
    }

    #[inline(always)]
    fn mix(&self, horizon: usize) -> Mix {
        self.mixes.get(horizon - 1).copied().unwrap_or_else(|| {
            let (farthest, horizon) = (self.mixes.len() as f64, horizon as f64);
            let growth = 1.0 + FAR_GROWTH * ((horizon - farthest) / self.per_day).sqrt();
            Mix { below: ANCHORS - 2, share: 1.0, fade: farthest / horizon, growth }
        })
    }
}

fn copy_lanes<S: Simd>(lanes: Mask<S>, from: Vec<&mut V<S>>, to: Vec<&mut V<S>>) {
    kernel!(from[0].simd, {
        for (from, to) in from.iter().zip(to) {
            *to = lanes.pick(**from, *to);
        }
    })
}

#[derive(Clone)]
pub struct Auto<'a, S: Simd> {
    timeline: &'a Timeline,
    sparse: Sparse<S>,
    /// 1 in the lanes that have a full tier. In the others, `full` and `effects` mean nothing.
    is_full: V<S>,
    full: Option<Box<Full<S>>>,
    effects: Option<Effects<S>>,
}

impl<'a, S: Simd> Auto<'a, S> {
    pub fn new(inputs: &Inputs<'a, S>) -> Self {
        let (timeline, zero) = (inputs.timeline, inputs.zero);
        Self {
            timeline,
            sparse: Sparse::new(zero, &timeline.common),
            is_full: zero,
            full: None,
            effects: Effects::new(inputs),
        }
    }

    /// Starts the full tier afresh in some lanes, after bin `t`.
    fn start_full(&mut self, t: usize, lanes: Mask<S>, rate: V<S>, days: V<S>) {
        let mut fresh = Full::new(self.timeline, t, lanes.pick(rate, 1.0), days);
        match &mut self.full {
            Some(full) => {
                fresh.fields().into_iter().zip(full.fields()).for_each(|(from, to)| copy_lanes(lanes, from, to))
            }
            None => self.full = Some(fresh),
        }
    }
}

#[inline(always)]
fn multiplier<S: Simd>(effects: &mut Option<Effects<S>>, inputs: &Inputs<S>, full: &Full<S>, t: usize) -> V<S> {
    match effects {
        Some(effects) => effects.multiplier(inputs, &full.profiles, t),
        None => inputs.zero.all(1.0),
    }
}

impl<S: Simd> Model<S> for Auto<'_, S> {
    type Forecast = Moments<S>;

    #[inline(always)]
    fn predict(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> Moments<S> {
        let (timeline, target) = (inputs.timeline, t + horizon - 1);
        let feed = timeline.pooled.shapes_after(t.saturating_sub(1));
        let sparse = self.sparse.predict(feed.total[timeline.common.week.slot(timeline.bins[target])], horizon);
        let Some(full) = &self.full else { return sparse };
        let full = full.predict(timeline, feed, (target, horizon), multiplier(&mut self.effects, inputs, full, target));
        let is_full = self.is_full.gt(0.0);
        Moments {
            mean: is_full.pick(full.mean.min(LARGEST_COUNT), sparse.mean),
            variance: is_full.pick(full.variance, sparse.variance),
        }
    }

    #[inline(always)]
    fn observe(&mut self, inputs: &Inputs<S>, t: usize, y: V<S>, _: &Moments<S>) {
        let (timeline, common, was_full) = (inputs.timeline, &inputs.timeline.common, self.is_full.gt(0.0));
        let mut cut = self.sparse.cut(common, y);
        if let Some(full) = &mut self.full
            && let Some(lesson) = full.observe(inputs, t, y, multiplier(&mut self.effects, inputs, full, t))
        {
            cut = was_full.pick(lesson.cut, cut);
            if let Some(effects) = &mut self.effects {
                effects.learn(inputs, t, y.known() & was_full, y, &lesson);
            }
        }
        self.sparse.learn(
            common,
            timeline.pooled.shapes_after(t).total[common.week.slot(timeline.bins[t])],
            y.known(),
            cut,
        );

        let (busy, quiet) = self.sparse.verdicts(common);
        if let Some(full) = &self.full
            && let outgrown = was_full & full.level().gt(REBUILD_LEVEL)
            && outgrown.any()
        {
            self.start_full(t, outgrown, full.level() * full.profiles.mean, inputs.zero);
        }
        if (busy & !was_full).any() {
            self.start_full(t, busy & !was_full, self.sparse.plain_rate(), self.sparse.days(common));
        }
        self.is_full = ((was_full | busy) & !quiet).then(1.0);
        if (was_full & quiet).any() {
            for field in self.effects.iter_mut().flat_map(Effects::fields) {
                *field = quiet.pick(0.0, *field);
            }
            self.full.take_if(|_| self.is_full.lanes().iter().all(|&flag| flag == 0.0));
        }
    }

    fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact(self.sparse.fields().into_iter().chain([&mut self.is_full]));
        archive.only_where(self.is_full, |archive| {
            let (timeline, one) = (self.timeline, self.is_full.all(1.0));
            let [exact, coarse] =
                self.full.get_or_insert_with(|| Full::new(timeline, timeline.resumes.models, one, one)).fields();
            archive.exact(exact.into_iter().chain(self.effects.iter_mut().flat_map(Effects::fields)));
            archive.coarse(coarse);
        });
    }

    fn describe(&self, lane: usize) -> Description {
        let sparse = self.is_full.lanes()[lane] == 0.0;
        let effects = self.effects.as_ref().map_or_else(Vec::new, |effects| effects.of_lane(lane));
        Description { family: if sparse { "sparse" } else { "seasonal" }, effects, sparse, ..Description::default() }
    }
}
