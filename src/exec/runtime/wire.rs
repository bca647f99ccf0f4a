//! Carries our errors through DataFusion and Ballista, which wrap them and then keep only their
//! text.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use datafusion::error::DataFusionError;

use crate::error::Error;

const OPENING: &str = "throng-error<";

/// An error as text from which [`from_text`] gets it back.
pub(super) fn to_text(error: &Error) -> String {
    let packed = BASE64_STANDARD_NO_PAD.encode(postcard::to_vec(error).unwrap_or_default());
    format!("{OPENING}{packed}> {error}")
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        let text = to_text(&error);
        match error {
            // Ballista runs a task again only if its error has this root.
            Error::Io(_) => Self::IoError(std::io::Error::other(text)),
            _ => Self::Execution(text),
        }
    }
}

/// Our error inside an engine's message, if it holds one.
pub fn from_text(text: &str) -> Option<Error> {
    let packed = text.split_once(OPENING)?.1.split_once('>')?.0;
    postcard::from_bytes(&BASE64_STANDARD_NO_PAD.decode(packed).ok()?).ok()
}

/// Our error inside DataFusion's, or else its root cause.
pub fn from_engine(error: DataFusionError) -> Error {
    from_text(&error.to_string()).unwrap_or_else(|| Error::Other(error.find_root().to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_survives_being_wrapped_and_escaped() {
        for error in [
            Error::User("a \"quoted\" > path\\".into()),
            Error::Io("full".into()),
        ] {
            let wrapped = format!(
                "Job failed: {:?}",
                format!(
                    "{:?}",
                    DataFusionError::from(error.clone()).context("stage 2")
                )
            );
            assert_eq!(from_text(&wrapped), Some(error));
        }
    }
}
