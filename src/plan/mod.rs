//! The DataFusion plans of a job's steps. Start at [`steps`], which draws each one.
//!
//! | | |
//! |---|---|
//! | [`steps`] | builds each step's tree |
//! | [`scan`] | the tables at the foot of a tree |
//! | [`operators`] | our nodes in it, one to a file |
//! | [`lake_table`] | a Delta or Iceberg table, for `throng sql` |
//! | [`udf`] | `s2_cell` and the grids' other functions |
//! | [`runtime`] | what all operators share: tasks, receipts, memory and spilling |
//! | [`explain`] | prints a tree, with its figures |
//! | [`serial`] | turns our nodes into bytes for a cluster, and back |

mod explain;
mod lake_table;
mod operators;
mod runtime;
mod scan;
mod serial;
mod steps;
mod udf;

pub use explain::{Figures, explain};
pub use lake_table::lake_table;
pub use operators::{Cells, Merge, ModelSetup, Places, Position, empty_series_states};
pub use runtime::{Division, Findings, ModelFindings, Pulse, Resources, Step, from_engine, from_text};
pub use serial::{decode, encode};
pub use steps::{
    AddUpStays, Blueprint, CountAgents, CountPositions, Counted, FindBins, HoldAgents, ListCells, PickCounts,
    PingsToCount, Regroup, RunModels, Survey,
};
pub use udf::{functions, session};

/// A tree of operators.
pub type Plan = std::sync::Arc<dyn datafusion::physical_plan::ExecutionPlan>;
