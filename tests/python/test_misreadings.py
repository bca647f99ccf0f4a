"""Files of pings that look as if they meant something else. Each is read rightly or refused."""

import json
import uuid

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cluster import differing_tables
from expected import MONDAY, manifest, town

PINGS = town(rows=500, days=1, agents=6).round({"lat": 6, "lon": 6}).sort_values("timestamp", ignore_index=True)
UTC = PINGS["timestamp"].dt.tz_localize(None)
NEW_YORK = PINGS["timestamp"].dt.tz_convert("America/New_York").dt.tz_localize(None)
TIMELESS = PINGS.drop(columns="timestamp")
DAY = pd.Timedelta("1D")


@pytest.fixture(params=["csv", "parquet"])
def saved(request, tmp_path):
    def save(rows):
        path = tmp_path / f"p.{request.param}"
        getattr(rows, f"to_{request.param}")(path, index=False)
        return path

    return save


@pytest.mark.parametrize("error", [-400 * DAY, -3 * DAY, DAY / 4, 2 * DAY, 365 * DAY])
def test_one_wrong_clock_does_not_move_the_span(counts_as, tmp_path, error):
    right = town(rows=4000, days=2)
    wrong = town(rows=9000, days=2, agents=1, seed=1).assign(agent_id=99, timestamp=lambda own: own.timestamp + error)
    both = pd.concat([right, wrong])
    both.to_parquet(tmp_path / "p.parquet")
    kept = both[both["timestamp"].between(MONDAY, MONDAY + 2 * DAY, inclusive="left")]
    found = counts_as(tmp_path / "p.parquet", kept)
    assert found["rows_skipped"] == {"stray_time": len(both) - len(kept)}
    assert "--end" in found["warnings"][0]


def test_a_ping_in_the_future_costs_no_night_its_day(throng, tmp_path):
    pings = town(rows=9000, days=6)
    days = [pings[pings["timestamp"].dt.day == 4 + day] for day in range(6)]
    lake, last = tmp_path / "lake", None
    lake.mkdir()
    for night, rows in enumerate([pd.concat(days[:4]), *days[4:]]):
        ahead = rows[:1].assign(timestamp=MONDAY + (8.5 + night) * DAY)
        pd.concat([rows, ahead]).to_parquet(lake / f"{night}.parquet")
        command = ["update", "--from", last] if last else ["run"]
        last = tmp_path / f"night-{night}"
        throng(*command, "--input", lake / f"{night}.parquet", "--output", last)
        assert manifest(last)["rows_skipped"] == {"stray_time": 1}
        throng("run", "--incremental", "--input", lake, "--output", tmp_path / "nightly")
    throng("run", "--input", lake, "--output", tmp_path / "fresh")
    assert differing_tables(tmp_path / "nightly", tmp_path / "fresh") == []
    # Nothing has come but that ping again.
    throng("update", "--from", last, "--input", lake, "--output", tmp_path / "again")
    assert manifest(tmp_path / "again")["span"]["bins"] == 0


@pytest.mark.parametrize("unset", [0, -1, "1970-01-01 00:00:00", "1980-01-06 00:00:12", "0001-01-01 00:00:00"])
def test_unset_times_are_set_aside_however_many(counts_as, tmp_path, unset):
    rows = 40 if unset == "0001-01-01 00:00:00" else 500
    pd.concat([PINGS, *[PINGS[:rows].assign(timestamp=unset)] * 2]).to_csv(tmp_path / "p.csv", index=False)
    assert list(counts_as(tmp_path / "p.csv", PINGS)["rows_skipped"].values()) == [2 * rows]


@pytest.mark.parametrize("no_fix", [(np.nan, np.nan), (0, 0), (91, 181)])
def test_most_rows_may_lack_a_fix(counts_as, saved, no_fix):
    blind = PINGS.assign(lat=no_fix[0], lon=no_fix[1])
    assert "unusable" in counts_as(saved(pd.concat([blind, PINGS, blind])), PINGS)["warnings"][0]


