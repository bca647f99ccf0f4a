//! What Azure needs besides `object_store`'s client: the Azure CLI's variables, and deletions one
//! by one where batches are refused.

use std::fmt::Write;

use futures::{StreamExt, TryStreamExt, stream};
use http::Uri;
use http::header::CONTENT_TYPE;
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::client::{HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse};

use super::secrets::keep_secret;

const DELETIONS_AT_ONCE: usize = 16;

/// A builder that lacks only its container and its rules for retries. `object_store`'s own
/// variables come before the Azure CLI's.
pub fn builder() -> MicrosoftAzureBuilder {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let connection = variable("AZURE_STORAGE_CONNECTION_STRING").unwrap_or_default();
    let in_connection = |name: &str| {
        let mut pairs = connection
            .split(';')
            .filter_map(|pair| pair.trim().split_once('='));
        pairs
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.to_owned())
    };

    let settings = [
        (
            AzureConfigKey::AccountName,
            variable("AZURE_STORAGE_ACCOUNT").or(in_connection("AccountName")),
        ),
        (
            AzureConfigKey::AccessKey,
            variable("AZURE_STORAGE_KEY").or(in_connection("AccountKey")),
        ),
        (
            AzureConfigKey::SasKey,
            in_connection("SharedAccessSignature"),
        ),
        (AzureConfigKey::Endpoint, in_connection("BlobEndpoint")),
    ];
    let mut builder = MicrosoftAzureBuilder::from_env();
    for (key, value) in settings {
        let Some(value) = value.filter(|_| builder.get_config_value(&key).is_none()) else {
            continue;
        };
        match key {
            AzureConfigKey::AccessKey | AzureConfigKey::SasKey => keep_secret(&value),
            AzureConfigKey::Endpoint => {
                builder = builder.with_allow_http(value.starts_with("http://"))
            }
            _ => {}
        }
        builder = builder.with_config(key, value);
    }
    builder
}

/// Whether a request is a batch of deletions.
pub fn is_batch(request: &HttpRequest) -> bool {
    request
        .uri()
        .query()
        .is_some_and(|query| query.contains("comp=batch"))
}

/// Sends each deletion of a batch alone, and answers as Azure would have answered the batch. Each
/// has a signature of its own already.
pub async fn delete_one_by_one<F>(
    batch: &HttpRequest,
    send: impl Fn(HttpRequest) -> F,
) -> Result<HttpResponse, HttpError>
where
    F: Future<Output = Result<HttpResponse, HttpError>>,
{
    let unusable = |cause: http::Error| HttpError::new(HttpErrorKind::Unknown, cause);
    let text = String::from_utf8_lossy(batch.body().as_bytes().map_or(&[], |bytes| bytes));
    let parts = text.split("\r\nDELETE ").skip(1);
    let deletions: Vec<HttpRequest> = parts
        .map(|part| deletion(batch.uri(), part))
        .collect::<Result<_, _>>()
        .map_err(unusable)?;
    let answers: Vec<HttpResponse> = stream::iter(deletions)
        .map(send)
        .buffered(DELETIONS_AT_ONCE)
        .try_collect()
        .await?;

    let mut body = String::new();
    let mut status = http::StatusCode::ACCEPTED;
    for (number, answer) in answers.iter().enumerate() {
        let own = answer.status();
        if own.is_server_error() {
            // So that the batch is tried again.
            status = own;
        }
        write!(
            body,
            "--part\r\nContent-ID: {number}\r\n\r\nHTTP/1.1 {own}\r\n\r\n"
        )
        .ok();
    }
    body.push_str("--part--\r\n");
    http::Response::builder()
        .status(status)
        .header(CONTENT_TYPE, "multipart/mixed; boundary=part")
        .body(body.into())
        .map_err(unusable)
}

/// The request in a part of a batch. The `part` starts with its path, and has its headers next.
fn deletion(service: &Uri, part: &str) -> Result<HttpRequest, http::Error> {
    let mut lines = part.lines().take_while(|line| !line.is_empty());
    let path = lines
        .next()
        .unwrap_or_default()
        .trim_end_matches(" HTTP/1.1");
    let mut place = service.clone().into_parts();
    place.path_and_query = Some(path.parse()?);

    let mut request = http::Request::delete(Uri::from_parts(place)?);
    for (name, value) in lines.filter_map(|line| line.split_once(": ")) {
        request = request.header(name, value);
    }
    request.body(HttpRequestBody::empty())
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use async_trait::async_trait;
    use object_store::client::{HttpClient, HttpConnector, HttpService};
    use object_store::{ClientOptions, ObjectStore};

    use super::*;

    static DELETED: Mutex<Vec<String>> = Mutex::new(Vec::new());

    /// Takes the library's batches apart, for a store that has the blob `a b` alone.
    #[derive(Debug)]
    struct Unbatching;

    impl HttpConnector for Unbatching {
        fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
            Ok(HttpClient::new(Self))
        }
    }

    #[async_trait]
    impl HttpService for Unbatching {
        async fn call(&self, batch: HttpRequest) -> Result<HttpResponse, HttpError> {
            assert!(is_batch(&batch));
            let answer = async |request: HttpRequest| {
                assert!(request.headers().contains_key("authorization"));
                let place = request.uri().to_string();
                let status = if place.ends_with("a%20b") { 202 } else { 404 };
                DELETED
                    .lock()
                    .unwrap()
                    .push(format!("{} {place}", request.method()));
                Ok(http::Response::builder()
                    .status(status)
                    .body(String::new().into())
                    .unwrap())
            };
            delete_one_by_one(&batch, answer).await
        }
    }

    #[tokio::test]
    async fn a_batch_is_sent_as_signed_deletions_and_answered_as_one() {
        let store = MicrosoftAzureBuilder::new()
            .with_account("account")
            .with_access_key("a2V5")
            .with_container_name("lake")
            .with_endpoint("https://store.invalid".into())
            .with_http_connector(Unbatching)
            .build()
            .unwrap();
        let paths = stream::iter(["a b", "c/d"]).map(|path| Ok(path.into()));
        let outcomes: Vec<_> = store.delete_stream(paths.boxed()).collect().await;

        std::assert_matches!(
            outcomes[..],
            [Ok(_), Err(object_store::Error::NotFound { .. })]
        );
        assert_eq!(
            *DELETED.lock().unwrap(),
            [
                "DELETE https://store.invalid/lake/a%20b",
                "DELETE https://store.invalid/lake/c/d"
            ]
        );
    }
}
