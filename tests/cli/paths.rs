//! Joint sample paths.

use rand::RngExt;

use crate::support::*;

#[test]
fn paths_match_the_one_step_forecast_and_carry_dependence() {
    let (lab, mut random, mut level) = (Lab::new(), random(1), 0.0f64);
    let count = |_, _| {
        level = 0.95 * level + random.random_range(-0.2..0.2);
        poisson(&mut random, 30.0 * level.exp())
    };
    Panel::new(1, 20, 3600, count).write(&lab, "counts.parquet");
    for model in ["auto", "paper --trend-discount 0.7"] {
        let line =
            format!("forecast --counts counts.parquet --model {model} --paths 2000 --ahead 6h");
        lab.job(&line, "out");
        let (paths, forecast) = (
            lab.table("out/paths"),
            lab.table("out/forecasts").filter("horizon", |h| h == 1),
        );
        assert_eq!(
            (&paths.names[..], paths.rows.len()),
            (
                &["cell", "path", "bin_start", "count"].map(String::from)[..],
                12_000
            )
        );
        let step = |hour: i64| {
            paths
                .filter("bin_start", |start| {
                    start == MONDAY + 20 * DAY + hour * 3600
                })
                .numbers("count")
        };
        let share = |keep: &dyn Fn(f64) -> bool| {
            step(0).into_iter().filter(|&count| keep(count)).count() as f64 / 2000.0
        };
        for (name, level) in [("lo_80", 0.1), ("median", 0.5), ("hi_90", 0.95)] {
            let quantile = forecast.mean(name);
            assert!(
                share(&|count| count < quantile) < level + 0.03
                    && share(&|count| count <= quantile) > level - 0.03,
                "{model}: {name}"
            );
        }
        let [a, b] = [step(4), step(5)].map(|counts| {
            counts
                .iter()
                .map(|count| count - counts.iter().sum::<f64>() / 2000.0)
                .collect::<Vec<_>>()
        });
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        assert!(
            dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt() > 0.2,
            "{model}: neighbouring bins move together"
        );
        lab.job(&format!("{line} --seed 1"), "other");
        assert_ne!(lab.table("other/paths").rows, paths.rows);
    }
}
