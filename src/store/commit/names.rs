//! The names of the files and folders that throng keeps in an output, beside the tables.

/// Lists a run's files. Writing it is the switch from one run to the next.
pub const MANIFEST_FILE: &str = "manifest.json";
/// What a later command needs besides the tables.
pub const STATE_FILE: &str = "state.bin";
/// Marks a finished run. It is absent while a job is publishing.
pub const SUCCESS_FILE: &str = "_SUCCESS";
/// In a run's directory.
pub const REPORT_FILE: &str = "report.html";
/// In the head of every report, so that `--overwrite` can tell it from a user's own page.
pub const REPORT_MARK: &str = r#"<meta name="generator" content="throng">"#;
pub const SCRATCH: &str = "_tmp";
pub const JOB_PREFIX: &str = "throng-";

/// Whether throng wrote this page. Only its first 1,000 bytes are looked at.
pub fn is_report(page: &[u8]) -> bool {
    String::from_utf8_lossy(&page[..page.len().min(1000)]).contains(REPORT_MARK)
}
