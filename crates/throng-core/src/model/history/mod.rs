//! What all series of a run share, and an update inherits: the bins, and the feed's size in each.

mod records;

use std::collections::BTreeSet;

pub use records::{BinState, DayTotal, Delivery, Feed, GROUPS, ROOT_UNITS, Thin, Treatment};
use serde::{Deserialize, Serialize};

use super::Options;
use crate::time::{Bin, Clock, Timestamp};

/// Days of the feed that are kept before the saved models: a little more than any rule reads.
const KEPT_DAYS: usize = 30;
/// The earlier years that the calendar looks at. Dates fall on the same weekdays again after at
/// most 11 years, leap days aside.
pub const YEARS: i32 = 11;
/// The days whose totals are kept. Every day that a rule of the calendar reads lies within this
/// many before the day that it is asked about.
const REMEMBERED_DAYS: i64 = 366 * YEARS as i64 + 100;

/// Where a run saves its series, as bin numbers counted from the first run's start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedBins {
    /// The bin before which the models are saved, with the counts since. Replaying those rebuilds
    /// the forecasts in flight. At 0 no model is saved, since its tuning may yet change.
    pub models: usize,
    /// The bin before which the scores and the detectors are saved.
    pub scores: usize,
}

/// The kept bins of a run and of those that it continues: the feed in each, the holidays and the
/// covariates.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// The time zone and the width of the bins.
    pub clock: Clock,
    /// How many bins were dropped from the front, as too old to matter.
    pub forgotten: usize,
    /// The first kept bin's start.
    pub start: Timestamp,
    /// The sums over all series, in each kept bin.
    pub feed: Vec<Feed>,
    /// Whether each kept bin was observed.
    pub states: Vec<BinState>,
    /// Whether the last bin is cut only by the data's end. The next update may find that it was
    /// whole.
    pub last_is_open: bool,
    /// The declared holidays, as local days since 1970.
    pub holidays: Option<BTreeSet<i64>>,
    pub covariate_names: Vec<String>,
    /// The covariates that all series share: for each kept bin and each bin ahead, every covariate
    /// in turn. It is `None` if each series has its own.
    pub shared_covariates: Option<Vec<f64>>,
    /// Where the run before this one saved.
    pub resumes: SavedBins,
    /// How many bins the run before this one had.
    pub earlier_bins: usize,
    /// What else is known of each kept bin.
    pub deliveries: Vec<Delivery>,
    /// The days of the bins that were dropped, in order.
    pub earlier_days: Vec<DayTotal>,
}

impl History {
    /// A history with no bins yet, whose first will begin at `start`.
    pub fn new(clock: Clock, start: Timestamp) -> Self {
        Self {
            clock,
            forgotten: 0,
            start,
            feed: Vec::new(),
            states: Vec::new(),
            last_is_open: false,
            holidays: None,
            covariate_names: Vec::new(),
            shared_covariates: Some(Vec::new()),
            resumes: SavedBins::default(),
            earlier_bins: 0,
            deliveries: Vec::new(),
            earlier_days: Vec::new(),
        }
    }

    /// The kept bins, then the ones to come.
    pub fn bins(&self) -> impl Iterator<Item = Bin> + use<> {
        self.clock.bins(self.start)
    }

    /// The number of the first bin to come.
    pub fn end(&self) -> usize {
        self.forgotten + self.feed.len()
    }

    /// The start of a bin that is kept or to come.
    pub fn start_of(&self, number: usize) -> Timestamp {
        self.bins()
            .nth(number - self.forgotten)
            .map_or(self.start, |bin| bin.start)
    }

    /// The index of the first kept bin that no earlier run has scored. The bins before it are not
    /// judged again.
    pub fn first_unscored(&self) -> usize {
        self.resumes.scores - self.forgotten
    }

    /// The instant at which the last bin ends.
    pub fn end_time(&self) -> Timestamp {
        self.start_of(self.end())
    }

    /// This run's own bins.
    pub fn new_bins(&self) -> impl Iterator<Item = (Bin, BinState)> {
        self.bins()
            .zip(self.states.iter().copied())
            .skip(self.earlier_bins - self.forgotten)
    }

    /// Makes room for so many more bins.
    pub fn reserve(&mut self, bins: usize) {
        self.feed.reserve(bins);
        self.deliveries.reserve(bins);
    }

    /// Appends the bin after the last.
    pub fn add_bin(&mut self, feed: Feed, state: BinState, delivery: Delivery) {
        self.feed.push(feed);
        self.states.push(state);
        self.deliveries.push(delivery);
    }

    /// A bin's feed as its own pings make it. Agents that are held would hide an outage, or a thin
    /// feed's start.
    #[inline]
    pub fn unheld(&self, t: usize) -> Feed {
        let with_held = self.feed[t];
        match self.deliveries[t].unheld {
            None => with_held,
            Some(0) => Feed::default(),
            Some(total) => {
                // As if every cell had the same share of held agents.
                let share = total as f64 / with_held.total.max(1) as f64;
                Feed {
                    total,
                    roots: (with_held.roots as f64 * share.sqrt()) as u64,
                    ..with_held
                }
            }
        }
    }

    /// What the models make of a kept bin.
    pub(super) fn treatment(&self, t: usize) -> Treatment {
        match self.states[t] {
            BinState::Observed => self.deliveries[t]
                .thin
                .map_or(Treatment::Ordinary, |thin| thin.treatment),
            BinState::Outage | BinState::Cut => Treatment::Missing,
        }
    }

