//! What every series may learn from the whole feed: its weekly shape, and its surprises.
//!
//! Each is a function of the four weeks before it and of nothing earlier, so an update that keeps
//! only those weeks computes the same values as a full run.

mod shape;

pub use shape::Shapes;

use super::week::Week;
use super::{Feed, Treatment};
use crate::time::Bin;

const SHAPE_DAYS: i64 = 26;
/// A larger surprise counts for less: it is more likely a glitch.
const SURPRISE_CAP: f64 = 0.4;

/// An observed bin.
struct Known {
    t: usize,
    bin: Bin,
    holiday: bool,
    total: f64,
    roots: f64,
    occupied: f64,
}

/// What is known once a bin has passed.
#[derive(Clone, Copy, Default)]
pub struct News {
    shapes: usize,
    /// Log ratios: this bin against the last hours, and those against the last day.
    pub surprises: [f64; 2],
}

pub struct Pooled {
    shapes: Vec<Shapes>,
    news: Vec<News>,
}

impl Pooled {
    /// Covers the bins from just before `first`.
    pub fn new(
        week: &Week,
        feed: &[Feed],
        treatments: &[Treatment],
        bins: &[Bin],
        holiday: &[bool],
        first: usize,
    ) -> Self {
        let observed = feed.iter().enumerate().filter(|&(t, _)| treatments[t] < Treatment::Unlearned);
        let known: Vec<Known> = observed
            .map(|(t, feed)| Known {
                t,
                bin: bins[t],
                holiday: holiday[t],
                total: feed.total as f64,
                roots: feed.roots(),
                occupied: feed.occupied as f64,
            })
            .collect();
        let mut pooled = Self { shapes: vec![Shapes::new(week, &[])], news: Vec::new() };
        for day in bins[..feed.len()].chunk_by(|a, b| a.day == b.day) {
            let today = pooled.news.len()..pooled.news.len() + day.len();
            if today.end < first {
                pooled.news.resize(today.end, News::default());
                continue;
            }
            let since = |day: i64| known.partition_point(|known| known.bin.day < day);
            pooled.shapes.push(Shapes::new(week, &known[since(day[0].day - SHAPE_DAYS)..since(day[0].day)]));
            pooled.add_day(week, &known, today);
        }
        pooled
    }

    fn add_day(&mut self, week: &Week, known: &[Known], today: std::ops::Range<usize>) {
        let at = self.shapes.len() - 1;
        let (shapes, spans) = (&self.shapes[at], [1.0, 2.0 * week.memory(2.0, 2.0), 2.0 * week.memory(24.0, 6.0)]);
        let first = today.start.saturating_sub(spans[2].ceil() as usize);
        let mut known = known[known.partition_point(|known| known.t < first)..].iter().peekable();
        // Running sums of the roots seen and expected, each plain and times its index. A triangular
        // window is then a difference of sums.
        let mut sums = vec![[[0.0; 2]; 2]];
        let mut cells = 0f64;
        for index in 0..today.end - first {
            let (bin, place) = (known.next_if(|known| known.t == first + index), index as f64);
            let values = bin.map_or([0.0; 2], |known| [known.roots, shapes.roots[week.slot(known.bin)]]);
            sums.push(
                [0, 1].map(|kind| [sums[index][kind][0] + values[kind], sums[index][kind][1] + values[kind] * place]),
            );
            cells = bin.map_or(cells, |known| cells.max(known.occupied));
            if first + index < today.start {
                continue;
            }
            let ratios = spans.map(|span| {
                let (before, after) = (sums[(index + 1).saturating_sub(span.ceil() as usize)], sums[index + 1]);
                let [plain, timed] = [0, 1].map(|sum| [0, 1].map(|kind| after[kind][sum] - before[kind][sum]));
                let [seen, expected] = [0, 1].map(|kind| plain[kind] * (span - place) + timed[kind]);
                if plain[0] > 0.0 { seen / expected } else { f64::NAN }
            });
            // A feed of few cells says little that the cell does not know.
            let others = if cells > 1.0 { cells / (cells + 10.0) } else { 0.0 };
            let surprises =
                [0, 1].map(|at| libm::log(ratios[at] / ratios[at + 1])).map(|surprise| match surprise.is_finite() {
                    true => others * surprise / (1.0 + (surprise / SURPRISE_CAP) * (surprise / SURPRISE_CAP)),
                    false => 0.0,
                });
            self.news.push(News { shapes: at, surprises });
        }
    }

    /// A bin to come brings no news.
    #[inline(always)]
    pub fn after(&self, t: usize) -> News {
        self.news.get(t).copied().unwrap_or(News { shapes: self.shapes.len() - 1, ..News::default() })
    }

    #[inline(always)]
    pub fn shapes_after(&self, t: usize) -> &Shapes {
        &self.shapes[self.after(t).shapes]
    }
}
