//! Finds S3's credentials, region and endpoint as the AWS tools do: in the environment, then in
//! `~/.aws` with its profiles, roles and SSO, then from a container's or a machine's metadata
//! service.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use aws_config::environment::EnvironmentVariableRegionProvider;
use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::ProfileFileRegionProvider;
use aws_config::{BehaviorVersion, SdkConfig};
use aws_credential_types::Credentials;
use aws_credential_types::provider::error::CredentialsError;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use aws_smithy_runtime_api::client::http::{
    HttpConnector, HttpConnectorFuture, SharedHttpConnector, http_client_fn,
};
use aws_smithy_runtime_api::client::orchestrator::{HttpRequest, HttpResponse};
use aws_smithy_runtime_api::client::result::ConnectorError;
use aws_smithy_types::body::SdkBody;
use aws_types::os_shim_internal::{Env, Fs};
use aws_types::service_config::ServiceConfigKey;
use object_store::aws::{AmazonS3Builder, AwsCredential};
use object_store::client::{HttpClient, HttpConnector as _, ReqwestConnector};
use object_store::{ClientOptions, CredentialProvider};
use tokio::sync::Mutex;

use super::PATIENCE;
use super::secrets::keep_secret;

/// How long before their expiry credentials are renewed. It outlasts any request's retries.
const RENEW_WITHIN: Duration = Duration::from_secs(300);
/// How long the SDK may take to connect. Off a cloud nothing answers at the metadata address, and
/// finding that out should not take long.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(1);
/// How the paths of a machine's metadata service begin.
const MACHINE_ROLE_PATH: &str = "/latest/";

/// Variables that `object_store` takes credentials from, and the AWS tools do not.
const OBJECT_STORE_ONLY: [&str; 4] = [
    "AWS_METADATA_ENDPOINT",
    "AWS_IMDSV1_FALLBACK",
    "AWS_ENDPOINT_URL_STS",
    "AWS_TOKEN",
];

/// Why no credentials could be had, with what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NoCredentials(String);

/// An environment variable's value, unless it is unset or empty.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// A builder that lacks only its bucket and its rules for retries.
pub async fn builder() -> object_store::Result<AmazonS3Builder> {
    let service_is_down = Arc::<AtomicBool>::default();
    let config = load_config(service_is_down.clone()).await?;
    let mut builder = AmazonS3Builder::from_env();
    if let Some(region) = config.region() {
        builder = builder.with_region(region.to_string());
    }

    let from_environment = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]
        .into_iter()
        .find_map(variable);
    if let Some(endpoint) = from_environment.or_else(|| endpoint_in_profile(&config)) {
        builder = builder
            .with_allow_http(endpoint.starts_with("http://"))
            .with_endpoint(endpoint);
    }

    let is_left_to_object_store = variable("AWS_PROFILE").is_none()
        && OBJECT_STORE_ONLY
            .into_iter()
            .any(|name| variable(name).is_some());
    if !is_left_to_object_store && let Some(chain) = config.credentials_provider() {
        builder = builder.with_credentials(Arc::new(Renewing {
            chain,
            cached: Mutex::default(),
            service_is_down,
        }));
    }
    Ok(builder)
}

async fn load_config(service_is_down: Arc<AtomicBool>) -> object_store::Result<SdkConfig> {
    let options = ClientOptions::new()
        .with_allow_http(true)
        .with_connect_timeout(CONNECT_TIMEOUT);
    let connector = SharedHttpConnector::new(Connector {
        client: ReqwestConnector::default().connect(&options)?,
        service_is_down,
    });

    // The usual chain would also ask the metadata service, even with keys in hand.
    let region = RegionProviderChain::first_try(EnvironmentVariableRegionProvider::new())
        .or_else(
            ProfileFileRegionProvider::builder()
                .configure(&Default::default())
                .build(),
        )
        .or_else("us-east-1");
    let loader = aws_config::defaults(BehaviorVersion::latest()).region(region);
    Ok(loader
        .http_client(http_client_fn(move |_, _| connector.clone()))
        .load()
        .await)
}

fn endpoint_in_profile(config: &SdkConfig) -> Option<String> {
    let key = ServiceConfigKey::builder()
        .service_id("S3")
        .env("AWS_ENDPOINT_URL")
        .profile("endpoint_url")
        .build();
    let for_s3 = config
        .service_config()
        .zip(key.ok())
        .and_then(|(services, key)| services.load_config(key));
    for_s3.or_else(|| config.endpoint_url().map(String::from))
}

/// Keeps the chain's credentials until they are about to expire.
#[derive(Debug)]
struct Renewing {
    chain: SharedCredentialsProvider,
    cached: Mutex<Option<Credentials>>,
    /// Whether a request of the chain has met a fault that may pass. Its errors do not tell.
    service_is_down: Arc<AtomicBool>,
}

