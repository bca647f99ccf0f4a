//! The rules by which a day comes round again.

use chrono::{Datelike, Days, NaiveDate};

/// Days from the year 1 to 1970.
const EPOCH: i64 = 719_163;
/// The days from Easter Sunday that move with it: Carnival, the weeks before and after it,
/// Ascension, Pentecost and Corpus Christi.
const EASTERTIDE: [std::ops::RangeInclusive<i64>; 5] =
    [-52..=-46, -7..=7, 39..=40, 48..=50, 60..=61];

/// A way to find the day of an earlier year that matches a given one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// The same date, such as 25 December.
    Date,
    /// The same numbered weekday of the month, such as the first Monday of September.
    NthWeekday,
    /// The last such weekday of the month, such as the last Monday of May.
    LastWeekday,
    /// The day after a numbered weekday, such as the Friday after the fourth Thursday of November.
    DayAfterNth,
    /// The day before a numbered weekday, such as the Sunday before the first Monday of September.
    DayBeforeNth,
    /// The same distance from Easter Sunday.
    Easter,
    /// The Monday after a date that falls on a Sunday, or the Friday before one on a Saturday.
    InLieu,
}

/// Every rule. Each is tried on every day, and the strongest effect counts.
pub const RULES: [Rule; 7] = [
    Rule::Date,
    Rule::NthWeekday,
    Rule::LastWeekday,
    Rule::DayAfterNth,
    Rule::DayBeforeNth,
    Rule::Easter,
    Rule::InLieu,
];

/// The date of a day that is counted from 1970.
pub fn date_of(day: i64) -> NaiveDate {
    i32::try_from(day + EPOCH)
        .ok()
        .and_then(NaiveDate::from_num_days_from_ce_opt)
        .unwrap_or_default()
}

/// The number of days from 1970 to a date.
fn day_of(date: NaiveDate) -> i64 {
    i64::from(date.num_days_from_ce()) - EPOCH
}

/// A day's place in the week, where Monday is 0.
pub fn weekday(day: i64) -> usize {
    (day + 3).rem_euclid(7) as usize
}

pub fn is_weekend(day: i64) -> bool {
    weekday(day) >= 5
}

/// The day of western Easter, by the anonymous Gregorian computus.
fn easter_sunday(year: i32) -> Option<i64> {
    let cycle = year % 19;
    let century = year / 100;
    let moon = (19 * cycle + century - century / 4 - (8 * century + 13) / 25 + 15) % 30;
    let to_sunday = (32 + 2 * (century % 4) + 2 * (year % 100 / 4) - moon - year % 4) % 7;
    let late = (cycle + 11 * moon + 22 * to_sunday) / 451;
    Some(day_of(NaiveDate::from_ymd_opt(year, 3, 22)?) + i64::from(moon + to_sunday - 7 * late))
}

impl Rule {
    /// The day that stood for `day` so many years before, if the rule applies to it.
    pub fn match_of(self, day: i64, years_before: i32) -> Option<i64> {
        let date = date_of(day);
        let year = date.year() - years_before;
        let nth = |nth: u32| {
            NaiveDate::from_weekday_of_month_opt(year, date.month(), date.weekday(), nth as u8)
        };

        match self {
            Self::Date => date.with_year(year).map(day_of),
            Self::NthWeekday => nth(date.day0() / 7 + 1).map(day_of),
            Self::LastWeekday if date.checked_add_days(Days::new(7))?.month() == date.month() => {
                None
            }
            Self::LastWeekday => nth(5).or_else(|| nth(4)).map(day_of),
            // Holidays that keep their weekday fall on Mondays and Thursdays.
            Self::DayAfterNth if !matches!(weekday(day - 1), 0 | 3) => None,
            Self::DayBeforeNth if !matches!(weekday(day + 1), 0 | 3) => None,
            Self::InLieu if weekday(day) == 0 => Self::Date.match_of(day - 1, years_before),
            Self::InLieu if weekday(day) == 4 => Self::Date.match_of(day + 1, years_before),
            Self::InLieu => None,
            Self::DayAfterNth => Some(Self::NthWeekday.match_of(day - 1, years_before)? + 1),
            Self::DayBeforeNth => Some(Self::NthWeekday.match_of(day + 1, years_before)? - 1),
            Self::Easter => {
                let since = day - easter_sunday(date.year())?;
                EASTERTIDE
                    .iter()
                    .any(|days| days.contains(&since))
                    .then_some(easter_sunday(year)? + since)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_find_well_known_days() {
        let day = |text: &str| day_of(text.parse().unwrap());
        for (rule, this_year, years, earlier) in [
            (Rule::Date, "2024-12-25", 3, Some("2021-12-25")),
            (Rule::Date, "2024-02-29", 1, None),
            (Rule::NthWeekday, "2024-11-28", 1, Some("2023-11-23")),
            (Rule::LastWeekday, "2024-05-27", 3, Some("2021-05-31")),
            (Rule::LastWeekday, "2024-05-20", 3, None),
            (Rule::DayAfterNth, "2024-11-29", 1, Some("2023-11-24")),
            (Rule::DayBeforeNth, "2025-08-31", 2, Some("2023-09-03")),
            (Rule::Easter, "2024-03-29", 5, Some("2019-04-19")),
            (Rule::Easter, "2038-04-25", 30, Some("2008-03-23")),
            (Rule::InLieu, "2021-07-05", 2, Some("2019-07-04")),
            (Rule::Easter, "2024-08-01", 1, None),
        ] {
            assert_eq!(
                rule.match_of(day(this_year), years),
                earlier.map(day),
                "{rule:?} of {this_year}"
            );
        }
        assert_eq!(weekday(day("2024-03-04")), 0);
    }
}
