//! The whole feed's week, as known at one midnight.

use std::ops::Range;

use super::observed::ObservedBin;
use super::stats::{mean, median};
use crate::model::week::{QUIET_SHARE, Week};

/// Weeks' worth of pull from a weekday toward its type of day.
const WEEKDAY_PRIOR: f64 = 0.7;
/// Counts added to both sides of a ratio, for tiny feeds.
const PAD: f64 = 5.0;
/// No day counts for more than this many usual ones, however far the level has jumped.
const LARGEST_DAY: f64 = 4.0;
/// A day is a freak if it is this many times the usual distance from its type, and from every day of its name.
const FREAK: f64 = 3.0;
/// Days differ from their type by at least this share of their roots.
const LEAST_DISTANCE: f64 = 0.015;

/// The weekdays of the two types of day.
const WORKING_DAYS: Range<usize> = 0..5;
const WEEKEND: Range<usize> = 5..7;

/// A day that goes into the shapes.
pub struct Day<'a> {
    pub bins: &'a [ObservedBin<'a>],
    /// The day of the week, where Monday is 0.
    pub weekday: usize,
    /// The mean of the roots in each slot, relative to the days around. It is NaN in a slot that was not observed.
    roots: Vec<f64>,
}

impl Day<'_> {
    pub fn is_weekend(&self) -> bool {
        self.weekday >= 5
    }
}

/// The days that are whole, and neither special nor freaks.
pub(super) struct OrdinaryDays<'a> {
    pub days: Vec<Day<'a>>,
    /// The share of its roots by which such a day usually differs from its type.
    pub distance: f64,
}

impl<'a> OrdinaryDays<'a> {
    /// Picks the ordinary days out of the bins of the last weeks.
    pub fn among(week: &Week, past: &'a [ObservedBin<'a>]) -> Self {
        let days = whole_days(week, past);

        let working = median_day(week, days.iter().filter(|day| !day.is_weekend()));
        let weekend = median_day(week, days.iter().filter(|day| day.is_weekend()));
        let from_type = |day: &Day| distance(&day.roots, if day.is_weekend() { &weekend } else { &working });
        let distances: Vec<f64> = days.iter().map(from_type).collect();
        let usual = median(&distances).unwrap_or(0.0).max(LEAST_DISTANCE);

        let is_ordinary = |at: usize| distances[at].min(distance_to_nearest_namesake(&days, at)) < FREAK * usual;
        let kept: Vec<bool> = (0..days.len()).map(is_ordinary).collect();
        let days = days.into_iter().zip(kept).filter_map(|(day, is_kept)| is_kept.then_some(day)).collect();
        Self { days, distance: usual }
    }
}

/// The days of `past` that are not special, and have at least three quarters of the longest day's bins.
fn whole_days<'a>(week: &Week, past: &'a [ObservedBin<'a>]) -> Vec<Day<'a>> {
    let all = past.chunk_by(|a, b| a.bin.day == b.bin.day);
    // Some feeds are never observed at night.
    let longest = all.clone().map(<[ObservedBin]>::len).max().unwrap_or(0);
    let whole: Vec<&[ObservedBin]> = all.filter(|day| !day[0].is_special && 4 * day.len() >= 3 * longest).collect();

    let roots = RelativeDays::new(week, &whole, |observed| observed.roots).by_day;
    whole.into_iter().zip(roots).map(|(bins, roots)| Day { bins, weekday: bins[0].bin.weekday(), roots }).collect()
}

/// The median of some days' roots in each slot, or NaN in a slot that none of them observed.
fn median_day<'a>(week: &Week, days: impl Iterator<Item = &'a Day<'a>> + Clone) -> Vec<f64> {
    let mut medians = Vec::with_capacity(week.slots);
    for slot in 0..week.slots {
        let roots: Vec<f64> = days.clone().map(|day| day.roots[slot]).filter(|root| root.is_finite()).collect();
        medians.push(median(&roots).unwrap_or(f64::NAN));
    }
    medians
}

