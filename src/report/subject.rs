//! The run that a report is about, and the bins that its charts show.

use crate::error::Result;
use crate::settings::Settings;
use crate::store::{Location, Run, RunState};
use throng_core::model::{BinState, History};
use throng_core::time::Bin;

/// Charts show at most this many bins of history, and as many ahead.
const MOST_CHART_BINS: usize = 6000;

/// A finished run, with what all parts of the page need.
pub struct Subject {
    pub run: Run,
    pub state: RunState,
    pub settings: Settings,
    /// The charted bins: the last `past` of the run's own, then those ahead.
    pub bins: Vec<Bin>,
    pub past: usize,
}

impl Subject {
    pub fn open(location: &Location) -> Result<Self> {
        let run = Run::open(location)?;
        let state = run.state()?;
        let settings = Settings::of_run(&run)?;
        let past = run.manifest.span.bins.min(state.history.feed.len()).min(MOST_CHART_BINS);
        let ahead = settings.options.as_ref().map_or(0, |options| options.ahead.min(MOST_CHART_BINS));
        let bins = state.history.bins().skip(state.history.feed.len() - past).take(past + ahead).collect();
        Ok(Self { run, state, settings, bins, past })
    }

    /// The place among the charted bins of the one that starts at these seconds.
    pub fn place(&self, start: i64) -> Option<usize> {
        self.bins.binary_search_by_key(&start, |bin| bin.start.seconds()).ok()
    }

    /// For each charted past bin, the feed's total unless the bin is missing.
    pub fn totals(&self) -> impl Iterator<Item = Option<u64>> {
        let History { feed, states, .. } = &self.state.history;
        feed.iter()
            .zip(states)
            .skip(feed.len() - self.past)
            .map(|(feed, state)| (*state == BinState::Observed).then_some(feed.total))
    }
}
