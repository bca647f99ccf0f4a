//! An Iceberg table's current snapshot, from its metadata and manifests. The `iceberg` crate needs another Arrow.

mod manifest;
mod metadata;
mod schema;

pub use manifest::FileStatistics;
pub use metadata::{is_metadata, latest_metadata};

use std::collections::HashMap;
use std::sync::Arc;

use super::{Column, Deletes, LiveFile, Snapshot, Statistics, TableMember, leaves};
use crate::error::{Error, Result, refuse, user};
use crate::store::{Entry, LakeVersion, Location, at_once};
use manifest::{Content, FileRecord};
use metadata::Metadata;

const NEWEST_FORMAT: u32 = 3;

fn unreadable(table: &Location, feature: &str, advice: &str) -> Error {
    user!("the Iceberg table {table} has {feature}, which throng does not read; {advice}")
}

/// Turns the paths that a table holds into places. They are absolute, so a table that was copied still has its old
/// ones.
struct Paths {
    /// The table's folder as it was written, and as it is now.
    moved: Option<(String, Location)>,
}

/// Without the ways in which writers differ over a scheme.
fn plain(path: &str) -> String {
    match path.split_once(':') {
        Some(("file", rest)) => format!("/{}", rest.trim_start_matches('/')),
        Some(("s3a" | "s3n", rest)) => format!("s3:{rest}"),
        _ => path.into(),
    }
}

impl Paths {
    /// `list` is the path of a file that the table must have.
    fn new(metadata: &Metadata, file: &Location, list: Option<&str>) -> Result<Self> {
        let here = file.parent().filter(|folder| folder.name() == "metadata").and_then(|folder| folder.parent());
        let paths = Self { moved: here.map(|here| (plain(metadata.location.trim_end_matches('/')), here)) };
        // Otherwise only the metadata file was copied.
        let is_here = list.map_or(Ok(true), |list| paths.locate(list)?.file().map(|found| found.is_some()))?;
        Ok(if is_here { paths } else { Self { moved: None } })
    }

    fn locate(&self, path: &str) -> Result<Location> {
        let path = plain(path);
        let below = |(old, here): &(String, Location)| {
            Some(here.join(path.strip_prefix(old)?.strip_prefix('/')?.trim_start_matches('/')))
        };
        self.moved.as_ref().and_then(below).map_or_else(|| Location::parse(&path), Ok)
    }

    fn entry(&self, record: &FileRecord, stamp: String) -> Result<Entry> {
        Ok(Entry { location: self.locate(&record.path)?, bytes: record.bytes, stamp })
    }
}

/// Fails on what would give wrong rows if it were passed over.
fn check(table: &Location, record: &FileRecord) -> Result<()> {
    const COMPACT: &str = "compact the table, as Spark's rewrite_data_files does";
    Err(match (record.content, record.format.to_uppercase().as_str()) {
        (Content::EqualityDeletes, _) => unreadable(table, "equality deletes", COMPACT),
        (_, "PUFFIN") => unreadable(table, "deletion vectors", COMPACT),
        (_, "PARQUET") if record.is_encrypted => unreadable(table, "encrypted files", "export it as plain Parquet"),
        (_, "PARQUET") => return Ok(()),
        (_, other) => unreadable(table, &format!("{other} files"), "write them again as Parquet"),
    })
}

/// The snapshot that a metadata file makes current. `table` is what the user named.
pub fn open(table: &Location, file: &Location) -> Result<Snapshot> {
    let metadata = Metadata::read(file)?;
    if metadata.format_version > NEWEST_FORMAT {
        return Err(unreadable(table, &format!("format version {}", metadata.format_version), "upgrade throng"));
    }
    let columns: Arc<[Column]> = match schema::columns(&metadata) {
        Some(columns) => columns.into(),
        None => refuse!("{file} is damaged: it has no usable schema; repair or restore the table"),
    };
    let snapshot = metadata.current_snapshot(file)?;
    let mut facts = LakeVersion::new(table, "iceberg", snapshot.map(|snapshot| snapshot.snapshot_id));
    facts.metadata_file = Some(file.to_string());
    let Some(snapshot) = snapshot else { return Ok(Snapshot::new(table, facts, columns, Vec::new())) };

    let paths = Paths::new(&metadata, file, snapshot.manifest_list.as_deref())?;
    let manifests = match &snapshot.manifest_list {
        Some(list) => manifest::read_list(&paths.locate(list)?)?,
        None => snapshot.manifests.iter().map(|path| manifest::ListedManifest::without_a_list(path)).collect(),
    };
    let records = at_once(&manifests, |listed| manifest::read(&paths.locate(&listed.path)?, listed))?;
    let records: Vec<FileRecord> = records.into_iter().flatten().collect();
    records.iter().try_for_each(|record| check(table, record))?;
    let (data, deletes): (Vec<_>, Vec<_>) = records.into_iter().partition(|record| record.content == Content::Data);

    let mut by_scope: HashMap<String, Vec<&FileRecord>> = HashMap::new();
    deletes.iter().for_each(|own| {
        by_scope.entry(own.only_target().unwrap_or_else(|| own.partition_key())).or_default().push(own)
    });
    let names: HashMap<i32, String> =
        leaves(&columns).into_iter().filter_map(|leaf| Some((leaf.column.id?, leaf.name))).collect();
    let live = |record: FileRecord| {
        let scopes = [record.path.clone(), record.partition_key()];
        let own =
            scopes.iter().filter_map(|scope| by_scope.get(scope)).flatten().filter(|own| own.may_delete_from(&record));
        let positions = |own: &&FileRecord| {
            Ok(Deletes::Positions { file: paths.entry(own, String::new())?, path: record.path.clone() })
        };
        let deletes = own.clone().map(positions).collect::<Result<Vec<_>>>()?;
        let identities = metadata.partition_fields(record.spec).iter().zip(&record.partition);
        let identities = identities.filter(|(field, _)| field.transform == "identity");
        let values = identities
            .filter_map(|(field, value)| Some((names.get(&field.source_id?)?.clone(), manifest::text(value)?)));
        Ok(LiveFile {
            // A table never writes over a file, so its content changes only with its deleted rows.
            entry: paths.entry(&record, own.map(|own| own.sequence).max().unwrap_or(0).to_string())?,
            rows: deletes.is_empty().then_some(record.rows),
            member: TableMember { columns: columns.clone(), values: values.collect(), deletes },
            statistics: Statistics::Iceberg(record.statistics),
        })
    };
    let files = data.into_iter().map(live).collect::<Result<_>>()?;
    Ok(Snapshot::new(table, facts, columns, files))
}
