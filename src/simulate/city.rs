//! The city's feed: every agent pings at a fixed interval, and each day's file is in order of agent
//! and time.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use rand::RngExt;
use throng_core::time::{DAY, Seconds};

use super::feed::{BATCH_ROWS, PingFile, Population, date_of, midnight, write_file};
use super::random::{Purpose, near};
use super::town::Town;
use crate::error::{Error, Result};
use crate::store::{Location, instants};

/// The standard deviation of a GPS fix's error along each axis.
const GPS_NOISE_METRES: f64 = 4.0;

/// A town, and how its people ping.
pub struct City {
    town: Town,
    agents: u32,
    /// The time between an agent's pings.
    interval: Seconds,
    seed: u64,
}

/// Whether this feed gives files such names.
pub fn is_file_name(name: &str) -> bool {
    name.len() == "pings-2024-03-04.parquet".len()
        && name.starts_with("pings-")
        && name.ends_with(".parquet")
}

/// The columns of the next batch.
#[derive(Default)]
struct CityPings {
    agents: Vec<i64>,
    lat: Vec<f64>,
    lon: Vec<f64>,
    /// The microseconds since 1970.
    times: Vec<i64>,
}

impl CityPings {
    fn into_batch(self) -> Result<RecordBatch> {
        RecordBatch::try_from_iter_with_nullable([
            (
                "agent_id",
                Arc::new(Int64Array::from(self.agents)) as ArrayRef,
                true,
            ),
            ("lat", Arc::new(Float64Array::from(self.lat)), true),
            ("lon", Arc::new(Float64Array::from(self.lon)), true),
            ("timestamp", instants(self.times), true),
        ])
        .map_err(Error::internal)
    }
}

impl City {
    /// A city in which each of this many agents pings once every `interval`.
    pub fn new(agents: u32, interval: Seconds, seed: u64) -> Self {
        Self {
            town: Town::new(agents, seed),
            agents,
            interval,
            seed,
        }
    }

    /// Adds one agent's pings of one day, in order.
    fn add_pings(&self, agent: u32, day: u32, columns: &mut CityPings) {
        // An agent's pings keep their rhythm across midnight.
        let Seconds(interval) = self.interval;
        let phase = Purpose::Phase { agent }
            .generator(self.seed)
            .random_range(0..interval);
        let first_second = (phase - i64::from(day) * DAY).rem_euclid(interval);

        let midnight = midnight(day);
        let track = self.town.day_of(agent, day);
        let mut noise = Purpose::Noise { agent, day }.generator(self.seed);
        let mut leg = 0;
        for second in (first_second..DAY).step_by(interval as usize) {
            while track[leg + 1].second < second as f64 {
                leg += 1;
            }
            let from = track[leg];
            let to = track[leg + 1];
            let share = (second as f64 - from.second) / (to.second - from.second);
            let on_track = from.point.towards(to.point, share);
            let fix = near(&mut noise, on_track, GPS_NOISE_METRES).on_globe();

            columns.agents.push(i64::from(agent) + 1);
            columns.lat.push(fix.lat);
            columns.lon.push(fix.lon);
            columns.times.push((midnight + Seconds(second)).micros());
        }
    }
}

impl Population for City {
    fn write_day(&self, day: u32, folder: &Location) -> Result<Vec<PingFile>> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled("lat".into(), false)
            .set_column_dictionary_enabled("lon".into(), false);

        let mut columns = CityPings::default();
        let batches = (0..self.agents).filter_map(|agent| {
            self.add_pings(agent, day, &mut columns);
            let is_full = columns.times.len() >= BATCH_ROWS || agent + 1 == self.agents;
            is_full.then(|| std::mem::take(&mut columns).into_batch())
        });

        let name = format!("pings-{}.parquet", date_of(day));
        Ok(vec![write_file(folder, name, properties.build(), batches)?])
    }
}
