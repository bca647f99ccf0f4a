//! Rows that a table has deleted without writing their file again.

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use delta_kernel::KernelError;
use delta_kernel::actions::deletion_vector::DeletionVectorDescriptor;
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};

use super::kernel::with_kernel;
use crate::error::{Result, user};
use crate::store::{Entry, Location, scan};

/// Where some of one data file's deleted rows are listed.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Deletes {
    /// Delta's deletion vector.
    Vector(DeletionVector),
    /// Iceberg's file of paths and row numbers, and the data file's path as that has it.
    Positions { file: Entry, path: String },
}

impl Deletes {
    /// The numbers of the deleted rows in their data file, from 0.
    pub fn read(&self) -> Result<RoaringTreemap> {
        let (file, path) = match self {
            Self::Vector(vector) => return vector.read(),
            Self::Positions { file, path } => (file, path),
        };

        let mut deleted = RoaringTreemap::new();
        let mut add = |batch: &RecordBatch| {
            let paths = cast(batch.column_by_name("file_path")?, &DataType::Utf8).ok()?;
            let rows = batch
                .column_by_name("pos")?
                .as_primitive_opt::<Int64Type>()?;
            for (_, row) in paths
                .as_string::<i32>()
                .iter()
                .zip(rows)
                .filter(|(own, _)| *own == Some(path))
            {
                deleted.insert(row?.try_into().ok()?);
            }
            Some(())
        };

        let damaged = || {
            user!(
                "{} is damaged: it does not list deleted rows; repair the table",
                file.location
            )
        };
        let wanted = |name: &str| ["file_path", "pos"].contains(&name);
        scan(std::slice::from_ref(file), wanted, |batch| {
            add(batch).ok_or_else(damaged)
        })?;
        Ok(deleted)
    }
}

/// Where the log says that a file's deleted rows are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DeletionVector {
    pub table: Location,
    pub storage: String,
    pub path_or_bytes: String,
    pub offset: Option<i32>,
    pub bytes: i32,
    pub rows: i64,
}

impl DeletionVector {
    /// The numbers of the deleted rows, from 0. A vector in another bucket is refused.
    pub fn read(&self) -> Result<RoaringTreemap> {
        with_kernel(&self.table, |engine, url| {
            let Self {
                storage,
                path_or_bytes,
                offset,
                bytes,
                rows,
                ..
            } = self;
            let vector = DeletionVectorDescriptor::try_new(
                storage.parse()?,
                path_or_bytes,
                *offset,
                *bytes,
                *rows,
            )?;
            // The kernel would look for it in the table's own bucket.
            if vector
                .absolute_path(url)?
                .is_some_and(|file| file.authority() != url.authority())
            {
                return Err(KernelError::unsupported(
                    "a deletion vector in another bucket, as a shallow clone has",
                ));
            }
            vector.read(engine.storage_handler(), url)
        })
    }
}
