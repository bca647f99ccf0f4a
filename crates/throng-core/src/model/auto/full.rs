//! The full tier: mean = level x blended profiles x multiplier + a correction for the horizon.

use super::anchor::{Anchor, huber_precision};
use super::blend::Blend;
use super::forecast::{Origin, Setting, Target, Workings};
use super::holidays::Holidays;
use super::leash::Leash;
use super::level::{Estimate, Level, Reading};
use super::plan::{ANCHORS, TERMS_WITHOUT_SIGNALS};
use super::profiles::{OpenSlot, Profiles};
use super::recent::Recent;
use super::repeats::Repeats;
use super::year::Year;
use super::{Common, PAD, copy_lanes};
use crate::lanes::{Mask, Simd, V, kernel};
use crate::model::dist::Moments;
use crate::model::feed::week_of_year;
use crate::model::{Fields, Inputs, Timeline};

/// In standard deviations, how far a count may pull the profiles.
const PROFILE_CLIP: f64 = 3.0;
/// Visitors added to that, for nearly empty cells.
const PROFILE_PAD: f64 = 2.0;
/// The most that a slot never seen is believed to hold, as a multiple of the mean.
const NEW_CAP: f64 = 5.0;
/// A day type is young for this many visits, if it is also under this share of the other's size. It
/// may then rise to this multiple of the cell's mean.
const YOUNG: [f64; 3] = [7.0, 0.9, 2.0];
/// A count repeats last week's surprise if it is this many standard deviations from the usual, and
/// nearer than this share of that distance to last week's.
const REPEAT: [f64; 2] = [3.0, 0.4];
/// The error beside a change of day type, as a share of what smoothing adds there.
const SEAM_SD: f64 = 0.3;
/// Past the farthest anchor, the share of a day's relative variance that is added per square root
/// of days.
const FAR_DRIFT: f64 = 0.1;
/// How much of the last hours' error is taken out of the blend's, where errors overlap wholly.
const WHITENING: f64 = 0.9;
/// What is left of such an error is at least this much news.
const LEAST_FRESH: f64 = 0.05;
/// The least weight of an odd day in the last 16 hours' level.
const LASTING: f64 = 0.5;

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
pub struct Live<S: Simd> {
    pub level: Level<S>,
    pub now: Origin<S>,
    pub anchors: [Anchor<S>; ANCHORS],
    pub blend: Blend<S>,
    pub open: OpenSlot<S>,
    pub recent: Recent<S>,
    pub holidays: Holidays<S>,
    leash: Leash<S>,
}

/// The state of a busy cell: its profiles, its level, and what it has learned for each horizon.
#[derive(Clone)]
pub struct Full<S: Simd> {
    pub profiles: Profiles<S>,
    pub live: Live<S>,
    repeats: Repeats<S>,
    year: Year<S>,
    /// For each anchor, a ring of past origins, whose forecasts it has yet to learn from.
    pub snapshots: [Vec<Origin<S>>; ANCHORS],
    terms: usize,
}

/// The nearest or the farthest anchor's forecast of a bin, and the trust in its error.
#[derive(Clone, Copy)]
struct End<S: Simd> {
    forecast: Moments<S>,
    doubt: V<S>,
    trust: V<S>,
}

impl<S: Simd> Full<S> {
    /// Starts after bin `t` from a rate known over `days`.
    pub fn new(timeline: &Timeline, t: usize, rate: V<S>, days: V<S>) -> Box<Self> {
        let common = &timeline.common;
        let zero = rate.all(0.0);
        let now = Origin::new(zero);
        let live = Live {
            level: Level::new(common, rate),
            now,
            anchors: common
                .anchors
                .each_ref()
                .map(|plan| Anchor::new(zero, plan)),
            blend: Blend::new(zero),
            open: OpenSlot::new(zero),
            recent: Recent::new(rate),
            holidays: Holidays::new(zero),
            leash: Leash::new(zero),
        };
        let slot = common.week.slot(timeline.bins[t]);
        Box::new(Self {
            profiles: Profiles::new(
                &common.week,
                timeline.pooled.shapes_after(t),
                rate,
                days,
                slot,
            ),
            live,
            repeats: Repeats::new(&common.week, zero),
            year: Year::new(zero),
            snapshots: common
                .anchors
                .each_ref()
                .map(|plan| vec![now; plan.snapshots]),
            terms: common.terms,
        })
    }

