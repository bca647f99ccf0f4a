//! An Iceberg table's current snapshot, from its metadata and manifests. The `iceberg` crate needs
//! another Arrow.

mod manifest;
mod metadata;
mod schema;

use std::collections::HashMap;
use std::sync::Arc;

pub use manifest::FileStatistics;
use manifest::{Content, FileRecord};
use metadata::{Metadata, SnapshotRecord};
pub use metadata::{is_metadata, latest_metadata};

use super::{Column, Deletes, LiveFile, Snapshot, Statistics, TableMember, leaves};
use crate::error::{Error, Result, refuse, user};
use crate::store::{Entry, LakeVersion, Location, at_once};

const NEWEST_FORMAT: u32 = 3;

fn unreadable(table: &Location, feature: &str, advice: &str) -> Error {
    user!("the Iceberg table {table} has {feature}, which throng does not read; {advice}")
}

/// Turns the paths that a table contains into places. They are absolute, so a table that was copied
/// still has its old ones.
struct Paths {
    /// The table's folder as it was written, and as it is now.
    moved: Option<(String, Location)>,
}

/// A path without the ways in which writers differ over a scheme.
fn plain(path: &str) -> String {
    match path.split_once(':') {
        Some(("file", rest)) => format!("/{}", rest.trim_start_matches('/')),
        Some(("s3a" | "s3n", rest)) => format!("s3:{rest}"),
        _ => path.into(),
    }
}

impl Paths {
    /// Finds out whether the table has moved. `list` is the path of a file that the table must
    /// have.
    fn new(metadata: &Metadata, file: &Location, list: Option<&str>) -> Result<Self> {
        let here = file
            .parent()
            .filter(|folder| folder.name() == "metadata")
            .and_then(|folder| folder.parent());
        let paths = Self {
            moved: here.map(|here| (plain(metadata.location.trim_end_matches('/')), here)),
        };
        // Otherwise only the metadata file was copied.
        let is_here = list.map_or(Ok(true), |list| {
            paths.locate(list)?.file().map(|found| found.is_some())
        })?;
        Ok(if is_here { paths } else { Self { moved: None } })
    }

    fn locate(&self, path: &str) -> Result<Location> {
        let path = plain(path);
        let below = |(old, here): &(String, Location)| {
            Some(
                here.join(
                    path.strip_prefix(old)?
                        .strip_prefix('/')?
                        .trim_start_matches('/'),
                ),
            )
        };
        self.moved
            .as_ref()
            .and_then(below)
            .map_or_else(|| Location::parse(&path), Ok)
    }

    fn entry(&self, record: &FileRecord, stamp: String) -> Result<Entry> {
        Ok(Entry {
            location: self.locate(&record.path)?,
            bytes: record.bytes,
            stamp,
        })
    }
}

/// Fails on what would give wrong rows if it were passed over.
fn check(table: &Location, record: &FileRecord) -> Result<()> {
    const COMPACT: &str = "compact the table, as Spark's rewrite_data_files does";
    Err(
        match (record.content, record.format.to_uppercase().as_str()) {
            (Content::EqualityDeletes, _) => unreadable(table, "equality deletes", COMPACT),
            (_, "PUFFIN") => unreadable(table, "deletion vectors", COMPACT),
            (_, "PARQUET") if record.is_encrypted => {
                unreadable(table, "encrypted files", "export it as plain Parquet")
            }
            (_, "PARQUET") => return Ok(()),
            (_, other) => unreadable(
                table,
                &format!("{other} files"),
                "write them again as Parquet",
            ),
        },
    )
}

/// The snapshot that a metadata file makes current. `table` is what the user named.
pub fn open(table: &Location, file: &Location) -> Result<Snapshot> {
    let metadata = Metadata::read(file)?;
    if metadata.format_version > NEWEST_FORMAT {
        return Err(unreadable(
            table,
            &format!("format version {}", metadata.format_version),
            "upgrade throng",
        ));
    }
    let columns: Arc<[Column]> = match schema::columns(&metadata) {
        Some(columns) => columns.into(),
        None => refuse!("{file} is damaged: it has no usable schema; repair or restore the table"),
    };
    let snapshot = metadata.current_snapshot(file)?;
    let mut facts = LakeVersion::new(
        table,
        "iceberg",
        snapshot.map(|snapshot| snapshot.snapshot_id),
    );
    facts.metadata_file = Some(file.to_string());
    let Some(snapshot) = snapshot else {
        return Ok(Snapshot::new(table, facts, columns, Vec::new()));
    };

    let paths = Paths::new(&metadata, file, snapshot.manifest_list.as_deref())?;
    let records = read_manifests(snapshot, &paths)?;
    for record in &records {
        check(table, record)?;
    }

    let files = live_files(records, &metadata, &columns, &paths)?;
    Ok(Snapshot::new(table, facts, columns, files))
}

