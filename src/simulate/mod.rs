//! `throng simulate`: seeded pings in Parquet, in one of two shapes.

mod city;
mod phones;
mod town;

use std::fs::{self, File};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::arrow::array::RecordBatch;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use rayon::prelude::*;

use crate::engine::{Progress, check_interrupt};
use crate::error::{Error, Result, refuse, user};
use crate::store::{Location, write_fault};
use city::City;
use phones::Region;
use throng_core::time::{DAY, Length, Timestamp};
use town::Place;

/// Monday 2024-03-04, 00:00 UTC. People keep UTC as their local time.
const FIRST_MIDNIGHT: i64 = 1_709_510_400;
/// Latitude and longitude.
const CENTRE: [f64; 2] = [39.1, -94.58];
const METRES_PER_DEGREE: [f64; 2] = [111_195.0, 86_292.0];
const BATCH_ROWS: usize = 1 << 16;
const USUAL_INTERVAL_SECONDS: u64 = 60;
const STAGE: &str = "simulating";

/// What to simulate.
#[derive(clap::Args)]
pub struct Simulation {
    /// How many people there are
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    agents: u32,
    /// How many days, from Monday 2024-03-04
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    days: u32,
    /// The shape of the data
    #[arg(long, default_value = "city")]
    feed: FeedShape,
    /// The time between an agent's pings in the city [default: 60s]
    #[arg(long, value_name = "LENGTH")]
    interval: Option<Length>,
    /// The same seed gives the same pings
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum FeedShape {
    /// Integer ids that ping steadily, in order, in a file a day
    City,
    /// UUIDs that ping a few times a day, in bursts and in no order, in a `date=` folder a day
    Phones,
}

/// A shape of data, with its people and places.
trait Population: Sync {
    /// Writes one day's pings under `folder`. Day 0 is a Monday.
    fn write_day(&self, day: u32, folder: &Location) -> Result<Vec<PingFile>>;
}

/// A file that has been written.
pub struct PingFile {
    /// Below the output folder.
    path: String,
    pub pings: u64,
}

impl Simulation {
    fn feed(&self) -> Result<Box<dyn Population>> {
        match (self.feed, self.interval) {
            (FeedShape::Phones, None) => Ok(Box::new(Region::new(self.agents, self.seed))),
            (FeedShape::Phones, Some(_)) => refuse!("phones ping in bursts, at no interval; leave out --interval"),
            (FeedShape::City, Some(interval)) if !(1..=DAY as u64).contains(&interval.as_seconds()) => {
                refuse!("--interval {interval} is out of range; give one from 1s to 1d")
            }
            (FeedShape::City, interval) => {
                let seconds = interval.map_or(USUAL_INTERVAL_SECONDS, Length::as_seconds);
                Ok(Box::new(City::new(self.agents, seconds as i64, self.seed)))
            }
        }
    }

    /// The files appear only when all are written.
    pub fn write(&self, output: &Location, overwrite: bool, progress: &dyn Progress) -> Result<Vec<PingFile>> {
        let feed = self.feed()?;
        output.path().ok_or_else(|| user!("simulate writes only to a local folder; copy it to {output} afterwards"))?;
        let drafts = output.join("_simulating");
        let mut old = output.children()?;
        old.retain(|child| *child != drafts);
        if !old.is_empty() && !overwrite {
            refuse!("{output} is not empty; pass --overwrite to replace the pings in it, or choose another --output");
        }
        drafts.create_folder()?;
        let done = AtomicUsize::new(0);
        progress.tasks(STAGE, 0, self.days as usize);
        let days = (0..self.days).into_par_iter().map(|day| {
            let files = feed.write_day(day, &drafts)?;
            progress.tasks(STAGE, done.fetch_add(1, Relaxed) + 1, self.days as usize);
            Ok(files)
        });
        let published = days.collect::<Result<Vec<_>>>().and_then(|days| {
            old.iter().try_for_each(remove_if_ours)?;
            let files: Vec<PingFile> = days.into_iter().flatten().collect();
            for file in &files {
                let to = output.join(&file.path);
                to.parent().as_ref().map_or(Ok(()), Location::create_folder)?;
                fs::rename(drafts.join(&file.path).to_string(), to.to_string()).map_err(|cause| output.fault(cause))?;
            }
            progress.stage_done(STAGE);
            Ok(files)
        });
        drafts.remove_folder().and(published)
    }
}

/// Removes what an earlier simulation wrote as, or in, one child of the output folder.
fn remove_if_ours(child: &Location) -> Result<()> {
    if city::is_file_name(&child.name()) {
        child.remove_file()?;
    } else if child.name().starts_with("date=") && child.path().is_some_and(|path| path.is_dir()) {
        let files = child.children()?;
        files.iter().filter(|file| phones::is_file_name(&file.name())).try_for_each(Location::remove_file)?;
        child.remove_folder_if_empty();
    }
    Ok(())
}

/// Such as `2024-03-04`.
fn date_of(day: u32) -> String {
    Timestamp::from_seconds(FIRST_MIDNIGHT + i64::from(day) * DAY).to_string()[.."2024-03-04".len()].into()
}

/// Latitude and longitude.
fn degrees([east, north]: Place) -> [f64; 2] {
    [CENTRE[0] + north / METRES_PER_DEGREE[0], CENTRE[1] + east / METRES_PER_DEGREE[1]]
}

/// Writes one or more batches as the file at `path` below `folder`.
fn write_file(
    folder: &Location,
    path: String,
    properties: WriterProperties,
    mut batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<PingFile> {
    let file = folder.join(&path);
    let failed = |cause| write_fault(&file, cause);
    let first = batches.next().ok_or_else(|| Error::internal("a file has no batch"))??;
    let handle = File::create(file.to_string()).map_err(|cause| file.fault(cause))?;
    let mut writer = ArrowWriter::try_new(handle, first.schema(), Some(properties)).map_err(failed)?;
    for batch in std::iter::once(Ok(first)).chain(batches) {
        check_interrupt()?;
        writer.write(&batch?).map_err(failed)?;
    }
    Ok(PingFile { path, pings: writer.close().map_err(failed)?.file_metadata().num_rows() as u64 })
}
