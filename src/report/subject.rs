//! The run that a report is about, and the bins that its charts show.

use throng_core::model::{Absent, BinState, History};
use throng_core::time::{Bin, Timestamp};

use crate::error::Result;
use crate::settings::Settings;
use crate::store::{Run, RunState};

/// The most bins of history that a chart shows, and the most ahead.
const MOST_CHART_BINS: usize = 6000;

/// A finished run, with what all parts of the page need.
pub struct Subject {
    pub run: Run,
    pub state: RunState,
    pub settings: Settings,
    /// The charted bins: the last `past` of the run's own, then those ahead.
    pub bins: Vec<Bin>,
    /// How many of the charted bins are the run's own.
    pub past: usize,
}

impl Subject {
    /// Reads a finished run's state, and chooses the bins to chart.
    pub fn open(run: Run) -> Result<Self> {
        let state = run.state()?;
        let settings = Settings::of_run(&run)?;

        let known = state.history.feed.len();
        let past = run.manifest.span.bins.min(known).min(MOST_CHART_BINS);
        let ahead = settings
            .options
            .as_ref()
            .map_or(0, |options| options.ahead.min(MOST_CHART_BINS));
        let bins = state
            .history
            .bins()
            .skip(known - past)
            .take(past + ahead)
            .collect();
        Ok(Self {
            run,
            state,
            settings,
            bins,
            past,
        })
    }

    /// How many of the charted bins are forecasts.
    pub fn ahead(&self) -> usize {
        self.bins.len() - self.past
    }

    /// The index among the charted bins of the one that starts at this instant.
    pub fn bin_index(&self, start: Timestamp) -> Option<usize> {
        self.bins.binary_search_by_key(&start, |bin| bin.start).ok()
    }

    /// The feed's total in each charted past bin, or `None` where the bin is missing.
    pub fn totals(&self) -> impl Iterator<Item = Option<u64>> {
        let History { feed, states, .. } = &self.state.history;
        let charted = feed.iter().zip(states).skip(feed.len() - self.past);
        charted.map(|(feed, state)| (*state == BinState::Observed).then_some(feed.total))
    }

    /// The run's forecast intervals, in percent. A run that only counts has none.
    pub fn intervals(&self) -> &[f64] {
        match &self.settings.options {
            Some(options) => &options.intervals,
            None => &[],
        }
    }

    /// Whether a series with no row for a bin had nobody in it. Otherwise its count there is
    /// unknown.
    pub fn absent_is_zero(&self) -> bool {
        self.settings.flags.counts.absent != Some(Absent::Missing)
    }
}
