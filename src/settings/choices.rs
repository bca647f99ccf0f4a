//! The values of the flags that choose among a few words. clap would show a variant's doc comment
//! as help.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// The value of `--measure`: agents in cells, or their moves between cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Measure {
    Occupancy,
    Flows,
}

/// The value of `--position`: which of the cells that an agent visits in a bin count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Position {
    All,
    First,
    Last,
    Mean,
}

/// The value of `--empty-bins`: what a bin with no rows at all means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum EmptyBins {
    Auto,
    Zero,
    Missing,
}

/// The value of `--thin-bins`: what the models make of bins in which the whole feed is thin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ThinBins {
    Auto,
    Missing,
    Observed,
}
