//! Finds S3's credentials, region and endpoint as the AWS tools do: in the environment, then in
//! `~/.aws` with its profiles, roles and SSO, then from a container's or a machine's metadata
//! service.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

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

use super::secrets::keep_secret;

/// How long before their expiry credentials are renewed. It outlasts any request's retries.
const RENEW_WITHIN: Duration = Duration::from_secs(300);
/// How long the SDK may take to connect. Off a cloud nothing answers at the metadata address, and
/// finding that out should not take long.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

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
    let config = load_config().await?;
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
        }));
    }
    Ok(builder)
}

async fn load_config() -> object_store::Result<SdkConfig> {
    let options = ClientOptions::new()
        .with_allow_http(true)
        .with_connect_timeout(CONNECT_TIMEOUT);
    let connector =
        SharedHttpConnector::new(Connector(ReqwestConnector::default().connect(&options)?));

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
}

impl Renewing {
    /// The `old` credentials if they are fresh, or else new ones. If none can be had, the old serve
    /// until they expire.
    async fn renewed(&self, old: Option<Credentials>) -> object_store::Result<Credentials> {
        if let Some(old) = &old
            && lasts(old, RENEW_WITHIN)
        {
            return Ok(old.clone());
        }
        let new = async {
            check_named_profile().await?;
            self.chain.provide_credentials().await
        };
        match new.await {
            Ok(new) => Ok(new),
            Err(cause) => old
                .filter(|old| lasts(old, Duration::ZERO))
                .ok_or_else(|| no_credentials(&cause)),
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
struct Connector(HttpClient);

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let client = self.0.clone();
        HttpConnectorFuture::new(async move {
            let request = request
                .try_into_http1x()
                .map_err(|cause| ConnectorError::user(cause.into()))?;
            let request = request.map(|body| body.bytes().unwrap_or_default().to_vec().into());

            let broken = |cause: object_store::client::HttpError| ConnectorError::io(cause.into());
            let (head, body) = client.execute(request).await.map_err(broken)?.into_parts();
            let response = http::Response::from_parts(
                head,
                SdkBody::from(body.bytes().await.map_err(broken)?),
            );
            HttpResponse::try_from(response)
                .map_err(|cause| ConnectorError::other(cause.into(), None))
        })
    }
}
