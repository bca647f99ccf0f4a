//! A column of times, of any type, as microseconds since 1970 UTC.

use std::collections::BTreeMap;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use serde::{Deserialize, Serialize};

use super::Tally;
use super::numbers::{as_text, has_lost_digits};
use super::text::{bare, is_null};
use crate::error::{Error, Result, quoted, refuse};
use crate::store::Location;
use crate::time::{DAY, DateOrder, EpochUnit, MICROS, READABLE, TimeFormat, TimeParser, Unreadable, Zone};

/// Stand-ins, outside [`crate::time::READABLE`], for a null and for a value that is no time.
pub const NULL_TIME: i64 = i64::MIN;
pub const GARBLED_TIME: i64 = i64::MIN + 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TimeOptions {
    pub format: Option<TimeFormat>,
    /// The zone of times that state none.
    pub zone: Zone,
    /// Whether this is the pass that looks for the order of day and month.
    pub surveying: bool,
}

impl TimeOptions {
    /// For tables that throng wrote, whose times are instants.
    pub const STORED: Self = Self { format: None, zone: Zone::UTC, surveying: false };
}

/// Dates that bear on the order of day and month, each shown with its file.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct DateEvidence {
    ambiguous: Option<String>,
    decisive: BTreeMap<DateOrder, String>,
}

impl DateEvidence {
    pub fn merge(&mut self, other: Self) {
        self.ambiguous = self.ambiguous.take().or(other.ambiguous);
        for (order, example) in other.decisive {
            self.decisive.entry(order).or_insert(example);
        }
    }

    pub fn is_decisive(&self) -> bool {
        !self.decisive.is_empty()
    }

    /// The order that the data shows, or else `fallback`. `fix` ends the error if there is neither.
    pub fn settle(&self, fallback: Option<DateOrder>, fix: &str) -> Result<Option<DateOrder>> {
        match (&self.decisive.iter().collect::<Vec<_>>()[..], &self.ambiguous) {
            ([(_, day_first), (_, month_first)], _) => {
                refuse!("{day_first} has its day first but {month_first} has its month first; write all dates one way")
            }
            ([(order, _), ..], _) => Ok(Some(**order)),
            ([], Some(example)) if fallback.is_none() => refuse!("cannot tell day from month in {example}; {fix}"),
            ([], _) => Ok(fallback),
        }
    }
}

pub struct TimeReader {
    parser: TimeParser,
    options: TimeOptions,
}

impl TimeReader {
    pub fn new(options: &TimeOptions) -> Self {
        Self { parser: TimeParser::new(options.format.clone(), options.zone), options: options.clone() }
    }

    /// Whether a time is a midnight, in UTC or in the input's zone.
    pub fn is_midnight(&self, micros: i64) -> bool {
        let offset = self.options.zone.offset(micros.div_euclid(MICROS)) * MICROS;
        micros % (DAY * MICROS) == 0 || micros.wrapping_add(offset) % (DAY * MICROS) == 0
    }

