//! A row that stops the job.

/// A row of a batch that stops the job, and what is wrong with it.
#[derive(Debug)]
pub struct BadRow {
    pub(super) row: usize,
    pub(super) why: String,
}

impl BadRow {
    /// Blames a row, numbered in its batch. `why` says what is wrong, and how to correct it.
    pub fn new(row: usize, why: impl Into<String>) -> Self {
        Self {
            row,
            why: why.into(),
        }
    }
}
