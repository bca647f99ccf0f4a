//! Decides by its cause what a store's failure comes to: whether a person must act, or it may pass.

use std::error::Error as StdError;

use super::aws::NoCredentials;
use super::secrets::redacted;
use crate::error::{Error, user};

/// An object is not the version that was listed.
#[derive(Debug, thiserror::Error)]
#[error("the object has changed")]
pub struct ObjectChanged;

/// A request's failure, as a sentence.
pub fn store_fault(root: &str, key: &str, cause: &object_store::Error) -> Error {
    use object_store::Error::{Generic, InvalidPath, NotFound};
    let place = format!("{root}/{key}");
    let text = redacted(cause);
    let is_denied = ["401 Unauthorized", "403 Forbidden", "AccessDenied"]
        .iter()
        .any(|status| text.contains(status));
    match cause {
        NotFound { .. } => Error::NotFound(place),
        Generic { source, .. } if source.is::<ObjectChanged>() => Error::changed(place),
        Generic { source, .. } if source.is::<NoCredentials>() => {
            user!("cannot use {root}: {}", redacted(source))
        }
        InvalidPath { source } => user!(
            "{place} cannot be listed, since an object in it has a name that is no path ({}); rename or remove that object, or name the folders beside it",
            redacted(source)
        ),
        _ if text.contains("NoSuchBucket") => Error::NotFound(root.into()),
        _ if is_denied => Error::Denied(place),
        _ => Error::Io(format!("the store failed on {place}: {text}")),
    }
}

/// The fault of a store or a disk that may pass, if that lies behind another library's error.
///
/// Some libraries keep only the text of their cause, so that is searched too.
pub fn passing_fault(error: &(dyn StdError + 'static)) -> Option<Error> {
    const FAILED_REQUEST: &str = "Error performing";
    let text = redacted(&error);
    let mut causes = std::iter::successors(Some(error), |&cause| cause.source());
    let is_passing = match causes.find_map(|cause| cause.downcast_ref::<object_store::Error>()) {
        Some(cause @ object_store::Error::Generic { .. }) => {
            matches!(store_fault("", "", cause), Error::Io(_))
        }
        Some(_) => false,
        None => text.contains(FAILED_REQUEST) && text.contains("Generic"),
    };
    is_passing.then(|| {
        Error::Io(format!(
            "the store failed: {text}; try again when it is back"
        ))
    })
}
