"""A job asks a store for little more than it needs, and for many things at once."""

import gzip
import io
import json
import threading
import time

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest
from cluster import differing_tables, files_under

NEEDED = ("agent_id", "lat", "lon", "timestamp")


def pings(rows, day=0):
    """With columns that no job needs between those that it does."""
    random = np.random.default_rng(day)
    start = np.datetime64("2024-03-04", "ms") + np.timedelta64(day, "D")
    return pa.table(
        {
            "agent_id": random.integers(200, size=rows),
            "speed": random.random(rows),
            "lat": random.normal(39.1, 0.002, rows),
            "lon": random.normal(-94.58, 0.002, rows),
            "heading": random.random(rows),
            "timestamp": pa.array(start + random.integers(86_400_000, size=rows), pa.timestamp("ms", "UTC")),
        }
    )


def upload(store, bucket, folder):
    for path in files_under(folder):
        store.put(bucket, f"{folder.name}/{path.relative_to(folder)}", path.read_bytes())


def count(cluster, source, output, *flags):
    return json.loads(
        cluster.embedded("count", "--input", source, "--output", output, "--json", *flags).finish().stdout
    )


def needed_bytes(path):
    metadata = pq.read_metadata(path)
    groups = (metadata.row_group(group) for group in range(metadata.num_row_groups))
    columns = (group.column(column) for group in groups for column in range(group.num_columns))
    return sum(column.total_compressed_size for column in columns if column.path_in_schema in NEEDED)


@pytest.mark.parametrize(
    ("files", "rows", "group_rows"),
    [(60, 2000, 2000), (2, 400_000, 20_000), (1, 1_700_000, 1_700_000)],
    ids=["small files", "many row groups", "one row group too large to hold"],
)
def test_only_the_needed_columns_are_fetched_and_ahead_of_time(
    cluster, store, bucket, tmp_path, files, rows, group_rows
):
    lake = tmp_path / "lake"
    lake.mkdir()
    for file in range(files):
        pq.write_table(pings(rows, file % 3), lake / f"{file}.parquet", group_rows, use_dictionary=["agent_id"])
    upload(store, bucket, lake)
    counting, waiting, most_waiting = threading.Lock(), [0], [0]

    def delay(call):
        with counting:
            waiting[0] += 1
            most_waiting[0] = max(most_waiting[0], waiting[0])
        time.sleep(0.1)
        with counting:
            waiting[0] -= 1

    store.intercept = delay
    count(cluster, f"s3://{bucket}/lake", tmp_path / "remote", "--threads", 1)
    count(cluster, lake, tmp_path / "local")
    assert differing_tables(tmp_path / "remote", tmp_path / "local") == []
    needed = sum(map(needed_bytes, files_under(lake)))
    assert needed <= sum(call.sent for call in store.calls) <= 1.15 * needed
    assert most_waiting[0] >= 8


def test_text_is_fetched_once_whatever_its_name(cluster, store, bucket, tmp_path):
    lake = tmp_path / "lake"
    lake.mkdir()
    text = io.BytesIO()
    csv.write_csv(pings(100_000), text)
    (lake / "a.csv").write_bytes(text.getvalue())
    (lake / "part-0000").write_bytes(text.getvalue())
    (lake / "b.csv.gz").write_bytes(gzip.compress(text.getvalue(), 1))
    pq.write_table(pings(1000, 1), lake / "parquet.txt")
    upload(store, bucket, lake)
    count(cluster, f"s3://{bucket}/lake", tmp_path / "remote")
    count(cluster, lake, tmp_path / "local")
    assert differing_tables(tmp_path / "remote", tmp_path / "local") == []
    assert sum(call.sent for call in store.calls) <= 1.05 * sum(path.stat().st_size for path in files_under(lake))


@pytest.mark.parametrize("folder", ["date=2024-03-{:02}", "year=2024/month=03/day={:02}"])
def test_folders_outside_the_span_are_neither_listed_nor_read(cluster, store, bucket, tmp_path, folder):
    lake = tmp_path / "lake"
    for day in range(10):
        (lake / folder.format(4 + day)).mkdir(parents=True)
        pq.write_table(pings(100, day), lake / folder.format(4 + day) / "part.parquet")
    upload(store, bucket, lake)
    span = ["--start", "2024-03-07", "--end", "2024-03-09"]
    assert count(cluster, f"s3://{bucket}/lake", tmp_path / "remote", *span)["folders_pruned"] == 6
    touched = {day for day in range(4, 14) for call in store.calls if folder.format(day) in call.keys[0]}
    assert touched == {6, 7, 8, 9}
    assert all("delimiter" in call.query for call in store.calls if call.query.get("prefix") == ["lake/"])
    cluster.embedded("count", "--input", *files_under(lake), "--output", tmp_path / "named", *span).finish()
    assert differing_tables(tmp_path / "remote", tmp_path / "named") == []


@pytest.mark.parametrize(("pattern", "files"), [("2024-*.parquet", 1), ("city=a*/*.parquet", 2), ("city=ab/**/x*", 2)])
def test_a_glob_does_not_list_its_whole_parent(cluster, store, bucket, tmp_path, pattern, files):
    body = io.BytesIO()
    pq.write_table(pings(10), body)
    for name in ("2024-1", "2023-other", "city=ab/x", "city=ac/x", "city=ab/deep/x", "city=other/x"):
        store.put(bucket, f"lake/{name}.parquet", body.getvalue())
    listings = []
    store.intercept = lambda call: listings.append(store.forward(call).body) if "list-type" in call.query else None
    assert count(cluster, f"s3://{bucket}/lake/{pattern}", tmp_path / "run")["files_read"] == files
    assert listings and not any(b"other" in listing for listing in listings)
