//! One input file as named columns, whatever its format. The content tells the format, not the name.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use roaring::RoaringTreemap;

use super::layout::{ColumnSource, Layout, partitions};
use crate::error::{Error, Result, quoted, refuse};
use crate::input::columns::{Extremes, find, only};
use crate::input::condition::{Test, TextForm};
use crate::input::format::{Csv, JsonLines, Packed, Parquet, Text, Zip, is_named_as_text};
use crate::input::{Header, Piece, Skip, Summarised, Tally, TimeOptions};
use crate::store::{FileBytes, Location, PARQUET_MAGIC, Reading};
use throng_core::text::{DecimalMark, MOST_COLUMNS, Role, foreign_format, is_null};

enum FileFormat {
    Parquet(Box<Parquet>),
    Csv(Box<Csv>),
    Json(Box<JsonLines>),
}

/// What a piece turns out to be.
pub enum PieceContents {
    /// It has no rows to read.
    Nothing,
    Table(Box<InputFile>),
    Archive(Box<Zip>),
}

/// A condition that rows must meet, with how the file writes its times.
pub struct RowFilter {
    pub test: Arc<Test>,
    pub times: TimeOptions,
    pub time_column: usize,
}

/// An open piece of a file. Columns are selected first, and then read a batch at a time.
pub struct InputFile {
    pub location: Location,
    /// The archive that holds it, or else itself.
    pub stored_in: Location,
    /// Whether this piece has the file's first rows.
    pub is_first_piece: bool,
    pub batches_read: usize,
    format: FileFormat,
    layout: Layout,
    is_in_a_table: bool,
    /// The numbers of the rows that its table has deleted.
    deleted: RoaringTreemap,
    /// The columns being read, each with the type that its table gives it. Those of the filter come last.
    selected: Vec<(ColumnSource, DataType)>,
    filter: Option<RowFilter>,
    /// Which rows of the last batch were given, unless all were.
    given: Option<BooleanBuffer>,
}

impl InputFile {
    /// The first half of opening a piece, which does not wait: it asks a store for what tells the format.
    pub fn ask_for(piece: &Piece) -> Result<FileBytes> {
        let source = FileBytes::open(&piece.location, piece.bytes)?;
        if !is_named_as_text(&piece.location) {
            source.ask_for_tail()?;
        } else if piece.parts == 1 {
            source.announce(std::iter::once(0..piece.bytes).collect(), Reading::InStep);
            source.fetch_ahead(1)?;
        }
        Ok(source)
    }

    /// The second half.
    pub fn with_bytes(piece: &Piece, source: FileBytes, header: &Header, tally: &mut Tally) -> Result<PieceContents> {
        let location = &piece.location;
        let has_tail = location.path().is_none() && !is_named_as_text(location);
        let ends_as_parquet = has_tail && source.range(piece.bytes.saturating_sub(4), 4)? == PARQUET_MAGIC[..];
        let magic = if ends_as_parquet { PARQUET_MAGIC[..].into() } else { source.range(0, 4)? };
        let file = if magic.starts_with(PARQUET_MAGIC) {
            // What was announced for text is of no use.
            let source = if ends_as_parquet { source } else { FileBytes::open(location, piece.bytes)? };
            Self::of_parquet(Parquet::open(source, piece)?, piece)?
        } else if magic[..] != *b"PARE"
            && (location.name().to_lowercase().ends_with(".parquet") || piece.member.is_some())
        {
            return Err(source.broken("it does not begin as Parquet does"));
        } else if Zip::MAGIC.contains(&&magic[..]) {
            return Ok(PieceContents::Archive(Zip::open(piece, tally)?.into()));
        } else {
            if has_tail && piece.parts == 1 {
                source.announce(std::iter::once(0..piece.bytes).collect(), Reading::InStep);
            }
            Self::of_text(Text::of_piece(source, piece)?, header, tally)?
        };
        Ok(file.map_or(PieceContents::Nothing, |file| {
            PieceContents::Table(Self { is_first_piece: piece.part == 0, ..file }.into())
        }))
    }

