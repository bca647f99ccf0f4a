//! Takes flags over from a run that a job reads, and refuses those that conflict with it.
//!
//! Each flag's declaration says what happens to it here.

use serde_json::{Map, Value};
use throng_core::grid::MapBox;

use super::declaration::{Compared, Inherited, Invalidates};
use super::{Flags, Settings, set_flags};
use crate::error::{Error, Result, user};
use crate::exec::session;
use crate::input::Condition;
use crate::store::Run;

/// Flags by their names.
type Values = Map<String, Value>;

const DROP_THE_FLAG: &str = "drop the flag, or start afresh with `throng run`";
/// The advice for what an incremental run cannot change.
pub const KEEP_THE_HISTORY: &str =
    "its counts cannot change their meaning, so choose another --output for that";

/// The flags of an update: those that were `given`, over those of the run that it carries on.
pub fn from_previous(given: &Flags, previous: &Run, reads_pings: bool) -> Result<Flags> {
    let saved = &previous.manifest.settings;
    let mut given = set_flags(given);
    given.retain(|name, value| !is_respelled(name, Some(value), saved.get(name)));
    check_before_normalising(&given, previous)?;

    let has_like_input = reads_pings == previous.manifest.columns.contains_key("agent");
    let mut merged = saved.clone();
    merged.retain(|name, _| match Flags::rules(name).inherited {
        Inherited::Always => true,
        Inherited::FromLikeInput => has_like_input,
        Inherited::Never => false,
    });
    // Each of these says where the agent is, so one that is given replaces the other too.
    for (name, other) in [
        ("agent-from", "agent-column"),
        ("agent-column", "agent-from"),
    ] {
        if given.contains_key(name) {
            merged.remove(other);
        }
    }
    merged.extend(given);
    let flags = Flags::from_values(merged, &previous.location)?;

    let normalised = set_flags(&Settings::new(flags.clone(), true)?.flags);
    check_same(&normalised, previous, |name| Flags::rules(name).is_fixed())?;
    Ok(flags)
}

/// Refuses the conflicts that show in the flags as they were given.
///
/// A conflicting flag often fits badly with the inherited ones too, and the conflict is the more
/// useful message.
fn check_before_normalising(given: &Values, previous: &Run) -> Result<()> {
    check_same(given, previous, |name| {
        let rules = Flags::rules(name);
        rules.is_fixed()
            && !matches!(
                rules.compared,
                Compared::Normalised | Compared::AsBoxOrPolygons
            )
    })?;
    // The saved models have no place for the effects of a file that they were made without.
    check_same(given, previous, |name| {
        Flags::rules(name).compared == Compared::ByRows
            && !previous.manifest.settings.contains_key(name)
    })
}

/// The flags of a job that reads another run's counts: those that were `given`, and those that the
/// counts came with.
pub fn from_counts(given: &Flags, counts: &Run) -> Result<Flags> {
    let mut saved = counts.manifest.settings.clone();
    saved.retain(|name, _| Flags::rules(name).describes_counts());

    let mut merged = set_flags(given);
    check_same(&merged, counts, |name| saved.contains_key(name))?;
    merged.extend(saved);
    Flags::from_values(merged, &counts.location)
}

/// Whether a run's counts come from pings that throng counted, and not from a plain table.
pub fn is_of_pings(run: &Run) -> bool {
    // Every count of pings records this flag, and passes it on.
    run.manifest.settings.contains_key("position")
}

/// How the pings behind one run's counts were counted otherwise than those of the run that they are
/// to carry on.
pub fn difference_in_counting(counts: &Run, previous: &Run) -> Result<Option<String>> {
    let ping_flags = |run: &Run| -> Result<Values> {
        let mut pings = Flags::from_values(run.manifest.settings.clone(), &run.location)?.pings;
        // Zones' names are compared with their polygons, whichever column had them.
        pings.zone_column = None;
        Ok(set_flags(&pings))
    };
    let new = ping_flags(counts)?;
    let saved = ping_flags(previous)?;

    let difference = first_difference(&new, &saved, |name| Flags::rules(name).describes_counts());
    Ok(difference.map(|name| {
        format!(
            "it was made with --{name} {}, and not --{name} {}",
            shown(new.get(name)),
            shown(saved.get(name))
        )
    }))
}

