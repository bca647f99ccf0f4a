//! The client's side of a step: one plan with at most one shuffle, and a folder in the store.
//!
//! Whatever grows with the input, such as the list of files, lies in that folder, so the plan stays
//! small.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::folder::{Attached, BEATS, OPEN_FILE, RECEIPTS};
use super::receipt::{Reconciled, TaskId, reconcile};
use super::{Findings, Resources, TaskGroup};
use crate::error::{Error, Result};
use crate::input::{DataFile, Share, share_out};
use crate::store::Location;

/// Rows in a batch after the shuffle, unless they are wide or memory is short.
const BATCH_ROWS: usize = 1 << 15;
/// Partitions that grow with the input are one for each so many bytes, up to this many.
const BYTES_PER_PARTITION: u64 = 1 << 30;
const MOST_PARTITIONS_FOR_INPUT: u64 = 256;
/// The most reading tasks times partitions that a scheduler is given, unless its slots need more
/// tasks. It takes about 2.2 kB for each.
const MOST_BLOCKS: usize = 1 << 17;

/// What one task reads.
#[derive(Serialize, Deserialize)]
pub struct FileShare {
    /// The task's number among the step's reading tasks.
    pub task: u32,
    pub pieces: Share,
}

/// Signs of a step's progress in the store.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Pulse {
    pub tasks_done: usize,
    /// Changes while any task is at work.
    stamps: Vec<String>,
}

/// How an engine wants a step's work divided.
#[derive(Debug, Clone, Copy)]
pub struct Parallelism {
    /// Tasks that the engine can run at once.
    pub slots: usize,
    /// The fewest tasks after the shuffle.
    pub least_partitions: usize,
    /// Whether a large input gets more, so that a lost executor costs little work.
    pub grows_with_input: bool,
    /// Whether a scheduler keeps track of each block of the shuffle.
    pub has_scheduler: bool,
}

/// A step that is being planned, or has been. Nothing is written until it is opened.
pub struct Step {
    pub folder: Location,
    /// The engine's batch size.
    pub batch_rows: usize,
    resources: Arc<Resources>,
    parallelism: Parallelism,
    reading_tasks: u32,
    input_bytes: u64,
    shuffles: bool,
    attachments: Vec<u8>,
    /// The large values that have been attached, each with its place.
    attached_once: Vec<(Arc<dyn Any + Send + Sync>, Range<u64>)>,
}

impl Step {
    /// A step with no tasks yet, which will have this folder.
    pub fn new(folder: Location, resources: Arc<Resources>, parallelism: Parallelism) -> Self {
        Self {
            folder,
            batch_rows: BATCH_ROWS,
            resources,
            parallelism,
            reading_tasks: 0,
            input_bytes: 0,
            shuffles: false,
            attachments: Vec::new(),
            attached_once: Vec::new(),
        }
    }

    /// A new group of tasks, for a scan, or for the operators after the shuffle.
    pub fn task_group(&self) -> Arc<TaskGroup> {
        TaskGroup::new(self.folder.clone(), self.resources.clone())
    }

    /// Notes that the plan has a shuffle, and returns its number of partitions.
    pub fn shuffle(&mut self) -> usize {
        self.shuffles = true;
        self.partitions()
    }

    /// The number of tasks after the shuffle.
    pub fn partitions(&self) -> usize {
        let for_input = if self.parallelism.grows_with_input {
            (self.input_bytes / BYTES_PER_PARTITION).min(MOST_PARTITIONS_FOR_INPUT)
        } else {
            0
        };
        self.parallelism.least_partitions.max(for_input as usize)
    }

    /// Whether there is no file to read.
    pub fn is_empty(&self) -> bool {
        self.reading_tasks == 0
    }

    /// Keeps a value for the step's tasks to read.
    pub fn attach<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Attached<T>> {
        let start = self.attachments.len() as u64;
        postcard::to_extend(value, &mut self.attachments).map_err(Error::internal)?;
        Ok(Attached::at(start..self.attachments.len() as u64))
    }

