"""`--hold`, against `pandas.merge_asof`."""

import numpy as np
import pandas as pd
import pytest
import shapely
from cluster import differing_tables
from expected import BIN, MONDAY, assert_same, located, manifest, occupancy, read_counts, town

DAY = pd.Timedelta("1D")
LEVEL = ["--level", 12]


def with_ties(pings):
    """Adds pings at the instants of others, elsewhere."""
    twins = pings[::7].assign(lat=lambda own: own["lat"][::-1].to_numpy(), lon=lambda own: own["lon"][::-1].to_numpy())
    return pd.concat([pings, twins], ignore_index=True)


PINGS = located(with_ties(town(rows=4000)), "s2", 12)
COLUMNS = ["agent_id", "lat", "lon", "timestamp"]


def held(pings, hold, starts=None):
    """Each agent counts where it pings in a bin, and where its latest ping was at the bin's start."""
    pings = pings.sort_values(["timestamp", "lat", "lon"])
    if starts is None:
        starts = pd.date_range(pings["timestamp"].min().floor(BIN), pings["timestamp"].max(), freq=BIN)
    starts = pd.DataFrame({"bin_start": starts.tz_convert("UTC").as_unit("us")})
    moments = starts.merge(pings[["agent_id"]].drop_duplicates(), how="cross")
    latest = pd.merge_asof(
        moments, pings, left_on="bin_start", right_on="timestamp", by="agent_id", tolerance=pd.Timedelta(hold)
    )
    own = pd.merge_asof(pings, starts, left_on="timestamp", right_on="bin_start")
    return occupancy(pd.concat([latest, own]).dropna(subset=["cell", "bin_start"]))


def by_day(pings, folder):
    for day, rows in pings.groupby(pings["timestamp"].dt.date):
        (folder / f"date={day}").mkdir(parents=True)
        for part in range(2):
            rows[COLUMNS][part::2].to_parquet(folder / f"date={day}/{part}.parquet", index=False)
    return folder


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    return by_day(PINGS, tmp_path_factory.mktemp("hold"))


@pytest.mark.parametrize("hold", ["1m", "15m", "20m", "1h", "30h"])
def test_it_equals_merge_asof_across_files_and_days(counted, lake, hold):
    expected = held(PINGS, hold.replace("m", "min"))
    assert expected["count"].sum() > len(PINGS.drop_duplicates(["agent_id", "cell", "timestamp"])) * 0.95
    assert_same(counted(lake, *LEVEL, "--hold", hold), expected)


