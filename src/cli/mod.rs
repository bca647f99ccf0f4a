//! The command line: parses it, runs the command, and turns the outcome into an exit status.

mod args;
mod export;
mod job_file;
mod jobs;
mod printer;
mod progress;
mod reading;
mod sql;
mod sql_memory;
mod sql_session;
mod stdout;

use std::cell::Cell;
use std::io::Write;
use std::net::SocketAddr;
use std::process::ExitCode;

use args::{Command, Explain, JobCommand, Security};
pub use jobs::CheckedJob;
use progress::Terminal;
use reading::{until_whole, with_run};
use stdout::print;

use crate::engine::{self, Engine, ExecutorOptions, Progress, catch_interrupts};
use crate::error::Result;
use crate::job::{Failure, OPERATORS, Summary, grouped};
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

    let arguments: Vec<_> = std::env::args_os().collect();
    let mut as_json = arguments.iter().any(|argument| argument == "--json");
    let outcome = job_file::parse(arguments)
        .map_err(Failure::from)
        .and_then(|command| {
            as_json = matches!(&command, Command::Job(job) if job.prints_json());
            run(command)
        });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            print_failure(&failure, as_json, is_supervised);
            ExitCode::from(failure.error.exit_status())
        }
    }
}

fn print_failure(Failure { error, alerts }: &Failure, as_json: bool, is_supervised: bool) {
    let message = error.to_string().replace(char::is_control, " ");
    if as_json {
        let error = serde_json::json!({ "status": error.exit_status(), "message": message });
        let json = serde_json::json!({ "error": error, "alerts": alerts });
        writeln!(std::io::stdout(), "{json:#}").ok();
    } else if is_supervised {
        writeln!(std::io::stdout(), "{message}").ok();
    }
    if !is_supervised {
        writeln!(std::io::stderr(), "error: {message}").ok();
    }
}

fn print_summary(summary: &Summary, as_json: bool) -> Result<()> {
    if as_json {
        print(format_args!("{:#}\n", summary.json()))
    } else {
        print(summary)
    }
}

fn run(command: Command) -> Result<(), Failure> {
    let terminal = Terminal::default();
    let outcome = match command {
        Command::Job(command) => return run_job(*command, &terminal),
        Command::Summary { run, json } => {
            let summary = until_whole(|| true, || with_run(&run, Summary::of_run))?;
            print_summary(&summary, json)
        }
        // It prints as it reads, so the Python module starts it again.
        Command::Export { run, table } => with_run(&run, |run| export::write(run, &table)),
        Command::Sql {
            run,
            format,
            file,
            query,
        } => {
            let script = sql::Script::read(file, query)?;
            let has_acted = Cell::new(false);
            let query = |run: Option<&Run>| sql::run(run, format, &script, &has_acted);
            return until_whole(
                || !has_acted.get(),
                || match &run {
                    Some(path) => with_run(path, |run| query(Some(run))),
                    None => query(None),
                },
            );
        }
        Command::Report { run, output, cell } => {
            catch_interrupts()?;
            let mut engine =
                Engine::embedded(engine::resources(None, None, None)?, None, &terminal)?;
            let page = until_whole(
                || true,
                || {
                    with_run(&run, |run| {
                        report::write(&mut engine, run, output.as_deref(), &cell)
                    })
                },
            )?;
            print(format_args!("Wrote {page}\n"))
        }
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
    };
    Ok(outcome?)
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
    engine::start_log();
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

fn run_job(command: JobCommand, terminal: &Terminal) -> Result<(), Failure> {
    let (request, running) = command.into_request()?;
    let as_json = running.json;
    if running.explain == Some(Explain::Plans) {
        let plans = jobs::explain(request, running, terminal)?;
        let printed = if as_json {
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
        return Ok(printed?);
    }
    catch_interrupts()?;
    let start_again = || {
        terminal.warn("the input changed while the job ran, so the job starts again");
        true
    };
    let summary = until_whole(start_again, || {
        CheckedJob::new(request.clone(), running.clone())?.run(terminal)
    })?;
    Ok(print_summary(&summary, as_json)?)
}
