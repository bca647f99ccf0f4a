//! The rows of the models' shuffle: a key, and one value or saved state for its series.

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};
use throng_core::grid::Grid;
use throng_core::model::Channel;

use crate::exec::columns::field;
use crate::store::{Keys, mix};

/// A parent's children are divided into this many families, and each gets a copy of the parent's
/// counts, so that a large parent is not one task's work.
pub const FAMILIES: u8 = 8;

/// What a row carries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tag {
    /// A value of the key's own series.
    Value(Channel),
    /// A part of the sum of the means that the last night forecast for the key's series.
    Expected,
    /// A part of a parent cell's count, for every series of one family. The key is the parent.
    ParentCount,
    /// What the last run saved of the key's series.
    State,
}

impl Tag {
    const FIRST_SIGNAL: u8 = 1;
    const FIRST_COVARIATE: u8 = 16;
    const EXPECTED: u8 = 253;
    const PARENT_COUNT: u8 = 254;
    const STATE: u8 = 255;

    /// The value in the `tag` column. Values' codes are in the order of their channels.
    pub fn code(self) -> u8 {
        match self {
            Self::Value(Channel::Count) => 0,
            Self::Value(Channel::Signal(which)) => Self::FIRST_SIGNAL + which,
            Self::Value(Channel::Covariate(which)) => Self::FIRST_COVARIATE + which,
            Self::Expected => Self::EXPECTED,
            Self::ParentCount => Self::PARENT_COUNT,
            Self::State => Self::STATE,
        }
    }

    /// Undoes [`Self::code`].
    pub fn of_code(code: u8) -> Self {
        match code {
            0 => Self::Value(Channel::Count),
            Self::EXPECTED => Self::Expected,
            Self::PARENT_COUNT => Self::ParentCount,
            Self::STATE => Self::State,
            Self::FIRST_SIGNAL..Self::FIRST_COVARIATE => {
                Self::Value(Channel::Signal(code - Self::FIRST_SIGNAL))
            }
            _ => Self::Value(Channel::Covariate(code - Self::FIRST_COVARIATE)),
        }
    }
}

/// Some children of one parent cell. They meet in one partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Siblings {
    pub parent: i64,
    /// Below [`FAMILIES`].
    pub number: u8,
}

/// Which columns the rows have: the keys, `tag`, `bin`, `value` and `state`, and with parents, the
/// family.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SeriesLayout {
    pub keys: Keys,
    /// The grid and the value of `--parent-level`.
    pub parents: Option<(Grid, u8)>,
}

impl SeriesLayout {
    pub fn schema(&self) -> Schema {
        let own = [
            field("tag", DataType::UInt8),
            // An index into the timeline.
            field("bin", DataType::UInt32),
            // NaN for a null count.
            field("value", DataType::Float64),
            Field::new("state", DataType::Binary, true),
        ];
        let family = self.parents.map(|_| {
            [
                field("parent", DataType::Int64),
                field("family", DataType::UInt8),
            ]
        });
        Schema::new(
            self.keys
                .fields()
                .chain(own)
                .chain(family.into_iter().flatten())
                .collect::<Vec<_>>(),
        )
    }

    /// The columns whose rows must meet.
    pub fn shuffled_by(&self) -> Vec<&str> {
        if self.parents.is_some() {
            vec!["parent", "family"]
        } else {
            self.keys.names()
        }
    }

    /// The family that a cell belongs to, under `--parent-level`.
    pub fn family_of(&self, cell: i64) -> Option<Siblings> {
        let (grid, level) = self.parents?;
        let parent = grid
            .system()
            .parent(cell, level.min(grid.system().level_of(cell)?));
        // Cell ids end in zeros, which one round of mixing leaves a trace of.
        Some(Siblings {
            parent,
            number: (mix(mix(0, cell as u64), 0) % u64::from(FAMILIES)) as u8,
        })
    }
}
