//! Copies and moves whole files, within one disk or one bucket.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fs, io};

use futures::{StreamExt, stream};
use object_store::ObjectStoreExt;
use object_store::path::Path as Key;

use super::Location;
use super::files::{draft_beside, rename_draft};
use super::remote::{Service, Store, call};
use crate::error::{Error, Result};

const COPIES_AT_ONCE: usize = 16;
/// The time between looks at a copy in Azure, which may answer before the copy is done.
const COPY_POLL: Duration = Duration::from_millis(250);
/// The most looks at one copy, which come to ten minutes.
const COPY_POLLS: usize = 2400;

/// A file to copy, and where its copy goes.
pub struct FileCopy {
    pub from: Location,
    pub to: Location,
}

/// The keys of a [`FileCopy`] within a bucket.
struct ObjectCopy {
    from: Key,
    to: Key,
}

impl Location {
    /// Puts this file's content at `to`, in one move. Fails with `NotFound` once this file is gone.
    pub fn copy_to(&self, to: &Location) -> Result<()> {
        Self::copy_files(vec![FileCopy {
            from: self.clone(),
            to: to.clone(),
        }])
    }

    /// Puts this file's content at `to`, and may remove this file. Fails with `NotFound` once this
    /// file is gone.
    ///
    /// On a disk it is a rename, so nothing comes between finding the file and moving it.
    pub fn move_to(&self, to: &Location) -> Result<()> {
        match (self, to) {
            (Self::Local(from), Self::Local(path)) => {
                fs::rename(from, path).map_err(|cause| to.fault(cause))
            }
            _ => self.copy_to(to),
        }
    }

    /// Copies files within one disk or bucket. When it returns, even with an error, no copy is
    /// under way.
    pub fn copy_files(copies: Vec<FileCopy>) -> Result<()> {
        let Some(Self::Remote { root, key }) = copies.first().map(|copy| &copy.to) else {
            return copies
                .iter()
                .try_for_each(|copy| copy.from.copy_on_disk(&copy.to));
        };

        let mut objects = Vec::new();
        for copy in &copies {
            objects.push(ObjectCopy {
                from: copy.from.key()?,
                to: copy.to.key()?,
            });
        }
        let is_azure = Service::of(root) == Service::Azure;
        call(root, key, |store, _| async move {
            copy_objects(&*store, objects, is_azure).await
        })
    }

    /// Copies a local file, as a hard link where the disk allows one.
    fn copy_on_disk(&self, to: &Location) -> Result<()> {
        let (Some(source), Some(target)) = (self.path(), to.path()) else {
            return Err(Error::internal(format!(
                "{self} and {to} are in different stores"
            )));
        };

        let draft = draft_beside(source);
        let made = fs::hard_link(source, &draft).or_else(|_| fs::copy(source, &draft).map(drop));
        let synced = made.and_then(|()| fs::File::open(&draft)?.sync_all());
        let copied = match rename_draft(&draft, synced, target) {
            // A table's folder may be a link to another disk.
            Err(cause) if cause.kind() == io::ErrorKind::CrossesDevices => {
                copy_across_disks(source, target)
            }
            renamed => renamed,
        };
        copied.map_err(|cause| to.fault(cause))
    }
}

fn copy_across_disks(source: &Path, target: &Path) -> io::Result<()> {
    let draft = draft_beside(target);
    let synced = fs::copy(source, &draft).and_then(|_| fs::File::open(&draft)?.sync_all());
    rename_draft(&draft, synced, target)
}

/// Copies objects, several at once. After a failure it starts no more, but waits for those that are
/// under way.
async fn copy_objects(
    store: &dyn Store,
    copies: Vec<ObjectCopy>,
    may_be_pending: bool,
) -> object_store::Result<()> {
    let has_failed = &AtomicBool::new(false);
    let wanted = stream::iter(copies).take_while(|_| std::future::ready(!has_failed.load(Relaxed)));
    let requests = wanted.map(|ObjectCopy { from, to }| async move {
        let outcome = copy_object(store, &from, &to, may_be_pending).await;
        if outcome.is_err() {
            has_failed.store(true, Relaxed);
        }
        outcome
    });

    let outcomes: Vec<_> = requests.buffer_unordered(COPIES_AT_ONCE).collect().await;
    outcomes.into_iter().collect()
}

/// Copies one object. If the store may answer while the copy is still pending, this waits for its
/// end.
async fn copy_object(
    store: &dyn Store,
    from: &Key,
    to: &Key,
    may_be_pending: bool,
) -> object_store::Result<()> {
    store.copy(from, to).await?;
    if !may_be_pending {
        return Ok(());
    }

    // A blob has no bytes until its copy is done.
    let bytes = store.head(from).await?.size;
    for _ in 0..COPY_POLLS {
        if store.head(to).await?.size == bytes {
            return Ok(());
        }
        tokio::time::sleep(COPY_POLL).await;
    }
    Err(object_store::Error::Generic {
        store: "Azure",
        source: format!("the copy to {to} does not end").into(),
    })
}
