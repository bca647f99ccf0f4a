//! The whole feed's week, as known at one midnight.

use std::ops::Range;

use super::days::{Day, OrdinaryDays, RelativeDays};
use super::observed::ObservedBin;
use super::stats::{mean, median};
use crate::model::week::{QUIET_SHARE, Week};

/// Weeks' worth of pull from a weekday toward its type of day.
const WEEKDAY_PRIOR: f64 = 0.7;
/// Counts added to both sides of a ratio, for tiny feeds.
const PAD: f64 = 5.0;

/// The weekdays of the two types of day.
const WORKING_DAYS: Range<usize> = 0..5;
const WEEKEND: Range<usize> = 5..7;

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
    /// The log ratio of a weekend day's total to a working day's, over the whole day.
    pub whole_leisure: f64,
    /// The share of its roots by which an ordinary day differs from its type.
    pub distance: f64,
}

impl Shapes {
    /// The shapes of a feed of which nothing is known.
    pub fn flat(week: &Week) -> Self {
        Self::new(
            week,
            &OrdinaryDays {
                days: Vec::new(),
                distance: 0.0,
            },
        )
    }

    pub(super) fn new(week: &Week, ordinary: &OrdinaryDays) -> Self {
        let totals = WeeklyMeans::new(week, &ordinary.days, |observed| observed.total);
        let total = totals.shape();
        Self {
            detail: totals.detail(week),
            roots: WeeklyMeans::new(week, &ordinary.days, |observed| observed.roots).shape(),
            leisure: (0..week.slots)
                .map(|slot| leisure(week, &total, slot..slot + 1))
                .collect(),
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

        let mut means = Self {
            of_weekday: vec![0.0; 7 * week.slots],
            of_type: vec![0.0; 7 * week.slots],
            pad,
        };
        let mut values = Vec::with_capacity(days.len());
        for slot in 0..week.slots {
            values.clear();
            for (day, slots) in days.iter().zip(&relative.by_day) {
                if slots[slot].is_finite() {
                    values.push(SlotValue {
                        weekday: day.weekday,
                        value: slots[slot],
                    });
                }
            }
            means.fill(week, slot, WORKING_DAYS, &values);
            means.fill(week, slot, WEEKEND, &values);
        }
        means
    }

    /// Sets one slot of the day on the weekdays of one type. A type with no values takes those of
    /// the other.
    fn fill(&mut self, week: &Week, slot: usize, weekdays: Range<usize>, values: &[SlotValue]) {
        let mut alike: Vec<SlotValue> = values
            .iter()
            .copied()
            .filter(|day| weekdays.contains(&day.weekday))
            .collect();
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
            let namesakes = alike
                .iter()
                .filter(|day| day.weekday == weekday)
                .map(|day| day.value);
            let sum = WEEKDAY_PRIOR * of_type + namesakes.clone().sum::<f64>();
            self.of_weekday[weekday * week.slots + slot] =
                sum / (WEEKDAY_PRIOR + namesakes.count() as f64);
            self.of_type[weekday * week.slots + slot] = of_type;
        }
    }

    /// The weekdays' means, padded so that none is 0.
    fn shape(&self) -> Vec<f64> {
        self.of_weekday
            .iter()
            .map(|mean| (mean + self.pad / 4.0) / (1.0 + self.pad / 4.0))
            .collect()
    }

    fn detail(&self, week: &Week) -> Vec<Detail> {
        let excess = |of: f64, over: f64| (of - over) / (over + self.pad);
        let mut details = Vec::with_capacity(self.of_type.len());
        for (slot, &of_type) in self.of_type.iter().enumerate() {
            let smooth: f64 = week
                .wide
                .iter()
                .map(|&(by, weight)| weight * self.of_type[week.step(slot, by)])
                .sum();
            details.push(Detail {
                sharp: excess(of_type, smooth),
                weekday: excess(self.of_weekday[slot], of_type),
            });
        }
        details
    }
}
