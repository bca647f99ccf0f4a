//! The command line: parses it, runs the command, and turns the outcome into an exit status.

mod args;
mod export;
mod job_file;
mod jobs;
mod printer;
mod progress;
mod sql;
mod stdout;

use std::io::Write;
use std::net::SocketAddr;
use std::process::ExitCode;

use args::{Command, Explain, JobCommand, Security};
pub use jobs::CheckedJob;
use progress::Terminal;
use stdout::print;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

use crate::engine::{self, Engine, ExecutorOptions, Progress, catch_interrupts};
use crate::error::Result;
use crate::job::{OPERATORS, Summary, grouped};
use crate::report;
use crate::simulate::Simulation;
use crate::store::{Location, Run, is_guarded};

/// The Python module sets this variable. It leaves stderr to the terminal, so it reads an error
/// from stdout. It cancels a job by closing stdin, since Ctrl-C may have reached the job too, and a
/// second signal is no clean end.
const SUPERVISED: &str = "THRONG_SUPERVISED";

/// Runs the `throng` command on the process's arguments, and gives its exit status.
pub fn main() -> ExitCode {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !is_guarded() {
            report_panic(panic);
        }
    }));
    let is_supervised = std::env::var_os(SUPERVISED).is_some();
    if is_supervised {
        engine::interrupt_when_input_closes();
    }
    match job_file::parse(std::env::args_os().collect()).and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let message = error.to_string().replace(char::is_control, " ");
            if is_supervised {
                writeln!(std::io::stdout(), "{message}").ok();
            } else {
                writeln!(std::io::stderr(), "error: {message}").ok();
            }
            ExitCode::from(error.exit_status())
        }
    }
}

fn print_summary(summary: &Summary, as_json: bool) -> Result<()> {
    if as_json {
        print(format_args!("{:#}\n", summary.json()))
    } else {
        print(summary)
    }
}

fn run(command: Command) -> Result<()> {
    let terminal = Terminal::default();
    let open = |path: &str| Run::open(&Location::parse(path)?);
    match command {
        Command::Job(command) => run_job(*command, &terminal),
        Command::Summary { run, json } => print_summary(&Summary::of_run(&open(&run)?)?, json),
        Command::Export { run, table } => export::write(&open(&run)?, &table),
        Command::Report { run, output, cell } => {
            catch_interrupts()?;
            let mut engine =
                Engine::embedded(engine::resources(None, None, None)?, None, &terminal)?;
            print(format_args!(
                "Wrote {}\n",
                report::write(
                    &mut engine,
                    &Location::parse(&run)?,
                    output.as_deref(),
                    &cell
                )?
            ))
        }
        Command::Sql {
            run,
            format,
            file,
            query,
        } => sql::run(
            run.as_deref().map(open).transpose()?.as_ref(),
            format,
            &sql::Script::read(file, query)?,
        ),
        Command::Simulate {
            simulation,
            output,
            overwrite,
            json,
        } => simulate(&simulation, &output, overwrite, json, &terminal),
        Command::Scheduler { bind, security } => {
            start_serving("scheduler", bind, &security, &terminal);
            engine::run_scheduler(bind, security.tls.as_deref(), OPERATORS)
        }
        Command::Executor {
            scheduler,
            bind,
            advertise,
            machine,
        } => {
            start_serving("executor", bind, &machine.security, &terminal);
            let scheduler = machine.contact(scheduler);
            let resources = machine.resources()?;
            engine::run_executor(ExecutorOptions {
                scheduler,
                bind,
                advertise,
                resources,
                operators: OPERATORS,
            })
        }
        Command::Certs(order) => print(engine::issue(order)?),
    }
}

fn simulate(
    simulation: &Simulation,
    output: &str,
    overwrite: bool,
    as_json: bool,
    terminal: &Terminal,
) -> Result<()> {
    catch_interrupts()?;
    let files = simulation.write(&Location::parse(output)?, overwrite, terminal)?;
    let pings = files.iter().map(|file| file.pings).sum();
    if as_json {
        print(format_args!(
            "{:#}\n",
            serde_json::json!({ "output": output, "rows": pings, "files": files.len() })
        ))
    } else {
        print(format_args!("Wrote {} pings to {output}\n", grouped(pings)))
    }
}

/// Sets up a server's log, and says where it starts.
fn start_serving(role: &str, bind: SocketAddr, security: &Security, terminal: &Terminal) {
    let filter = tracing_subscriber::EnvFilter::try_from_default_env()
        .unwrap_or_else(|_| engine::USUAL_LOG.into());
    // The AWS libraries log keys' ids, commands and whole responses, so no setting turns their logs
    // on.
    let no_secrets = filter_fn(|event| !event.target().starts_with("aws"));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(false)
        .with_writer(std::io::stderr);
    log.finish().with(no_secrets).try_init().ok();
    let with_tls = if security.tls.is_some() {
        " with TLS"
    } else {
        ""
    };
    terminal.say(&format!(
        "throng {} {role} starting on {bind}{with_tls}",
        env!("CARGO_PKG_VERSION")
    ));
    if !bind.ip().is_loopback() && security.tls.is_none() {
        terminal.warn(&format!(
            "{bind} is not loopback and has no authentication: anyone who can reach it can read and write files as the executors do; give every process --tls, with certificates from `throng certs`"
        ));
    }
}

fn run_job(command: JobCommand, terminal: &Terminal) -> Result<()> {
    let (request, running) = command.into_request()?;
    let as_json = running.json;
    if running.explain == Some(Explain::Plans) {
        let plans = jobs::explain(request, running, terminal)?;
        return if as_json {
            print(format_args!(
                "{:#}\n",
                serde_json::json!({ "plans": plans })
            ))
        } else {
            print(
                plans
                    .iter()
                    .map(ToString::to_string)
                    .collect::<Vec<_>>()
                    .join("\n"),
            )
        };
    }
    catch_interrupts()?;
    print_summary(&CheckedJob::new(request, running)?.run(terminal)?, as_json)
}
