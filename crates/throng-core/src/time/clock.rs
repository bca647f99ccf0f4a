//! Where bins begin and end on a zone's clock.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Offset, TimeZone};
use chrono_tz::{OffsetName, TZ_VARIANTS, Tz};
use serde::{Deserialize, Serialize};

use super::{BinWidth, DAY, Span, Timestamp};
use crate::wording::{closest, quoted};

/// An IANA time zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Zone(Tz);

impl Zone {
    pub const UTC: Self = Self(Tz::UTC);

    /// What the local clock shows at an instant, in seconds since it showed the start of 1970.
    pub fn local_seconds(self, instant: Timestamp) -> i64 {
        instant.seconds() + self.offset(instant.seconds())
    }

    /// The seconds that the local clock is ahead of UTC, at so many seconds since 1970.
    #[inline]
    pub fn offset(self, instant: i64) -> i64 {
        DateTime::from_timestamp(instant, 0).map_or(0, |time| {
            self.0
                .offset_from_utc_datetime(&time.naive_utc())
                .fix()
                .local_minus_utc()
                .into()
        })
    }

    /// The instant at which the local clock shows `local`. A repeated time is its first
    /// occurrence, and a skipped one is read on the clock as it was before the change.
    #[inline]
    pub fn instant(self, local: i64) -> i64 {
        if self == Self::UTC {
            return local;
        }
        self.instants(local)
            .next()
            .unwrap_or_else(|| local - self.offset(local - DAY))
    }

    /// The zone with exactly this IANA name.
    pub fn named(name: &str) -> Option<Self> {
        name.parse().ok().map(Self)
    }

    /// The offset that letters such as `CST` stand for here, if the zone uses them within a year of
    /// an instant.
    pub fn offset_called(self, letters: &str, instant: i64) -> Option<i64> {
        let seasons =
            (0..4).filter_map(|quarter| DateTime::from_timestamp(instant + quarter * 91 * DAY, 0));
        let mut offsets = seasons.map(|time| self.0.offset_from_utc_datetime(&time.naive_utc()));
        let offset = offsets.find(|offset| {
            offset
                .abbreviation()
                .is_some_and(|own| own.eq_ignore_ascii_case(letters))
        })?;
        Some(offset.fix().local_minus_utc().into())
    }

    /// The instants at which the local clock shows `local`: none where it skips, and two where it
    /// repeats.
    #[inline]
    pub fn instants(self, local: i64) -> impl Iterator<Item = i64> {
        let before = self.offset(local - DAY);
        let after = self.offset(local + DAY);
        let offsets = [before, after]
            .into_iter()
            .take(if before == after { 1 } else { 2 });
        offsets
            .filter(move |&offset| before == after || self.offset(local - offset) == offset)
            .map(move |offset| local - offset)
    }

    /// An instant as `2024-03-13 22:00` on the local clock.
    pub fn text(self, instant: Timestamp) -> String {
        DateTime::from_timestamp(self.local_seconds(instant), 0).map_or_else(
            || instant.to_string(),
            |time| time.format("%Y-%m-%d %H:%M").to_string(),
        )
    }
}

impl FromStr for Zone {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = TZ_VARIANTS
            .iter()
            .find(|zone| zone.name().eq_ignore_ascii_case(text.trim()));
        known
            .map(|&zone| Self(if zone == Tz::Etc__UTC { Tz::UTC } else { zone }))
            .ok_or_else(|| {
                let like = closest(text, TZ_VARIANTS.iter().map(|zone| zone.name()))
                    .unwrap_or("America/Los_Angeles");
                format!(
                    "{} is not a time zone; use an IANA name such as {like}",
                    quoted(text)
                )
            })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name())
    }
}

stored_as_text!(Zone);

/// One bin, with its place on the local calendar.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bin {
    pub start: Timestamp,
    /// Local days since 1970.
    pub day: i64,
    /// The bin's number in its day. A change of the clocks skips or repeats some.
    pub slot: usize,
}

impl Bin {
    /// The local day of the week. Monday is 0.
    pub fn weekday(self) -> usize {
        (self.day + 3).rem_euclid(7) as usize
    }
}

/// A bin starts whenever the local time of day is a multiple of the width. So a day-wide bin has
/// 23 or 25 hours when the clocks change, and a repeated hour has hour-wide bins of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    pub zone: Zone,
    pub width: BinWidth,
}

impl Clock {
    /// The start of the bin that contains an instant.
    pub fn floor(self, instant: Timestamp) -> Timestamp {
        Timestamp::from_seconds(self.floor_second(instant.seconds()))
    }

    /// The end of the bin that contains an instant.
    pub fn end_of(self, instant: Timestamp) -> Timestamp {
        Timestamp::from_seconds(self.end_second(instant.seconds()))
    }

    /// A span widened to the whole of its first and last bins.
    pub fn whole_bins(self, span: Span) -> Span {
        Span::new(self.floor(span.start), self.end_of(span.end.just_before()))
    }

    /// The start of an instant's bin, both in seconds since 1970, which is how zones give their
    /// changes.
    pub(super) fn floor_second(self, mut instant: i64) -> i64 {
        loop {
            let offset = self.zone.offset(instant);
            let start = instant - (instant + offset).rem_euclid(self.width.seconds());
            if self.zone.offset(start - 1) == offset {
                return start;
            }
            let change = self.change_between(start - 1, instant);
            if self.change_starts_a_bin(change) {
                return change;
            }
            instant = change - 1;
        }
    }

    /// The end of an instant's bin, both in seconds since 1970.
    pub(super) fn end_second(self, mut instant: i64) -> i64 {
        loop {
            let offset = self.zone.offset(instant);
            let width = self.width.seconds();
            let end = instant - (instant + offset).rem_euclid(width) + width;
            if self.zone.offset(end) == offset {
                return end;
            }
            instant = self.change_between(instant, end);
            if self.change_starts_a_bin(instant) {
                return instant;
            }
        }
    }

