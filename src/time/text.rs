//! Reads a time from text or a number, in the common spellings or in a given format.

use std::fmt;
use std::str::FromStr;

use chrono::format::{Item, Parsed, StrftimeItems};
use serde::{Deserialize, Serialize};

use super::number::{civil, from_digits, from_serial};
use super::{EpochUnit, MICROS, Zone};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The value of `--time-format`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum TimeFormat {
    Order(DateOrder),
    Epoch(EpochUnit),
    Excel,
    Pattern(String),
}

const NAMED_FORMATS: [(&str, TimeFormat); 7] = [
    ("dmy", TimeFormat::Order(DateOrder::DayFirst)),
    ("mdy", TimeFormat::Order(DateOrder::MonthFirst)),
    ("epoch-s", TimeFormat::Epoch(EpochUnit::Seconds)),
    ("epoch-ms", TimeFormat::Epoch(EpochUnit::Millis)),
    ("epoch-us", TimeFormat::Epoch(EpochUnit::Micros)),
    ("epoch-ns", TimeFormat::Epoch(EpochUnit::Nanos)),
    ("excel", TimeFormat::Excel),
];

impl FromStr for TimeFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((_, format)) = NAMED_FORMATS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            return Ok(format);
        }
        if text.contains('%') && StrftimeItems::new(text).parse().is_ok() {
            return Ok(Self::Pattern(text.into()));
        }
        let names = NAMED_FORMATS.map(|(name, _)| name).join(", ");
        Err(format!("use one of {names}, or a pattern such as \"%d/%m/%Y %H:%M\""))
    }
}

impl fmt::Display for TimeFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pattern(pattern) => f.write_str(pattern),
            _ => NAMED_FORMATS.iter().filter(|(_, format)| format == self).try_for_each(|(name, _)| f.write_str(name)),
        }
    }
}

stored_as_text!(TimeFormat);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unreadable {
    /// Not a time.
    Garbled,
    /// Its day and month could be either way round, and no order has been settled.
    Ambiguous,
    /// Its day and month can only be in this order, which is not the settled one.
    Needs(DateOrder),
    /// It names a zone by letters that mean different things in different countries.
    ZoneName,
}

pub struct TimeParser {
    format: Option<TimeFormat>,
    pattern: Vec<Item<'static>>,
    /// The zone of times that state none.
    zone: Zone,
    pub notes: Notes,
}

/// What a parser has assumed, for checks on the data as a whole.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Notes {
    /// How many numbers were too small for their unit to be told.
    pub doubtful_numbers: u64,
    pub epoch_numbers: bool,
    /// A time with no zone was read on a clock other than UTC.
    pub local_times: bool,
    /// The last of three two-digit numbers was taken for the year.
    pub short_years: bool,
}

impl Notes {
    pub fn add(&mut self, other: Self) {
        self.doubtful_numbers += other.doubtful_numbers;
        self.epoch_numbers |= other.epoch_numbers;
        self.local_times |= other.local_times;
        self.short_years |= other.short_years;
    }
}

impl TimeParser {
    pub fn new(format: Option<TimeFormat>, zone: Zone) -> Self {
        let pattern = match &format {
            Some(TimeFormat::Pattern(pattern)) => StrftimeItems::new(pattern).parse_to_owned().unwrap_or_default(),
            _ => Vec::new(),
        };
        Self { format, pattern, zone, notes: Notes::default() }
    }

    /// The instant at which the zone's clock shows these microseconds.
    pub fn local(&mut self, micros: i64) -> i64 {
        self.notes.local_times |= self.zone != Zone::UTC;
        let seconds = micros.div_euclid(MICROS);
        micros.saturating_add((self.zone.instant(seconds) - seconds) * MICROS)
    }

    pub fn zone(&self) -> Zone {
        self.zone
    }

    #[inline]
    pub fn integer(&mut self, number: i64) -> Result<i64, Unreadable> {
        match self.format {
            Some(TimeFormat::Epoch(unit)) => Ok(unit.to_micros(number)),
            Some(TimeFormat::Excel) => Ok(self.local(from_serial(number as f64))),
            Some(TimeFormat::Pattern(_)) => self.by_pattern(&number.to_string()).ok_or(Unreadable::Garbled),
            _ => Ok(match from_digits(number) {
                Some(local) => self.local(local),
                None => {
                    self.notes.epoch_numbers = true;
                    self.notes.doubtful_numbers += u64::from(number.unsigned_abs() < EpochUnit::TOO_SMALL_TO_TELL);
                    EpochUnit::of(number).to_micros(number)
                }
            }),
        }
    }

