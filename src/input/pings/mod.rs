//! Reads pings: an agent, a position and a time, with the bad rows left out and tallied.

mod agent_id;
mod agents;
mod batch;
mod choice;
mod owners;
mod position;

use std::sync::Arc;

pub use agent_id::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
use agent_id::{NO_AGENT, OPTED_OUT};
use agents::{AgentReader, agent_names, caseless_id};
use batch::{PingBatch, at_null_island};
use choice::PingPlan;
pub use choice::{AgentFrom, ColumnFlags, PingChoice, PingFormat};
use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
use throng_core::grid::{Areas, Point};
use throng_core::time::{Periods, READABLE, Timestamp, VolumeMeter, add_volumes};

use super::file::{Batch, FileQueue};
use super::tally::{Pings, RangeFault, signed};
use super::time::{FileTimes, NULL_TIME, UNSET_TIME};
use super::{Skip, Tally, Workload};
use crate::error::{Result, refuse, user};
use crate::store::Location;

/// The latitude that AIS reports for a position that is not available.
const NO_LATITUDE: f64 = 91.0;

/// Reads pieces of pings, one after another.
pub struct PingReader {
    wanted: PingChoice,
    /// The polygons of `--within`.
    polygons: Option<Arc<Areas>>,
    /// The end of the lead-in, whose pings are given for `--hold` and as flows' origins, but are
    /// tallied as skipped.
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
    /// A reader of these pieces. `polygons` are those of `--within`.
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
        Self {
            names_agents: true,
            ..self
        }
    }

    /// Whether a row has been skipped that would be usable if longitudes ran to 360.
    pub fn has_dropped_longitudes_past_180(&self) -> bool {
        self.tally.looks.contains_key(&RangeFault::PastTheDateLine)
    }

    /// Starts to fetch the first rows from a store.
    pub async fn warm_up(&mut self) -> Result<()> {
        self.files.warm_up(&self.wanted).await
    }

    /// The agents, latitudes, longitudes and times of some usable rows. A survey of dates ends as
    /// soon as one of them decides.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<ArrayRef>>> {
        if self.tally.dates.is_decisive() {
            return Ok(None);
        }
        let Some(Batch { arrays, file, plan }) =
            self.files.next_batch(&self.wanted, &mut self.tally).await?
        else {
            return Ok(None);
        };
        let format = &self.wanted.format;
        let name = &file.location;

        let times = plan.times.read(&arrays, file, &mut self.tally)?.instants;
        if file.batches_read == 1 {
            check_times_of_day(&times, &plan.times, format, name, &mut self.tally)?;
        }

        let agents = self.agents.read(&arrays[plan.agent], file.has_nulls());
        let agents = agents.map_err(|why| user!("the agent column of {name} {why}"))?;
        let names = self
            .names_agents
            .then(|| agent_names(&arrays[plan.agent], &agents))
            .transpose()?;
        if let Some(candidates) = plan.owner_candidates.take() {
            candidates.check(&arrays, &agents, &times, file, &mut self.tally)?;
        }

        let mut positions = plan.position.read(&arrays, name, &mut self.tally)?;
        if format.longitudes_to_360 {
            positions.lon = positions.lon.unary(signed);
        } else {
            self.tally.longitudes.add(positions.lon.values());
        }

        let ids = &arrays[plan.agent];
        if self.metered.as_ref() != Some(&file.stored_in) {
            let file = file.stored_in.clone();
            self.read_meter();
            self.metered = Some(file);
        }
        self.tally.rows_read += times.len() as u64;

        let pings = self.keep_usable(PingBatch {
            agents,
            names,
            positions,
            times,
            rows_read: None,
        });
        self.tally_used(&pings, ids);
        Ok(Some(pings.into_columns()))
    }

    /// Leaves out and tallies the rows that are bad, or lie outside the window or `--within`.
    fn keep_usable(&mut self, pings: PingBatch) -> PingBatch {
        let window = self.wanted.window.micros();
        let is_clean =
            pings.is_clean(window.start.max(READABLE.start)..window.end.min(READABLE.end));
        let outside = self.outside(&pings.positions.lat, &pings.positions.lon);
        if is_clean && outside.is_none() {
            return pings;
        }

        let mut kept: Vec<usize> = (0..pings.times.len()).collect();
        if let Some(outside) = outside {
            kept.retain(|&row| !outside[row]);
            self.tally
                .skip(Skip::Within, (pings.times.len() - kept.len()) as u64);
        }
        if !is_clean {
            kept.retain(|&row| self.check_row(&pings, row));
        }
        pings.take(kept)
    }

    /// Adds the pings that are given to the tally. `ids` is their agents' column as it was read.
    fn tally_used(&mut self, pings: &PingBatch, ids: &ArrayRef) {
        self.meter.add(&pings.times, &pings.agents);

        let columns = Pings {
            agents: &pings.agents,
            lats: pings.positions.lat.values(),
            lons: pings.positions.lon.values(),
            times: &pings.times,
        };
        let row_read = |row: usize| pings.rows_read.as_ref().map_or(row, |rows| rows[row]);
        self.tally
            .sample
            .add(&columns, |row| caseless_id(ids, row_read(row)));

        if let Some(ends) = self.lead_in_ends {
            let lead_in = pings
                .times
                .iter()
                .copied()
                .filter(|&time| time < ends.micros());
            self.tally
                .skip(Skip::BeforeStart, lead_in.clone().count() as u64);
            self.tally.latest_early = self
                .tally
                .latest_early
                .max(lead_in.max().map(Timestamp::from_micros));
        }
    }

    /// Moves the pings that the meter has counted into the tally.
    fn read_meter(&mut self) {
        let volumes = self.meter.take();
        let format = &self.wanted.format;
        for &extent in volumes.values() {
            self.tally.days.add_extent(extent);
        }
        if let Some(file) = self.metered.take().filter(|_| format.by_file) {
            self.tally.add_periods(
                file,
                &Periods::of_bins(format.clock, volumes.keys().copied()),
            );
        }
        add_volumes(&mut self.tally.volumes, volumes);
    }

    /// Ends the reading, and gives what it found.
    pub fn finish(mut self) -> Tally {
        self.read_meter();
        self.tally.sample.trim();
        self.tally
    }

    /// Tells which rows have a position that lies outside `--within`. Returns `None` if no row
    /// does.
    fn outside(&self, lat: &Float64Array, lon: &Float64Array) -> Option<Vec<bool>> {
        let bounds = self.wanted.format.filters.bounds?;
        let points = || {
            lat.values()
                .iter()
                .zip(lon.values())
                .map(|(&lat, &lon)| Point { lat, lon })
        };
        let mut outside: Vec<bool> = points()
            .map(|at| self.polygons.is_some() | !bounds.contains(at))
            .collect();
        if let Some(polygons) = &self.polygons {
            polygons.locate(lat.values(), lon.values(), |row, _| outside[row] = false);
        }

        for ((row, at), outside) in points().enumerate().zip(&mut outside) {
            *outside &= at.is_in_range() & !at_null_island(at.lat, at.lon)
                && lat.is_valid(row)
                && lon.is_valid(row);
        }
        outside.contains(&true).then_some(outside)
    }

    /// Whether a row is usable. One that is not is tallied. Time comes first, as it must for pruned
    /// row groups.
    fn check_row(&mut self, pings: &PingBatch, row: usize) -> bool {
        let window = self.wanted.window.micros();
        let agent = pings.agents[row];
        let time = pings.times[row];

        let positions = &pings.positions;
        let degrees = |column: &Float64Array| column.is_valid(row).then(|| column.value(row));
        let (lat, lon) = (degrees(&positions.lat), degrees(&positions.lon));
        let is_null = lat.is_none() || lon.is_none();
        let (lat, lon) = (lat.unwrap_or(f64::NAN), lon.unwrap_or(f64::NAN));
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

        let has_no_fix = is_null
            || (is_nan && !positions.are_text)
            || at_null_island(lat, lon)
            || lat == NO_LATITUDE;
        self.tally.skip(why, 1);
        if why < Skip::BeforeStart && (has_no_fix || agent == OPTED_OUT || time == UNSET_TIME) {
            *self.tally.excused.entry(why).or_default() += 1;
        }
        false
    }
}

/// Checks that a file's first times are not all midnights, if their column may have dates alone and
/// bins are shorter than a day. That is an error, or a warning if the user named the column.
fn check_times_of_day(
    times: &[i64],
    reader: &FileTimes,
    format: &PingFormat,
    name: &Location,
    tally: &mut Tally,
) -> Result<()> {
    let may_be_dates = reader.columns.may_be_dates && format.clock.width.per_day() > 1;
    if !may_be_dates || times.is_empty() || !times.iter().all(|&time| reader.is_midnight(time)) {
        return Ok(());
    }

    let fault = format!(
        "the times in {name} are dates with no time of day; name the column of times with --time-column, or pass --bin 1d"
    );
    if format.columns.time.is_none() {
        refuse!("{fault}");
    }
    tally.note("dates", || fault);
    Ok(())
}
