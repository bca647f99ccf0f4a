//! Gathers a job's alerts, and stops it at those that `--fail-on` names.

use std::str::FromStr;

use chrono::{DateTime, Utc};
use clap::ValueEnum;
use throng_core::model::{BinState, History};
use throng_core::time::{Clock, Length, Periods, Span, Timestamp};

use crate::baseline::Baseline;
use crate::count::{Input, Source};
use crate::error::{Error, Result, refuse};
use crate::history::{Figure, periods_in_words, unusual_days};
use crate::settings::{EmptyBins, Settings};
use crate::store::{Alert, AlertKind, Alerts, Location, Manifest, Period, Run};

/// The flags that say what should wake somebody.
#[derive(Debug, Clone, Default)]
pub struct Alerting {
    pub fail_on: Vec<FailOn>,
    pub stale_after: Option<Length>,
}

/// A value of `--fail-on`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FailOn {
    Any,
    Kind(AlertKind),
}

impl FromStr for FailOn {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim() == "any" {
            return Ok(Self::Any);
        }
        AlertKind::from_str(text.trim(), false)
            .map(Self::Kind)
            .map_err(|_| {
                let kinds: Vec<String> = AlertKind::value_variants()
                    .iter()
                    .map(ToString::to_string)
                    .collect();
                format!("give any, or some of {}", kinds.join(", "))
            })
    }
}

/// Why a job published nothing, with the alerts that it had by then.
#[derive(Debug)]
pub struct Failure {
    pub error: Error,
    pub alerts: Alerts,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            error,
            alerts: Alerts::default(),
        }
    }
}

impl Alerting {
    /// Fails if any of the alerts is of a kind that `--fail-on` names.
    pub(super) fn check(&self, alerts: &Alerts) -> Result<()> {
        let is_fatal = |kind| {
            self.fail_on.contains(&FailOn::Any) || self.fail_on.contains(&FailOn::Kind(kind))
        };
        if let Some(alert) = alerts.0.iter().find(|alert| is_fatal(alert.kind)) {
            refuse!(
                "nothing was published, since --fail-on covers this {} alert: {}; mend the input, or run once without the flag",
                alert.kind,
                alert.message
            );
        }
        Ok(())
    }

    /// A warning if a run's newest row is older than `--stale-after`, by the machine's clock.
    pub(super) fn stale_warning(
        &self,
        settings: &Settings,
        span: Span,
        history: &History,
    ) -> Option<String> {
        let limit = self.stale_after?.seconds_with(history.clock.width);
        let newest = match settings.window.end {
            None => span.end,
            // The span goes on to `--end`, whether the rows do or not.
            Some(_) => end_of_rows(history).unwrap_or(span.start).min(span.end),
        };
        let zone = history.clock.zone;
        (newest + limit < Timestamp::from(Utc::now())).then(|| {
            format!(
                "the rows end at {} {zone}, which is longer ago than --stale-after {limit}; check that the feed is still being delivered",
                zone.text(newest)
            )
        })
    }
}

/// The end of the last bin that has rows.
fn end_of_rows(history: &History) -> Option<Timestamp> {
    let last = (0..history.feed.len()).rfind(|&at| history.unheld(at).rows > 0)?;
    Some(history.clock.end_of(history.bins().nth(last)?.start))
}

/// A warning of the bins in which the feed was down, but for those that the run before knew of.
pub(super) fn outage_warning(
    settings: &Settings,
    history: &History,
    baseline: &Baseline,
) -> Option<String> {
    // Otherwise the user has said what an empty bin means, and expects some.
    if settings.flags.time.empty_bins() != EmptyBins::Auto {
        return None;
    }
    let known: &[DateTime<Utc>] = baseline
        .run()
        .map_or(&[], |(run, _)| &run.manifest.outage_bins);
    let new = history
        .new_bins()
        .filter(|&(_, state)| state == BinState::Outage)
        .map(|(bin, _)| bin.start)
        .filter(|&start| known.binary_search(&start.into()).is_err());

    let clock = history.clock;
    let when = periods_in_words(clock, &Period::list(&Periods::of_bins(clock, new)))?;
    Some(format!(
        "the feed was down {when}, so those bins are missing; if nobody was there, pass --empty-bins zero"
    ))
}

/// A warning of the days on which a feed of pings is newly unlike the usual.
pub(super) fn feed_change_warning(
    input: &Input,
    history: &History,
    baseline: &Baseline,
) -> Option<String> {
    let figures: &[Figure] = match (&input.source, &input.polygons.zones) {
        (Source::Pings, None) => &[Figure::Rows, Figure::Agents, Figure::Cells],
        // Zones have only a part of the feed, and a crowd in one is no change of that.
        (Source::Pings, Some(_)) => &[Figure::Rows],
        (Source::Table | Source::Run(_), _) => return None,
    };
    unusual_days(
        history,
        baseline.run().map(|(_, state)| &state.history),
        figures,
    )
}

/// Takes out the alerts about lasting things that the `last_night` had too, and returns their
/// messages.
pub(super) fn take_old_news(alerts: &mut Alerts, last_night: &Manifest) -> Vec<String> {
    let untold = last_night
        .incremental
        .iter()
        .flat_map(|night| &night.old_news);
    let known: Vec<_> = last_night
        .warnings
        .iter()
        .chain(untold)
        .map(|message| gist(message))
        .collect();
    let is_old = |alert: &mut Alert| {
        use AlertKind::{Forecast, Input, SkippedRows};
        // An alert with a share has already been set against the usual.
        let may_last =
            matches!(alert.kind, Input | Forecast | SkippedRows) && alert.share.is_none();
        may_last && known.contains(&gist(&alert.message))
    };
    alerts
        .0
        .extract_if(.., is_old)
        .map(|alert| alert.message)
        .collect()
}

/// The words of a message, without the figures and paths, which differ from night to night.
fn gist(message: &str) -> Vec<&str> {
    let varies = |word: &str| word.contains(|c: char| c.is_ascii_digit() || c == '/');
    message.split(' ').filter(|word| !varies(word)).collect()
}

/// A warning of the first days of an incremental run that `--overwrite` replaces with a run that
/// starts later. Their pings have probably expired, so it was their only copy.
pub(super) fn overwrite_warning(output: &Location, span: Span, clock: Clock) -> Option<String> {
    // A run that cannot be read has nothing more to lose.
    let old = Run::find_finished_or_not(output).ok()??.manifest;
    let forgotten =
        Periods::from(old.span.instants()).within(Span::before(clock.floor(span.start)));
    let when =
        periods_in_words(clock, &Period::list(&forgotten)).filter(|_| old.incremental.is_some())?;
    Some(format!(
        "--overwrite forgets the counts {when}, which the new run does not have; another --output would keep them"
    ))
}
