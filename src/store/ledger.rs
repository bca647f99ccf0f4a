//! What an incremental run keeps so that the next can tell what has changed. It is part of
//! `state.bin`.
//!
//! It grows with files and bins, and has nothing about any agent.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use throng_core::model::Feed;
use throng_core::time::{Extent, Periods, Timestamp, Volumes};

use super::Entry;

/// The files that a run has taken in, what each bin came to, and where its models can be resumed.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Ledger {
    /// How many runs have taken files in.
    pub nights: u32,
    /// The input's files, in order.
    pub files: Vec<KnownFile>,
    /// Each bin's record by its start, also outside the span. A bin with neither pings nor counts
    /// is absent. The records are shared, since a night copies the ledger and changes few of them.
    pub bins: BTreeMap<Timestamp, Arc<BinRecord>>,
    /// Bins that cannot be counted again, since pings that they rest on have expired.
    pub frozen: Periods,
    /// Whether the input has had pings from before `--start`.
    pub has_earlier_pings: bool,
    /// The files of `--covariates`.
    pub covariates: Vec<Entry>,
    /// Where the models can be resumed, in order.
    pub checkpoints: Vec<Checkpoint>,
}

impl Ledger {
    /// The pings of each bin that has any.
    pub fn volumes(&self) -> Volumes {
        self.bins
            .iter()
            .filter_map(|(&start, record)| Some((start, record.pings?)))
            .collect()
    }
}

/// An input file as it was when it was last read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KnownFile {
    pub entry: Entry,
    /// The bins in which the file has usable pings.
    pub periods: Periods,
    /// The night on which the file came, or last changed.
    pub night: u32,
}

/// One bin's pings and counts, summed over all series.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct BinRecord {
    /// The number of the bin's usable pings and the extent of their times, if it has any.
    pub pings: Option<Extent>,
    /// The bin's counts, summed over all series.
    pub feed: Feed,
    /// The bin's total without the agents that only `--hold` put there.
    pub unheld: u64,
    /// The sum of the hashes of the bin's rows in `counts`.
    pub digest: u64,
}

impl BinRecord {
    /// How many usable pings the bin has.
    pub fn ping_count(&self) -> u64 {
        self.pings.map_or(0, |extent| extent.rows)
    }

    /// Whether two bins have the same counts, by their sums and their digests. The pings may
    /// differ.
    pub fn has_the_counts_of(&self, other: &Self) -> bool {
        (self.feed, self.digest) == (other.feed, other.digest)
    }
}

/// A moment from which the models can be resumed. Its states are in the run's files that are
/// `until` it or, if it is the run's end, in `models`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The number of the first bin after the checkpoint.
    pub bin: usize,
    /// The state at the checkpoint of a series that had always been empty.
    pub empty_series: Vec<u8>,
}
