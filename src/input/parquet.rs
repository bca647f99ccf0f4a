//! Reads chosen columns from a share of a Parquet file's rows.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder, RowSelection,
    RowSelectionPolicy, RowSelector,
};
use datafusion::parquet::basic::{Encoding, Type};
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::schema::types::ColumnDescPtr;

use super::Piece;
use super::table::{BATCH_ROWS, share};
use crate::error::Result;
use crate::store::{Source, guarded};

/// Batches of wide rows are cut down to about this size.
const BATCH_BYTES: i64 = 4 << 20;

/// Some rows of one row group.
struct Stretch {
    group: usize,
    rows: Range<u64>,
    /// The number, in the file, of the group's first row.
    base: u64,
}

pub struct Parquet {
    source: Source,
    metadata: ArrowReaderMetadata,
    /// The leaves that are not inside a list, with their places among all leaves.
    columns: Vec<(usize, ColumnDescPtr)>,
    dictionaries: Vec<usize>,
    stretches: VecDeque<Stretch>,
    reader: Option<ParquetRecordBatchReader>,
    /// The rows of the last batch, numbered in the file.
    batch: Range<u64>,
}

impl Parquet {
    pub fn open(source: Source, piece: &Piece) -> Result<Self> {
        // Parquet's own types are few, whichever library wrote the file.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let metadata = guarded(&source, || ArrowReaderMetadata::load(&source, options))?;
        let leaves = metadata.parquet_schema().columns().iter().cloned().enumerate();
        let columns = leaves.filter(|(_, leaf)| leaf.max_rep_level() == 0).collect();
        let stretches = stretches(metadata.metadata().row_groups(), piece);
        Ok(Self { source, metadata, columns, dictionaries: Vec::new(), stretches, reader: None, batch: 0..0 })
    }

    pub fn names(&self) -> Vec<String> {
        self.columns.iter().map(|(_, leaf)| leaf.path().string()).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.stretches.is_empty()
    }

    pub fn key_value(&self, key: &str) -> Option<&str> {
        let pairs = self.metadata.metadata().file_metadata().key_value_metadata()?;
        pairs.iter().find(|pair| pair.key == key)?.value.as_deref()
    }

    /// The type of a column that is not inside a struct.
    pub fn data_type(&self, column: usize) -> Option<&DataType> {
        let [name] = self.columns[column].1.path().parts() else { return None };
        self.metadata.schema().field_with_name(name).ok().map(Field::data_type)
    }

    /// Has text that is stored as a dictionary read as one, so that each value is looked at once.
    pub fn keep_dictionary(&mut self, column: usize) {
        self.dictionaries.push(self.columns[column].0);
    }

    pub fn prune(&mut self, column: usize, mut unwanted: impl FnMut(&ArrayRef) -> bool) -> u64 {
        let Some(data_type) = self.data_type(column).cloned() else { return 0 };
        let (mut pruned, leaf, metadata) = (0, self.columns[column].0, self.metadata.metadata());
        self.stretches.retain(|stretch| {
            let extremes = match metadata.row_group(stretch.group).column(leaf).statistics() {
                Some(Statistics::Int64(values)) => values.min_opt().copied().zip(values.max_opt().copied()),
                Some(Statistics::Int32(values)) => {
                    values.min_opt().zip(values.max_opt()).map(|(&a, &b)| (a.into(), b.into()))
                }
                _ => None,
            };
            let extremes =
                extremes.filter(|_| matches!(data_type, DataType::Timestamp(..) | DataType::Int64 | DataType::Int32));
            let extremes =
                extremes.and_then(|(least, most)| cast(&Int64Array::from(vec![least, most]), &data_type).ok());
            let drop = extremes.is_some_and(|extremes| unwanted(&extremes));
            pruned += if drop { stretch.rows.end - stretch.rows.start } else { 0 };
            !drop
        });
        pruned
    }

    pub fn row_number(&self, row: usize) -> u64 {
        self.batch.start + row as u64 + 1
    }

