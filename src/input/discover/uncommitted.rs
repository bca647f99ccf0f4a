//! Parts that a failed or replaced write left in a folder. Spark's and Databricks' own records tell
//! them apart.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::Deserialize;

use crate::error::{Error, Result, user};
use crate::store::{Entry, Location, at_once};

/// The log that Structured Streaming keeps at the top of its output.
const STREAM_LOG: &str = "_spark_metadata";

/// A `_committed_` file of Databricks.
#[derive(Deserialize)]
struct Commit {
    #[serde(default)]
    added: Vec<String>,
    #[serde(default)]
    removed: Vec<String>,
}

/// A line of a stream's log.
#[derive(Deserialize)]
struct Logged {
    path: String,
    #[serde(default)]
    action: String,
}

fn unreadable(record: &Location, cause: serde_json::Error) -> Error {
    user!(
        "{record} is damaged ({cause}), so it does not tell which parts were committed; write the folder again, or name its files"
    )
}

/// The number of the write that made a part, as in `part-00000-tid-11-0a1b-c000.parquet`.
fn write_of(file: &Entry) -> Option<String> {
    let name = file.location.name();
    let number = name.split_once("-tid-")?.1.split('-').next()?;
    number
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| number.into())
}

/// The parts in a folder that Databricks never committed, or has removed. A part counts unless its
/// write began and never listed it, or a later write removed it.
fn left_by_databricks(folder: &Location, parts: &[&Entry]) -> Result<Vec<Location>> {
    let mut writes = HashSet::new();
    let mut added = HashSet::new();
    let mut removed = HashSet::new();
    for Entry {
        location, bytes, ..
    } in folder.level("_")?.files
    {
        let name = location.name();
        writes.extend(
            name.strip_prefix("_started_")
                .or(name.strip_prefix("_committed_"))
                .map(String::from),
        );
        // An empty one is still being written.
        if name.starts_with("_committed_") && bytes > 0 {
            let commit: Commit = serde_json::from_slice(&location.read()?)
                .map_err(|cause| unreadable(&location, cause))?;
            added.extend(commit.added);
            removed.extend(commit.removed);
        }
    }

    let is_left = |part: &&&Entry| {
        let name = part.location.name();
        removed.contains(&name)
            || (!added.contains(&name)
                && write_of(part).is_some_and(|write| writes.contains(&write)))
    };
    Ok(parts
        .iter()
        .filter(is_left)
        .map(|part| part.location.clone())
        .collect())
}

/// The names of the parts in a stream's log, or `None` if there is no log. Names are enough, since
/// they are unique, and the folder may have moved.
fn logged_names(log: &Location) -> Result<Option<HashSet<String>>> {
    let number = |file: &Entry| {
        file.location
            .name()
            .trim_end_matches(".compact")
            .parse::<u64>()
            .ok()
    };
    let batches: BTreeMap<u64, Location> = log
        .level("")?
        .files
        .into_iter()
        .filter_map(|file| Some((number(&file)?, file.location)))
        .collect();
    // A compact file has all that came before it.
    let first = batches
        .iter()
        .rfind(|(_, file)| file.name().ends_with(".compact"))
        .map_or(0, |(&number, _)| number);
    let needed: Vec<Location> = batches
        .range(first..)
        .map(|(_, file)| file.clone())
        .collect();

    let mut names = HashSet::new();
    for (file, bytes) in needed.iter().zip(at_once(&needed, Location::read)?) {
        // The first line is a version.
        for line in bytes
            .split(|&byte| byte == b'\n')
            .skip(1)
            .filter(|line| !line.trim_ascii().is_empty())
        {
            let Logged { path, action } =
                serde_json::from_slice(line).map_err(|cause| unreadable(file, cause))?;
            let name = path.rsplit('/').next().unwrap_or_default();
            if action == "delete" {
                names.remove(name);
            } else {
                names.insert(name.to_string());
            }
        }
    }
    Ok((!needed.is_empty()).then_some(names))
}

/// Finds the files that were never committed, or have been replaced. `passed_over` are the names
/// that a search of `searched` met and skipped, which show any log below it. A glob shows none.
pub fn find_uncommitted<'a>(
    files: &[Entry],
    searched: Option<&Location>,
    passed_over: impl Iterator<Item = &'a String>,
) -> Result<BTreeSet<Location>> {
    let parts: Vec<&Entry> = files
        .iter()
        .filter(|file| file.location.name().starts_with("part-"))
        .collect();
    let mut left = left_by_batch_writes(&parts)?;
    left.extend(left_by_streams(
        &parts,
        &stream_logs(&parts, searched, passed_over),
    )?);
    Ok(left)
}

/// The parts that Databricks' records in their own folders disown.
fn left_by_batch_writes(parts: &[&Entry]) -> Result<BTreeSet<Location>> {
    let mut by_folder: BTreeMap<Location, Vec<&Entry>> = BTreeMap::new();
    for &part in parts {
        if write_of(part).is_some()
            && let Some(folder) = part.location.parent()
        {
            by_folder.entry(folder).or_default().push(part);
        }
    }

    let folders: Vec<_> = by_folder.into_iter().collect();
    Ok(at_once(&folders, |(folder, parts)| {
        left_by_databricks(folder, parts)
    })?
    .into_iter()
    .flatten()
    .collect())
}

/// Where the logs of streams may be: those that the search met, and those above it, which it could
/// not meet.
fn stream_logs<'a>(
    parts: &[&Entry],
    searched: Option<&Location>,
    passed_over: impl Iterator<Item = &'a String>,
) -> Vec<Location> {
    let top_of = |part: &&Entry| {
        std::iter::successors(part.location.parent(), Location::parent)
            .find(|at| !at.name().contains('='))
    };
    let was_searched = |top: &Location| {
        searched.is_some_and(|searched| top == searched || top.below(searched).is_some())
    };

    let mut logs: BTreeSet<Location> = parts
        .iter()
        .filter_map(top_of)
        .filter(|top| !was_searched(top))
        .map(|top| top.join(STREAM_LOG))
        .collect();
    logs.extend(
        passed_over
            .filter(|name| name.ends_with(STREAM_LOG))
            .filter_map(|name| Location::parse(name).ok()),
    );
    logs.into_iter().collect()
}

/// The parts that lie below one of these logs, and that it does not list.
fn left_by_streams(parts: &[&Entry], logs: &[Location]) -> Result<Vec<Location>> {
    let read = |log: &Location| match logged_names(log) {
        // The rights may cover only a partition.
        Err(Error::Denied(_)) => Ok(None),
        names => names,
    };

    let mut left = Vec::new();
    for (log, names) in logs.iter().zip(at_once(logs, read)?) {
        let Some((names, top)) = names.zip(log.parent()) else {
            continue;
        };
        for Entry { location, .. } in parts {
            if location.below(&top).is_some() && !names.contains(&location.name()) {
                left.push(location.clone());
            }
        }
    }
    Ok(left)
}
