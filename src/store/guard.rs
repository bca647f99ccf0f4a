//! Turns a decoder's panic on damaged bytes into an error about the file.

use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;

use super::FileBytes;
use crate::error::Result;

thread_local!(static GUARDED: Cell<bool> = const { Cell::new(false) });

/// Whether a panic on this thread is about to become an error, and so needs no report.
pub fn is_guarded() -> bool {
    GUARDED.get()
}

/// Runs a decoder, which may answer damaged bytes with a panic. Returns `None` if it does.
pub fn without_panic<T>(decode: impl FnOnce() -> T) -> Option<T> {
    let outer = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(outer);
    outcome.ok()
}

/// Runs a decoder, and blames its panic or error on the source.
pub fn guarded<T, E: std::fmt::Display>(
    source: &FileBytes,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    match without_panic(decode) {
        Some(decoded) => decoded.map_err(|cause| source.broken(cause)),
        None => Err(source.broken("its pages do not decode")),
    }
}

/// Runs a decoder that waits for its bytes, and blames its panic or error on the source.
pub async fn guarded_future<T, E: std::fmt::Display>(
    source: &FileBytes,
    decode: impl Future<Output = Result<T, E>>,
) -> Result<T> {
    let mut decode = pin!(decode);
    poll_fn(
        |context| match guarded(source, || Ok::<_, E>(decode.as_mut().poll(context))) {
            Ok(polled) => polled.map_err(|cause| source.broken(cause)),
            Err(error) => Poll::Ready(Err(error)),
        },
    )
    .await
}
