//! A run's directory is whole or absent, and throng replaces only what it wrote.

use std::fs;

use crate::support::*;

fn lab() -> Lab {
    let lab = Lab::new();
    lab.parquet(
        "pings.parquet",
        columns(&wander(1, 4, MONDAY..MONDAY + DAY, 600)),
    );
    lab
}

fn names(lab: &Lab, folder: &str) -> String {
    let mut names: Vec<String> = fs::read_dir(lab.path(folder))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names.join(" ")
}

#[test]
fn tables_have_the_documented_columns_even_when_empty() {
    let lab = lab();
    lab.job(
        "run --input pings.parquet --backtest --intervals 80,99.5",
        "out",
    );
    assert_eq!(
        names(&lab, "out"),
        "_SUCCESS anomalies backtest cells counts forecasts manifest.json metrics models state.bin"
    );
    let forecast = "cell bin_start horizon mean median lo_80 hi_80 lo_99_5 hi_99_5 p_zero";
    for (table, columns) in [
        ("counts", "cell bin_start count"),
        ("cells", "cell token lat lon geometry"),
        ("forecasts", forecast),
        ("backtest", &format!("{forecast} observed cdf_below cdf")),
        (
            "metrics",
            "cell horizon n mae rmse zape pinball coverage_80 coverage_99_5 pit_80 pit_99_5 naive_mae",
        ),
        (
            "anomalies",
            "cell first_bin last_bin direction observed expected p_value",
        ),
        (
            "models",
            "cell family trend_discount seasonal_discount random_effect_discount variance_discount training_mae status state",
        ),
    ] {
        assert_eq!(lab.table(&format!("out/{table}")).names.join(" "), columns);
    }
    assert!(lab.table("out/backtest").rows.is_empty());
}

#[test]
fn count_then_forecast_equals_run() {
    let lab = Lab::new();
    let mut pings = wander(2, 15, MONDAY + 2000..MONDAY + 5 * DAY, 600);
    pings.retain(|ping| (ping.time - MONDAY) / 7200 != 50);
    lab.parquet("pings.parquet", columns(&pings));
    let run = lab.job(
        "run --input pings.parquet --bin 1h --timezone Europe/Paris --backtest",
        "run",
    );
    assert_eq!(
        run["missing_bins"].as_array().unwrap().len(),
        4,
        "the outage and both edges"
    );
    lab.job(
        "count --input pings.parquet --bin 1h --timezone Europe/Paris",
        "counted",
    );
    for path in ["counted", "counted/counts"] {
        assert_eq!(
            lab.job(&format!("forecast --counts {path} --backtest"), "forecast")["missing_bins"],
            run["missing_bins"]
        );
        lab.same_runs("run", "forecast");
    }
    lab.refuses(
        "forecast --counts counted --bin 15m",
        &["--bin 15m", "--bin 1h"],
    );
}

#[test]
fn overwrite_replaces_only_our_files_and_only_with_a_whole_run() {
    let lab = lab();
    lab.job("run --input pings.parquet --backtest", "out");
    lab.ok("report out");
    lab.write("out/notes.txt", "mine");
    let before = fs::read(lab.path("out/manifest.json")).unwrap();
    lab.fails(
        "count --input pings.parquet --output out",
        &["finished run", "--overwrite"],
    );
    lab.fails(
        "count --input pings.parquet --output out --overwrite --start 2030-01-01",
        &["no usable row"],
    );
    assert_eq!(fs::read(lab.path("out/manifest.json")).unwrap(), before);
    assert!(lab.path("out/_SUCCESS").exists() && !lab.path("out/_tmp").exists());
    lab.job("count --input pings.parquet", "out");
    assert_eq!(
        names(&lab, "out"),
        "_SUCCESS cells counts manifest.json notes.txt state.bin"
    );

    lab.write("theirs/notes.txt", "mine");
    lab.fails(
        "count --input pings.parquet --output theirs",
        &["not empty", "notes.txt"],
    );
    lab.write("theirs/counts/part-0.parquet", "mine");
    lab.fails(
        "count --input pings.parquet --output theirs --overwrite",
        &["part-0.parquet", "did not write"],
    );
    lab.fails(
        "count --input pings.parquet --output pings.parquet",
        &["is a file"],
    );
}

#[test]
fn a_crash_during_the_swap_needs_no_tidying() {
    let lab = lab();
    lab.job("run --input pings.parquet", "out");
    lab.job("run --input pings.parquet", "clean");
    fs::remove_file(lab.path("out/_SUCCESS")).unwrap();
    lab.write("out/_tmp/throng-dead/counting-1/spec", "x");
    lab.refuses("forecast --counts out", &["not finished"]);
    lab.ok("run --input pings.parquet --output out");
    lab.same_runs("out", "clean");
}

