//! Reads pings: an agent, a position and a time, with the bad rows left out and tallied.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
use datafusion::execution::SessionState;
use serde::{Deserialize, Serialize};

use super::agents::{AgentId, AgentReader, NO_AGENT, agent_column};
use super::columns::{AGENT, LAT, LON, Role, TIME};
use super::file::RowFilter;
use super::geometry::{Points, find_points, read_wkb};
use super::numbers::{DecimalMark, floats};
use super::queue::Choice;
use super::sieve::{Sieve, Sifted};
use super::times::{NULL_TIME, TimeReader};
use super::{ColumnFlags, Condition, FileQueue, Filters, InputFile, Skip, Snapshot, Summarised, Tally, TimeOptions};
use crate::error::{Result, refuse, user};
use crate::grid::{Areas, Point};
use crate::lanes::arch;
use crate::store::{Location, instants};
use crate::time::{Clock, Periods, READABLE, VolumeMeter, Window, add_volumes};

/// A receiver with no fix reports a position within this many degrees of (0, 0).
const NULL_ISLAND: f64 = 0.001;

/// How to read pings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PingFormat {
    pub columns: ColumnFlags,
    pub times: TimeOptions,
    pub clock: Clock,
    pub filters: Filters,
    /// Whether to note the bins that each file has pings in.
    pub by_file: bool,
}

/// Which pings are wanted.
pub struct PingChoice {
    how: PingFormat,
    window: Window,
    condition: Option<Condition>,
}

impl PingChoice {
    /// `session` gives the functions that `--where` may call.
    pub fn new(how: &PingFormat, window: Window, session: impl FnOnce() -> Arc<SessionState>) -> Result<Self> {
        let condition = how.filters.condition.as_ref().map(|text| Condition::parse(text, session())).transpose()?;
        Ok(Self { how: how.clone(), window, condition })
    }

    fn sieve(&self) -> Sieve<'_> {
        Sieve { times: &self.how.times, window: self.window, filters: &self.how.filters }
    }

    /// For each of a table's files, whether it may have a ping that is wanted. The others' rows are tallied.
    pub fn sift(&self, table: &Snapshot, is_input: &dyn Fn(usize) -> bool, tally: &mut Tally) -> Result<Vec<bool>> {
        let test = self.condition.as_ref().map(|condition| condition.plan(table, &table.top)).transpose()?;
        let [_, lat, lon, time] = self.columns().map(|role| role.only_one(table.names()));
        let columns = Sifted { time, position: lat.zip(lon).map(Into::into), test: test.as_deref() };
        Ok(self.sieve().sift(table, &columns, &table.top, is_input, tally))
    }

    fn columns(&self) -> [Role<'_>; 4] {
        let flags = &self.how.columns;
        [AGENT.named(&flags.agent), LAT.named(&flags.lat), LON.named(&flags.lon), TIME.named(&flags.time)]
    }

    /// Whether a file's time column has a name such as `date`, and so may lack the time of day.
    fn time_is_a_guess(&self, file: &InputFile) -> bool {
        self.how.clock.width.per_day() > 1 && TIME.named(&self.how.columns.time).is_a_guess(file.own_names())
    }
}

impl Choice for PingChoice {
    fn roles(&self) -> Vec<Role<'_>> {
        self.columns().into()
    }

    /// The time, the agent and the position, in that order.
    fn choose(&self, table: &mut InputFile, tally: &mut Tally) -> Result<()> {
        let [agent, lat, lon, time] = self.columns();
        let time = table.select(time, tally)?;
        table.select_key(agent, tally)?;
        let by_name = lat.given.or(lon.given).is_some() || (table.has(lat) && table.has(lon));
        let position = match if by_name { None } else { find_points(table)? } {
            Some(points) => {
                let columns = match points {
                    Points::Wkb(column) => vec![column],
                    Points::Fields { lat, lon } => vec![lat, lon],
                };
                for &column in &columns {
                    tally.chose("geometry", &table.own_names()[column]);
                    table.select_column(column);
                }
                columns.try_into().ok()
            }
            None => Some([table.select(lat, tally)?, table.select(lon, tally)?]),
        };
        let test = self.condition.as_ref().map(|condition| condition.plan(table, &table.location)).transpose()?;
        let columns = Sifted { time: Some(time), position, test: test.as_deref() };
        table.keep(&self.sieve().sift(table, &columns, &table.location, |_| true, tally));
        if let Some(test) = test {
            table.filter_by(RowFilter { test, times: self.how.times.clone(), time_column: time });
        }
        Ok(())
    }
}

