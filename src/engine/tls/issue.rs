//! `throng certs`: a private authority, and certificates that it signs.

use std::fs::DirBuilder;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, PublicKeyData,
};
use time::{Duration, OffsetDateTime};

use super::credentials::server_name;
use super::files::{AUTHORITIES, AUTHORITY_KEY, CERTIFICATE, KEY, Pem};
use crate::error::{Error, Result, quoted, refuse, user};

const AUTHORITY_LIFE: Duration = Duration::days(3653);
/// How much earlier certificates are dated, so that a machine whose clock is behind accepts them.
const CLOCK_SLACK: Duration = Duration::hours(1);
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// The certificate to issue.
#[derive(clap::Args)]
pub struct Order {
    /// The folder to write ca.crt, tls.crt and tls.key to
    #[arg(long, value_name = "DIR")]
    output: PathBuf,
    /// A DNS name or IP address by which the scheduler or an executor is reached [default: this
    /// machine's loopback]
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    host: Vec<String>,
    /// Sign with the ca.key in this folder [default: that in --output, or a new one that is written
    /// there]
    #[arg(long, value_name = "DIR")]
    authority: Option<PathBuf>,
    /// How long the certificate lasts
    #[arg(long, value_name = "N", default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..=3650))]
    days: u16,
    /// Replace tls.crt and tls.key. An authority's key is never replaced
    #[arg(long)]
    overwrite: bool,
}

/// A certificate authority, with its private key.
struct Authority {
    issuer: Issuer<'static, KeyPair>,
    /// The text of ca.crt, which has a second authority during a rotation.
    trusted: String,
    expires: OffsetDateTime,
}

/// The parameters that every certificate starts from: a name, and a life from just before now.
fn base_params(name: &str, expires: OffsetDateTime) -> CertificateParams {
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
        let mut params = base_params(
            &format!("throng authority {}", uuid::Uuid::new_v4()),
            expires,
        );
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];

        let key = KeyPair::generate().map_err(Error::internal)?;
        let trusted = params.self_signed(&key).map_err(Error::internal)?.pem();
        Ok(Self {
            issuer: Issuer::new(params, key),
            trusted,
            expires,
        })
    }

    /// Reads an authority's key from a folder, and finds its certificate there.
    fn read(folder: &Path) -> Result<Self> {
        const ADVICE: &str =
            "give --authority the folder in which `throng certs` made the authority";
        let key_file = Pem::read(folder.join(AUTHORITY_KEY), ADVICE)?;
        let trusted = Pem::read(folder.join(AUTHORITIES), ADVICE)?;

        let key_name = key_file.path.display();
        let name = trusted.path.display();
        let key = KeyPair::try_from(&key_file.key()?).map_err(|_| {
            user!("{key_name} is damaged, or of a kind not supported; save it as PKCS #8, with `openssl pkey`")
        })?;

        for certificate in trusted.certificates()? {
            let damaged = || user!("{name} is damaged; copy it again");
            let (_, parsed) =
                x509_parser::parse_x509_certificate(&certificate).map_err(|_| damaged())?;
            if parsed.public_key().subject_public_key.data != key.der_bytes() {
                continue;
            }

            let expires = parsed.validity().not_after.to_datetime();
            if expires <= OffsetDateTime::now_utc() {
                refuse!(
                    "the authority in {name} expired on {}; make a new one in a new folder",
                    expires.date()
                );
            }
            let issuer = Issuer::from_ca_cert_der(&certificate, key).map_err(|_| damaged())?;
            return Ok(Self {
                issuer,
                trusted: trusted.text,
                expires,
            });
        }
        refuse!("the key {key_name} matches no certificate in {name}; copy both from one place")
    }

    /// Signs a certificate for these hosts with a new key, for either end of a link. It cannot
    /// outlast the authority.
    fn sign(&self, hosts: &[String], life: Duration) -> Result<Issued> {
        let expires = self.expires.min(OffsetDateTime::now_utc() + life);
        let mut params = base_params("throng", expires);
        params.subject_alt_names = CertificateParams::new(hosts.to_vec())
            .map_err(Error::internal)?
            .subject_alt_names;
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        params.use_authority_key_identifier_extension = true;

        let key = KeyPair::generate().map_err(Error::internal)?;
        let certificate = params
            .signed_by(&key, &self.issuer)
            .map_err(Error::internal)?;
        Ok(Issued {
            certificate: certificate.pem(),
            key: key.serialize_pem(),
            expires,
        })
    }
}

