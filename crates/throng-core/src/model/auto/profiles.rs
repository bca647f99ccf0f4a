//! A cell's daily and weekly shapes, and how they learn.
//!
//! Profiles hold counts divided by the level and by the multiplier of the calendar and the
//! covariates.

use super::repeats::Verdict;
use crate::lanes::{Simd, V, kernel};
use crate::model::Fields;
use crate::model::feed::Shapes;
use crate::model::week::Week;

/// Memories: of a day type's profile in visits, of a weekday's in weeks, and of the means in days.
const DAY_MEMORY: f64 = 20.0;
const WEEK_MEMORY: f64 = 5.5;
const MEAN_DAYS: f64 = 14.0;
/// A day type's mean has this share of that memory.
const TYPE_MEMORY: f64 = 0.25;
/// The gain of the profile of the last few days.
const FAST_GAIN: f64 = 0.5;
/// The visits that an unseen day type's copy of the other is worth, and the share of a working
/// day's peaks that a weekend's copy leaves out.
const BORROW: f64 = 0.15;
const FLATTEN: f64 = 0.6;
/// The starting profile is worth this many visitors a slot.
const START_COUNT: f64 = 0.07;
/// A sparse history of this many days counts as having seen the week.
const SETTLED_DAYS: f64 = 5.0;
/// The least gain of a slot's relative variance.
const SPREAD_GAIN: f64 = 0.12;
/// Above 0 even when rough.
const TINY: f64 = 1e-5;
/// A weekday's first count was a freak if the second is this much nearer to their day type, in
/// squared standard deviations: where doubt begins, and where it ends.
const FREAK: [f64; 2] = [1.0, 4.0];
/// A day type needs more visits than this before it can show up a freak.
const FREAK_VISITS: f64 = 2.5;
/// A verdict of this share takes a slot wholly out of its day type, and this share of a type's
/// weekdays take it along.
const BREAKAWAY: f64 = 0.6;
const MOST: f64 = 0.55;
/// A slot that is within this many variances of its type rejoins it, by this much a week.
const REJOIN: [f64; 2] = [2.0, 0.5];
/// The visits behind a slot that has been restarted.
const RESTARTED_WEEKS: f64 = 3.0;

/// Smoothed profiles around one slot, as differences from the day type's own value there.
#[derive(Clone, Copy)]
pub struct Smooth<S: Simd> {
    pub narrow: V<S>,
    pub wide: V<S>,
    /// These two are smoothed differences from the day type.
    pub week: V<S>,
    pub fast: V<S>,
    /// Per slot, for bins finer than slots.
    pub slope: V<S>,
}

/// The sums that wait for their slot to close.
#[derive(Clone)]
pub struct OpenSlot<S: Simd> {
    /// Weighted sums of the calm counts and of their exposures, and the weights.
    pub count: V<S>,
    pub exposure: V<S>,
    pub weight: V<S>,
    /// At the nearest anchor and the farthest: for this slot and the two before, the sums of the
    /// errors' scores and of their weights.
    pub scores: [[[V<S>; 2]; 3]; 2],
    /// Plain sums of the counts as they came, and of their multipliers.
    pub raw: [V<S>; 2],
}

impl<S: Simd> OpenSlot<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            count: zero,
            exposure: zero,
            weight: zero,
            scores: [[[zero; 2]; 3]; 2],
            raw: [zero; 2],
        }
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        fields
            .exact
            .extend([&mut self.count, &mut self.exposure, &mut self.weight]);
        fields.exact.extend(
            self.scores
                .as_flattened_mut()
                .as_flattened_mut()
                .iter_mut()
                .chain(&mut self.raw),
        );
    }
}

