//! `throng sql`: some statements, with their rows printed as they come.

use std::cell::Cell;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::DynamicFileCatalog;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::sql::parser::{DFParser, Statement};
use futures::TryStreamExt;
use object_store::ObjectStore;
use url::Url;

use super::job_file::read_text;
use super::printer::{Format, Printer};
use super::progress::Terminal;
use super::stdout::quiet_on_closed_pipe;
use crate::engine::{Progress, catch_interrupts, check_interrupt, resources, runtime};
use crate::error::{Error, Result, refuse, user};
use crate::sql::{PathTables, TABLE_FUNCTIONS, cause_of, engine_fault, register, register_run};
use crate::store::{Location, Run, object_store_for};

const LOOK_FOR_INTERRUPTS_EVERY: Duration = Duration::from_millis(100);
/// How long a `forecast` that is still running gets to remove its temporary files.
const TIME_TO_TIDY: Duration = Duration::from_secs(3);

/// Statements, with the file that they are from, if any.
pub struct Script {
    text: String,
    file: Option<Location>,
}

impl Script {
    /// A `query` that is the name of a `.sql` file stands for that file.
    pub fn read(file: Option<String>, query: Option<String>) -> Result<Self> {
        let query = query.unwrap_or_default();
        let is_one_word = !query.contains(char::is_whitespace);
        let is_a_file = query.to_lowercase().ends_with(".sql")
            && (is_one_word || std::path::Path::new(&query).is_file());
        match file
            .as_deref()
            .or((is_a_file || query == "-").then_some(&query))
        {
            None => Ok(Self {
                text: query,
                file: None,
            }),
            Some("-") => {
                let text = io::read_to_string(io::stdin())
                    .map_err(|cause| user!("cannot read the query: {cause}"))?;
                Ok(Self {
                    text: text.trim_start_matches('\u{feff}').into(),
                    file: None,
                })
            }
            Some(path) => {
                let file = Location::parse(path)?;
                Ok(Self {
                    text: read_text(&file, "a query")?,
                    file: Some(file),
                })
            }
        }
    }
}

/// Opens a bucket when a query first names it.
#[derive(Debug, Default)]
struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> EngineResult<Arc<dyn ObjectStore>> {
        match Location::parse(url.as_str())? {
            Location::Remote { root, .. } => Ok(object_store_for(&root)? as Arc<dyn ObjectStore>),
            Location::Local(_) => self.0.get_store(url),
        }
    }
}

/// Lets a query name files by their paths, as DataFusion's `enable_url_table` does, with Delta and
/// Iceberg tables before plain files.
fn with_paths_as_tables(context: SessionContext, statements: &[Statement]) -> SessionContext {
    let text = statements
        .iter()
        .map(Statement::to_string)
        .collect::<String>()
        .to_lowercase();
    let called = TABLE_FUNCTIONS
        .into_iter()
        .filter(|name| text.contains(&format!("{name}(")))
        .collect();
    let files = Arc::new(DynamicListTableFactory::default());
    let paths = Arc::new(PathTables {
        files: files.clone(),
        called,
    });
    let catalogs = DynamicFileCatalog::new(context.state().catalog_list().clone(), paths);
    let context = SessionContext::from(
        context
            .into_state_builder()
            .with_catalog_list(Arc::new(catalogs))
            .build(),
    );
    files.session_store().with_state(context.state_weak_ref());
    context
}

async fn session(run: Option<&Run>, statements: &[Statement]) -> EngineResult<SessionContext> {
    let memory = resources(None, None, None)?.memory_limit;
    let environment = RuntimeEnvBuilder::new()
        .with_memory_limit(memory, 1.0)
        .with_object_store_registry(Arc::new(Stores::default()));
    let config = SessionConfig::new().with_information_schema(true).set_bool(
        "datafusion.execution.listing_table_ignore_subdirectory",
        false,
    );
    let context = SessionContext::new_with_config_rt(config, environment.build_arc()?);
    if let Some(run) = run {
        // Before paths are tables, or a folder with a table's name would be found in its place.
        register_run(&context, run).await?;
    }
    let context = with_paths_as_tables(context, statements);
    register(&context, |warning| Terminal::default().warn(warning))?;
    Ok(context)
}

