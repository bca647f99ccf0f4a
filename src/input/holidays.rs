//! Reads holidays: a date a row, with or without a header, and perhaps a name beside it.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use futures::executor::block_on;

use super::columns::DATE;
use super::text::{bare, decode_text};
use super::times::TimeReader;
use super::{DataFile, InputFile, Tally, TimeOptions};
use crate::error::{Error, Result, quoted, refuse, user};
use crate::store::{Entry, Location};
use crate::time::{DAY, MICROS, Notes, READABLE, TimeFormat, TimeParser, Unreadable, Zone};

const LARGEST_FILE: u64 = 16 << 20;
const LONGEST_BREAK: usize = 20;

/// Days since 1970 on the local calendar.
pub fn read_holidays(path: &str, zone: Zone) -> Result<BTreeSet<i64>> {
    let location = Location::parse(path)?;
    let file = location.file()?.ok_or_else(|| Error::NotFound(location.to_string()))?;
    if file.bytes > LARGEST_FILE {
        refuse!("{location} is over the limit of 16 MiB for a list of holidays; check --holidays");
    }
    let bytes = location.read()?;
    let columns = if bytes.starts_with(b"PAR1") {
        parquet_dates(&file)?
    } else {
        let text =
            decode_text(bytes.into()).map_err(|cause| user!("{location} is damaged ({cause}); save it again"))?;
        vec![Arc::new(StringArray::from(text_dates(&text, &location)?)) as ArrayRef]
    };
    let mut tally = Tally::default();
    let read = |options: &TimeOptions, tally: &mut Tally| {
        let mut reader = TimeReader::new(options);
        columns.iter().map(|column| reader.read(column, &location, tally)).collect::<Result<Vec<_>>>()
    };
    read(&TimeOptions { format: None, zone, surveying: true }, &mut tally)?;
    let format = tally.dates.settle(None, "write dates like 2024-03-13")?.map(TimeFormat::Order);
    let mut days = BTreeSet::new();
    for &time in read(&TimeOptions { format, zone, surveying: false }, &mut tally)?.iter().flatten() {
        if !READABLE.contains(&time) || tally.times.doubtful_numbers > 0 {
            refuse!("{location} has a holiday whose date is empty or unreadable; write dates like 2024-03-13");
        }
        // A date stored as midnight UTC means that date, wherever the clock is.
        let second = time.div_euclid(MICROS);
        let local = second + zone.offset(second);
        days.insert(if second % DAY == 0 && local % DAY != 0 { second } else { local }.div_euclid(DAY));
    }
    if days.is_empty() {
        refuse!("{location} has no dates; write one holiday a line, like 2024-12-25,Christmas");
    }
    if days.len() > LONGEST_BREAK
        && days.last().zip(days.first()).is_some_and(|(last, first)| last - first + 1 == days.len() as i64)
    {
        refuse!("{location} lists {} days in a row, like a calendar; keep only the holidays", days.len());
    }
    Ok(days)
}

fn parquet_dates(file: &Entry) -> Result<Vec<ArrayRef>> {
    let (mut tally, mut columns) = (Tally::default(), Vec::new());
    if let Some(mut table) = InputFile::open(&DataFile::from(file.clone()).into(), &[DATE], &mut tally)? {
        table.select(DATE, &mut tally)?;
        while let Some(arrays) = block_on(table.next_batch(&mut tally))? {
            columns.extend(arrays);
        }
    }
    Ok(columns)
}

/// The date on each line. Lines before the first date are titles or a header, unless they hold
/// something very like a date.
fn text_dates(text: &str, file: &Location) -> Result<Vec<String>> {
    let (mut dates, mut parser) = (Vec::new(), TimeParser::new(None, Zone::UTC));
    for (number, line) in text.lines().enumerate().filter(|(_, line)| !line.trim_start().starts_with('#')) {
        let mut is_date = |field: &&str| {
            parser.notes = Notes::default();
            field.len() >= 6 && parser.text(field) != Err(Unreadable::Garbled) && !parser.notes.epoch_numbers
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
