//! Takes settings from the run that a job reads, and refuses flags that conflict with them.

use serde_json::{Map, Value};

use super::{CountSource, Flags, Settings};
use crate::error::{Result, refuse};
use crate::exec::session;
use crate::input::Condition;
use crate::settings::set_flags;
use crate::store::{Location, Run, RunState};
use throng_core::grid::MapBox;

/// Flags that the saved models do not depend on.
const MAY_CHANGE: [&str; 9] =
    ["ahead", "backtest", "paths", "seed", "false-alarms", "holidays", "covariates", "empty-bins", "thin-bins"];
/// Flags about the input's form. They carry over only to input of the same kind.
const ABOUT_INPUT: [&str; 10] = [
    "agent-column",
    "agent-from",
    "lat-column",
    "lon-column",
    "key-column",
    "count-column",
    "columns",
    "time-column",
    "time-format",
    "input-timezone",
];
const SPAN: [&str; 2] = ["start", "end"];
/// Flags that have several spellings of one value.
const SPELLED_FREELY: [&str; 6] = ["train", "horizons", "intervals", "propagate-variance", "hold", "within"];
/// What the counts of a run mean.
const ABOUT_COUNTS: [&str; 13] = [
    "absent",
    "bin",
    "timezone",
    "grid",
    "level",
    "split-above",
    "position",
    "measure",
    "where",
    "within",
    "zones",
    "zone-column",
    "hold",
];

pub fn open_previous(path: &str) -> Result<(Run, RunState)> {
    let run = Run::open(&Location::parse(path)?)?;
    let carried = run.state()?;
    if carried.empty_series.is_none() {
        refuse!(
            "{} has counts but no models to carry on; make them with `throng forecast` or `throng run`",
            run.location
        );
    }
    Ok((run, carried))
}

fn shown(value: Option<&Value>) -> String {
    match value {
        None => "none".into(),
        Some(Value::String(text)) => text.clone(),
        Some(Value::Array(values)) => values.iter().map(|value| shown(Some(value))).collect::<Vec<_>>().join(","),
        Some(other) => other.to_string().trim_end_matches(".0").into(),
    }
}

fn check_same(flags: &Map<String, Value>, run: &Run, fixed: impl Fn(&str) -> bool) -> Result<()> {
    for (name, value) in flags.iter().filter(|(name, _)| fixed(name)) {
        // It is stored only if it was given.
        let default = (name == "absent").then(|| Value::from("zero"));
        let saved = run.manifest.settings.get(name).or(default.as_ref());
        if saved != Some(value) {
            let given = shown(Some(value));
            let saved = shown(saved);
            let run = &run.location;
            refuse!(
                "--{name} {given} conflicts with {run}, which was made with --{name} {saved}; drop the flag, or start afresh with `throng run`"
            );
        }
    }
    Ok(())
}

/// Whether a flag may differ in its text from the saved one: a file whose polygons are compared later, or the same SQL.
fn is_settled_elsewhere(name: &str, given: &Value, saved: Option<&Value>) -> bool {
    let Some((given, saved)) = given.as_str().zip(saved.and_then(Value::as_str)) else { return false };
    let sql = |text| Condition::parse(text, session()).ok().map(|condition| condition.text());
    match name {
        "zones" => true,
        "within" => MapBox::parse(given).is_none() && MapBox::parse(saved).is_none(),
        "where" => sql(given) == sql(saved),
        _ => false,
    }
}

