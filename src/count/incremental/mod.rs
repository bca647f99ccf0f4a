//! The counts of a night.

pub mod changes;
pub mod expiry;
mod pick_bins;

pub use pick_bins::PickBins;
