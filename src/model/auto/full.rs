//! The full tier: mean = level x blended profiles x multiplier + a correction for the horizon.

use super::anchor::{ANCHORS, Anchor, Origin, Setting, TERMS_WITHOUT_SIGNALS, Workings, huber_precision, information};
use super::level::{Level, Reading};
use super::profiles::{CONTRASTS, OpenSlot, Profiles, Target};
use super::regression::{Regression, soft_log};
use super::{Common, PAD, copy_lanes};
use crate::lanes::{Mask, Simd, V, kernel};
use crate::model::dist::Moments;
use crate::model::feed::Shapes;
use crate::model::{Inputs, Timeline};

/// The weights of the profiles' contrasts. The drift is the share of the prior variance restored each day.
const BLEND_PRIOR: [f64; CONTRASTS] = [0.2, 0.2, 0.2, 0.0, 0.3, 0.1, 0.2];
const BLEND_SD: [f64; CONTRASTS] = [0.3, 0.2, 0.5, 0.15, 0.15, 0.2, 0.7];
const BLEND_DRIFT: f64 = 0.005;
/// In standard deviations: where a lone surprise is cut, and how far a count may pull the profiles.
const SPIKE: f64 = 4.0;
const PROFILE_CLIP: f64 = 3.0;
/// The most that a slot never seen is believed to hold, as a multiple of the mean.
const NEW_CAP: f64 = 5.0;
/// A day type is young for this many visits, if it is also under this share of the other's size.
const YOUNG: (f64, f64) = (7.0, 0.9);
const HOLIDAY_WEIGHT: f64 = 0.05;
/// Counts of pull from a recent level toward the slow one.
const RATIO_PAD: f64 = 2.0;
const VOLATILITY_HOURS: f64 = 6.0;
const VOLATILITY_POWER: f64 = 0.4;
/// The error beside a change of day type, as a share of what smoothing adds there.
const SEAM_SD: f64 = 0.3;

/// What the other parts of a cell take from a step of this tier.
pub struct Lesson<S: Simd> {
    /// The count with any lone spike cut off.
    pub cut: V<S>,
    /// The slow forecast, its variance, and how much its error may teach.
    pub usual: V<S>,
    pub variance: V<S>,
    pub trust: V<S>,
    /// The bin's weight in the profiles.
    pub weight: V<S>,
}

/// The state that every count changes.
#[derive(Clone)]
struct Live<S: Simd> {
    level: Level<S>,
    now: Origin<S>,
    anchors: [Anchor<S>; ANCHORS],
    blend: Regression<S, CONTRASTS>,
    open: OpenSlot<S>,
    /// The discounted counts and exposures behind the two recent levels.
    recent: [[V<S>; 2]; 2],
    volatility: V<S>,
    last_surprise: V<S>,
    peak: V<S>,
}

#[derive(Clone)]
pub struct Full<S: Simd> {
    pub profiles: Profiles<S>,
    live: Live<S>,
    /// For each anchor, a ring of past origins, whose forecasts it has yet to learn from.
    snapshots: [Vec<Origin<S>>; ANCHORS],
    terms: usize,
}

impl<S: Simd> Full<S> {
    /// Starts after bin `t` from a rate known over `days`.
    pub fn new(timeline: &Timeline, t: usize, rate: V<S>, days: V<S>) -> Box<Self> {
        let (common, zero, now) = (&timeline.common, rate.all(0.0), Origin::new(rate.all(0.0)));
        let live = Live {
            level: Level::new(common, rate),
            now,
            anchors: common.anchors.each_ref().map(|plan| Anchor::new(zero, plan)),
            blend: Regression::new(zero, BLEND_PRIOR, BLEND_SD),
            open: OpenSlot::new(zero),
            recent: [[zero; 2]; 2],
            volatility: zero.all(1.0),
            last_surprise: zero,
            peak: rate,
        };
        let profiles = Profiles::new(
            &common.week,
            timeline.pooled.shapes_after(t),
            rate,
            days,
            common.week.slot(timeline.bins[t]),
        );
        Box::new(Self {
            profiles,
            live,
            snapshots: common.anchors.each_ref().map(|plan| vec![now; plan.snapshots]),
            terms: common.terms,
        })
    }

