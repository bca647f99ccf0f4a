//! Writes a date and a time of day that stand apart as one text.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::{cast, min};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use throng_core::text::{bare, is_null, whole_number};
use throng_core::time::{BinWidth, TimeFormat, is_time_of_day};

use super::TimeOptions;
use super::columns::SplitColumns;
use crate::error::{Result, quoted, refuse, user};
use crate::input::{InputFile, Summarised, Tally};

/// What a date has after it when it is stored as a timestamp.
const MIDNIGHTS: [&str; 7] = [
    "T00:00:00",
    " 00:00:00",
    "T00:00:00.000",
    " 00:00:00.000",
    " 00:00",
    " 0:00",
    " 12:00:00 AM",
];
/// What a time of day has before it when it is stored as a timestamp.
const NO_DATES: [&str; 3] = ["1899-12-30", "1899-12-31", "1900-01-01"];
/// The number that a time of day as digits is under, and an epoch number over.
const DIGITS_OF_A_DAY: i64 = 1_000_000;

/// The selected columns of a date and its time of day, and how to read the two together.
pub struct TimeJoiner {
    /// The parts, as places in a batch and not as columns.
    parts: SplitColumns,
    /// The columns' names, for the summary and for messages.
    names: String,
    /// How many digits a time of day has, if `--time-format` says.
    digits: Option<usize>,
    /// Whether hours alone are too coarse for the bins.
    needs_minutes: bool,
}

impl TimeJoiner {
    /// Has the file read the parts' columns. `width` is that of the bins, if the times must be fine
    /// enough for them.
    pub fn select(
        mut parts: SplitColumns,
        file: &mut InputFile,
        options: &TimeOptions,
        width: Option<BinWidth>,
    ) -> Self {
        let columns = parts.date.iter().chain(&parts.time_of_day);
        let names = columns
            .map(|&column| file.names()[column].as_str())
            .collect::<Vec<_>>()
            .join(" + ");
        for column in parts.date.iter_mut().chain(&mut parts.time_of_day) {
            *column = file.select_column(*column);
        }

        let digits = match &options.format {
            Some(TimeFormat::Pattern(pattern)) => Some(if pattern.contains("%S") { 6 } else { 4 }),
            _ => None,
        };
        Self {
            parts,
            names,
            digits,
            needs_minutes: width.is_some_and(|width| width.seconds() % 3600 != 0),
        }
    }

    /// Writes each row's date and time of day as one text. Returns `None` if the column at `main`
    /// has whole times, as numbers.
    pub fn join(
        &self,
        arrays: &[ArrayRef],
        main: usize,
        file: &InputFile,
        tally: &mut Tally,
    ) -> Result<Option<ArrayRef>> {
        let least = arrays[main].as_primitive_opt::<Int64Type>().and_then(min);
        if self
            .parts
            .time_of_day
            .first()
            .is_some_and(|&own| arrays[own].as_ref() == arrays[main].as_ref())
            && least >= Some(DIGITS_OF_A_DAY)
        {
            return Ok(None);
        }

        let unusable = || {
            user!(
                "the columns {} of {} hold no times; choose another with --time-column",
                self.names,
                file.location
            )
        };
        let all = |places: &[usize]| {
            let texts = places
                .iter()
                .map(|&place| self.part_as_text(arrays, place, main));
            texts.collect::<Option<Vec<_>>>().ok_or_else(unusable)
        };
        let dates = all(&self.parts.date)?;
        let times = all(&self.parts.time_of_day)?;
        let whole = cast(&arrays[main], &DataType::Utf8).map_err(|_| unusable())?;

        let mut has_joined = false;
        let text = |(row, whole): (usize, Option<&str>)| {
            let (Some(date), Some(time)) = (values_at(&dates, row), values_at(&times, row)) else {
                return Ok(whole
                    .filter(|whole| whole.contains(':') && !is_time_of_day(whole))
                    .map(String::from));
            };

            let date = date.join("-");
            let date = MIDNIGHTS
                .iter()
                .find_map(|midnight| date.strip_suffix(midnight))
                .unwrap_or(&date);
            Ok(match self.time_of_day(&time, file)? {
                None => Some(time.concat()),
                Some(_) if date.contains(':') => whole
                    .filter(|whole| whole.len() > time[0].len())
                    .or(Some(date))
                    .map(String::from),
                Some(time) => {
                    has_joined = true;
                    Some(format!("{date} {time}"))
                }
            })
        };

        let joined = whole
            .as_string::<i32>()
            .iter()
            .enumerate()
            .map(text)
            .collect::<Result<StringArray>>()?;
        if has_joined {
            tally.chose("date and time", &self.names);
        }
        Ok(Some(Arc::new(joined)))
    }

    /// One part's column as text. A date is no instant, whichever zone its type has.
    fn part_as_text(&self, arrays: &[ArrayRef], place: usize, main: usize) -> Option<StringArray> {
        let array = match arrays[place].data_type() {
            DataType::Timestamp(unit, Some(_)) if place != main || self.parts.date.len() == 1 => {
                cast(
                    &cast(&arrays[place], &DataType::Int64).ok()?,
                    &DataType::Timestamp(*unit, None),
                )
                .ok()?
            }
            _ => arrays[place].clone(),
        };
        Some(
            cast(&array, &DataType::Utf8)
                .ok()?
                .as_string::<i32>()
                .clone(),
        )
    }

    /// Writes a row's values as one time of day. Returns `None` if the first is no time of day, and
    /// so may be a whole time.
    fn time_of_day(&self, values: &[String], file: &InputFile) -> Result<Option<String>> {
        let Some(first) = values.first() else {
            return Ok(Some(String::new()));
        };
        let first = NO_DATES
            .iter()
            .find_map(|date| first.strip_prefix(date)?.get(1..))
            .unwrap_or(first);
        let number = |text: &str| text.parse::<i64>().ok().or_else(|| whole_number(text));
        let file = &file.location;
        Ok(
            match number(first).filter(|number| (0..DIGITS_OF_A_DAY).contains(number)) {
                None => is_time_of_day(first).then(|| first.into()),
                Some(_)
                    if self.parts.starts_with_hours && values.len() == 1 && self.needs_minutes =>
                {
                    refuse!(
                        "the times in {file} are whole hours ({}); name finer ones with --time-column, or pass --bin 1h",
                        self.names
                    )
                }
                Some(_) if self.parts.starts_with_hours => {
                    let mut fields = values.iter().map(|value| {
                        number(value).map_or(value.clone(), |own| format!("{own:02}"))
                    });
                    Some(format!(
                        "{}:{}:{}",
                        fields.next().unwrap_or_default(),
                        fields.next().unwrap_or("00".into()),
                        fields.next().unwrap_or("00".into())
                    ))
                }
                Some(number) => match self.digits.or((first.len() == 6).then_some(6)) {
                    Some(digits) => Some(format!("{number:0digits$}")),
                    None => refuse!(
                        "the time of day {} in {file} may be seconds or digits; describe the date and it with a --time-format such as \"%Y%m%d %H%M%S\"",
                        quoted(first)
                    ),
                },
            },
        )
    }
}

/// One row's values in some columns, unless any is null.
fn values_at(columns: &[StringArray], row: usize) -> Option<Vec<String>> {
    let value = |column: &StringArray| {
        column
            .is_valid(row)
            .then(|| bare(column.value(row)).to_string())
    };
    columns
        .iter()
        .map(|column| value(column).filter(|value| !is_null(value)))
        .collect()
}