pub fn from_previous(flags: Flags, (run, carried): &(Run, RunState), origin: &CountSource) -> Result<Flags> {
    let mut given = set_flags(&flags);
    let mut merged = run.manifest.settings.clone();
    given.retain(|name, value| !is_settled_elsewhere(name, value, merged.get(name)));
    let reads_pings = matches!(origin, CountSource::Pings);
    if reads_pings && !merged.contains_key("level") && carried.polygons.zones.is_none() {
        refuse!("{} was made from a count table, so it has no cells to count pings in; give --counts", run.location);
    }
    let same_kind = reads_pings == run.manifest.columns.contains_key("agent");
    merged.retain(|name, _| !SPAN.contains(&name.as_str()) && (same_kind || !ABOUT_INPUT.contains(&name.as_str())));
    let fixed = |name: &str| ![&MAY_CHANGE[..], &ABOUT_INPUT, &SPAN].concat().contains(&name);
    check_same(&given, run, |name| fixed(name) && !SPELLED_FREELY.contains(&name))?;
    if let Some(name) =
        ["holidays", "covariates"].into_iter().find(|name| given.contains_key(*name) && !merged.contains_key(*name))
    {
        let value = shown(given.get(name));
        let run = &run.location;
        refuse!(
            "--{name} {value} conflicts with {run}, which was made with --{name} none; drop the flag, or start afresh with `throng run`"
        );
    }
    for (own, other) in [("agent-from", "agent-column"), ("agent-column", "agent-from")] {
        if given.contains_key(own) {
            merged.remove(other);
        }
    }
    merged.extend(given);
    let flags = Flags::from_map(merged, &run.location)?;
    check_same(&set_flags(&Settings::new(flags.clone(), true)?.flags), run, fixed)?;
    Ok(flags)
}

/// Refuses any setting but `--end` that an incremental run was not made with. `flags` have their defaults.
pub fn check_unchanged(flags: &Flags, run: &Run) -> Result<()> {
    let given = set_flags(flags);
    let saved = &run.manifest.settings;
    for name in given.keys().chain(saved.keys()).filter(|name| *name != "end") {
        let given = given.get(name);
        let saved = saved.get(name);
        // A file of these may move or grow. What it holds is compared.
        let is_a_file = ["holidays", "covariates"].contains(&name.as_str()) && given.and(saved).is_some();
        if given != saved && !is_a_file && !given.is_some_and(|given| is_settled_elsewhere(name, given, saved)) {
            let given = shown(given);
            let saved = shown(saved);
            let run = &run.location;
            refuse!(
                "--{name} {given} conflicts with {run}, which was made with --{name} {saved}; give the same settings every night, or start afresh with --overwrite"
            );
        }
    }
    Ok(())
}

/// Refuses counts of pings that were not made as those of the run that they are to carry on.
///
/// A run that was made from a plain table does not know how its counts came about, and is not held to this.
pub fn check_counted_alike(counts: &Run, (previous, carried): &(Run, RunState)) -> Result<()> {
    let [theirs, ours] = [counts, previous].map(|run| &run.manifest.settings);
    if !theirs.contains_key("position") || !ours.contains_key("position") {
        return Ok(());
    }
    let conflict = |difference: String| {
        let [counts, previous] = [counts, previous].map(|run| &run.location);
        refuse!(
            "{counts} conflicts with {previous}, since {difference}; count the new pings as the saved run did, or give them with --input"
        )
    };
    // The names of zones are compared with their polygons, whichever column had them.
    for name in ABOUT_COUNTS.into_iter().filter(|name| !["absent", "zone-column"].contains(name)) {
        let [given, saved] = [theirs, ours].map(|settings| settings.get(name));
        if given != saved && !given.is_some_and(|given| is_settled_elsewhere(name, given, saved)) {
            return conflict(format!("it was made with --{name} {}, and not --{name} {}", shown(given), shown(saved)));
        }
    }
    let has_polygons = carried.polygons.zones.is_some() || carried.polygons.within.is_some();
    if has_polygons && counts.state()?.polygons != carried.polygons {
        return conflict("it was made with other polygons".into());
    }
    Ok(())
}

pub fn from_counts(flags: Flags, run: &Run) -> Result<Flags> {
    let mut merged = set_flags(&flags);
    let saved = &run.manifest.settings;
    let about_counts = |name: &str| ABOUT_COUNTS.contains(&name) && saved.contains_key(name);
    check_same(&merged, run, about_counts)?;
    merged.extend(saved.clone().into_iter().filter(|(name, _)| about_counts(name)));
    Flags::from_map(merged, &run.location)
}
