//! Puts a night's counts in the place of the old ones, and says what that has changed.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::changes::Changes;
use super::recount::Recount;
use super::scope::Scope;
use super::{Base, Incremental, Night};
use crate::error::Result;
use crate::input::{DataFile, Skip};
use crate::job::bins::BinTotals;
use crate::job::span::Counts;
use crate::job::summary::periods_in_words;
use crate::job::{Job, Steps};
use crate::plan::PickCounts;
use crate::store::{BinRecord, Entry, KnownFile, Ledger, Period, Revision, Table, Written};
use throng_core::grid::Splits;
use throng_core::time::{DAY, Periods, Seconds, Span, Timestamp};

fn names<'a>(files: impl Iterator<Item = &'a Entry>) -> Vec<String> {
    files.map(|file| file.location.to_string()).collect()
}

impl Job {
    pub(super) fn revision(&self, changes: &Changes, scope: &Scope, old: &Ledger, recount: &Recount) -> Revision {
        let ledger = &recount.ledger;
        let none = Arc::new(BinRecord::default());
        let differs = |start: &Timestamp| {
            !old.bins.get(start).unwrap_or(&none).has_the_counts_of(ledger.bins.get(start).unwrap_or(&none))
        };
        let replaced =
            recount.replaced.spans().flat_map(|bins| old.bins.range(bins.clone()).chain(ledger.bins.range(bins)));
        let starts: BTreeSet<Timestamp> = replaced.map(|(&start, _)| start).collect();
        let last = Periods::from(self.last_bins());
        let now = Periods::from(self.bins_of(recount.span));
        let changed = Periods::of_bins(self.settings.clock, starts.into_iter().filter(differs));
        let has_expired = |file: &&KnownFile| file.periods.quantile(0.5).is_some_and(|at| ledger.frozen.contains(at));
        let (expired, withdrawn): (Vec<_>, Vec<_>) = changes.vanished.iter().copied().partition(has_expired);
        Revision {
            new_files: names(changes.new.iter().map(|file| &file.entry)),
            changed_files: names(changes.changed.iter().map(|(_, file)| &file.entry)),
            withdrawn_files: names(withdrawn.into_iter().map(|file| &file.entry)),
            expired_files: names(expired.into_iter().map(|file| &file.entry)),
            added: Period::list(&now.without(&last)),
            revised: Period::list(&changed.shared_with(&last).with(&last.without(&now))),
            not_revised: Period::list(&scope.arrived.shared_with(&ledger.frozen).without(&recount.seam)),
            ..Revision::default()
        }
    }

    /// Writes the new counts, and what stays of the old files that held any of their bins.
    pub(super) fn splice(
        &self,
        steps: &mut Steps,
        incremental: &Incremental,
        Recount { found, files_read, ledger, whole, span, .. }: Recount,
        revision: Revision,
        splits: Splits,
    ) -> Result<Counts> {
        let clock = self.settings.clock;
        let now = self.bins_of(span);
        let stale = Period::union(revision.added.iter().chain(&revision.revised));
        let mut kept = BTreeSet::new();
        let mut to_cut = Vec::new();
        if let Some(Base { run, .. }) = &incremental.base {
            for (listed, entry) in run.listed_files(Table::Counts)? {
                match listed.from.zip(listed.until) {
                    Some((from, until)) if stale.touches(Span::new(from, until)) => to_cut.push(entry.into()),
                    Some(_) => kept.extend([listed.path.clone()]),
                    // It stands for an empty table.
                    None => {}
                }
            }
        }
        let mut files: Vec<Written> = Vec::new();
        let new = found.files.iter().map(|file| file.entry().into()).collect();
        for (stage, from, bins) in
            [("keeping counts", to_cut, stale.complement()), ("adding counts", new, stale.clone())]
        {
            let bins = bins.shared_with(&now.clone().into());
            if !bins.is_empty() {
                files.extend(steps.run(stage, &self.picking(from, bins, now.end))?.files);
            }
        }

        let mut warnings = whole.warnings();
        warnings.extend(self.doubts(&whole, span));
        let mut tally = found.tally;
        let is_stray = |start: Timestamp| start >= now.end || (start < now.start && self.window().start.is_none());
        let strays = tally.volumes.iter().filter(|(start, _)| is_stray(**start)).map(|(_, own)| own.rows).sum();
        warnings.extend(Self::set_strays_aside(&mut tally, strays));
        warnings.extend(periods_in_words(clock, &revision.not_revised).map(|when| {
            format!("files have come for the bins {when}, whose other files have expired; no exact count is possible, so those bins keep the counts that they had")
        }));
        if incremental.base.is_some() {
            let outside = [Skip::BeforeStart, Skip::AfterEnd].iter().filter_map(|why| tally.skipped.remove(why)).sum();
            tally.skip(Skip::OutsideChanges, outside);
        } else {
            tally.merge(self.listing.pruned.clone());
        }
        let totals = |start: Timestamp| {
            ledger.bins.get(&start).map(|own| BinTotals { feed: own.feed, unheld: own.unheld }).unwrap_or_default()
        };
        let history = self.history(clock, span, &whole, totals, &mut warnings)?;
        let pings = whole.volumes.range(now).map(|(_, own)| own.rows).sum();
        let first_change = stale.hull().map(|bins| bins.start);
        Ok(Counts {
            keys: self.counted_keys(self.settings.flows),
            files,
            inputs: files_read.into_iter().map(|file| file.entry).collect(),
            history,
            span,
            splits,
            tally,
            date_order: None,
            longitudes_to_360: false,
            warnings,
            night: Some(Night { ledger, revision, kept, pings, first_change }),
        })
    }

    /// The step that copies the counts of some bins. Late data is mostly recent, so the files are cut 1, 2, 4 and more
    /// days before `end`, and a later night rewrites little besides what has changed.
    pub(in crate::job) fn picking(&self, files: Vec<DataFile>, bins: Periods, end: Timestamp) -> PickCounts {
        let revise = self.incremental.as_ref().map_or(0, |own| own.revise.0);
        let ages = std::iter::successors(Some(DAY), |age| Some(2 * age).filter(|_| *age <= revise));
        let format = self.stored_counts(&self.counted_keys(self.settings.flows), self.settings.clock);
        PickCounts { files, format, bins, cuts: ages.map(|age| end - Seconds(age)).collect() }
    }
}
