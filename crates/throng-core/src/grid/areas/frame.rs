//! Boxes, and even grids over them.

/// Longitude and latitude, in degrees.
pub type Corner = [f64; 2];

/// A box in degrees, with its edges.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub least: Corner,
    pub most: Corner,
}

impl Bounds {
    /// The least box that holds these corners. With none, it holds no point.
    pub fn around(corners: impl IntoIterator<Item = Corner>) -> Self {
        let none = Self { least: [f64::INFINITY; 2], most: [f64::NEG_INFINITY; 2] };
        corners.into_iter().fold(none, |Self { least, most }, [x, y]| Self {
            least: [least[0].min(x), least[1].min(y)],
            most: [most[0].max(x), most[1].max(y)],
        })
    }

    #[inline(always)]
    pub fn holds(&self, [x, y]: Corner) -> bool {
        (x >= self.least[0]) & (x <= self.most[0]) & (y >= self.least[1]) & (y <= self.most[1])
    }

    pub fn holds_all_of(&self, other: &Self) -> bool {
        self.holds(other.least) && self.holds(other.most)
    }

    /// Whether they share a point, if only on an edge.
    pub fn touches(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.least[axis] <= other.most[axis] && other.least[axis] <= self.most[axis])
    }

    /// In square degrees.
    pub fn size(&self) -> f64 {
        (self.most[0] - self.least[0]) * (self.most[1] - self.least[1])
    }

    /// Their overlap. If they do not touch, it holds no point.
    pub fn shared_with(&self, other: &Self) -> Self {
        Self {
            least: [0, 1].map(|axis| self.least[axis].max(other.least[axis])),
            most: [0, 1].map(|axis| self.most[axis].min(other.most[axis])),
        }
    }
}

/// A box cut into `side` columns and as many rows. What lies outside it goes to the nearest cell.
///
/// Rounding never reverses an order here: a point in a later column is truly further east. Exactness rests on that.
#[derive(Debug, Clone, Copy)]
pub struct Frame {
    origin: Corner,
    /// Cells to the degree.
    scale: [f64; 2],
    pub side: u32,
}

impl Frame {
    /// `side` must be at least 1. The box may have no width.
    pub fn new(bounds: Bounds, side: u32) -> Self {
        /// In degrees, so that a box with no width has a finite scale.
        const NARROWEST: f64 = 1e-12;
        let scale = [0, 1].map(|axis| f64::from(side) / (bounds.most[axis] - bounds.least[axis]).max(NARROWEST));
        Self { origin: bounds.least, scale, side }
    }

    pub fn cells(&self) -> usize {
        (self.side * self.side) as usize
    }

    /// A point, measured in cells from the origin.
    #[inline(always)]
    pub fn measure(&self, at: Corner) -> [f64; 2] {
        [(at[0] - self.origin[0]) * self.scale[0], (at[1] - self.origin[1]) * self.scale[1]]
    }

    /// The column or row of such a measure.
    #[inline(always)]
    pub fn line(&self, measure: f64) -> u32 {
        (measure as i32).clamp(0, self.side as i32 - 1) as u32
    }

    /// A point's column and row.
    #[inline(always)]
    pub fn place(&self, at: Corner) -> [u32; 2] {
        let [x, y] = self.measure(at);
        [self.line(x), self.line(y)]
    }

    /// Cheaper, but a point on a line between cells may go to either.
    #[inline(always)]
    pub fn rough_place(&self, at: Corner) -> [u32; 2] {
        /// Adding this rounds a float to a whole number, which its low bits then hold.
        const ROUNDER: f64 = (3u64 << 51) as f64;
        self.measure(at).map(|measure| {
            let line = (measure - 0.5 + ROUNDER).to_bits() as i32;
            line.clamp(0, self.side as i32 - 1) as u32
        })
    }

    /// Cells are numbered row by row, from the south-west.
    #[inline(always)]
    pub fn cell(&self, [column, row]: [u32; 2]) -> usize {
        (row * self.side + column) as usize
    }

    /// Every cell that a box touches.
    pub fn cells_of(&self, bounds: &Bounds) -> impl Iterator<Item = usize> {
        let [[west, south], [east, north]] = [bounds.least, bounds.most].map(|corner| self.place(corner));
        (south..=north).flat_map(move |row| self.cell([west, row])..=self.cell([east, row]))
    }

    /// The south-west corner of a column and row, to within rounding.
    pub fn corner(&self, place: [u32; 2]) -> Corner {
        [0, 1].map(|axis| self.origin[axis] + f64::from(place[axis]) / self.scale[axis])
    }

    /// To within rounding.
    pub fn bounds_of(&self, cell: usize) -> Bounds {
        let place = [cell as u32 % self.side, cell as u32 / self.side];
        Bounds { least: self.corner(place), most: self.corner(place.map(|line| line + 1)) }
    }
}

/// A list of numbers for each cell, end to end.
pub struct Lists {
    /// One for each cell, and one for the end.
    pub starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    /// From pairs of a cell and an item. Each list keeps their order.
    pub fn new(cells: usize, pairs: &[(u32, u32)]) -> Self {
        let mut starts = vec![0; cells + 1];
        pairs.iter().for_each(|&(cell, _)| starts[cell as usize] += 1);
        // Each entry goes from its list's length to its end, and is then moved back to its start.
        starts.iter_mut().fold(0, |total, entry| {
            *entry += total;
            *entry
        });
        let mut items = vec![0; pairs.len()];
        for &(cell, item) in pairs.iter().rev() {
            starts[cell as usize] -= 1;
            items[starts[cell as usize] as usize] = item;
        }
        Self { starts, items }
    }

    #[inline(always)]
    pub fn of(&self, cell: usize) -> &[u32] {
        &self.items[self.starts[cell] as usize..self.starts[cell + 1] as usize]
    }
}
