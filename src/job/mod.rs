//! The steps of `run`, `count`, `forecast` and `update`, from checked settings to a published run.

mod bins;
mod count;
mod explain;
mod extras;
mod import;
mod incremental;
mod inherit;
mod models;
mod ping_streams;
mod polygons;
mod publish;
mod replay;
mod request;
mod resume;
mod span;
mod summary;
mod thin_feed;

use std::collections::BTreeMap;
use std::time::Instant;

pub use import::forecasts_schema;
pub use ping_streams::PingStreams;
pub use replay::one_step_history;
pub use request::{Request, Work};
pub use summary::{Summary, facts, grouped};

use crate::engine::{Engine, check_interrupt};
use crate::error::{Error, Result, refuse};
use crate::exec::{Findings, session};
use crate::input::{Listing, PingChoice, discover, fixed_part};
use crate::plan::Blueprint;
use crate::settings::{Flags, Settings, set_flags};
use crate::store::{Location, Output, Polygons, Run, RunState, Table};
use extras::Extras;
use incremental::Incremental;
use throng_core::time::Window;

/// What a job's counts come from.
enum CountSource {
    Pings,
    CountTable,
    /// Another run's counts.
    Counts(Box<Run>),
}

impl CountSource {
    /// Refuses the flags that are about count tables, if the input is pings.
    fn check_flags(&self, flags: &Flags) -> Result<()> {
        match (self, set_flags(&flags.counts).keys().next()) {
            (Self::Pings, Some(flag)) => {
                refuse!("--{flag} is about a table of counts, and has no meaning for pings; drop it")
            }
            _ => Ok(()),
        }
    }
}

/// A request whose flags and paths have been checked. Nothing has been written yet.
pub struct Job {
    work: Work,
    /// The flags as given or inherited, before defaults.
    flags: Flags,
    settings: Settings,
    origin: CountSource,
    /// How messages name the input.
    input_name: String,
    /// The input's paths, as far as they are no patterns.
    tops: Vec<Location>,
    listing: Listing,
    extras: Extras,
    polygons: Polygons,
    /// What was repaired in those.
    repairs: Vec<String>,
    previous: Option<(Run, RunState)>,
    incremental: Option<Incremental>,
    output: Location,
    overwrite: bool,
    began: Instant,
}

/// Runs steps for one job, and keeps their account.
struct Steps<'a, 'p> {
    engine: &'a mut Engine<'p>,
    scratch: &'a Location,
    seconds: BTreeMap<String, f64>,
    bytes_shuffled: u64,
}

impl<'a, 'p> Steps<'a, 'p> {
    fn new(engine: &'a mut Engine<'p>, scratch: &'a Location) -> Self {
        Self { engine, scratch, seconds: BTreeMap::new(), bytes_shuffled: 0 }
    }

    fn run(&mut self, stage: &str, blueprint: &dyn Blueprint) -> Result<Findings> {
        let began = Instant::now();
        let Some(findings) = self.engine.run(stage, blueprint, self.scratch)? else { return Ok(Findings::default()) };
        *self.seconds.entry(stage.replace(' ', "_")).or_default() += began.elapsed().as_secs_f64();
        self.bytes_shuffled += findings.bytes_shuffled;
        if findings.tally.longitudes.run_to_360() {
            return Err(Error::Longitudes("the longitudes run from 0 to 360; convert them to -180 to 180".into()));
        }
        Ok(findings)
    }
}

/// Finds the input's files, but for those in folders dated outside `--start` and `--end`.
fn list_input(paths: &[String], output: &Location, settings: &Settings, is_update: bool) -> Result<Listing> {
    let window = settings.with_lead_in(settings.window, settings.flows);
    match discover(paths, Some(output), window) {
        // An update may find nothing new, and still carry its models on to `--end`.
        Err(Error::User(_)) if is_update && window != Window::default() => {
            discover(paths, Some(output), Window::default())
        }
        listing => listing,
    }
}