    /// A factor on the profiles, which starts at 1. It does not lean toward a change that is in
    /// doubt.
    #[inline(always)]
    pub fn level(&self) -> V<S> {
        self.live.level.value
    }

    /// Bin `t`, which is `horizon` ahead, with the feed as known after bin `known`.
    #[inline(always)]
    fn target(
        &self,
        timeline: &Timeline,
        known: usize,
        (t, horizon): (usize, usize),
        covariates: V<S>,
    ) -> Target<S> {
        let week = &timeline.common.week;
        let bin = timeline.bins[t];
        let feed = timeline.pooled.shapes_after(known);
        let shape = self.live.blend.shape(
            &self.profiles,
            week,
            feed,
            (bin, horizon),
            (self.level(), self.repeats.noise),
        );
        let season = self.year.factor(timeline.pooled.date(t).week_of_year);
        let leisure = shape.leisure - feed.leisure[week.slot_of_day(bin)];
        let mut multiplier = season * covariates;
        let mut unseen = shape.unseen;
        let mut marked = None;
        if let Some(day) = timeline.pooled.special(known, t, bin) {
            let mark = marked.insert(
                self.live
                    .holidays
                    .mark(day, shape.leisure - feed.whole_leisure),
            );
            multiplier *= mark.multiplier;
            unseen += mark.variance;
        }
        Target {
            bin,
            shape,
            marked,
            season,
            multiplier,
            base: shape.usual * multiplier,
            leisure,
            unseen,
        }
    }

    /// The forecast of bin `t`, which is `horizon` ahead. `covariates` is their factor.
    pub fn predict(
        &self,
        timeline: &Timeline,
        (t, horizon): (usize, usize),
        covariates: V<S>,
    ) -> Moments<S> {
        kernel!(covariates.simd, {
            let common = &timeline.common;
            let Live {
                now,
                anchors,
                recent,
                level,
                ..
            } = &self.live;
            let target = self.target(
                timeline,
                t.saturating_sub(horizon),
                (t, horizon),
                covariates,
            );
            let mix = common.mix(horizon);
            let mut terms = anchors[mix.below].terms.weights;
            let mut spreads = anchors[mix.below].spreads.weights;
            if horizon > 1 {
                let upper = &anchors[mix.below + 1];
                for (weight, &upper) in terms.iter_mut().zip(&upper.terms.weights) {
                    *weight = weight.toward(upper, mix.share) * mix.fade;
                }
                for (weight, &upper) in spreads.iter_mut().zip(&upper.spreads.weights) {
                    *weight = weight.toward(upper, mix.share);
                }
            }
            let setting = Setting {
                common,
                target: &target,
                mean: self.profiles.mean,
                peak: recent.peak,
            };
            let reach = common.reach(
                horizon,
                (mix.below as f64 + mix.share) / (ANCHORS - 1) as f64,
                target.bin,
            );
            let Workings {
                forecast: Moments { mean, variance },
                doubt,
                ..
            } = Workings::new(&setting, now, &terms, &spreads, reach).0;
            let slot = common.week.slot(target.bin);
            let last_week = self.repeats.last[slot] * target.multiplier;
            let mean = self
                .live
                .leash
                .hold(self.repeats.noise, mean, last_week, reach.far);
            let variance = self.live.leash.narrow(
                self.repeats.noise,
                mean,
                variance - doubt,
                self.profiles.restarted[slot],
            ) + doubt;
            // The seam is not part of the doubt, which would slow the learning that cures it.
            let seam = target.shape.seam * target.multiplier * now.level * SEAM_SD;
            // Days cannot differ by more than what the variance has beyond a Poisson's.
            let of_days = (mean.square() * level.day_variance)
                .min(variance - mean)
                .max(0.0);
            let drift = of_days * (FAR_DRIFT * mix.beyond);
            Moments {
                mean,
                variance: variance * mix.growth + seam.square() + drift,
            }
        })
    }

