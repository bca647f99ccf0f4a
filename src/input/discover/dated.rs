//! Tells from folders' names, such as `date=2024-03-04` or `year=2024/month=3`, which days they
//! contain.

use chrono::{Months, NaiveDate};
use throng_core::time::{DAY, MICROS, Window};

/// How far a folder's rows may lie outside its date, in microseconds. The date may be on any clock,
/// and none is a day from UTC.
const MARGIN: i64 = DAY * MICROS;

/// Where a folder lies against a window of time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Timing {
    Before,
    After,
    /// Some of the folder's days lie inside, or it has no date.
    Overlapping,
    /// The folder may be read whole: no folder below it can lie outside, or say more.
    Settled,
}

/// Where a folder lies against a window. `path` leads down to the folder. A name such as
/// `ingest_date` is no date here: it may say when rows arrived.
pub fn timing(path: &str, window: Window) -> Timing {
    if window == Window::default() {
        return Timing::Settled;
    }
    let Some((first, length)) = days_of(path) else {
        return Timing::Overlapping;
    };
    let next = if length == DateUnit::Day {
        first.succ_opt()
    } else {
        first.checked_add_months(Months::new(length as u32))
    };

    let micros = |date: NaiveDate| {
        date.and_time(chrono::NaiveTime::MIN)
            .and_utc()
            .timestamp_micros()
    };
    let window = window.micros();
    match next {
        Some(next) if micros(next) + MARGIN <= window.start => Timing::Before,
        _ if micros(first) - MARGIN >= window.end => Timing::After,
        _ if length == DateUnit::Day => Timing::Settled,
        _ => Timing::Overlapping,
    }
}

/// How much time a dated folder covers. The number is in months.
#[derive(Clone, Copy, PartialEq)]
enum DateUnit {
    Day = 0,
    Month = 1,
    Year = 12,
}

/// The first day that a path's folders name, and how much time they cover from then.
fn days_of(path: &str) -> Option<(NaiveDate, DateUnit)> {
    let value = |wanted: &str| {
        let mut pairs = path.rsplit('/').filter_map(|folder| folder.split_once('='));
        pairs
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .map(|(_, value)| value)
    };
    // Only with the year first is the order certain.
    let starts_with_a_year =
        |text: &&str| ["19", "20"].iter().any(|century| text.starts_with(century));
    if let Some(date) = value("date") {
        let format = match date.len() {
            8 if date.bytes().all(|byte| byte.is_ascii_digit()) => "%Y%m%d",
            _ if date.as_bytes().get(4) == Some(&b'-') => "%Y-%m-%d",
            _ => return None,
        };
        let date =
            NaiveDate::parse_from_str(Some(date).filter(starts_with_a_year)?, format).ok()?;
        return Some((date, DateUnit::Day));
    }

    let year = value("year")
        .filter(|year| year.len() == 4)
        .filter(starts_with_a_year)?
        .parse()
        .ok()?;
    let number = |name| value(name)?.parse::<u32>().ok();
    let in_month = |month, day| NaiveDate::from_ymd_opt(year, month, day);
    if let Some(day) = number("month")
        .zip(number("day"))
        .and_then(|(month, day)| in_month(month, day))
    {
        return Some((day, DateUnit::Day));
    }
    if let Some(first) = number("month").and_then(|month| in_month(month, 1)) {
        return Some((first, DateUnit::Month));
    }
    Some((in_month(1, 1)?, DateUnit::Year))
}

#[cfg(test)]
mod tests {
    use throng_core::time::{Seconds, Timestamp};

    use super::Timing::*;
    use super::*;

    #[test]
    fn folders_are_judged_with_a_days_margin() {
        // 2024-03-04 and 2024-03-05.
        let monday = Timestamp::from_seconds(1_709_510_400);
        let window = Window {
            start: Some(monday),
            end: Some(monday + Seconds::days(2)),
        };
        for (path, expected) in [
            ("lake/date=2024-03-02", Before),
            ("lake/date=2024-03-03", Settled),
            ("lake/date=2024-03-06", Settled),
            ("lake/DATE=20240307", After),
            ("year=2023", Before),
            ("year=2024", Overlapping),
            ("year=2024/month=2", Before),
            ("year=2024/city=x/month=03", Overlapping),
            ("year=2024/month=03/day=3", Settled),
            ("year=2024/month=03/day=07", After),
            ("year=2024/month=March/day=1", Overlapping),
            ("year=24/month=1", Overlapping),
            ("month=1/day=1", Overlapping),
            ("date=20-03-04", Overlapping),
            ("date=20122024", Overlapping),
            ("date=__HIVE_DEFAULT_PARTITION__", Overlapping),
            ("ingest_date=2025-01-01", Overlapping),
        ] {
            assert_eq!(timing(path, window), expected, "{path}");
        }
    }
}
