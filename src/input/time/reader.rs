//! A column of times, of any type, as microseconds since 1970 UTC.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, quoted, refuse};
use crate::input::Tally;
use crate::input::columns::as_text;
use crate::store::Location;
use throng_core::text::{Rounding, bare, is_null, rounding};
use throng_core::time::{DAY, EpochUnit, MICROS, READABLE, TimeFormat, TimeParser, Unreadable, WallClock, Zone};

/// Stand-ins, outside [`throng_core::time::READABLE`], for a null, a value that is no time, and one of a clock that is not
/// set.
pub const NULL_TIME: i64 = i64::MIN;
const GARBLED_TIME: i64 = i64::MIN + 1;
/// The stand-in for a time of 0 or -1.
pub const UNSET_TIME: i64 = i64::MIN + 2;

/// How the input's times are to be read.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TimeOptions {
    pub format: Option<TimeFormat>,
    /// The zone of times that state none.
    pub zone: Zone,
    /// Whether the user gave it for the input, so that it stands over what a file says beside its times.
    pub zone_is_given: bool,
    /// Whether this is the pass that looks for the order of day and month.
    pub surveying: bool,
}

impl TimeOptions {
    /// For tables that throng wrote, whose times are instants.
    pub const STORED: Self = Self { format: None, zone: Zone::UTC, zone_is_given: true, surveying: false };
}

/// Reads one file's times, a batch at a time.
pub struct TimeReader {
    parser: TimeParser,
    options: TimeOptions,
    /// Whether the file has said which clock it is on, or the error for a local time if that was not understood.
    stated: Result<bool>,
    /// If they are kept, what the clock showed in each row of the last column, where that had local times.
    shown: Option<Vec<Option<i64>>>,
}

fn or_stand_in(time: Result<i64, Unreadable>) -> i64 {
    time.unwrap_or_else(|why| if why == Unreadable::Unset { UNSET_TIME } else { GARBLED_TIME })
}

impl TimeReader {
    pub fn new(options: &TimeOptions) -> Self {
        let parser = TimeParser::new(options.format.clone(), options.zone);
        Self { parser, options: options.clone(), stated: Ok(false), shown: None }
    }

    /// For a file that states its clock. An error is held back until a time needs that clock.
    pub(super) fn set_clock(&mut self, wall_clock: Result<WallClock>) {
        self.stated = wall_clock
            .map(|wall_clock| self.parser = TimeParser::new(self.options.format.clone(), wall_clock))
            .map(|()| true);
    }

    /// Has numbers of the right size read as days since 1970.
    pub(super) fn expect_days(&mut self) {
        self.parser.may_be_days = true;
    }

    /// Has each row's local time kept, for [`Self::take_shown`].
    pub(super) fn keep_shown(&mut self) {
        self.shown = Some(Vec::new());
    }

