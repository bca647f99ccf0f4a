//! Lists and periods as a message gives them.

use throng_core::time::Clock;

use crate::store::Period;

/// Long lists are cut to this many items. The manifest has them whole.
const SHOWN: usize = 5;

/// The first few items as one text, with the number of the rest. No items give no text.
pub fn some_of(items: impl Iterator<Item = String>, separator: &str) -> Option<String> {
    let mut items: Vec<String> = items.collect();
    if items.len() > SHOWN + 1 {
        let more = items.split_off(SHOWN).len();
        items.push(format!("and {more} more"));
    }
    (!items.is_empty()).then(|| items.join(separator))
}

/// The longest few periods, on the local clock and the longest first.
pub fn periods_in_words(clock: Clock, periods: &[Period]) -> Option<String> {
    let mut periods = periods.to_vec();
    periods.sort_by_key(|period| period.start - period.end);
    let in_words = |Period { start, end }| {
        format!(
            "from {} to {}",
            clock.zone.text(start.into()),
            clock.zone.text(end.into())
        )
    };
    some_of(periods.into_iter().map(in_words), ", ")
}
