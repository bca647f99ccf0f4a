//! The list of models. A new one needs a value of [`Kind`], and its arms in this file.

use serde::{Deserialize, Serialize};

use crate::lanes::Simd;
use crate::model::auto::{self, Auto};
use crate::model::paper::{self, Paper};
use crate::model::{Family, Inputs, Kind, Model, Result, Timeline, Value};

/// The model that one series runs. Only series of one variant can share a block.
///
/// A saved state has its variant's position in this list, so new variants go last.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Variant {
    #[default]
    Auto,
    Paper(Family),
}

/// Work that is compiled once for each model.
pub trait WithModel<'a, S: Simd> {
    /// Does the work. `new_model` makes a model that has seen no bin.
    fn with_model<M: Model<S>>(self, new_model: impl Fn(&Inputs<'a, S>) -> M) -> Result<()>;
}

impl Variant {
    /// Picks the variant of a series with these counts. A family that its state was `saved` with
    /// stays.
    pub fn choose(timeline: &Timeline, saved: Self, counts: impl Iterator<Item = Value>) -> Self {
        match (timeline.options.model, saved) {
            (Kind::Auto, _) => Self::Auto,
            (Kind::Paper, Self::Paper(family)) => Self::Paper(family),
            (Kind::Paper, _) => Self::Paper(paper::choose_family(timeline, counts)),
        }
    }

    /// Does some work with this variant's model.
    pub fn dispatch<'a, S: Simd>(self, work: impl WithModel<'a, S>) -> Result<()> {
        match self {
            Self::Auto => work.with_model(Auto::new),
            Self::Paper(family) => work.with_model(|inputs| Paper::new(family, inputs)),
        }
    }

    /// Whether the model looks at the whole training window before its first bin.
    pub fn is_tuned(self) -> bool {
        match self {
            Self::Auto => false,
            Self::Paper(_) => true,
        }
    }

    /// About which half day a series with no saved state starts to use the model's costly parts. It
    /// only sorts the series into blocks, and changes no result.
    pub fn busy_from(self, timeline: &Timeline, counts: impl Iterator<Item = Value>) -> usize {
        match self {
            Self::Auto => match auto::busy_from(counts, &timeline.common.week) {
                Some(bin) => 2 * bin / timeline.per_day,
                None => usize::MAX,
            },
            Self::Paper(_) => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variants_keep_their_saved_bytes() {
        let bytes = |variant: Variant| postcard::to_vec(&variant).unwrap();
        assert_eq!(bytes(Variant::Auto), [0]);
        assert_eq!(bytes(Variant::Paper(Family::Dlm)), [1, 0]);
        assert_eq!(bytes(Variant::Paper(Family::Dcmm)), [1, 3]);
    }
}
