//! Checks flags against each other and against the limits, and fills in the defaults.

use throng_core::grid::{Grid, MapBox};
use throng_core::model::Options;
use throng_core::time::{BinWidth, Clock, READABLE, Seconds, TimeParser, Timestamp, Window, Zone};

use super::choices::Position;
use super::counting::{self, WhatIsCounted};
use super::limits::{MOST_BINS, whole_bins};
use super::{Flags, modelling};
use crate::error::{Result, quoted, refuse, user};
use crate::input::TimeOptions;
use crate::store::Run;

/// Flags that have been checked, in the forms that a job uses.
#[derive(Clone)]
pub struct Settings {
    /// The flags as they were given or inherited, before any default.
    pub given: Flags,
    /// The flags as a manifest records them: with their defaults, and each value in one spelling.
    pub flags: Flags,
    pub clock: Clock,
    /// The instants from `--start` to `--end`.
    pub window: Window,
    /// The length of the training window, in bins.
    pub train: usize,
    /// The grid that the keys belong to. Zones have none, and nor need a count table.
    pub grid: Option<Grid>,
    pub position: Position,
    /// Whether agents' moves are counted, and not the agents.
    pub flows: bool,
    pub hold: Option<Seconds>,
    /// The value of `--within`, if that is a box.
    pub within: Option<MapBox>,
    /// What the models are asked to do. A job that only counts has no options.
    pub options: Option<Options>,
}

impl Settings {
    /// Checks flags. Those of the models are passed over unless the job `has_models`.
    pub fn new(given: Flags, has_models: bool) -> Result<Self> {
        let mut flags = given.clone();
        flags.pings.record_defaults();
        flags.counts.record_defaults();
        flags.time.record_defaults();

        let clock = Clock {
            zone: flags.time.timezone(),
            width: flags.time.bin(),
        };
        let window = check_window(&mut flags, clock.zone)?;
        let train = whole_bins(flags.time.train(), "--train", clock.width, MOST_BINS)?;
        flags.time.train = Some(clock.width.times(train));

        counting::check_columns(&mut flags)?;
        let WhatIsCounted { position, flows } = counting::check_places(&mut flags)?;
        let hold = counting::check_hold(&mut flags, position, clock.width)?;
        let within = counting::check_filters(&mut flags)?;
        let options = if has_models {
            Some(modelling::check(&mut flags, clock.width, train)?)
        } else {
            None
        };

        let grid = flags.time.grid;
        Ok(Self {
            given,
            flags,
            clock,
            window,
            train,
            grid,
            position,
            flows,
            hold,
            within,
            options,
        })
    }

    /// The settings for pings, which are counted in the usual grid unless the flags say otherwise.
    pub fn for_pings(mut given: Flags, has_models: bool) -> Result<Self> {
        counting::default_grid(&mut given);
        Self::new(given, has_models)
    }

    /// The settings for a plain table of counts, whose bin width is not known until it is read,
    /// unless `--bin` gives it.
    ///
    /// The lengths that can only be checked against that width wait for [`Self::with_width`].
    pub fn for_table(given: Flags) -> Result<Self> {
        let mut checkable = given.clone();
        if given.time.bin.is_none() {
            checkable.time.train = None;
            checkable.model.ahead = None;
            checkable.model.horizons = None;
        }
        Ok(Self {
            given,
            ..Self::new(checkable, true)?
        })
    }

    /// The same settings, checked against the width that the bins turned out to have.
    pub fn with_width(&self, width: BinWidth) -> Result<Self> {
        let mut given = self.given.clone();
        given.time.bin = Some(width);
        Self::new(given, self.options.is_some())
    }

    /// The settings that a run was made with.
    pub fn of_run(run: &Run) -> Result<Self> {
        let flags = Flags::from_values(run.manifest.settings.clone(), &run.location)?;
        let has_models = flags.model.model.is_some();
        Self::new(flags, has_models)
    }

    /// How the input's times are to be read.
    pub fn times(&self) -> TimeOptions {
        let time = &self.flags.time;
        TimeOptions {
            format: time.time_format.clone(),
            zone: time.input_timezone.unwrap_or(self.clock.zone),
            zone_is_given: time.input_timezone.is_some(),
            surveying: false,
        }
    }

    /// The instants to read so as to count those in `window`. The first bin's flows start in the
    /// bin before it, and agents are held into it.
    pub fn with_lead_in(&self, window: Window, flows: bool) -> Window {
        let earlier = |start| match self.hold {
            Some(hold) => self.clock.floor(start) - hold,
            None if flows => self.clock.floor(self.clock.floor(start).just_before()),
            None => start,
        };
        Window {
            start: window.start.map(earlier),
            ..window
        }
    }

    /// The end of the last bin whose count may rest on a ping from before `end`, which is the end
    /// of a bin.
    pub fn end_of_reach(&self, end: Timestamp) -> Timestamp {
        match self.hold {
            Some(hold) => self.clock.end_of(end.just_before() + hold),
            None if self.flows => self.clock.end_of(end),
            None => end,
        }
    }
}

fn check_window(flags: &mut Flags, zone: Zone) -> Result<Window> {
    let start = flags
        .time
        .start
        .as_mut()
        .map(|text| check_instant(text, "--start", zone))
        .transpose()?;
    let end = flags
        .time
        .end
        .as_mut()
        .map(|text| check_instant(text, "--end", zone))
        .transpose()?;
    let window = Window { start, end };
    if window.span().is_empty() {
        refuse!("--end is not after --start; correct one of them");
    }
    Ok(window)
}

/// Reads the value of `flag`, and respells it in UTC.
fn check_instant(text: &mut String, flag: &str, zone: Zone) -> Result<Timestamp> {
    let mut parser = TimeParser::new(None, zone);
    let micros = parser.text(text.trim()).ok();
    let is_sure = parser.notes.doubtful_numbers == 0;
    let micros = micros
        .filter(|micros| is_sure && READABLE.contains(micros))
        .ok_or_else(|| {
            user!(
                "{flag} {} is not a time; write it like 2024-03-13 or \"2024-03-13 22:00\"",
                quoted(text)
            )
        })?;

    let instant = Timestamp::from_micros(micros);
    *text = instant.to_string();
    Ok(instant)
}
