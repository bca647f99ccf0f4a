//! The DataFusion plan of one step of a job:
//!
//! ```text
//! one row a task -> MapExec -> hash repartition -> ReduceExec
//! ```
//!
//! A step has at most one shuffle, and passes its results on as files. Its description lies in the
//! store, so the plan stays small however many files there are.

mod operator;
mod receipt;
mod shuffle;
mod step;
mod task;
mod udf;
mod wire;
mod work;

pub use operator::{Side, TaskExec};
pub use receipt::{Findings, ModelFindings};
pub use step::{Pulse, Shape, Step};
pub use task::Resources;
pub use udf::functions;
pub use wire::{from_engine, from_text};
pub use work::{
    Cells, Counted, Forecast, Input, ListCells, Merge, Position, Positions, Regroup, Survey, Visits, Work,
    empty_series_state,
};
