//! One client for each bucket, built from this process's environment.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::Duration;

use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::list::PaginatedListStore;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};

use super::transport::{Service, Transport};
use super::{PATIENCE, aws, azure, redacted, wait_for};
use crate::error::{Result, user};

/// The URL schemes of S3, Google Cloud Storage and Azure, with the spellings that Hadoop gives
/// them.
pub const SCHEMES: [&str; 6] = ["s3", "s3a", "gs", "az", "abfs", "abfss"];

/// The longest wait between two attempts. It is short, so that a job goes on soon after its store
/// has recovered.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

static STORES: LazyLock<Mutex<HashMap<String, Arc<dyn Store>>>> = LazyLock::new(Mutex::default);

/// A bucket, which can also list the names that begin in a given way.
pub trait Store: ObjectStore + PaginatedListStore {}

impl<T: ObjectStore + PaginatedListStore> Store for T {}

/// The client for a bucket's URL, such as `s3://bucket`.
pub fn object_store_for(root: &str) -> Result<Arc<dyn Store>> {
    let mut stores = STORES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(store) = stores.get(root) {
        return Ok(store.clone());
    }

    let store = wait_for(build(root.into()))?.map_err(|cause| {
        user!(
            "cannot use {root}: {}; check the store's environment variables",
            redacted(&cause)
        )
    })?;
    stores.insert(root.into(), store.clone());
    Ok(store)
}

async fn build(root: String) -> object_store::Result<Arc<dyn Store>> {
    // Only time limits the retries. The default ten take a few seconds.
    let backoff = BackoffConfig {
        max_backoff: LONGEST_PAUSE,
        ..BackoffConfig::default()
    };
    let retry = RetryConfig {
        backoff,
        max_retries: u32::MAX as usize,
        retry_timeout: PATIENCE,
    };

    let service = Service::of(&root);
    let transport = Transport(service);
    Ok(match service {
        Service::S3 => {
            let builder = aws::builder().await?.with_url(root).with_retry(retry);
            Arc::new(builder.with_http_connector(transport).build()?)
        }
        Service::Google => {
            let builder = GoogleCloudStorageBuilder::from_env()
                .with_url(root)
                .with_retry(retry);
            Arc::new(builder.with_http_connector(transport).build()?)
        }
        Service::Azure => {
            let builder = azure::builder().with_url(root).with_retry(retry);
            Arc::new(builder.with_http_connector(transport).build()?)
        }
    })
}