    /// Takes in bin `t`. There is no lesson if it is missing in every lane.
    pub fn observe(
        &mut self,
        inputs: &Inputs<S>,
        t: usize,
        y: V<S>,
        covariates: V<S>,
    ) -> Option<Lesson<S>> {
        kernel!(y.simd, {
            let timeline = inputs.timeline;
            let known = y.known();
            let skipped = if (!known).any() {
                Some(self.live.skipped(&timeline.common))
            } else {
                None
            };
            let lesson = if known.any() {
                Some(self.learn(timeline, t, y, covariates))
            } else {
                None
            };
            if let Some(mut skipped) = skipped {
                copy_lanes(
                    !known,
                    skipped.fields(self.terms),
                    self.live.fields(self.terms),
                );
            }
            self.close(timeline, t);
            self.take_snapshots(inputs, t);
            lesson
        })
    }

    #[inline(always)]
    fn learn(&mut self, timeline: &Timeline, t: usize, y: V<S>, covariates: V<S>) -> Lesson<S> {
        let common = &timeline.common;
        let week = &common.week;
        let target = self.target(timeline, t, (t, 1), covariates);
        let Self {
            live,
            profiles,
            repeats,
            year,
            ..
        } = self;
        let known = y.known();
        let y = y.max(0.0);
        let slot = week.slot(target.bin);
        let day_slot = week.day_slot(slot);
        let exposure = live.level.value * target.multiplier;
        let usual = live.level.value * target.base;
        // Until this time of day has been seen, errors say nothing.
        let seen = (profiles.visits[day_slot] + profiles.visits[week.other_type(day_slot)]).gt(0.5);
        let familiar = profiles.week[slot].ge(0.0);
        let has_last_week = repeats.last[slot].ge(0.0);
        let last_week = has_last_week.pick(repeats.last[slot] * target.multiplier, usual);
        let ordinary = timeline.pooled.after(t).ordinary;
        let rarity = target.marked.map_or(0.0, |marked| marked.day.rarity);
        let lasting = timeline.pooled.after(t).weight(rarity);

        let setting = Setting {
            common,
            target: &target,
            mean: profiles.mean,
            peak: live.recent.peak,
        };
        let [near, far] =
            live.learn_anchors(&setting, &self.snapshots, timeline.number(t), y, seen);
        let compared = has_last_week.then(1.0 - rarity);
        live.leash.learn(
            week,
            repeats.noise,
            y,
            [near.forecast.mean, far.forecast.mean],
            last_week,
            compared,
        );
        let [low, high] = usual_range(profiles, common, slot, usual, exposure);
        let cut = live.recent.cut_spike(
            near.forecast,
            y,
            [low.min(last_week), high.max(last_week)],
            seen,
        );

        // The slow parts see the count held near what is usual, so that an event does not come back
        // next week.
        let far_variance = far.forecast.variance + PAD;
        let room = far_variance.sqrt() * PROFILE_CLIP + PROFILE_PAD;
        let first_sight = seen.pick(
            y.min((near.forecast.mean.max(live.level.value * profiles.mean) + 1.0) * NEW_CAP),
            y,
        );
        let calm = familiar.pick(cut.clamp(low - room, high + room), first_sight);

        // A surprise that last week had too belongs to the slot, and says nothing of the level or
        // of the next hours.
        let surprise = (cut - usual).square();
        let is_repeat = surprise.gt(repeats.noise.of_bin(usual) * (REPEAT[0] * REPEAT[0]))
            & (cut - last_week)
                .square()
                .lt(surprise * (REPEAT[1] * REPEAT[1]));
        let novel = is_repeat.pick(0.0, 1.0 - repeats.repeating());

        let fresh = live.anchors[ANCHORS - 1].fresh;
        live.learn_blend(&setting, cut, [near, far], novel * lasting);
        if let Some(marked) = &target.marked {
            let share = (seen & familiar)
                .then(target.shape.usual / (profiles.mean * common.per_day + 1e-9))
                .min(1.0);
            let ordinary = Moments {
                mean: usual,
                variance: far_variance - far.doubt,
            };
            live.holidays.learn(common, marked, y, ordinary, share);
        }
        let base = target.base;
        let reading = Reading {
            count: cut,
            calm,
            weight: novel * lasting,
            base,
            usual: [low, high],
            last_week,
            has_last_week,
            follows_turn_of_year: timeline.pooled.date(t).follows_turn_of_year,
            familiar,
            ordinary,
            rarity,
        };
        Estimate {
            level: live.now.level,
            unsure: live.now.unsure,
        } = live.level.learn(common, profiles.mean, &reading);
        live.now.long = live.level.long - live.level.value;
        live.now.ordinary = novel * lasting;
        let heard = (known & familiar).then(1.0 - rarity);
        year.add(heard * cut, heard * base / target.season);

        // A closed cell says nothing about its shape, and a holiday nothing about ordinary days.
        let weight = live.level.steady
            * (live.level.value / live.level.former).min(1.0)
            * seen.pick(lasting, 1.0);
        live.open.count += weight * calm;
        live.open.exposure += weight * exposure;
        live.open.weight += weight;
        if rarity < 0.5 && !timeline.pooled.date(t).is_turn_of_year {
            live.open.raw = [live.open.raw[0] + y, live.open.raw[1] + target.multiplier];
        }
        live.recent.learn(
            common,
            &mut live.now,
            &target,
            profiles.mean,
            [cut, seen.then(1.0)],
            novel * lasting.max(LASTING),
        );
        live.level.learn_swing(
            common,
            live.now.news[2] / live.now.level,
            familiar.then(lasting),
        );
        Lesson {
            cut,
            usual,
            variance: far_variance,
            trust: seen.then(fresh * lasting),
            weight,
        }
    }

