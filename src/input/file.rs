//! One input file as named columns, whatever its format. The content tells the format, not the name.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{FilterBuilder, cast};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use roaring::RoaringTreemap;

use super::columns::Role;
use super::condition::{Test, TextForm};
use super::csv::Csv;
use super::layout::{Layout, Origin, partitions};
use super::numbers::DecimalMark;
use super::parquet::Parquet;
use super::summary::{Extremes, Summarised};
use super::{MOST_COLUMNS, Piece, Skip, Tally, TimeOptions};
use crate::error::{Error, Result, quoted, refuse};
use crate::store::{FileBytes, Location, PARQUET_MAGIC, Reading};

pub const BATCH_ROWS: usize = 8192;

const OTHER_FORMATS: [(&[u8], &str); 8] = [
    (b"PK\x03\x04", "a zip archive or a workbook"),
    (b"\xd0\xcf\x11\xe0", "a workbook"),
    (b"ORC\x00", "ORC"),
    (b"Obj\x01", "Avro"),
    (b"ARROW1", "an Arrow file"),
    (b"BZh9", "compressed with bzip2"),
    (b"\xfd7zXZ", "compressed with xz"),
    (b"PARE", "encrypted Parquet"),
];

/// A file with such a name is read from its start, with no look at its end.
const TEXT_ENDINGS: [&str; 4] = [".csv", ".tsv", ".txt", ".gz"];

enum Format {
    Parquet(Box<Parquet>),
    Csv(Box<Csv>),
}

/// A condition that rows must meet, with how the file writes its times.
pub struct RowFilter {
    pub test: Arc<Test>,
    pub times: TimeOptions,
    pub time_column: usize,
}

pub struct InputFile {
    pub location: Location,
    pub batches_read: usize,
    source: FileBytes,
    format: Format,
    layout: Layout,
    is_in_a_table: bool,
    /// The numbers of the rows that its table has deleted.
    deleted: RoaringTreemap,
    /// The columns being read, each with the type that its table gives it. Those of the filter come last.
    selected: Vec<(Origin, DataType)>,
    filter: Option<RowFilter>,
    /// Which rows of the last batch were given, unless all were.
    given: Option<BooleanBuffer>,
}

impl InputFile {
    /// `roles` help to find a text file's header row. `None` if the piece has nothing to read.
    pub fn open(piece: &Piece, roles: &[Role], tally: &mut Tally) -> Result<Option<Self>> {
        Self::with_bytes(piece, Self::ask_for(piece)?, roles, tally)
    }

    /// The first half of [`Self::open`], which does not wait: it asks a store for what tells the format.
    pub fn ask_for(piece: &Piece) -> Result<FileBytes> {
        let source = FileBytes::open(&piece.location, piece.bytes)?;
        if !is_named_as_text(&piece.location) {
            source.ask_for_tail()?;
        } else if piece.part == 0 {
            source.announce(std::iter::once(0..piece.bytes).collect(), Reading::InStep);
            source.fetch_ahead(1)?;
        }
        Ok(source)
    }

    /// The second half.
    pub fn with_bytes(piece: &Piece, source: FileBytes, roles: &[Role], tally: &mut Tally) -> Result<Option<Self>> {
        let location = piece.location.clone();
        let name = location.name().to_lowercase();
        let has_tail = location.path().is_none() && !is_named_as_text(&piece.location);
        let ends_as_parquet = has_tail && source.range(piece.bytes.saturating_sub(4), 4)? == PARQUET_MAGIC[..];
        if !ends_as_parquet && (has_tail || piece.part > 0) {
            // The first piece of a text file reads all of it.
            let end = if piece.part == 0 { piece.bytes } else { 8 };
            source.announce(std::iter::once(0..end).collect(), Reading::InStep);
        }
        let magic = if ends_as_parquet { PARQUET_MAGIC[..].into() } else { source.range(0, 8)? };
        if let Some((_, format)) = OTHER_FORMATS.iter().find(|(start, _)| magic.starts_with(start)) {
            refuse!(
                "{location} is {format}, which throng does not read; save it as plain Parquet or CSV, or move it away"
            );
        }
        let (layout, format) = if magic.starts_with(PARQUET_MAGIC) {
            // What was announced for text is of no use.
            let source = if ends_as_parquet { source.clone() } else { FileBytes::open(&location, piece.bytes)? };
            let parquet = Parquet::open(source, piece)?;
            let layout = match &piece.member {
                Some(member) => Layout::of_member(member, &parquet, &location)?,
                None => Layout::of_file(parquet.names(), |column| parquet.data_type(column), &location),
            };
            (layout, Format::Parquet(Box::new(parquet)))
        } else if name.ends_with(".parquet") || piece.member.is_some() {
            return Err(source.broken("it does not begin as Parquet does"));
        } else {
            let Some(csv) = Csv::open(source.clone(), piece, roles, tally)? else { return Ok(None) };
            (Layout::of_file(csv.names().to_vec(), |_| DataType::Utf8, &location), Format::Csv(Box::new(csv)))
        };
        if layout.own > MOST_COLUMNS {
            refuse!(
                "{location} has {} columns, over the limit of {MOST_COLUMNS} columns; keep only those needed",
                layout.own
            );
        }
        Ok(Some(Self {
            location,
            batches_read: 0,
            source,
            format,
            layout,
            is_in_a_table: piece.member.is_some(),
            deleted: piece.member.as_ref().map(|member| member.deleted_rows()).transpose()?.unwrap_or_default(),
            selected: Vec::new(),
            filter: None,
            given: None,
        }))
    }