    /// Keeps a value that is large, such as zones, and keeps it only once however many operators
    /// need it.
    pub fn attach_once<T>(&mut self, value: &Arc<T>) -> Result<Attached<Arc<T>>>
    where
        T: Serialize + DeserializeOwned + Send + Sync + 'static,
    {
        let erased: Arc<dyn Any + Send + Sync> = value.clone();
        if let Some((_, bytes)) = self
            .attached_once
            .iter()
            .find(|(known, _)| Arc::ptr_eq(known, &erased))
        {
            return Ok(Attached::at(bytes.clone()));
        }
        let attached = self.attach(value)?;
        self.attached_once.push((erased, attached.bytes.clone()));
        Ok(attached)
    }

    /// Shares files out among new tasks.
    pub fn add_tasks(&mut self, files: &[DataFile]) -> Result<Vec<Attached<FileShare>>> {
        self.input_bytes += files.iter().map(|file| file.entry.bytes).sum::<u64>();
        let Parallelism {
            slots,
            has_scheduler,
            ..
        } = self.parallelism;
        let most_tasks = has_scheduler.then(|| slots.max(MOST_BLOCKS / self.partitions()));
        let shares = share_out(files, slots, most_tasks);
        let add = |pieces| {
            self.reading_tasks += 1;
            self.attach(&FileShare {
                task: self.reading_tasks - 1,
                pieces,
            })
        };
        shares.into_iter().map(add).collect()
    }

    /// The number of tasks on both sides of the shuffle.
    pub fn tasks(&self) -> usize {
        self.reading_tasks as usize + if self.shuffles { self.partitions() } else { 0 }
    }

    /// Writes what the tasks need.
    pub fn open(&mut self) -> Result<()> {
        [RECEIPTS, BEATS]
            .iter()
            .try_for_each(|name| self.folder.join(name).create_folder())?;
        self.folder
            .join(OPEN_FILE)
            .write(std::mem::take(&mut self.attachments))
    }

    /// How many tasks have left a receipt.
    pub fn tasks_done(&self) -> Result<usize> {
        Ok(self.receipts()?.chunk_by(|(a, _), (b, _)| a == b).count())
    }

    /// Lists two folders in the store. Two pulses differ if any task has shown life between them.
    pub fn pulse(&self) -> Result<Pulse> {
        let beats = self.folder.join(BEATS).level("")?.files;
        Ok(Pulse {
            tasks_done: self.tasks_done()?,
            stamps: beats.into_iter().map(|beat| beat.stamp).collect(),
        })
    }

    /// Writes to the store as a task's beat does, and takes as long. No pulse shows it.
    pub fn try_a_write(&self) -> Result<()> {
        self.folder.join(BEATS).join("client").create_folder()?;
        self.folder
            .join(BEATS)
            .join("client")
            .join("probe")
            .write(Vec::new())
    }

    /// What the receipts say, if they account for every row.
    pub fn collect<F: Findings>(&self) -> Result<Reconciled<F>> {
        let read = |file: &Location| postcard::from_bytes(&file.read()?).map_err(Error::internal);
        reconcile(self.receipts()?, self.reading_tasks, read)
    }

    /// The receipts so far, in order of task.
    fn receipts(&self) -> Result<Vec<(TaskId, Location)>> {
        let files = self.folder.join(RECEIPTS).children()?.into_iter();
        let mut receipts: Vec<_> = files
            .filter_map(|file| Some((TaskId::of_file(&file.name())?, file)))
            .collect();
        receipts.sort();
        Ok(receipts)
    }

    /// Tells the tasks of the step in `folder` to give up. Ballista's own cancel lets them finish.
    pub fn call_off(folder: &Location) -> Result<()> {
        folder.join(OPEN_FILE).remove_file()
    }
}