    /// Closes the slot and the week, if they end with bin `t`.
    #[inline(always)]
    fn close(&mut self, timeline: &Timeline, t: usize) {
        let week = &timeline.common.week;
        let bin = timeline.bins[t];
        if (bin.slot + 1).is_multiple_of(week.group) {
            let slot = week.slot(bin);
            let level = self.live.level.proven();
            let [count, multiplier] = self.live.open.raw;
            let verdict = self.repeats.judge(
                week,
                slot,
                count / multiplier,
                self.profiles.week[slot],
                [level, self.live.level.former],
            );
            self.profiles
                .close(week, slot, &mut self.live.open, &verdict, level);
        }
        if bin.weekday() == 6
            && timeline
                .bins
                .get(t + 1)
                .is_some_and(|next| next.day > bin.day)
        {
            self.year
                .close_week(week_of_year(bin.day - 7 * Year::<S>::LAG_WEEKS));
        }
    }

    /// Completes the origin after bin `t` with what other series showed, and keeps it for the
    /// anchors.
    #[inline(always)]
    fn take_snapshots(&mut self, inputs: &Inputs<S>, t: usize) {
        let timeline = inputs.timeline;
        let now = &mut self.live.now;
        let feed = timeline.pooled.after(t);
        for (news, feed) in now.news[4..].iter_mut().zip([
            feed.surprises.last_bin,
            feed.surprises.last_hours,
            feed.tilt,
        ]) {
            *news = news.all(feed);
        }
        for which in 0..inputs.signals.len() {
            now.news[TERMS_WITHOUT_SIGNALS + which] = inputs.signal(t + 1, which).clamp(-1.0, 1.0);
        }
        let number = timeline.number(t);
        for (ring, plan) in self.snapshots.iter_mut().zip(&timeline.common.anchors) {
            if number.is_multiple_of(plan.stride) {
                ring[number / plan.stride % plan.snapshots].copy_roughly(now, self.terms);
            }
        }
    }

    /// The whole tier's state, for an archive or to copy between lanes. Its order is part of the
    /// saved format.
    pub fn fields(&mut self) -> Fields<'_, S> {
        let mut fields = self.live.fields(self.terms);
        self.profiles.list(&mut fields);
        self.repeats.list(&mut fields);
        self.year.list(&mut fields);
        fields.rough.extend(
            self.snapshots
                .iter_mut()
                .flatten()
                .flat_map(|origin| origin.fields(self.terms)),
        );
        fields
    }
}

