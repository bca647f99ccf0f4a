//! A cell's daily and weekly shapes, and their blend for one bin.
//!
//! Profiles hold counts divided by the level and by the covariates' multiplier.

use super::regression::dot;
use crate::lanes::{Simd, V, kernel};
use crate::model::feed::Shapes;
use crate::model::week::Week;
use crate::time::Bin;

pub const CONTRASTS: usize = 7;

/// Memories: of a day type's profile in visits, of a weekday's in weeks, and of the means in days.
const DAY_MEMORY: f64 = 20.0;
const WEEK_MEMORY: f64 = 8.0;
pub const MEAN_DAYS: f64 = 14.0;
/// The gain of the profile of the last few days.
const FAST_GAIN: f64 = 0.35;
/// Weeks' worth of pull from a weekday toward its type of day.
const WEEK_PRIOR: f64 = 0.7;
/// A weekday stands apart when its squared distance passes these multiples of mean^2 and of the mean.
const DISTINCT: (f64, f64) = (0.1, 10.0);
/// The visits that an unseen day type's copy of the other is worth, and the share of a working
/// day's peaks that a weekend's copy leaves out.
const BORROW: f64 = 0.15;
const FLATTEN: f64 = 0.6;
/// The visitors to a slot at which the cell's own profile counts for half, and the feed's share of the rest.
const SHRINK_COUNT: f64 = 0.7;
const SHRINK_TO_FEED: f64 = 0.7;
/// The starting profile is worth this many visitors a slot.
const START_COUNT: f64 = 0.07;
/// A sparse history of this many days counts as having seen the week.
const SETTLED_DAYS: f64 = 5.0;
/// The relative errors of a day type and of a weekday that have never been seen.
const NEW_TYPE_SD: f64 = 0.3;
const NEW_WEEKDAY_SD: f64 = 0.03;
const SPREAD_GAIN: f64 = 0.12;

/// Smoothed profiles around one slot. `week` and `fast` are differences from the day type's.
#[derive(Clone, Copy)]
struct Smooth<S: Simd> {
    narrow: V<S>,
    wide: V<S>,
    week: V<S>,
    fast: V<S>,
    /// Per slot, for bins finer than slots.
    slope: V<S>,
}

/// What is known of a bin to forecast, whatever the origin.
#[derive(Clone, Copy)]
pub struct Target<S: Simd> {
    pub contrasts: [V<S>; CONTRASTS],
    pub multiplier: V<S>,
    /// The blended profile, times the multiplier.
    pub base: V<S>,
    /// A log factor on the variance: 1 for a slot never seen, falling to 0.
    pub novelty: V<S>,
    /// The relative variance of a day type or weekday never seen.
    pub unseen: V<S>,
    /// What smoothing adds to the profile beside a change of day type, where counts may step.
    pub seam: V<S>,
    pub spread: [V<S>; 2],
}

/// The sums that wait for their slot to close.
#[derive(Clone)]
pub struct OpenSlot<S: Simd> {
    pub count: V<S>,
    pub exposure: V<S>,
    pub weight: V<S>,
    /// At the nearest anchor and the farthest: for this slot and the two before, the sums of the
    /// errors' scores and of their weights.
    pub scores: [[[V<S>; 2]; 3]; 2],
}

impl<S: Simd> OpenSlot<S> {
    pub fn new(zero: V<S>) -> Self {
        Self { count: zero, exposure: zero, weight: zero, scores: [[[zero; 2]; 3]; 2] }
    }

    pub fn fields(&mut self) -> impl Iterator<Item = &mut V<S>> {
        [&mut self.count, &mut self.exposure, &mut self.weight]
            .into_iter()
            .chain(self.scores.as_flattened_mut().as_flattened_mut())
    }
}

#[derive(Clone)]
pub struct Profiles<S: Simd> {
    /// By day slot: the mean, the visits behind it, and the mean of the last few days.
    pub day: Vec<V<S>>,
    pub visits: Vec<V<S>>,
    fast: Vec<V<S>>,
    /// By slot of the week. It and `fast` are negative until first seen.
    pub week: Vec<V<S>>,
    /// Each slot's smoothed values for its next visit. Smoothed at the visit itself they would
    /// hold the bins just before it, which a forecast made earlier has not seen.
    next: Vec<Smooth<S>>,
    /// By day slot, the relative variance at the nearest anchor and at the farthest.
    spread: Vec<[V<S>; 2]>,
    /// How often each weekday has been seen, and how many slots in all.
    weeks: [V<S>; 7],
    age: V<S>,
    pub mean: V<S>,
    pub type_mean: [V<S>; 2],
}

