//! Tells from the start of delimited text what parts its values, and which line is its header.

use std::collections::{BTreeMap, HashSet};

use super::{DecimalMark, Record, Role, is_null, number, split};
use crate::time::{TimeParser, Unreadable, Zone, is_time_of_day};

const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
/// The header must be among this many lines.
const MOST_TITLE_LINES: usize = 100;
const SAMPLE_ROWS: usize = 200;

/// What a value looks like.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ValueKind {
    Empty,
    Number,
    /// A date, a time of day, or a number as long as an epoch's.
    Time,
    Text,
}

impl ValueKind {
    /// A number may have either decimal mark. Text that stands for a null is empty.
    pub fn of(value: &str) -> Self {
        /// Digits in a date such as 20240313.
        const SHORTEST_TIME: usize = 8;
        if is_null(value) {
            Self::Empty
        } else if !value.contains(|c: char| c.is_ascii_digit()) {
            Self::Text
        } else if number(value, DecimalMark::Point).or(number(value, DecimalMark::Comma)).is_some() {
            if value.bytes().take_while(u8::is_ascii_digit).count() >= SHORTEST_TIME {
                Self::Time
            } else {
                Self::Number
            }
        } else if is_time_of_day(value) || TimeParser::new(None, Zone::UTC).text(value) != Err(Unreadable::Garbled) {
            Self::Time
        } else {
            Self::Text
        }
    }
}

/// Whether a line has a time, and has numbers and times just where the row after it does.
pub fn is_like_a_row(line: &[String], next: Option<&Vec<String>>) -> bool {
    let is_alike = |(own, other): (&String, &String)| match (ValueKind::of(own), ValueKind::of(other)) {
        (ValueKind::Empty, _) | (_, ValueKind::Empty) => true,
        (own, other) => own == other,
    };
    line.iter().any(|value| ValueKind::of(value) == ValueKind::Time)
        && next.is_none_or(|next| line.iter().zip(next).all(is_alike))
}

/// How one file of delimited text is laid out.
pub struct Dialect {
    pub delimiter: u8,
    /// Empty for a column that has none.
    pub names: Vec<String>,
    /// The offsets of the header, if there is one, and of the first row.
    pub header_start: usize,
    pub rows_start: usize,
    /// How many of the roles the header fills.
    pub roles_filled: usize,
    /// The first rows.
    pub sample: Vec<Vec<String>>,
}

/// The lines that are not blank, with their offsets.
fn lines(head: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = head.split_inclusive(|&byte| byte == b'\n' || byte == b'\r');
    let placed = lines.scan(0, |offset, line| Some((std::mem::replace(offset, *offset + line.len()), line)));
    placed.filter(|(_, line)| !line.trim_ascii().is_empty())
}

/// A row's value may happen to be a usual name, as the flag `N` is that of a count.
fn roles_filled(line: &[String], roles: &[Role]) -> usize {
    let kinds: Vec<ValueKind> = line.iter().map(|value| ValueKind::of(value)).collect();
    let has_numbers = kinds.contains(&ValueKind::Number) || kinds.contains(&ValueKind::Time);
    let is_telling = |at: &usize| !has_numbers || line[*at].len() > 1;
    let filled = roles.iter().filter(|role| role.candidates(line).iter().any(is_telling)).count();
    if kinds.contains(&ValueKind::Time) && filled < 2 { 0 } else { filled }
}

fn sample(bytes: &[u8], delimiter: u8, width: usize, is_all: bool) -> Vec<Vec<String>> {
    let mut record = Record::default();
    let mut rest = bytes;
    let mut rows = Vec::new();
    while rows.len() < SAMPLE_ROWS && !rest.is_empty() && record.read(rest, delimiter, width, is_all) {
        rows.extend(Some(record.texts(rest)).filter(|row| !row.is_empty()));
        rest = &rest[record.length..];
    }
    rows
}