/// The least and most that the profiles allow for a slot of the week. `exposure` turns a profile
/// into a count.
#[inline(always)]
fn usual_range<S: Simd>(
    profiles: &Profiles<S>,
    common: &Common,
    slot: usize,
    usual: V<S>,
    exposure: V<S>,
) -> [V<S>; 2] {
    let week = &common.week;
    let day_slot = week.day_slot(slot);
    let weekend = usize::from(week.is_weekend(slot));
    let weekly = profiles.week[slot]
        .ge(0.0)
        .pick(profiles.week[slot] * exposure, usual);
    // A weekday that has been seen once may yet prove to be like its type.
    let typical = profiles.weeks[slot / week.slots]
        .lt(2.0)
        .pick(profiles.day[day_slot] * exposure, usual);
    // A young day type may have been learned from a closed day. It must be free to rise, with no
    // change of level.
    let young = profiles.visits[day_slot].lt(YOUNG[0])
        & profiles.type_mean[weekend].lt(profiles.type_mean[1 - weekend] * YOUNG[1]);
    let risen = young.then(usual.max(profiles.mean * exposure) * YOUNG[2]);
    [
        usual.min(weekly).min(typical),
        usual.max(weekly).max(typical).max(risen),
    ]
}

impl<S: Simd> Live<S> {
    /// Returns the nearest and the farthest anchor's forecast.
    #[inline(always)]
    fn learn_anchors(
        &mut self,
        setting: &Setting<S>,
        snapshots: &[Vec<Origin<S>>],
        number: usize,
        y: V<S>,
        seen: Mask<S>,
    ) -> [End<S>; 2] {
        let common = setting.common;
        let over_level = 1.0 / self.now.level;
        let mut ends = [End {
            forecast: Moments {
                mean: y,
                variance: y,
            },
            doubt: y,
            trust: y,
        }; 2];
        for (at, (anchor, plan)) in self.anchors.iter_mut().zip(&common.anchors).enumerate() {
            let trust = if at == 0 {
                seen.then(1.0)
            } else {
                seen.then(self.level.steady)
            };
            let origin = &snapshots[at][plan.snapshot_for(number)];
            let (workings, trust) = anchor.learn(plan, setting, origin, over_level, y, trust);
            if at == 0 {
                self.recent
                    .learn_volatility(common, &mut self.now, &workings, y, seen);
            }
            if at == 0 || at == ANCHORS - 1 {
                // The slot's spread scores the error without its own factor.
                let weight = trust * (1.0 / common.week.group as f64);
                let [score, weights] = &mut self.open.scores[at.min(1)][0];
                *score += weight
                    * workings.score_without(anchor.spreads.weights[2] * workings.spread[2], y);
                *weights += weight;
                ends[at.min(1)] = End {
                    forecast: workings.forecast,
                    doubt: workings.doubt,
                    trust,
                };
            }
        }
        ends
    }

    #[inline(always)]
    fn learn_blend(
        &mut self,
        setting: &Setting<S>,
        cut: V<S>,
        [near, far]: [End<S>; 2],
        weight: V<S>,
    ) {
        let target = setting.target;
        let level = self.level.value;
        let mut x = target.shape.contrasts;
        for x in &mut x {
            *x *= level * target.multiplier;
        }
        let fresh = self.anchors[ANCHORS - 1].fresh;
        let overlap = (1.0 - fresh) * WHITENING;
        let carried = overlap * target.base / self.recent.short_exposure(setting.mean);
        let [counts, exposure] = self.recent.sums[0];
        let error = cut - level * target.base - carried * (counts - level * exposure);
        let variance = far
            .forecast
            .variance
            .toward(near.forecast.variance, overlap)
            + PAD;
        let precision = weight
            * far.trust
            * fresh.max(LEAST_FRESH)
            * huber_precision(error, variance, variance.sqrt());
        self.blend
            .learn(setting.common, x, carried, error, precision);
    }

    /// The state after a missing bin.
    #[inline(never)]
    fn skipped(&self, common: &Common) -> Box<Self> {
        let mut after = Box::new(self.clone());
        kernel!(self.now.level.simd, {
            let [near, far] = [&self.anchors[0], &self.anchors[ANCHORS - 1]];
            after.recent.skip(
                common,
                &mut after.now,
                far.spreads.weights[0] - near.spreads.weights[0],
            );
        });
        after
    }

    fn fields(&mut self, terms: usize) -> Fields<'_, S> {
        let mut fields = Fields::new();
        self.recent.list(&mut fields);
        self.level.list(&mut fields);
        fields.exact.extend(self.now.fields(terms));
        self.open.list(&mut fields);
        self.blend.list(&mut fields);
        self.holidays.list(&mut fields);
        self.leash.list(&mut fields);
        self.anchors
            .iter_mut()
            .for_each(|anchor| anchor.list(terms, &mut fields));
        fields
    }
}
