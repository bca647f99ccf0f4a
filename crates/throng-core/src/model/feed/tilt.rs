//! The tilt: how far, just now, the cells that are busier at weekends run high against those that
//! are busier on working days.
//!
//! No cell sees another's counts. But each of the feed's groups has its own mix of the two, so a
//! regression of the groups' errors on their mixes recovers the figure.

use super::days::Day;
use super::observed::ObservedBin;
use crate::model::GROUPS;
use crate::model::week::Week;

/// The memory of the regression.
const MEMORY_HOURS: f64 = 1.5;
/// The prior standard deviation of the tilt.
const TILT_SD: f64 = 0.1;
/// Weeks' worth of pull from a weekday toward its type of day.
const WEEKDAY_PRIOR: f64 = 0.7;
/// What is added to both sides of a group's ratio: half a visitor's root, in the groups' unit.
const PAD: f64 = 8.0;

/// One number for each of the feed's groups.
type Groups = [f64; GROUPS];

/// Each group's roots in one slot of the day, summed over some days.
#[derive(Clone)]
struct SlotSums {
    roots: Groups,
    /// The number of bins that were summed.
    bins: f64,
}

impl SlotSums {
    /// The sums of each slot of the day.
    fn over<'a>(week: &Week, days: impl Iterator<Item = &'a Day<'a>>) -> Vec<Self> {
        let mut slots = vec![
            Self {
                roots: [0.0; GROUPS],
                bins: 0.0
            };
            week.slots
        ];
        for day in days {
            // Format version 1 kept no groups.
            if day
                .bins
                .iter()
                .all(|observed| *observed.groups == [0; GROUPS])
            {
                continue;
            }
            for observed in day.bins {
                let slot = &mut slots[week.slot_of_day(observed.bin)];
                for (sum, &roots) in slot.roots.iter_mut().zip(observed.groups) {
                    *sum += f64::from(roots);
                }
                slot.bins += 1.0;
            }
        }
        slots
    }

    /// Each group's mean, which is NaN if no bin was summed.
    fn means(&self) -> Groups {
        self.roots.map(|sum| sum / self.bins)
    }
}

/// How the groups usually share the roots of one slot.
struct UsualShares {
    shares: Groups,
    /// The change in each share for a tilt of 1.
    per_tilt: Groups,
}

impl UsualShares {
    /// Takes the shares of `own`, and their changes from the two types of day. Gives `None` unless
    /// the slot has been seen on both.
    fn new(own: &Groups, working: &Groups, weekend: &Groups) -> Option<Self> {
        let whole: f64 = own.iter().sum();
        let shares = own.map(|own| own / whole);

        let leisure: Groups = std::array::from_fn(|at| {
            (weekend[at] - working[at]) / (weekend[at].midpoint(working[at]) + PAD)
        });
        let centre: f64 = shares
            .iter()
            .zip(leisure)
            .map(|(share, leisure)| share * leisure)
            .sum();
        if !centre.is_finite() {
            return None;
        }
        Some(Self {
            shares,
            per_tilt: std::array::from_fn(|at| shares[at] * (leisure[at] - centre)),
        })
    }
}

/// One day's regression of the groups' errors on their mixes, whose slope is the tilt.
pub(super) struct TiltRegression {
    /// The usual shares in each slot of the day.
    usual: Vec<Option<UsualShares>>,
    /// The share of the sums that each bin keeps. They run over groups and bins.
    keep: f64,
    /// The sum of the regressor times the error.
    products: f64,
    squared_regressors: f64,
    squared_errors: f64,
    /// The number of terms in each sum.
    terms: f64,
}

impl TiltRegression {
    /// Starts the regression of a day with this weekday. `days` are the ordinary days before it.
    pub fn new(week: &Week, days: &[Day], weekday: usize) -> Self {
        let working_days = SlotSums::over(week, days.iter().filter(|day| !day.is_weekend()));
        let weekend_days = SlotSums::over(week, days.iter().filter(|day| day.is_weekend()));
        let namesakes = SlotSums::over(week, days.iter().filter(|day| day.weekday == weekday));
        let prior = WEEKDAY_PRIOR * week.group as f64;

        let mut usual = Vec::with_capacity(week.slots);
        for slot in 0..week.slots {
            let working = working_days[slot].means();
            let weekend = weekend_days[slot].means();
            let of_type = if weekday >= 5 { &weekend } else { &working };
            let own = std::array::from_fn(|at| namesakes[slot].roots[at] + prior * of_type[at]);
            usual.push(UsualShares::new(&own, &working, &weekend));
        }

        let keep = 1.0 - 1.0 / week.memory(MEMORY_HOURS, 1.0);
        Self {
            usual,
            keep,
            products: 0.0,
            squared_regressors: 0.0,
            squared_errors: 0.0,
            terms: 0.0,
        }
    }

    /// Takes in today's next bin. It only discounts the sums if that slot has not been seen on both
    /// types of day.
    pub fn add(&mut self, week: &Week, observed: &ObservedBin) {
        self.products *= self.keep;
        self.squared_regressors *= self.keep;
        self.squared_errors *= self.keep;
        self.terms *= self.keep;

        let Some(usual) = &self.usual[week.slot_of_day(observed.bin)] else {
            return;
        };
        let whole: f64 = observed.groups.iter().map(|&roots| f64::from(roots)).sum();
        for group in 0..GROUPS {
            if usual.shares[group] > 0.0 {
                let error = f64::from(observed.groups[group]) - whole * usual.shares[group];
                let regressor = whole * usual.per_tilt[group];
                self.products += regressor * error;
                self.squared_regressors += regressor * regressor;
                self.squared_errors += error * error;
                self.terms += 1.0;
            }
        }
    }

    /// The tilt, from -1 to 1. It is 1 if cells stand to each other as at a weekend though it is a
    /// working day, and 0 if they stand as usual.
    pub fn tilt(&self) -> f64 {
        let unexplained =
            self.squared_errors - self.products * self.products / self.squared_regressors;
        let ridge = unexplained.max(0.0) / self.terms / (TILT_SD * TILT_SD);
        let tilt = self.products / (self.squared_regressors + ridge);
        if tilt.is_finite() {
            tilt.clamp(-1.0, 1.0)
        } else {
            0.0
        }
    }
}