impl<S: Simd> Profiles<S> {
    /// From a rate known over `days`, in the feed's shape. Slot `now` of the week has just passed.
    pub fn new(week: &Week, feed: &Shapes, rate: V<S>, days: V<S>, now: usize) -> Self {
        kernel!(rate.simd, {
            let (zero, day_slots) = (rate.all(0.0), 2 * week.slots);
            let visits = ((START_COUNT / (rate * week.group as f64)).min(days) + 1e-6).coarse();
            let mut profiles = Self {
                day: vec![zero; day_slots],
                visits: vec![visits; day_slots],
                fast: vec![zero - 1.0; day_slots],
                week: vec![zero; 7 * week.slots],
                next: vec![Smooth { narrow: zero, wide: zero, week: zero, fast: zero, slope: zero }; week.slots],
                spread: vec![[zero + 1.0; 2]; day_slots],
                weeks: [zero; 7],
                age: zero,
                mean: rate,
                type_mean: [rate; 2],
            };
            for (slot, &shape) in feed.total.iter().enumerate() {
                let day = &mut profiles.day[week.day_slot(slot)];
                *day = (*day + rate * (shape / if week.is_weekend(slot) { 2.0 } else { 5.0 })).coarse();
                profiles.week[slot] = days.ge(SETTLED_DAYS).pick((rate * shape).coarse(), -1.0);
            }
            for by in 1..=week.slots {
                let slot = week.step(now, by as isize);
                profiles.next[slot % week.slots] = profiles.smooth(week, slot);
            }
            profiles
        })
    }

    #[inline(always)]
    fn smooth(&self, layout: &Week, slot: usize) -> Smooth<S> {
        let zero = self.mean.all(0.0);
        let [mut narrow, mut wide, mut week, mut fast, mut slope] = [zero; 5];
        for &(by, weight) in &layout.wide {
            let near = layout.step(slot, by);
            let day_slot = layout.day_slot(near);
            let day = self.day[day_slot];
            if by.abs() <= 1 {
                narrow += day * if by == 0 { 1.0 - 2.0 * layout.narrow } else { layout.narrow };
                slope += day * if layout.group > 1 { by as f64 / 2.0 } else { 0.0 };
            }
            wide += day * weight;
            week += self.week[near].ge(0.0).then(self.week[near] - day) * weight;
            fast += self.fast[day_slot].ge(0.0).then(self.fast[day_slot] - day) * weight;
        }
        Smooth {
            narrow: narrow.coarse(),
            wide: wide.coarse(),
            week: week.coarse(),
            fast: fast.coarse(),
            slope: slope.coarse(),
        }
    }

    /// Blends the profiles for a bin that is `horizon` ahead, with a weight for each contrast.
    #[inline(always)]
    pub fn target(
        &self,
        layout: &Week,
        feed: &Shapes,
        (bin, horizon): (Bin, usize),
        weights: &[V<S>],
        level: V<S>,
        multiplier: V<S>,
    ) -> Target<S> {
        let (slot, group) = (layout.slot(bin), layout.group as f64);
        let day_slot = layout.day_slot(slot);
        let is_next_visit = horizon + layout.group <= layout.per_day + 1;
        let smooth = if is_next_visit { self.next[layout.slot_of_day(bin)] } else { self.smooth(layout, slot) };
        let (day, visits, familiar) = (self.day[day_slot], self.visits[day_slot], self.week[slot].ge(0.0));
        let weekday = familiar.then(self.week[slot] - day);
        let weeks = self.weeks[bin.weekday()].clamp(1.0, WEEK_MEMORY);
        let trust = weeks * 2.0 / (weeks + WEEK_PRIOR);
        let apart = smooth.week.square() * weeks * level;
        let distinct = apart / (apart + smooth.wide * (smooth.wide * level * DISTINCT.0 + DISTINCT.1 / group) + 1e-12);
        // A profile that rests on few visitors gives way to the feed's shape and to its own smoothed copy.
        let visitors = visits * self.mean * group;
        let own = visitors / (visitors + SHRINK_COUNT);
        let contrasts = [
            own * (day - smooth.narrow),                   // Sharper, for timetables.
            own * smooth.wide * (feed.detail[slot] - 1.0), // This weekday's detail, as the whole feed shows it.
            own * (smooth.wide - smooth.narrow),           // Smoother, for small counts.
            own * trust * weekday,                         // This weekday, sharp.
            own * trust * smooth.week,                     // This weekday, smooth.
            own * smooth.fast,                             // The last few days.
            own * distinct * weekday, // A weekday plainly unlike its type: market day, closing day.
        ];
        let pooled = smooth.wide + (self.mean * feed.total[slot] - smooth.wide) * SHRINK_TO_FEED;
        let mut blend = pooled + own * (smooth.narrow - pooled) + dot(weights, &contrasts);
        if layout.group > 1 {
            blend += smooth.slope.clamp(-smooth.narrow, smooth.narrow)
                * (((bin.slot % layout.group) as f64 + 0.5) / group - 0.5);
        }
        Target {
            contrasts,
            multiplier,
            base: blend.max(smooth.narrow * 0.03 + self.mean * 0.002) * multiplier,
            novelty: 1.0 / (visits + 1.0),
            unseen: visits.lt(0.5).then(NEW_TYPE_SD * NEW_TYPE_SD) + (!familiar).then(NEW_WEEKDAY_SD * NEW_WEEKDAY_SD),
            seam: if layout.is_at_seam(slot) { own * (smooth.wide - day) * multiplier } else { day.all(0.0) },
            spread: self.spread[day_slot],
        }
    }