    #[inline(always)]
    pub fn level(&self) -> V<S> {
        self.live.level.value
    }

    #[inline(always)]
    fn target(&self, timeline: &Timeline, feed: &Shapes, (t, horizon): (usize, usize), multiplier: V<S>) -> Target<S> {
        self.profiles.target(
            &timeline.common.week,
            feed,
            (timeline.bins[t], horizon),
            &self.live.blend.weights,
            self.level(),
            multiplier,
        )
    }

    /// The forecast of bin `t`, which is `horizon` ahead.
    pub fn predict(
        &self,
        timeline: &Timeline,
        feed: &Shapes,
        (t, horizon): (usize, usize),
        multiplier: V<S>,
    ) -> Moments<S> {
        kernel!(multiplier.simd, {
            let (common, target) = (&timeline.common, self.target(timeline, feed, (t, horizon), multiplier));
            let mix = common.mix(horizon);
            let [lower, upper] = [&self.live.anchors[mix.below], &self.live.anchors[mix.below + 1]];
            let (mut terms, mut spreads) = (lower.terms.weights, lower.spreads.weights);
            if horizon > 1 {
                for (weight, &upper) in terms.iter_mut().zip(&upper.terms.weights) {
                    *weight = (*weight + (upper - *weight) * mix.share) * mix.fade;
                }
                for (weight, &upper) in spreads.iter_mut().zip(&upper.spreads.weights) {
                    *weight += (upper - *weight) * mix.share;
                }
            }
            let setting = Setting { common, target: &target, mean: self.profiles.mean, peak: self.live.peak };
            let far = (mix.below as f64 + mix.share) / (ANCHORS - 1) as f64;
            let Moments { mean, variance } = Workings::new(&setting, &self.live.now, &terms, &spreads, far).0.forecast;
            // The seam is not part of the doubt, which would slow the learning that cures it.
            Moments { mean, variance: variance * mix.growth + (target.seam * self.live.now.level * SEAM_SD).square() }
        })
    }

    /// Takes in bin `t`. There is no lesson if it is missing in every lane.
    pub fn observe(&mut self, inputs: &Inputs<S>, t: usize, y: V<S>, multiplier: V<S>) -> Option<Lesson<S>> {
        kernel!(y.simd, {
            let (timeline, common, known) = (inputs.timeline, &inputs.timeline.common, y.known());
            let skipped = if (!known).any() { Some(self.live.skipped(common)) } else { None };
            let lesson = if known.any() { Some(self.learn(timeline, t, y.max(0.0), multiplier)) } else { None };
            if let Some(mut skipped) = skipped {
                copy_lanes(!known, skipped.fields(self.terms), self.live.fields(self.terms));
            }
            let (bin, number, now) = (timeline.bins[t], timeline.number(t), &mut self.live.now);
            if (bin.slot + 1).is_multiple_of(common.week.group) {
                self.profiles.close(&common.week, common.week.slot(bin), &mut self.live.open);
            }
            let [latest, lasting] = timeline.pooled.after(t).surprises;
            (now.news[4], now.news[5]) = (y.all(latest), y.all(lasting));
            for which in 0..inputs.signals.len() {
                now.news[TERMS_WITHOUT_SIGNALS + which] = inputs.signal(t + 1, which).clamp(-1.0, 1.0);
            }
            for (ring, plan) in self.snapshots.iter_mut().zip(&common.anchors) {
                if number.is_multiple_of(plan.stride) {
                    ring[number / plan.stride % plan.snapshots].copy_coarsely(now, self.terms);
                }
            }
            lesson
        })
    }

