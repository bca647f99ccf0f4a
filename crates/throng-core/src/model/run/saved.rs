//! One series' saved state: a version byte, the fields below in postcard's format, and a CRC-32.
//!
//! Any change to these fields, or to what a model lists for its archive, needs a new version and a
//! way to read the old one. `tests/fixtures/saved` holds runs that every later version must open.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::variant::Variant;
use crate::model::block::VERSION;
use crate::model::{Absent, Channel, Timeline, Value};

/// What a later run needs to carry one series on.
#[derive(Default, Serialize, Deserialize)]
pub struct Saved<'a> {
    /// The one that it was read in.
    #[serde(skip)]
    pub version: u8,
    /// The kind of model in `model`. A state that has no model yet has the default.
    pub variant: Variant,
    /// The model and its signals, at the run's `SavedBins::models`.
    #[serde(serialize_with = "in_one_piece")]
    pub model: &'a [u8],
    /// The scores and the detector, at `SavedBins::scores`.
    #[serde(serialize_with = "in_one_piece")]
    pub scores: &'a [u8],
    /// The values since the model's bin: their channel, their distance in bins from it, and their
    /// bits with the bytes reversed, which makes small counts short.
    pub tail: Vec<(Channel, u32, u64)>,
}

fn in_one_piece<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl<'a> Saved<'a> {
    /// Keeps the values in `bins`, but for the zeros that an absent row would stand for anyway.
    pub fn keep_tail(&mut self, bins: Range<usize>, absent: Absent, values: impl Iterator<Item = Value>) {
        let kept = bins.start as u32..bins.end as u32;
        let is_implied =
            |value: &Value| absent == Absent::Zero && value.channel == Channel::Count && value.value == 0.0;
        let values = values.filter(|value| kept.contains(&value.t) && !is_implied(value));
        self.tail =
            values.map(|value| (value.channel, value.t - kept.start, value.value.to_bits().swap_bytes())).collect();
    }

    /// The kept values, with their bins as indices into this run's timeline.
    pub fn tail(&self, timeline: &Timeline) -> impl Iterator<Item = Value> + Clone {
        let first = timeline.resumes.models as u32;
        let value = move |&(channel, at, bits): &(Channel, u32, u64)| Value {
            channel,
            t: first + at,
            value: f64::from_bits(bits.swap_bytes()),
        };
        self.tail.iter().map(value)
    }

    /// Always in the current format, whichever it was read in.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = postcard::to_extend(self, vec![VERSION]).expect("writing to memory cannot fail");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// The error completes "the saved state ...".
    pub fn decode(bytes: &'a [u8], timeline: &Timeline) -> Result<Self, &'static str> {
        let checked = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
        let saved: Self = match checked.ok_or(DAMAGED)?.0 {
            &[version @ 1..=VERSION, ref body @ ..] => {
                Self { version, ..postcard::from_bytes(body).map_err(|_| DAMAGED)? }
            }
            _ => return Err("was written by a newer throng; upgrade throng to read it"),
        };
        let own_covariates = timeline.history.shared_covariates.is_none();
        let fits = |&(channel, at, _): &(Channel, u32, u64)| {
            timeline.resumes.models + (at as usize) < timeline.end
                && match channel {
                    Channel::Count => true,
                    Channel::Signal(which) => usize::from(which) < timeline.options.signals(),
                    Channel::Covariate(which) => {
                        own_covariates && usize::from(which) < timeline.history.covariate_names.len()
                    }
                }
        };
        if saved.tail.iter().all(fits) { Ok(saved) } else { Err(DAMAGED) }
    }
}

/// Completes "the saved state ...".
pub const DAMAGED: &str = "is damaged; restore the run from a copy, or make it again with `throng run`";
