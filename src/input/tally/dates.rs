//! What the dates that have been read show of the order of day and month.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use throng_core::time::DateOrder;

use crate::error::{Result, refuse};

/// Dates that bear on the order of day and month, each shown with its file.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct DateEvidence {
    pub(crate) ambiguous: Option<String>,
    pub(crate) decisive: BTreeMap<DateOrder, String>,
}

impl DateEvidence {
    /// Adds another task's evidence. Where both have an example, this one's is kept.
    pub fn merge(&mut self, other: Self) {
        self.ambiguous = self.ambiguous.take().or(other.ambiguous);
        for (order, example) in other.decisive {
            self.decisive.entry(order).or_insert(example);
        }
    }

    /// Whether some date can be read in only one order.
    pub fn is_decisive(&self) -> bool {
        !self.decisive.is_empty()
    }

    /// Whether some date needs an order, and none has shown it.
    pub fn is_ambiguous(&self) -> bool {
        self.ambiguous.is_some() && !self.is_decisive()
    }

    /// The order that the data shows, or else `fallback`. `advice` ends the error if there is
    /// neither.
    pub fn settle(&self, fallback: Option<DateOrder>, advice: &str) -> Result<Option<DateOrder>> {
        match (
            &self.decisive.iter().collect::<Vec<_>>()[..],
            &self.ambiguous,
        ) {
            ([(_, day_first), (_, month_first)], _) => {
                refuse!(
                    "{day_first} has its day first but {month_first} has its month first; write all dates one way"
                )
            }
            ([(order, _), ..], _) => Ok(Some(**order)),
            ([], Some(example)) if fallback.is_none() => {
                refuse!("cannot tell day from month in {example}; {advice}")
            }
            ([], _) => Ok(fallback),
        }
    }
}
