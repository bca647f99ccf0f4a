//! `throng certs`: a private authority, and certificates that it signs.

use std::fs::DirBuilder;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PublicKeyData,
};
use time::{Duration, OffsetDateTime};

use super::credentials::server_name;
use super::files::{AUTHORITIES, AUTHORITY_KEY, CERTIFICATE, KEY, Pem};
use crate::error::{Error, Result, quoted, refuse, user};

const AUTHORITY_LIFE: Duration = Duration::days(3653);
/// Certificates are dated this much earlier, so that a machine whose clock is behind accepts them.
const CLOCK_SLACK: Duration = Duration::hours(1);
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// The certificate to issue.
#[derive(clap::Args)]
pub struct Order {
    /// The folder to write ca.crt, tls.crt and tls.key to
    #[arg(long, value_name = "DIR")]
    output: PathBuf,
    /// A DNS name or IP address by which the scheduler or an executor is reached [default: this machine's loopback]
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    host: Vec<String>,
    /// Sign with the ca.key in this folder [default: that in --output, or a new one that is written there]
    #[arg(long, value_name = "DIR")]
    authority: Option<PathBuf>,
    /// How long the certificate lasts
    #[arg(long, value_name = "N", default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..=3650))]
    days: u16,
    /// Replace tls.crt and tls.key. An authority's key is never replaced
    #[arg(long)]
    overwrite: bool,
}

struct Authority {
    issuer: Issuer<'static, KeyPair>,
    /// The text of ca.crt, which holds a second authority during a rotation.
    trusted: String,
    expires: OffsetDateTime,
}

fn blank(name: &str, expires: OffsetDateTime) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.not_before = OffsetDateTime::now_utc() - CLOCK_SLACK;
    params.not_after = expires;
    params
}

impl Authority {
    fn new() -> Result<Self> {
        let expires = OffsetDateTime::now_utc() + AUTHORITY_LIFE;
        // A name of its own lets OpenSSL tell two authorities in one file apart.
        let mut params = blank(&format!("throng authority {}", uuid::Uuid::new_v4()), expires);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let key = KeyPair::generate().map_err(Error::internal)?;
        let trusted = params.self_signed(&key).map_err(Error::internal)?.pem();
        Ok(Self { issuer: Issuer::new(params, key), trusted, expires })
    }

    fn read(folder: &Path) -> Result<Self> {
        const FIX: &str = "give --authority the folder in which `throng certs` made the authority";
        let key_file = Pem::read(folder.join(AUTHORITY_KEY), FIX)?;
        let trusted = Pem::read(folder.join(AUTHORITIES), FIX)?;
        let key_name = key_file.path.display();
        let name = trusted.path.display();
        let key = KeyPair::try_from(&key_file.key()?).map_err(|_| {
            user!("{key_name} is damaged, or of a kind not supported; save it as PKCS #8, with `openssl pkey`")
        })?;
        for certificate in trusted.certificates()? {
            let damaged = || user!("{name} is damaged; copy it again");
            let (_, parsed) = x509_parser::parse_x509_certificate(&certificate).map_err(|_| damaged())?;
            if parsed.public_key().subject_public_key.data == key.der_bytes() {
                let expires = parsed.validity().not_after.to_datetime();
                if expires <= OffsetDateTime::now_utc() {
                    refuse!("the authority in {name} expired on {}; make a new one in a new folder", expires.date());
                }
                let issuer = Issuer::from_ca_cert_der(&certificate, key).map_err(|_| damaged())?;
                return Ok(Self { issuer, trusted: trusted.text, expires });
            }
        }
        refuse!("the key {key_name} matches no certificate in {name}; copy both from one place")
    }
}

/// A host as a certificate holds it. A name may begin with a wildcard.
fn checked_host(host: &str) -> Result<String> {
    server_name(host.strip_prefix("*.").unwrap_or(host)).map_err(|_| {
        user!("--host {} is no DNS name or IP address; give the host alone, with no scheme or port", quoted(host))
    })?;
    Ok(host.trim_matches(['[', ']']).trim_end_matches('.').into())
}

/// Writes a file whole or not at all, for its owner alone: a running server may read it at any moment.
fn write_private(path: &Path, text: &str, replace: bool) -> Result<()> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        if replace { file.persist(path) } else { file.persist_noclobber(path) }.map_err(std::io::Error::from)
    };
    write().map(drop).map_err(|cause| user!("cannot write {}: {cause}; choose another --output", path.display()))
}

/// Writes the files, and returns what to tell the user.
pub fn issue(Order { output, host, authority, days, overwrite }: Order) -> Result<String> {
    let shown = output.display();
    if output.to_string_lossy().contains("://") {
        refuse!("keys are not written to an object store; give --output a local folder");
    }
    let hosts = if host.is_empty() { LOOPBACK.map(String::from).into() } else { host };
    let hosts = hosts.iter().map(|host| checked_host(host)).collect::<Result<Vec<_>>>()?;
    let has = |name: &str| output.join(name).symlink_metadata().is_ok();
    if !overwrite && (has(CERTIFICATE) || has(KEY)) {
        refuse!("{shown} already holds a certificate; add --overwrite to renew it, or choose another --output");
    }
    let is_new = authority.is_none() && !has(AUTHORITY_KEY);
    if is_new && has(AUTHORITIES) {
        refuse!("{shown} trusts an authority whose {AUTHORITY_KEY} is not there; give its folder as --authority");
    }
    let signer = if is_new { Authority::new()? } else { Authority::read(authority.as_ref().unwrap_or(&output))? };
    if has(AUTHORITY_KEY) && !signer.trusted.contains(&Authority::read(&output)?.trusted) {
        refuse!("{shown} is another authority's own folder; choose another --output");
    }

    let expires = signer.expires.min(OffsetDateTime::now_utc() + Duration::days(days.into()));
    let mut params = blank("throng", expires);
    params.subject_alt_names = CertificateParams::new(hosts.clone()).map_err(Error::internal)?.subject_alt_names;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    params.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate().map_err(Error::internal)?;
    let certificate = params.signed_by(&key, &signer.issuer).map_err(Error::internal)?;

    let created = DirBuilder::new().recursive(true).mode(0o700).create(&output);
    created.map_err(|cause| user!("cannot create {shown}: {cause}; choose another --output"))?;
    if is_new {
        write_private(&output.join(AUTHORITY_KEY), &signer.issuer.key().serialize_pem(), false)?;
    }
    write_private(&output.join(AUTHORITIES), &signer.trusted, true)?;
    write_private(&output.join(KEY), &key.serialize_pem(), true)?;
    write_private(&output.join(CERTIFICATE), &certificate.pem(), true)?;
    let mut summary =
        format!("Wrote a certificate for {} to {shown}, valid until {}\n", hosts.join(", "), expires.date());
    if is_new {
        summary +=
            &format!("Keep {AUTHORITY_KEY} to yourself: it issues certificates, and no server or client needs it\n");
    }
    Ok(summary)
}
