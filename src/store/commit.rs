//! All or nothing. Work goes under `_tmp/`; then the files are published, then the manifest, then
//! `_SUCCESS`.

use std::fs::File;

use super::lock::{Claim, lock_folder, taken};
use super::run::our_manifest;
use super::writer::is_ours;
use super::{Carried, FileEntry, Location, Manifest, Table, Written};
use crate::error::{Error, Result, refuse};

pub const MANIFEST_FILE: &str = "manifest.json";
pub const STATE_FILE: &str = "state.bin";
pub const SUCCESS_FILE: &str = "_SUCCESS";
pub const REPORT_FILE: &str = "report.html";
/// In the head of every report, so that `--overwrite` can tell it from a user's own page.
pub const REPORT_MARK: &str = r#"<meta name="generator" content="throng">"#;
const SCRATCH: &str = "_tmp";
const JOB_PREFIX: &str = "throng-";
const CLAIMS: &str = "claims";

/// The directory that a job is making.
pub struct Output {
    pub location: Location,
    pub run_id: String,
    /// This job's own folder under `_tmp/`.
    pub scratch: Location,
    /// The finished run that was here when the job began, as its manifest's bytes.
    replaces: Option<bytes::Bytes>,
    was_absent: bool,
    lock: Option<File>,
}

fn finished_manifest(folder: &Location) -> Result<Option<bytes::Bytes>> {
    if folder.join(SUCCESS_FILE).file()?.is_some() { our_manifest(folder) } else { Ok(None) }
}

impl Output {
    pub fn prepare(location: &Location, overwrite: bool) -> Result<Self> {
        if location.file()?.is_some() {
            refuse!("the output {location} is a file; give --output a directory");
        }
        let was_absent = location.path().is_some_and(|path| !path.exists());
        location.create_folder()?;
        let lock = lock_folder(location)?;
        let replaces = finished_manifest(location)?;
        if replaces.is_some() && !overwrite {
            refuse!(
                "{location} already holds a finished run; pass --overwrite to replace it, or choose another --output"
            );
        }
        check_foreign_files(location, overwrite)?;
        let run_id = uuid::Uuid::new_v4().simple().to_string();
        let scratch = location.join(SCRATCH).join(&format!("{JOB_PREFIX}{run_id}"));
        scratch.create_folder()?;
        Ok(Self { location: location.clone(), run_id, scratch, replaces, was_absent, lock })
    }

    /// The scratch folders of other jobs: dead ones, or on a store perhaps a live rival's.
    pub fn other_scratches(&self) -> Result<Vec<Location>> {
        let mut folders = self.location.join(SCRATCH).children()?;
        folders.retain(|folder| folder.name().starts_with(JOB_PREFIX) && *folder != self.scratch);
        Ok(folders)
    }

    /// Whether the lock proves that no other job is at work here.
    pub fn is_alone(&self) -> bool {
        self.lock.is_some()
    }

    /// Fails if another job has published here since this one began.
    pub fn check_not_overtaken(&self) -> Result<()> {
        let now = finished_manifest(&self.location)?;
        if now.is_some() && now != self.replaces { Err(taken(&self.location)) } else { Ok(()) }
    }

    pub fn publish(&self, files: &[Written], manifest: &mut Manifest, carried: &Carried) -> Result<()> {
        let (folder, claims) = (&self.location, self.location.join(SCRATCH).join(CLAIMS));
        let path = |file: &Written| format!("{}/{}", file.table.name(), file.location.name());
        manifest.files = files
            .iter()
            .map(|file| FileEntry { table: file.table, path: path(file), rows: file.rows, bytes: file.bytes })
            .collect();
        // Staging these two as well means that a full disk stops the job before the old run is touched.
        let staged = [
            (STATE_FILE, carried.encode()?),
            (MANIFEST_FILE, serde_json::to_vec_pretty(manifest).map_err(Error::internal)?),
        ];
        for (name, bytes) in &staged {
            self.scratch.join(name).write(bytes.clone())?;
        }
        files.iter().try_for_each(|file| file.location.sync())?;

        let claim = if self.is_alone() { None } else { Some(Claim::take(&claims, &self.run_id)?) };
        self.check_not_overtaken()?;
        self.remove_old_run()?;
        for file in files {
            folder.join(file.table.name()).create_folder()?;
            file.location.link_as(&folder.join(&path(file)))?;
        }
        for table in Table::ALL.into_iter().filter(|&table| manifest.rows(table).is_some()) {
            folder.join(table.name()).sync()?;
        }
        if !claim.as_ref().map_or(Ok(true), Claim::is_held)? {
            files.iter().try_for_each(|file| folder.join(&path(file)).remove_file())?;
            return Err(taken(folder));
        }
        for (name, _) in staged {
            self.scratch.join(name).link_as(&folder.join(name))?;
        }
        folder.sync()?;
        folder.join(SUCCESS_FILE).write(Vec::new())?;
        folder.sync()?;

        // The run is whole, so a failure to tidy is no failure of the job.
        for scratch in self.other_scratches().unwrap_or_default() {
            scratch.remove_folder().ok();
        }
        drop(claim);
        self.abandon();
        Ok(())
    }

    fn remove_old_run(&self) -> Result<()> {
        let folder = &self.location;
        folder.join(SUCCESS_FILE).remove_file()?;
        folder.sync()?;
        if folder.join(REPORT_FILE).read_if_there()?.is_some_and(|page| is_report(&page)) {
            folder.join(REPORT_FILE).remove_file()?;
        }
        for table in Table::ALL.map(|table| folder.join(table.name())) {
            table.children()?.iter().filter(|file| is_ours(&file.name())).try_for_each(Location::remove_file)?;
            table.remove_folder_if_empty();
        }
        [MANIFEST_FILE, STATE_FILE].iter().try_for_each(|name| folder.join(name).remove_file())
    }

    /// Removes this job's temporary files, and the directory if the job made it and left it empty.
    pub fn abandon(&self) {
        self.scratch.remove_folder().ok();
        self.location.join(SCRATCH).remove_folder_if_empty();
        if self.was_absent {
            self.location.remove_folder_if_empty();
        }
    }
}

pub fn is_report(page: &[u8]) -> bool {
    String::from_utf8_lossy(&page[..page.len().min(1000)]).contains(REPORT_MARK)
}

/// What a crashed job left is no obstacle. Other files need `--overwrite`, and are then kept,
/// unless they would be replaced or be read as part of a table.
fn check_foreign_files(folder: &Location, overwrite: bool) -> Result<()> {
    let has_manifest = our_manifest(folder)?.is_some();
    let children = folder.children()?;
    let crashed = has_manifest || children.contains(&folder.join(SCRATCH));
    for child in children {
        let name = child.name();
        let in_the_way = match name.as_str() {
            MANIFEST_FILE | SUCCESS_FILE => (!has_manifest).then(|| child.clone()),
            STATE_FILE => (!crashed).then(|| child.clone()),
            SCRATCH => None,
            _ if Table::ALL.iter().any(|table| table.name() == name) => {
                let foreign = |name: String| !is_ours(&name) && name.ends_with(".parquet");
                child
                    .children()?
                    .into_iter()
                    .find(|file| foreign(file.name()))
                    .or(child.file()?.map(|file| file.location))
            }
            _ if overwrite || crashed || name.starts_with('.') => None,
            _ => refuse!(
                "{folder} is not empty: it holds {name}; choose another --output, or pass --overwrite, which keeps what throng did not write"
            ),
        };
        if let Some(file) = in_the_way {
            refuse!("{file} is in the way, and throng did not write it; move it, or choose another --output");
        }
    }
    Ok(())
}