/// A cell's usual counts per bin: by day type, by weekday and over the last few days.
#[derive(Clone)]
pub struct Profiles<S: Simd> {
    /// By day slot: the mean, the visits behind it, and the mean of the last few days.
    pub day: Vec<V<S>>,
    pub visits: Vec<V<S>>,
    pub fast: Vec<V<S>>,
    /// By slot of the week. It and `fast` are negative until first seen.
    pub week: Vec<V<S>>,
    /// By slot of the week, from 0 to 1: how far it has broken away from its day type, by a
    /// restart.
    pub restarted: Vec<V<S>>,
    /// Each slot's smoothed values for its next visit. Smoothed at the visit itself they would
    /// hold the bins just before it, which a forecast made earlier has not seen.
    pub next: Vec<Smooth<S>>,
    /// By day slot, the relative variance at the nearest anchor and at the farthest.
    pub spread: Vec<[V<S>; 2]>,
    /// How often each weekday has been seen, and how many slots in all.
    pub weeks: [V<S>; 7],
    pub age: V<S>,
    pub mean: V<S>,
    pub type_mean: [V<S>; 2],
}

impl<S: Simd> Profiles<S> {
    /// From a rate known over `days`, in the feed's shape. Slot `now` of the week has just passed.
    pub fn new(week: &Week, feed: &Shapes, rate: V<S>, days: V<S>, now: usize) -> Self {
        let mut profiles = kernel!(rate.simd, {
            let zero = rate.all(0.0);
            let day_slots = 2 * week.slots;
            let visits = ((START_COUNT / (rate * week.group as f64)).min(days) + TINY).rough();
            let mut profiles = Self {
                day: vec![zero; day_slots],
                visits: vec![visits; day_slots],
                fast: vec![zero - 1.0; day_slots],
                week: vec![zero; 7 * week.slots],
                restarted: vec![zero; 7 * week.slots],
                next: vec![
                    Smooth {
                        narrow: zero,
                        wide: zero,
                        week: zero,
                        fast: zero,
                        slope: zero
                    };
                    week.slots
                ],
                spread: vec![[zero + 1.0; 2]; day_slots],
                weeks: [zero; 7],
                age: zero,
                mean: rate,
                type_mean: [rate; 2],
            };
            for (slot, &shape) in feed.total.iter().enumerate() {
                let day = &mut profiles.day[week.day_slot(slot)];
                *day = (*day + rate * (shape / if week.is_weekend(slot) { 2.0 } else { 5.0 }))
                    .coarse();
                profiles.week[slot] = days.ge(SETTLED_DAYS).pick((rate * shape).rough(), -1.0);
            }
            profiles
        });
        profiles.smooth_a_day(week, now);
        profiles
    }

    /// Smooths each slot of the day for its first visit after slot `now` of the week.
    pub fn smooth_a_day(&mut self, week: &Week, now: usize) {
        kernel!(self.mean.simd, {
            for by in 1..=week.slots {
                let slot = week.step(now, by as isize);
                self.next[slot % week.slots] = self.smooth(week, slot);
            }
        })
    }

    /// The visits behind a weekday's profile.
    #[inline(always)]
    pub fn weeks(&self, weekday: usize) -> V<S> {
        self.weeks[weekday].clamp(1.0, WEEK_MEMORY)
    }

    /// Around a slot of the week. A neighbour not yet seen on this weekday counts as being like its
    /// day type.
    #[inline(always)]
    pub fn smooth(&self, layout: &Week, slot: usize) -> Smooth<S> {
        let own = self.day[layout.day_slot(slot)];
        let [mut narrow, mut wide, mut week, mut fast, mut slope] = [own.all(0.0); 5];
        for &(by, weight) in &layout.wide {
            let near = layout.step(slot, by);
            let day_slot = layout.day_slot(near);
            let day = self.day[day_slot];
            if by.abs() == 1 {
                narrow += (day - own) * layout.narrow;
                slope += day
                    * if layout.group > 1 {
                        by as f64 / 2.0
                    } else {
                        0.0
                    };
            }
            wide += day * weight;
            week += self.week[near].ge(0.0).then(self.week[near] - day)
                * (1.0 - self.restarted[near])
                * weight;
            fast += self.fast[day_slot].ge(0.0).then(self.fast[day_slot] - day) * weight;
        }
        Smooth {
            narrow: narrow.sketchy(),
            wide: (wide - own).sketchy(),
            week: week.sketchy(),
            fast: fast.sketchy(),
            slope: slope.sketchy(),
        }
    }

