//! A `--tls` folder's files, checked, as settings for each end of a link.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{ServerName, UnixTime};
use rustls::server::{NoServerSessionStorage, ParsedCertificate, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tonic::transport::{ClientTlsConfig, Endpoint, Identity};

use super::files::{AUTHORITIES, Files};
use super::flaws::{flaw, hosts};
use super::verifier::{HostVerifier, is_wrong_host};
use crate::error::{Error, Result, quoted, refuse, user};

/// What a certificate will be used for.
pub enum Role {
    Client,
    Scheduler,
    /// With the host that it advertises, and its scheduler's.
    Executor {
        advertised: String,
        scheduler: String,
    },
}

/// One process's certificate and the authorities that it trusts, ready for either end of a link.
pub struct Credentials {
    pub folder: PathBuf,
    pub server: Arc<ServerConfig>,
    /// For a link that is not gRPC.
    pub client: Arc<ClientConfig>,
    identity: Identity,
    verifier: Arc<HostVerifier>,
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but tonic and the stores' clients use it too")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A host as it stands in an address, where IPv6 has brackets.
pub fn server_name(host: &str) -> Result<ServerName<'static>> {
    ServerName::try_from(host.trim_matches(['[', ']']).to_string())
        .map_err(|_| user!("no certificate can name the host {}; use a DNS name or an IP address", quoted(host)))
}

fn authorities(files: &Files) -> Result<Arc<RootCertStore>> {
    let mut roots = RootCertStore::empty();
    for certificate in files.authorities.certificates()? {
        roots.add(certificate).map_err(|_| user!("{} is damaged; copy it again", files.authorities.path.display()))?;
    }
    Ok(Arc::new(roots))
}

/// The certificate with its key, once they are known to belong together.
fn key_pair(files: &Files, unusable: impl Fn(rustls::Error) -> Error) -> Result<Arc<CertifiedKey>> {
    let chain = files.certificate.certificates()?;
    let key = files.key.path.display();
    ParsedCertificate::try_from(&chain[0]).map_err(unusable)?;
    match CertifiedKey::from_der(chain, files.key.key()?, &provider()) {
        Ok(pair) => Ok(Arc::new(pair)),
        Err(rustls::Error::InconsistentKeys(_)) => {
            let certificate = files.certificate.path.display();
            refuse!("the key {key} does not match the certificate {certificate}; copy both from one place")
        }
        Err(_) => {
            refuse!(
                "{key} is damaged, or of a kind not supported; use P-256, P-384, Ed25519, or RSA of 2048 to 4096 bits"
            )
        }
    }
}

impl Credentials {
    /// Reads the folder once, and fails unless its certificate suits the role.
    pub fn read(folder: &Path, role: &Role) -> Result<Self> {
        Self::new(&Files::read(folder)?, role)
    }

    /// Checks the certificate as the other processes will, since only this one can say which file is at fault.
    pub(super) fn new(files: &Files, role: &Role) -> Result<Self> {
        let name = files.certificate.path.display();
        let unusable = |error: rustls::Error| {
            user!("the certificate {name} {}", flaw(&error, &files.authorities.path.display().to_string()))
        };
        let roots = authorities(files)?;
        let pair = key_pair(files, unusable)?;
        let alias = match role {
            Role::Executor { scheduler, .. } => Some(server_name(scheduler)?),
            Role::Client | Role::Scheduler => None,
        };
        let usual = WebPkiServerVerifier::builder_with_provider(roots.clone(), provider()).build();
        let verifier = Arc::new(HostVerifier { usual: usual.map_err(Error::internal)?, alias });
        let doorkeeper = WebPkiClientVerifier::builder_with_provider(roots, provider()).build();
        let doorkeeper = doorkeeper.map_err(Error::internal)?;

        let own = &pair.cert[0];
        let chain = &pair.cert[1..];
        let now = UnixTime::now();
        let as_server = |host| Ok::<_, Error>(verifier.verify_server_cert(own, chain, &server_name(host)?, &[], now));
        if !matches!(role, Role::Scheduler) {
            doorkeeper.verify_client_cert(own, chain, now).map_err(unusable)?;
        }
        match role {
            Role::Client => {}
            // A scheduler cannot know the name that it is reached by.
            Role::Scheduler => match as_server("localhost")? {
                Err(error) if !is_wrong_host(&error) => return Err(unusable(error)),
                _ => {}
            },
            Role::Executor { advertised, scheduler } => match as_server(advertised)? {
                Err(error) if is_wrong_host(&error) => refuse!(
                    "the certificate {name} is for {}, not for this executor's host {advertised} or its scheduler's, {scheduler}; issue one with `throng certs --host {advertised}`, or set --advertise",
                    hosts(own)
                ),
                Err(error) => return Err(unusable(error)),
                Ok(_) => {}
            },
        }

        let pair = Arc::new(SingleCertAndKey::from(pair));
        let server = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let mut server =
            server.map_err(Error::internal)?.with_client_cert_verifier(doorkeeper).with_cert_resolver(pair.clone());
        server.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        // A resumed session shows no certificate, and so could outlive it.
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;
        let client = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let client = client.map_err(Error::internal)?.dangerous().with_custom_certificate_verifier(verifier.clone());
        Ok(Self {
            folder: files.folder.clone(),
            server: Arc::new(server),
            client: Arc::new(client.with_client_cert_resolver(pair)),
            identity: Identity::from_pem(&files.certificate.text, &files.key.text),
            verifier,
        })
    }

    /// The file that servers' certificates are checked against.
    pub fn authorities(&self) -> String {
        self.folder.join(AUTHORITIES).display().to_string()
    }

    /// The same gRPC link, encrypted.
    pub fn secure(&self, endpoint: Endpoint) -> Result<Endpoint> {
        // tonic encrypts only https, whatever its settings, and Ballista writes most of its addresses with http.
        let endpoint = match endpoint.uri().to_string().strip_prefix("http://") {
            Some(address) => {
                let usual = ballista_core::utils::GrpcClientConfig::default();
                ballista_core::utils::create_grpc_client_endpoint(format!("https://{address}"), Some(&usual))
                    .map_err(Error::internal)?
            }
            None => endpoint,
        };
        let settings = ClientTlsConfig::new().identity(self.identity.clone());
        endpoint.tls_config_with_verifier(settings, self.verifier.clone()).map_err(Error::internal)
    }
}
