//! A column of times, of any type, as microseconds since 1970 UTC.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use serde::{Deserialize, Serialize};
use throng_core::text::{Rounding, bare, is_null, rounding};
use throng_core::time::{
    DAY, EpochUnit, MICROS, READABLE, TimeFormat, TimeParser, Timestamp, Unreadable, WallClock,
    Zone,
};

use crate::error::{Error, Result, quoted, refuse};
use crate::input::Tally;
use crate::input::columns::as_text;
use crate::store::Location;

/// The stand-in for a null. All stand-ins lie outside [`READABLE`].
pub const NULL_TIME: i64 = i64::MIN;
/// The stand-in for a value that is no time.
const GARBLED_TIME: i64 = i64::MIN + 1;
/// The stand-in for a time of 0 or -1, which a clock that is not set reports.
pub const UNSET_TIME: i64 = i64::MIN + 2;

/// How the input's times are to be read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TimeOptions {
    /// The value of `--time-format`, or the order of day and month that the data has shown.
    pub format: Option<TimeFormat>,
    /// The zone of times that state none.
    pub zone: Zone,
    /// Whether the user gave the zone for the input, so that it stands over what a file says beside
    /// its times.
    pub zone_is_given: bool,
    /// Whether this is the pass that looks for the order of day and month.
    pub surveying: bool,
}

impl TimeOptions {
    /// The options for tables that throng wrote, whose times are instants.
    pub const STORED: Self = Self {
        format: None,
        zone: Zone::UTC,
        zone_is_given: true,
        surveying: false,
    };
}

/// Two instants between which all of a chunk's times lie, both included.
#[derive(Clone, Copy)]
pub struct TimeBounds {
    pub earliest: Timestamp,
    pub latest: Timestamp,
}

/// Reads one file's times, a batch at a time.
pub struct TimeReader {
    parser: TimeParser,
    options: TimeOptions,
    /// Whether the file has said which clock it is on, or the error for a local time if that was
    /// not understood.
    stated: Result<bool>,
    /// What the clock showed in each row of the last column that had a local time, if those are
    /// kept.
    shown: Option<Vec<Option<i64>>>,
}

fn or_stand_in(time: Result<i64, Unreadable>) -> i64 {
    time.unwrap_or_else(|why| {
        if why == Unreadable::Unset {
            UNSET_TIME
        } else {
            GARBLED_TIME
        }
    })
}

/// Converts Arrow's timestamps to microseconds. Each unit has a loop of its own, so that its factor
/// is a constant.
fn to_micros(times: ScalarBuffer<i64>, unit: TimeUnit) -> ScalarBuffer<i64> {
    match unit {
        TimeUnit::Microsecond => times,
        TimeUnit::Second => times
            .iter()
            .map(|&time| EpochUnit::Seconds.to_micros(time))
            .collect(),
        TimeUnit::Millisecond => times
            .iter()
            .map(|&time| EpochUnit::Millis.to_micros(time))
            .collect(),
        TimeUnit::Nanosecond => times
            .iter()
            .map(|&time| EpochUnit::Nanos.to_micros(time))
            .collect(),
    }
}

impl TimeReader {
    /// A reader that takes times with no zone to be in that of the options.
    pub fn new(options: &TimeOptions) -> Self {
        let parser = TimeParser::new(options.format.clone(), options.zone);
        Self {
            parser,
            options: options.clone(),
            stated: Ok(false),
            shown: None,
        }
    }

    /// Sets the clock that a file states. An error waits until a time needs that clock.
    pub(super) fn set_clock(&mut self, wall_clock: Result<WallClock>) {
        self.stated = match wall_clock {
            Ok(wall_clock) => {
                self.parser = TimeParser::new(self.options.format.clone(), wall_clock);
                Ok(true)
            }
            Err(unknown) => Err(unknown),
        };
    }

    /// Has numbers of the right size read as days since 1970.
    pub(super) fn expect_days(&mut self) {
        self.parser.may_be_days = true;
    }