#[test]
fn an_output_inside_the_input_is_not_read() {
    let lab = lab();
    let rows = lab.job("count --input .", "out")["rows_read"].clone();
    assert_eq!(lab.job("count --input .", "out")["rows_read"], rows);
}

#[test]
fn files_that_no_manifest_of_ours_lists_are_never_removed() {
    let lab = lab();
    lab.job("count --input pings.parquet", "other");
    let name = names(&lab, "other/counts")
        .split(' ')
        .next()
        .unwrap()
        .to_owned();
    let part = fs::read(lab.path(&format!("other/counts/{name}"))).unwrap();
    let state = fs::read(lab.path("other/state.bin")).unwrap();
    for flags in ["", "--overwrite"] {
        for (file, bytes) in [
            (format!("counts/{name}"), &part[..]),
            ("state.bin".into(), &state),
            ("state.bin".into(), b"mine"),
        ] {
            lab.write(&format!("out/{file}"), bytes);
            lab.write("out/_tmp/notes.txt", "mine");
            lab.fails(
                &format!("count --input pings.parquet --output out {flags}"),
                &[&file, "in the way"],
            );
            assert_eq!(fs::read(lab.path(&format!("out/{file}"))).unwrap(), bytes);
            fs::remove_file(lab.path(&format!("out/{file}"))).unwrap();
        }
    }
    lab.ok("count --input pings.parquet --output out");
    assert_eq!(names(&lab, "out/_tmp"), "notes.txt");
    lab.write(&format!("out/counts/{name}"), &part);
    lab.fails(
        "count --input pings.parquet --output out --overwrite",
        &[&name, "in the way"],
    );

    fs::create_dir_all(lab.path("empty/_tmp")).unwrap();
    lab.ok("count --input pings.parquet --output empty");
    assert!(lab.path("empty/_tmp").is_dir());

    let manifest = fs::read_to_string(lab.path("other/manifest.json")).unwrap();
    lab.write(
        "other/manifest.json",
        manifest.replace(&format!("counts/{name}"), "counts/../../pings.parquet"),
    );
    fs::remove_file(lab.path(&format!("other/counts/{name}"))).unwrap();
    lab.job("count --input pings.parquet", "other");
    assert!(
        lab.path("pings.parquet").exists(),
        "an edited manifest led outside the run"
    );
}

#[test]
fn a_lone_success_marker_is_no_obstacle() {
    let lab = lab();
    lab.write("out/_SUCCESS", "");
    lab.ok("count --input pings.parquet --output out");
    lab.ok("forecast --counts out --output forecast");

    lab.write("spark/_SUCCESS", "");
    lab.write("spark/part-0.parquet", "theirs");
    lab.fails(
        "count --input pings.parquet --output spark --overwrite",
        &["_SUCCESS", "in the way"],
    );
}

/// The first release staged its manifest, put its files in place, and only then published the
/// manifest.
#[test]
fn a_crash_of_the_first_release_needs_no_tidying() {
    let lab = lab();
    lab.job("run --input pings.parquet", "clean");
    lab.job("run --input pings.parquet --level 9", "out");
    let manifest = fs::read(lab.path("out/manifest.json")).unwrap();
    let run_id = serde_json::from_slice::<serde_json::Value>(&manifest).unwrap()["run_id"]
        .as_str()
        .unwrap()
        .to_owned();
    lab.write(&format!("out/_tmp/throng-{run_id}/manifest.json"), manifest);
    ["_SUCCESS", "manifest.json"]
        .iter()
        .for_each(|name| fs::remove_file(lab.path("out").join(name)).unwrap());
    lab.ok("run --input pings.parquet --output out");
    lab.same_runs("out", "clean");
}

#[test]
fn a_failure_while_files_are_put_in_place_leaves_the_old_run_finished() {
    let lab = lab();
    lab.job("count --input pings.parquet --level 9", "out");
    let before = (
        names(&lab, "out/counts"),
        fs::read(lab.path("out/manifest.json")).unwrap(),
    );
    // No file can be made in this folder, even by root.
    std::os::unix::fs::symlink("/proc/self/fd", lab.path("out/models")).unwrap();
    assert!(
        !lab.attempt("run --input pings.parquet --output out --overwrite")
            .status
            .success()
    );
    assert_eq!(
        (
            names(&lab, "out/counts"),
            fs::read(lab.path("out/manifest.json")).unwrap()
        ),
        before
    );
    assert!(lab.path("out/_SUCCESS").exists() && !lab.path("out/forecasts").exists());
}
