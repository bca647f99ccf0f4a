//! What places of work share and places of leisure do not: whether, just now, the cells that are busier at weekends
//! run high against those that are busier on working days.
//!
//! No cell sees another's counts. But each of the feed's groups holds its own mix of the two, so a regression of the
//! groups' errors on their mixes recovers the figure.

use super::observed::Known;
use super::shape::Day;
use crate::model::GROUPS;
use crate::model::week::Week;

/// The memory of the regression.
const MEMORY_HOURS: f64 = 1.5;
/// The prior standard deviation of the tilt.
const TILT_SD: f64 = 0.1;
/// Weeks' worth of pull from a weekday toward its type of day.
const WEEKDAY_PRIOR: f64 = 0.7;
/// Added to both sides of a group's ratio: half a visitor's root, in the groups' unit.
const PAD: f64 = 8.0;

type Groups = [f64; GROUPS];

/// By slot of the day: the sum of each group's roots over some days' bins, and the number of bins.
fn sums<'a>(week: &Week, days: impl Iterator<Item = &'a Day<'a>>) -> Vec<(Groups, f64)> {
    let mut sums = vec![([0.0; GROUPS], 0.0); week.slots];
    // Format version 1 kept no groups.
    for day in days.filter(|day| day.bins.iter().any(|known| *known.groups != [0; GROUPS])) {
        for known in day.bins {
            let (sum, bins) = &mut sums[week.slot_of_day(known.bin)];
            sum.iter_mut().zip(known.groups).for_each(|(sum, &roots)| *sum += f64::from(roots));
            *bins += 1.0;
        }
    }
    sums
}

/// One day's regression.
pub(super) struct Likes {
    /// By slot: each group's usual share of the roots, and its change for a tilt of 1.
    usual: Vec<Option<[Groups; 2]>>,
    keep: f64,
    /// Discounted sums over groups and bins: of the regressor times the error, and of their squares.
    product: f64,
    regressor: f64,
    error: f64,
    terms: f64,
}

impl Likes {
    /// `days` are the ordinary days before one with this weekday.
    pub fn new(week: &Week, days: &[Day], weekday: usize) -> Self {
        let types = [0, 1].map(|weekend| sums(week, days.iter().filter(|day| day.weekday / 5 == weekend)));
        let namesakes = sums(week, days.iter().filter(|day| day.weekday == weekday));
        let usual = (0..week.slots).map(|slot| {
            let means = types.each_ref().map(|sums| sums[slot].0.map(|sum| sum / sums[slot].1));
            let [working, weekend] = &means;
            let prior = WEEKDAY_PRIOR * week.group as f64;
            let own: Groups = std::array::from_fn(|at| namesakes[slot].0[at] + prior * means[weekday / 5][at]);
            let whole: f64 = own.iter().sum();
            let shares = own.map(|own| own / whole);
            let leisure: Groups =
                std::array::from_fn(|at| (weekend[at] - working[at]) / (weekend[at].midpoint(working[at]) + PAD));
            let centre: f64 = shares.iter().zip(leisure).map(|(share, leisure)| share * leisure).sum();
            centre.is_finite().then(|| [shares, std::array::from_fn(|at| shares[at] * (leisure[at] - centre))])
        });
        let keep = 1.0 - 1.0 / week.memory(MEMORY_HOURS, 1.0);
        Self { usual: usual.collect(), keep, product: 0.0, regressor: 0.0, error: 0.0, terms: 0.0 }
    }

    /// Takes in today's next bin. It only discounts the sums if that slot has not been seen on both types of day.
    pub fn add(&mut self, week: &Week, known: &Known) {
        for sum in [&mut self.product, &mut self.regressor, &mut self.error, &mut self.terms] {
            *sum *= self.keep;
        }
        let Some([shares, tilts]) = &self.usual[week.slot_of_day(known.bin)] else { return };
        let whole: f64 = known.groups.iter().map(|&roots| f64::from(roots)).sum();
        for ((&roots, share), tilt) in
            known.groups.iter().zip(shares).zip(tilts).filter(|((_, share), _)| **share > 0.0)
        {
            let error = f64::from(roots) - whole * share;
            self.product += whole * tilt * error;
            self.regressor += (whole * tilt) * (whole * tilt);
            self.error += error * error;
            self.terms += 1.0;
        }
    }

    /// 1 if cells stand to each other as at a weekend though it is a working day, and 0 if they stand as usual.
    pub fn tilt(&self) -> f64 {
        let unexplained = self.error - self.product * self.product / self.regressor;
        let tilt = self.product / (self.regressor + unexplained.max(0.0) / self.terms / (TILT_SD * TILT_SD));
        if tilt.is_finite() { tilt.clamp(-1.0, 1.0) } else { 0.0 }
    }
}
