"""Files of pings as other programs write them, each against the count of the rows that went in."""

import bz2
import csv
import gzip
import io
import json
import lzma
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from cluster import differing_tables
from expected import manifest, town

PINGS = town(rows=400, days=1, agents=6).round({"lat": 6, "lon": 6})
TEXT = PINGS.to_csv(index=False).encode()
POINTS = shapely.points(PINGS["lon"], PINGS["lat"])
UNPLACED = PINGS[["agent_id", "timestamp"]]


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress, gzip.compress])
def test_compressed_text_in_several_streams(counts_as, tmp_path, compress):
    (tmp_path / "pings").write_bytes(compress(TEXT[:5000]) + compress(TEXT[5000:]))
    counts_as(tmp_path / "pings", PINGS)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_zip_is_read_as_a_folder(counts_as, tmp_path, method):
    files = {
        "export/a.csv": PINGS[:100].to_csv(index=False),
        "export/b.jsonl": PINGS[100:200].to_json(orient="records", lines=True, date_format="iso"),
        "export/c.tsv.gz": gzip.compress(PINGS[200:].to_csv(index=False, sep="\t").encode()),
        "export/README.md": "lat,lon",
        "__MACOSX/export/._a.csv": b"\0\5",
    }
    assert len(counts_as(zipped(tmp_path / "p.zip", files, method), PINGS)["files_skipped"]) == 2


def test_a_damaged_zip_is_refused(refusal, tmp_path):
    whole = zipped(tmp_path / "p.zip", {"a.csv": TEXT}, zipfile.ZIP_STORED).read_bytes()
    for damaged in [whole.replace(b"40.7", b"41.7", 1), whole[:-30]]:
        (tmp_path / "p.zip").write_bytes(damaged)
        assert "p.zip is damaged" in refusal(tmp_path / "p.zip")


def test_json_lines_with_nested_and_absent_keys(counts_as, tmp_path):
    def line(ping):
        place = {"longitude": ping.lon, "latitude": ping.lat}
        # As floats these ids would all be one.
        vehicle = {"trip": {"trip_id": ping.Index}, "position": place, "vehicle": {"id": 2**62 + ping.agent_id}}
        return json.dumps({"id": ping.Index, "tags": [{"a": "}"}], "vehicle": vehicle, "ts": str(ping.timestamp)})

    no_fix = json.dumps({"vehicle": {"vehicle": {"id": 1}, "position": None}, "ts": "2024-03-04T10:00:00Z"})
    (tmp_path / "in").mkdir()
    (tmp_path / "in/day.json").write_text("\r\n".join([no_fix] * 2000 + [*map(line, PINGS.itertuples()), "", ""]))
    (tmp_path / "in/meta.json").write_text(json.dumps({"time": "now"}, indent=1))
    found = counts_as(tmp_path / "in", PINGS)
    assert found["rows_skipped"] == {"null_coordinate": 2000}
    assert list(found["files_skipped"]) == [str(tmp_path / "in/meta.json")]


def test_a_feature_on_each_line(counts_as, tmp_path):
    features = [
        {"properties": {"user": ping.agent_id, "time": str(ping.timestamp)}, "geometry": point.__geo_interface__}
        for ping, point in zip(PINGS.itertuples(), POINTS, strict=True)
    ]
    (tmp_path / "p").write_text("".join(f"\x1e{json.dumps(feature)}\n" for feature in features))
    counts_as(tmp_path / "p", PINGS)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("the_place", shapely.to_wkt(POINTS)),
        ("geom", ["SRID=4326;" + text for text in shapely.to_wkt(shapely.force_3d(POINTS))]),
        ("g", shapely.to_wkb(shapely.set_srid(POINTS, 4326), hex=True, include_srid=True)),
        ("location", shapely.to_geojson(POINTS)),
    ],
)
def test_points_as_text(counts_as, tmp_path, name, points):
    UNPLACED.assign(**{name: points}).to_csv(tmp_path / "p.csv", index=False)
    counts_as(tmp_path / "p.csv", PINGS)
    UNPLACED.assign(**{name: points}).to_parquet(tmp_path / "p.parquet")
    counts_as(tmp_path / "p.parquet", PINGS, "--lat-column", name, "--lon-column", name)


