//! `throng simulate`: seeded pings in Parquet, in one of two shapes.

mod city;
mod feed;
mod phones;
mod position;
mod random;
mod town;

use std::fs;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use city::City;
use feed::{PingFile, Population};
use phones::Region;
use rayon::prelude::*;
use throng_core::time::{DAY, Length, Seconds};

use crate::engine::Progress;
use crate::error::{Result, refuse};
use crate::store::Location;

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

impl Simulation {
    fn feed(&self) -> Result<Box<dyn Population>> {
        match (self.feed, self.interval) {
            (FeedShape::Phones, None) => Ok(Box::new(Region::new(self.agents, self.seed))),
            (FeedShape::Phones, Some(_)) => {
                refuse!("phones ping in bursts, at no interval; leave out --interval")
            }
            (FeedShape::City, Some(interval))
                if !(1..=DAY as u64).contains(&interval.as_seconds()) =>
            {
                refuse!("--interval {interval} is out of range; give one from 1s to 1d")
            }
            (FeedShape::City, interval) => {
                let seconds = interval.map_or(USUAL_INTERVAL_SECONDS, Length::as_seconds);
                Ok(Box::new(City::new(
                    self.agents,
                    Seconds(seconds as i64),
                    self.seed,
                )))
            }
        }
    }

    /// Writes the pings in a local folder. The files appear only when all are written.
    pub fn write(
        &self,
        output: &Location,
        overwrite: bool,
        progress: &dyn Progress,
    ) -> Result<Vec<PingFile>> {
        let feed = self.feed()?;
        if output.path().is_none() {
            refuse!("simulate writes only to a local folder; copy it to {output} afterwards");
        }

        let drafts = output.join("_simulating");
        let mut old = output.children()?;
        old.retain(|child| *child != drafts);
        if !old.is_empty() && !overwrite {
            refuse!(
                "{output} is not empty; pass --overwrite to replace the pings in it, or choose another --output"
            );
        }

        drafts.create_folder()?;
        let published = self
            .write_days(&*feed, &drafts, progress)
            .and_then(|files| {
                old.iter().try_for_each(remove_if_ours)?;
                move_into_place(&files, &drafts, output)?;
                progress.step_done(STAGE);
                Ok(files)
            });
        drafts.remove_folder()?;
        published
    }

    /// Writes every day's files under `folder`, several days at once.
    fn write_days(
        &self,
        feed: &dyn Population,
        folder: &Location,
        progress: &dyn Progress,
    ) -> Result<Vec<PingFile>> {
        let done = AtomicUsize::new(0);
        progress.tasks(STAGE, 0, self.days as usize);
        let days = (0..self.days).into_par_iter().map(|day| {
            let files = feed.write_day(day, folder)?;
            progress.tasks(STAGE, done.fetch_add(1, Relaxed) + 1, self.days as usize);
            Ok(files)
        });

        let days = days.collect::<Result<Vec<_>>>()?;
        Ok(days.into_iter().flatten().collect())
    }
}

/// Moves the finished files from `drafts` to the same paths under `output`.
fn move_into_place(files: &[PingFile], drafts: &Location, output: &Location) -> Result<()> {
    for file in files {
        let from = drafts.join(&file.path);
        let to = output.join(&file.path);
        if let Some(folder) = to.parent() {
            folder.create_folder()?;
        }
        fs::rename(from.to_string(), to.to_string()).map_err(|cause| output.fault(cause))?;
    }
    Ok(())
}

/// Removes what an earlier simulation wrote as, or in, one child of the output folder.
fn remove_if_ours(child: &Location) -> Result<()> {
    if city::is_file_name(&child.name()) {
        child.remove_file()?;
    } else if child.name().starts_with("date=") && child.path().is_some_and(|path| path.is_dir()) {
        for file in child.children()? {
            if phones::is_file_name(&file.name()) {
                file.remove_file()?;
            }
        }
        child.remove_folder_if_empty();
    }
    Ok(())
}
