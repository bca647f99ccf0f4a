//! The clock that a file's times are written on, and the ways in which a file says which that is.

use super::{MICROS, Zone};

/// The furthest that any clock is from UTC, in seconds.
const FURTHEST: i64 = 14 * 3600;
/// A quarter of an hour, in seconds. Every clock in use is a whole number of these from UTC.
const QUARTER_HOUR: i64 = 900;

/// A zone's clock, or one that is always so many seconds ahead of UTC.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum WallClock {
    Zone(Zone),
    /// A fixed offset, in seconds ahead of UTC.
    Ahead(i64),
}

impl From<Zone> for WallClock {
    fn from(zone: Zone) -> Self {
        Self::Zone(zone)
    }
}

/// What some text says of a clock.
#[derive(Debug, Clone, PartialEq)]
pub enum Stated {
    /// A clock that the text leaves in no doubt.
    WallClock(WallClock),
    /// A zone's letters, such as `CST`, which differ by country.
    Letters(String),
}

impl WallClock {
    pub const UTC: Self = Self::Zone(Zone::UTC);

    /// The instant at which the clock shows a time, both in microseconds.
    #[inline]
    pub fn instant(self, shown: i64) -> i64 {
        let seconds = shown.div_euclid(MICROS);
        let ahead = match self {
            Self::Zone(zone) => seconds - zone.instant(seconds),
            Self::Ahead(ahead) => ahead,
        };
        shown.saturating_sub(ahead * MICROS)
    }

    /// Reads an offset such as `+05:30`, `-0400` or `+2`.
    fn of_offset(text: &str) -> Option<Self> {
        let sign = if text.starts_with('+') { 1 } else { -1 };
        let digits = text.strip_prefix(['+', '-', '−'])?;
        let four_digits = || digits.split_at_checked(2).filter(|_| digits.len() == 4);
        let (hours, minutes) = digits
            .split_once(':')
            .or_else(four_digits)
            .unwrap_or((digits, "0"));
        let minutes = minutes
            .strip_suffix(":00")
            .unwrap_or(minutes)
            .parse::<u8>()
            .ok()
            .filter(|&minutes| minutes < 60)?;
        Self::ahead(sign * (i64::from(hours.parse::<u8>().ok()?) * 3600 + i64::from(minutes) * 60))
    }

    /// The clock that is so many seconds ahead of UTC, if any clock in use could be.
    fn ahead(seconds: i64) -> Option<Self> {
        ((-FURTHEST..=FURTHEST).contains(&seconds) && seconds % QUARTER_HOUR == 0)
            .then_some(Self::Ahead(seconds))
    }

    /// Reads an offset in hours, minutes, seconds or milliseconds ahead of UTC, which their size
    /// tells apart.
    fn of_number(number: f64) -> Option<Self> {
        let mut seconds = [3600.0, 60.0, 1.0, 0.001]
            .into_iter()
            .map(|unit| number * unit);
        seconds
            .find(|seconds| seconds.abs() <= FURTHEST as f64)
            .and_then(|seconds| Self::ahead(seconds.round() as i64))
    }
}

impl Stated {
    /// Reads a value of a column of zones or offsets.
    pub fn as_value(text: &str) -> Option<Self> {
        // `-0400` is four hours, but `-1800` and `-3600` are seconds.
        let wall_clock =
            WallClock::of_offset(text).or_else(|| WallClock::of_number(text.parse().ok()?));
        let is_zulu = || (text == "Z").then_some(Self::WallClock(WallClock::UTC));
        wall_clock
            .map(Self::WallClock)
            .or_else(is_zulu)
            .or_else(|| Self::within(text))
    }

    /// The clock named anywhere in a column's name or a title, as in `Time (UTC-04:00)` or
    /// `timestamp_utc`.
    pub fn within(text: &str) -> Option<Self> {
        let tokens = || text.split([' ', '\t', ',', ';', '(', ')', '[', ']', '"', '=']);
        let in_full =
            |token: &str| Zone::named(token.trim_end_matches('.')).filter(|_| token.contains('/'));
        if let Some(zone) = tokens().find_map(in_full) {
            return Some(Self::WallClock(zone.into()));
        }

        // No word of a time's name has the first two in it.
        let lower = text.to_lowercase();
        if let Some(end) = ["utc", "gmt", "zulu"]
            .iter()
            .find_map(|name| Some(lower.find(name)? + name.len()))
        {
            return clock_after_utc(&lower[end..]).map(Self::WallClock);
        }

        if let Some(letters) = zone_letters(&lower) {
            return Some(Self::Letters(letters.to_uppercase()));
        }
        tokens()
            .filter(|token| token.contains(':'))
            .find_map(WallClock::of_offset)
            .map(Self::WallClock)
    }

