//! `throng sql`: some statements, with their rows printed as they come.

use std::cell::Cell;
use std::io::{self, Write};
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{DFParser, Statement};
use futures::TryStreamExt;

use super::job_file::read_text;
use super::printer::{Format, Printer, with_distinct_names};
use super::sql_session::{frugal, session, use_our_pool};
use super::stdout::quiet_on_closed_pipe;
use crate::engine::{catch_interrupts, check_interrupt, runtime};
use crate::error::{Error, Result, user};
use crate::input::check_depth;
use crate::sql::{cause_of, engine_fault, failure};
use crate::store::{Location, Run};

/// Fewer partitions share the memory among fewer sorts. A join sorts only if it has two.
const FRUGAL_PARTITIONS: [usize; 2] = [2, 1];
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

/// A script that is being run.
struct Execution<'a> {
    format: Format,
    has_acted: &'a Cell<bool>,
    /// Whether the statement that is running has printed anything.
    has_printed: bool,
    /// Whether nobody reads the output any more.
    is_unheard: bool,
}

impl Execution<'_> {
    /// Prints the rows of each query, and whatever the last statement gives.
    async fn run_all(&mut self, run: Option<&Run>, script: &Script) -> EngineResult<()> {
        let name = script
            .file
            .as_ref()
            .map_or("the query".into(), Location::to_string);
        check_depth(&name, &script.text).map_err(failure)?;
        let statements = Vec::from(DFParser::parse_sql(&script.text)?);
        if statements.is_empty() {
            return Err(failure(user!(
                "{name} has no statement; give one, such as SELECT * FROM forecasts"
            )));
        }

        let context = session(run, &statements).await?;
        let last = statements.len() - 1;
        for (number, statement) in statements.into_iter().enumerate() {
            self.run_within_memory(&context, statement, number == last)
                .await?;
            if self.is_unheard {
                break;
            }
        }
        Ok(())
    }

    /// Runs a statement, and starts it again with more frugal plans while it runs out of memory.
    async fn run_within_memory(
        &mut self,
        context: &SessionContext,
        statement: Statement,
        is_last: bool,
    ) -> EngineResult<()> {
        self.has_printed = false;
        use_our_pool(context)?;
        let mut outcome = self.run_one(context, statement.clone(), is_last).await;
        for partitions in FRUGAL_PARTITIONS {
            let root = outcome.as_ref().err().map(DataFusionError::find_root);
            if self.has_printed || !matches!(root, Some(DataFusionError::ResourcesExhausted(_))) {
                break;
            }
            outcome = self
                .run_one(&frugal(context, partitions), statement.clone(), is_last)
                .await;
        }
        outcome
    }

    async fn run_one(
        &mut self,
        context: &SessionContext,
        statement: Statement,
        is_last: bool,
    ) -> EngineResult<()> {
        let plan = context.state().statement_to_plan(statement).await?;
        let writes = matches!(plan, LogicalPlan::Dml(_) | LogicalPlan::Copy(_));
        let is_an_action =
            writes || matches!(plan, LogicalPlan::Ddl(_) | LogicalPlan::Statement(_));
        self.has_acted.update(|before| before || writes);

        let frame = context.execute_logical_plan(plan).await?;
        if is_an_action && !is_last {
            return frame.collect().await.map(drop);
        }
        self.print(frame).await
    }

    async fn print(&mut self, mut frame: DataFrame) -> EngineResult<()> {
        if let Format::Json = self.format {
            frame = with_distinct_names(frame)?;
        }
        let mut rows = frame.execute_stream().await?;
        let empty = RecordBatch::new_empty(rows.schema());
        let mut printer = Printer::new(self.format);
        loop {
            let batch = rows.try_next().await?;
            let mut text = Vec::new();
            let printed =
                printer.print(batch.as_ref().unwrap_or(&empty), batch.is_none(), &mut text);
            printed.map_err(|cause| {
                failure(user!(
                    "cannot print the result: {cause}; cast the column, or use another --format"
                ))
            })?;

            self.has_printed |= !text.is_empty();
            self.has_acted.update(|before| before || self.has_printed);
            if let Err(cause) = io::stdout().write_all(&text) {
                self.is_unheard = true;
                return quiet_on_closed_pipe(Err(cause)).map_err(failure);
            }
            check_interrupt().map_err(failure)?;
            if batch.is_none() {
                return Ok(());
            }
        }
    }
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
    let mut execution = Execution {
        format,
        has_acted,
        has_printed: false,
        is_unheard: false,
    };
    let failed = |error| cause_of(&error).unwrap_or_else(|| explain(&error, run, script));
    let outcome = runtime.block_on(async {
        tokio::select! {
            outcome = execution.run_all(run, script) => outcome.map_err(failed),
            outcome = until_interrupted() => outcome,
        }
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
