//! The run that `run --incremental` brings up to date.

use std::str::FromStr;

use throng_core::grid::{Area, AreaKey};
use throng_core::time::{Length, Seconds};

use crate::error::{Result, refuse};
use crate::settings::Settings;
use crate::settings::inherit::{KEEP_THE_HISTORY, Redo, changes_since};
use crate::store::{Ledger, Location, Polygons, Revision, Run, RunState};

/// The flags of `run --incremental`, as they were given.
#[derive(Debug, Clone, Copy)]
pub struct Nightly {
    pub revise: Length,
    pub retention: Option<Retention>,
    pub keep_forecasts: Option<Length>,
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
    /// How long each night's forecasts stay in `issued`.
    pub keep_forecasts: Option<Seconds>,
    /// What is in the output, unless this is the first night.
    pub last_night: Option<LastNight>,
}

/// The run that the last night left.
pub struct LastNight {
    pub run: Run,
    /// The run's state, without its ledger.
    pub state: RunState,
    pub ledger: Ledger,
    /// What tonight's settings undo of it.
    pub redo: Redo,
    /// The zones that it lacks.
    pub added_zones: Vec<AreaKey>,
}

impl Incremental {
    /// Opens the run in `output`, and checks tonight's settings against it. With `afresh`, it is
    /// replaced instead.
    pub fn open(
        output: &Location,
        Nightly {
            revise,
            retention,
            keep_forecasts,
        }: Nightly,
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
            keep_forecasts: keep_forecasts.map(|length| length.seconds_with(width)),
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
        let saved = self.last_revision().and_then(|last| last.retention.clone());
        self.retention.is_some() && self.retention_text() != saved
    }

    /// Tonight's `--keep-forecasts`, as the manifest keeps it.
    pub fn keep_forecasts_text(&self) -> Option<String> {
        self.keep_forecasts.map(|length| length.to_string())
    }

    /// Whether tonight's flags give a night work to do, even if no file has changed.
    pub fn has_other_flags(&self, settings: &Settings) -> bool {
        let kept = self
            .last_revision()
            .and_then(|last| last.keep_forecasts.clone());
        let keeps_others = self.keep_forecasts.is_some() && self.keep_forecasts_text() != kept;
        let is_changed = |last: &LastNight| last.redo.models || last.has_another_end(settings);
        keeps_others
            || self.has_another_retention()
            || self.last_night.as_ref().is_some_and(is_changed)
    }

    fn last_revision(&self) -> Option<&Revision> {
        self.last_night.as_ref()?.run.manifest.incremental.as_ref()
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

        let redo = changes_since(settings, &run)?;
        let end = run.manifest.span.instants().end;
        if let Some(given) = settings.window.end.filter(|&given| given < end) {
            refuse!(
                "--end {given} is before the end of {output} at {end}, and would drop history; give a later one"
            );
        }
        Ok(Self {
            run,
            state,
            ledger,
            redo,
            added_zones: Vec::new(),
        })
    }

    /// Notes the zones that tonight's polygons add to the run's, and refuses any other change.
    pub fn compare_polygons(&mut self, tonight: &Polygons) -> Result<()> {
        let output = &self.run.location;
        let Polygons { zones, within } = &self.state.polygons;
        if tonight.within != *within {
            refuse!(
                "--within conflicts with {output}, which was made with other polygons; {KEEP_THE_HISTORY}"
            );
        }
        let (Some(old), Some(new)) = (zones, &tonight.zones) else {
            return Ok(());
        };

        let stays = |zone: &&Area| {
            new.number_of(&zone.key)
                .is_some_and(|at| new.all()[at] == **zone)
        };
        if let Some(lost) = old.all().iter().find(|zone| !stays(zone)) {
            refuse!(
                "--zones conflicts with {output}, which was made with other polygons: the zone {} has gone or changed; {KEEP_THE_HISTORY}, or add the new shape under a new name",
                lost.key
            );
        }
        let keys = new.all().iter().map(|zone| &zone.key);
        self.added_zones = keys
            .filter(|key| old.number_of(key).is_none())
            .cloned()
            .collect();
        self.redo.models |= !self.added_zones.is_empty();
        Ok(())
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
