//! What all operators share: the node that runs one, its task and step, receipts, memory and spilling.

mod exec;
mod hash;
mod pipe;
mod producer;
mod receipt;
mod resources;
mod round;
mod spill_file;
mod spool;
mod step;
mod task;
mod watch;
mod wire;

pub use exec::{Duty, Exec, Operator};
pub use hash::{hash_rows, mix, mix_pair};
pub use pipe::{PEAK_MEMORY, Pipe};
pub use producer::Producer;
pub use receipt::{Findings, ModelFindings};
pub use resources::Resources;
pub use round::Merger;
pub use spool::{Grouping, Spool};
pub use step::{Attached, Division, FileShare, Pulse, Step};
pub use task::{Site, Task};
pub use wire::{from_engine, from_text};
