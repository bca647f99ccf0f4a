//! The DataFusion plans of a job's steps.

mod serial;
mod steps;

pub use serial::{decode, encode};
pub use steps::{
    AddUpStays, Blueprint, CountAgents, CountPositions, Counted, FindBins, HoldAgents, ListCells, PickCounts,
    PingsToCount, Regroup, RunModels, Survey,
};
