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
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// A run of digits.
#[derive(Clone, Copy, Default)]
struct Digits {
    value: i64,
    length: usize,
}

/// The pieces of a written time, in whatever order they came.
#[derive(Default)]
pub struct Parts<'a> {
    /// The date's numbers, in the order that they came. The first `date_len` are set.
    date: [Digits; 3],
    date_len: usize,
    month_name: Option<i64>,
    /// The hour, the minute and the second.
    clock: Option<[i64; 3]>,
    /// Whether the time of day was one number, so that a dash after it is no sign.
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

/// The text that is still to be scanned.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    /// Takes the bytes at the start that are wanted.
    fn run(&mut self, wanted: impl Fn(u8) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(
            self.0
                .bytes()
                .position(|byte| !wanted(byte))
                .unwrap_or(self.0.len()),
        );
        self.0 = rest;
        run
    }

    fn digits(&mut self) -> Option<Digits> {
        let run = self.run(|byte| byte.is_ascii_digit());
        Some(Digits {
            value: run.parse().ok()?,
            length: run.len(),
        })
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
        && Parts::scan(&format!("2000-01-01 {text}"))
            .is_ok_and(|parts| parts.local_seconds(None).is_ok())
}

/// The text before an IANA name at its end, which may stand in brackets, and that zone.
pub(super) fn split_zone(text: &str) -> Option<(&str, Zone)> {
    let (before, name) = text
        .trim_end_matches([']', ')'])
        .rsplit_once([' ', '[', '('])?;
    if !name.starts_with(char::is_alphabetic) || !name.contains('/') {
        return None;
    }
    Some((before, Zone::named(name)?))
}

