//! An incremental run's ledger, as `state.bin` has it in format version 2.

use std::ffi::OsString;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use throng_core::time::{Coverage, Crowd, Extent, Periods, Span, Timestamp};

use super::history::StoredFeed;
use crate::store::{BinRecord, Checkpoint, Entry, KnownFile, Ledger, Location};

/// The stored form of a [`Ledger`].
#[derive(Serialize, Deserialize)]
pub struct StoredLedger {
    nights: u32,
    files: Vec<StoredFile>,
    /// The bins, in order.
    bins: Vec<StoredBin>,
    frozen: StoredPeriods,
    has_earlier_pings: bool,
    covariates: Vec<StoredEntry>,
    checkpoints: Vec<StoredCheckpoint>,
}

#[derive(Serialize, Deserialize)]
struct StoredFile {
    entry: StoredEntry,
    periods: StoredPeriods,
    night: u32,
}

#[derive(Serialize, Deserialize)]
struct StoredCheckpoint {
    bin: usize,
    empty_series: Vec<u8>,
}

impl From<&Ledger> for StoredLedger {
    fn from(ledger: &Ledger) -> Self {
        let store_file = |KnownFile {
                              entry,
                              periods,
                              night,
                          }: &KnownFile| StoredFile {
            entry: entry.into(),
            periods: periods.into(),
            night: *night,
        };
        let store_checkpoint =
            |Checkpoint { bin, empty_series }| StoredCheckpoint { bin, empty_series };
        Self {
            nights: ledger.nights,
            files: ledger.files.iter().map(store_file).collect(),
            bins: ledger
                .bins
                .iter()
                .map(|(&start, record)| StoredBin::new(start, record))
                .collect(),
            frozen: (&ledger.frozen).into(),
            has_earlier_pings: ledger.has_earlier_pings,
            covariates: ledger.covariates.iter().map(StoredEntry::from).collect(),
            checkpoints: ledger
                .checkpoints
                .iter()
                .cloned()
                .map(store_checkpoint)
                .collect(),
        }
    }
}

impl From<StoredLedger> for Ledger {
    fn from(ledger: StoredLedger) -> Self {
        let restore_file = |StoredFile {
                                entry,
                                periods,
                                night,
                            }| KnownFile {
            entry: entry.into(),
            periods: periods.into(),
            night,
        };
        let restore_checkpoint =
            |StoredCheckpoint { bin, empty_series }| Checkpoint { bin, empty_series };
        Self {
            nights: ledger.nights,
            files: ledger.files.into_iter().map(restore_file).collect(),
            bins: ledger.bins.iter().map(StoredBin::restore).collect(),
            frozen: ledger.frozen.into(),
            has_earlier_pings: ledger.has_earlier_pings,
            covariates: ledger.covariates.into_iter().map(Entry::from).collect(),
            checkpoints: ledger
                .checkpoints
                .into_iter()
                .map(restore_checkpoint)
                .collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredBin {
    /// The bin's start, in seconds since 1970.
    start: i64,
    pings: Option<StoredPings>,
    feed: StoredFeed,
    unheld: u64,
    digest: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct StoredPings {
    rows: u64,
    /// The earliest and the latest of their times, in microseconds since 1970.
    first: i64,
    last: i64,
    /// The bits of a [`Crowd`].
    agents: u64,
}

impl StoredBin {
    fn new(
        start: Timestamp,
        &BinRecord {
            pings,
            feed,
            unheld,
            digest,
        }: &BinRecord,
    ) -> Self {
        let store_pings = |Extent {
                               rows,
                               first,
                               last,
                               agents,
                               ..
                           }| StoredPings {
            rows,
            first: first.micros(),
            last: last.micros(),
            agents: agents.bits(),
        };
        Self {
            start: start.seconds(),
            pings: pings.map(store_pings),
            feed: feed.into(),
            unheld,
            digest,
        }
    }

    fn restore(&self) -> (Timestamp, Arc<BinRecord>) {
        let &Self {
            start,
            pings,
            feed,
            unheld,
            digest,
        } = self;
        let restore_pings = |StoredPings {
                                 rows,
                                 first,
                                 last,
                                 agents,
                             }| Extent {
            rows,
            first: Timestamp::from_micros(first),
            last: Timestamp::from_micros(last),
            agents: Crowd::from_bits(agents),
            coverage: Coverage::default(),
        };
        let record = BinRecord {
            pings: pings.map(restore_pings),
            feed: feed.into(),
            unheld,
            digest,
        };
        (Timestamp::from_seconds(start), Arc::new(record))
    }
}

/// Ranges of seconds since 1970, in order.
#[derive(Serialize, Deserialize)]
struct StoredPeriods(Vec<Range<i64>>);

impl From<&Periods> for StoredPeriods {
    fn from(periods: &Periods) -> Self {
        Self(
            periods
                .spans()
                .map(|span| span.start.seconds()..span.end.seconds())
                .collect(),
        )
    }
}

impl From<StoredPeriods> for Periods {
    fn from(periods: StoredPeriods) -> Self {
        let restore = |Range { start, end }| {
            Span::new(Timestamp::from_seconds(start), Timestamp::from_seconds(end))
        };
        periods.0.into_iter().map(restore).collect()
    }
}

#[derive(Serialize, Deserialize)]
struct StoredEntry {
    location: StoredLocation,
    bytes: u64,
    stamp: String,
}

#[derive(Serialize, Deserialize)]
enum StoredLocation {
    Local(OsString),
    Remote { root: String, key: String },
}

impl From<&Entry> for StoredEntry {
    fn from(entry: &Entry) -> Self {
        let Entry {
            location,
            bytes,
            stamp,
        } = entry.clone();
        let location = match location {
            Location::Local(path) => StoredLocation::Local(path),
            Location::Remote { root, key } => StoredLocation::Remote { root, key },
        };
        Self {
            location,
            bytes,
            stamp,
        }
    }
}

impl From<StoredEntry> for Entry {
    fn from(
        StoredEntry {
            location,
            bytes,
            stamp,
        }: StoredEntry,
    ) -> Self {
        let location = match location {
            StoredLocation::Local(path) => Location::Local(path),
            StoredLocation::Remote { root, key } => Location::Remote { root, key },
        };
        Self {
            location,
            bytes,
            stamp,
        }
    }
}