    pub fn float(&mut self, number: f64) -> Result<i64, Unreadable> {
        let whole = number.floor();
        let unit = match self.format {
            _ if !number.is_finite() => return Err(Unreadable::Garbled),
            Some(TimeFormat::Excel) => return Ok(self.local(from_serial(number))),
            Some(TimeFormat::Epoch(unit)) => unit,
            _ => EpochUnit::of(whole as i64),
        };
        let fraction = ((number - whole) * unit.to_micros(1) as f64).round() as i64;
        Ok(self.integer(whole as i64)?.saturating_add(fraction))
    }

    /// Microseconds since 1970, UTC.
    pub fn text(&mut self, text: &str) -> Result<i64, Unreadable> {
        if !self.pattern.is_empty() {
            return self.by_pattern(text).ok_or(Unreadable::Garbled);
        }
        if text.bytes().skip(1).all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b'e' | b'E' | b'+')) {
            if let Ok(number) = text.parse() {
                return self.integer(number);
            } else if let Ok(number) = text.replacen(',', ".", 1).parse() {
                return self.float(number);
            }
        }
        let parts = Parts::scan(text)?;
        self.notes.short_years |= parts.month_name.is_none() && parts.date.iter().all(|digits| digits.1 == 2);
        let order = match self.format {
            Some(TimeFormat::Order(order)) => Some(order),
            _ => None,
        };
        let local = parts.local_seconds(order)? * MICROS + parts.micros;
        Ok(parts.offset.map_or_else(|| self.local(local), |offset| local - offset * MICROS))
    }

    fn by_pattern(&mut self, text: &str) -> Option<i64> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, self.pattern.iter()).ok()?;
        if parsed.timestamp().is_none() {
            if parsed.hour_mod_12().is_none() {
                parsed.set_hour(0).ok()?;
            }
            if parsed.minute().is_none() {
                parsed.set_minute(0).ok()?;
            }
        }
        let offset = parsed.offset().or(parsed.timestamp().map(|_| 0));
        let local = parsed.to_naive_datetime_with_offset(offset.unwrap_or(0)).ok()?.and_utc().timestamp_micros();
        Some(offset.map_or_else(|| self.local(local), |offset| local - i64::from(offset) * MICROS))
    }
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A run of digits: its value and its length.
type Digits = (i64, usize);

/// The pieces of a written time, in whatever order they came.
#[derive(Default)]
struct Parts {
    date: [Digits; 3],
    date_len: usize,
    month_name: Option<i64>,
    clock: Option<[i64; 3]>,
    /// The clock was one number, so a dash after it is no sign.
    hour_only: bool,
    micros: i64,
    offset: Option<i64>,
}

struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn run(&mut self, wanted: impl Fn(u8) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.bytes().position(|byte| !wanted(byte)).unwrap_or(self.0.len()));
        self.0 = rest;
        run
    }

    fn digits(&mut self) -> Option<Digits> {
        let run = self.run(|byte| byte.is_ascii_digit());
        Some((run.parse().ok()?, run.len()))
    }

    /// Takes one of `marks` if a digit follows it.
    fn before_digit(&mut self, marks: &[u8]) -> bool {
        let found = matches!(self.0.as_bytes(), [mark, next, ..] if marks.contains(mark) && next.is_ascii_digit());
        if found {
            self.0 = &self.0[1..];
        }
        found
    }
}

impl Parts {
    fn scan(text: &str) -> Result<Self, Unreadable> {
        let (mut parts, mut cursor) = (Self::default(), Cursor(text));
        let mut zone_name = false;
        while let Some(next) = cursor.0.chars().next() {
            if next.is_ascii_digit() {
                parts.number(&mut cursor).ok_or(Unreadable::Garbled)?;
            } else if parts.clock.is_some() && cursor.before_digit(if parts.hour_only { b"+" } else { b"+-" }) {
                parts.zone_offset(&mut cursor, if next == '-' { -1 } else { 1 }).ok_or(Unreadable::Garbled)?;
            } else if next.is_ascii_alphabetic() {
                let word = cursor.run(|byte| byte.is_ascii_alphabetic());
                if parts.word(word, &mut cursor).is_none() {
                    zone_name = parts.clock.is_some() && (2..=5).contains(&word.len()) && word.ends_with('T');
                    if !zone_name {
                        return Err(Unreadable::Garbled);
                    }
                }
            } else if matches!(next, '(' | '[') && parts.offset.is_some() {
                break; // The zone's name after its offset, as Java and JavaScript print it.
            } else if next.is_whitespace() || "-/.,:_".contains(next) {
                cursor.0 = &cursor.0[next.len_utf8()..];
            } else {
                return Err(Unreadable::Garbled);
            }
        }
        if zone_name && parts.offset.is_none() { Err(Unreadable::ZoneName) } else { Ok(parts) }
    }

