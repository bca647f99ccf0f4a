//! The source keeps its layers, and the reference keeps up with the flags.

use std::fs;

use crate::support::imports::{Imports, Module, files};
use crate::support::*;

const CORE: &str = "crates/throng-core/src";

/// Asserts that each module of a crate imports only from the rows below its own. Every module must
/// have a row.
fn assert_layers(root: &str, rows: &[&[&str]]) {
    let imports = Imports::of_crate(&project(root));
    let row_of = |module: &Module| {
        let top = module.first()?;
        let row = rows.iter().position(|row| row.contains(&top.as_str()));
        Some(row.unwrap_or_else(|| panic!("{root}/{top} is in no layer")))
    };
    for name in rows.concat() {
        assert!(
            imports.modules().any(|module| module == &[name]),
            "{root}/{name} is missing"
        );
    }
    for (from, to) in imports
        .all()
        .filter(|(from, to)| from.first() != to.first())
    {
        assert!(
            row_of(from) < row_of(to),
            "{} imports {}",
            from.join("/"),
            to.join("/")
        );
    }
}

#[test]
fn imports_point_down() {
    assert_layers(
        "src",
        &[
            &["api", "bench", "main"],
            &["cli"],
            &["sql", "report", "simulate"],
            &["job"],
            &["count", "forecast"],
            &["history"],
            &["baseline"],
            &["settings"],
            &["engine"],
            &["exec"],
            &["input"],
            &["store"],
            &["error", "locks", "testing"],
        ],
    );
    assert_layers(
        CORE,
        &[
            &["fuzzing"],
            &["model", "grid", "text"],
            &["time", "lanes"],
            &["macros", "testing", "wording"],
        ],
    );
}

#[test]
fn no_files_import_each_other() {
    let mut circles = Imports::of_crate(&project("src")).circles();
    circles.extend(Imports::of_crate(&project(CORE)).circles());
    // The default model and the detector each still have one among their own files.
    for folder in ["model/auto", "model/detect"] {
        let at = circles
            .iter()
            .position(|circle| circle.iter().all(|file| file.starts_with(folder)));
        circles
            .remove(at.unwrap_or_else(|| panic!("{folder} has no circle, and needs no exception")));
    }
    assert!(circles.is_empty(), "{circles:#?}");
}

/// Asserts that no source file at or under a path has any of some words.
fn assert_unknown(path: &str, words: &[&str]) {
    for file in files(&project(path))
        .iter()
        .filter(|file| file.extension().is_some_and(|ending| ending == "rs"))
    {
        let text = fs::read_to_string(file).unwrap();
        assert_eq!(
            words.iter().find(|word| text.contains(*word)),
            None,
            "{}",
            file.display()
        );
    }
}

#[test]
fn the_maths_knows_no_engine_and_the_engine_no_model() {
    assert_unknown("src/exec", &["throng_core::model"]);
    assert_unknown("src/engine", &["throng_core::model"]);
    assert_unknown("src/history", &["crate::engine", "crate::exec"]);
    for entry in fs::read_dir(project("src")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name != "engine" {
            assert_unknown(&format!("src/{name}"), &["ballista_"]);
        }
    }

    assert_unknown(CORE, &["datafusion", "arrow::", "std::fs", "std::net"]);
    for module in ["model", "grid", "time", "lanes"] {
        assert_unknown(&format!("{CORE}/{module}"), &["std::io"]);
    }
}

#[test]
fn readers_and_the_commit_do_not_know_their_users() {
    assert_unknown(
        "src/input/format",
        &["InputFile", "input::file", "input::discover"],
    );
    assert_unknown("src/input/format/text.rs", &["Csv", "JsonLines"]);
    assert_unknown(
        "src/store/commit",
        &["store::run", "Run::", " Run,", " Run}"],
    );
}

#[test]
fn the_reference_has_every_flag() {
    let (lab, reference) = (
        Lab::new(),
        fs::read_to_string(project("docs/reference.md")).unwrap(),
    );
    for command in
        "run count forecast update summary report sql simulate scheduler executor certs".split(' ')
    {
        let help = lab.ok(&format!("{command} --help"));
        let flags: Vec<&str> = help
            .lines()
            .filter_map(|line| line.split([' ', '[']).find(|word| !word.is_empty()))
            .filter(|word| word.starts_with("--"))
            .collect();
        assert!(!flags.is_empty());
        assert_eq!(
            flags.iter().find(|flag| !reference.contains(*flag)),
            None,
            "{command}"
        );
    }
}
