//! A `--tls` folder's files, checked, as settings for each end of a link.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{ServerName, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoServerSessionStorage, ParsedCertificate, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tonic::transport::{ClientTlsConfig, Endpoint, Identity};

use super::files::{AUTHORITIES, CERTIFICATE, Files, KEY};
use super::flaws::{flaw, hosts};
use super::verifier::{HostVerifier, is_wrong_host};
use crate::error::{Error, Result, quoted, refuse, user};

/// How long opening a link may take, and then how long its handshake may.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// A renewal writes the files one after another, and takes at most this long.
const RENEWAL: Duration = Duration::from_secs(5);

/// What a certificate will be used for.
pub enum ProcessRole {
    Client,
    Scheduler,
    /// An executor, with the host that it advertises and its scheduler's.
    Executor {
        advertised: String,
        scheduler: String,
    },
}

/// One process's certificate and the authorities that it trusts, ready for either end of a link.
pub struct Credentials {
    pub folder: PathBuf,
    /// The settings for accepting a link.
    pub server: Arc<ServerConfig>,
    /// The settings for opening a link that is not gRPC.
    pub client: Arc<ClientConfig>,
    identity: Identity,
    verifier: Arc<HostVerifier>,
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but tonic and the stores' clients use it too"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Parses a host as it stands in an address, where IPv6 has brackets.
pub fn server_name(host: &str) -> Result<ServerName<'static>> {
    ServerName::try_from(host.trim_matches(['[', ']']).to_string()).map_err(|_| {
        user!(
            "no certificate can name the host {}; use a DNS name or an IP address",
            quoted(host)
        )
    })
}

fn authorities(files: &Files) -> Result<Arc<RootCertStore>> {
    let mut roots = RootCertStore::empty();
    for certificate in files.authorities.certificates()? {
        roots.add(certificate).map_err(|_| {
            user!(
                "{} is damaged; copy it again",
                files.authorities.path.display()
            )
        })?;
    }
    Ok(Arc::new(roots))
}

/// The error for a flaw in this process's own certificate.
fn unusable(files: &Files, error: &rustls::Error) -> Error {
    let name = files.certificate.path.display();
    let authorities = files.authorities.path.display().to_string();
    user!("the certificate {name} {}", flaw(error, &authorities))
}

/// The certificate with its key, once they are known to belong together.
fn key_pair(files: &Files) -> Result<Arc<CertifiedKey>> {
    let chain = files.certificate.certificates()?;
    let key = files.key.path.display();
    ParsedCertificate::try_from(&chain[0]).map_err(|error| unusable(files, &error))?;

    match CertifiedKey::from_der(chain, files.key.key()?, &provider()) {
        Ok(pair) => Ok(Arc::new(pair)),
        Err(rustls::Error::InconsistentKeys(_)) => {
            let certificate = files.certificate.path.display();
            refuse!(
                "the key {key} does not match the certificate {certificate}; copy both from one place"
            )
        }
        Err(_) => {
            refuse!(
                "{key} is damaged, or of a kind not supported; use P-256, P-384, Ed25519, or RSA of 2048 to 4096 bits"
            )
        }
    }
}

/// Reads a folder. If the key and the certificate are no pair, and one was written just now, it
/// waits for the renewal to end.
pub(super) fn read_once_renewed(folder: &Path) -> Result<Files> {
    let is_just_written = |name| {
        let written = folder
            .join(name)
            .metadata()
            .and_then(|file| file.modified());
        written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age < RENEWAL))
    };
    let began = Instant::now();
    loop {
        let files = Files::read(folder)?;
        let may_be_renewing =
            [CERTIFICATE, KEY].into_iter().any(is_just_written) && began.elapsed() < RENEWAL;
        if !may_be_renewing || key_pair(&files).is_ok() {
            return Ok(files);
        }
        std::thread::sleep(RENEWAL / 50);
    }
}

/// The checks that each end of a link makes of the other's certificate.
struct Verifiers {
    of_servers: Arc<HostVerifier>,
    of_clients: Arc<dyn ClientCertVerifier>,
}

