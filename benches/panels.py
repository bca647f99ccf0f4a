"""Seeded count tables, as arrays of series by bins and as Parquet."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

Panel = NDArray[np.int64]

START = np.datetime64("2024-03-04", "us")
SCHEMA = pa.schema({"cell": pa.int64(), "bin_start": pa.timestamp("us", "UTC"), "count": pa.int64()})
DAY = 96
BLOCK = 4000


def daily_cycles(random: np.random.Generator, series: int, bins: int, bins_a_day: int) -> NDArray[np.float64]:
    angle = 2 * np.pi * (np.arange(bins) / bins_a_day + random.random((series, 1)))
    return np.sin(angle) + 0.3 * np.cos(2 * angle)


def mixed(series: int, days: int) -> Panel:
    """15-minute series. Of every ten, seven are sparse, two are Poisson and one is large."""
    random = np.random.default_rng(0)
    kind = np.arange(series) % 10
    low, high = np.array([(0.05, 1.2)] * 7 + [(4, 35)] * 2 + [(70, 1000)])[kind].T
    level = np.exp(random.uniform(np.log(low), np.log(high)))
    swing = np.where(kind < 7, 1.0, 0.5)
    return random.poisson(level[:, None] * np.exp(swing[:, None] * daily_cycles(random, series, days * DAY, DAY)))


def fine_grained(series: int, bins: int) -> Iterator[Panel]:
    """Blocks of hourly series like a fine grid's: most are nearly empty, and a few are busy."""
    random = np.random.default_rng(0)
    for first in range(0, series, BLOCK):
        rows = min(BLOCK, series - first)
        yield random.poisson(np.exp(random.normal(-2.5, 1.6, (rows, 1)) + daily_cycles(random, rows, bins, 24)))


def write(path: Path, blocks: Iterable[Panel], minutes: int = 15) -> None:
    """Leaves zeros out, as `throng count` does. Those of the first and last bins stay, to keep every series whole."""
    first = 0
    with pq.ParquetWriter(path, SCHEMA) as writer:
        for block in blocks:
            kept = block > 0
            kept[:, [0, -1]] = True
            series, bins = np.nonzero(kept)
            columns = [first + series, START + bins * np.timedelta64(minutes, "m"), block[kept]]
            writer.write_table(pa.table(columns, schema=SCHEMA))
            first += len(block)


def read(folder: Path) -> Panel:
    """A table of 15-minute counts from START, in the order of its cells."""
    rows = pq.read_table(folder)
    _, series = np.unique(rows["cell"].to_numpy(), return_inverse=True)
    bins = (rows["bin_start"].to_numpy() - START) // np.timedelta64(15, "m")
    panel = np.zeros((series.max() + 1, bins.max() + 1), np.int64)
    panel[series, bins] = rows["count"].to_numpy()
    return panel
