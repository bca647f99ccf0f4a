//! What all operators share: the node that runs one, its task and step, receipts, memory and spill
//! files.

mod findings;
mod folder;
mod node;
mod pipe;
mod receipt;
mod resources;
mod spill_file;
mod step;
mod task;
mod watch;
mod wire;

pub use findings::{Finding, Findings, Reports};
pub use folder::Attached;
pub use node::{Exec, Operator, Plan};
pub use pipe::{PEAK_MEMORY, Pipe};
pub use receipt::{Reconciled, ShuffleRole, bytes_of};
pub use resources::Resources;
pub use step::{FileShare, Parallelism, Pulse, Step};
pub use task::{Task, TaskGroup};
pub use wire::{from_engine, from_text};