    /// Closes a slot of the week, observed or not: feeds the profiles, and smooths the slot for tomorrow.
    #[inline(always)]
    pub fn close(&mut self, layout: &Week, slot: usize, open: &mut OpenSlot<S>) {
        let (zero, weight) = (self.mean.all(0.0), open.weight * (1.0 / layout.group as f64));
        self.feed_in(layout, slot, open.count / open.exposure, weight);
        (open.count, open.exposure, open.weight) = (zero, zero, zero);
        self.next[slot % layout.slots] = self.smooth(layout, layout.step(slot, layout.slots as isize));

        // The slot before this one learns its relative variance from its own errors and its two neighbours'.
        let before = layout.day_slot(layout.step(slot, -1));
        let gain = (1.0 / (self.visits[before] + 1.0)).max(SPREAD_GAIN);
        for (spread, scores) in self.spread[before].iter_mut().zip(&mut open.scores) {
            let mut step = zero;
            for ([score, weight], share) in scores.iter().zip([layout.narrow, 1.0 - 2.0 * layout.narrow, layout.narrow])
            {
                step += (*score - *weight * *spread) * share;
            }
            *spread = (*spread + gain * step).max(1e-9).coarse();
            *scores = [[zero; 2], scores[0], scores[1]];
        }
    }

    #[inline(always)]
    fn feed_in(&mut self, layout: &Week, slot: usize, value: V<S>, weight: V<S>) {
        let (at, weekend, seen) = (layout.day_slot(slot), layout.is_weekend(slot), weight.gt(0.0));
        let (value, familiar, weeks) =
            (seen.then(value), self.week[slot].ge(0.0), &mut self.weeks[slot / layout.slots]);
        let behind = familiar.pick(weeks.floor().clamp(1.0, WEEK_MEMORY - 1.0), 1.0 - weight);
        let week = familiar.pick(self.week[slot], self.day[at]);
        self.week[slot] =
            seen.pick((week + (value - week) * weight / (behind + weight)).max(0.0).coarse(), self.week[slot]);
        *weeks += seen.then(1.0 / layout.slots as f64 + 1e-9);
        self.visits[at] = (self.visits[at] * (1.0 - weight * (1.0 / DAY_MEMORY)) + weight).coarse();
        let day = (self.day[at] + (value - self.day[at]) * (weight / self.visits[at]).min(1.0)).coarse();
        let fast = self.fast[at].ge(0.0).pick(self.fast[at], day);
        self.day[at] = day;
        self.fast[at] = seen.pick((fast + (value - fast) * weight * FAST_GAIN).max(0.0).coarse(), self.fast[at]);

        // A day type not yet seen copies the other. The larger the counts, the sooner its own outweigh the copy.
        let other = layout.other_type(at);
        let copies = seen & self.fast[other].lt(0.0) & self.visits[other].lt(0.5);
        if copies.any() {
            let copy = day - (day - self.mean).max(0.0) * if weekend { 0.0 } else { FLATTEN };
            self.day[other] = copies.pick(copy.coarse(), self.day[other]);
            self.visits[other] =
                copies.pick((BORROW / (day * (BORROW * layout.group as f64) + 1.0)).coarse(), self.visits[other]);
        }
        let (longest, type_mean) = (MEAN_DAYS * layout.slots as f64, &mut self.type_mean[usize::from(weekend)]);
        self.age += weight;
        self.mean += (value - self.mean) * weight / (self.age + 1.0).min(longest);
        *type_mean += (value - *type_mean) * weight / (self.age.min(longest) * 0.25 + 1.0);
    }

    /// The exact fields, and the coarse ones.
    pub fn fields(&mut self) -> [Vec<&mut V<S>>; 2] {
        let exact = self.weeks.iter_mut().chain([&mut self.age, &mut self.mean]).chain(&mut self.type_mean);
        let tables = [&mut self.day, &mut self.visits, &mut self.fast, &mut self.week].into_iter().flatten();
        let next = self
            .next
            .iter_mut()
            .flat_map(|Smooth { narrow, wide, week, fast, slope }| [narrow, wide, week, fast, slope]);
        [exact.collect(), tables.chain(next).chain(self.spread.as_flattened_mut()).collect()]
    }
}