    /// The totals of the earlier days and of the first `bins` kept bins. A day that taught nothing
    /// has none.
    pub(super) fn day_totals(&self, bins: usize) -> Vec<DayTotal> {
        let mut days = self.earlier_days.clone();
        for (t, bin) in self.bins().take(bins).enumerate() {
            if !self.treatment(t).teaches() {
                continue;
            }
            if days.last().is_none_or(|last| last.day < bin.day) {
                days.push(DayTotal {
                    day: bin.day,
                    ..DayTotal::default()
                });
            }
            if let Some(total) = days.last_mut() {
                total.bins += 1;
                total.occupied += self.feed[t].occupied;
                total.roots = total.roots.saturating_add(self.feed[t].roots);
            }
        }
        days
    }

    /// Whether a bin lies on a declared holiday.
    #[inline]
    pub fn is_holiday(&self, bin: Bin) -> bool {
        self.holidays
            .as_ref()
            .is_some_and(|days| days.contains(&bin.day))
    }

    /// The names of the effects that each model estimates.
    pub fn effect_names(&self) -> Vec<&str> {
        let holiday = self.holidays.as_ref().map(|_| "holiday");
        holiday
            .into_iter()
            .chain(self.covariate_names.iter().map(String::as_str))
            .collect()
    }

    /// Where a run saves if it ends with this history.
    pub fn saved_bins(&self, options: &Options) -> SavedBins {
        self.saved_bins_at(self.end() - usize::from(self.last_is_open), options)
    }

    /// Where a run saves if it ends before the bin with this number.
    pub fn saved_bins_at(&self, number: usize, options: &Options) -> SavedBins {
        let after_training = |number: usize| if number < options.train { 0 } else { number };
        // The detector reads forecasts of a day ahead, whatever the horizons are.
        let in_flight = options
            .horizons
            .iter()
            .copied()
            .fold(self.clock.width.per_day(), usize::max);
        let scores = after_training(number);
        SavedBins {
            models: after_training(scores.saturating_sub(in_flight)),
            scores,
        }
    }

    /// The history that the next run starts from.
    pub fn carried_on(&self, options: &Options) -> Self {
        let mut history = self.without_old_bins(self.saved_bins(options), self.end());
        if let Some(values) = &mut history.shared_covariates {
            values.truncate(history.feed.len() * history.covariate_names.len());
        }
        history
    }

    /// This history, for models that were saved before the bin with this number.
    pub fn resumed_at(&self, number: usize, options: &Options) -> Self {
        self.without_old_bins(self.saved_bins_at(number, options), number)
    }

    /// A copy for models that resume at `resumes`, in which the bins that they cannot need are only
    /// days' totals.
    fn without_old_bins(&self, resumes: SavedBins, earlier_bins: usize) -> Self {
        let first = resumes
            .models
            .saturating_sub(KEPT_DAYS * self.clock.width.per_day())
            .max(self.forgotten);
        let dropped = first - self.forgotten;

        let mut earlier_days = self.day_totals(dropped);
        let oldest = earlier_days
            .last()
            .map_or(0, |last| last.day - REMEMBERED_DAYS);
        earlier_days.retain(|total| total.day >= oldest);

        let covariates = self.shared_covariates.as_ref();
        Self {
            clock: self.clock,
            forgotten: first,
            start: self.start_of(first),
            feed: self.feed[dropped..].to_vec(),
            states: self.states[dropped..].to_vec(),
            last_is_open: self.last_is_open,
            holidays: self.holidays.clone(),
            covariate_names: self.covariate_names.clone(),
            shared_covariates: covariates
                .map(|values| values[dropped * self.covariate_names.len()..].to_vec()),
            resumes,
            earlier_bins,
            deliveries: self.deliveries[dropped..].to_vec(),
            earlier_days,
        }
    }

    /// How many of the first bins the models would find the same in both histories, if their counts
    /// are. Neither history may have forgotten any.
    pub fn bins_shared_with(&self, other: &Self) -> usize {
        if self.start != other.start || self.covariate_names != other.covariate_names {
            return 0;
        }
        let in_both = self.bins().take(self.end().min(other.end())).enumerate();
        in_both
            .take_while(|&(t, bin)| self.shares_bin_with(other, t, bin))
            .count()
    }

    /// Whether both histories give the models the same at index `t`, which is `bin` in both.
    fn shares_bin_with(&self, other: &Self, t: usize, bin: Bin) -> bool {
        let thin_treatment = |history: &Self| history.deliveries[t].thin.map(|thin| thin.treatment);
        // The days before and after a holiday are no ordinary days either.
        let holidays_near = |history: &Self| {
            [-1, 0, 1].map(|by| {
                history.is_holiday(Bin {
                    day: bin.day + by,
                    ..bin
                })
            })
        };

        self.feed[t] == other.feed[t]
            && self.states[t] == other.states[t]
            && thin_treatment(self) == thin_treatment(other)
            && holidays_near(self) == holidays_near(other)
            && self.shared_covariates_at(t) == other.shared_covariates_at(t)
    }

    fn shared_covariates_at(&self, t: usize) -> Option<&[f64]> {
        let width = self.covariate_names.len();
        self.shared_covariates
            .as_ref()
            .map(|values| &values[t * width..][..width])
    }
}
