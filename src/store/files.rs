//! Reads, writes and removes whole files, on disk or in a store.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{ObjectStoreExt, PutMode, UpdateVersion};

use super::Location;
use super::location::unless_absent;
use super::remote::{Service, call};
use crate::error::{Error, Result};

/// The mark of one content of a file in a store, for a later write to be conditional on.
#[derive(Debug, Clone, Default)]
pub struct Version {
    e_tag: Option<String>,
    generation: Option<String>,
}

/// A file's whole content, with the version that was read.
pub struct Versioned {
    pub bytes: Bytes,
    pub version: Version,
}

/// What became of a conditional write.
#[derive(Debug, PartialEq)]
pub enum Conditional {
    Written,
    Refused,
}

/// A hidden name beside a file, to write under until the content is whole.
pub(super) fn draft_beside(path: impl AsRef<Path>) -> PathBuf {
    path.as_ref()
        .with_file_name(format!(".throng-{}", uuid::Uuid::new_v4().simple()))
}

/// Gives a draft its real name if it was `made` without fault. Otherwise, or if that fails, the
/// draft is removed.
pub(super) fn rename_draft(
    draft: &Path,
    made: io::Result<()>,
    to: impl AsRef<Path>,
) -> io::Result<()> {
    let renamed = made.and_then(|()| fs::rename(draft, to));
    if renamed.is_err() {
        fs::remove_file(draft).ok();
    }
    renamed
}

impl Location {
    /// Reads the whole file. Fails with `NotFound` if there is none.
    pub fn read(&self) -> Result<Bytes> {
        match self {
            Self::Local(path) => fs::read(path)
                .map(Bytes::from)
                .map_err(|cause| self.fault(cause)),
            Self::Remote { root, key } => call(root, key, |store, path| async move {
                store.get(&path).await?.bytes().await
            }),
        }
    }

    /// Reads the whole file, if there is one.
    pub fn read_if_there(&self) -> Result<Option<Bytes>> {
        Ok(self.read_with_version()?.map(|file| file.bytes))
    }

    /// Reads the whole file with its version, if there is one. A local file's version is empty.
    pub fn read_with_version(&self) -> Result<Option<Versioned>> {
        let Self::Remote { root, key } = self else {
            let bytes = if self.file()?.is_some() {
                unless_absent(self.read())?
            } else {
                None
            };
            return Ok(bytes.map(|bytes| Versioned {
                bytes,
                version: Version::default(),
            }));
        };

        let found = call(root, key, |store, path| async move {
            let object = store.get(&path).await?;
            let version = Version {
                e_tag: object.meta.e_tag.clone(),
                generation: object.meta.version.clone(),
            };
            Ok(Versioned {
                bytes: object.bytes().await?,
                version,
            })
        });
        match found {
            // With rights to only some prefixes, S3 denies a read of a key that is not there.
            Err(Error::Denied(_)) if self.file()?.is_none() => Ok(None),
            found => unless_absent(found),
        }
    }

    /// Writes a whole file or nothing. Its folder must exist, so that a task which outlives its
    /// job cannot bring the job's folder back.
    pub fn write(&self, bytes: impl Into<Bytes>) -> Result<()> {
        let bytes = bytes.into();
        match self {
            Self::Local(path) => {
                let draft = draft_beside(path);
                let written = fs::File::create(&draft).and_then(|mut file| file.write_all(&bytes));
                rename_draft(&draft, written, path).map_err(|cause| self.fault(cause))
            }
            Self::Remote { root, key } => call(root, key, |store, path| async move {
                store.put(&path, bytes.into()).await.map(drop)
            }),
        }
    }

    /// Writes an object if it is still at this version or, with `None`, if there is none.
    pub fn write_if(&self, bytes: Vec<u8>, expected: Option<&Version>) -> Result<Conditional> {
        let Self::Remote { root, key } = self else {
            return Err(Error::internal("a disk has no conditional write"));
        };
        let mode = match expected.cloned() {
            Some(Version { e_tag, generation }) => PutMode::Update(UpdateVersion {
                e_tag,
                version: generation,
            }),
            None => PutMode::Create,
        };

        call(root, key, |store, path| async move {
            match store.put_opts(&path, bytes.into(), mode.into()).await {
                Err(
                    object_store::Error::Precondition { .. }
                    | object_store::Error::AlreadyExists { .. },
                ) => Ok(Conditional::Refused),
                written => written.map(|_| Conditional::Written),
            }
        })
    }