def test_a_trip_is_not_taken_for_its_owner(counts_as, refusal, saved):
    trips = PINGS["agent_id"] * 1000 + PINGS.groupby("agent_id").cumcount() // 3
    rows = PINGS.assign(trip_id=trips).rename(columns={"agent_id": "plate_no"})
    message = refusal(saved(rows))
    assert all(word in message for word in ["trip_id", "plate_no", "--agent-column"])
    counts_as(saved(rows), PINGS, "--agent-column", "plate_no")
    counts_as(saved(rows.rename(columns={"plate_no": "vehicle_vehicle_id"})), PINGS)
    assert "OBJECTID" in refusal(saved(rows.assign(OBJECTID=range(len(rows))).drop(columns="trip_id")[::7]))
    # Trips with the same colour are under way at once, so that is nobody's.
    by_colour = rows.drop(columns="plate_no").assign(colour_id=PINGS["agent_id"] % 2, route_id=PINGS["agent_id"])
    assert counts_as(saved(by_colour), PINGS.assign(agent_id=trips))["warnings"] == []


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp_utc": UTC},
        {"BaseDateTime": UTC},
        {"Date Time, GMT-05:00": NEW_YORK},
        {"time (America/New_York)": NEW_YORK},
        {"timestamp": UTC, "study-local-timestamp": NEW_YORK},
        {"timestamp": NEW_YORK.astype(str) + " America/New_York"},
        {"timestamp": NEW_YORK.astype(str) + "[Etc/GMT+5]"},
        {"timestamp": NEW_YORK.where(UTC.index % 2 == 0, UTC), "tz": ["America/New_York", "UTC"] * 250},
        {"timestamp": NEW_YORK, "utc_offset": -300},
        {"utc_timestamp": UTC, "timezone_offset": -300},
        {"timestamp": PINGS["timestamp"], "timezone": "Mars"},
        {"Date (UTC)": UTC.dt.date, "Time": UTC.dt.time},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_the_zone_that_a_file_states_is_used(counts_as, saved, columns):
    counts_as(saved(TIMELESS.assign(**columns)), PINGS, "--timezone", "Asia/Tokyo")


def test_zones_in_titles_and_letters(counts_as, refusal, saved, tmp_path):
    local = TIMELESS.assign(time=NEW_YORK).to_csv(index=False)
    (tmp_path / "titled.csv").write_text(f"Exported 2024-05-01 10:00 UTC\n# Time zone: America/New_York\n{local}")
    counts_as(tmp_path / "titled.csv", PINGS)
    for columns in [{"time_est": NEW_YORK}, {"time": NEW_YORK.astype(str) + " EST"}, {"time": NEW_YORK, "tz": "EST"}]:
        path = saved(TIMELESS.assign(**columns))
        assert "--input-timezone" in refusal(path, "--timezone", "Asia/Tokyo")
        counts_as(path, PINGS, "--timezone", "America/New_York")
    counts_as(saved(TIMELESS.assign(time_utc=NEW_YORK)), PINGS, "--input-timezone", "America/New_York")


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"DATE": UTC.dt.strftime("%Y/%m/%d"), "TIME": UTC.dt.strftime("%I:%M:%S %p")}, []),
        ({"DATE": UTC.dt.date, "TIME": UTC.dt.time}, ["--time-column", "DATE"]),
        ({"date": UTC.dt.normalize(), "time": UTC.dt.strftime("%H:%M")}, []),
        ({"date": 20240304, "time": UTC.dt.strftime("%H%M%S").astype(int)}, ["--time-format", "%Y%m%d %H%M%S"]),
        ({"year": 2024, "month": 3, "day": 4, "hour": UTC.dt.hour, "minute": UTC.dt.minute}, []),
        ({"date": "2020-01-01", "time": UTC.astype(str)}, []),
        ({"date": "2020-01-01", "time": UTC.astype("int64") // 1000}, []),
        ({"timestamp": UTC.astype("int64") * 10 + 621_355_968_000_000_000}, []),
        ({"timestamp": UTC.astype("int64") * 10 + 116_444_736_000_000_000}, []),
    ],
)
def test_times_in_parts_and_ticks(counts_as, saved, columns, flags):
    counts_as(saved(TIMELESS.assign(**columns)), PINGS, *flags)


