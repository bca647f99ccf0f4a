//! Finds the columns that make up a file's times, and what the file says of their clock.

use datafusion::arrow::datatypes::DataType;
use throng_core::text::{Role, ValueKind, plain, words};
use throng_core::time::{BinWidth, Stated, WallClock, is_time_of_day};

use super::{TimeOptions, TimeReader};
use crate::error::{Result, quoted, user};
use crate::input::Summarised;
use crate::input::columns::{
    DATE, DAY_OF_MONTH, HOUR, MINUTE, MONTH, OF_MOVEBANK, SECOND, TIME_OF_DAY, YEAR, ZONE, find,
};
use crate::store::Location;

/// The columns of a date and a time of day that stand apart.
#[derive(Clone)]
pub struct SplitColumns {
    /// The date's columns: one, or the year, the month and the day.
    pub date: Vec<usize>,
    /// The time of day's columns: one or none, or the hour and perhaps the minute and the second.
    pub time_of_day: Vec<usize>,
    /// Whether the first of the time of day's columns is the hour.
    pub starts_with_hours: bool,
}

/// What gives the clock of the times that state none.
#[derive(Clone, PartialEq)]
pub enum ClockSource {
    /// The flags give it.
    Usual,
    /// The file states it, in this text.
    Stated(Stated, String),
    /// This column gives it for each row.
    InColumn(usize),
}

/// Where one file's times are, and which clock they are on.
pub struct TimeColumns {
    /// The column that has a row's whole time, unless that is in `parts`.
    pub main: usize,
    pub parts: Option<SplitColumns>,
    pub clock: ClockSource,
    /// Whether the main column has a name such as `date`, and so may lack the time of day.
    pub may_be_dates: bool,
    /// Whether small numbers in it may be days since 1970.
    may_be_days: bool,
    /// A column that is said to have local times, where the main one is not.
    pub local_twin: Option<String>,
}

/// The one column that fills a role. Spark moves a partition column to a folder's name, so that
/// serves if the file has none.
fn column(table: &dyn Summarised, role: Role) -> Option<usize> {
    let is_own = role.best_fit(table.own_names()).is_some();
    role.only_one(if is_own {
        table.own_names()
    } else {
        table.names()
    })
}

/// Whether a column may contain times of day with no date.
fn may_lack_dates(table: &dyn Summarised, column: usize) -> bool {
    let name = &table.names()[column];
    match (table.data_type(column), table.sample(column).first()) {
        (DataType::Time32(_) | DataType::Time64(_), _) => true,
        (DataType::Timestamp(..) | DataType::Date32, _) => false,
        // A spreadsheet may give a time of day its first date.
        (_, Some(value))
            if is_time_of_day(value)
                || value.starts_with("1899-")
                || value.starts_with("1900-") =>
        {
            true
        }
        (_, Some(value)) if ValueKind::of(value) != ValueKind::Number => false,
        _ => TIME_OF_DAY.fits(name) || HOUR.fits(name),
    }
}

/// The columns of the year, the month and the day, if the table has all three.
fn calendar_columns(table: &dyn Summarised) -> Option<Vec<usize>> {
    [YEAR, MONTH, DAY_OF_MONTH]
        .into_iter()
        .map(|role| column(table, role))
        .collect()
}

fn is_of_calendar(table: &dyn Summarised, column: usize) -> bool {
    calendar_columns(table).is_some_and(|all| all.contains(&column))
}

/// The columns of a date: one of whole dates, or else the year, the month and the day.
fn date_columns(table: &dyn Summarised) -> Option<Vec<usize>> {
    match column(table, DATE) {
        Some(date) if !is_of_calendar(table, date) => Some(vec![date]),
        _ => calendar_columns(table),
    }
}

/// The column that fills the role of the time. If no column is named for it, that of the date or
/// the day serves.
fn main_column(table: &dyn Summarised, role: Role, name: &Location) -> Result<usize> {
    if let Some(main) = column(table, role) {
        return Ok(main);
    }
    if role.given.is_none()
        && role.best_fit(table.own_names()).is_none()
        && let Some(day) = date_columns(table).and_then(|mut date| date.pop())
    {
        return Ok(day);
    }
    find(role, table.own_names(), name)
}

impl SplitColumns {
    /// A date's columns with that of its time of day, and any minutes and seconds. Returns `None`
    /// for a date alone in one column, which needs no joining.
    fn new(table: &dyn Summarised, date: Vec<usize>, time_of_day: Option<usize>) -> Option<Self> {
        let starts_with_hours = time_of_day.is_some_and(|column| HOUR.fits(&table.names()[column]));
        let mut time_of_day = Vec::from_iter(time_of_day);
        if starts_with_hours {
            time_of_day.extend(
                [MINUTE, SECOND]
                    .into_iter()
                    .map_while(|role| column(table, role)),
            );
        }
        (date.len() > 1 || !time_of_day.is_empty()).then_some(Self {
            date,
            time_of_day,
            starts_with_hours,
        })
    }
}