/// Reads some pieces, one after another.
pub struct PingReader {
    wanted: PingChoice,
    /// Those of `--within`.
    polygons: Option<Arc<Areas>>,
    /// In microseconds. Pings before it are given, to be held or to be flows' origins, but are tallied as skipped.
    lead_in_ends: Option<i64>,
    files: FileQueue,
    times: TimeReader,
    agents: AgentReader,
    /// The pings that are not yet in the tally, and their file.
    meter: VolumeMeter,
    metered: Option<Location>,
    tally: Tally,
}

impl PingReader {
    pub fn new(wanted: PingChoice, polygons: Option<Arc<Areas>>, lead_in_ends: Option<i64>, files: FileQueue) -> Self {
        Self {
            times: TimeReader::new(&wanted.how.times),
            meter: VolumeMeter::new(wanted.how.clock),
            metered: None,
            wanted,
            polygons,
            lead_in_ends,
            files,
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
        let file = &file.location.clone();
        if self.metered.as_ref() != Some(file) {
            self.read_meter();
            self.metered = Some(file.clone());
        }
        let mut times = self.times.read(&arrays[0], file, &mut self.tally)?;
        if is_a_guess && !times.is_empty() && times.iter().all(|&time| self.times.is_midnight(time)) {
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
        let is_clean =
            lat.null_count() + lon.null_count() == 0 && all_usable(&agents, lat.values(), lon.values(), &times, usable);
        let outside = self.outside(&lat, &lon);
        if !is_clean || outside.is_some() {
            let mut kept: Vec<usize> = (0..times.len()).collect();
            if let Some(outside) = outside {
                kept.retain(|&row| !outside[row]);
                self.tally.skip(Skip::Within, (times.len() - kept.len()) as u64);
            }
            kept.retain(|&row| is_clean || self.keep(agents[row], [&lat, &lon], row, times[row]));
            agents = kept.iter().map(|&row| agents[row]).collect();
            [lat, lon] =
                [lat, lon].map(|degrees| Float64Array::from_iter_values(kept.iter().map(|&row| degrees.value(row))));
            times = kept.iter().map(|&row| times[row]).collect();
        }
        self.meter.add(&times);
        self.tally.repeats.add(&agents);
        if let Some(ends) = self.lead_in_ends {
            let lead_in = times.iter().copied().filter(|&time| time < ends);
            self.tally.skip(Skip::BeforeStart, lead_in.clone().count() as u64);
            self.tally.latest_early = self.tally.latest_early.max(lead_in.max());
        }
        // With no buffer of nulls, what comes later can take its fast path.
        let [lat, lon] = [lat, lon].map(|degrees| Arc::new(Float64Array::new(degrees.values().clone(), None)));
        Ok(Some(vec![Arc::new(agent_column(agents)), lat, lon, instants(times)]))
    }

    fn read_meter(&mut self) {
        let (volumes, how) = (self.meter.take(), &self.wanted.how);
        volumes.values().for_each(|&extent| self.tally.days.add_extent(extent));
        if let Some(file) = self.metered.take().filter(|_| how.by_file) {
            self.tally.add_periods(file, &Periods::of_bins(how.clock, volumes.keys().copied()));
        }
        add_volumes(&mut self.tally.volumes, volumes);
    }

    /// What reading found.
    pub fn finish(mut self) -> Tally {
        self.read_meter();
        self.tally
    }

    /// For each row, whether it has a position and that lies outside `--within`. `None` if no row does.
    fn outside(&self, lat: &Float64Array, lon: &Float64Array) -> Option<Vec<bool>> {
        let bounds = self.wanted.how.filters.bounds?;
        let points = || lat.values().iter().zip(lon.values()).map(|(&lat, &lon)| Point { lat, lon });
        let mut outside: Vec<bool> = points().map(|at| self.polygons.is_some() | !bounds.holds(at)).collect();
        if let Some(polygons) = &self.polygons {
            polygons.locate(lat.values(), lon.values(), |row, _| outside[row] = false);
        }
        for ((row, at), outside) in points().enumerate().zip(&mut outside) {
            *outside &= at.is_in_range() & !at_null_island(at.lat, at.lon) && lat.is_valid(row) && lon.is_valid(row);
        }
        outside.contains(&true).then_some(outside)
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
