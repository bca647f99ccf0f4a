//! The client's side of a step: writes its description, builds its plan, and collects its receipts.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt32Array, UInt64Array};
use datafusion::arrow::datatypes::UInt32Type;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result as EngineResult;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::metrics::Time;
use datafusion::physical_plan::repartition::{BatchPartitioner, RepartitionExec};
use datafusion::physical_plan::{ExecutionPlan, Partitioning};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::receipt::{Receipt, reconcile};
use super::{Findings, Input, Resources, Side, TaskExec, Work, from_engine};
use crate::error::{Error, Result};
use crate::store::Location;

pub(super) const SPEC_FILE: &str = "spec";
pub(super) const TASKS_FILE: &str = "tasks";
pub(super) const RECEIPTS: &str = "receipts";
pub(super) const BEATS: &str = "beats";

/// How finely a step's shuffle is divided.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub partitions: usize,
    /// A bucket is the least that a reduce task loads at once.
    pub buckets: usize,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Spec {
    pub work: Work,
    pub buckets: usize,
    /// Bucket `b` travels under `routes[b % routes.len()]`.
    pub routes: Vec<u32>,
}

/// Signs of a step's progress in the store.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Pulse {
    pub tasks_done: usize,
    /// Changes while any task is at work.
    stamps: Vec<String>,
}

pub struct Step {
    pub folder: Location,
    /// Where each map task's inputs are in the tasks file.
    tasks: Vec<[u64; 2]>,
    /// 0 for a step with no shuffle.
    partitions: usize,
}

fn by_route(partitions: usize) -> Partitioning {
    Partitioning::Hash(vec![Arc::new(Column::new("route", 0))], partitions)
}

/// For each partition, a number that the engine's hash sends there. Hashing the buckets themselves
/// would give some partitions more than others. Only the balance depends on this, not the result.
fn routes(partitions: usize) -> EngineResult<Vec<u32>> {
    let candidates = RecordBatch::try_from_iter([(
        "route",
        Arc::new(UInt32Array::from_iter_values(0..40 * partitions as u32)) as _,
    )])?;
    let mut routes = Vec::new();
    BatchPartitioner::try_new(by_route(partitions), Time::new(), 0, 1)?.partition(candidates, |_, batch| {
        routes.extend(batch.column(0).as_primitive::<UInt32Type>().values().first());
        Ok(())
    })?;
    Ok(routes)
}

impl Step {
    pub fn prepare(folder: Location, work: &Work, inputs: &[Input], shape: Shape) -> Result<Self> {
        [RECEIPTS, BEATS].iter().try_for_each(|name| folder.join(name).create_folder())?;
        let (mut tasks, mut bytes) = (Vec::new(), Vec::new());
        for input in inputs {
            let start = bytes.len() as u64;
            bytes = postcard::to_extend(input, bytes).map_err(Error::internal)?;
            tasks.push([start, bytes.len() as u64]);
        }
        folder.join(TASKS_FILE).write(bytes)?;
        let routes = routes(shape.partitions).map_err(from_engine)?;
        let spec = Spec { work: work.clone(), buckets: shape.buckets.next_multiple_of(routes.len()), routes };
        folder.join(SPEC_FILE).write(postcard::to_stdvec(&spec).map_err(Error::internal)?)?;
        Ok(Self { folder, tasks, partitions: if work.shuffles() { shape.partitions } else { 0 } })
    }

    pub fn tasks(&self) -> usize {
        self.tasks.len() + self.partitions
    }

    pub fn plan(&self, resources: &Arc<Resources>) -> EngineResult<Arc<dyn ExecutionPlan>> {
        let row = |(task, &[start, end]): (usize, &[u64; 2])| {
            let columns = [("task", task as u64), ("start", start), ("end", end)];
            Ok(vec![RecordBatch::try_from_iter(
                columns.map(|(name, value)| (name, Arc::new(UInt64Array::from(vec![value])) as _)),
            )?])
        };
        let rows = self.tasks.iter().enumerate().map(row).collect::<EngineResult<Vec<_>>>()?;
        let schema = rows.first().ok_or_else(|| Error::internal("a step has no tasks"))?[0].schema();
        let source = MemorySourceConfig::try_new_exec(&rows, schema, None)?;
        let map = Arc::new(TaskExec::new(Side::Map, self.folder.clone(), source, resources.clone()));
        if self.partitions == 0 {
            return Ok(map);
        }
        let shuffle = Arc::new(RepartitionExec::try_new(map, by_route(self.partitions))?);
        Ok(Arc::new(TaskExec::new(Side::Reduce, self.folder.clone(), shuffle, resources.clone())))
    }

    pub fn pulse(&self) -> Result<Pulse> {
        let names: Vec<String> = self.folder.join(RECEIPTS).children()?.iter().map(Location::name).collect();
        let done: BTreeSet<&str> = names.iter().filter_map(|name| Some(name.split_once('_')?.0)).collect();
        let beats = self.folder.join(BEATS).list(&mut |file| !file.name().starts_with('.'))?;
        Ok(Pulse { tasks_done: done.len(), stamps: beats.into_iter().map(|beat| beat.stamp).collect() })
    }

    pub fn collect(&self) -> Result<Findings> {
        let files = self.folder.join(RECEIPTS).list(&mut |file| !file.name().starts_with('.'))?;
        let read = files.par_iter().map(|file| postcard::from_bytes(&file.location.read()?).map_err(Error::internal));
        reconcile(read.collect::<Result<Vec<Receipt>>>()?, self.tasks.len())
    }

    /// Tells the tasks of the step in `folder` to give up. Ballista's own cancel lets them finish.
    pub fn call_off(folder: &Location) -> Result<()> {
        folder.join(SPEC_FILE).remove_file()
    }
}
