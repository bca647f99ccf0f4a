//! An open input file as named columns, and the queue that takes a task through its files.

mod geometry;
mod input_file;
mod layout;
mod queue;

pub use geometry::{Geometries, check_system};
pub use input_file::{BadRow, InputFile, RowFilter};
pub use queue::{Batch, Choice, FileQueue, Workload};
