//! `throng simulate`: a seeded city's pings, streamed to one Parquet file a day.

mod town;

use std::fs::{self, File};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, TimestampMicrosecondArray};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use rand::RngExt;
use rayon::prelude::*;

use crate::engine::{Progress, check_interrupt};
use crate::error::{Error, Result, refuse, user};
use crate::store::{Location, write_fault};
use crate::time::{DAY, Length, MICROS, utc_text};
use town::{Town, generator, normal};

/// Monday 2024-03-04, 00:00 UTC. The city keeps UTC as its local time.
const FIRST_MIDNIGHT: i64 = 1_709_510_400;
const CENTRE: [f64; 2] = [39.1, -94.58];
const METRES_PER_DEGREE: [f64; 2] = [111_195.0, 86_292.0];
const GPS_NOISE_METRES: f64 = 4.0;
const BATCH_ROWS: usize = 1 << 16;
const STAGE: &str = "simulating";

#[derive(clap::Args)]
pub struct City {
    /// How many people live in it
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    pub agents: u32,
    /// How many days, from Monday 2024-03-04
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pub days: u32,
    /// The time between an agent's pings
    #[arg(long, value_name = "LENGTH", default_value = "60s")]
    pub interval: Length,
    /// The same seed gives the same city
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

fn is_ours(file: &Location) -> bool {
    let name = file.name();
    name.len() == "pings-2024-03-04.parquet".len() && name.starts_with("pings-") && name.ends_with(".parquet")
}

/// Returns the number of pings. The files appear only when all are written.
pub fn write(city: &City, output: &Location, overwrite: bool, progress: &dyn Progress) -> Result<u64> {
    if !(1..=DAY as u64).contains(&city.interval.as_seconds()) {
        refuse!("--interval {} is out of range; give one from 1s to 1d", city.interval);
    }
    let folder =
        output.path().ok_or_else(|| user!("simulate writes only to a local folder; copy it to {output} afterwards"))?;
    let drafts = output.join("_simulating");
    let mut old = output.children()?;
    old.retain(|child| *child != drafts);
    if !old.is_empty() && !overwrite {
        refuse!("{output} is not empty; pass --overwrite to replace the city in it, or choose another --output");
    }
    drafts.create_folder()?;
    let (town, done) = (Town::new(city.agents, city.seed), AtomicUsize::new(0));
    progress.tasks(STAGE, 0, city.days as usize);
    let days = (0..city.days).into_par_iter().map(|day| {
        let name = format!("pings-{}.parquet", &utc_text((FIRST_MIDNIGHT + i64::from(day) * DAY) * MICROS)[..10]);
        let pings = write_day(city, &town, day, &drafts.join(&name))?;
        progress.tasks(STAGE, done.fetch_add(1, Relaxed) + 1, city.days as usize);
        Ok((name, pings))
    });
    let published = days.collect::<Result<Vec<_>>>().and_then(|days| {
        old.iter().filter(|file| is_ours(file)).try_for_each(Location::remove_file)?;
        for (name, _) in &days {
            fs::rename(drafts.join(name).to_string(), folder.join(name)).map_err(|cause| output.fault(cause))?;
        }
        progress.stage_done(STAGE);
        Ok(days.iter().map(|(_, pings)| pings).sum())
    });
    drafts.remove_folder().and(published)
}

#[derive(Default)]
struct Rows {
    agents: Vec<i64>,
    lat: Vec<f64>,
    lon: Vec<f64>,
    times: Vec<i64>,
}

impl Rows {
    fn into_batch(self) -> Result<RecordBatch> {
        RecordBatch::try_from_iter_with_nullable([
            ("agent_id", Arc::new(Int64Array::from(self.agents)) as ArrayRef, true),
            ("lat", Arc::new(Float64Array::from(self.lat)), true),
            ("lon", Arc::new(Float64Array::from(self.lon)), true),
            ("timestamp", Arc::new(TimestampMicrosecondArray::from(self.times).with_timezone("UTC")), true),
        ])
        .map_err(Error::internal)
    }
}

fn write_day(city: &City, town: &Town, day: u32, file: &Location) -> Result<u64> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_column_dictionary_enabled("lat".into(), false)
        .set_column_dictionary_enabled("lon".into(), false);
    let (handle, failed) =
        (File::create(file.to_string()).map_err(|cause| file.fault(cause))?, |cause| write_fault(file, cause));
    let mut writer = ArrowWriter::try_new(handle, Rows::default().into_batch()?.schema(), Some(properties.build()))
        .map_err(failed)?;
    let (mut rows, interval, midnight) = (Rows::default(), city.interval.as_seconds() as i64, i64::from(day) * DAY);
    for agent in 0..city.agents {
        let phase = generator(city.seed, [agent.into(), u64::MAX - 1]).random_range(0..interval);
        let (track, mut noise) =
            (town.day_of(agent, day), generator(city.seed, [agent.into(), u64::from(day) | (1 << 32)]));
        let mut leg = 0;
        for second in ((phase - midnight).rem_euclid(interval)..DAY).step_by(interval as usize) {
            while track[leg + 1].0 < second as f64 {
                leg += 1;
            }
            let ((from, start), (to, end)) = (track[leg], track[leg + 1]);
            let along = (second as f64 - from) / (to - from);
            let [east, north] = [0, 1]
                .map(|axis| start[axis] + along * (end[axis] - start[axis]) + GPS_NOISE_METRES * normal(&mut noise));
            rows.agents.push(i64::from(agent) + 1);
            rows.lat.push(CENTRE[0] + north / METRES_PER_DEGREE[0]);
            rows.lon.push(CENTRE[1] + east / METRES_PER_DEGREE[1]);
            rows.times.push((FIRST_MIDNIGHT + midnight + second) * MICROS);
        }
        if rows.times.len() >= BATCH_ROWS || agent + 1 == city.agents {
            check_interrupt()?;
            writer.write(&std::mem::take(&mut rows).into_batch()?).map_err(failed)?;
        }
    }
    Ok(writer.close().map_err(failed)?.file_metadata().num_rows() as u64)
}
