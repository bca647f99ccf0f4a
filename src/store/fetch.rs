//! A request for an object's bytes, which runs while its reader does other work.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use object_store::path::Path;
use tokio::sync::Notify;

use super::remote::{Started, Store, blocking, start};
use crate::error::{Error, Result};

/// One request, and its answer once that has come.
pub struct Fetch {
    answer: Arc<Reply>,
    _request: Started,
}

/// The place where a request leaves its answer.
#[derive(Default)]
struct Reply {
    bytes: OnceLock<Result<Bytes>>,
    has_come: Notify,
}

/// The request's end of a [`Reply`]. It wakes whoever waits, even if the request ends with no
/// answer.
struct Courier(Arc<Reply>);

impl Drop for Courier {
    fn drop(&mut self) {
        self.0
            .bytes
            .get_or_init(|| Err(Error::internal("a request ended with no answer")));
        self.0.has_come.notify_waiters();
    }
}

impl Fetch {
    /// Starts a request about `key`. Dropping the fetch cancels it.
    pub fn start<F: Future<Output = object_store::Result<Bytes>> + Send + 'static>(
        root: &str,
        key: &str,
        request: impl FnOnce(Arc<dyn Store>, Path) -> F,
    ) -> Result<Arc<Self>> {
        let answer = Arc::<Reply>::default();
        let courier = Courier(answer.clone());
        let request = start(root, key, request, move |bytes| {
            // This moves the whole courier into the closure, so that it is dropped with the
            // request.
            let courier = courier;
            courier.0.bytes.set(bytes).ok();
        })?;
        Ok(Arc::new(Self {
            answer,
            _request: request,
        }))
    }

    /// Whether the answer has come, even if it is an error.
    pub fn has_come(&self) -> bool {
        self.answer.bytes.get().is_some()
    }

    /// How many bytes have come: none before the answer, or if that is an error.
    pub fn length_so_far(&self) -> u64 {
        match self.answer.bytes.get() {
            Some(Ok(bytes)) => bytes.len() as u64,
            _ => 0,
        }
    }

    /// Waits for the answer without blocking the thread.
    pub async fn arrival(&self) {
        let woken = self.answer.has_come.notified();
        if !self.has_come() {
            woken.await;
        }
    }

    /// The answer's bytes. It blocks until they have come.
    pub fn bytes(&self) -> Result<Bytes> {
        match self.answer.bytes.get() {
            Some(answer) => answer.clone(),
            None => blocking(|| self.answer.bytes.wait()).clone(),
        }
    }
}
