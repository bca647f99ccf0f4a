//! The limits on lengths that are given in bins.

use throng_core::time::{BinWidth, Length};

use crate::error::{Result, refuse};

/// The most bins that one run may have.
pub const MOST_BINS: usize = 1_000_000;
/// The most bins of `--ahead`, and of each horizon.
pub const MOST_AHEAD: usize = 50_000;

/// The number of bins in the value of `flag`, which must be whole and from 1 to `most`.
pub fn whole_bins(length: Length, flag: &str, width: BinWidth, most: usize) -> Result<usize> {
    match length.bins(width) {
        None | Some(0) => refuse!(
            "{flag} {length} is not a whole number of {width} bins; give one or more whole bins"
        ),
        Some(bins) if bins > most => {
            refuse!(
                "{flag} {length} is {bins} bins, over the limit of {most} bins; give less, or use wider bins"
            )
        }
        Some(bins) => Ok(bins),
    }
}
