//! One polygon with its holes, and the exact test of a point against an edge.

use std::ops::Range;

use geo::kernels::{Kernel, Orientation, RobustKernel};
use geo::{LineString, Polygon};
use serde::{Deserialize, Serialize};

use super::frame::{Bounds, Corner};

/// One polygon with its holes. A point is inside if a line from it to the east crosses an odd
/// number of edges.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// The rings end to end, the outer one first. Each ends with its first corner.
    pub(super) corners: Vec<Corner>,
    ring_ends: Vec<u32>,
}

/// The side of the line from `from` to `to` on which a point lies, with no rounding.
#[inline(always)]
fn turn(from: Corner, to: Corner, at: Corner) -> Orientation {
    RobustKernel::orient2d(from.into(), to.into(), at.into())
}

/// Whether a line from `at` to the east crosses an edge. An edge has its southern end, and not its
/// northern.
#[inline(always)]
pub(super) fn crosses(from: Corner, to: Corner, at: Corner) -> bool {
    let starts_south = from[1] <= at[1];
    let west_of_it = if starts_south {
        Orientation::CounterClockwise
    } else {
        Orientation::Clockwise
    };
    starts_south != (to[1] <= at[1]) && turn(from, to, at) == west_of_it
}

impl Part {
    /// Makes a polygon from its outer ring and then its holes. The rings must be closed, and there
    /// must be one.
    pub fn new(rings: Vec<Vec<Corner>>) -> Self {
        let mut end = 0;
        let mut ring_ends = Vec::with_capacity(rings.len());
        for ring in &rings {
            end += ring.len() as u32;
            ring_ends.push(end);
        }
        Self {
            corners: rings.concat(),
            ring_ends,
        }
    }

    /// Where each ring lies among the corners.
    fn ring_places(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = std::iter::once(&0).chain(&self.ring_ends);
        starts
            .zip(&self.ring_ends)
            .map(|(&start, &end)| start as usize..end as usize)
    }

    /// The rings, the outer one first. Each ends with its first corner.
    pub fn rings(&self) -> impl Iterator<Item = &[Corner]> {
        self.ring_places().map_while(|ring| self.corners.get(ring))
    }

    /// The place of each edge's first corner. Its second is the next.
    pub(super) fn edges(&self) -> impl Iterator<Item = usize> {
        self.ring_places().flat_map(|ring| ring.start..ring.end - 1)
    }

    pub(super) fn bounds(&self) -> Bounds {
        Bounds::around(self.corners.iter().copied())
    }

    /// A copy, for a part that reaches past the antimeridian. Negative degrees move it west.
    pub(super) fn moved_east(&self, degrees: f64) -> Self {
        Self {
            corners: self
                .corners
                .iter()
                .map(|[x, y]| [x + degrees, *y])
                .collect(),
            ring_ends: self.ring_ends.clone(),
        }
    }

    pub(super) fn polygon(&self) -> Polygon {
        let mut rings = self
            .rings()
            .map(|ring| ring.iter().copied().collect::<LineString>());
        Polygon::new(
            rings.next().unwrap_or_else(LineString::empty),
            rings.collect(),
        )
    }

    /// Whether a point is inside, by a test of every edge and with no index.
    pub(super) fn contains(&self, at: Corner) -> bool {
        self.edges()
            .filter(|&edge| crosses(self.corners[edge], self.corners[edge + 1], at))
            .count()
            % 2
            == 1
    }

    /// The middle of the widest stretch inside, halfway up.
    pub(super) fn inner_point(&self) -> Corner {
        let Bounds { least, most } = self.bounds();
        let y = least[1].midpoint(most[1]);
        let crossing = |edge: usize| {
            let [from, to] = [self.corners[edge], self.corners[edge + 1]];
            ((from[1] <= y) != (to[1] <= y))
                .then(|| from[0] + (y - from[1]) / (to[1] - from[1]) * (to[0] - from[0]))
        };

        let mut crossings: Vec<f64> = self.edges().filter_map(crossing).collect();
        crossings.sort_by(f64::total_cmp);

        let widest = crossings
            .as_chunks()
            .0
            .iter()
            .max_by(|[a, b], [c, d]| (b - a).total_cmp(&(d - c)));
        [
            widest.map_or(least[0], |[west, east]| west.midpoint(*east)),
            y,
        ]
    }

    /// A corner next to a place where two edges cross, if any do. Edges that only touch do not
    /// count.
    ///
    /// Only edges that overlap from west to east are compared. `geo`'s check compares all, which is
    /// too slow.
    pub fn self_crossing(&self) -> Option<Corner> {
        let mut edges: Vec<(Bounds, usize)> = self
            .edges()
            .map(|edge| {
                (
                    Bounds::around([self.corners[edge], self.corners[edge + 1]]),
                    edge,
                )
            })
            .collect();
        edges.sort_unstable_by(|(a, _), (b, _)| a.least[0].total_cmp(&b.least[0]));

        for (at, &(own, edge)) in edges.iter().enumerate() {
            let later = edges[at + 1..]
                .iter()
                .take_while(|(bounds, _)| bounds.least[0] < own.most[0]);
            for &(bounds, other) in later {
                let is_near = (bounds.least[1] < own.most[1])
                    & (bounds.most[1] > own.least[1])
                    & (other.abs_diff(edge) > 1);
                if is_near && self.separates(edge, other) && self.separates(other, edge) {
                    return Some(self.corners[edge]);
                }
            }
        }
        None
    }

    /// Whether the two ends of `other` lie on opposite sides of the line through `edge`, and
    /// neither on it.
    fn separates(&self, edge: usize, other: usize) -> bool {
        let side = |end: usize| {
            turn(
                self.corners[edge],
                self.corners[edge + 1],
                self.corners[end],
            )
        };
        let sides = [side(other), side(other + 1)];
        sides[0] != sides[1] && !sides.contains(&Orientation::Collinear)
    }
}
