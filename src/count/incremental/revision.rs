//! Says what a night has changed, and where that may have cost history.

use std::collections::BTreeSet;

use throng_core::time::{Periods, Span, Timestamp};

use super::changes::Changes;
use super::recount::Recount;
use super::scope::Scope;
use super::tonight::Tonight;
use crate::history::periods_in_words;
use crate::store::{BinRecord, Entry, KnownFile, Ledger, Period, Revision};

/// The files and the bins that differ between the `old` ledger and a recount's.
pub fn revision(
    tonight: Tonight,
    changes: &Changes,
    scope: &Scope,
    old: &Ledger,
    recount: &Recount,
) -> Revision {
    let clock = tonight.context.settings.clock;
    let frozen = &recount.ledger.frozen;
    let last_bins = Periods::from(tonight.last_bins);
    let bins = Periods::from(clock.whole_bins(recount.span));
    let changed = Periods::of_bins(clock, changed_bins(old, recount));

    let has_expired = |file: &&KnownFile| {
        file.periods
            .quantile(0.5)
            .is_some_and(|middle| frozen.contains(middle))
    };
    let (expired, withdrawn): (Vec<_>, Vec<_>) =
        changes.vanished.iter().copied().partition(has_expired);

    // A file that takes the place of another brings no new pings, unless it brings new agents.
    let late = scope
        .arrived
        .without(&scope.departed)
        .with(&recount.frozen.with_new_agents);

    Revision {
        new_files: paths(changes.new.iter().map(|file| &file.entry)),
        changed_files: paths(changes.changed.iter().map(|(_, file)| &file.entry)),
        withdrawn_files: paths(withdrawn.into_iter().map(|file| &file.entry)),
        expired_files: paths(expired.into_iter().map(|file| &file.entry)),
        added: Period::list(&bins.without(&last_bins)),
        revised: Period::list(
            &changed
                .shared_with(&last_bins)
                .with(&last_bins.without(&bins)),
        ),
        not_revised: Period::list(&late.shared_with(frozen)),
        ..Revision::default()
    }
}

/// Warnings of old bins whose counts may not be what the user means them to be.
pub fn history_warnings(
    tonight: Tonight,
    old: &Ledger,
    recount: &Recount,
    revision: &Revision,
) -> Vec<String> {
    let clock = tonight.context.settings.clock;
    let in_words = |bins: &Periods| periods_in_words(clock, &Period::list(bins));

    let mut warnings = Vec::new();
    if let Some(when) = periods_in_words(clock, &revision.not_revised) {
        warnings.push(format!(
            "files have come for the bins {when}, whose other files have expired; no exact count is possible, so those bins keep the counts that they had"
        ));
    }
    if let Some(when) = in_words(&recount.frozen.doubtful) {
        warnings.push(format!(
            "the bins {when} have lost pings that may have expired or been withdrawn, and keep their counts; say how long the input keeps all its rows with --retention, as in 30d or forever"
        ));
    }
    if let Some(when) = in_words(&lowered_old_bins(tonight, old, recount)) {
        warnings.push(format!(
            "a correction lowers the counts {when}, which are older than --revise {}; if those pings have only expired, --retention would keep the counts",
            tonight.incremental.revise
        ));
    }
    warnings
}

/// The bins from before `--revise` whose totals have fallen.
fn lowered_old_bins(tonight: Tonight, old: &Ledger, recount: &Recount) -> Periods {
    let Span { start, end } = tonight.last_bins;
    let old_bins = recount
        .replaced
        .within(Span::new(start, end - tonight.incremental.revise));
    let total_now = |start| {
        recount
            .ledger
            .bins
            .get(start)
            .map_or(0, |record| record.feed.total)
    };
    let lowered = old_bins
        .spans()
        .flat_map(|span| old.bins.range(span))
        .filter(|(start, record)| total_now(*start) < record.feed.total);
    Periods::of_bins(
        tonight.context.settings.clock,
        lowered.map(|(&start, _)| start),
    )
}

/// The starts of the bins that were counted again, and came out otherwise.
fn changed_bins(old: &Ledger, recount: &Recount) -> BTreeSet<Timestamp> {
    let new = &recount.ledger;
    let record = |ledger: &Ledger, start| {
        ledger
            .bins
            .get(start)
            .map_or_else(BinRecord::default, |record| **record)
    };

    let replaced = recount
        .replaced
        .spans()
        .flat_map(|span| old.bins.range(span).chain(new.bins.range(span)));
    let starts = replaced.map(|(start, _)| start);
    starts
        .filter(|start| !record(old, start).has_the_counts_of(&record(new, start)))
        .copied()
        .collect()
}

fn paths<'a>(files: impl Iterator<Item = &'a Entry>) -> Vec<String> {
    files.map(|file| file.location.to_string()).collect()
}
