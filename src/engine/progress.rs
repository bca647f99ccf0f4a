//! How a job tells its user, or its caller, how it is going.

use super::interrupt::check_interrupt;
use crate::error::{Error, Result};

/// Hears how a job is going.
pub trait Progress: Sync {
    /// Hears that `done` tasks of a step have ended, `of` so many.
    fn tasks(&self, step: &str, done: usize, of: usize);

    /// Hears that a step has ended well.
    fn step_done(&self, step: &str);

    /// Hears a warning, as a whole sentence.
    fn warn(&self, message: &str);

    /// Fails if the job is no longer wanted.
    fn proceed(&self) -> Result<()> {
        check_interrupt()
    }
}

/// The progress of a job that a query or a library's caller runs, and that no terminal shows.
pub struct OnlyWarnings<'a> {
    pub warn: &'a (dyn Fn(&str) + Sync),
    pub is_called_off: &'a (dyn Fn() -> bool + Sync),
}

impl Progress for OnlyWarnings<'_> {
    fn tasks(&self, _: &str, _: usize, _: usize) {}

    fn step_done(&self, _: &str) {}

    fn warn(&self, message: &str) {
        (self.warn)(message);
    }

    fn proceed(&self) -> Result<()> {
        if (self.is_called_off)() {
            Err(Error::Interrupted)
        } else {
            check_interrupt()
        }
    }
}
