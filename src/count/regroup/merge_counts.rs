//! `MergeCountsExec`: leaves one count for each key and bin, by adding up repeats or by refusing
//! them.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, Int64Builder, RecordBatch};
use datafusion::arrow::datatypes::{Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::{DAY, Timestamp, Zone};

use crate::error::{Error, Result, user};
use crate::exec::columns::micros;
use crate::exec::{Grouping, KeyedRows, Operator, Pipe, ShuffleRole, Spool};
use crate::store::{Keys, counts_schema, hash_rows, instants};

/// What to do with two rows for one key and bin.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Merge {
    /// Add them up. This is for partial counts, which are never null.
    Add,
    /// Fail, naming the input. `zone` is that of its times, where they state none. `unkeyed` lists
    /// its columns, if no key was found among them.
    Refuse {
        input: String,
        zone: Zone,
        unkeyed: Option<String>,
    },
}

/// Leaves one count for each key and bin. It takes counts, with all of a key's in one partition.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MergeCounts {
    pub keys: Keys,
    pub merge: Merge,
}

impl fmt::Display for MergeCounts {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self.merge {
            Merge::Add => "adds up the rows for each key and bin",
            Merge::Refuse { .. } => "refuses two rows for one key and bin",
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Count {
    /// The start of the bin.
    start: Timestamp,
    agents: Option<i64>,
}

impl Operator for MergeCounts {
    const NAME: &str = "MergeCountsExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        counts_schema(&self.keys)
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut load = CountLoad {
            key_columns: self.keys.0.len(),
            rows: KeyedRows::new(&self.keys),
        };
        let mut spool = Spool::fill(pipe, &load).await?;
        while spool.load(&mut load, pipe).await? {
            pipe.track_memory(load.rows.bytes());
            let by_key = load.rows.take(|&count| count);
            let mut runs = Vec::new();
            let mut starts = Vec::new();
            let mut counts = Int64Builder::new();
            for (key, rows) in by_key.iter() {
                let before = starts.len();
                for bin in rows.chunk_by(|a, b| a.start == b.start) {
                    if let (
                        Merge::Refuse {
                            input,
                            zone,
                            unkeyed,
                        },
                        &[first, second, ..],
                    ) = (&self.merge, bin)
                    {
                        return Err(repeated(
                            input,
                            *zone,
                            unkeyed.as_deref(),
                            &self.keys.label(key, None),
                            [first, second],
                        )
                        .into());
                    }
                    starts.push(bin[0].start.micros());
                    counts.append_option(bin.iter().map(|row| row.agents).sum());
                }
                runs.push((key, starts.len() - before));
            }
            let mut columns = self.keys.arrays(runs.into_iter());
            columns.extend([instants(starts), Arc::new(counts.finish())]);
            pipe.emit(columns).await?;
        }
        Ok(())
    }
}

fn repeated(
    input: &str,
    zone: Zone,
    unkeyed: Option<&str>,
    label: &str,
    rows: [Count; 2],
) -> Error {
    let [a, b] = rows.map(|row| row.agents.map_or("null".into(), |count| count.to_string()));
    let start = rows[0].start;
    if let Some(columns) = unkeyed {
        return user!(
            "{input} has several rows for {start}, and no usual name for a key among its columns {columns}; name the key with --key-column, and the count with --count-column"
        );
    }
    let second = start.seconds();
    let clocks_change = zone.offset(second - DAY) != zone.offset(second + DAY);
    let hint = if clocks_change {
        ", or, since the clocks change then, write the times with their offsets"
    } else {
        ""
    };
    user!(
        "{input} has a repeated key: {label} at {start} has the counts {a} and {b}; keep one row for each key and bin{hint}"
    )
}

/// The counts of some keys.
struct CountLoad {
    key_columns: usize,
    rows: KeyedRows<Count>,
}

impl Grouping for CountLoad {
    const LOAD_BYTES: usize = 1 << 20;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        hash_rows(&rows.columns()[..self.key_columns], round)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        let starts = micros(batch.column(self.key_columns));
        let counts = batch
            .column(self.key_columns + 1)
            .as_primitive::<Int64Type>();
        let count = |row: usize| Count {
            start: Timestamp::from_micros(starts[row]),
            agents: counts.is_valid(row).then(|| counts.value(row)),
        };
        self.rows.add(batch, rows, count);
        Ok(())
    }
}
