//! Copies and moves whole files, within one disk or one bucket.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, io};

use futures::{StreamExt, stream};
use object_store::ObjectStoreExt;
use object_store::path::Path as Key;

use super::Location;
use super::files::{draft_beside, rename_draft};
use super::remote::{Store, call};
use crate::error::{Error, Result};

const COPIES_AT_ONCE: usize = 16;
/// Azure may answer a copy before it is done. Its end is awaited this often, and this many times.
const COPY_POLL: Duration = Duration::from_millis(250);
const COPY_POLLS: usize = 2400;

impl Location {
    /// Puts this file's content at `to`, in one move. Fails with `NotFound` once this file is gone.
    pub fn copy_to(&self, to: &Location) -> Result<()> {
        Self::copy_files(vec![(self.clone(), to.clone())])
    }

    /// As [`Self::copy_to`], and this file may go. On a disk nothing comes between finding it and moving it.
    pub fn move_to(&self, to: &Location) -> Result<()> {
        match (self, to) {
            (Self::Local(from), Self::Local(path)) => fs::rename(from, path).map_err(|cause| to.fault(cause)),
            _ => self.copy_to(to),
        }
    }

    /// Copies files within one disk or bucket. When it returns, even with an error, no copy is under way.
    pub fn copy_files(pairs: Vec<(Location, Location)>) -> Result<()> {
        let Some((_, Self::Remote { root, key })) = pairs.first() else {
            return pairs.iter().try_for_each(|(from, to)| from.copy_on_disk(to));
        };
        let keys = pairs.iter().map(|(from, to)| Ok((from.key()?, to.key()?))).collect::<Result<Vec<_>>>()?;
        let is_azure = root.starts_with('a');
        call(root, key, |store, _| async move {
            let has_failed = &AtomicBool::new(false);
            let store = &*store;
            let copies = stream::iter(keys).take_while(|_| std::future::ready(!has_failed.load(Relaxed))).map(
                |(from, to)| async move {
                    copy_object(store, &from, &to, is_azure).await.inspect_err(|_| has_failed.store(true, Relaxed))
                },
            );
            copies.buffer_unordered(COPIES_AT_ONCE).collect::<Vec<_>>().await.into_iter().collect()
        })
    }

    fn copy_on_disk(&self, to: &Location) -> Result<()> {
        let Some((from, path)) = self.path().zip(to.path()) else {
            return Err(Error::internal(format!("{self} and {to} are in different stores")));
        };
        let draft = draft_beside(from);
        let made = fs::hard_link(from, &draft).or_else(|_| fs::copy(from, &draft).map(drop));
        let synced = made.and_then(|()| fs::File::open(&draft)?.sync_all());
        match rename_draft(&draft, synced, path) {
            // A table's folder may be a link to another disk.
            Err(cause) if cause.kind() == io::ErrorKind::CrossesDevices => {
                let draft = draft_beside(path);
                rename_draft(&draft, fs::copy(from, &draft).and_then(|_| fs::File::open(&draft)?.sync_all()), path)
            }
            moved => moved,
        }
        .map_err(|cause| to.fault(cause))
    }
}

async fn copy_object(store: &dyn Store, from: &Key, to: &Key, may_be_pending: bool) -> object_store::Result<()> {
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
    Err(object_store::Error::Generic { store: "Azure", source: format!("the copy to {to} does not end").into() })
}
