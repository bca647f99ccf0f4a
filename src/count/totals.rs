//! `FeedTotalsExec`: sums the counts of each bin, on their way to be written.
//!
//! The client judges outages and changes by these sums, and reads no row.

use std::collections::BTreeMap;
use std::fmt;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::model::Feed;
use throng_core::time::Timestamp;

use crate::error::Result;
use crate::exec::columns::timestamps;
use crate::exec::{Finding, Operator, Pipe, ShuffleRole};
use crate::store::{Keys, counts_schema, stored_row_hashes};

/// The sums of one bin's counts.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct BinSums {
    pub feed: Feed,
    /// The sum of the hashes of its rows, by which a night tells whether any has changed.
    pub digest: u64,
}

/// The sums of each bin that has a row, by its start.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SumsByBin(pub BTreeMap<Timestamp, BinSums>);

impl SumsByBin {
    /// The sums of the bin with this start, which are zero if it has no row.
    pub fn of(&self, start: Timestamp) -> BinSums {
        self.0.get(&start).copied().unwrap_or_default()
    }
}

impl Finding for SumsByBin {
    const NAME: &str = "feed totals";

    fn merge(&mut self, other: Self) -> Result<()> {
        for (start, more) in other.0 {
            let sums = self.0.entry(start).or_default();
            sums.feed.add(more.feed);
            sums.digest = sums.digest.wrapping_add(more.digest);
        }
        Ok(())
    }
}

/// Passes whole counts on as they are, and reports their [`SumsByBin`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FeedTotals {
    pub keys: Keys,
}

impl fmt::Display for FeedTotals {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("sums each bin's counts")
    }
}

impl Operator for FeedTotals {
    const NAME: &str = "FeedTotalsExec";
    const ROLE: ShuffleRole = ShuffleRole::Passes;

    fn schema(&self) -> Schema {
        counts_schema(&self.keys)
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut bins = HashMap::new();
        while let Some(batch) = pipe.next().await? {
            add_up(&batch, &mut bins)?;
            pipe.emit(batch.columns().to_vec()).await?;
        }
        Ok(pipe.task.report(&SumsByBin(bins.into_iter().collect()))?)
    }
}

fn add_up(batch: &RecordBatch, bins: &mut HashMap<Timestamp, BinSums>) -> Result<()> {
    let [keys @ .., starts, counts] = batch.columns() else {
        return Ok(());
    };
    let row_hashes = stored_row_hashes(batch.columns())?;
    let key_hashes = stored_row_hashes(keys)?;

    let rows = timestamps(starts).zip(counts.as_primitive::<Int64Type>());
    for ((start, count), (row_hash, key_hash)) in rows.zip(row_hashes.into_iter().zip(key_hashes)) {
        let sums = bins.entry(start).or_default();
        if let Some(count) = count {
            sums.feed.add_count(key_hash, count as u64);
        }
        sums.digest = sums.digest.wrapping_add(row_hash);
    }
    Ok(())
}
