//! Reads one whole run, or one version of an input, while other programs replace them.

use crate::error::{Error, Result};
use crate::job::Failure;
use crate::store::{Location, Run};

/// How often a command starts on files that keep changing.
const ATTEMPTS: usize = 5;

/// Does some work, and starts it again if what it reads changes meanwhile, so long as it
/// `may_start_again`.
pub fn until_whole<T, E: Into<Failure>>(
    may_start_again: impl Fn() -> bool,
    mut work: impl FnMut() -> Result<T, E>,
) -> Result<T, Failure> {
    for _ in 1..ATTEMPTS {
        match work().map_err(Into::into) {
            Err(Failure {
                error: Error::Changed(_),
                ..
            }) if may_start_again() => {}
            outcome => return outcome,
        }
    }
    work().map_err(Into::into)
}

/// Opens the run in a directory, and reads it once.
pub fn with_run<T>(path: &str, read: impl FnOnce(&Run) -> Result<T>) -> Result<T> {
    let run = Run::open(&Location::parse(path)?)?;
    read(&run).map_err(|error| run.unless_replaced(error))
}
