//! What all operators share: the node that runs one, its task and step, receipts, memory and spilling.

mod node;
mod pipe;
mod receipt;
mod resources;
mod spill_file;
mod step;
mod task;
mod watch;
mod wire;

pub use node::{Duty, Exec, Operator};
pub use pipe::{PEAK_MEMORY, Pipe};
pub use receipt::{Findings, ModelFindings, bytes_of};
pub use resources::Resources;
pub use step::{Attached, Division, FileShare, Pulse, Step};
pub use task::{Site, Task};
pub use wire::{from_engine, from_text};
