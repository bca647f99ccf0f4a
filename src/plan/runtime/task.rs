//! A task: one partition of the operators on one side of a shuffle. They share a slot and a receipt.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use tokio::sync::{OnceCell, OwnedSemaphorePermit};

use super::receipt::{Receipt, TaskId, Traffic};
use super::step::{BEATS, OPEN_FILE, RECEIPTS};
use super::{Findings, Resources};
use crate::error::{Error, Result};
use crate::store::Location;

/// How often a task looks whether its step has been called off, and shows that it is at work.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const BEAT_EVERY: Duration = Duration::from_secs(5);

/// Where one side of a plan runs: in which step, with which resources, and as which tasks.
#[derive(Debug)]
pub struct Site {
    /// The step's folder.
    pub folder: Location,
    pub resources: Arc<Resources>,
    /// By partition. A task ends with its operators' streams.
    tasks: Mutex<HashMap<usize, Weak<Task>>>,
}

impl Site {
    pub fn new(folder: Location, resources: Arc<Resources>) -> Arc<Self> {
        Arc::new(Self { folder, resources, tasks: Mutex::default() })
    }

    /// The first operator to ask starts the task, and those below it join.
    pub fn task(&self, partition: usize) -> Arc<Task> {
        let mut tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        tasks.get(&partition).and_then(Weak::upgrade).unwrap_or_else(|| {
            let task = Arc::new(Task::new(self.folder.clone(), self.resources.clone()));
            tasks.insert(partition, Arc::downgrade(&task));
            task
        })
    }
}

/// What the operators of one running task share.
#[derive(Debug)]
pub struct Task {
    /// The step's folder.
    pub folder: Location,
    pub resources: Arc<Resources>,
    slot: OnceCell<OwnedSemaphorePermit>,
    notes: Mutex<Notes>,
}

#[derive(Debug)]
struct Notes {
    /// The number that the client gave a task that reads files.
    number: Option<u32>,
    receipt: Receipt,
    last_look: Instant,
    last_beat: Instant,
}

impl Task {
    fn new(folder: Location, resources: Arc<Resources>) -> Self {
        let now = Instant::now();
        let notes = Notes { number: None, receipt: Receipt::default(), last_look: now, last_beat: now };
        Self { folder, resources, slot: OnceCell::new(), notes: Mutex::new(notes) }
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for one of the process's slots, which the task then keeps to its end.
    pub async fn take_slot(&self) -> Result<()> {
        let slot = self.slot.get_or_try_init(|| self.resources.slots.clone().acquire_owned()).await;
        slot.map(drop).map_err(Error::internal)
    }

    /// Says which of the step's reading tasks this is. The engine's partition number is local to a process.
    pub fn identify(&self, number: u32) {
        self.notes().number = Some(number);
    }

    /// Adds to what the receipt will say.
    pub fn report(&self, findings: Findings) -> Result<()> {
        self.notes().receipt.findings.merge(findings)
    }

    /// Notes rows that the task sends to the shuffle, or receives from it.
    pub(super) fn add_traffic(&self, traffic: Traffic) {
        self.notes().receipt.traffic.add(traffic);
    }

    /// Call often. Fails if the work is no longer wanted.
    pub fn proceed(&self) -> Result<()> {
        let mut notes = self.notes();
        if notes.last_look.elapsed() >= LOOK_EVERY {
            notes.last_look = Instant::now();
            self.check_step_is_open()?;
            if notes.last_beat.elapsed() >= BEAT_EVERY {
                // A few names, so that many tasks do not all write one object.
                let beat = uuid::Uuid::new_v4().simple().to_string();
                self.folder.join(BEATS).join(&beat[..1]).write(beat)?;
                notes.last_beat = Instant::now();
            }
        }
        Ok(())
    }

    fn check_step_is_open(&self) -> Result<()> {
        let called_off =
            || Error::Other(format!("the job's temporary files in {} were removed while it ran", self.folder));
        self.folder.join(OPEN_FILE).file()?.map(drop).ok_or_else(called_off)
    }

    /// Leaves the receipt. A task that was given neither files nor rows has nothing to account for.
    pub(super) fn sign_off(&self) -> Result<()> {
        let mut notes = self.notes();
        let receipt = std::mem::take(&mut notes.receipt);
        let Some(id) = notes.number.map(TaskId::Map).or(TaskId::of_receiver(receipt.traffic)) else { return Ok(()) };
        if let Err(error) = self.check_step_is_open() {
            receipt.findings.files.iter().for_each(|file| drop(file.location.remove_file()));
            return Err(error);
        }
        self.folder.join(RECEIPTS).join(&id.file_name()).write(postcard::to_stdvec(&receipt).map_err(Error::internal)?)
    }
}
