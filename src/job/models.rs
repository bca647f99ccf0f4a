//! The steps after the count: the models, and the list of cells.

use super::extras::CovariateFiles;
use super::span::Counts;
use super::{Job, Steps};
use crate::error::Result;
use crate::exec::Findings;
use crate::forecast::{ModelSetup, empty_series_states};
use crate::history::find_thin_bins;
use crate::input::KeyFormat;
use crate::plan::{ListCells, RunModels};
use crate::store::{Entry, Keys, Table, Written};
use throng_core::model::{Backtest, History, Options, Timeline};

/// What the models' step leaves.
pub struct Modelled {
    pub findings: Findings,
    /// The state of a series that has always been empty.
    pub empty_series: Vec<u8>,
}

/// The models' step. It reads `covariates` only if they differ by series.
pub(super) fn model_step(
    setup: ModelSetup,
    counts: Vec<Entry>,
    states: Vec<Entry>,
    covariates: Option<&CovariateFiles>,
) -> RunModels<'_> {
    let covariates = covariates.filter(|covariates| covariates.layout.by_series);
    RunModels {
        setup: ModelSetup { covariates: covariates.map(|covariates| covariates.path.clone()), ..setup },
        counts,
        states,
        covariates: covariates.map(|covariates| (&covariates.files[..], &covariates.layout)),
    }
}

/// Also returns the empty series' state at each point, and at the end.
fn run_models(steps: &mut Steps, model: &RunModels) -> Result<(Modelled, Vec<Vec<u8>>)> {
    let ModelSetup { history, options, .. } = &model.setup;
    let timeline = Timeline::new(history.clone(), Options { paths: 0, backtest: Backtest::None, ..options.clone() });
    let states = empty_series_states(&model.setup, &timeline)?;
    let empty_series = states.last().cloned().unwrap_or_default();
    Ok((Modelled { findings: steps.run("modelling", model)?, empty_series }, states))
}

/// One table's files among those that a step wrote.
pub(super) fn entries(files: &[Written], table: Table) -> Vec<Entry> {
    files.iter().filter(|file| file.table == table).map(Written::entry).collect()
}

impl Job {
    pub(super) fn modelling(
        &self,
        keys: &Keys,
        history: History,
        options: &Options,
        counts: Vec<Entry>,
    ) -> Result<RunModels<'_>> {
        let previous = self.previous.as_ref();
        let setup = ModelSetup {
            keys: KeyFormat { keys: keys.clone(), grid: self.settings.grid },
            history,
            options: options.clone(),
            covariates: None,
            previous: previous
                .and_then(|(run, carried)| Some((run.location.to_string(), carried.empty_series.clone()?))),
            only: None,
        };
        let states = previous.map(|(run, _)| run.files(Table::Models)).transpose()?.unwrap_or_default();
        Ok(model_step(setup, counts, states, self.extras.covariates.as_ref()))
    }

    pub(super) fn model(&self, steps: &mut Steps, counts: &mut Counts, options: &Options) -> Result<Modelled> {
        self.extras.add_to(&mut counts.history, options, &counts.keys)?;
        find_thin_bins(&mut counts.history, self.settings.flags.model.thin_bins());
        let files = entries(&counts.files, Table::Counts);
        let Some((incremental, night)) = self.incremental.as_ref().zip(counts.night.as_mut()) else {
            return Ok(run_models(steps, &self.modelling(&counts.keys, counts.history.clone(), options, files)?)?.0);
        };
        let mut resumption = self.resumption(incremental, night, &counts.history, options, steps.scratch)?;
        let with_points = Options { checkpoints: Some(resumption.saves.clone()), ..options.clone() };
        let files = [files, resumption.counts.clone()].concat();
        let mut model = self.modelling(&counts.keys, resumption.history.clone(), &with_points, files)?;
        model.setup.previous = resumption.previous.take();
        model.states = resumption.states.clone();
        let (mut modelled, empty_series) = run_models(steps, &model)?;
        resumption.add_points(night, options, &empty_series);
        modelled.findings.files.extend(resumption.copies);
        counts.warnings.extend(resumption.warning);
        Ok(modelled)
    }

    pub(super) fn has_cells(&self) -> bool {
        self.settings.grid.is_some() || self.polygons.zones.is_some()
    }

    /// The step that lists the cells of `table`, if the keys are a grid's cells or zones.
    pub(super) fn listing_cells(&self, keys: &Keys, table: Table, files: &[Written]) -> Option<ListCells> {
        let grid = self.settings.grid;
        let zones = self.polygons.zones.clone();
        self.has_cells().then(|| ListCells { table, files: entries(files, table), keys: keys.clone(), grid, zones })
    }

    /// The files of `cells/`.
    pub(super) fn list_cells(
        &self,
        steps: &mut Steps,
        counts: &Counts,
        models: Option<&Modelled>,
    ) -> Result<Vec<Written>> {
        let step = match models {
            Some(models) => self.listing_cells(&counts.keys, Table::Models, &models.findings.files),
            None => self.listing_cells(&counts.keys, Table::Counts, &counts.files),
        };
        step.map_or(Ok(Vec::new()), |step| Ok(steps.run("listing cells", &step)?.files))
    }
}
