//! An open input file as named columns, and the queue that takes a task through its files.

mod bad_row;
mod geometry;
mod input_file;
mod layout;
mod queue;
mod statistics;

pub use bad_row::BadRow;
pub use geometry::{Geometries, check_system};
pub use input_file::{InputFile, RowFilter};
pub use queue::{Batch, Choice, FileQueue, Workload};
