//! Reads holidays: a date a row, with or without a header, and perhaps a name or Prophet's windows
//! beside it.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::buffer::ScalarBuffer;
use futures::executor::block_on;
use throng_core::text::{DecimalMark, Dialect, bare, decode_text};
use throng_core::time::{DAY, MICROS, Notes, READABLE, TimeFormat, TimeParser, Unreadable, Zone};

use crate::error::{Error, Result, quoted, refuse, user};
use crate::input::columns::{DAYS_AFTER, DAYS_BEFORE, HOLIDAY, floats};
use crate::input::file::{BadRow, Batch, Choice, FileQueue};
use crate::input::time::TimeReader;
use crate::input::{DataFile, Header, InputFile, Tally, TimeOptions, Workload};
use crate::store::{Entry, Location};

/// The most bytes in a list of holidays.
const LARGEST_FILE: u64 = 16 << 20;
/// The most days in a row that a list may consist of. More look like a calendar.
const LONGEST_BREAK: usize = 20;
/// The most days that a window may reach from its holiday.
const WIDEST_WINDOW: f64 = 366.0;

/// Some rows' dates, and the windows around them.
struct HolidayRows {
    dates: ArrayRef,
    /// The first day of each window, counted from its date.
    first_days: Vec<i64>,
    /// The last day of each window, counted from its date.
    last_days: Vec<i64>,
}

/// A file with a header.
struct WithHeader;

impl Choice for WithHeader {
    type Plan = ();

    fn header(&self) -> Header<'_> {
        Header::of(&[HOLIDAY, DAYS_BEFORE, DAYS_AFTER])
    }

    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<()> {
        file.select(HOLIDAY, tally)?;
        for window in [DAYS_BEFORE, DAYS_AFTER] {
            if file.has(window) {
                file.select(window, tally)?;
            } else {
                file.select_text("0".into());
            }
        }
        Ok(())
    }
}

/// Reads a list of holidays, with the days of their windows, as days since 1970 on the local
/// calendar.
pub fn read_holidays(path: &str, zone: Zone) -> Result<BTreeSet<i64>> {
    let location = Location::parse(path)?;
    let rows = read_rows(&location)?;

    let mut tally = Tally::default();
    let times = read_times(&rows, zone, &location, &mut tally)?;
    let windows = rows
        .iter()
        .flat_map(|rows| rows.first_days.iter().zip(&rows.last_days));

    let mut days = BTreeSet::new();
    let mut with_windows = BTreeSet::new();
    for (&time, (first, last)) in times.iter().flatten().zip(windows) {
        if !READABLE.contains(&time) || tally.times.doubtful_numbers > 0 {
            refuse!(
                "{location} has a holiday whose date is empty or unreadable; write dates like 2024-03-13"
            );
        }
        let day = day_of(time, zone);
        days.insert(day);
        with_windows.extend(day + first..=day + last);
    }

    check_days(&days, &location)?;
    Ok(with_windows)
}

/// Reads a file as a table if it is Parquet or has windows, and otherwise as a date on each line.
fn read_rows(location: &Location) -> Result<Vec<HolidayRows>> {
    let file = location
        .file()?
        .ok_or_else(|| Error::NotFound(location.to_string()))?;
    if file.bytes > LARGEST_FILE {
        refuse!("{location} is over the limit of 16 MiB for a list of holidays; check --holidays");
    }
    let bytes = location.read()?;
    if bytes.starts_with(b"PAR1") {
        return table_rows(&file);
    }

    let text = decode_text(bytes.into(), LARGEST_FILE >> 20);
    let text = text.map_err(|cause| user!("{location} is damaged ({cause}); save it again"))?;
    let header = Dialect::with_header(text.as_bytes(), true, &[DAYS_BEFORE, DAYS_AFTER]);
    if header.is_some_and(|header| header.roles_filled > 0) {
        return table_rows(&file);
    }

    let dates = text_dates(&text, location)?;
    let zeros = vec![0; dates.len()];
    Ok(vec![HolidayRows {
        dates: Arc::new(StringArray::from(dates)),
        first_days: zeros.clone(),
        last_days: zeros,
    }])
}

/// Reads the rows' dates as instants, in two passes: the first finds the order of day and month.
fn read_times(
    rows: &[HolidayRows],
    zone: Zone,
    file: &Location,
    tally: &mut Tally,
) -> Result<Vec<ScalarBuffer<i64>>> {
    let read = |options: &TimeOptions, tally: &mut Tally| {
        let mut reader = TimeReader::new(options);
        rows.iter()
            .map(|rows| reader.read(&rows.dates, file, tally))
            .collect::<Result<Vec<_>>>()
    };

    let options = TimeOptions {
        zone,
        ..TimeOptions::STORED
    };
    read(
        &TimeOptions {
            surveying: true,
            ..options.clone()
        },
        tally,
    )?;
    let format = tally
        .dates
        .settle(None, "write dates like 2024-03-13")?
        .map(TimeFormat::Order);
    read(&TimeOptions { format, ..options }, tally)
}

