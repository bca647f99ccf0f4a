//! `WriteTablesExec`: writes each partition's share of some tables into the step's folder.
//!
//! DataFusion's own sink wants all rows in one partition, and so on one executor.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::{Seconds, Timestamp};

use super::columns::timestamps;
use super::runtime::{Operator, Pipe, ShuffleRole};
use crate::error::Result;
use crate::store::{Entry, Table, TableWriter, Written};

/// One of a run's tables, as a stage hands it on to be published.
pub struct NewTable {
    pub table: Table,
    /// The columns, which a table with no rows has too.
    pub schema: Schema,
    pub files: Vec<Written>,
}

impl NewTable {
    /// The table's files, for a later step to read.
    pub fn entries(&self) -> Vec<Entry> {
        self.files.iter().map(Written::entry).collect()
    }
}

/// Writes tables, and reports their files.
///
/// It takes one table's rows or, for several, a union with a struct for each, in the order of
/// `tables`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WriteTables {
    pub tables: Vec<Table>,
    /// The column of times whose first and last values give each file its `from` and `until`.
    /// Without one, a file's `until` is the value of its [`part_field`], in microseconds.
    pub dated_by: Option<String>,
}

impl WriteTables {
    /// A writer of one table, whose files have no dates.
    pub fn only(table: Table) -> Self {
        Self {
            tables: vec![table],
            dated_by: None,
        }
    }
}

impl fmt::Display for WriteTables {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(
            &self
                .tables
                .iter()
                .map(|table| table.name())
                .collect::<Vec<_>>()
                .join(", "),
        )
    }
}

impl Operator for WriteTables {
    const NAME: &str = "WriteTablesExec";
    const ROLE: ShuffleRole = ShuffleRole::Ends;

    fn schema(&self) -> Schema {
        Schema::empty()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut parts: BTreeMap<(Table, Option<i64>), TablePart> = BTreeMap::new();
        while let Some(mut batch) = pipe.next().await? {
            let number = take_part(&mut batch);
            for (&table, rows) in self
                .tables
                .iter()
                .zip(by_table(batch))
                .filter(|(_, rows)| rows.num_rows() > 0)
            {
                let part = parts.entry((table, number)).or_insert_with(|| TablePart {
                    writer: TableWriter::new(table, rows.schema(), &pipe.task.folder),
                    from: None,
                    until: number
                        .filter(|_| self.dated_by.is_none())
                        .map(Timestamp::from_micros),
                });
                if let Some(times) = self
                    .dated_by
                    .as_ref()
                    .and_then(|name| rows.column_by_name(name))
                {
                    part.cover(times);
                }
                part.writer.write(rows.columns().to_vec())?;
                pipe.count_output(rows.num_rows());
            }
            pipe.track_memory(
                parts
                    .values()
                    .map(|part| part.writer.buffered_bytes())
                    .sum(),
            );
        }

        let mut files = Vec::new();
        for part in parts.into_values() {
            files.extend(part.finish()?);
        }
        Ok(pipe.task.report(&files)?)
    }
}

/// The rows of a table that have files of their own.
struct TablePart {
    writer: TableWriter,
    from: Option<Timestamp>,
    until: Option<Timestamp>,
}

impl TablePart {
    /// Widens the part's dates to take in some more times.
    fn cover(&mut self, times: &ArrayRef) {
        self.from = timestamps(times).chain(self.from).min();
        // A manifest keeps whole seconds.
        self.until = self
            .until
            .max(timestamps(times).max().map(|last| last + Seconds(1)));
    }

    fn finish(self) -> Result<impl Iterator<Item = Written>> {
        let Self {
            writer,
            from,
            until,
        } = self;
        Ok(writer.finish()?.into_iter().map(move |file| Written {
            from,
            until,
            ..file
        }))
    }
}

/// An optional last column, with one value for a whole batch. Rows that differ in it go to
/// different files.
pub fn part_field() -> Field {
    Field::new("part", DataType::Int64, true)
}

/// The values of [`part_field`] for one batch.
pub fn part_column(part: Option<i64>, rows: usize) -> ArrayRef {
    Arc::new(part.map_or_else(
        || Int64Array::new_null(rows),
        |part| Int64Array::from_value(part, rows),
    ))
}

/// Removes a batch's [`part_field`], if it has one, and returns its value.
fn take_part(batch: &mut RecordBatch) -> Option<i64> {
    let at = batch
        .schema_ref()
        .fields()
        .iter()
        .position(|field| **field == part_field())?;
    batch
        .remove_column(at)
        .as_primitive::<Int64Type>()
        .iter()
        .next()?
}

fn by_table(batch: RecordBatch) -> Vec<RecordBatch> {
    match batch.column(0).as_union_opt() {
        Some(union) => union
            .fields()
            .iter()
            .map(|(id, _)| union.child(id).as_struct().into())
            .collect(),
        None => vec![batch],
    }
}
