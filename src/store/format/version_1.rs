//! The fields of `state.bin` in format version 1, and their migration to version 2.

use serde::Deserialize;

use super::history::{StoredBins, StoredDelivery, StoredFeed, StoredHistory};
use super::state::StoredState;

/// Version 1 had no polygons and no ledger, and knew nothing of a bin's pings.
#[derive(Deserialize)]
pub struct StateVersion1 {
    run_id: String,
    bins: StoredBins<FeedVersion1>,
    splits: Vec<i64>,
    empty_series: Option<Vec<u8>>,
}

/// One bin's totals, with no groups.
#[derive(Deserialize)]
struct FeedVersion1 {
    rows: u64,
    occupied: u64,
    total: u64,
    roots: u64,
}

impl From<FeedVersion1> for StoredFeed {
    fn from(
        FeedVersion1 {
            rows,
            occupied,
            total,
            roots,
        }: FeedVersion1,
    ) -> Self {
        Self {
            rows,
            occupied,
            total,
            roots,
            ..Self::default()
        }
    }
}

impl From<StateVersion1> for StoredState {
    fn from(
        StateVersion1 {
            run_id,
            bins,
            splits,
            empty_series,
        }: StateVersion1,
    ) -> Self {
        let history = StoredHistory {
            deliveries: vec![StoredDelivery::default(); bins.feed.len()],
            bins: bins.map_totals(StoredFeed::from),
            earlier_days: Vec::new(),
        };
        Self {
            run_id,
            history,
            splits,
            empty_series,
            zones: None,
            within: None,
            ledger: None,
        }
    }
}
