//! What a user asks for, before any of it is checked.

use super::alerts::Alerting;
use crate::baseline::Nightly;
use crate::settings::Flags;

/// What a job does. Each is a command.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Work {
    Run,
    Count,
    Forecast,
    Update,
}

impl Work {
    /// The name of its command.
    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Count => "count",
            Self::Forecast => "forecast",
            Self::Update => "update",
        }
    }
}

/// A job's flags and paths, as they were given.
#[derive(Clone)]
pub struct Request {
    pub work: Work,
    pub flags: Flags,
    /// The paths of pings, if `counts` is not given.
    pub input: Vec<String>,
    pub counts: Option<String>,
    /// Globs for the input files to leave out.
    pub exclude: Vec<String>,
    /// The run that an update carries on.
    pub from: Option<String>,
    pub output: String,
    pub overwrite: bool,
    /// The flags of an incremental job.
    pub nightly: Option<Nightly>,
    pub alerting: Alerting,
}

impl Request {
    /// A request with nothing to read yet, and an output that serves a job which is only planned.
    pub fn new(work: Work, flags: Flags) -> Self {
        let output = "_unwritten".into();
        Self {
            work,
            flags,
            input: Vec::new(),
            counts: None,
            exclude: Vec::new(),
            from: None,
            output,
            overwrite: false,
            nightly: None,
            alerting: Alerting::default(),
        }
    }
}
