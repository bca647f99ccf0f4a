//! How a client checks the host that a server's certificate names.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, SignatureScheme};

use super::flaws::hosts;

/// Accepts a server whose certificate names the host that was dialled, or else `alias`.
///
/// An executor in a container learns its address only when it starts, too late for a certificate.
/// It may show one that names the scheduler's host instead, since whoever has that is already
/// trusted with every job.
#[derive(Debug)]
pub struct HostVerifier {
    pub usual: Arc<WebPkiServerVerifier>,
    pub alias: Option<ServerName<'static>>,
}

/// Whether a certificate was refused because it does not name the host.
pub fn is_wrong_host(error: &rustls::Error) -> bool {
    use CertificateError::{NotValidForName, NotValidForNameContext};
    matches!(
        error,
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })
    )
}

impl ServerCertVerifier for HostVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        chain: &[CertificateDer],
        host: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let verify = |host| {
            self.usual
                .verify_server_cert(certificate, chain, host, ocsp, now)
        };
        let mut outcome = verify(host);
        if let Some(alias) = &self.alias
            && outcome.as_ref().is_err_and(is_wrong_host)
        {
            outcome = verify(alias);
        }

        match outcome {
            // rustls lists the certificate's hosts in Rust's own notation.
            Err(error) if is_wrong_host(&error) => {
                let presented = vec![hosts(certificate)];
                Err(CertificateError::NotValidForNameContext {
                    expected: host.to_owned(),
                    presented,
                }
                .into())
            }
            other => other,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual
            .verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual
            .verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
