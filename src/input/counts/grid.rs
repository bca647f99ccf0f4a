//! The check that a table's times are the starts of bins.

use throng_core::time::{Binner, Clock, READABLE, Timestamp};

use crate::error::Result;
use crate::input::file::BadRow;

/// Checks that times are the starts of bins.
pub struct BinGrid {
    pub(crate) clock: Clock,
    binner: Binner,
}

impl BinGrid {
    /// A check against the bins of this clock.
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            binner: Binner::new(clock),
        }
    }

    /// Fails on the first of a column of times that is unreadable, or is not the start of a bin.
    pub(crate) fn check(&mut self, times: &[i64]) -> Result<(), BadRow> {
        for (row, &time) in times.iter().enumerate() {
            if !READABLE.contains(&time) {
                let why = "the time is empty or unreadable; write it like 2024-03-13 22:00, or pass --time-format";
                return Err(BadRow::new(row, why));
            }
            if time
                != self
                    .binner
                    .find(Timestamp::from_micros(time))
                    .start
                    .micros()
            {
                let Clock { zone, width } = self.clock;
                let why = format!(
                    "the time is off the grid of {width} bins in {zone}; correct it, or pass the right --bin and --timezone"
                );
                return Err(BadRow::new(row, why));
            }
        }
        Ok(())
    }
}
