//! The run that `run --incremental` brings up to date.

use std::str::FromStr;

use throng_core::time::{Length, Seconds};

use crate::error::{Result, refuse};
use crate::settings::{Settings, inherit};
use crate::store::{Ledger, Location, Run, RunState};

/// The flags of `run --incremental`, as they were given.
#[derive(Debug, Clone, Copy)]
pub struct Nightly {
    pub revise: Length,
    pub retention: Option<Retention>,
}

/// How long the input keeps all its rows, back from its newest ping.
#[derive(Debug, Clone, Copy)]
pub enum Retention<L = Length> {
    Forever,
    For(L),
}

impl FromStr for Retention {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("forever") {
            return Ok(Self::Forever);
        }
        text.parse()
            .map(Self::For)
            .map_err(|why| format!("{why}, or as forever"))
    }
}

/// An incremental run, as it stands before tonight.
pub struct Incremental {
    /// How far back the models are checkpointed.
    pub revise: Seconds,
    /// Without one, expiry is judged from what has gone.
    pub retention: Option<Retention<Seconds>>,
    /// What is in the output, unless this is the first night.
    pub last_night: Option<LastNight>,
}

/// The run that the last night left.
pub struct LastNight {
    pub run: Run,
    /// The run's state, without its ledger.
    pub state: RunState,
    pub ledger: Ledger,
}

impl Incremental {
    /// Opens the run in `output`, and checks tonight's settings against it. With `afresh`, it is
    /// replaced instead.
    pub fn open(
        output: &Location,
        Nightly { revise, retention }: Nightly,
        afresh: bool,
        settings: &Settings,
    ) -> Result<Self> {
        let run = if afresh {
            None
        } else {
            Run::find_finished_or_not(output)?
        };
        let width = settings.clock.width;
        Ok(Self {
            revise: revise.seconds_with(width),
            retention: retention.map(|given| match given {
                Retention::Forever => Retention::Forever,
                Retention::For(length) => Retention::For(length.seconds_with(width)),
            }),
            last_night: run.map(|run| LastNight::open(run, settings)).transpose()?,
        })
    }

    /// Tonight's `--retention`, as the manifest keeps it.
    pub fn retention_text(&self) -> Option<String> {
        self.retention.map(|retention| match retention {
            Retention::Forever => "forever".into(),
            Retention::For(length) => length.to_string(),
        })
    }

    /// Whether tonight has a `--retention`, and it is not the one that this run was made with.
    pub fn has_another_retention(&self) -> bool {
        let last = self
            .last_night
            .as_ref()
            .and_then(|last| last.run.manifest.incremental.as_ref());
        self.retention.is_some()
            && self.retention_text() != last.and_then(|last| last.retention.clone())
    }
}

impl LastNight {
    fn open(run: Run, settings: &Settings) -> Result<Self> {
        let output = &run.location;
        let mut state = run.state()?;
        let Some(ledger) = state.ledger.take() else {
            refuse!(
                "{output} was made without --incremental, so it does not say which files it has; pass --overwrite this once, or choose another --output"
            );
        };

        inherit::check_unchanged(settings, &run)?;
        let end = run.manifest.span.instants().end;
        if let Some(given) = settings.window.end.filter(|&given| given < end) {
            refuse!(
                "--end {given} is before the end of {output} at {end}, and would drop history; give a later one"
            );
        }
        Ok(Self { run, state, ledger })
    }

    /// Whether tonight's `--end` is not the one that this run was made with.
    pub fn has_another_end(&self, settings: &Settings) -> bool {
        let saved = self
            .run
            .manifest
            .settings
            .get("end")
            .and_then(|end| end.as_str());
        saved != settings.flags.time.end.as_deref()
    }
}
