//! Picks the days from which the feed's usual week is learned, and puts them on one scale.

use super::observed::ObservedBin;
use super::stats::{mean, median};
use crate::model::week::Week;

/// No day counts for more than this many usual ones, however far the level has jumped.
const LARGEST_DAY: f64 = 4.0;
/// A day is a freak if it is this many times the usual distance from its type, and from every day
/// of its name.
const FREAK: f64 = 3.0;
/// Days differ from their type by at least this share of their roots.
const LEAST_DISTANCE: f64 = 0.015;

/// A day that goes into the shapes.
pub struct Day<'a> {
    pub bins: &'a [ObservedBin<'a>],
    /// The day of the week, where Monday is 0.
    pub weekday: usize,
    /// The mean of the roots in each slot, relative to the days around. It is NaN in a slot that
    /// was not observed.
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
        let from_type = |day: &Day| {
            distance(
                &day.roots,
                if day.is_weekend() { &weekend } else { &working },
            )
        };
        let distances: Vec<f64> = days.iter().map(from_type).collect();
        let usual = median(&distances).unwrap_or(0.0).max(LEAST_DISTANCE);

        let is_ordinary =
            |at: usize| distances[at].min(distance_to_nearest_namesake(&days, at)) < FREAK * usual;
        let kept: Vec<bool> = (0..days.len()).map(is_ordinary).collect();
        let days = days
            .into_iter()
            .zip(kept)
            .filter_map(|(day, is_kept)| is_kept.then_some(day))
            .collect();
        Self {
            days,
            distance: usual,
        }
    }
}

/// The days of `past` that are not special, and have at least three quarters of the longest day's
/// bins.
fn whole_days<'a>(week: &Week, past: &'a [ObservedBin<'a>]) -> Vec<Day<'a>> {
    let all = past.chunk_by(|a, b| a.bin.day == b.bin.day);
    // Some feeds are never observed at night.
    let longest = all.clone().map(<[ObservedBin]>::len).max().unwrap_or(0);
    let whole: Vec<&[ObservedBin]> = all
        .filter(|day| !day[0].is_special && 4 * day.len() >= 3 * longest)
        .collect();

    let roots = RelativeDays::new(week, &whole, |observed| observed.roots).by_day;
    whole
        .into_iter()
        .zip(roots)
        .map(|(bins, roots)| Day {
            bins,
            weekday: bins[0].bin.weekday(),
            roots,
        })
        .collect()
}

/// The median of some days' roots in each slot, or NaN in a slot that none of them observed.
fn median_day<'a>(week: &Week, days: impl Iterator<Item = &'a Day<'a>> + Clone) -> Vec<f64> {
    let mut medians = Vec::with_capacity(week.slots);
    for slot in 0..week.slots {
        let roots: Vec<f64> = days
            .clone()
            .map(|day| day.roots[slot])
            .filter(|root| root.is_finite())
            .collect();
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

/// Some days' values, each divided by the median day of the week around it, so that a change of
/// level does not look like a weekly season.
pub struct RelativeDays {
    /// Each day's mean in each slot, or NaN in a slot that it did not observe.
    pub by_day: Vec<Vec<f64>>,
    /// The median day around the last one.
    pub last_size: f64,
}

impl RelativeDays {
    pub fn new(week: &Week, days: &[&[ObservedBin]], value: impl Fn(&ObservedBin) -> f64) -> Self {
        let means: Vec<f64> = days
            .iter()
            .filter_map(|day| mean(day.iter().map(&value)))
            .collect();
        let mut size = 0.0;
        let mut by_day = Vec::new();
        for (at, day) in days.iter().enumerate() {
            let first = at.saturating_sub(3).min(days.len().saturating_sub(7));
            size = median(&means[first..days.len().min(first + 7)]).unwrap_or(0.0);
            let scale = size.max(means[at] / LARGEST_DAY);

            let mut slots = vec![f64::NAN; week.slots];
            if size > 0.0 {
                for bins in day.chunk_by(|a, b| week.slot_of_day(a.bin) == week.slot_of_day(b.bin))
                {
                    slots[week.slot_of_day(bins[0].bin)] =
                        mean(bins.iter().map(&value)).unwrap_or(0.0) / scale;
                }
            }
            by_day.push(slots);
        }
        Self {
            by_day,
            last_size: size,
        }
    }
}
