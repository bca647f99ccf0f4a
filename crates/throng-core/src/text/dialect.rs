//! Tells from the start of delimited text what parts its values, and which line is its header.

use std::collections::{BTreeMap, HashSet};

use super::{DecimalMark, Record, Role, is_null, number, split};
use crate::time::{TimeParser, Unreadable, Zone, is_time_of_day};

const DELIMITERS: [u8; 5] = *b",;\t| ";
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
    /// Tells what a value looks like. A number may have either decimal mark, and text that stands
    /// for a null is empty.
    pub fn of(value: &str) -> Self {
        /// Digits in a date such as 20240313.
        const SHORTEST_TIME: usize = 8;
        if is_null(value) {
            Self::Empty
        } else if !value.contains(|c: char| c.is_ascii_digit()) {
            Self::Text
        } else if number(value, DecimalMark::Point)
            .or(number(value, DecimalMark::Comma))
            .is_some()
        {
            if value.bytes().take_while(u8::is_ascii_digit).count() >= SHORTEST_TIME {
                Self::Time
            } else {
                Self::Number
            }
        } else if is_time_of_day(value)
            || TimeParser::new(None, Zone::UTC).text(value) != Err(Unreadable::Garbled)
        {
            Self::Time
        } else {
            Self::Text
        }
    }
}

/// Whether a line has a time, and has numbers and times just where the row after it does.
pub fn is_like_a_row(line: &[String], next: Option<&Vec<String>>) -> bool {
    let is_alike =
        |(own, other): (&String, &String)| match (ValueKind::of(own), ValueKind::of(other)) {
            (ValueKind::Empty, _) | (_, ValueKind::Empty) => true,
            (own, other) => own == other,
        };
    line.iter()
        .any(|value| ValueKind::of(value) == ValueKind::Time)
        && next.is_none_or(|next| line.iter().zip(next).all(is_alike))
}

/// How one file of delimited text is laid out.
pub struct Dialect {
    pub delimiter: u8,
    /// The columns' names. The name is empty for a column that has none.
    pub names: Vec<String>,
    /// The offset of the header, or of the first row if there is no header.
    pub header_start: usize,
    /// The offset of the first row.
    pub rows_start: usize,
    /// How many of the roles the header fills.
    pub roles_filled: usize,
    /// The first rows.
    pub sample: Vec<Vec<String>>,
}

/// The lines that are not blank, with their offsets.
fn lines(head: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut offset = 0;
    let placed = head
        .split_inclusive(|&byte| byte == b'\n' || byte == b'\r')
        .map(move |line| {
            let start = offset;
            offset += line.len();
            (start, line)
        });
    placed.filter(|(_, line)| !line.trim_ascii().is_empty())
}

/// How many of the roles a line would fill, if it were the header. A row's value may happen to be a
/// usual name, as the flag `N` is that of a count.
fn roles_filled(line: &[String], roles: &[Role]) -> usize {
    let kinds: Vec<ValueKind> = line.iter().map(|value| ValueKind::of(value)).collect();
    let has_numbers = kinds.contains(&ValueKind::Number) || kinds.contains(&ValueKind::Time);
    let is_telling = |at: &usize| !has_numbers || line[*at].len() > 1;
    let filled = roles
        .iter()
        .filter(|role| role.candidates(line).iter().any(is_telling))
        .count();
    if kinds.contains(&ValueKind::Time) && filled < 2 {
        0
    } else {
        filled
    }
}

/// The first rows of some text, without the blank ones.
fn sample(bytes: &[u8], delimiter: u8, width: usize, is_all: bool) -> Vec<Vec<String>> {
    let mut record = Record::default();
    let mut rest = bytes;
    let mut rows = Vec::new();
    while rows.len() < SAMPLE_ROWS
        && !rest.is_empty()
        && record.read(rest, delimiter, width, is_all)
    {
        let row = record.texts(rest);
        if !row.is_empty() {
            rows.push(row);
        }
        rest = &rest[record.length..];
    }
    rows
}

/// A line that may be the header, and the delimiter at which it would be split.
#[derive(Clone, Copy)]
struct HeaderCandidate {
    start: usize,
    delimiter: u8,
    rank: Rank,
}

/// How well a line would serve as the header. The roles count first.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Rank {
    roles_filled: usize,
    width: usize,
}

impl Rank {
    fn of(line: &[u8], delimiter: u8, roles: &[Role]) -> Self {
        let names = split(line, delimiter);
        let roles_filled = roles_filled(&names, roles);

        // Any sentence splits at spaces, so those count only for a header that lacks little.
        let is_a_sentence = delimiter == b' ' && roles_filled < roles.len().clamp(3, 4);
        if is_a_sentence {
            Self::default()
        } else {
            Self {
                roles_filled,
                width: names.len(),
            }
        }
    }
}

/// Finds the line that fills most roles, then the widest, then the first.
fn find_header(head: &[u8], roles: &[Role]) -> Option<HeaderCandidate> {
    let mut best: Option<HeaderCandidate> = None;
    for (start, line) in lines(head).take(MOST_TITLE_LINES) {
        for delimiter in DELIMITERS
            .into_iter()
            .filter(|delimiter| *delimiter == b',' || line.contains(delimiter))
        {
            let rank = Rank::of(line, delimiter, roles);
            if best.is_none_or(|best| rank > best.rank) {
                best = Some(HeaderCandidate {
                    start,
                    delimiter,
                    rank,
                });
            }
        }
        if best.is_some_and(|best| best.rank.roles_filled >= roles.len().max(3)) {
            break;
        }
    }
    best
}

