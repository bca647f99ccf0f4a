//! Reads chosen columns from a share of a Parquet file's rows.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::parquet::arrow::ParquetRecordBatchStreamBuilder;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder, RowSelection, RowSelectionPolicy, RowSelector,
};
use datafusion::parquet::basic::{LogicalType, Type};
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use datafusion::parquet::schema::types::ColumnDescPtr;

use super::nested::{self, Misfit, ParquetLeaf};
use super::row_groups::{RowRange, is_all_dictionary, narrowed, ranges, reading};
use crate::error::{Result, user};
use crate::input::Piece;
use crate::input::columns::Extremes;
use crate::store::{FileBytes, Reading, guarded, guarded_future, instant_type, without_panic};

/// An open Parquet file, with the rows that are left of one piece. Its columns are the leaves of
/// its schema.
pub struct Parquet {
    source: FileBytes,
    metadata: ArrowReaderMetadata,
    columns: Vec<ParquetLeaf>,
    /// Whether the columns in lists are being read.
    pub has_open_lists: bool,
    /// The leaves that are ids or keys.
    keys: Vec<usize>,
    ranges: VecDeque<RowRange>,
    /// How many ranges have been begun, once the source has been told of them all.
    turns: Option<usize>,
    reader: Option<ParquetRecordBatchReader>,
    /// The rows of the last batch, numbered in the file.
    batch: Range<u64>,
}

impl Parquet {
    /// Opens a piece of a Parquet file. Only the footer is read.
    pub fn open(source: FileBytes, piece: &Piece) -> Result<Self> {
        // Parquet's own types are few, whichever library wrote the file.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let metadata = guarded(&source, || ArrowReaderMetadata::load(&source, options))?;
        let columns = nested::leaves(metadata.schema().fields());
        if columns
            .iter()
            .any(|leaf| leaf.number >= metadata.parquet_schema().num_columns())
        {
            return Err(source.broken("a column is not where its schema says"));
        }
        let ranges = ranges(metadata.metadata().row_groups(), piece);
        Ok(Self {
            source,
            metadata,
            columns,
            has_open_lists: false,
            keys: Vec::new(),
            ranges,
            turns: None,
            reader: None,
            batch: 0..0,
        })
    }

    /// The names of the columns that are in no list.
    pub fn names(&self) -> Vec<String> {
        self.columns
            .iter()
            .filter(|leaf| !leaf.is_listed)
            .map(|leaf| leaf.path.join("."))
            .collect()
    }

    /// The names of the columns in lists, which are numbered after the others.
    pub fn listed_names(&self) -> Vec<String> {
        self.columns
            .iter()
            .filter(|leaf| leaf.is_listed)
            .map(|leaf| leaf.path.join("."))
            .collect()
    }

    fn descriptor(&self, leaf: &ParquetLeaf) -> ColumnDescPtr {
        self.metadata.parquet_schema().column(leaf.number)
    }

    /// The columns of Parquet's own geometry types, each with its coordinate system or with
    /// nothing.
    pub fn geometries(&self) -> impl Iterator<Item = (String, &str)> {
        self.metadata
            .parquet_schema()
            .columns()
            .iter()
            .filter_map(|leaf| {
                let system = match leaf.logical_type_ref()? {
                    LogicalType::Geometry(geometry) => &geometry.crs,
                    LogicalType::Geography(geography) => &geography.crs,
                    _ => return None,
                };
                Some((leaf.path().string(), system.as_deref().unwrap_or_default()))
            })
    }

    /// Whether the piece has no row groups left to begin.
    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    /// A value of the footer's metadata, such as GeoParquet's `geo`.
    pub fn key_value(&self, key: &str) -> Option<&str> {
        let pairs = self
            .metadata
            .metadata()
            .file_metadata()
            .key_value_metadata()?;
        pairs.iter().find(|pair| pair.key == key)?.value.as_deref()
    }

