//! Delimited text as spreadsheets save it. Every column is read as text.

use std::borrow::Cow;
use std::io::{self, Read};
use std::sync::Arc;

use csv::{ByteRecord, Reader, ReaderBuilder};
use datafusion::arrow::array::{ArrayRef, StringBuilder};

use super::columns::Role;
use super::file::BATCH_ROWS;
use super::numbers::DecimalMark;
use super::text::{Stream, bare, field_text, open_text, peek};
use super::{LONGEST_LINE, Piece, Tally};
use crate::error::{Error, Result, refuse, user};
use crate::store::FileBytes;

const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
/// The header must be among this many lines.
const MOST_TITLE_LINES: usize = 100;
const BUFFER: usize = 64 << 10;

/// Fails once a record has taken more bytes than any line may have.
struct Metered {
    stream: Stream,
    taken: usize,
    allowed: usize,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.taken > self.allowed {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.stream.read(buffer).inspect(|bytes| self.taken += bytes)
    }
}

pub struct Csv {
    source: FileBytes,
    reader: Reader<Metered>,
    record: ByteRecord,
    delimiter: u8,
    names: Vec<String>,
    pub decimal_mark: DecimalMark,
    /// In bytes.
    pub longest_line: usize,
    title_lines: u64,
    /// The line of each row in the last batch.
    lines: Vec<u64>,
}

fn reader<R: Read>(stream: R, delimiter: u8, buffer: usize) -> Reader<R> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .buffer_capacity(buffer)
        .from_reader(stream)
}

fn fields(record: &ByteRecord) -> Vec<String> {
    let mut fields: Vec<String> = record.iter().map(|field| bare(&field_text(field)).into()).collect();
    fields.truncate(fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1));
    fields
}

fn split(line: &[u8], delimiter: u8) -> Vec<String> {
    let first = reader(line, delimiter, 1024).into_byte_records().next();
    first.and_then(Result::ok).map_or_else(Vec::new, |record| fields(&record))
}

/// The header's offset in `head`, the delimiter, and the header's rank: the roles it fills, and its width.
fn find_header(head: &[u8], roles: &[Role]) -> Option<(usize, u8, (usize, usize))> {
    let (mut best, mut offset) = (None, 0);
    let lines = head.split_inclusive(|&byte| byte == b'\n' || byte == b'\r');
    let lines = lines.map(|line| {
        offset += line.len();
        (offset - line.len(), line)
    });
    for (start, line) in lines.filter(|(_, line)| !line.trim_ascii().is_empty()).take(MOST_TITLE_LINES) {
        for delimiter in DELIMITERS.into_iter().filter(|&delimiter| delimiter == b',' || line.contains(&delimiter)) {
            let names = split(line, delimiter);
            let filled = roles.iter().filter(|role| !role.candidates(&names).is_empty()).count();
            // Any sentence splits at spaces, so those count only for a header that lacks little.
            let rank =
                if delimiter == b' ' && filled < roles.len().clamp(3, 4) { (0, 0) } else { (filled, names.len()) };
            if best.is_none_or(|(_, _, highest)| rank > highest) {
                best = Some((start, delimiter, rank));
            }
        }
    }
    best
}

