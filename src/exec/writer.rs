//! `WriteTablesExec`: writes each partition's share of some tables into the step's folder.
//!
//! DataFusion's own sink wants all rows in one partition, and so on one executor.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::columns::micros;
use crate::error::Result;
use crate::exec::{Duty, Findings, Operator, Pipe};
use crate::store::stored_row_hashes;
use crate::store::{Table, TableWriter, Written};
use throng_core::model::Feed;
use throng_core::time::{Seconds, Timestamp};

/// Takes one table's rows or, for several, a union with a struct for each, in the order of `tables`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WriteTables {
    pub tables: Vec<Table>,
}

impl fmt::Display for WriteTables {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.tables.iter().map(|table| table.name()).collect::<Vec<_>>().join(", "))
    }
}

impl Operator for WriteTables {
    const NAME: &str = "WriteTablesExec";
    const DUTY: Duty = Duty::Ends;

    fn schema(&self) -> Schema {
        Schema::empty()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<Findings> {
        let mut parts: BTreeMap<(Table, Option<i64>), TablePart> = BTreeMap::new();
        let mut bins = HashMap::new();
        while let Some(mut batch) = pipe.next().await? {
            let part = take_part(&mut batch);
            for (&table, rows) in self.tables.iter().zip(by_table(batch)).filter(|(_, rows)| rows.num_rows() > 0) {
                let own = parts.entry((table, part)).or_insert_with(|| TablePart {
                    writer: TableWriter::new(table, rows.schema(), &pipe.task.folder),
                    starts: [i64::MAX, i64::MIN],
                });
                if table == Table::Counts {
                    add_up(&mut bins, &mut own.starts, &rows)?;
                }
                own.writer.write(rows.columns().to_vec())?;
                pipe.count_output(rows.num_rows());
            }
            pipe.hold_memory(parts.values().map(|part| part.writer.bytes_held()).sum());
        }
        let mut findings = Findings::default();
        for ((table, part), TablePart { writer, starts: [first, last] }) in parts {
            let (from, until) = match table {
                Table::Counts => {
                    part.map(|_| (Timestamp::from_micros(first), Timestamp::from_micros(last) + Seconds(1))).unzip()
                }
                _ => (None, part.map(Timestamp::from_micros)),
            };
            findings.files.extend(writer.finish()?.into_iter().map(|file| Written { from, until, ..file }));
        }
        for (start, (feed, digest)) in bins {
            findings.feed.insert(Timestamp::from_micros(start), feed);
            findings.digests.insert(Timestamp::from_micros(start), digest);
        }
        Ok(findings)
    }
}

/// The rows of a table that have files of their own.
struct TablePart {
    writer: TableWriter,
    /// The first and last of its counts' bins, in microseconds.
    starts: [i64; 2],
}

/// An optional last column, with one value for a whole batch. Rows that differ in it go to different files. For the
/// models' tables it is the files' `until`.
pub fn part_field() -> Field {
    Field::new("part", DataType::Int64, true)
}

/// The values of [`part_field`] for one batch.
pub fn part_column(part: Option<i64>, rows: usize) -> ArrayRef {
    Arc::new(part.map_or_else(|| Int64Array::new_null(rows), |part| Int64Array::from_value(part, rows)))
}

fn take_part(batch: &mut RecordBatch) -> Option<i64> {
    let at = batch.schema_ref().fields().iter().position(|field| **field == part_field())?;
    batch.remove_column(at).as_primitive::<Int64Type>().iter().next()?
}

fn by_table(batch: RecordBatch) -> Vec<RecordBatch> {
    match batch.column(0).as_union_opt() {
        Some(union) => union.fields().iter().map(|(id, _)| union.child(id).as_struct().into()).collect(),
        None => vec![batch],
    }
}

/// Sums counts, and their rows' hashes, by their bin's start in microseconds. The client judges outages and changes by
/// these sums, and reads no row.
fn add_up(bins: &mut HashMap<i64, (Feed, u64)>, [first, last]: &mut [i64; 2], counts: &RecordBatch) -> Result<()> {
    let hashes = stored_row_hashes(counts.columns())?;
    let [keys @ .., starts, counts] = counts.columns() else { return Ok(()) };
    let hashes = hashes.into_iter().zip(stored_row_hashes(keys)?);
    for ((&start, count), (hash, key)) in micros(starts).iter().zip(counts.as_primitive::<Int64Type>()).zip(hashes) {
        let (feed, digest) = bins.entry(start).or_default();
        if let Some(count) = count {
            feed.add_count(key, count as u64);
        }
        *digest = digest.wrapping_add(hash);
        (*first, *last) = (start.min(*first), start.max(*last));
    }
    Ok(())
}
