//! How much of this machine, or of its container, a process may use.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use bytesize::ByteSize;

use crate::error::{Result, refuse, user};
use crate::exec::Resources;
use crate::store::Location;

/// The bytes that a task's readers, writers and buffers need, whatever the data.
const LEAST_PER_THREAD: usize = 64 << 20;

/// The value of `--memory-limit`, in bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct MemorySize(pub usize);

impl FromStr for MemorySize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text
            .trim()
            .trim_start_matches('+')
            .parse()
            .map(|ByteSize(bytes)| bytes as usize)
        {
            Ok(bytes) if bytes >= LEAST_PER_THREAD => Ok(Self(bytes)),
            _ => Err("give a size of 64MiB or more, like 512MB or 8GiB".into()),
        }
    }
}

/// The threads, memory and folder for spills that this process will use.
///
/// By default that is every core and half the memory. Threads are cut to as many as the memory can
/// feed.
pub fn resources(
    threads: Option<usize>,
    memory: Option<MemorySize>,
    spill_folder: Option<PathBuf>,
) -> Result<Arc<Resources>> {
    let memory = match memory {
        Some(size) => size.0,
        None => installed_memory()? / 2,
    };
    let memory = memory.max(LEAST_PER_THREAD);
    let threads =
        threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));

    let folder = spill_folder.unwrap_or_else(std::env::temp_dir);
    Location::from(folder.clone()).create_folder()?;
    if let Err(cause) = tempfile::tempfile_in(&folder) {
        refuse!(
            "cannot write temporary files in {}: {cause}; choose another folder with --work-dir",
            folder.display()
        );
    }

    Ok(Resources::new(
        threads.min(memory / LEAST_PER_THREAD),
        memory,
        folder,
    ))
}

/// The machine's memory in bytes, or its container's limit if that is less.
fn installed_memory() -> Result<usize> {
    let mut system = sysinfo::System::new().map_err(|cause| {
        user!("cannot tell how much memory this machine has: {cause}; pass --memory-limit")
    })?;
    system.refresh_memory();
    let container_limit = system
        .cgroup_limits()
        .map_or(u64::MAX, |limits| limits.total_memory);
    Ok(container_limit.min(system.total_memory()) as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse() {
        for (text, bytes) in [
            ("1GB", 1_000_000_000),
            ("1.5 GiB", 3 << 29),
            ("512m", 512_000_000),
            ("2Gi", 2 << 30),
        ] {
            assert_eq!(text.parse(), Ok(MemorySize(bytes)));
        }
        for wrong in ["", "GB", "1MB", "-1GB", "1 parsec"] {
            assert!(
                wrong
                    .parse::<MemorySize>()
                    .unwrap_err()
                    .contains("like 512MB")
            );
        }
    }
}
