//! An Iceberg table's metadata file, and how to find the current one with no catalog to ask.

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;
use serde_json::Value;
use throng_core::text::decode_text;

use crate::error::{Result, refuse, user};
use crate::store::Location;

/// The largest metadata file that is read. A table that has never expired a snapshot may have a few
/// hundred MiB.
const MOST_MEBIBYTES: u64 = 2048;

/// The parts of a metadata file that reading the current snapshot needs.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Metadata {
    pub format_version: u32,
    table_uuid: Option<String>,
    pub location: String,
    /// Format 1 may have only `schema` and `partition-spec`.
    schema: Option<Value>,
    #[serde(default)]
    schemas: Vec<Value>,
    current_schema_id: Option<i64>,
    #[serde(default)]
    partition_spec: Vec<PartitionField>,
    #[serde(default)]
    partition_specs: Vec<PartitionSpec>,
    #[serde(default)]
    pub properties: HashMap<String, Value>,
    current_snapshot_id: Option<i64>,
    #[serde(default)]
    snapshots: Vec<SnapshotRecord>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct PartitionSpec {
    spec_id: i64,
    fields: Vec<PartitionField>,
}

/// One value that a table is partitioned by: a column's field id, and a transform such as
/// `identity` or `day`.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct PartitionField {
    pub source_id: Option<i32>,
    pub transform: String,
}

/// One version of the table, and where its manifests are listed.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SnapshotRecord {
    pub snapshot_id: i64,
    pub manifest_list: Option<String>,
    /// The manifests' own paths, which format 1 may have in place of a list.
    #[serde(default)]
    pub manifests: Vec<String>,
}

impl Metadata {
    /// Reads a metadata file, which may be compressed.
    pub fn read(file: &Location) -> Result<Self> {
        let damaged = |cause: String| {
            user!(
                "{file} is damaged, or is no Iceberg metadata ({cause}); repair or restore the table"
            )
        };
        let text = decode_text(file.read()?.into(), MOST_MEBIBYTES)
            .map_err(|cause| damaged(cause.to_string()))?;
        serde_json::from_str(&text).map_err(|cause| damaged(cause.to_string()))
    }

    /// The schema that the table has now, as JSON.
    pub fn current_schema(&self) -> Option<&Value> {
        let is_current = |schema: &&Value| schema["schema-id"].as_i64() == self.current_schema_id;
        self.schemas
            .iter()
            .find(is_current)
            .or(self.schema.as_ref())
    }

    /// The fields of the partition spec with this id, or else of format 1's only spec.
    pub fn partition_fields(&self, spec: i64) -> &[PartitionField] {
        self.partition_specs
            .iter()
            .find(|own| own.spec_id == spec)
            .map_or(&self.partition_spec, |own| &own.fields)
    }

    /// The current snapshot, or `None` if nothing has been written. `file` is for messages.
    pub fn current_snapshot(&self, file: &Location) -> Result<Option<&SnapshotRecord>> {
        let Some(id) = self.current_snapshot_id.filter(|&id| id != -1) else {
            return Ok(None);
        };
        let found = self
            .snapshots
            .iter()
            .find(|snapshot| snapshot.snapshot_id == id);
        found.map(Some).ok_or_else(|| {
            user!("{file} is damaged: it lacks its current snapshot; repair or restore the table")
        })
    }
}

/// Whether a file is named as a table's metadata is. A hidden file is not.
pub fn is_metadata(name: &str) -> bool {
    !name.starts_with('.')
        && (name.ends_with(".metadata.json") || name.ends_with(".metadata.json.gz"))
}

/// The version in a name such as `v12.metadata.json` or `00012-UUID.metadata.json`. A commit that
/// is under way has only a UUID.
fn version(name: &str) -> Option<u64> {
    const UUID_LENGTH: usize = 36;
    let stem = name.split('.').next()?;
    let number = match stem.strip_prefix('v') {
        Some(number) => number,
        None if stem.len() == UUID_LENGTH => return None,
        None => stem.split_once('-')?.0,
    };
    number.parse().ok()
}

/// The metadata file with the highest version. Only a catalog could choose between two, so the user
/// must.
pub fn latest_metadata(table: &Location) -> Result<Location> {
    const ADVICE: &str = "give the metadata file that its catalog names in place of the folder";

    let mut versions: BTreeMap<u64, Vec<Location>> = BTreeMap::new();
    for file in table.join("metadata").level("")?.files {
        if let Some(version) =
            version(&file.location.name()).filter(|_| is_metadata(&file.location.name()))
        {
            versions.entry(version).or_default().push(file.location);
        }
    }

    let latest = match versions.last_key_value().map(|(_, files)| &files[..]) {
        Some([only]) => only.clone(),
        Some([first, second, ..]) => {
            refuse!(
                "the Iceberg table {table} has two newest versions, {} and {}; {ADVICE}",
                first.name(),
                second.name()
            )
        }
        _ => refuse!(
            "the metadata files of the Iceberg table {table} have no version numbers; {ADVICE}"
        ),
    };

    // A table that was dropped and made again counts from the start, beside the old one's higher
    // numbers.
    if let Some(twins) = versions.values().find(|files| files.len() > 1) {
        let id = Metadata::read(&latest)?.table_uuid;
        for twin in twins {
            if Metadata::read(twin)?.table_uuid != id {
                refuse!("{table} holds the metadata of more than one Iceberg table; {ADVICE}");
            }
        }
    }
    Ok(latest)
}
