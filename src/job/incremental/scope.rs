//! From the files that have changed to the bins that they touch.

use super::Incremental;
use super::changes::Changes;
use super::expiry::Lake;
use crate::input::DataFile;
use crate::job::Job;
use crate::store::{KnownFile, Ledger};
use throng_core::time::{Periods, Span, Timestamp};

/// The bins that tonight's changes touch.
#[derive(Default)]
pub struct Scope {
    /// They have gained or lost pings.
    pub touched: Periods,
    /// New and changed files have pings in them.
    pub arrived: Periods,
    /// They have lost pings that may only have expired.
    pub doubtful: Periods,
    /// The bins that a changed file has left, up to the one that is now its first.
    pub shortened: Periods,
    /// See [`super::expiry::expired_among`].
    pub rewrites_may_differ: bool,
}

impl Job {
    /// `ledger` has tonight's files.
    pub(super) fn scope(&self, incremental: &Incremental, changes: &Changes, ledger: &Ledger) -> Scope {
        let tonight = |file: &DataFile| {
            let at = ledger.files.binary_search_by(|own| own.entry.location.cmp(&file.entry.location));
            at.map(|at| &ledger.files[at]).ok()
        };
        let arrived = Periods::of_all(changes.arrivals().filter_map(tonight).map(|file| &file.periods));
        let mut departures: Vec<_> = changes.vanished.iter().map(|&file| (file, file.periods.clone())).collect();
        let mut survivors: Vec<KnownFile> = changes.unchanged.iter().copied().cloned().collect();
        for (old, new) in changes.changed.iter().filter_map(|&(old, new)| Some((old, tonight(new)?))) {
            // Retention may delete a file's first rows, up to a time within the bin that is now its first.
            let first = new.periods.hull().map_or(Timestamp::MAX, |bins| bins.start);
            if old.periods.touches(Span::before(first)) {
                let end = new.periods.hull().map_or(first, |_| self.settings.clock.end_of(first));
                departures.push((old, old.periods.within(Span::before(end))));
            }
            survivors.push(new.clone());
        }
        let span = self.last_bins();
        let depleted = Periods::of_all(departures.iter().map(|(_, left)| left)).with(&ledger.frozen);
        let lake =
            Lake { survivors: &survivors, depleted, recent_from: span.end - incremental.revise, span: span.clone() };
        let doubtful = Periods::of_all(&lake.doubtful(&departures)).without(&ledger.frozen);

        let earlier = changes.vanished.iter().copied().chain(changes.changed.iter().map(|&(old, _)| old));
        let mut touched = Periods::of_all(earlier.map(|file| &file.periods)).with(&arrived);
        if !doubtful.overlaps(&arrived) {
            touched = touched.without(&doubtful);
        }
        if let Some(base) = incremental.base.as_ref().filter(|base| self.has_moved_its_end(base)) {
            let first = self.settings.clock.floor(Timestamp::from(base.run.manifest.span.end));
            let all = Periods::of_all(ledger.files.iter().map(|file| &file.periods));
            touched = touched.with(&all.within(Span::since(first)));
        }
        let shortened = Periods::of_all(departures[changes.vanished.len()..].iter().map(|(_, left)| left));
        let rewrites_may_differ =
            survivors.is_empty() || !shortened.is_empty() || changes.arrivals().any(|file| file.member.is_some());
        Scope { touched, arrived, doubtful, shortened, rewrites_may_differ }
    }
}
