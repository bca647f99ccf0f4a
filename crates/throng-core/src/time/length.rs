//! Lengths of time as users write them: `15m`, `1h30m`, `3d`, or a bare number of bins.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{DAY, Seconds};
use crate::wording::quoted;

/// A flag's length of time, which may not be known in seconds until the bins are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Length {
    Bins(u32),
    Seconds(i64),
}

impl Length {
    /// The seconds in a length that has nothing to do with bins, where a bare number is seconds.
    pub fn as_seconds(self) -> u64 {
        match self {
            Self::Bins(seconds) => seconds.into(),
            Self::Seconds(seconds) => seconds as u64,
        }
    }

    /// The length in seconds, with bins of this width.
    pub fn seconds_with(self, width: BinWidth) -> Seconds {
        match self {
            Self::Bins(bins) => Seconds(i64::from(bins) * width.seconds()),
            Self::Seconds(seconds) => Seconds(seconds),
        }
    }

    /// The number of bins, or `None` if it is not whole.
    pub fn bins(self, width: BinWidth) -> Option<usize> {
        match self {
            Self::Bins(bins) => Some(bins as usize),
            Self::Seconds(seconds) => {
                (seconds % width.seconds() == 0).then(|| (seconds / width.seconds()) as usize)
            }
        }
    }
}

impl From<Seconds> for Length {
    fn from(length: Seconds) -> Self {
        Self::Seconds(length.0)
    }
}

impl FromStr for Length {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || {
            format!(
                "{} is not a length of time; write it like 30s, 15m, 6h, 1d or 1w",
                quoted(text)
            )
        };
        let lower = text.trim().to_lowercase();
        if let Ok(bins) = lower.parse() {
            return Ok(Self::Bins(bins));
        }
        let mut rest = lower.as_str();
        let mut seconds = 0i64;
        loop {
            let (number, tail) =
                rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).ok_or_else(wrong)?);
            let (unit, tail) = tail.split_at(
                tail.find(|c: char| c.is_ascii_digit())
                    .unwrap_or(tail.len()),
            );
            let unit = match unit.trim() {
                "s" | "sec" | "secs" | "second" | "seconds" => 1,
                "m" | "min" | "mins" | "minute" | "minutes" => 60,
                "h" | "hr" | "hour" | "hours" => 3600,
                "d" | "day" | "days" => DAY,
                "w" | "week" | "weeks" => 7 * DAY,
                _ => return Err(wrong()),
            };
            let number: u32 = number.parse().map_err(|_| wrong())?;
            seconds = seconds.saturating_add(i64::from(number) * unit);
            if tail.is_empty() {
                return Ok(Self::Seconds(seconds));
            }
            rest = tail;
        }
    }
}

impl fmt::Display for Length {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Bins(bins) => write!(f, "{bins}"),
            Self::Seconds(seconds) => Seconds(seconds).fmt(f),
        }
    }
}

stored_as_text!(Length);

/// A bin's width: at least a minute, and a divisor of a day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct BinWidth(i64);

impl BinWidth {
    /// Fifteen minutes.
    pub const DEFAULT: Self = Self(900);

    /// The width of so many seconds, if a bin may have it.
    pub fn from_seconds(seconds: i64) -> Option<Self> {
        (seconds >= 60 && DAY % seconds == 0).then_some(Self(seconds))
    }

    /// The seconds in one bin, where the clocks do not change.
    #[inline(always)]
    pub fn seconds(self) -> i64 {
        self.0
    }

    /// The bins in twenty-four hours.
    #[inline]
    pub fn per_day(self) -> usize {
        (DAY / self.0) as usize
    }

    /// The length of so many bins.
    pub fn times(self, bins: usize) -> Length {
        Length::Seconds(self.0 * bins as i64)
    }

    /// The widest bin that most gaps between these times are a multiple of. A stray time must not
    /// set the width: it is to be reported as off the grid.
    pub fn from_gaps(gaps: &[i64]) -> Option<Self> {
        let mut widths = (60..=DAY).rev().filter_map(Self::from_seconds);
        widths.find(|width| {
            let fitting = gaps.iter().filter(|&&gap| gap % width.0 == 0).count();
            fitting > 0 && fitting * 10 >= gaps.len() * 7
        })
    }
}

impl FromStr for BinWidth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse()? {
            Length::Seconds(seconds) => Self::from_seconds(seconds),
            Length::Bins(_) => None,
        }
        .ok_or_else(|| {
            "a bin must be from 1m to 1d wide and divide a day; use one like 5m, 15m, 1h or 1d"
                .into()
        })
    }
}

impl fmt::Display for BinWidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.times(1).fmt(f)
    }
}

stored_as_text!(BinWidth);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_parse() {
        assert_eq!("1h30m".parse(), Ok(Length::Seconds(5400)));
        assert_eq!("15 min".parse(), Ok(Length::Seconds(900)));
        assert_eq!("96".parse(), Ok(Length::Bins(96)));
        for wrong in ["", "h", "-1d", "1.5h", "1y", "1h30", "99999999999d"] {
            assert!(
                wrong
                    .parse::<Length>()
                    .unwrap_err()
                    .contains("not a length"),
                "{wrong}"
            );
        }
    }

    #[test]
    fn a_width_divides_a_day() {
        assert_eq!("90m".parse::<BinWidth>().unwrap().per_day(), 16);
        for wrong in ["7m", "2d", "0m", "30s", "15"] {
            assert!(
                wrong
                    .parse::<BinWidth>()
                    .unwrap_err()
                    .contains("divide a day"),
                "{wrong}"
            );
        }
    }

    #[test]
    fn one_stray_time_does_not_set_the_width() {
        let gaps = [900, 900, 1800, 420, 480, 900, 900, 2700];
        assert_eq!(BinWidth::from_gaps(&gaps), Some(BinWidth(900)));
    }
}