    /// `None` if it has no rows to read.
    pub fn unpacked(packed: Packed, header: &Header, tally: &mut Tally) -> Result<Option<Self>> {
        let stored_in = packed.archive.clone();
        Ok(Self::of_text(Text::of_packed(packed)?, header, tally)?.map(|file| Self { stored_in, ..file }))
    }

    fn of_parquet(parquet: Parquet, piece: &Piece) -> Result<Option<Self>> {
        // Spark leaves parts with no rows, and sometimes with no columns.
        if parquet.is_empty() {
            return Ok(None);
        }
        let layout = match &piece.member {
            Some(member) => Layout::of_member(member, &parquet, &piece.location)?,
            None => Layout::of_file(parquet.names(), |column| parquet.data_type(column), &piece.location),
        };
        Ok(Some(Self {
            is_in_a_table: piece.member.is_some(),
            deleted: piece.member.as_ref().map(|member| member.deleted_rows()).transpose()?.unwrap_or_default(),
            ..Self::new(piece.location.clone(), FileFormat::Parquet(parquet.into()), layout)?
        }))
    }

    fn of_text(text: Text, header: &Header, tally: &mut Tally) -> Result<Option<Self>> {
        let location = text.name.clone();
        if let Some((format, fix)) = foreign_format(text.lines.rest()) {
            refuse!("{location} is {format}, which throng does not read; {fix}, or move it away");
        }
        let opened = if JsonLines::may_be(text.lines.rest()) {
            JsonLines::open(text, header)?.map(|json| (json.columns.names.clone(), FileFormat::Json(json.into())))
        } else {
            Csv::open(text, header, tally)?.map(|csv| (csv.dialect.names.clone(), FileFormat::Csv(csv.into())))
        };
        let Some((names, format)) = opened else { return Ok(None) };
        let layout = Layout::of_file(names, |_| DataType::Utf8, &location);
        Self::new(location, format, layout).map(Some)
    }

    fn new(location: Location, format: FileFormat, layout: Layout) -> Result<Self> {
        if layout.own > MOST_COLUMNS {
            refuse!("{location} has more than the limit of {MOST_COLUMNS} columns; keep only those needed");
        }
        Ok(Self {
            stored_in: location.clone(),
            location,
            is_first_piece: true,
            batches_read: 0,
            format,
            layout,
            is_in_a_table: false,
            deleted: RoaringTreemap::new(),
            selected: Vec::new(),
            filter: None,
            given: None,
        })
    }

    /// `None` for a text file.
    pub fn parquet(&self) -> Option<&Parquet> {
        if let FileFormat::Parquet(parquet) = &self.format { Some(parquet) } else { None }
    }

    /// Whether it has true nulls, so that text such as `NA` is only text.
    pub fn has_nulls(&self) -> bool {
        !matches!(self.format, FileFormat::Csv(_))
    }

    /// Whether any of its own columns fits the role. Folders' names do not count.
    pub fn has(&self, role: Role) -> bool {
        role.best_fit(self.own_names()).is_some()
    }

    /// That of numbers which it holds as text.
    pub fn decimal_mark(&self) -> DecimalMark {
        match &self.format {
            FileFormat::Csv(csv) => csv.decimal_mark,
            FileFormat::Json(_) => DecimalMark::Point,
            FileFormat::Parquet(_) => DecimalMark::Unknown,
        }
    }

    /// The names of the columns in Parquet's lists, which are not among its own.
    pub fn lists(&self) -> Vec<String> {
        self.parquet().map(Parquet::listed_names).unwrap_or_default()
    }

    /// Makes those its own, with a row for each item, in the place of the columns that fill these roles.
    /// False in a Delta or Iceberg table, whose rows are numbered and deleted whole. No column may have been selected.
    pub fn open_lists(&mut self, roles: &[Role]) -> bool {
        let (FileFormat::Parquet(parquet), false) = (&mut self.format, self.is_in_a_table) else { return false };
        let mut names = parquet.names();
        names.iter_mut().filter(|name| roles.iter().any(|role| role.fits(name))).for_each(String::clear);
        names.extend(parquet.listed_names());
        parquet.has_open_lists = true;
        self.layout = Layout::of_file(names, |column| parquet.data_type(column), &self.location);
        true
    }

