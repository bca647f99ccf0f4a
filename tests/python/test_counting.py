"""Each way of counting, against pandas and the grids' reference libraries."""

from collections.abc import Callable
from pathlib import Path

import h3
import numpy as np
import pandas as pd
import pytest
import s2sphere
from expected import BIN, assert_same, flows, located, occupancy, positions, read_counts, s2_cell

Count = Callable[..., pd.DataFrame]

START = pd.Timestamp("2024-03-04", tz="UTC")
BINS = 24
OUTAGE = range(3, 7)
# A city, the antimeridian, the equator where it meets an edge of S2's cube, and the north pole.
PLACES = [(40.75, -73.98), (-16.8, 180.0), (0.0, 45.0), (89.99, 10.0)]
GRIDS = [("s2", 14), ("h3", 8), ("geohash", 6)]


def make_pings() -> pd.DataFrame:
    """Agents that wander around each place and skip some bins, with many pings at the same instant, in no order."""
    random, rows = np.random.default_rng(0), 8000
    agent = random.integers(0, 40, rows)
    centre = np.array(PLACES)[agent % len(PLACES)]
    spread = np.where(random.random(rows) < 0.7, 0.0015, 0.008)
    bins = random.integers(0, BINS, rows)
    pings = pd.DataFrame(
        {
            "agent_id": agent,
            # Coarse latitudes tie often, which leaves the longitude to decide.
            "lat": (centre[:, 0] + 1e-4 + random.normal(0, spread).round(3)).clip(max=89.9999),
            "lon": (centre[:, 1] + random.normal(0, spread) + 180) % 360 - 180,
            "timestamp": START + pd.to_timedelta(bins * BIN.seconds + random.choice([0, 450, 899], rows), "s"),
        }
    )
    present = random.random((40, BINS)) < 0.8
    present[:, OUTAGE] = False
    return pings[present[agent, bins]]


PINGS = make_pings()


def split(points: pd.DataFrame, levels: range, above: float, training: list[pd.Timestamp]) -> pd.DataFrame:
    """Puts each point in its coarsest cell whose mean count over the training bins is not above the limit."""
    leaves = pd.Series([s2_cell(*point) for point in zip(points["lat"], points["lon"], strict=True)], points.index)
    points, descending = points.assign(cell=""), points.index
    for level in levels:
        points.loc[descending, "cell"] = [leaf.parent(level).to_token() for leaf in leaves[descending]]
        counts = occupancy(points[points["bin_start"].isin(training)])
        means = counts.groupby("cell")["count"].sum() / len(training)
        descending = points.index[points["cell"].isin(means.index[means > above])]
    return points


@pytest.fixture
def count(throng: Callable[..., object], tmp_path: Path) -> Count:
    """Counts PINGS, cut into three files, into tmp_path/run."""
    (tmp_path / "pings").mkdir()
    for part in range(3):
        PINGS[part::3].to_parquet(tmp_path / f"pings/{part}.parquet", index=False)

    def run(*flags: object) -> pd.DataFrame:
        throng("count", "--input", tmp_path / "pings", "--output", tmp_path / "run", *flags)
        return read_counts(tmp_path / "run")

    return run


@pytest.mark.parametrize("position", ["all", "first", "last", "mean"])
@pytest.mark.parametrize(("grid", "level"), GRIDS)
def test_positions_on_each_grid_at_its_default_level(count: Count, grid: str, level: int, position: str) -> None:
    expected = occupancy(located(positions(PINGS, position), grid, level))
    assert_same(count("--grid", grid, "--position", position), expected)


@pytest.mark.parametrize(
    ("grid", "level"), [("s2", 0), ("s2", 30), ("h3", 0), ("h3", 15), ("geohash", 1), ("geohash", 12)]
)
def test_the_coarsest_and_finest_levels(count: Count, grid: str, level: int) -> None:
    assert_same(count("--grid", grid, "--level", level), occupancy(located(positions(PINGS, "all"), grid, level)))


@pytest.mark.parametrize(
    ("grid", "index"), [("s2", lambda token: s2sphere.CellId.from_token(token).id()), ("h3", h3.str_to_int)]
)
def test_a_cell_is_the_bits_of_its_index(count: Count, tmp_path: Path, grid: str, index: Callable[[str], int]) -> None:
    count("--grid", grid)
    cells = pd.read_parquet(tmp_path / "run/cells")
    assert cells["cell"].to_numpy().view(np.uint64).tolist() == [index(token) for token in cells["token"]]


def test_the_mean_of_pings_around_the_antimeridian_stays_there(count: Count, tmp_path: Path) -> None:
    count("--position", "mean")
    cells = pd.read_parquet(tmp_path / "run/cells")
    longitudes = cells["lon"][cells["lat"].between(-17, -16)]
    assert longitudes.abs().min() > 179.9
    assert longitudes.min() < 0 < longitudes.max()


@pytest.mark.parametrize(("grid", "level"), GRIDS)
def test_flows(count: Count, grid: str, level: int) -> None:
    expected = flows(located(positions(PINGS, "last"), grid, level))
    assert set(expected["origin"] == expected["destination"]) == {True, False}
    assert_same(count("--grid", grid, "--measure", "flows"), expected)


@pytest.mark.parametrize("empty_bins", ["missing", "zero"])
@pytest.mark.parametrize(("position", "above"), [("all", 3), ("first", 1.5), ("mean", 1.5)])
def test_cells_split_by_their_mean_in_training(count: Count, position: str, above: float, empty_bins: str) -> None:
    training = [START + t * BIN for t in range(12) if empty_bins == "zero" or t not in OUTAGE]
    expected = occupancy(split(positions(PINGS, position), range(11, 18), above, training))
    assert len({s2sphere.CellId.from_token(token).level() for token in expected["cell"]}) >= 3
    flags = ["--level", "11-17", "--split-above", above, "--train", "3h", "--empty-bins", empty_bins]
    assert_same(count(*flags, "--position", position), expected)


def test_flows_between_split_cells(count: Count) -> None:
    # The first bin has none before it, so to flows it is missing.
    training = [START + BIN, START + 2 * BIN]
    expected = flows(split(positions(PINGS, "last"), range(11, 18), 2, training))
    assert_same(count("--level", "11-17", "--split-above", 2, "--train", 3, "--measure", "flows"), expected)