def test_a_date_in_a_folders_name(counts_as, refusal, tmp_path):
    (tmp_path / "in/date=2024-03-04").mkdir(parents=True)
    path = tmp_path / "in/date=2024-03-04/p.parquet"
    TIMELESS.assign(time=UTC.dt.time).to_parquet(path)
    counts_as(tmp_path / "in", PINGS)
    for columns, words in [({}, "no time of day"), ({"hour": UTC.dt.hour}, "whole hours"), ({"time": 93}, "%H%M%S")]:
        TIMELESS.assign(**columns).to_parquet(path)
        assert words in refusal(tmp_path / "in")


SOUTH = PINGS.assign(lat=PINGS["lat"] * ([1, -1] * 250))


@pytest.mark.parametrize(
    "columns",
    [
        {"lat": SOUTH["lat"].abs(), "N/S": ["N", "S"] * 250, "lon": -SOUTH["lon"], "E/W": "W"},
        {"lat": SOUTH["lat"], "lat_dir": ["north", "south"] * 250, "lon": -SOUTH["lon"], "lon_dir": "west"},
        {"Latitude (N/S)": SOUTH["lat"], "Longitude (°W)": -SOUTH["lon"]},
        {"lat_n": SOUTH["lat"], "longitude_west": -SOUTH["lon"]},
        {"lat": SOUTH["lat"], "lon": SOUTH["lon"] + 360},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_hemispheres_and_longitudes_to_360(counts_as, saved, columns):
    path = saved(PINGS.drop(columns=["lat", "lon"]).assign(**columns))
    counts_as(path, SOUTH)
    counts_as(path, SOUTH[SOUTH["lat"] < 0], "--within=-75,-41,-73,0")


def test_a_longitude_past_180_is_wrong_only_if_it_stands_alone(counts_as, saved):
    pacific = PINGS.assign(lon=PINGS["lon"] + 253.905)
    assert 0 < (pacific["lon"] > 180).mean() < 0.1
    counts_as(saved(pacific), pacific)
    found = counts_as(saved(pd.concat([PINGS, PINGS[:1].assign(lon=200)])), PINGS)
    assert "360" in found["warnings"][0]


@pytest.mark.parametrize("grid", ["s2", "h3", "geohash"])
def test_180_and_minus_180_are_one_place(counted, saved, grid):
    rows = pd.DataFrame({"agent_id": [1, 2] * 3, "lat": np.repeat([-16.5, 0, 60], 2), "lon": [180.0, -180.0] * 3})
    assert list(counted(saved(rows.assign(time=MONDAY)), "--grid", grid)["count"]) == [2, 2, 2]


def test_the_advertising_id_of_zeros_is_nobody(counts_as, saved):
    phones = PINGS.assign(agent_id=[str(uuid.UUID(int=number << 70)) for number in PINGS["agent_id"]])
    opted_out = town(rows=900, days=1, seed=3).assign(agent_id=str(uuid.UUID(int=0)))
    assert counts_as(saved(pd.concat([phones, opted_out])), PINGS)["rows_skipped"] == {"null_id": 900}


def test_names_that_look_like_nulls(counts_as, tmp_path):
    named = PINGS.assign(agent_id=PINGS["agent_id"].map(dict(enumerate(["Nat", "Nan", "Na", "NA", "null", "-"], 1))))
    named.to_parquet(tmp_path / "p.parquet")
    named.to_json(tmp_path / "p.jsonl", orient="records", lines=True, date_format="iso")
    named[PINGS["agent_id"] <= 4].to_csv(tmp_path / "p.csv")
    counts_as(tmp_path / "p.parquet", PINGS)
    counts_as(tmp_path / "p.jsonl", PINGS)
    counts_as(tmp_path / "p.csv", PINGS[PINGS["agent_id"] <= 3])


@pytest.mark.parametrize("style", ["{!r}", "{:.1f}", "{:.15E}"])
def test_ids_that_a_float_has_rounded(refusal, tmp_path, style):
    ids = [style.format(8_901_260_000_000_000_000.0 + number).replace("E+", "E") for number in PINGS["agent_id"]]
    PINGS.assign(agent_id=ids).to_csv(tmp_path / "p.csv")
    assert "too large to be exact" in refusal(tmp_path / "p.csv")


def test_null_points_and_instants_inside_structs(counts_as, tmp_path):
    required = [pa.field(name, pa.float64(), nullable=False) for name in "xy"]
    is_null = PINGS.index % 4 == 0
    points = pa.StructArray.from_arrays([PINGS["lon"], PINGS["lat"]], fields=required, mask=pa.array(is_null))
    events = pa.StructArray.from_arrays([pa.array(PINGS["timestamp"])], names=["time"])
    table = pa.table({"agent_id": PINGS["agent_id"], "geometry": points, "event": events})
    pq.write_table(table, tmp_path / "p.parquet", use_deprecated_int96_timestamps=True)
    found = counts_as(tmp_path / "p.parquet", PINGS[~is_null], "--timezone", "America/Lima")
    assert found["rows_skipped"] == {"null_coordinate": 125}


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
@pytest.mark.parametrize("system", ["EPSG:3857", "EPSG:4807", "EPSG:27700+5701", "EPSG:4269"])
def test_coordinates_must_be_declared_as_degrees(counts_as, refusal, tmp_path, system, encoding):
    points = geopandas.points_from_xy(PINGS["lon"], PINGS["lat"], crs=system)
    frame = geopandas.GeoDataFrame(PINGS[["agent_id", "timestamp"]], geometry=points)
    frame.to_parquet(tmp_path / "p.parquet", geometry_encoding=encoding)
    if system == "EPSG:4269":
        counts_as(tmp_path / "p.parquet", PINGS)
    else:
        assert "EPSG:4326" in refusal(tmp_path / "p.parquet")


def test_parts_that_were_never_committed(counts_as, tmp_path):
    failed = town(rows=100, days=1, seed=5)
    batch = tmp_path / "batch"
    batch.mkdir()
    names = {write: f"part-00000-tid-{write}-ab-c000.snappy.parquet" for write in range(1, 5)}
    for write, rows in enumerate([failed, failed, PINGS[:200], PINGS[200:]], 1):
        rows.to_parquet(batch / names[write])
    # The first was replaced, the second died, and the fourth's records have been cleared away.
    (batch / "_committed_1").write_text(json.dumps({"added": [names[1]], "removed": []}))
    (batch / "_started_2").touch()
    (batch / "_committed_3").write_text(json.dumps({"added": [names[3]], "removed": [names[1]]}))

    stream = tmp_path / "stream"
    (stream / "_spark_metadata").mkdir(parents=True)
    (stream / "city=a").mkdir()
    for name, rows in [("a", PINGS[:200]), ("b", PINGS[200:]), ("c", failed), ("d", failed)]:
        rows.to_parquet(stream / f"city=a/part-{name}.parquet")
    for log, name in [("8", "c"), ("9.compact", "a"), ("10", "b")]:
        entry = {"path": f"s3a://moved/city=a/part-{name}.parquet", "size": 1, "action": "add"}
        (stream / "_spark_metadata" / log).write_text(f"v1\n{json.dumps(entry)}")

    for path in [batch, batch / "*.parquet", stream, stream / "city=a", stream / "*/*.parquet"]:
        assert "2 parts that were never committed" in counts_as(path, PINGS)["warnings"][0]
