//! Saved runs: those of released versions open, and damaged or newer ones are refused.

use std::fs;
use std::sync::Arc;

use datafusion::arrow::array::{BinaryArray, Int64Array};

use crate::support::*;

/// Each folder in `tests/fixtures/saved` was written by `make.sh` there, and is never written again.
#[test]
fn every_released_format_opens_and_carries_on() {
    let (lab, fixtures) = (Lab::new(), project("tests/fixtures/saved"));
    let counts = fixtures.join("counts.csv").display().to_string();
    let runs: Vec<_> =
        fs::read_dir(&fixtures).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(runs.len() >= 2);
    for run in runs {
        let (model, run) = (run.to_str().unwrap().rsplit('-').next().unwrap(), run.display());
        lab.job(&format!("update --from \"{run}\" --counts \"{counts}\""), "carried");
        lab.job(&format!("forecast --counts \"{counts}\" --model {model}"), "full");
        for table in ["forecasts", "metrics"] {
            lab.table(&format!("carried/{table}")).assert_same(&lab.table(&format!("full/{table}")), 1e-6);
        }
        lab.ok(&format!("report \"{run}\" --output page.html"));
        assert_eq!(lab.ok(&format!("sql --run \"{run}\" --format csv \"select count(*) n from models\"")), "n\n3\n");
    }
}

#[test]
fn damaged_or_newer_state_is_refused() {
    let lab = Lab::new();
    Panel::noisy(1, 1, 6, 3600, |_, _| 9.0).write(&lab, "counts.parquet");
    let update = "update --from run --counts counts.parquet";
    let edit = |file: &str, change: &dyn Fn(&mut Vec<u8>), words: &[&str]| {
        lab.job("forecast --counts counts.parquet --end 2024-03-09 --partitions 1", "run");
        let path = lab.path(&format!("run/{file}"));
        let path = if path.is_dir() { fs::read_dir(path).unwrap().next().unwrap().unwrap().path() } else { path };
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
    edit("state.bin", &|bytes| bytes[50] ^= 1, &["state.bin", "damaged"]);
    edit("state.bin", &|bytes| newer(bytes, 6), &["state.bin", "newer"]);
    edit("models", &|bytes| bytes.truncate(100), &["models/", "damaged"]);
    edit("manifest.json", &|bytes| bytes.truncate(100), &["manifest.json", "damaged"]);
    let replace =
        |bytes: &mut Vec<u8>, from: &str, to: &str| *bytes = String::from_utf8_lossy(bytes).replace(from, to).into();
    edit(
        "manifest.json",
        &|bytes| replace(bytes, "\"format_version\": 2", "\"format_version\": 99"),
        &["version 99", "upgrade"],
    );

    for (flip, word) in [(true, "damaged"), (false, "newer")] {
        lab.job("forecast --counts counts.parquet --end 2024-03-09 --partitions 1", "run");
        let (file, mut state) = (
            fs::read_dir(lab.path("run/models")).unwrap().next().unwrap().unwrap(),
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
