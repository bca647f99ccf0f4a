//! Reads pings: an agent, a position and a time, with the bad rows left out and tallied.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
use serde::{Deserialize, Serialize};

use super::agents::{AgentId, AgentReader, NO_AGENT, agent_column};
use super::columns::{AGENT, LAT, LON, Role, TIME};
use super::geometry::{Points, find_points, read_wkb};
use super::numbers::{DecimalMark, floats};
use super::queue::Choice;
use super::times::{NULL_TIME, TimeReader};
use super::{ColumnFlags, FileQueue, InputFile, Skip, Tally, TimeOptions};
use crate::error::{Result, refuse, user};
use crate::grid::Point;
use crate::lanes::arch;
use crate::store::instants;
use crate::time::{READABLE, Window};

/// A receiver with no fix reports a position within this many degrees of (0, 0).
const NULL_ISLAND: f64 = 0.001;

/// How to read pings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PingFormat {
    pub columns: ColumnFlags,
    pub times: TimeOptions,
    /// Whether bins are a day wide, so that a date with no time of day will do.
    pub daily: bool,
}

/// Which pings are wanted.
struct Wanted {
    how: PingFormat,
    window: Window,
}

impl Wanted {
    fn columns(&self) -> [Role<'_>; 4] {
        let flags = &self.how.columns;
        [AGENT.named(&flags.agent), LAT.named(&flags.lat), LON.named(&flags.lon), TIME.named(&flags.time)]
    }

    /// Whether a file's time column has a name such as `date`, and so may lack the time of day.
    fn time_is_a_guess(&self, file: &InputFile) -> bool {
        !self.how.daily && TIME.named(&self.how.columns.time).is_a_guess(&file.names)
    }
}

impl Choice for Wanted {
    fn roles(&self) -> Vec<Role<'_>> {
        self.columns().into()
    }

    /// The time, the agent and the position, in that order.
    fn choose(&self, table: &mut InputFile, tally: &mut Tally) -> Result<()> {
        let [agent, lat, lon, time] = self.columns();
        let time = table.select(time, tally)?;
        table.select_key(agent, tally)?;
        let by_name = lat.given.or(lon.given).is_some() || (table.has(lat) && table.has(lon));
        match if by_name { None } else { find_points(table)? } {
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
        if self.window != Window::default() {
            TimeReader::new(&self.how.times).prune(table, time, self.window, tally);
        }
        Ok(())
    }
}

/// Reads some pieces, one after another.
pub struct PingReader {
    wanted: Wanted,
    files: FileQueue,
    times: TimeReader,
    agents: AgentReader,
    pub tally: Tally,
}

impl PingReader {
    /// Pings outside `window` are left out.
    pub fn new(how: &PingFormat, window: Window, files: FileQueue) -> Self {
        Self {
            wanted: Wanted { how: how.clone(), window },
            files,
            times: TimeReader::new(&how.times),
            agents: AgentReader::default(),
            tally: Tally::default(),
        }
    }

    /// See [`FileQueue::warm_up`].
    pub async fn warm_up(&mut self) -> Result<()> {
        self.files.warm_up(&self.wanted).await
    }

    /// The agents, latitudes, longitudes and times of some usable rows. A survey of dates ends as
    /// soon as one of them decides.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        if self.tally.dates.is_decisive() {
            return Ok(None);
        }
        let Some((arrays, file)) = self.files.next_batch(&self.wanted, &mut self.tally).await? else { return Ok(None) };
        let is_a_guess = file.batches_read == 1 && self.wanted.time_is_a_guess(file);
        let file = &file.location;
        let mut times = self.times.read(&arrays[0], file, &mut self.tally)?;
        if is_a_guess && times.iter().all(|&time| self.times.is_midnight(time)) {
            refuse!(
                "the times in {file} are dates with no time of day; name the column of times with --time-column, or pass --bin 1d"
            );
        }
        let mut agents = self.agents.read(&arrays[1]).map_err(|why| user!("the agent column of {file} {why}"))?;
        let [mut lat, mut lon] = match &arrays[2..] {
            [lat, lon] => floats(lat, DecimalMark::Either).zip(floats(lon, DecimalMark::Either)).map(<[_; 2]>::from),
            geometry => geometry.first().and_then(read_wkb),
        }
        .ok_or_else(|| user!("the positions in {file} are neither numbers nor points; name columns of degrees with --lat-column and --lon-column"))?;
        self.tally.rows_read += times.len() as u64;

        let window = self.wanted.window.range();
        let usable = window.start.max(READABLE.start)..window.end.min(READABLE.end);
        if lat.null_count() + lon.null_count() > 0 || !all_usable(&agents, lat.values(), lon.values(), &times, usable) {
            let kept: Vec<usize> =
                (0..times.len()).filter(|&row| self.keep(agents[row], [&lat, &lon], row, times[row])).collect();
            agents = kept.iter().map(|&row| agents[row]).collect();
            [lat, lon] =
                [lat, lon].map(|degrees| Float64Array::from_iter_values(kept.iter().map(|&row| degrees.value(row))));
            times = kept.iter().map(|&row| times[row]).collect();
        }
        arch().dispatch(
            #[inline(always)]
            || self.tally.days.add(&times),
        );
        self.tally.repeats.add(&agents);
        // With no buffer of nulls, what comes later can take its fast path.
        let [lat, lon] = [lat, lon].map(|degrees| Arc::new(Float64Array::new(degrees.values().clone(), None)));
        Ok(Some(vec![Arc::new(agent_column(agents)), lat, lon, instants(times)]))
    }

    /// Tallies a row that is not kept. Time comes first, as it must for pruned row groups.
    fn keep(&mut self, agent: AgentId, position: [&Float64Array; 2], row: usize, time: i64) -> bool {
        let (window, [lat, lon]) = (self.wanted.window.range(), position.map(|degrees| degrees.value(row)));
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
        } else if !(Point { lat, lon }).is_in_range() {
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

#[inline(always)]
fn at_null_island(lat: f64, lon: f64) -> bool {
    (lat.abs() <= NULL_ISLAND) & (lon.abs() <= NULL_ISLAND)
}

/// The check that clean data needs, with no branch so that it vectorises.
fn all_usable(agents: &[AgentId], lat: &[f64], lon: &[f64], times: &[i64], usable: Range<i64>) -> bool {
    arch().dispatch(
        #[inline(always)]
        || {
            let mut good = true;
            for (((&agent, &lat), &lon), &time) in agents.iter().zip(lat).zip(lon).zip(times) {
                good &= (agent != NO_AGENT)
                    & Point { lat, lon }.is_in_range()
                    & !at_null_island(lat, lon)
                    & (time >= usable.start)
                    & (time < usable.end);
            }
            good
        },
    )
}
