"""Zones for the benchmark: they cover all the pings, and are smallest where pings are densest, as districts are."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

ZONES = 2000
VERTICES = 1000


def write(pings: Path, path: Path) -> None:
    """The Voronoi cells of random pings, with wavy borders."""
    sample = pq.ParquetFile(min(pings.rglob("*.parquet"))).read_row_group(0)
    lon, lat = (next(name for name in sample.column_names if name.startswith(axis)) for axis in ("lon", "lat"))
    points = np.unique(np.column_stack([sample[lon], sample[lat]]).round(4), axis=0)
    seeds = points[np.random.default_rng(0).choice(len(points), ZONES, replace=False)]
    box = shapely.box(*(points.min(axis=0) - 0.1), *(points.max(axis=0) + 0.1))
    cells = shapely.intersection(shapely.voronoi_polygons(shapely.MultiPoint(seeds), extend_to=box).geoms, box)
    shares = np.linspace(0, 1, VERTICES, endpoint=False)
    outlines = []
    for cell in cells:
        corners = shapely.get_coordinates(cell.exterior.interpolate(shares, normalized=True))
        # Every zone is bent by the same smooth field, so neighbours still meet, to within their vertices' spacing.
        outlines.append(shapely.Polygon(corners + 2e-4 * np.sin(corners[:, ::-1] * 3000)))
    pq.write_table(pa.table({"name": range(len(outlines)), "geometry": shapely.to_wkb(outlines)}), path)