    /// Finds out, by writing here, whether [`Self::write_if`] works: with a version, or with none.
    pub fn honours_conditions(&self, with_version: bool) -> Result<bool> {
        const UNSUPPORTED: [&str; 3] = [
            "400 Bad Request",
            "405 Method Not Allowed",
            "not yet implemented",
        ];
        if self.path().is_some() {
            return Ok(false);
        }

        self.write(Vec::new())?;
        let wrong = Version {
            e_tag: Some(format!("\"{:032}\"", 1)),
            generation: Some("1".into()),
        };
        match self.write_if(Vec::new(), with_version.then_some(&wrong)) {
            Err(Error::Io(why)) if UNSUPPORTED.iter().any(|words| why.contains(words)) => Ok(false),
            outcome => Ok(outcome? == Conditional::Refused),
        }
    }

    /// Creates this folder and any above it. A store has no folders, so there it does nothing.
    pub fn create_folder(&self) -> Result<()> {
        let Some(path) = self.path() else {
            return Ok(());
        };
        fs::create_dir_all(path).map_err(|cause| self.fault(cause))
    }

    /// Waits until a local file or folder would outlast a power cut.
    pub fn sync(&self) -> Result<()> {
        let Some(path) = self.path() else {
            return Ok(());
        };
        fs::File::open(path)
            .and_then(|file| file.sync_all())
            .map_err(|cause| self.fault(cause))
    }

    /// This object's key in its bucket.
    pub(super) fn key(&self) -> Result<Key> {
        let Self::Remote { key, .. } = self else {
            return Err(Error::internal(format!("{self} is in no store")));
        };
        Key::parse(key).map_err(Error::internal)
    }

    /// Removes this file. One that is not there is no fault.
    pub fn remove_file(&self) -> Result<()> {
        Self::remove_files(vec![self.clone()])
    }

    /// Removes files of one disk or bucket.
    pub fn remove_files(files: Vec<Location>) -> Result<()> {
        let Some(Self::Remote { root, key }) = files.first() else {
            return files.iter().try_for_each(Self::remove_from_disk);
        };

        let keys = files.iter().map(Self::key).collect::<Result<Vec<_>>>()?;
        call(root, key, |store, _| async move {
            let outcomes: Vec<_> = store
                .delete_stream(stream::iter(keys).map(Ok).boxed())
                .collect()
                .await;
            for outcome in outcomes {
                match outcome {
                    Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(())
        })
    }

    fn remove_from_disk(&self) -> Result<()> {
        if let Some(path) = self.path() {
            unless_absent(fs::remove_file(path).map_err(|cause| self.fault(cause)))?;
        }
        Ok(())
    }

    /// Removes this folder with everything in it.
    pub fn remove_folder(&self) -> Result<()> {
        let removed = match self {
            // A task that is still running may add a file meanwhile.
            Self::Local(path) => fs::remove_dir_all(path)
                .or_else(|_| fs::remove_dir_all(path))
                .map_err(|cause| self.fault(cause)),
            Self::Remote { root, key } => call(root, key, |store, path| async move {
                let paths = store
                    .list(Some(&path))
                    .map_ok(|object| object.location)
                    .boxed();
                store
                    .delete_stream(paths)
                    .try_collect::<Vec<_>>()
                    .await
                    .map(drop)
            }),
        };
        unless_absent(removed)?;
        Ok(())
    }

    /// Removes a folder in Azure that has no files left, with the folders in it. An account with a
    /// hierarchical namespace would keep them all.
    pub fn remove_empty_folders(&self) -> Result<()> {
        if !matches!(self, Self::Remote { root, .. } if Service::of(root) == Service::Azure) {
            return Ok(());
        }
        for folder in self.level("")?.folders {
            folder.remove_empty_folders()?;
        }
        self.remove_file()
    }

    /// Removes this folder if it is local and empty. A failure is passed over.
    pub fn remove_folder_if_empty(&self) {
        if let Some(path) = self.path() {
            fs::remove_dir(path).ok();
        }
    }
}