def test_binary_points_under_any_name(counts_as, tmp_path):
    UNPLACED.assign(where=shapely.to_wkb(POINTS, byte_order=0)).to_parquet(tmp_path / "p.parquet")
    counts_as(tmp_path / "p.parquet", PINGS)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_header(counts_as, refusal, tmp_path, delimiter):
    rows = PINGS.assign(speed=3)[["lon", "speed", "timestamp", "agent_id", "lat"]]
    path, names = tmp_path / "p.txt", "lon,_,time,agent_id,lat"
    path.write_text(rows.to_csv(index=False, header=False, sep=delimiter, decimal="," if delimiter == ";" else "."))
    assert "--columns" in refusal(path)
    assert "5 values on a line, but --columns has 4" in refusal(path, "--columns", "lon,time,agent_id,lat")
    assert counts_as(path, PINGS, "--columns", names)["warnings"] == []
    path.write_text("Trajectory log\nWGS 84\n0\n" + path.read_text())
    assert "first 3 lines" in counts_as(path, PINGS, "--columns", names)["warnings"][0]


def test_the_agent_in_a_files_or_a_folders_name(counts_as, refusal, tmp_path):
    files = {}
    for (agent, half), rows in PINGS.groupby(["agent_id", PINGS.index % 2]):
        text = rows.drop(columns="agent_id").to_csv(index=False)
        files[f"by-file/{half}/cab.{agent}.csv"] = files[f"by-folder/{agent:03}/tracks/{half}.csv"] = text
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert "--agent-from" in refusal(tmp_path / "by-file")
    counts_as(tmp_path / "by-file", PINGS, "--agent-from", "file")
    counts_as(tmp_path / "by-folder", PINGS, "--agent-from", "folder")
    counts_as(tmp_path / "by-folder/*/tracks/*.csv", PINGS, "--agent-from", "folder")
    archive = zipped(tmp_path / "p.zip", {name: text for name, text in files.items() if "folder" in name})
    counts_as(archive, PINGS, "--agent-from", "folder")
    assert "in no folder" in refusal(tmp_path / "by-file/0", "--agent-from", "folder")


def test_the_row_names_of_r(counts_as, refusal, tmp_path):
    path = tmp_path / "p.csv"
    PINGS.to_csv(path, index_label=False, sep=" ", quoting=csv.QUOTE_NONNUMERIC)
    counts_as(path, PINGS)
    # A value too many at the end is not that.
    path.write_text("agent_id,lat,lon,time\n1,40.7,-73.9,2024-03-04 10:00,5\n2,40.7,-73.9,2024-03-04 10:00,5\n")
    assert "5 values under 4" in refusal(path)


def test_quotes_escaped_either_way(counts_as, tmp_path):
    notes = ['{"os":"ios","v":["a","b"]}', '5"', "C:\\", 'say "hi", then go', '"']
    late = ["plain"] * 300 + notes * 20
    rows = PINGS.assign(note=late)[["agent_id", "note", "lat", "lon", "timestamp"]]
    for style in [{"doublequote": False, "escapechar": "\\"}, {}]:
        rows.to_csv(tmp_path / "p.csv", index=False, quoting=csv.QUOTE_NONNUMERIC, **style)
        assert counts_as(tmp_path / "p.csv", PINGS)["rows_skipped"] == {}
        counts_as(tmp_path / "p.csv", PINGS[rows["note"] == notes[0]], "--where", f"note = '{notes[0]}'")


def test_a_row_for_each_track(counts_as, refusal, tmp_path):
    tracks = PINGS.groupby("agent_id").agg(list).reset_index()
    tracks.to_parquet(tmp_path / "lists.parquet")
    counts_as(tmp_path / "lists.parquet", PINGS)
    points = [rows.drop(columns="agent_id").to_dict("records") for _, rows in PINGS.groupby("agent_id")]
    starts = [PINGS["timestamp"].min()] * 8
    table = pa.table({"agent_id": range(1, 9), "time": starts, "points": [*points, None, []]})
    pq.write_table(table, tmp_path / "structs.parquet", use_deprecated_int96_timestamps=True, row_group_size=3)
    late = PINGS[PINGS["timestamp"] >= "2024-03-04 12:00Z"]
    counts_as(tmp_path / "structs.parquet", late, "--start", "2024-03-04T12:00Z", "--timezone", "Asia/Tokyo")

    tracks.assign(lat=[own[1:] for own in tracks["lat"]]).to_parquet(tmp_path / "uneven.parquet")
    assert "different lengths" in refusal(tmp_path / "uneven.parquet")
    tracks.assign(timestamp=starts[0]).to_parquet(tmp_path / "timeless.parquet")
    assert "are lists" in refusal(tmp_path / "timeless.parquet")


