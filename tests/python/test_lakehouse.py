"""Delta and Iceberg tables, as deltalake, pyiceberg and chDB write them."""

import io
import json
import shutil

import deltalake
import pandas as pd
import pyarrow.parquet as pq
import pytest
from cluster import differing_tables, files_under
from expected import MONDAY, assert_same, manifest, plain_count, read_counts, town
from lakes import add_deletion_vector, arrow, clickhouse, commit, delta_actions, delta_rows, new_iceberg
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.transforms import BucketTransform, DayTransform, IdentityTransform
from pyiceberg.typedef import Record
from pyiceberg.types import DoubleType

PINGS = town(rows=1500, agents=12).assign(day=lambda own: own["timestamp"].dt.date, fleet=lambda own: own.index % 3)
PINGS["fleet"] = PINGS["fleet"].map({0: "a b/ü", 1: "x=1%20", 2: None})
TUESDAY = PINGS["day"] == (MONDAY + pd.Timedelta("1D")).date()
CORE = ["agent_id", "lat", "lon", "timestamp"]


@pytest.fixture
def query(throng):
    def rows(sql):
        return pd.read_csv(io.StringIO(throng("sql", "--format", "csv", sql).stdout))

    return rows


@pytest.fixture
def check(counted, query):
    """Both a count and a query must see just these rows in a table."""

    def compare(table, rows):
        assert_same(counted(table), plain_count(rows))
        found = query(f"SELECT agent_id, count(*) AS n FROM '{table}' GROUP BY agent_id")
        assert dict(found.to_numpy()) == dict(rows["agent_id"].value_counts())

    return compare


def write_delta(table, rows=PINGS, **options):
    deltalake.write_deltalake(table, arrow(rows), **options)
    return deltalake.DeltaTable(table)


def edited_delta(table, **options):
    """Returns its rows. Its folder also holds those that were deleted and rewritten."""
    write_delta(table, PINGS[::2], **options)
    own = write_delta(table, PINGS[1::2], mode="append")
    own.delete("agent_id = 3")
    own.update({"lat": "lat + 0.5"}, predicate="agent_id = 4")
    return PINGS.assign(lat=PINGS["lat"] + 0.5 * (PINGS["agent_id"] == 4)).query("agent_id != 3")


def delta_with_vectors(table):
    write_delta(table, PINGS[:1000], configuration={"delta.enableDeletionVectors": "true"})
    write_delta(table, PINGS[1000:], mode="append")
    first, second = delta_actions(table, "add")
    add_deletion_vector(table, first, range(0, 1000, 3))
    add_deletion_vector(table, second, range(100, 200), inline=True)
    rows = PINGS.drop([*range(0, 1000, 3), *range(1100, 1200)])
    assert sorted(delta_rows(table)["lat"]) == sorted(rows["lat"])
    return rows


def edited_iceberg(folder, **properties):
    table = new_iceberg(folder, arrow(PINGS).schema, **properties)
    table.append(arrow(PINGS[::2]))
    with table.update_spec() as spec:
        spec.add_field("timestamp", DayTransform())
        spec.add_field("fleet", IdentityTransform())
    table.append(arrow(PINGS[1::2]))
    table.delete("agent_id = 3")
    return table, PINGS.query("agent_id != 3")


def iceberg_with_position_deletes(folder):
    PINGS[CORE].to_parquet(folder / "source.parquet")
    columns = "agent_id Int64, lat Float64, lon Float64, timestamp DateTime64(6)"
    insert = "INSERT INTO own SELECT agent_id, lat, lon, timestamp FROM file('source.parquet') WHERE"
    clickhouse(
        folder,
        f"CREATE TABLE own ({columns}) ENGINE = IcebergLocal('{folder}/table/')",
        f"{insert} lat < 40.75",
        "ALTER TABLE own DELETE WHERE agent_id < 3",
        f"{insert} lat >= 40.75",
        "ALTER TABLE own DELETE WHERE agent_id = 7",
    )
    assert any("pos" in pq.read_schema(file).names for file in folder.glob("table/data/**/*.parquet"))
    return PINGS.query("agent_id != 7 and (agent_id >= 3 or lat >= 40.75)")


