//! A file's times: which columns contain them, on which clock, and the instants that they stand
//! for.

mod columns;
mod joining;
mod reader;

use columns::ClockSource;
pub use columns::TimeColumns;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use joining::TimeJoiner;
pub use reader::{NULL_TIME, TimeBounds, TimeOptions, TimeReader, UNSET_TIME};
use throng_core::text::{Role, bare, is_null};
use throng_core::time::{BinWidth, DAY, MICROS, Stated, WallClock, Zone};

use super::columns::as_text;
use super::{InputFile, Summarised, Tally};
use crate::error::{Result, quoted, user};

/// The times of some rows.
pub struct Times {
    /// Each row's instant, in microseconds since 1970.
    pub instants: ScalarBuffer<i64>,
    /// The rows whose local time the clocks skip or repeat, if those were asked for.
    pub unclear: Vec<UnclearTime>,
}

/// A row whose local time the clocks skip or repeat.
#[derive(Clone, Copy)]
pub struct UnclearTime {
    pub row: usize,
    pub zone: Zone,
    /// What the local clock shows, in seconds since it showed the start of 1970.
    pub local: i64,
}

/// Reads one file's times from its batches.
pub struct FileTimes {
    pub columns: TimeColumns,
    reader: TimeReader,
    /// The input's zone.
    zone: Zone,
    /// The place of the main column in a batch.
    main: usize,
    /// The place and the name of the column of zones, if there is one.
    zones: Option<(usize, String)>,
    joiner: Option<TimeJoiner>,
    finds_unclear_times: bool,
}

impl FileTimes {
    /// Selects the columns. `width` is that of the bins, if the times must be fine enough for them.
    pub fn choose(
        file: &mut InputFile,
        role: Role,
        options: &TimeOptions,
        width: Option<BinWidth>,
        tally: &mut Tally,
    ) -> Result<Self> {
        let columns = TimeColumns::find(file, role, options, width, &file.location)?;
        tally.chose(role.name, &file.names()[columns.main]);
        let mut reader = columns.reader(options, &file.location);

        let main = file.select_column(columns.main);
        let zones = match columns.clock {
            ClockSource::InColumn(column) => {
                Some((file.select_column(column), file.names()[column].clone()))
            }
            _ => None,
        };
        if zones.is_some() {
            reader.keep_shown();
        }
        let joiner = columns
            .parts
            .clone()
            .map(|parts| TimeJoiner::select(parts, file, options, width));
        Ok(Self {
            columns,
            reader,
            zone: options.zone,
            main,
            zones,
            joiner,
            finds_unclear_times: false,
        })
    }

    /// Has [`Times::unclear`] filled.
    pub fn find_unclear_times(&mut self) {
        self.finds_unclear_times = true;
        if self.reader.wall_clock() != WallClock::UTC {
            self.reader.keep_shown();
        }
    }

    /// Whether a time is a midnight, in UTC or on the file's clock.
    pub fn is_midnight(&self, micros: i64) -> bool {
        let midnight = micros.div_euclid(DAY * MICROS).saturating_mul(DAY * MICROS);
        let shown = [midnight, midnight.saturating_add(DAY * MICROS)];
        micros == midnight
            || shown
                .iter()
                .any(|&shown| self.reader.wall_clock().instant(shown) == micros)
    }

    /// Reads a batch's times. A row with no usable time gets a stand-in, outside
    /// [`throng_core::time::READABLE`].
    pub fn read(
        &mut self,
        arrays: &[ArrayRef],
        file: &InputFile,
        tally: &mut Tally,
    ) -> Result<Times> {
        let joined = self
            .joiner
            .as_ref()
            .map(|own| own.join(arrays, self.main, file, tally))
            .transpose()?
            .flatten();
        let instants = self.reader.read(
            joined.as_ref().unwrap_or(&arrays[self.main]),
            &file.location,
            tally,
        )?;
        if let Some(other) = self
            .columns
            .local_twin
            .as_ref()
            .filter(|_| tally.times.local_times)
        {
            tally.note("local twin", || format!(
                "the times of {} state no zone and were read as local time, though it also has {}; if they are UTC, pass --input-timezone UTC",
                file.location,
                quoted(other)
            ));
        }

        let mut times = Times {
            instants,
            unclear: Vec::new(),
        };
        let shown = self.reader.take_shown();
        if shown.iter().all(Option::is_none) {
            return Ok(times);
        }

        let wall_clocks = self.wall_clocks(arrays, &shown, file, tally)?;
        let mut instants = times.instants.to_vec();
        for (row, (shown, wall_clock)) in shown.into_iter().zip(wall_clocks).enumerate() {
            let Some(shown) = shown.filter(|_| instants[row] != NULL_TIME) else {
                continue;
            };
            if self.zones.is_some() {
                instants[row] = wall_clock.instant(shown);
            }

            let second = shown.div_euclid(MICROS);
            if let WallClock::Zone(zone) = wall_clock
                && self.finds_unclear_times
                && zone.instants(second).count() != 1
            {
                times.unclear.push(UnclearTime {
                    row,
                    zone,
                    local: second,
                });
            }
        }
        Ok(Times {
            instants: instants.into(),
            ..times
        })
    }

    /// The clock of each row that has a local time.
    fn wall_clocks(
        &self,
        arrays: &[ArrayRef],
        shown: &[Option<i64>],
        file: &InputFile,
        tally: &mut Tally,
    ) -> Result<Vec<WallClock>> {
        let usual = self.reader.wall_clock();
        let Some((place, name)) = &self.zones else {
            return Ok(vec![usual; shown.len()]);
        };
        let name = quoted(name);
        let file = &file.location;
        tally.note("zone column", || {
            format!("times in {file} were read on the clocks in its column {name}; if they are all on one clock, pass --input-timezone")
        });

        let texts = cast(&arrays[*place], &DataType::Utf8)
            .ok()
            .as_ref()
            .and_then(as_text);
        let texts = texts.ok_or_else(|| {
            user!("the column {name} of {file} holds no zones; pass --input-timezone")
        })?;

        let mut last_text = "";
        let mut last_clock = usual;
        let mut wall_clocks = Vec::with_capacity(shown.len());
        for (text, shown) in texts.iter().zip(shown) {
            let text = bare(text.unwrap_or_default());
            if shown.is_some() && text != last_text {
                let wall_clock = if is_null(text) {
                    Some(usual)
                } else {
                    Stated::as_value(text).and_then(|own| own.wall_clock(self.zone))
                };
                let unknown = || {
                    let text = quoted(text);
                    user!(
                        "the zone {text} in the column {name} of {file} is unknown, or differs by country; write IANA names or offsets, or pass --input-timezone"
                    )
                };
                last_clock = wall_clock.ok_or_else(unknown)?;
                last_text = text;
            }
            wall_clocks.push(last_clock);
        }
        Ok(wall_clocks)
    }
}
