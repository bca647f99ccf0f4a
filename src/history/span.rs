//! From the times of the rows that were read to a run's span, without the strays.

use throng_core::model::History;
use throng_core::time::{
    Clock, Doubt, Extent, Seconds, Span, Timestamp, Window, doubts, without_strays,
};

use crate::error::{Error, Result, refuse, user};
use crate::input::Tally;
use crate::settings::MOST_BINS;

/// Numbers that put a span before this were probably no epoch times.
const YEAR_2000: Timestamp = Timestamp::from_seconds(946_684_800);

/// What the rows of an input are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum RowKind {
    /// A ping stands for an instant.
    Pings,
    /// A count stands for its whole bin.
    Counts,
}

/// What a span depends on, besides the rows.
#[derive(Clone, Copy)]
pub struct SpanRules<'a> {
    pub clock: Clock,
    /// An end that this gives is the span's, and has no strays.
    pub window: Window,
    pub rows: RowKind,
    /// How messages name the input.
    pub input_name: &'a str,
}

/// A run's span, and how many rows lie outside it because their times are wrong.
#[derive(Debug, PartialEq)]
pub struct FoundSpan {
    pub span: Span,
    pub strays: u64,
}

/// The span of a run that starts afresh. It fails if most rows are bad, or none is usable.
pub fn find_span(tally: &Tally, rules: SpanRules) -> Result<FoundSpan> {
    tally.check(rules.input_name)?;
    let all = extents(tally, rules.rows);
    let kept = joined(&all[without_strays(&all, rules.window)]);
    span_around(kept, tally, rules)?.ok_or_else(|| nothing_usable(tally, rules.input_name))
}

/// The span of an update, whose window starts where the `earlier` rows end. Those count among the
/// rest when strays are judged. An update may find nothing new, so long as its input is not all
/// bad.
pub fn find_span_after(earlier: &[Extent], tally: &Tally, rules: SpanRules) -> Result<FoundSpan> {
    tally.check(rules.input_name)?;
    let window = rules.window;
    let all = extents(tally, rules.rows);
    let kept = &all[without_strays(&all, window)];

    // Which agents the earlier runs had is not known, so this judges by rows alone.
    let new = kept
        .iter()
        .filter(|extent| extent.last >= window.span().start);
    let both: Vec<Extent> = earlier.iter().chain(new).copied().collect();
    let late_strays = both.len() - without_strays(&both, window).end;
    let kept = joined(&kept[..kept.len().saturating_sub(late_strays)]);

    if let Some(found) = span_around(kept, tally, rules)? {
        return Ok(found);
    }
    let may_be_empty = window.end.is_some() || tally.bad_rows() < tally.rows_read;
    let start = window
        .start
        .filter(|_| may_be_empty)
        .ok_or_else(|| nothing_usable(tally, rules.input_name))?;
    let span = Span::new(start, window.end.unwrap_or(start).max(start));
    check_length(rules.clock, span)?;
    Ok(FoundSpan {
        span,
        strays: strays_besides(kept, tally),
    })
}

/// The rows of the runs that an update carries on, by bin. `rows_so_far` is their number, and `end`
/// is where they end.
pub fn earlier_rows(history: &History, rows_so_far: u64, end: Timestamp) -> Vec<Extent> {
    let bins = history.bins().zip(&history.deliveries);
    let with_pings =
        bins.filter_map(|(bin, delivery)| Some(Extent::at(bin.start, delivery.pings?)));
    let mut earlier: Vec<Extent> = with_pings.filter(|extent| extent.rows > 0).collect();

    // The rows of bins that the history has dropped, and all of a count table's, stand at the first
    // known time.
    let of_unknown_bins =
        rows_so_far.saturating_sub(earlier.iter().map(|extent| extent.rows).sum());
    let first = earlier
        .first()
        .map_or(end.just_before(), |extent| extent.first);
    earlier.insert(0, Extent::at(first, of_unknown_bins));
    earlier
}

/// The pings of each bin, or a count table's rows of each day.
fn extents(tally: &Tally, rows: RowKind) -> Vec<Extent> {
    match rows {
        RowKind::Pings => tally.volumes.values().copied().collect(),
        RowKind::Counts => tally.days.extents(),
    }
}

fn joined(extents: &[Extent]) -> Option<Extent> {
    extents.iter().copied().reduce(Extent::join)
}

fn strays_besides(kept: Option<Extent>, tally: &Tally) -> u64 {
    tally.days.rows() - kept.map_or(0, |kept| kept.rows)
}

/// The span from the first to the last of the rows that are `kept`, if any of them is in the
/// window.
fn span_around(kept: Option<Extent>, tally: &Tally, rules: SpanRules) -> Result<Option<FoundSpan>> {
    let window = rules.window;
    let Some(rows) = kept.filter(|rows| rows.rows > 0 && window.span().contains(rows.last)) else {
        return Ok(None);
    };

    let start = window.start.unwrap_or(rows.first);
    let end = window.end.unwrap_or_else(|| match rules.rows {
        RowKind::Pings => rows.last.just_after(),
        RowKind::Counts => rules.clock.end_of(rows.last),
    });
    let span = Span::new(start, end.max(start));
    check_length(rules.clock, span)?;
    Ok(Some(FoundSpan {
        span,
        strays: strays_besides(kept, tally),
    }))
}