    /// The bins from the one that starts at `first`, without end.
    pub fn bins(self, first: Timestamp) -> impl Iterator<Item = Bin> + Clone {
        let width = self.width.seconds();
        // A zone's offset is slow to look up, so it is asked for once a day while it stays the
        // same.
        let mut start = first.seconds();
        let mut offset = 0;
        let mut valid_until = i64::MIN;
        std::iter::repeat_with(move || {
            if start >= valid_until {
                offset = self.zone.offset(start);
                valid_until = if self.zone.offset(start + DAY) == offset {
                    start + DAY
                } else {
                    start
                };
            }
            let local = start + offset;
            let bin = Bin {
                start: Timestamp::from_seconds(start),
                day: local.div_euclid(DAY),
                slot: (local.rem_euclid(DAY) / width) as usize,
            };
            let end = start - local.rem_euclid(width) + width;
            start = if end <= valid_until {
                end
            } else {
                self.end_second(start)
            };
            bin
        })
    }

    /// The first instant after `before` that has the offset of `after`.
    fn change_between(self, mut before: i64, mut after: i64) -> i64 {
        let offset = self.zone.offset(after);
        while after - before > 1 {
            let middle = before.midpoint(after);
            if self.zone.offset(middle) == offset {
                after = middle;
            } else {
                before = middle;
            }
        }
        after
    }

    fn change_starts_a_bin(self, change: i64) -> bool {
        let width = self.width.seconds();
        let old = change + self.zone.offset(change - 1);
        let new = change + self.zone.offset(change);
        (old - 1).div_euclid(width) != new.div_euclid(width)
            || (old % width == 0 && new % width == 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock(zone: &str, width: &str) -> Clock {
        Clock {
            zone: zone.parse().unwrap(),
            width: width.parse().unwrap(),
        }
    }

    fn at(text: &str) -> i64 {
        DateTime::parse_from_rfc3339(text).unwrap().timestamp()
    }

    fn instant(text: &str) -> Timestamp {
        Timestamp::from_seconds(at(text))
    }

    fn hours(clock: Clock, from: &str, bins: usize) -> Vec<i64> {
        clock
            .bins(instant(from))
            .take(bins)
            .map(|bin| (clock.end_of(bin.start) - bin.start).0 / 3600)
            .collect()
    }

    #[test]
    fn bins_stretch_and_shrink_with_the_clocks() {
        assert_eq!(
            hours(clock("America/New_York", "1d"), "2024-03-09T05:00:00Z", 3),
            [24, 23, 24]
        );
        assert_eq!(
            hours(clock("America/New_York", "1d"), "2024-11-02T04:00:00Z", 3),
            [24, 25, 24]
        );
        assert_eq!(
            hours(clock("America/New_York", "1h"), "2024-11-03T04:00:00Z", 4),
            [1, 1, 1, 1]
        );
        assert_eq!(
            hours(clock("Europe/Berlin", "2h"), "2024-10-26T22:00:00Z", 3),
            [2, 3, 2]
        );
        // Here the clocks change at midnight, so one day has no 00:00.
        assert_eq!(
            hours(clock("America/Sao_Paulo", "1d"), "2017-10-14T03:00:00Z", 3),
            [24, 23, 24]
        );
        assert_eq!(
            hours(clock("America/Sao_Paulo", "1d"), "2018-02-16T02:00:00Z", 3),
            [24, 25, 24]
        );
    }

    #[test]
    fn half_hour_zones_have_local_boundaries() {
        assert_eq!(
            clock("Asia/Kolkata", "1h").floor(instant("2024-01-01T10:10:00Z")),
            instant("2024-01-01T09:30:00Z")
        );
    }

    #[test]
    fn bins_tile_time_in_every_kind_of_zone() {
        for zone in [
            "Australia/Lord_Howe",
            "America/Havana",
            "Asia/Kathmandu",
            "Pacific/Apia",
        ] {
            for width in ["45m", "1h", "8h", "1d"] {
                let clock = clock(zone, width);
                let bins = clock
                    .bins(clock.floor(instant("2011-03-01T00:00:00Z")))
                    .take(320 * clock.width.per_day());
                for [bin, next] in bins.collect::<Vec<_>>().array_windows() {
                    let (end, local) =
                        (clock.end_of(bin.start), clock.zone.local_seconds(bin.start));
                    assert_eq!(
                        (next.start, bin.day),
                        (end, local.div_euclid(DAY)),
                        "{zone} {width}"
                    );
                    assert_eq!(
                        bin.slot as i64,
                        local.rem_euclid(DAY) / clock.width.seconds(),
                        "{zone} {width}"
                    );
                    assert_eq!(
                        [clock.floor(bin.start), clock.floor(end.just_before())],
                        [bin.start; 2],
                        "{zone} {width}"
                    );
                }
            }
        }
    }

    #[test]
    fn skipped_and_repeated_local_times_resolve() {
        let zone: Zone = "America/New_York".parse().unwrap();
        assert_eq!(
            zone.instant(at("2024-03-10T02:30:00Z")),
            at("2024-03-10T07:30:00Z")
        );
        assert_eq!(
            zone.instant(at("2024-03-10T08:00:00Z")),
            at("2024-03-10T12:00:00Z")
        );
        assert_eq!(
            zone.instant(at("2024-11-03T01:30:00Z")),
            at("2024-11-03T05:30:00Z")
        );
        assert_eq!(
            zone.instant(at("2024-11-03T02:00:00Z")),
            at("2024-11-03T07:00:00Z")
        );
    }
}
