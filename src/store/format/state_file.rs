//! The file `state.bin`: the word `throng`, a version byte, that version's fields in postcard's
//! format, and a CRC-32.

use super::state::StoredState;
use super::version_1::StateVersion1;
use crate::error::{Error, Result, refuse, user};
use crate::store::{Location, RunState};

const MAGIC: &[u8] = b"throng";
const VERSION: u8 = 2;

/// The whole file for a run's state, always in the current version.
pub fn encode_state(state: &RunState) -> Result<Vec<u8>> {
    let mut bytes = [MAGIC, &[VERSION]].concat();
    postcard::to_extend(&StoredState::from(state), &mut bytes).map_err(Error::internal)?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

/// Reads a file of any version so far. `file` is for messages.
pub fn decode_state(bytes: &[u8], file: &Location) -> Result<RunState> {
    let checked = bytes
        .split_last_chunk()
        .filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
    let versioned = checked
        .and_then(|(body, _)| body.strip_prefix(MAGIC))
        .ok_or_else(|| damaged_state(file))?;

    let stored = match versioned {
        [1, fields @ ..] => postcard::from_bytes::<StateVersion1>(fields).map(StoredState::from),
        [VERSION, fields @ ..] => postcard::from_bytes(fields),
        _ => refuse!(
            "the saved state in {file} was written by a newer throng; upgrade throng to read it"
        ),
    };
    stored
        .ok()
        .and_then(StoredState::restore)
        .ok_or_else(|| damaged_state(file))
}

/// The error for a `state.bin` that cannot be used.
pub fn damaged_state(file: &Location) -> Error {
    user!(
        "the saved state in {file} is damaged or missing; restore the run from a copy, or make it again"
    )
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn released_files_are_written_back_byte_for_byte() {
        for run in ["v2-auto", "v2-paper", "v2-incremental"] {
            let path = Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("tests/fixtures/saved")
                .join(run)
                .join("state.bin");
            let released = std::fs::read(&path).unwrap();
            let state = decode_state(&released, &path.into()).unwrap();
            assert!(encode_state(&state).unwrap() == released, "{run}");
        }
    }
}
