//! Rows whose times are wrong, and must not set a run's span.
//!
//! A clock that is far out leaves its rows beyond a long gap. One that is out by hours or days
//! leaves a thin tail at one end, at times when the feed is usually busy. Both are judged by agents
//! as well as by rows, since one device may send more rows than all the others.

use std::ops::Range;

use super::{Crowd, Days, Extent, Seconds, Span, Timestamp, Window};

/// Rows beyond this many empty days are far from the rest.
const FAR_DAYS: i64 = 30;
/// Rows, and agents, are few if the others are over so many times more.
const FEW_ROWS: u64 = 100;
const FEW_AGENTS: f64 = 8.0;
/// One agent alone is far out if the others are at least so many.
const OUTVOTED: f64 = 2.5;
/// A shorter tail at the end may be the last trips running out. A feed's start is often slower, and
/// matters less.
const SHORTEST_TAIL: Seconds = Seconds(2 * 3600);
const SHORTEST_LEAD: Seconds = Seconds::DAY;

fn joined(extents: &[Extent]) -> Extent {
    extents
        .iter()
        .copied()
        .reduce(Extent::join)
        .unwrap_or(Extent::at(Timestamp::EPOCH, 0))
}

fn are_few(some: Extent, others: Extent) -> bool {
    let has_agents = some.agents != Crowd::default();
    some.rows * FEW_ROWS < some.rows + others.rows
        || (has_agents && some.agents.size() * FEW_AGENTS <= others.agents.size())
}

/// Whether some rows are few, and from fewer agents. The rows of as many agents only lack a device
/// that sends more than all others.
fn are_faint(some: Extent, others: Extent) -> bool {
    /// Larger crowds cannot be told apart.
    const MANY: f64 = 200.0;
    let [own, all] = [some, others].map(|rows| rows.agents.size());
    are_few(some, others) && (own.round() <= 1.0 || own * 2.0 <= all || all == 0.0 || all > MANY)
}

fn empty_days(before: &Extent, after: &Extent) -> i64 {
    after.first.utc_day() - before.last.utc_day() - 1
}

/// Whether pings have the times of clocks that were never set: one and the same, or counted from
/// where clocks start.
fn are_unset(pings: Extent) -> bool {
    /// In days since 1970: the start of GPS time, 1980-01-06, and of the year 2100.
    const GPS_START: i64 = 3657;
    const FAR_FUTURE: i64 = 47_482;
    let day = pings.first.utc_day();
    let is_implausible = day < 365 || (day - GPS_START).abs() <= 1 || day >= FAR_FUTURE;
    pings.agents != Crowd::default()
        && (is_implausible || (pings.rows > 1 && pings.first == pings.last))
}

/// Which of some bins or days, in order, are not strays. An end that `window` fixes has none.
pub fn without_strays(all: &[Extent], window: Window) -> Range<usize> {
    let mut kept = without_far_rows(all, window);
    if window.end.is_none() {
        kept.end -= tail(&all[kept.clone()], SHORTEST_TAIL);
    }
    if window.start.is_none() {
        kept.start += tail(&mirrored(&all[kept.clone()]), SHORTEST_LEAD);
    }
    kept
}

fn mirrored(all: &[Extent]) -> Vec<Extent> {
    let mirror = |time: Timestamp| Timestamp::from_micros(-time.micros());
    all.iter()
        .rev()
        .map(|&extent| Extent {
            first: mirror(extent.last),
            last: mirror(extent.first),
            ..extent
        })
        .collect()
}

fn without_far_rows(all: &[Extent], window: Window) -> Range<usize> {
    let mut groups: Vec<&[Extent]> = all
        .chunk_by(|before, after| empty_days(before, after) <= FAR_DAYS)
        .collect();
    let mut kept = 0..all.len();
    let mut trim = |groups: &mut Vec<&[Extent]>, strays: &dyn Fn(&[&[Extent]]) -> usize| {
        for (is_free, is_late) in [
            (window.start.is_none(), false),
            (window.end.is_none(), true),
        ] {
            let count = if is_free { strays(groups) } else { 0 };
            let length: usize = groups.drain(..count).map(<[_]>::len).sum();
            kept = if is_late {
                kept.start..kept.end - length
            } else {
                kept.start + length..kept.end
            };
            groups.reverse();
        }
    };
    // These go first, since they may be most of the rows.
    trim(&mut groups, &|groups| {
        groups
            .iter()
            .position(|group| !are_unset(joined(group)))
            .unwrap_or(0)
    });
    trim(&mut groups, &|groups| {
        let sums: Vec<Extent> = groups.iter().map(|group| joined(group)).collect();
        let are_strays = |&count: &usize| {
            let some = joined(&sums[..count]);
            let others = joined(&sums[count..]);
            let is_one_agent =
                some.agents.size().round() == 1.0 && others.agents.size() >= OUTVOTED;
            // A chatty device may have most of the rows, so that the true ones seem few.
            is_one_agent || (are_few(some, others) && some.agents.size() <= others.agents.size())
        };
        (1..sums.len()).take_while(are_strays).count()
    });
    kept
}

