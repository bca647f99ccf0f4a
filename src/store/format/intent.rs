//! `intent.json`: what a job that is publishing is about to do.
//!
//! It outlasts a job that crashes, so a later release may find it and have to finish or undo that
//! job's commit.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// What a job is about to do, so that another can finish or undo it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Intent {
    /// The run that the job is publishing.
    pub new: RunFiles,
    /// The run that it replaces, if there is one.
    pub old: Option<RunFiles>,
    /// Whether the old run had `_SUCCESS`, which the job is about to remove.
    pub old_was_finished: bool,
}

/// A run's id and the files of its tables, which is all that the commit needs of a manifest.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RunFiles {
    pub run_id: String,
    /// The files' paths, from the run's directory.
    pub paths: BTreeSet<String>,
}
