//! Why the models may end without their results.

/// The result of a step of the models.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure of the models. The caller puts it into words, since only it knows the series' names.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// A series' saved state cannot be used. `series` is its place in the list that was run.
    #[error("a saved state {why}")]
    UnusableState { series: usize, why: &'static str },
    /// The sink took no more results. The sink knows why.
    #[error("the models were stopped")]
    Stopped,
    /// A forecast's parameters describe no distribution. No counts should be able to cause this.
    #[error("{0}")]
    ImproperForecast(String),
}

impl Error {
    pub(super) fn improper(cause: impl std::fmt::Display) -> Self {
        Self::ImproperForecast(cause.to_string())
    }
}