/// Prints the rows of each query, and whatever the last statement gives.
async fn execute(
    run: Option<&Run>,
    format: Format,
    script: &Script,
    has_acted: &Cell<bool>,
) -> Result<()> {
    let failed =
        |error: DataFusionError| cause_of(&error).unwrap_or_else(|| explain(&error, run, script));
    let statements = Vec::from(DFParser::parse_sql(&script.text).map_err(failed)?);
    if statements.is_empty() {
        let name = script
            .file
            .as_ref()
            .map_or("the query".into(), Location::to_string);
        refuse!("{name} has no statement; give one, such as SELECT * FROM forecasts");
    }
    let context = session(run, &statements).await.map_err(failed)?;
    let mut statements = statements.into_iter().peekable();
    while let Some(statement) = statements.next() {
        let plan = context
            .state()
            .statement_to_plan(statement)
            .await
            .map_err(failed)?;
        let is_an_action = matches!(
            plan,
            LogicalPlan::Ddl(_)
                | LogicalPlan::Dml(_)
                | LogicalPlan::Copy(_)
                | LogicalPlan::Statement(_)
        );
        if matches!(plan, LogicalPlan::Dml(_) | LogicalPlan::Copy(_)) {
            has_acted.set(true);
        }
        let frame = context.execute_logical_plan(plan).await.map_err(failed)?;
        if is_an_action && statements.peek().is_some() {
            frame.collect().await.map_err(failed)?;
            continue;
        }
        let mut rows = frame.execute_stream().await.map_err(failed)?;
        let empty = RecordBatch::new_empty(rows.schema());
        let mut printer = Printer::new(format);
        let mut is_last = false;
        while !is_last {
            let batch = rows.try_next().await.map_err(failed)?;
            is_last = batch.is_none();
            let mut text = Vec::new();
            let printed = printer.print(batch.as_ref().unwrap_or(&empty), is_last, &mut text);
            printed.map_err(|cause| {
                user!("cannot print the result: {cause}; cast the column, or use another --format")
            })?;
            has_acted.update(|before| before || !text.is_empty());
            if let Err(cause) = io::stdout().write_all(&text) {
                return quiet_on_closed_pipe(Err(cause));
            }
            check_interrupt()?;
        }
    }
    Ok(())
}

async fn until_interrupted() -> Result<()> {
    loop {
        check_interrupt()?;
        tokio::time::sleep(LOOK_FOR_INTERRUPTS_EVERY).await;
    }
}

/// Runs a script. It sets `has_acted` once it prints or writes anything.
pub fn run(
    run: Option<&Run>,
    format: Format,
    script: &Script,
    has_acted: &Cell<bool>,
) -> Result<()> {
    catch_interrupts()?;
    let runtime = runtime()?;
    let outcome = runtime.block_on(async {
        tokio::select! { outcome = execute(run, format, script, has_acted) => outcome, outcome = until_interrupted() => outcome }
    });
    runtime.shutdown_timeout(TIME_TO_TIDY);
    outcome
}

fn explain(error: &DataFusionError, run: Option<&Run>, script: &Script) -> Error {
    let text = match engine_fault(error) {
        Error::User(text) => text,
        fault => return fault,
    };
    let place = script
        .file
        .as_ref()
        .map_or(String::new(), |file| format!("{file}: "));
    match (text.contains("not found"), run) {
        (true, Some(run)) => user!(
            "{place}{text}; the run's tables are {}",
            run.manifest.table_names()
        ),
        (true, None) => {
            user!("{place}{text}; name a run with --run, or a file by its path in single quotes")
        }
        (false, _) => user!("{place}{text}"),
    }
}