def tarred():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'<?xml version="1.0"?>\n<gpx><trk/></gpx>', "is GPX"),
        (b"<kml><Placemark/></kml>", "is KML"),
        (b"<rows>\n<row lat='1'/></rows>", "is XML"),
        (PINGS.to_json(orient="records", date_format="iso").encode(), "is JSON"),
        (PINGS.to_json(orient="records", date_format="iso", indent=1).encode(), "is JSON"),
        (b'{"type": "FeatureCollection", "features": [{"type": "Feature"}]}', "is GeoJSON"),
        (b'{"lat":1,"lon":2,"id":3,"time":4}\n{"lat":1,\n', "line 2: the line is not one JSON object"),
        (tarred(), "is a tar archive"),
        (b"$GPRMC,123519,A,4807.038,N,01131.000,E\n", "is an NMEA log"),
        (b"who,where,when\n7,N,2024-03-04 10:00\n8,Y,2024-03-04 10:00\n", 'its columns are "who", "where", "when"'),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_refusal_says_what_the_file_is(refusal, tmp_path, content, words):
    (tmp_path / "p").write_bytes(content)
    message = refusal(tmp_path / "p")
    assert words in message
    assert "no header" not in message


def test_limits_hold_at_once_and_in_little_memory(binary, tmp_path):
    header, row = TEXT[: TEXT.index(b"\n") + 1], b'{"id":1,"lat":1,"lon":2,"time":1710367238,"a":%b}\n'
    blanks = header + b"\n" * (200 << 20)
    files = {
        "1000 times its size": bz2.compress(header) + bz2.compress(b" \n" * (1 << 20)) * 4000,
        "limit of 1000 times": zipped(tmp_path / "blanks.zip", {"a.csv": blanks}).read_bytes(),
        "limit of 1 MiB": gzip.compress(header + b'1,"' + b"x" * (200 << 20), 1),
        "line 2: the line is over": row % b"1" + row % (b"1" * (3 << 20)),
        "limit of 64 levels": row % b"1" + row % (b"[" * 100_000 + b"]" * 100_000),
        "limit of 10000 columns": json.dumps({f"c{number}": 1 for number in range(20_000)}).encode(),
    }
    # The peak of a child that this process forked would include this process's own memory.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:]); print(r.getrusage(-1).ru_maxrss)"
    for words, content in files.items():
        (tmp_path / "p").write_bytes(content)
        job = [binary, "count", "--input", tmp_path / "p", "--output", tmp_path / "run", "--memory-limit", "256MB"]
        done = subprocess.run([sys.executable, "-c", measure, *job], capture_output=True, text=True, timeout=300)
        assert words in done.stderr
        assert int(done.stdout) < 256_000


@pytest.mark.parametrize("notes", ["none", "rows", "quotes"])
def test_a_large_file_is_shared_out_with_the_same_result(throng, refusal, tmp_path, notes):
    pings = town(rows=130_000, agents=500)
    decoy = "999,1.5,2.5,2024-03-04 10:00:00+00:00,x\n"
    choices = {"none": ["n" * 40], "rows": ["", decoy * 3, "a\r\nb"], "quotes": ['",\n' * 9, ',"', "\n"]}[notes]
    pings.to_parquet(tmp_path / "p.parquet")
    text = pings.assign(note=np.random.default_rng(1).choice(choices, len(pings))).to_csv(index=False)
    (tmp_path / "p.csv").write_bytes(b"\xef\xbb\xbf" + text.encode())
    throng("count", "--input", tmp_path / "p.parquet", "--output", tmp_path / "whole")
    plans = throng("count", "--input", tmp_path / "p.csv", "--output", tmp_path / "shared", "--explain", "analyze")
    assert "1 task" not in plans.stdout.split("DataSourceExec")[1].splitlines()[0]
    assert differing_tables(tmp_path / "whole", tmp_path / "shared") == []
    assert manifest(tmp_path / "shared")["rows_read"] == len(pings)

    (tmp_path / "p.csv").write_bytes(text.encode() + b"1,2,3,4,5,6\n")
    assert f"line {text.count(chr(10)) + 1}: 6 values" in refusal(tmp_path / "p.csv")


def test_large_json_lines_are_shared_out(throng, tmp_path):
    pings = town(rows=100_000).round({"lat": 6, "lon": 6})
    pings.to_parquet(tmp_path / "p.parquet")
    pings.to_json(tmp_path / "p.jsonl", orient="records", lines=True, date_format="iso")
    for name in ["p.parquet", "p.jsonl"]:
        throng("count", "--input", tmp_path / name, "--output", tmp_path / f"{name}-run")
    assert differing_tables(tmp_path / "p.parquet-run", tmp_path / "p.jsonl-run") == []
    assert pd.Series([manifest(run)["rows_read"] for run in tmp_path.glob("*-run")]).eq(len(pings)).all()
