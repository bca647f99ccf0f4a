//! From the files that have changed to the bins that they touch.

use throng_core::time::{DAY, MICROS, Periods, READABLE, Span, Timestamp};

use super::changes::Changes;
use super::expiry::Lake;
use super::tonight::Tonight;
use crate::store::{KnownFile, Ledger, Location};

/// Every bin in which a ping can lie.
pub const ALL_TIME: Span = Span::new(
    Timestamp::from_micros(READABLE.start - DAY * MICROS),
    Timestamp::from_micros(READABLE.end + DAY * MICROS),
);

/// The bins that tonight's changes touch.
#[derive(Default)]
pub struct Scope {
    /// The bins that have gained or lost pings.
    pub touched: Periods,
    /// The bins in which new and changed files have pings.
    pub arrived: Periods,
    /// The bins that have lost pings which may only have expired.
    pub doubtful: Periods,
    /// The bins that a changed file has left, up to the one that is now its first.
    pub shortened: Periods,
    /// Whether files are known to have been rewritten, so that their counts need not prove it.
    pub rewrites_may_differ: bool,
}

impl Scope {
    /// The scope of a night that counts every bin.
    pub fn everything() -> Self {
        Self {
            touched: ALL_TIME.into(),
            ..Self::default()
        }
    }
}

/// What a ledger knows of the file at a location.
pub fn known_file<'a>(ledger: &'a Ledger, location: &Location) -> Option<&'a KnownFile> {
    let at = ledger
        .files
        .binary_search_by(|file| file.entry.location.cmp(location))
        .ok()?;
    Some(&ledger.files[at])
}

/// Finds the bins that some changes touch. `ledger` must have tonight's files.
pub fn scope_of_changes(tonight: Tonight, changes: &Changes, ledger: &Ledger) -> Scope {
    let arrivals = changes
        .arrivals()
        .filter_map(|file| known_file(ledger, &file.entry.location));
    let arrived = Periods::of_all(arrivals.map(|file| &file.periods));

    // Each departure is a file, with the bins that it has left.
    let mut departures: Vec<_> = changes
        .vanished
        .iter()
        .map(|&file| (file, file.periods.clone()))
        .collect();
    let mut survivors: Vec<KnownFile> = changes.unchanged.iter().copied().cloned().collect();
    for &(old, file) in &changes.changed {
        let Some(new) = known_file(ledger, &file.entry.location) else {
            continue;
        };
        departures.extend(first_bins_left(tonight, old, new).map(|left| (old, left)));
        survivors.push(new.clone());
    }
    let shortened = Periods::of_all(
        departures[changes.vanished.len()..]
            .iter()
            .map(|(_, left)| left),
    );

    let lake = Lake {
        survivors: &survivors,
        depleted: Periods::of_all(departures.iter().map(|(_, left)| left)).with(&ledger.frozen),
        span: tonight.last_bins,
        recent_from: tonight.last_bins.end - tonight.revise,
    };
    let doubtful = Periods::of_all(&lake.doubtful(&departures)).without(&ledger.frozen);

    let as_they_were = changes
        .vanished
        .iter()
        .copied()
        .chain(changes.changed.iter().map(|&(old, _)| old));
    let mut touched = Periods::of_all(as_they_were.map(|file| &file.periods)).with(&arrived);
    if !doubtful.overlaps(&arrived) {
        touched = touched.without(&doubtful);
    }
    touched = touched.with(&uncovered_by_new_end(tonight, ledger));

    let is_a_table = changes.arrivals().any(|file| file.member.is_some());
    let rewrites_may_differ = survivors.is_empty() || !shortened.is_empty() || is_a_table;
    Scope {
        touched,
        arrived,
        doubtful,
        shortened,
        rewrites_may_differ,
    }
}

/// The bins that a changed file has left at its start, if any.
///
/// Retention may delete a file's first rows up to a time within the bin that is now its first, so
/// that is among them.
fn first_bins_left(tonight: Tonight, old: &KnownFile, new: &KnownFile) -> Option<Periods> {
    let Some(now) = new.periods.hull() else {
        return Some(old.periods.clone()).filter(|left| !left.is_empty());
    };
    let first_bin_ends = tonight.context.settings.clock.end_of(now.start);
    old.periods
        .touches(Span::before(now.start))
        .then(|| old.periods.within(Span::before(first_bin_ends)))
}

/// The bins with pings that the last night's `--end` hid, if tonight's is another.
fn uncovered_by_new_end(tonight: Tonight, ledger: &Ledger) -> Periods {
    let settings = tonight.context.settings;
    let Some(last) = tonight
        .last_night
        .filter(|last| last.has_another_end(settings))
    else {
        return Periods::default();
    };
    let first_hidden = settings.clock.floor(last.run.manifest.span.end.into());
    Periods::of_all(ledger.files.iter().map(|file| &file.periods)).within(Span::since(first_hidden))
}
