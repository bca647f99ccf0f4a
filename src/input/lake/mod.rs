//! Delta and Iceberg tables. The client reads a table's log, and each task gets all that it needs
//! with its files.

mod column;
mod deletes;
mod delta;
mod find;
mod iceberg;
mod kernel;
mod rows;
mod statistics;

use std::sync::Arc;

pub use column::{Column, Leaf, leaves};
use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use deletes::Deletes;
pub use find::Tables;
pub use rows::read_rows;
use serde::{Deserialize, Serialize};
use statistics::{FileExtremes, delta_extremes};
use xxhash_rust::xxh3::xxh3_64;

use super::Summarised;
use super::columns::Extremes;
use crate::error::Result;
use crate::store::{Entry, LakeVersion, Location};

/// What a table's log says about one of its files.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TableMember {
    /// The table's columns. They travel once for each task, not with each file.
    #[serde(skip)]
    pub columns: Arc<[Column]>,
    /// Partition values as text, by the leaf's name. They stand in for a column that the file does
    /// not have.
    values: Vec<(String, Option<String>)>,
    deletes: Vec<Deletes>,
}

impl TableMember {
    /// A column's partition value, which may be null, if the file is partitioned by it.
    fn partition_value(&self, name: &str) -> Option<Option<&str>> {
        self.values
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, value)| value.as_deref())
    }

    /// The value, in every row, of a column that the file does not have.
    pub fn constant(&self, name: &str, column: &Column) -> Result<ScalarValue, String> {
        column.parse(
            self.partition_value(name)
                .unwrap_or(column.default.as_deref()),
        )
    }

    /// The numbers of the file's rows that are no longer in the table.
    pub fn deleted_rows(&self) -> Result<roaring::RoaringTreemap> {
        let mut deleted = roaring::RoaringTreemap::new();
        for deletes in &self.deletes {
            deleted |= deletes.read()?;
        }
        Ok(deleted)
    }
}

/// A file's statistics as its log has them. Only those that a filter asks about are parsed.
enum Statistics {
    /// Delta's statistics, in JSON.
    Delta(String),
    Iceberg(iceberg::FileStatistics),
}

/// A file of a table's current version.
pub struct LiveFile {
    pub entry: Entry,
    pub member: TableMember,
    /// How many rows the file has, without the deleted ones, if the log tells.
    rows: Option<u64>,
    statistics: Statistics,
}

/// A table at one version.
pub struct Snapshot {
    /// The table's top folder, or the metadata file that was named.
    pub top: Location,
    /// The table's format and version, as a run records them.
    pub facts: LakeVersion,
    /// The version's files, in order of their locations.
    pub files: Vec<LiveFile>,
    columns: Arc<[Column]>,
    leaves: Vec<Leaf>,
    names: Vec<String>,
}

impl Snapshot {
    fn new(
        top: &Location,
        facts: LakeVersion,
        columns: Arc<[Column]>,
        mut files: Vec<LiveFile>,
    ) -> Self {
        files.sort_by(|a, b| a.entry.location.cmp(&b.entry.location));
        // What a file holds depends on the schema that it is read by.
        let schema = xxh3_64(&postcard::to_vec(&columns).expect("writing to memory cannot fail"));
        for file in &mut files {
            file.entry.stamp += &format!(" schema {schema:x}");
        }

        let leaves = leaves(&columns);
        Self {
            top: top.clone(),
            facts,
            files,
            names: leaves.iter().map(|leaf| leaf.name.clone()).collect(),
            columns,
            leaves,
        }
    }

    /// The table's schema, with structs, lists and maps whole.
    pub fn schema(&self) -> Schema {
        Schema::new(self.columns.iter().map(Column::field).collect::<Vec<_>>())
    }

    /// One column's values as an array, with null for those that are not known.
    fn array(
        &self,
        column: usize,
        values: impl Iterator<Item = Option<ScalarValue>>,
    ) -> Option<ArrayRef> {
        let null = ScalarValue::try_new_null(&self.data_type(column)).ok()?;
        ScalarValue::iter_to_array(values.map(|value| value.unwrap_or_else(|| null.clone()))).ok()
    }
}

impl Summarised for Snapshot {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn data_type(&self, column: usize) -> DataType {
        self.leaves[column].column.data_type()
    }

    fn rows(&self) -> Vec<Option<u64>> {
        self.files.iter().map(|file| file.rows).collect()
    }

    fn constants(&self, column: usize) -> Option<ArrayRef> {
        let Leaf {
            name, column: own, ..
        } = &self.leaves[column];
        let values = self
            .files
            .iter()
            .map(|file| own.parse(file.member.partition_value(name)?).ok());
        self.array(
            column,
            values.collect::<Option<Vec<_>>>()?.into_iter().map(Some),
        )
    }

    fn extremes(&self, column: usize) -> Option<Extremes> {
        let leaf = &self.leaves[column];
        let extremes =
            |file: &LiveFile| match (file.member.partition_value(&leaf.name), &file.statistics) {
                (Some(value), _) => {
                    let value = leaf.column.parse(value).ok();
                    FileExtremes {
                        least: value.clone(),
                        most: value,
                        nulls: None,
                    }
                }
                (None, Statistics::Delta(json)) => delta_extremes(json, leaf),
                (None, Statistics::Iceberg(statistics)) => statistics.extremes(&leaf.column),
            };

        let extremes: Vec<FileExtremes> = self.files.iter().map(extremes).collect();
        Some(Extremes {
            least: self.array(
                column,
                extremes.iter().map(|extremes| extremes.least.clone()),
            )?,
            most: self.array(
                column,
                extremes.iter().map(|extremes| extremes.most.clone()),
            )?,
            nulls: Some(
                extremes
                    .iter()
                    .map(|extremes| extremes.nulls)
                    .collect::<UInt64Array>(),
            ),
        })
    }
}
