//! A request for an object's bytes, which runs while its reader does other work.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use object_store::path::Path;
use tokio::sync::Notify;

use super::remote::{Started, Store, blocking, start};
use crate::error::{Error, Result};

/// One request, and its answer once that has come.
pub struct Fetch {
    pub answer: Arc<Reply>,
    _request: Started,
}

#[derive(Default)]
pub struct Reply {
    pub bytes: OnceLock<Result<Bytes>>,
    has_come: Notify,
}

/// Wakes whoever waits, even if the request ends with no answer.
struct Courier(Arc<Reply>);

impl Drop for Courier {
    fn drop(&mut self) {
        self.0.bytes.get_or_init(|| Err(Error::internal("a request ended with no answer")));
        self.0.has_come.notify_waiters();
    }
}

impl Fetch {
    pub fn start<F: Future<Output = object_store::Result<Bytes>> + Send + 'static>(
        root: &str,
        key: &str,
        request: impl FnOnce(Arc<dyn Store>, Path) -> F,
    ) -> Result<Arc<Self>> {
        let answer = Arc::<Reply>::default();
        let courier = Courier(answer.clone());
        let request = start(root, key, request, move |bytes| {
            let courier = courier;
            courier.0.bytes.set(bytes).ok();
        })?;
        Ok(Arc::new(Self { answer, _request: request }))
    }

    /// True also if the answer is an error.
    pub fn has_come(&self) -> bool {
        self.answer.bytes.get().is_some()
    }

    /// Waits for the answer without blocking the thread.
    pub async fn arrival(&self) {
        let woken = self.answer.has_come.notified();
        if !self.has_come() {
            woken.await;
        }
    }

    /// Blocks until the answer has come.
    pub fn bytes(&self) -> Result<Bytes> {
        self.answer.bytes.get().unwrap_or_else(|| blocking(|| self.answer.bytes.wait())).clone()
    }
}
