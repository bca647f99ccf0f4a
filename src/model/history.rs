//! What all series of a run share, and an update inherits: the bins, and the feed's size in each.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Options;
use super::outage::{self, EmptyBins};
use crate::time::{Bin, Clock};

/// Days of the feed that are kept before the saved models: a little more than any rule reads.
const KEPT_DAYS: usize = 30;

/// One bin's counts, summed over all series. Whole numbers, so the order of summing is free.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    /// Rows with a count, zeros included.
    pub rows: u64,
    pub occupied: u64,
    pub total: u64,
    /// The sum of square roots, in units of 1/1024.
    roots: u64,
}

impl Feed {
    pub fn of(count: u64) -> Self {
        let roots = ((count as f64).sqrt() * 1024.0) as u64;
        Self { rows: 1, occupied: u64::from(count > 0), total: count, roots }
    }

    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.occupied += other.occupied;
        self.total = self.total.saturating_add(other.total);
        self.roots = self.roots.saturating_add(other.roots);
    }

    pub fn roots(&self) -> f64 {
        self.roots as f64 / 1024.0
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum BinState {
    /// Series with no row had nobody in it.
    Observed,
    /// The feed was down.
    Outage,
    /// The data covers too little of it.
    Cut,
}

/// Where a run saves its series, as bin numbers counted from the first run's start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The models are saved as they were before this bin, with the counts since. Replaying those
    /// rebuilds the forecasts in flight. At 0 no model is saved, since its tuning may yet change.
    pub models: usize,
    /// Scores and detectors are saved as they were before this bin.
    pub scores: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct History {
    pub clock: Clock,
    /// How many bins were dropped from the front, as too old to matter.
    pub forgotten: usize,
    /// The first kept bin's start, in seconds.
    pub start: i64,
    pub feed: Vec<Feed>,
    pub states: Vec<BinState>,
    /// The last bin is cut only by the data's end. The next update may find that it was whole.
    pub last_is_open: bool,
    /// Local days since 1970.
    pub holidays: Option<BTreeSet<i64>>,
    pub covariate_names: Vec<String>,
    /// For each kept bin and each bin ahead, every covariate in turn. `None` if each series has its own.
    pub shared_covariates: Option<Vec<f64>>,
    /// Where the run before this one saved, and how many bins it had.
    pub resumes: Checkpoint,
    pub earlier_bins: usize,
}

impl History {
    pub fn new(clock: Clock, start: i64) -> Self {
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
            resumes: Checkpoint::default(),
            earlier_bins: 0,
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

    /// The start, in seconds, of a bin that is kept or to come.
    pub fn start_of(&self, number: usize) -> i64 {
        self.bins().nth(number - self.forgotten).map_or(self.start, |bin| bin.start)
    }

    /// This run's own bins.
    pub fn new_bins(&self) -> impl Iterator<Item = (Bin, BinState)> {
        self.bins().zip(self.states.iter().copied()).skip(self.earlier_bins - self.forgotten)
    }

    /// The names of the effects that each model estimates.
    pub fn effect_names(&self) -> Vec<&str> {
        let holiday = self.holidays.as_ref().map(|_| "holiday");
        holiday.into_iter().chain(self.covariate_names.iter().map(String::as_str)).collect()
    }

    pub fn checkpoint(&self, options: &Options) -> Checkpoint {
        let after_training = |number: usize| if number < options.train { 0 } else { number };
        let in_flight = options.horizons.iter().copied().fold(self.clock.width.per_day(), usize::max);
        let scores = after_training(self.end() - usize::from(self.last_is_open));
        Checkpoint { models: after_training(scores.saturating_sub(in_flight)), scores }
    }

    /// The history that the next run starts from.
    pub fn carried_on(mut self, options: &Options) -> Self {
        (self.resumes, self.earlier_bins) = (self.checkpoint(options), self.end());
        let first = self.resumes.models.saturating_sub(KEPT_DAYS * self.clock.width.per_day()).max(self.forgotten);
        let dropped = first - self.forgotten;
        (self.start, self.forgotten) = (self.start_of(first), first);
        self.feed.drain(..dropped);
        self.states.drain(..dropped);
        if let Some(values) = &mut self.shared_covariates {
            values.drain(..dropped * self.covariate_names.len());
            values.truncate(self.feed.len() * self.covariate_names.len());
        }
        self
    }

    /// Decides which bins with no row are outages. Bins that an earlier run scored stay as they are.
    pub fn find_outages(&mut self, rule: EmptyBins, train: usize) {
        let (first, train) = (self.resumes.scores - self.forgotten, train.saturating_sub(self.forgotten));
        outage::judge(rule, self, first, train);
    }
}