impl TimeColumns {
    /// Finds the columns of a table's times. `width` is that of the bins, if it is known. `name` is
    /// for messages.
    pub fn find(
        table: &dyn Summarised,
        role: Role,
        options: &TimeOptions,
        width: Option<BinWidth>,
        name: &Location,
    ) -> Result<Self> {
        let mut main = main_column(table, role, name)?;
        let main_name = &table.names()[main];
        let may_be_dates =
            DATE.fits(main_name) || is_of_calendar(table, main) || plain(main_name) == "createdat";
        let wants_dates = role.given.is_some() && width.is_some_and(|width| width.per_day() == 1);

        let mut parts = None;
        if may_be_dates && !wants_dates {
            let date = calendar_columns(table)
                .filter(|all| all.contains(&main))
                .unwrap_or_else(|| vec![main]);
            match [TIME_OF_DAY, HOUR]
                .into_iter()
                .find_map(|role| column(table, role))
            {
                Some(beside) if may_lack_dates(table, beside) => {
                    parts = SplitColumns::new(table, date, Some(beside))
                }
                // Such as `hour`, with whole timestamps in it.
                Some(beside) if role.given.is_none() => main = beside,
                _ => parts = SplitColumns::new(table, date, None),
            }
        } else if may_lack_dates(table, main)
            && let Some(date) = date_columns(table)
        {
            parts = SplitColumns::new(table, date, Some(main));
        }

        let may_be_days = may_be_dates || width.is_none();
        let mut columns = Self {
            main,
            parts,
            clock: ClockSource::Usual,
            may_be_dates,
            may_be_days,
            local_twin: None,
        };
        if !options.zone_is_given
            && !matches!(table.data_type(main), DataType::Timestamp(_, Some(_)))
        {
            columns.find_clock(table);
        }
        Ok(columns)
    }

    /// All the columns that are read for the times.
    pub fn all(&self) -> Vec<usize> {
        let parts = self
            .parts
            .iter()
            .flat_map(|parts| parts.date.iter().chain(&parts.time_of_day).copied());
        let zones = if let ClockSource::InColumn(column) = self.clock {
            Some(column)
        } else {
            None
        };
        parts.chain([self.main]).chain(zones).collect()
    }

    /// Finds what the file says of its clock. A column's name says most, then a convention, then a
    /// column of zones, then a title.
    fn find_clock(&mut self, table: &dyn Summarised) {
        let names = table.names();
        let main = &table.names()[self.main];
        let stated = |text: &str| {
            Stated::within(text).map(|stated| ClockSource::Stated(stated, text.trim().into()))
        };
        let is_local = |name: &String| name.to_lowercase().contains("local");

        // The US Coast Guard's AIS files are in UTC, and so are Movebank's.
        let is_utc_by_custom = plain(main) == "basedatetime"
            || (plain(main) == "timestamp" && OF_MOVEBANK.best_fit(names).is_some());
        let is_about_zones = |line: &&str| {
            !is_local(main)
                && words(line).iter().any(|word| {
                    ["zone", "timezone", "tz", "times", "timestamps"].contains(&word.as_str())
                })
        };

        let clock = (self
            .all()
            .into_iter()
            .rev()
            .find_map(|column| stated(&names[column])))
        .or_else(|| {
            is_utc_by_custom
                .then(|| ClockSource::Stated(Stated::WallClock(WallClock::UTC), main.clone()))
        })
        .or_else(|| column(table, ZONE).map(ClockSource::InColumn))
        .or_else(|| {
            table
                .titles()
                .split(['\n', '\r'])
                .filter(is_about_zones)
                .find_map(stated)
        });

        let is_twin = |name: &&String| is_local(name) && name.to_lowercase().contains("time");
        self.local_twin = names
            .iter()
            .find(is_twin)
            .filter(|_| clock.is_none() && !is_local(main))
            .cloned();
        self.clock = clock.unwrap_or(ClockSource::Usual);
    }

    /// A reader for the main column, or for the parts once they are joined. `name` is for messages.
    pub fn reader(&self, options: &TimeOptions, name: &Location) -> TimeReader {
        let mut reader = TimeReader::new(options);
        if let ClockSource::Stated(stated, text) = &self.clock {
            let unknown = || {
                user!(
                    "the zone's letters in {} in {name} differ by country; name the zone with --input-timezone",
                    quoted(text)
                )
            };
            reader.set_clock(stated.wall_clock(options.zone).ok_or_else(unknown));
        }
        if self.may_be_days {
            reader.expect_days();
        }
        reader
    }

    /// Whether the main column's least and greatest values bound the times.
    pub fn can_prune(&self) -> bool {
        !matches!(self.clock, ClockSource::InColumn(_))
            && self
                .parts
                .as_ref()
                .is_none_or(|parts| parts.time_of_day == [self.main])
    }
}