    /// Has each row's local time kept, for [`Self::take_shown`].
    pub(super) fn keep_shown(&mut self) {
        self.shown = Some(Vec::new());
    }

    /// Takes what the clock showed in each row, in microseconds. It is empty unless those are kept,
    /// and the column may have some.
    pub(super) fn take_shown(&mut self) -> Vec<Option<i64>> {
        self.shown.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The clock of times that state none.
    pub(super) fn wall_clock(&self) -> WallClock {
        self.parser.wall_clock()
    }

    /// Reads each value with the parser, and keeps what the clock showed if that is wanted.
    #[inline]
    fn each<T>(
        &mut self,
        values: impl Iterator<Item = T>,
        read: impl Fn(&mut TimeParser, T) -> i64,
    ) -> ScalarBuffer<i64> {
        let Some(shown) = &mut self.shown else {
            return values.map(|value| read(&mut self.parser, value)).collect();
        };
        let read = |value| {
            let time = read(&mut self.parser, value);
            shown.push(self.parser.shown.take());
            time
        };
        values.map(read).collect()
    }

    ///  Reads a column as microseconds since 1970. A row with no usable time gets a stand-in. A
    /// type that cannot contain times is an error.
    pub fn read(
        &mut self,
        array: &ArrayRef,
        file: &Location,
        tally: &mut Tally,
    ) -> Result<ScalarBuffer<i64>> {
        let convert = |to: DataType| cast(array, &to).map_err(Error::internal);
        let integers = || {
            Ok::<_, Error>(
                convert(DataType::Int64)?
                    .as_primitive::<Int64Type>()
                    .values()
                    .clone(),
            )
        };
        let mut times: ScalarBuffer<i64> = match array.data_type() {
            DataType::Timestamp(unit, Some(_)) => to_micros(integers()?, *unit),
            DataType::Timestamp(unit, None) => self.zoneless(to_micros(integers()?, *unit), tally),
            DataType::Date32 => self.each(integers()?.iter(), |parser, &day| {
                parser.local(day.saturating_mul(DAY * MICROS))
            }),
            integer if integer.is_integer() => self.each(integers()?.iter(), |parser, &time| {
                or_stand_in(parser.integer(time))
            }),
            DataType::Float32 | DataType::Float16 => {
                refuse!(
                    "{file} stores times as 32-bit floats, which are minutes apart; store them as timestamps or 64-bit numbers"
                )
            }
            number if number.is_numeric() || *number == DataType::Null => {
                let floats = convert(DataType::Float64)?;
                let read = |parser: &mut TimeParser, time: Option<f64>| {
                    time.filter(|time| !time.is_nan())
                        .map_or(NULL_TIME, |time| or_stand_in(parser.float(time)))
                };
                self.each(floats.as_primitive::<Float64Type>().iter(), read)
            }
            other => match as_text(array) {
                Some(texts) => self.texts(texts.iter(), file, tally)?.into(),
                None => refuse!(
                    "the time column of {file} holds {other}, not dates with times; choose another with --time-column"
                ),
            },
        };

        if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
            times = times
                .iter()
                .zip(nulls)
                .map(|(&time, valid)| if valid { time } else { NULL_TIME })
                .collect();
        }

        let has_local_times =
            self.parser.shown.take().is_some() || self.shown.iter().flatten().any(Option::is_some);
        if has_local_times && let Err(unknown) = &self.stated {
            return Err(unknown.clone());
        }
        tally.times.add(std::mem::take(&mut self.parser.notes));
        Ok(times)
    }

    /// Reads timestamps that have no zone on the file's clock.
    fn zoneless(&mut self, micros: ScalarBuffer<i64>, tally: &mut Tally) -> ScalarBuffer<i64> {
        let is_utc = self.wall_clock() == WallClock::UTC;
        if is_utc && self.shown.is_none() && self.stated.is_ok() {
            return micros;
        }

        if !is_utc && self.stated == Ok(false) {
            tally.note("zoneless", || {
                "timestamps with no zone were read as local time; if they are UTC, pass --input-timezone UTC".into()
            });
        }
        self.each(micros.iter(), |parser, &time| parser.local(time))
    }

