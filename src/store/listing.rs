//! Finds out which files there are, on disk or in a store.

use std::collections::HashSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use futures::TryStreamExt;
use object_store::list::PaginatedListOptions;
use object_store::{ObjectMeta, ObjectStoreExt};
use serde::{Deserialize, Serialize};

use super::Location;
use super::location::unless_absent;
use super::remote::call;
use crate::error::{Error, Result, refuse};

/// A file that was found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub location: Location,
    pub bytes: u64,
    /// A text that changes when the content does: an ETag, or a modification time.
    pub stamp: String,
}

/// What lies directly in a folder, in order.
#[derive(Debug, Default)]
pub struct FolderContents {
    pub files: Vec<Entry>,
    pub folders: Vec<Location>,
}

impl FolderContents {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty() && self.folders.is_empty()
    }
}

impl Location {
    /// The file here, if there is one.
    pub fn file(&self) -> Result<Option<Entry>> {
        match self {
            Self::Local(path) => match fs::metadata(path) {
                Ok(facts) if facts.is_file() => Ok(Some(local_entry(path.into(), &facts))),
                Ok(facts) if facts.is_dir() => Ok(None),
                Ok(_) => refuse!("{self} is a pipe or device; save the data to a file first"),
                Err(cause) if is_absent(&cause) => Ok(None),
                Err(cause) => Err(self.fault(cause)),
            },
            Self::Remote { key, .. } if key.is_empty() => Ok(None),
            Self::Remote { root, key } => {
                match call(
                    root,
                    key,
                    |store, path| async move { store.head(&path).await },
                ) {
                    Err(Error::Denied(_)) => self.file_by_listing(),
                    found => Ok(unless_absent(found)?.map(|object| remote_entry(root, object))),
                }
            }
        }
    }

    /// The file here, unless it only marks a folder. Some programs do that in a store with an empty
    /// object of the folder's name.
    pub fn file_unless_marker(&self) -> Result<Option<Entry>> {
        let Some(file) = self.file()? else {
            return Ok(None);
        };
        let is_marker = file.bytes == 0 && self.path().is_none() && !self.level("")?.is_empty();
        Ok((!is_marker).then_some(file))
    }

    /// Finds out by a listing whether a key that was denied is only absent.
    ///
    /// With rights to only some prefixes, S3 denies a question about a key that is not there, and
    /// one about such a prefix's own name.
    fn file_by_listing(&self) -> Result<Option<Entry>> {
        let denied = || Error::Denied(self.to_string());
        match self.parent().ok_or_else(denied)?.level(&self.name()) {
            Ok(level) if level.files.iter().any(|file| file.location == *self) => Err(denied()),
            Ok(_) => Ok(None),
            // Any name would do: this asks only whether the prefix may be listed.
            Err(Error::Denied(_)) => self.level("_").map(|_| None),
            Err(error) => Err(error),
        }
    }

    /// Every file below this folder, in order. `wanted` is asked about each file and folder on the
    /// way.
    pub fn list(&self, wanted: &mut dyn FnMut(&Location) -> bool) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        match self {
            Self::Local(path) if !Path::new(path).is_dir() => {}
            Self::Local(path) => walk(Path::new(path), wanted, &mut HashSet::new(), &mut entries)?,
            Self::Remote { root, key } => {
                let objects: Vec<_> = call(root, key, |store, path| async move {
                    store.list(Some(&path)).try_collect().await
                })?;
                for object in objects {
                    let entry = remote_entry(root, object);
                    if self.wants_all_the_way_to(&entry.location, wanted) {
                        entries.push(entry);
                    }
                }
            }
        }
        entries.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(entries)
    }

    /// Whether `wanted` accepts a file below this folder and every folder between, as a walk on a
    /// disk would ask.
    fn wants_all_the_way_to(
        &self,
        file: &Location,
        wanted: &mut dyn FnMut(&Location) -> bool,
    ) -> bool {
        let Some(path) = file.below(self) else {
            return false;
        };
        let mut at = self.clone();
        for name in path.split('/') {
            at = at.join(name);
            if !wanted(&at) {
                return false;
            }
        }
        true
    }

    /// The files and folders directly in this folder whose names begin with `start`. A store is
    /// asked for no others.
    pub fn level(&self, start: &str) -> Result<FolderContents> {
        let mut level = match self {
            Self::Local(path) => local_level(Path::new(path), start)?,
            Self::Remote { root, key } => remote_level(root, key, start)?,
        };
        level.files.sort_by(|a, b| a.location.cmp(&b.location));
        level.folders.sort();
        Ok(level)
    }

    /// The files and folders directly in this folder.
    pub fn children(&self) -> Result<Vec<Location>> {
        let FolderContents { files, folders } = self.level("")?;
        Ok(files
            .into_iter()
            .map(|file| file.location)
            .chain(folders)
            .collect())
    }
}

