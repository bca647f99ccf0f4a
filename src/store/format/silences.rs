//! What version 3 of `state.bin` has after the fields of version 2: when in each bin pings came.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use throng_core::time::{Coverage, Extent, Slicer, Timestamp};

use crate::store::RunState;

#[derive(Serialize, Deserialize)]
pub struct StoredSilences {
    /// The longest silence of each bin of the history, in percent.
    longest: Vec<Option<u8>>,
    /// The bits of the [`Coverage`] of each bin of the ledger that has pings.
    coverages: Vec<u32>,
}

impl StoredSilences {
    pub fn of(state: &RunState) -> Self {
        let records = state.ledger.iter().flat_map(|ledger| ledger.bins.values());
        Self {
            longest: state
                .history
                .deliveries
                .iter()
                .map(|own| own.silence)
                .collect(),
            coverages: records
                .filter_map(|record| Some(record.pings?.coverage.0))
                .collect(),
        }
    }

    /// Completes a state that was restored from the fields of version 2.
    pub fn restore_in(self, state: &mut RunState) {
        for (delivery, silence) in state.history.deliveries.iter_mut().zip(self.longest) {
            delivery.silence = silence;
        }
        for ((_, pings), bits) in pings_of_ledger(state).zip(self.coverages) {
            pings.coverage = Coverage(bits);
        }
    }
}

/// Completes a state of version 1 or 2. Its ledger has the times of each bin's first and last ping,
/// and the feed is taken to have run between those.
pub fn assume_no_pauses(state: &mut RunState) {
    let slicer = Slicer::new(state.history.clock.width);
    for (start, pings) in pings_of_ledger(state) {
        pings.coverage = slicer.without_pause(start, pings.first, pings.last);
    }
}

fn pings_of_ledger(state: &mut RunState) -> impl Iterator<Item = (Timestamp, &mut Extent)> {
    let bins = state.ledger.iter_mut().flat_map(|ledger| &mut ledger.bins);
    bins.filter_map(|(&start, record)| Some((start, Arc::make_mut(record).pings.as_mut()?)))
}
