//! What all tasks of a process share: threads, a pool of memory, and a file to spill to.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::error::Result as EngineResult;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use tokio::sync::Semaphore;

use super::spill_file::SpillSpace;

/// A process's share of its machine.
#[derive(Debug)]
pub struct Resources {
    pub threads: usize,
    /// The bytes that the whole process may take.
    pub memory_limit: usize,
    pub spill_folder: PathBuf,
    /// A permit to work, for each thread. DataFusion starts all of a plan's partitions at once, and
    /// each would hold its readers and tables.
    pub(super) slots: Arc<Semaphore>,
    /// As many permits again, for the scans that are next. They fetch from a store while they wait.
    pub(super) places_in_line: Arc<Semaphore>,
    pool: Arc<dyn MemoryPool>,
    spill_space: SpillSpace,
}

/// The pool's part of a memory limit. The rest is for what the pool does not see: the program
/// itself, Parquet's readers and writers, and what the allocator keeps.
fn pool_bytes(memory_limit: usize) -> usize {
    const UNSEEN_AT_LEAST: usize = 192 << 20;
    memory_limit - (memory_limit / 4 * 3).min(UNSEEN_AT_LEAST + memory_limit / 5)
}

impl Resources {
    pub fn new(threads: usize, memory_limit: usize, spill_folder: PathBuf) -> Arc<Self> {
        Arc::new(Self {
            threads,
            memory_limit,
            slots: Arc::new(Semaphore::new(threads)),
            places_in_line: Arc::new(Semaphore::new(threads)),
            pool: Arc::new(GreedyMemoryPool::new(pool_bytes(memory_limit))),
            spill_space: SpillSpace::new(spill_folder.clone()),
            spill_folder,
        })
    }

    /// The resources of a process that handles plans and runs none.
    pub fn none() -> Arc<Self> {
        Self::new(1, 0, std::env::temp_dir())
    }

    /// The size of the memory pool in bytes.
    pub fn pool_bytes(&self) -> usize {
        pool_bytes(self.memory_limit)
    }

    /// How many bytes a scan may fetch from a store ahead of their use.
    pub fn read_ahead_bytes(&self) -> u64 {
        /// The most that a scan fetches ahead. At 400 MB/s, it covers a wait of 150 ms.
        const ENOUGH: usize = 64 << 20;
        (self.memory_limit / self.threads / 12).min(ENOUGH) as u64
    }

    /// DataFusion's view of the pool and the spill file.
    pub fn environment(&self) -> EngineResult<Arc<RuntimeEnv>> {
        let disk = DiskManagerBuilder::default()
            .with_mode(DiskManagerMode::Custom(Arc::new(self.spill_space.clone())));
        RuntimeEnvBuilder::new()
            .with_memory_pool(self.pool.clone())
            .with_disk_manager_builder(disk)
            .build_arc()
    }
}
