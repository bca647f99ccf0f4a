//! Reads a time from text or a number, in the common spellings or in a given format.

use chrono::format::{Item, Parsed, StrftimeItems};
use serde::{Deserialize, Serialize};

use super::number::{from_digits, from_serial};
use super::parts::Parts;
use super::{DateOrder, EpochUnit, MICROS, TimeFormat, Zone};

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
        self.notes.short_years |= parts.has_short_year();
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

#[cfg(test)]
mod tests;
