//! A run's bins and their totals, as `state.bin` has them in format version 2.

use serde::{Deserialize, Serialize};
use throng_core::model::{BinState, DayTotal, Delivery, Feed, History, SavedBins, Thin, Treatment};
use throng_core::time::{Clock, Timestamp};

/// The stored form of a [`History`].
#[derive(Serialize, Deserialize)]
pub struct StoredHistory {
    pub bins: StoredBins<StoredFeed>,
    pub deliveries: Vec<StoredDelivery>,
    pub earlier_days: Vec<StoredDay>,
}

/// The fields that version 1 had too. Its `Totals` of a bin were fewer.
#[derive(Serialize, Deserialize)]
pub struct StoredBins<Totals> {
    /// An IANA name.
    zone: String,
    /// The bins' width, as `--bin` takes it.
    width: String,
    forgotten: usize,
    /// The first kept bin's start, in seconds since 1970.
    start: i64,
    pub feed: Vec<Totals>,
    states: Vec<StoredBinState>,
    last_is_open: bool,
    /// Local days since 1970, in order.
    holidays: Option<Vec<i64>>,
    covariate_names: Vec<String>,
    shared_covariates: Option<Vec<f64>>,
    models_saved_before: usize,
    scores_saved_before: usize,
    earlier_bins: usize,
}

impl<Totals> StoredBins<Totals> {
    /// The same bins, with each one's totals in another version's form.
    pub fn map_totals<New>(self, convert: impl Fn(Totals) -> New) -> StoredBins<New> {
        StoredBins {
            zone: self.zone,
            width: self.width,
            forgotten: self.forgotten,
            start: self.start,
            feed: self.feed.into_iter().map(convert).collect(),
            states: self.states,
            last_is_open: self.last_is_open,
            holidays: self.holidays,
            covariate_names: self.covariate_names,
            shared_covariates: self.shared_covariates,
            models_saved_before: self.models_saved_before,
            scores_saved_before: self.scores_saved_before,
            earlier_bins: self.earlier_bins,
        }
    }
}

fn convert_all<From: Copy + Into<To>, To>(values: &[From]) -> Vec<To> {
    values.iter().map(|&value| value.into()).collect()
}

impl From<&History> for StoredHistory {
    fn from(history: &History) -> Self {
        let bins = StoredBins {
            zone: history.clock.zone.to_string(),
            width: history.clock.width.to_string(),
            forgotten: history.forgotten,
            start: history.start.seconds(),
            feed: convert_all(&history.feed),
            states: convert_all(&history.states),
            last_is_open: history.last_is_open,
            holidays: history
                .holidays
                .as_ref()
                .map(|days| days.iter().copied().collect()),
            covariate_names: history.covariate_names.clone(),
            shared_covariates: history.shared_covariates.clone(),
            models_saved_before: history.resumes.models,
            scores_saved_before: history.resumes.scores,
            earlier_bins: history.earlier_bins,
        };
        Self {
            bins,
            deliveries: convert_all(&history.deliveries),
            earlier_days: convert_all(&history.earlier_days),
        }
    }
}

impl StoredHistory {
    /// The working form, unless the zone or the width is none that a run can have.
    pub fn restore(self) -> Option<History> {
        let bins = self.bins;
        Some(History {
            clock: Clock {
                zone: bins.zone.parse().ok()?,
                width: bins.width.parse().ok()?,
            },
            forgotten: bins.forgotten,
            start: Timestamp::from_seconds(bins.start),
            feed: convert_all(&bins.feed),
            states: convert_all(&bins.states),
            last_is_open: bins.last_is_open,
            holidays: bins.holidays.map(|days| days.into_iter().collect()),
            covariate_names: bins.covariate_names,
            shared_covariates: bins.shared_covariates,
            resumes: SavedBins {
                models: bins.models_saved_before,
                scores: bins.scores_saved_before,
            },
            earlier_bins: bins.earlier_bins,
            deliveries: convert_all(&self.deliveries),
            earlier_days: convert_all(&self.earlier_days),
        })
    }
}

/// Converts both ways between a stored type and a working type that have the same fields, or the
/// same variants. Once the two differ this no longer compiles, and the conversion must be written
/// out.
macro_rules! alike {
    ($stored:ident, $working:ident, fields: $($field:ident),*) => {
        alike!(@struct $stored => $working, $($field),*);
        alike!(@struct $working => $stored, $($field),*);
    };
    ($stored:ident, $working:ident, variants: $($variant:ident),*) => {
        alike!(@enum $stored => $working, $($variant),*);
        alike!(@enum $working => $stored, $($variant),*);
    };
    (@struct $from:ident => $to:ident, $($field:ident),*) => {
        impl From<$from> for $to {
            fn from($from { $($field),* }: $from) -> Self {
                Self { $($field),* }
            }
        }
    };
    (@enum $from:ident => $to:ident, $($variant:ident),*) => {
        impl From<$from> for $to {
            fn from(value: $from) -> Self {
                match value {
                    $($from::$variant => Self::$variant),*
                }
            }
        }
    };
}

/// One bin's counts, summed over all series.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct StoredFeed {
    pub rows: u64,
    pub occupied: u64,
    pub total: u64,
    /// The sum of the counts' square roots, in units of 1/1024.
    pub roots: u64,
    /// The same for each group of series, in units of 1/16.
    #[serde(with = "super::packed")]
    pub groups: [u32; 32],
}

alike!(StoredFeed, Feed, fields: rows, occupied, total, roots, groups);

#[derive(Clone, Copy, Serialize, Deserialize)]
enum StoredBinState {
    Observed,
    Outage,
    Cut,
}

alike!(StoredBinState, BinState, variants: Observed, Outage, Cut);

/// The sums of a day whose bins are no longer kept.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct StoredDay {
    day: i64,
    bins: u32,
    occupied: u64,
    roots: u64,
}

alike!(StoredDay, DayTotal, fields: day, bins, occupied, roots);

/// What is known of a bin besides its counts.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct StoredDelivery {
    pings: Option<u64>,
    unheld: Option<u64>,
    thin: Option<StoredThin>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct StoredThin {
    onset: usize,
    treatment: StoredTreatment,
    agents: f32,
    pings: Option<f32>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum StoredTreatment {
    Ordinary,
    Unwatched,
    Unlearned,
    Missing,
}

alike!(StoredTreatment, Treatment, variants: Ordinary, Unwatched, Unlearned, Missing);

impl From<Delivery> for StoredDelivery {
    fn from(
        Delivery {
            pings,
            unheld,
            thin,
            ..
        }: Delivery,
    ) -> Self {
        let store = |Thin {
                         onset,
                         treatment,
                         agents,
                         pings,
                     }| StoredThin {
            onset,
            treatment: treatment.into(),
            agents,
            pings,
        };
        Self {
            pings,
            unheld,
            thin: thin.map(store),
        }
    }
}

impl From<StoredDelivery> for Delivery {
    fn from(
        StoredDelivery {
            pings,
            unheld,
            thin,
        }: StoredDelivery,
    ) -> Self {
        let restore = |StoredThin {
                           onset,
                           treatment,
                           agents,
                           pings,
                       }| Thin {
            onset,
            treatment: treatment.into(),
            agents,
            pings,
        };
        Self {
            pings,
            silence: None,
            unheld,
            thin: thin.map(restore),
        }
    }
}