    /// Adds a column to those that [`Self::next_batch`] returns, and gives its place among them.
    pub fn select_column(&mut self, column: usize) -> usize {
        self.selected.push((self.layout.origins[column].clone(), self.layout.types[column].clone()));
        self.selected.len() - 1
    }

    /// Likewise for a column that has this text in every row.
    pub fn select_text(&mut self, text: String) -> usize {
        self.selected.push((ColumnSource::Constant(ScalarValue::from(text)), DataType::Utf8));
        self.selected.len() - 1
    }

    /// The column that fills a role, which no other role may have been given.
    pub fn find(&self, role: Role, tally: &mut Tally) -> Result<usize> {
        let column = find(role, self.own_names(), &self.location)?;
        let name = &self.layout.names[column];
        let origin = &self.layout.origins[column];
        if matches!(origin, ColumnSource::Stored(_)) && self.selected.iter().any(|(selected, _)| selected == origin) {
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
        self.find(role, tally).map(|column| self.select_column(column))
    }

    /// Selects a column of ids or keys. Spark moves a partition column to a folder's name, such
    /// as `vehicle_id=7`, so that serves if the file has none as good.
    pub fn select_key(&mut self, role: Role, tally: &mut Tally) -> Result<usize> {
        if let Some((name, value)) = self.partition(role) {
            tally.chose(role.name, &name);
            return Ok(self.select_text(value));
        }
        let column = self.find(role, tally)?;
        if let (ColumnSource::Stored(stored), FileFormat::Parquet(parquet)) =
            (&self.layout.origins[column], &mut self.format)
        {
            parquet.read_as_key(*stored);
        }
        Ok(self.select_column(column))
    }

    /// The name and the value of a folder that fits a role better than any column does.
    pub fn partition(&self, role: Role) -> Option<(String, String)> {
        let folders = Some(partitions(&self.location)).filter(|folders| !folders.is_empty() && !self.is_in_a_table)?;
        let own = role.best_fit(self.own_names()).map_or(usize::MAX, |(tier, _)| tier);
        let fits = |name: &String| role.best_fit(std::slice::from_ref(name)).is_some_and(|(tier, _)| tier < own);
        let (name, value) = folders.into_iter().find(|(name, _)| fits(name))?;
        Some((name, value.unwrap_or_default()))
    }

    /// Has the rows that fail a test left out, and tallied. No column may be selected afterwards.
    pub fn filter_by(&mut self, filter: RowFilter) {
        for column in filter.test.columns() {
            self.select_column(column);
        }
        self.filter = Some(filter);
    }

    /// Passes over the row groups that are not needed.
    pub fn keep(&mut self, is_needed: &[bool]) {
        if let FileFormat::Parquet(parquet) = &mut self.format {
            parquet.keep(is_needed);
        }
    }

    fn stored_columns(&self) -> Vec<usize> {
        let stored = |(origin, _): &(ColumnSource, _)| {
            if let ColumnSource::Stored(column) = origin { Some(*column) } else { None }
        };
        self.selected.iter().filter_map(stored).collect()
    }

    /// Has a store send what will be read, within a budget of bytes. Returns what is left of it.
    /// Columns must have been selected, and row groups pruned.
    pub fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        let columns = self.stored_columns();
        match &mut self.format {
            FileFormat::Parquet(parquet) => parquet.fetch_ahead(&columns, budget),
            FileFormat::Csv(csv) => csv.text.source.fetch_ahead(budget),
            FileFormat::Json(json) => json.text.source.fetch_ahead(budget),
        }
    }

