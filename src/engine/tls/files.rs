//! The PEM files of a `--tls` folder, under the names that Kubernetes gives them.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use throng_core::text::decode_text;

use crate::error::{Result, refuse, user};

/// The file of the certificates that a peer's is checked against.
pub const AUTHORITIES: &str = "ca.crt";
/// The file of this process's own certificate.
pub const CERTIFICATE: &str = "tls.crt";
/// The file of the private key of this process's certificate.
pub const KEY: &str = "tls.key";
/// The file of the authority's private key. Only `throng certs` reads it.
pub const AUTHORITY_KEY: &str = "ca.key";

/// The most bytes in a file, which is ten times a bundle of every public authority.
const LARGEST_FILE: u64 = 4 << 20;

/// One PEM file's text, with each line trimmed.
#[derive(PartialEq)]
pub struct Pem {
    pub path: PathBuf,
    pub text: String,
}

impl Pem {
    /// Reads a file. `advice` tells the user what to do if it is missing or too large.
    pub fn read(path: PathBuf, advice: &str) -> Result<Self> {
        let shown = path.display();
        let mut bytes = Vec::new();
        match File::open(&path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        {
            Ok(length) if length as u64 <= LARGEST_FILE => {}
            Ok(_) => {
                refuse!("{shown} is over the limit of 4 MiB for certificates and keys; {advice}")
            }
            Err(cause)
                if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                refuse!("{shown} does not exist; {advice}")
            }
            Err(cause) => refuse!(
                "cannot read {shown}: {cause}; make it a file that this process's user may read"
            ),
        }

        // What is not text has no PEM section, which is reported when one is wanted.
        let text = decode_text(bytes, LARGEST_FILE >> 20).unwrap_or_default();
        let trimmed = text.lines().flat_map(|line| [line.trim(), "\n"]).collect();
        Ok(Self {
            path,
            text: trimmed,
        })
    }

    /// The certificates in the file. Fails unless there is at least one.
    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>> {
        let shown = self.path.display();
        let certificates: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(self.text.as_bytes()).collect();
        match certificates {
            Ok(certificates) if !certificates.is_empty() => Ok(certificates),
            Ok(_) => refuse!(
                "{shown} holds no certificate; save one as PEM, which begins -----BEGIN CERTIFICATE-----"
            ),
            Err(_) => refuse!("{shown} is cut short or damaged; copy it again"),
        }
    }

    /// The first private key. One that needs a passphrase is refused.
    pub fn key(&self) -> Result<PrivateKeyDer<'static>> {
        let shown = self.path.display();
        if self.text.contains("ENCRYPTED PRIVATE KEY") || self.text.contains("4,ENCRYPTED") {
            refuse!("{shown} needs a passphrase; save it without one, with `openssl pkey`");
        }
        // The parser's own message may quote a line of the key.
        PrivateKeyDer::from_pem_slice(self.text.as_bytes()).map_err(|_| {
            user!("{shown} holds no whole private key; save one as PEM, or copy it again")
        })
    }
}

/// A folder's three files as they were read, not yet parsed or checked.
#[derive(PartialEq)]
pub struct Files {
    pub folder: PathBuf,
    pub authorities: Pem,
    /// This process's certificate, and then any that lie between it and the authority.
    pub certificate: Pem,
    pub key: Pem,
}

impl Files {
    /// Reads the folder that `--tls` names.
    pub fn read(folder: &Path) -> Result<Self> {
        const ADVICE: &str =
            "give --tls a folder with ca.crt, tls.crt and tls.key, such as `throng certs` writes";
        // A script's unset variable must not turn TLS off.
        if folder.as_os_str().is_empty() {
            refuse!("--tls or THRONG_TLS is empty; {ADVICE}");
        }

        let read = |name| Pem::read(folder.join(name), ADVICE);
        Ok(Self {
            folder: folder.into(),
            authorities: read(AUTHORITIES)?,
            certificate: read(CERTIFICATE)?,
            key: read(KEY)?,
        })
    }
}
