//! What a tally comes to: a refusal with the likely cause if most rows are bad, and otherwise
//! the words for what was skipped or assumed.

use throng_core::time::is_scattered;

use super::{RangeFault, Skip, Tally};
use crate::error::{Result, refuse};

impl Tally {
    /// Fails if most rows in the span are bad, not counting those that are excused unless no row is
    /// good. `input` names what was read.
    pub fn check(&self, input: &str) -> Result<()> {
        self.check_times(input)?;

        let good = self.days.rows();
        let excused = |why: &Skip| {
            self.excused
                .get(why)
                .copied()
                .filter(|_| good > 0)
                .unwrap_or(0)
        };
        let faults = self
            .skipped
            .range(..Skip::BeforeStart)
            .map(|(why, rows)| (why, rows - excused(why)));
        let bad: u64 = faults.clone().map(|(_, rows)| rows).sum();
        let Some((&commonest, _)) = faults.max_by_key(|(_, rows)| *rows).filter(|_| bad > good)
        else {
            return Ok(());
        };

        let cause = self.likely_cause(commonest);
        let place = self
            .bad_files
            .first()
            .filter(|_| self.bad_files.len() == 1)
            .map_or(input, String::as_str);
        refuse!(
            "{} of {} rows in {place} are unusable: {cause}",
            self.bad_rows(),
            self.bad_rows() + good
        )
    }

    /// Fails if the times could be read, but probably not as they were meant.
    fn check_times(&self, input: &str) -> Result<()> {
        if self.times.doubtful_numbers * 2 > self.rows_read - self.rows_filtered() {
            refuse!(
                "the times in {input} are small numbers that would fall before 1973; say what they are with --time-format epoch-s, epoch-ms, epoch-days (days since 1970) or excel"
            );
        }
        if self.times.short_years && is_scattered(&self.days) {
            refuse!(
                "the dates in {input} have three two-digit numbers, and do not seem to end with the year; describe them with a --time-format such as \"%y-%m-%d %H:%M:%S\""
            );
        }
        Ok(())
    }

    /// What is probably wrong, and how to correct it, where many rows were skipped for this reason.
    pub fn likely_cause(&self, why: Skip) -> String {
        match (why, self.looks.iter().max_by_key(|(_, (rows, _))| *rows)) {
            (Skip::OutOfRange, Some((looks, (_, example)))) => match looks {
                RangeFault::Swapped => format!(
                    "latitudes are out of range ({example}) and the columns look swapped; exchange them with --lat-column and --lon-column"
                ),
                RangeFault::NotAvailable => {
                    format!(
                        "they lie at {example}, which in AIS means not available; give pings that have a position"
                    )
                }
                RangeFault::PastTheDateLine => format!(
                    "longitudes are out of range ({example}) and seem to run to 360; convert them to -180 to 180"
                ),
                RangeFault::Metres => format!(
                    "coordinates are out of range ({example}) and look like projected metres; convert them to degrees (EPSG:4326)"
                ),
                RangeFault::Scaled => format!(
                    "coordinates are out of range ({example}) and look like degrees times 1e7 or 1e6; divide them back to degrees"
                ),
            },
            (Skip::UnreadableTime, _) => {
                let example = self.garbled_time.as_deref().unwrap_or("these");
                format!(
                    "times such as {example} cannot be read; describe them with --time-format, choose another --time-column, or call the column of their dates date"
                )
            }
            (Skip::NullTime | Skip::UnsetTime, _) => {
                "their time is empty or 0; choose another column with --time-column".into()
            }
            (Skip::NullId, _) => {
                "their agent id is empty or all zeros; choose another column with --agent-column"
                    .into()
            }
            (Skip::NullIsland, _) => {
                "they lie at (0, 0), which stands for no fix; give pings that have a position"
                    .into()
            }
            (Skip::StrayTime, _) => {
                "they have stray times, as from a wrong clock, before or after the rest; --start and --end would keep them".into()
            }
            (Skip::SkippedHour, _) => {
                "their local time does not exist, since the clocks skip it; if the times are on one clock all year, pass that as --input-timezone".into()
            }
            (Skip::AlreadyModelled, _) => {
                "their bins are already modelled; `run --incremental` takes late rows".into()
            }
            _ => {
                let example = self
                    .garbled_position
                    .as_ref()
                    .map_or(String::new(), |example| format!(", such as {example}"));
                format!(
                    "their coordinates are empty or not numbers{example}; check --lat-column and --lon-column"
                )
            }
        }
    }

    /// Whether rows that were skipped for this reason may only have been read wrongly, so
    /// that a flag or a conversion would keep them.
    pub fn may_have_misread(&self, why: Skip) -> bool {
        match why {
            Skip::UnreadableTime => self.garbled_time.is_some(),
            Skip::NanCoordinate => self.garbled_position.is_some(),
            Skip::OutOfRange => self.looks.contains_key(&RangeFault::PastTheDateLine),
            Skip::StrayTime | Skip::SkippedHour => true,
            _ => false,
        }
    }

    /// A warning of the files in which most rows are bad, if there are any.
    pub fn bad_files_warning(&self) -> Option<String> {
        let file = self.bad_files.first()?;
        Some(match self.bad_files.len() - 1 {
            0 => format!("most rows of {file} are unusable and were skipped"),
            others => {
                format!("most rows of {file} and {others} more files are unusable and were skipped")
            }
        })
    }

    /// A warning of each thing that was assumed, and that the user may want to correct.
    pub fn what_was_assumed(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.times.ticks {
            warnings.push(String::from(
                "the times were read as ticks of .NET or Windows; if they are nanoseconds since 1970, pass --time-format epoch-ns",
            ));
        }
        warnings.extend(self.notes.values().cloned());
        for (role, names) in self.columns.iter().filter(|(_, names)| names.len() > 1) {
            let names = Vec::from_iter(names.iter().map(String::as_str)).join(", ");
            warnings.push(format!(
                "files differ in their {role} column ({names}); check that all mean the same"
            ));
        }
        warnings
    }
}
