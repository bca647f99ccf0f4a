//! What one running task has: its step's description, a share of the process, and a way to report.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use super::Findings;
use super::receipt::{Receipt, TaskId, Traffic};
use super::step::{BEATS, RECEIPTS, SPEC_FILE, Spec};
use crate::error::{Error, Result};
use crate::store::Location;

/// How often a task looks whether its step has been called off, and shows that it is at work.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const BEAT_EVERY: Duration = Duration::from_secs(5);

/// What all tasks of a process share.
#[derive(Debug)]
pub struct Resources {
    pub threads: usize,
    pub memory_limit: usize,
    pub spill_folder: PathBuf,
    pub(super) slots: Arc<Semaphore>,
    /// Bytes of shuffled blocks that are held in memory.
    pub(super) held: AtomicUsize,
}

impl Resources {
    pub fn new(threads: usize, memory_limit: usize, spill_folder: PathBuf) -> Arc<Self> {
        Arc::new(Self {
            threads,
            memory_limit,
            spill_folder,
            slots: Arc::new(Semaphore::new(threads)),
            held: AtomicUsize::new(0),
        })
    }

    /// Blocks beyond this go to disk.
    pub(super) fn room_for_blocks(&self) -> usize {
        self.memory_limit / 4
    }

    /// For the rows that one task has unpacked. The rest of the limit is for readers, writers and
    /// the engine's buffers, whose sizes are fixed.
    pub(super) fn room_for_rows(&self) -> usize {
        self.memory_limit / 3 / self.threads
    }
}

pub struct Task {
    pub folder: Location,
    pub(super) spec: Arc<Spec>,
    /// Set when the engine no longer wants the task's output.
    abandoned: Arc<AtomicBool>,
    last_look: Instant,
    last_beat: Instant,
}

impl Task {
    pub(super) fn open(folder: Location, abandoned: Arc<AtomicBool>) -> Result<Self> {
        let spec = postcard::from_bytes(&folder.join(SPEC_FILE).read()?).map_err(Error::internal)?;
        Ok(Self { folder, spec: Arc::new(spec), abandoned, last_look: Instant::now(), last_beat: Instant::now() })
    }

    /// Call often. Fails if the work is no longer wanted.
    pub fn proceed(&mut self) -> Result<()> {
        if self.abandoned.load(Relaxed) {
            return Err(Error::Interrupted);
        }
        if self.last_look.elapsed() >= LOOK_EVERY {
            self.look()?;
            if self.last_beat.elapsed() >= BEAT_EVERY {
                // A few names, so that many tasks do not all write one object.
                let beat = uuid::Uuid::new_v4().simple().to_string();
                self.folder.join(BEATS).join(&beat[..1]).write(beat)?;
                self.last_beat = Instant::now();
            }
        }
        Ok(())
    }

    fn look(&mut self) -> Result<()> {
        self.last_look = Instant::now();
        let called_off =
            || Error::Other(format!("the job's temporary files in {} were removed while it ran", self.folder));
        self.folder.join(SPEC_FILE).file()?.map(drop).ok_or_else(called_off)
    }

    pub(super) fn sign_off(mut self, id: TaskId, traffic: Traffic, findings: Findings) -> Result<()> {
        if let Err(error) = self.look() {
            findings.files.iter().for_each(|file| drop(file.location.remove_file()));
            return Err(error);
        }
        let (side, number) = match id {
            TaskId::Map(number) => ("map", number),
            TaskId::Reduce(number) => ("reduce", number),
        };
        let receipt = postcard::to_stdvec(&Receipt { id, traffic, findings }).map_err(Error::internal)?;
        self.folder.join(RECEIPTS).join(&format!("{side}{number}_{}", uuid::Uuid::new_v4().simple())).write(receipt)
    }
}
