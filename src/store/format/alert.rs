//! A job's warnings, each with a kind that a program can act on.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// What an alert is about. `--fail-on` takes these names.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum AlertKind {
    Outage,
    ThinFeed,
    FeedChange,
    SkippedRows,
    Stale,
    History,
    Forecast,
    Input,
}

impl fmt::Display for AlertKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// One thing that the user should know of.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Alert {
    pub kind: AlertKind,
    pub message: String,
    /// The share of the rows that it is about, if it is about some.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share: Option<f64>,
}

/// Alerts, in the order in which they were raised.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Alerts(pub Vec<Alert>);

impl Alerts {
    /// Adds an alert for each of some messages, which may be none.
    pub fn raise(&mut self, kind: AlertKind, messages: impl IntoIterator<Item = String>) {
        self.0.extend(messages.into_iter().map(|message| Alert {
            kind,
            message,
            share: None,
        }));
    }

    /// Adds those of another part of the job.
    pub fn append(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    /// The sentences alone, as `warnings` has them.
    pub fn messages(&self) -> Vec<String> {
        self.0.iter().map(|alert| alert.message.clone()).collect()
    }
}
