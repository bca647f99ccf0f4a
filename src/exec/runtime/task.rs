//! A task: one partition of the operators on one side of a shuffle. They share a slot and a
//! receipt.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use serde::de::DeserializeOwned;
use tokio::sync::OwnedSemaphorePermit;

use super::folder::RECEIPTS;
use super::receipt::{Receipt, TaskId, Traffic};
use super::watch::Watch;
use super::{Attached, Finding, Findings, Resources};
use crate::error::{Error, Result};
use crate::locks::locked;
use crate::store::{Location, Written};

/// The tasks of one side of a plan: those of one scan, or those after the shuffle.
#[derive(Debug)]
pub struct TaskGroup {
    /// The step's folder.
    pub folder: Location,
    pub resources: Arc<Resources>,
    /// Whether a client watches its tasks for signs of life.
    is_on_cluster: bool,
    /// The running tasks, by partition. A task ends with its operators' streams.
    tasks: Mutex<HashMap<usize, Weak<Task>>>,
}

impl TaskGroup {
    /// A group in the process that planned the step.
    pub fn new(folder: Location, resources: Arc<Resources>) -> Arc<Self> {
        Arc::new(Self {
            folder,
            resources,
            is_on_cluster: false,
            tasks: Mutex::default(),
        })
    }

    /// A group in a process that was sent the plan.
    pub fn on_cluster(folder: Location, resources: Arc<Resources>) -> Arc<Self> {
        Arc::new(Self {
            folder,
            resources,
            is_on_cluster: true,
            tasks: Mutex::default(),
        })
    }

    /// The task of a partition. The first operator to ask starts the task, and those below it join.
    pub fn task(&self, partition: usize) -> Arc<Task> {
        let mut tasks = locked(&self.tasks);
        tasks
            .get(&partition)
            .and_then(Weak::upgrade)
            .unwrap_or_else(|| {
                let task = Arc::new(Task::new(self));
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
    watch: Arc<Watch>,
    notes: Mutex<TaskNotes>,
}

#[derive(Debug, Default)]
struct TaskNotes {
    /// The number that the client gave a task that reads files.
    number: Option<u32>,
    receipt: Receipt,
    slot: Option<OwnedSemaphorePermit>,
}

impl Task {
    fn new(task_group: &TaskGroup) -> Self {
        let watch = Watch::on(&task_group.folder, task_group.is_on_cluster);
        Self {
            folder: task_group.folder.clone(),
            resources: task_group.resources.clone(),
            watch,
            notes: Mutex::default(),
        }
    }

    fn notes(&self) -> MutexGuard<'_, TaskNotes> {
        locked(&self.notes)
    }

    /// Waits until few scans are ahead of this one. The place is held until the permit is dropped.
    pub async fn wait_to_be_next(&self) -> Result<OwnedSemaphorePermit> {
        self.resources
            .places_in_line
            .clone()
            .acquire_owned()
            .await
            .map_err(Error::internal)
    }

    /// Waits for one of the process's slots, which the task then keeps until it signs off.
    pub async fn take_slot(&self) -> Result<()> {
        if self.notes().slot.is_none() {
            let slot = self
                .resources
                .slots
                .clone()
                .acquire_owned()
                .await
                .map_err(Error::internal)?;
            self.notes().slot = Some(slot);
        }
        Ok(())
    }

    /// A value that all the step's tasks need. The process fetches it once.
    pub fn shared<T: DeserializeOwned>(&self, attached: &Attached<T>) -> Result<T> {
        postcard::from_bytes(&self.watch.attachment(attached.bytes.clone())?)
            .map_err(Error::internal)
    }

    /// A value that all the step's tasks need, and so large that the process decodes it once and
    /// its tasks use one copy.
    pub fn decoded_once<T: DeserializeOwned + Send + Sync + 'static>(
        &self,
        attached: &Attached<Arc<T>>,
    ) -> Result<Arc<T>> {
        self.made_once(attached, |value| value)
    }

    /// The same for what `make` works out from such a value.
    pub fn made_once<T: DeserializeOwned, Made: Send + Sync + 'static>(
        &self,
        attached: &Attached<T>,
        make: impl FnOnce(T) -> Arc<Made>,
    ) -> Result<Arc<Made>> {
        self.watch.made_once(attached, make)
    }

    /// The task's number among the step's reading tasks, once [`Self::identify`] has been told it.
    pub fn number(&self) -> Option<u32> {
        self.notes().number
    }

    /// Says which of the step's reading tasks this is. The engine's partition number is local to a
    /// process.
    pub fn identify(&self, number: u32) {
        self.notes().number = Some(number);
    }

    /// Adds to what the receipt will say.
    pub fn report(&self, finding: &impl Finding) -> Result<()> {
        self.notes().receipt.reports.add(finding)
    }

    /// Notes rows that the task sends to the shuffle, or receives from it.
    pub(super) fn add_traffic(&self, traffic: Traffic) {
        self.notes().receipt.traffic.add(traffic);
    }

    /// Shows that the task is at work, and fails if its work is no longer wanted. Call it often.
    pub fn proceed(&self) -> Result<()> {
        self.watch.proceed()
    }

    /// Leaves the receipt. A task that was given neither files nor rows has nothing to account for.
    pub(super) fn sign_off(&self) -> Result<()> {
        let TaskNotes {
            number,
            receipt,
            slot,
        } = std::mem::take(&mut *self.notes());
        // The rest is waiting for the store.
        drop(slot);
        self.watch.beat_if_due();

        let Some(id) = number
            .map(TaskId::Map)
            .or(TaskId::of_receiver(receipt.traffic))
        else {
            return Ok(());
        };
        if let Err(error) = self.watch.check_step_is_open() {
            let mut files: Vec<Written> = Vec::new();
            files.gather(&receipt.reports)?;
            files
                .iter()
                .for_each(|file| drop(file.location.remove_file()));
            return Err(error);
        }
        self.folder
            .join(RECEIPTS)
            .join(&id.file_name())
            .write(postcard::to_vec(&receipt).map_err(Error::internal)?)
    }
}
