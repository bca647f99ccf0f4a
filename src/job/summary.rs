//! What a job tells its user at the end, as lines or as JSON.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::{Value, json};
use throng_core::model::Naive;
use throng_core::time::{Clock, Periods};

use super::facts::{Line, counted, facts, grouped, tallies};
use crate::engine::Explained;
use crate::error::Result;
use crate::settings::Settings;
use crate::store::{
    Accuracy, Anomaly, Manifest, ModelSummary, Outturn, Period, Revision, Run, Table,
};

/// A run's manifest, with what it takes to print it.
pub struct Summary {
    /// The run's directory.
    pub output: String,
    pub clock: Clock,
    pub manifest: Manifest,
    /// The plans that ran, under `--explain analyze`.
    pub plans: Option<Vec<Explained>>,
}

impl Summary {
    /// The summary of the job that wrote a run.
    pub fn of_run(run: &Run) -> Result<Self> {
        let clock = Settings::of_run(run)?.clock;
        Ok(Self {
            output: run.location.to_string(),
            clock,
            manifest: run.manifest.clone(),
            plans: None,
        })
    }

    /// What `--json` prints.
    pub fn json(&self) -> Value {
        let manifest = &self.manifest;
        let tables: BTreeMap<&str, _> = manifest
            .tables()
            .map(|table| (table.name(), manifest.rows(table)))
            .collect();
        let mut json = json!({
            "command": manifest.command,
            "output": self.output,
            "files_read": manifest.inputs.len(),
            "files_skipped": manifest.files_skipped,
            "folders_pruned": manifest.folders_pruned,
            "input_tables": manifest.input_tables,
            "rows_outside_zones": manifest.rows_outside_zones,
            "columns": manifest.columns,
            "rows_read": manifest.rows_read,
            "rows_skipped": manifest.rows_skipped,
            "span": manifest.span,
            "missing_bins": manifest.missing_bins,
            "outage_bins": manifest.outage_bins,
            "tables": tables,
            "models": manifest.models,
            "thin_feed": manifest.thin_feed,
            "incremental": manifest.incremental,
            "warnings": manifest.warnings,
            "alerts": manifest.alerts,
            "bytes_shuffled": manifest.bytes_shuffled,
            "timings": manifest.timings,
        });
        if let Some(plans) = &self.plans {
            json["plans"] = json!(plans);
        }
        json
    }

    /// The bins that a night has added or revised, unless this is no night or the first.
    fn tonights_bins(&self) -> Option<Periods> {
        let night = self.manifest.incremental.as_ref()?;
        let added = Period::union(&night.added);
        let is_first = added.contains(self.manifest.span.start.into()) && night.outturn.is_none();
        (!is_first).then(|| added.with(&Period::union(&night.revised)))
    }

    /// What was read and covered. A night tells only of the missing bins among its own.
    fn fact_lines(&self) -> Vec<Line> {
        let mut manifest = self.manifest.clone();
        if let Some(bins) = self.tonights_bins() {
            manifest
                .missing_bins
                .retain(|&start| bins.contains(start.into()));
            manifest
                .outage_bins
                .retain(|&start| bins.contains(start.into()));
        }
        facts(&manifest, self.clock)
    }

    /// What came, against what the night before had forecast.
    fn outturn_lines(&self, outturn: &Outturn) -> Vec<Line> {
        let against = |observed: u64, expected: f64| {
            format!(
                "{} against {} forecast",
                grouped(observed),
                grouped(expected.round() as u64)
            )
        };
        let from = self.clock.zone.text(outturn.start.into());
        let to = self.clock.zone.text(outturn.end.into());
        let all = against(outturn.observed, outturn.expected);
        let places: Vec<String> = outturn
            .furthest_off
            .iter()
            .map(|miss| format!("{}: {}", miss.cell, against(miss.observed, miss.expected)))
            .collect();
        vec![
            ("Came", format!("{all}, summed from {from} to {to}")),
            ("Furthest off", places.join("\n")),
        ]
    }

