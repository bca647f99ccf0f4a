//! Times stored as numbers.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{DAY, MICROS};

/// The unit of a number that counts from 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum EpochUnit {
    Seconds,
    Millis,
    Micros,
    Nanos,
}

impl EpochUnit {
    /// The size below which a number is before 1973 in every unit, so that its size does not tell
    /// the unit.
    pub const TOO_SMALL_TO_TELL: u64 = 100_000_000;

    /// The one unit that puts a number between the years 1973 and 5138.
    #[inline]
    pub fn of(number: i64) -> Self {
        match number.unsigned_abs() {
            ..100_000_000_000 => Self::Seconds,
            100_000_000_000..100_000_000_000_000 => Self::Millis,
            100_000_000_000_000..100_000_000_000_000_000 => Self::Micros,
            _ => Self::Nanos,
        }
    }

    /// Converts a number in this unit to microseconds. Nanoseconds are rounded down, and a number
    /// that is too large saturates.
    #[inline]
    pub fn to_micros(self, number: i64) -> i64 {
        match self {
            Self::Seconds => number.saturating_mul(MICROS),
            Self::Millis => number.saturating_mul(1000),
            Self::Micros => number,
            Self::Nanos => number.div_euclid(1000),
        }
    }
}

/// A count of tenths of a microsecond, from the year 2000 to 2100. As nanoseconds, the two would
/// fall in about 1974 and 1990.
pub(super) enum Ticks {
    /// Windows counts from 1601, in UTC.
    Windows,
    /// .NET counts from the year 1, on whichever clock.
    DotNet,
}

impl Ticks {
    const PER_SECOND: i64 = 10 * MICROS;

    /// The kind that puts a number between the years 2000 and 2100, if either does.
    #[inline]
    pub fn of(number: i64) -> Option<Self> {
        /// The years 2000 to 2100, in seconds since 1970.
        const CENTURY: std::ops::Range<i64> = 946_684_800..4_102_444_800;
        let fits = |ticks: &Self| {
            CENTURY.contains(&(number / Self::PER_SECOND - ticks.seconds_before_1970()))
        };
        if EpochUnit::of(number) != EpochUnit::Nanos {
            return None;
        }
        [Self::Windows, Self::DotNet].into_iter().find(fits)
    }

    #[inline]
    fn seconds_before_1970(&self) -> i64 {
        match self {
            Self::Windows => 11_644_473_600,
            Self::DotNet => 62_135_596_800,
        }
    }

    /// Converts ticks to microseconds since 1970, on the clock that they were counted on.
    #[inline]
    pub fn to_micros(&self, number: i64) -> i64 {
        number / 10 - self.seconds_before_1970() * MICROS
    }
}

/// The numbers that are likely to be days since 1970: the years 1980 to 2049. A spreadsheet's days
/// since 1980 are all larger.
pub(super) const LIKELY_DAYS: std::ops::Range<i64> = 3652..29_220;

/// Seconds since 1970 on the clock that shows this date and time, if there is such a time.
#[inline]
pub(super) fn civil(
    year: i64,
    month: i64,
    day: i64,
    [hour, minute, second]: [i64; 3],
) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(
        year.try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    )?;
    let fits = (hour < 24 && minute < 60 && second <= 60) || [hour, minute, second] == [24, 0, 0];
    // A leap second stays in its minute.
    fits.then(|| i64::from(date.to_epoch_days()) * DAY + hour * 3600 + minute * 60 + second.min(59))
}

/// Local microseconds from digits such as 20240313, 202403132200 or 20240313220038, perhaps with
/// milliseconds. As epoch numbers these would fall in 1970, 1976 and 2611.
#[inline]
pub(super) fn from_digits(number: i64) -> Option<i64> {
    let full = match number {
        19_700_101..21_000_000 => number * 1_000_000,
        197_001_010_000..210_000_000_000 => number * 100,
        19_700_101_000_000..21_000_000_000_000 => number,
        19_700_101_000_000_000..21_000_000_000_000_000 => {
            return Some(from_digits(number / 1000)? + number % 1000 * 1000);
        }
        _ => return None,
    };

    let pair = |place: u32| full / 100i64.pow(place) % 100;
    civil(
        full / 10_000_000_000,
        pair(4),
        pair(3),
        [pair(2), pair(1), pair(0)],
    )
    .map(|seconds| seconds * MICROS)
}

/// A spreadsheet's number for the first day of 1970.
pub(super) const SERIAL_OF_1970: f64 = 25_569.0;

/// Local microseconds from a spreadsheet's days since 1899-12-30, to the nearest millisecond.
#[inline]
pub(super) fn from_serial(days: f64) -> i64 {
    (((days - SERIAL_OF_1970) * (DAY * 1000) as f64).round() as i64).saturating_mul(1000)
}
