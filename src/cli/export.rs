//! `throng export`: one table of a run as an Arrow stream. The Python module reads tables through
//! it, so that it needs no code or credentials of its own for a store.

use std::io::BufWriter;

use datafusion::arrow::ipc::writer::StreamWriter;

use crate::error::{Error, Result};
use crate::store::{Run, scan, stored_schema};

/// Writes the table of this name to standard output.
pub fn write(run: &Run, table: &str) -> Result<()> {
    let files = run.files(run.table_named(table)?)?;
    let schema = stored_schema(
        files
            .first()
            .ok_or_else(|| Error::internal("a table has no file"))?,
    )?;

    let fault = |cause| Error::Io(format!("cannot write to standard output: {cause}"));
    let mut stream =
        StreamWriter::try_new(BufWriter::new(std::io::stdout().lock()), &schema).map_err(fault)?;
    scan(&files, |_| true, |batch| stream.write(batch).map_err(fault))?;
    stream.finish().and_then(|()| stream.flush()).map_err(fault)
}
