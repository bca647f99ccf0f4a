//! Reads pings: an agent, a position and a time, with the bad rows left out and tallied.

mod agent_id;
mod agents;
mod choice;
mod owners;
mod position;

pub use agent_id::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
pub use choice::{AgentFrom, ColumnFlags, PingChoice, PingFormat};

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array, StringArray};

use super::file::{Batch, FileQueue};
use super::tally::{RangeFault, signed};
use super::time::{NULL_TIME, UNSET_TIME};
use super::{Skip, Tally, Workload};
use crate::error::{Result, refuse, user};
use crate::store::{Location, instants};
use agent_id::{NO_AGENT, OPTED_OUT};
use agents::{AgentReader, agent_names};
use choice::PingPlan;
use position::Positions;
use throng_core::grid::{Areas, Point};
use throng_core::lanes::arch;
use throng_core::time::{Periods, READABLE, Timestamp, VolumeMeter, add_volumes};

/// A receiver with no fix reports a position within this many degrees of (0, 0).
const NULL_ISLAND: f64 = 0.001;
/// AIS reports this latitude for a position that is not available.
const NO_LATITUDE: f64 = 91.0;

/// Reads some pieces, one after another.
pub struct PingReader {
    wanted: PingChoice,
    /// Those of `--within`.
    polygons: Option<Arc<Areas>>,
    /// Pings before this instant are given, to be held or to be flows' origins, but are tallied as skipped.
    lead_in_ends: Option<Timestamp>,
    files: FileQueue<PingPlan>,
    agents: AgentReader,
    /// Whether agents are given as text, and not as their ids.
    names_agents: bool,
    /// The pings that are not yet in the tally, and their file.
    meter: VolumeMeter,
    metered: Option<Location>,
    tally: Tally,
}

impl PingReader {
    pub fn new(
        wanted: PingChoice,
        polygons: Option<Arc<Areas>>,
        lead_in_ends: Option<Timestamp>,
        files: Workload,
    ) -> Self {
        Self {
            meter: VolumeMeter::new(wanted.format.clock),
            metered: None,
            wanted,
            polygons,
            lead_in_ends,
            files: FileQueue::new(files),
            agents: AgentReader::default(),
            names_agents: false,
            tally: Tally::default(),
        }
    }

    /// Has agents given as text, which is the same for two rows if and only if their ids are.
    pub fn naming_agents(self) -> Self {
        Self { names_agents: true, ..self }
    }

