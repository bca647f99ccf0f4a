//! How errors and warnings pass between our functions and whoever runs a query.

use datafusion::error::DataFusionError;

use crate::error::{Error, user};
use crate::exec::from_text;
use crate::store::{passing_fault, redacted};

/// Takes the warnings that a job would print.
pub type Warn = fn(&str);

/// Our error as a query's. Unlike `into`, which packs the error for a cluster, this leaves a
/// message that a caller can show.
pub fn failure(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Our error, if that is why a query failed.
pub fn cause_of(error: &DataFusionError) -> Option<Error> {
    let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |cause| {
        cause.source()
    });
    causes
        .find_map(|cause| cause.downcast_ref().cloned())
        .or_else(|| from_text(&error.to_string()))
}

/// Our words for a failure that is DataFusion's own.
pub fn engine_fault(error: &DataFusionError) -> Error {
    let text = redacted(error.find_root()).replace("datafusion.public.", "");
    match error.find_root() {
        DataFusionError::IoError(_) => Error::Io(format!("the query failed: {text}")),
        DataFusionError::ResourcesExhausted(_) => Error::Io(
            "the query needs more memory than it may have, in a part that cannot spill to disk; narrow it, or SET datafusion.runtime.memory_limit".into(),
        ),
        // DataFusion drops the cause of such a failure.
        DataFusionError::Internal(_) if text.to_lowercase().replace(' ', "").contains("objectstore") => Error::Io(
            "the query cannot write its file; check that the disk is not full and that the store is up".into(),
        ),
        _ => passing_fault(error).unwrap_or_else(|| user!("the query failed: {text}")),
    }
}
