//! The levels of a grid that a run counts at.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The value of `--level`: one level, or a range such as `10-17`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Levels {
    pub coarsest: u8,
    pub finest: u8,
}

impl Levels {
    /// The range of just one level.
    pub fn single(level: u8) -> Self {
        Self {
            coarsest: level,
            finest: level,
        }
    }

    /// Whether there are several levels, so that cells may differ in size.
    #[inline]
    pub fn varies(self) -> bool {
        self.coarsest != self.finest
    }
}

impl FromStr for Levels {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (coarsest, finest) = text.split_once('-').unwrap_or((text, text));
        match (coarsest.trim().parse(), finest.trim().parse()) {
            (Ok(coarsest), Ok(finest)) if coarsest <= finest => Ok(Self { coarsest, finest }),
            _ => {
                Err("give a level such as 14, or a range from coarse to fine such as 10-17".into())
            }
        }
    }
}

impl fmt::Display for Levels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.varies() {
            write!(f, "{}-{}", self.coarsest, self.finest)
        } else {
            self.finest.fmt(f)
        }
    }
}

stored_as_text!(Levels);
