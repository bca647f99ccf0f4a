//! The file `state.bin`: the word `throng`, a version byte, that version's fields in postcard's
//! format, and a CRC-32.

use super::silences::{StoredSilences, assume_no_pauses};
use super::state::StoredState;
use super::version_1::StateVersion1;
use crate::error::{Error, Result, refuse, user};
use crate::store::{Location, RunState};

const MAGIC: &[u8] = b"throng";
const VERSION: u8 = 3;

/// The whole file for a run's state, always in the current version.
pub fn encode_state(state: &RunState) -> Result<Vec<u8>> {
    let mut bytes = [MAGIC, &[VERSION]].concat();
    let fields = (StoredState::from(state), StoredSilences::of(state));
    postcard::to_extend(&fields, &mut bytes).map_err(Error::internal)?;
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
        [1, fields @ ..] => {
            postcard::from_bytes::<StateVersion1>(fields).map(|old| (old.into(), None))
        }
        [2, fields @ ..] => postcard::from_bytes(fields).map(|old| (old, None)),
        [VERSION, fields @ ..] => {
            postcard::from_bytes(fields).map(|(state, silences)| (state, Some(silences)))
        }
        _ => refuse!(
            "the saved state in {file} was written by a newer throng; upgrade throng to read it"
        ),
    };
    let (stored, silences) = stored.map_err(|_| damaged_state(file))?;

    let mut state = StoredState::restore(stored).ok_or_else(|| damaged_state(file))?;
    match silences {
        Some(silences) => StoredSilences::restore_in(silences, &mut state),
        None => assume_no_pauses(&mut state),
    }
    Ok(state)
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

    /// A saved run's file, and the same after it has been read and written.
    fn rewritten(run: &str) -> (Vec<u8>, Vec<u8>) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/fixtures/saved")
            .join(run)
            .join("state.bin");
        let saved = std::fs::read(&path).unwrap();
        let state = decode_state(&saved, &path.into()).unwrap();
        (saved, encode_state(&state).unwrap())
    }

    #[test]
    fn saved_files_are_written_back_byte_for_byte() {
        for kind in ["auto", "paper", "incremental"] {
            let (saved, written) = rewritten(&format!("v3-{kind}"));
            assert!(written == saved, "{kind}");

            // The fields of version 2 lie between the version byte and the checksum.
            let (saved, written) = rewritten(&format!("v2-{kind}"));
            let fields = MAGIC.len() + 1..saved.len() - 4;
            assert!(written[fields.clone()] == saved[fields], "{kind}");
        }
    }
}