    /// Of its own columns, or its table's. A filter also sees those of its folders.
    pub fn own_names(&self) -> &[String] {
        &self.layout.names[..self.layout.own]
    }

    pub fn parquet(&self) -> Option<&Parquet> {
        if let Format::Parquet(parquet) = &self.format { Some(parquet) } else { None }
    }

    pub fn has(&self, role: Role) -> bool {
        !role.candidates(self.own_names()).is_empty()
    }

    pub fn decimal_mark(&self) -> DecimalMark {
        if let Format::Csv(csv) = &self.format { csv.decimal_mark } else { DecimalMark::Unknown }
    }

    /// Adds a column to those that [`Self::next_batch`] returns.
    pub fn select_column(&mut self, column: usize) {
        self.selected.push((self.layout.origins[column].clone(), self.layout.types[column].clone()));
    }

    pub fn select(&mut self, role: Role, tally: &mut Tally) -> Result<usize> {
        let column = role.find(self.own_names(), &self.location)?;
        let (name, origin) = (&self.layout.names[column], &self.layout.origins[column]);
        if matches!(origin, Origin::Stored(_)) && self.selected.iter().any(|(selected, _)| selected == origin) {
            refuse!(
                "the column {} of {} is chosen twice, once for the {}; correct the flags that name columns",
                quoted(name),
                self.location,
                role.name
            );
        }
        tally.chose(role.name, name);
        self.select_column(column);
        Ok(column)
    }

    /// Selects a column of ids or keys. Spark moves a partition column to a folder's name, such
    /// as `vehicle_id=7`, so that serves if the file has none as good.
    pub fn select_key(&mut self, role: Role, tally: &mut Tally) -> Result<()> {
        if let Some((name, value)) = self.partition(role) {
            tally.chose(role.name, &name);
            self.selected.push((Origin::Constant(ScalarValue::from(value)), DataType::Utf8));
            return Ok(());
        }
        let column = self.select(role, tally)?;
        if let (Origin::Stored(stored), Format::Parquet(parquet)) = (&self.layout.origins[column], &mut self.format) {
            parquet.read_as_key(*stored);
        }
        Ok(())
    }

    /// The name and the value of a folder that fits a role better than any column does.
    pub fn partition(&self, role: Role) -> Option<(String, String)> {
        let own = role.best_fit(self.own_names()).map_or(usize::MAX, |(tier, _)| tier);
        let fits = |name: &String| role.best_fit(std::slice::from_ref(name)).is_some_and(|(tier, _)| tier < own);
        let (name, value) =
            partitions(&self.location).into_iter().find(|(name, _)| !self.is_in_a_table && fits(name))?;
        Some((name, value.unwrap_or_default()))
    }

    /// Has the rows that fail a test left out, and tallied. No column may be selected afterwards.
    pub fn filter_by(&mut self, filter: RowFilter) {
        filter.test.columns().for_each(|column| self.select_column(column));
        self.filter = Some(filter);
    }

    /// Passes over the row groups that are not needed.
    pub fn keep(&mut self, is_needed: &[bool]) {
        if let Format::Parquet(parquet) = &mut self.format {
            parquet.keep(is_needed);
        }
    }

    fn stored_columns(&self) -> Vec<usize> {
        let stored = |(origin, _): &(Origin, _)| if let Origin::Stored(column) = origin { Some(*column) } else { None };
        self.selected.iter().filter_map(stored).collect()
    }

