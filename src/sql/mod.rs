//! What throng adds to a DataFusion session.
//!
//! | | |
//! |---|---|
//! | [`pings`], [`forecast`] | the two table functions |
//! | [`arguments`] | their named arguments, and the `WITH` tables that they may name |
//! | [`dglm`], [`series`] | the paper's model as an aggregate, and the bins of its groups |
//! | [`run_tables`], [`paths`] | a run's tables by their names, and files by their paths |
//!
//! The grids' functions are in `plan`, since jobs call them too.

mod arguments;
mod dglm;
mod forecast;
mod lake_table;
mod paths;
mod pings;
mod run_tables;
mod series;

use std::sync::Arc;

use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::prelude::SessionContext;

pub use paths::PathTables;
pub use run_tables::register_run;

use crate::error::{Error, user};
use crate::exec::{from_text, functions};
use crate::store::redacted;

/// The names of the table functions.
pub const TABLE_FUNCTIONS: [&str; 2] = [pings::NAME, forecast::NAME];

/// Takes the warnings that a job would print.
pub type Warn = fn(&str);

/// Adds all our functions.
pub fn register(context: &SessionContext, warn: Warn) -> EngineResult<()> {
    functions().for_each(|function| context.register_udf(function));
    context.register_udaf(dglm::Dglm::default().into());
    context.register_udtf(pings::NAME, Arc::new(pings::PingsFunction { warn }));
    context.register_udtf(forecast::NAME, Arc::new(forecast::ForecastFunction { warn }));
    context.register_relation_planner(Arc::new(arguments::CallPlanner { warn }))
}

/// Unlike `into`, which packs the error for a cluster, this leaves a message that a caller can show.
fn failure(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Our error, if that is why a query failed.
pub fn cause_of(error: &DataFusionError) -> Option<Error> {
    let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
    causes.find_map(|cause| cause.downcast_ref().cloned()).or_else(|| from_text(&error.to_string()))
}

/// For a failure that is DataFusion's own.
pub fn engine_fault(error: &DataFusionError) -> Error {
    let text = redacted(error.find_root()).replace("datafusion.public.", "");
    match error.find_root() {
        DataFusionError::IoError(_) | DataFusionError::ResourcesExhausted(_) => {
            Error::Io(format!("the query failed: {text}"))
        }
        _ => user!("the query failed: {text}"),
    }
}
