//! Puts what is wrong with a certificate into words.

use std::net::IpAddr;

use chrono::DateTime;
use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, UnixTime};
use x509_parser::extensions::GeneralName;

/// Words a certificate's flaw as the rest of a sentence that begins with its name: the cause, then
/// the remedy.
///
/// `authorities` names the file that it was checked against.
pub fn flaw(error: &rustls::Error, authorities: &str) -> String {
    const RENEW: &str = "issue a new one with `throng certs` or your own authority";
    let rustls::Error::InvalidCertificate(error) = error else {
        return format!("cannot be used ({error}); {RENEW}");
    };

    match error {
        CertificateError::ExpiredContext { not_after, .. } => {
            format!("expired on {}; {RENEW}", moment(*not_after))
        }
        CertificateError::Expired => format!("has expired; {RENEW}"),
        CertificateError::NotValidYetContext { not_before, .. } => {
            format!(
                "is not valid until {}; check this machine's clock, or {RENEW}",
                moment(*not_before)
            )
        }
        // Two authorities of one name differ only in their signatures.
        CertificateError::UnknownIssuer
        | CertificateError::BadSignature
        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            format!(
                "is from another authority than {authorities}; give every process certificates of one authority"
            )
        }
        CertificateError::InvalidPurposeContext { required, .. } => {
            format!(
                "may not be used for {required}; issue it with the usages serverAuth and clientAuth"
            )
        }
        // rustls has no kinds of its own for these two.
        other if format!("{other:?}").contains("CaUsedAsEndEntity") => {
            "is an authority's own certificate; have the authority sign another, with CA:FALSE"
                .into()
        }
        other if format!("{other:?}").contains("UnsupportedCertVersion") => {
            "is X.509 version 1, which can name no host; issue it with a subjectAltName".into()
        }
        other => format!("cannot be used ({other}); {RENEW}"),
    }
}

/// A time for a message, such as `2024-03-13 at 22:00 UTC`.
pub fn moment(time: UnixTime) -> String {
    let time = i64::try_from(time.as_secs())
        .ok()
        .and_then(|seconds| DateTime::from_timestamp(seconds, 0));
    time.unwrap_or_default()
        .format("%Y-%m-%d at %H:%M UTC")
        .to_string()
}

/// The hosts that a certificate is for, as a list in a sentence.
pub fn hosts(certificate: &CertificateDer) -> String {
    let parsed = x509_parser::parse_x509_certificate(certificate).ok();
    let names = parsed
        .as_ref()
        .and_then(|(_, parsed)| parsed.subject_alternative_name().ok()?);
    let hosts: Vec<_> = names
        .iter()
        .flat_map(|names| &names.value.general_names)
        .filter_map(host_named)
        .collect();
    if hosts.is_empty() {
        "no host (it has no subjectAltName)".into()
    } else {
        hosts.join(", ")
    }
}

/// The DNS name or IP address in one of a certificate's alternative names, if it is either.
fn host_named(name: &GeneralName) -> Option<String> {
    match *name {
        GeneralName::DNSName(name) => Some(name.to_string()),
        GeneralName::IPAddress(bytes) => {
            let version_4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            let version_6 = <[u8; 16]>::try_from(bytes).map(IpAddr::from);
            Some(version_4.or(version_6).ok()?.to_string())
        }
        _ => None,
    }
}