    #[inline(always)]
    fn learn(&mut self, timeline: &Timeline, t: usize, y: V<S>, multiplier: V<S>) -> Lesson<S> {
        let (common, week) = (&timeline.common, &timeline.common.week);
        let target = self.target(timeline, timeline.pooled.shapes_after(t), (t, 1), multiplier);
        let (live, profiles, slot) = (&mut self.live, &self.profiles, week.slot(timeline.bins[t]));
        let (day_slot, weekend) = (week.day_slot(slot), usize::from(week.is_weekend(slot)));
        let (exposure, usual) = (live.level.value * multiplier, live.level.value * target.base);
        // Until this time of day has been seen, errors say nothing.
        let seen = (profiles.visits[day_slot] + profiles.visits[week.other_type(day_slot)]).gt(0.5);
        let familiar = profiles.week[slot].ge(0.0);
        let weekly = familiar.pick(profiles.week[slot] * exposure, usual);

        let setting = Setting { common, target: &target, mean: profiles.mean, peak: live.peak };
        let [(near, _), (far, far_trust)] = live.learn_anchors(&setting, &self.snapshots, timeline.number(t), y, seen);
        let cut = live.cut_spike(near, y, weekly, seen);

        // The slow parts see the count held near what is usual, so that an event does not come back next week.
        let (far_variance, far_sd) = (far.variance + PAD, (far.variance + PAD).sqrt());
        let (low, room) = (usual.min(weekly), far_sd * PROFILE_CLIP + 2.0);
        // A young day type may have been learned from a closed day. It must be free to rise, with no change of level.
        let young = profiles.visits[day_slot].lt(YOUNG.0)
            & profiles.type_mean[weekend].lt(profiles.type_mean[1 - weekend] * YOUNG.1);
        let high = usual.max(weekly).max(young.then(usual.max(profiles.mean * exposure) * 2.0));
        let first_sight = seen.pick(y.min((near.mean.max(live.level.value * profiles.mean) + 1.0) * NEW_CAP), y);
        let calm = familiar.pick(cut.clamp(low - room, high + room), first_sight);
        let reading = Reading { count: cut, calm, base: target.base, usual: [low, high], familiar };
        (live.now.level, live.now.unsure) = live.level.learn(common, profiles.mean, reading);

        let (mut x, fresh) = (target.contrasts, live.anchors[ANCHORS - 1].fresh);
        for x in &mut x {
            *x *= exposure;
        }
        let precision = far_trust * fresh * huber_precision(cut - usual, far_variance, far_sd);
        live.blend.learn::<CONTRASTS>(&x, cut - usual, precision, &BLEND_SD, BLEND_DRIFT / common.per_day);

        // A closed cell says nothing about its shape, and a holiday nothing about ordinary days.
        let ordinary = if timeline.holiday[t] { seen.pick(HOLIDAY_WEIGHT, 1.0) } else { y.all(1.0) };
        let weight = live.level.steady * (exposure / live.level.settled).min(1.0) * ordinary;
        live.open.count += weight * calm;
        live.open.exposure += weight * exposure;
        live.open.weight += weight;
        live.learn_recent(common, &target, cut, seen);
        live.level.learn_swing(common, live.now.news[2] / live.now.level, familiar);
        Lesson { cut, usual, variance: far_variance, trust: seen.then(fresh), weight }
    }

    /// The exact fields, and the coarse ones.
    pub fn fields(&mut self) -> [Vec<&mut V<S>>; 2] {
        let [mut exact, mut coarse] = self.profiles.fields();
        exact.extend(self.live.fields(self.terms));
        coarse.extend(self.snapshots.iter_mut().flatten().flat_map(|origin| origin.fields(self.terms)));
        [exact, coarse]
    }
}

