//! Prints a query's rows, a batch at a time.

use std::io::Write;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::arrow::{csv, json};
use datafusion::common::Column;
use datafusion::error::Result as EngineResult;
use datafusion::prelude::{DataFrame, Expr};

/// The most characters to which a table's column is padded.
const WIDEST_COLUMN: usize = 1000;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// Gives a column its table's name too where another has its own, as in `a.cell`. Of two keys that
/// are the same, readers of JSON keep only one.
pub fn with_distinct_names(frame: DataFrame) -> EngineResult<DataFrame> {
    let columns = frame.schema().columns();
    let is_shared = |column: &Column| {
        columns
            .iter()
            .filter(|other| other.name == column.name)
            .count()
            > 1
    };
    if !columns.iter().any(is_shared) {
        return Ok(frame);
    }
    let named = |column: &Column| {
        let name = if is_shared(column) {
            column.flat_name()
        } else {
            column.name.clone()
        };
        Expr::Column(column.clone()).alias(name)
    };
    frame.select(columns.iter().map(named))
}

/// Prints the rows of one statement.
pub struct Printer {
    format: Format,
    /// The width of each column of a table, which is what its first batch needs.
    widths: Vec<usize>,
    /// How many rows have been printed.
    rows: usize,
    started: bool,
}

impl Printer {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            widths: Vec::new(),
            rows: 0,
            started: false,
        }
    }

    /// Appends a batch's text to `out`. The `last` batch is an empty one, which ends the output.
    pub fn print(
        &mut self,
        batch: &RecordBatch,
        last: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), ArrowError> {
        if batch.num_rows() == 0 && !last {
            return Ok(());
        }
        let first = !self.started;
        self.started = true;

        match self.format {
            Format::Table => self.table(batch, first, out)?,
            Format::Csv => csv::WriterBuilder::new()
                .with_header(first)
                .build(out)
                .write(batch)?,
            Format::Json => self.json(batch, first, last, out)?,
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    /// Prints a batch as part of one JSON array, with a row on each line.
    fn json(
        &self,
        batch: &RecordBatch,
        first: bool,
        last: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), ArrowError> {
        let mut writer = json::WriterBuilder::new()
            .with_explicit_nulls(true)
            .build::<_, json::writer::LineDelimited>(Vec::new());
        writer.write(batch)?;
        let lines = writer.into_inner();

        if first {
            out.push(b'[');
        }
        for (row, line) in lines
            .split(|&byte| byte == b'\n')
            .take(batch.num_rows())
            .enumerate()
        {
            if self.rows + row > 0 {
                out.push(b',');
            }
            out.push(b'\n');
            out.extend_from_slice(line);
        }
        if last {
            out.extend_from_slice(b"\n]\n");
        }
        Ok(())
    }

    /// Prints a batch as aligned columns. The first batch gets a header, and sets the widths.
    fn table(
        &mut self,
        batch: &RecordBatch,
        first: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), ArrowError> {
        let mut columns = Vec::new();
        for (array, field) in batch.columns().iter().zip(batch.schema_ref().fields()) {
            let mut texts = texts_of(array)?;
            if first {
                let name = printable(field.name());
                let width = width_of(texts.iter().chain([&name]));
                self.widths.push(width);
                texts.splice(..0, [name, "-".repeat(width)]);
            }
            columns.push(texts);
        }

        for row in 0..columns.first().map_or(0, Vec::len) {
            let mut cells = Vec::new();
            for ((texts, &width), array) in columns.iter().zip(&self.widths).zip(batch.columns()) {
                let text = &texts[row];
                let is_number = array.data_type().is_numeric();
                cells.push(if is_number {
                    format!("{text:>width$}")
                } else {
                    format!("{text:<width$}")
                });
            }
            writeln!(out, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// A column's values as a table shows them.
fn texts_of(array: &ArrayRef) -> Result<Vec<String>, ArrowError> {
    let options = FormatOptions::default().with_null("NULL");
    let formatter = ArrayFormatter::try_new(array, &options)?;
    let mut texts = Vec::new();
    for row in 0..array.len() {
        texts.push(printable(&formatter.value(row).try_to_string()?));
    }
    Ok(texts)
}

/// A text with its control characters replaced, but for line breaks, so that data cannot command
/// the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// The width in characters that a column needs for the longest line of these texts.
fn width_of<'a>(texts: impl Iterator<Item = &'a String>) -> usize {
    let lengths = texts
        .flat_map(|text| text.lines())
        .map(|line| line.chars().count());
    lengths.max().unwrap_or(0).min(WIDEST_COLUMN)
}
