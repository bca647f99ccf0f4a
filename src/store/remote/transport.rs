//! The HTTP layer under `object_store`'s retries. It decides when one attempt has failed.
//!
//! The library's own gives any request 30 s in all, which a large upload on a slow link needs more
//! than. It also repeats only some requests after a broken connection, where all of ours are safe
//! to repeat.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH, RANGE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, ReqwestConnector,
};

use super::azure;

/// How long a store may be silent before an attempt has failed.
const SILENCE: Duration = Duration::from_secs(30);
/// The slowest upload that is waited for. Its progress cannot be seen, so it gets the time that it
/// would take at this speed, on top of [`SILENCE`].
const SLOWEST_BYTES_A_SECOND: u64 = 50_000;
/// The largest answer that is read whole, so that a break in it is retried too. Only `sql` asks for
/// more.
const LARGEST_WHOLE_ANSWER: usize = 64 << 20;

/// The codes of S3's faults that the AWS tools retry, whatever the status that they come with.
const PASSING_CODES: [&str; 9] = [
    "BandwidthLimitExceeded",
    "InternalError",
    "PriorRequestNotComplete",
    "RequestLimitExceeded",
    "RequestThrottled",
    "RequestTimeout",
    "SlowDown",
    "Throttling",
    "TooManyRequests",
];

/// A kind of store.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Service {
    S3,
    Google,
    Azure,
}

impl Service {
    /// The kind that a bucket's URL names.
    pub fn of(root: &str) -> Self {
        match root.split_once("://") {
            Some(("s3" | "s3a", _)) => Self::S3,
            Some(("gs", _)) => Self::Google,
            _ => Self::Azure,
        }
    }
}

/// Makes HTTP clients that follow this module's rules.
#[derive(Debug)]
pub struct Transport(pub Service);

impl HttpConnector for Transport {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let inner =
            ReqwestConnector::default().connect(&options.clone().with_timeout_disabled())?;
        Ok(HttpClient::new(Attempts {
            inner,
            service: self.0,
            silence: SILENCE,
        }))
    }
}

/// An HTTP client that gives up on a silent store, with an error that `object_store` retries.
#[derive(Debug)]
struct Attempts {
    inner: HttpClient,
    service: Service,
    silence: Duration,
}

#[async_trait]
impl HttpService for Attempts {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.send(request)
            .await
            .map_err(|error| match error.kind() {
                // This is the kind that is retried whatever the request.
                HttpErrorKind::Timeout | HttpErrorKind::Interrupted | HttpErrorKind::Decode => {
                    HttpError::new(HttpErrorKind::Request, error)
                }
                _ => error,
            })
    }
}

impl Attempts {
    /// Makes one attempt, in the way that the service needs.
    async fn send(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        match self.service {
            Service::Google => adapt_for_google(request.headers_mut()),
            Service::Azure if azure::is_batch(&request) => {
                let answer = self.attempt(request.clone()).await?;
                // So OneLake refuses any batch.
                if answer.status() != StatusCode::BAD_REQUEST {
                    return Ok(answer);
                }
                return azure::delete_one_by_one(&request, |deletion| self.attempt(deletion)).await;
            }
            Service::S3 | Service::Azure => {}
        }
        self.attempt(request).await
    }

    async fn attempt(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let method = request.method().clone();
        let uploading =
            Duration::from_secs(request.body().content_length() as u64 / SLOWEST_BYTES_A_SECOND);
        let (mut head, body) = within(self.silence + uploading, self.inner.execute(request))
            .await?
            .into_parts();

        let length = head
            .headers
            .get(CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse().ok());
        if method == Method::HEAD || length > Some(LARGEST_WHOLE_ANSWER) {
            return Ok(HttpResponse::from_parts(head, body));
        }

        let body = self.read(body, length.unwrap_or(0)).await?;
        if head.status == StatusCode::NOT_IMPLEMENTED {
            // So some stores answer a conditional write. Any status from 500 up would be retried.
            head.status = StatusCode::METHOD_NOT_ALLOWED;
        } else if (method == Method::POST || head.status.is_client_error())
            && has_passing_fault(&body)
        {
            head.status = StatusCode::SERVICE_UNAVAILABLE;
        }
        Ok(HttpResponse::from_parts(head, body.into()))
    }

    async fn read(&self, body: HttpResponseBody, length: usize) -> Result<Bytes, HttpError> {
        let mut bytes = Vec::with_capacity(length);
        let mut chunks = body.bytes_stream();
        while let Some(chunk) = within(self.silence, chunks.try_next()).await? {
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes.into())
    }
}

fn adapt_for_google(headers: &mut HeaderMap) {
    // object_store 0.13.2 makes a plain copy refuse to overwrite. None of ours has a condition.
    if headers.contains_key("x-goog-copy-source") {
        headers.remove("x-goog-if-generation-match");
    }
    // Otherwise an object that is stored with this encoding comes unpacked, and whole.
    if headers.contains_key(RANGE) {
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
    }
}

/// Whether an answer reports a fault that is worth a retry. S3 answers a deletion with 200, and
/// lists the keys that it failed on.
fn has_passing_fault(body: &[u8]) -> bool {
    let text = String::from_utf8_lossy(body);
    PASSING_CODES
        .iter()
        .any(|code| text.contains(&format!("<Code>{code}")))
}

async fn within<T>(
    time: Duration,
    attempt: impl Future<Output = Result<T, HttpError>>,
) -> Result<T, HttpError> {
    tokio::time::timeout(time, attempt)
        .await
        .map_err(|late| HttpError::new(HttpErrorKind::Timeout, late))?
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Answers after a wait.
    #[derive(Debug)]
    struct Slow(Duration);

    #[async_trait]
    impl HttpService for Slow {
        async fn call(&self, _: HttpRequest) -> Result<HttpResponse, HttpError> {
            tokio::time::sleep(self.0).await;
            Ok(HttpResponse::new(Bytes::new().into()))
        }
    }

    #[tokio::test]
    async fn a_silent_store_is_retried_but_a_large_upload_is_given_time() {
        let silence = Duration::from_millis(10);
        let attempts = Attempts {
            inner: HttpClient::new(Slow(silence * 20)),
            service: Service::S3,
            silence,
        };
        let upload = |bytes: usize| attempts.call(HttpRequest::new(vec![0; bytes].into()));
        assert_eq!(
            upload(100).await.unwrap_err().kind(),
            HttpErrorKind::Request
        );
        assert!(upload(32 << 20).await.is_ok());
    }
}
