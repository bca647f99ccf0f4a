//! Calls the stages that run steps. A job and `--explain` both come through here.

use super::check::Job;
use super::resume;
use crate::count::places::list_cells;
use crate::count::{self, Context, Counts};
use crate::engine::Steps;
use crate::error::Result;
use crate::exec::NewTable;
use crate::forecast::{self, CountsToModel, Forecasts, SAVED_STATES};
use crate::input::KeyFormat;
use crate::settings::Settings;
use crate::store::{Output, Table};

/// What the stages have made, for the last one to publish.
pub struct Outcome {
    /// The job's settings, with the width that its bins turned out to have.
    pub settings: Settings,
    pub counts: Counts,
    /// What the models made, unless the job only counts.
    pub forecasts: Option<Forecasts>,
    /// The `cells` table, if the keys have shapes.
    pub cells: Option<NewTable>,
}

/// Counts, forecasts, and lists the cells. A dry run has no `output` to keep its count in.
pub fn run_stages(steps: &mut Steps, job: &Job, output: Option<&Output>) -> Result<Outcome> {
    let context = Context {
        input: &job.input,
        settings: &job.settings,
    };
    let count = |steps: &mut Steps| {
        let counts = count::count(steps, context, &job.baseline)?;
        job.input.check_unchanged(&counts.inputs)?;
        Ok(counts)
    };
    let (counts, settings) = match output {
        Some(output) => {
            let counts = resume::count_once(steps, job, output, count)?;
            let settings = job.settings.with_width(counts.history.clock.width)?;
            (counts, settings)
        }
        None => (count(steps)?, job.settings.clone()),
    };

    let keys = KeyFormat {
        keys: counts.keys.clone(),
        grid: settings.grid,
    };
    let forecasts = forecast(steps, job, &settings, &counts, &keys)?;

    // The models have every cell that was ever seen, and the counts only those of this run's bins.
    let zones = job.input.polygons.zones.clone();
    let cells = match forecasts
        .iter()
        .flat_map(|all| &all.tables)
        .find(|new| new.table == Table::Models)
    {
        Some(models) => list_cells(steps, models, SAVED_STATES, keys, zones)?,
        None => list_cells(steps, &counts.table(), "counts", keys, zones)?,
    };
    Ok(Outcome {
        settings,
        counts,
        forecasts,
        cells,
    })
}

fn forecast(
    steps: &mut Steps,
    job: &Job,
    settings: &Settings,
    counts: &Counts,
    keys: &KeyFormat,
) -> Result<Option<Forecasts>> {
    let Some(options) = &settings.options else {
        return Ok(None);
    };
    let counts = CountsToModel {
        keys: keys.clone(),
        files: counts.table().entries(),
        kept_files: &counts.kept_files,
        changed_since: counts.changed_since,
        history: counts.history.clone(),
    };
    let thin_bins = settings.flags.model.thin_bins();
    forecast::forecast(
        steps,
        counts,
        &job.predictors,
        options,
        thin_bins,
        &job.baseline,
    )
    .map(Some)
}
