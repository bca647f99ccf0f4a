//! The check that a table's times are the starts of bins.

use crate::error::Result;
use throng_core::time::{Binner, Clock, READABLE, Timestamp};

/// Checks that times are the starts of bins.
pub struct BinGrid {
    pub(crate) clock: Clock,
    binner: Binner,
}

impl BinGrid {
    pub fn new(clock: Clock) -> Self {
        Self { clock, binner: Binner::new(clock) }
    }

    /// The error is a row and what is wrong with it.
    pub(crate) fn check(&mut self, times: &[i64]) -> Result<(), (usize, String)> {
        for (row, &time) in times.iter().enumerate() {
            if !READABLE.contains(&time) {
                return Err((
                    row,
                    "the time is empty or unreadable; write it like 2024-03-13 22:00, or pass --time-format".into(),
                ));
            } else if time != self.binner.find(Timestamp::from_micros(time)).start.micros() {
                let Clock { zone, width } = self.clock;
                return Err((
                    row,
                    format!(
                        "the time is off the grid of {width} bins in {zone}; correct it, or pass the right --bin and --timezone"
                    ),
                ));
            }
        }
        Ok(())
    }
}
