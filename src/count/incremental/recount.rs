//! Counts the bins that tonight's changes touch, and enters their totals in the ledger.

use std::collections::BTreeMap;
use std::sync::Arc;

use throng_core::time::{Days, Periods, Span, Timestamp, Window};

use super::frozen::{Comparison, Frozen};
use super::scope::{ALL_TIME, Scope, known_file};
use super::tonight::Tonight;
use crate::count::ending::{WriteCounts, WrittenCounts};
use crate::count::pings::{PingCount, count_pings};
use crate::count::scan::PingsToCount;
use crate::count::settle::find_span;
use crate::engine::Steps;
use crate::error::Result;
use crate::history;
use crate::input::{DataFile, Tally};
use crate::store::{BinRecord, Ledger, Written};

/// A count of some bins, and the ledger with its totals in.
pub struct Recount {
    /// The files of the counts. Only those of the bins in `replaced` are whole.
    pub files: Vec<Written>,
    pub files_read: Vec<DataFile>,
    /// What reading those found.
    pub tally: Tally,
    pub ledger: Ledger,
    /// The bins whose records in the ledger are tonight's.
    pub replaced: Periods,
    /// Tonight's tally, with the pings of every bin of the ledger.
    pub whole: Tally,
    pub span: Span,
    pub frozen: Frozen,
}

/// Counts the bins in a scope.
///
/// The span is known only after the count. If it has grown over bins that were not counted, those
/// are added.
pub fn recount(
    steps: &mut Steps,
    tonight: Tonight,
    pings: &PingsToCount,
    scope: &Scope,
    ledger: &Ledger,
) -> Result<Recount> {
    let settings = tonight.context.settings;
    let last = tonight.last_bins;
    let with_counts = tonight.reach(&Periods::of_all(
        ledger.files.iter().map(|file| &file.periods),
    ));

    let mut bins = tonight.reach(&scope.touched);
    if tonight.last_night.is_some() && bins.touches(Span::since(last.end)) {
        // Agents are held past the end of a span. Adding those bins now saves a second count.
        bins = bins.with(&with_counts.within(Span::new(last.end, settings.end_of_reach(last.end))));
    }
    bins = bins.without(&scope.strays);

    loop {
        let recount = recount_bins(
            steps,
            tonight,
            pings,
            &bins.without(&scope.aged),
            scope,
            ledger,
        )?;
        let added = Periods::from(settings.clock.whole_bins(recount.span)).without(&last.into());
        let uncounted = added.shared_with(&with_counts).without(&bins);
        if uncounted.is_empty() {
            return Ok(recount);
        }
        bins = bins.with(&uncounted);
    }
}

fn recount_bins(
    steps: &mut Steps,
    tonight: Tonight,
    pings: &PingsToCount,
    bins: &Periods,
    scope: &Scope,
    old: &Ledger,
) -> Result<Recount> {
    let context = tonight.context;
    let (files_read, count) = count_bins(steps, tonight, pings, bins, scope, old)?;
    let mut new_records = records(&count);
    new_records.retain(|&start, _| bins.contains(start));

    let comparison = Comparison {
        tonight,
        old,
        counted: bins,
        new: &new_records,
    };
    let frozen = comparison.frozen();
    let mut ledger = Ledger {
        frozen: frozen.bins.clone(),
        ..old.clone()
    };

    let replaced = bins.without(&ledger.frozen);
    ledger.bins.retain(|&start, _| !replaced.contains(start));
    for (start, record) in new_records
        .into_iter()
        .filter(|&(start, _)| replaced.contains(start))
    {
        ledger.bins.insert(start, Arc::new(record));
    }
    // Only a count that reads each file whole can tell.
    ledger.has_earlier_pings |= pings.format.by_file && count.tally.latest_early.is_some();

    let whole = whole_tally(&count.tally, &ledger, context.input.window);
    let rules = context.span_rules(context.settings.clock);
    let span = find_span(steps, rules, |rules| history::find_span(&whole, rules))?.span;
    Ok(Recount {
        files: count.counted.files,
        files_read,
        tally: count.tally,
        ledger,
        replaced,
        whole,
        span,
        frozen,
    })
}

/// Reads the files that some bins rest on, and returns them with their count.
///
/// Only the counts of those bins are whole. The bins between them lack the files that were not
/// read.
fn count_bins(
    steps: &mut Steps,
    tonight: Tonight,
    pings: &PingsToCount,
    bins: &Periods,
    scope: &Scope,
    ledger: &Ledger,
) -> Result<(Vec<DataFile>, PingCount<WrittenCounts>)> {
    let input = tonight.context.input;
    let bins = bins.within(Span::before(input.window.span().end));
    // Tonight's strays are read too, so that they are reported.
    let new_strays = scope.strays.shared_with(&scope.arrived);
    let Some(hull) = bins.with(&new_strays).hull() else {
        return Ok(Default::default());
    };

    // A scope of all time sets no bound. The pings that lead in to `--start` are read only with the
    // bins that they reach.
    let bound = |edge: Timestamp| (ALL_TIME.start < edge && edge < ALL_TIME.end).then_some(edge);
    let window = Window {
        start: input.window.start.max(bound(hull.start)),
        end: input.window.end.into_iter().chain(bound(hull.end)).min(),
    };

    let is_needed = |file: &&DataFile| match known_file(ledger, &file.entry.location) {
        Some(known) if tonight.last_night.is_some() => {
            let has_new_strays =
                known.night == ledger.nights && new_strays.overlaps(&known.periods);
            has_new_strays || bins.overlaps(&tonight.reach(&known.periods))
        }
        _ => true,
    };
    let files: Vec<DataFile> = input
        .listing
        .files
        .iter()
        .filter(is_needed)
        .cloned()
        .collect();

    let pings = PingsToCount {
        files: &files,
        window,
        ..pings.clone()
    };
    let count = count_pings(steps, "counting", tonight.context, pings, &WriteCounts)?;
    Ok((files, count))
}

/// The record of each bin that has pings or counts.
fn records(count: &PingCount<WrittenCounts>) -> BTreeMap<Timestamp, BinRecord> {
    let volumes = &count.tally.volumes;
    let record = |start: Timestamp| {
        let sums = count.counted.sums.of(start);
        BinRecord {
            pings: volumes.get(&start).copied(),
            feed: sums.feed,
            unheld: count.unheld.of(start),
            digest: sums.digest,
        }
    };
    volumes
        .keys()
        .chain(count.counted.sums.0.keys())
        .map(|&start| (start, record(start)))
        .collect()
}

/// Tonight's tally, with the times that a fresh run would have found: those of every bin in the
/// ledger.
fn whole_tally(tonight: &Tally, ledger: &Ledger, window: Window) -> Tally {
    let mut whole = tonight.clone();
    whole.volumes = ledger.volumes();
    whole.days = Days::default();
    for &extent in whole.volumes.values() {
        whole.days.add_extent(extent);
    }
    whole.latest_early = window.start.filter(|_| ledger.has_earlier_pings);
    whole
}
