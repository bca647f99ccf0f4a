//! Mutual TLS on a cluster's links: whoever has a certificate of the cluster's authority is let in,
//! and nobody else.

mod credentials;
mod files;
mod flaws;
mod issue;
mod listener;
mod probe;
mod verifier;

use std::path::Path;
use std::sync::{Arc, Mutex};

pub use credentials::{Credentials, HANDSHAKE_TIMEOUT, ProcessRole};
use files::Files;
pub use issue::{Order, issue};
pub use listener::Listener;
pub use probe::refusal;

use crate::error::Result;
use crate::locks::locked;

/// A server's `--tls` folder. Certificates are renewed in place, so it is read again for each
/// connection.
pub struct Watched {
    role: ProcessRole,
    latest: Mutex<Latest>,
}

/// What a watched folder had when it was last read.
struct Latest {
    /// The files as last read, whether they could be used or not.
    files: Files,
    /// The newest credentials that passed their checks.
    usable: Arc<Credentials>,
}

impl Watched {
    /// Starts to watch a folder. It fails if the files cannot be used now, but a later fault only
    /// keeps the last good ones in use.
    pub fn open(folder: &Path, role: ProcessRole) -> Result<Arc<Self>> {
        let files = credentials::read_once_renewed(folder)?;
        let usable = Arc::new(Credentials::new(&files, &role)?);
        Ok(Arc::new(Self {
            role,
            latest: Mutex::new(Latest { files, usable }),
        }))
    }

    /// The newest credentials that could be used. Halfway through a renewal, the key and the
    /// certificate do not match.
    pub fn current(&self) -> Arc<Credentials> {
        let mut latest = locked(&self.latest);
        if let Ok(files) = Files::read(&latest.files.folder)
            && files != latest.files
        {
            match Credentials::new(&files, &self.role) {
                Ok(renewed) => latest.usable = Arc::new(renewed),
                Err(flaw) => tracing::warn!("keeping the certificate in use, since {flaw}"),
            }
            latest.files = files;
        }
        latest.usable.clone()
    }
}
