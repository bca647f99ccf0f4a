//! `forecast('TABLE')`: the `forecasts` of a job on a table of counts.
//!
//! It is the very job of `throng forecast`, run in a temporary folder, so it has the same checks,
//! limits and results.

use std::fmt;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result as EngineResult;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{FutureExt, TryStreamExt};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::mpsc::Sender;

use super::arguments;
use super::messages::{Warn, failure};
use super::run_tables::run_of_counts;
use crate::count::keys_of_table;
use crate::engine::{Engine, MemorySize, OnlyWarnings, resources};
use crate::error::{Error, Result, quoted, refuse, user};
use crate::exec::Plan;
use crate::forecast::forecasts_schema;
use crate::job::{self, Request, Work};
use crate::settings::{Flags, Settings, set_flags};
use crate::store::{Location, Run, Table, scan};

pub const NAME: &str = "forecast";
const USAGE: &str = "forecast('TABLE', name => value, ...)";

/// The table's name, and the settings.
pub fn parse(arguments: &[Expr]) -> Result<(String, Flags)> {
    let (names, flags) = arguments::parse(arguments, USAGE)?;
    let [name] = names
        .try_into()
        .map_err(|_| user!("write {USAGE}, with one table"))?;
    Ok((name, flags))
}

#[derive(Debug)]
pub struct ForecastFunction {
    pub warn: Warn,
}

/// Planning cannot wait for a catalog, so this blocks. On a runtime of one thread that could be for
/// ever.
fn find_table(session: &dyn Session, name: &str) -> EngineResult<Arc<dyn TableProvider>> {
    let state = session.as_any().downcast_ref::<SessionState>();
    for reference in arguments::readings(name) {
        let Some(schema) = state.and_then(|state| state.schema_for_ref(reference.clone()).ok())
        else {
            continue;
        };
        let asking = schema.table(reference.table());
        let answer = match Handle::try_current() {
            Ok(runtime) if runtime.runtime_flavor() == RuntimeFlavor::MultiThread => {
                Some(tokio::task::block_in_place(|| runtime.block_on(asking)))
            }
            _ => asking.now_or_never(),
        };
        let slow = || {
            failure(user!(
                "the catalog is slow to find {}; select from it in a WITH, and name that",
                quoted(name)
            ))
        };
        if let Some(table) = answer.ok_or_else(slow)?? {
            return Ok(table);
        }
    }
    Err(failure(user!(
        "there is no table {} to forecast; name a table, a view, or a table of a WITH",
        quoted(name)
    )))
}

impl TableFunctionImpl for ForecastFunction {
    fn call_with_args(&self, call: TableFunctionArgs) -> EngineResult<Arc<dyn TableProvider>> {
        let (name, flags) = parse(call.exprs()).map_err(failure)?;
        let source = provider_as_source(find_table(call.session(), &name)?);
        let counts = LogicalPlanBuilder::scan("counts", source, None)?.build()?;
        Ok(Arc::new(
            ForecastTable::new(name, counts, flags, self.warn).map_err(failure)?,
        ))
    }
}

/// The job runs when the table is read.
#[derive(Debug, Clone)]
pub struct ForecastTable {
    /// The name of the counts, for messages.
    name: String,
    counts: LogicalPlan,
    /// The run whose own counts these are, if any. The job reads that, since it also knows its
    /// clock and its missing bins.
    run: Option<Location>,
    flags: Flags,
    schema: SchemaRef,
    warn: Warn,
}

impl ForecastTable {
    /// The forecasts of some counts. The flags are checked as far as the columns tell.
    pub fn new(name: String, counts: LogicalPlan, flags: Flags, warn: Warn) -> Result<Self> {
        if let Some(flag) = set_flags(&flags.pings).keys().next() {
            refuse!("{flag} is about pings, and has no meaning for a table of counts; drop it");
        }
        let settings = Settings::for_table(flags.clone())?;
        let options = settings
            .options
            .as_ref()
            .ok_or_else(|| Error::internal("a forecast has no models"))?;
        let schema = Arc::new(forecasts_schema(
            keys_of_table(counts.schema().as_arrow(), &settings),
            options,
        ));
        Ok(Self {
            name,
            run: run_of_counts(&counts),
            counts,
            flags,
            schema,
            warn,
        })
    }
}

