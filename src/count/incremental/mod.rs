//! The counts of a night.

mod pick_bins;

pub use pick_bins::PickBins;