    /// Each column's field id, if it has one, and its name.
    pub fn ids_and_names(&self) -> Vec<(Option<i32>, String)> {
        let id = |leaf: &ParquetLeaf| {
            let leaf = self.descriptor(leaf);
            let descriptor = leaf.self_type().get_basic_info();
            descriptor.has_id().then(|| descriptor.id())
        };
        self.columns.iter().map(id).zip(self.names()).collect()
    }

    /// The type in which a column is read, unless it is read as a key.
    pub fn data_type(&self, column: usize) -> DataType {
        let leaf = &self.columns[column];
        if self.descriptor(leaf).physical_type() == Type::INT96 {
            instant_type()
        } else {
            leaf.data_type.clone()
        }
    }

    /// Has a column of text read with no copy: as a dictionary where it is stored as one, so that
    /// each value is looked at once, and otherwise as views of its pages.
    pub fn read_as_key(&mut self, column: usize) {
        self.keys.push(self.columns[column].number);
    }

    /// The numbers, in the file, of the rows that are still to be read, a row group at a time.
    pub fn chunks(&self) -> impl Iterator<Item = Range<u64>> {
        self.ranges
            .iter()
            .map(|range| range.base + range.rows.start..range.base + range.rows.end)
    }

    /// A column's least and greatest value in each of [`Self::chunks`]. INT96 has none, since
    /// writers do not agree on its order.
    pub fn extremes(&self, column: usize) -> Option<Extremes> {
        let leaf = self
            .columns
            .get(column)
            .filter(|leaf| self.descriptor(leaf).physical_type() != Type::INT96)?;
        let field = Field::new(leaf.path.last()?, self.data_type(column), true);
        let groups = || {
            self.ranges
                .iter()
                .map(|range| self.metadata.metadata().row_group(range.group))
        };
        without_panic(|| {
            let statistics = StatisticsConverter::from_column_index(
                leaf.number,
                &field,
                self.metadata.parquet_schema(),
            )
            .ok()?;
            let statistics = statistics.with_missing_null_counts_as_zero(false);
            Some(Extremes {
                least: statistics.row_group_mins(groups()).ok()?,
                most: statistics.row_group_maxes(groups()).ok()?,
                nulls: statistics.row_group_null_counts(groups()).ok(),
            })
        })?
    }

    /// Passes over those of [`Self::chunks`] that are not needed.
    pub fn keep_chunks(&mut self, is_needed: &[bool]) {
        let mut is_needed = is_needed.iter();
        self.ranges.retain(|_| is_needed.next() != Some(&false));
    }

    /// The numbers, in the file, of the last batch's rows.
    pub fn batch(&self) -> Range<u64> {
        self.batch.clone()
    }

