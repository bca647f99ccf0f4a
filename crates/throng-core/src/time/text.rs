//! Reads a time from text or a number, in the common spellings or in a given format.

use chrono::format::{Item, Parsed, StrftimeItems};
use serde::{Deserialize, Serialize};

use super::number::{LIKELY_DAYS, SERIAL_OF_1970, Ticks, from_digits, from_serial};
use super::parts::{Parts, split_zone};
use super::{DAY, EpochUnit, MICROS, TimeFormat, Unreadable, WallClock, Zone};

/// Turns written times into microseconds since 1970 UTC, and notes what it has had to assume.
pub struct TimeParser {
    format: Option<TimeFormat>,
    pattern: Vec<Item<'static>>,
    /// The clock of times that state none.
    wall_clock: WallClock,
    /// Whether numbers of the right size are days since 1970.
    pub may_be_days: bool,
    /// What the clock showed at the last time that stated none, in microseconds.
    pub shown: Option<i64>,
    pub notes: Notes,
}

/// What a parser has assumed, for checks on the data as a whole.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Notes {
    /// How many numbers were too small for their unit to be told.
    pub doubtful_numbers: u64,
    /// Whether numbers were taken to count from 1970.
    pub epoch_numbers: bool,
    /// Whether a time with no zone was read on a clock other than UTC.
    pub local_times: bool,
    /// Whether numbers were taken for the ticks of .NET or Windows.
    pub ticks: bool,
    /// Whether the last of three two-digit numbers was taken for the year.
    pub short_years: bool,
}

impl Notes {
    /// Adds what another parser has assumed.
    pub fn add(&mut self, other: Self) {
        self.doubtful_numbers += other.doubtful_numbers;
        self.epoch_numbers |= other.epoch_numbers;
        self.local_times |= other.local_times;
        self.ticks |= other.ticks;
        self.short_years |= other.short_years;
    }
}

impl TimeParser {
    /// A parser for one format. With no format, each value's spelling is worked out. `wall_clock`
    /// is the clock of times that state none.
    pub fn new(format: Option<TimeFormat>, wall_clock: impl Into<WallClock>) -> Self {
        let pattern = match &format {
            Some(TimeFormat::Pattern(pattern)) => StrftimeItems::new(pattern)
                .parse_to_owned()
                .unwrap_or_default(),
            _ => Vec::new(),
        };
        Self {
            format,
            pattern,
            wall_clock: wall_clock.into(),
            may_be_days: false,
            shown: None,
            notes: Notes::default(),
        }
    }

    /// The instant at which the clock shows these microseconds.
    #[inline]
    pub fn local(&mut self, micros: i64) -> i64 {
        self.notes.local_times |= self.wall_clock != WallClock::UTC;
        self.shown = Some(micros);
        self.wall_clock.instant(micros)
    }

    /// The clock of times that state none.
    #[inline]
    pub fn wall_clock(&self) -> WallClock {
        self.wall_clock
    }

    /// Reads an integer as microseconds since 1970, UTC. Unless the format says what the number is,
    /// its size does.
    #[inline]
    pub fn integer(&mut self, number: i64) -> Result<i64, Unreadable> {
        match self.format {
            Some(TimeFormat::Epoch(unit)) => Ok(unit.to_micros(number)),
            Some(TimeFormat::Days) => Ok(self.local(number.saturating_mul(DAY * MICROS))),
            Some(TimeFormat::Ticks) => Ok(self.local(Ticks::DotNet.to_micros(number))),
            Some(TimeFormat::Excel) => Ok(self.local(from_serial(number as f64))),
            Some(TimeFormat::Pattern(_)) => self
                .by_pattern(&number.to_string())
                .ok_or(Unreadable::Garbled),
            _ if number.unsigned_abs() < EpochUnit::TOO_SMALL_TO_TELL => self.small_integer(number),
            _ => Ok(self.large_integer(number)),
        }
    }

    /// Reads an integer whose size tells what it is: a date's digits, ticks, or a count from 1970.
    #[inline]
    fn large_integer(&mut self, number: i64) -> i64 {
        if let Some(local) = from_digits(number) {
            return self.local(local);
        }

        if let Some(ticks) = Ticks::of(number) {
            self.notes.ticks = true;
            let micros = ticks.to_micros(number);
            return match ticks {
                Ticks::DotNet => self.local(micros),
                Ticks::Windows => micros,
            };
        }

        self.notes.epoch_numbers = true;
        EpochUnit::of(number).to_micros(number)
    }

