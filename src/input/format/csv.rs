//! Delimited text as spreadsheets and warehouses save it. Every column is read as text.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, BinaryBuilder, StringArray};
use throng_core::text::{
    Breaks, DecimalMark, Dialect, LONGEST_LINE, Record, bare, count_lines, field_text,
    is_like_a_row,
};

use super::reader::RowReader;
use super::{TextFile, batch_rows};
use crate::error::{Result, refuse};
use crate::input::columns::list;
use crate::input::{Header, Tally};

/// One piece of a delimited file, with what the file's start has shown of its layout.
pub struct Csv {
    text: TextFile,
    pub dialect: Dialect,
    decimal_mark: DecimalMark,
    /// The lines above the header.
    titles: String,
    record: Record,
    /// The place of each row of the last batch, for [`TextFile::line_number`].
    places: Vec<u64>,
}

fn is_blank(value: &[u8]) -> bool {
    value
        .iter()
        .all(|&byte| byte.is_ascii_whitespace() || byte == 0x1a)
}

/// Finds a file's delimiter and header. One that is empty or is no table is tallied as skipped, and
/// gives `None`.
fn find_dialect(text: &TextFile, header: &Header, tally: &mut Tally) -> Result<Option<Dialect>> {
    let head = text.lines.rest();
    let is_all = text.lines.is_at_end();
    let name = &text.name;
    let found = match header.names {
        Some(names) => Dialect::without_header(head, is_all, names),
        None => Dialect::with_header(head, is_all, &header.roles).map(Ok),
    };

    // Notes left beside the data have no known name, and no line with enough values to be a row.
    let may_be_notes = is_all && !name.name().to_lowercase().contains("sv");
    let mut skip = |why: &str| {
        tally.files_skipped.insert(name.to_string(), why.into());
        Ok(None)
    };
    let dialect = match found {
        None => return skip("empty"),
        Some(Err(1)) if may_be_notes => return skip("not a table"),
        Some(Err(width)) => refuse!(
            "{name} has {width} values on a line, but --columns has {} names; give one for each, with _ for those to skip",
            header.names.map_or(0, <[_]>::len)
        ),
        Some(Ok(dialect)) => dialect,
    };

    if dialect.roles_filled == 0 && dialect.names.len() < 3 && may_be_notes {
        return skip("not a table");
    }
    if dialect.roles_filled == 0 && is_like_a_row(&dialect.names, dialect.sample.first()) {
        refuse!(
            "{name} seems to have no header: its first row is {}; add a row of column names, or give them in order with --columns",
            list(&dialect.names)
        );
    }
    Ok(Some(dialect))
}

impl Csv {
    /// Finds the file's layout, and moves to the piece's first row. Returns `None` if it has no
    /// rows to read.
    pub fn open(mut text: TextFile, header: &Header, tally: &mut Tally) -> Result<Option<Self>> {
        let head = text.lines.rest();
        text.check_length(memchr::memchr2(b'\n', b'\r', head).unwrap_or(head.len()))?;
        let Some(dialect) = find_dialect(&text, header, tally)? else {
            return Ok(None);
        };

        let titles = field_text(&head[..dialect.header_start]).into_owned();
        if header.names.is_some() && !titles.trim().is_empty() {
            let name = &text.name;
            tally.note("titles", || {
                format!(
                    "the first {} lines of {name} were passed over as titles",
                    count_lines(titles.as_bytes())
                )
            });
        }

        if !text.go_to_rows(dialect.rows_start, Breaks::MayBeQuoted(dialect.delimiter))? {
            return Ok(None);
        }
        let decimal_mark = dialect.decimal_mark();
        Ok(Some(Self {
            text,
            dialect,
            decimal_mark,
            titles,
            record: Record::default(),
            places: Vec::new(),
        }))
    }

    /// Splits the next row into the record. Returns false at the end.
    fn read_record(&mut self) -> Result<bool> {
        let Self {
            text,
            record,
            dialect,
            ..
        } = self;
        while !record.read(
            text.lines.rest(),
            dialect.delimiter,
            dialect.names.len(),
            text.lines.is_at_end(),
        ) {
            text.read_on()?;
        }
        text.check_length(record.length)?;
        Ok(record.length > 0)
    }

