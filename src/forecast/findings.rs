//! What the models' tasks find out, and what the summary makes of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use throng_core::model::{Event, Kind, Naive, Totals};

use super::outturn::Review;
use crate::error::Result;
use crate::exec::Finding;
use crate::store::{Accuracy, Anomaly, ModelSummary};

/// How many events the summary lists.
const STRONGEST: usize = 5;

/// What the models found, over all their series.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ModelFindings {
    /// How many series have each family.
    pub families: BTreeMap<String, u64>,
    /// How many series have each status.
    pub statuses: BTreeMap<String, u64>,
    /// How many series have counts in this run, and no saved state.
    pub new_series: u64,
    /// How many series have counts in this run, and a saved state.
    pub continued_series: u64,
    /// The sums of the scores, by horizon.
    pub totals: BTreeMap<usize, Totals>,
    pub review: Review,
    /// The strongest events, in order, each with its series' label.
    strongest: Vec<(String, Event)>,
}

impl Finding for ModelFindings {
    const NAME: &str = "models";

    fn merge(&mut self, other: Self) -> Result<()> {
        add_counts(&mut self.families, other.families);
        add_counts(&mut self.statuses, other.statuses);
        self.new_series += other.new_series;
        self.continued_series += other.continued_series;
        for (horizon, totals) in other.totals {
            self.totals.entry(horizon).or_default().add(totals);
        }
        self.review.merge(other.review);
        for (label, event) in other.strongest {
            self.add_event(label, event);
        }
        Ok(())
    }
}

fn add_counts(all: &mut BTreeMap<String, u64>, more: BTreeMap<String, u64>) {
    for (name, series) in more {
        *all.entry(name).or_default() += series;
    }
}

impl ModelFindings {
    /// Keeps an event if it is among the strongest.
    pub fn add_event(&mut self, label: String, event: Event) {
        self.strongest.push((label, event));
        self.strongest
            .sort_by(|(label, event), (other_label, other)| {
                let stronger_first = other.strength().total_cmp(&event.strength());
                stronger_first.then((label, event.first_bin).cmp(&(other_label, other.first_bin)))
            });
        self.strongest.truncate(STRONGEST);
    }

    /// A warning for an update whose counts are all of series that the saved run does not have.
    pub fn doubt_about_keys(&self) -> Option<String> {
        (self.new_series > 0 && self.continued_series == 0).then(|| {
            "none of the new counts is in a cell of the saved run; check that the keys, grid and columns are as before".into()
        })
    }

    /// What the manifest keeps of these findings.
    pub fn summary(self, model: Kind) -> ModelSummary {
        let accuracy = self.totals.into_iter().map(|(horizon, totals)| {
            let (best_naive, best_naive_mae) = totals.best_naive().unzip();
            Accuracy {
                horizon,
                n: totals.n,
                mae: totals.mae(),
                naive_mae: totals.naive_mae(),
                best_naive,
                best_naive_mae,
            }
        });
        let strongest = self.strongest.into_iter().map(|(label, event)| Anomaly {
            cell: label,
            first_bin: event.first_bin.into(),
            last_bin: event.last_bin.into(),
            direction: event.direction().into(),
            observed: event.observed as u64,
            expected: event.expected,
            p_value: event.p_value,
        });
        ModelSummary {
            model,
            families: self.families,
            statuses: self.statuses,
            accuracy: accuracy.collect(),
            strongest_anomalies: strongest.collect(),
        }
    }
}

/// A warning if forecasting 0 does as well as the model at every horizon, to within 1%.
pub fn nothing_to_forecast(accuracy: &[Accuracy]) -> Option<String> {
    let zero_is_as_good = |horizon: &Accuracy| {
        let mae = horizon.mae?;
        let (naive, naive_mae) = horizon.rival()?;
        Some(naive == Naive::Zero && mae > 0.99 * naive_mae)
    };
    let scored: Vec<bool> = accuracy.iter().filter_map(zero_is_as_good).collect();
    (!scored.is_empty() && !scored.contains(&false)).then(|| {
        "nothing can be forecast in cells and bins this small: the medians do no better than 0, though the means still hold; try a coarser --level or a wider --bin".into()
    })
}
