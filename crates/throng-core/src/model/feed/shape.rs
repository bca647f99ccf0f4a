//! The whole feed's week, as known at one midnight.

use super::observed::Known;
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

/// A day that goes into the shapes.
pub struct Day<'a> {
    pub bins: &'a [Known<'a>],
    pub weekday: usize,
    /// By slot: the mean of the roots, relative to the days around. NaN if unobserved.
    roots: Vec<f64>,
}

/// By slot of the week.
pub struct Shapes {
    /// The total, relative to an ordinary day's mean.
    pub total: Vec<f64>,
    /// What a small cell cannot see for itself: the share by which the day's type exceeds its smoothed shape, and that
    /// by which the weekday exceeds its type.
    pub detail: Vec<[f64; 2]>,
    /// The sum of square roots, likewise relative.
    pub roots: Vec<f64>,
    /// By slot of the day, and for the whole day: the log ratio of a weekend day's total to a working day's.
    pub leisure: Vec<f64>,
    pub whole_leisure: f64,
    /// The share of its roots by which an ordinary day differs from its type.
    pub distance: f64,
}

/// By slot of the day: each day's mean of `value`, divided by the median day of the week around it, so that a change
/// of level does not look like a weekly season. Returns also the last day's divisor.
fn relative(week: &Week, days: &[&[Known]], value: impl Fn(&Known) -> f64) -> (Vec<Vec<f64>>, f64) {
    let means: Vec<f64> = days.iter().filter_map(|day| mean(day.iter().map(&value))).collect();
    let mut size = 0.0;
    let mut all = Vec::new();
    for (at, day) in days.iter().enumerate() {
        let first = at.saturating_sub(3).min(days.len().saturating_sub(7));
        size = median(&means[first..days.len().min(first + 7)]).unwrap_or(0.0);
        let scale = size.max(means[at] / LARGEST_DAY);
        let mut slots = vec![f64::NAN; week.slots];
        for bins in day.chunk_by(|a, b| week.slot_of_day(a.bin) == week.slot_of_day(b.bin)).filter(|_| size > 0.0) {
            slots[week.slot_of_day(bins[0].bin)] = mean(bins.iter().map(&value)).unwrap_or(0.0) / scale;
        }
        all.push(slots);
    }
    (all, size)
}

/// The summed gap between two days, as a share of an ordinary day.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    mean(a.iter().zip(b).map(|(a, b)| (a - b).abs()).filter(|gap| gap.is_finite())).unwrap_or(0.0)
}

/// The days of `past` that are whole, and neither special nor freaks. Returns also their usual distance.
pub(super) fn ordinary_days<'a>(week: &Week, past: &'a [Known<'a>]) -> (Vec<Day<'a>>, f64) {
    let all = past.chunk_by(|a, b| a.bin.day == b.bin.day);
    // Some feeds are never observed at night.
    let longest = all.clone().map(<[Known]>::len).max().unwrap_or(0);
    let whole: Vec<&[Known]> = all.filter(|day| !day[0].is_special && 4 * day.len() >= 3 * longest).collect();
    let (roots, _) = relative(week, &whole, |known| known.roots);
    let day = |(bins, roots): (&'a [Known<'a>], _)| Day { bins, weekday: bins[0].bin.weekday(), roots };
    let days: Vec<Day> = whole.into_iter().zip(roots).map(day).collect();
    let types = [false, true].map(|weekend| {
        let alike = days.iter().filter(|day| (day.weekday >= 5) == weekend);
        let at = |slot: usize| alike.clone().map(|day| day.roots[slot]).filter(|root| root.is_finite()).collect();
        (0..week.slots).map(at).map(|roots: Vec<f64>| median(&roots).unwrap_or(f64::NAN)).collect::<Vec<f64>>()
    });
    let distances: Vec<f64> = days.iter().map(|day| distance(&day.roots, &types[day.weekday / 5])).collect();
    let usual = median(&distances).unwrap_or(0.0).max(LEAST_DISTANCE);
    let is_kept = |at: usize| {
        let namesakes = days.iter().enumerate().filter(|&(other, day)| other != at && day.weekday == days[at].weekday);
        let nearest = namesakes.map(|(_, day)| distance(&day.roots, &days[at].roots)).fold(f64::INFINITY, f64::min);
        distances[at].min(nearest) < FREAK * usual
    };
    let kept: Vec<bool> = (0..days.len()).map(is_kept).collect();
    (days.into_iter().zip(kept).filter_map(|(day, kept)| kept.then_some(day)).collect(), usual)
}