    /// The clock that is meant, where the input is in `zone`. Letters stand for a zone's clock all
    /// year, as people write `EST` in summer too, if that zone uses them.
    pub fn wall_clock(&self, zone: Zone) -> Option<WallClock> {
        /// An instant in 2024, in seconds. Any of these years will do.
        const LATELY: i64 = 1_704_067_200;
        match self {
            Self::WallClock(wall_clock) => Some(*wall_clock),
            Self::Letters(letters) => zone.offset_called(letters, LATELY).map(|_| zone.into()),
        }
    }
}

/// The clock that `UTC` stands for, given the text after it: an offset, if one follows, and
/// otherwise UTC itself.
fn clock_after_utc(after: &str) -> Option<WallClock> {
    let offset = after
        .trim_start()
        .split([' ', ')', ']', ',', '"'])
        .next()
        .unwrap_or_default();
    let is_an_offset = offset
        .strip_prefix(['+', '-', '−'])
        .is_some_and(|rest| rest.starts_with(char::is_numeric));
    if is_an_offset {
        WallClock::of_offset(offset)
    } else {
        Some(WallClock::UTC)
    }
}

/// The letters of a zone that stand as a word in some text, which is in lower case.
fn zone_letters(lower: &str) -> Option<&'static str> {
    /// The letters that people put in a name. Any others may be some other word.
    const LETTERS: &str = "est edt cst cdt mst mdt pst pdt akst hst cet cest eet eest bst ist jst kst aest aedt nzst nzdt msk";

    let is_letter = |letter: Option<char>| letter.is_some_and(char::is_alphabetic);
    let is_word_at = |at: usize, length: usize| {
        !is_letter(lower[..at].chars().next_back())
            && !is_letter(lower[at + length..].chars().next())
    };
    LETTERS.split(' ').find(|letters| {
        lower
            .match_indices(*letters)
            .any(|(at, _)| is_word_at(at, letters.len()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours(ahead: f64) -> Option<Stated> {
        Some(Stated::WallClock(WallClock::Ahead((ahead * 3600.0) as i64)))
    }

    fn zone(name: &str) -> Option<Stated> {
        Some(Stated::WallClock(WallClock::Zone(name.parse().unwrap())))
    }

    #[test]
    fn names_and_titles_state_clocks() {
        for (text, expected) in [
            ("timestamp_utc", zone("UTC")),
            ("UTCTime", zone("UTC")),
            ("utc-time", zone("UTC")),
            ("Time (UTC-04:00)", hours(-4.0)),
            ("Date Time, GMT+0530", hours(5.5)),
            ("time [+02:00]", hours(2.0)),
            ("# Time zone: America/New_York.", zone("America/New_York")),
            ("time (Etc/GMT+4)", zone("Etc/GMT+4")),
            ("time_est", Some(Stated::Letters("EST".into()))),
            ("latest_time", None),
            ("Date/Time", None),
        ] {
            assert_eq!(Stated::within(text), expected, "{text}");
        }
    }

    #[test]
    fn offsets_are_read_in_any_unit() {
        for text in [
            "-04:00",
            "-0400",
            "-4",
            "-4.0",
            "-240",
            "-14400",
            "-14400000",
            "UTC-4",
            "GMT-04:00",
        ] {
            assert_eq!(Stated::as_value(text), hours(-4.0), "{text}");
        }
        assert_eq!(
            ["5.5", "330", "-3600"].map(Stated::as_value),
            [hours(5.5), hours(5.5), hours(-1.0)]
        );
        assert_eq!(
            ["17", "soon", "NaN"].map(Stated::as_value),
            [None, None, None]
        );
    }
}
