//! The name of a file or folder, on disk or in an object store.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use url::Url;

use super::remote::SCHEMES;
use crate::error::{Error, Result, refuse, user};

/// A path on disk, or a key in a bucket. The `root` of such a key is like `s3://bucket`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Location {
    /// An absolute path, so that it means the same to an executor.
    Local(OsString),
    Remote {
        root: String,
        key: String,
    },
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(f),
            Self::Remote { root, key } => write!(f, "{root}/{key}"),
        }
    }
}

impl From<PathBuf> for Location {
    fn from(path: PathBuf) -> Self {
        Self::Local(path.into())
    }
}

impl Location {
    /// Parses a path or URL as a user writes it.
    ///
    /// A relative path starts at the working folder. Credentials in a URL are refused.
    pub fn parse(text: &str) -> Result<Self> {
        match text.split_once("://") {
            Some((scheme, rest)) if scheme != "file" && !scheme.contains('/') => {
                Self::parse_remote(scheme, rest)
            }
            _ => Self::parse_local(text),
        }
    }

    fn parse_local(text: &str) -> Result<Self> {
        let path = text.strip_prefix("file://").unwrap_or(text);
        let absolute = std::path::absolute(path)
            .map_err(|cause| user!("{text:?} is not a usable path: {cause}"))?;
        // Going through the components drops a slash at the end.
        Ok(absolute.components().collect::<PathBuf>().into())
    }

    /// Parses a URL, given what comes before and after its `://`.
    fn parse_remote(scheme: &str, rest: &str) -> Result<Self> {
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        // Hadoop writes an Azure container as `container@account`.
        let has_user = bucket.contains('@') && !scheme.starts_with("abfs");
        if bucket.contains(':') || has_user {
            refuse!(
                "a {scheme}:// path names only a bucket and a key; put credentials and endpoints in the environment"
            );
        }
        if !SCHEMES.contains(&scheme) || bucket.is_empty() {
            refuse!(
                "cannot use {scheme}://{bucket}; give a local path, or s3://, gs:// or az:// and a bucket"
            );
        }
        Ok(Self::Remote {
            root: format!("{scheme}://{bucket}"),
            key: key.trim_matches('/').into(),
        })
    }

    /// The path on disk. A place in a store has none.
    pub fn path(&self) -> Option<&Path> {
        if let Self::Local(path) = self {
            Some(Path::new(path))
        } else {
            None
        }
    }

    /// The file or folder at the relative path `name` inside this folder.
    pub fn join(&self, name: &str) -> Self {
        match self {
            Self::Local(path) => Path::new(path).join(name).into(),
            Self::Remote { root, key } => Self::Remote {
                root: root.clone(),
                key: format!("{key}/{name}").trim_start_matches('/').into(),
            },
        }
    }

    /// The folder that this is in. The top of a disk or a bucket has none.
    pub fn parent(&self) -> Option<Self> {
        match self {
            Self::Local(path) => Path::new(path)
                .parent()
                .map(|parent| parent.to_path_buf().into()),
            Self::Remote { key, .. } if key.is_empty() => None,
            Self::Remote { root, key } => {
                let (folder, _) = key.rsplit_once('/').unwrap_or_default();
                Some(Self::Remote {
                    root: root.clone(),
                    key: folder.into(),
                })
            }
        }
    }

    /// The last part of the path, after its last slash.
    pub fn name(&self) -> String {
        self.to_string()
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .into()
    }

    /// The path from `folder` down to here, if this is inside it.
    pub fn below(&self, folder: &Self) -> Option<String> {
        let whole = self.to_string();
        let rest = whole.strip_prefix(folder.to_string().trim_end_matches('/'))?;
        rest.strip_prefix('/').map(String::from)
    }

    /// The same place with links and `..` resolved, for telling whether two names are one.
    pub fn resolved(&self) -> Self {
        match self.path().map(Path::canonicalize) {
            Some(Ok(path)) => path.into(),
            _ => self.clone(),
        }
    }

    /// The same place, [resolved](Self::resolved) only if its name has a `..`, which a URL would
    /// resolve without regard to links.
    pub fn resolved_dots(&self) -> Self {
        if self.to_string().split('/').any(|name| name == "..") {
            self.resolved()
        } else {
            self.clone()
        }
    }

    /// This place as a URL, with every character of the path escaped that could mean something
    /// else.
    pub fn url(&self) -> Result<Url> {
        let url = match self {
            Self::Local(path) => Url::from_file_path(path).ok(),
            Self::Remote { root, key } => object_url(root, key),
        };
        url.ok_or_else(|| user!("{self} cannot be written as a URL; move it to a plainer path"))
    }

    /// The place that [`Self::url`] made this URL from. Returns `None` if it names no place that
    /// throng can use.
    pub fn from_url(url: &Url) -> Option<Self> {
        match url.scheme() {
            "file" => url.to_file_path().ok().map(Self::from),
            _ => {
                let key = object_store::path::Path::from_url_path(url.path()).ok()?;
                Self::parse(&format!("{}/{key}", &url[..url::Position::AfterPort])).ok()
            }
        }
    }

    /// Turns a failure of the system at this place into an error.
    ///
    /// A wrong path or a lack of rights is the user's error, and a missing file is `NotFound`.
    pub fn fault(&self, cause: io::Error) -> Error {
        match cause.kind() {
            ErrorKind::NotFound => Error::NotFound(self.to_string()),
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                user!("cannot use {self}: {cause}; check its permissions")
            }
            ErrorKind::NotADirectory
            | ErrorKind::IsADirectory
            | ErrorKind::AlreadyExists
            | ErrorKind::InvalidFilename => {
                user!("cannot use {self}: {cause}; check the path")
            }
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Error::Io(format!(
                    "cannot write {self}: {cause}; free some space and run the same command again"
                ))
            }
            _ => Error::Io(format!("cannot use {self}: {cause}")),
        }
    }
}

fn object_url(root: &str, key: &str) -> Option<Url> {
    let mut url = Url::parse(root).ok()?;
    url.path_segments_mut().ok()?.extend(key.split('/'));
    Some(url)
}

/// Turns `NotFound` into `None`, and keeps any other error.
pub(super) fn unless_absent<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NotFound(_)) => Ok(None),
        other => other.map(Some),
    }
}
