//! The ways in which a user can say how times are written.

use std::fmt;
use std::str::FromStr;

use chrono::format::StrftimeItems;
use serde::{Deserialize, Serialize};

use super::EpochUnit;

/// Which comes first in a date such as `03/04/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The value of `--time-format`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum TimeFormat {
    /// Any of the common spellings, with day and month in this order.
    Order(DateOrder),
    /// Numbers in this unit, since 1970.
    Epoch(EpochUnit),
    /// Days since 1970.
    Days,
    /// Tenths of a microsecond, as .NET counts them.
    Ticks,
    /// A spreadsheet's days since 1899-12-30.
    Excel,
    /// A `strftime` pattern.
    Pattern(String),
}

const NAMED_FORMATS: [(&str, TimeFormat); 9] = [
    ("dmy", TimeFormat::Order(DateOrder::DayFirst)),
    ("mdy", TimeFormat::Order(DateOrder::MonthFirst)),
    ("epoch-s", TimeFormat::Epoch(EpochUnit::Seconds)),
    ("epoch-ms", TimeFormat::Epoch(EpochUnit::Millis)),
    ("epoch-us", TimeFormat::Epoch(EpochUnit::Micros)),
    ("epoch-ns", TimeFormat::Epoch(EpochUnit::Nanos)),
    ("epoch-days", TimeFormat::Days),
    ("ticks", TimeFormat::Ticks),
    ("excel", TimeFormat::Excel),
];

impl FromStr for TimeFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((_, format)) = NAMED_FORMATS
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text))
        {
            return Ok(format);
        }
        if text.contains('%') && StrftimeItems::new(text).parse().is_ok() {
            return Ok(Self::Pattern(text.into()));
        }
        let names = NAMED_FORMATS.map(|(name, _)| name).join(", ");
        Err(format!(
            "use one of {names}, or a pattern such as \"%d/%m/%Y %H:%M\""
        ))
    }
}

impl fmt::Display for TimeFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pattern(pattern) => f.write_str(pattern),
            _ => NAMED_FORMATS
                .iter()
                .filter(|(_, format)| format == self)
                .try_for_each(|(name, _)| f.write_str(name)),
        }
    }
}

stored_as_text!(TimeFormat);