impl<S: Simd> Live<S> {
    /// Returns the nearest and the farthest anchor's forecast, each with the trust in its error.
    #[inline(always)]
    fn learn_anchors(
        &mut self,
        setting: &Setting<S>,
        snapshots: &[Vec<Origin<S>>],
        number: usize,
        y: V<S>,
        seen: Mask<S>,
    ) -> [(Moments<S>, V<S>); 2] {
        let (common, over_level) = (setting.common, 1.0 / self.now.level);
        let mut ends = [(Moments { mean: y, variance: y }, y); 2];
        for (at, (anchor, plan)) in self.anchors.iter_mut().zip(&common.anchors).enumerate() {
            let trust = if at == 0 { seen.then(1.0) } else { seen.then(self.level.steady) };
            let (workings, trust) =
                anchor.learn(plan, setting, &snapshots[at][plan.snapshot_for(number)], over_level, y, trust);
            // The volatility and the slot's spread each score the error without their own factor.
            if at == 0 {
                let gain =
                    seen.then(information(workings.forecast.mean)) * (1.0 / common.week.memory(VOLATILITY_HOURS, 8.0));
                self.volatility += gain * (workings.score_without(self.now.volatility, y) - self.volatility);
                self.now.volatility = soft_log(self.volatility) * VOLATILITY_POWER;
            }
            if at == 0 || at == ANCHORS - 1 {
                let (end, weight) = (at.min(1), trust * (1.0 / common.week.group as f64));
                let [score, weights] = &mut self.open.scores[end][0];
                *score += weight * workings.score_without(anchor.spreads.weights[2] * workings.spread[2], y);
                *weights += weight;
                ends[end] = (workings.forecast, trust);
            }
        }
        ends
    }

    /// A lone spike is cut off, the harder the larger it is. A second surprise on the same side is
    /// believed, up to twice the first, and so is whatever this slot of the week usually holds.
    #[inline(always)]
    fn cut_spike(&mut self, expected: Moments<S>, y: V<S>, weekly: V<S>, seen: Mask<S>) -> V<S> {
        let (error, limit) = (y - expected.mean, expected.variance.sqrt() * SPIKE + 2.0);
        let side = error.gt(0.0).pick(1.0, -1.0);
        let reach = (limit + (side * self.last_surprise).max(0.0) * 2.0).max(side * (weekly - expected.mean));
        let within = (reach / (error.abs() + 1e-9)).min(1.0);
        let cut = seen.pick(expected.mean + error * within * (within * 2.0).min(1.0), y).max(0.0);
        self.peak = self.peak.max(cut);
        self.last_surprise = error.abs().gt(limit * 0.5).then(error);
        cut
    }

    /// Recent levels are ratios of discounted sums, so a quiet night does not outvote a busy day.
    #[inline(always)]
    fn learn_recent(&mut self, common: &Common, target: &Target<S>, cut: V<S>, seen: Mask<S>) {
        let (level, news) = (self.now.level, &mut self.now.news);
        for (at, [count, exposure]) in self.recent.iter_mut().enumerate() {
            *count = *count * common.keep[at] + seen.then(cut);
            *exposure = *exposure * common.keep[at] + seen.then(target.base);
            news[1 + at] = (*count - level * *exposure) / (*exposure + RATIO_PAD);
        }
        let excess = seen.then(cut - level * target.base);
        (news[0], news[3]) = (excess / (target.base + RATIO_PAD), excess / target.multiplier.max(1.0));
    }

    /// The state after a missing bin, in which what is known of the last hours fades.
    #[inline(never)]
    fn skipped(&self, common: &Common) -> Box<Self> {
        let mut after = Box::new(self.clone());
        kernel!(self.peak.simd, {
            for (news, scale) in after.now.news.iter_mut().zip([0, 0, 1, 0]) {
                *news *= common.keep[scale];
            }
            for ([count, exposure], keep) in after.recent.iter_mut().zip(common.keep) {
                (*count, *exposure) = (*count * keep, *exposure * keep);
            }
            after.last_surprise = self.peak.all(0.0);
        });
        after
    }

    fn fields(&mut self, terms: usize) -> Vec<&mut V<S>> {
        let mut fields = vec![&mut self.volatility, &mut self.last_surprise, &mut self.peak];
        fields.extend(self.level.fields().chain(self.now.fields(terms)).chain(self.open.fields()));
        fields.extend(self.blend.fields(CONTRASTS).chain(self.recent.as_flattened_mut()));
        fields.extend(self.anchors.iter_mut().flat_map(|anchor| anchor.fields(terms)));
        fields
    }
}
