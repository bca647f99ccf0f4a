//! Writes to standard output, whose reader may go away.

use std::io::Write;

use crate::error::{Error, Result};

/// The outcome of a write, in which a reader that has gone away, as `head` does, is no error.
pub fn quiet_on_closed_pipe(outcome: std::io::Result<()>) -> Result<()> {
    match outcome {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => Err(Error::Io(format!(
            "cannot write to standard output: {cause}"
        ))),
        _ => Ok(()),
    }
}

/// Prints a text as it is.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    quiet_on_closed_pipe(write!(std::io::stdout().lock(), "{text}"))
}
