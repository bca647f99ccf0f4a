//! The city's feed: every agent pings at a fixed interval, and each day's file is in order of agent and time.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use rand::RngExt;

use super::feed::{BATCH_ROWS, FIRST_MIDNIGHT, PingFile, Population, date_of, write_file};
use super::position::degrees;
use super::random::{generator, normal};
use super::town::Town;
use crate::error::{Error, Result};
use crate::store::{Location, instants};
use throng_core::time::{DAY, MICROS};

const GPS_NOISE_METRES: f64 = 4.0;

/// A town, and how its people ping.
pub struct City {
    town: Town,
    agents: u32,
    /// Seconds.
    interval: i64,
    seed: u64,
}

/// Whether this feed gives files such names.
pub fn is_file_name(name: &str) -> bool {
    name.len() == "pings-2024-03-04.parquet".len() && name.starts_with("pings-") && name.ends_with(".parquet")
}

#[derive(Default)]
struct Columns {
    agents: Vec<i64>,
    lat: Vec<f64>,
    lon: Vec<f64>,
    /// Microseconds.
    times: Vec<i64>,
}

impl Columns {
    fn into_batch(self) -> Result<RecordBatch> {
        RecordBatch::try_from_iter_with_nullable([
            ("agent_id", Arc::new(Int64Array::from(self.agents)) as ArrayRef, true),
            ("lat", Arc::new(Float64Array::from(self.lat)), true),
            ("lon", Arc::new(Float64Array::from(self.lon)), true),
            ("timestamp", instants(self.times), true),
        ])
        .map_err(Error::internal)
    }
}

impl City {
    /// `interval` is in seconds.
    pub fn new(agents: u32, interval: i64, seed: u64) -> Self {
        Self { town: Town::new(agents, seed), agents, interval, seed }
    }

    fn add_pings(&self, agent: u32, day: u32, columns: &mut Columns) {
        let midnight = i64::from(day) * DAY;
        let phase = generator(self.seed, [agent.into(), u64::MAX - 1]).random_range(0..self.interval);
        let track = self.town.day_of(agent, day);
        let mut noise = generator(self.seed, [agent.into(), u64::from(day) | (1 << 32)]);
        let mut leg = 0;
        for second in ((phase - midnight).rem_euclid(self.interval)..DAY).step_by(self.interval as usize) {
            while track[leg + 1].0 < second as f64 {
                leg += 1;
            }
            let (from, start) = track[leg];
            let (to, end) = track[leg + 1];
            let along = (second as f64 - from) / (to - from);
            let on_track = |axis: usize| start[axis] + along * (end[axis] - start[axis]);
            let [lat, lon] = degrees([0, 1].map(|axis| on_track(axis) + GPS_NOISE_METRES * normal(&mut noise)));
            columns.agents.push(i64::from(agent) + 1);
            columns.lat.push(lat);
            columns.lon.push(lon);
            columns.times.push((FIRST_MIDNIGHT + midnight + second) * MICROS);
        }
    }
}

impl Population for City {
    fn write_day(&self, day: u32, folder: &Location) -> Result<Vec<PingFile>> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled("lat".into(), false)
            .set_column_dictionary_enabled("lon".into(), false);
        let mut columns = Columns::default();
        let batches = (0..self.agents).filter_map(|agent| {
            self.add_pings(agent, day, &mut columns);
            let is_full = columns.times.len() >= BATCH_ROWS || agent + 1 == self.agents;
            is_full.then(|| std::mem::take(&mut columns).into_batch())
        });
        Ok(vec![write_file(folder, format!("pings-{}.parquet", date_of(day)), properties.build(), batches)?])
    }
}
