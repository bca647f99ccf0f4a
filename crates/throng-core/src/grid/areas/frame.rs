//! Boxes, and even grids over them.

/// A longitude and a latitude, in degrees.
pub type Corner = [f64; 2];

/// A box in degrees, with its edges.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub least: Corner,
    pub most: Corner,
}

impl Bounds {
    /// The least box that contains these corners. With none, it contains no point.
    pub fn around(corners: impl IntoIterator<Item = Corner>) -> Self {
        let mut least = [f64::INFINITY; 2];
        let mut most = [f64::NEG_INFINITY; 2];
        for [x, y] in corners {
            least = [least[0].min(x), least[1].min(y)];
            most = [most[0].max(x), most[1].max(y)];
        }
        Self { least, most }
    }

    #[inline(always)]
    pub fn contains(&self, [x, y]: Corner) -> bool {
        (x >= self.least[0]) & (x <= self.most[0]) & (y >= self.least[1]) & (y <= self.most[1])
    }

    pub fn contains_all_of(&self, other: &Self) -> bool {
        self.contains(other.least) && self.contains(other.most)
    }

    /// Whether two boxes share a point, if only on an edge.
    pub fn touches(&self, other: &Self) -> bool {
        (0..2).all(|axis| {
            self.least[axis] <= other.most[axis] && other.least[axis] <= self.most[axis]
        })
    }

    /// The box's area, in square degrees.
    pub fn size(&self) -> f64 {
        (self.most[0] - self.least[0]) * (self.most[1] - self.least[1])
    }

    /// The overlap of two boxes. If they do not touch, it contains no point.
    pub fn shared_with(&self, other: &Self) -> Self {
        Self {
            least: [0, 1].map(|axis| self.least[axis].max(other.least[axis])),
            most: [0, 1].map(|axis| self.most[axis].min(other.most[axis])),
        }
    }
}

/// A box cut into `side` columns and as many rows. What lies outside it goes to the nearest cell.
///
/// Rounding never reverses an order here: a point in a later column is truly further east.
/// Exactness rests on that.
#[derive(Debug, Clone, Copy)]
pub struct Frame {
    origin: Corner,
    /// The number of cells to a degree, along each axis.
    scale: [f64; 2],
    pub side: u32,
}

impl Frame {
    /// Cuts a box into `side` columns and rows. `side` must be at least 1, and the box may have no
    /// width.
    pub fn new(bounds: Bounds, side: u32) -> Self {
        /// The least width of a box in degrees, so that one with no width has a finite scale.
        const NARROWEST: f64 = 1e-12;
        let scale = [0, 1]
            .map(|axis| f64::from(side) / (bounds.most[axis] - bounds.least[axis]).max(NARROWEST));
        Self {
            origin: bounds.least,
            scale,
            side,
        }
    }

    /// The number of cells.
    pub fn cells(&self) -> usize {
        (self.side * self.side) as usize
    }

    /// A point, measured in cells from the origin.
    #[inline(always)]
    pub fn measure(&self, at: Corner) -> [f64; 2] {
        [
            (at[0] - self.origin[0]) * self.scale[0],
            (at[1] - self.origin[1]) * self.scale[1],
        ]
    }

    /// The column or row that a coordinate from [`Self::measure`] falls in.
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

    /// A point's column and row, found more cheaply. A point on a line between cells may go to
    /// either.
    #[inline(always)]
    pub fn rough_place(&self, at: Corner) -> [u32; 2] {
        /// Adding this rounds a float to a whole number, which is then in its low bits.
        const ROUNDER: f64 = (3u64 << 51) as f64;
        self.measure(at).map(|measure| {
            let line = (measure - 0.5 + ROUNDER).to_bits() as i32;
            line.clamp(0, self.side as i32 - 1) as u32
        })
    }

    /// The number of a cell. Cells are numbered row by row, from the south-west.
    #[inline(always)]
    pub fn cell(&self, [column, row]: [u32; 2]) -> usize {
        (row * self.side + column) as usize
    }

    /// Every cell that a box touches.
    pub fn cells_of(&self, bounds: &Bounds) -> impl Iterator<Item = usize> {
        let [[west, south], [east, north]] =
            [bounds.least, bounds.most].map(|corner| self.place(corner));
        (south..=north).flat_map(move |row| self.cell([west, row])..=self.cell([east, row]))
    }

    /// The south-west corner of a column and row, to within rounding.
    pub fn corner(&self, place: [u32; 2]) -> Corner {
        [0, 1].map(|axis| self.origin[axis] + f64::from(place[axis]) / self.scale[axis])
    }

    /// A cell's box, to within rounding.
    pub fn bounds_of(&self, cell: usize) -> Bounds {
        let place = [cell as u32 % self.side, cell as u32 / self.side];
        Bounds {
            least: self.corner(place),
            most: self.corner(place.map(|line| line + 1)),
        }
    }
}

/// An item that belongs in a cell's list.
pub struct Listing {
    pub cell: u32,
    pub item: u32,
}

/// A list of numbers for each cell, end to end.
pub struct Lists {
    /// Where each cell's list starts, and then where the last one ends.
    pub starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    /// Sorts some items into their cells. Each list keeps their order.
    pub fn new(cells: usize, listings: &[Listing]) -> Self {
        // Each entry goes from its list's length to its end, and is then moved back to its start.
        let mut starts = vec![0; cells + 1];
        for listing in listings {
            starts[listing.cell as usize] += 1;
        }

        let mut total = 0;
        for entry in &mut starts {
            total += *entry;
            *entry = total;
        }

        let mut items = vec![0; listings.len()];
        for listing in listings.iter().rev() {
            let start = &mut starts[listing.cell as usize];
            *start -= 1;
            items[*start as usize] = listing.item;
        }
        Self { starts, items }
    }

    /// One cell's list.
    #[inline(always)]
    pub fn of(&self, cell: usize) -> &[u32] {
        &self.items[self.starts[cell] as usize..self.starts[cell + 1] as usize]
    }
}
