//! A run's bins and options, laid out for the models. An index `t` counts from the first kept bin.

mod bin_index;
mod harmonics;

use std::ops::Range;

use super::auto::Common;
use super::feed::Pooled;
use super::{History, Kind, Options, SavedBins, Treatment};
use crate::time::Bin;
pub use bin_index::BinIndex;
use harmonics::Regressors;

/// All that the series of a run share, worked out once.
pub struct Timeline {
    pub options: Options,
    pub history: History,
    /// The kept bins, then those ahead.
    pub bins: Vec<Bin>,
    pub(super) holiday: Vec<bool>,
    /// Of the kept bins.
    pub(super) treatments: Vec<Treatment>,
    pub(super) per_day: usize,
    /// The first bin after the training window, the first of this run's own, and the first to come.
    pub(super) trained: usize,
    pub(super) first_new: usize,
    pub(super) end: usize,
    /// Where the saved series that this run starts from stand, and where it saves its own.
    pub(super) resumes: SavedBins,
    pub(super) saves: SavedBins,
    /// The options' points.
    pub(super) checkpoints: Vec<SavedBins>,
    pub(super) common: Common,
    pub(super) pooled: Pooled,
    pub(super) regressors: Regressors,
}

impl Timeline {
    pub fn new(history: History, options: Options) -> Self {
        let end = history.feed.len();
        let bins: Vec<Bin> = history.bins().take(end + options.ahead).collect();
        let holiday: Vec<bool> = bins.iter().map(|&bin| history.is_holiday(bin)).collect();
        let treatments: Vec<Treatment> = (0..end).map(|t| history.treatment(t)).collect();
        let index = |number: usize| number.saturating_sub(history.forgotten);
        let indices = |at: SavedBins| SavedBins { models: index(at.models), scores: index(at.scores) };
        let common = Common::new(history.clock.width.per_day(), &options);
        let seasons = if options.model == Kind::Paper { &options.paper.seasons[..] } else { &[] };
        Self {
            per_day: history.clock.width.per_day(),
            trained: index(options.train),
            first_new: index(history.earlier_bins),
            end,
            resumes: indices(history.resumes),
            saves: indices(history.saved_bins(&options)),
            checkpoints: options
                .checkpoints
                .iter()
                .flatten()
                .map(|&bin| indices(history.saved_bins_at(bin, &options)))
                .collect(),
            pooled: Pooled::new(&common.week, &history, &bins, index(history.resumes.models)),
            common,
            regressors: Regressors::new(seasons, &bins, history.clock.width),
            bins,
            holiday,
            treatments,
            options,
            history,
        }
    }

    /// The indices of this run's own bins.
    pub fn new_bins(&self) -> Range<usize> {
        self.first_new..self.end
    }

    /// The indices of the bins that this run forecasts, past or future.
    pub fn forecast_bins(&self) -> Range<usize> {
        self.first_new.max(self.trained.min(self.end))..self.bins.len()
    }

    /// The indices of the kept bins that lie in the training window.
    #[inline]
    pub(super) fn training_bins(&self) -> Range<usize> {
        0..self.trained.min(self.end)
    }

    /// Whether the bin's counts are taken as unknown in every series. It must not be a bin to come.
    pub(super) fn is_missing(&self, t: usize) -> bool {
        self.treatments[t] == Treatment::Missing
    }

    /// Whether the models learn from the bin.
    #[inline(always)]
    pub(super) fn teaches(&self, t: usize) -> bool {
        self.treatments[t] < Treatment::Unlearned
    }

    /// Whether the run before has scored the bin, so that this one goes through it only to rebuild its models.
    #[inline(always)]
    pub(super) fn is_replayed(&self, t: usize) -> bool {
        t < self.resumes.scores
    }

    /// The bin's number since the first run's start.
    pub(super) fn number(&self, t: usize) -> usize {
        self.history.forgotten + t
    }
}
