//! How errors and warnings pass between our functions and whoever runs a query.

use datafusion::error::DataFusionError;

use crate::error::{Error, user};
use crate::exec::from_text;
use crate::store::redacted;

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
        DataFusionError::IoError(_) | DataFusionError::ResourcesExhausted(_) => {
            Error::Io(format!("the query failed: {text}"))
        }
        _ => user!("the query failed: {text}"),
    }
}
