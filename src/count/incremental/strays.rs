//! Keeps pings with wrong times from costing a night the whole input.
//!
//! If each file has a ping from an unset clock, then one bin rests on every file. It is outside the
//! span, so it needs no count. Only the number and times of its pings matter, and those add up.

use std::sync::Arc;

use throng_core::time::{Extent, Periods, Span, Volumes, Window, add_volumes, without_strays};

use super::tonight::Tonight;
use crate::store::Ledger;

/// The time from the first to the last of the pings that are no strays, among the ledger's and
/// those that have `arrived`. It goes past `--end`.
pub fn expected_span(tonight: Tonight, ledger: &Ledger, arrived: &Volumes) -> Span {
    let mut volumes = ledger.volumes();
    add_volumes(&mut volumes, arrived.clone());
    let all: Vec<Extent> = volumes.into_values().collect();

    let window = Window {
        end: None,
        ..tonight.context.input.window
    };
    let kept = all[without_strays(&all, window)]
        .iter()
        .copied()
        .reduce(Extent::join);
    kept.map_or(tonight.last_bins, |pings| {
        Span::new(pings.first, pings.last.just_after())
    })
}

/// Brings the pings of some `strays`' bins up to date without a count. `ledger` must have tonight's
/// files.
///
/// The pings that have `departed` cannot be taken off. A bin that is left with too many, and so
/// comes into the span, is then counted after all.
pub fn enter_strays(ledger: &mut Ledger, strays: &Periods, arrived: &Volumes, departed: &Periods) {
    for (&start, &pings) in strays
        .without(departed)
        .spans()
        .flat_map(|span| arrived.range(span))
    {
        let record = Arc::make_mut(ledger.bins.entry(start).or_default());
        record.pings = Some(record.pings.map_or(pings, |old| old.join(pings)));
    }

    let emptied = strays.without(&Periods::of_all(
        ledger.files.iter().map(|file| &file.periods),
    ));
    if !emptied.is_empty() {
        ledger.bins.retain(|&start, _| !emptied.contains(start));
    }
}
