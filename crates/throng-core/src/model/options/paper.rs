//! The choices that the paper's model leaves open.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::time::Length;

/// The distribution that the paper's model gives a count: normal (`Dlm`) or Poisson, or either of
/// those behind a gate (`Dlmm` and `Dcmm`).
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Dlm,
    Poisson,
    Dlmm,
    Dcmm,
}

impl Family {
    /// The family's name, as `--family` and the `models` table spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dlm => "dlm",
            Self::Poisson => "poisson",
            Self::Dlmm => "dlmm",
            Self::Dcmm => "dcmm",
        }
    }

    /// Whether a Bernoulli gate first decides if the count is zero.
    pub fn is_gated(self) -> bool {
        matches!(self, Self::Dlmm | Self::Dcmm)
    }

    /// Whether the count is modelled as a normal variable, and not as a Poisson one.
    pub fn is_normal(self) -> bool {
        matches!(self, Self::Dlm | Self::Dlmm)
    }
}

/// A discount factor, from 0.5 to 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub struct Discount(f64);

impl TryFrom<f64> for Discount {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        if (0.5..=1.0).contains(&value) {
            Ok(Self(value))
        } else {
            Err("a discount is a number from 0.5 to 1".into())
        }
    }
}

impl From<Discount> for f64 {
    fn from(discount: Discount) -> Self {
        discount.0
    }
}

impl FromStr for Discount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.trim().parse().unwrap_or(f64::NAN).try_into()
    }
}

/// A period and how many of its harmonics to use, written `1d:2`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Season {
    /// The period, in seconds.
    pub seconds: i64,
    pub harmonics: usize,
}

impl FromStr for Season {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (period, harmonics) = text.split_once(':').unwrap_or((text, "2"));
        match (period.parse(), harmonics.trim().parse()) {
            (Ok(Length::Seconds(seconds @ 1..)), Ok(harmonics @ 1..=24)) => {
                Ok(Self { seconds, harmonics })
            }
            _ => {
                Err("write a season as its period and 1 to 24 harmonics, like 1d:2 or 1w:3".into())
            }
        }
    }
}

impl fmt::Display for Season {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", Length::Seconds(self.seconds), self.harmonics)
    }
}

stored_as_text!(Season);

/// How the wide ranges of discounts are searched.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Tuning {
    /// One discount at a time, until none improves.
    Search,
    /// Every combination.
    Grid,
}

/// The settings of the paper's model. Each discount is a list of candidates, of which the training
/// window picks one for each series.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PaperOptions {
    /// The family of every series. Without one, each series' training window picks its own.
    pub family: Option<Family>,
    pub trend_discount: Vec<Discount>,
    pub seasonal_discount: Vec<Discount>,
    pub random_effect_discount: Vec<Discount>,
    pub variance_discount: Vec<Discount>,
    pub seasons: Vec<Season>,
    /// How the candidates are searched. Without it, every combination is tried.
    pub tune: Option<Tuning>,
    /// Whether a forecast's variance grows with its horizon.
    pub propagate_variance: bool,
}

impl PaperOptions {
    /// The paper's settings, or with `tune` its wide ranges. It gives none for the seasonal
    /// discount, and below 0.99 the filter can diverge weeks after the training window.
    pub fn new(tune: Option<Tuning>) -> Self {
        let list = |usual: &[f64], wide: &[f64]| {
            let values = if tune.is_some() { wide } else { usual };
            values
                .iter()
                .map(|&value| Discount(value))
                .collect::<Vec<_>>()
        };
        let noise = list(&[0.9], &[0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99, 1.0]);
        Self {
            family: None,
            trend_discount: list(
                &[0.96, 0.97, 1.0],
                &[0.9, 0.93, 0.95, 0.96, 0.97, 0.98, 0.99, 0.999, 1.0],
            ),
            seasonal_discount: list(&[0.994], &[0.99, 0.994, 0.999, 1.0]),
            random_effect_discount: noise.clone(),
            variance_discount: noise,
            seasons: vec![Season {
                seconds: crate::time::DAY,
                harmonics: 2,
            }],
            tune,
            propagate_variance: false,
        }
    }
}
