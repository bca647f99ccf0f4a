//! What the library exports, besides `main`. All of it is promised for good, so it shows no type of
//! the modules below.

use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;

use crate::cli::CheckedJob;
use crate::engine::OnlyWarnings;
use crate::error::{Error as Fault, quoted};
use crate::job::{self, Summary};
use crate::sql;
use crate::store::{self, Location};

/// Why something failed. Each message is a sentence for a user, with the cause and the fix.
///
/// ```
/// use throng::{Command, Error, Job};
///
/// let job = Job::new(Command::Run, [("input", "pings"), ("output", "run"), ("bin", "7m")]);
/// std::assert_matches!(job, Err(Error::Input(message)) if message.contains("--bin"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A fault in the settings, the query or the data. Trying again cannot help.
    #[error("{0}")]
    Input(String),
    /// A file or object is not there.
    #[error("{0}")]
    NotFound(String),
    /// A store does not let this process use an object.
    #[error("{0}")]
    Denied(String),
    /// A fault of a disk, a store or the network, which may pass.
    #[error("{0}")]
    Io(String),
    /// Anything else.
    #[error("{0}")]
    Other(String),
}

fn exported(fault: Fault) -> Error {
    let message = fault.to_string();
    match fault {
        Fault::User(_) | Fault::DateOrder(_) | Fault::Longitudes(_) => Error::Input(message),
        Fault::NotFound(_) => Error::NotFound(message),
        Fault::Denied(_) => Error::Denied(message),
        Fault::Io(_) | Fault::Changed(_) => Error::Io(message),
        Fault::Interrupted | Fault::Other(_) => Error::Other(message),
    }
}

/// Finds the cause of a failed query, so that it can be matched as a job's is.
impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        exported(sql::cause_of(&error).unwrap_or_else(|| sql::engine_fault(&error)))
    }
}

fn warn(warning: &str) {
    tracing::warn!("{warning}");
}

/// Adds throng's SQL functions to a session: `pings`, `forecast`, `dglm`, and the grids' such as
/// `s2_cell`.
///
/// Their warnings go to [`tracing`](https://docs.rs/tracing).
///
/// ```
/// use throng::datafusion::arrow::array::AsArray;
/// use throng::datafusion::prelude::SessionContext;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), throng::Error> {
/// let context = SessionContext::new();
/// throng::register(&context)?;
/// let rows = context.sql("SELECT s2_token(s2_cell(40.75, -73.98, 14))").await?.collect().await?;
/// assert_eq!(rows[0].column(0).as_string::<i32>().value(0), "89c25901");
/// # Ok(())
/// # }
/// ```
pub fn register(context: &SessionContext) -> Result<(), Error> {
    Ok(sql::register(context, warn)?)
}

/// The commands that write a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Counts pings, then forecasts.
    Run,
    /// Counts only.
    Count,
    /// Models a run's counts, or any table of counts.
    Forecast,
    /// Carries a run's models over new data, into a new run.
    Update,
}

/// A job whose settings have been checked, and whose input has been found. Nothing has been written
/// yet.
///
/// The [crate's example](crate) runs one.
pub struct Job(Box<CheckedJob>);

impl Job {
    /// The settings are the command's flags without their dashes, as in `("bin", "1h")`. A switch
    /// takes `"true"` or `"false"`, and `"input"` may be repeated.
    pub fn new<Name: AsRef<str>, Value: ToString>(
        command: Command,
        settings: impl IntoIterator<Item = (Name, Value)>,
    ) -> Result<Self, Error> {
        let work = match command {
            Command::Run => job::Work::Run,
            Command::Count => job::Work::Count,
            Command::Forecast => job::Work::Forecast,
            Command::Update => job::Work::Update,
        };
        let settings = settings
            .into_iter()
            .map(|(name, value)| (name.as_ref().into(), value.to_string()));
        CheckedJob::from_settings(work, settings.collect())
            .map(|job| Self(job.into()))
            .map_err(exported)
    }

    /// Runs the job to its end, and publishes all of its run or nothing. It blocks, so async code
    /// should call it through `spawn_blocking`. Warnings are in the summary, and go to
    /// [`tracing`](https://docs.rs/tracing).
    pub fn run(self) -> Result<Run, Error> {
        let progress = OnlyWarnings {
            warn: &warn,
            is_called_off: &|| false,
        };
        // The job starts a runtime, which a thread of the caller's own runtime may not do.
        let outcome = std::thread::scope(|scope| scope.spawn(|| self.0.run(&progress)).join());
        let summary = outcome
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .map_err(|failure| exported(failure.error))?;
        let location = Location::parse(&summary.output).map_err(exported)?;
        Ok(Run {
            summary: summary.json(),
            stored: store::Run {
                location,
                manifest: summary.manifest,
            },
        })
    }
}

impl std::fmt::Debug for Job {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Job").finish_non_exhaustive()
    }
}

/// A finished run: a directory of tables.
pub struct Run {
    stored: store::Run,
    summary: serde_json::Value,
}

impl Run {
    /// Opens a run of this or any earlier release, on a disk or in `s3://`, `gs://` or `az://`.
    ///
    /// ```
    /// let error = throng::Run::open("no/such/run").unwrap_err();
    /// assert!(error.to_string().contains("is not a run"));
    /// ```
    pub fn open(path: &str) -> Result<Self, Error> {
        let stored = Location::parse(path)
            .and_then(|location| store::Run::open(&location))
            .map_err(exported)?;
        Ok(Self {
            summary: Summary::of_run(&stored).map_err(exported)?.json(),
            stored,
        })
    }

    /// What `--json` prints.
    pub fn summary(&self) -> &serde_json::Value {
        &self.summary
    }

    /// The paths of a table's Parquet files, which are checked against the manifest.
    pub fn files(&self, table: &str) -> Result<Vec<String>, Error> {
        let files = self
            .stored
            .table_named(table)
            .and_then(|table| self.stored.files(table))
            .map_err(exported)?;
        Ok(files.iter().map(|file| file.location.to_string()).collect())
    }

    /// Adds the run's tables to a session by their names, such as `forecasts`, in the place of any
    /// that have them.
    pub async fn register(&self, context: &SessionContext) -> Result<(), Error> {
        Ok(sql::register_run(context, &self.stored).await?)
    }
}

impl std::fmt::Debug for Run {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Run({})", quoted(&self.stored.location.to_string()))
    }
}