    /// The selected columns, in the order of their selection.
    pub async fn next_batch(&mut self, tally: &mut Tally) -> Result<Option<Vec<ArrayRef>>> {
        let columns = self.stored_columns();
        let (stored, rows) = match &mut self.format {
            FileFormat::Parquet(parquet) => (parquet.next_batch(&columns).await?, parquet.batch()),
            FileFormat::Csv(csv) => (csv.next_batch(&columns, tally)?, 0..csv.places.len() as u64),
            FileFormat::Json(json) => (json.next_batch(&columns)?, 0..json.places.len() as u64),
        };
        let Some(stored) = stored else { return Ok(None) };
        self.batches_read += 1;
        let length = stored.first().map_or((rows.end - rows.start) as usize, |array| array.len());
        let mut stored = stored.into_iter();
        let array = |(origin, data_type): &(ColumnSource, DataType)| match origin {
            ColumnSource::Stored(_) => stored.next().and_then(|array| as_the_table_says(array, data_type)),
            ColumnSource::Constant(value) => value.to_array_of_size(length).ok(),
        };
        let arrays = self.selected.iter().map(array).collect::<Option<Vec<_>>>();
        let mut arrays = arrays.ok_or_else(|| Error::internal("a selected column was not read"))?;

        // A deleted row must not be tested, since it may be what was wrong.
        self.given = self.live_rows(rows);
        arrays = only(arrays, self.given.as_ref())?;
        if let Some(RowFilter { test, times, time_column }) = &self.filter {
            let tested = arrays.split_off(arrays.len() - test.columns().count());
            let is_text_file = !self.has_nulls();
            let mark = if is_text_file { self.decimal_mark() } else { DecimalMark::Point };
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

    /// An error about a row of the last batch, which shows its values in `arrays`. There must be no filter.
    pub fn bad_row(&self, arrays: &[ArrayRef], row: usize, why: &str) -> Error {
        let stored = self.given.as_ref().and_then(|given| given.set_indices().nth(row)).unwrap_or(row);
        let place = match &self.format {
            FileFormat::Parquet(parquet) => format!("row {}", parquet.row_number(stored)),
            FileFormat::Csv(csv) => format!("line {}", csv.text.line_number(csv.places[row])),
            FileFormat::Json(json) => format!("line {}", json.text.line_number(json.places[row])),
        };
        let values = arrays.iter().map(|array| quoted(&array_value_to_string(array, row).unwrap_or_default()));
        Error::User(format!("{}, {place} ({}): {why}", self.location, values.collect::<Vec<_>>().join(", ")))
    }
}

impl Summarised for InputFile {
    fn names(&self) -> &[String] {
        &self.layout.names
    }

    fn own_names(&self) -> &[String] {
        &self.layout.names[..self.layout.own]
    }

    fn data_type(&self, column: usize) -> DataType {
        self.layout.types[column].clone()
    }

    fn sample(&self, column: usize) -> Vec<&str> {
        let rows = match (&self.format, &self.layout.origins[column]) {
            (_, ColumnSource::Constant(value)) => return value.try_as_str().flatten().into_iter().collect(),
            (FileFormat::Csv(csv), _) => &csv.dialect.sample[..],
            (FileFormat::Json(json), _) => &json.sample,
            (FileFormat::Parquet(_), _) => &[],
        };
        rows.iter().filter_map(|row| Some(row.get(column)?.as_str())).filter(|value| !is_null(value)).collect()
    }

    fn titles(&self) -> &str {
        if let FileFormat::Csv(csv) = &self.format { &csv.titles } else { "" }
    }

    /// Nothing is known of a text file's rows, nor of how many items lists have.
    fn rows(&self) -> Vec<Option<u64>> {
        let before = |row: u64| row.checked_sub(1).map_or(0, |last| self.deleted.rank(last));
        let live = |rows: Range<u64>| rows.end - rows.start - (before(rows.end) - before(rows.start));
        let chunks =
            |parquet: &Parquet| parquet.chunks().map(|rows| (!parquet.has_open_lists).then(|| live(rows))).collect();
        self.parquet().map(chunks).unwrap_or_default()
    }

    fn constants(&self, column: usize) -> Option<ArrayRef> {
        let ColumnSource::Constant(value) = &self.layout.origins[column] else { return None };
        value.to_array_of_size(self.parquet()?.chunks().count()).ok()
    }

    fn extremes(&self, column: usize) -> Option<Extremes> {
        let ColumnSource::Stored(stored) = self.layout.origins[column] else {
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