    /// Whether the record is data. Fails on one that would shift or swallow values.
    fn is_row(&self, columns: &[usize], tally: &mut Tally) -> Result<bool> {
        let Self {
            text,
            record,
            dialect: Dialect { names, .. },
            ..
        } = self;
        let values = || record.values(text.lines.rest());
        if values().all(is_blank) {
            return Ok(false);
        }

        // A file that was joined to this one may bring its byte-order mark.
        let may_be_a_name = |value: &[u8]| {
            names
                .iter()
                .any(|name| !name.is_empty() && value.ends_with(name.as_bytes()))
        };
        if values().take(2).any(may_be_a_name) {
            let own = record.texts(text.lines.rest());
            if own == *names || (names[0].is_empty() && own == names[1..]) {
                return Ok(false);
            } else if own.len() > 1 && own.iter().all(|value| names.contains(value)) {
                return Err(text.fault(
                    "a second header has the columns in another order; put the rows after it in a file of their own",
                ));
            }
        }

        if !values().skip(names.len()).all(is_blank) {
            let counts = format!(
                "{} values under {} column names",
                record.width(),
                names.len()
            );
            return Err(text.fault(&format!(
                "{counts}; put quotes around a value that holds the delimiter"
            )));
        }
        if record.has_line_break {
            self.check_line_breaks(columns, tally)?;
        }
        Ok(true)
    }

    /// Checks a record whose quotes span lines. A stray quote swallows the rows after it. A note
    /// may also have lines that look like rows.
    fn check_line_breaks(&self, columns: &[usize], tally: &mut Tally) -> Result<()> {
        let Self {
            text,
            record,
            dialect,
            ..
        } = self;
        let is_like_a_row = |line: &[u8]| {
            memchr::memchr_iter(dialect.delimiter, line).count() + 1 >= dialect.names.len()
        };
        let has_rows = |value: &[u8]| {
            value
                .split(|&byte| byte == b'\n' || byte == b'\r')
                .skip(1)
                .any(is_like_a_row)
        };
        let Some(column) = record.values(text.lines.rest()).position(has_rows) else {
            return Ok(());
        };

        if !record.is_regular || record.width() != dialect.names.len() || columns.contains(&column)
        {
            return Err(text.fault(
                "a quote is not closed, so it swallows the rows after it; close or remove it",
            ));
        }
        tally.note("rows in quotes", || {
            let column = list(&dialect.names[column..=column]);
            let name = &text.name;
            format!("values in the column {column} of {name} have lines that look like rows; if they are rows, remove the stray quotes")
        });
        Ok(())
    }

    /// Decodes values as text, with nothing around them. Most are that already.
    fn decode_values(&self, values: BinaryArray, tally: &mut Tally) -> StringArray {
        let is_bare = |texts: &StringArray| {
            texts
                .iter()
                .flatten()
                .all(|text| bare(text).len() == text.len())
        };
        if let Some(texts) = StringArray::try_from_binary(values.clone())
            .ok()
            .filter(is_bare)
        {
            return texts;
        }

        let meant = |value| {
            let text = field_text(value);
            if let Cow::Owned(_) = text {
                tally.note("code page", || {
                    format!(
                        "{} is not UTF-8 and was read as Windows-1252",
                        self.text.name
                    )
                });
            }
            Some(bare(&text).to_string())
        };
        values.iter().flatten().map(meant).collect()
    }
}

impl RowReader for Csv {
    fn column_names(&self) -> Vec<String> {
        self.dialect.names.clone()
    }

    fn has_nulls(&self) -> bool {
        false
    }

    fn decimal_mark(&self) -> DecimalMark {
        self.decimal_mark
    }

    fn sample(&self) -> &[Vec<String>] {
        &self.dialect.sample
    }

    fn titles(&self) -> &str {
        &self.titles
    }

    fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        self.text.source.fetch_ahead(budget)
    }

    /// Reads these columns of the next rows. Blank lines and repeated headers are passed over.
    fn next_batch(
        &mut self,
        columns: &[usize],
        tally: &mut Tally,
    ) -> Result<Option<Vec<ArrayRef>>> {
        let rows = batch_rows(columns.len());
        let mut builders: Vec<_> = columns
            .iter()
            .map(|_| BinaryBuilder::with_capacity(rows, 0))
            .collect();
        let mut bytes = 0;
        self.places.clear();

        while self.places.len() < rows && bytes < 16 * LONGEST_LINE && self.read_record()? {
            let is_row = self.is_row(columns, tally)?;
            let line = &self.text.lines.rest()[..self.record.length];
            if is_row {
                for (builder, &column) in builders.iter_mut().zip(columns) {
                    builder.append_value(self.record.value(line, column));
                }
                bytes += line.len();
            }

            let lines = if self.record.has_line_break {
                count_lines(line)
            } else {
                1
            };
            let place = self.text.pass(self.record.length, lines);
            if is_row {
                self.places.push(place);
            }
        }

        if self.places.is_empty() {
            return Ok(None);
        }
        let texts = builders
            .iter_mut()
            .map(|builder| Arc::new(self.decode_values(builder.finish(), tally)) as ArrayRef);
        Ok(Some(texts.collect()))
    }

    fn batch_length(&self) -> usize {
        self.places.len()
    }

    fn place_of(&self, row: usize) -> String {
        format!("line {}", self.text.line_number(self.places[row]))
    }
}
