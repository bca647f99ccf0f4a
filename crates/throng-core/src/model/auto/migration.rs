//! Reads a cell's model as format version 1 saved it. What that had learned carries on, and the
//! parts that it lacked start as they do in a new cell.

use super::Auto;
use super::blend::SHARP_COUNT;
use super::covariates::Covariates;
use super::forecast::Origin;
use super::full::Full;
use super::plan::{ANCHORS, TERMS};
use super::profiles::Profiles;
use crate::lanes::{Simd, V};
use crate::model::week::Week;
use crate::model::{Archive, Timeline};

const MOST_SLOTS: usize = 96;
/// The sparse tier's sums, then its summary.
const SPARSE: usize = 12;
const CONTRASTS: usize = 7;
/// The places that the correction's regressors now have. The last two are the signals.
const TERM_PLACES: [usize; 8] = [0, 1, 2, 3, 4, 5, 7, 8];
/// A holiday's level, and its likeness to a weekend.
const HOLIDAY_TERMS: usize = 2;
/// The least visits and spread of a slot: above 0 even when rough.
const TINY: f64 = 1e-5;

/// Saved numbers, in the order in which they were listed.
struct Numbers<S: Simd>(std::vec::IntoIter<V<S>>);

impl<S: Simd> Numbers<S> {
    fn next(&mut self) -> V<S> {
        self.0.next().expect("the layout counts every number")
    }

    fn array<const N: usize>(&mut self) -> [V<S>; N] {
        std::array::from_fn(|_| self.next())
    }

    fn table(&mut self, length: usize) -> Vec<V<S>> {
        (0..length).map(|_| self.next()).collect()
    }
}

/// The sizes of a saved full tier.
struct SavedSizes<'a> {
    timeline: &'a Timeline,
    week: Week,
    terms: &'static [usize],
    holiday_terms: usize,
    covariates: usize,
}

/// A regression's weights, and the triangle of their covariance.
const fn regression(terms: usize) -> usize {
    terms + terms * (terms + 1) / 2
}

impl<'a> SavedSizes<'a> {
    fn new(timeline: &'a Timeline) -> Self {
        Self {
            timeline,
            week: Week::with_slots_up_to(MOST_SLOTS, timeline.per_day),
            terms: &TERM_PLACES[..if timeline.common.terms == TERMS { 8 } else { 6 }],
            holiday_terms: if timeline.history.holidays.is_some() {
                HOLIDAY_TERMS
            } else {
                0
            },
            covariates: timeline.history.covariate_names.len(),
        }
    }

    fn usual_values(&self) -> usize {
        if self.covariates > 0 {
            self.week.slots * (self.covariates + 1)
        } else {
            0
        }
    }

    /// How many numbers were exact, and how many coarse.
    fn sizes(&self) -> [usize; 2] {
        let [means, errors, level, open, recent] = [11, 3, 14, 15, 4];
        let origin = 3 + self.terms.len();
        let anchors = ANCHORS * (regression(self.terms.len()) + regression(3) + 5);
        let effects = self.holiday_terms + self.covariates;
        let exact =
            means + errors + level + origin + open + regression(CONTRASTS) + recent + anchors;
        let snapshots: usize = self
            .timeline
            .common
            .anchors
            .iter()
            .map(|plan| plan.snapshots)
            .sum();
        // In days: three tables by day type, one by weekday, five smoothed ones, and two spreads by
        // day type.
        let days = 3 * 2 + 7 + 5 + 2 * 2;
        [
            exact + effects * (3 + effects) + self.usual_values(),
            days * self.week.slots + snapshots * origin,
        ]
    }

    /// For a slot in a table of whole days, the saved slot that held its middle.
    fn saved_slot(&self, slot: usize) -> usize {
        (slot * self.timeline.common.week.group + self.timeline.common.week.group / 2)
            / self.week.group
    }

    fn origin<S: Simd>(&self, numbers: &mut Numbers<S>) -> Origin<S> {
        let [level, unsure, volatility] = numbers.array();
        let mut origin = Origin {
            level,
            unsure,
            volatility,
            ..Origin::new(level.all(0.0))
        };
        self.terms
            .iter()
            .for_each(|&place| origin.news[place] = numbers.next());
        origin
    }

    fn tables<S: Simd>(&self, profiles: &mut Profiles<S>, coarse: &mut Numbers<S>) {
        let [day, visits, fast, week, _smoothed, spread] =
            [2, 2, 2, 7, 5, 4].map(|days| coarse.table(days * self.week.slots));
        for slot in 0..profiles.day.len() {
            let saved = self.saved_slot(slot);
            profiles.day[slot] = day[saved];
            profiles.visits[slot] = visits[saved].max(TINY).rough();
            profiles.fast[slot] = fast[saved].rough();
            profiles.spread[slot] = [0, 1].map(|end| spread[2 * saved + end].max(TINY).rough());
        }
        for (slot, own) in profiles.week.iter_mut().enumerate() {
            *own = week[self.saved_slot(slot)].rough();
        }
        let week = &self.timeline.common.week;
        profiles.smooth_a_day(
            week,
            week.step(
                week.slot(self.timeline.bins[self.timeline.resumes.models]),
                -1,
            ),
        );
    }

