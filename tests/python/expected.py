"""What a count should be, by pandas and the grids' reference libraries, and pings to try it on."""

import json
from collections.abc import Callable
from pathlib import Path

import h3
import numpy as np
import pandas as pd
import pygeohash
import s2sphere

BIN = pd.Timedelta("15min")
MONDAY = pd.Timestamp("2024-03-04", tz="UTC")


def s2_cell(lat: float, lon: float) -> s2sphere.CellId:
    return s2sphere.CellId.from_lat_lng(s2sphere.LatLng.from_degrees(lat, lon))


TOKENS: dict[str, Callable[[float, float, int], str]] = {
    "s2": lambda lat, lon, level: s2_cell(lat, lon).parent(level).to_token(),
    "h3": h3.latlng_to_cell,
    "geohash": pygeohash.encode,
}


def town(rows: int = 3000, days: float = 3, agents: int = 40, seed: int = 0) -> pd.DataFrame:
    """Pings in a box of a tenth of a degree, in no order. Times are whole minutes, so some start a bin."""
    random = np.random.default_rng(seed)
    minutes = pd.to_timedelta(random.integers(0, days * 1440, rows), "min")
    return pd.DataFrame(
        {
            "agent_id": random.integers(1, agents + 1, rows),
            "lat": random.uniform(40.7, 40.8, rows),
            "lon": random.uniform(-74.0, -73.9, rows),
            "timestamp": (MONDAY + minutes).as_unit("us"),
        }
    )


def plain_count(pings: pd.DataFrame, level: int = 14) -> pd.DataFrame:
    return occupancy(located(positions(pings, "all"), "s2", level))


def manifest(run: Path) -> dict:
    return json.loads((run / "manifest.json").read_text())


def positions(pings: pd.DataFrame, position: str) -> pd.DataFrame:
    """The points that count for each agent and bin."""
    pings = pings.assign(bin_start=pings["timestamp"].dt.floor(BIN))
    keys = ["agent_id", "bin_start"]
    if position == "all":
        return pings
    if position != "mean":
        return pings.sort_values(["timestamp", "lat", "lon"]).drop_duplicates(keys, keep=position)
    lat, lon = np.radians(pings["lat"]), np.radians(pings["lon"])
    vectors = pings[keys].assign(x=np.cos(lat) * np.cos(lon), y=np.cos(lat) * np.sin(lon), z=np.sin(lat))
    mean = vectors.groupby(keys, as_index=False).mean()
    return mean.assign(
        lat=np.degrees(np.arctan2(mean["z"], np.hypot(mean["x"], mean["y"]))),
        lon=np.degrees(np.arctan2(mean["y"], mean["x"])),
    )


def located(points: pd.DataFrame, grid: str, level: int) -> pd.DataFrame:
    return points.assign(cell=[TOKENS[grid](*point, level) for point in zip(points["lat"], points["lon"], strict=True)])


def occupancy(points: pd.DataFrame) -> pd.DataFrame:
    return points.groupby(["cell", "bin_start"])["agent_id"].nunique().reset_index(name="count")


def flows(points: pd.DataFrame) -> pd.DataFrame:
    origins = points.assign(origin=points["cell"], bin_start=points["bin_start"] + BIN)
    moves = origins.merge(points.assign(destination=points["cell"]), on=["agent_id", "bin_start"])
    return moves.groupby(["origin", "destination", "bin_start"]).size().reset_index(name="count")


def read_counts(run: Path) -> pd.DataFrame:
    """A run's counts, with tokens in place of ids."""
    counts, tokens = pd.read_parquet(run / "counts"), pd.read_parquet(run / "cells").set_index("cell")["token"]
    return counts.assign(**{key: counts[key].map(tokens) for key in counts.columns.drop(["bin_start", "count"])})


def assert_same(found: pd.DataFrame, expected: pd.DataFrame) -> None:
    assert list(found.columns) == list(expected.columns)
    assert len(expected) > 0
    assert sorted(found.itertuples(index=False)) == sorted(expected.itertuples(index=False))
