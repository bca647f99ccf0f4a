//! The run that `run --incremental` brings up to date.

use throng_core::time::{Length, Seconds};

use crate::error::{Result, refuse};
use crate::settings::{Settings, inherit};
use crate::store::{Ledger, Location, Run, RunState};

/// An incremental run, as it stands before tonight.
pub struct Incremental {
    /// How far back the models are checkpointed.
    pub revise: Seconds,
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
        revise: Length,
        afresh: bool,
        settings: &Settings,
    ) -> Result<Self> {
        let run = if afresh {
            None
        } else {
            Run::find_finished_or_not(output)?
        };
        Ok(Self {
            revise: revise.seconds_with(settings.clock.width),
            last_night: run.map(|run| LastNight::open(run, settings)).transpose()?,
        })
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
