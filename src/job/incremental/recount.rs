//! Counts the bins that tonight's changes touch.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::changes::Changes;
use super::expiry::{Recounted, expired_among};
use super::scope::Scope;
use super::{Base, Incremental};
use crate::error::Result;
use crate::exec::Findings;
use crate::input::{DataFile, PingFormat, Tally};
use crate::job::span::Counts;
use crate::job::{Job, Steps};
use crate::plan::{Counted, FindBins, PingsToCount};
use crate::store::{BinRecord, Ledger};
use throng_core::grid::Splits;
use throng_core::time::{DAY, Days, MICROS, Periods, READABLE, Span, Timestamp, Window};

/// Every second in which a ping can lie.
const ALL_TIME: Span = Span::new(
    Timestamp::from_micros(READABLE.start - DAY * MICROS),
    Timestamp::from_micros(READABLE.end + DAY * MICROS),
);

/// A count of some bins, and the ledger with its totals in.
pub struct Recount {
    pub found: Findings,
    pub files_read: Vec<DataFile>,
    pub ledger: Ledger,
    /// The bins whose records in it are tonight's.
    pub replaced: Periods,
    /// Tonight's tally, with the pings of every bin.
    pub whole: Tally,
    pub span: Span,
    /// Where retention has cut a file short tonight. What is left of it there is no late delivery.
    pub seam: Periods,
}

fn records(found: &Findings) -> BTreeMap<Timestamp, BinRecord> {
    let starts = found.tally.volumes.keys().chain(found.feed.keys());
    let record = |start: &Timestamp| BinRecord {
        pings: found.tally.volumes.get(start).copied(),
        feed: found.feed.get(start).copied().unwrap_or_default(),
        unheld: found.unheld_totals.get(start).copied().unwrap_or_default(),
        digest: found.digests.get(start).copied().unwrap_or_default(),
    };
    starts.map(|start| (*start, record(start))).collect()
}

impl Job {
    /// The bins of a span in microseconds.
    pub(super) fn bins_of(&self, Span { start, end }: Span) -> Span {
        let clock = self.settings.clock;
        clock.whole_bins(Span { start, end })
    }

    pub(super) fn last_bins(&self) -> Span {
        let span = self.base().map(|base| base.run.manifest.span);
        span.map_or(Span::default(), |span| self.bins_of(span.instants()))
    }

    /// The bins whose counts rest on the pings of these.
    fn reach(&self, bins: &Periods) -> Periods {
        bins.spans().map(|range| Span::new(range.start, self.settings.end_of_reach(range.end))).collect()
    }

    pub(in crate::job) fn count_changes(
        &self,
        steps: &mut Steps,
        incremental: &Incremental,
        format: PingFormat,
    ) -> Result<Counts> {
        let nothing = Ledger::default();
        let old = incremental.base.as_ref().map_or(&nothing, |base| &base.ledger);
        let changes = Changes::between(&old.files, &self.listing.files);
        let mut ledger = Ledger { nights: old.nights + 1, covariates: self.covariate_files(), ..old.clone() };
        // A first count finds its files' bins by the way, unless `--end` hides some.
        let is_surveyed = incremental.base.is_some() || self.settings.window.end.is_some();
        let mut scope = Scope { touched: ALL_TIME.into(), ..Scope::default() };
        if is_surveyed {
            let arrivals: Vec<DataFile> = changes.arrivals().cloned().collect();
            let tally = steps.run("finding changes", &self.finding_bins(&arrivals, format.clone())?)?.tally;
            ledger.files = changes.files(&tally.periods, ledger.nights);
            ledger.has_earlier_pings |= tally.latest_early.is_some();
            scope = self.scope(incremental, &changes, &ledger);
        }
        ledger.has_earlier_pings |= self.listing.pruned.latest_early.is_some();

        let splits = self.splits_for(steps, &format, &mut scope, &ledger)?;
        let pings = self.pings_to_count(PingFormat { by_file: !is_surveyed, ..format }, splits.clone())?;
        let mut recount = self.recount_span(steps, &pings, &scope, &ledger)?;
        if !is_surveyed {
            recount.ledger.files = changes.files(&recount.found.tally.periods, ledger.nights);
        }
        let revision = self.revision(&changes, &scope, old, &recount);
        self.splice(steps, incremental, recount, revision, splits)
    }

