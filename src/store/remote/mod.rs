//! S3, Google and Azure stores, behind calls that block and calls that do not.
//!
//! Each process builds its clients from its own environment, so no credential travels in a plan.
//! Requests run on a small runtime of their own, which CPU work never delays.

mod aws;
mod azure;
mod clients;
mod faults;
mod secrets;
mod transport;

use std::sync::{Arc, LazyLock, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

pub use clients::{SCHEMES, Store, object_store_for};
pub use faults::{ObjectChanged, passing_fault, store_fault};
use futures::future::BoxFuture;
use object_store::path::Path;
use rayon::prelude::*;
pub use secrets::redacted;
use tokio::runtime::{Builder, Handle, Runtime, RuntimeFlavor};
pub use transport::Service;

use crate::error::{Error, Result, user};

/// How long a failing request is tried again.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long a request gets just after another has run out of patience.
///
/// Such requests tidy up, and a store that is down would cost each of them a minute.
const LAST_PATIENCE: Duration = Duration::from_secs(5);
const QUESTIONS_AT_ONCE: usize = 16;

/// The runtime on which all requests run.
static REQUESTS: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(2)
        .thread_name("store")
        .enable_all()
        .build()
});
/// When a request last ran out of patience, unless one has been answered since.
static GAVE_UP: Mutex<Option<Instant>> = Mutex::new(None);

/// Runs a future on the requests' runtime, and waits for it.
fn wait_for<T: Send + 'static>(future: impl Future<Output = T> + Send + 'static) -> Result<T> {
    let (answer, answered) = mpsc::sync_channel(1);
    REQUESTS
        .as_ref()
        .map_err(Error::internal)?
        .spawn(async move { answer.send(future.await).ok() });
    blocking(|| answered.recv()).map_err(Error::internal)
}

/// Runs something that waits for a store. If this thread is an engine's, its other tasks move to
/// another meanwhile.
pub fn blocking<T>(wait: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(wait),
        _ => wait(),
    }
}

/// Makes a request about `key` and waits for it.
pub fn call<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
    root: &str,
    key: &str,
    request: impl FnOnce(Arc<dyn Store>, Path) -> F,
) -> Result<T> {
    wait_for(explained(root, key, request)?)?
}

/// Starts a request about `key`, whose outcome goes to `answer`. It goes on until the handle is
/// dropped.
pub fn start<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
    root: &str,
    key: &str,
    request: impl FnOnce(Arc<dyn Store>, Path) -> F,
    answer: impl FnOnce(Result<T>) + Send + 'static,
) -> Result<Started> {
    let request = explained(root, key, request)?;
    let task = REQUESTS
        .as_ref()
        .map_err(Error::internal)?
        .spawn(async move { answer(request.await) });
    Ok(Started(task.abort_handle()))
}

/// A request that is under way.
pub struct Started(tokio::task::AbortHandle);

impl Drop for Started {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Makes a request about `key` into a future whose failure is a sentence.
fn explained<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
    root: &str,
    key: &str,
    request: impl FnOnce(Arc<dyn Store>, Path) -> F,
) -> Result<BoxFuture<'static, Result<T>>> {
    let path = Path::parse(key)
        .map_err(|cause| user!("{root}/{key} is not a usable object name: {cause}"))?;
    let request = request(object_store_for(root)?, path);
    let root = root.to_owned();
    let key = key.to_owned();
    Ok(Box::pin(async move {
        with_patience(&root, &key, request).await
    }))
}

/// Awaits a request, but only briefly if another has just run out of patience.
async fn with_patience<T>(
    root: &str,
    key: &str,
    request: impl Future<Output = object_store::Result<T>>,
) -> Result<T> {
    let gave_up = || GAVE_UP.lock().unwrap_or_else(PoisonError::into_inner);
    let is_down = gave_up().is_some_and(|when| when.elapsed() < LAST_PATIENCE);
    let limit = if is_down {
        LAST_PATIENCE
    } else {
        Duration::MAX
    };

    let began = Instant::now();
    let outcome = match tokio::time::timeout(limit, request).await {
        Ok(outcome) => outcome.map_err(|cause| store_fault(root, key, &cause)),
        Err(_) => Err(Error::Io(format!(
            "the store still fails on {root}/{key}; try again when it is back"
        ))),
    };

    match &outcome {
        Ok(_) => *gave_up() = None,
        Err(Error::Io(_)) if began.elapsed() >= PATIENCE => *gave_up() = Some(Instant::now()),
        Err(_) => {}
    }
    outcome
}

/// Asks a question about each item, many at once. A store is slow to answer, and the wait takes no
/// core.
pub fn at_once<I: Sync, T: Send>(
    items: &[I],
    ask: impl Fn(&I) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    static WAITERS: LazyLock<Result<rayon::ThreadPool, rayon::ThreadPoolBuildError>> =
        LazyLock::new(|| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(QUESTIONS_AT_ONCE)
                .build()
        });
    if items.len() < 2 {
        return items.iter().map(ask).collect();
    }
    WAITERS
        .as_ref()
        .map_err(Error::internal)?
        .install(|| items.par_iter().with_max_len(1).map(ask).collect())
}
