//! One input file as named columns, whatever its format.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use roaring::RoaringTreemap;
use throng_core::text::{DecimalMark, MOST_COLUMNS, Role};

use super::bad_row::BadRow;
use super::layout::{ColumnLayout, ColumnSource, partitions, with_table_zone};
use crate::error::{Error, Result, quoted, refuse};
use crate::input::columns::{filter_rows, find};
use crate::input::condition::{Predicate, TextForm};
use crate::input::format::{ArchivedFile, Parquet, Reader, open_archived};
use crate::input::{Header, Piece, Skip, Summarised, Tally, TimeOptions};
use crate::store::Location;

/// A condition that rows must meet, with how the file writes its times.
pub struct RowFilter {
    pub predicate: Arc<Predicate>,
    pub times: TimeOptions,
    pub time_column: usize,
}

/// An open piece of a file. Columns are selected first, and then read a batch at a time.
pub struct InputFile {
    pub location: Location,
    /// The archive that the file is in, or else the file itself.
    pub stored_in: Location,
    /// Whether this piece has the file's first rows.
    pub is_first_piece: bool,
    /// How many batches have been read so far.
    pub batches_read: usize,
    pub(super) reader: Reader,
    pub(super) layout: ColumnLayout,
    is_in_a_table: bool,
    /// The numbers of the rows that its table has deleted.
    pub(super) deleted: RoaringTreemap,
    /// The columns being read, each with the type that its table gives it. Those of the filter come
    /// last.
    selected: Vec<(ColumnSource, DataType)>,
    filter: Option<RowFilter>,
    /// Which rows of the last batch were given, unless all were.
    given: Option<BooleanBuffer>,
}

impl InputFile {
    /// Wraps the reader of a piece. A file in a Delta or Iceberg table has that table's columns.
    pub fn of_piece(piece: &Piece, reader: Reader) -> Result<Self> {
        let location = piece.location.clone();
        let file = match (&piece.member, reader.parquet()) {
            (Some(member), Some(parquet)) => {
                let layout = ColumnLayout::of_member(member, parquet, &location)?;
                let deleted = member.deleted_rows()?;
                Self {
                    is_in_a_table: true,
                    deleted,
                    ..Self::new(location, reader, layout)?
                }
            }
            _ => Self::with_own_columns(location, reader)?,
        };
        Ok(Self {
            is_first_piece: piece.part == 0,
            ..file
        })
    }

    /// Opens one file of an archive. Returns `None` if it has no rows to read.
    pub fn of_archived(
        archived: ArchivedFile,
        header: &Header,
        tally: &mut Tally,
    ) -> Result<Option<Self>> {
        let location = archived.name.clone();
        let stored_in = archived.archive.clone();
        let Some(reader) = open_archived(archived, header, tally)? else {
            return Ok(None);
        };
        Ok(Some(Self {
            stored_in,
            ..Self::with_own_columns(location, reader)?
        }))
    }

    fn with_own_columns(location: Location, reader: Reader) -> Result<Self> {
        let layout = ColumnLayout::of_file(
            reader.column_names(),
            |column| reader.data_type(column),
            &location,
        );
        Self::new(location, reader, layout)
    }

    fn new(location: Location, reader: Reader, layout: ColumnLayout) -> Result<Self> {
        if layout.own > MOST_COLUMNS {
            refuse!(
                "{location} has more than the limit of {MOST_COLUMNS} columns; keep only those needed"
            );
        }
        Ok(Self {
            stored_in: location.clone(),
            location,
            is_first_piece: true,
            batches_read: 0,
            reader,
            layout,
            is_in_a_table: false,
            deleted: RoaringTreemap::new(),
            selected: Vec::new(),
            filter: None,
            given: None,
        })
    }

    /// The Parquet reader, if the file is Parquet.
    pub fn parquet(&self) -> Option<&Parquet> {
        self.reader.parquet()
    }

    /// Whether the file's format has no types, so that numbers are read as text too.
    pub fn is_text(&self) -> bool {
        self.reader.is_text()
    }

    /// Whether the file has true nulls, so that text such as `NA` is only text.
    pub fn has_nulls(&self) -> bool {
        self.reader.has_nulls()
    }

    /// Whether any of the file's own columns fits the role. Folders' names do not count.
    pub fn has(&self, role: Role) -> bool {
        role.best_fit(self.own_names()).is_some()
    }

