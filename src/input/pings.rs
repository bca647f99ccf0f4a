//! Reads pings: an agent, a position and a time, with the bad rows left out and tallied.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::Int64Type;
use serde::{Deserialize, Serialize};

use super::agents::{Agents, NO_AGENT};
use super::columns::{AGENT, LAT, LON, TIME};
use super::geometry::{Points, find_points, read_wkb};
use super::numbers::{DecimalMark, floats};
use super::times::{NULL_TIME, TimeReader};
use super::{ColumnFlags, Names, Piece, Skip, Table, Tally, TimeOptions};
use crate::error::{Result, refuse, user};
use crate::lanes::arch;
use crate::time::{DAY, MICROS, READABLE, Window};

/// A receiver with no fix reports a position within this many degrees of (0, 0).
const NULL_ISLAND: f64 = 0.001;

/// How to read pings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Pings {
    pub columns: ColumnFlags,
    pub times: TimeOptions,
    pub window: Window,
    /// Whether bins are a day wide, so that a date with no time of day will do.
    pub daily: bool,
}

/// Usable rows only.
pub struct PingBatch<'a> {
    /// Numbers in `names`.
    pub agents: &'a [u32],
    pub names: &'a Names,
    pub lat: Float64Array,
    pub lon: Float64Array,
    pub times: ScalarBuffer<i64>,
}

pub struct PingReader {
    how: Pings,
    pieces: std::vec::IntoIter<Piece>,
    /// With the rows read and the bad rows, as they stood when it was opened.
    open: Option<(Table, u64, u64)>,
    times: TimeReader,
    /// The open file's time column has a name such as `date`, and its values are yet to be seen.
    time_is_a_guess: bool,
    agents: Agents,
    numbers: Vec<u32>,
    pub tally: Tally,
}

impl PingReader {
    pub fn new(how: &Pings, pieces: Vec<Piece>) -> Self {
        Self {
            how: how.clone(),
            pieces: pieces.into_iter(),
            open: None,
            times: TimeReader::new(&how.times),
            time_is_a_guess: false,
            agents: Agents::default(),
            numbers: Vec::new(),
            tally: Tally::default(),
        }
    }

    pub fn names(&self) -> &Names {
        &self.agents.names
    }

    pub fn knows_many_agents(&self) -> bool {
        self.agents.is_large()
    }

    /// Numbers agents from 0 again.
    pub fn forget_agents(&mut self) {
        self.agents = Agents::default();
    }

    fn open_piece(&mut self, piece: &Piece) -> Result<Option<Table>> {
        let (flags, tally) = (&self.how.columns, &mut self.tally);
        let [agent, lat, lon, time] =
            [AGENT.named(&flags.agent), LAT.named(&flags.lat), LON.named(&flags.lon), TIME.named(&flags.time)];
        let Some(mut table) = Table::open(piece, &[agent, lat, lon, time], tally)? else { return Ok(None) };
        // Spark leaves parts with no rows, and sometimes with no columns.
        if table.parquet().is_some_and(|parquet| parquet.is_empty()) {
            return Ok(None);
        }
        self.time_is_a_guess = !self.how.daily && time.is_a_guess(&table.names);
        let time = table.select(time, tally)?;
        table.select_key(agent, tally)?;
        let by_name = lat.given.or(lon.given).is_some() || (table.has(lat) && table.has(lon));
        match if by_name { None } else { find_points(&table)? } {
            Some(points) => {
                let columns = match points {
                    Points::Wkb(column) => vec![column],
                    Points::Fields { lat, lon } => vec![lat, lon],
                };
                for column in columns {
                    tally.chose("geometry", &table.names[column]);
                    table.select_column(column);
                }
            }
            None => [lat, lon].into_iter().try_for_each(|role| table.select(role, tally).map(drop))?,
        }
        if self.how.window != Window::default() {
            let (window, mut latest) = (self.how.window.range(), None);
            let early = table.prune(time, |extremes| {
                let most =
                    bounds(&mut self.times, extremes, piece).map(|[_, most]| most).filter(|&most| most < window.start);
                latest = latest.max(most);
                most.is_some()
            });
            let late = table.prune(time, |extremes| {
                bounds(&mut self.times, extremes, piece).is_some_and(|[least, _]| least >= window.end)
            });
            tally.rows_read += early + late;
            tally.skip(Skip::BeforeStart, early);
            tally.skip(Skip::AfterEnd, late);
            tally.latest_early = tally.latest_early.max(latest);
        }
        Ok(Some(table))
    }