    /// Has a store send what will be read, within a budget of bytes. Returns what is left of it.
    /// Columns must have been selected, and row groups pruned.
    pub fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        let columns = self.stored_columns();
        match &mut self.format {
            Format::Parquet(parquet) => parquet.fetch_ahead(&columns, budget),
            Format::Csv(_) => self.source.fetch_ahead(budget),
        }
    }

    /// The selected columns, in the order of their selection.
    pub async fn next_batch(&mut self, tally: &mut Tally) -> Result<Option<Vec<ArrayRef>>> {
        let columns = self.stored_columns();
        let (stored, rows) = match &mut self.format {
            Format::Parquet(parquet) => (parquet.next_batch(&columns).await?, parquet.batch()),
            Format::Csv(csv) => (csv.next_batch(&columns, tally)?, 0..csv.rows() as u64),
        };
        let Some(mut stored) = stored.map(Vec::into_iter) else { return Ok(None) };
        self.batches_read += 1;
        let length = (rows.end - rows.start) as usize;
        let array = |(origin, data_type): &(Origin, DataType)| match origin {
            Origin::Stored(_) => stored.next().and_then(|array| as_the_table_says(array, data_type)),
            Origin::Constant(value) => value.to_array_of_size(length).ok(),
        };
        let arrays = self.selected.iter().map(array).collect::<Option<Vec<_>>>();
        let mut arrays = arrays.ok_or_else(|| Error::internal("a selected column was not read"))?;

        // A deleted row must not be tested, since it may be what was wrong.
        self.given = self.live_rows(rows);
        arrays = only(arrays, self.given.as_ref())?;
        if let Some(RowFilter { test, times, time_column }) = &self.filter {
            let tested = arrays.split_off(arrays.len() - test.columns().count());
            let (is_text_file, mark) = (self.parquet().is_none(), self.decimal_mark());
            let mark = if is_text_file { mark } else { DecimalMark::Point };
            let form = TextForm { file: &self.location, is_text_file, mark, times, time_column: Some(*time_column) };
            let passes = test.passes(&tested, arrays[0].len(), &form, tally)?;
            tally.rows_read += passes.false_count() as u64;
            tally.skip(Skip::Where, passes.false_count() as u64);
            arrays = only(arrays, Some(passes.values()))?;
        }
        Ok(Some(arrays))
    }

    /// `None` if none of these rows is deleted.
    fn live_rows(&self, rows: Range<u64>) -> Option<BooleanBuffer> {
        let mut deleted = self.deleted.iter();
        deleted.advance_to(rows.start);
        let mut deleted = deleted.take_while(|row| rows.contains(row)).peekable();
        deleted.peek()?;
        Some(rows.clone().map(|row| deleted.next_if_eq(&row).is_none()).collect())
    }

    /// Where a row of the last batch is, and its selected values. There must be no filter.
    pub fn show_row(&self, arrays: &[ArrayRef], row: usize) -> String {
        let stored = self.given.as_ref().and_then(|given| given.set_indices().nth(row)).unwrap_or(row);
        let place = match &self.format {
            Format::Parquet(parquet) => format!("row {}", parquet.row_number(stored)),
            Format::Csv(csv) => format!("line {}", csv.line_number(row)),
        };
        let values = arrays.iter().map(|array| quoted(&array_value_to_string(array, row).unwrap_or_default()));
        format!("{}, {place} ({})", self.location, values.collect::<Vec<_>>().join(", "))
    }
}

impl Summarised for InputFile {
    fn names(&self) -> &[String] {
        &self.layout.names
    }

    fn data_type(&self, column: usize) -> DataType {
        self.layout.types[column].clone()
    }

    /// Nothing is known of a text file's rows.
    fn rows(&self) -> Vec<Option<u64>> {
        let before = |row: u64| row.checked_sub(1).map_or(0, |last| self.deleted.rank(last));
        let live = |rows: Range<u64>| Some(rows.end - rows.start - (before(rows.end) - before(rows.start)));
        self.parquet().into_iter().flat_map(Parquet::chunks).map(live).collect()
    }

    fn constants(&self, column: usize) -> Option<ArrayRef> {
        let Origin::Constant(value) = &self.layout.origins[column] else { return None };
        value.to_array_of_size(self.parquet()?.chunks().count()).ok()
    }

    fn extremes(&self, column: usize) -> Option<Extremes> {
        let Origin::Stored(stored) = self.layout.origins[column] else {
            return self.constants(column).map(|values| Extremes { least: values.clone(), most: values, nulls: None });
        };
        let Extremes { least, most, nulls } = self.parquet()?.extremes(stored)?;
        let [least, most] = [least, most].map(|array| as_the_table_says(array, &self.layout.types[column]));
        Some(Extremes { least: least?, most: most?, nulls })
    }
}

/// Some writers store a table's instants as timestamps with no zone, which would be read as local time.
fn as_the_table_says(array: ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    match (array.data_type(), data_type) {
        (DataType::Timestamp(unit, None), DataType::Timestamp(_, zone @ Some(_))) => {
            cast(&cast(&array, &DataType::Int64).ok()?, &DataType::Timestamp(*unit, zone.clone())).ok()
        }
        _ => Some(array),
    }
}

/// With `None`, all rows are kept.
pub fn only(arrays: Vec<ArrayRef>, rows: Option<&BooleanBuffer>) -> Result<Vec<ArrayRef>> {
    let Some(rows) = rows.filter(|rows| rows.count_set_bits() < rows.len()) else { return Ok(arrays) };
    let filter = FilterBuilder::new(&BooleanArray::new(rows.clone(), None)).optimize().build();
    arrays.iter().map(|array| filter.filter(array).map_err(Error::internal)).collect()
}

pub fn is_named_as_text(file: &Location) -> bool {
    let name = file.name().to_lowercase();
    TEXT_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// Part `part` of `parts` of `total` things.
pub fn share(total: u64, piece: &Piece) -> Range<u64> {
    let edge = |part: u64| (u128::from(total) * u128::from(part) / u128::from(piece.parts)) as u64;
    edge(piece.part)..edge(piece.part + 1)
}