impl Job {
    pub fn new(Request { work, mut flags, input, counts, from, output, overwrite, revise }: Request) -> Result<Self> {
        let began = Instant::now();
        let output = Location::parse(&output)?;
        let origin = match &counts {
            Some(path) => {
                import::find_run(path)?.map_or(CountSource::CountTable, |run| CountSource::Counts(run.into()))
            }
            None => CountSource::Pings,
        };
        origin.check_flags(&flags)?;
        let given = flags.clone();
        let previous = from.map(|path| inherit::open_previous(&path)).transpose()?;
        if let Some(previous) = &previous {
            let reads_pings = matches!(origin, CountSource::Pings);
            let (run, state) = previous;
            if reads_pings && !run.manifest.settings.contains_key("level") && state.polygons.zones.is_none() {
                refuse!(
                    "{} was made from a count table, so it has no cells to count pings in; give --counts",
                    run.location
                );
            }
            flags = crate::settings::inherit::from_previous(&flags, run, reads_pings)?;
        }
        if let CountSource::Counts(run) = &origin {
            flags = crate::settings::inherit::from_counts(&flags, run)?;
            previous.as_ref().map_or(Ok(()), |previous| inherit::check_counted_alike(run, previous))?;
        }
        let folders: Vec<Location> = std::iter::successors(Some(output.clone()), Location::parent)
            .take(2)
            .map(|folder| folder.resolved())
            .collect();
        let read_runs = previous.iter().map(|(run, _)| run).chain(if let CountSource::Counts(run) = &origin {
            Some(&**run)
        } else {
            None
        });
        if read_runs.into_iter().any(|run| folders.contains(&run.location.resolved())) {
            refuse!(
                "{output} is, or is inside, the run that this job reads, and a finished run is never modified; choose another --output"
            );
        }
        let settings = match origin {
            CountSource::Pings => Settings::for_pings(flags, work != Work::Count)?,
            CountSource::CountTable => Settings::for_table(flags)?,
            CountSource::Counts(_) => Settings::new(flags, true)?,
        };
        let flags = settings.given.clone();
        let incremental = revise.map(|revise| Incremental::open(&output, revise, overwrite, &settings)).transpose()?;
        let base = incremental.as_ref().and_then(|own| own.base.as_ref());
        let kept = match (&previous, &origin) {
            (Some((run, carried)), _) => Some((&run.location, carried.polygons.clone())),
            (None, CountSource::Counts(run)) if flags.pings.zones.is_some() || flags.pings.within.is_some() => {
                Some((&run.location, run.state()?.polygons))
            }
            _ => base.map(|base| (&base.run.location, base.carried.polygons.clone())),
        };
        let (polygons, repairs) = polygons::open(&given, &flags, kept)?;
        let paths = counts.map_or(input, |path| vec![path]);
        let listing = match &origin {
            CountSource::Counts(run) => Listing::of(run.files(Table::Counts)?),
            _ => list_input(&paths, &output, &settings, previous.is_some())?,
        };
        let input_name = match &paths[..] {
            [first, _, _, ..] => format!("{first} and {} more paths", paths.len() - 1),
            _ => paths.join(" and "),
        };
        let tops = paths.iter().filter_map(|path| fixed_part(&Location::parse(path).ok()?)).collect();
        let extras = Extras::open(
            &settings,
            given.model.holidays.is_some(),
            previous.as_ref().map(|(_, carried)| &carried.history),
        )?;
        let mut job = Self {
            work,
            flags,
            settings,
            origin,
            input_name,
            tops,
            listing,
            extras,
            polygons,
            repairs,
            previous,
            incremental,
            output,
            overwrite,
            began,
        };
        job.check_span_flags()?;
        job.prune_input()?;
        Ok(job)
    }

    /// What was amiss in the polygons, and among the input's files.
    fn warnings_of_listing(&self) -> Vec<String> {
        let parts = self.listing.uncommitted;
        let uncommitted = (parts > 0).then(|| {
            format!("left out {parts} parts that were never committed, or have been replaced, as the records beside them show")
        });
        self.repairs.iter().cloned().chain(uncommitted).collect()
    }

    /// The run that this job carries on, or brings up to date.
    fn run_before(&self) -> Option<&Run> {
        self.previous.as_ref().map(|(run, _)| run).or(self.base().map(|base| &base.run))
    }

    /// Leaves out the files of Delta and Iceberg tables whose statistics rule them out.
    fn prune_input(&mut self) -> Result<()> {
        if matches!(self.origin, CountSource::Pings) {
            let window = self.settings.with_lead_in(self.window(), self.settings.flows);
            let pings = PingChoice::new(&self.ping_format(), window, session)?;
            self.listing.prune(|table, is_input, tally| pings.needed_files(table, is_input, tally))
        } else {
            let columns = self.count_columns();
            let window = self.window();
            self.listing.prune(|table, is_input, tally| Ok(columns.needed_files(window, table, is_input, tally)))
        }
    }

    /// `engine` is called once the output is known to be free.
    pub fn run<'p>(mut self, engine: impl FnOnce() -> Result<Engine<'p>>) -> Result<Summary> {
        if let Some(summary) = self.up_to_date()? {
            return Ok(summary);
        }
        let output = Output::prepare(&self.output, self.overwrite || self.base().is_some())?;
        let is_current = self.base().map_or(Ok(()), |base| output.check_replaces(&base.run.manifest.run_id));
        let outcome = is_current
            .and_then(|()| engine())
            .and_then(|mut engine| self.make(&mut Steps::new(&mut engine, &output.scratch), &output));
        outcome.map_err(|error| {
            // The job that won a race removes the loser's files, which fails its tasks in many ways.
            let error =
                output.check_not_overtaken().err().filter(|overtaken| overtaken.exit_status() == 2).unwrap_or(error);
            if matches!(error, Error::Io(_) | Error::Other(_)) && resume::is_saved(&output) {
                return error;
            }
            output.abandon();
            error
        })
    }

    fn make(&mut self, steps: &mut Steps, output: &Output) -> Result<Summary> {
        let fingerprint = resume::fingerprint(self)?;
        let mut counts = match resume::recover(output, fingerprint)? {
            Some(counts) => {
                steps
                    .engine
                    .progress
                    .warn("reusing the finished count of an earlier attempt with the same inputs and settings");
                counts
            }
            None if matches!(self.origin, CountSource::Pings) => self.count(steps)?,
            None => self.import(steps)?,
        };
        resume::save(output, fingerprint, &counts)?;
        self.flags.time.bin = Some(counts.history.clock.width);
        self.settings = self.settings.with_width(counts.history.clock.width)?;
        let models =
            self.settings.options.as_ref().map(|options| self.model(steps, &mut counts, options)).transpose()?;
        let cells = self.list_cells(steps, &counts, models.as_ref())?;
        check_interrupt()?;
        self.publish(steps, output, counts, models, cells)
    }
}
