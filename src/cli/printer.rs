//! Prints a query's rows, a batch at a time.

use std::io::Write;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::arrow::{csv, json};

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// For the rows of one statement.
pub struct Printer {
    format: Format,
    /// A table's columns are as wide as its first batch needs.
    widths: Vec<usize>,
    rows: usize,
    started: bool,
}

impl Printer {
    pub fn new(format: Format) -> Self {
        Self { format, widths: Vec::new(), rows: 0, started: false }
    }

    /// The `last` batch is an empty one, which ends the output.
    pub fn print(&mut self, batch: &RecordBatch, last: bool, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        if batch.num_rows() == 0 && !last {
            return Ok(());
        }
        let first = !std::mem::replace(&mut self.started, true);
        match self.format {
            Format::Table => self.table(batch, first, out)?,
            Format::Csv => csv::WriterBuilder::new().with_header(first).build(out).write(batch)?,
            Format::Json => {
                let mut lines = json::WriterBuilder::new()
                    .with_explicit_nulls(true)
                    .build::<_, json::writer::LineDelimited>(Vec::new());
                lines.write(batch)?;
                out.extend(first.then_some(b'['));
                for (row, line) in lines.into_inner().split(|&byte| byte == b'\n').take(batch.num_rows()).enumerate() {
                    out.extend(if self.rows + row == 0 { &b"\n"[..] } else { b",\n" }.iter().chain(line));
                }
                out.extend(if last { &b"\n]\n"[..] } else { b"" });
            }
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    fn table(&mut self, batch: &RecordBatch, first: bool, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        let options = FormatOptions::default().with_null("NULL");
        let mut columns = Vec::new();
        for (array, field) in batch.columns().iter().zip(batch.schema_ref().fields()) {
            let formatter = ArrayFormatter::try_new(array, &options)?;
            let values = (0..array.len()).map(|row| formatter.value(row).try_to_string());
            let texts = first.then(|| Ok(field.name().clone())).into_iter().chain(values);
            let printable = |text: String| text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}");
            columns.push(texts.map(|text| text.map(printable)).collect::<Result<Vec<_>, _>>()?);
        }
        if first {
            let width =
                |texts: &Vec<String>| texts.iter().flat_map(|text| text.lines()).map(|line| line.chars().count()).max();
            self.widths = columns.iter().map(|texts| width(texts).unwrap_or(0).min(1000)).collect();
            columns.iter_mut().zip(&self.widths).for_each(|(texts, &width)| texts.insert(1, "-".repeat(width)));
        }
        for row in 0..columns.first().map_or(0, Vec::len) {
            let cells =
                columns.iter().zip(&self.widths).zip(batch.columns()).map(|((texts, &width), array)| {
                    match array.data_type().is_numeric() {
                        true => format!("{:>width$}", texts[row]),
                        false => format!("{:<width$}", texts[row]),
                    }
                });
            writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}
