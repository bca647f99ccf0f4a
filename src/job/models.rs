//! The steps after the count: the models, and the list of cells.

use super::extras::Covariates;
use super::span::Counts;
use super::{Job, Steps};
use crate::error::Result;
use crate::model::{Backtest, Options, Timeline};
use crate::plan::{Findings, Forecast, Input, ListCells, Work, empty_series_state};
use crate::store::{Entry, Table, Written};

pub struct Modelled {
    pub findings: Findings,
    pub timeline: Timeline,
    pub empty_series: Vec<u8>,
}

impl Steps<'_, '_> {
    /// `work` must not name its covariates yet.
    pub(super) fn model(
        &mut self,
        mut work: Forecast,
        counts: &[Entry],
        states: &[Entry],
        covariates: Option<&Covariates>,
    ) -> Result<Findings> {
        let mut inputs = [self.tasks(counts, Input::Rows), self.tasks(states, Input::States)].concat();
        if let Some(Covariates { path, files, layout }) = covariates.filter(|covariates| covariates.layout.by_series) {
            work.covariates = Some((path.clone(), layout.clone()));
            inputs.extend(self.tasks(files, Input::Covariates));
        }
        self.run("modelling", Work::Forecast(work.into()), &inputs)
    }
}

fn entries(files: &[Written], table: Table) -> Vec<Entry> {
    files.iter().filter(|file| file.table == table).map(Written::entry).collect()
}

impl Job {
    pub(super) fn model(&self, steps: &mut Steps, counts: &mut Counts, options: &Options) -> Result<Modelled> {
        self.extras.add_to(&mut counts.history, options, &counts.keys)?;
        let previous = self.previous.as_ref();
        let work = Forecast {
            keys: counts.keys.clone(),
            grid: self.settings.grid,
            history: counts.history.clone(),
            options: options.clone(),
            covariates: None,
            previous: previous
                .and_then(|(run, carried)| Some((run.location.to_string(), carried.empty_series.clone()?))),
            only: None,
        };
        let timeline =
            Timeline::new(counts.history.clone(), Options { paths: 0, backtest: Backtest::None, ..options.clone() });
        let empty_series = empty_series_state(&work, &timeline)?;
        let states = previous.map(|(run, _)| run.files(Table::Models)).transpose()?.unwrap_or_default();
        let findings =
            steps.model(work, &entries(&counts.files, Table::Counts), &states, self.extras.covariates.as_ref())?;
        Ok(Modelled { findings, timeline, empty_series })
    }

    /// The files of `cells/`, if the keys are a grid's cells.
    pub(super) fn list_cells(
        &self,
        steps: &mut Steps,
        counts: &Counts,
        models: Option<&Modelled>,
    ) -> Result<Vec<Written>> {
        let Some(grid) = self.settings.grid else { return Ok(Vec::new()) };
        let files = models.map_or_else(
            || entries(&counts.files, Table::Counts),
            |models| entries(&models.findings.files, Table::Models),
        );
        Ok(steps.run_on("listing cells", Work::ListCells(ListCells { keys: counts.keys.clone(), grid }), &files)?.files)
    }
}
