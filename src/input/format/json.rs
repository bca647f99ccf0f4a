//! JSON lines: an object on each line. The columns are the keys that the first lines have.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringBuilder};
use throng_core::text::{Breaks, DEEPEST_JSON, JsonColumns, JsonFault, LONGEST_LINE, field_text};

use super::reader::RowReader;
use super::{TextFile, batch_rows};
use crate::error::{Error, Result, user};
use crate::input::columns::{BIN_START, TIME};
use crate::input::{DataFile, Header, Tally};
use crate::store::{Entry, FileBytes};

/// One piece of a file of JSON lines, with the columns that the file's start has shown.
pub struct JsonLines {
    text: TextFile,
    columns: JsonColumns,
    /// The first rows.
    sample: Vec<Vec<String>>,
    /// The place of each row of the last batch, for [`TextFile::line_number`].
    places: Vec<u64>,
}

fn is_blank(line: &str) -> bool {
    line.chars()
        .all(|letter| letter.is_whitespace() || letter == '\x1a')
}

/// The whole lines that are in view.
fn first_lines(text: &TextFile) -> String {
    let head = text.lines.rest();
    let whole = if text.lines.is_at_end() {
        head.len()
    } else {
        memchr::memrchr2(b'\n', b'\r', head).unwrap_or(0)
    };
    field_text(&head[..whole]).into()
}

fn rows_in(lines: &str) -> impl Iterator<Item = &str> {
    lines.split(['\n', '\r']).filter(|line| !is_blank(line))
}

fn describe_fault(fault: &JsonFault) -> String {
    match fault {
        JsonFault::TooDeep => {
            format!(
                "the JSON is nested past the limit of {DEEPEST_JSON} levels; keep only the values needed"
            )
        }
        JsonFault::NoObject(why) => {
            format!("the line is not one JSON object ({why}); correct it, or remove it")
        }
    }
}

/// Whether a file with a name like a document's has JSON lines with times. One that cannot be
/// opened does not.
pub fn has_rows_of_json(file: &Entry) -> Result<bool> {
    let text = TextFile::of_piece(
        FileBytes::open(&file.location, file.bytes)?,
        &DataFile::from(file.clone()).into(),
    );
    match text.and_then(|text| JsonLines::open(text, &Header::default())) {
        Ok(Some(JsonLines {
            columns, sample, ..
        })) => {
            let has_times = [TIME, BIN_START]
                .iter()
                .any(|role| role.best_fit(&columns.names).is_some());
            Ok(has_times && sample.len() > 1)
        }
        Ok(None) | Err(Error::User(_)) => Ok(false),
        Err(fault) => Err(fault),
    }
}