impl Verifiers {
    fn new(roots: Arc<RootCertStore>, role: &ProcessRole) -> Result<Self> {
        let alias = match role {
            ProcessRole::Executor { scheduler, .. } => Some(server_name(scheduler)?),
            ProcessRole::Client | ProcessRole::Scheduler => None,
        };
        let usual = WebPkiServerVerifier::builder_with_provider(roots.clone(), provider())
            .build()
            .map_err(Error::internal)?;
        let of_clients = WebPkiClientVerifier::builder_with_provider(roots, provider())
            .build()
            .map_err(Error::internal)?;
        Ok(Self {
            of_servers: Arc::new(HostVerifier { usual, alias }),
            of_clients,
        })
    }

    /// Checks this process's certificate as the others will, since only this one can say which file
    /// is at fault.
    fn check_own(&self, files: &Files, pair: &CertifiedKey, role: &ProcessRole) -> Result<()> {
        let own = &pair.cert[0];
        let chain = &pair.cert[1..];
        let now = UnixTime::now();

        // A scheduler is never a client, and a client is never a server.
        if !matches!(role, ProcessRole::Scheduler) {
            self.of_clients
                .verify_client_cert(own, chain, now)
                .map_err(|error| unusable(files, &error))?;
        }
        let host = match role {
            ProcessRole::Client => return Ok(()),
            ProcessRole::Scheduler => "localhost",
            ProcessRole::Executor { advertised, .. } => advertised,
        };

        let Err(error) =
            self.of_servers
                .verify_server_cert(own, chain, &server_name(host)?, &[], now)
        else {
            return Ok(());
        };
        if !is_wrong_host(&error) {
            return Err(unusable(files, &error));
        }

        // A scheduler cannot know the name that it is reached by, so only an executor's host must
        // match.
        if let ProcessRole::Executor {
            advertised,
            scheduler,
        } = role
        {
            let name = files.certificate.path.display();
            refuse!(
                "the certificate {name} is for {}, not for this executor's host {advertised} or its scheduler's, {scheduler}; issue one with `throng certs --host {advertised}`, or set --advertise",
                hosts(own)
            );
        }
        Ok(())
    }
}

fn server_config(
    own: Arc<SingleCertAndKey>,
    verifier: Arc<dyn ClientCertVerifier>,
) -> Result<ServerConfig> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(own);
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];

    // A resumed session shows no certificate, and so could outlive it.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(config)
}

fn client_config(own: Arc<SingleCertAndKey>, verifier: Arc<HostVerifier>) -> Result<ClientConfig> {
    Ok(ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_client_cert_resolver(own))
}

impl Credentials {
    /// Reads the folder once, and fails unless its certificate suits the role.
    pub fn read(folder: &Path, role: &ProcessRole) -> Result<Self> {
        Self::new(&read_once_renewed(folder)?, role)
    }

    /// Parses a folder's files, and fails unless the certificate suits the role.
    pub(super) fn new(files: &Files, role: &ProcessRole) -> Result<Self> {
        let roots = authorities(files)?;
        let pair = key_pair(files)?;
        let verifiers = Verifiers::new(roots, role)?;
        verifiers.check_own(files, &pair, role)?;

        let own = Arc::new(SingleCertAndKey::from(pair));
        Ok(Self {
            folder: files.folder.clone(),
            server: Arc::new(server_config(own.clone(), verifiers.of_clients)?),
            client: Arc::new(client_config(own, verifiers.of_servers.clone())?),
            identity: Identity::from_pem(&files.certificate.text, &files.key.text),
            verifier: verifiers.of_servers,
        })
    }

    /// The file that servers' certificates are checked against.
    pub fn authorities(&self) -> String {
        self.folder.join(AUTHORITIES).display().to_string()
    }

    /// The same gRPC link, encrypted.
    pub fn secure(&self, endpoint: Endpoint) -> Result<Endpoint> {
        // tonic encrypts only https, whatever its settings, and Ballista writes most of its
        // addresses with http.
        let endpoint = match endpoint.uri().to_string().strip_prefix("http://") {
            Some(address) => {
                let usual = ballista_core::utils::GrpcClientConfig::default();
                ballista_core::utils::create_grpc_client_endpoint(
                    format!("https://{address}"),
                    Some(&usual),
                )
                .map_err(Error::internal)?
            }
            None => endpoint,
        };

        let settings = ClientTlsConfig::new()
            .identity(self.identity.clone())
            .timeout(HANDSHAKE_TIMEOUT);
        endpoint
            .tls_config_with_verifier(settings, self.verifier.clone())
            .map_err(Error::internal)
    }
}
