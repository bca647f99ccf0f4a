//! A Delta table's current version, through `delta_kernel`.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StructArray};
use datafusion::arrow::datatypes::{DataType, Int32Type, Int64Type};
use datafusion::common::ScalarValue;
use delta_kernel::engine::arrow_conversion::TryFromKernel;
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::schema::{DataType as KernelType, StructField};
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel::{KernelError, KernelResult};
use serde::Deserialize;
use url::Url;

use super::column::{PlainType, Shape};
use super::deletes::{Deletes, DeletionVector};
use super::kernel::with_kernel;
use super::{Column, LiveFile, Snapshot, Statistics, TableMember};
use crate::error::Result;
use crate::store::{Entry, LakeVersion, Location};

fn shape(data_type: &KernelType, mode: ColumnMappingMode) -> KernelResult<Shape> {
    let unnamed =
        |name, data_type| shape(data_type, mode).map(|shape| Column::unnamed(name, shape));
    Ok(match data_type {
        KernelType::Struct(fields) | KernelType::Variant(fields) => Shape::Struct(
            fields
                .fields()
                .map(|field| column(field, mode))
                .collect::<KernelResult<_>>()?,
        ),
        KernelType::Array(list) => Shape::List(unnamed("element", list.element_type())?.into()),
        KernelType::Map(map) => Shape::Map(
            [
                unnamed("key", map.key_type())?,
                unnamed("value", map.value_type())?,
            ]
            .into(),
        ),
        plain => Shape::Plain(PlainType(DataType::try_from_kernel(plain)?)),
    })
}

fn column(field: &StructField, mode: ColumnMappingMode) -> KernelResult<Column> {
    Ok(Column {
        name: field.name().clone(),
        id: field
            .column_mapping_id()
            .filter(|_| mode == ColumnMappingMode::Id)
            .map(|id| id as i32),
        stored_as: vec![field.physical_name(mode).into()],
        default: None,
        shape: shape(field.data_type(), mode)?,
    })
}

/// Reads a Delta table's current version from its log. No data file is opened.
pub fn open(root: &Location) -> Result<Snapshot> {
    with_kernel(root, |engine, url| {
        let snapshot = delta_kernel::Snapshot::builder_for(url).build(engine)?;
        let mode = snapshot.table_configuration().column_mapping_mode();
        let mut columns = snapshot
            .schema()
            .fields()
            .map(|field| column(field, mode))
            .collect::<KernelResult<Vec<_>>>()?;

        let partitioned = snapshot.table_configuration().logical_partition_columns();
        // The log has a partition column's value, under its stored name. A file's own is not used.
        let partitions = columns
            .iter_mut()
            .filter(|column| partitioned.contains(&column.name))
            .map(|column| {
                column.id = None;
                (
                    column.name.clone(),
                    column.stored_as.pop().unwrap_or_default(),
                )
            });
        let table = DeltaTable {
            root,
            url,
            partitions: partitions.collect(),
            columns: columns.into(),
        };
        let facts = LakeVersion::new(root, "delta", Some(snapshot.version() as i64));

        let mut files = Vec::new();
        for found in snapshot.scan_builder().build()?.scan_metadata(engine)? {
            let live =
                ArrowEngineData::try_from_engine_data(found?.scan_files.apply_selection_vector()?)?;
            let rows = live.record_batch();
            for row in 0..rows.num_rows() {
                files.push(
                    table
                        .file(rows, row)
                        .ok_or_else(|| KernelError::generic("its log has an unusable file"))?,
                );
            }
        }
        Ok(Snapshot::new(root, facts, table.columns, files))
    })
}

/// What is the same for all of a table's files.
struct DeltaTable<'a> {
    root: &'a Location,
    url: &'a Url,
    /// The name of each partition column, and its stored name.
    partitions: Vec<(String, String)>,
    columns: Arc<[Column]>,
}

/// One row of a column of text, unless it is null.
fn text(column: Option<&ArrayRef>, row: usize) -> Option<String> {
    ScalarValue::try_from_array(column?, row)
        .ok()?
        .try_as_str()?
        .map(String::from)
}

impl DeltaTable<'_> {
    /// Reads a file from a row of the kernel's scan. Returns `None` if the row lacks what a file
    /// must have.
    fn file(&self, rows: &RecordBatch, row: usize) -> Option<LiveFile> {
        let url = self
            .url
            .join(&text(rows.column_by_name("path"), row)?)
            .ok()?;
        let location = Location::from_url(&url)?;
        // Under the name that the user gave, so that files found in a folder of the table match.
        let location = location
            .below(&self.root.resolved_dots())
            .map_or(location, |path| self.root.join(&path));
        let bytes = rows
            .column_by_name("size")?
            .as_primitive_opt::<Int64Type>()?
            .value(row)
            .try_into()
            .ok()?;

        let constants = rows.column_by_name("fileConstantValues")?.as_struct_opt()?;
        let pairs = constants
            .column_by_name("partitionValues")?
            .as_map_opt()?
            .value(row);
        let value = |stored: &String| {
            let at = (0..pairs.len())
                .find(|&at| text(Some(pairs.column(0)), at).as_ref() == Some(stored))?;
            text(Some(pairs.column(1)), at).filter(|value| !value.is_empty())
        };
        let values = self
            .partitions
            .iter()
            .map(|(name, stored)| (name.clone(), value(stored)))
            .collect();

        let vectors = rows.column_by_name("deletionVector")?.as_struct_opt()?;
        let vector = match text(vectors.column_by_name("storageType"), row)
            .filter(|_| vectors.is_valid(row))
        {
            Some(storage) => Some(self.deletion_vector(vectors, row, storage)?),
            None => None,
        };

        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Size {
            num_records: u64,
        }

        let statistics = text(rows.column_by_name("stats"), row).unwrap_or_default();
        let deleted = vector.as_ref().map_or(0, |vector| vector.rows as u64);
        // A table never writes over a file, so its content changes only with its deleted rows.
        let stamp = vector.as_ref().map_or(String::new(), |own| {
            format!("{}@{:?}", own.path_or_bytes, own.offset)
        });

        Some(LiveFile {
            entry: Entry {
                location,
                bytes,
                stamp,
            },
            member: TableMember {
                columns: self.columns.clone(),
                values,
                deletes: vector.map(Deletes::Vector).into_iter().collect(),
            },
            rows: serde_json::from_str(&statistics)
                .ok()
                .and_then(|size: Size| size.num_records.checked_sub(deleted)),
            statistics: Statistics::Delta(statistics),
        })
    }

    /// Reads one row of the scan's deletion vectors, which has this type of storage.
    fn deletion_vector(
        &self,
        vectors: &StructArray,
        row: usize,
        storage: String,
    ) -> Option<DeletionVector> {
        let integer = |name| {
            vectors
                .column_by_name(name)?
                .as_primitive_opt::<Int32Type>()
        };
        Some(DeletionVector {
            table: self.root.clone(),
            storage,
            path_or_bytes: text(vectors.column_by_name("pathOrInlineDv"), row)?,
            offset: integer("offset")
                .filter(|own| own.is_valid(row))
                .map(|own| own.value(row)),
            bytes: integer("sizeInBytes")?.value(row),
            rows: vectors
                .column_by_name("cardinality")?
                .as_primitive_opt::<Int64Type>()?
                .value(row),
        })
    }
}
