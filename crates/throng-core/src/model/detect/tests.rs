use pulp::Scalar;

use super::*;
use crate::lanes::one;

fn number(value: V<Scalar>) -> f64 {
    value.lanes()[0]
}

#[test]
fn the_threshold_is_the_normal_quantile() {
    // Ten false alarms in 100 daily bins leave 2.5% to each side of each test.
    assert!((threshold(10.0, 1) - 1.959_964).abs() < 1e-6);
}

#[test]
fn a_deviation_is_near_the_signed_root_of_the_poisson_deviance() {
    for (y, mean) in [(120.0, 100.0), (60.0, 100.0), (25.0, 10.0), (3.0, 10.0f64)] {
        let exact = (2.0 * (y * libm::log(y / mean) - (y - mean)))
            .sqrt()
            .copysign(y - mean);
        let ours = number(deviation(one(y), one(mean), one(0.0)));
        assert!(
            (ours / exact - 1.0).abs() < 0.1,
            "{y} against {mean}: {ours}, not {exact}"
        );
    }
}

#[test]
fn each_side_is_scaled_by_its_own_fourth_moment() {
    let mut scale = Scale::new(one(0.0));
    for bin in 0..20_000 {
        let tests = [one(if bin % 2 == 0 { 3.0 } else { -1.0 }); 2];
        scale.learn(&Week::new(1440), tests, scale.of(tests), one(1.0));
    }
    let [above, below] = scale.of([one(1.0), one(-1.0)]).map(number);
    assert!(
        (above - (81.0 / 2.0 / 1.5f64).powf(0.25)).abs() < 0.01 && below == 1.0,
        "{above}, {below}"
    );
}

#[test]
fn an_event_runs_from_its_first_odd_bin_to_its_last() {
    let mut episode = Episode::new(one(0.0));
    let mut ended = Vec::new();
    for (at, y) in [100.0, 120.0, 200.0, 180.0, 100.0, 100.0, 100.0]
        .map(one)
        .into_iter()
        .enumerate()
    {
        let z = deviation(y, one(100.0), one(0.0));
        let start = 3600.0 * at as f64;
        let bin = Evidence {
            number: at,
            start,
            y,
            reference: one(100.0),
            over: one(0.0),
            z,
            side: one(1.0),
            strength: z,
        };
        let open = episode.is_open();
        episode.go_on(&Week::new(24), open, &bin, &mut ended);
        episode.look(!open, y.known(), &bin, 5.0);
    }
    let (_, event) = &ended[0];
    assert_eq!(
        (
            event.first_bin.seconds(),
            event.last_bin.seconds(),
            event.observed,
            event.expected
        ),
        (3600, 10_800, 500.0, 300.0)
    );
}
