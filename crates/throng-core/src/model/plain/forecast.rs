//! The law of one bin's count.

use statrs::distribution::{ContinuousCDF, DiscreteCDF, NegativeBinomial, StudentsT};

/// No forecast is larger, so that whole numbers stay exact in an `f64`.
const LARGEST_COUNT: u64 = 1_000_000_000_000_000;

/// The distribution of how many come, if the gate lets anybody.
pub enum Amount {
    /// A t, rounded to the nearest count, with all the mass below 0.5 on zero.
    Rounded(StudentsT),
    /// A negative binomial of the count less `shift`, which is 1 behind a gate.
    Counted { law: NegativeBinomial, shift: u64 },
}

/// The forecast of one count: with the chance `visit` an amount, and otherwise zero.
pub struct CountForecast {
    pub(super) visit: f64,
    pub(super) amount: Amount,
}

impl CountForecast {
    /// The mean as PyBATS gives it, but never below 0.
    pub fn mean(&self) -> f64 {
        let amount = match &self.amount {
            Amount::Rounded(law) => law.location(),
            Amount::Counted { law, shift } => law.r() * (1.0 - law.p()) / law.p() + *shift as f64,
        };
        (self.visit * amount).clamp(0.0, LARGEST_COUNT as f64)
    }

    fn cdf(&self, count: u64) -> f64 {
        let amount = match &self.amount {
            Amount::Rounded(law) => law.cdf(count as f64 + 0.5),
            Amount::Counted { law, shift } => {
                count.checked_sub(*shift).map_or(0.0, |draw| law.cdf(draw))
            }
        };
        1.0 - self.visit + self.visit * amount
    }

    /// The smallest count whose CDF reaches the level.
    pub fn quantile(&self, level: f64) -> u64 {
        // Doubles until the quantile is bracketed, and then bisects.
        let mut least = 0;
        let mut enough = 0;
        while enough < LARGEST_COUNT && self.cdf(enough) < level {
            least = enough + 1;
            enough = (2 * least).min(LARGEST_COUNT);
        }

        while least < enough {
            let middle = least.midpoint(enough);
            if self.cdf(middle) < level {
                least = middle + 1;
            } else {
                enough = middle;
            }
        }
        enough
    }
}
