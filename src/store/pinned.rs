//! Reads parts of an object, all from the version that was listed.

use std::ops::Range;

use bytes::Bytes;
use object_store::GetOptions;
use object_store::list::PaginatedListOptions;
use object_store::path::Path;

use super::listing::stamp_of;
use super::remote::{ObjectChanged, Store};

/// Fetches some bytes of an object, and fails unless it still has its listed `stamp`. An empty
/// stamp is that of an object which never changes.
///
/// The answer's ETag is compared here, since not every store honours a condition on a read.
pub async fn fetch_range(
    store: &dyn Store,
    path: &Path,
    range: Range<u64>,
    stamp: &str,
) -> object_store::Result<Bytes> {
    let answer = store
        .get_opts(path, GetOptions::new().with_range(Some(range)))
        .await?;
    let is_as_listed = stamp.is_empty()
        || bare(&stamp_of(&answer.meta)) == bare(stamp)
        // Some gateways give other ETags in a listing than in an answer.
        || is_still_listed(store, path, stamp).await?;
    if !is_as_listed {
        return Err(object_store::Error::Generic {
            store: "throng",
            source: Box::new(ObjectChanged),
        });
    }
    answer.bytes().await
}

/// An ETag without its marks, which Azure leaves out of a listing.
fn bare(stamp: &str) -> &str {
    stamp.trim_start_matches("W/").trim_matches('"')
}

async fn is_still_listed(
    store: &dyn Store,
    path: &Path,
    stamp: &str,
) -> object_store::Result<bool> {
    // No other name that begins with its own comes before it.
    let first = PaginatedListOptions {
        max_keys: Some(1),
        ..PaginatedListOptions::default()
    };
    let page = store
        .list_paginated(Some(path.as_ref()), first)
        .await?
        .result;
    Ok(page
        .objects
        .iter()
        .any(|object| object.location == *path && stamp_of(object) == stamp))
}
