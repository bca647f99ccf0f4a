"""`--where` and `--within`, against the same filters in pandas and Shapely."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from cluster import differing_tables
from expected import MONDAY, assert_same, manifest, plain_count, read_counts, town


def with_extras(pings):
    random = np.random.default_rng(1)
    accuracy = random.choice([5, 9, 10, 50, 120, np.nan], len(pings))
    return pings.assign(
        Accuracy=accuracy,
        provider=random.choice(["gps", "wifi", "o'cell"], len(pings)),
        moving=random.random(len(pings)) < 0.5,
        floor=random.choice([2, 10], len(pings)),
    )


PINGS = with_extras(town())

CONDITIONS = {
    "accuracy < 50": PINGS["Accuracy"] < 50,
    "accuracy > 9": PINGS["Accuracy"] > 9,
    "accuracy IS NULL OR NOT moving": PINGS["Accuracy"].isna() | ~PINGS["moving"],
    "provider IN ('gps', 'o''cell') AND moving": (PINGS["provider"] != "wifi") & PINGS["moving"],
    "upper(provider) LIKE 'W%'": PINGS["provider"] == "wifi",
    "floor > 9": PINGS["floor"] > 9,
    "floor = 2 OR agent_id % 2 = 0": (PINGS["floor"] == 2) | (PINGS["agent_id"] % 2 == 0),
    "timestamp >= '2024-03-05 12:00:00'": PINGS["timestamp"] >= MONDAY + pd.Timedelta("36h"),
    "extract(hour FROM timestamp) BETWEEN 7 AND 9": PINGS["timestamp"].dt.hour.between(7, 9),
    "-lon < 73.95": PINGS["lon"] > -73.95,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filters")
    PINGS.sort_values(["floor", "timestamp"]).to_parquet(folder / "pings.parquet", index=False, row_group_size=200)
    PINGS.to_csv(folder / "pings.csv", index=False)
    PINGS.to_parquet(folder / "partitioned", index=False, partition_cols=["floor", "provider"])
    return folder


@pytest.fixture
def pings(folder):
    return folder / "pings.parquet"


@pytest.mark.parametrize("form", ["pings.parquet", "pings.csv", "partitioned"])
@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition_keeps_the_rows_that_pandas_keeps(counted, folder, tmp_path, form, condition):
    kept = CONDITIONS[condition]
    assert_same(counted(folder / form, "--where", condition), plain_count(PINGS[kept]))
    facts = manifest(tmp_path / "run")
    assert (facts["rows_read"], facts["rows_skipped"]) == (len(PINGS), {"removed_by_where": (~kept).sum()})


def test_a_condition_sees_a_structs_fields(counted, tmp_path):
    nested = PINGS.assign(fix=[{"provider": provider} for provider in PINGS["provider"]]).drop(columns="provider")
    nested.to_parquet(tmp_path / "nested.parquet")
    found = counted(tmp_path / "nested.parquet", "--where", "fix.provider = 'gps'")
    assert_same(found, plain_count(PINGS[PINGS["provider"] == "gps"]))


def test_row_groups_that_cannot_match_are_not_read(counted, refusal, pings, tmp_path):
    damaged = bytearray(pings.read_bytes())
    damaged[4:2000] = b"\xff" * 1996
    (tmp_path / "damaged.parquet").write_bytes(damaged)
    assert "damaged" in refusal(tmp_path / "damaged.parquet")
    found = counted(tmp_path / "damaged.parquet", "--where", "floor = 10")
    assert_same(found, plain_count(PINGS[PINGS["floor"] == 10]))


def test_the_summary_tells_removed_rows_from_bad_ones(throng, tmp_path):
    rows = PINGS[:100].assign(floor=[2] * 70 + [10] * 30)
    rows.loc[[0, 1, 99], "lat"] = 95
    rows.to_parquet(tmp_path / "pings.parquet")
    flags = ["--input", tmp_path / "pings.parquet", "--where", "floor = 2", "--output", tmp_path / "run"]
    lines = [" ".join(line.split()) for line in throng("count", *flags).stdout.splitlines()]
    assert {"Rows removed 30 by --where", "Rows skipped 2 out of range"} <= set(lines)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("acuracy < 5", '"Accuracy", "moving", "provider", "floor"'),
        ('provider = "gps"', "single quotes"),
        ("accuracy <", "is not SQL"),
        ("accuracy + 1", "not true or false"),
        ("random() < 0.5", "each task would keep other rows"),
        ("moving; DROP TABLE pings", "--where"),
        ("agent_id IN (SELECT 1)", "--where"),
        ("accuracy < 0", "removed all 3000 rows"),
    ],
)
def test_a_wrong_condition_is_refused(refusal, folder, condition, words):
    assert words in refusal(folder / "partitioned", "--where", condition)


def test_a_box_has_its_edges(counted, pings, tmp_path):
    west, south, east, north = (sorted(PINGS[axis])[at] for at in (500, 2500) for axis in ("lon", "lat"))
    kept = PINGS["lon"].between(west, east) & PINGS["lat"].between(south, north)
    assert_same(counted(pings, "--within", f"{west},{south},{east},{north}"), plain_count(PINGS[kept]))
    assert manifest(tmp_path / "run")["rows_skipped"] == {"outside_within": (~kept).sum()}


def test_a_box_may_cross_the_antimeridian(counted, tmp_path):
    pings = PINGS.assign(lon=(PINGS["lon"] + 73.95 + 360) % 360 - 180).sort_values("lon")
    pings.to_parquet(tmp_path / "pings.parquet", row_group_size=100)
    expected = plain_count(pings[(pings["lon"] >= 179.98) | (pings["lon"] <= -179.99)])
    assert_same(counted(tmp_path / "pings.parquet", "--within", "179.98,40,-179.99,41"), expected)


@pytest.mark.parametrize(("box", "words"), [("1,2,3", "four"), ("-74,41,-73,40", "south"), ("40,-94,41,-93", "90")])
def test_a_wrong_box_is_refused(refusal, pings, box, words):
    assert words in refusal(pings, "--within", box)


def test_polygons_and_a_condition_are_inherited(throng, pings, tmp_path):
    shapes = [shapely.Point(-73.96, 40.75).buffer(0.03), shapely.Point(-73.94, 40.76).buffer(0.03)]
    (tmp_path / "area.geojson").write_text(gpd.GeoSeries(shapes).to_json())
    kept = PINGS[shapely.contains_xy(shapely.union_all(shapes), PINGS["lon"], PINGS["lat"]) & PINGS["moving"]]
    flags = ["--input", pings, "--within", tmp_path / "area.geojson", "--where", "moving = true", "--train", "1d"]
    throng("run", *flags, "--output", tmp_path / "full")
    assert_same(read_counts(tmp_path / "full"), plain_count(kept))

    throng("run", *flags, "--end", "2024-03-06", "--output", tmp_path / "first")
    (tmp_path / "area.geojson").unlink()
    update = ["update", "--from", tmp_path / "first", "--input", pings, "--output", tmp_path / "second"]
    assert "--where NOT moving conflicts" in throng(*update, "--where", "NOT moving", status=2).stderr
    assert "--within 1,2,3,4 conflicts" in throng(*update, "--within", "1,2,3,4", status=2).stderr
    throng(*update, "--where", "moving=TRUE")
    assert_same(read_counts(tmp_path / "second"), plain_count(kept[kept["timestamp"] >= MONDAY + pd.Timedelta("2D")]))
    assert {"forecasts", "metrics"}.isdisjoint(differing_tables(tmp_path / "second", tmp_path / "full"))


def test_a_job_file_on_a_cluster_equals_the_flags_here(throng, cluster, folder, tmp_path):
    halves = [shapely.box(-74, 40.7, -73.95, 40.8), shapely.box(-73.95, 40.7, -73.9, 40.8)]
    gpd.GeoDataFrame({"side": ["w", "e"], "n": 1}, geometry=halves, crs=4326).to_parquet(tmp_path / "zones.parquet")
    (tmp_path / "job.toml").write_text(f"""
        where = "provider = 'gps' OR accuracy < 10"
        within = [-73.99, 40.71, -73.91, 40.79]
        zones = "{tmp_path}/zones.parquet"
        zone-column = "side"
        hold = "1h"
    """)
    flags = ["--where", "provider = 'gps' OR accuracy < 10", "--within", "-73.99,40.71,-73.91,40.79", "--hold", "1h"]
    flags += ["--zones", tmp_path / "zones.parquet", "--zone-column", "side"]
    run = ["run", "--input", folder / "partitioned", "--train", "1d", "--output"]
    throng(*run, tmp_path / "here", *flags)
    cluster.start().submit(*run, tmp_path / "there", "--config", tmp_path / "job.toml").finish()
    assert differing_tables(tmp_path / "there", tmp_path / "here") == []
    skipped = manifest(tmp_path / "here")["rows_skipped"]
    assert skipped.keys() == {"removed_by_where", "outside_within"}
    assert manifest(tmp_path / "there")["rows_skipped"] == skipped
