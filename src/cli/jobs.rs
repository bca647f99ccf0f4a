//! From the flags of `run`, `count`, `forecast` or `update` to a job.

use throng_core::time::{DAY, Length};

use super::args::{Command, Explain, JobCommand, Running};
use super::job_file;
use crate::baseline::Nightly;
use crate::engine::{Engine, Explained, Progress};
use crate::error::{Error, Result, refuse, user};
use crate::job::{self, Alerting, Failure, Job, OPERATORS, Request, Summary, Work};
use crate::settings::Flags;

const USUAL_REVISE: Length = Length::Seconds(7 * DAY);

impl JobCommand {
    /// What is asked for, with no output yet, and how to run it.
    pub fn into_request(self) -> Result<(Request, Running)> {
        let none = Flags::default();
        let (request, running) = match self {
            Self::Run {
                input,
                incremental,
                revise,
                retention,
                keep_forecasts,
                running,
                pings,
                time,
                model,
                paper,
            } => {
                let request = Request::new(
                    Work::Run,
                    Flags {
                        pings,
                        time,
                        model,
                        paper,
                        ..none
                    },
                );
                let of_nights = [
                    revise.and(Some("--revise")),
                    retention.and(Some("--retention")),
                    keep_forecasts.and(Some("--keep-forecasts")),
                ];
                if !incremental && let Some(flag) = of_nights.into_iter().flatten().next() {
                    refuse!(
                        "{flag} is about the nights of an incremental run; add --incremental, or drop it"
                    );
                }
                let nightly = incremental.then(|| Nightly {
                    revise: revise.unwrap_or(USUAL_REVISE),
                    retention,
                    keep_forecasts,
                });
                (
                    Request {
                        input: input.input,
                        nightly,
                        ..request
                    },
                    running,
                )
            }
            Self::Count {
                input,
                running,
                pings,
                time,
            } => (
                Request {
                    input: input.input,
                    ..Request::new(
                        Work::Count,
                        Flags {
                            pings,
                            time,
                            ..none
                        },
                    )
                },
                running,
            ),
            Self::Forecast {
                counts,
                running,
                table,
                time,
                model,
                paper,
            } => {
                let request = Request::new(
                    Work::Forecast,
                    Flags {
                        counts: table,
                        time,
                        model,
                        paper,
                        ..none
                    },
                );
                (Request { counts, ..request }, running)
            }
            Self::Update {
                from,
                input,
                counts,
                running,
                pings,
                table,
                time,
                model,
                paper,
            } => {
                let request = Request::new(
                    Work::Update,
                    Flags {
                        pings,
                        counts: table,
                        time,
                        model,
                        paper,
                    },
                );
                (
                    Request {
                        input: input.input,
                        counts,
                        from,
                        ..request
                    },
                    running,
                )
            }
        };
        check_sources(&request)?;
        let request = Request {
            exclude: running.exclude.clone(),
            alerting: Alerting {
                fail_on: running.fail_on.clone(),
                stale_after: running.stale_after,
            },
            ..request
        };
        Ok((request, running))
    }

    /// Whether the job prints JSON.
    pub fn prints_json(&self) -> bool {
        match self {
            Self::Run { running, .. }
            | Self::Count { running, .. }
            | Self::Forecast { running, .. }
            | Self::Update { running, .. } => running.json,
        }
    }
}

fn check_sources(request: &Request) -> Result<()> {
    match (
        request.work,
        request.input.is_empty(),
        request.counts.is_some(),
    ) {
        (Work::Update, ..) if request.from.is_none() => {
            refuse!("--from is missing; give the directory of the run to carry on")
        }
        (Work::Update, true, false) | (_, false, true) => {
            refuse!("give either --input for new pings or --counts for new counts")
        }
        (Work::Forecast, _, false) => {
            refuse!(
                "--counts is missing; give a run's directory, or a table of cell, bin_start and count"
            )
        }
        (_, true, false) => refuse!("--input is missing; give the files or folders of pings"),
        _ => Ok(()),
    }
}

/// The plans of a job. Its output is not touched, so it need not be named.
pub fn explain(
    mut request: Request,
    running: Running,
    progress: &dyn Progress,
) -> Result<Vec<Explained>> {
    request.output = running.output.unwrap_or(request.output);
    let job = job::check(request)?;
    let partitions = running.partitions.map(usize::from);
    job::explain(
        &job,
        &mut Engine::embedded(
            running.machine.resources_to_plan_with()?,
            partitions,
            progress,
        )?,
    )
}

/// A job that is ready to run, with the flags that say where.
pub struct CheckedJob {
    job: Job,
    running: Running,
}

impl CheckedJob {
    /// Checks a request, with the output that the flags name.
    pub fn new(request: Request, running: Running) -> Result<Self> {
        let missing = || user!("--output is missing; give the directory to write the run to");
        let output = running.output.clone().ok_or_else(missing)?;
        Ok(Self {
            job: job::check(Request {
                output,
                overwrite: running.overwrite,
                ..request
            })?,
            running,
        })
    }

    /// Checks a job from flags' names and values, as the library takes them.
    pub fn from_settings(work: Work, settings: Vec<(String, String)>) -> Result<Self> {
        let Command::Job(command) = job_file::parse_settings(work.name(), settings)? else {
            return Err(Error::internal("a job's command is no job"));
        };
        let (request, running) = command.into_request()?;
        if running.explain == Some(Explain::Plans) {
            refuse!(
                "explain alone runs no job; give it the value analyze, and the summary has the plans"
            );
        }
        Self::new(request, running)
    }

    /// Runs the job to its end, here or on a cluster.
    pub fn run(self, progress: &dyn Progress) -> Result<Summary, Failure> {
        let Running {
            cluster,
            partitions,
            explain,
            machine,
            ..
        } = self.running;
        let partitions = partitions.map(usize::from);
        job::run(&self.job, progress, || {
            let resources = machine.resources()?;
            let mut engine = match cluster {
                Some(address) => Engine::on_cluster(
                    machine.contact(address),
                    OPERATORS,
                    resources,
                    partitions,
                    progress,
                )?,
                None => Engine::embedded(resources, partitions, progress)?,
            };
            engine.analyzed = explain.map(|_| Vec::new());
            Ok(engine)
        })
    }
}
