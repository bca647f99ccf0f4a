//! Pings, count tables, saved states and covariates as tables that DataFusion can scan.

mod rows;
mod selection;
mod source;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as EngineResult;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use serde::{Deserialize, Serialize};

use selection::Selection;
pub use selection::{among_keys, within};
pub use source::{InputSource, Scan};

use super::Plan;
use super::runtime::{Site, Step};
use crate::error::Result;
use crate::input::{AGENT_TYPE, CountColumns, CountFormat, CovariateLayout, DataFile, KeyFormat, PingFormat};
use crate::store::{Keys, Table, instant_type};
use throng_core::grid::Areas;
use throng_core::time::{Clock, Timestamp};

/// What a table's files hold, and how to read them. Each file is read by its own schema.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Contents {
    /// `agent`, `lat`, `lon` and `time`, with bad rows left out and tallied.
    Pings(PingFormat),
    /// The keys, `bin_start` and `count`.
    Counts(CountFormat),
    /// Counts whose keys and bins are not yet known. A scan reports on them, and gives no rows.
    UnknownCounts(CountColumns),
    /// The keys and `state` of a run's `models` table.
    States(KeyFormat),
    /// `cell`, `stretch` and `bins`, from the first step of `--hold`.
    Stays,
    /// The keys, `bin_start`, and a column for each covariate with NaN for no value.
    Covariates { layout: CovariateLayout, keys: KeyFormat, clock: Clock },
}

impl Contents {
    fn schema(&self) -> SchemaRef {
        let float = |name: &str| Field::new(name, DataType::Float64, false);
        let time = |name: &str| Field::new(name, instant_type(), false);
        let fields: Vec<Field> = match self {
            Self::Pings(_) => vec![Field::new("agent", AGENT_TYPE, false), float("lat"), float("lon"), time("time")],
            Self::Counts(format) => return Table::Counts.schema(&format.keys.keys, &[], &[]),
            Self::Stays => return Table::Stays.schema(&Keys::counted(false), &[], &[]),
            Self::UnknownCounts(_) => vec![time("bin_start")],
            Self::States(format) => format.keys.fields().chain([Field::new("state", DataType::Binary, true)]).collect(),
            Self::Covariates { layout, keys, .. } => keys
                .keys
                .fields()
                .chain([time("bin_start")])
                .chain(layout.names.iter().map(|name| float(name)))
                .collect(),
        };
        Arc::new(Schema::new(fields))
    }

    /// The column by which a scan can pass over rows, and whole row groups.
    fn time_column(&self) -> Option<&'static str> {
        match self {
            Self::Pings(_) => Some("time"),
            Self::Counts(_) => Some("bin_start"),
            _ => None,
        }
    }

    /// How many of the first columns are keys.
    fn key_columns(&self) -> usize {
        match self {
            Self::Counts(CountFormat { keys, .. }) | Self::States(keys) | Self::Covariates { keys, .. } => {
                keys.keys.0.len()
            }
            Self::Pings(_) | Self::UnknownCounts(_) | Self::Stays => 0,
        }
    }
}

impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Pings(_) => "pings",
            Self::Counts(_) | Self::UnknownCounts(_) => "counts",
            Self::Stays => "stays",
            Self::States(_) => "saved states",
            Self::Covariates { .. } => "covariates",
        })
    }
}

/// Some files as one table. A scan of it has a partition for each of a step's tasks.
#[derive(Debug)]
pub struct InputTable {
    whole: Scan,
    site: Arc<Site>,
}

impl InputTable {
    /// Shares the files out among new tasks of `step`.
    pub fn new(contents: Contents, files: &[impl Clone + Into<DataFile>], step: &mut Step) -> Result<Self> {
        let whole = Scan {
            projection: (0..contents.schema().fields().len()).collect(),
            contents,
            selection: Selection::default(),
            files: files.len(),
            tasks: step
                .add_tasks(&files.iter().cloned().map(Into::into).collect::<Vec<_>>())?
                .into_iter()
                .map(|task| task.bytes)
                .collect(),
        };
        Ok(Self { whole, site: step.site() })
    }

    /// Has a scan of pings keep only those in these polygons.
    pub fn within(mut self, polygons: Option<&Arc<Areas>>, step: &mut Step) -> Result<Self> {
        self.whole.selection.polygons = polygons.map(|polygons| step.attach(polygons)).transpose()?;
        Ok(self)
    }

    /// Has a scan of pings tally those before this instant as skipped, though it gives them.
    pub fn with_lead_in(mut self, ends: Timestamp) -> Self {
        self.whole.selection.lead_in_ends = Some(ends);
        self
    }

    /// The site for the operators above its scan.
    pub fn site(&self) -> Arc<Site> {
        self.site.clone()
    }

    /// What [`TableProvider::scan`] gives, which needs no session. The scan must support every filter.
    pub fn plan(&self, projection: Option<&Vec<usize>>, filters: &[Expr]) -> EngineResult<Plan> {
        let mut scan = self.whole.clone();
        scan.projection = projection.cloned().unwrap_or(scan.projection);
        for filter in filters {
            if !scan.selection.narrow(filter, &scan.contents) {
                return datafusion::common::internal_err!("a scan of {} cannot filter by {filter}", scan.contents);
            }
        }
        Ok(scan.plan(self.site.clone()))
    }
}

#[async_trait]
impl TableProvider for InputTable {
    fn schema(&self) -> SchemaRef {
        self.whole.contents.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> EngineResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match Selection::default().narrow(filter, &self.whole.contents) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> EngineResult<Plan> {
        self.plan(projection, filters)
    }
}

#[cfg(test)]
mod tests;
