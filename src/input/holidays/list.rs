//! Reads holidays: a date a row, with or without a header, and perhaps a name or Prophet's windows beside it.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use futures::executor::block_on;

use crate::error::{Error, Result, quoted, refuse, user};
use crate::input::columns::{DAYS_AFTER, DAYS_BEFORE, HOLIDAY, floats};
use crate::input::file::{Batch, Choice, FileQueue};
use crate::input::time::TimeReader;
use crate::input::{DataFile, Header, InputFile, Tally, TimeOptions, Workload};
use crate::store::{Entry, Location};
use throng_core::text::{DecimalMark, Dialect, bare, decode_text};
use throng_core::time::{DAY, MICROS, Notes, READABLE, TimeFormat, TimeParser, Unreadable, Zone};

const LARGEST_FILE: u64 = 16 << 20;
/// In days.
const LONGEST_BREAK: usize = 20;
const WIDEST_WINDOW: f64 = 366.0;

/// Some rows' dates, and the windows around them.
struct HolidayRows {
    dates: ArrayRef,
    /// The first day of each, counted from its date, and the last.
    windows: Vec<Vec<i64>>,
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
                file.select(window, tally)?
            } else {
                file.select_text("0".into())
            };
        }
        Ok(())
    }
}

/// Days since 1970 on the local calendar.
pub fn read_holidays(path: &str, zone: Zone) -> Result<BTreeSet<i64>> {
    let location = Location::parse(path)?;
    let file = location.file()?.ok_or_else(|| Error::NotFound(location.to_string()))?;
    if file.bytes > LARGEST_FILE {
        refuse!("{location} is over the limit of 16 MiB for a list of holidays; check --holidays");
    }
    let bytes = location.read()?;
    let rows = if bytes.starts_with(b"PAR1") {
        table_rows(&file)?
    } else {
        let text = decode_text(bytes.into(), LARGEST_FILE >> 20);
        let text = text.map_err(|cause| user!("{location} is damaged ({cause}); save it again"))?;
        let windows = [DAYS_BEFORE, DAYS_AFTER];
        match Dialect::with_header(text.as_bytes(), true, &windows).is_some_and(|header| header.roles_filled > 0) {
            true => table_rows(&file)?,
            false => {
                let dates = text_dates(&text, &location)?;
                vec![HolidayRows { windows: vec![vec![0; dates.len()]; 2], dates: Arc::new(StringArray::from(dates)) }]
            }
        }
    };
    let mut tally = Tally::default();
    let read = |options: &TimeOptions, tally: &mut Tally| {
        let mut reader = TimeReader::new(options);
        rows.iter().map(|rows| reader.read(&rows.dates, &location, tally)).collect::<Result<Vec<_>>>()
    };
    let options = TimeOptions { zone, ..TimeOptions::STORED };
    read(&TimeOptions { surveying: true, ..options.clone() }, &mut tally)?;
    let format = tally.dates.settle(None, "write dates like 2024-03-13")?.map(TimeFormat::Order);
    let mut days = BTreeSet::new();
    let mut with_windows = BTreeSet::new();
    let windows = rows.iter().flat_map(|rows| rows.windows[0].iter().zip(&rows.windows[1]));
    for (&time, (first, last)) in read(&TimeOptions { format, ..options }, &mut tally)?.iter().flatten().zip(windows) {
        if !READABLE.contains(&time) || tally.times.doubtful_numbers > 0 {
            refuse!("{location} has a holiday whose date is empty or unreadable; write dates like 2024-03-13");
        }
        // A date stored as midnight UTC means that date, wherever the clock is.
        let second = time.div_euclid(MICROS);
        let local = second + zone.offset(second);
        let day = if second % DAY == 0 && local % DAY != 0 { second } else { local }.div_euclid(DAY);
        days.insert(day);
        with_windows.extend(day + first..=day + last);
    }
    if days.is_empty() {
        refuse!("{location} has no dates; write one holiday a line, like 2024-12-25,Christmas");
    }
    if days.len() > LONGEST_BREAK
        && days.last().zip(days.first()).is_some_and(|(last, first)| last - first + 1 == days.len() as i64)
    {
        refuse!("{location} lists {} days in a row, like a calendar; keep only the holidays", days.len());
    }
    Ok(with_windows)
}

fn table_rows(file: &Entry) -> Result<Vec<HolidayRows>> {
    let mut files = FileQueue::new(Workload::of(vec![DataFile::from(file.clone()).into()]));
    let mut all = Vec::new();
    while let Some(Batch { arrays, file, .. }) = block_on(files.next_batch(&WithHeader, &mut Tally::default()))? {
        let bad =
            |row| file.bad_row(&arrays, row, "the window is not whole days around the date; write it like -1 and 2");
        let window = |(array, sign): (&ArrayRef, f64)| {
            let days = floats(array, DecimalMark::Either).ok_or_else(|| bad(0))?;
            // pandas writes NaN for a holiday with no window.
            let days = days
                .iter()
                .map(|days| days.filter(|days| !days.is_nan() || !array.data_type().is_floating()).unwrap_or(0.0));
            let is_whole = |days: f64| days.fract() == 0.0 && (0.0..=WIDEST_WINDOW).contains(&(days * sign));
            days.enumerate().map(|(row, days)| if is_whole(days) { Ok(days as i64) } else { Err(bad(row)) }).collect()
        };
        let windows = arrays[1..].iter().zip([-1.0, 1.0]).map(window).collect::<Result<_>>()?;
        all.push(HolidayRows { dates: arrays[0].clone(), windows });
    }
    Ok(all)
}

/// The date on each line. Lines before the first date are titles or a header, unless they hold
/// something very like a date.
fn text_dates(text: &str, file: &Location) -> Result<Vec<String>> {
    let mut dates = Vec::new();
    let mut parser = TimeParser::new(None, Zone::UTC);
    for (number, line) in text.lines().enumerate().filter(|(_, line)| !line.trim_start().starts_with('#')) {
        let mut is_date = |field: &&str| {
            parser.notes = Notes::default();
            field.len() >= 6
                && !matches!(parser.text(field), Err(Unreadable::Garbled | Unreadable::Unset))
                && !parser.notes.epoch_numbers
        };
        let mut fields: Vec<&str> = line.split([',', ';', '\t', '|']).map(bare).filter(&mut is_date).collect();
        fields.dedup();
        if fields.len() > 1 {
            refuse!("{file}, line {}: {} has more than one date; write one holiday a line", number + 1, quoted(line));
        }
        // A date may hold a comma, or stand before its name with only a space between.
        let quoted_parts = line.split('"').skip(1).step_by(2);
        let other_ways = quoted_parts.chain([line]).chain(line.split_whitespace().take(1));
        let date = fields.pop().or_else(|| other_ways.map(bare).find(is_date));
        let starts_like_one = line.trim_start_matches(['"', ' ']).starts_with(|c: char| c.is_ascii_digit())
            && line.matches(['-', '/', '.']).count() > 1;
        let is_blank = line.chars().all(|c| c.is_whitespace() || ",;|\"".contains(c));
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
