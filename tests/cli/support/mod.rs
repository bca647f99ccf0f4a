//! A scratch folder to run commands in, and ways to make and read tables.

mod frame;
pub mod imports;
pub mod nights;
mod panel;
mod pings;
mod plans;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Output;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
pub use frame::Frame;
pub use panel::{Panel, daily_shape, poisson};
pub use pings::{Ping, columns, expected_counts, wander};
pub use plans::Plans;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

/// Monday 2024-03-04, 00:00 UTC, in seconds.
pub const MONDAY: i64 = 1_709_510_400;
pub const DAY: i64 = 86_400;
pub const BINARY: &str = env!("CARGO_BIN_EXE_throng");

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(20),
        failure_persistence: None,
        max_shrink_iters: 10,
        ..Config::default()
    }
}

pub fn random(seed: u64) -> rand_pcg::Pcg64Mcg {
    rand::SeedableRng::seed_from_u64(seed)
}

pub fn utc(seconds: i64) -> String {
    chrono::DateTime::from_timestamp(seconds, 0)
        .unwrap()
        .format("%Y-%m-%dT%H:%M:%SZ")
        .to_string()
}

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Lab(tempfile::TempDir);

impl Lab {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Arguments are split at spaces, except inside double quotes.
    pub fn command(&self, line: &str) -> std::process::Command {
        let parts = line.split('"').enumerate();
        let mut command = std::process::Command::new(BINARY);
        command.args(parts.flat_map(|(at, part)| {
            if at % 2 == 1 {
                vec![part]
            } else {
                part.split_whitespace().collect()
            }
        }));
        command.current_dir(self.0.path());
        command
    }

    pub fn attempt(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// Runs a command that must succeed, and returns its stdout.
    pub fn ok(&self, line: &str) -> String {
        let output = self.attempt(line);
        assert!(
            output.status.success(),
            "{line}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    /// Runs a job into `output`, and returns its summary.
    pub fn job(&self, line: &str, output: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --output {output} --overwrite --json")))
            .unwrap()
    }

    /// Runs a command that must exit 2 with one line of error that has all these words.
    pub fn fails(&self, line: &str, words: &[&str]) {
        let output = self.attempt(line);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{line}: {stderr}");
        let error = stderr.lines().last().unwrap();
        assert!(
            error.starts_with("error: ") && !stderr.contains("panicked"),
            "{line}: {stderr}"
        );
        assert!(
            words.iter().all(|word| error.contains(word)),
            "{line}: {error} lacks some of {words:?}"
        );
    }

    /// As `fails`, for a job, which must also leave nothing behind.
    pub fn refuses(&self, line: &str, words: &[&str]) {
        self.fails(&format!("{line} --output refused"), words);
        assert!(!self.path("refused").exists(), "{line} left files");
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn parquet(&self, name: &str, columns: Vec<(&str, ArrayRef)>) {
        self.parquet_with(name, columns, WriterProperties::default());
    }

    pub fn parquet_with(
        &self,
        name: &str,
        columns: Vec<(&str, ArrayRef)>,
        properties: WriterProperties,
    ) {
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        let mut writer =
            ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
        writer.write(&batch).unwrap();
        self.write(name, writer.into_inner().unwrap());
    }

    pub fn table(&self, folder: &str) -> Frame {
        Frame::read(&self.path(folder))
    }

    /// Counts the input, and compares the result with these pings' counts at level 14 in 15-minute
    /// bins.
    pub fn counts_as(&self, flags: &str, pings: &[Ping]) -> Value {
        let summary = self.job(&format!("count {flags}"), "counted");
        assert_eq!(
            self.table("counted/counts").counts(),
            expected_counts(pings, 14, 900),
            "{flags}"
        );
        summary
    }

    /// Asserts that two runs have the same tables, bit for bit.
    pub fn same_runs(&self, a: &str, b: &str) {
        let tables = |run: &str| {
            let folders = fs::read_dir(self.path(run))
                .unwrap()
                .map(|entry| entry.unwrap())
                .filter(|entry| entry.path().is_dir());
            let names = folders.map(|folder| folder.file_name().into_string().unwrap());
            names
                .filter(|name| !name.starts_with('_'))
                .collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(tables(a), tables(b));
        assert!(tables(a).contains("counts"), "{a} is no run");
        for table in tables(a) {
            let [ours, theirs] = [a, b].map(|run| self.table(&format!("{run}/{table}")));
            match table.as_str() {
                "anomalies" => ours.assert_same_if_any(&theirs, 0.0),
                _ => ours.assert_same(&theirs, 0.0),
            }
        }
    }
}