impl Shapes {
    /// Those of a feed of which nothing is known.
    pub fn flat(week: &Week) -> Self {
        Self::new(week, &[], 0.0)
    }

    pub(super) fn new(week: &Week, days: &[Day], distance: f64) -> Self {
        let (total, detail) = shape(week, days, |bin| bin.total);
        let (roots, _) = shape(week, days, |bin| bin.roots);
        let of_type = |weekdays: std::ops::Range<usize>, slots: std::ops::Range<usize>| {
            let values = weekdays.flat_map(|weekday| &total[weekday * week.slots..][slots.clone()]);
            mean(values.copied()).unwrap_or(0.0) + QUIET_SHARE
        };
        let leisure = |slots: std::ops::Range<usize>| libm::log(of_type(5..7, slots.clone()) / of_type(0..5, slots));
        let whole_leisure = leisure(0..week.slots);
        let leisure = (0..week.slots).map(|slot| leisure(slot..slot + 1)).collect();
        Self { total, detail, roots, leisure, whole_leisure, distance }
    }
}

/// One series' shape and detail.
fn shape(week: &Week, days: &[Day], value: impl Fn(&Known) -> f64) -> (Vec<f64>, Vec<[f64; 2]>) {
    let (relative, size) = relative(week, &days.iter().map(|day| day.bins).collect::<Vec<_>>(), value);
    let pad = PAD / (size * week.group as f64 + 1e-9);
    let mut own = vec![0.0; 7 * week.slots];
    let mut typical = own.clone();
    for slot in 0..week.slots {
        let all = days.iter().zip(&relative).map(|(day, values)| (day.weekday, values[slot]));
        let all = all.filter(|(_, value)| value.is_finite());
        for weekdays in [0..5, 5..7] {
            let mut alike: Vec<(usize, f64)> = all.clone().filter(|(weekday, _)| weekdays.contains(weekday)).collect();
            if alike.is_empty() {
                alike.extend(all.clone());
            }
            // One odd hour must not set the shape.
            let middle = median(&alike.iter().map(|(_, value)| *value).collect::<Vec<_>>()).unwrap_or(1.0);
            alike.iter_mut().for_each(|(_, value)| *value = value.clamp(middle / 2.0, middle * 2.0 + pad));
            let of_type = mean(alike.iter().map(|(_, value)| *value)).unwrap_or(1.0);
            for weekday in weekdays {
                let same = alike.iter().filter(|(day, _)| *day == weekday).map(|(_, value)| value);
                let sum = WEEKDAY_PRIOR * of_type + same.clone().sum::<f64>();
                own[weekday * week.slots + slot] = sum / (WEEKDAY_PRIOR + same.count() as f64);
                typical[weekday * week.slots + slot] = of_type;
            }
        }
    }
    let smooth = |slot: usize| week.wide.iter().map(|&(by, weight)| weight * typical[week.step(slot, by)]).sum::<f64>();
    let excess = |of: f64, over: f64| (of - over) / (over + pad);
    let detail = (0..own.len()).map(|slot| [excess(typical[slot], smooth(slot)), excess(own[slot], typical[slot])]);
    (own.iter().map(|own| (own + pad / 4.0) / (1.0 + pad / 4.0)).collect(), detail.collect())
}