def test_pings_in_order_that_mostly_repeat_a_cell(counted, tmp_path):
    random = np.random.default_rng(1)
    minutes = np.flatnonzero(np.repeat(random.random(20 * 48) < 0.6, 60))
    walk = random.normal(0, 0.001, (2, len(minutes))).cumsum(axis=1)
    times = (MONDAY + pd.to_timedelta(minutes % 2880, "min")).as_unit("us")
    pings = pd.DataFrame({"agent_id": minutes // 2880, "lat": 40 + walk[0], "lon": -74 + walk[1], "timestamp": times})
    pings.to_parquet(tmp_path / "pings.parquet")
    assert_same(counted(tmp_path / "pings.parquet", *LEVEL, "--hold", "1h"), held(located(pings, "s2", 12), "1h"))


@pytest.mark.parametrize(("zone", "first"), [("America/New_York", "2024-03-09"), ("Australia/Adelaide", "2024-04-06")])
def test_bins_on_a_local_clock_that_changes(counted, tmp_path, zone, first):
    start = pd.Timestamp(first, tz=zone)
    pings = PINGS.assign(timestamp=PINGS["timestamp"] + (start - MONDAY))
    pings[COLUMNS].to_parquet(tmp_path / "pings.parquet")
    starts = pd.date_range(first, periods=4 * 4, freq="6h").tz_localize(zone)
    expected = held(pings, "2h", starts[starts <= pings["timestamp"].max()])
    flags = ["--hold", "2h", "--bin", "6h", "--timezone", zone]
    assert_same(counted(tmp_path / "pings.parquet", *LEVEL, *flags), expected)


def test_pings_before_the_start_are_held_into_the_span(counted, lake):
    expected = held(PINGS, "3h")
    inside = expected[expected["bin_start"].between(MONDAY + DAY, MONDAY + 2 * DAY, inclusive="left")]
    assert_same(counted(lake, *LEVEL, "--hold", "3h", "--start", "2024-03-05", "--end", "2024-03-06"), inside)


def test_agents_are_held_up_to_an_end_after_the_last_ping(counted, lake):
    starts = pd.date_range("2024-03-04", "2024-03-07 00:45", freq=BIN, tz="UTC")
    assert_same(counted(lake, *LEVEL, "--hold", "3h", "--end", "2024-03-07 01:00"), held(PINGS, "3h", starts))


def test_a_ping_in_no_zone_ends_a_hold(counted, lake, tmp_path):
    west = shapely.box(-74.1, 40.6, -73.95, 40.9)
    pd.DataFrame({"name": ["west"], "wkt": [west.wkt]}).to_csv(tmp_path / "zones.csv", index=False)
    pings = PINGS.assign(cell=np.where(shapely.contains_xy(west, PINGS["lon"], PINGS["lat"]), "west", None))
    assert_same(counted(lake, "--zones", tmp_path / "zones.csv", "--hold", "2h"), held(pings, "2h"))


def test_cells_that_split_hold_agents_too(counted, lake):
    found = counted(lake, "--level", "11-12", "--split-above", 0, "--hold", "1h")
    assert_same(found, held(PINGS, "1h"))


def test_an_update_with_the_earlier_pings_has_no_seam(throng, lake, tmp_path):
    flags = [*LEVEL, "--hold", "2h", "--train", "1d"]
    throng("run", "--input", lake, *flags, "--output", tmp_path / "full")
    throng("run", "--input", lake, *flags, "--end", "2024-03-06", "--output", tmp_path / "first")
    throng("update", "--from", tmp_path / "first", "--input", lake, "--output", tmp_path / "second")
    expected = held(PINGS, "2h")
    assert_same(read_counts(tmp_path / "second"), expected[expected["bin_start"] >= MONDAY + 2 * DAY])
    assert {"forecasts", "metrics"}.isdisjoint(differing_tables(tmp_path / "second", tmp_path / "full"))


def test_an_update_without_them_misses_its_first_bins(throng, lake, tmp_path):
    throng("run", "--input", lake, *LEVEL, "--hold", "1h", "--end", "2024-03-06", "--output", tmp_path / "first")
    new = ["--input", lake / "date=2024-03-06", "--end", "2024-03-07", "--output", tmp_path / "second"]
    assert "the first 4 bins are missing" in throng("update", "--from", tmp_path / "first", *new).stderr
    assert manifest(tmp_path / "second")["missing_bins"] == [f"2024-03-06T00:{m:02}:00Z" for m in range(0, 60, 15)]


def test_held_agents_do_not_hide_an_outage(throng, tmp_path):
    pings = town(rows=20_000, days=5, agents=200)
    down = MONDAY + 4 * DAY + pd.Timedelta("10h")
    pings[~pings["timestamp"].between(down, down + 2 * BIN, inclusive="left")].to_parquet(tmp_path / "pings.parquet")
    throng("count", "--input", tmp_path / "pings.parquet", *LEVEL, "--hold", "1h", "--output", tmp_path / "run")
    assert manifest(tmp_path / "run")["outage_bins"] == ["2024-03-08T10:00:00Z", "2024-03-08T10:15:00Z"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--hold", "1h", "--position", "last"], "drop one of them"),
        (["--hold", "1h", "--measure", "flows"], "drop one of them"),
        (["--hold", "31d"], "over the limit"),
    ],
)
def test_what_has_no_meaning_is_refused(refusal, lake, flags, words):
    assert words in refusal(lake, *flags)
