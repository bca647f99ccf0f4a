//! The Rust API, as a caller uses it. Its examples are doctests.

use std::assert_matches;

use throng::datafusion::arrow::array::AsArray;
use throng::datafusion::arrow::datatypes::Int64Type;
use throng::datafusion::prelude::{ParquetReadOptions, SessionContext};
use throng::{Command, Error, Job, Run};

use crate::support::*;

fn lab_with_counts() -> (Lab, impl Fn(&str) -> String) {
    let lab = Lab::new();
    Panel::noisy(1, 4, 5, 3600, |_, time| 8.0 * daily_shape(time)).write(&lab, "counts.parquet");
    let top = lab.path("");
    (lab, move |name| top.join(name).display().to_string())
}

async fn number(context: &SessionContext, sql: &str) -> Result<i64, Error> {
    Ok(context.sql(sql).await?.collect().await?[0]
        .column(0)
        .as_primitive::<Int64Type>()
        .value(0))
}

#[test]
fn a_job_from_settings_writes_what_the_command_does() {
    let (lab, path) = lab_with_counts();
    lab.job(
        "forecast --counts counts.parquet --backtest --false-alarms 1 --intervals 50,90",
        "command",
    );
    let paths = [
        ("counts", path("counts.parquet")),
        ("output", path("library")),
    ];
    let flags = [
        ("backtest", "true"),
        ("overwrite", "false"),
        ("false_alarms", "1"),
        ("intervals", "50,90"),
    ];
    let settings = || {
        paths
            .clone()
            .into_iter()
            .chain(flags.map(|(name, value)| (name, value.to_string())))
    };
    let job = Job::new(Command::Forecast, settings()).unwrap();
    assert!(!lab.path("library").exists());
    let run = job.run().unwrap();
    lab.same_runs("command", "library");
    assert_eq!(
        Run::open(&path("library")).unwrap().summary(),
        run.summary()
    );
    let files = run.files("backtest").unwrap();
    assert_eq!(
        files.len(),
        std::fs::read_dir(lab.path("library/backtest"))
            .unwrap()
            .count()
    );

    let again = Job::new(Command::Forecast, settings()).unwrap().run();
    assert_matches!(again, Err(Error::Input(message)) if message.contains("--overwrite"));
    assert_matches!(run.files("paths"), Err(Error::Input(message)) if message.contains("counts, forecasts"));
}

#[test]
fn wrong_settings_are_errors_that_a_caller_can_match() {
    let (_lab, path) = lab_with_counts();
    let with = |name: &str, value: &str| {
        let settings = [
            ("counts", path("counts.parquet")),
            ("output", path("run")),
            (name, value.into()),
        ];
        Job::new(Command::Forecast, settings).unwrap_err()
    };
    for (name, value, words) in [
        ("modell", "auto", "did you mean model"),
        ("help", "true", "no setting \"help\""),
        ("level", "3", "no setting \"level\""),
        ("overwrite", "yes", "--overwrite"),
        ("intervals", "0", "--intervals 0"),
        ("explain", "true", "analyze"),
    ] {
        let error = with(name, value);
        assert_matches!(&error, Error::Input(message) if message.contains(words));
    }
    assert_matches!(with("config", &path("none.toml")), Error::NotFound(_));
}

/// The default test runtime has one thread, which nothing may block.
#[tokio::test]
async fn the_functions_work_on_a_callers_own_tables() {
    let (lab, path) = lab_with_counts();
    lab.ok("simulate --agents 5 --days 1 --output pings");
    let context = SessionContext::new();
    throng::register(&context).unwrap();
    context
        .register_parquet(
            "mine",
            path("counts.parquet"),
            ParquetReadOptions::default(),
        )
        .await
        .unwrap();
    assert_eq!(
        number(
            &context,
            "SELECT count(*) FROM forecast('mine', ahead => '6h')"
        )
        .await,
        Ok(4 * 6)
    );
    let groups =
        "SELECT unnest(f) FROM (SELECT dglm(count, bin_start) AS f FROM mine GROUP BY cell)";
    assert_eq!(
        number(&context, &format!("SELECT count(*) FROM ({groups})")).await,
        Ok(4 * 24)
    );
    assert_eq!(
        number(
            &context,
            &format!(
                "SELECT count(DISTINCT agent) FROM pings('{}')",
                path("pings")
            )
        )
        .await,
        Ok(5)
    );
    let error = number(
        &context,
        &format!("SELECT 1 FROM pings('{}')", path("counts.parquet")),
    )
    .await
    .unwrap_err();
    assert_matches!(&error, Error::Input(message) if message.contains("counts.parquet"));

    let old = Run::open(project("tests/fixtures/saved/v1-paper").to_str().unwrap()).unwrap();
    for _ in 0..2 {
        old.register(&context).await.unwrap();
    }
    let rows = old.summary()["tables"]["forecasts"].as_i64().unwrap();
    assert_eq!(
        number(&context, "SELECT count(*) FROM forecasts").await,
        Ok(rows)
    );
}
