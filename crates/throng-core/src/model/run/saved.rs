//! One series' saved state: a version byte, the fields below in postcard's format, and a CRC-32.
//!
//! Any change to these fields, or to what a model lists for its archive, needs a new version and a
//! way to read the old one. `tests/fixtures/saved` has runs that every later version must open.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::variant::Variant;
use crate::model::block::VERSION;
use crate::model::{Absent, Channel, Timeline, Value};

/// What a later run needs to carry one series on.
#[derive(Default, Serialize, Deserialize)]
pub struct Saved<'a> {
    /// The version of the format that the state was read in.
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
    /// The values since the model's bin.
    tail: Vec<TailValue>,
}

/// A [`Value`] as a saved state keeps it.
#[derive(Serialize, Deserialize)]
struct TailValue {
    channel: Channel,
    /// The distance in bins from the saved model.
    offset: u32,
    /// The number's bits with the bytes reversed, which makes small counts short.
    swapped_bits: u64,
}

impl TailValue {
    /// Whether a run has such a bin and such a channel.
    fn fits(&self, timeline: &Timeline) -> bool {
        let history = &timeline.history;
        let has_bin = timeline.resumes.models + (self.offset as usize) < timeline.end;
        let has_channel = match self.channel {
            Channel::Count => true,
            Channel::Signal(which) => usize::from(which) < timeline.options.signals(),
            Channel::Covariate(which) => {
                history.shared_covariates.is_none()
                    && usize::from(which) < history.covariate_names.len()
            }
        };
        has_bin && has_channel
    }
}

/// Writes bytes with one copy, where serde would write each in turn.
fn in_one_piece<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl<'a> Saved<'a> {
    /// Keeps the values in `bins`, but for the zeros that an absent row would stand for anyway.
    pub fn keep_tail(
        &mut self,
        bins: Range<usize>,
        absent: Absent,
        values: impl Iterator<Item = Value>,
    ) {
        let kept = bins.start as u32..bins.end as u32;
        let is_implied = |value: &Value| {
            absent == Absent::Zero && value.channel == Channel::Count && value.value == 0.0
        };

        self.tail = values
            .filter(|value| kept.contains(&value.t) && !is_implied(value))
            .map(|value| TailValue {
                channel: value.channel,
                offset: value.t - kept.start,
                swapped_bits: value.value.to_bits().swap_bytes(),
            })
            .collect();
    }

    /// The kept values, with their bins as indices into this run's timeline.
    pub fn tail(&self, timeline: &Timeline) -> impl Iterator<Item = Value> {
        let first = timeline.resumes.models as u32;
        self.tail.iter().map(move |kept| Value {
            channel: kept.channel,
            t: first + kept.offset,
            value: f64::from_bits(kept.swapped_bits.swap_bytes()),
        })
    }

    /// Writes the state in the current format, whichever it was read in.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![VERSION];
        postcard::to_extend(self, &mut bytes).expect("writing to memory cannot fail");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Reads a state, and checks that its values fit the run. The error completes "the saved state
    /// ...".
    pub fn decode(bytes: &'a [u8], timeline: &Timeline) -> Result<Self, &'static str> {
        let (checked, checksum) = bytes.split_last_chunk().ok_or(DAMAGED)?;
        if crc32fast::hash(checked).to_le_bytes() != *checksum {
            return Err(DAMAGED);
        }

        let &[version @ 1..=VERSION, ref fields @ ..] = checked else {
            return Err("was written by a newer throng; upgrade throng to read it");
        };
        let saved = Self {
            version,
            ..postcard::from_bytes(fields).map_err(|_| DAMAGED)?
        };

        if saved.tail.iter().all(|value| value.fits(timeline)) {
            Ok(saved)
        } else {
            Err(DAMAGED)
        }
    }
}

/// What is said of a state that cannot be read. It completes "the saved state ...".
pub const DAMAGED: &str =
    "is damaged; restore the run from a copy, or make it again with `throng run`";