    /// Closes a slot of the week, observed or not: feeds the profiles, and smooths the slot for
    /// tomorrow. The verdict is in counts at `level`.
    #[inline(always)]
    pub fn close(
        &mut self,
        layout: &Week,
        slot: usize,
        open: &mut OpenSlot<S>,
        verdict: &Verdict<S>,
        level: V<S>,
    ) {
        let zero = self.mean.all(0.0);
        let weight = open.weight * (1.0 / layout.group as f64);
        let value = weight.gt(0.0).then(open.count / open.exposure);
        let is_second =
            self.weeks[slot / layout.slots].lt(2.0) & self.week[slot].ge(0.0) & weight.gt(0.0);
        if is_second.any() {
            self.forget_a_freak(
                layout,
                slot,
                value,
                is_second.then(level.square() / verdict.variance),
            );
        }
        self.feed_in(layout, slot, value, weight);
        if (verdict.share + self.restarted[slot]).gt(0.0).any() {
            self.restart(layout, slot, verdict, level);
        }
        [open.count, open.exposure, open.weight] = [zero; 3];
        open.raw = [zero; 2];
        self.next[slot % layout.slots] =
            self.smooth(layout, layout.step(slot, layout.slots as isize));
        self.learn_spread(layout, layout.day_slot(layout.step(slot, -1)), open);
    }

    /// Moves a slot of the week as far as the verdict says. Once most weekdays of a type have so
    /// moved, the type follows.
    #[inline(never)]
    fn restart(&mut self, layout: &Week, slot: usize, verdict: &Verdict<S>, level: V<S>) {
        kernel!(level.simd, {
            let at = layout.day_slot(slot);
            let moves = verdict.share.gt(0.0);
            let week = self.week[slot]
                .toward(verdict.count / level, verdict.share)
                .max(0.0)
                .rough();
            self.week[slot] = moves.pick(week, self.week[slot]);
            let rejoins = ((self.week[slot] - self.day[at]) * level)
                .square()
                .lt(verdict.variance * REJOIN[0]);
            let kept = (self.restarted[slot] - rejoins.then(REJOIN[1])).max(0.0);
            self.restarted[slot] = kept.max(verdict.share.ramp([0.0, BREAKAWAY])).sketchy();

            let weekdays = if layout.is_weekend(slot) { 5..7 } else { 0..5 };
            let [mut sum, mut weight] = [level.all(0.0); 2];
            for weekday in weekdays.clone() {
                let alike = weekday * layout.slots + slot % layout.slots;
                sum += self.week[alike] * self.restarted[alike];
                weight += self.restarted[alike];
            }
            let follows = moves & weight.gt(weekdays.len() as f64 * MOST);
            self.day[at] = follows.pick((sum / weight).coarse(), self.day[at]);
            self.fast[at] = follows.pick((sum / weight).rough(), self.fast[at]);
        })
    }

    /// A history that starts on a holiday holds it as the only one of its weekday. The second shows
    /// it up, and it is taken out of the profiles again. `precision` is that of a value.
    #[inline(always)]
    fn forget_a_freak(&mut self, layout: &Week, slot: usize, second: V<S>, precision: V<S>) {
        let at = layout.day_slot(slot);
        let first = self.week[slot];
        // Each other day of its type has discounted it since.
        let weight = 1.0 - if layout.is_weekend(slot) { 1.0 } else { 4.0 } / DAY_MEMORY;
        let others = (self.day[at]
            + (self.day[at] - first) * weight / (self.visits[at] - weight).max(1.0))
        .max(0.0);
        let evidence = ((second - first).square() * 0.5 - (second - others).square()) * precision;
        let share = self.visits[at].gt(FREAK_VISITS).then(evidence.ramp(FREAK));
        self.week[slot] = share
            .gt(0.0)
            .pick(first.toward(others, share).rough(), first);
        self.day[at] = self.day[at].toward(others, share).coarse();
    }