/// What a night must do again, since its flags are not those of the last.
#[derive(Debug, Clone, Copy, Default)]
pub struct Redo {
    /// The models start afresh, from the kept counts.
    pub models: bool,
    /// Every file is read again, since its columns or times are now read otherwise.
    pub reading: bool,
}

/// Compares tonight's settings with an incremental run's. It refuses those that say what the counts
/// mean, since the pings of the old bins may be gone.
pub fn changes_since(settings: &Settings, last_night: &Run) -> Result<Redo> {
    let given = set_flags(&settings.flags);
    let saved = &last_night.manifest.settings;
    let is_compared = |name: &str| {
        let is_in_both = given.contains_key(name) && saved.contains_key(name);
        let may_have_moved = is_in_both && Flags::rules(name).compared == Compared::ByRows;
        !Flags::rules(name).is_for_one_job() && !may_have_moved
    };
    let describes_input = |name: &str| Flags::rules(name).inherited == Inherited::FromLikeInput;
    let is_fixed = |name: &str| {
        // Cells of varying size are chosen in the training window.
        let sizes_cells = name == "train" && saved.contains_key("split-above");
        sizes_cells
            || (Flags::rules(name).invalidates == Invalidates::Counts && !describes_input(name))
    };

    if let Some(name) = first_difference(&given, saved, is_fixed) {
        return Err(conflict(
            name,
            given.get(name),
            saved.get(name),
            last_night,
            KEEP_THE_HISTORY,
        ));
    }
    Ok(Redo {
        models: first_difference(&given, saved, is_compared).is_some(),
        reading: first_difference(&given, saved, describes_input).is_some(),
    })
}

/// Refuses any of the flags that `matter` whose value is not the run's.
fn check_same(flags: &Values, run: &Run, matter: impl Fn(&str) -> bool) -> Result<()> {
    for (name, given) in flags.iter().filter(|(name, _)| matter(name)) {
        let saved = run
            .manifest
            .settings
            .get(name)
            .cloned()
            .or_else(Flags::rules(name).implied);
        if saved.as_ref() != Some(given) {
            return Err(conflict(
                name,
                Some(given),
                saved.as_ref(),
                run,
                DROP_THE_FLAG,
            ));
        }
    }
    Ok(())
}

/// The first of the flags that `matter` which only one side has, or whose values differ.
fn first_difference<'a>(
    given: &'a Values,
    saved: &'a Values,
    matter: impl Fn(&str) -> bool,
) -> Option<&'a str> {
    let differs = |name: &&str| {
        let given = given.get(*name);
        let saved = saved.get(*name);
        given != saved && !is_respelled(name, given, saved)
    };
    given
        .keys()
        .chain(saved.keys())
        .map(String::as_str)
        .filter(|name| matter(name))
        .find(differs)
}

/// Whether two texts may differ and yet be one value: the same SQL, or files whose polygons are
/// compared later.
fn is_respelled(name: &str, given: Option<&Value>, saved: Option<&Value>) -> bool {
    let (Some(Value::String(given)), Some(Value::String(saved))) = (given, saved) else {
        return false;
    };
    let as_sql = |text| {
        Condition::parse(text, session())
            .ok()
            .map(|condition| condition.text())
    };
    match Flags::rules(name).compared {
        Compared::ByPolygons => true,
        Compared::AsBoxOrPolygons => {
            MapBox::parse(given).is_none() && MapBox::parse(saved).is_none()
        }
        Compared::AsSql => as_sql(given) == as_sql(saved),
        Compared::Exactly | Compared::Normalised | Compared::ByRows => false,
    }
}

fn conflict(
    name: &str,
    given: Option<&Value>,
    saved: Option<&Value>,
    run: &Run,
    advice: &str,
) -> Error {
    let given = shown(given);
    let saved = shown(saved);
    user!(
        "--{name} {given} conflicts with {}, which was made with --{name} {saved}; {advice}",
        run.location
    )
}

/// A flag's value as a user would write it.
fn shown(value: Option<&Value>) -> String {
    match value {
        None => "none".into(),
        Some(Value::String(text)) => text.clone(),
        Some(Value::Array(values)) => values
            .iter()
            .map(|value| shown(Some(value)))
            .collect::<Vec<_>>()
            .join(","),
        Some(other) => other.to_string().trim_end_matches(".0").into(),
    }
}
