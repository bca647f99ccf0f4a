//! A first look at the input, for what must be the same in all tasks: the order of day and month,
//! and a count table's key type and spacing.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::input::{CountReader, Piece, PingReader, Pings, TimeOptions};
use crate::plan::Findings;
use crate::plan::task::Task;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Survey {
    Pings(Pings),
    Counts { times: TimeOptions, time_column: Option<String> },
}

impl Survey {
    pub(super) fn map(&self, pieces: Vec<Piece>, task: &mut Task) -> Result<Findings> {
        let mut findings = Findings::default();
        match self {
            Self::Pings(pings) => {
                let mut reader = PingReader::new(pings, pieces);
                while !reader.tally.dates.is_decisive() && reader.next_batch()?.is_some() {
                    task.proceed()?;
                    reader.forget_agents();
                }
                findings.tally = reader.tally;
            }
            Self::Counts { times, time_column } => {
                let mut reader = CountReader::new(pieces, times, time_column);
                while reader.survey(&mut findings.survey)? {
                    task.proceed()?;
                }
                findings.tally = reader.tally;
            }
        }
        Ok(findings)
    }
}