    /// The decimal mark of the numbers that the file has as text.
    pub fn decimal_mark(&self) -> DecimalMark {
        self.reader.decimal_mark()
    }

    /// The names of the columns in Parquet's lists, which are not among the file's own.
    pub fn lists(&self) -> Vec<String> {
        self.parquet()
            .map(Parquet::listed_names)
            .unwrap_or_default()
    }

    /// Makes the columns in lists the file's own, with a row for each item, in the place of the
    /// columns that fill these roles. No column may have been selected. Returns false in a Delta or
    /// Iceberg table, whose rows are numbered and deleted whole.
    pub fn open_lists(&mut self, roles: &[Role]) -> bool {
        if self.is_in_a_table {
            return false;
        }
        let Some(parquet) = self.reader.parquet_mut() else {
            return false;
        };

        let mut names = parquet.names();
        for name in &mut names {
            if roles.iter().any(|role| role.fits(name)) {
                name.clear();
            }
        }
        names.extend(parquet.listed_names());
        parquet.has_open_lists = true;
        self.layout =
            ColumnLayout::of_file(names, |column| parquet.data_type(column), &self.location);
        true
    }

    /// Adds a column to those that [`Self::next_batch`] returns, and gives its place among them.
    pub fn select_column(&mut self, column: usize) -> usize {
        self.selected.push((
            self.layout.origins[column].clone(),
            self.layout.types[column].clone(),
        ));
        self.selected.len() - 1
    }

    /// Adds a column that has this text in every row, and gives its place in a batch.
    pub fn select_text(&mut self, text: String) -> usize {
        self.selected.push((
            ColumnSource::Constant(ScalarValue::from(text)),
            DataType::Utf8,
        ));
        self.selected.len() - 1
    }

    /// The column that fills a role, which no other role may have been given.
    pub fn find(&self, role: Role, tally: &mut Tally) -> Result<usize> {
        let column = find(role, self.own_names(), &self.location)?;
        let name = &self.layout.names[column];
        let origin = &self.layout.origins[column];
        if matches!(origin, ColumnSource::Stored(_))
            && self.selected.iter().any(|(selected, _)| selected == origin)
        {
            refuse!(
                "the column {} of {} is chosen twice, once for the {}; correct the flags that name columns",
                quoted(name),
                self.location,
                role.name
            );
        }
        tally.chose(role.name, name);
        Ok(column)
    }

    /// Selects the column that fills a role, and gives its place in a batch.
    pub fn select(&mut self, role: Role, tally: &mut Tally) -> Result<usize> {
        self.find(role, tally)
            .map(|column| self.select_column(column))
    }

    /// Selects a column of ids or keys. Spark moves a partition column to a folder's name, such
    /// as `vehicle_id=7`, so that serves if the file has none as good.
    pub fn select_key(&mut self, role: Role, tally: &mut Tally) -> Result<usize> {
        if let Some((name, value)) = self.partition(role) {
            tally.chose(role.name, &name);
            return Ok(self.select_text(value));
        }
        let column = self.find(role, tally)?;
        if let ColumnSource::Stored(stored) = &self.layout.origins[column]
            && let Some(parquet) = self.reader.parquet_mut()
        {
            parquet.read_as_key(*stored);
        }
        Ok(self.select_column(column))
    }

    /// The name and the value of a folder that fits a role better than any column does.
    pub fn partition(&self, role: Role) -> Option<(String, String)> {
        let folders = partitions(&self.location);
        if folders.is_empty() || self.is_in_a_table {
            return None;
        }

        let own = role
            .best_fit(self.own_names())
            .map_or(usize::MAX, |(tier, _)| tier);
        let fits = |name: &String| {
            role.best_fit(std::slice::from_ref(name))
                .is_some_and(|(tier, _)| tier < own)
        };
        let (name, value) = folders.into_iter().find(|(name, _)| fits(name))?;
        Some((name, value.unwrap_or_default()))
    }

    /// Has the rows that fail a test left out, and tallied. No column may be selected afterwards.
    pub fn filter_by(&mut self, filter: RowFilter) {
        for column in filter.predicate.columns() {
            self.select_column(column);
        }
        self.filter = Some(filter);
    }

