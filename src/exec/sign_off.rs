//! Two operators that do nothing to rows. They top a scan that has no other, to sign its tasks'
//! receipts.

use std::fmt;

use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};

use crate::exec::{Operator, Pipe, ShuffleRole};
use crate::store::{Keys, counts_schema};

/// Passes counts to the shuffle as they are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SignOff {
    pub keys: Keys,
}

impl fmt::Display for SignOff {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a receipt for the rows sent")
    }
}

impl Operator for SignOff {
    const NAME: &str = "SignOffExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        counts_schema(&self.keys)
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        while let Some(batch) = pipe.next().await? {
            pipe.emit(batch.columns().to_vec()).await?;
        }
        Ok(())
    }
}

/// Ends a scan that is run only for what it finds out.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Discard;

impl fmt::Display for Discard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("keeps only what the scan finds out")
    }
}

impl Operator for Discard {
    const NAME: &str = "DiscardExec";
    const ROLE: ShuffleRole = ShuffleRole::Ends;

    fn schema(&self) -> Schema {
        Schema::empty()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        while pipe.next().await?.is_some() {}
        Ok(())
    }
}
