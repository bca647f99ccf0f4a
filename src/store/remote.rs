//! S3, Google and Azure stores, behind calls that block and calls that do not.
//!
//! Each process builds its clients from its own environment, so no credential travels in a plan.
//! Requests run on a small runtime of their own, which CPU work never holds up.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, mpsc};
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::path::Path;
use object_store::{ObjectStore, RetryConfig};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

use crate::error::{Error, Result, user};

pub const SCHEMES: [&str; 6] = ["s3", "s3a", "gs", "az", "abfs", "abfss"];

static REQUESTS: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).thread_name("store").enable_all().build());
static STORES: LazyLock<Mutex<HashMap<String, Arc<dyn ObjectStore>>>> = LazyLock::new(Mutex::default);

/// The client for a bucket's URL, such as `s3://bucket`.
pub fn object_store_for(root: &str) -> Result<Arc<dyn ObjectStore>> {
    let mut stores = STORES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(store) = stores.get(root) {
        return Ok(store.clone());
    }
    let store = build(root)
        .map_err(|cause| user!("cannot use {root}: {}; check the store's environment variables", redacted(&cause)))?;
    stores.insert(root.into(), store.clone());
    Ok(store)
}

fn build(root: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    let retry = RetryConfig { retry_timeout: Duration::from_secs(60), ..RetryConfig::default() };
    Ok(if root.starts_with("s3") {
        let mut builder = AmazonS3Builder::from_env().with_url(root).with_retry(retry);
        let endpoint = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]
            .into_iter()
            .find_map(|name| std::env::var(name).ok());
        if let Some(endpoint) = endpoint {
            builder = builder.with_allow_http(endpoint.starts_with("http://")).with_endpoint(endpoint);
        }
        Arc::new(builder.build()?)
    } else if root.starts_with("gs") {
        Arc::new(GoogleCloudStorageBuilder::from_env().with_url(root).with_retry(retry).build()?)
    } else {
        Arc::new(MicrosoftAzureBuilder::from_env().with_url(root).with_retry(retry).build()?)
    })
}

/// Starts a request about `key`. It goes on whether or not the answer is awaited.
pub fn send<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
    root: &str,
    key: &str,
    request: impl FnOnce(Arc<dyn ObjectStore>, Path) -> F,
) -> impl Future<Output = Result<T>> {
    let (answer, answered) = oneshot::channel();
    let started = start(root, key, request, move |outcome| drop(answer.send(outcome)));
    async move {
        started?;
        answered.await.map_err(Error::internal)?
    }
}

/// Makes a request about `key` and waits for it.
pub fn call<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
    root: &str,
    key: &str,
    request: impl FnOnce(Arc<dyn ObjectStore>, Path) -> F,
) -> Result<T> {
    let (answer, answered) = mpsc::sync_channel(1);
    start(root, key, request, move |outcome| drop(answer.send(outcome)))?;
    answered.recv().map_err(Error::internal)?
}

fn start<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send + 'static>(
    root: &str,
    key: &str,
    request: impl FnOnce(Arc<dyn ObjectStore>, Path) -> F,
    answer: impl FnOnce(Result<T>) + Send + 'static,
) -> Result<()> {
    let path = Path::parse(key).map_err(|cause| user!("{root}/{key} is not a usable object name: {cause}"))?;
    let request = request(object_store_for(root)?, path);
    let root = root.to_owned();
    let key = key.to_owned();
    let answered = async move { answer(request.await.map_err(|cause| explain(&root, &key, &cause))) };
    REQUESTS.as_ref().map_err(Error::internal)?.spawn(answered);
    Ok(())
}

fn explain(root: &str, key: &str, cause: &object_store::Error) -> Error {
    let text = redacted(cause);
    match cause {
        object_store::Error::NotFound { .. } => Error::NotFound(format!("{root}/{key}")),
        _ if text.contains("NoSuchBucket") => Error::NotFound(root.into()),
        _ if ["401 Unauthorized", "403 Forbidden"].iter().any(|status| text.contains(status)) => {
            user!("access to {root}/{key} was denied; check this process's credentials and their permissions")
        }
        _ => Error::Io(format!("the store failed on {root}/{key}: {text}")),
    }
}

/// An error's text on one line. A store may quote a request's credentials back, so they are cut out.
pub fn redacted(cause: &impl std::fmt::Display) -> String {
    let mut text = cause.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
    for (name, value) in std::env::vars_os() {
        let (name, value) = (name.to_string_lossy(), value.to_string_lossy());
        let ours = ["AWS_", "AZURE_", "GOOGLE_"].iter().any(|prefix| name.starts_with(prefix));
        let password = url::Url::parse(&value).ok().and_then(|url| url.password().map(String::from));
        let secret = if ["KEY", "SECRET", "TOKEN"].iter().any(|word| name.contains(word)) {
            Some(value.into())
        } else {
            password
        };
        if let Some(secret) = secret.filter(|secret| ours && secret.len() >= 4) {
            text = text.replace(&secret, "***");
        }
    }
    text
}
