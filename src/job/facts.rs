//! What a run read, skipped and covered, as the labelled lines of its summary and its report.

use std::collections::BTreeMap;

use throng_core::time::{Clock, Periods};

use crate::history::{periods_in_words, some_of};
use crate::input::Skip;
use crate::store::{LakeVersion, Manifest, Period, Revision, Table};

/// A label, with its text. A text of several lines has the label only beside its first.
pub type Line = (&'static str, String);

/// A number with commas between its thousands, as in `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// A number of things, as in `1 file` or `2 files`.
pub fn counted(number: u64, thing: &str) -> String {
    format!(
        "{} {thing}{}",
        grouped(number),
        if number == 1 { "" } else { "s" }
    )
}

/// How many there are of each name, as a list, unless there are none.
pub fn tallies(counts: &BTreeMap<String, u64>) -> Option<String> {
    let all: Vec<String> = counts
        .iter()
        .map(|(name, &count)| format!("{} {}", grouped(count), name.replace('_', " ")))
        .collect();
    (!all.is_empty()).then(|| all.join(", "))
}

/// The lines that have anything to say of a run.
pub fn facts(manifest: &Manifest, clock: Clock) -> Vec<Line> {
    let mut lines = reading_lines(manifest);
    lines.extend(span_lines(manifest, clock));
    if let Some(revision) = &manifest.incremental {
        lines.extend(revision_lines(revision, clock));
    }
    lines
        .into_iter()
        .filter_map(|(label, text)| Some((label, text?)))
        .collect()
}

fn reading_lines(manifest: &Manifest) -> Vec<(&'static str, Option<String>)> {
    let read = format!(
        "{} from {}",
        counted(manifest.rows_read, "row"),
        counted(manifest.inputs.len() as u64, "file")
    );
    let columns = manifest
        .columns
        .iter()
        .map(|(role, names)| format!("{role}: {}", names.join(" or ")));
    let files_skipped = manifest
        .files_skipped
        .iter()
        .map(|(path, why)| format!("{} ({why})", file_name(path)));
    let passed_over = (manifest.folders_pruned > 0).then(|| {
        format!(
            "{} dated outside --start and --end",
            counted(manifest.folders_pruned, "folder")
        )
    });

    // Rows that a filter removed are not bad, and have a line of their own.
    let mut rows_skipped = manifest.rows_skipped.clone();
    let mut removed = Vec::new();
    for (why, words) in [
        (Skip::Where, "by --where"),
        (Skip::Within, "outside --within"),
    ] {
        removed.extend(
            rows_skipped
                .remove(why.name())
                .map(|rows| format!("{} {words}", grouped(rows))),
        );
    }

    vec![
        ("Read", Some(read)),
        (
            "Tables",
            some_of(manifest.input_tables.iter().map(table_read), "\n"),
        ),
        ("Columns", some_of(columns, ", ")),
        ("Rows removed", some_of(removed.into_iter(), ", ")),
        ("Rows skipped", tallies(&rows_skipped)),
        (
            "In no zone",
            manifest.rows_outside_zones.map(|rows| counted(rows, "row")),
        ),
        ("Files skipped", some_of(files_skipped, ", ")),
        ("Passed over", passed_over),
    ]
}

fn span_lines(manifest: &Manifest, clock: Clock) -> [(&'static str, Option<String>); 4] {
    let Clock { zone, width } = clock;
    let start = zone.text(manifest.span.start.into());
    let end = zone.text(manifest.span.end.into());
    let span = format!(
        "{start} to {end} {zone}, {} of {width}",
        counted(manifest.span.bins as u64, "bin")
    );

    let outages = Periods::of_bins(
        clock,
        manifest.outage_bins.iter().map(|&start| start.into()),
    );
    let cut = manifest
        .missing_bins
        .iter()
        .filter(|start| manifest.outage_bins.binary_search(start).is_err());
    let cut = some_of(cut.map(|&start| zone.text(start.into())), ", ");

    [
        ("Span", Some(span)),
        ("Outages", periods_in_words(clock, &Period::list(&outages))),
        (
            "Partial bins",
            cut.map(|bins| format!("{bins} (missing to the models)")),
        ),
        ("Counted", sizes(manifest)),
    ]
}

/// How many cells, series and counts the run has.
fn sizes(manifest: &Manifest) -> Option<String> {
    let cells = manifest.rows(Table::Cells);
    let is_flow = manifest.keys.is_flow();
    // Where each series is a listed cell, their number would only be said twice.
    let series = manifest
        .rows(Table::Models)
        .filter(|_| is_flow || cells.is_none());

    let sizes = [
        (cells, "cell"),
        (series, if is_flow { "flow" } else { "cell" }),
        (manifest.rows(Table::Counts), "count"),
    ];
    some_of(
        sizes
            .into_iter()
            .filter_map(|(rows, thing)| Some(counted(rows?, thing))),
        ", ",
    )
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
    let resumed = match revision.resumed_at {
        Some(at) => format!(
            "from the models as they were at {}",
            clock.zone.text(at.into())
        ),
        None => "replayed from the span's start".into(),
    };

    [
        ("Files", some_of(files, "\n")),
        ("Added", periods_in_words(clock, &revision.added)),
        ("Revised", periods_in_words(clock, &revision.revised)),
        (
            "Not revised",
            periods_in_words(clock, &revision.not_revised),
        ),
        ("Carried on", Some(resumed)),
    ]
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn table_read(table: &LakeVersion) -> String {
    let version = table.version.map_or("with no snapshot".into(), |version| {
        format!("version {version}")
    });
    format!(
        "{} ({} {version}, {} pruned)",
        table.path,
        table.format,
        counted(table.files_pruned, "file")
    )
}