impl<'a> Parts<'a> {
    /// Finds the pieces of a written time. [`Self::local_seconds`] tells whether they make a date.
    pub fn scan(text: &'a str) -> Result<Self, Unreadable> {
        let named = split_zone(text);
        let mut cursor = Cursor(named.map_or(text, |(before, _)| before));
        let mut parts = Self {
            zone: named.map(|(_, zone)| zone),
            ..Self::default()
        };

        while let Some(next) = cursor.0.chars().next() {
            if next.is_ascii_digit() {
                parts.number(&mut cursor).ok_or(Unreadable::Garbled)?;
            } else if parts.clock.is_some()
                && cursor.before_digit(if parts.hour_only { b"+" } else { b"+-" })
            {
                parts
                    .zone_offset(&mut cursor, if next == '-' { -1 } else { 1 })
                    .ok_or(Unreadable::Garbled)?;
            } else if next.is_ascii_alphabetic() {
                let word = cursor.run(|byte| byte.is_ascii_alphabetic());
                if parts.word(word, &mut cursor).is_none() {
                    let are_letters = parts.clock.is_some()
                        && (2..=5).contains(&word.len())
                        && word.ends_with('T');
                    if !are_letters {
                        return Err(Unreadable::Garbled);
                    }
                    parts.letters = Some(word);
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
        self.month_name.is_none() && self.date.iter().all(|digits| digits.length == 2)
    }

    fn has_date(&self) -> bool {
        self.date_len + usize::from(self.month_name.is_some()) == 3
    }

    /// Takes a run of digits, as a part of the date or as the start of the time of day.
    fn number(&mut self, cursor: &mut Cursor) -> Option<()> {
        let digits = cursor.digits()?;
        let Digits { value, length } = digits;
        if self.clock.is_none() && (self.has_date() || (length <= 2 && cursor.0.starts_with(':'))) {
            return self.time_of_day(cursor, digits);
        }

        if length == 8 && self.date_len == 0 {
            self.date = [
                Digits {
                    value: value / 10_000,
                    length: 4,
                },
                Digits {
                    value: value / 100 % 100,
                    length: 2,
                },
                Digits {
                    value: value % 100,
                    length: 2,
                },
            ];
            self.date_len = 3;
        } else {
            *self.date.get_mut(self.date_len)? = digits;
            self.date_len += 1;
        }
        Some(())
    }

    /// Takes the rest of a time of day, whose first digits are given.
    fn time_of_day(&mut self, cursor: &mut Cursor, Digits { value, length }: Digits) -> Option<()> {
        let mut clock = match length {
            1 | 2 => [value, 0, 0],
            4 => [value / 100, value % 100, 0],
            6 => [value / 10_000, value / 100 % 100, value % 100],
            _ => return None,
        };

        let mut given = length.div_ceil(2);
        while given < 3 && cursor.before_digit(b":.") {
            clock[given] = cursor.digits().filter(|digits| digits.length <= 2)?.value;
            given += 1;
        }

        if given == 3 && cursor.before_digit(b".,") {
            let fraction = cursor
                .run(|byte| byte.is_ascii_digit())
                .bytes()
                .chain([b'0'; 6]);
            self.micros = fraction
                .take(6)
                .fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        }

        self.clock = Some(clock);
        self.hour_only = given == 1;
        Some(())
    }

    /// Takes an offset from UTC, whose sign has been taken already.
    fn zone_offset(&mut self, cursor: &mut Cursor, sign: i64) -> Option<()> {
        let Digits { value, length } = cursor.digits()?;
        let (hours, minutes) = match length {
            1 | 2 if cursor.before_digit(b":") => (value, cursor.digits()?.value),
            1 | 2 => (value, 0),
            4 => (value / 100, value % 100),
            _ => return None,
        };

        if hours > 18 || minutes >= 60 || self.offset.unwrap_or(0) != 0 {
            return None;
        }
        self.offset = Some(sign * (hours * 3600 + minutes * 60));
        Some(())
    }

    /// Notes what a word means: a month, AM or PM, UTC, or nothing. Returns `None` for a word that
    /// no time has.
    fn word(&mut self, word: &str, cursor: &mut Cursor) -> Option<()> {
        let is = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(word));
        let begins = |name: &&str| {
            word.len() >= 3 && name.get(..word.len()).is_some_and(|start| is(&[start]))
        };
        if is(&["t", "at", "st", "nd", "rd", "th", "of"]) || WEEKDAYS.iter().any(begins) {
            return Some(());
        }

        if is(&["z", "utc", "gmt"]) {
            self.offset.get_or_insert(0);
        } else if is(&["am", "pm", "a", "p"]) {
            if word.len() == 1 {
                cursor.0 = cursor
                    .0
                    .strip_prefix(".m")
                    .or(cursor.0.strip_prefix(".M"))?;
            }
            let hour = &mut self.clock.as_mut().filter(|clock| clock[0] <= 12)?[0];
            *hour = *hour % 12 + if is(&["pm", "p"]) { 12 } else { 0 };
        } else {
            let month = MONTHS
                .iter()
                .position(begins)
                .filter(|_| self.month_name.is_none())?;
            self.month_name = Some(month as i64 + 1);
        }
        Some(())
    }

    /// Whole seconds since 1970 on the clock that was written. `order` is that of day and month,
    /// where both are numbers and the year comes last. Years of two digits run from 1969 to 2068.
    pub fn local_seconds(&self, order: Option<DateOrder>) -> Result<i64, Unreadable> {
        if !self.has_date() {
            return Err(Unreadable::Garbled);
        }

        let [first, second, third] = self.date;
        let seconds = match self.month_name {
            Some(month) if first.length == 4 => self.on_date(first, month, second.value),
            Some(month) => self.on_date(second, month, first.value),
            None if first.length == 4 => self.on_date(first, second.value, third.value),
            None => return self.with_year_last(order),
        };
        seconds.ok_or(Unreadable::Garbled)
    }

    /// The seconds for a date of three numbers that ends with its year, so that either other may be
    /// the day.
    fn with_year_last(&self, order: Option<DateOrder>) -> Result<i64, Unreadable> {
        let [first, second, year] = self.date;
        let day_first = self.on_date(year, second.value, first.value);
        let month_first = self.on_date(year, first.value, second.value);

        match (day_first, month_first, order) {
            (None, None, _) => Err(Unreadable::Garbled),
            (same, _, _) if first.value == second.value => same.ok_or(Unreadable::Garbled),
            (Some(time), _, Some(DateOrder::DayFirst))
            | (_, Some(time), Some(DateOrder::MonthFirst)) => Ok(time),
            (Some(_), Some(_), _) => Err(Unreadable::Ambiguous),
            (Some(_), None, _) => Err(Unreadable::Needs(DateOrder::DayFirst)),
            (None, Some(_), _) => Err(Unreadable::Needs(DateOrder::MonthFirst)),
        }
    }

    /// The seconds since 1970 of the time of day on a date, if there is such a date.
    fn on_date(&self, year: Digits, month: i64, day: i64) -> Option<i64> {
        let year = match year.length {
            4 => year.value,
            2 if year.value < 69 => 2000 + year.value,
            2 => 1900 + year.value,
            _ => return None,
        };
        civil(year, month, day, self.clock.unwrap_or_default())
    }
}