impl Renewing {
    /// The `old` credentials if they are fresh, or else new ones. If none can be had, the old serve
    /// until they expire, and a service that is down is waited for as a store is.
    async fn renewed(&self, old: Option<Credentials>) -> object_store::Result<Credentials> {
        if let Some(old) = &old
            && lasts(old, RENEW_WITHIN)
        {
            return Ok(old.clone());
        }
        let new = async || {
            check_named_profile().await?;
            self.chain.provide_credentials().await
        };

        let began = Instant::now();
        loop {
            self.service_is_down.store(false, Relaxed);
            let cause = match new().await {
                Ok(new) => return Ok(new),
                Err(cause) => cause,
            };
            if let Some(old) = old.as_ref().filter(|old| lasts(old, Duration::ZERO)) {
                return Ok(old.clone());
            }
            if !self.service_is_down.load(Relaxed) {
                return Err(no_credentials(&cause));
            }
            if began.elapsed() >= PATIENCE {
                return Err(object_store::Error::Generic {
                    store: "S3",
                    source: "the service that gives the AWS credentials is down; try again when it is back".into(),
                });
            }
            tokio::time::sleep(ASK_AGAIN_AFTER).await;
        }
    }
}

/// Fails if `AWS_PROFILE` is to give the credentials, and is none of the profiles in `~/.aws`. The
/// SDK would pass over a mistyped name, and go on as the machine's role.
async fn check_named_profile() -> Result<(), CredentialsError> {
    let has_keys = variable("AWS_ACCESS_KEY_ID").is_some();
    let Some(name) = variable("AWS_PROFILE").filter(|_| !has_keys) else {
        return Ok(());
    };
    let profiles = aws_config::profile::load(&Fs::real(), &Env::real(), &Default::default(), None)
        .await
        .map_err(CredentialsError::invalid_configuration)?;
    if profiles.is_empty() || profiles.get_profile(&name).is_some() {
        Ok(())
    } else {
        Err(CredentialsError::invalid_configuration("no such profile"))
    }
}

/// Whether credentials will still be valid after this long.
fn lasts(credentials: &Credentials, time: Duration) -> bool {
    credentials
        .expiry()
        .is_none_or(|end| end > SystemTime::now() + time)
}

#[async_trait]
impl CredentialProvider for Renewing {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut cached = self.cached.lock().await;
        let credentials = self.renewed(cached.clone()).await?;

        let credential = AwsCredential {
            key_id: credentials.access_key_id().into(),
            secret_key: credentials.secret_access_key().into(),
            token: credentials.session_token().map(String::from),
        };
        keep_secret(&credential.key_id);
        keep_secret(&credential.secret_key);
        if let Some(token) = &credential.token {
            keep_secret(token);
        }

        *cached = Some(credentials);
        Ok(Arc::new(credential))
    }
}

/// The error for a failure to find credentials.
///
/// The cause's own words are left out: they may quote a file of keys, or a program's output.
fn no_credentials(cause: &CredentialsError) -> object_store::Error {
    let profile = variable("AWS_PROFILE").unwrap_or_else(|| "default".into());
    let message = match cause {
        CredentialsError::CredentialsNotLoaded(_) => {
            "no AWS credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE".into()
        }
        CredentialsError::InvalidConfiguration(_) => format!(
            "the AWS profile {profile:?} is missing or not usable; check AWS_PROFILE, ~/.aws/config and ~/.aws/credentials"
        ),
        _ => format!(
            "the AWS credentials of the profile {profile:?}, or of this machine's role, could not be had; for SSO, run `aws sso login`, and otherwise see `aws sts get-caller-identity`"
        ),
    };
    object_store::Error::Generic {
        store: "S3",
        source: Box::new(NoCredentials(message)),
    }
}

/// Sends the SDK's requests through the HTTP client that we have. Its own would bring a second TLS
/// library.
#[derive(Debug)]
struct Connector {
    client: HttpClient,
    service_is_down: Arc<AtomicBool>,
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let client = self.client.clone();
        let service_is_down = self.service_is_down.clone();
        HttpConnectorFuture::new(async move {
            let request = request
                .try_into_http1x()
                .map_err(|cause| ConnectorError::user(cause.into()))?;
            let request = request.map(|body| body.bytes().unwrap_or_default().to_vec().into());

            // Off a cloud nobody answers for the machine's role, and that is no outage.
            let must_be_there = !request.uri().path().starts_with(MACHINE_ROLE_PATH);
            let broken = |cause: object_store::client::HttpError| {
                service_is_down.fetch_or(must_be_there, Relaxed);
                ConnectorError::io(cause.into())
            };
            let (head, body) = client.execute(request).await.map_err(broken)?.into_parts();
            let is_busy =
                head.status.is_server_error() || head.status == http::StatusCode::TOO_MANY_REQUESTS;
            service_is_down.fetch_or(is_busy, Relaxed);
            let response = http::Response::from_parts(
                head,
                SdkBody::from(body.bytes().await.map_err(broken)?),
            );
            HttpResponse::try_from(response)
                .map_err(|cause| ConnectorError::other(cause.into(), None))
        })
    }
}
