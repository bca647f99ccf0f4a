//! A run's bins and options, laid out for the models. An index `t` counts from the first kept bin.

mod bin_index;
mod harmonics;

use std::ops::Range;

pub use bin_index::BinIndex;
use harmonics::Harmonics;

use super::auto::Common;
use super::feed::Pooled;
use super::{History, Kind, Options, SavedBins, Treatment};
use crate::time::Bin;

/// All that the series of a run share, worked out once.
pub struct Timeline {
    pub options: Options,
    pub history: History,
    /// The kept bins, then those ahead.
    pub bins: Vec<Bin>,
    /// Whether each of those bins lies on a declared holiday.
    pub(super) holiday: Vec<bool>,
    /// What the models make of each kept bin.
    pub(super) treatments: Vec<Treatment>,
    /// The number of bins in a day.
    pub(super) per_day: usize,
    /// The first bin after the training window.
    pub(super) trained: usize,
    /// The first of this run's own bins.
    pub(super) first_new: usize,
    /// The first bin to come.
    pub(super) end: usize,
    /// Where the saved series that this run starts from stand.
    pub(super) resumes: SavedBins,
    /// Where this run saves its series.
    pub(super) saves: SavedBins,
    /// Where it also saves them on the way, for each of [`Options::checkpoints`].
    pub(super) checkpoints: Vec<SavedBins>,
    /// The constants of the default model.
    pub(super) common: Common,
    /// What every series may learn from the whole feed.
    pub(super) pooled: Pooled,
    /// The seasonal terms of the paper's model.
    pub(super) harmonics: Harmonics,
}

impl Timeline {
    /// Lays out a history, and works out everything that does not depend on a series.
    pub fn new(history: History, options: Options) -> Self {
        let end = history.feed.len();
        let per_day = history.clock.width.per_day();
        let bins: Vec<Bin> = history.bins().take(end + options.ahead).collect();

        // The history and the options number bins from the first run's start.
        let index = |number: usize| number.saturating_sub(history.forgotten);
        let indices = |at: SavedBins| SavedBins {
            models: index(at.models),
            scores: index(at.scores),
        };
        let resumes = indices(history.resumes);
        let checkpoints = options.checkpoints.iter().flatten();
        let checkpoints = checkpoints
            .map(|&number| indices(history.saved_bins_at(number, &options)))
            .collect();

        let common = Common::new(per_day, &options);
        let pooled = Pooled::new(&common.week, &history, &bins, resumes.models);
        let seasons = if options.model == Kind::Paper {
            &options.paper.seasons[..]
        } else {
            &[]
        };

        Self {
            holiday: bins.iter().map(|&bin| history.is_holiday(bin)).collect(),
            treatments: (0..end).map(|t| history.treatment(t)).collect(),
            per_day,
            trained: index(options.train),
            first_new: index(history.earlier_bins),
            end,
            resumes,
            saves: indices(history.saved_bins(&options)),
            checkpoints,
            common,
            pooled,
            harmonics: Harmonics::new(seasons, &bins, history.clock.width),
            bins,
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
        self.treatments[t].teaches()
    }

    /// Whether the run before has scored the bin, so that this one goes through it only to rebuild
    /// its models.
    #[inline(always)]
    pub(super) fn is_replayed(&self, t: usize) -> bool {
        t < self.resumes.scores
    }

    /// The bin's number since the first run's start.
    pub(super) fn number(&self, t: usize) -> usize {
        self.history.forgotten + t
    }
}
