use geo::Contains;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::grid::Point;

fn part(rings: &[&[Corner]]) -> Part {
    Part::new(
        rings
            .iter()
            .map(|ring| [ring, &ring[..1]].concat())
            .collect(),
    )
}

fn square(west: f64, south: f64, side: f64) -> Vec<Corner> {
    vec![
        [west, south],
        [west + side, south],
        [west + side, south + side],
        [west, south + side],
    ]
}

fn areas(parts: Vec<Vec<Part>>) -> Areas {
    Areas::new(
        (0..)
            .zip(parts)
            .map(|(key, parts)| Area {
                key: AreaKey::Integer(key),
                parts,
            })
            .collect(),
    )
}

fn containing(areas: &Areas, [lon, lat]: Corner) -> Vec<u32> {
    let mut found = Vec::new();
    areas.locate(&[lat], &[lon], |_, area| found.push(area));
    found
}

#[test]
fn an_edge_belongs_to_the_area_east_or_north_of_it() {
    let four = areas(
        [[0, 0], [1, 0], [0, 1], [1, 1]]
            .map(|[x, y]| vec![part(&[&square(x.into(), y.into(), 1.0)])])
            .into(),
    );
    for (at, expected) in [
        ([1.0, 0.5], 1),
        ([0.5, 1.0], 2),
        ([1.0, 1.0], 3),
        ([0.0, 0.0], 0),
    ] {
        assert_eq!(containing(&four, at), [expected], "{at:?}");
    }
    assert!(containing(&four, [2.0, 0.5]).is_empty() && containing(&four, [0.5, 2.0]).is_empty());

    let [a, b] = [[-73.99, 40.71], [-73.93, 40.78]];
    let halves = areas(vec![
        vec![part(&[&[a, b, [a[0], b[1]]]])],
        vec![part(&[&[a, [b[0], a[1]], b]])],
    ]);
    for step in 1..10_000 {
        let at = [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * f64::from(step) / 10_000.0);
        assert_eq!(containing(&halves, at).len(), 1, "{at:?}");
    }
}

#[test]
fn holes_parts_and_the_antimeridian() {
    let ring = part(&[&square(0.0, 0.0, 9.0), &square(3.0, 3.0, 3.0)]);
    let overlapping = vec![
        part(&[&square(4.0, 4.0, 4.0)]),
        part(&[&square(7.0, 7.0, 4.0)]),
    ];
    let all = areas(vec![
        vec![ring],
        overlapping,
        vec![part(&[&square(179.0, 0.0, 2.0)])],
    ]);
    for (at, expected) in [
        ([3.5, 3.5], &[][..]),
        ([5.0, 5.0], &[1]),
        ([7.5, 7.5], &[0, 1]),
        ([179.5, 1.0], &[2]),
        ([180.0, 1.0], &[2]),
        ([-179.5, 1.0], &[2]),
        ([-179.0, 1.0], &[]),
    ] {
        assert_eq!(containing(&all, at), expected, "{at:?}");
    }
    let Point { lat, lon } = all.all[0].centre();
    assert!(
        containing(&all, [lon, lat]).contains(&0),
        "the centroid is in the hole"
    );
}

/// Corners and points on one lattice give every kind of tie: with corners, with edges, and with the
/// grids' lines.
#[test]
fn the_index_agrees_with_every_edge_tested_on_tangled_rings() {
    let mut random = Pcg64::seed_from_u64(1);
    for round in 0..60 {
        let (origin, step) = [(0.0, 1.0), (-73.98, 1e-7), (10.1, 0.3)][round % 3];
        let at = |place: [i32; 2]| place.map(|steps| origin + f64::from(steps) * step);
        let mut tangle = || {
            let (first, reach) = (
                [0; 2].map(|_| random.random_range(0..24)),
                random.random_range(1..=16),
            );
            let corners = 3 + random.random_range(0..12usize).pow(2);
            let mut corner = |_| at(first.map(|first| first + random.random_range(0..=reach)));
            vec![part(&[&(0..corners).map(&mut corner).collect::<Vec<_>>()])]
        };
        let all = areas((0..=round).map(|_| tangle()).collect());
        for point in (0..41 * 41).map(|place| at([place / 41, place % 41])) {
            let expected = (0..)
                .zip(&all.all)
                .filter(|(_, area)| area.parts[0].contains(point))
                .map(|(number, _)| number);
            assert_eq!(
                containing(&all, point),
                expected.collect::<Vec<u32>>(),
                "round {round}, {point:?}"
            );
        }
    }
}

