//! A file or folder, on disk or in an object store, with the few operations that a job needs.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStoreExt};
use serde::{Deserialize, Serialize};

use super::remote::{SCHEMES, call};
use crate::error::{Error, Result, refuse, user};

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Location {
    /// An absolute path, so that it means the same to an executor.
    Local(OsString),
    Remote {
        root: String,
        key: String,
    },
}

/// A file that was found.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub location: Location,
    pub bytes: u64,
    /// Changes when the content does: an ETag, or a modification time.
    pub stamp: String,
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Remote { root, key } => write!(f, "{root}/{key}"),
        }
    }
}

impl From<PathBuf> for Location {
    fn from(path: PathBuf) -> Self {
        Self::Local(path.into())
    }
}

impl Location {
    pub fn parse(text: &str) -> Result<Self> {
        let Some((scheme, rest)) =
            text.split_once("://").filter(|(scheme, _)| *scheme != "file" && !scheme.contains('/'))
        else {
            let path = std::path::absolute(text.strip_prefix("file://").unwrap_or(text));
            return Ok(path
                .map_err(|cause| user!("{text:?} is not a usable path: {cause}"))?
                .components()
                .collect::<PathBuf>()
                .into());
        };
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        if bucket.contains(':') || (bucket.contains('@') && !scheme.starts_with("abfs")) {
            refuse!(
                "a {scheme}:// path names only a bucket and a key; put credentials and endpoints in the environment"
            );
        } else if !SCHEMES.contains(&scheme) || bucket.is_empty() {
            refuse!("cannot use {scheme}://{bucket}; give a local path, or s3://, gs:// or az:// and a bucket");
        }
        Ok(Self::Remote { root: format!("{scheme}://{bucket}"), key: key.trim_matches('/').into() })
    }

    pub fn path(&self) -> Option<&Path> {
        if let Self::Local(path) = self { Some(Path::new(path)) } else { None }
    }

    pub fn join(&self, name: &str) -> Self {
        match self {
            Self::Local(path) => Path::new(path).join(name).into(),
            Self::Remote { root, key } => {
                Self::Remote { root: root.clone(), key: format!("{key}/{name}").trim_start_matches('/').into() }
            }
        }
    }

    pub fn parent(&self) -> Option<Self> {
        match self {
            Self::Local(path) => Path::new(path).parent().map(|parent| parent.to_path_buf().into()),
            Self::Remote { key, .. } if key.is_empty() => None,
            Self::Remote { root, key } => {
                Some(Self::Remote { root: root.clone(), key: key.rsplit_once('/').unwrap_or_default().0.into() })
            }
        }
    }

    pub fn name(&self) -> String {
        self.to_string().rsplit('/').next().unwrap_or_default().into()
    }

    /// The path from `folder` down to here, if this is inside it.
    pub fn below(&self, folder: &Self) -> Option<String> {
        self.to_string().strip_prefix(folder.to_string().trim_end_matches('/'))?.strip_prefix('/').map(String::from)
    }

    /// The same place with links and `..` resolved, for telling whether two names are one.
    pub fn resolved(&self) -> Self {
        self.path().and_then(|path| path.canonicalize().ok()).map_or_else(|| self.clone(), Self::from)
    }