    /// Passes over the row groups that are not needed.
    pub fn keep_chunks(&mut self, is_needed: &[bool]) {
        if let Some(parquet) = self.reader.parquet_mut() {
            parquet.keep_chunks(is_needed);
        }
    }

    fn stored_columns(&self) -> Vec<usize> {
        let stored = |(origin, _): &(ColumnSource, _)| {
            if let ColumnSource::Stored(column) = origin {
                Some(*column)
            } else {
                None
            }
        };
        self.selected.iter().filter_map(stored).collect()
    }

    /// Has a store send what will be read, within a budget of bytes. Returns what is left of it.
    /// Columns must have been selected, and row groups pruned.
    pub fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        let columns = self.stored_columns();
        self.reader.fetch_ahead(&columns, budget)
    }

    /// Reads the selected columns of the next rows, in the order of their selection. Returns `None`
    /// at the end.
    pub async fn next_batch(&mut self, tally: &mut Tally) -> Result<Option<Vec<ArrayRef>>> {
        let columns = self.stored_columns();
        let Some(stored) = self.reader.next_batch(&columns, tally).await? else {
            return Ok(None);
        };
        self.batches_read += 1;

        let rows = self.reader.last_batch();
        let length = stored
            .first()
            .map_or((rows.end - rows.start) as usize, |array| array.len());
        let arrays = self.with_constants(stored, length);
        let arrays = arrays.ok_or_else(|| Error::internal("a selected column was not read"))?;

        // A deleted row must not be tested, since it may be what was wrong.
        self.given = self.live_rows(rows);
        let arrays = filter_rows(arrays, self.given.as_ref())?;
        self.apply_filter(arrays, tally).map(Some)
    }

    /// All the selected columns, given those that are stored in the file.
    fn with_constants(&self, stored: Vec<ArrayRef>, length: usize) -> Option<Vec<ArrayRef>> {
        let mut stored = stored.into_iter();
        let mut arrays = Vec::with_capacity(self.selected.len());
        for (origin, data_type) in &self.selected {
            arrays.push(match origin {
                ColumnSource::Stored(_) => with_table_zone(stored.next()?, data_type)?,
                ColumnSource::Constant(value) => value.to_array_of_size(length).ok()?,
            });
        }
        Some(arrays)
    }

    /// Leaves out and tallies the rows that fail the filter, and drops the columns that only it
    /// needs.
    fn apply_filter(&self, mut arrays: Vec<ArrayRef>, tally: &mut Tally) -> Result<Vec<ArrayRef>> {
        let Some(RowFilter {
            predicate,
            times,
            time_column,
        }) = &self.filter
        else {
            return Ok(arrays);
        };
        let tested = arrays.split_off(arrays.len() - predicate.columns().count());

        let is_text_file = !self.has_nulls();
        let mark = if is_text_file {
            self.decimal_mark()
        } else {
            DecimalMark::Point
        };
        let form = TextForm {
            file: &self.location,
            is_text_file,
            mark,
            times,
            time_column: Some(*time_column),
        };
        let passes = predicate.passes(&tested, arrays[0].len(), &form, tally)?;

        tally.rows_read += passes.false_count() as u64;
        tally.skip(Skip::Where, passes.false_count() as u64);
        filter_rows(arrays, Some(passes.values()))
    }

    /// Which of these rows are not deleted, or `None` if none is deleted.
    fn live_rows(&self, rows: Range<u64>) -> Option<BooleanBuffer> {
        let mut deleted = self.deleted.iter();
        deleted.advance_to(rows.start);
        let mut deleted = deleted.take_while(|row| rows.contains(row)).peekable();
        deleted.peek()?;
        Some(
            rows.clone()
                .map(|row| deleted.next_if_eq(&row).is_none())
                .collect(),
        )
    }

    /// An error about a row of the last batch, which shows its values in `arrays`. There must be no
    /// filter.
    pub fn bad_row(&self, arrays: &[ArrayRef], BadRow { row, why }: BadRow) -> Error {
        let stored = self
            .given
            .as_ref()
            .and_then(|given| given.set_indices().nth(row))
            .unwrap_or(row);
        let place = self.reader.place_of(stored);
        let values = arrays
            .iter()
            .map(|array| quoted(&array_value_to_string(array, row).unwrap_or_default()));
        Error::User(format!(
            "{}, {place} ({}): {why}",
            self.location,
            values.collect::<Vec<_>>().join(", ")
        ))
    }
}