impl Dialect {
    /// The header is the line that fills most roles, then the widest, then the first. `head` is the start of the text,
    /// or all of it. The first role is the time, if there is one. `None` if all is blank.
    pub fn with_header(head: &[u8], is_all: bool, roles: &[Role]) -> Option<Self> {
        let mut best: Option<(usize, u8, (usize, usize))> = None;
        for (start, line) in lines(head).take(MOST_TITLE_LINES) {
            for delimiter in DELIMITERS.into_iter().filter(|delimiter| *delimiter == b',' || line.contains(delimiter)) {
                let names = split(line, delimiter);
                let filled = roles_filled(&names, roles);
                // Any sentence splits at spaces, so those count only for a header that lacks little.
                let is_a_sentence = delimiter == b' ' && filled < roles.len().clamp(3, 4);
                let rank = if is_a_sentence { (0, 0) } else { (filled, names.len()) };
                if best.is_none_or(|(.., highest)| rank > highest) {
                    best = Some((start, delimiter, rank));
                }
            }
            if best.is_some_and(|(.., (filled, _))| filled >= roles.len().max(3)) {
                break;
            }
        }
        let (header_start, delimiter, (roles_filled, _)) = best?;
        let mut header = Record::default();
        header.read(&head[header_start..], delimiter, 0, true);
        let names = header.texts(&head[header_start..]);
        let rows_start = header_start + header.length;
        let sample = sample(&head[rows_start..], delimiter, names.len(), is_all);
        let mut dialect = Self { delimiter, names, header_start, rows_start, roles_filled, sample };
        if dialect.has_row_names(&head[rows_start..], roles.first()) {
            dialect.names.insert(0, String::new());
            dialect.sample = self::sample(&head[rows_start..], delimiter, dialect.names.len(), is_all);
        }
        Some(dialect)
    }

    /// R writes each row's name first, and gives that column no place in the header. The names are distinct, and are
    /// whole numbers or stand in quotes. Another file may have a value too many at the end, but has its times in place.
    fn has_row_names(&self, rows: &[u8], time: Option<&Role>) -> bool {
        let firsts: HashSet<&String> = self.sample.iter().map(|row| &row[0]).collect();
        let are_numbers = firsts.iter().all(|name| name.bytes().all(|byte| byte.is_ascii_digit()));
        let has_times_in = |column: usize| {
            let times = self
                .sample
                .iter()
                .filter(|row| row.get(column).is_some_and(|value| ValueKind::of(value) == ValueKind::Time));
            times.count() * 2 > self.sample.len()
        };
        let are_one_too_wide = self.sample.iter().filter(|row| row.len() == self.names.len() + 1);
        are_one_too_wide.count() * 2 > self.sample.len()
            && firsts.len() == self.sample.len()
            && (are_numbers || rows.starts_with(b"\""))
            && time
                .and_then(|time| time.only_one(&self.names))
                .is_some_and(|at| has_times_in(at + 1) && !has_times_in(at))
    }

    /// For text whose columns the user has named. The rows start at the first line with as many values and a digit.
    /// The error is how many values most lines have, if that is another number.
    pub fn without_header(head: &[u8], is_all: bool, names: &[String]) -> Option<Result<Self, usize>> {
        let width = |line: &[u8], delimiter| {
            let mut record = Record::default();
            record.read(line.trim_ascii_end(), delimiter, names.len(), true);
            // Delimiters at the end stand for empty values, or for nothing.
            names.len().clamp(record.texts(line).len(), record.width())
        };
        let usual_width = |delimiter: u8| {
            let mut widths: BTreeMap<usize, usize> = BTreeMap::new();
            lines(head).take(SAMPLE_ROWS).for_each(|(_, line)| *widths.entry(width(line, delimiter)).or_default() += 1);
            widths.into_iter().max_by_key(|&(width, lines)| (lines, width == names.len())).map(|(width, _)| width)
        };
        // Commas may be decimal ones, and spaces lie within values.
        let widths = [b';', b'\t', b'|', b',', b' '].map(|delimiter| (delimiter, usual_width(delimiter).unwrap_or(0)));
        let Some(&(delimiter, _)) = widths.iter().find(|(_, width)| *width == names.len()) else {
            return lines(head)
                .next()
                .map(|_| Err(widths.iter().map(|own| own.1).find(|&width| width > 1).unwrap_or(1)));
        };
        let is_a_row = |line: &[u8]| {
            width(line, delimiter) == names.len()
                && split(line, delimiter)
                    .iter()
                    .any(|value| matches!(ValueKind::of(value), ValueKind::Number | ValueKind::Time))
        };
        let rows_start =
            lines(head).take(MOST_TITLE_LINES).find(|(_, line)| is_a_row(line)).map_or(0, |(start, _)| start);
        Some(Ok(Self {
            delimiter,
            names: names.iter().map(|name| if name == "_" { String::new() } else { name.clone() }).collect(),
            header_start: rows_start,
            rows_start,
            roles_filled: names.len(),
            sample: sample(&head[rows_start..], delimiter, names.len(), is_all),
        }))
    }

    /// A point where commas part the values. Otherwise it is what the first rows show.
    pub fn decimal_mark(&self) -> DecimalMark {
        if self.delimiter == b',' { DecimalMark::Point } else { DecimalMark::shown_by(self.sample.iter().flatten()) }
    }
}
