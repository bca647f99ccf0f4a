"""Runs the examples in the docs, and reads every table of a run with other tools."""

import csv
import json
import re
import sys
from collections import defaultdict
from datetime import date
from zoneinfo import ZoneInfo

import duckdb
import geopandas as gpd
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
import s2sphere
import shapely
from expected import TOKENS
from manual import examples, shell
from pyspark.sql import SparkSession

TABLES = ["counts", "cells", "forecasts", "backtest", "metrics", "anomalies", "models", "paths"]


def by_heading(page, language):
    """A heading's first word names the function that knows its example's answer."""
    return [(re.match(r"\w+", heading)[0].lower(), code) for heading, code in examples(f"docs/{page}", language)]


@pytest.fixture(scope="module")
def home(throng, tmp_path_factory):
    """A small stand-in for the folder that `make demo` leaves, and an update with nothing new, for its empty tables."""
    folder = tmp_path_factory.mktemp("recipes")
    pings = folder / "demo/pings"
    throng("simulate", "--agents", 100, "--days", 5, "--interval", "15m", "--output", pings)
    # Everyone is also seen at one spot for an hour, which puts a row in anomalies/.
    last_day = pd.read_parquet(pings / "pings-2024-03-08.parquet")
    crowd = last_day[last_day["timestamp"].dt.hour == 12]
    crowd.assign(lat=crowd["lat"].iloc[0], lon=crowd["lon"].iloc[0]).to_parquet(pings / "crowd.parquet", index=False)
    run = ["run", "--input", pings, "--level", 12, "--bin", "1h", "--backtest", "--paths", 2, "--partitions", 3]
    throng(*run, "--output", folder / "demo/run")
    throng("update", "--from", folder / "demo/run", "--input", pings, "--output", folder / "idle")
    return folder


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """Listens on loopback only. The recipes' `getOrCreate` finds this session."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_LOCAL_HOSTNAME", "localhost")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": "1",
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        }
        # Spark resolves relative paths against the folder in which it starts.
        session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture(scope="module", autouse=True)
def at_home(home):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        yield


def rows(path):
    return pq.read_table(path).to_pylist()


def grouped(pairs, summary):
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return {key: summary(values) for key, values in groups.items()}


def s2(cell):
    return s2sphere.CellId(cell % 2**64)


def assert_top_five(found, expected, tolerance=1e-9):
    """`found` has keys and values, and `expected` every key's value. Keys that tie may come in any order."""
    assert [value for _, value in found] == pytest.approx(sorted(expected.values(), reverse=True)[:5], abs=tolerance)
    assert len(dict(found)) == 5 and dict(found) == pytest.approx(
        {key: expected[key] for key, _ in found}, abs=tolerance
    )


def next_means():
    return [(row["cell"], row["mean"]) for row in rows("demo/run/forecasts") if row["horizon"] == 1]


class PythonAnswers:
    """Each gets a recipe's variables, and works out the answer again in plain Python."""

    def pandas(self, busiest, **_):
        totals = grouped(((row["bin_start"], row["mean"]) for row in rows("demo/run/forecasts")), sum)
        assert_top_five([(hour.to_pydatetime(), total) for hour, total in busiest.items()], totals)
        assert busiest.index.tz == ZoneInfo("America/Chicago")

    def polars(self, gains, **_):
        one_step = [row for row in rows("demo/run/metrics") if row["horizon"] == 1]
        expected = {s2(row["cell"]).to_token(): row["naive_mae"] - row["mae"] for row in one_step}
        assert_top_five(gains.collect().sort("gain", descending=True).select("token", "gain").rows(), expected)

    def duckdb(self, query, **_):
        peaks = grouped(((s2(row["cell"]).to_token(), row["hi_95"]) for row in rows("demo/run/forecasts")), max)
        found = duckdb.sql(query).fetchall()
        assert_top_five([(token, peak) for token, _, _, peak in found], peaks)
        assert all(TOKENS["s2"](lat, lon, 12) == token for token, lat, lon, _ in found)

    def pyspark(self, peaks, **_):
        counts = (((row["cell"], row["bin_start"].date()), row["count"]) for row in rows("demo/run/counts"))
        assert {(row.cell, row.day): row.peak for row in peaks.collect()} == grouped(counts, max)

    def geopandas(self, **_):
        layer = gpd.read_file("forecast.gpkg")
        means = {s2(cell).to_token(): mean for cell, mean in next_means()}
        assert dict(zip(layer["token"], layer["mean"], strict=True)) == means
        centres = zip(layer["token"], layer.geometry.map(shapely.centroid), strict=True)
        assert all(TOKENS["s2"](centre.y, centre.x, 12) == token for token, centre in centres)