@pytest.mark.parametrize("mapping", ["none", "name", "id"])
@pytest.mark.parametrize("partitions", [[], ["day", "fleet"], ["agent_id"]])
def test_delta_rows_that_were_deleted_or_rewritten_do_not_count(check, tmp_path, partitions, mapping):
    table = tmp_path / "table"
    check(table, edited_delta(table, partition_by=partitions, configuration={"delta.columnMapping.mode": mapping}))
    [facts] = manifest(tmp_path / "run")["input_tables"]
    assert (facts["path"], facts["format"], facts["version"]) == (str(table), "delta", 3)


def test_delta_is_read_from_a_checkpoint_when_the_commits_before_are_gone(check, tmp_path):
    table = tmp_path / "table"
    rows = edited_delta(table, partition_by=["fleet"])
    deltalake.DeltaTable(table).create_checkpoint()
    deltalake.DeltaTable(table).delete("agent_id = 5")
    for version in range(3):
        (table / f"_delta_log/{version:020}.json").unlink()
    check(table, rows.query("agent_id != 5"))


def test_delta_columns_keep_their_rows_through_a_rename(check, tmp_path):
    table = tmp_path / "table"
    swapped = PINGS.rename(columns={"lat": "lon", "lon": "lat"})
    write_delta(table, swapped, configuration={"delta.columnMapping.mode": "name"})
    [metadata] = delta_actions(table, "metaData")
    schema = json.loads(metadata["schemaString"])
    for field, name in zip(schema["fields"], PINGS.columns, strict=True):
        field["name"] = name
    commit(table, {"metaData": {**metadata, "schemaString": json.dumps(schema)}})
    check(table, PINGS)


def test_delta_deletion_vectors(check, tmp_path):
    rows = delta_with_vectors(tmp_path / "table")
    check(tmp_path / "table", rows)
    assert manifest(tmp_path / "run")["rows_read"] == len(rows)


@pytest.mark.parametrize("path", ["", "lake/table/day=2024-03-05", "lake/table/*/*.parquet", "lake/*"])
def test_a_table_is_known_however_a_path_reaches_it(counted, tmp_path, path):
    rows = edited_delta(tmp_path / "top/lake/table", partition_by=["day"])
    assert_same(counted(tmp_path / "top" / path), plain_count(rows[TUESDAY[rows.index]] if "=" in path else rows))


@pytest.mark.parametrize("version", ["1", "2"])
def test_iceberg_by_its_folder_or_a_metadata_file(check, tmp_path, version):
    table, rows = edited_iceberg(tmp_path, **{"format-version": version})
    check(tmp_path / "table", rows)
    [facts] = manifest(tmp_path / "run")["input_tables"]
    assert (facts["format"], facts["version"]) == ("iceberg", table.current_snapshot().snapshot_id)
    assert table.metadata_location == f"file://{facts['metadata_file']}"
    check(table.metadata.metadata_log[1].metadata_file.removeprefix("file://"), PINGS[::2])


def test_iceberg_columns_go_by_their_ids(check, counted, tmp_path):
    old = PINGS[::2].rename(columns={"lat": "lon", "lon": "lat"}).assign(accuracy=500.0)
    table = new_iceberg(tmp_path, arrow(old).schema)
    table.append(arrow(old))
    for before, after in [("lat", "spare"), ("lon", "lat"), ("spare", "lon")]:
        table.update_schema().rename_column(before, after).commit()
    table.update_schema().delete_column("accuracy").commit()
    table.update_schema().add_column("accuracy", DoubleType()).commit()
    table.update_spec().add_field("agent_id", BucketTransform(2)).commit()
    table.append(arrow(PINGS[1::2].assign(accuracy=5.0)))
    check(tmp_path / "table", PINGS)
    assert_same(counted(tmp_path / "table", "--where", "accuracy IS NULL"), plain_count(PINGS[::2]))


def test_iceberg_files_with_no_ids_go_by_the_name_mapping(check, tmp_path):
    old = PINGS.rename(columns={"agent_id": "who"})
    table = new_iceberg(tmp_path, arrow(old).schema)
    pq.write_table(arrow(old), tmp_path / "hive.parquet")
    table.add_files([str(tmp_path / "hive.parquet")])
    table.update_schema().rename_column("who", "agent_id").commit()
    check(tmp_path / "table", PINGS)


