"""Runs the examples in the docs, and reads every table of a run with other tools."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import duckdb
import geopandas as gpd
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from pyspark.sql import SparkSession

DOCS = Path(__file__).parents[2] / "docs"
TABLES = ["counts", "cells", "forecasts", "backtest", "metrics", "anomalies", "models", "paths"]


def examples(page, language):
    """Each fenced block of a language, named after the heading above it."""
    sections = re.split(r"^## ", (DOCS / page).read_text("utf-8"), flags=re.MULTILINE)
    found = [
        pytest.param(code, id=f"{page}: {section.splitlines()[0]}")
        for section in sections
        for code in re.findall(rf"^```{language}\n(.*?)^```", section, flags=re.MULTILINE | re.DOTALL)
    ]
    assert found, f"{page} has no {language} example"
    return found


@pytest.fixture(scope="module")
def home(throng, tmp_path_factory):
    """A small stand-in for the folder that `make demo` leaves, and an update with nothing new, for its empty tables."""
    folder = tmp_path_factory.mktemp("recipes")
    pings = folder / "demo/pings"
    throng("simulate", "--agents", 40, "--days", 5, "--interval", "15m", "--output", pings)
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


@pytest.mark.parametrize("code", examples("recipes.md", "python"))
def test_python_recipe_prints_rows(code, request, capsys):
    if "pyspark" in code:
        request.getfixturevalue("spark")
    exec(code, {})
    printed = capsys.readouterr().out
    assert len([line for line in printed.splitlines() if re.search(r"\d", line)]) >= 5, printed


@pytest.mark.parametrize("code", examples("recipes.md", "sh") + examples("sql.md", "sh"))
def test_shell_example_prints_rows(code, binary):
    script = f'throng() {{ "$THRONG" "$@"; }}\n{code}'
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, env={**os.environ, "THRONG": binary})
    assert done.returncode == 0, done.stderr
    assert re.search(r"\d", done.stdout.partition("\n")[2]), done.stdout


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
