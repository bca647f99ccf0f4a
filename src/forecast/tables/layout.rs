//! Which tables a step's models fill, and with which columns.

use datafusion::arrow::datatypes::Schema;
use serde::{Deserialize, Serialize};
use throng_core::model::{Backtest, Forecasts, Options};
use throng_core::time::Timestamp;

use super::columns::Columns;
use super::forecasts::{self, Interval};
use super::{anomalies, metrics, models, paths};
use crate::forecast::setup::ModelSetup;
use crate::store::{Keys, Table};

/// All that fixes the tables' schemas, which a scheduler must know without reading the store.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TableLayout {
    pub tables: Vec<Table>,
    keys: Keys,
    pub(super) intervals: Vec<Interval>,
    /// The names of the effects that each model estimates.
    pub(super) effects: Vec<String>,
}

impl TableLayout {
    /// The tables of models with this setup.
    pub fn of(setup: &ModelSetup) -> Self {
        let effects = setup
            .history
            .effect_names()
            .into_iter()
            .map(String::from)
            .collect();
        Self::new(setup.keys.keys.clone(), &setup.options, effects)
    }

    fn new(keys: Keys, options: &Options, effects: Vec<String>) -> Self {
        let mut tables = vec![
            Table::Forecasts,
            Table::Metrics,
            Table::Anomalies,
            Table::Models,
        ];
        if options.backtest != Backtest::None {
            tables.push(Table::Backtest);
        }
        if options.paths > 0 {
            tables.push(Table::Paths);
        }
        if options.checkpoints.is_some() {
            tables.push(Table::Checkpoints);
        }
        Self {
            tables,
            keys,
            intervals: Interval::all(options),
            effects,
        }
    }

    /// The keys and the other columns of one of the tables.
    pub fn schema(&self, table: Table) -> Schema {
        let mut columns = Columns::default();
        columns.add_rows(|columns| match table {
            Table::Forecasts => {
                forecasts::list(columns, &Forecasts::default(), &[], &self.intervals)
            }
            Table::Backtest => {
                forecasts::list_backtest(columns, &Forecasts::default(), &[], &self.intervals)
            }
            Table::Metrics => metrics::list(columns, &[], &[], &self.intervals),
            Table::Anomalies => anomalies::list(columns, &[]),
            Table::Models => models::list(columns, &[], &self.effects),
            Table::Checkpoints => models::list_checkpoints(columns, Timestamp::EPOCH, &[]),
            Table::Paths => paths::list(columns, 0, &[], &[]),
            // The tables of other stages have no columns here.
            _ => {}
        });
        Schema::new(
            self.keys
                .fields()
                .chain(columns.fields())
                .collect::<Vec<_>>(),
        )
    }
}

/// The columns that `forecasts` has for these keys and options.
pub fn forecasts_schema(keys: Keys, options: &Options) -> Schema {
    TableLayout::new(keys, options, Vec::new()).schema(Table::Forecasts)
}