/// The number of values on a line, as near to `expected` as the delimiters at its end allow. Those
/// stand for empty values, or for nothing.
fn width_of(line: &[u8], delimiter: u8, expected: usize) -> usize {
    let mut record = Record::default();
    record.read(line.trim_ascii_end(), delimiter, expected, true);
    expected.clamp(record.texts(line).len(), record.width())
}

/// The number of values that most of the first lines have, or 0 if all are blank. `expected` wins a
/// tie.
fn usual_width(head: &[u8], delimiter: u8, expected: usize) -> usize {
    let mut lines_by_width: BTreeMap<usize, usize> = BTreeMap::new();
    for (_, line) in lines(head).take(SAMPLE_ROWS) {
        *lines_by_width
            .entry(width_of(line, delimiter, expected))
            .or_default() += 1;
    }
    let commonest = lines_by_width
        .into_iter()
        .max_by_key(|&(width, lines)| (lines, width == expected));
    commonest.map_or(0, |(width, _)| width)
}

impl Dialect {
    /// Finds the layout of text that names its own columns. Returns `None` if all is blank. `head`
    /// is the start of the text, or all of it if `is_all`. The first role is the time, if there is
    /// one.
    pub fn with_header(head: &[u8], is_all: bool, roles: &[Role]) -> Option<Self> {
        let HeaderCandidate {
            start: header_start,
            delimiter,
            rank,
        } = find_header(head, roles)?;
        let roles_filled = rank.roles_filled;
        let mut header = Record::default();
        header.read(&head[header_start..], delimiter, 0, true);
        let names = header.texts(&head[header_start..]);

        let rows_start = header_start + header.length;
        let sample = sample(&head[rows_start..], delimiter, names.len(), is_all);
        let mut dialect = Self {
            delimiter,
            names,
            header_start,
            rows_start,
            roles_filled,
            sample,
        };

        if dialect.has_row_names(&head[rows_start..], roles.first()) {
            dialect.names.insert(0, String::new());
            dialect.sample =
                self::sample(&head[rows_start..], delimiter, dialect.names.len(), is_all);
        }
        Some(dialect)
    }

    /// Whether each row begins with its name, which the header lacks. R writes each row's name
    /// first, and gives that column no place in the header. The names are distinct, and are whole
    /// numbers or stand in quotes. Another file may have a value too many at the end, but has its
    /// times in place.
    fn has_row_names(&self, rows: &[u8], time: Option<&Role>) -> bool {
        let firsts: HashSet<&String> = self.sample.iter().map(|row| &row[0]).collect();
        let are_numbers = firsts
            .iter()
            .all(|name| name.bytes().all(|byte| byte.is_ascii_digit()));

        let has_times_in = |column: usize| {
            let times = self.sample.iter().filter(|row| {
                row.get(column)
                    .is_some_and(|value| ValueKind::of(value) == ValueKind::Time)
            });
            times.count() * 2 > self.sample.len()
        };

        let are_one_too_wide = self
            .sample
            .iter()
            .filter(|row| row.len() == self.names.len() + 1);
        are_one_too_wide.count() * 2 > self.sample.len()
            && firsts.len() == self.sample.len()
            && (are_numbers || rows.starts_with(b"\""))
            && time
                .and_then(|time| time.only_one(&self.names))
                .is_some_and(|at| has_times_in(at + 1) && !has_times_in(at))
    }

    /// Finds the layout of text whose columns the user has named. Returns `None` if all is blank.
    /// The rows start at the first line with as many values and a digit. The error is how many
    /// values most lines have, if that is another number.
    pub fn without_header(
        head: &[u8],
        is_all: bool,
        names: &[String],
    ) -> Option<Result<Self, usize>> {
        // Commas may be decimal ones, and spaces lie within values.
        let delimiters = *b";\t|, ";
        let widths = delimiters.map(|delimiter| usual_width(head, delimiter, names.len()));
        let Some(fitting) = widths.iter().position(|&width| width == names.len()) else {
            let other_width = widths.into_iter().find(|&width| width > 1).unwrap_or(1);
            return lines(head).next().map(|_| Err(other_width));
        };
        let delimiter = delimiters[fitting];

        let is_a_row = |line: &[u8]| {
            width_of(line, delimiter, names.len()) == names.len()
                && split(line, delimiter).iter().any(|value| {
                    matches!(ValueKind::of(value), ValueKind::Number | ValueKind::Time)
                })
        };
        let rows_start = lines(head)
            .take(MOST_TITLE_LINES)
            .find(|(_, line)| is_a_row(line))
            .map_or(0, |(start, _)| start);

        Some(Ok(Self {
            delimiter,
            names: names
                .iter()
                .map(|name| {
                    if name == "_" {
                        String::new()
                    } else {
                        name.clone()
                    }
                })
                .collect(),
            header_start: rows_start,
            rows_start,
            roles_filled: names.len(),
            sample: sample(&head[rows_start..], delimiter, names.len(), is_all),
        }))
    }

    /// The file's decimal mark: a point where commas part the values, and otherwise what the first
    /// rows show.
    pub fn decimal_mark(&self) -> DecimalMark {
        if self.delimiter == b',' {
            DecimalMark::Point
        } else {
            DecimalMark::shown_by(self.sample.iter().flatten())
        }
    }
}