#[test]
fn venues_in_far_cities_agree_with_geo() {
    let mut random = Pcg64::seed_from_u64(2);
    let cities = [[-122.4, 37.7], [139.7, 35.6], [18.4, -33.9]];
    let mut near =
        |number: usize| cities[number % 3].map(|degrees| degrees + random.random_range(0.0..0.02));
    let star = |(number, [x, y]): (usize, Corner)| {
        let corner = |step: usize| {
            let (sin, cos) = (step as f64 * std::f64::consts::TAU / 40.0).sin_cos();
            let radius = 2e-4 * (2 + (step * 7 + number) % 5) as f64;
            [x + radius * cos, y + radius * sin]
        };
        vec![part(&[&(0..40).map(corner).collect::<Vec<_>>()])]
    };
    let all = areas((0..300).map(&mut near).enumerate().map(star).collect());
    let outlines: Vec<_> = all.all.iter().map(Area::outline).collect();
    let mut hits = 0;
    for point in (0..1500).map(&mut near) {
        let expected = (0..)
            .zip(&outlines)
            .filter(|(_, outline)| outline.contains(&geo::Point::from(point)));
        let expected: Vec<u32> = expected.map(|(number, _)| number).collect();
        hits += expected.len();
        assert_eq!(containing(&all, point), expected);
    }
    assert!(hits > 300);
    assert!(
        all.all
            .iter()
            .all(|area| area.parts[0].self_crossing().is_none())
    );
}

/// A far area makes the first boxes large, so that they are split several times and the memo fills
/// up.
#[test]
fn remembered_boxes_agree_with_every_edge_tested() {
    let mut random = Pcg64::seed_from_u64(3);
    let mut near = || [0; 2].map(|_| random.random_range(0.0..0.1));
    let disc = |[x, y]: Corner| {
        let corner = |step: u32| (f64::from(step) * std::f64::consts::TAU / 300.0).sin_cos();
        vec![part(&[&(0..300)
            .map(corner)
            .map(|(sin, cos)| [x + 0.01 * cos, y + 0.01 * sin])
            .collect::<Vec<_>>()])]
    };
    let all = areas(
        (0..30)
            .map(|_| near())
            .chain([[120.0, 60.0]])
            .map(disc)
            .collect(),
    );
    let mut by_number = [0; 3];
    for point in (0..20_000).map(|_| near()) {
        let contains =
            |part: &Part| (part.corners[0][1] - point[1]).abs() < 0.011 && part.contains(point);
        let expected = (0..)
            .zip(&all.all)
            .filter(|(_, area)| contains(&area.parts[0]))
            .map(|(number, _)| number);
        let expected: Vec<u32> = expected.collect();
        by_number[expected.len().min(2)] += 1;
        assert_eq!(containing(&all, point), expected, "{point:?}");
    }
    assert!(
        by_number.iter().all(|&points| points > 1000),
        "{by_number:?}"
    );
}

#[test]
fn edges_that_cross_are_found_and_those_that_touch_are_not() {
    assert!(
        part(&[&[[0.0, 0.0], [2.0, 2.0], [2.0, 0.0], [0.0, 2.0]]])
            .self_crossing()
            .is_some()
    );
    assert!(
        part(&[&square(0.0, 0.0, 4.0), &square(3.0, 1.0, 2.0)])
            .self_crossing()
            .is_some()
    );
    assert!(
        part(&[
            &square(0.0, 0.0, 4.0),
            &[[0.0, 2.0], [2.0, 1.0], [2.0, 3.0]]
        ])
        .self_crossing()
        .is_none()
    );
}