impl JsonLines {
    /// Whether text begins as JSON does, and not as `{a UUID}` or `[a title]`.
    pub fn may_be(head: &[u8]) -> bool {
        let mut marks = head
            .iter()
            .filter(|byte| !byte.is_ascii_whitespace() && **byte != 0x1e);
        matches!(
            (marks.next(), marks.next()),
            (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[' | b']'))
        )
    }

    /// Learns the columns from the file's start, and moves to the piece's first row. Returns `None`
    /// if it has no rows to read.
    pub fn open(mut text: TextFile, header: &Header) -> Result<Option<Self>> {
        const SAMPLE_ROWS: usize = 200;

        let mut columns = JsonColumns::default();
        let mut rows_seen = 0;
        let lines = loop {
            let lines = first_lines(&text);
            for line in rows_in(&lines).skip(rows_seen) {
                // A later line's fault is told when its turn comes, with its number.
                match columns.learn(line) {
                    Err(fault @ JsonFault::TooDeep) if rows_seen == 0 => {
                        return Err(text.fault(&describe_fault(&fault)));
                    }
                    Err(_) if rows_seen == 0 => return Err(Self::one_document(&text)),
                    _ => rows_seen += 1,
                }
            }

            // A device with no fix yet may leave out its position.
            if header
                .roles
                .iter()
                .all(|role| role.best_fit(&columns.names).is_some())
                || !text.look_further()?
            {
                break lines;
            }
        };

        let rows = rows_in(&lines)
            .take(SAMPLE_ROWS)
            .filter_map(|line| columns.read(line).ok());
        let sample: Vec<Vec<String>> = rows
            .map(|row| {
                row.into_iter()
                    .map(|value| value.unwrap_or_default().into())
                    .collect()
            })
            .collect();

        let has_records = |row: &[String]| {
            row.iter()
                .any(|value| value.starts_with('[') && value.contains('{'))
        };
        if rows_seen == 0 || (rows_seen == 1 && sample.iter().all(|row| has_records(row))) {
            return Err(Self::one_document(&text));
        }

        if !text.go_to_rows(0, Breaks::EndRows)? {
            return Ok(None);
        }
        Ok(Some(Self {
            text,
            columns,
            sample,
            places: Vec::new(),
        }))
    }

    /// The error for JSON that is one document, and not a row on each line.
    fn one_document(text: &TextFile) -> Error {
        let is_geojson =
            memchr::memmem::find(text.lines.rest(), b"\"FeatureCollection\"").is_some();
        let (format, rows) = if is_geojson {
            ("GeoJSON", ".features[]")
        } else {
            ("JSON", ".[]")
        };
        user!(
            "{} is {format} that does not have one row on each line, in at most {} MiB; write it so, as with `jq -c '{rows}'`, or save it as Parquet or CSV",
            text.name,
            LONGEST_LINE >> 20
        )
    }

    /// The length of the next line, with its end. 0 at the end of the text.
    fn next_line(&mut self) -> Result<usize> {
        loop {
            let rest = self.text.lines.rest();
            let is_all = self.text.lines.is_at_end();
            let length = match memchr::memchr2(b'\n', b'\r', rest).map(|at| (at, &rest[at..])) {
                Some((at, [b'\r', b'\n', ..])) => Some(at + 2),
                Some((_, [b'\r'])) | None => is_all.then_some(rest.len()),
                Some((at, _)) => Some(at + 1),
            };
            match length {
                Some(length) => return self.text.check_length(length).map(|()| length),
                None => self.text.read_on()?,
            }
        }
    }
}

impl RowReader for JsonLines {
    fn column_names(&self) -> Vec<String> {
        self.columns.names.clone()
    }

    fn sample(&self) -> &[Vec<String>] {
        &self.sample
    }

    fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        self.text.source.fetch_ahead(budget)
    }

    /// Reads these columns of the next rows, as text. A key that a line lacks is null.
    fn next_batch(&mut self, columns: &[usize], _: &mut Tally) -> Result<Option<Vec<ArrayRef>>> {
        let mut builders: Vec<StringBuilder> =
            columns.iter().map(|_| StringBuilder::new()).collect();
        let mut bytes = 0;
        self.places.clear();

        while self.places.len() < batch_rows(columns.len()) && bytes < 16 * LONGEST_LINE {
            let length = self.next_line()?;
            if length == 0 {
                break;
            }

            let line = field_text(&self.text.lines.rest()[..length]);
            let is_row = !is_blank(&line);
            if is_row {
                let row = self
                    .columns
                    .read(line.trim_end())
                    .map_err(|fault| self.text.fault(&describe_fault(&fault)))?;
                for (builder, &column) in builders.iter_mut().zip(columns) {
                    builder.append_option(row[column].as_ref());
                }
                bytes += length;
            }

            let place = self.text.pass(length, 1);
            if is_row {
                self.places.push(place);
            }
        }

        if self.places.is_empty() {
            return Ok(None);
        }
        Ok(Some(
            builders
                .iter_mut()
                .map(|builder| Arc::new(builder.finish()) as ArrayRef)
                .collect(),
        ))
    }

    fn batch_length(&self) -> usize {
        self.places.len()
    }

    fn place_of(&self, row: usize) -> String {
        format!("line {}", self.text.line_number(self.places[row]))
    }
}
