//! Takes a written time apart, whichever of the common spellings it has.

use super::number::civil;
use super::{DateOrder, Unreadable, Zone};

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
pub struct Parts<'a> {
    date: [Digits; 3],
    date_len: usize,
    month_name: Option<i64>,
    clock: Option<[i64; 3]>,
    /// The clock was one number, so a dash after it is no sign.
    hour_only: bool,
    /// The fraction of the second.
    pub micros: i64,
    /// Seconds ahead of UTC, if it was stated.
    pub offset: Option<i64>,
    /// The zone, if it was named in full.
    pub zone: Option<Zone>,
    /// A zone's letters, such as `CST`.
    pub letters: Option<&'a str>,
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

/// Whether text is a time of day with no date, such as `22:00:38` or `10 PM`.
pub fn is_time_of_day(text: &str) -> bool {
    let is_a_clock = text.bytes().take(3).any(|byte| byte == b':') || text.ends_with(['M', 'm']);
    is_a_clock
        && text.starts_with(|first: char| first.is_ascii_digit())
        && Parts::scan(&format!("2000-01-01 {text}")).is_ok_and(|parts| parts.local_seconds(None).is_ok())
}

/// The text before an IANA name at its end, which may stand in brackets, and that zone.
pub(super) fn split_zone(text: &str) -> Option<(&str, Zone)> {
    let (before, name) = text.trim_end_matches([']', ')']).rsplit_once([' ', '[', '('])?;
    let zone =
        Some(name).filter(|name| name.starts_with(char::is_alphabetic) && name.contains('/')).and_then(Zone::named)?;
    Some((before, zone))
}

impl<'a> Parts<'a> {
    /// Only finds the pieces. [`Self::local_seconds`] tells whether they make a date.
    pub fn scan(text: &'a str) -> Result<Self, Unreadable> {
        let named = split_zone(text);
        let mut cursor = Cursor(named.map_or(text, |(before, _)| before));
        let mut parts = Self { zone: named.map(|(_, zone)| zone), ..Self::default() };
        while let Some(next) = cursor.0.chars().next() {
            if next.is_ascii_digit() {
                parts.number(&mut cursor).ok_or(Unreadable::Garbled)?;
            } else if parts.clock.is_some() && cursor.before_digit(if parts.hour_only { b"+" } else { b"+-" }) {
                parts.zone_offset(&mut cursor, if next == '-' { -1 } else { 1 }).ok_or(Unreadable::Garbled)?;
            } else if next.is_ascii_alphabetic() {
                let word = cursor.run(|byte| byte.is_ascii_alphabetic());
                if parts.word(word, &mut cursor).is_none() {
                    let are_letters = parts.clock.is_some() && (2..=5).contains(&word.len()) && word.ends_with('T');
                    parts.letters = Some(Some(word).filter(|_| are_letters).ok_or(Unreadable::Garbled)?);
                }
            } else if matches!(next, '(' | '[') && parts.offset.is_some() {
                break; // The zone's name after its offset, as JavaScript prints it.
            } else if next.is_whitespace()
                || "-/.,:_".contains(next)
                || (parts.clock.is_some() && "()[]".contains(next))
            {
                cursor.0 = &cursor.0[next.len_utf8()..];
            } else {
                return Err(Unreadable::Garbled);
            }
        }
        Ok(parts)
    }

    /// Whether the date is three numbers of two digits, any of which might be the year.
    pub fn has_short_year(&self) -> bool {
        self.month_name.is_none() && self.date.iter().all(|digits| digits.1 == 2)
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
        if is(&["t", "at", "st", "nd", "rd", "th", "of"]) || WEEKDAYS.iter().any(begins) {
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

    /// Whole seconds since 1970 on the clock that was written. `order` is that of day and month, where both are numbers
    /// and the year comes last. Years of two digits run from 1969 to 2068.
    pub fn local_seconds(&self, order: Option<DateOrder>) -> Result<i64, Unreadable> {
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
