//! Saved runs: those of released versions open, and damaged or newer ones are refused.

use std::fs;
use std::sync::Arc;

use datafusion::arrow::array::{BinaryArray, Int64Array};

use crate::support::*;

/// Updates a run in `tests/fixtures/saved` to `carried`, and makes `full` from all the counts at
/// once. `make.sh` there wrote those runs, and they are never written again.
fn carry_on(lab: &Lab, name: &str) -> std::path::PathBuf {
    let fixtures = project("tests/fixtures/saved");
    let (counts, run) = (fixtures.join("counts.csv"), fixtures.join(name));
    let counts = format!("--counts \"{}\" --backtest", counts.display());
    lab.job(
        &format!("update --from \"{}\" {counts}", run.display()),
        "carried",
    );
    lab.job(&format!("forecast {counts} --model {}", &name[3..]), "full");
    lab.ok(&format!("report \"{}\" --output page.html", run.display()));
    assert_eq!(
        lab.ok(&format!(
            "sql --run \"{}\" --format csv \"select count(*) n from models\"",
            run.display()
        )),
        "n\n3\n"
    );
    run
}

#[test]
fn saved_runs_of_unchanged_models_carry_on_as_a_fresh_run_does() {
    for name in ["v1-paper", "v2-paper", "v2-auto", "v3-paper", "v3-auto"] {
        let lab = Lab::new();
        carry_on(&lab, name);
        for table in ["forecasts", "metrics"] {
            lab.table(&format!("carried/{table}"))
                .assert_same(&lab.table(&format!("full/{table}")), 1e-6);
        }
    }
}

#[test]
fn a_saved_incremental_run_resumes_from_its_points() {
    resume("v2-incremental");
    resume("v3-incremental");
}

fn resume(name: &str) {
    let lab = Lab::new();
    let fixtures = project("tests/fixtures/saved");
    let copy = std::process::Command::new("cp")
        .arg("-r")
        .arg(fixtures.join(name))
        .arg(lab.path("run"))
        .status();
    assert!(copy.unwrap().success());
    let [pings, zones] =
        ["pings.csv", "zones.csv"].map(|name| fixtures.join(name).display().to_string());
    let job =
        format!("run --input \"{pings}\" --zones \"{zones}\" --hold 2h --bin 1h --end 2024-03-12");
    let night: serde_json::Value =
        serde_json::from_str(&lab.ok(&format!("{job} --incremental --output run --json"))).unwrap();
    assert_eq!(night["incremental"]["resumed_at"], "2024-03-11T00:00:00Z");
    lab.job(&job, "full");
    for table in ["counts", "forecasts", "metrics"] {
        lab.table(&format!("run/{table}"))
            .assert_same(&lab.table(&format!("full/{table}")), 1e-6);
    }
}

#[test]
fn version_1_of_auto_is_migrated_with_its_history_and_scores() {
    let lab = Lab::new();
    let run = carry_on(&lab, "v1-auto");
    let errors = |rows: &Frame| -> f64 {
        rows.numbers("observed")
            .into_iter()
            .zip(rows.numbers("median"))
            .map(|(y, median)| (y - median).abs())
            .sum()
    };
    let (saved, carried) = (
        Frame::read(&run.join("metrics")),
        lab.table("carried/metrics"),
    );
    assert_eq!(
        carried.integers("n"),
        lab.table("full/metrics").integers("n")
    );
    let scored = |metrics: &Frame| -> f64 {
        metrics
            .numbers("mae")
            .iter()
            .zip(metrics.numbers("n"))
            .map(|(mae, n)| mae * n)
            .sum()
    };
    let new = lab.table("carried/backtest");
    assert!(
        (scored(&carried) - scored(&saved) - errors(&new)).abs() < 1e-6,
        "the scores are the saved ones and the new"
    );

    // What was learned still counts: a run that starts where the saved one ended could forecast
    // none of this.
    let first = new.integers("bin_start").into_iter().min().unwrap();
    let fresh = errors(
        &lab.table("full/backtest")
            .filter("bin_start", |start| start >= first),
    );
    assert!(
        errors(&new) < 1.05 * fresh,
        "{} against {fresh}",
        errors(&new)
    );
    assert_eq!(
        lab.table("carried/models").texts("status"),
        lab.table("full/models").texts("status")
    );
}

#[test]
fn damaged_or_newer_state_is_refused() {
    let lab = Lab::new();
    Panel::noisy(1, 1, 6, 3600, |_, _| 9.0).write(&lab, "counts.parquet");
    let update = "update --from run --counts counts.parquet";
    let edit = |file: &str, change: &dyn Fn(&mut Vec<u8>), words: &[&str]| {
        lab.job(
            "forecast --counts counts.parquet --end 2024-03-09 --partitions 1",
            "run",
        );
        let path = lab.path(&format!("run/{file}"));
        let path = if path.is_dir() {
            fs::read_dir(path).unwrap().next().unwrap().unwrap().path()
        } else {
            path
        };
        let mut bytes = fs::read(&path).unwrap();
        change(&mut bytes);
        fs::write(path, bytes).unwrap();
        lab.refuses(update, words);
    };
    let newer = |bytes: &mut Vec<u8>, version_at: usize| {
        bytes[version_at] += 1;
        bytes.truncate(bytes.len() - 4);
        bytes.extend(crc32fast::hash(bytes).to_le_bytes());
    };
    edit(
        "state.bin",
        &|bytes| bytes[50] ^= 1,
        &["state.bin", "damaged"],
    );
    edit(
        "state.bin",
        &|bytes| newer(bytes, 6),
        &["state.bin", "newer"],
    );
    edit(
        "models",
        &|bytes| bytes.truncate(100),
        &["models/", "damaged"],
    );
    edit(
        "manifest.json",
        &|bytes| bytes.truncate(100),
        &["manifest.json", "damaged"],
    );
    let replace = |bytes: &mut Vec<u8>, from: &str, to: &str| {
        *bytes = String::from_utf8_lossy(bytes).replace(from, to).into()
    };
    edit(
        "manifest.json",
        &|bytes| replace(bytes, "\"format_version\": 3", "\"format_version\": 99"),
        &["version 99", "upgrade"],
    );

    for (flip, word) in [(true, "damaged"), (false, "newer")] {
        lab.job(
            "forecast --counts counts.parquet --end 2024-03-09 --partitions 1",
            "run",
        );
        let (file, mut state) = (
            fs::read_dir(lab.path("run/models"))
                .unwrap()
                .next()
                .unwrap()
                .unwrap(),
            lab.table("run/models").bytes("state").remove(0),
        );
        let size = file.metadata().unwrap().len();
        if flip {
            state[30] ^= 1
        } else {
            newer(&mut state, 0)
        }
        lab.parquet(
            file.path().to_str().unwrap(),
            vec![
                ("cell", Arc::new(Int64Array::from(vec![0]))),
                ("state", Arc::new(BinaryArray::from_vec(vec![&state]))),
            ],
        );
        let mut manifest = fs::read(lab.path("run/manifest.json")).unwrap();
        replace(
            &mut manifest,
            &format!("\"bytes\": {size}\n"),
            &format!("\"bytes\": {}\n", fs::metadata(file.path()).unwrap().len()),
        );
        lab.write("run/manifest.json", manifest);
        lab.refuses(update, &["the saved state of 0", word]);
    }
}