/// The least distance from one day to any other with its weekday, or infinity if there is none.
fn distance_to_nearest_namesake(days: &[Day], at: usize) -> f64 {
    let mut nearest = f64::INFINITY;
    for (other, day) in days.iter().enumerate() {
        if other != at && day.weekday == days[at].weekday {
            nearest = nearest.min(distance(&day.roots, &days[at].roots));
        }
    }
    nearest
}

/// The summed gap between two days, as a share of an ordinary day.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    let gaps = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    mean(gaps.filter(|gap| gap.is_finite())).unwrap_or(0.0)
}

/// Some days' values, each divided by the median day of the week around it, so that a change of level does not look
/// like a weekly season.
struct RelativeDays {
    /// Each day's mean in each slot, or NaN in a slot that it did not observe.
    by_day: Vec<Vec<f64>>,
    /// The median day around the last one.
    last_size: f64,
}

impl RelativeDays {
    fn new(week: &Week, days: &[&[ObservedBin]], value: impl Fn(&ObservedBin) -> f64) -> Self {
        let means: Vec<f64> = days.iter().filter_map(|day| mean(day.iter().map(&value))).collect();
        let mut size = 0.0;
        let mut by_day = Vec::new();
        for (at, day) in days.iter().enumerate() {
            let first = at.saturating_sub(3).min(days.len().saturating_sub(7));
            size = median(&means[first..days.len().min(first + 7)]).unwrap_or(0.0);
            let scale = size.max(means[at] / LARGEST_DAY);

            let mut slots = vec![f64::NAN; week.slots];
            if size > 0.0 {
                for bins in day.chunk_by(|a, b| week.slot_of_day(a.bin) == week.slot_of_day(b.bin)) {
                    slots[week.slot_of_day(bins[0].bin)] = mean(bins.iter().map(&value)).unwrap_or(0.0) / scale;
                }
            }
            by_day.push(slots);
        }
        Self { by_day, last_size: size }
    }
}

/// What a small cell cannot see for itself of one slot of the week.
#[derive(Clone, Copy)]
pub struct Detail {
    /// The share by which the day's type exceeds its smoothed shape.
    pub sharp: f64,
    /// The share by which the weekday exceeds its type.
    pub weekday: f64,
}

/// The feed's usual week.
pub struct Shapes {
    /// The total in each slot of the week, relative to an ordinary day's mean.
    pub total: Vec<f64>,
    /// The fine structure of that total.
    pub detail: Vec<Detail>,
    /// The sum of square roots in each slot of the week, relative to an ordinary day's mean.
    pub roots: Vec<f64>,
    /// The log ratio of a weekend day's total to a working day's, in each slot of the day.
    pub leisure: Vec<f64>,
    /// The same log ratio over the whole day.
    pub whole_leisure: f64,
    /// The share of its roots by which an ordinary day differs from its type.
    pub distance: f64,
}

impl Shapes {
    /// The shapes of a feed of which nothing is known.
    pub fn flat(week: &Week) -> Self {
        Self::new(week, &OrdinaryDays { days: Vec::new(), distance: 0.0 })
    }

    pub(super) fn new(week: &Week, ordinary: &OrdinaryDays) -> Self {
        let totals = WeeklyMeans::new(week, &ordinary.days, |observed| observed.total);
        let total = totals.shape();
        Self {
            detail: totals.detail(week),
            roots: WeeklyMeans::new(week, &ordinary.days, |observed| observed.roots).shape(),
            leisure: (0..week.slots).map(|slot| leisure(week, &total, slot..slot + 1)).collect(),
            whole_leisure: leisure(week, &total, 0..week.slots),
            distance: ordinary.distance,
            total,
        }
    }
}