/// How many of the last bins are faint beside the busiest, and have only the agents that come late
/// among such bins.
fn faint_end(bins: &[Extent]) -> usize {
    let Some(last) = bins.last().filter(|last| last.agents != Crowd::default()) else {
        return 0;
    };
    let Some(&busiest) = bins.iter().max_by(|a, b| {
        a.agents
            .size()
            .total_cmp(&b.agents.size())
            .then(a.rows.cmp(&b.rows))
    }) else {
        return 0;
    };
    // One agent is faint in any company, since a sparse feed has few in each bin.
    let is_faint = |bin: &&Extent| are_faint(**bin, busiest) || bin.agents.size().round() == 1.0;
    let (before, faint) =
        bins.split_at(bins.len() - bins.iter().rev().take_while(is_faint).count());
    let faint_since = before.last().unwrap_or(&bins[0]).last;
    let middle = Timestamp::from_micros(faint_since.micros().midpoint(last.last.micros()));
    let suspects = joined(&faint[faint.partition_point(|bin| bin.last < middle)..]).agents;
    faint
        .iter()
        .rev()
        .take_while(|bin| suspects.includes(bin.agents))
        .count()
        .min(bins.len() - 1)
}

/// The bins that end a week or some days before `tail` does, for as long. A weekday is best
/// compared with itself.
fn usual(bins: &[Extent], tail: Extent) -> Vec<Extent> {
    let (Some(first), Some(last)) = (bins.first(), bins.last()) else {
        return Vec::new();
    };
    let days_covered = ((last.last + Seconds::HOUR - first.first).0 / Seconds::DAY.0).max(1);
    let earlier = |days: i64| {
        let at =
            |time: Timestamp| bins.partition_point(|bin| bin.first <= time - Seconds::days(days));
        joined(&bins[at(last.last)..at(tail.last)])
    };
    if days_covered >= 7 {
        vec![earlier(7)]
    } else {
        (1..=days_covered).map(earlier).collect()
    }
}

/// How many of the last bins are strays: all that are faint, or else those of them after their
/// longest pause.
fn tail(bins: &[Extent], shortest: Seconds) -> usize {
    let faint = faint_end(bins);
    let pause = |count: usize| {
        Span::new(
            bins[bins.len() - count - 1].last,
            bins[bins.len() - count].first,
        )
    };
    let are_strays = |&count: &usize| {
        let (rest, tail) = bins.split_at(bins.len() - count);
        let tail = joined(tail);
        tail.last - rest[rest.len() - 1].last >= shortest
            && usual(rest, tail)
                .into_iter()
                .all(|usual| are_faint(tail, usual))
    };
    let longest_pause =
        (1..=faint).max_by_key(|&count| pause(count).end.micros() - pause(count).start.micros());
    let after_pause = longest_pause.filter(|&count| pause(count).length() >= shortest);
    after_pause
        .into_iter()
        .chain((faint > 0).then_some(faint))
        .filter(are_strays)
        .max()
        .unwrap_or(0)
}

/// Whether the rows fall on a few days spread over a year or so, as days that were read for years
/// do.
pub fn is_scattered(days: &Days) -> bool {
    let all = days.extents();
    let kept = &all[without_strays(&all, Window::default())];
    let length = kept.first().zip(kept.last()).map_or(0, |(first, last)| {
        last.last.utc_day() - first.first.utc_day()
    });
    length > 300 && length > 30 * all.len() as i64
}

/// Why a span that follows the rules may not be what was meant.
#[derive(Debug, PartialEq)]
pub enum Doubt {
    /// No row lies between these instants, which are far apart.
    Gap(Span),
    /// A few rows or agents carry it on, after days with none.
    LateRows,
}

