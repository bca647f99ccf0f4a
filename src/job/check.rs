//! From a request to a job: checks its flags, opens the runs that it reads, and finds its input.

use std::time::Instant;

use super::alerts::Alerting;
use super::request::{Request, Work};
use crate::baseline::{Baseline, Incremental, Nightly, Update};
use crate::count::places::open_polygons;
use crate::count::{Input, Source};
use crate::error::{Result, refuse};
use crate::forecast::Predictors;
use crate::settings::{Flags, Settings, inherit, set_flags};
use crate::store::{Location, Polygons, Run};

/// A request whose flags and paths have been checked. Nothing has been written yet.
pub struct Job {
    pub(super) work: Work,
    pub(super) settings: Settings,
    pub(super) baseline: Baseline,
    pub(super) input: Input,
    pub(super) predictors: Predictors,
    pub(super) output: Location,
    pub(super) overwrite: bool,
    pub(super) alerting: Alerting,
    pub(super) began: Instant,
}

impl Job {
    /// The runs in other directories that it reads.
    pub(super) fn runs_read(&self) -> impl Iterator<Item = &Run> {
        let carried_on = match &self.baseline {
            Baseline::Update(update) => Some(&update.run),
            Baseline::None | Baseline::Incremental(_) => None,
        };
        carried_on.into_iter().chain(self.input.source.run())
    }
}

/// Checks a request as far as that can be done with no row read.
pub fn check(request: Request) -> Result<Job> {
    let began = Instant::now();
    let Request {
        work,
        flags: given,
        input,
        counts,
        exclude,
        from,
        output,
        overwrite,
        nightly,
        alerting,
    } = request;
    let output = Location::parse(&output)?;
    let source = open_source(counts.as_deref(), &given)?;

    let update = from.as_deref().map(Update::open).transpose()?;
    let flags = with_inherited(&given, &source, update.as_ref())?;
    for run in update.iter().map(|update| &update.run).chain(source.run()) {
        check_is_outside(&output, run)?;
    }
    let settings = match source {
        Source::Pings => Settings::for_pings(flags, work != Work::Count)?,
        Source::Table => Settings::for_table(flags)?,
        Source::Run(_) => Settings::new(flags, true)?,
    };
    let mut baseline = open_baseline(update, nightly, &output, overwrite, &settings)?;

    let polygons = open_polygons(
        &given,
        &settings,
        kept_polygons(&source, &settings, &baseline)?,
    )?;
    if let Baseline::Incremental(incremental) = &mut baseline
        && let Some(last) = &mut incremental.last_night
    {
        last.compare_polygons(&polygons.polygons)?;
    }
    let paths = counts.map_or(input, |path| vec![path]);
    let input = Input::open(
        source,
        &paths,
        &exclude,
        polygons,
        Some(&output),
        &settings,
        &baseline,
    )?;
    let predictors = Predictors::open(&given, &settings, &baseline)?;
    Ok(Job {
        work,
        settings,
        baseline,
        input,
        predictors,
        output,
        overwrite,
        alerting,
        began,
    })
}

/// What the value of `--counts` names, or else pings, for which the flags about count tables are
/// refused.
fn open_source(counts: Option<&str>, given: &Flags) -> Result<Source> {
    if let Some(path) = counts {
        return Source::of_counts(path);
    }
    if let Some(flag) = set_flags(&given.counts).keys().next() {
        refuse!("--{flag} is about a table of counts, and has no meaning for pings; drop it");
    }
    Ok(Source::Pings)
}

/// The given flags, with those of the run that an update carries on, and of a run whose counts are
/// read.
fn with_inherited(given: &Flags, source: &Source, update: Option<&Update>) -> Result<Flags> {
    let mut flags = given.clone();
    if let Some(update) = update {
        flags = update.inherit(&flags, matches!(source, Source::Pings))?;
    }
    if let Some(counts) = source.run() {
        flags = inherit::from_counts(&flags, counts)?;
        if let Some(update) = update {
            update.check_counted_alike(counts)?;
        }
    }
    Ok(flags)
}

fn check_is_outside(output: &Location, run: &Run) -> Result<()> {
    let run = run.location.resolved();
    if output.resolved() == run
        || output
            .parent()
            .is_some_and(|parent| parent.resolved() == run)
    {
        refuse!(
            "{output} is, or is inside, the run that this job reads, and a finished run is never modified; choose another --output"
        );
    }
    Ok(())
}

fn open_baseline(
    update: Option<Update>,
    nightly: Option<Nightly>,
    output: &Location,
    overwrite: bool,
    settings: &Settings,
) -> Result<Baseline> {
    Ok(match (update, nightly) {
        (Some(update), _) => Baseline::Update(update.into()),
        (None, Some(nightly)) => {
            Baseline::Incremental(Incremental::open(output, nightly, overwrite, settings)?.into())
        }
        (None, None) => Baseline::None,
    })
}

/// The polygons of the run that an update carries on, or else of a run whose counts are read, with
/// that run's directory.
fn kept_polygons<'a>(
    source: &'a Source,
    settings: &Settings,
    baseline: &'a Baseline,
) -> Result<Option<(&'a Location, Polygons)>> {
    if let Baseline::Update(update) = baseline {
        return Ok(Some((&update.run.location, update.state.polygons.clone())));
    }
    let pings = &settings.flags.pings;
    match source.run() {
        Some(run) if pings.zones.is_some() || pings.within.is_some() => {
            Ok(Some((&run.location, run.state()?.polygons)))
        }
        _ => Ok(None),
    }
}
