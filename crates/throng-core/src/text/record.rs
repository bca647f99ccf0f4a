//! Splits one row of delimited text into its values.
//!
//! Most programs write a quote inside quotes as `""`, but Spark writes `\"`, and the first such
//! value may come anywhere in a file. So each row is read the way that fits it, which no CSV crate
//! can do.

use std::ops::Range;

use super::{MOST_COLUMNS, bare, field_text};

/// Where the values of the row that was read last lie. One serves for row after row, so its buffers
/// are kept.
#[derive(Default)]
pub struct Record {
    /// Where each value lies: in the row's own bytes if it has no quote, and otherwise in
    /// `unquoted`.
    values: Vec<Range<usize>>,
    unquoted: Vec<u8>,
    has_quotes: bool,
    /// The row's length in bytes, with the line's end.
    pub length: usize,
    /// Whether every quote opens a value, closes it or is escaped.
    pub is_regular: bool,
    /// Whether a quoted value has a line break in it.
    pub has_line_break: bool,
    /// Whether a backslash stands before a quote, inside quotes.
    may_escape: bool,
}

/// How a quote inside quotes is written.
#[derive(Clone, Copy, PartialEq)]
enum Escape {
    Doubling,
    Backslash,
}

/// The length of a row whose line ends at `at`, if the bytes tell.
#[inline]
fn through_line_end(bytes: &[u8], at: usize, is_all: bool) -> Option<usize> {
    match bytes[at..] {
        [b'\r', b'\n', ..] => Some(at + 2),
        [] | [b'\r'] if !is_all => None,
        [] => Some(at),
        _ => Some(at + 1),
    }
}

impl Record {
    /// Reads the row that `bytes` begin with. False if it may go on past them, which it cannot if
    /// they are all that there is. A row should have `width` values.
    #[inline]
    pub fn read(&mut self, bytes: &[u8], delimiter: u8, width: usize, is_all: bool) -> bool {
        let stop = memchr::memchr3(b'\n', b'\r', b'"', bytes).unwrap_or(bytes.len());
        self.has_quotes = bytes.get(stop) == Some(&b'"');
        if !self.has_quotes {
            self.split_plain(&bytes[..stop], delimiter);
            return self.end_at(bytes, stop, is_all);
        }

        let is_whole = self.split_quoted(bytes, delimiter, Escape::Doubling, is_all);
        let fits = |record: &Self| record.is_regular && record.values.len() == width;
        let doubling_fits = is_whole && fits(self);
        if !self.may_escape || (doubling_fits && !self.has_line_break) {
            return is_whole;
        }

        let mut with_backslashes = Self {
            has_quotes: true,
            ..Self::default()
        };
        if !with_backslashes.split_quoted(bytes, delimiter, Escape::Backslash, is_all) {
            return false;
        }
        if fits(&with_backslashes) && !(doubling_fits && self.length <= with_backslashes.length) {
            *self = with_backslashes;
            return true;
        }
        is_whole
    }

    /// Sets the length of a row whose line ends at `at`. Returns false if the bytes do not tell it.
    #[inline]
    fn end_at(&mut self, bytes: &[u8], at: usize, is_all: bool) -> bool {
        let Some(length) = through_line_end(bytes, at, is_all) else {
            return false;
        };
        self.length = length;
        true
    }

    /// Splits a line that has no quote.
    #[inline]
    fn split_plain(&mut self, line: &[u8], delimiter: u8) {
        self.values.clear();
        let mut start = 0;
        for end in memchr::memchr_iter(delimiter, line).chain([line.len()]) {
            self.values.push(start..end);
            start = end + 1;
        }
        self.is_regular = true;
        self.has_line_break = false;
    }

    /// Splits a row that has quotes. Returns false if it may go on past the bytes.
    fn split_quoted(&mut self, bytes: &[u8], delimiter: u8, escape: Escape, is_all: bool) -> bool {
        self.values.clear();
        self.unquoted.clear();
        self.is_regular = true;
        self.has_line_break = false;
        self.may_escape = false;

        let mut at = 0;
        loop {
            let start = self.unquoted.len();
            let is_quoted = bytes.get(at) == Some(&b'"');
            if is_quoted {
                at = self.unquote(bytes, at + 1, escape);
                self.has_line_break |=
                    memchr::memchr2(b'\n', b'\r', &self.unquoted[start..]).is_some();
            }

            let rest = &bytes[at..];
            let rest =
                &rest[..memchr::memchr3(delimiter, b'\n', b'\r', rest).unwrap_or(rest.len())];
            self.is_regular &= rest.is_empty() || !(is_quoted || rest.contains(&b'"'));
            self.unquoted.extend_from_slice(rest);
            self.values.push(start..self.unquoted.len());

            at += rest.len();
            if bytes.get(at) != Some(&delimiter) {
                return self.end_at(bytes, at, is_all);
            }
            at += 1;
        }
    }

    /// Copies what stands in quotes from `at` on. Returns the place after the closing quote.
    fn unquote(&mut self, bytes: &[u8], mut at: usize, escape: Escape) -> usize {
        while let Some(plain) = memchr::memchr2(b'"', b'\\', &bytes[at..]) {
            self.unquoted.extend_from_slice(&bytes[at..at + plain]);
            at += plain;
            let (byte, length) = match (&bytes[at..], escape) {
                ([b'"', b'"', ..], _) => (b'"', 2),
                ([b'"', ..], _) => return at + 1,
                (&[_, escaped @ (b'"' | b'\\'), ..], Escape::Backslash) => (escaped, 2),
                (rest, _) => {
                    self.may_escape |= rest.get(1) == Some(&b'"');
                    (b'\\', 1)
                }
            };
            self.unquoted.push(byte);
            at += length;
        }
        self.unquoted.extend_from_slice(&bytes[at..]);
        self.is_regular = false;
        bytes.len()
    }

    /// The number of values, empty ones included.
    #[inline]
    pub fn width(&self) -> usize {
        self.values.len()
    }

    /// One value of the row. `bytes` are those that were read. A value past the row's end is empty.
    #[inline]
    pub fn value<'a>(&'a self, bytes: &'a [u8], column: usize) -> &'a [u8] {
        let text = if self.has_quotes {
            &self.unquoted
        } else {
            bytes
        };
        self.values
            .get(column)
            .map_or(&[], |range| &text[range.clone()])
    }

    /// All of the row's values. `bytes` are those that were read.
    #[inline]
    pub fn values<'a>(&'a self, bytes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + Clone {
        (0..self.width()).map(|column| self.value(bytes, column))
    }

    /// The values decoded and trimmed, without the empty ones at the end, and up to one more than a
    /// table may have.
    pub fn texts(&self, bytes: &[u8]) -> Vec<String> {
        let mut texts: Vec<String> = self
            .values(bytes)
            .take(MOST_COLUMNS + 1)
            .map(|value| bare(&field_text(value)).into())
            .collect();
        texts.truncate(
            texts
                .iter()
                .rposition(|text| !text.is_empty())
                .map_or(0, |last| last + 1),
        );
        texts
    }
}

/// The [`Record::texts`] of one line.
pub fn split(line: &[u8], delimiter: u8) -> Vec<String> {
    let mut record = Record::default();
    record.read(line, delimiter, 0, true);
    record.texts(line)
}