    /// The leaves of these columns, in order. Each comes once, though a filter may want a column
    /// that is read anyway.
    fn leaves<'a>(&self, columns: impl IntoIterator<Item = &'a usize>) -> Vec<usize> {
        let leaves: BTreeSet<usize> = columns
            .into_iter()
            .map(|&column| self.columns[column].number)
            .collect();
        leaves.into_iter().collect()
    }

    /// The number in the file, from 1, of a row of the last batch. It is for messages.
    pub fn row_number(&self, row: usize) -> u64 {
        self.batch.start + row as u64 + 1
    }

    /// Asks a store for these columns of the rows that are left, as [`FileBytes::fetch_ahead`]
    /// does.
    pub fn fetch_ahead<'a>(
        &mut self,
        columns: impl IntoIterator<Item = &'a usize>,
        budget: u64,
    ) -> Result<u64> {
        self.announce(columns)?;
        self.source.fetch_ahead(budget)
    }

    /// Tells the source, once, which bytes each row group will need.
    fn announce<'a>(&mut self, columns: impl IntoIterator<Item = &'a usize>) -> Result<()> {
        if self.turns.is_some() {
            return Ok(());
        }
        self.turns = Some(0);
        let leaves = self.leaves(columns);
        for range in &self.ranges {
            let group = self.metadata.metadata().row_group(range.group);
            let chunks = leaves.iter().map(|&leaf| group.column(leaf).byte_range());
            let chunks = chunks.map(|(start, length)| start..start.saturating_add(length));
            let chunks = guarded(&self.source, || {
                ParquetResult::<Vec<_>>::Ok(chunks.collect())
            })?;
            self.source.announce(chunks, reading(group, &leaves, range));
        }
        Ok(())
    }

    /// Reads these columns of the next rows, or returns `None` at the end. Every call should ask
    /// for the same columns, since those of the first are fetched ahead.
    pub async fn next_batch(&mut self, columns: &[usize]) -> Result<Option<Vec<ArrayRef>>> {
        self.announce(columns)?;
        loop {
            if let Some(reader) = &mut self.reader
                && let Some(batch) = guarded(&self.source, || reader.next().transpose())?
            {
                self.batch = self.batch.end..self.batch.end + batch.num_rows() as u64;
                let arrays =
                    nested::columns(&batch, columns.iter().map(|&column| &self.columns[column]));
                return arrays.map(Some).map_err(|misfit| match misfit {
                    Misfit::Absent => self.source.broken("a column is not where its schema says"),
                    Misfit::UnevenLists => user!(
                        "a row of {} has lists of different lengths; give each point a time, a latitude and a longitude",
                        self.source.location()
                    ),
                });
            }

            let Some(range) = self.ranges.pop_front() else {
                return Ok(None);
            };
            self.batch.end = range.base + range.rows.start;
            // The last row group's bytes go before the next one's come.
            self.reader = None;

            let turn = self.turns.unwrap_or(0);
            self.source.begin_turn(turn);
            self.turns = Some(turn + 1);
            self.reader = self.start(&range, columns).await?;
        }
    }

    /// A reader for the range's columns.
    async fn start(
        &mut self,
        range: &RowRange,
        columns: &[usize],
    ) -> Result<Option<ParquetRecordBatchReader>> {
        let source = &self.source;
        let group = self.metadata.metadata().row_group(range.group);
        let leaves = self.leaves(columns);
        let metadata = guarded(source, || self.typed_metadata(group, &leaves))?;
        let Range { start, end } = range.rows;
        if reading(group, &leaves, range) == Reading::AtOnce {
            let builder =
                ParquetRecordBatchStreamBuilder::new_with_metadata(source.clone(), metadata);
            let mut stream = guarded(source, || narrowed(builder, range.group, &leaves).build())?;
            return guarded_future(source, stream.next_row_group()).await;
        }

        let rows = vec![
            RowSelector::skip(start as usize),
            RowSelector::select((end - start) as usize),
        ];
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(source.clone(), metadata)
            .with_row_selection(RowSelection::from(rows))
            .with_row_selection_policy(RowSelectionPolicy::Selectors);
        guarded(source, || narrowed(builder, range.group, &leaves).build()).map(Some)
    }

    /// The file's metadata, with the Arrow types in which these leaves of a row group are best
    /// read.
    fn typed_metadata(
        &self,
        group: &RowGroupMetaData,
        leaves: &[usize],
    ) -> ParquetResult<ArrowReaderMetadata> {
        let schema = self.metadata.parquet_schema();
        let fields = nested::retyped(
            self.metadata.schema().fields(),
            &mut |leaf, path, lists, data_type| {
                let is_key = self.keys.contains(&leaf) && path.len() == 1 && lists == 0;
                match data_type {
                    _ if leaves.binary_search(&leaf).is_err() => data_type.clone(),
                    // INT96 is an instant, and nanoseconds cannot contain far dates.
                    _ if schema.column(leaf).physical_type() == Type::INT96 => instant_type(),
                    DataType::Utf8 | DataType::Binary
                        if is_key && is_all_dictionary(group, leaf) =>
                    {
                        DataType::Dictionary(Box::new(DataType::Int32), Box::new(data_type.clone()))
                    }
                    DataType::Utf8 if is_key => DataType::Utf8View,
                    _ => data_type.clone(),
                }
            },
        );

        if fields[..] == self.metadata.schema().fields()[..] {
            return Ok(self.metadata.clone());
        }
        let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
        ArrowReaderMetadata::try_new(self.metadata.metadata().clone(), options)
    }
}
