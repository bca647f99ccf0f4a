//! `throng sql`: one query, with its rows printed as they come.

use std::io::{self, Write};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::arrow::{csv, json};
use datafusion::catalog::DynamicFileCatalog;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};
use futures::TryStreamExt;
use object_store::ObjectStore;
use url::Url;

use super::quiet_on_closed_pipe;
use crate::engine::{resources, runtime};
use crate::error::{Error, Result, user};
use crate::plan::{LakeTables, from_text, functions};
use crate::store::{Location, Run, Table, object_store_for, redacted};

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// Opens a bucket when a query first names it.
#[derive(Debug, Default)]
struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> EngineResult<Arc<dyn ObjectStore>> {
        match Location::parse(url.as_str())? {
            Location::Remote { root, .. } => Ok(object_store_for(&root)? as Arc<dyn ObjectStore>),
            Location::Local(_) => self.0.get_store(url),
        }
    }
}

/// As DataFusion's `enable_url_table`, with Delta and Iceberg tables before plain files.
fn with_paths_as_tables(context: SessionContext) -> SessionContext {
    let files = Arc::new(DynamicListTableFactory::default());
    let catalogs =
        DynamicFileCatalog::new(context.state().catalog_list().clone(), Arc::new(LakeTables { files: files.clone() }));
    let context = SessionContext::from(context.into_state_builder().with_catalog_list(Arc::new(catalogs)).build());
    files.session_store().with_state(context.state_weak_ref());
    context
}

async fn start(run: Option<&Run>, query: &str) -> EngineResult<SendableRecordBatchStream> {
    let memory = resources(None, None, None)?.memory_limit;
    let environment =
        RuntimeEnvBuilder::new().with_memory_limit(memory, 1.0).with_object_store_registry(Arc::new(Stores::default()));
    let config = SessionConfig::new()
        .with_information_schema(true)
        .set_bool("datafusion.execution.listing_table_ignore_subdirectory", false);
    let context = with_paths_as_tables(SessionContext::new_with_config_rt(config, environment.build_arc()?));
    functions().for_each(|function| context.register_udf(function));
    for (run, table) in run.into_iter().flat_map(|run| Table::ALL.map(|table| (run, table))) {
        // As URLs, so that no character of a path is taken for a glob.
        let files =
            run.files(table)?.iter().map(|file| file.location.url().map(String::from)).collect::<Result<Vec<_>>>()?;
        if !files.is_empty() {
            context.register_table(
                table.name(),
                context.read_parquet(files, ParquetReadOptions::default()).await?.into_view(),
            )?;
        }
    }
    context.sql(query).await?.execute_stream().await
}

pub fn run(directory: Option<&str>, format: Format, query: &str) -> Result<()> {
    let run = directory.map(|path| Run::open(&Location::parse(path)?)).transpose()?;
    let runtime = runtime()?;
    let failed =
        |error: DataFusionError| from_text(&error.to_string()).unwrap_or_else(|| explain(&error, run.as_ref()));
    let mut rows = runtime.block_on(start(run.as_ref(), query)).map_err(failed)?;
    let empty = RecordBatch::new_empty(rows.schema());
    let mut printer = Printer { format, widths: Vec::new(), rows: 0, started: false };
    let mut text = Vec::new();
    loop {
        let batch = runtime.block_on(rows.try_next()).map_err(failed)?;
        text.clear();
        let printed = printer.print(batch.as_ref().unwrap_or(&empty), batch.is_none(), &mut text);
        printed.map_err(|cause| user!("cannot print the result: {cause}; cast the column, or use another --format"))?;
        let written = io::stdout().write_all(&text);
        if batch.is_none() || written.is_err() {
            drop(rows);
            runtime.shutdown_background();
            return quiet_on_closed_pipe(written);
        }
    }
}

fn explain(error: &DataFusionError, run: Option<&Run>) -> Error {
    let text = redacted(error.find_root()).replace("datafusion.public.", "");
    let tables = run.map(|run| {
        Table::ALL.into_iter().filter(|&table| run.manifest.rows(table).is_some()).map(Table::name).collect::<Vec<_>>()
    });
    match (error.find_root(), tables) {
        (DataFusionError::IoError(_) | DataFusionError::ResourcesExhausted(_), _) => {
            Error::Io(format!("the query failed: {text}"))
        }
        (_, Some(tables)) if text.contains("not found") => user!("{text}; the run's tables are {}", tables.join(", ")),
        (_, None) if text.contains("not found") => {
            user!("{text}; name a run with --run, or a file by its path in single quotes")
        }
        _ => user!("the query failed: {text}"),
    }
}

struct Printer {
    format: Format,
    /// A table's columns are as wide as its first batch needs.
    widths: Vec<usize>,
    rows: usize,
    started: bool,
}

impl Printer {
    fn print(&mut self, batch: &RecordBatch, last: bool, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        if batch.num_rows() == 0 && !last {
            return Ok(());
        }
        let first = !std::mem::replace(&mut self.started, true);
        match self.format {
            Format::Table => self.table(batch, first, out)?,
            Format::Csv => csv::WriterBuilder::new().with_header(first).build(out).write(batch)?,
            Format::Json => {
                let mut lines = json::WriterBuilder::new()
                    .with_explicit_nulls(true)
                    .build::<_, json::writer::LineDelimited>(Vec::new());
                lines.write(batch)?;
                out.extend(first.then_some(b'['));
                for (row, line) in lines.into_inner().split(|&byte| byte == b'\n').take(batch.num_rows()).enumerate() {
                    out.extend(if self.rows + row == 0 { &b"\n"[..] } else { b",\n" }.iter().chain(line));
                }
                out.extend(if last { &b"\n]\n"[..] } else { b"" });
            }
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    fn table(&mut self, batch: &RecordBatch, first: bool, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        let options = FormatOptions::default().with_null("NULL");
        let mut columns = Vec::new();
        for (array, field) in batch.columns().iter().zip(batch.schema_ref().fields()) {
            let formatter = ArrayFormatter::try_new(array, &options)?;
            let values = (0..array.len()).map(|row| formatter.value(row).try_to_string());
            let texts = first.then(|| Ok(field.name().clone())).into_iter().chain(values);
            let printable = |text: String| text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}");
            columns.push(texts.map(|text| text.map(printable)).collect::<Result<Vec<_>, _>>()?);
        }
        if first {
            let width =
                |texts: &Vec<String>| texts.iter().flat_map(|text| text.lines()).map(|line| line.chars().count()).max();
            self.widths = columns.iter().map(|texts| width(texts).unwrap_or(0).min(1000)).collect();
            columns.iter_mut().zip(&self.widths).for_each(|(texts, &width)| texts.insert(1, "-".repeat(width)));
        }
        for row in 0..columns.first().map_or(0, Vec::len) {
            let cells =
                columns.iter().zip(&self.widths).zip(batch.columns()).map(|((texts, &width), array)| {
                    match array.data_type().is_numeric() {
                        true => format!("{:>width$}", texts[row]),
                        false => format!("{:<width$}", texts[row]),
                    }
                });
            writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}