    fn model_lines(&self, models: &ModelSummary) -> Vec<Line> {
        let mut lines = Vec::new();
        lines.extend(tallies(&models.families).map(|text| ("Models", text)));
        lines.extend(tallies(&models.statuses).map(|text| ("Status", text)));

        let mut accuracy: Vec<String> = models
            .accuracy
            .iter()
            .filter_map(|own| self.accuracy_text(own))
            .collect();
        if accuracy.is_empty() {
            accuracy.push("not scored: the span ends within the training window".into());
        }
        lines.push(("Accuracy", accuracy.join("\n")));

        let events = counted(self.manifest.rows(Table::Anomalies).unwrap_or(0), "event");
        let mut anomalies = vec![match self.tonights_bins() {
            None => events,
            Some(_) if models.strongest_anomalies.is_empty() => {
                format!("none tonight, and {events} in the run")
            }
            Some(_) => format!("{events} in the run, of which tonight's strongest are"),
        }];
        anomalies.extend(
            models
                .strongest_anomalies
                .iter()
                .map(|event| self.anomaly_text(event)),
        );
        lines.push(("Anomalies", anomalies.join("\n")));
        lines
    }

    /// The error at one horizon, if any forecast was scored there.
    fn accuracy_text(&self, accuracy: &Accuracy) -> Option<String> {
        let mae = accuracy.mae?;
        let ahead = self.clock.width.times(accuracy.horizon);
        let against = accuracy
            .rival()
            .map(|(naive, naive_mae)| against_naive(mae, naive, naive_mae));
        Some(format!(
            "{ahead} ahead: MAE {mae:.4}{}",
            against.unwrap_or_default()
        ))
    }

    fn anomaly_text(&self, event: &Anomaly) -> String {
        let Anomaly {
            cell,
            direction,
            observed,
            expected,
            ..
        } = event;
        let from = self.clock.zone.text(event.first_bin.into());
        let to = self
            .clock
            .zone
            .text(self.clock.end_of(event.last_bin.into()));
        format!("{direction} in {cell}, {from} to {to}: {observed} against {expected:.0} expected")
    }
}

fn against_naive(mae: f64, naive: Naive, naive_mae: f64) -> String {
    let name = match naive {
        Naive::Zero => "always 0",
        Naive::DayBefore => "a day before",
        Naive::LatestCount => "the latest count",
    };
    let gain = ((1.0 - mae / naive_mae) * 100.0).round();
    let comparison = if gain >= 1.0 {
        format!("{gain:.0}% better than")
    } else if gain <= -1.0 && gain.is_finite() {
        format!("{:.0}% worse than", -gain)
    } else {
        "no gain over".into()
    };
    format!(", {comparison} naive ({name}, {naive_mae:.4})")
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let manifest = &self.manifest;
        if manifest
            .incremental
            .as_ref()
            .is_some_and(|revision| revision.up_to_date)
        {
            let end = self.clock.zone.text(manifest.span.end.into());
            return writeln!(
                f,
                "Nothing new: {} is up to date, and ends at {end} {}",
                self.output, self.clock.zone
            );
        }
        for plan in self.plans.iter().flatten() {
            writeln!(f, "{plan}")?;
        }

        let mut lines = self.fact_lines();
        if let Some(Revision {
            outturn: Some(outturn),
            ..
        }) = &manifest.incremental
        {
            lines.extend(self.outturn_lines(outturn));
        }
        if let Some(models) = &manifest.models {
            lines.extend(self.model_lines(models));
        }
        let seconds = manifest.timings.get("total").copied().unwrap_or_default();
        lines.push((
            "Wrote",
            format!(
                "{} ({}) in {seconds:.1} s",
                self.output,
                manifest.table_names()
            ),
        ));

        for (label, text) in lines {
            for (at, line) in text.lines().enumerate() {
                let label = if at == 0 { label } else { "" };
                // Keys and file names are the user's text, and must not steer the terminal.
                writeln!(
                    f,
                    "{label:<14} {}",
                    line.replace(char::is_control, "\u{fffd}")
                )?;
            }
        }
        Ok(())
    }
}
