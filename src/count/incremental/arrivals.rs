//! Judges the files that have come tonight.

use throng_core::time::{Seconds, Span, Timestamp};

use super::changes::Changes;
use super::tonight::Tonight;
use crate::history::{Delivery, Verdict};
use crate::input::{Skip, Tally};
use crate::store::{AlertKind, Alerts, Ledger, Period, Revision};

/// Tallies as strays the pings that lie outside the run's `bins`, though no flag leaves them out.
pub fn set_strays_aside(tonight: Tonight, tally: &mut Tally, bins: Span) {
    let window = tonight.context.input.window;
    let is_stray = |start: Timestamp| {
        (start >= bins.end && window.end.is_none())
            || (start < bins.start && window.start.is_none())
    };
    let strays = tally.volumes.iter().filter(|(start, _)| is_stray(**start));
    tally.skip(Skip::StrayTime, strays.map(|(_, extent)| extent.rows).sum());
}

/// Sets the rows of the new and changed files, which `tally` has, against the earlier nights'.
pub fn judge_arrivals(
    tonight: Tonight,
    changes: &Changes,
    tally: &Tally,
    revision: &Revision,
    ledger: &Ledger,
) -> Verdict {
    let earlier = tonight
        .last_night
        .map_or(&[][..], |last| &last.run.manifest.feed_profiles);
    let bins = Period::union(revision.added.iter().chain(&revision.revised));
    let mut verdict = Delivery {
        tally,
        bins: &bins,
        earlier,
    }
    .judge();

    // A night that only revises is no measure of the usual.
    if revision.added.is_empty() {
        verdict.profiles = earlier.to_vec();
    }
    if changes.departures().next().is_some() {
        // Files that are rewritten as they were bring no news.
        if bins.is_empty() && tally.rows_used() > 0 {
            verdict.alerts = Alerts::default();
        }
    } else if !changes.new.is_empty() && tally.rows_read == tally.rows_filtered() {
        verdict.alerts.raise(
            AlertKind::FeedChange,
            empty_delivery_warning(tonight, ledger),
        );
    }
    verdict
}

/// A warning that tonight's files have no rows, unless the feed rested at this time a week ago too.
fn empty_delivery_warning(tonight: Tonight, ledger: &Ledger) -> Option<String> {
    let Span { start, end } = tonight.last_bins;
    let week_before = Span::new(end - Seconds::days(7), end - Seconds::days(6));
    let has_rested = start <= week_before.start && ledger.bins.range(week_before).next().is_none();
    (!has_rested).then(|| "the new files have no rows to count; check the feed's delivery".into())
}
