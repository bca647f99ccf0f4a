//! The command line: parses it, runs the command, and turns the outcome into an exit status.

mod args;
mod job_file;
mod progress;
mod sql;

use std::io::Write;
use std::net::SocketAddr;
use std::process::ExitCode;

use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

use crate::engine::{self, Engine, ExecutorOptions, Progress, catch_interrupts};
use crate::error::{Error, Result, refuse, user};
use crate::job::{self, Flags, Job, Request, grouped};
use crate::report;
use crate::store::{Location, is_guarded};
use crate::time::{DAY, Length};
use args::{Command, Explain, Running, Security};
use progress::Terminal;

const USUAL_REVISE: Length = Length::Seconds(7 * DAY);

/// Runs `throng` on the process's arguments.
pub fn main() -> ExitCode {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !is_guarded() {
            report_panic(panic);
        }
    }));
    match job_file::parse(std::env::args_os().collect()).and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            writeln!(std::io::stderr(), "error: {}", error.to_string().replace(char::is_control, " ")).ok();
            ExitCode::from(error.exit_status())
        }
    }
}

/// A reader that has gone away, as `head` does, is no error.
fn quiet_on_closed_pipe(outcome: std::io::Result<()>) -> Result<()> {
    match outcome {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Io(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

fn print(text: impl std::fmt::Display) -> Result<()> {
    quiet_on_closed_pipe(write!(std::io::stdout().lock(), "{text}"))
}

fn run(command: Command) -> Result<()> {
    let terminal = Terminal::default();
    let request = |command, flags, input, counts, from| Request {
        command,
        flags,
        input,
        counts,
        from,
        output: String::new(),
        overwrite: false,
        revise: None,
    };
    match command {
        Command::Run { incremental: false, revise: Some(_), .. } => {
            refuse!("--revise is about the nights of an incremental run; add --incremental, or drop it")
        }
        Command::Run { input, incremental, revise, running, pings, time, model } => {
            let request =
                request(job::Command::Run, Flags { pings, time, model, ..Flags::default() }, input.input, None, None);
            let revise = incremental.then(|| revise.unwrap_or(USUAL_REVISE));
            run_job(Request { revise, ..request }, running, &terminal)
        }
        Command::Count { input, running, pings, time } => run_job(
            request(job::Command::Count, Flags { pings, time, ..Flags::default() }, input.input, None, None),
            running,
            &terminal,
        ),
        Command::Forecast { counts, running, table, time, model } => run_job(
            request(
                job::Command::Forecast,
                Flags { counts: table, time, model, ..Flags::default() },
                Vec::new(),
                counts,
                None,
            ),
            running,
            &terminal,
        ),
        Command::Update { from, input, counts, running, pings, table, time, model } => run_job(
            request(job::Command::Update, Flags { pings, counts: table, time, model }, input.input, counts, from),
            running,
            &terminal,
        ),
        Command::Report { run, output, cell } => {
            catch_interrupts()?;
            let mut engine = Engine::new(engine::resources(None, None, None)?, None, None, &terminal)?;
            print(format_args!(
                "Wrote {}\n",
                report::write(&mut engine, &Location::parse(&run)?, output.as_deref(), &cell)?
            ))
        }
        Command::Sql { run, format, query } => sql::run(run.as_deref(), format, &query),
        Command::Simulate { simulation, output, overwrite, json } => {
            catch_interrupts()?;
            let files = simulation.write(&Location::parse(&output)?, overwrite, &terminal)?;
            let pings = files.iter().map(|file| file.pings).sum();
            match json {
                true => print(format_args!(
                    "{:#}\n",
                    serde_json::json!({ "output": output, "rows": pings, "files": files.len() })
                )),
                false => print(format_args!("Wrote {} pings to {output}\n", grouped(pings))),
            }
        }
        Command::Scheduler { bind, security } => {
            start_serving("scheduler", bind, &security, &terminal);
            engine::run_scheduler(bind, security.tls.as_deref())
        }
        Command::Executor { scheduler, bind, advertise, machine } => {
            start_serving("executor", bind, &machine.security, &terminal);
            let scheduler = machine.contact(scheduler);
            let resources = machine.resources()?;
            engine::run_executor(ExecutorOptions { scheduler, bind, advertise, resources })
        }
        Command::Certs(order) => print(engine::issue(order)?),
    }
}

fn start_serving(role: &str, bind: SocketAddr, security: &Security, terminal: &Terminal) {
    let filter = tracing_subscriber::EnvFilter::try_from_default_env().unwrap_or_else(|_| engine::USUAL_LOG.into());
    // The AWS libraries log keys' ids, commands and whole responses, so no setting turns their logs on.
    let no_secrets = filter_fn(|event| !event.target().starts_with("aws"));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_ansi(false).with_writer(std::io::stderr);
    log.finish().with(no_secrets).try_init().ok();
    let with_tls = if security.tls.is_some() { " with TLS" } else { "" };
    terminal.say(&format!("throng {} {role} starting on {bind}{with_tls}", env!("CARGO_PKG_VERSION")));
    if !bind.ip().is_loopback() && security.tls.is_none() {
        terminal.warn(&format!(
            "{bind} is not loopback and has no authentication: anyone who can reach it can read and write files as the executors do; give every process --tls, with certificates from `throng certs`"
        ));
    }
}

fn run_job(request: Request, running: Running, terminal: &Terminal) -> Result<()> {
    match (request.command, request.input.is_empty(), request.counts.is_some()) {
        (job::Command::Update, ..) if request.from.is_none() => {
            refuse!("--from is missing; give the directory of the run to carry on")
        }
        (job::Command::Update, true, false) | (_, false, true) => {
            refuse!("give either --input for new pings or --counts for new counts")
        }
        (job::Command::Forecast, _, false) => {
            refuse!("--counts is missing; give a run's directory, or a table of cell, bin_start and count")
        }
        (_, true, false) => refuse!("--input is missing; give the files or folders of pings"),
        _ => {}
    }
    let partitions = running.partitions.map(usize::from);
    if running.explain == Some(Explain::Plans) {
        // The output is not touched, so it need not be named.
        let job = Job::new(Request { output: running.output.unwrap_or_else(|| "explained".into()), ..request })?;
        let plans =
            job.explain(&Engine::new(running.machine.resources_to_plan_with()?, None, partitions, terminal)?)?;
        return match running.json {
            true => print(format_args!("{:#}\n", serde_json::json!({ "plans": plans }))),
            false => print(plans.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n")),
        };
    }
    let output = running.output.ok_or_else(|| user!("--output is missing; give the directory to write the run to"))?;
    catch_interrupts()?;
    let job = Job::new(Request { output, overwrite: running.overwrite, ..request })?;
    let cluster = running.cluster.map(|address| running.machine.contact(address));
    let summary = job.run(|| {
        let mut engine = Engine::new(running.machine.resources()?, cluster, partitions, terminal)?;
        engine.analyzed = running.explain.map(|_| Vec::new());
        Ok(engine)
    })?;
    if running.json { print(format_args!("{:#}\n", summary.json())) } else { print(summary) }
}
