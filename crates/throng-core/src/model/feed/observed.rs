//! The feed's totals in a bin that the models learn from.

use crate::model::GROUPS;
use crate::time::Bin;

/// An observed bin.
pub struct Known<'a> {
    pub t: usize,
    pub bin: Bin,
    /// The calendar says that its day is no ordinary one.
    pub is_special: bool,
    pub total: f64,
    pub roots: f64,
    pub occupied: f64,
    pub groups: &'a [u32; GROUPS],
}
