//! Each spell of a thin feed as one event, for the manifest and the warnings.

use throng_core::model::{History, Thin, Treatment};
use throng_core::time::{Clock, Timestamp};

use super::words::periods_in_words;
use crate::store::{Period, ThinSpell};

/// A spell as the manifest has it, with what the models made of its latest bin.
pub struct JudgedSpell {
    pub spell: ThinSpell,
    pub treatment: Treatment,
}

impl JudgedSpell {
    fn period(&self) -> Period {
        Period {
            start: self.spell.start,
            end: self.spell.end,
        }
    }
}

/// The median of some shares, to two digits.
fn median(shares: impl Iterator<Item = f32>) -> Option<f64> {
    let mut shares: Vec<f32> = shares.collect();
    shares.sort_by(f32::total_cmp);
    shares
        .get(shares.len() / 2)
        .map(|&share| (f64::from(share) * 100.0).round() / 100.0)
}

/// The spells that touch a run's own bins, in order.
pub fn thin_spells(history: &History) -> Vec<JudgedSpell> {
    let bins = history.bins().zip(&history.deliveries);
    let thin_bins: Vec<(Timestamp, Thin)> = bins
        .filter_map(|(bin, own)| Some((bin.start, own.thin?)))
        .collect();
    let first_new = history.start_of(history.earlier_bins);

    let spell = |bins: &[(Timestamp, Thin)]| {
        let &(first, _) = bins.first()?;
        let &(last, latest) = bins.last().filter(|(start, _)| *start >= first_new)?;
        let spell = ThinSpell {
            start: first.into(),
            end: history.clock.end_of(last).into(),
            agents: median(bins.iter().map(|(_, thin)| thin.agents))?,
            pings: median(bins.iter().filter_map(|(_, thin)| thin.pings)),
        };
        Some(JudgedSpell {
            spell,
            treatment: latest.treatment,
        })
    };
    thin_bins
        .chunk_by(|(_, a), (_, b)| a.onset == b.onset)
        .filter_map(spell)
        .collect()
}

/// One warning for all the spells, which tells of the latest in full.
pub fn thin_warning(clock: Clock, spells: &[JudgedSpell]) -> Option<String> {
    let (latest, earlier) = spells.split_last()?;
    let when = periods_in_words(clock, &[latest.period()])?;

    let agents = 100.0 * latest.spell.agents;
    let size = match latest.spell.pings {
        Some(pings) => format!(
            "{agents:.0}% of its usual agents and {:.0}% of its pings",
            100.0 * pings
        ),
        None => format!("{agents:.0}% of its usual counts"),
    };
    let consequence = match latest.treatment {
        Treatment::Ordinary => "the models take those bins as they are",
        Treatment::Unwatched => "no anomalies are reported in those bins",
        Treatment::Unlearned => {
            "those bins are scored, but teach the models nothing and raise no anomalies"
        }
        Treatment::Missing => "those bins are missing to the models",
    };

    let earlier: Vec<Period> = earlier.iter().map(JudgedSpell::period).collect();
    let also =
        periods_in_words(clock, &earlier).map_or(String::new(), |when| format!(" (and {when})"));
    Some(format!(
        "the whole feed thins out {when}, to {size}{also}; {consequence}, and --thin-bins can change that"
    ))
}