    /// The step that finds the bins of some files. It reads past `--end`, which a later night may move.
    pub(in crate::job) fn finding_bins<'a>(
        &'a self,
        files: &'a [DataFile],
        format: PingFormat,
    ) -> Result<FindBins<'a>> {
        let window = self.settings.with_lead_in(Window { end: None, ..self.window() }, self.settings.flows);
        let pings = self.pings_to_count(PingFormat { by_file: true, ..format }, Splits::default())?;
        Ok(FindBins { pings: PingsToCount { files, window, ..pings }, lead_in_ends: self.window().span().start })
    }

    /// The last run's, unless the training window has changed. Other cells mean that all must be counted again.
    fn splits_for(&self, steps: &mut Steps, format: &PingFormat, scope: &mut Scope, ledger: &Ledger) -> Result<Splits> {
        let Some(Base { carried, .. }) = self.base() else { return self.find_splits(steps, format) };
        let training = Span::before(carried.history.start_of(self.settings.train));
        if !scope.touched.touches(training) || !ledger.frozen.is_empty() || !scope.doubtful.is_empty() {
            return Ok(carried.splits.clone());
        }
        let splits = self.find_splits(steps, format)?;
        if splits != carried.splits {
            scope.touched = ALL_TIME.into();
        }
        Ok(splits)
    }

    /// The span is known only after the count. If it has grown over bins that were not counted, they are added.
    fn recount_span(&self, steps: &mut Steps, pings: &PingsToCount, scope: &Scope, ledger: &Ledger) -> Result<Recount> {
        let last = self.last_bins();
        let with_counts = self.reach(&Periods::of_all(ledger.files.iter().map(|file| &file.periods)));
        let mut bins = self.reach(&scope.touched);
        // Agents are held past the end of a span. Adding those bins now saves a second count.
        if self.base().is_some() && bins.touches(Span::since(last.end)) {
            bins = bins.with(&with_counts.within(Span::new(last.end, self.settings.end_of_reach(last.end))));
        }
        loop {
            let recount = self.recount(steps, pings, &bins.without(&ledger.frozen), scope, ledger)?;
            let added = Periods::from(self.bins_of(recount.span)).without(&last.clone().into());
            let uncounted = added.shared_with(&with_counts).without(&bins);
            if uncounted.is_empty() {
                return Ok(recount);
            }
            bins = bins.with(&uncounted);
        }
    }

    fn recount(
        &self,
        steps: &mut Steps,
        pings: &PingsToCount,
        bins: &Periods,
        scope: &Scope,
        old: &Ledger,
    ) -> Result<Recount> {
        let (files_read, found) = self.count_bins(steps, pings, bins, old)?;
        let new = records(&found);
        let mut ledger = old.clone();
        let recounted = |(&start, old): (&Timestamp, &Arc<BinRecord>)| {
            let new = new.get(&start).copied().filter(|_| bins.contains(start)).unwrap_or_default();
            Recounted { start, old: **old, new }
        };
        let doubtful: Vec<_> = scope.doubtful.spans().flat_map(|range| old.bins.range(range)).map(recounted).collect();
        let expired = match scope.doubtful.overlaps(&scope.arrived) {
            true => expired_among(&doubtful, scope.rewrites_may_differ),
            false => doubtful.len(),
        };
        let was_cut = |bin: &&Recounted| {
            scope.rewrites_may_differ && (expired < doubtful.len() || scope.shortened.contains(bin.start))
        };
        let last_expired = doubtful[..expired].last().filter(was_cut);
        let seam = self.reach(&Periods::of_bins(self.settings.clock, last_expired.map(|bin| bin.start)));
        let rewritten = Span::since(doubtful.get(expired).map_or(Timestamp::MAX, |bin| bin.start));
        let expired = self.reach(&scope.doubtful.without(&rewritten.into())).shared_with(&self.last_bins().into());
        ledger.frozen = ledger.frozen.with(&expired);

        let replaced = bins.without(&ledger.frozen);
        ledger.bins.retain(|&start, _| !replaced.contains(start));
        ledger.bins.extend(
            new.into_iter()
                .filter(|&(start, _)| replaced.contains(start))
                .map(|(start, record)| (start, Arc::new(record))),
        );
        let volumes = ledger.bins.iter().filter_map(|(&start, record)| Some((start, record.pings?)));
        let mut whole = found.tally.clone();
        (whole.volumes, whole.days) = (volumes.collect(), Days::default());
        whole.volumes.values().for_each(|&extent| whole.days.add_extent(extent));
        if pings.format.by_file {
            ledger.has_earlier_pings |= whole.latest_early.is_some();
        }
        whole.latest_early = self.window().start.filter(|_| ledger.has_earlier_pings);
        let (span, _) = self.find_span(self.settings.clock, &whole)?;
        Ok(Recount { found, files_read, ledger, replaced, whole, span, seam })
    }

    /// Only the counts of these bins are whole. Those of the bins between them lack the files that were not read.
    fn count_bins(
        &self,
        steps: &mut Steps,
        pings: &PingsToCount,
        bins: &Periods,
        ledger: &Ledger,
    ) -> Result<(Vec<DataFile>, Findings)> {
        let whole = self.window();
        let bins = bins.within(Span::before(whole.span().end));
        let Some(hull) = bins.hull() else { return Ok(Default::default()) };
        let edge = |second: Timestamp| {
            ALL_TIME.contains(second.just_before()).then_some(second).filter(|_| second < ALL_TIME.end)
        };
        let end = whole.end.into_iter().chain(edge(hull.end)).min();
        // The pings that lead in to `--start` are read only with the bins that they reach.
        let window = Window { start: whole.start.max(edge(hull.start)), end };
        let is_needed = |file: &&DataFile| {
            let known = ledger.files.binary_search_by(|own| own.entry.location.cmp(&file.entry.location));
            known.map_or(true, |at| self.base().is_none() || bins.overlaps(&self.reach(&ledger.files[at].periods)))
        };
        let files: Vec<DataFile> = self.listing.files.iter().filter(is_needed).cloned().collect();
        let pings = PingsToCount { files: &files, window, ..pings.clone() };
        let found = self.count_in(steps, "counting", pings, self.settings.flows, Counted::Table)?;
        Ok((files, found))
    }
}