    /// Whether a row has been skipped that would be usable if longitudes ran to 360.
    pub fn has_dropped_longitudes_past_180(&self) -> bool {
        self.tally.looks.contains_key(&RangeFault::PastTheDateLine)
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
        let Some(Batch { arrays, file, plan }) = self.files.next_batch(&self.wanted, &mut self.tally).await? else {
            return Ok(None);
        };
        let format = &self.wanted.format;
        let name = &file.location;
        let mut times = plan.times.read(&arrays, file, &mut self.tally)?.instants;
        let may_be_dates =
            file.batches_read == 1 && plan.times.columns.may_be_dates && format.clock.width.per_day() > 1;
        if may_be_dates && !times.is_empty() && times.iter().all(|&time| plan.times.is_midnight(time)) {
            let fault = format!(
                "the times in {name} are dates with no time of day; name the column of times with --time-column, or pass --bin 1d"
            );
            if format.columns.time.is_none() {
                refuse!("{fault}");
            }
            self.tally.note("dates", || fault);
        }
        let agents = self.agents.read(&arrays[plan.agent], file.has_nulls());
        let mut agents = agents.map_err(|why| user!("the agent column of {name} {why}"))?;
        let mut names = self.names_agents.then(|| agent_names(&arrays[plan.agent], &agents)).transpose()?;
        if let Some(owner_candidates) = plan.owner_candidates.take() {
            owner_candidates.check(&arrays, &agents, &times, file, &mut self.tally)?;
        }
        let Positions { mut lat, mut lon, are_text } = plan.position.read(&arrays, name, &mut self.tally)?;
        if format.longitudes_to_360 {
            lon = lon.unary(signed);
        } else {
            self.tally.longitudes.add(lon.values());
        }
        if self.metered.as_ref() != Some(&file.stored_in) {
            let file = file.stored_in.clone();
            self.read_meter();
            self.metered = Some(file);
        }
        self.tally.rows_read += times.len() as u64;

        let window = self.wanted.window.micros();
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
            kept.retain(|&row| {
                is_clean
                    || self.keep(
                        agents[row],
                        [&lat, &lon].map(|own| own.is_valid(row).then(|| own.value(row))),
                        are_text,
                        times[row],
                    )
            });
            agents = kept.iter().map(|&row| agents[row]).collect();
            names = names.map(|names| StringArray::from_iter_values(kept.iter().map(|&row| names.value(row))));
            [lat, lon] =
                [lat, lon].map(|degrees| Float64Array::from_iter_values(kept.iter().map(|&row| degrees.value(row))));
            times = kept.iter().map(|&row| times[row]).collect();
        }
        self.meter.add(&times, &agents);
        self.tally.repeats.add(&agents);
        if let Some(ends) = self.lead_in_ends {
            let lead_in = times.iter().copied().filter(|&time| time < ends.micros());
            self.tally.skip(Skip::BeforeStart, lead_in.clone().count() as u64);
            self.tally.latest_early = self.tally.latest_early.max(lead_in.max().map(Timestamp::from_micros));
        }
        // With no buffer of nulls, what comes later can take its fast path.
        let [lat, lon] = [lat, lon].map(|degrees| Arc::new(Float64Array::new(degrees.values().clone(), None)));
        let agents: ArrayRef = match names {
            Some(names) => Arc::new(names),
            None => Arc::new(agent_column(agents)),
        };
        Ok(Some(vec![agents, lat, lon, instants(times)]))
    }

    fn read_meter(&mut self) {
        let volumes = self.meter.take();
        let format = &self.wanted.format;
        volumes.values().for_each(|&extent| self.tally.days.add_extent(extent));
        if let Some(file) = self.metered.take().filter(|_| format.by_file) {
            self.tally.add_periods(file, &Periods::of_bins(format.clock, volumes.keys().copied()));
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
        let bounds = self.wanted.format.filters.bounds?;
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
    fn keep(&mut self, agent: AgentId, position: [Option<f64>; 2], is_text: bool, time: i64) -> bool {
        let window = self.wanted.window.micros();
        let [lat, lon] = position.map(|degrees| degrees.unwrap_or(f64::NAN));
        let is_null = position.contains(&None);
        let is_nan = lat.is_nan() || lon.is_nan();
        let why = if time == NULL_TIME {
            Skip::NullTime
        } else if time == UNSET_TIME {
            Skip::UnsetTime
        } else if !READABLE.contains(&time) {
            Skip::UnreadableTime
        } else if time < window.start {
            self.tally.note_early(time);
            Skip::BeforeStart
        } else if time >= window.end {
            Skip::AfterEnd
        } else if agent == NO_AGENT || agent == OPTED_OUT {
            Skip::NullId
        } else if is_null {
            Skip::NullCoordinate
        } else if is_nan {
            Skip::NanCoordinate
        } else if !(Point { lat, lon }).is_in_range() {
            self.tally.note_out_of_range(lat, lon);
            Skip::OutOfRange
        } else if at_null_island(lat, lon) {
            Skip::NullIsland
        } else {
            return true;
        };
        let has_no_fix = is_null || (is_nan && !is_text) || at_null_island(lat, lon) || lat == NO_LATITUDE;
        self.tally.skip(why, 1);
        if why < Skip::BeforeStart && (has_no_fix || agent == OPTED_OUT || time == UNSET_TIME) {
            *self.tally.excused.entry(why).or_default() += 1;
        }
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
                    & (agent != OPTED_OUT)
                    & Point { lat, lon }.is_in_range()
                    & !at_null_island(lat, lon)
                    & (time >= usable.start)
                    & (time < usable.end);
            }
            good
        },
    )
}
