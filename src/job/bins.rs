//! From a span and its totals to the history that the models get: its bins, the cut ones and the outages.

use super::{CountSource, Job};
use crate::error::{Error, Result};
use crate::exec::Findings;
use crate::history::find_outages;
use crate::input::Tally;
use throng_core::model::{BinState, Delivery, Feed, History};
use throng_core::time::{Clock, Seconds, Span, Timestamp};

/// What a count has summed up for one bin.
#[derive(Default)]
pub(super) struct BinTotals {
    pub feed: Feed,
    /// With `--hold`, the total without the agents that were only held.
    pub unheld: u64,
}

impl BinTotals {
    /// `start` is the bin's, in seconds.
    pub fn among(found: &Findings, start: Timestamp) -> Self {
        Self {
            feed: found.feed.get(&start).copied().unwrap_or_default(),
            unheld: found.unheld_totals.get(&start).copied().unwrap_or_default(),
        }
    }
}

/// Makes missing the first new bins, into which agents would have been held. Returns a warning if there are any.
fn cut_unheld_bins(history: &mut History, first_new: usize, hold: Seconds) -> Option<String> {
    let mut starts = history.bins().map(|bin| bin.start).skip(first_new).peekable();
    let first = *starts.peek()?;
    let bins = history.states[first_new..].iter_mut().zip(starts).take_while(|(_, start)| *start - first < hold);
    let cut = bins.map(|(state, _)| *state = BinState::Cut).count();
    history.last_is_open &= history.states.len() > first_new + cut;
    (cut > 0).then(|| {
        format!("the first {cut} bins are missing, since the input has no earlier pings to hold into them; give the day before too")
    })
}

impl Job {
    /// `span` is in microseconds, and `totals` gives a bin's from its start.
    pub(super) fn history(
        &self,
        clock: Clock,
        span: Span,
        tally: &Tally,
        totals: impl Fn(Timestamp) -> BinTotals,
        warnings: &mut Vec<String>,
    ) -> Result<History> {
        let mut history = match (&self.previous, &self.settings.options) {
            (Some((_, carried)), Some(options)) => carried.history.carried_on(options),
            _ => History::new(clock, clock.floor(span.start)),
        };
        let split = self.close_open_bin(&mut history, tally, span, warnings);
        let first_new = history.states.len();
        self.add_bins(&mut history, span, tally, totals);
        self.take_over_deliveries(&mut history, first_new)?;
        if matches!(self.origin, CountSource::Pings) {
            let has_earlier_pings = tally.latest_early.is_some() || self.listing.folders_before > 0;
            let lacks_origins = self.settings.flows && (!has_earlier_pings || split);
            if let Some(state) = history.states.get_mut(first_new).filter(|_| lacks_origins) {
                *state = BinState::Cut;
                history.last_is_open &= history.states.len() > first_new + 1;
            }
            if let Some(hold) = self.settings.hold.filter(|_| self.previous.is_some() && !has_earlier_pings) {
                warnings.extend(cut_unheld_bins(&mut history, first_new, hold));
            }
            let is_empty = history.feed[first_new..].iter().all(|feed| feed.rows == 0);
            if self.polygons.zones.is_some() && is_empty && tally.volumes.range(span.start..).next().is_some() {
                warnings.push(
                    "no ping lies in any zone; check that the zones are of the same place, with longitude first".into(),
                );
            }
        }
        self.judge_empty_bins(&mut history, first_new);
        Ok(history)
    }

    fn add_bins(
        &self,
        history: &mut History,
        Span { start, end }: Span,
        tally: &Tally,
        totals: impl Fn(Timestamp) -> BinTotals,
    ) {
        history.reserve(((end - start).0 / history.clock.width.seconds() + 2) as usize);
        let clock = history.clock;
        let has_pings = matches!(self.origin, CountSource::Pings);
        let starts = clock.bins(clock.floor(start)).map(|bin| bin.start);
        for (bin, next) in starts.clone().zip(starts.skip(1)).take_while(|(bin, _)| *bin < end && start < end) {
            let [from, to] = [bin, next];
            let is_whole = |end: Timestamp| {
                (end.min(to).micros() - start.max(from).micros()) * 10 >= (to.micros() - from.micros()) * 9
            };
            let pings = has_pings.then(|| tally.volumes.get(&bin).map_or(0, |extent| extent.rows));
            let BinTotals { feed, unheld } = totals(bin);
            let unheld = pings.and(self.settings.hold).map(|_| unheld);
            let state = if is_whole(end) { BinState::Observed } else { BinState::Cut };
            history.add_bin(feed, state, Delivery { pings, unheld, thin: None });
            history.last_is_open = self.settings.window.end.is_none() && !is_whole(end) && is_whole(to);
        }
    }

    /// Another run's counts come with what it knew of their pings. They can be modelled without that.
    fn take_over_deliveries(&self, history: &mut History, first_new: usize) -> Result<()> {
        let CountSource::Counts(run) = &self.origin else { return Ok(()) };
        let theirs = match run.state() {
            Err(Error::User(_)) => return Ok(()),
            carried => carried?.history,
        };
        let starts: Vec<Timestamp> = theirs.bins().take(theirs.deliveries.len()).map(|bin| bin.start).collect();
        for (bin, own) in history.bins().zip(&mut history.deliveries).skip(first_new) {
            if let Ok(at) = starts.binary_search(&bin.start) {
                *own = Delivery { thin: None, ..theirs.deliveries[at] };
            }
        }
        Ok(())
    }

    /// Decides the last run's last bin, if its data ended within it. It was whole if the new input
    /// has nothing more for it. Returns whether it is split between the two inputs.
    fn close_open_bin(&self, history: &mut History, tally: &Tally, span: Span, warnings: &mut Vec<String>) -> bool {
        let Some((run, _)) = &self.previous else { return false };
        let start = history.start_of(history.end() - 1);
        let old_end =
            if matches!(self.origin, CountSource::Pings) { Timestamp::from(run.manifest.span.end) } else { start };
        let split = history.states.last() == Some(&BinState::Cut) && tally.latest_early >= Some(old_end);
        if split {
            let start = history.clock.zone.text(start);
            warnings.push(format!(
                "the bin at {start} is split between the last run's input and this one's, so it is missing"
            ));
        }
        if let Some(state) =
            history.states.last_mut().filter(|_| history.last_is_open && !split && span.start < span.end)
        {
            *state = BinState::Observed;
        }
        history.last_is_open &= !split;
        split
    }

    /// Another run's counts come with their missing bins, which stand unless a flag or an earlier
    /// run has more to say about outages.
    fn judge_empty_bins(&self, history: &mut History, first_new: usize) {
        let CountSource::Counts(run) = &self.origin else {
            return find_outages(history, self.settings.flags.time.empty_bins(), self.settings.train);
        };
        for (bin, state) in history.bins().zip(&mut history.states).skip(first_new) {
            let among = |bins: &[chrono::DateTime<chrono::Utc>]| {
                bins.binary_search_by_key(&bin.start, |&start| start.into()).is_ok()
            };
            if among(&run.manifest.missing_bins) {
                *state = if among(&run.manifest.outage_bins) { BinState::Outage } else { BinState::Cut };
            }
        }
        if self.flags.time.empty_bins.is_some() {
            find_outages(history, self.settings.flags.time.empty_bins(), self.settings.train);
        }
    }
}