/// A new certificate and its private key, both as PEM.
struct Issued {
    certificate: String,
    key: String,
    expires: OffsetDateTime,
}

/// Checks a host, and returns it as a certificate names it. A name may begin with a wildcard.
fn checked_host(host: &str) -> Result<String> {
    server_name(host.strip_prefix("*.").unwrap_or(host)).map_err(|_| {
        user!(
            "--host {} is no DNS name or IP address; give the host alone, with no scheme or port",
            quoted(host)
        )
    })?;
    Ok(host.trim_matches(['[', ']']).trim_end_matches('.').into())
}

/// What a write does about a file that is already there.
#[derive(Clone, Copy)]
enum IfPresent {
    Replace,
    Fail,
}

/// Writes a file whole or not at all, for its owner alone: a running server may read it at any
/// moment.
fn write_private(path: &Path, text: &str, if_present: IfPresent) -> Result<()> {
    let write = || -> std::io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        match if_present {
            IfPresent::Replace => file.persist(path)?,
            IfPresent::Fail => file.persist_noclobber(path)?,
        };
        Ok(())
    };
    write().map_err(|cause| {
        user!(
            "cannot write {}: {cause}; choose another --output",
            path.display()
        )
    })
}

impl Order {
    /// Whether the output folder has anything of this name, even a broken link.
    fn output_has(&self, name: &str) -> bool {
        self.output.join(name).symlink_metadata().is_ok()
    }

    /// The hosts that the certificate will name.
    fn hosts(&self) -> Result<Vec<String>> {
        if self.host.is_empty() {
            LOOPBACK.into_iter().map(checked_host).collect()
        } else {
            self.host.iter().map(|host| checked_host(host)).collect()
        }
    }

    /// Makes a new authority or reads the one that is to sign. Fails if the output folder belongs
    /// to another.
    fn signer(&self, is_new: bool) -> Result<Authority> {
        let shown = self.output.display();
        if is_new && self.output_has(AUTHORITIES) {
            refuse!(
                "{shown} trusts an authority whose {AUTHORITY_KEY} is not there; give its folder as --authority"
            );
        }

        let folder = self.authority.as_ref().unwrap_or(&self.output);
        let signer = if is_new {
            Authority::new()?
        } else {
            Authority::read(folder)?
        };
        if self.output_has(AUTHORITY_KEY)
            && !signer
                .trusted
                .contains(&Authority::read(&self.output)?.trusted)
        {
            refuse!("{shown} is another authority's own folder; choose another --output");
        }
        Ok(signer)
    }
}

/// Issues a certificate and writes its folder. Returns what to tell the user.
pub fn issue(order: Order) -> Result<String> {
    let output = &order.output;
    let shown = output.display();
    if output.to_string_lossy().contains("://") {
        refuse!("keys are not written to an object store; give --output a local folder");
    }
    let hosts = order.hosts()?;
    if !order.overwrite && (order.output_has(CERTIFICATE) || order.output_has(KEY)) {
        refuse!(
            "{shown} already holds a certificate; add --overwrite to renew it, or choose another --output"
        );
    }

    let is_new_authority = order.authority.is_none() && !order.output_has(AUTHORITY_KEY);
    let signer = order.signer(is_new_authority)?;
    let issued = signer.sign(&hosts, Duration::days(order.days.into()))?;

    let created = DirBuilder::new().recursive(true).mode(0o700).create(output);
    created.map_err(|cause| user!("cannot create {shown}: {cause}; choose another --output"))?;
    if is_new_authority {
        write_private(
            &output.join(AUTHORITY_KEY),
            &signer.issuer.key().serialize_pem(),
            IfPresent::Fail,
        )?;
    }
    write_private(
        &output.join(AUTHORITIES),
        &signer.trusted,
        IfPresent::Replace,
    )?;
    write_private(&output.join(KEY), &issued.key, IfPresent::Replace)?;
    write_private(
        &output.join(CERTIFICATE),
        &issued.certificate,
        IfPresent::Replace,
    )?;

    let mut summary = format!(
        "Wrote a certificate for {} to {shown}, valid until {}\n",
        hosts.join(", "),
        issued.expires.date()
    );
    if is_new_authority {
        summary += &format!(
            "Keep {AUTHORITY_KEY} to yourself: it issues certificates, and no server or client needs it\n"
        );
    }
    Ok(summary)
}