    pub fn fault(&self, cause: io::Error) -> Error {
        match cause.kind() {
            ErrorKind::NotFound => Error::NotFound(self.to_string()),
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                user!("cannot use {self}: {cause}; check its permissions")
            }
            ErrorKind::NotADirectory
            | ErrorKind::IsADirectory
            | ErrorKind::AlreadyExists
            | ErrorKind::InvalidFilename => {
                user!("cannot use {self}: {cause}; check the path")
            }
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Error::Io(format!("cannot write {self}: {cause}; free some space and run the same command again"))
            }
            _ => Error::Io(format!("cannot use {self}: {cause}")),
        }
    }

    pub fn read(&self) -> Result<Bytes> {
        match self {
            Self::Local(path) => fs::read(path).map(Bytes::from).map_err(|cause| self.fault(cause)),
            Self::Remote { root, key } => {
                call(root, key, |store, path| async move { store.get(&path).await?.bytes().await })
            }
        }
    }

    pub fn read_if_there(&self) -> Result<Option<Bytes>> {
        if self.file()?.is_none() { Ok(None) } else { unless_absent(self.read()) }
    }

    /// Writes a whole file or nothing. Its folder must exist, so that a task which outlives its
    /// job cannot bring the job's folder back.
    pub fn write(&self, bytes: impl Into<Bytes>) -> Result<()> {
        let bytes = bytes.into();
        match self {
            Self::Local(path) => {
                let draft = Path::new(path).with_file_name(format!(".throng-{}", uuid::Uuid::new_v4().simple()));
                let written = fs::File::create(&draft)
                    .and_then(|mut file| file.write_all(&bytes))
                    .and_then(|()| fs::rename(&draft, path));
                written.map_err(|cause| {
                    fs::remove_file(&draft).ok();
                    self.fault(cause)
                })
            }
            Self::Remote { root, key } => {
                call(root, key, |store, path| async move { store.put(&path, bytes.into()).await.map(drop) })
            }
        }
    }

    pub fn create_folder(&self) -> Result<()> {
        self.path().map_or(Ok(()), fs::create_dir_all).map_err(|cause| self.fault(cause))
    }

    /// Waits until a local file or folder would outlast a power cut.
    pub fn sync(&self) -> Result<()> {
        self.path().map_or(Ok(()), |path| fs::File::open(path)?.sync_all()).map_err(|cause| self.fault(cause))
    }

    /// The file here, if there is one.
    pub fn file(&self) -> Result<Option<Entry>> {
        match self {
            Self::Local(path) => match fs::metadata(path) {
                Ok(facts) if facts.is_file() => Ok(Some(local_entry(path.into(), &facts))),
                Ok(facts) if !facts.is_dir() => refuse!("{self} is a pipe or device; save the data to a file first"),
                Err(cause) if !matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                    Err(self.fault(cause))
                }
                _ => Ok(None),
            },
            Self::Remote { key, .. } if key.is_empty() => Ok(None),
            Self::Remote { root, key } => {
                let found = unless_absent(call(root, key, |store, path| async move { store.head(&path).await }))?;
                Ok(found.map(|object| remote_entry(root, object)))
            }
        }
    }

    /// Every file below this folder, in order. `wanted` is asked about each file and folder on the way.
    pub fn list(&self, wanted: &mut dyn FnMut(&Location) -> bool) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        match self {
            Self::Local(path) if !Path::new(path).is_dir() => {}
            Self::Local(path) => walk(Path::new(path), wanted, &mut HashSet::new(), &mut entries)?,
            Self::Remote { root, key } => {
                let objects: Vec<_> =
                    call(root, key, |store, path| async move { store.list(Some(&path)).try_collect().await })?;
                entries.extend(objects.into_iter().map(|object| remote_entry(root, object)).filter(|entry| {
                    let (below, mut at) = (entry.location.below(self), self.clone());
                    below.is_some_and(|below| {
                        below.split('/').all(|name| {
                            at = at.join(name);
                            wanted(&at)
                        })
                    })
                }));
            }
        }
        entries.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(entries)
    }

    /// The files and folders directly in this folder.
    pub fn children(&self) -> Result<Vec<Location>> {
        let mut children = HashSet::new();
        self.list(&mut |child| {
            children.insert(child.clone());
            false
        })?;
        Ok(children.into_iter().collect())
    }

    /// Gives a file a second name. Stores copy it: nothing relies on an atomic rename.
    pub fn link_as(&self, to: &Location) -> Result<()> {
        match (self, to) {
            (Self::Local(from), Self::Local(path)) => {
                fs::hard_link(from, path)
                    .or_else(|_| fs::copy(from, path).map(drop))
                    .map_err(|cause| to.fault(cause))?;
                to.sync()
            }
            (Self::Remote { root, key }, Self::Remote { key: new, .. }) => {
                let new = object_store::path::Path::parse(new).map_err(Error::internal)?;
                call(root, key, |store, path| async move { store.copy(&path, &new).await })
            }
            _ => Err(Error::internal(format!("{self} and {to} are in different stores"))),
        }
    }

    pub fn remove_file(&self) -> Result<()> {
        unless_absent(match self {
            Self::Local(path) => fs::remove_file(path).map_err(|cause| self.fault(cause)),
            Self::Remote { root, key } => call(root, key, |store, path| async move { store.delete(&path).await }),
        })
        .map(drop)
    }

    /// Removes a folder with all that it holds.
    pub fn remove_folder(&self) -> Result<()> {
        unless_absent(match self {
            // A task that is still running may add a file meanwhile.
            Self::Local(path) => {
                fs::remove_dir_all(path).or_else(|_| fs::remove_dir_all(path)).map_err(|cause| self.fault(cause))
            }
            Self::Remote { root, key } => call(root, key, |store, path| async move {
                let paths = store.list(Some(&path)).map_ok(|object| object.location).boxed();
                store.delete_stream(paths).try_collect::<Vec<_>>().await.map(drop)
            }),
        })
        .map(drop)
    }

    pub fn remove_folder_if_empty(&self) {
        if let Some(path) = self.path() {
            fs::remove_dir(path).ok();
        }
    }
}

fn unless_absent<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NotFound(_)) => Ok(None),
        other => other.map(Some),
    }
}

fn local_entry(path: PathBuf, facts: &fs::Metadata) -> Entry {
    let since = facts.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    Entry { location: path.into(), bytes: facts.len(), stamp: since.unwrap_or_default().as_nanos().to_string() }
}

fn remote_entry(root: &str, object: ObjectMeta) -> Entry {
    let stamp = object.e_tag.unwrap_or_else(|| object.last_modified.to_rfc3339());
    Entry { location: Location::Remote { root: root.into(), key: object.location.into() }, bytes: object.size, stamp }
}

/// Follows links, and enters no folder twice.
fn walk(
    folder: &Path,
    wanted: &mut dyn FnMut(&Location) -> bool,
    seen: &mut HashSet<PathBuf>,
    found: &mut Vec<Entry>,
) -> Result<()> {
    let fault = |path: &Path, cause| Location::from(path.to_path_buf()).fault(cause);
    if !seen.insert(folder.canonicalize().map_err(|cause| fault(folder, cause))?) {
        return Ok(());
    }
    for child in fs::read_dir(folder).map_err(|cause| fault(folder, cause))? {
        let path = child.map_err(|cause| fault(folder, cause))?.path();
        if wanted(&path.clone().into()) {
            match fs::metadata(&path).map_err(|cause| fault(&path, cause))? {
                facts if facts.is_dir() => walk(&path, wanted, seen, found)?,
                facts if facts.is_file() => found.push(local_entry(path, &facts)),
                _ => {}
            }
        }
    }
    Ok(())
}