/// The data files and delete files in all of a snapshot's manifests.
fn read_manifests(snapshot: &SnapshotRecord, paths: &Paths) -> Result<Vec<FileRecord>> {
    let manifests = match &snapshot.manifest_list {
        Some(list) => manifest::read_list(&paths.locate(list)?)?,
        None => snapshot
            .manifests
            .iter()
            .map(|path| manifest::ListedManifest::without_a_list(path))
            .collect(),
    };
    let records = at_once(&manifests, |listed| {
        manifest::read(&paths.locate(&listed.path)?, listed)
    })?;
    Ok(records.into_iter().flatten().collect())
}

/// The data files, each with its partition values and the delete files that may be for it.
fn live_files(
    records: Vec<FileRecord>,
    metadata: &Metadata,
    columns: &Arc<[Column]>,
    paths: &Paths,
) -> Result<Vec<LiveFile>> {
    let (data, delete_files): (Vec<_>, Vec<_>) = records
        .into_iter()
        .partition(|record| record.content == Content::Data);
    let index = DeleteIndex::new(&delete_files);
    let names: HashMap<i32, String> = leaves(columns)
        .into_iter()
        .filter_map(|leaf| Some((leaf.column.id?, leaf.name)))
        .collect();

    let mut files = Vec::new();
    for record in data {
        let mut deletes = Vec::new();
        let delete_files = index.for_file(&record);
        for delete_file in &delete_files {
            let file = paths.entry(delete_file, String::new())?;
            deletes.push(Deletes::Positions {
                file,
                path: record.path.clone(),
            });
        }

        // A table never writes over a file, so its content changes only with its deleted rows.
        let stamp = delete_files
            .iter()
            .map(|own| own.sequence)
            .max()
            .unwrap_or(0)
            .to_string();
        let values = partition_values(&record, metadata, &names);
        files.push(LiveFile {
            entry: paths.entry(&record, stamp)?,
            rows: deletes.is_empty().then_some(record.rows),
            member: TableMember {
                columns: columns.clone(),
                values,
                deletes,
            },
            statistics: Statistics::Iceberg(record.statistics),
        });
    }
    Ok(files)
}

/// The values, as text, of the columns that a file is partitioned by with no transform. `names` are
/// by field id.
fn partition_values(
    record: &FileRecord,
    metadata: &Metadata,
    names: &HashMap<i32, String>,
) -> Vec<(String, Option<String>)> {
    let fields = metadata
        .partition_fields(record.spec)
        .iter()
        .zip(&record.partition);
    fields
        .filter(|(field, _)| field.transform == "identity")
        .filter_map(|(field, value)| {
            Some((
                names.get(&field.source_id?)?.clone(),
                manifest::text(value)?,
            ))
        })
        .collect()
}

/// Delete files, by the path of the one data file that each is for, or else by its partition.
struct DeleteIndex<'a>(HashMap<String, Vec<&'a FileRecord>>);

impl<'a> DeleteIndex<'a> {
    fn new(delete_files: &'a [FileRecord]) -> Self {
        let mut by_scope: HashMap<String, Vec<&FileRecord>> = HashMap::new();
        for file in delete_files {
            let scope = file.only_target().unwrap_or_else(|| file.partition_key());
            by_scope.entry(scope).or_default().push(file);
        }
        Self(by_scope)
    }

    /// The delete files that may name rows of a data file.
    fn for_file(&self, data: &FileRecord) -> Vec<&'a FileRecord> {
        let scopes = [data.path.clone(), data.partition_key()];
        let in_scope = scopes
            .iter()
            .filter_map(|scope| self.0.get(scope))
            .flatten()
            .copied();
        in_scope.filter(|file| file.may_delete_from(data)).collect()
    }
}
