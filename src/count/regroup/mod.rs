//! Tables of counts.

mod merge_counts;

pub use merge_counts::{Merge, MergeCounts};
