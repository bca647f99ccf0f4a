//! `pings('PATH')`: the usable pings of any input, read as a job reads them.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::error::Result as EngineResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::arguments;
use super::messages::{Warn, failure};
use crate::count::PingStreams;
use crate::error::{Error, user};
use crate::exec::Plan;
use crate::settings::{Flags, set_flags};
use crate::store::instant_type;

pub const NAME: &str = "pings";
const USAGE: &str = "pings('PATH', name => value, ...)";
const AGENT_COLUMN: usize = 0;

#[derive(Debug)]
pub struct PingsFunction {
    pub warn: Warn,
}

impl TableFunctionImpl for PingsFunction {
    fn call_with_args(&self, call: TableFunctionArgs) -> EngineResult<Arc<dyn TableProvider>> {
        let (paths, flags) = arguments::parse(call.exprs(), USAGE).map_err(failure)?;
        let allowed = Flags::selecting_pings();
        if let Some(name) = set_flags(&flags)
            .keys()
            .find(|name| !allowed.contains(name))
        {
            return Err(failure(user!(
                "{name} is not about reading pings; pings() takes {}",
                allowed.join(", ")
            )));
        }
        Ok(Arc::new(PingTable {
            paths,
            flags,
            warn: self.warn,
        }))
    }
}

/// The table that `pings()` gives. Its files are listed for each scan, so a view of it shows what
/// has come since.
#[derive(Debug)]
struct PingTable {
    paths: Vec<String>,
    flags: Flags,
    warn: Warn,
}

#[async_trait]
impl TableProvider for PingTable {
    fn schema(&self) -> SchemaRef {
        let columns = [
            ("agent", DataType::Utf8),
            ("lat", DataType::Float64),
            ("lon", DataType::Float64),
            ("time", instant_type()),
        ];
        Arc::new(Schema::new(Vec::from(
            columns.map(|(name, data_type)| Field::new(name, data_type, false)),
        )))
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
        let projection = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema().fields().len()).collect());
        let schema = Arc::new(self.schema().project(&projection)?);
        let paths = self.paths.clone();
        let flags = self.flags.clone();
        let most_streams = session.config().target_partitions();
        let listing =
            tokio::task::spawn_blocking(move || PingStreams::open(&paths, flags, most_streams));
        let streams = Arc::new(
            listing
                .await
                .map_err(Error::internal)
                .flatten()
                .map_err(failure)?,
        );
        let partition = |number| -> Arc<dyn PartitionStream> {
            let projection = projection.clone();
            Arc::new(Partition {
                streams: streams.clone(),
                number,
                schema: schema.clone(),
                projection,
                warn: self.warn,
            })
        };
        let partitions = (0..streams.count()).map(partition).collect();
        Ok(Arc::new(StreamingTableExec::try_new(
            schema,
            partitions,
            None,
            [],
            false,
            limit,
        )?))
    }
}

#[derive(Clone)]
struct Partition {
    streams: Arc<PingStreams>,
    number: usize,
    /// The projected columns.
    schema: SchemaRef,
    projection: Vec<usize>,
    warn: Warn,
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "pings, partition {}", self.number)
    }
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Self {
            streams,
            number,
            schema,
            projection,
            warn,
        } = self.clone();
        let batches = async_try_stream(move |mut emitter| async move {
            let mut stream = streams
                .stream(number, projection.contains(&AGENT_COLUMN))
                .map_err(failure)?;
            while let Some(columns) = stream.next_batch().await.map_err(failure)? {
                let options = RecordBatchOptions::new().with_row_count(Some(columns[0].len()));
                let projected = projection.iter().map(|&at| columns[at].clone()).collect();
                emitter
                    .emit(RecordBatch::try_new_with_options(
                        schema.clone(),
                        projected,
                        &options,
                    )?)
                    .await;
            }
            stream
                .finish()
                .map_err(failure)?
                .iter()
                .for_each(|warning| warn(warning));
            Ok(())
        });
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}
