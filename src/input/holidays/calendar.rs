//! The public holidays of countries and their regions, by ISO 3166 code. `generate.py` writes the
//! table.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::ops::RangeInclusive;

use liblzma::read::XzDecoder;

const TABLE: &[u8] = include_bytes!("calendars.txt.xz");

/// The public holidays of one country or region.
pub struct Calendar {
    /// The years that the calendar covers.
    pub years: RangeInclusive<i32>,
    /// The holidays, as days since 1970.
    pub days: BTreeSet<i64>,
}

fn lines() -> impl Iterator<Item = String> {
    BufReader::new(XzDecoder::new(TABLE))
        .lines()
        .map_while(Result::ok)
}

impl Calendar {
    /// Whether some text is shaped like `US` or `DE-NW`, in either case.
    pub fn may_be_named(text: &str) -> bool {
        let (country, region) = text.split_once('-').unwrap_or((text, ""));
        country.len() == 2
            && country.chars().all(|letter| letter.is_ascii_alphabetic())
            && region
                .chars()
                .all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
    }

    /// The calendar with this code, in either case, if the table has it.
    pub fn named(code: &str) -> Option<Self> {
        let start = format!("{} ", code.to_uppercase());
        let line = lines().find(|line| line.starts_with(&start))?;
        let mut numbers = line[start.len()..]
            .split(' ')
            .map_while(|number| number.parse::<i32>().ok());
        let years = numbers.next()?..=numbers.next()?;
        let days = numbers.scan(0, |day, step| {
            *day += i64::from(step);
            Some(*day)
        });
        Some(Self {
            years,
            days: days.collect(),
        })
    }

    /// The codes of the country that a code begins with, and of its regions.
    pub fn codes_like(code: &str) -> Vec<String> {
        let country = code.split('-').next().unwrap_or(code).to_uppercase();
        let codes = lines().filter_map(|line| Some(line.split_once(' ')?.0.to_string()));
        codes
            .filter(|code| code.split('-').next() == Some(&country))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calendars_have_their_own_days() {
        let has = |code: &str, date: &str| {
            let day = date
                .parse::<chrono::NaiveDate>()
                .unwrap()
                .signed_duration_since(chrono::NaiveDate::default());
            Calendar::named(code)
                .unwrap()
                .days
                .contains(&day.num_days())
        };
        assert!(has("US", "2024-11-28") && has("us", "2021-07-05") && !has("US", "2024-11-29"));
        assert!(has("DE-NW", "2024-11-01") && !has("DE", "2024-11-01") && has("CN", "2019-02-05"));
        assert!(
            Calendar::named("XX").is_none()
                && Calendar::codes_like("gb-xyz").contains(&"GB-SCT".to_string())
        );
        assert!(
            Calendar::may_be_named("AU-VIC")
                && !Calendar::may_be_named("us.csv")
                && !Calendar::may_be_named("us/x")
        );
    }
}