def test_iceberg_position_deletes(check, tmp_path):
    check(tmp_path / "table", iceberg_with_position_deletes(tmp_path))


def test_an_iceberg_table_that_was_moved_is_read_where_it_lies(check, tmp_path):
    _, rows = edited_iceberg(tmp_path)
    check(shutil.move(tmp_path / "table", tmp_path / "moved here"), rows)


def in_six_files(kind, folder):
    """By day and by side of town, with no partitions, so that only statistics tell the files apart."""
    iceberg = new_iceberg(folder, arrow(PINGS).schema) if kind == "iceberg" else None
    for _, rows in PINGS.groupby(["day", PINGS["lon"] < -73.95]):
        iceberg.append(arrow(rows)) if iceberg else write_delta(folder / "table", rows, mode="append")
    return folder / "table"


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
@pytest.mark.parametrize(
    ("flags", "kept", "pruned"),
    [
        (["--start", "2024-03-05", "--end", "2024-03-06"], TUESDAY, 4),
        (["--where", "day = '2024-03-05'"], TUESDAY, 4),
        (["--where", "timestamp < '2024-03-05'"], PINGS["timestamp"] < MONDAY + pd.Timedelta("1D"), 4),
        (["--within", "-73.94,40,-73,41"], PINGS["lon"] >= -73.94, 3),
    ],
)
def test_files_that_statistics_rule_out_are_not_opened(counted, tmp_path, kind, flags, kept, pruned):
    table = in_six_files(kind, tmp_path)
    for file in table.rglob("*.parquet"):
        if not pd.read_parquet(file)["lat"].isin(PINGS["lat"][kept]).any():
            file.unlink()
    assert_same(counted(table, *flags), plain_count(PINGS[kept]))
    facts = manifest(tmp_path / "run")
    assert (facts["input_tables"][0]["files_pruned"], facts["rows_read"]) == (pruned, len(PINGS))


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_a_query_prunes_files_too(query, tmp_path, kind):
    table = in_six_files(kind, tmp_path)
    next(file for file in table.rglob("*.parquet") if pd.read_parquet(file)["day"][0].day != 5).unlink()
    assert query(f"SELECT count(*) AS n FROM '{table}' WHERE day = '2024-03-05'")["n"][0] == TUESDAY.sum()


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
@pytest.mark.parametrize(
    ("condition", "fleet"), [("fleet = 'a b/ü'", 0), ("fleet = 'x=1%20'", 1), ("fleet IS NULL", 2)]
)
def test_a_condition_sees_partition_values(counted, tmp_path, kind, condition, fleet):
    rows = edited_delta(tmp_path / "table", partition_by=["fleet"]) if kind == "delta" else edited_iceberg(tmp_path)[1]
    assert_same(counted(tmp_path / "table", "--where", condition), plain_count(rows[rows.index % 3 == fleet]))
    assert manifest(tmp_path / "run")["input_tables"][0]["files_pruned"] > 0


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_a_count_table(throng, tmp_path, kind):
    counts = plain_count(PINGS, level=10).astype({"bin_start": "datetime64[us, UTC]"})
    wrong = counts.assign(count=1000)
    if kind == "delta":
        write_delta(tmp_path / "table", wrong, partition_by=["cell"])
        write_delta(tmp_path / "table", counts, mode="overwrite")
    else:
        table = new_iceberg(tmp_path, arrow(counts).schema)
        table.append(arrow(wrong))
        table.overwrite(arrow(counts))
    counts.to_parquet(tmp_path / "plain.parquet")
    for source in ("table", "plain.parquet"):
        throng("forecast", "--counts", tmp_path / source, "--train", "1d", "--output", tmp_path / f"from-{source}")
    assert differing_tables(tmp_path / "from-table", tmp_path / "from-plain.parquet") == []


def test_an_update_reads_only_the_new_files(throng, tmp_path):
    table = in_six_files("delta", tmp_path)
    throng("run", "--input", table, "--end", "2024-03-06", "--output", tmp_path / "first")
    throng("update", "--from", tmp_path / "first", "--input", table, "--output", tmp_path / "second")
    assert_same(read_counts(tmp_path / "second"), plain_count(PINGS[PINGS["timestamp"] >= MONDAY + pd.Timedelta("2D")]))
    assert manifest(tmp_path / "second")["input_tables"][0]["files_pruned"] == 4


