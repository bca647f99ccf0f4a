//! One input file as named columns, whatever its format. The content tells the format, not the name.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::util::display::array_value_to_string;

use super::columns::Role;
use super::csv::Csv;
use super::numbers::DecimalMark;
use super::parquet::Parquet;
use super::{MOST_COLUMNS, Piece, Tally};
use crate::error::{Result, quoted, refuse};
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

pub struct InputFile {
    pub location: Location,
    pub names: Vec<String>,
    pub batches_read: usize,
    source: FileBytes,
    format: Format,
    /// The columns being read. One that is `Err` has that value throughout, from a folder's name.
    selected: Vec<Result<usize, String>>,
}

impl InputFile {
    /// `roles` help to find a text file's header row. `None` if the piece has nothing to read.
    pub fn open(piece: &Piece, roles: &[Role], tally: &mut Tally) -> Result<Option<Self>> {
        Self::with_bytes(piece, Self::ask_for(piece)?, roles, tally)
    }

    /// The first half of [`Self::open`], which does not wait: it asks a store for what tells the format.
    pub fn ask_for(piece: &Piece) -> Result<FileBytes> {
        let source = FileBytes::open(&piece.location, piece.bytes)?;
        if !is_named_as_text(piece) {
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
        let has_tail = location.path().is_none() && !is_named_as_text(piece);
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
        let (names, format) = if magic.starts_with(PARQUET_MAGIC) {
            // What was announced for text is of no use.
            let source = if ends_as_parquet { source.clone() } else { FileBytes::open(&location, piece.bytes)? };
            let parquet = Parquet::open(source, piece)?;
            (parquet.names(), Format::Parquet(Box::new(parquet)))
        } else if name.ends_with(".parquet") {
            return Err(source.broken("it does not begin as Parquet does"));
        } else {
            let Some(csv) = Csv::open(source.clone(), piece, roles, tally)? else { return Ok(None) };
            (csv.names().to_vec(), Format::Csv(Box::new(csv)))
        };
        if names.len() > MOST_COLUMNS {
            refuse!(
                "{location} has {} columns, over the limit of {MOST_COLUMNS} columns; keep only those needed",
                names.len()
            );
        }
        Ok(Some(Self { location, names, batches_read: 0, source, format, selected: Vec::new() }))
    }

    pub fn parquet(&self) -> Option<&Parquet> {
        if let Format::Parquet(parquet) = &self.format { Some(parquet) } else { None }
    }

    pub fn has(&self, role: Role) -> bool {
        !role.candidates(&self.names).is_empty()
    }

    pub fn decimal_mark(&self) -> DecimalMark {
        if let Format::Csv(csv) = &self.format { csv.decimal_mark } else { DecimalMark::Unknown }
    }

    /// Adds a column to those that [`Self::next_batch`] returns.
    pub fn select_column(&mut self, column: usize) {
        self.selected.push(Ok(column));
    }

    pub fn select(&mut self, role: Role, tally: &mut Tally) -> Result<usize> {
        let column = role.find(&self.names, &self.location)?;
        if self.selected.contains(&Ok(column)) {
            refuse!(
                "the column {} of {} is chosen twice, once for the {}; correct the flags that name columns",
                quoted(&self.names[column]),
                self.location,
                role.name
            );
        }
        tally.chose(role.name, &self.names[column]);
        self.select_column(column);
        Ok(column)
    }

    /// Selects a column of ids or keys. Spark moves a partition column to a folder's name, such
    /// as `vehicle_id=7`, so that serves if the file has none as good.
    pub fn select_key(&mut self, role: Role, tally: &mut Tally) -> Result<()> {
        if let Some((name, value)) = self.partition(role) {
            tally.chose(role.name, &name);
            self.selected.push(Err(value));
        } else if let (column, Format::Parquet(parquet)) = (self.select(role, tally)?, &mut self.format) {
            parquet.read_as_key(column);
        }
        Ok(())
    }

    pub fn partition(&self, role: Role) -> Option<(String, String)> {
        let (folder, own) =
            (self.location.parent()?.to_string(), role.best_fit(&self.names).map_or(usize::MAX, |(tier, _)| tier));
        let mut pairs = folder.rsplit('/').filter_map(|name| name.split_once('='));
        let (name, value) =
            pairs.find(|(name, _)| role.best_fit(&[name.to_string()]).is_some_and(|(tier, _)| tier < own))?;
        let escaped = format!("={}", value.replace('+', "%2B").replace('&', "%26"));
        let value = url::form_urlencoded::parse(escaped.as_bytes()).map(|(_, value)| value).collect::<String>();
        Some((name.into(), value.replace("__HIVE_DEFAULT_PARTITION__", "")))
    }

    /// Leaves out the row groups whose least and greatest values in `column` make `unwanted` true,
    /// and returns how many rows they held.
    pub fn prune(&mut self, column: usize, unwanted: impl FnMut(&ArrayRef) -> bool) -> u64 {
        if let Format::Parquet(parquet) = &mut self.format { parquet.prune(column, unwanted) } else { 0 }
    }

    /// Has a store send what will be read, within a budget of bytes. Returns what is left of it.
    /// Columns must have been selected, and row groups pruned.
    pub fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        match &mut self.format {
            Format::Parquet(parquet) => parquet.fetch_ahead(self.selected.iter().flatten(), budget),
            Format::Csv(_) => self.source.fetch_ahead(budget),
        }
    }

    /// The selected columns, in the order of their selection.
    pub async fn next_batch(&mut self, tally: &mut Tally) -> Result<Option<Vec<ArrayRef>>> {
        let columns: Vec<usize> = self.selected.iter().flatten().copied().collect();
        let arrays = match &mut self.format {
            Format::Parquet(parquet) => parquet.next_batch(&columns).await?,
            Format::Csv(csv) => csv.next_batch(&columns, tally)?,
        };
        self.batches_read += 1;
        Ok(arrays.map(|mut arrays| {
            for (at, selected) in self.selected.iter().enumerate() {
                if let Err(value) = selected {
                    arrays.insert(at, Arc::new(StringArray::new_repeated(value, arrays[0].len())));
                }
            }
            arrays
        }))
    }

    /// Where a row of the last batch is, and its selected values.
    pub fn show_row(&self, arrays: &[ArrayRef], row: usize) -> String {
        let place = match &self.format {
            Format::Parquet(parquet) => format!("row {}", parquet.row_number(row)),
            Format::Csv(csv) => format!("line {}", csv.line_number(row)),
        };
        let values = arrays.iter().map(|array| quoted(&array_value_to_string(array, row).unwrap_or_default()));
        format!("{}, {place} ({})", self.location, values.collect::<Vec<_>>().join(", "))
    }
}

fn is_named_as_text(piece: &Piece) -> bool {
    let name = piece.location.name().to_lowercase();
    TEXT_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// Part `part` of `parts` of `total` things.
pub fn share(total: u64, piece: &Piece) -> Range<u64> {
    let edge = |part: u64| (u128::from(total) * u128::from(part) / u128::from(piece.parts)) as u64;
    edge(piece.part)..edge(piece.part + 1)
}
