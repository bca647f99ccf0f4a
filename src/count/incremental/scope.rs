//! From the files that have changed to the bins that they touch.

use throng_core::time::{DAY, MICROS, Periods, READABLE, Span, Timestamp, Volumes};

use super::changes::Changes;
use super::frozen::beyond_retention;
use super::strays::{enter_strays, expected_span};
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
    /// The bins in which the files that have gone or changed had pings.
    pub departed: Periods,
    /// The bins that are older than `--retention`, and so are not counted.
    pub aged: Periods,
    /// The bins outside the span that rest on unchanged files, and so are not worth counting.
    pub strays: Periods,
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

/// Finds the bins that some changes touch, and enters in the ledger what needs no count.
///
/// `ledger` must have tonight's files. `arrivals` are the pings of those that are new or changed.
pub fn scope_of_changes(
    tonight: Tonight,
    changes: &Changes,
    arrivals: &Volumes,
    ledger: &mut Ledger,
) -> Scope {
    let clock = tonight.context.settings.clock;
    let arrived = Periods::of_bins(clock, arrivals.keys().copied());
    let departed = Periods::of_all(changes.departures().map(|file| &file.periods));
    let expected = expected_span(tonight, ledger, arrivals);

    // A new `--retention` settles anew what earlier nights have frozen.
    let aged = beyond_retention(tonight, expected.end);
    let thawed = if tonight.incremental.has_another_retention() {
        ledger.frozen.without(&aged)
    } else {
        Periods::default()
    };
    ledger.frozen = ledger.frozen.without(&thawed).with(&aged);

    let lacking_zones = match tonight.added_zones() {
        [] => Periods::default(),
        _ => Periods::from(ALL_TIME).without(&ledger.frozen),
    };
    let touched = Periods::of_all([
        &lacking_zones,
        &arrived,
        &departed.without(&ledger.frozen),
        &thawed,
        &uncovered_by_new_end(tonight, ledger),
    ]);

    let in_span: Periods = [clock.whole_bins(expected), tonight.last_bins]
        .into_iter()
        .collect();
    let strays = tonight
        .reach(&Periods::of_all(
            changes.unchanged.iter().map(|file| &file.periods),
        ))
        .within(tonight.context.input.window.span())
        .without(&in_span.hull().unwrap_or_default().into())
        .without(&ledger.frozen);
    enter_strays(ledger, &strays.shared_with(&touched), arrivals, &departed);

    Scope {
        touched,
        arrived,
        departed,
        aged,
        strays,
    }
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