    pub fn read(&mut self, array: &ArrayRef, file: &Location, tally: &mut Tally) -> Result<ScalarBuffer<i64>> {
        let convert = |to: DataType| cast(array, &to).map_err(Error::internal);
        let integers = || Ok::<_, Error>(convert(DataType::Int64)?.as_primitive::<Int64Type>().values().clone());
        let readable = |time: Result<i64, Unreadable>| time.unwrap_or(GARBLED_TIME);
        let mut times: ScalarBuffer<i64> = match array.data_type() {
            DataType::Timestamp(unit, zone) => {
                let micros = match unit {
                    TimeUnit::Microsecond => integers()?,
                    TimeUnit::Second => integers()?.iter().map(|&time| EpochUnit::Seconds.to_micros(time)).collect(),
                    TimeUnit::Millisecond => {
                        integers()?.iter().map(|&time| EpochUnit::Millis.to_micros(time)).collect()
                    }
                    TimeUnit::Nanosecond => integers()?.iter().map(|&time| EpochUnit::Nanos.to_micros(time)).collect(),
                };
                let on_local_clock = zone.is_none() && self.parser.zone() != Zone::UTC;
                tally.zoneless_timestamps |= on_local_clock;
                if on_local_clock { micros.iter().map(|&time| self.parser.local(time)).collect() } else { micros }
            }
            DataType::Date32 => {
                integers()?.iter().map(|&day| self.parser.local(day.saturating_mul(DAY * MICROS))).collect()
            }
            integer if integer.is_integer() => {
                integers()?.iter().map(|&time| readable(self.parser.integer(time))).collect()
            }
            DataType::Float32 | DataType::Float16 => {
                refuse!(
                    "{file} stores times as 32-bit floats, which are minutes apart; store them as timestamps or 64-bit numbers"
                )
            }
            number if number.is_numeric() || *number == DataType::Null => {
                let floats = convert(DataType::Float64)?;
                floats
                    .as_primitive::<Float64Type>()
                    .iter()
                    .map(|time| time.map_or(NULL_TIME, |time| readable(self.parser.float(time))))
                    .collect()
            }
            other => match as_text(array) {
                Some(texts) => self.texts(texts.iter(), file, tally)?.into(),
                None => refuse!(
                    "the time column of {file} holds {other}, not dates with times; choose another with --time-column"
                ),
            },
        };
        if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
            times = times.iter().zip(nulls).map(|(&time, valid)| if valid { time } else { NULL_TIME }).collect();
        }
        tally.times.add(std::mem::take(&mut self.parser.notes));
        Ok(times)
    }

    /// The times that a row group's least and greatest values stand for, if all others lie between.
    pub(super) fn bounds(&mut self, extremes: &ArrayRef, file: &Location) -> Option<[i64; 2]> {
        let mut notes = Tally::default();
        let &[least, most] = &self.read(extremes, file, &mut notes).ok()?[..] else { return None };
        // Numbers of different lengths may be in different units, and a local clock can run back.
        let one_unit = extremes
            .as_primitive_opt::<Int64Type>()
            .is_none_or(|raw| raw.value(0).checked_ilog10() == raw.value(1).checked_ilog10());
        let margin = if notes.zoneless_timestamps { DAY * MICROS } else { 0 };
        let sound = one_unit && least <= most && READABLE.contains(&least) && READABLE.contains(&most);
        sound.then(|| [least - margin, most + margin])
    }

    fn texts<'a>(
        &mut self,
        texts: impl Iterator<Item = Option<&'a str>>,
        file: &Location,
        tally: &mut Tally,
    ) -> Result<Vec<i64>> {
        let mut last = ("", NULL_TIME);
        let times = texts.map(|text| {
            let text = bare(text.unwrap_or_default());
            if text != last.0 {
                last = (text, if is_null(text) { NULL_TIME } else { self.text(text, file, tally)? });
            }
            Ok(last.1)
        });
        times.collect()
    }

    fn text(&mut self, text: &str, file: &Location, tally: &mut Tally) -> Result<i64> {
        let shown = || format!("{} in {file}", quoted(text));
        match self.parser.text(text) {
            Ok(_) if text.len() < 14 && has_lost_digits(text) => {
                refuse!("a spreadsheet has rounded the time {}; export times as text", shown())
            }
            Ok(time) => return Ok(time),
            Err(Unreadable::Garbled) => tally.garbled_time.get_or_insert_with(shown),
            Err(Unreadable::ZoneName) => refuse!(
                "the zone's letters in {} differ by country; write offsets such as -05:00, or pass a --time-format that ends in %Z with --input-timezone",
                shown()
            ),
            Err(Unreadable::Needs(_)) if self.options.format.is_some() => {
                refuse!(
                    "{} has day and month the other way round from the rest; write all dates one way, or correct --time-format",
                    shown()
                )
            }
            Err(_) if !self.options.surveying => {
                return Err(Error::DateOrder(format!("cannot tell day from month in {}", shown())));
            }
            Err(Unreadable::Needs(order)) => tally.dates.decisive.entry(order).or_insert_with(shown),
            Err(Unreadable::Ambiguous) => tally.dates.ambiguous.get_or_insert_with(shown),
        };
        Ok(GARBLED_TIME)
    }
}