/// The local day, since 1970, of some microseconds. A date stored as midnight UTC means that date
/// in any zone.
fn day_of(micros: i64, zone: Zone) -> i64 {
    let second = micros.div_euclid(MICROS);
    let local = second + zone.offset(second);
    let is_a_utc_date = second % DAY == 0 && local % DAY != 0;
    if is_a_utc_date {
        second.div_euclid(DAY)
    } else {
        local.div_euclid(DAY)
    }
}

/// Refuses a list that is empty, or that is one long run of days.
fn check_days(days: &BTreeSet<i64>, location: &Location) -> Result<()> {
    let (Some(first), Some(last)) = (days.first(), days.last()) else {
        refuse!("{location} has no dates; write one holiday a line, like 2024-12-25,Christmas");
    };
    if days.len() > LONGEST_BREAK && last - first + 1 == days.len() as i64 {
        refuse!(
            "{location} lists {} days in a row, like a calendar; keep only the holidays",
            days.len()
        );
    }
    Ok(())
}

fn table_rows(file: &Entry) -> Result<Vec<HolidayRows>> {
    let mut files = FileQueue::new(Workload::of(vec![DataFile::from(file.clone()).into()]));
    let mut all = Vec::new();
    while let Some(Batch { arrays, file, .. }) =
        block_on(files.next_batch(&WithHeader, &mut Tally::default()))?
    {
        let bad = |bad: BadRow| file.bad_row(&arrays, bad);
        all.push(HolidayRows {
            dates: arrays[0].clone(),
            first_days: window_days(&arrays[1], -1.0).map_err(bad)?,
            last_days: window_days(&arrays[2], 1.0).map_err(bad)?,
        });
    }
    Ok(all)
}

/// Reads one end of each window, in days from its date. `sign` is -1 for the first day and 1 for
/// the last.
fn window_days(column: &ArrayRef, sign: f64) -> Result<Vec<i64>, BadRow> {
    let bad = |row| {
        BadRow::new(
            row,
            "the window is not whole days around the date; write it like -1 and 2",
        )
    };
    let values = floats(column, DecimalMark::Either).ok_or_else(|| bad(0))?;

    let mut all = Vec::new();
    for (row, days) in values.iter().enumerate() {
        // pandas writes NaN for a holiday with no window.
        let days = days
            .filter(|days| !days.is_nan() || !column.data_type().is_floating())
            .unwrap_or(0.0);
        if days.fract() != 0.0 || !(0.0..=WIDEST_WINDOW).contains(&(days * sign)) {
            return Err(bad(row));
        }
        all.push(days as i64);
    }
    Ok(all)
}

/// The date on each line. Lines before the first date are titles or a header, unless they contain
/// something very like a date.
fn text_dates(text: &str, file: &Location) -> Result<Vec<String>> {
    let mut dates = Vec::new();
    let mut parser = TimeParser::new(None, Zone::UTC);
    for (number, line) in text
        .lines()
        .enumerate()
        .filter(|(_, line)| !line.trim_start().starts_with('#'))
    {
        let mut is_date = |field: &&str| {
            parser.notes = Notes::default();
            field.len() >= 6
                && !matches!(
                    parser.text(field),
                    Err(Unreadable::Garbled | Unreadable::Unset)
                )
                && !parser.notes.epoch_numbers
        };
        let mut fields: Vec<&str> = line
            .split([',', ';', '\t', '|'])
            .map(bare)
            .filter(&mut is_date)
            .collect();
        fields.dedup();
        if fields.len() > 1 {
            refuse!(
                "{file}, line {}: {} has more than one date; write one holiday a line",
                number + 1,
                quoted(line)
            );
        }

        // A date may contain a comma, or stand before its name with only a space between.
        let quoted_parts = line.split('"').skip(1).step_by(2);
        let other_ways = quoted_parts
            .chain([line])
            .chain(line.split_whitespace().take(1));
        let date = fields.pop().or_else(|| other_ways.map(bare).find(is_date));

        let starts_like_one = line
            .trim_start_matches(['"', ' '])
            .starts_with(|c: char| c.is_ascii_digit())
            && line.matches(['-', '/', '.']).count() > 1;
        let is_blank = line
            .chars()
            .all(|c| c.is_whitespace() || ",;|\"".contains(c));
        match date {
            Some(date) => dates.push(date.to_string()),
            None if is_blank || (dates.is_empty() && !starts_like_one) => {}
            None => refuse!(
                "{file}, line {}: {} has no readable date; write dates like 2024-03-13",
                number + 1,
                quoted(line)
            ),
        }
    }
    Ok(dates)
}