fn is_absent(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn local_level(folder: &Path, start: &str) -> Result<FolderContents> {
    let fault = |cause| Location::from(folder.to_path_buf()).fault(cause);
    let children = match fs::read_dir(folder) {
        Err(cause) if is_absent(&cause) => {
            return Ok(FolderContents::default());
        }
        children => children.map_err(fault)?,
    };

    let mut level = FolderContents::default();
    for child in children {
        let child = child.map_err(fault)?;
        if !child
            .file_name()
            .as_encoded_bytes()
            .starts_with(start.as_bytes())
        {
            continue;
        }
        // A link that leads nowhere is still a name in the folder. A file that has just gone is
        // not.
        match fs::metadata(child.path()).or_else(|_| child.metadata()) {
            Ok(facts) if facts.is_dir() => level.folders.push(child.path().into()),
            Ok(facts) => level.files.push(local_entry(child.path(), &facts)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => {}
            Err(cause) => return Err(fault(cause)),
        }
    }
    Ok(level)
}

fn remote_level(root: &str, key: &str, start: &str) -> Result<FolderContents> {
    let prefix = if key.is_empty() {
        start.into()
    } else {
        format!("{key}/{start}")
    };
    let pages = call(root, key, |store, _| async move {
        let mut options = PaginatedListOptions {
            delimiter: Some("/".into()),
            ..PaginatedListOptions::default()
        };
        let prefix = if prefix.is_empty() {
            None
        } else {
            Some(prefix.as_str())
        };
        let mut pages = Vec::new();
        while pages.is_empty() || options.page_token.is_some() {
            let page = store.list_paginated(prefix, options.clone()).await?;
            // Some stores end a listing with an empty token, or with the one that they were given.
            let asked_with = options.page_token.take();
            options.page_token = page
                .page_token
                .filter(|token| !token.is_empty() && Some(token) != asked_with.as_ref());
            pages.push(page.result);
        }
        Ok(pages)
    })?;

    let mut level = FolderContents::default();
    for page in pages {
        // Some programs mark a folder with an empty object of its name.
        let objects = page
            .objects
            .into_iter()
            .filter(|object| object.location.as_ref() != key);
        level
            .files
            .extend(objects.map(|object| remote_entry(root, object)));
        let folders = page.common_prefixes.into_iter();
        level.folders.extend(folders.map(|folder| Location::Remote {
            root: root.into(),
            key: folder.into(),
        }));
    }
    Ok(level)
}

fn local_entry(path: PathBuf, facts: &fs::Metadata) -> Entry {
    let since = facts
        .modified()
        .ok()
        .and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    Entry {
        location: path.into(),
        bytes: facts.len(),
        stamp: since.unwrap_or_default().as_nanos().to_string(),
    }
}

/// The [`Entry::stamp`] of an object.
pub(super) fn stamp_of(object: &ObjectMeta) -> String {
    object
        .e_tag
        .clone()
        .unwrap_or_else(|| object.last_modified.to_rfc3339())
}

fn remote_entry(root: &str, object: ObjectMeta) -> Entry {
    let stamp = stamp_of(&object);
    Entry {
        location: Location::Remote {
            root: root.into(),
            key: object.location.into(),
        },
        bytes: object.size,
        stamp,
    }
}

/// Adds the wanted files below a local folder to `found`. It follows links, and enters no folder
/// twice.
fn walk(
    folder: &Path,
    wanted: &mut dyn FnMut(&Location) -> bool,
    seen: &mut HashSet<PathBuf>,
    found: &mut Vec<Entry>,
) -> Result<()> {
    let fault = |path: &Path, cause| Location::from(path.to_path_buf()).fault(cause);
    if !seen.insert(
        folder
            .canonicalize()
            .map_err(|cause| fault(folder, cause))?,
    ) {
        return Ok(());
    }

    for child in fs::read_dir(folder).map_err(|cause| fault(folder, cause))? {
        let path = child.map_err(|cause| fault(folder, cause))?.path();
        if !wanted(&path.clone().into()) {
            continue;
        }

        let facts = fs::metadata(&path).map_err(|cause| fault(&path, cause))?;
        if facts.is_dir() {
            walk(&path, wanted, seen, found)?;
        } else if facts.is_file() {
            found.push(local_entry(path, &facts));
        }
    }
    Ok(())
}