    fn has_date(&self) -> bool {
        self.date_len + usize::from(self.month_name.is_some()) == 3
    }

    fn number(&mut self, cursor: &mut Cursor) -> Option<()> {
        let (value, length) = cursor.digits()?;
        if self.clock.is_none() && (self.has_date() || (length <= 2 && cursor.0.starts_with(':'))) {
            return self.time_of_day(cursor, (value, length));
        }
        if length == 8 && self.date_len == 0 {
            (self.date, self.date_len) = ([(value / 10_000, 4), (value / 100 % 100, 2), (value % 100, 2)], 3);
        } else {
            *self.date.get_mut(self.date_len)? = (value, length);
            self.date_len += 1;
        }
        Some(())
    }

    fn time_of_day(&mut self, cursor: &mut Cursor, (value, length): Digits) -> Option<()> {
        let mut clock = match length {
            1 | 2 => [value, 0, 0],
            4 => [value / 100, value % 100, 0],
            6 => [value / 10_000, value / 100 % 100, value % 100],
            _ => return None,
        };
        let mut given = length.div_ceil(2);
        while given < 3 && cursor.before_digit(b":.") {
            clock[given] = cursor.digits().filter(|digits| digits.1 <= 2)?.0;
            given += 1;
        }
        if given == 3 && cursor.before_digit(b".,") {
            let fraction = cursor.run(|byte| byte.is_ascii_digit()).bytes().chain([b'0'; 6]);
            self.micros = fraction.take(6).fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        }
        (self.clock, self.hour_only) = (Some(clock), given == 1);
        Some(())
    }

    fn zone_offset(&mut self, cursor: &mut Cursor, sign: i64) -> Option<()> {
        let (hours, minutes) = match cursor.digits()? {
            (hours, 1 | 2) if cursor.before_digit(b":") => (hours, cursor.digits()?.0),
            (hours, 1 | 2) => (hours, 0),
            (both, 4) => (both / 100, both % 100),
            _ => return None,
        };
        (hours <= 18 && minutes < 60 && self.offset.unwrap_or(0) == 0)
            .then(|| self.offset = Some(sign * (hours * 3600 + minutes * 60)))
    }

    fn word(&mut self, word: &str, cursor: &mut Cursor) -> Option<()> {
        let is = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(word));
        let begins = |name: &&str| word.len() >= 3 && name.get(..word.len()).is_some_and(|start| is(&[start]));
        if is(&["t", "at", "st", "nd", "rd", "th", "of", "etc"]) || WEEKDAYS.iter().any(begins) {
        } else if is(&["z", "utc", "gmt"]) {
            self.offset.get_or_insert(0);
        } else if is(&["am", "pm", "a", "p"]) {
            if word.len() == 1 {
                cursor.0 = cursor.0.strip_prefix(".m").or(cursor.0.strip_prefix(".M"))?;
            }
            let hour = &mut self.clock.as_mut().filter(|clock| clock[0] <= 12)?[0];
            *hour = *hour % 12 + if is(&["pm", "p"]) { 12 } else { 0 };
        } else {
            let month = MONTHS.iter().position(begins).filter(|_| self.month_name.is_none())?;
            self.month_name = Some(month as i64 + 1);
        }
        Some(())
    }

    fn local_seconds(&self, order: Option<DateOrder>) -> Result<i64, Unreadable> {
        let on = |(year, length): Digits, month: i64, day: i64| {
            let year = match length {
                4 => year,
                2 => year + if year < 69 { 2000 } else { 1900 },
                _ => return None,
            };
            civil(year, month, day, self.clock.unwrap_or_default())
        };
        let [a, b, c] = self.date;
        match self.month_name {
            _ if !self.has_date() => None,
            Some(month) if a.1 == 4 => on(a, month, b.0),
            Some(month) => on(b, month, a.0),
            None if a.1 == 4 => on(a, b.0, c.0),
            None => match (on(c, b.0, a.0), on(c, a.0, b.0), order) {
                (None, None, _) => None,
                (same, _, _) if a.0 == b.0 => same,
                (Some(time), _, Some(DateOrder::DayFirst)) | (_, Some(time), Some(DateOrder::MonthFirst)) => Some(time),
                (Some(_), Some(_), _) => return Err(Unreadable::Ambiguous),
                (Some(_), None, _) => return Err(Unreadable::Needs(DateOrder::DayFirst)),
                (None, Some(_), _) => return Err(Unreadable::Needs(DateOrder::MonthFirst)),
            },
        }
        .ok_or(Unreadable::Garbled)
    }
}

#[cfg(test)]
mod tests;