@pytest.mark.parametrize(("tool", "code"), by_heading("recipes.md", "python"), ids=lambda text: text.split()[0])
def test_a_python_recipe_gives_the_right_answer(tool, code, request):
    if tool == "pyspark":
        request.getfixturevalue("spark")
    variables = {}
    exec(code, variables)
    getattr(PythonAnswers(), tool)(**variables)


class ShellAnswers:
    """Each gets the rows that an example printed, as pairs."""

    def __init__(self, throng, folder):
        self.command, self.folder = throng, folder

    def modelled(self, counts, *flags):
        counts.to_parquet(self.folder / "counts.parquet")
        self.command("forecast", "--counts", self.folder / "counts.parquet", "--output", self.folder / "run", *flags)
        return rows(self.folder / "run/forecasts")

    def throng(self, found):
        districts = grouped(((s2(cell).parent(11).to_token(), mean) for cell, mean in next_means()), sum)
        assert_top_five(found, districts, tolerance=0.05)

    def tables(self, found):
        peaks = grouped(((s2(row["cell"]).to_token(), row["count"]) for row in rows("demo/run/counts")), max)
        assert_top_five(found, peaks)

    def pings(self, found):
        agents = [row["agent_id"] for row in rows("demo/pings") if row["timestamp"].date() == date(2024, 3, 5)]
        assert found == [(str(len(agents)), len(set(agents)))]

    def forecast(self, found):
        total = pd.read_parquet("demo/run/counts").groupby("bin_start", as_index=False)["count"].sum()
        assert found == [(str(row["horizon"]), row["median"]) for row in self.modelled(total, "--ahead", 3)]

    def dglm(self, found):
        counts = pd.read_parquet("demo/run/counts")
        whole = counts[counts.groupby("cell")["count"].transform("size") == counts["bin_start"].nunique()]
        forecasts = self.modelled(whole, "--model", "paper", "--ahead", 1, "--thin-bins", "observed")
        assert_top_five(found, {s2(row["cell"]).to_token(): row["median"] for row in forecasts})


SHELL_EXAMPLES = by_heading("recipes.md", "sh") + by_heading("sql.md", "sh")


@pytest.mark.parametrize(("topic", "code"), SHELL_EXAMPLES, ids=[topic for topic, _ in SHELL_EXAMPLES])
def test_a_shell_example_gives_the_right_answer(topic, code, binary, throng, home, tmp_path):
    _, *printed = csv.reader(shell(code, binary, home).splitlines())
    getattr(ShellAnswers(throng, tmp_path), topic)([(key, float(value)) for key, value in printed])


@pytest.fixture(params=["pandas", "polars", "duckdb", "pyspark", "throng sql"])
def read(request, throng):
    """Reads a table's folder with one tool, into its column names and its `cell` column."""

    def with_pandas(folder):
        table = pd.read_parquet(folder)
        return list(table.columns), table["cell"].tolist()

    def with_polars(folder):
        table = pl.read_parquet(folder)
        return table.columns, table["cell"].to_list()

    def with_duckdb(folder):
        table = duckdb.read_parquet(f"{folder}/*.parquet").to_arrow_table()
        return table.column_names, table["cell"].to_pylist()

    def with_pyspark(folder):
        table = request.getfixturevalue("spark").read.parquet(str(folder))
        return table.columns, [row["cell"] for row in table.collect()]

    def with_sql(folder):
        def ask(form, query):
            return throng("sql", "--run", folder.parent, "--format", form, query).stdout

        header = ask("csv", f"SELECT * FROM {folder.name} LIMIT 0").strip()
        return header.split(","), [row["cell"] for row in json.loads(ask("json", f"SELECT * FROM {folder.name}"))]

    readers = {"pandas": with_pandas, "polars": with_polars, "duckdb": with_duckdb, "pyspark": with_pyspark}
    return readers.get(request.param, with_sql)


@pytest.mark.parametrize(("run", "empty"), [("demo/run", set()), ("idle", {"counts", "backtest", "anomalies"})])
def test_every_table_is_read_as_it_is(home, read, run, empty):
    files = json.loads((home / run / "manifest.json").read_text())["files"]
    assert {file["table"] for file in files} == set(TABLES)
    for table in TABLES:
        parts = [pq.read_table(home / run / file["path"]) for file in files if file["table"] == table]
        columns, cells = read(home / run / table)
        assert columns == parts[0].column_names, table
        assert sorted(cells) == sorted(cell for part in parts for cell in part["cell"].to_pylist()), table
        assert (not cells) == (table in empty), table


def test_geopandas_reads_polygons_around_the_centres(home):
    cells = gpd.read_parquet(home / "demo/run/cells")
    assert set(cells["cell"]) == set(pd.read_parquet(home / "demo/run/counts")["cell"])
    assert cells.crs.equals("OGC:CRS84")
    assert cells.is_valid.all()
    assert cells.contains(gpd.GeoSeries.from_xy(cells["lon"], cells["lat"], crs=cells.crs)).all()
