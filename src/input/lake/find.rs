//! Tells whether a folder is a table, or lies in one. A table read as a plain folder would count
//! its dead files too.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::{Snapshot, delta, iceberg};
use crate::error::{Error, Result, refuse};
use crate::store::{Location, at_once};

#[derive(Debug, Clone, Copy, PartialEq)]
enum TableFormat {
    Delta,
    Iceberg,
    Hudi,
    Paimon,
}

/// The folder that marks each format, in a table's top folder. Of a table that has two logs, the
/// first is read.
const MARKERS: [(&str, TableFormat); 3] = [
    ("_delta_log", TableFormat::Delta),
    ("metadata", TableFormat::Iceberg),
    (".hoodie", TableFormat::Hudi),
];

/// Whether a folder is named as a partition's is, by a key or a date. There may be thousands of
/// those.
fn is_partition(name: &str) -> bool {
    name.contains('=')
        || name
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'-')
}

/// The folders that could be the top of a table with files in `folder`, the nearest first. Between
/// the two lie only partitions, Iceberg's `data`, and Delta's random prefixes.
fn possible_tops(folder: &Location) -> impl Iterator<Item = Location> {
    let up = |at: &Location| {
        let name = at.name();
        at.parent()
            .filter(|_| is_partition(&name) || name == "data" || (name.len() <= 2 && name != ".."))
    };
    std::iter::successors(Some(folder.clone()), up)
        .filter(|at| !is_partition(&at.name()) || at.parent().is_none())
}

fn has_marker(folder: &Location, (name, format): (&str, TableFormat)) -> Result<bool> {
    let marker = folder.join(name);
    let is_there = || match marker.path() {
        Some(path) => Ok(path.is_dir()),
        None => Ok(folder.level(name)?.folders.contains(&marker)),
    };
    let is_log = || {
        Ok(marker
            .level("")?
            .files
            .iter()
            .any(|file| iceberg::is_metadata(&file.location.name())))
    };
    match is_there() {
        Ok(true) if format == TableFormat::Iceberg => is_log(),
        // The rights may cover only a folder further down.
        Err(Error::Denied(_)) => Ok(false),
        found => found,
    }
}

/// The tables that one job's paths touch. Each is looked for once, and read at one version.
#[derive(Default)]
pub struct Tables {
    formats: HashMap<Location, Option<TableFormat>>,
    /// The tables that were read, by their top folders or by the metadata files that were named.
    opened: BTreeMap<Location, Arc<Snapshot>>,
    has_tried: bool,
}

impl Tables {
    /// Looks at these folders all at once, since a store is slow to answer.
    fn look_at(&mut self, folders: impl Iterator<Item = Location>) -> Result<()> {
        let new: BTreeSet<Location> = folders
            .filter(|folder| !self.formats.contains_key(folder))
            .collect();
        let questions: Vec<_> = new
            .iter()
            .flat_map(|folder| MARKERS.map(|marker| (folder, marker)))
            .collect();
        let ask = |&(folder, marker): &(&Location, _)| has_marker(folder, marker);
        let are_local = new.first().is_none_or(|folder| folder.path().is_some());
        let answers = if are_local {
            questions.iter().map(ask).collect::<Result<_>>()?
        } else {
            at_once(&questions, ask)?
        };

        for (folder, answers) in new.iter().zip(answers.chunks(MARKERS.len())) {
            self.formats.insert(
                folder.clone(),
                answers
                    .iter()
                    .position(|&found| found)
                    .map(|at| MARKERS[at].1),
            );
        }
        Ok(())
    }

    /// Does beforehand what [`Self::around`] would do for each.
    pub fn look_around<'a>(&mut self, folders: impl Iterator<Item = &'a Location>) -> Result<()> {
        self.look_at(folders.flat_map(possible_tops))
    }

    /// The top of the table that a folder is, or lies in. One that the user `named` may be a top
    /// whatever its name.
    pub fn around(&mut self, folder: &Location, named: bool) -> Result<Option<Location>> {
        let tops = || {
            named
                .then(|| folder.clone())
                .into_iter()
                .chain(possible_tops(folder))
        };
        self.look_at(tops())?;
        Ok(tops().find(|top| self.formats[top].is_some()))
    }

    /// The top of the table that a listed file or folder marks, if it marks one.
    pub fn marked_by(&mut self, name: &Location) -> Result<Option<Location>> {
        let parent = name.parent();
        let top = match (
            parent.as_ref().map(Location::name).as_deref(),
            name.name().as_str(),
        ) {
            (_, "_delta_log" | ".hoodie") => parent,
            (Some("metadata"), own) if iceberg::is_metadata(own) => {
                parent.and_then(|parent| parent.parent())
            }
            (Some("schema"), "schema-0") => {
                let top = parent.and_then(|parent| parent.parent());
                if let Some(top) = &top {
                    self.formats.insert(top.clone(), Some(TableFormat::Paimon));
                }
                top
            }
            _ => None,
        };
        self.look_at(top.clone().into_iter())?;
        Ok(top.filter(|top| self.formats[top].is_some()))
    }

    /// Whether a file that the user names stands for an Iceberg table.
    pub fn is_metadata(file: &Location) -> bool {
        iceberg::is_metadata(&file.name())
    }

    /// Reads the log of the table at a top that was found, or in a metadata file.
    pub fn open(&mut self, top: &Location) -> Result<Arc<Snapshot>> {
        if let Some(snapshot) = self.opened.get(top) {
            return Ok(snapshot.clone());
        }
        self.has_tried = true;
        let snapshot = Arc::new(match self.formats.get(top).copied().flatten() {
            Some(TableFormat::Delta) => delta::open(top)?,
            Some(TableFormat::Iceberg) => iceberg::open(top, &iceberg::latest_metadata(top)?)?,
            None => iceberg::open(top, top)?,
            Some(other) => refuse!(
                "{top} is a {other:?} table, whose timeline throng does not read, and its files alone would count old rows again; export it to Parquet, Delta or Iceberg"
            ),
        });
        self.opened.insert(top.clone(), snapshot.clone());
        Ok(snapshot)
    }

    /// Whether any table was found, even one that could not be read.
    pub fn has_found_any(&self) -> bool {
        self.has_tried
    }

    /// The tables that were read, in order of their locations.
    pub fn into_opened(self) -> Vec<Arc<Snapshot>> {
        self.opened.into_values().collect()
    }
}
