//! The step that runs the models.

use datafusion::error::Result as EngineResult;

use super::dglm::Dglm;
use super::findings::ModelFindings;
use super::inputs::{CovariateFiles, InputKind, SeriesInputs, SeriesLayout};
use super::setup::ModelSetup;
use super::tables::{BATCH_ROWS_WITH_STATES, TableLayout};
use crate::engine::Steps;
use crate::error::Result;
use crate::exec::{
    Blueprint, Branch, Contents, InputTable, NewTable, Plan, Step, StoredType, WriteTables,
    among_keys,
};
use crate::input::{CountFormat, DataFile};
use crate::store::{Entry, Written};

/// What plans call the rows of a `models` table.
pub const SAVED_STATES: &str = "saved states";

/// Runs one model for each key.
///
/// ```text
/// WriteTablesExec: forecasts, metrics, anomalies, models
///   DglmExec
///     RepartitionExec: Hash(key)
///       UnionExec
///         SeriesInputsExec, over a DataSourceExec, for counts, saved states and each other input
/// ```
pub struct RunModels<'a> {
    pub setup: ModelSetup,
    pub counts: Vec<Entry>,
    /// The files of the saved states that the models start from.
    pub states: Vec<Entry>,
    /// The files of the last night's forecasts, if any of their bins has come.
    pub last_forecasts: Vec<Entry>,
    /// The covariates, if they differ by series. Those that all series share are in the history.
    covariates: Option<&'a CovariateFiles>,
}

/// What the step leaves.
pub struct Modelled {
    pub tables: Vec<NewTable>,
    pub findings: ModelFindings,
    /// The state of a series that has always been empty: at each checkpoint, and then at the end.
    pub empty_series: Vec<Vec<u8>>,
}

impl<'a> RunModels<'a> {
    /// A step that starts from no saved states.
    pub fn new(
        mut setup: ModelSetup,
        counts: Vec<Entry>,
        covariates: Option<&'a CovariateFiles>,
    ) -> Self {
        let covariates = covariates.filter(|covariates| covariates.layout.by_series);
        setup.covariates = covariates.map(|covariates| covariates.path.clone());
        Self {
            setup,
            counts,
            states: Vec::new(),
            last_forecasts: Vec::new(),
            covariates,
        }
    }

    /// Runs the step, and the empty series beside it.
    pub fn run(&self, steps: &mut Steps) -> Result<Modelled> {
        let empty_series = if steps.is_dry_run() {
            Vec::new()
        } else {
            self.setup.empty_series_states()?
        };
        let (files, findings) = steps.run("modelling", self)?;

        let layout = TableLayout::of(&self.setup);
        let new_table = |&table| NewTable {
            table,
            schema: layout.schema(table),
            files: files
                .iter()
                .filter(|file| file.table == table)
                .cloned()
                .collect(),
        };
        Ok(Modelled {
            tables: layout.tables.iter().map(new_table).collect(),
            findings,
            empty_series,
        })
    }

    /// Each table that the step reads, with its files.
    fn inputs(&self) -> Vec<(InputKind, Contents, Vec<DataFile>)> {
        let keys = &self.setup.keys;
        let to_read = |files: &[Entry]| files.iter().cloned().map(DataFile::from).collect();
        let states = Contents::Stored {
            name: SAVED_STATES.into(),
            keys: keys.clone(),
            columns: vec![("state".into(), StoredType::Bytes)],
        };

        let mut inputs = vec![
            (
                InputKind::Counts,
                Contents::Counts(CountFormat::stored(keys.clone())),
                to_read(&self.counts),
            ),
            (InputKind::States, states, to_read(&self.states)),
        ];
        if let Some(CovariateFiles { files, layout, .. }) = self.covariates {
            let clock = self.setup.history.clock;
            let covariates = Contents::Covariates {
                layout: layout.clone(),
                keys: keys.clone(),
                clock,
            };
            inputs.push((InputKind::Covariates, covariates, files.clone()));
        }
        if !self.last_forecasts.is_empty() {
            let means = Contents::Stored {
                name: "last night's forecasts".into(),
                keys: keys.clone(),
                columns: vec![
                    ("bin_start".into(), StoredType::Instant),
                    ("mean".into(), StoredType::Float),
                ],
            };
            inputs.push((
                InputKind::LastForecasts,
                means,
                to_read(&self.last_forecasts),
            ));
        }
        inputs
    }
}

impl Blueprint for RunModels<'_> {
    type Findings = (Vec<Written>, ModelFindings);

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let ModelSetup {
            keys,
            options,
            only,
            ..
        } = &self.setup;
        let layout = SeriesLayout {
            keys: keys.keys.clone(),
            parents: keys.grid.zip(options.parent_level),
        };
        let setup = step.attach(&self.setup)?;
        if !self.states.is_empty() {
            step.batch_rows = BATCH_ROWS_WITH_STATES;
        }

        let mut branches = Vec::new();
        for (kind, contents, files) in self.inputs() {
            // A series' signals come from the counts of other keys.
            let needs_every_key = options.signals() > 0 && matches!(kind, InputKind::Counts);
            let filters = match only {
                Some(only) if !needs_every_key => among_keys(&keys.keys, only),
                _ => Vec::new(),
            };
            let scan = Branch::scan(&InputTable::new(contents, &files, step)?, &filters)?;
            branches.push(scan.then(SeriesInputs {
                kind,
                layout: layout.clone(),
                setup: setup.clone(),
            }));
        }

        let tables = TableLayout::of(&self.setup);
        let writer = WriteTables {
            tables: tables.tables.clone(),
            dated_by: None,
        };
        let series = Branch::shuffle_together(branches, &layout.shuffled_by(), step)?;
        Ok(series
            .then(Dglm {
                layout,
                setup,
                tables,
            })
            .end_with(writer))
    }
}
