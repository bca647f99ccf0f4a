//! Runs `delta_kernel`, and explains its errors.

use std::sync::{Arc, LazyLock};

use delta_kernel::{Engine, KernelError, KernelResult};
use delta_kernel_default_engine::DefaultEngineBuilder;
use delta_kernel_default_engine::executor::tokio::TokioBackgroundExecutor;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use url::Url;

use crate::error::{Error, Result, user};
use crate::store::{
    Location, blocking, object_store_for, passing_fault, redacted, store_fault, without_panic,
};

/// Runs the kernel on the table in `root`.
pub fn with_kernel<T>(
    root: &Location,
    work: impl FnOnce(&dyn Engine, &Url) -> KernelResult<T>,
) -> Result<T> {
    /// A store's connections live on the thread that opened them, so this one must outlast every
    /// table.
    static REQUESTS: LazyLock<Arc<TokioBackgroundExecutor>> =
        LazyLock::new(|| TokioBackgroundExecutor::new().into());
    let store: Arc<dyn ObjectStore> = match root {
        Location::Local(_) => Arc::new(LocalFileSystem::new()),
        Location::Remote { root, .. } => object_store_for(root)?,
    };
    let engine = DefaultEngineBuilder::new(store)
        .with_task_executor(REQUESTS.clone())
        .build();

    let mut url = root.resolved_dots().url()?;
    url.set_path(&format!("{}/", url.path().trim_end_matches('/')));

    let outcome = blocking(|| without_panic(|| work(&engine, &url)));
    outcome
        .unwrap_or_else(|| Err(KernelError::generic("its files do not decode")))
        .map_err(|cause| explain(root, cause))
}

/// Turns the kernel's error into one that names the table and says what to do.
fn explain(table: &Location, cause: KernelError) -> Error {
    match (cause, table) {
        (KernelError::Backtraced { source, .. }, _) => explain(table, *source),
        (KernelError::ObjectStore(cause), Location::Remote { root, key }) => {
            store_fault(root, key, &cause)
        }
        (KernelError::Unsupported(what), _) => user!(
            "the Delta table {table} uses what throng cannot read ({what}); drop that feature, or copy the rows to a table without it"
        ),
        (cause, _) => passing_fault(&cause).unwrap_or_else(|| {
            user!(
                "cannot read the Delta table {table} ({}); repair or restore it",
                redacted(&cause)
            )
        }),
    }
}
