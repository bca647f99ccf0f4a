//! What tasks tell the client, besides the rows that they write.
//!
//! An operator reports a [`Finding`] to its task, whose receipt carries it. Each step names the
//! [`Findings`] that it wants, and the client adds those up over the receipts. So nothing here
//! knows any one step.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::error::{Error, Result};
use crate::store::Written;

/// One kind of thing that tasks learn. It may grow with bins and files, but never with rows or
/// cells.
pub trait Finding: Default + Serialize + DeserializeOwned {
    /// The name that tells this kind from the others in a receipt.
    const NAME: &str;

    /// Adds what another task learned. It fails if the two contradict each other.
    fn merge(&mut self, other: Self) -> Result<()>;
}

/// The findings of one task, each as its name and its bytes.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reports(Vec<(String, ByteBuf)>);

impl Reports {
    /// Adds a finding. Several may be of one kind.
    pub fn add<F: Finding>(&mut self, finding: &F) -> Result<()> {
        let bytes = postcard::to_vec(finding).map_err(Error::internal)?;
        self.0.push((F::NAME.into(), bytes.into()));
        Ok(())
    }
}

/// All that a step learns: one [`Finding`], or several.
pub trait Findings: Default {
    /// Adds what one task reported.
    fn gather(&mut self, reports: &Reports) -> Result<()>;
}

impl<F: Finding> Findings for F {
    fn gather(&mut self, reports: &Reports) -> Result<()> {
        for (_, bytes) in reports.0.iter().filter(|(name, _)| name == F::NAME) {
            self.merge(postcard::from_bytes(bytes).map_err(Error::internal)?)?;
        }
        Ok(())
    }
}

impl<A: Findings, B: Findings> Findings for (A, B) {
    fn gather(&mut self, reports: &Reports) -> Result<()> {
        self.0.gather(reports)?;
        self.1.gather(reports)
    }
}

/// The files that tasks have written.
impl Finding for Vec<Written> {
    const NAME: &str = "files";

    fn merge(&mut self, other: Self) -> Result<()> {
        self.extend(other);
        Ok(())
    }
}
