//! Columns, whatever file they are in: their usual names, how one is found, and their values as
//! text or numbers.

mod convert;
mod header;
mod roles;
mod summary;

pub use convert::{as_text, filter_rows, floats};
pub use header::{Header, find, is_unnamed, list};
pub use roles::*;
pub use summary::{Extremes, Pruner, Summarised};
