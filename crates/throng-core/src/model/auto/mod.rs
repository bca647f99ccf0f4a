//! The default model. `docs/models.md` has its equations and the reason for each part.
//!
//! Every cell has a cheap sparse tier. A cell that has been busy enough also has a full tier, which
//! then makes the forecasts. Both give a mean and a variance.

mod anchor;
mod blend;
mod covariates;
mod forecast;
mod full;
mod holidays;
mod horizons;
mod leash;
mod level;
mod migration;
mod plan;
mod profiles;
mod recent;
mod regression;
mod repeats;
mod sparse;
#[cfg(test)]
mod tests;
mod year;

use covariates::Covariates;
use full::Full;
pub use horizons::Common;
use horizons::Reach;
pub use sparse::busy_from;
use sparse::{Exposure, Sparse};

use super::dist::{LARGEST_COUNT, Moments};
use super::{Archive, Description, Fields, Inputs, Model, Timeline};
use crate::lanes::{Mask, Simd, V, kernel};

/// Above 0, as every law of counts needs.
const LEAST_MEAN: f64 = 1e-4;
/// Counts added to a mean or a variance that divides.
const PAD: f64 = 0.05;
/// A cell whose level passes this is a new place: profiles learned from its few old counts would
/// hold it back.
const REBUILD_LEVEL: f64 = 5.0;

fn copy_lanes<S: Simd>(lanes: Mask<S>, from: Fields<S>, to: Fields<S>) {
    kernel!(from.exact[0].simd, {
        for (from, to) in [
            (from.exact, to.exact),
            (from.coarse, to.coarse),
            (from.rough, to.rough),
        ] {
            for (from, to) in from.iter().zip(to) {
                *to = lanes.pick(**from, *to);
            }
        }
    })
}

/// The default model of one block of series. Each lane is forecast by whichever tier suits it.
#[derive(Clone)]
pub struct Auto<'a, S: Simd> {
    timeline: &'a Timeline,
    sparse: Sparse<S>,
    /// 1 in the lanes that have a full tier. In the others, `full` and `covariates` mean nothing.
    is_full: V<S>,
    full: Option<Box<Full<S>>>,
    covariates: Option<Covariates<S>>,
}

impl<'a, S: Simd> Auto<'a, S> {
    pub fn new(inputs: &Inputs<'a, S>) -> Self {
        Self {
            timeline: inputs.timeline,
            sparse: Sparse::new(inputs.zero, &inputs.timeline.common),
            is_full: inputs.zero,
            full: None,
            covariates: Covariates::new(inputs),
        }
    }

    /// Starts the full tier afresh in some lanes, after bin `t`.
    fn start_full(&mut self, t: usize, lanes: Mask<S>, rate: V<S>, days: V<S>) {
        let mut fresh = Full::new(self.timeline, t, lanes.pick(rate, 1.0), days);
        match &mut self.full {
            Some(full) => copy_lanes(lanes, fresh.fields(), full.fields()),
            None => self.full = Some(fresh),
        }
    }

    /// Starts or ends the full tier after bin `t`, where the counts have grown or dwindled.
    #[inline(always)]
    fn choose_tiers(&mut self, t: usize) {
        let common = &self.timeline.common;
        let was_full = self.is_full.gt(0.0);
        let (busy, quiet) = self.sparse.verdicts(common);
        if let Some(full) = &self.full
            && let outgrown = was_full & full.live.level.proven().gt(REBUILD_LEVEL)
            && outgrown.any()
        {
            self.start_full(
                t,
                outgrown,
                full.level() * full.profiles.mean,
                self.is_full.all(0.0),
            );
        }
        if (busy & !was_full).any() {
            self.start_full(
                t,
                busy & !was_full,
                self.sparse.plain_rate(),
                self.sparse.days(common),
            );
        }
        self.is_full = ((was_full | busy) & !quiet).then(1.0);
        if (was_full & quiet).any() {
            for field in self.covariates.iter_mut().flat_map(Covariates::fields) {
                *field = quiet.pick(0.0, *field);
            }
            self.full
                .take_if(|_| self.is_full.lanes().iter().all(|&flag| flag == 0.0));
        }
    }
}

#[inline(always)]
fn multiplier<S: Simd>(
    covariates: &mut Option<Covariates<S>>,
    inputs: &Inputs<S>,
    t: usize,
) -> V<S> {
    match covariates {
        Some(covariates) => covariates.multiplier(inputs, t),
        None => inputs.zero.all(1.0),
    }
}

impl<S: Simd> Model<S> for Auto<'_, S> {
    type Forecast = Moments<S>;

    #[inline(always)]
    fn predict(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> Moments<S> {
        let target = t + horizon - 1;
        let sparse = self.sparse.predict(
            Exposure::of(inputs.timeline, t.saturating_sub(1), target),
            horizon,
        );
        let Some(full) = &self.full else {
            return sparse;
        };
        let full = full.predict(
            inputs.timeline,
            (target, horizon),
            multiplier(&mut self.covariates, inputs, target),
        );
        let is_full = self.is_full.gt(0.0);
        Moments {
            mean: is_full.pick(full.mean.min(LARGEST_COUNT), sparse.mean),
            variance: is_full.pick(full.variance, sparse.variance),
        }
    }

    #[inline(always)]
    fn observe(&mut self, inputs: &Inputs<S>, t: usize, y: V<S>, _: &Moments<S>) {
        let timeline = inputs.timeline;
        let is_full = self.is_full.gt(0.0);
        let mut cut = self.sparse.cut(&timeline.common, y);
        if let Some(full) = &mut self.full
            && let Some(lesson) =
                full.observe(inputs, t, y, multiplier(&mut self.covariates, inputs, t))
        {
            cut = is_full.pick(lesson.cut, cut);
            if let Some(covariates) = &mut self.covariates {
                covariates.learn(inputs, t, y.known() & is_full, y, &lesson);
            }
        }
        let Exposure { shape, rarity } = Exposure::of(timeline, t, t);
        let weight = timeline.pooled.after(t).weight(rarity);
        self.sparse
            .learn(&timeline.common, shape, weight, y.known(), cut);
        self.choose_tiers(t);
    }

    fn archive(&mut self, archive: &mut Archive<S>) {
        if archive.version == 1 {
            return migration::load(self, archive);
        }
        archive.exact(self.sparse.fields().into_iter().chain([&mut self.is_full]));
        self.sparse.summarise(&self.timeline.common);
        archive.only_where(self.is_full, |archive| {
            let timeline = self.timeline;
            let one = self.is_full.all(1.0);
            let full = self
                .full
                .get_or_insert_with(|| Full::new(timeline, timeline.resumes.models, one, one));
            let mut fields = full.fields();
            fields
                .exact
                .extend(self.covariates.iter_mut().flat_map(Covariates::fields));
            archive.fields(fields);
        });
    }

    fn describe(&self, lane: usize) -> Description {
        let full = self
            .full
            .as_ref()
            .filter(|_| self.is_full.lanes()[lane] > 0.0);
        let holiday = self.timeline.history.holidays.as_ref().map(|_| {
            full.and_then(|full| full.live.holidays.effect(lane))
                .unwrap_or_else(|| self.timeline.pooled.holiday_after(self.timeline.end).effect)
        });
        let covariates = self
            .covariates
            .iter()
            .flat_map(|covariates| &covariates.beta)
            .map(|beta| beta.lanes()[lane]);
        Description {
            family: if full.is_some() { "seasonal" } else { "sparse" },
            effects: holiday.into_iter().chain(covariates).collect(),
            sparse: full.is_none(),
            ..Description::default()
        }
    }
}