    fn full<S: Simd>(&self, full: &mut Full<S>, exact: &mut Numbers<S>, coarse: &mut Numbers<S>) {
        let Full {
            profiles,
            live,
            snapshots,
            ..
        } = full;
        self.tables(profiles, coarse);
        for snapshot in snapshots.iter_mut().flatten() {
            snapshot.copy_roughly(&self.origin(coarse), TERMS);
        }
        profiles.weeks = exact.array();
        [profiles.age, profiles.mean] = exact.array();
        profiles.type_mean = exact.array();
        [
            live.recent.volatility,
            live.recent.last_surprise,
            live.recent.peak,
        ] = exact.array();
        live.level.resume(&self.timeline.common, || exact.next());
        live.now = self.origin(exact);
        // A part of one slot is not worth keeping.
        let _open: [V<S>; 15] = exact.array();

        // The contrasts are now cut differently, so only their weights carry over. Large counts
        // start sharp.
        let [sharp, by_feed, smooth, weekday, weekday_curve, fast, _apart] = exact.array();
        exact.table(regression(CONTRASTS) - CONTRASTS);
        let blur = SHARP_COUNT
            / (profiles.visits[0] * profiles.mean * self.week.group as f64 + SHARP_COUNT);
        live.blend.regression.weights = [
            sharp * blur,
            by_feed,
            smooth,
            weekday,
            weekday + weekday_curve,
            by_feed,
            fast,
        ];
        live.recent.sums = [exact.array(), exact.array()];
        live.anchors
            .iter_mut()
            .for_each(|anchor| anchor.resume(self.terms, || exact.next()));
    }

    fn effects<S: Simd>(
        &self,
        full: &mut Full<S>,
        covariates: Option<&mut Covariates<S>>,
        exact: &mut Numbers<S>,
    ) {
        let terms = self.holiday_terms + self.covariates;
        let [beta, swing, _moment, gram, usual] =
            [terms, terms, terms, terms * terms, self.usual_values()]
                .map(|length| exact.table(length));
        if self.holiday_terms > 0 {
            let pooled = &self.timeline.pooled;
            let t = self.timeline.resumes.models;
            let [working, weekend] = full.profiles.type_mean;
            let leisure =
                ((weekend + 1.0) / (working + 1.0)).ln() - pooled.shapes_after(t).whole_leisure;
            full.live
                .holidays
                .resume(swing[0].gt(0.0), beta[0], pooled.holiday_after(t), leisure);
        }
        let Some(own) = covariates else { return };
        let kept = self.holiday_terms..terms;
        own.beta = beta[kept.clone()].to_vec();
        own.swing = swing[kept.clone()].to_vec();
        own.gram = gram
            .chunks(terms)
            .skip(kept.start)
            .flat_map(|row| &row[kept.clone()])
            .copied()
            .collect();
        own.settle_moments();
        let width = self.covariates + 1;
        for (slot, values) in own.usual.chunks_mut(width).enumerate() {
            values.copy_from_slice(&usual[self.saved_slot(slot) * width..][..width]);
        }
    }
}

/// `model` must be new, and the archive one that loads version 1.
pub fn load<S: Simd>(model: &mut Auto<S>, archive: &mut Archive<S>) {
    let timeline = model.timeline;
    let zero = model.is_full.all(0.0);
    let mut sparse = [zero; SPARSE];
    archive.exact(sparse.iter_mut().chain([&mut model.is_full]));
    model
        .sparse
        .fields()
        .into_iter()
        .zip(sparse)
        .for_each(|(field, saved)| *field = saved);
    model.sparse.summarise(&timeline.common);
    archive.only_where(model.is_full, |archive| {
        let layout = SavedSizes::new(timeline);
        let [mut exact, mut coarse] = layout.sizes().map(|size| vec![zero; size]);
        archive.exact(&mut exact);
        archive.coarse(&mut coarse);
        let [mut exact, mut coarse] = [exact, coarse].map(|numbers| Numbers(numbers.into_iter()));
        let full = model.full.insert(Full::new(
            timeline,
            timeline.resumes.models,
            zero + 1.0,
            zero + 1.0,
        ));
        layout.full(full, &mut exact, &mut coarse);
        layout.effects(full, model.covariates.as_mut(), &mut exact);
    });
}
