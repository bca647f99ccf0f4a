//! What all plans share: the runtime, the scan and the writer.

pub mod columns;
mod explain;
mod functions;
mod keyed_rows;
mod runtime;
mod scan;
mod sign_off;
mod spool;
mod writer;

pub use explain::{Figures, explain};
pub use functions::{cell_function, functions, session};
pub use keyed_rows::{ByKey, KeyedRows};
pub use runtime::{
    Attached, Division, Duty, Exec, Findings, ModelFindings, Operator, Pipe, Pulse, Resources, Site, Step, Task,
    from_engine, from_text,
};
pub use scan::{Contents, InputSource, InputTable, Scan, among_keys, within};
pub use sign_off::{Discard, SignOff};
pub use spool::{Grouping, Merger, Spool};
pub use writer::{WriteTables, part_column, part_field};

/// A tree of operators.
pub type Plan = std::sync::Arc<dyn datafusion::physical_plan::ExecutionPlan>;
