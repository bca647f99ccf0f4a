//! Each spell of a thin feed as one event, for the manifest and the warnings.

use super::summary::periods_in_words;
use crate::store::{Period, ThinSpell};
use chrono::{DateTime, Utc};
use throng_core::model::{History, Thin, Treatment};
use throng_core::time::Timestamp;

/// To two digits.
fn median(shares: impl Iterator<Item = f32>) -> Option<f64> {
    let mut shares: Vec<f32> = shares.collect();
    shares.sort_by(f32::total_cmp);
    shares.get(shares.len() / 2).map(|&share| (f64::from(share) * 100.0).round() / 100.0)
}

/// The spells that touch a run's own bins, each with what the models made of its latest bin.
pub fn spells(history: &History) -> Vec<(ThinSpell, Treatment)> {
    let thin: Vec<(Timestamp, Thin)> =
        history.bins().zip(&history.deliveries).filter_map(|(bin, own)| Some((bin.start, own.thin?))).collect();
    let first_new = history.start_of(history.earlier_bins);
    let spell = |bins: &[(Timestamp, Thin)]| {
        let (&(first, _), &(last, latest)) = bins.first().zip(bins.last().filter(|(start, _)| *start >= first_new))?;
        let spell = ThinSpell {
            start: DateTime::<Utc>::from(first),
            end: DateTime::<Utc>::from(history.clock.end_of(last)),
            agents: median(bins.iter().map(|(_, own)| own.agents))?,
            pings: median(bins.iter().filter_map(|(_, own)| own.pings)),
        };
        Some((spell, latest.treatment))
    };
    thin.chunk_by(|(_, a), (_, b)| a.onset == b.onset).filter_map(spell).collect()
}

/// One warning for all, which tells of the latest in full.
pub fn warning(history: &History, spells: &[(ThinSpell, Treatment)]) -> Option<String> {
    let ((spell, treatment), earlier) = spells.split_last()?;
    let words = |spells: &mut dyn Iterator<Item = &ThinSpell>| {
        let periods: Vec<_> = spells.map(|own| Period { start: own.start, end: own.end }).collect();
        periods_in_words(history.clock, &periods)
    };
    let when = words(&mut std::iter::once(spell))?;
    let size = match spell.pings {
        Some(pings) => {
            format!("{:.0}% of its usual agents and {:.0}% of its pings", 100.0 * spell.agents, 100.0 * pings)
        }
        None => format!("{:.0}% of its usual counts", 100.0 * spell.agents),
    };
    let consequence = match treatment {
        Treatment::Ordinary => "the models take those bins as they are",
        Treatment::Unwatched => "no anomalies are reported in those bins",
        Treatment::Unlearned => "those bins are scored, but teach the models nothing and raise no anomalies",
        Treatment::Missing => "those bins are missing to the models",
    };
    let also = words(&mut earlier.iter().map(|(own, _)| own)).map_or(String::new(), |when| format!(" (and {when})"));
    Some(format!("the whole feed thins out {when}, to {size}{also}; {consequence}, and --thin-bins can change that"))
}
