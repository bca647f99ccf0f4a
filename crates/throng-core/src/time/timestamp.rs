//! Instants, and the lengths of time between them.

use std::fmt;
use std::ops::{Add, Sub};

use chrono::{DateTime, SecondsFormat, Utc};
use serde::{Deserialize, Serialize};

/// The seconds in a day. A local day may be longer or shorter.
pub const DAY: i64 = 86_400;
/// The microseconds in a second.
pub const MICROS: i64 = 1_000_000;

/// An instant, to the microsecond. It is shown as RFC 3339 text in UTC.
///
/// Arithmetic stops at [`Self::MIN`] and [`Self::MAX`], which stand for no bound.
///
/// ```
/// use throng_core::time::{Seconds, Timestamp};
///
/// let noon = Timestamp::from_seconds(1_709_553_600);
/// assert_eq!((noon + Seconds::DAY).to_string(), "2024-03-05T12:00:00Z");
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The start of 1970 in UTC.
    pub const EPOCH: Self = Self(0);
    /// Before every instant.
    pub const MIN: Self = Self(i64::MIN);
    /// After every instant.
    pub const MAX: Self = Self(i64::MAX);

    /// The instant so many microseconds after the start of 1970, as an Arrow column holds it.
    #[inline(always)]
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    /// The instant so many seconds after the start of 1970.
    #[inline(always)]
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(MICROS))
    }

    /// The microseconds since the start of 1970.
    #[inline(always)]
    pub const fn micros(self) -> i64 {
        self.0
    }

    /// The whole seconds since the start of 1970, rounded down.
    #[inline(always)]
    pub const fn seconds(self) -> i64 {
        self.0.div_euclid(MICROS)
    }

    /// The number of its day in UTC, counted from the start of 1970.
    #[inline(always)]
    pub const fn utc_day(self) -> i64 {
        self.0.div_euclid(DAY * MICROS)
    }

    /// The instant a microsecond later. A span that ends there has this instant as its last.
    #[inline(always)]
    pub const fn just_after(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// The instant a microsecond earlier. It is the last of a span that ends here.
    #[inline(always)]
    pub const fn just_before(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

impl From<DateTime<Utc>> for Timestamp {
    fn from(time: DateTime<Utc>) -> Self {
        Self(time.timestamp_micros())
    }
}

/// An instant beyond the calendar's range becomes the start of 1970.
impl From<Timestamp> for DateTime<Utc> {
    fn from(time: Timestamp) -> Self {
        Self::from_timestamp_micros(time.0).unwrap_or_default()
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match DateTime::from_timestamp_micros(self.0) {
            Some(time) => f.write_str(&time.to_rfc3339_opts(SecondsFormat::AutoSi, true)),
            None => write!(f, "{}", self.0),
        }
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A length of time in whole seconds. It is shown in the largest unit that divides it, as in `90m`
/// or `3d`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Seconds(pub i64);

impl Seconds {
    /// Sixty minutes.
    pub const HOUR: Self = Self(3600);
    /// Twenty-four hours, whatever the clocks do.
    pub const DAY: Self = Self(DAY);

    /// So many times twenty-four hours.
    pub const fn days(days: i64) -> Self {
        Self(days * DAY)
    }
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            seconds if seconds % DAY == 0 => write!(f, "{}d", seconds / DAY),
            seconds if seconds % 3600 == 0 => write!(f, "{}h", seconds / 3600),
            seconds if seconds % 60 == 0 => write!(f, "{}m", seconds / 60),
            seconds => write!(f, "{seconds}s"),
        }
    }
}

impl Add<Seconds> for Timestamp {
    type Output = Self;

    #[inline(always)]
    fn add(self, length: Seconds) -> Self {
        Self(self.0.saturating_add(length.0.saturating_mul(MICROS)))
    }
}

impl Sub<Seconds> for Timestamp {
    type Output = Self;

    #[inline(always)]
    fn sub(self, length: Seconds) -> Self {
        Self(self.0.saturating_sub(length.0.saturating_mul(MICROS)))
    }
}

/// The whole seconds from an earlier instant to this one. A part of a second is dropped.
impl Sub for Timestamp {
    type Output = Seconds;

    #[inline(always)]
    #[expect(
        clippy::suspicious_arithmetic_impl,
        reason = "the division turns microseconds into seconds"
    )]
    fn sub(self, earlier: Self) -> Seconds {
        Seconds(self.0.saturating_sub(earlier.0) / MICROS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_instant_before_1970_is_in_the_second_and_the_day_before() {
        let instant = Timestamp::EPOCH.just_before();
        assert_eq!((instant.seconds(), instant.utc_day()), (-1, -1));
        assert_eq!(instant.to_string(), "1969-12-31T23:59:59.999999Z");
    }

    #[test]
    fn the_longest_length_that_a_flag_can_give_does_not_overflow() {
        let longest = Seconds::days(7 * i64::from(u32::MAX));
        let now = Timestamp::from_seconds(1_709_510_400);
        assert_eq!(now + longest, Timestamp::MAX);
        assert!(
            now - longest < Timestamp::from_seconds(-62_135_596_800),
            "before the year 1"
        );
    }
}
