//! The one error type. A message is a whole sentence for the user; the kind sets the exit status.

use serde::{Deserialize, Serialize};
pub use throng_core::wording::{closest, quoted};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// The user's flags or data. Trying again cannot help.
    #[error("{0}")]
    User(String),
    /// A date such as 03/04/2024, met before the order of day and month was settled.
    #[error("{0}")]
    DateOrder(String),
    /// Longitudes that run to 360, met before that was known.
    #[error("{0}")]
    Longitudes(String),
    /// A file or object that is not there.
    #[error("{0} does not exist; check the path")]
    NotFound(String),
    /// An object or prefix that a store will not let this process use.
    #[error("access to {0} was denied; check this process's credentials and their permissions")]
    Denied(String),
    /// A disk, store or network fault, which may pass.
    #[error("{0}")]
    Io(String),
    /// A file or a run has changed since the command found it. Starting again may help.
    #[error("{0}")]
    Changed(String),
    #[error("interrupted; nothing was published")]
    Interrupted,
    #[error("{0}")]
    Other(String),
}

impl Error {
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::User(_)
            | Self::DateOrder(_)
            | Self::Longitudes(_)
            | Self::NotFound(_)
            | Self::Denied(_) => 2,
            Self::Interrupted => 130,
            Self::Io(_) | Self::Changed(_) | Self::Other(_) => 1,
        }
    }

    /// The error for an input file that is no longer as it was listed.
    pub fn changed(file: impl std::fmt::Display) -> Self {
        Self::Changed(format!(
            "the input changed while the job ran: {file} was replaced or removed; run the job again, and --exclude any file that is still being written"
        ))
    }

    /// The error for a failure of a library call that no input should be able to cause.
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Self::Other(format!("internal error, please report it: {cause}"))
    }
}

/// Builds an [`Error::User`] from a format string.
macro_rules! user {
    ($($text:tt)*) => { $crate::error::Error::User(format!($($text)*)) };
}

/// Returns an [`Error::User`] built from a format string.
macro_rules! refuse {
    ($($text:tt)*) => { return Err($crate::error::user!($($text)*)) };
}

pub(crate) use refuse;
pub(crate) use user;
