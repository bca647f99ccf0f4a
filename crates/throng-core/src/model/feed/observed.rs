//! The feed's totals in a bin that the models learn from.

use crate::model::GROUPS;
use crate::time::Bin;

/// A bin that the models learn from, with the sums of [`crate::model::Feed`] as floats.
pub struct ObservedBin<'a> {
    /// The bin's index in the timeline.
    pub t: usize,
    pub bin: Bin,
    /// Whether the calendar says that its day is no ordinary one.
    pub is_special: bool,
    pub total: f64,
    pub roots: f64,
    pub occupied: f64,
    pub groups: &'a [u32; GROUPS],
}
