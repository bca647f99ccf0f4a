//! A step's folder in the store, through which the client and the tasks speak.

use std::marker::PhantomData;
use std::ops::Range;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::store::{FileBytes, Location};

/// The file of attachments. The step is open for as long as this file is there.
pub(super) const OPEN_FILE: &str = "spec";
/// The folder, in a step's, in which each task leaves its receipt.
pub(super) const RECEIPTS: &str = "receipts";
/// The folder in which tasks show that they are still at work.
pub(super) const BEATS: &str = "beats";

/// A value that lies in its step's folder.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attached<T> {
    /// The value's place in the file of attachments.
    pub bytes: Range<u64>,
    kind: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Attached<T> {
    /// The attachment at these bytes, which must be those of a `T`.
    pub fn at(bytes: Range<u64>) -> Self {
        Self {
            bytes,
            kind: PhantomData,
        }
    }

    /// Reads the value from the step's folder. It fails once the step has been called off.
    pub fn read(&self, folder: &Location) -> Result<T> {
        postcard::from_bytes(&attachment(folder, self.bytes.clone())?).map_err(Error::internal)
    }
}

/// Some bytes of the attachments of the step in `folder`.
pub(super) fn attachment(folder: &Location, Range { start, end }: Range<u64>) -> Result<Bytes> {
    FileBytes::open(&folder.join(OPEN_FILE), end)?.range(start, (end - start) as usize)
}
