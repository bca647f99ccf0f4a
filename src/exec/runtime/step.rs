//! The client's side of a step: one plan with at most one shuffle, and a folder in the store.
//!
//! Whatever grows with the input, such as the list of files, lies in that folder, so the plan stays small.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::receipt::{TaskId, reconcile};
use super::{Findings, Resources, Site};
use crate::error::{Error, Result};
use crate::input::{DataFile, Share, share_out};
use crate::store::{FileBytes, Location};
use throng_core::grid::Areas;

/// Holds the attachments. The step is open for as long as this file is there.
pub(super) const OPEN_FILE: &str = "spec";
/// The folder, in a step's, in which each task leaves its receipt.
pub(super) const RECEIPTS: &str = "receipts";
/// The folder in which tasks show that they are still at work.
pub(super) const BEATS: &str = "beats";

/// Rows in a batch after the shuffle, unless they are wide or memory is short.
const BATCH_ROWS: usize = 1 << 15;

/// A value that lies in its step's folder.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attached<T> {
    /// Its place in the file of attachments.
    pub bytes: Range<u64>,
    kind: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Attached<T> {
    /// The bytes must be those of a `T` that was attached.
    pub fn at(bytes: Range<u64>) -> Self {
        Self { bytes, kind: PhantomData }
    }

    /// `folder` is the step's. Fails once the step has been called off.
    pub fn read(&self, folder: &Location) -> Result<T> {
        postcard::from_bytes(&attachment(folder, self.bytes.clone())?).map_err(Error::internal)
    }
}

/// Some bytes of the attachments of the step in `folder`.
pub(super) fn attachment(folder: &Location, Range { start, end }: Range<u64>) -> Result<Bytes> {
    FileBytes::open(&folder.join(OPEN_FILE), end)?.range(start, (end - start) as usize)
}

/// What one task reads.
#[derive(Serialize, Deserialize)]
pub struct FileShare {
    /// Its number among the step's reading tasks.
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
pub struct Division {
    /// Tasks that the engine can run at once.
    pub slots: usize,
    /// After the shuffle.
    pub least_partitions: usize,
    /// If given, there is at least one partition for each so many bytes of input.
    pub bytes_per_partition: Option<u64>,
}

/// A step that is being planned, or has been. Nothing is written until it is opened.
pub struct Step {
    pub folder: Location,
    /// The engine's batch size.
    pub batch_rows: usize,
    resources: Arc<Resources>,
    division: Division,
    reading_tasks: u32,
    input_bytes: u64,
    shuffles: bool,
    attachments: Vec<u8>,
    zones: Option<Attached<Arc<Areas>>>,
}

impl Step {
    pub fn new(folder: Location, resources: Arc<Resources>, division: Division) -> Self {
        Self {
            folder,
            batch_rows: BATCH_ROWS,
            resources,
            division,
            reading_tasks: 0,
            input_bytes: 0,
            shuffles: false,
            attachments: Vec::new(),
            zones: None,
        }
    }

    /// A site for a scan, or for the operators after the shuffle.
    pub fn site(&self) -> Arc<Site> {
        Site::new(self.folder.clone(), self.resources.clone())
    }

    /// Notes that the plan has a shuffle, and returns its number of partitions.
    pub fn shuffle(&mut self) -> usize {
        self.shuffles = true;
        self.partitions()
    }

    /// After the shuffle.
    pub fn partitions(&self) -> usize {
        let for_input = self.division.bytes_per_partition.map_or(0, |bytes| self.input_bytes / bytes);
        self.division.least_partitions.max(for_input as usize)
    }

    /// Whether there is no file to read.
    pub fn is_empty(&self) -> bool {
        self.reading_tasks == 0
    }

    /// Keeps a value for the step's tasks to read.
    pub fn attach<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Attached<T>> {
        let start = self.attachments.len() as u64;
        self.attachments =
            postcard::to_extend(value, std::mem::take(&mut self.attachments)).map_err(Error::internal)?;
        Ok(Attached::at(start..self.attachments.len() as u64))
    }

    /// As [`Self::attach`], for zones, which are large and which several operators need.
    pub fn attach_zones(&mut self, zones: &Arc<Areas>) -> Result<Attached<Arc<Areas>>> {
        let attached = self.zones.take().map_or_else(|| self.attach(zones), Ok)?;
        Ok(self.zones.insert(attached).clone())
    }

    /// Shares files out among new tasks.
    pub fn add_tasks(&mut self, files: &[DataFile]) -> Result<Vec<Attached<FileShare>>> {
        self.input_bytes += files.iter().map(|file| file.entry.bytes).sum::<u64>();
        let shares = share_out(files, self.division.slots);
        let add = |pieces| {
            self.reading_tasks += 1;
            self.attach(&FileShare { task: self.reading_tasks - 1, pieces })
        };
        shares.into_iter().map(add).collect()
    }

    /// On both sides of the shuffle.
    pub fn tasks(&self) -> usize {
        self.reading_tasks as usize + if self.shuffles { self.partitions() } else { 0 }
    }

    /// Writes what the tasks need.
    pub fn open(&mut self) -> Result<()> {
        [RECEIPTS, BEATS].iter().try_for_each(|name| self.folder.join(name).create_folder())?;
        self.folder.join(OPEN_FILE).write(std::mem::take(&mut self.attachments))
    }

    /// How many tasks have left a receipt.
    pub fn tasks_done(&self) -> Result<usize> {
        Ok(self.receipts()?.chunk_by(|(a, _), (b, _)| a == b).count())
    }

    /// Lists two folders in the store. Two pulses differ if any task has shown life between them.
    pub fn pulse(&self) -> Result<Pulse> {
        let beats = self.folder.join(BEATS).level("")?.files;
        Ok(Pulse { tasks_done: self.tasks_done()?, stamps: beats.into_iter().map(|beat| beat.stamp).collect() })
    }

    /// Writes to the store as a task's beat does, and takes as long. No pulse shows it.
    pub fn try_a_write(&self) -> Result<()> {
        self.folder.join(BEATS).join("client").create_folder()?;
        self.folder.join(BEATS).join("client").join("probe").write(Vec::new())
    }

    /// What the receipts say, if they account for every row.
    pub fn collect(&self) -> Result<Findings> {
        let read = |file: &Location| postcard::from_bytes(&file.read()?).map_err(Error::internal);
        reconcile(self.receipts()?, self.reading_tasks, read)
    }

    /// In order of task.
    fn receipts(&self) -> Result<Vec<(TaskId, Location)>> {
        let files = self.folder.join(RECEIPTS).children()?.into_iter();
        let mut receipts: Vec<_> = files.filter_map(|file| Some((TaskId::of_file(&file.name())?, file))).collect();
        receipts.sort();
        Ok(receipts)
    }

    /// Tells the tasks of the step in `folder` to give up. Ballista's own cancel lets them finish.
    pub fn call_off(folder: &Location) -> Result<()> {
        folder.join(OPEN_FILE).remove_file()
    }
}
