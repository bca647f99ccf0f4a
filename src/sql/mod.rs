//! What throng adds to a DataFusion session.
//!
//! | | |
//! |---|---|
//! | [`pings`], [`forecast`] | the two table functions |
//! | [`arguments`], [`planner`] | their named arguments, and the `WITH` tables that they may name |
//! | [`dglm`], [`series`] | the paper's model as an aggregate, and the bins of its groups |
//! | [`run_tables`], [`paths`], [`lake_table`] | a run's tables by their names, and files and tables by their paths |
//!
//! The grids' functions are in `exec`, since jobs call them too.

mod arguments;
mod dglm;
mod forecast;
mod lake_table;
mod messages;
mod paths;
mod pings;
mod planner;
mod run_tables;
mod series;

use std::sync::Arc;

use datafusion::error::Result as EngineResult;
use datafusion::prelude::SessionContext;
pub use messages::{Warn, cause_of, engine_fault, failure};
pub use paths::PathTables;
pub use planner::TABLE_FUNCTIONS;
pub use run_tables::register_run;

use crate::exec::functions;

/// Adds all our functions.
pub fn register(context: &SessionContext, warn: Warn) -> EngineResult<()> {
    functions().for_each(|function| context.register_udf(function));
    context.register_udaf(dglm::DglmAggregate::default().into());
    context.register_udtf(pings::NAME, Arc::new(pings::PingsFunction { warn }));
    context.register_udtf(
        forecast::NAME,
        Arc::new(forecast::ForecastFunction { warn }),
    );
    context.register_relation_planner(Arc::new(planner::CallPlanner { warn }))
}
