//! Times stored as numbers.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{DAY, MICROS};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum EpochUnit {
    Seconds,
    Millis,
    Micros,
    Nanos,
}

impl EpochUnit {
    /// Numbers below this are before 1973 in every unit, so their size does not tell the unit.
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

/// Seconds since 1970 on the clock that shows this date and time, if there is such a time.
pub(super) fn civil(year: i64, month: i64, day: i64, [hour, minute, second]: [i64; 3]) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?)?;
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
    civil(full / 10_000_000_000, pair(4), pair(3), [pair(2), pair(1), pair(0)]).map(|seconds| seconds * MICROS)
}

/// Local microseconds from a spreadsheet's days since 1899-12-30, to the nearest millisecond.
pub(super) fn from_serial(days: f64) -> i64 {
    (((days - 25_569.0) * (DAY * 1000) as f64).round() as i64).saturating_mul(1000)
}