@pytest.mark.parametrize("kind", ["delta", "iceberg", "position deletes"])
def test_tables_in_a_store(start, cluster, store, bucket, fetch, tmp_path, kind):
    writers = {
        "delta": lambda: delta_with_vectors(tmp_path / "table"),
        "iceberg": lambda: edited_iceberg(tmp_path)[1],
        "position deletes": lambda: iceberg_with_position_deletes(tmp_path),
    }
    rows = writers[kind]()
    for file in files_under(tmp_path / "table"):
        store.put(bucket, f"my lake/{file.relative_to(tmp_path)}", file.read_bytes())
    shutil.rmtree(tmp_path / "table")
    table = f"s3://{bucket}/my lake/table"
    start("count", "--input", table, "--where", "agent_id != 9", "--output", f"s3://{bucket}/run").finish()
    assert_same(read_counts(fetch()), plain_count(rows.query("agent_id != 9")))
    answer = cluster.embedded("sql", "--format", "json", f"SELECT count(*) AS n FROM '{table}'").finish().stdout
    assert json.loads(answer) == [{"n": len(rows)}]


@pytest.fixture
def refused(refusal, throng):
    """The message that both a count and a query give."""

    def message(table):
        text = refusal(table)
        assert throng("sql", f"SELECT count(*) FROM '{table}'", status=2).stderr == text
        return text

    return message


@pytest.mark.parametrize(
    ("content", "form", "words"),
    [
        (DataFileContent.EQUALITY_DELETES, FileFormat.PARQUET, "has equality deletes"),
        (DataFileContent.POSITION_DELETES, FileFormat.PUFFIN, "has deletion vectors"),
        (DataFileContent.DATA, FileFormat.ORC, "has ORC files"),
    ],
)
def test_iceberg_features_are_refused_by_name(refused, tmp_path, content, form, words):
    table = new_iceberg(tmp_path, arrow(PINGS).schema)
    table.append(arrow(PINGS))
    facts = {"file_path": f"{table.location()}/data/other", "record_count": 1, "file_size_in_bytes": 9}
    file = DataFile.from_args(content=content, file_format=form, partition=Record(), **facts)
    file.spec_id = 0
    with table.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(file)
    assert words in refused(tmp_path / "table")


def test_an_unknown_delta_feature_is_refused_by_name(refused, tmp_path):
    write_delta(tmp_path / "table")
    features = {"readerFeatures": ["timeTunnels"], "writerFeatures": ["timeTunnels"]}
    commit(tmp_path / "table", {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    assert "timeTunnels" in refused(tmp_path / "table")


@pytest.mark.parametrize("path", ["table", "table/day=2024-03-04", "table/*/*.parquet"])
def test_hudi_is_refused_by_name(refused, tmp_path, path):
    PINGS.to_parquet(tmp_path / "table", partition_cols=["day"])
    (tmp_path / "table/.hoodie").mkdir()
    (tmp_path / "table/.hoodie/hoodie.properties").write_text("hoodie.table.type=COPY_ON_WRITE\n")
    assert "is a Hudi table" in refused(tmp_path / path)


@pytest.mark.parametrize("pattern", ["_delta_log/*1.json", "metadata/*.metadata.json", "metadata/*.avro"])
def test_a_log_that_is_cut_short_is_refused(refused, tmp_path, pattern):
    edited_delta(tmp_path / "table") if "delta" in pattern else edited_iceberg(tmp_path)
    for file in (tmp_path / "table").glob(pattern):
        file.write_bytes(file.read_bytes()[:-40])
    assert "repair or restore" in refused(tmp_path / "table")


def test_two_newest_iceberg_versions_are_refused(refused, tmp_path):
    edited_iceberg(tmp_path)
    newest = max((tmp_path / "table/metadata").glob("*.metadata.json"))
    shutil.copy(newest, newest.with_name(f"{newest.name[:6]}rival.metadata.json"))
    assert "two newest versions" in refused(tmp_path / "table")