    /// In microseconds, what the clock showed in each row. Empty unless those are kept, and the column may have some.
    pub(super) fn take_shown(&mut self) -> Vec<Option<i64>> {
        self.shown.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The clock of times that state none.
    pub(super) fn wall_clock(&self) -> WallClock {
        self.parser.wall_clock()
    }

    #[inline]
    fn each<T>(
        &mut self,
        values: impl Iterator<Item = T>,
        read: impl Fn(&mut TimeParser, T) -> i64,
    ) -> ScalarBuffer<i64> {
        let Some(shown) = &mut self.shown else { return values.map(|value| read(&mut self.parser, value)).collect() };
        let read = |value| {
            let time = read(&mut self.parser, value);
            shown.push(self.parser.shown.take());
            time
        };
        values.map(read).collect()
    }

    /// A row with no usable time gets a stand-in. A type that cannot hold times is an error.
    pub fn read(&mut self, array: &ArrayRef, file: &Location, tally: &mut Tally) -> Result<ScalarBuffer<i64>> {
        let convert = |to: DataType| cast(array, &to).map_err(Error::internal);
        let integers = || Ok::<_, Error>(convert(DataType::Int64)?.as_primitive::<Int64Type>().values().clone());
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
                let is_local = zone.is_none()
                    && (self.wall_clock() != WallClock::UTC || self.shown.is_some() || self.stated.is_err());
                if is_local && self.wall_clock() != WallClock::UTC && self.stated == Ok(false) {
                    tally.note("zoneless", || {
                        "timestamps with no zone were read as local time; if they are UTC, pass --input-timezone UTC".into()
                    });
                }
                if is_local { self.each(micros.iter(), |parser, &time| parser.local(time)) } else { micros }
            }
            DataType::Date32 => {
                self.each(integers()?.iter(), |parser, &day| parser.local(day.saturating_mul(DAY * MICROS)))
            }
            integer if integer.is_integer() => {
                self.each(integers()?.iter(), |parser, &time| or_stand_in(parser.integer(time)))
            }
            DataType::Float32 | DataType::Float16 => {
                refuse!(
                    "{file} stores times as 32-bit floats, which are minutes apart; store them as timestamps or 64-bit numbers"
                )
            }
            number if number.is_numeric() || *number == DataType::Null => {
                let floats = convert(DataType::Float64)?;
                let read = |parser: &mut TimeParser, time: Option<f64>| {
                    time.filter(|time| !time.is_nan()).map_or(NULL_TIME, |time| or_stand_in(parser.float(time)))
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
            times = times.iter().zip(nulls).map(|(&time, valid)| if valid { time } else { NULL_TIME }).collect();
        }
        let has_local_times = self.parser.shown.take().is_some() || self.shown.iter().flatten().any(Option::is_some);
        if let (Err(unknown), true) = (&self.stated, has_local_times) {
            return Err(unknown.clone());
        }
        tally.times.add(std::mem::take(&mut self.parser.notes));
        Ok(times)
    }

    /// The times that a row group's least and greatest values stand for, if all others lie between.
    pub fn bounds(&mut self, extremes: &ArrayRef, file: &Location) -> Option<[i64; 2]> {
        let mut notes = Tally::default();
        let &[least, most] = &self.read(extremes, file, &mut notes).ok()?[..] else { return None };
        // Numbers of different lengths may be in different units, and a local clock can run back.
        let one_unit = extremes
            .as_primitive_opt::<Int64Type>()
            .is_none_or(|raw| raw.value(0).checked_ilog10() == raw.value(1).checked_ilog10());
        let margin = if notes.times.local_times { DAY * MICROS } else { 0 };
        let sound = one_unit
            && notes.times.doubtful_numbers == 0
            && least <= most
            && READABLE.contains(&least)
            && READABLE.contains(&most);
        sound.then(|| [least - margin, most + margin])
    }

    fn texts<'a>(
        &mut self,
        texts: impl Iterator<Item = Option<&'a str>>,
        file: &Location,
        tally: &mut Tally,
    ) -> Result<Vec<i64>> {
        // The text before, its time, and what the clock showed.
        let mut last = ("", NULL_TIME, None);
        let times = texts.map(|text| {
            let text = bare(text.unwrap_or_default());
            if text != last.0 {
                let time = if is_null(text) { NULL_TIME } else { self.text(text, file, tally)? };
                last = (text, time, self.shown.as_ref().and_then(|_| self.parser.shown.take()));
            }
            self.shown.iter_mut().for_each(|shown| shown.push(last.2));
            Ok(last.1)
        });
        times.collect()
    }

    fn text(&mut self, text: &str, file: &Location, tally: &mut Tally) -> Result<i64> {
        let shown = || format!("{} in {file}", quoted(text));
        match self.parser.text(text) {
            Ok(_) if text.len() < 14 && rounding(text) == Some(Rounding::Spreadsheet) => {
                refuse!("a spreadsheet has rounded the time {}; export times as text", shown())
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
                return Err(Error::DateOrder(format!("cannot tell day from month in {}", shown())));
            }
            Err(Unreadable::Needs(order)) => tally.dates.decisive.entry(order).or_insert_with(shown),
            Err(Unreadable::Ambiguous) => tally.dates.ambiguous.get_or_insert_with(shown),
        };
        Ok(GARBLED_TIME)
    }
}