    /// Reads an integer that is too small for its size to tell its unit.
    #[inline]
    fn small_integer(&mut self, number: i64) -> Result<i64, Unreadable> {
        let days =
            (self.may_be_days && LIKELY_DAYS.contains(&number)).then_some(number * DAY * MICROS);
        if let Some(local) = from_digits(number).or(days) {
            return Ok(self.local(local));
        }
        self.notes.epoch_numbers = true;
        if matches!(number, 0 | -1) {
            return Err(Unreadable::Unset);
        }
        self.notes.doubtful_numbers += 1;
        Ok(number * MICROS)
    }

    /// Reads a float as [`Self::integer`] would, with the fraction kept. NaN and the infinities are
    /// garbled.
    #[inline]
    pub fn float(&mut self, number: f64) -> Result<i64, Unreadable> {
        let whole = number.floor();
        let unit = match self.format {
            _ if !number.is_finite() => return Err(Unreadable::Garbled),
            Some(TimeFormat::Excel) => return Ok(self.local(from_serial(number))),
            Some(TimeFormat::Days) => return Ok(self.local(from_serial(number + SERIAL_OF_1970))),
            Some(TimeFormat::Epoch(unit)) => unit,
            _ => EpochUnit::of(whole as i64),
        };

        let fraction = ((number - whole) * unit.to_micros(1) as f64).round() as i64;
        Ok(self.integer(whole as i64)?.saturating_add(fraction))
    }

    /// Reads text as microseconds since 1970, UTC.
    pub fn text(&mut self, text: &str) -> Result<i64, Unreadable> {
        if !self.pattern.is_empty() {
            return self.by_pattern(text).ok_or(Unreadable::Garbled);
        }

        if text
            .bytes()
            .skip(1)
            .all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b'e' | b'E' | b'+'))
        {
            if let Ok(number) = text.parse() {
                return self.integer(number);
            } else if let Ok(number) = text.replacen(',', ".", 1).parse() {
                return self.float(number);
            }
        }

        let parts = Parts::scan(text)?;
        self.notes.short_years |= parts.has_short_year();
        let order = match self.format {
            Some(TimeFormat::Order(order)) => Some(order),
            _ => None,
        };
        let local = parts.local_seconds(order)? * MICROS + parts.micros;

        match (parts.offset, parts.zone, parts.letters) {
            (Some(offset), ..) => Ok(local - offset * MICROS),
            (_, Some(zone), _) => Ok(WallClock::Zone(zone).instant(local)),
            (.., Some(letters)) => self
                .with_letters(local, letters)
                .ok_or(Unreadable::ZoneName),
            _ => Ok(self.local(local)),
        }
    }

    /// The instant of a local time that has a zone's letters, if the parser's zone uses them.
    fn with_letters(&self, local: i64, letters: &str) -> Option<i64> {
        let WallClock::Zone(zone) = self.wall_clock else {
            return None;
        };
        Some(local - zone.offset_called(letters, local.div_euclid(MICROS))? * MICROS)
    }

    /// Reads text by the pattern of `--time-format`.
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
        let local = parsed
            .to_naive_datetime_with_offset(offset.unwrap_or(0))
            .ok()?
            .and_utc()
            .timestamp_micros();
        if let Some(offset) = offset {
            return Some(local - i64::from(offset) * MICROS);
        }
        Some(
            self.in_named_zone(text, local)
                .unwrap_or_else(|| self.local(local)),
        )
    }

    /// The instant of a local time in the zone that ends its text, if one does. chrono passes over
    /// what `%Z` matches.
    fn in_named_zone(&self, text: &str, local: i64) -> Option<i64> {
        let last_word = text
            .rsplit(' ')
            .next()
            .filter(|word| word.starts_with(char::is_alphabetic))?;
        let zone = match split_zone(text) {
            Some((_, zone)) => zone,
            None if ["UTC", "GMT"].contains(&last_word) => Zone::UTC,
            None => return self.with_letters(local, last_word),
        };
        Some(WallClock::Zone(zone).instant(local))
    }
}

#[cfg(test)]
mod tests;