#[async_trait]
impl TableProvider for ForecastTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> EngineResult<Plan> {
        let job = ForecastJob {
            table: self.clone(),
            counts: session.create_physical_plan(&self.counts).await?,
        };
        Ok(Arc::new(StreamingTableExec::try_new(
            self.schema(),
            vec![Arc::new(job)],
            projection,
            [],
            false,
            limit,
        )?))
    }
}

#[derive(Clone)]
struct ForecastJob {
    table: ForecastTable,
    counts: Plan,
}

impl fmt::Debug for ForecastJob {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "forecasts of {}", self.table.name)
    }
}

type Rows = Sender<EngineResult<RecordBatch>>;

fn disk_fault(cause: impl fmt::Display) -> Error {
    Error::Io(format!(
        "cannot write the counts to a temporary file: {cause}; point TMPDIR at a disk with room"
    ))
}

impl ForecastJob {
    fn write_counts(
        &self,
        file: &Path,
        context: Arc<TaskContext>,
        rows: &Rows,
    ) -> EngineResult<()> {
        let mut counts = execute_stream(self.counts.clone(), context)?;
        let file = File::create(file).map_err(|cause| failure(disk_fault(cause)))?;
        let mut writer = ArrowWriter::try_new(file, counts.schema(), None)?;
        let mut next = async || {
            tokio::select! { batch = counts.try_next() => batch, () = rows.closed() => Err(failure(Error::Interrupted)) }
        };
        while let Some(batch) = Handle::current().block_on(next())? {
            writer
                .write(&batch)
                .map_err(|cause| failure(disk_fault(cause)))?;
        }
        writer
            .close()
            .map(drop)
            .map_err(|cause| failure(disk_fault(cause)))
    }

    /// Runs the job with the session's threads and memory, and sends its forecasts.
    fn forecast(
        &self,
        counts: &str,
        output: Location,
        context: &TaskContext,
        rows: &Rows,
    ) -> Result<()> {
        let ForecastTable {
            name,
            flags,
            schema,
            warn,
            ..
        } = &self.table;
        // The user has never heard of the temporary file.
        let reword = |message: &str| message.replace(counts, name);
        let progress = OnlyWarnings {
            warn: &|warning| warn(&reword(warning)),
            is_called_off: &|| rows.is_closed(),
        };
        let memory = match context.memory_pool().memory_limit() {
            MemoryLimit::Finite(bytes) => Some(MemorySize(bytes)),
            _ => None,
        };
        let machine = resources(
            Some(context.session_config().target_partitions()),
            memory,
            None,
        )?;
        let request = Request::new(Work::Forecast, flags.clone());
        let job = job::check(Request {
            counts: Some(counts.into()),
            output: output.to_string(),
            ..request
        });
        let summary = match job.and_then(|job| {
            job::run(&job, &progress, || {
                Engine::embedded(machine, None, &progress)
            })
            .map_err(|failure| failure.error)
        }) {
            Err(Error::User(message)) => refuse!("{}", reword(&message)),
            summary => summary?,
        };
        let send = |batch: &RecordBatch| {
            let columns = batch.columns().iter().zip(schema.fields());
            let columns = columns
                .map(|(column, field)| cast(column, field.data_type()))
                .collect::<Result<_, _>>();
            let batch = columns.and_then(|columns| RecordBatch::try_new(schema.clone(), columns));
            rows.blocking_send(Ok(batch.map_err(Error::internal)?))
                .map_err(|_| Error::Interrupted)
        };
        scan(
            &Run {
                location: output,
                manifest: summary.manifest,
            }
            .files(Table::Forecasts)?,
            |_| true,
            send,
        )
    }

    fn run(&self, context: Arc<TaskContext>, rows: &Rows) -> EngineResult<()> {
        let folder = tempfile::Builder::new()
            .prefix("throng-")
            .tempdir()
            .map_err(|cause| failure(disk_fault(cause)))?;
        let counts = match &self.table.run {
            Some(run) => run.to_string(),
            None => {
                let file = folder.path().join("counts.parquet");
                self.write_counts(&file, context.clone(), rows)?;
                file.display().to_string()
            }
        };
        self.forecast(&counts, folder.path().join("run").into(), &context, rows)
            .map_err(failure)
    }
}

impl PartitionStream for ForecastJob {
    fn schema(&self) -> &SchemaRef {
        &self.table.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.table.schema.clone(), 2);
        let rows = stream.tx();
        let job = self.clone();
        stream.spawn_blocking(move || job.run(context, &rows));
        stream.build()
    }
}
