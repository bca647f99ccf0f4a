//! The source keeps its layers, and the reference keeps up with the flags.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::*;

/// The files at or under a path, which must exist.
fn files(path: &Path) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path.into()];
    }
    let entries = fs::read_dir(path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display()));
    entries.flat_map(|entry| files(&entry.unwrap().path())).collect()
}

#[test]
fn imports_point_down() {
    let layers: [&[&str]; 8] = [
        &["cli", "api.rs"],
        &["report", "simulate", "sql"],
        &["job", "count", "forecast", "history", "baseline"],
        &["engine"],
        &["settings", "exec"],
        &["input", "store"],
        &["text"],
        &["model", "grid", "time", "lanes"],
    ];
    for (depth, modules) in layers.iter().enumerate() {
        let mut forbidden: Vec<String> =
            layers[..depth].concat().iter().map(|above| format!("crate::{}", above.trim_end_matches(".rs"))).collect();
        forbidden.extend((depth != 3).then(|| "ballista_".into()));
        forbidden.extend(["datafusion", "std::fs"].map(String::from).into_iter().filter(|_| depth >= 6));
        forbidden.extend((depth == 7).then(|| "std::io".into()));
        let all = modules
            .iter()
            .flat_map(|module| files(&project(if depth < 6 { "src" } else { "crates/throng-core/src" }).join(module)));
        for file in all.filter(|file| file.extension().is_some_and(|extension| extension == "rs")) {
            let text = fs::read_to_string(&file).unwrap();
            assert_eq!(forbidden.iter().find(|name| text.contains(*name)), None, "{}", file.display());
        }
    }
}

#[test]
fn readers_and_the_commit_do_not_know_their_users() {
    let rules: [(&str, &[&str]); 3] = [
        ("src/input/format", &["InputFile", "input::file", "input::discover"]),
        ("src/input/format/text.rs", &["Csv", "JsonLines"]),
        ("src/store/commit", &["store::run", "Run::", " Run,", " Run}"]),
    ];
    for (path, users) in rules {
        for file in files(&project(path)) {
            let text = fs::read_to_string(&file).unwrap();
            assert_eq!(users.iter().find(|name| text.contains(*name)), None, "{}", file.display());
        }
    }
}

#[test]
fn the_reference_has_every_flag() {
    let (lab, reference) = (Lab::new(), fs::read_to_string(project("docs/reference.md")).unwrap());
    for command in "run count forecast update summary report sql simulate scheduler executor certs".split(' ') {
        let help = lab.ok(&format!("{command} --help"));
        let flags: Vec<&str> = help
            .lines()
            .filter_map(|line| line.split([' ', '[']).find(|word| !word.is_empty()))
            .filter(|word| word.starts_with("--"))
            .collect();
        assert!(!flags.is_empty());
        assert_eq!(flags.iter().find(|flag| !reference.contains(*flag)), None, "{command}");
    }
}
