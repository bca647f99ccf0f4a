//! A scan as a plan carries it.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Contents;
use super::selection::Selection;
use crate::input::PingFormat;

/// What a scan reads, and which rows and columns it gives.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Scan {
    pub(super) contents: Contents,
    pub(super) projection: Vec<usize>,
    pub(super) selection: Selection,
    pub(super) files: usize,
    /// Where each task's pieces are among the step's attachments. Ballista may empty a partition,
    /// which is then `0..0`.
    pub(super) tasks: Vec<Range<u64>>,
}

impl fmt::Display for Scan {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let schema = self.contents.schema();
        let columns: Vec<&str> = self
            .projection
            .iter()
            .map(|&at| schema.field(at).name().as_str())
            .collect();
        write!(f, "{}", self.contents)?;
        if self.files > 0 {
            write!(f, ", files={}, tasks={}", self.files, self.tasks.len())?;
        }
        write!(f, ", projection=[{}]", columns.join(", "))?;

        let mut conditions = self
            .selection
            .describe(&schema, self.contents.time_column());
        if let Contents::Pings(PingFormat { filters, .. }) = &self.contents {
            conditions.extend(
                filters
                    .condition
                    .iter()
                    .map(|condition| format!("({condition})")),
            );
            let what = if self.selection.polygons.is_some() {
                "polygons in "
            } else {
                ""
            };
            conditions.extend(
                filters
                    .bounds
                    .map(|bounds| format!("within {what}{bounds}")),
            );
        }
        if conditions.is_empty() {
            Ok(())
        } else {
            write!(f, ", filter={}", conditions.join(" AND "))
        }
    }
}
