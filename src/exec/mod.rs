//! What all plans share. It knows no model and no stage.
//!
//! | | |
//! |---|---|
//! | [`blueprint`] | how a step says what to plan, and what it finds |
//! | [`scan`] | the tables at the foot of a plan |
//! | [`writer`], [`sign_off`] | the operators at its top |
//! | [`runtime`] | the node that runs an operator, its task and step, receipts and memory |
//! | [`spool`], [`keyed_rows`] | bring rows together after a shuffle, in bounded memory |
//! | [`functions`] | `s2_cell` and the grids' other functions |
//! | [`explain`] | prints a plan, with its figures |
//! | [`codec`] | turns our nodes into bytes for a cluster, and back |

mod blueprint;
mod codec;
pub mod columns;
mod explain;
mod functions;
mod keyed_rows;
mod runtime;
mod scan;
mod sign_off;
mod spool;
mod writer;

pub use blueprint::{Blueprint, Branch};
pub use codec::{OperatorCodec, Operators, decode, encode};
pub use explain::{Figures, explain};
pub use functions::{cell_function, functions, session};
pub use keyed_rows::{ByKey, KeyedRows};
pub use runtime::{
    Attached, Finding, Findings, Operator, Parallelism, Pipe, Plan, Pulse, Reconciled, Reports,
    Resources, ShuffleRole, Step, Task, from_engine, from_text,
};
pub use scan::{Contents, InputTable, StoredType, among_keys, within};
pub use sign_off::{Discard, SignOff};
pub use spool::{Grouping, Merger, Spool};
pub use writer::{NewTable, WriteTables, part_column, part_field};
