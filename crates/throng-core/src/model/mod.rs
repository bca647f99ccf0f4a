//! The maths: one Bayesian dynamic model per series, run on several series at once.
//!
//! Nothing here knows of cells, Arrow or files. [`run()`] takes series and a [`Timeline`], and
//! hands forecasts, scores, events and saved states to a [`Sink`].
//!
//! | module | has |
//! |---|---|
//! | `run` | the driver, which steps, scores and saves blocks of series. `run::variant` lists the models |
//! | `auto`, `paper` | the models |
//! | `detect` | the detector of anomalies |
//! | `block` | what a model works with: the `Model` trait, its inputs and its archive |
//! | `timeline`, `feed`, `week` | what all series share, worked out once |
//! | `dist` | distributions over counts |
//! | `history`, `options` | what a run is given |
//! | `sink`, `metrics` | what it hands back |
//! | `plain` | the paper's model once more, for one series and with no lanes |

mod auto;
mod block;
mod detect;
mod dist;
mod error;
mod feed;
mod history;
mod metrics;
mod options;
mod paper;
mod plain;
mod run;
mod sink;
mod timeline;
mod week;

use block::{Archive, Fields, Inputs, Model};
pub use block::{Channel, Value};
pub use dist::LARGEST_COUNT;
pub use error::{Error, Result};
pub use feed::count_power;
pub use history::{
    BinState, DayTotal, Delivery, Feed, GROUPS, History, SavedBins, Thin, Treatment,
};
pub use metrics::{Metrics, Naive, Totals};
pub use options::{
    Absent, Backtest, Discount, Family, IntervalLevels, Kind, Options, PaperOptions, Season, Tuning,
};
pub use plain::{CountForecast, Observation, forecast_series};
pub use run::{Series, run};
pub use sink::{ChosenDiscounts, Description, Event, Forecasts, OnlyStates, Outcome, Sink};
pub use timeline::{BinIndex, Timeline};