/// What is odd about a span, if anything. `kept` are its bins or days, without the strays.
pub fn doubts(kept: &[Extent], window: Window) -> Option<Doubt> {
    /// So many empty days before the last are worth a word, in a table with no agents to judge by.
    const QUIET_DAYS: i64 = 3;
    let is_free = window.start.is_none() || window.end.is_none();
    let gap = kept
        .array_windows()
        .find(|[before, after]| is_free && empty_days(before, after) > FAR_DAYS);
    let (rest, faint) = kept.split_at(kept.len() - faint_end(kept).max(1).min(kept.len()));
    let late = rest.last().zip(faint.first()).filter(|(before, first)| {
        let quiet_days = if first.agents == Crowd::default() {
            QUIET_DAYS
        } else {
            1
        };
        window.end.is_none()
            && empty_days(before, first) >= quiet_days
            && are_few(joined(faint), joined(rest))
    });
    gap.map(|[before, after]| Doubt::Gap(Span::new(before.last, after.first)))
        .or(late.map(|_| Doubt::LateRows))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// In hours since 1970: 2024-04-01, a Monday.
    const START: i64 = 475_536;
    const WEEK: i64 = 168;

    fn start_of(hour: i64) -> Timestamp {
        Timestamp::from_seconds((START + hour) * 3600)
    }

    /// Each source is some agents, the hours after [`START`] in which they send, and the rows of
    /// each in each hour.
    fn bins(sources: &[(Range<u128>, Range<i64>, u64)]) -> Vec<Extent> {
        let mut all: BTreeMap<i64, Extent> = BTreeMap::new();
        for (agents, hours, rows) in sources {
            for (agent, hour) in agents
                .clone()
                .flat_map(|agent| hours.clone().map(move |hour| (agent, hour)))
            {
                let first = start_of(hour);
                let own = Extent {
                    last: if *rows > 1 {
                        start_of(hour + 1).just_before()
                    } else {
                        first
                    },
                    agents: Crowd::of(agent),
                    ..Extent::at(first, *rows)
                };
                all.entry(hour)
                    .and_modify(|bin| *bin = bin.join(own))
                    .or_insert(own);
            }
        }
        all.into_values().collect()
    }

    fn hours_kept(sources: &[(Range<u128>, Range<i64>, u64)], window: Window) -> Range<i64> {
        let all = bins(sources);
        let kept = joined(&all[without_strays(&all, window)]);
        kept.first.seconds().div_euclid(3600) - START
            ..kept.last.seconds().div_euclid(3600) - START + 1
    }

    #[test]
    fn one_wrong_clock_moves_neither_end_however_much_it_sends() {
        for error in [-9000, -72, 5, 48, 9000] {
            for rows in [4, 100_000] {
                let sources = [
                    (0..40, 0..2 * WEEK, 4),
                    (40..41, error..2 * WEEK + error, rows),
                ];
                assert_eq!(
                    hours_kept(&sources, Window::default()),
                    0..2 * WEEK,
                    "{error} hours, {rows} rows"
                );
            }
        }
    }

    #[test]
    fn a_few_rows_ahead_are_strays_among_any_number_of_agents() {
        for (fleet, ahead) in [(0..1, 0..1), (0..3, 7..8), (0..5000, 9000..9400)] {
            let sources = [(fleet.clone(), 0..48, 60), (ahead, 96..97, 1)];
            assert_eq!(hours_kept(&sources, Window::default()), 0..48, "{fleet:?}");
            assert_eq!(
                hours_kept(
                    &sources,
                    Window {
                        start: None,
                        end: Some(Timestamp::MAX)
                    }
                ),
                0..97
            );
        }
    }

    #[test]
    fn unset_clocks_are_strays_even_if_they_are_most() {
        for hours in [-START..5 - START, -9000..-8999] {
            let rows = if hours.start == -START { 9999 } else { 1 };
            assert_eq!(
                hours_kept(
                    &[(0..10, 0..3, 2), (0..200, hours, rows)],
                    Window::default()
                ),
                0..3
            );
        }
    }

    #[test]
    fn a_feed_that_is_quiet_at_its_ends_keeps_them() {
        // One guard works all week, and forty others on weekdays. The data ends on a Sunday.
        let days =
            [0, 1, 2, 3, 4, 7, 8, 9, 10, 11].map(|day| (1..41, day * 24 + 8..day * 24 + 18, 4));
        let office = [&[(0..1, 0..2 * WEEK, 4)], &days[..]].concat();
        assert_eq!(hours_kept(&office, Window::default()), 0..2 * WEEK);
        // Tags fail one by one.
        let herd: Vec<_> = (0..30)
            .map(|tag| (tag..tag + 1, 0..(tag as i64 + 1) * 2 * WEEK, 2))
            .collect();
        assert_eq!(hours_kept(&herd, Window::default()), 0..60 * WEEK);
        assert_eq!(
            hours_kept(
                &[(0..40, 0..WEEK, 4), (0..1, WEEK..WEEK + 1, 4)],
                Window::default()
            ),
            0..WEEK + 1
        );
    }

    #[test]
    fn two_seasons_are_kept_with_a_doubt() {
        let all = bins(&[(0..20, 0..WEEK, 4), (10..40, 10 * WEEK..12 * WEEK, 4)]);
        assert_eq!(without_strays(&all, Window::default()), 0..all.len());
        let gap = Span::new(start_of(WEEK).just_before(), start_of(10 * WEEK));
        assert_eq!(doubts(&all, Window::default()), Some(Doubt::Gap(gap)));
    }

    #[test]
    fn rows_with_no_agents_are_strays_only_if_few_and_far() {
        let days = |rows: &[(i64, u64)]| {
            rows.iter()
                .map(|&(day, rows)| Extent::at(Timestamp::EPOCH + Seconds::days(day), rows))
                .collect::<Vec<_>>()
        };
        let kept = |rows: &[(i64, u64)]| without_strays(&days(rows), Window::default());
        assert_eq!(kept(&[(0, 2), (100, 500), (101, 500), (900, 9)]), 1..3);
        assert_eq!(
            kept(&[(69, 1), (100, 999)]),
            0..2,
            "30 empty days are not over 30"
        );
        assert_eq!(kept(&[(68, 1), (100, 999)]), 1..2);
        assert_eq!(kept(&[(0, 10), (100, 990)]), 0..2, "1% is not under 1%");
        let late = days(&[(100, 999), (104, 1)]);
        assert_eq!(doubts(&late, Window::default()), Some(Doubt::LateRows));
    }
}
