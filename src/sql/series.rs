//! From the rows of one of `dglm`'s groups to a series of bins, and its forecasts.

use throng_core::model::{CountForecast, LARGEST_COUNT, Observation, forecast_series};
use throng_core::time::{
    Bin, BinWidth, Clock, DAY, Length, MICROS, READABLE, Seconds, Timestamp, Zone,
};

use crate::error::{Error, Result, refuse};
use crate::settings::{MOST_AHEAD, MOST_BINS, USUAL_TRAINING};

/// A bin's start, and its count if that is known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    pub start: Timestamp,
    pub count: Option<f64>,
}

/// The forecast of one bin.
pub struct BinForecast {
    pub start: Timestamp,
    pub distribution: CountForecast,
}

/// Refuses a count that is none, a time that can start no bin, and two rows for one bin.
fn check(rows: &[Row]) -> Result<()> {
    let is_a_count = |count: f64| (0.0..=LARGEST_COUNT).contains(&count) && count.fract() == 0.0;
    for &Row { start, count } in rows {
        if let Some(count) = count
            && !is_a_count(count)
        {
            refuse!("dglm was given {count} at {start}; a count is a whole number from 0 to 1e15");
        }
        if start.micros() % MICROS != 0 || !READABLE.contains(&start.micros()) {
            refuse!(
                "dglm was given the time {start}, which starts no bin; round times with date_bin"
            );
        }
    }

    for [row, next] in rows.array_windows() {
        if row.start == next.start {
            refuse!(
                "a group has two rows for {}; group by the series' key, or add them up first",
                row.start
            );
        }
    }
    Ok(())
}

fn greatest_common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 {
        a
    } else {
        greatest_common_divisor(b, a % b)
    }
}

/// The widest bin that divides a day and, on the local clock, every gap between these instants.
fn spacing(starts: &[Timestamp], zone: Zone) -> Result<BinWidth> {
    let local = |&start: &Timestamp| zone.local_seconds(start);
    let gaps = starts
        .array_windows()
        .map(|[start, next]| (local(next) - local(start)).abs());
    match BinWidth::from_seconds(gaps.fold(DAY, greatest_common_divisor)) {
        Some(width) => Ok(width),
        None => refuse!(
            "the times given to dglm fit no bins of a minute or more; round them with date_bin"
        ),
    }
}

/// Forecasts the bins after the last row. The rows must be in order.
///
/// Returns `None` for fewer than two rows, which do not show how wide a bin is.
pub fn forecast_rows(rows: &[Row], zone: Zone, ahead: Length) -> Result<Option<Vec<BinForecast>>> {
    check(rows)?;
    let starts: Vec<Timestamp> = rows.iter().map(|row| row.start).collect();
    let &[first, .., last] = &starts[..] else {
        return Ok(None);
    };

    let clock = Clock {
        zone,
        width: spacing(&starts, zone)?,
    };
    let width = clock.width.seconds();
    let bins_ahead = bins_ahead(ahead, clock.width)?;
    if (last - first).0 / width > MOST_BINS as i64 {
        refuse!(
            "a group runs from {first} to {last}, over the limit of {MOST_BINS} bins; leave out stray times"
        );
    }

    // Bins need not start on this clock's hour: India's hours do not on UTC's.
    let shift = first - clock.floor(first);
    let all_bins = || clock.bins(first - shift);
    let past = all_bins()
        .take_while(|bin| bin.start + shift <= last)
        .count();
    // One more bin gives the last one its end.
    let bins: Vec<_> = all_bins().take(past + bins_ahead + 1).collect();

    let series = observations(rows, &bins, clock, shift)?;
    let training_bins = (USUAL_TRAINING.0 / width) as usize;
    let distributions =
        forecast_series(&series, training_bins, bins_ahead).map_err(Error::internal)?;

    let forecasts = bins[past..].iter().zip(distributions);
    Ok(Some(
        forecasts
            .map(|(bin, distribution)| BinForecast {
                start: bin.start + shift,
                distribution,
            })
            .collect(),
    ))
}

/// How many bins to forecast.
///
/// A group with gaps may have wider bins than the others, so a length is rounded up and not
/// refused.
fn bins_ahead(ahead: Length, width: BinWidth) -> Result<usize> {
    let Seconds(seconds) = ahead.seconds_with(width);
    let bins = (seconds as u64).div_ceil(width.seconds() as u64) as usize;
    if !(1..=MOST_AHEAD).contains(&bins) {
        refuse!(
            "dglm forecasts from 1 to {MOST_AHEAD} bins ahead, not {bins}; correct its third argument"
        );
    }
    Ok(bins)
}

/// An observation for each of the bins but the last. A row's time is `shift` after the start of its
/// bin.
fn observations(
    rows: &[Row],
    bins: &[Bin],
    clock: Clock,
    shift: Seconds,
) -> Result<Vec<Observation>> {
    let mut rows = rows.iter().peekable();
    let mut series = Vec::with_capacity(bins.len());
    for [bin, next] in bins.array_windows() {
        let row = rows.next_if(|row| row.start == bin.start + shift);
        // The time to the next bin is that on the local clock.
        let seconds = (next.day - bin.day) * DAY
            + (next.slot as i64 - bin.slot as i64) * clock.width.seconds();
        series.push(Observation {
            count: row.and_then(|row| row.count),
            seconds,
        });
    }

    if let Some(row) = rows.next() {
        refuse!(
            "{} does not start a bin of {} in {}; round times with date_bin",
            row.start,
            clock.width,
            clock.zone
        );
    }
    Ok(series)
}