    /// The slot before the open one learns its relative variance from its own errors and its two
    /// neighbours'.
    #[inline(always)]
    fn learn_spread(&mut self, layout: &Week, before: usize, open: &mut OpenSlot<S>) {
        let zero = self.mean.all(0.0);
        let gain = (1.0 / (self.visits[before] + 1.0)).max(SPREAD_GAIN);
        let shares = [layout.narrow, 1.0 - 2.0 * layout.narrow, layout.narrow];
        for (spread, scores) in self.spread[before].iter_mut().zip(&mut open.scores) {
            let mut step = zero;
            for ([score, weight], share) in scores.iter().zip(shares) {
                step += (*score - *weight * *spread) * share;
            }
            *spread = (*spread + gain * step).max(TINY).sketchy();
            *scores = [[zero; 2], scores[0], scores[1]];
        }
    }

    #[inline(always)]
    fn feed_in(&mut self, layout: &Week, slot: usize, value: V<S>, weight: V<S>) {
        let at = layout.day_slot(slot);
        let weekend = layout.is_weekend(slot);
        let seen = weight.gt(0.0);
        let familiar = self.week[slot].ge(0.0);
        let weeks = &mut self.weeks[slot / layout.slots];
        let behind = familiar.pick(weeks.floor().clamp(1.0, WEEK_MEMORY - 1.0), 1.0 - weight);
        let behind = behind.toward(behind.min(RESTARTED_WEEKS), self.restarted[slot]);
        let week = familiar
            .pick(self.week[slot], self.day[at])
            .toward(value, weight / (behind + weight));
        self.week[slot] = seen.pick(week.max(0.0).rough(), self.week[slot]);
        *weeks += seen.then(1.0 / layout.slots as f64 + 1e-9);
        let typical = weight * (1.0 - self.restarted[slot]);
        self.visits[at] =
            (self.visits[at] * (1.0 - typical * (1.0 / DAY_MEMORY)) + typical).rough();
        let day = self.day[at]
            .toward(value, (typical / self.visits[at]).min(1.0))
            .coarse();
        let fast = self.fast[at]
            .ge(0.0)
            .pick(self.fast[at], day)
            .toward(value, typical * FAST_GAIN);
        self.day[at] = day;
        self.fast[at] = seen.pick(fast.max(0.0).rough(), self.fast[at]);

        // A day type not yet seen copies the other. The larger the counts, the sooner its own
        // outweigh the copy.
        let other = layout.other_type(at);
        let copies = seen & self.fast[other].lt(0.0) & self.visits[other].lt(0.5);
        if copies.any() {
            let copy = day - (day - self.mean).max(0.0) * if weekend { 0.0 } else { FLATTEN };
            let worth = BORROW / (day * (BORROW * layout.group as f64) + 1.0);
            self.day[other] = copies.pick(copy.coarse(), self.day[other]);
            self.visits[other] = copies.pick(worth.max(TINY).rough(), self.visits[other]);
        }
        let longest = MEAN_DAYS * layout.slots as f64;
        self.age += weight;
        self.mean = self
            .mean
            .toward(value, weight / (self.age + 1.0).min(longest));
        let type_mean = &mut self.type_mean[usize::from(weekend)];
        *type_mean = type_mean.toward(value, weight / (self.age.min(longest) * TYPE_MEMORY + 1.0));
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        fields.exact.extend(
            self.weeks
                .iter_mut()
                .chain([&mut self.age, &mut self.mean])
                .chain(&mut self.type_mean),
        );
        fields.coarse.extend(&mut self.day);
        fields.rough.extend(
            [
                &mut self.visits,
                &mut self.fast,
                &mut self.week,
                &mut self.restarted,
            ]
            .into_iter()
            .flatten(),
        );
        for Smooth {
            narrow,
            wide,
            week,
            fast,
            slope,
        } in &mut self.next
        {
            fields.rough.extend([narrow, wide, week, fast, slope]);
        }
        fields.rough.extend(self.spread.as_flattened_mut());
    }
}
