//! The names of the files and folders that throng keeps in an output, beside the tables.

/// The file that lists a run's files. Writing it is the switch from one run to the next.
pub const MANIFEST_FILE: &str = "manifest.json";
/// The file with what a later command needs besides the tables.
pub const STATE_FILE: &str = "state.bin";
/// The empty file that marks a finished run. It is absent while a job is publishing.
pub const SUCCESS_FILE: &str = "_SUCCESS";
/// The page that `throng report` writes in a run's directory.
pub const REPORT_FILE: &str = "report.html";
/// The tag in the head of every report, by which `--overwrite` tells one from a user's own page.
pub const REPORT_MARK: &str = r#"<meta name="generator" content="throng">"#;
/// The folder in an output under which jobs work.
pub const SCRATCH: &str = "_tmp";
/// The start of the name of a job's scratch folder. The job's run id follows.
pub const JOB_PREFIX: &str = "throng-";

/// Whether throng wrote this page. Only its first 1,000 bytes are looked at.
pub fn is_report(page: &[u8]) -> bool {
    let head = &page[..page.len().min(1000)];
    String::from_utf8_lossy(head).contains(REPORT_MARK)
}