    pub fn next_batch(&mut self, columns: &[usize]) -> Result<Option<Vec<ArrayRef>>> {
        loop {
            if let Some(reader) = &mut self.reader
                && let Some(batch) = guarded(&self.source, || reader.next().transpose())?
            {
                self.batch = self.batch.end..self.batch.end + batch.num_rows() as u64;
                let arrays = columns.iter().map(|&column| leaf_array(&batch, self.columns[column].1.path().parts()));
                return arrays
                    .collect::<Option<_>>()
                    .map(Some)
                    .ok_or_else(|| self.source.broken("a column is not where its schema says"));
            }
            let Some(stretch) = self.stretches.pop_front() else { return Ok(None) };
            self.batch.end = stretch.base + stretch.rows.start;
            self.reader = Some(guarded(&self.source, || self.start(&stretch, columns))?);
        }
    }

    fn start(&self, stretch: &Stretch, columns: &[usize]) -> ParquetResult<ParquetRecordBatchReader> {
        let (leaves, group) = (self.metadata.parquet_schema(), self.metadata.metadata().row_group(stretch.group));
        let mut fields = self.metadata.schema().fields().to_vec();
        for (leaf, column) in
            columns.iter().map(|&column| &self.columns[column]).filter(|(_, column)| column.path().parts().len() == 1)
        {
            let field = &mut fields[leaves.get_column_root_idx(*leaf)];
            let data_type = match column.physical_type() {
                // INT96 is an instant, and nanoseconds cannot hold far dates.
                Type::INT96 => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
                Type::BYTE_ARRAY
                    if self.dictionaries.contains(leaf)
                        && is_all_dictionary(group, *leaf)
                        && !field.data_type().is_numeric() =>
                {
                    DataType::Dictionary(Box::new(DataType::Int32), Box::new(field.data_type().clone()))
                }
                _ => continue,
            };
            *field = Arc::new(Field::clone(field).with_data_type(data_type));
        }
        let metadata = match fields[..] == self.metadata.schema().fields()[..] {
            true => self.metadata.clone(),
            false => {
                let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
                ArrowReaderMetadata::try_new(self.metadata.metadata().clone(), options)?
            }
        };
        let bytes: i64 = columns.iter().map(|&column| group.column(self.columns[column].0).uncompressed_size()).sum();
        let rows_per_batch = (BATCH_BYTES / (bytes / group.num_rows()).max(1)).clamp(1, BATCH_ROWS as i64) as usize;
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.source.clone(), metadata)
            .with_projection(ProjectionMask::leaves(leaves, columns.iter().map(|&column| self.columns[column].0)))
            .with_row_groups(vec![stretch.group])
            .with_batch_size(rows_per_batch);
        let Range { start, end } = stretch.rows;
        if end - start < group.num_rows() as u64 {
            let rows = vec![RowSelector::skip(start as usize), RowSelector::select((end - start) as usize)];
            builder = builder
                .with_row_selection(RowSelection::from(rows))
                .with_row_selection_policy(RowSelectionPolicy::Selectors);
        }
        builder.build()
    }
}

/// A piece's rows. It takes whole row groups if there are enough to go round.
fn stretches(groups: &[RowGroupMetaData], piece: &Piece) -> VecDeque<Stretch> {
    let rows = |group: &RowGroupMetaData| group.num_rows().max(0) as u64;
    let (wanted, mut next) = (share(groups.iter().map(rows).sum(), piece), 0);
    let whole = groups.len() as u64 >= piece.parts;
    let all = groups.iter().enumerate().map(|(group, facts)| {
        let (base, length) = (next, rows(facts));
        next += length;
        let within = |row: u64| row.clamp(base, base + length) - base;
        let rows = match whole {
            true if wanted.contains(&(base + length / 2)) => 0..length,
            true => 0..0,
            false => within(wanted.start)..within(wanted.end),
        };
        Stretch { group, rows, base }
    });
    all.filter(|stretch| !stretch.rows.is_empty()).collect()
}

fn is_all_dictionary(group: &RowGroupMetaData, leaf: usize) -> bool {
    let chunk = group.column(leaf);
    let has_plain_pages = chunk.page_encoding_stats_mask().is_some_and(|mask| mask.is_set(Encoding::PLAIN));
    chunk.dictionary_page_offset().is_some() && !has_plain_pages
}

fn leaf_array(batch: &RecordBatch, path: &[String]) -> Option<ArrayRef> {
    let (first, rest) = path.split_first()?;
    rest.iter()
        .try_fold(batch.column_by_name(first)?, |array, name| array.as_struct_opt()?.column_by_name(name))
        .cloned()
}
