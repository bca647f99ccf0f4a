//! Says what a night has changed.

use std::collections::BTreeSet;

use throng_core::time::{Periods, Timestamp};

use super::changes::Changes;
use super::recount::Recount;
use super::scope::Scope;
use super::tonight::Tonight;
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
        not_revised: Period::list(&scope.arrived.shared_with(frozen).without(&recount.seam)),
        ..Revision::default()
    }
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