impl Csv {
    /// The first piece of a text file reads all of it.
    pub fn open(source: FileBytes, piece: &Piece, roles: &[Role], tally: &mut Tally) -> Result<Option<Self>> {
        if piece.part > 0 {
            return Ok(None);
        }
        let (location, broken) = (&piece.location, |cause| source.broken(cause));
        let stream = open_text(Box::new(source.reader(0))).map_err(broken)?;
        let (head, mut stream) = peek(stream, BUFFER as u64).map_err(broken)?;
        if head.iter().take(1024).any(|&byte| byte == 0) {
            refuse!(
                "{location} is neither Parquet nor text in UTF-8 or UTF-16; save it as one of those, or move it away"
            );
        }
        let Some((start, delimiter, rank)) = find_header(&head, roles) else {
            tally.files_skipped.insert(location.to_string(), "empty".into());
            return Ok(None);
        };
        // Notes left beside the data: no known name, and no line with enough values to be a row.
        if rank.0 == 0 && rank.1 < 3 && head.len() < BUFFER && !location.name().to_lowercase().contains("sv") {
            tally.files_skipped.insert(location.to_string(), "not a table".into());
            return Ok(None);
        }
        io::copy(&mut stream.by_ref().take(start as u64), &mut io::sink()).map_err(broken)?;
        let rows =
            head[start..].split(|&byte| byte == b'\n' || byte == b'\r').take(200).map(|line| split(line, delimiter));
        let decimal_mark = if delimiter == b',' { DecimalMark::Point } else { DecimalMark::shown_by(rows.flatten()) };
        let mut csv = Self {
            reader: reader(Metered { stream, taken: 0, allowed: 0 }, delimiter, BUFFER),
            source,
            record: ByteRecord::new(),
            delimiter,
            names: Vec::new(),
            decimal_mark,
            longest_line: LONGEST_LINE,
            title_lines: head[..start].iter().filter(|&&byte| byte == b'\n').count() as u64,
            lines: Vec::new(),
        };
        csv.read_record()?;
        csv.names = fields(&csv.record);
        Ok(Some(csv))
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// In the last batch.
    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn line_number(&self, row: usize) -> u64 {
        self.lines[row]
    }

    fn line(&self) -> u64 {
        self.title_lines + self.record.position().map_or(1, csv::Position::line)
    }

    fn fault(&self, what: &str) -> Error {
        user!("{}, line {}: {what}", self.source.location(), self.line())
    }

    fn read_record(&mut self) -> Result<bool> {
        let allowed = self.longest_line + BUFFER;
        let metered = self.reader.get_mut();
        (metered.taken, metered.allowed) = (0, allowed);
        let outcome = self.reader.read_byte_record(&mut self.record);
        if self.reader.get_ref().taken > allowed || self.record.as_slice().len() > self.longest_line {
            let limit = self.longest_line >> 20;
            return Err(self
                .fault(&format!("the line is over the limit of {limit} MiB; check for a quote that is never closed")));
        }
        outcome.map_err(|cause| self.source.broken(cause))
    }

    /// Whether the record is data. Fails on one that would shift or swallow values.
    fn is_row(&self) -> Result<bool> {
        let blank = |field: &[u8]| field.iter().all(|&byte| byte.is_ascii_whitespace() || byte == 0x1a);
        let is_name = |(field, name): (&[u8], &String)| bare(&field_text(field)) == name;
        if self.record.iter().all(blank) || self.record.iter().zip(&self.names).all(is_name) {
            return Ok(false);
        }
        if self.record.iter().all(|field| self.names.iter().any(|name| name.as_bytes() == field)) {
            return Err(self.fault(
                "a second header has the columns in another order; put the rows after it in a file of their own",
            ));
        }
        if !self.record.iter().skip(self.names.len()).all(blank) {
            let counts = format!("{} values under {} column names", self.record.len(), self.names.len());
            return Err(self.fault(&format!("{counts}; put quotes around a value that holds the delimiter")));
        }
        if self.record.as_slice().iter().fold(false, |found, &byte| found | (byte == b'\n') | (byte == b'\r')) {
            let later_lines =
                self.record.iter().flat_map(|field| field.split(|&byte| byte == b'\n' || byte == b'\r').skip(1));
            let delimiters = later_lines.map(|line| line.iter().filter(|&&byte| byte == self.delimiter).count());
            if delimiters.max().is_some_and(|most| most + 1 >= self.names.len()) {
                return Err(self.fault("a quote is not closed, so it swallows the rows after it; close or remove it"));
            }
        }
        Ok(true)
    }

    pub fn next_batch(&mut self, columns: &[usize], tally: &mut Tally) -> Result<Option<Vec<ArrayRef>>> {
        let mut builders: Vec<StringBuilder> = columns.iter().map(|_| StringBuilder::new()).collect();
        let mut bytes = 0;
        self.lines.clear();
        while self.lines.len() < BATCH_ROWS && bytes < 16 * LONGEST_LINE && self.read_record()? {
            if !self.is_row()? {
                continue;
            }
            for (builder, &column) in builders.iter_mut().zip(columns) {
                let text = field_text(self.record.get(column).unwrap_or_default());
                if matches!(text, Cow::Owned(_)) {
                    tally.not_utf8.get_or_insert_with(|| self.source.location().to_string());
                }
                bytes += text.len();
                builder.append_value(bare(&text));
            }
            self.lines.push(self.line());
        }
        Ok((!self.lines.is_empty())
            .then(|| builders.iter_mut().map(|builder| Arc::new(builder.finish()) as ArrayRef).collect()))
    }
}
