//! Keeps a finished count under `_tmp/`, so that the same command after a crash does not redo it.

use super::Job;
use super::span::Counts;
use crate::error::{Error, Result};
use crate::exec::Step;
use crate::settings::set_flags;
use crate::store::{Location, Output};

const FILE: &str = "counted";
/// Raise it when [`Counts`] changes, since its bytes do not say what they are.
const LAYOUT: u8 = 7;

/// Changes with anything that could change the count.
pub fn fingerprint(job: &Job) -> Result<u128> {
    let flags = serde_json::Value::from(set_flags(&job.flags)).to_string();
    let previous = job.previous.as_ref().map(|(run, _)| &run.manifest.run_id);
    let incremental =
        job.incremental.as_ref().map(|_| (job.base().map(|base| &base.run.manifest.run_id), job.covariate_files()));
    let input = (&job.listing.files, &job.listing.tables, &job.polygons);
    let bytes = postcard::to_stdvec(&(env!("CARGO_PKG_VERSION"), LAYOUT, flags, previous, incremental, input))
        .map_err(Error::internal)?;
    Ok(xxhash_rust::xxh3::xxh3_128(&bytes))
}

pub fn save(output: &Output, fingerprint: u128, counts: &Counts) -> Result<()> {
    counts.files.iter().try_for_each(|file| file.location.sync())?;
    output.scratch.join(FILE).write(postcard::to_stdvec(&(fingerprint, counts)).map_err(Error::internal)?)?;
    // With the lock held, other jobs' folders are those of dead jobs, and only take up room.
    let dead = if output.is_alone() { output.other_scratches()? } else { Vec::new() };
    dead.iter().try_for_each(|scratch| output.remove_dead(scratch))
}

pub fn is_saved(output: &Output) -> bool {
    matches!(output.scratch.join(FILE).file(), Ok(Some(_)))
}

/// Takes over the count that an earlier attempt finished, and stops what is left of dead jobs.
pub fn recover(output: &Output, fingerprint: u128) -> Result<Option<Counts>> {
    let mut recovered = None;
    for scratch in output.other_scratches()? {
        let saved = scratch.join(FILE).read_if_there()?.filter(|_| recovered.is_none());
        let counts = saved.and_then(|bytes| match postcard::take_from_bytes::<u128>(&bytes) {
            Ok((saved, rest)) if saved == fingerprint => postcard::from_bytes(rest).ok(),
            _ => None,
        });
        let counts = counts.and_then(|counts| take_over(counts, &output.scratch));
        if output.is_alone() {
            let steps = scratch.level("")?.folders;
            steps.iter().try_for_each(Step::call_off)?;
            if counts.is_none() {
                output.remove_dead(&scratch)?;
            }
        }
        recovered = recovered.or(counts);
    }
    Ok(recovered)
}

/// `None` if a file is gone or has changed.
fn take_over(mut counts: Counts, scratch: &Location) -> Option<Counts> {
    for file in &mut counts.files {
        let ours = scratch.join(&file.location.name());
        file.location.file().ok()?.filter(|found| found.bytes == file.bytes)?.location.copy_to(&ours).ok()?;
        file.location = ours;
    }
    Some(counts)
}
