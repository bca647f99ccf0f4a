use throng_core::model::{Delivery, Feed};
use throng_core::time::{Clock, Seconds, Timestamp, Zone};

use super::*;

/// Hourly bins from a Monday, in 30 cells that are half as busy at weekends. `shares` gives a bin's
/// agents and pings.
fn feed(days: usize, shares: impl Fn(usize) -> (f64, Option<f64>)) -> History {
    let mut history = History::new(
        Clock {
            zone: Zone::UTC,
            width: "1h".parse().unwrap(),
        },
        Timestamp::EPOCH + Seconds::days(4),
    );
    for t in 0..days * 24 {
        let ((agents, pings), usual) = (
            shares(t),
            (10 + t % 24) as f64 * if t / 24 % 7 < 5 { 2.0 } else { 1.0 },
        );
        let mut feed = Feed::default();
        (0..30).for_each(|_| feed.add(Feed::of_one((usual * agents).round() as u64)));
        let pings = pings.map(|share| (usual * share * 1000.0) as u64);
        history.add_bin(
            feed,
            BinState::Observed,
            Delivery {
                pings,
                ..Delivery::default()
            },
        );
    }
    history
}

/// Both fall to `share` in these bins.
fn short(days: usize, bins: std::ops::Range<usize>, share: f64) -> History {
    feed(days, |t| {
        if bins.contains(&t) {
            (share, Some(share))
        } else {
            (1.0, Some(1.0))
        }
    })
}

/// Runs of thin bins with one treatment.
fn thin_runs(mut history: History, rule: ThinBins) -> Vec<(usize, usize, Treatment)> {
    find_thin_bins(&mut history, rule);
    let thin = history
        .deliveries
        .iter()
        .enumerate()
        .filter_map(|(t, own)| Some((t, own.thin?.treatment)));
    let thin: Vec<_> = thin.collect();
    let runs = thin.chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1);
    runs.map(|run| (run[0].0, run[0].0 + run.len(), run[0].1))
        .collect()
}

#[test]
fn a_half_shows_at_once_and_a_quarter_within_hours() {
    for start in [2 * 24, 9 * 24 + 7, 12 * 24, 30 * 24] {
        let bins = start..start + 24;
        assert_eq!(
            thin_runs(short(40, bins.clone(), 0.5), ThinBins::Auto),
            [(start, bins.end, Treatment::Unlearned)]
        );
        let [(first, end, _)] = thin_runs(short(40, bins.clone(), 0.75), ThinBins::Auto)[..] else {
            panic!("{start}")
        };
        assert!(
            (start..start + 12).contains(&first) && end == bins.end,
            "{start}: {first} to {end}"
        );
    }
}

#[test]
fn a_drop_that_lasts_is_learned_and_then_usual() {
    let [onset, learned, usual] = [10, 13, 17].map(|day| day * 24);
    let expected = [
        (onset, learned, Treatment::Unlearned),
        (learned, usual, Treatment::Unwatched),
    ];
    assert_eq!(
        thin_runs(short(60, onset..usize::MAX, 0.5), ThinBins::Auto),
        expected
    );
}

#[test]
fn weekends_quiet_days_and_holidays_are_not_thin() {
    let day = |t: usize| t / 24 == 16;
    assert_eq!(
        thin_runs(feed(40, |_| (1.0, Some(1.0))), ThinBins::Auto),
        []
    );
    assert_eq!(
        thin_runs(
            feed(20, |t| (if day(t) { 0.4 } else { 1.0 }, Some(1.0))),
            ThinBins::Auto
        ),
        []
    );
    assert_eq!(
        thin_runs(
            feed(20, |t| (1.0, Some(if day(t) { 0.4 } else { 1.0 }))),
            ThinBins::Auto
        ),
        []
    );
    let holiday = History {
        holidays: Some([4 + 16].into()),
        ..short(20, 16 * 24..17 * 24, 0.4)
    };
    assert_eq!(thin_runs(holiday, ThinBins::Auto), []);
}

#[test]
fn one_large_cell_that_closes_is_not_the_whole_feed() {
    let mut history = short(20, 16 * 24..17 * 24, 0.5);
    for (t, feed) in history.feed.iter_mut().enumerate() {
        *feed = Feed::default();
        (0..30).for_each(|_| feed.add(Feed::of_one(20)));
        feed.add(Feed::of_one(if t / 24 == 16 { 0 } else { 600 }));
    }
    assert_eq!(thin_runs(history, ThinBins::Auto), []);
}

#[test]
fn counts_with_no_pings_are_learned_unless_the_flag_says_otherwise() {
    let history = feed(20, |t| (if t / 24 == 16 { 0.4 } else { 1.0 }, None));
    let rules = [ThinBins::Auto, ThinBins::Missing, ThinBins::Observed];
    for (rule, treatment) in rules.into_iter().zip([
        Treatment::Unwatched,
        Treatment::Missing,
        Treatment::Ordinary,
    ]) {
        assert_eq!(
            thin_runs(history.clone(), rule),
            [(16 * 24, 17 * 24, treatment)]
        );
    }
}

#[test]
fn no_judgement_depends_on_a_later_bin_or_on_where_judging_began() {
    let shares =
        |t: usize| [1.0, 0.5, 1.0, 0.75, 0.7, 1.0, 0.3][t / 17 % 7] + f64::from(t < 300) * 9.0;
    let unjudged = |days| feed(days, |t| (shares(t).min(1.0), Some(shares(t).min(1.0))));
    let mut whole = unjudged(30);
    find_thin_bins(&mut whole, ThinBins::Auto);
    assert!(
        whole
            .deliveries
            .iter()
            .filter(|own| own.thin.is_some())
            .count()
            > 50
    );
    for days in 12..30 {
        let mut early = unjudged(days);
        find_thin_bins(&mut early, ThinBins::Auto);
        let mut resumed = unjudged(30);
        resumed.deliveries[..days * 24].copy_from_slice(&early.deliveries);
        judge(ThinBins::Auto, &mut resumed, days * 24);
        assert_eq!(resumed, whole);
    }
}
