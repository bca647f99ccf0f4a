//! The S2 kernel beside the `s2` crate, and one step of each model. `compare.py` times whole jobs.

use std::hint::black_box;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_distr::Poisson;
use rand_pcg::Pcg64Mcg;
use s2::cellid::CellID;
use s2::latlng::LatLng;

/// Nanoseconds per item, in the best of five runs.
fn time(items: usize, mut work: impl FnMut()) -> f64 {
    let run = |_| {
        let began = Instant::now();
        work();
        began.elapsed().as_secs_f64() * 1e9 / items as f64
    };
    (0..5).map(run).fold(f64::INFINITY, f64::min)
}

fn cells(random: &mut Pcg64Mcg) {
    const POINTS: usize = 8192;
    const ROUNDS: usize = 50;
    let (lat, lon): (Vec<f64>, Vec<f64>) = (0..POINTS)
        .map(|_| {
            (
                random.random_range(38.9..39.3),
                random.random_range(-94.8..-94.3),
            )
        })
        .unzip();
    let (mut ours, mut theirs) = (vec![0; POINTS], vec![0; POINTS]);
    println!("| S2 level | kernel, ns a point | `s2` crate | times as fast |\n|---|---|---|---|");
    for level in [10, 14, 17, 30] {
        let kernel = time(POINTS * ROUNDS, || {
            (0..ROUNDS)
                .for_each(|_| throng::bench::s2_cells(black_box(&lat), &lon, level, &mut ours))
        });
        let reference = time(POINTS * ROUNDS, || {
            for at in (0..ROUNDS).flat_map(|_| 0..POINTS) {
                theirs[at] = CellID::from(LatLng::from_degrees(black_box(lat[at]), lon[at]))
                    .parent(level.into())
                    .0 as i64;
            }
        });
        assert_eq!(ours, theirs);
        println!(
            "| {level} | {kernel:.1} | {reference:.1} | {:.1} |",
            reference / kernel
        );
    }
}

fn steps(random: &mut Pcg64Mcg) {
    const SERIES: usize = 128;
    const BINS: usize = 14 * 96;
    println!("\n| model | mean count | ns a cell and bin |\n|---|---|---|");
    let cases = [
        ("dlm", 200.0),
        ("poisson", 10.0),
        ("dlmm", 200.0),
        ("dcmm", 0.5),
        ("auto", 0.01),
        ("auto", 0.5),
        ("auto", 10.0),
        ("auto", 200.0),
    ];
    for (family, mean) in cases {
        let mut count = |t: usize| {
            let wave = (t as f64 / 96.0 * std::f64::consts::TAU).sin();
            let closed = family == "dlmm" && wave < -0.7;
            if closed {
                0
            } else {
                random.sample(Poisson::new(mean * (1.0 + 0.6 * wave)).unwrap()) as u32
            }
        };
        let counts: Vec<Vec<u32>> = (0..SERIES)
            .map(|_| (0..BINS).map(&mut count).collect())
            .collect();
        println!(
            "| {family} | {mean} | {:.0} |",
            time(SERIES * BINS, || throng::bench::model(family, &counts))
        );
    }
}

fn main() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    cells(&mut random);
    steps(&mut random);
}
