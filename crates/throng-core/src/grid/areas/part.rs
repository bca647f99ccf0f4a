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
    /// Only edges whose boxes overlap are compared. `geo`'s check compares all, which is too slow.
    pub fn self_crossing(&self) -> Option<Corner> {
        let edges: Vec<usize> = self.edges().collect();
        self.crossing_within(&EdgeTree::new(self, &edges))
    }

    fn crossing_within(&self, tree: &EdgeTree) -> Option<Corner> {
        let Some([first, second]) = tree.halves.as_deref() else {
            return self.crossing_among(tree.edges, tree.edges);
        };
        self.crossing_within(first)
            .or_else(|| self.crossing_within(second))
            .or_else(|| self.crossing_between(first, second))
    }

    fn crossing_between(&self, one: &EdgeTree, other: &EdgeTree) -> Option<Corner> {
        if !overlap(one.bounds, other.bounds) {
            return None;
        }
        if one.edges.len() < other.edges.len() {
            return self.crossing_between(other, one);
        }
        match one.halves.as_deref() {
            Some(halves) => halves
                .iter()
                .find_map(|half| self.crossing_between(half, other)),
            None => self.crossing_among(one.edges, other.edges),
        }
    }

    /// The start of one of a few `edges` that crosses one of a few `others`.
    fn crossing_among(&self, edges: &[usize], others: &[usize]) -> Option<Corner> {
        let cross = |edge: usize, other: usize| {
            edge.abs_diff(other) > 1
                && overlap(self.bounds_of(&[edge]), self.bounds_of(&[other]))
                && self.separates(edge, other)
                && self.separates(other, edge)
        };
        let found = edges
            .iter()
            .find(|&&edge| others.iter().any(|&other| cross(edge, other)))?;
        Some(self.corners[*found])
    }

    fn bounds_of(&self, edges: &[usize]) -> Bounds {
        Bounds::around(
            edges
                .iter()
                .flat_map(|&edge| [self.corners[edge], self.corners[edge + 1]]),
        )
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

/// Whether two boxes share more than a side.
fn overlap(a: Bounds, b: Bounds) -> bool {
    (0..2).all(|axis| a.least[axis] < b.most[axis] && b.least[axis] < a.most[axis])
}

/// Some edges that follow each other, and so lie near each other, halved until they are few.
struct EdgeTree<'a> {
    edges: &'a [usize],
    bounds: Bounds,
    halves: Option<Box<[EdgeTree<'a>; 2]>>,
}

impl<'a> EdgeTree<'a> {
    const FEW: usize = 8;

    fn new(part: &Part, edges: &'a [usize]) -> Self {
        let (first, second) = edges.split_at(edges.len() / 2);
        let halves = || Box::new([Self::new(part, first), Self::new(part, second)]);
        Self {
            edges,
            bounds: part.bounds_of(edges),
            halves: (edges.len() > Self::FEW).then(halves),
        }
    }
}
