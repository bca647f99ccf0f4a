//! Reads one whole run from a directory in which a night may be publishing.

use crate::error::{Error, Result};
use crate::job::Failure;
use crate::store::{Location, Run};

/// How often a command starts on a run that other jobs keep replacing.
const ATTEMPTS: usize = 5;

/// Does some work, and starts it again if a run that it reads is replaced meanwhile, so long as it
/// `has_left_no_trace`.
pub fn until_whole<T, E: Into<Failure>>(
    has_left_no_trace: impl Fn() -> bool,
    mut work: impl FnMut() -> Result<T, E>,
) -> Result<T, Failure> {
    for _ in 1..ATTEMPTS {
        match work().map_err(Into::into) {
            Err(Failure {
                error: Error::Replaced(_),
                ..
            }) if has_left_no_trace() => {}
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
