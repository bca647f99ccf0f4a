//! `WriteTablesExec`: writes each partition's share of some tables into the step's folder.
//!
//! DataFusion's own sink wants all rows in one partition, and so on one executor.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::columns::micros;
use crate::model::Feed;
use crate::plan::runtime::{Duty, Findings, Operator, Pipe};
use crate::store::{Table, TableWriter};
use crate::time::MICROS;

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
        let mut writers = BTreeMap::new();
        let mut feed = HashMap::new();
        while let Some(batch) = pipe.next().await? {
            for (&table, rows) in self.tables.iter().zip(by_table(batch)).filter(|(_, rows)| rows.num_rows() > 0) {
                if table == Table::Counts {
                    add_to_feed(&mut feed, &rows);
                }
                let writer = match writers.entry(table) {
                    Entry::Occupied(writer) => writer.into_mut(),
                    Entry::Vacant(place) => place.insert(TableWriter::new(table, rows.schema(), &pipe.task.folder)),
                };
                writer.write(rows.columns().to_vec())?;
                pipe.count_output(rows.num_rows());
            }
            pipe.hold_memory(writers.values().map(TableWriter::bytes_held).sum());
        }
        let mut findings = Findings::default();
        for writer in writers.into_values() {
            findings.files.extend(writer.finish()?);
        }
        findings.feed = feed.into_iter().map(|(start, feed)| (start / MICROS, feed)).collect();
        Ok(findings)
    }
}

fn by_table(batch: RecordBatch) -> Vec<RecordBatch> {
    match batch.column(0).as_union_opt() {
        Some(union) => union.fields().iter().map(|(id, _)| union.child(id).as_struct().into()).collect(),
        None => vec![batch],
    }
}

/// Sums counts by their bin's start in microseconds. The client judges outages by these sums, and reads no row.
fn add_to_feed(feed: &mut HashMap<i64, Feed>, counts: &RecordBatch) {
    let [.., starts, counts] = counts.columns() else { return };
    for (&start, count) in micros(starts).iter().zip(counts.as_primitive::<Int64Type>()) {
        feed.entry(start).or_default().add(count.map(|count| Feed::of(count as u64)).unwrap_or_default());
    }
}
