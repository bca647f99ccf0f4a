//! The days of `--holidays`, from a file or from a built-in calendar.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use chrono::{DateTime, Datelike, Utc};
use throng_core::model::History;

use crate::error::{Result, refuse};
use crate::input::{Calendar, read_holidays};
use crate::settings::Settings;
use crate::store::Location;

/// A job's holidays.
pub struct Holidays {
    /// Local days since 1970.
    pub days: BTreeSet<i64>,
    /// The code and the years of the built-in calendar that they come from, if they do.
    calendar: Option<(String, RangeInclusive<i32>)>,
}

impl Holidays {
    /// Reads what the settings name. A file that is gone is no fault if the flag was inherited, and
    /// not `is_given`.
    pub fn open(settings: &Settings, is_given: bool) -> Result<Option<Self>> {
        let Some(name) = &settings.flags.model.holidays else {
            return Ok(None);
        };
        // The settings have made any file's name a whole path.
        if Calendar::may_be_named(name) {
            return Self::built_in(name).map(Some);
        }
        // An update needs only the run before it, which has the dates.
        if !is_given && Location::parse(name)?.file()?.is_none() {
            return Ok(None);
        }
        Ok(Some(Self {
            days: read_holidays(name, settings.clock.zone)?,
            calendar: None,
        }))
    }

    fn built_in(code: &str) -> Result<Self> {
        if let Some(Calendar { years, days }) = Calendar::named(code) {
            return Ok(Self {
                days,
                calendar: Some((code.into(), years)),
            });
        }
        let known = Calendar::codes_like(code);
        let codes = if known.is_empty() {
            "a code such as US or DE-NW".into()
        } else {
            format!("one of {}", known.join(", "))
        };
        refuse!(
            "--holidays {code} is neither a file nor a built-in calendar; give a file of dates, or {codes}"
        )
    }

    /// Gives a history its holidays, for its own bins and so many `ahead`. Days that are already
    /// modelled stay as they were.
    pub fn add_to(&self, history: &mut History, ahead: usize) -> Result<()> {
        self.check_years(history, ahead)?;

        let mut days = self.days.clone();
        if let Some(earlier) = history.holidays.take() {
            let first_new = history.bins().nth(history.earlier_bins - history.forgotten);
            let first_new_day = first_new.map_or(i64::MIN, |bin| bin.day);
            days.retain(|&day| day >= first_new_day);
            days.extend(earlier.range(..first_new_day));
        }
        history.holidays = Some(days);
        Ok(())
    }

    /// Refuses a built-in calendar that lacks the year of the run's first bin, or of its last
    /// forecast.
    fn check_years(&self, history: &History, ahead: usize) -> Result<()> {
        let Some((code, years)) = &self.calendar else {
            return Ok(());
        };
        for bin in [history.earlier_bins, history.end() + ahead - 1] {
            let year = DateTime::<Utc>::from(history.start_of(bin)).year();
            if !years.contains(&year) {
                let first = years.start();
                let last = years.end();
                refuse!(
                    "the calendar {code} covers {first} to {last}, and not {year}; give --holidays a file of dates"
                );
            }
        }
        Ok(())
    }
}