    pub fn next_batch(&mut self) -> Result<Option<PingBatch<'_>>> {
        let (arrays, file) = loop {
            if let Some((table, read, bad)) = &mut self.open {
                if let Some(arrays) = table.next_batch(&mut self.tally)? {
                    break (arrays, table.location.clone());
                } else if (self.tally.bad_rows() - *bad) * 2 > self.tally.rows_read - *read {
                    self.tally.bad_files.insert(table.location.to_string());
                }
            }
            self.open = None;
            let Some(piece) = self.pieces.next() else { return Ok(None) };
            self.open = self.open_piece(&piece)?.map(|table| (table, self.tally.rows_read, self.tally.bad_rows()));
        };
        let mut times = self.times.read(&arrays[0], &file, &mut self.tally)?;
        if std::mem::take(&mut self.time_is_a_guess) && times.iter().all(|&time| self.times.is_midnight(time)) {
            refuse!(
                "the times in {file} are dates with no time of day; name the column of times with --time-column, or pass --bin 1d"
            );
        }
        let known_agents = self.agents.names.count();
        self.agents.number(&arrays[1], &mut self.numbers).map_err(|why| user!("the agent column of {file} {why}"))?;
        let [mut lat, mut lon] = match &arrays[2..] {
            [lat, lon] => floats(lat, DecimalMark::Either).zip(floats(lon, DecimalMark::Either)).map(<[_; 2]>::from),
            geometry => geometry.first().and_then(read_wkb),
        }
        .ok_or_else(|| user!("the positions in {file} are neither numbers nor points; name columns of degrees with --lat-column and --lon-column"))?;
        self.tally.rows_read += times.len() as u64;
        self.tally.agents_repeat |= self.agents.names.count() - known_agents < times.len();

        let window = self.how.window.range();
        let usable = window.start.max(READABLE.start)..window.end.min(READABLE.end);
        if lat.null_count() + lon.null_count() > 0
            || !all_usable(&self.numbers, lat.values(), lon.values(), &times, usable)
        {
            let kept: Vec<usize> =
                (0..times.len()).filter(|&row| self.keep(self.numbers[row], [&lat, &lon], row, times[row])).collect();
            self.numbers = kept.iter().map(|&row| self.numbers[row]).collect();
            [lat, lon] =
                [lat, lon].map(|degrees| Float64Array::from_iter_values(kept.iter().map(|&row| degrees.value(row))));
            times = kept.iter().map(|&row| times[row]).collect();
        }
        arch().dispatch(
            #[inline(always)]
            || self.tally.days.add(&times),
        );
        Ok(Some(PingBatch { agents: &self.numbers, names: &self.agents.names, lat, lon, times }))
    }

    /// Tallies a row that is not kept. Time comes first, as it must for pruned row groups.
    fn keep(&mut self, agent: u32, position: [&Float64Array; 2], row: usize, time: i64) -> bool {
        let (window, [lat, lon]) = (self.how.window.range(), position.map(|degrees| degrees.value(row)));
        let why = if time == NULL_TIME {
            Skip::NullTime
        } else if !READABLE.contains(&time) {
            Skip::UnreadableTime
        } else if time < window.start {
            self.tally.latest_early = self.tally.latest_early.max(Some(time));
            Skip::BeforeStart
        } else if time >= window.end {
            Skip::AfterEnd
        } else if agent == NO_AGENT {
            Skip::NullId
        } else if position.iter().any(|degrees| degrees.is_null(row)) {
            Skip::NullCoordinate
        } else if lat.is_nan() || lon.is_nan() {
            Skip::NanCoordinate
        } else if !in_range(lat, lon) {
            self.tally.note_out_of_range(lat, lon);
            Skip::OutOfRange
        } else if at_null_island(lat, lon) {
            Skip::NullIsland
        } else {
            return true;
        };
        self.tally.skip(why, 1);
        false
    }
}

/// The times that a row group's least and greatest values stand for, if all others lie between.
fn bounds(reader: &mut TimeReader, extremes: &ArrayRef, piece: &Piece) -> Option<[i64; 2]> {
    let (mut notes, digits) = (Tally::default(), |value: i64| value.checked_ilog10());
    let &[least, most] = &reader.read(extremes, &piece.location, &mut notes).ok()?[..] else { return None };
    // Numbers of different lengths may be in different units, and a local clock can run back.
    let one_unit =
        extremes.as_primitive_opt::<Int64Type>().is_none_or(|raw| digits(raw.value(0)) == digits(raw.value(1)));
    let margin = if notes.zoneless_timestamps { DAY * MICROS } else { 0 };
    let sound = one_unit && least <= most && READABLE.contains(&least) && READABLE.contains(&most);
    sound.then(|| [least - margin, most + margin])
}

#[inline(always)]
fn in_range(lat: f64, lon: f64) -> bool {
    (lat.abs() <= 90.0) & (lon.abs() <= 180.0)
}

#[inline(always)]
fn at_null_island(lat: f64, lon: f64) -> bool {
    (lat.abs() <= NULL_ISLAND) & (lon.abs() <= NULL_ISLAND)
}

/// The check that clean data needs, with no branch so that it vectorises.
fn all_usable(agents: &[u32], lat: &[f64], lon: &[f64], times: &[i64], usable: Range<i64>) -> bool {
    arch().dispatch(
        #[inline(always)]
        || {
            let mut good = true;
            for (((&agent, &lat), &lon), &time) in agents.iter().zip(lat).zip(lon).zip(times) {
                good &= (agent != NO_AGENT)
                    & in_range(lat, lon)
                    & !at_null_island(lat, lon)
                    & (time >= usable.start)
                    & (time < usable.end);
            }
            good
        },
    )
}
