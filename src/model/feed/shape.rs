//! The whole feed's week, as known at one midnight.

use super::Known;
use crate::model::week::Week;

/// Weeks' worth of pull from a weekday toward its type of day.
const WEEKDAY_PRIOR: f64 = 0.7;
/// Counts added to both sides of a ratio, for tiny feeds.
const PAD: f64 = 5.0;

/// By slot of the week.
pub struct Shapes {
    /// The total, relative to an ordinary day's mean.
    pub total: Vec<f64>,
    /// That shape over the smoothed shape of the day's type: what a small cell cannot see for itself.
    pub detail: Vec<f64>,
    /// The sum of square roots, likewise relative.
    pub roots: Vec<f64>,
}

/// `None` for no values.
fn median(values: &[f64]) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    Some(sorted.get(sorted.len() / 2)?.midpoint(sorted[(sorted.len() - 1) / 2]))
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

impl Shapes {
    /// `past` holds the observed bins of the days before the midnight.
    pub(super) fn new(week: &Week, past: &[Known]) -> Self {
        let [total, detail] = shape(week, past, |bin| bin.total);
        let [roots, _] = shape(week, past, |bin| bin.roots);
        Self { total, detail, roots }
    }
}

/// One series' shape and detail.
fn shape(week: &Week, past: &[Known], value: impl Fn(&Known) -> f64) -> [Vec<f64>; 2] {
    let is_ordinary = |day: &&[Known]| !day[0].holiday && 4 * day.len() >= 3 * week.per_day;
    let days: Vec<&[Known]> = past.chunk_by(|a, b| a.bin.day == b.bin.day).filter(is_ordinary).collect();
    let means: Vec<f64> = days.iter().filter_map(|day| mean(day.iter().map(&value))).collect();
    // Each day is divided by the median day of the week around it, so that a change of level does
    // not look like a weekly season. By slot of the day: each day's weekday and value.
    let (mut relative, mut size) = (vec![Vec::new(); week.slots], 0.0);
    for (at, day) in days.iter().enumerate() {
        let first = at.saturating_sub(3).min(days.len().saturating_sub(7));
        size = median(&means[first..days.len().min(first + 7)]).unwrap_or(0.0);
        // No day counts for more than four usual ones, however far the level has jumped.
        let scale = size.max(means[at] / 4.0);
        for bins in day.chunk_by(|a, b| a.bin.slot / week.group == b.bin.slot / week.group).filter(|_| size > 0.0) {
            let bin = bins[0].bin;
            relative[bin.slot / week.group]
                .extend(mean(bins.iter().map(&value)).map(|mean| (bin.weekday(), mean / scale)));
        }
    }
    let pad = PAD / (size * week.group as f64 + 1e-9);
    let (mut own, mut typical) = (vec![0.0; 7 * week.slots], vec![0.0; 7 * week.slots]);
    for (slot, all) in relative.iter().enumerate() {
        for weekdays in [0..5, 5..7] {
            let mut alike: Vec<(usize, f64)> =
                all.iter().copied().filter(|(weekday, _)| weekdays.contains(weekday)).collect();
            if alike.is_empty() {
                alike.clone_from(all);
            }
            // One odd day must not set the shape.
            let middle = median(&alike.iter().map(|(_, value)| *value).collect::<Vec<_>>()).unwrap_or(1.0);
            alike.iter_mut().for_each(|(_, value)| *value = value.clamp(middle / 2.0, middle * 2.0 + pad));
            let of_type = mean(alike.iter().map(|(_, value)| *value)).unwrap_or(1.0);
            for weekday in weekdays {
                let same = alike.iter().filter(|(day, _)| *day == weekday);
                let (sum, weight) = same.fold((WEEKDAY_PRIOR * of_type, WEEKDAY_PRIOR), |(sum, weight), (_, value)| {
                    (sum + value, weight + 1.0)
                });
                (own[weekday * week.slots + slot], typical[weekday * week.slots + slot]) = (sum / weight, of_type);
            }
        }
    }
    let smooth = |slot: usize| week.wide.iter().map(|&(by, weight)| weight * typical[week.step(slot, by)]).sum::<f64>();
    let detail = own.iter().enumerate().map(|(slot, own)| (own + pad) / (smooth(slot) + pad)).collect();
    [own.iter().map(|own| (own + pad / 4.0) / (1.0 + pad / 4.0)).collect(), detail]
}
