//! The threads that run plans and talk to a cluster.

use crate::error::{Error, Result};

/// An async runtime with a thread for each core.
pub fn runtime() -> Result<tokio::runtime::Runtime> {
    runtime_of(std::thread::available_parallelism().map_or(1, usize::from))
}

/// An async runtime with so many threads.
pub fn runtime_of(threads: usize) -> Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder
        .worker_threads(threads)
        .thread_stack_size(16 << 20)
        .enable_all()
        .build();
    runtime.map_err(|cause| Error::Io(format!("cannot start threads: {cause}")))
}
