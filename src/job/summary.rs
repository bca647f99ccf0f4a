//! What a job tells its user at the end, as lines or as JSON.

use chrono::{DateTime, Utc};
use std::collections::BTreeMap;
use std::fmt;

use serde_json::{Value, json};

use super::Settings;
use crate::engine::Explained;
use crate::error::Result;
use crate::exec::ModelFindings;
use crate::input::Skip;
use crate::store::{Accuracy, Anomaly, LakeVersion, Manifest, ModelSummary, Period, Revision, Run, Table};
use throng_core::model::{Kind, Naive};
use throng_core::time::{Clock, Periods, Timestamp};

/// Long lists are cut to this many items; the manifest has them whole.
const SHOWN: usize = 5;

/// A run's manifest, with what it takes to print it.
pub struct Summary {
    pub output: String,
    pub clock: Clock,
    pub manifest: Manifest,
    /// With `--explain analyze`.
    pub plans: Option<Vec<Explained>>,
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

fn counted(number: u64, thing: &str) -> String {
    format!("{} {thing}{}", grouped(number), if number == 1 { "" } else { "s" })
}

fn some_of(items: impl Iterator<Item = String>, separator: &str) -> Option<String> {
    let mut items: Vec<String> = items.collect();
    if items.len() > SHOWN + 1 {
        let more = items.split_off(SHOWN).len();
        items.push(format!("and {more} more"));
    }
    (!items.is_empty()).then(|| items.join(separator))
}

/// On the local clock, the longest first.
pub fn periods_in_words(clock: Clock, periods: &[Period]) -> Option<String> {
    let mut periods = periods.to_vec();
    periods.sort_by_key(|period| period.start - period.end);
    let text = |time: chrono::DateTime<chrono::Utc>| clock.zone.text(Timestamp::from(time));
    some_of(periods.into_iter().map(|period| format!("from {} to {}", text(period.start), text(period.end))), ", ")
}

fn revision_lines(revision: &Revision, clock: Clock) -> [(&'static str, Option<String>); 5] {
    let kinds = [
        ("new", &revision.new_files),
        ("changed", &revision.changed_files),
        ("withdrawn", &revision.withdrawn_files),
        ("expired", &revision.expired_files),
    ];
    let files = kinds.into_iter().filter_map(|(kind, paths)| {
        let names = some_of(paths.iter().map(|path| file_name(path).into()), ", ")?;
        Some(format!("{} {kind}: {names}", grouped(paths.len() as u64)))
    });
    let resumed = revision.resumed_at.map_or("replayed from the span's start".into(), |at| {
        format!("from the models as they were at {}", clock.zone.text(Timestamp::from(at)))
    });
    [
        ("Files", some_of(files, "\n")),
        ("Added", periods_in_words(clock, &revision.added)),
        ("Revised", periods_in_words(clock, &revision.revised)),
        ("Not revised", periods_in_words(clock, &revision.not_revised)),
        ("RunState on", Some(resumed)),
    ]
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn tallies(counts: &BTreeMap<String, u64>) -> Option<String> {
    let all: Vec<String> =
        counts.iter().map(|(name, &count)| format!("{} {}", grouped(count), name.replace('_', " "))).collect();
    (!all.is_empty()).then(|| all.join(", "))
}

fn table_read(table: &LakeVersion) -> String {
    let version = table.version.map_or("with no snapshot".into(), |version| format!("version {version}"));
    format!("{} ({} {version}, {} pruned)", table.path, table.format, counted(table.files_pruned, "file"))
}

/// What was read and skipped, and the span, as labelled lines.
pub fn facts(manifest: &Manifest, clock: Clock) -> Vec<(&'static str, String)> {
    let columns = manifest.columns.iter().map(|(role, names)| format!("{role}: {}", names.join(" or ")));
    let skipped = manifest.files_skipped.iter().map(|(path, why)| format!("{} ({why})", file_name(path)));
    let [start, end] = [manifest.span.start, manifest.span.end].map(|time| clock.zone.text(Timestamp::from(time)));
    let cut = manifest.missing_bins.iter().filter(|bin| manifest.outage_bins.binary_search(bin).is_err());
    let series =
        manifest.rows(Table::Models).filter(|_| manifest.keys.is_flow() || manifest.rows(Table::Cells).is_none());
    let sizes = [
        (manifest.rows(Table::Cells), "cell"),
        (series, if manifest.keys.is_flow() { "flow" } else { "cell" }),
        (manifest.rows(Table::Counts), "count"),
    ];
    let outages = Periods::of_bins(clock, manifest.outage_bins.iter().map(|bin| Timestamp::from(*bin)));
    let mut other_rows = manifest.rows_skipped.clone();
    let removed = [(Skip::Where, "by --where"), (Skip::Within, "outside --within")]
        .map(|(why, words)| Some(format!("{} {words}", grouped(other_rows.remove(why.name())?))));
    let lines = [
        (
            "Read",
            Some(format!(
                "{} from {}",
                counted(manifest.rows_read, "row"),
                counted(manifest.inputs.len() as u64, "file")
            )),
        ),
        ("Tables", some_of(manifest.input_tables.iter().map(table_read), "\n")),
        ("Columns", some_of(columns, ", ")),
        ("Rows removed", some_of(removed.into_iter().flatten(), ", ")),
        ("Rows skipped", tallies(&other_rows)),
        ("In no zone", manifest.rows_outside_zones.map(|rows| counted(rows, "row"))),
        ("Files skipped", some_of(skipped, ", ")),
        (
            "Passed over",
            (manifest.folders_pruned > 0)
                .then(|| format!("{} dated outside --start and --end", counted(manifest.folders_pruned, "folder"))),
        ),
        (
            "Span",
            Some(format!(
                "{start} to {end} {}, {} of {}",
                clock.zone,
                counted(manifest.span.bins as u64, "bin"),
                clock.width
            )),
        ),
        ("Outages", periods_in_words(clock, &Period::list(&outages))),
        (
            "Partial bins",
            some_of(cut.map(|bin| clock.zone.text(Timestamp::from(*bin))), ", ")
                .map(|bins| format!("{bins} (missing to the models)")),
        ),
        ("Counted", some_of(sizes.into_iter().filter_map(|(rows, thing)| Some(counted(rows?, thing))), ", ")),
    ];
    let revision = manifest.incremental.iter().flat_map(|revision| revision_lines(revision, clock));
    lines.into_iter().chain(revision).filter_map(|(label, text)| Some((label, text?))).collect()
}

fn against_naive(mae: f64, (naive, naive_mae): (Naive, f64)) -> String {
    let name = match naive {
        Naive::Zero => "always 0",
        Naive::DayBefore => "a day before",
        Naive::LatestCount => "the latest count",
    };
    match ((1.0 - mae / naive_mae) * 100.0).round() {
        gain if gain >= 1.0 => format!(", {gain:.0}% better than naive ({name}, {naive_mae:.4})"),
        gain if gain <= -1.0 && gain.is_finite() => {
            format!(", {:.0}% worse than naive ({name}, {naive_mae:.4})", -gain)
        }
        _ => format!(", no gain over naive ({name}, {naive_mae:.4})"),
    }
}

/// A warning if forecasting 0 does as well as the model at every horizon, to within 1%.
pub fn nothing_to_forecast(accuracy: &[Accuracy]) -> Option<String> {
    let is_as_good = |(mae, rival): (f64, (Naive, f64))| rival.0 == Naive::Zero && mae > 0.99 * rival.1;
    let mut scored = accuracy.iter().filter_map(|own| own.mae.zip(own.rival())).peekable();
    (scored.peek().is_some() && scored.all(is_as_good)).then(|| {
        "nothing can be forecast in cells and bins this small: the medians do no better than 0, though the means still hold; try a coarser --level or a wider --bin".into()
    })
}

/// What the manifest keeps of the models' findings.
pub fn model_summary(model: Kind, found: &ModelFindings) -> ModelSummary {
    let accuracy = found.totals.iter().map(|(&horizon, totals)| {
        let (best_naive, best_naive_mae) = totals.best_naive().unzip();
        Accuracy { horizon, n: totals.n, mae: totals.mae(), naive_mae: totals.naive_mae(), best_naive, best_naive_mae }
    });
    let strongest = found.strongest.iter().map(|(label, event)| Anomaly {
        cell: label.clone(),
        first_bin: DateTime::<Utc>::from(event.first_bin),
        last_bin: DateTime::<Utc>::from(event.last_bin),
        direction: event.direction().into(),
        observed: event.observed as u64,
        expected: event.expected,
        p_value: event.p_value,
    });
    ModelSummary {
        model,
        families: found.families.clone(),
        statuses: found.statuses.clone(),
        accuracy: accuracy.collect(),
        strongest_anomalies: strongest.collect(),
    }
}

impl Summary {
    /// That of the job which wrote a run.
    pub fn of_run(run: &Run) -> Result<Self> {
        let clock = Settings::of_run(run)?.clock;
        Ok(Self { output: run.location.to_string(), clock, manifest: run.manifest.clone(), plans: None })
    }

    /// What `--json` prints.
    pub fn json(&self) -> Value {
        let manifest = &self.manifest;
        let tables: BTreeMap<&str, _> = manifest.tables().map(|table| (table.name(), manifest.rows(table))).collect();
        let mut json = json!({
            "command": manifest.command, "output": self.output, "files_read": manifest.inputs.len(), "files_skipped": manifest.files_skipped,
            "folders_pruned": manifest.folders_pruned, "input_tables": manifest.input_tables, "rows_outside_zones": manifest.rows_outside_zones,
            "columns": manifest.columns, "rows_read": manifest.rows_read, "rows_skipped": manifest.rows_skipped, "span": manifest.span,
            "missing_bins": manifest.missing_bins, "outage_bins": manifest.outage_bins, "tables": tables, "models": manifest.models,
            "thin_feed": manifest.thin_feed, "incremental": manifest.incremental,
            "warnings": manifest.warnings, "bytes_shuffled": manifest.bytes_shuffled, "timings": manifest.timings,
        });
        if let Some(plans) = &self.plans {
            json["plans"] = json!(plans);
        }
        json
    }

    fn model_lines(&self, models: &ModelSummary) -> Vec<(&'static str, String)> {
        let mut lines: Vec<_> = [("Models", &models.families), ("Status", &models.statuses)]
            .into_iter()
            .filter_map(|(label, counts)| Some((label, tallies(counts)?)))
            .collect();
        let accuracy = models.accuracy.iter().filter_map(|own| {
            let mae = own.mae?;
            let ahead = self.clock.width.times(own.horizon);
            let against = own.rival().map_or(String::new(), |naive| against_naive(mae, naive));
            Some(format!("{ahead} ahead: MAE {mae:.4}{against}"))
        });
        let accuracy: Vec<String> = accuracy.collect();
        lines.push((
            "Accuracy",
            if accuracy.is_empty() {
                "not scored: the span ends within the training window".into()
            } else {
                accuracy.join("\n")
            },
        ));
        let events = models.strongest_anomalies.iter().map(|event| {
            let Anomaly { cell, direction, observed, expected, .. } = event;
            let from = self.clock.zone.text(Timestamp::from(event.first_bin));
            let to = self.clock.zone.text(self.clock.end_of(Timestamp::from(event.last_bin)));
            format!("\n{direction} in {cell}, {from} to {to}: {observed} against {expected:.0} expected")
        });
        lines.push((
            "Anomalies",
            counted(self.manifest.rows(Table::Anomalies).unwrap_or(0), "event") + &events.collect::<String>(),
        ));
        lines
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.manifest.incremental.as_ref().is_some_and(|revision| revision.up_to_date) {
            let end = self.clock.zone.text(Timestamp::from(self.manifest.span.end));
            return writeln!(f, "Nothing new: {} is up to date, and ends at {end} {}", self.output, self.clock.zone);
        }
        self.plans.iter().flatten().try_for_each(|plan| writeln!(f, "{plan}"))?;
        let mut lines = facts(&self.manifest, self.clock);
        lines.extend(self.manifest.models.iter().flat_map(|models| self.model_lines(models)));
        let seconds = self.manifest.timings.get("total").copied().unwrap_or_default();
        lines.push(("Wrote", format!("{} ({}) in {seconds:.1} s", self.output, self.manifest.table_names())));
        for (label, text) in lines {
            for (at, line) in text.lines().enumerate() {
                // Keys and file names are the user's text, and must not steer the terminal.
                writeln!(f, "{:<14} {}", if at == 0 { label } else { "" }, line.replace(char::is_control, "\u{fffd}"))?;
            }
        }
        Ok(())
    }
}
