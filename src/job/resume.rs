//! Keeps a finished count under `_tmp/`, so that the same command after a crash does not redo it.

use super::check::Job;
use crate::baseline::Baseline;
use crate::count::Counts;
use crate::engine::Steps;
use crate::error::{Error, Result};
use crate::exec::Step;
use crate::settings::set_flags;
use crate::store::{Location, Output};

const FILE: &str = "counted";
/// The number of the file's layout. Raise it when [`Counts`] changes, since its bytes do not say
/// what they are.
const LAYOUT: u8 = 10;

/// The count that an earlier attempt at this job finished, or else a new one. Either is kept for
/// the next attempt.
pub fn count_once(
    steps: &mut Steps,
    job: &Job,
    output: &Output,
    count: impl FnOnce(&mut Steps) -> Result<Counts>,
) -> Result<Counts> {
    let fingerprint = fingerprint(job)?;
    let counts = match recover(output, fingerprint)? {
        Some(counts) => {
            steps.warn("reusing the finished count of an earlier attempt with the same inputs and settings");
            counts
        }
        None => count(steps)?,
    };
    save(output, fingerprint, &counts)?;
    Ok(counts)
}

/// Whether this attempt has kept a finished count.
pub fn is_saved(output: &Output) -> bool {
    matches!(output.scratch.join(FILE).file(), Ok(Some(_)))
}

/// A hash of everything that could change the count.
fn fingerprint(job: &Job) -> Result<u128> {
    let flags = serde_json::Value::from(set_flags(&job.settings.given)).to_string();
    let nightly = match &job.baseline {
        Baseline::Incremental(own) => Some((own.revise.0, own.retention_text())),
        Baseline::None | Baseline::Update(_) => None,
    };
    let run_before = job.baseline.run().map(|(run, _)| &run.manifest.run_id);
    let input = (
        &job.input.listing.files,
        &job.input.listing.tables,
        &job.input.polygons,
    );

    let all = (
        env!("CARGO_PKG_VERSION"),
        LAYOUT,
        flags,
        nightly,
        run_before,
        input,
    );
    Ok(xxhash_rust::xxh3::xxh3_128(
        &postcard::to_vec(&all).map_err(Error::internal)?,
    ))
}

fn save(output: &Output, fingerprint: u128, counts: &Counts) -> Result<()> {
    for file in &counts.files {
        file.location.sync()?;
    }
    output
        .scratch
        .join(FILE)
        .write(postcard::to_vec(&(fingerprint, counts)).map_err(Error::internal)?)?;

    // While this job has the lock, other jobs' folders are those of dead jobs, and only take up
    // room.
    if output.is_alone() {
        for scratch in output.other_scratches()? {
            output.remove_dead(&scratch)?;
        }
    }
    Ok(())
}

/// Takes over the count that an earlier attempt finished, and stops what is left of dead jobs.
fn recover(output: &Output, fingerprint: u128) -> Result<Option<Counts>> {
    let mut recovered = None;
    for scratch in output.other_scratches()? {
        let saved = scratch
            .join(FILE)
            .read_if_there()?
            .filter(|_| recovered.is_none());
        let counts = saved.and_then(|bytes| decode(&bytes, fingerprint));
        let counts = counts.and_then(|counts| take_over(counts, &output.scratch));

        if output.is_alone() {
            for step in scratch.level("")?.folders {
                Step::call_off(&step)?;
            }
            if counts.is_none() {
                output.remove_dead(&scratch)?;
            }
        }
        recovered = recovered.or(counts);
    }
    Ok(recovered)
}

/// The count in a saved file, if it is whole and has this fingerprint.
fn decode(bytes: &[u8], fingerprint: u128) -> Option<Counts> {
    let (saved, rest) = postcard::take_from_bytes::<u128>(bytes).ok()?;
    (saved == fingerprint).then(|| postcard::from_bytes(rest).ok())?
}

/// Copies a count's files into this job's folder, unless one is gone or has changed.
fn take_over(mut counts: Counts, scratch: &Location) -> Option<Counts> {
    for file in &mut counts.files {
        let found = file
            .location
            .file()
            .ok()?
            .filter(|found| found.bytes == file.bytes)?;
        file.location = scratch.join(&file.location.name());
        found.location.copy_to(&file.location).ok()?;
    }
    Some(counts)
}