    /// The times that a row group's least and greatest values stand for, if all others lie between.
    pub fn bounds(&mut self, extremes: &ArrayRef, file: &Location) -> Option<TimeBounds> {
        let mut notes = Tally::default();
        let &[least, most] = &self.read(extremes, file, &mut notes).ok()?[..] else {
            return None;
        };

        // Numbers of different lengths may be in different units, and a local clock can run back.
        let one_unit = extremes
            .as_primitive_opt::<Int64Type>()
            .is_none_or(|raw| raw.value(0).checked_ilog10() == raw.value(1).checked_ilog10());
        let margin = if notes.times.local_times {
            DAY * MICROS
        } else {
            0
        };
        let sound = one_unit
            && notes.times.doubtful_numbers == 0
            && least <= most
            && READABLE.contains(&least)
            && READABLE.contains(&most);
        sound.then(|| TimeBounds {
            earliest: Timestamp::from_micros(least - margin),
            latest: Timestamp::from_micros(most + margin),
        })
    }

    /// Reads a column of text. A value that repeats the one before is parsed once.
    fn texts<'a>(
        &mut self,
        texts: impl Iterator<Item = Option<&'a str>>,
        file: &Location,
        tally: &mut Tally,
    ) -> Result<Vec<i64>> {
        let mut last_text = "";
        let mut last_time = NULL_TIME;
        let mut last_shown = None;
        let mut last_is_doubtful = false;

        let mut times = Vec::with_capacity(texts.size_hint().0);
        for text in texts {
            let text = bare(text.unwrap_or_default());
            if text != last_text {
                let doubtful_before = self.parser.notes.doubtful_numbers;
                last_text = text;
                last_time = if is_null(text) {
                    NULL_TIME
                } else {
                    self.text(text, file, tally)?
                };
                last_shown = self.shown.as_ref().and_then(|_| self.parser.shown.take());
                last_is_doubtful = self.parser.notes.doubtful_numbers > doubtful_before;
            } else {
                // Doubtful numbers are set against the rows, so each row counts.
                self.parser.notes.doubtful_numbers += u64::from(last_is_doubtful);
            }
            if let Some(shown) = &mut self.shown {
                shown.push(last_shown);
            }
            times.push(last_time);
        }
        Ok(times)
    }

    /// Reads one text. If it is no time, the tally keeps it as an example, or as evidence of the
    /// order of day and month.
    fn text(&mut self, text: &str, file: &Location, tally: &mut Tally) -> Result<i64> {
        let shown = || format!("{} in {file}", quoted(text));
        match self.parser.text(text) {
            Ok(_) if text.len() < 14 && rounding(text) == Some(Rounding::Spreadsheet) => {
                refuse!(
                    "a spreadsheet has rounded the time {}; export times as text",
                    shown()
                )
            }
            Ok(time) => return Ok(time),
            Err(Unreadable::Unset) => return Ok(UNSET_TIME),
            Err(Unreadable::Garbled) => tally.garbled_time.get_or_insert_with(shown),
            Err(Unreadable::ZoneName) => refuse!(
                "the zone's letters in {} differ by country; write offsets such as -05:00, or name a zone that uses them with --input-timezone",
                shown()
            ),
            Err(Unreadable::Needs(_)) if self.options.format.is_some() => {
                refuse!(
                    "{} has day and month the other way round from the rest; write all dates one way, or correct --time-format",
                    shown()
                )
            }
            Err(_) if !self.options.surveying => {
                return Err(Error::DateOrder(format!(
                    "cannot tell day from month in {}",
                    shown()
                )));
            }
            Err(Unreadable::Needs(order)) => {
                tally.dates.decisive.entry(order).or_insert_with(shown)
            }
            Err(Unreadable::Ambiguous) => tally.dates.ambiguous.get_or_insert_with(shown),
        };
        Ok(GARBLED_TIME)
    }
}
