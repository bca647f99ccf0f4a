//! The commands, and the flags that do not change a run's results.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, value_parser};
use throng_core::time::Length;

use super::printer::Format;
use crate::baseline::Retention;
use crate::engine::{self, Address, Contact, MemorySize, Order};
use crate::error::Result;
use crate::exec::Resources;
use crate::job::FailOn;
use crate::settings::{CountFlags, ModelFlags, PaperFlags, PingFlags, TimeFlags};
use crate::simulate::Simulation;

/// Counts agents per map cell from GPS pings, and forecasts the counts
#[derive(Parser)]
#[command(
    name = "throng",
    version,
    max_term_width = 110,
    args_override_self = true
)]
pub enum Command {
    #[command(flatten)]
    Job(Box<JobCommand>),
    /// Print the summary of the job that wrote a run
    Summary {
        /// The run's directory
        #[arg(value_name = "DIR")]
        run: String,
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
    /// Write one of a run's tables to standard output as an Arrow stream, for the Python module
    #[command(hide = true)]
    Export { run: String, table: String },
    /// Draw a run as one HTML file that works offline
    Report {
        /// The run's directory
        #[arg(value_name = "DIR")]
        run: String,
        /// Where to write the page [default: DIR/report.html]
        #[arg(long, value_name = "FILE")]
        output: Option<String>,
        /// Also chart this cell: a token, a table's key, or ORIGIN>DESTINATION. May be repeated
        #[arg(long, value_name = "TOKEN", allow_hyphen_values = true)]
        cell: Vec<String>,
    },
    /// Run SQL over a run's tables by name, or over any file or table by its quoted path
    Sql {
        /// The run whose tables the query may name
        #[arg(long, value_name = "DIR")]
        run: Option<String>,
        /// How to print the rows
        #[arg(long, default_value = "table")]
        format: Format,
        /// Read the statements from this file, or with - from standard input
        #[arg(long, short, value_name = "FILE", conflicts_with = "query")]
        file: Option<String>,
        /// Statements of DataFusion's SQL, or the name of a .sql file
        #[arg(allow_hyphen_values = true, required_unless_present = "file")]
        query: Option<String>,
    },
    /// Write the pings of a synthetic city, or of a region's phones
    Simulate {
        #[command(flatten)]
        simulation: Simulation,
        /// The folder to write the Parquet files to
        #[arg(long, value_name = "DIR")]
        output: String,
        /// Replace the pings of an earlier simulation
        #[arg(long)]
        overwrite: bool,
        /// Print the summary as JSON
        #[arg(long)]
        json: bool,
    },
    /// Start a cluster's scheduler
    Scheduler {
        /// The address for clients, executors, the REST API and metrics
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050", value_parser = socket)]
        bind: SocketAddr,
        #[command(flatten)]
        security: Security,
    },
    /// Start one of a cluster's executors
    Executor {
        /// The scheduler to work for
        #[arg(
            long,
            value_name = "df://HOST:PORT",
            default_value = "df://127.0.0.1:50050"
        )]
        scheduler: Address,
        /// The address to serve shuffle files on. PORT + 1 is reserved too
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50051", value_parser = socket)]
        bind: SocketAddr,
        /// The name by which other executors reach this one [default: the bound address, or the
        /// host's name]
        #[arg(long, value_name = "HOST")]
        advertise: Option<String>,
        #[command(flatten)]
        machine: Machine,
    },
    /// Write certificates for a private cluster, to give to --tls
    Certs(Order),
}

// The commands that write a run.
#[derive(Subcommand)]
pub enum JobCommand {
    /// Count pings, then forecast
    Run {
        #[command(flatten)]
        input: PingPaths,
        /// Bring --output up to date with the input, redoing only what has changed
        #[arg(long)]
        incremental: bool,
        /// With --incremental, how far back the models can be resumed. An older change replays them
        /// [default: 7d]
        #[arg(long, value_name = "LENGTH")]
        revise: Option<Length>,
        /// With --incremental, how long the input keeps all its rows, back from its newest ping.
        /// Older bins keep their counts [default: judged from what goes]
        #[arg(long, value_name = "LENGTH|forever")]
        retention: Option<Retention>,
        /// With --incremental, keep each night's forecasts this long, in issued/
        #[arg(long, value_name = "LENGTH")]
        keep_forecasts: Option<Length>,
        #[command(flatten)]
        running: Running,
        #[command(flatten)]
        pings: PingFlags,
        #[command(flatten)]
        time: TimeFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        paper: PaperFlags,
    },
    /// Count distinct agents per cell and bin
    Count {
        #[command(flatten)]
        input: PingPaths,
        #[command(flatten)]
        running: Running,
        #[command(flatten)]
        pings: PingFlags,
        #[command(flatten)]
        time: TimeFlags,
    },
    /// Model an earlier run's counts, or any table of cell, bin_start and count
    Forecast {
        /// A run's directory, or a file, folder, glob or table of counts
        #[arg(long, value_name = "PATH")]
        counts: Option<String>,
        #[command(flatten)]
        running: Running,
        #[command(flatten)]
        table: CountFlags,
        #[command(flatten)]
        time: TimeFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        paper: PaperFlags,
    },
    /// Carry a run's saved models over new data, into a new run
    Update {
        /// The run to carry on. Its settings are inherited
        #[arg(long, value_name = "DIR")]
        from: Option<String>,
        #[command(flatten)]
        input: PingPaths,
        /// New counts, in place of --input
        #[arg(long, value_name = "PATH")]
        counts: Option<String>,
        #[command(flatten)]
        running: Running,
        #[command(flatten)]
        pings: PingFlags,
        #[command(flatten)]
        table: CountFlags,
        #[command(flatten)]
        time: TimeFlags,
        #[command(flatten)]
        model: ModelFlags,
        #[command(flatten)]
        paper: PaperFlags,
    },
}