fn nothing_usable(tally: &Tally, input: &str) -> Error {
    match tally.rows_read {
        0 => user!("{input} has no rows; give data with at least one"),
        read if read == tally.rows_filtered() => user!(
            "--where or --within removed all {read} rows of {input}; check them, and that a box is west,south,east,north"
        ),
        _ => user!(
            "no usable row of {input} lies between --start and --end; check them and --timezone"
        ),
    }
}

/// Refuses a span with more bins than a run may have.
pub fn check_length(clock: Clock, span: Span) -> Result<()> {
    let bins = span.length().0 / clock.width.seconds();
    if bins > MOST_BINS as i64 {
        let Span { start, end } = span;
        let width = clock.width;
        refuse!(
            "{start} to {end} is {bins} bins of {width}, over the limit of {MOST_BINS} bins in a run; narrow it with --start and --end, or widen --bin"
        );
    }
    Ok(())
}

/// Warnings about a span that follows the rules, but may not be what was meant.
pub fn span_warnings(
    span: Span,
    tally: &Tally,
    rules: SpanRules,
    has_time_format: bool,
) -> Vec<String> {
    let mut warnings = Vec::new();
    let Span { start, end } = span;

    let likely = Span::new(
        YEAR_2000,
        Timestamp::from(chrono::Utc::now()) + Seconds::days(365),
    );
    if tally.times.epoch_numbers && !has_time_format && !likely.contains(start) {
        warnings.push(format!(
            "the times were read as epoch numbers, which puts them at {start}; if they are digits of a date, pass --time-format, and if they count from another year, convert them"
        ));
    }

    let mut kept = extents(tally, rules.rows);
    kept.retain(|extent| extent.last >= start && extent.first < end);
    warnings.extend(doubts(&kept, rules.window).map(|doubt| match doubt {
        Doubt::LateRows => {
            format!("a few rows after days with none carry the span on to {end}; if their times are wrong, pass --end")
        }
        Doubt::Gap(Span { start: from, end: to }) => {
            format!("there are no rows from {from} to {to}; if the times on one side are wrong, pass --start or --end")
        }
    }));
    warnings
}

#[cfg(test)]
mod tests {
    use throng_core::time::Zone;

    use super::*;

    /// Noon of a day, counted from Monday 2024-03-04.
    fn noon(day: i64) -> Timestamp {
        Timestamp::from_seconds(1_709_553_600) + Seconds::days(day)
    }

    /// So many rows at noon of each of these days.
    fn tally(days: &[(i64, u64)]) -> Tally {
        let mut tally = Tally::default();
        for &(day, rows) in days {
            tally.rows_read += rows;
            tally.days.add_extent(Extent::at(noon(day), rows));
            tally.volumes.insert(noon(day), Extent::at(noon(day), rows));
        }
        tally
    }

    fn hourly(rows: RowKind, window: Window) -> SpanRules<'static> {
        let clock = Clock {
            zone: Zone::UTC,
            width: "1h".parse().unwrap(),
        };
        SpanRules {
            clock,
            window,
            rows,
            input_name: "feed",
        }
    }

    #[test]
    fn a_ping_ends_a_span_at_once_and_a_count_with_its_bin() {
        let end = |rows| {
            find_span(&tally(&[(0, 9), (1, 9)]), hourly(rows, Window::default()))
                .unwrap()
                .span
                .end
        };
        assert_eq!(end(RowKind::Pings), noon(1).just_after());
        assert_eq!(end(RowKind::Counts), noon(1) + Seconds::HOUR);
    }

    #[test]
    fn a_few_far_rows_are_strays_unless_the_window_gives_that_end() {
        let rows = tally(&[(-400, 2), (0, 500), (1, 500), (300, 3)]);
        let free = find_span(&rows, hourly(RowKind::Pings, Window::default())).unwrap();
        assert_eq!(
            free,
            FoundSpan {
                span: Span::new(noon(0), noon(1).just_after()),
                strays: 5
            }
        );

        let window = Window {
            start: None,
            end: Some(noon(301)),
        };
        let ended = find_span(&rows, hourly(RowKind::Pings, window)).unwrap();
        assert_eq!(
            ended,
            FoundSpan {
                span: Span::new(noon(0), noon(301)),
                strays: 2
            }
        );
    }

    #[test]
    fn an_update_judges_its_rows_beside_the_earlier_ones() {
        let rules = hourly(
            RowKind::Pings,
            Window {
                start: Some(noon(1)),
                end: None,
            },
        );
        let earlier = [Extent::at(noon(0), 10_000)];

        let near = find_span_after(&earlier, &tally(&[(2, 3)]), rules).unwrap();
        assert_eq!(
            near,
            FoundSpan {
                span: Span::new(noon(1), noon(2).just_after()),
                strays: 0
            }
        );
        let far = find_span_after(&earlier, &tally(&[(300, 3)]), rules).unwrap();
        assert_eq!(
            far,
            FoundSpan {
                span: Span::new(noon(1), noon(1)),
                strays: 3
            }
        );
    }

    #[test]
    fn a_span_needs_a_row_and_has_a_limit() {
        let refusal = |days: &[(i64, u64)]| {
            find_span(&tally(days), hourly(RowKind::Pings, Window::default()))
                .unwrap_err()
                .to_string()
        };
        assert!(refusal(&[]).starts_with("feed has no rows"));
        assert!(refusal(&[(0, 5), (42_000, 5)]).contains("is 1008000 bins of 1h, over the limit"));
    }
}