/// The log ratio of a weekend day's total to a working day's, over some slots of the day.
fn leisure(week: &Week, total: &[f64], slots: Range<usize>) -> f64 {
    let mean_over = |weekdays: Range<usize>| {
        let values = weekdays.flat_map(|weekday| &total[weekday * week.slots..][slots.clone()]);
        mean(values.copied()).unwrap_or(0.0) + QUIET_SHARE
    };
    libm::log(mean_over(WEEKEND) / mean_over(WORKING_DAYS))
}

/// One day's relative value in one slot.
#[derive(Clone, Copy)]
struct SlotValue {
    weekday: usize,
    value: f64,
}

/// The means of one of the feed's sums in each slot of the week.
struct WeeklyMeans {
    /// The mean of the weekday itself, pulled toward that of its type.
    of_weekday: Vec<f64>,
    /// The mean of all working days, or of all weekend days.
    of_type: Vec<f64>,
    /// [`PAD`] in the units of these means.
    pad: f64,
}

impl WeeklyMeans {
    fn new(week: &Week, days: &[Day], value: impl Fn(&ObservedBin) -> f64) -> Self {
        let bins: Vec<&[ObservedBin]> = days.iter().map(|day| day.bins).collect();
        let relative = RelativeDays::new(week, &bins, value);
        let pad = PAD / (relative.last_size * week.group as f64 + 1e-9);

        let mut means = Self { of_weekday: vec![0.0; 7 * week.slots], of_type: vec![0.0; 7 * week.slots], pad };
        let mut values = Vec::with_capacity(days.len());
        for slot in 0..week.slots {
            values.clear();
            for (day, slots) in days.iter().zip(&relative.by_day) {
                if slots[slot].is_finite() {
                    values.push(SlotValue { weekday: day.weekday, value: slots[slot] });
                }
            }
            means.fill(week, slot, WORKING_DAYS, &values);
            means.fill(week, slot, WEEKEND, &values);
        }
        means
    }

    /// Sets one slot of the day on the weekdays of one type. A type with no values takes those of the other.
    fn fill(&mut self, week: &Week, slot: usize, weekdays: Range<usize>, values: &[SlotValue]) {
        let mut alike: Vec<SlotValue> = values.iter().copied().filter(|day| weekdays.contains(&day.weekday)).collect();
        if alike.is_empty() {
            alike.extend(values);
        }

        // One odd hour must not set the shape.
        let middle = median(&alike.iter().map(|day| day.value).collect::<Vec<_>>()).unwrap_or(1.0);
        for day in &mut alike {
            day.value = day.value.clamp(middle / 2.0, middle * 2.0 + self.pad);
        }

        let of_type = mean(alike.iter().map(|day| day.value)).unwrap_or(1.0);
        for weekday in weekdays {
            let namesakes = alike.iter().filter(|day| day.weekday == weekday).map(|day| day.value);
            let sum = WEEKDAY_PRIOR * of_type + namesakes.clone().sum::<f64>();
            self.of_weekday[weekday * week.slots + slot] = sum / (WEEKDAY_PRIOR + namesakes.count() as f64);
            self.of_type[weekday * week.slots + slot] = of_type;
        }
    }

    /// The weekdays' means, padded so that none is 0.
    fn shape(&self) -> Vec<f64> {
        self.of_weekday.iter().map(|mean| (mean + self.pad / 4.0) / (1.0 + self.pad / 4.0)).collect()
    }

    fn detail(&self, week: &Week) -> Vec<Detail> {
        let excess = |of: f64, over: f64| (of - over) / (over + self.pad);
        let mut details = Vec::with_capacity(self.of_type.len());
        for (slot, &of_type) in self.of_type.iter().enumerate() {
            let smooth: f64 = week.wide.iter().map(|&(by, weight)| weight * self.of_type[week.step(slot, by)]).sum();
            details.push(Detail { sharp: excess(of_type, smooth), weekday: excess(self.of_weekday[slot], of_type) });
        }
        details
    }
}