#[derive(Args, Clone)]
pub struct Security {
    /// Use mutual TLS on the cluster's links, with the ca.crt, tls.crt and tls.key in this folder
    // clap's parser of paths refuses an empty variable, even for a job that uses no cluster.
    #[arg(long, value_name = "DIR", env = "THRONG_TLS", value_parser = OsStringValueParser::new().map(PathBuf::from))]
    pub tls: Option<PathBuf>,
}

#[derive(Args)]
pub struct PingPaths {
    /// Files, folders, globs, or Delta or Iceberg tables of pings, local or in s3://, gs:// or
    /// az://
    #[arg(long, value_name = "PATH", num_args = 1..)]
    pub input: Vec<String>,
}

#[derive(Args, Clone)]
pub struct Running {
    /// The directory to write the run to
    #[arg(long, value_name = "DIR")]
    pub output: Option<String>,
    /// Replace a finished run in --output, once the new one is whole
    #[arg(long)]
    pub overwrite: bool,
    /// A TOML file with flags' names as keys. A flag beats the file
    #[arg(long, value_name = "JOB.toml")]
    pub config: Option<String>,
    /// Print the summary as JSON
    #[arg(long)]
    pub json: bool,
    /// Leave out the input files whose paths end like this, or that lie in such a folder. May be
    /// repeated
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
    /// Stop with status 2, and publish nothing, at an alert of these kinds, or of any
    #[arg(long, value_delimiter = ',', value_name = "KINDS|any")]
    pub fail_on: Vec<FailOn>,
    /// Raise a stale alert if the newest row is older than this
    #[arg(long, value_name = "LENGTH")]
    pub stale_after: Option<Length>,
    /// Print the plans and write nothing. With `analyze`, run them, then print each operator's
    /// figures too
    #[arg(long, value_name = "analyze", num_args = 0..=1, default_missing_value = "plans", hide_possible_values = true)]
    pub explain: Option<Explain>,
    /// Run on this scheduler's cluster, not in this process
    #[arg(long, value_name = "df://HOST:PORT")]
    pub cluster: Option<Address>,
    /// Tasks after each shuffle [default: two for each thread or slot, and more for large input]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=10_000))]
    pub partitions: Option<u16>,
    #[command(flatten)]
    pub machine: Machine,
}

/// The value of `--explain`.
#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Explain {
    Plans,
    Analyze,
}

#[derive(Args, Clone)]
pub struct Machine {
    /// Tasks that this process runs at once [default: one a core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// Memory for this process, beyond which it spills to disk [default: half the machine's or
    /// container's]
    #[arg(long, value_name = "SIZE")]
    pub memory_limit: Option<MemorySize>,
    /// The folder for spilled and shuffled data [default: the system's temporary folder]
    #[arg(long, value_name = "DIR")]
    pub work_dir: Option<PathBuf>,
    /// How long to wait for a scheduler or an executor
    #[arg(long, value_name = "LENGTH", default_value = "30s", value_parser = seconds)]
    pub wait: u64,
    #[command(flatten)]
    pub security: Security,
}

impl Machine {
    pub fn contact(&self, address: Address) -> Contact {
        Contact {
            address,
            wait: Duration::from_secs(self.wait),
            tls: self.security.tls.clone(),
        }
    }

    /// As [`Self::resources`], with `--work-dir` left alone.
    pub fn resources_to_plan_with(&self) -> Result<Arc<Resources>> {
        engine::resources(self.threads.map(usize::from), self.memory_limit, None)
    }

    pub fn resources(&self) -> Result<Arc<Resources>> {
        engine::resources(
            self.threads.map(usize::from),
            self.memory_limit,
            self.work_dir.clone(),
        )
    }
}

fn socket(text: &str) -> Result<SocketAddr, String> {
    let addresses = text
        .to_socket_addrs()
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    addresses.ok_or_else(|| "write an address like 127.0.0.1:50050".into())
}

fn seconds(text: &str) -> Result<u64, String> {
    text.parse().map(Length::as_seconds)
}
